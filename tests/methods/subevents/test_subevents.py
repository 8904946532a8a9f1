import io
import json
import shutil

import numpy as np
import obspy
import pytest
from obspy.geodetics import gps2dist_azimuth
from obspy.io.quakeml.core import _validate
from obspy.io.sac import SACTrace

import gpuinv
from bench import doubles
from gpuinv.figures import gallery
from gpuinv.figures.subevents import moment_rates
from gpuinv.formats.models import read_model
from gpuinv.greens.base import Route
from gpuinv.greens.layered import Layered
from gpuinv.results.quakeml import quakeml
from gpuinv.results.reading import Result
from gpuinv.results.summary import summary_lines
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import kagan_angle_deg, moment, norm_of_mw
from gpuinv.synthetic import _recorded, write_event
from tests.command import run
from tests.events import FAST, rewrite, tensor_of
from tests.results.conformance import departures

FIRST = norm_of_mw(4.6) * unit_tensor(0, 0, 40, 55, -65)
SECOND = norm_of_mw(4.5) * unit_tensor(0, 0, 110, 80, 10)
# The second is 22.2 km north and 25.6 km west of the first.
PLACE, DEPTH_KM, DELAY_S = (40.2, 19.7), 18, 22
NARROW = {"search.subevent_times_s": [-5, 30], "search.subevent_radius_km": 50}
ASKED = FAST | NARROW | {"search.subevents": 3, "search.source": "dc", "windows.body.weight": 0}


def add_second(folder):
    """Its R and T are turned into those of the first, by the geodesics' own back azimuths."""
    provider = Layered(read_model(folder / "crust.model"), 0.35, 172, 1)
    paths = sorted(folder.glob("waveforms/*Z.sac"))
    sensors = [[SACTrace.read(str(p).replace("BHZ", f"BH{c}")) for c in "ZRT"] for p in paths]
    ways = [gps2dist_azimuth(*PLACE, z.stla, z.stlo) for z, _, _ in sensors]
    greens = provider.get(DEPTH_KM, [Route(None, way[0] / 1000, way[1]) for way in ways])
    for path, traces, way, own in zip(paths, sensors, ways, greens, strict=True):
        z, r, t = np.roll(_recorded(own, SECOND, way[1]), round(DELAY_S / traces[0].delta), axis=1)
        turn = np.radians(way[2] - gps2dist_azimuth(40, 20, traces[0].stla, traces[0].stlo)[2])
        added = z, r * np.cos(turn) - t * np.sin(turn), t * np.cos(turn) + r * np.sin(turn)
        for letter, trace, samples in zip("ZRT", traces, added, strict=True):
            trace.data = (trace.data + samples).astype("f4")
            trace.write(str(path).replace("BHZ", f"BH{letter}"))


@pytest.fixture(scope="module")
def double(tmp_path_factory):
    folder = tmp_path_factory.mktemp("double")
    write_event(folder, 6, tensor_nm=FIRST, time_error_s=0.5)
    add_second(folder)
    return folder


@pytest.fixture(scope="module")
def found(double):
    return gpuinv.linear(gpuinv.load_job(double / "scan.toml", ASKED), double / "linear", threads=1)


def assert_both(solution):
    truths = (FIRST, 4.6, 0, 0, 10, 0), (SECOND, 4.5, 22.2, -25.6, DEPTH_KM, DELAY_S)
    for one, (tensor, mw, *place, time_s) in zip(solution.subevents, truths, strict=True):
        assert kagan_angle_deg(tensor_of(one), tensor) < 8
        assert one.mw == pytest.approx(mw, abs=0.08)
        assert one.is_clear
        at = one.centroid
        assert [at.north_km, at.east_km, one.depth_km] == pytest.approx(place, abs=3.5)
        assert at.time_s == pytest.approx(time_s, abs=1)


def codes_of(solution):
    return {one.code for one in solution.warning_details}


def test_two_sources_are_found_where_three_are_allowed(found):
    assert_both(found)
    second = found.subevents[1].centroid
    assert (second.latitude, second.longitude) == pytest.approx(PLACE, abs=0.04)
    assert abs(obspy.UTCDateTime(second.time) - obspy.UTCDateTime(2020, 1, 1, 0, 0, DELAY_S)) < 1
    assert not list(departures(found))


def test_their_sum_is_that_of_the_tensors_and_fits_far_better_than_one(found):
    total, true = found.subevent_sum, FIRST + SECOND
    assert np.linalg.norm(tensor_of(total) - true) < 0.15 * np.linalg.norm(true)
    assert total.summed_moments_nm == pytest.approx(moment(FIRST) + moment(SECOND), rel=0.1)
    assert total.variance_reduction > 80 and total.one_source_variance_reduction < 65
    assert "several-sources" in codes_of(found) and found.grade in "CD"


