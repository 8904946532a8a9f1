"""A catalogue's entry, a unit or a sign is wrong: the source must be right, and the cause named."""

import re
import shutil
from datetime import UTC, datetime, timedelta

import numpy as np
import obspy
import pytest
from obspy.io.sac import SACTrace
from scipy import signal

import gpuinv
from gpuinv.catalog.index import index_page
from gpuinv.catalog.rows import row_of
from gpuinv.catalog.stations import station_entries, warning_columns
from gpuinv.results.exports import export_text
from gpuinv.results.summary import summary_lines
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import kagan_angle_deg, norm_of_mw
from gpuinv.synthetic import write_event
from tests.events import rewrite, tensor_of
from tests.methods.automatic.runs import COARSE, alter, chosen, codes, inverted
from tests.wrong_earth import DT, LEAD_S

ORIGIN = datetime(2020, 1, 1, tzinfo=UTC)
DC = {"search.source": "dc"}


def texts(warnings):
    return {one.code: one.text for one in warnings if one.code != "azimuthal-gap"}


def assert_same_source(solution, found):
    assert kagan_angle_deg(tensor_of(solution), tensor_of(found)) < 6
    assert solution.mw == pytest.approx(found.mw, abs=0.04)
    assert solution.depth_km == pytest.approx(found.depth_km, rel=0.15)


@pytest.mark.parametrize(("late_s", "way"), [(8, "earlier"), (-20, "later")])
def test_a_wrong_origin_time_is_measured_and_named(sound, found, tmp_path, late_s, way):
    solution = inverted(sound[0], DC | {"event.time": ORIGIN + timedelta(seconds=late_s)}, tmp_path)
    assert_same_source(solution, found)
    said = texts(solution.warning_details)
    assert list(said) == ["origin-time-off"] and solution.grade in "AB"
    size = re.search(rf"origin ([\d.]+) s {way}", said["origin-time-off"])
    assert float(size[1]) == pytest.approx(abs(late_s), abs=1.5)
    # The entry stays as listed, and every time counts from it.
    assert obspy.UTCDateTime(solution.event.time) - obspy.UTCDateTime(ORIGIN) == late_s
    assert solution.centroid.time_s == pytest.approx(found.centroid.time_s - late_s, abs=0.3)
    assert solution.stations[0].p_time_s == pytest.approx(
        found.stations[0].p_time_s - late_s, abs=1.5
    )
    assert abs(np.median([fit.total_shift_s for fit in solution.windows])) < 1
    again = gpuinv.scan(tmp_path / "explicit.toml", tmp_path / "again", threads=1)
    assert (again.tensor_nm, again.centroid) == (solution.tensor_nm, solution.centroid)


def test_a_larger_earthquake_that_follows_does_not_take_the_entry_s_place(copy):
    rewrite(copy, "BH", lambda samples: samples + 30 * np.roll(samples, round(55 / DT)))
    made = chosen(copy, {"search.depths_km": [10]})
    assert made.settings.event.time_shift_s is None


def test_a_stated_time_is_obeyed_and_the_origin_named(sound):
    late = {"event.time": ORIGIN + timedelta(seconds=8), "search.depths_km": [10]}
    made = chosen(sound[0], late | {"time_function.delay_s": 1})
    assert (made.settings.event.time_shift_s, made.settings.time_function.delay_s) == (None, 1)
    assert "s earlier than the time that the job fixes" in texts(made.warnings)["origin-time-kept"]
    trusting = chosen(sound[0], late | {"automatic.entry.enabled": False})
    assert trusting.settings.event.time_shift_s is None
    assert not any(code.startswith("origin") for code in texts(trusting.warnings))


@pytest.mark.parametrize(("listed", "way"), [(0, "above"), (7, "below"), (9.9, "below")])
def test_a_wrong_magnitude_changes_nothing_and_invents_no_filter(
    sound, found, tmp_path, listed, way
):
    solution = inverted(sound[0], DC | {"event.magnitude": listed}, tmp_path)
    assert_same_source(solution, found)
    said = texts(solution.warning_details)
    assert list(said) == ["magnitude-far"]
    assert f"{abs(solution.mw - listed):.1f} {way} the listed magnitude" in said["magnitude-far"]


def test_nanometres_that_are_stated_as_metres_keep_the_mechanism_and_are_named(copy, found):
    rewrite(copy, "BH", lambda samples: 1e9 * samples)
    # A second source would be looked for, slowly, all along the rupture of an Mw 11.
    solution = inverted(copy, DC | {"search.subevent_radius_km": 100})
    assert kagan_angle_deg(tensor_of(solution), tensor_of(found)) < 6
    assert solution.mw == pytest.approx(found.mw + 6, abs=0.05) and solution.grade in "CD"
    assert "a factor of about 1e+09" in texts(solution.warning_details)["magnitude-far"]


