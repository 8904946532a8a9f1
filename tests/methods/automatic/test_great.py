"""Great and slow earthquakes. The generated ones are made of another program's modes."""

import shutil
from dataclasses import replace
from types import SimpleNamespace
from typing import get_args

import h5py
import numpy as np
import pytest

import gpuinv
from gpuinv.figures import gallery, survey, waveforms
from gpuinv.job.rules import Automatic, WaveName
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.entry.onsets import Onsets
from gpuinv.methods.automatic.entry.rivals import by_onsets, with_less_freedom
from gpuinv.methods.automatic.waves import Band, waves_of
from gpuinv.results.reading import Result
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import kagan_angle_deg
from gpuinv.windows.types import Centroid
from tests.events import tensor_of
from tests.great import THRUST, write_great_event
from tests.methods.automatic.runs import alter, chosen, codes, inverted

W_ALONE = {"automatic.bands.waves": ["w"]}


@pytest.fixture(scope="module")
def slow(data, tmp_path_factory):
    """An Mw 8.3 that lasts 180 s where 69 s is usual, and is listed as 6.5."""
    folder = tmp_path_factory.mktemp("slow")
    write_great_event(data, folder, half_duration_s=90, magnitude=6.5)
    return folder, inverted(folder, {"uncertainty.enabled": True})


def large(data, name):
    if not (folder := data.with_name("large") / name).is_dir():
        pytest.skip("the folder of large earthquakes, ../shared/large, is absent")
    return folder


def test_the_longest_periods_give_the_size_the_time_and_the_duration(slow):
    found = slow[1]
    assert found.mw == pytest.approx(8.3, abs=0.08) and found.source == "dc"
    assert kagan_angle_deg(tensor_of(found), THRUST) < min(6, found.graded_bound_deg)
    assert found.centroid.time_s == pytest.approx(90, abs=4)
    job = gpuinv.load_job(slow[0] / "out/explicit.toml")
    assert job.time_function.duration_s == pytest.approx(180, abs=20)
    assert "w_200s" in job.windows and all(s.band_hz[1] < 1 / 150 for s in job.windows.values())


def test_a_slow_source_is_named(slow):
    (said,) = (one.text for one in slow[1].warning_details if one.code == "slow-source")
    duration_s, usual_s = (int(word) for word in said.split() if word.isdigit())
    assert duration_s == pytest.approx(180, abs=20) and usual_s == pytest.approx(69, abs=7)


def test_a_saturated_magnitude_is_not_blamed_on_the_units(slow):
    (said,) = (one.text for one in slow[1].warning_details if one.code == "magnitude-far")
    assert "1.8 above" in said and "saturates" in said and "Check" not in said


def test_its_explicit_job_gives_the_same_source(slow, tmp_path):
    job = gpuinv.load_job(slow[0] / "out/explicit.toml", {"uncertainty.enabled": False})
    again = gpuinv.scan(job, tmp_path, threads=1)
    np.testing.assert_allclose(tensor_of(again), tensor_of(slow[1]), rtol=1e-4)


def test_the_figures_know_every_kind_of_wave(slow):
    assert set(survey._WAVES) == set(get_args(WaveName))
    (figure,) = gallery.pages(Result(slow[0] / "out"), "noise")
    assert "W phase" in {" ".join(one.get_text().split()) for one in figure.axes[0].texts}


def test_a_window_with_no_taper_is_drawn_to_its_end_and_does_not_ring():
    ramp = np.pad(np.linspace(0, 1, 21), (0, 10))
    fit = SimpleNamespace(
        set_name="w", component="Z", data=ramp, synthetic=ramp, dt=10, shift_s=0, entry=True
    )
    (points, _), _ = waveforms.row_lines([fit], {("w", "Z"): (0, 300, 300)}, 0)
    assert points[-1, 0] == pytest.approx(200)
    np.testing.assert_allclose(points[:, 1] / 0.2, points[:, 0] / 200, atol=0.01)


def test_the_intervals_show_that_dip_trades_against_moment(slow):
    """Long periods see M0 sin 2δ of a shallow thrust (Kanamori and Given, 1981)."""
    with h5py.File(slow[0] / "out/result.h5") as file:
        tensors = file["posterior/sample_tensor_nm"][:]
    rr, dip_slip = np.abs(tensors[:, 0]), np.hypot(tensors[:, 3], tensors[:, 4])
    dips, moments = np.arctan2(rr, dip_slip) / 2, np.hypot(rr, dip_slip)
    assert np.corrcoef(dips, np.log(moments))[0, 1] < -0.4
    low, high = np.degrees(np.quantile(dips, [0.05, 0.95]))
    assert low < 20 < high and high - low > 8


def test_a_source_of_the_usual_duration_is_not_called_slow(data, tmp_path):
    write_great_event(data, tmp_path, half_duration_s=34)
    made = chosen(tmp_path, W_ALONE)
    assert "slow-source" not in {one.code for one in made.warnings}
    assert made.settings.time_function.delay_s == pytest.approx(34, abs=3)
    assert {spec.phase for spec in made.settings.windows.values()} == {"W"}