def test_a_station_with_far_too_low_a_gain_does_not_shrink_them(double, tmp_path):
    folder = shutil.copytree(double, tmp_path / "event")
    rewrite(folder, "S0[25]", lambda samples: samples / 50)
    keys = ASKED | {"search.subevents": 2, "quality.amplitude": False}
    solution = gpuinv.linear(gpuinv.load_job(folder / "scan.toml", keys), tmp_path, threads=1)
    assert [one.mw for one in solution.subevents] == pytest.approx([4.6, 4.5], abs=0.1)


def test_one_earthquake_is_not_split(event, tmp_path):
    job = gpuinv.load_job(event[0], ASKED | {"search.source": "full"})
    solution = gpuinv.scan(job, tmp_path, threads=1)
    (only,) = solution.subevents
    true = np.array(event[1]["tensor_nm"])
    assert np.linalg.norm(tensor_of(only) - true) < 0.2 * np.linalg.norm(true)
    assert "several-sources" not in codes_of(solution)


def test_the_automatic_inversion_warns_unasked_and_lowers_its_grade(double):
    text = (double / "scan.toml").read_text()
    (double / "automatic.toml").write_text(text[: text.index("[windows.body]")])
    quick = {"search.source": "dc", "automatic.bands.periods_s": [10, 16]}
    job = gpuinv.load_job(double / "automatic.toml", FAST | NARROW | quick)
    solution = gpuinv.scan(job, double / "automatic", threads=1)
    assert_both(solution)
    assert "several-sources" in codes_of(solution) and solution.grade in "CD"
    assert solution.graded_bound_deg > kagan_angle_deg(tensor_of(solution), FIRST) - 8
    assert gpuinv.load_job(double / "automatic/explicit.toml").search.subevents == 2


def test_quakeml_has_each_after_the_preferred_source(found):
    content = quakeml(found).encode()
    assert _validate(io.BytesIO(content))
    (event,) = obspy.read_events(io.BytesIO(content))
    assert event.preferred_magnitude().mag == pytest.approx(found.mw)
    assert event.preferred_focal_mechanism() is event.focal_mechanisms[0]
    _, _, second = event.focal_mechanisms
    tensor = second.moment_tensor
    origin, size = tensor.derived_origin_id, tensor.moment_magnitude_id
    assert second.comments[0].text == "subevent 2 of 2"
    assert second.triggering_origin_id == event.origins[0].resource_id
    assert origin.get_referred_object().depth == pytest.approx(1000 * DEPTH_KM, abs=3500)
    assert size.get_referred_object().mag == pytest.approx(4.5, abs=0.05)
    assert tensor.tensor.m_tp == pytest.approx(SECOND[5], rel=0.2)
    assert tensor.source_time_function.duration == 1.5  # CAP's trapezoid for this magnitude


def test_the_figure_and_the_summary_show_them(found, double):
    times_s, rates = moment_rates(found)
    moments = (rates[:, 1:] + rates[:, :-1]) / 2 @ np.diff(times_s)
    assert moments == pytest.approx([moment(FIRST), moment(SECOND)], rel=0.15)
    assert times_s[rates.argmax(axis=1)] == pytest.approx([0, DELAY_S], abs=1)
    result = Result(double / "linear")
    assert "subevents" in gallery.usual(result)
    (figure,) = gallery.pages(result, "subevents")
    assert "2: Mw 4." in figure.axes[1].get_legend().get_texts()[1].get_text()
    assert {"Subevents", "Their sum"} <= {label for label, _ in summary_lines(found)}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"search.subevents": 0}, "search.subevents"),
        ({"search.subevents": 2, "search.source": "force"}, "not forces"),
        ({"search.subevent_times_s": [30, 0]}, "lower limit"),
        ({"search.subevent_depths_km": [-1]}, "subevent_depths_km must lie"),
    ],
)
def test_bad_keys_are_refused(event, changes, words):
    with pytest.raises(gpuinv.InputError, match=words):
        gpuinv.load_job(event[0], changes)


@pytest.mark.skipif(not (doubles.SHARED / doubles.THRUST).is_dir(), reason="no real events here")
def test_two_real_earthquakes_140_km_apart_are_both_recovered(tmp_path):
    case = doubles.CASES["thrust-normal-35-x3"]
    job = doubles.write_double(case, tmp_path / "event", stations="[CHMOPT][AELNUX]IG")
    keys = "search.subevents=2", "search.source=dc", "uncertainty.enabled=false"
    options = [word for key in keys for word in ("--set", key)]
    done = run("scan", job, "--out", tmp_path / "out", "--json", "--no-figures", *options)
    rows = doubles.errors(case, json.loads(done.stdout)["subevents"])
    assert doubles.is_recovered(rows), rows