def test_a_deep_source_that_is_listed_at_the_default_depth_is_found(tmp_path):
    tensor = norm_of_mw(5) * unit_tensor(0, 0, 40, 55, -65)
    write_event(tmp_path, 5, tensor_nm=tensor, depth_km=150, time_error_s=0, noise=0.005)
    changes = {"event.depth_km": 10, "windows": {}, "search": {}} | COARSE | DC
    solution = gpuinv.scan(gpuinv.load_job(tmp_path / "scan.toml", changes), tmp_path / "out")
    assert solution.depth_km == pytest.approx(150, abs=10)
    assert kagan_angle_deg(tensor_of(solution), tensor) < 8
    said = texts(solution.warning_details)
    assert list(said) == ["depth-far"] and "not the listed 10 km" in said["depth-far"]


def spectrally(samples, gain):
    """The ends are tapered, as an integral would make a step of them."""
    size = 2 * len(samples)
    f = np.maximum(np.fft.rfftfreq(size, DT), 1e-3)
    tapered = samples * signal.windows.tukey(len(samples), 0.1)
    return np.fft.irfft(np.fft.rfft(tapered, size) * gain(f))[: len(samples)]


@pytest.mark.parametrize(("order", "motion"), [(-1, "displacement"), (1, "acceleration")])
def test_another_ground_motion_is_named_and_holds_the_grade_down(copy, found, order, motion):
    rewrite(copy, "BH", lambda x: spectrally(x, lambda f: (2j * np.pi * f) ** order))
    solution = inverted(copy, DC)
    assert_same_source(solution, found)
    said = texts(solution.warning_details)
    assert list(said) == ["wrong-motion"] and solution.grade == "C"
    assert f"as {motion} than as the velocity" in said["wrong-motion"]
    explicit = copy / "out/explicit.toml"
    assert said["wrong-motion"] in explicit.read_text() and "# None" not in explicit.read_text()
    data = gpuinv.load_job(explicit).data
    assert (data.units, data.corrections) == ("m" if order < 0 else "m/s2", ())


def test_reversed_verticals_are_named_and_hold_the_grade_down(copy, found):
    rewrite(copy, "BHZ", np.negative)
    solution = inverted(copy, DC)
    assert_same_source(solution, found)
    assert list(texts(solution.warning_details)) == ["verticals-reversed"] and solution.grade == "C"


def test_the_short_periods_give_the_source_while_distant_surface_waves_pass(copy, found):
    """A train of half a millimetre that sweeps from 40 to 20 s, with 30 s before the origin."""
    rng = np.random.default_rng(0)

    def with_train(trace):
        t = DT * np.arange(len(trace.data))
        hz = 1 / 40 + t / t[-1] / 40
        phase = 2 * np.pi * (np.cumsum(hz) * DT + rng.random())
        velocity = trace.data + 5e-4 * 2 * np.pi * hz * np.sin(phase)
        trace.data, trace.b = velocity[round(LEAD_S / DT) - 60 :].astype("f4"), -30

    alter(copy, "BH", with_train)
    solution = inverted(copy, DC)
    assert kagan_angle_deg(tensor_of(solution), tensor_of(found)) < 15
    assert solution.mw == pytest.approx(found.mw, abs=0.15)
    assert "long-periods-drowned" in codes(solution) and "magnitude-far" not in codes(solution)


def test_long_periods_that_came_with_the_event_are_not_dropped_in_silence(copy):
    """A slow source thirty times as large follows the one that the short periods show."""
    rng, low_pass = np.random.default_rng(0), signal.butter(4, 1 / 70, fs=1 / DT, output="sos")
    rewrite(copy, "BH", lambda x: x + rng.choice([-30, 30]) * signal.sosfilt(low_pass, x))
    made = chosen(copy, {"event.magnitude": 5.5, "search.depths_km": [10]})
    times = re.search(r"are ([\d.]+) times too loud", texts(made.warnings)["band-unexplained"])
    assert 6 < float(times[1]) < 40


def test_one_narrow_band_cannot_tell_the_slip_from_its_opposite(copy):
    """The records begin after P, so no onset confirms the origin time."""

    def from_p(trace):
        first_s = obspy.geodetics.gps2dist_azimuth(40, 20, trace.stla, trace.stlo)[0] / 7000
        skipped = round((LEAD_S + first_s) / DT)
        trace.data, trace.b = trace.data[skipped:], trace.b + skipped * DT

    alter(copy, "BH", from_p)
    narrow = {"automatic.bands": {"periods_s": [6.3], "width": 1.5, "body_bands": 0}}
    narrow |= {"uncertainty.enabled": True, "uncertainty.models": 0, "search.depths_km": [10]}
    solution = inverted(copy, DC | narrow)
    assert [one.set for one in solution.window_sets] == ["surface_6_3s"]
    assert "slip-in-doubt" in codes(solution)