def test_records_that_end_too_soon_for_the_w_phase_are_refused_as_such(slow):
    with pytest.raises(gpuinv.InputError, match=r"too few stations.*Raise data\.end_s"):
        chosen(slow[0], W_ALONE | {"data.end_s": 200, "automatic.entry.enabled": False})


def origin_rivals(shift_s, on_time_clarity, delay_s):
    """Of an Mw 7.5, whose centroid is usually 14 s late, with clear onsets `shift_s` late."""
    rules, shifts_s = Automatic(), np.arange(-60.0, 61)
    event = SimpleNamespace(
        rules=rules,
        time_error_s=1,
        fixes_origin=False,
        fixes_duration=False,
        depths=SimpleNamespace(fixed=True),
    )
    clarity = 0.8 * (shifts_s == shift_s) + on_time_clarity * (shifts_s == 0)
    start = Choices(
        centroid=Centroid(20, time_s=delay_s),
        mw=7.5,
        duration_s=max(2 * delay_s, 0),
        sound_bands=(Band(waves_of(rules)[-1], 200, 1000),),
    )
    return list(by_onsets(event, start, Onsets([20], shifts_s, clarity[None])))


def test_an_origin_that_is_listed_too_early_does_not_pass_for_a_slow_source():
    (rival,) = origin_rivals(20, 0.1, delay_s=34)
    assert rival.start.origin_shift_s == 20 and rival.min_gain < 0


def test_an_earlier_origin_wins_a_tie_only_if_the_centroid_came_too_soon():
    """Otherwise those onsets may be a foreshock's."""
    (too_soon,), (usual,) = (origin_rivals(-20, 0.6, delay_s) for delay_s in (-6, 14))
    assert too_soon.min_gain < 0 < usual.min_gain


@pytest.mark.parametrize(("listed_mw", "count"), [(7.5, 0), (5.5, 1)])
def test_the_listed_origin_is_tried_again_only_if_the_w_phase_has_not_had_it(listed_mw, count):
    (won,) = origin_rivals(20, 0.1, delay_s=34)
    listed = replace(won.start, mw=listed_mw, origin_shift_s=0, sound_bands=())
    event, best = SimpleNamespace(rules=Automatic()), SimpleNamespace(tried=won.start)
    assert len(list(with_less_freedom(event, best, listed))) == count


def test_the_centroid_is_found_from_a_hypocentre_at_one_end_of_the_rupture(data, tmp_path):
    write_great_event(data, tmp_path, half_duration_s=34, stations=16)
    search = chosen(
        tmp_path, W_ALONE | {"event.latitude": -1, "event.longitude": 0.7}
    ).settings.search
    assert (*search.north_km, *search.east_km) == pytest.approx((111, -78), abs=30)


def test_sumatra_is_great_after_25_minutes(data, tmp_path):
    """Global CMT has Mw 9.0, 139 s late and 170 km west; all its segments together are 9.3."""
    found = inverted(large(data, "sumatra_20041226"), {"data.end_s": 1500}, tmp_path)
    assert 8.9 < found.mw < 9.3 and len(found.stations) > 35
    assert kagan_angle_deg(tensor_of(found), unit_tensor(0, 0, 329, 8, 110)) < 12
    assert 120 < found.centroid.time_s < 220 and found.centroid.east_km < -100


def test_sensors_that_recorded_their_oblique_axes_are_named(data):
    """Their operators found that these three gave U, V and W as E, N and Z."""
    changes = {"search.depths_km": [12], "automatic.bands.waves": ["w", "mantle", "surface"]}
    faults = chosen(large(data, "elsalvador_20120827"), changes).account.faults
    assert {(fault.station.split(".")[1], fault.code) for fault in faults} == {
        (name, "station-mixed") for name in ("BIRD", "HODGE", "PAULI")
    }


def test_records_that_end_above_a_great_rupture_say_that_it_is_no_point(data, tmp_path):
    found = inverted(large(data, "gorkha_20150425"), out=tmp_path)
    assert found.grade == "D" and "not-a-point" in codes(found)


def test_a_rupture_whose_main_part_comes_late_is_measured_whole_near_the_source(data, tmp_path):
    """The records of an Mw 8.5 at 600 to 1,800 km, spread over three parts of one moment. The last
    begins after 185 s, when the usual window of the W phase is over."""
    if not (source := data.with_name("faults") / "great-earthquake-low-first-magnitude").is_dir():
        pytest.skip("the folder of faults, ../shared/faults, is absent")
    folder = shutil.copytree(source / "input", tmp_path / "event", copy_function=shutil.copyfile)
    parts = np.zeros(111)
    parts[[0, 45, 110]] = 0.2, 0.15, 0.65

    def spread(trace):
        trace.data = np.convolve(trace.data, parts)[: len(trace.data)].astype("f4")

    alter(folder, "S0", spread)
    found = inverted(folder, out=tmp_path / "out")
    assert found.mw == pytest.approx(8.5, abs=0.2)