def test_the_opposite_slip_widens_the_bound_by_its_share(event, tmp_path):
    def bound_deg(share):
        keys = {"method": "ensemble", "models": 0, "bootstrap": 100, "reversed_share": share}
        changes = COARSE | DC | {"search.depths_km": [10], "uncertainty": keys}
        del changes["uncertainty.enabled"]
        solution = gpuinv.scan(gpuinv.load_job(event[0], changes), tmp_path / str(share))
        return solution.uncertainty.bound_90_deg

    assert bound_deg(0.04) < 45 and bound_deg(0.2) > 70


@pytest.fixture(scope="module")
def of_noise(sound, tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("noise") / "event", np.random.default_rng(0)
    shutil.copytree(sound[0], folder)
    rewrite(folder, "BH", lambda samples: 1e-6 * rng.normal(size=len(samples)))
    return inverted(folder, DC | {"search.depths_km": [10]})


def test_noise_is_no_solution(of_noise, found):
    assert "no-solution" in codes(of_noise) and of_noise.grade == "D" and of_noise.mw is not None
    assert not codes(found) & {"no-solution", "few-data"}
    assert summary_lines(of_noise)[0][0] == "NO SOLUTION" != summary_lines(found)[0][0]
    claims = {"origin-time-off", "wrong-motion", "verticals-reversed"}
    assert not codes(of_noise) & claims


def test_no_solution_is_rejected_in_quakeml(of_noise, tmp_path):
    (tmp_path / "event.xml").write_text(export_text(of_noise, "quakeml"))
    (event,) = obspy.read_events(tmp_path / "event.xml")
    parts = event.preferred_origin(), event.preferred_magnitude(), event.preferred_focal_mechanism()
    assert [part.evaluation_status for part in parts] == 3 * ["rejected"]


def test_no_solution_stays_off_the_map_and_out_of_the_table_of_stations(of_noise, found):
    assert station_entries(of_noise) == {} and len(station_entries(found)) == 6
    rows = [
        {"event": name, "status": "ok"} | row_of(one) | warning_columns(one)
        for name, one in (("of-noise", of_noise), ("sound", found))
    ]
    assert rows[0]["mw"] == of_noise.mw and "no-solution" in rows[0]["warning_codes"]
    tables = dict(re.findall(r'(?s)<table id="(\w+)">(.*?)</table>', index_page(rows, [], 2, True)))
    # The map is drawn from the table of events.
    assert "of-noise" in tables["unsolved"] and "of-noise" not in tables["events"]
    assert "sound" in tables["events"] and "sound" not in tables["unsolved"]


def test_records_of_one_minute_are_fitted_for_what_they_hold(copy, found):
    alter(copy, "BH", lambda trace: setattr(trace, "data", trace.data[: round((LEAD_S + 60) / DT)]))
    solution = inverted(copy, DC)
    assert solution.mw == pytest.approx(found.mw, abs=0.15)
    assert kagan_angle_deg(tensor_of(solution), tensor_of(found)) < min(
        30, solution.graded_bound_deg
    )


def test_teleseismic_records_that_hold_only_p_are_not_refused(data):
    """Flores Sea, at about 550 km: 180 s hold P, but not the depth phases."""
    if not (folder := data.with_name("large") / "floressea_20171024").is_dir():
        pytest.skip("the folder of large earthquakes, ../shared/large, is absent")
    made = chosen(folder, {"search.depths_km": [550], "automatic.entry.enabled": False})
    assert len(made.stations) == 8
    assert {name.split("_")[0] for name in made.settings.windows} == {"far-p", "w"}


def test_a_long_rupture_at_four_stations_is_not_taken_for_another_ground_motion(data):
    """Acapulco, Mw 7.0. Its records fit a little better when differentiated, as a Mw 7.4."""
    if not (folder := data.with_name("events") / "guerrero_20210908").is_dir():
        pytest.skip("the folder of real events, ../shared/events, is absent")
    stations = {".".join(path.name.split(".")[:2]) for path in folder.glob("waveforms/*")}
    kept = {"IG.MOIG", "IG.PEIG", "IG.PLIG", "IG.TXIG"}
    made = chosen(folder, {"data.exclude": sorted(stations - kept)})
    assert "wrong-motion" not in texts(made.warnings) and not made.settings.data.corrections


def test_sensors_on_one_path_count_as_about_one_station(copy):
    """Eight copies of one station's records, a few hundred metres apart."""
    for path in sorted(copy.glob("waveforms/*")):
        trace = SACTrace.read(str(path))
        for k in range(8 if "S01" in path.name else 0):
            trace.kstnm, trace.stla = f"A{k}", trace.stla + 0.003
            trace.write(str(path.with_name(f"A{k}.{trace.kcmpnm}.sac")))
        path.unlink()
    solution = inverted(copy, DC | {"uncertainty.enabled": True, "uncertainty.models": 2})
    assert len(solution.stations) == 8 and solution.grade == "D"
    assert solution.uncertainty.effective_stations == pytest.approx(1, abs=0.05)
