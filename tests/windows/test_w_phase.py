"""The W phase of an explicit job, against records that another program's modes give."""

import shutil

import numpy as np
import pytest
from obspy.io.sac import SACTrace

import gpuinv
from gpuinv.source.tensors import kagan_angle_deg
from gpuinv.windows.inputs import read_recordings, with_defaults
from gpuinv.windows.prepare import prepare
from tests.events import tensor_of
from tests.great import BEFORE_S, P_TIMES_S, THRUST, write_great_event

W_JOB = {
    "windows.w": {"phase": "W", "shift_groups": ["Z", "R"]},
    "search.depths_km": [30.5],
    "search.source": "deviatoric",
    "uncertainty.enabled": False,
}


@pytest.fixture(scope="module")
def great(data, tmp_path_factory):
    """Its half duration is the usual one for Mw 8.3: 2.26e-6 times the cube root of the moment."""
    folder = tmp_path_factory.mktemp("great")
    return folder, write_great_event(data, folder, half_duration_s=34)


def windows_of(folder, changes=None):
    made = prepare(gpuinv.load_job(folder / "scan.toml", W_JOB | (changes or {})), 1)
    return {window.trace: window for window in next(iter(made.windows.values()))}, made


def solved(folder, out, changes=None):
    job = gpuinv.load_job(folder / "scan.toml", W_JOB | (changes or {}))
    return gpuinv.linear(job, out, threads=1)


def test_the_phase_alone_is_enough_to_ask_for_and_gives_the_source(great, tmp_path):
    found = solved(great[0], tmp_path)
    assert found.mw == pytest.approx(8.3, abs=0.03) and found.variance_reduction > 98
    assert kagan_angle_deg(tensor_of(found), THRUST) < 3
    assert found.centroid.time_s == pytest.approx(34, abs=1)
    assert found.window_sets[0].band_hz == [0.001, 0.005]
    assert found.window_sets[0].waves == "combined"


@pytest.mark.parametrize(
    ("stated", "duration_s", "centroid_s"),
    [
        ({"time_function.shape": "gaussian"}, 69, 34),
        ({"time_function.duration_s": 100}, 100, 50),
        ({"time_function.delay_s": 40}, 69, 40),
        ({"time_function.starts_at_origin": False}, 69, 0),
        ({"search.times_s": [30, 40]}, 69, 35),
    ],
)
def test_one_key_of_the_source_s_time_leaves_the_rest_as_usual(
    great, stated, duration_s, centroid_s
):
    job = gpuinv.load_job(great[0] / "scan.toml", W_JOB | stated)
    shape = with_defaults(job, read_recordings(job).sensors, 8.3).time_function
    assert 2 * shape.build_up_s(job.folder) == pytest.approx(duration_s, abs=1)
    assert shape.centroid_s(job.folder) == pytest.approx(centroid_s, abs=1)


def test_searched_times_count_from_the_origin_and_a_wide_search_is_warned_of(great, tmp_path):
    found = solved(great[0], tmp_path, {"search.times_s": [4, 24, 34, 44, 64]})
    assert found.centroid.time_s == pytest.approx(34) and found.variance_reduction > 98
    assert "w-times-wide" in {one.code for one in found.warning_details}


def test_the_neighbourhood_algorithm_keeps_the_source_s_usual_delay(great, tmp_path):
    changes = W_JOB | {"search.source": "dc", "neighbourhood.iterations": 15}
    found = gpuinv.na(gpuinv.load_job(great[0] / "scan.toml", changes), tmp_path, threads=1)
    assert found.centroid.time_s == pytest.approx(34, abs=1) and found.variance_reduction > 90
    job = gpuinv.load_job(great[0] / "scan.toml", changes | {"search.rise_s": [5, 20]})
    with pytest.raises(gpuinv.InputError, match=r"search\.rise_s.*no shifts"):
        gpuinv.na(job, tmp_path / "other", threads=1)


def test_linear_says_that_it_chooses_no_waves(great, tmp_path):
    found = solved(great[0], tmp_path, {"automatic.bands.waves": ["w"]})
    assert "linear does not use automatic.bands" in found.warnings


def test_the_window_runs_from_p_for_15_s_a_degree(great):
    for window in windows_of(great[0])[0].values():
        degrees = great[1][window.station.split(".")[1]]
        assert window.start_s == pytest.approx(P_TIMES_S[degrees], abs=2)
        assert window.dt * (len(window.data) - 1) == pytest.approx(15 * degrees, rel=0.01)


def test_nothing_after_the_window_matters(great, tmp_path):
    folder, rng = shutil.copytree(great[0], tmp_path / "event"), np.random.default_rng(0)
    sound = windows_of(folder)[0]
    for window in sound.values():
        path = str(folder / f"{window.station.split('.')[1]}.{window.component}.sac")
        trace = SACTrace.read(path)
        first = BEFORE_S + int(window.start_s + window.dt * (len(window.data) - 1)) + 1
        trace.data[first:] = 1e9 * rng.normal(size=len(trace.data) - first)
        trace.write(path)
    for name, window in windows_of(folder)[0].items():
        np.testing.assert_array_equal(window.data, sound[name].data)


def test_a_window_ends_where_its_record_clips(great, tmp_path):
    folder = shutil.copytree(great[0], tmp_path / "event")
    for path in map(str, folder.glob("S[23]*.sac")):
        trace = SACTrace.read(path)
        trace.data[BEFORE_S + 850 :] = trace.data[BEFORE_S + 850]
        trace.write(path)
    window = windows_of(folder)[0]["XX.S3..LHZ"]
    held = window.start_s + window.dt * np.flatnonzero(window.data)[-1]
    assert 850 - window.dt - 2 < held <= 850 and not window.greens[:, window.data == 0].any()
    found = solved(folder, tmp_path / "out")
    assert len(found.stations) == 8 and found.variance_reduction > 98


def test_records_that_are_cut_off_give_what_was_known_by_then(great, tmp_path):
    windows, made = windows_of(great[0], {"data.end_s": 600})
    # By then the stations at 40° and 52° have under 200 s after P.
    assert {name.split(".")[1] for name in windows} == {"S0", "S1", "S4", "S5"}
    assert all(w.start_s + w.dt * np.flatnonzero(w.data)[-1] <= 600 for w in windows.values())
    assert {one.code for one in made.rejected if ".S3." in one.trace and one.trace[-1] != "T"} == {
        "too-short"
    }
    found = solved(great[0], tmp_path, {"data.end_s": 900})
    assert found.mw == pytest.approx(8.3, abs=0.05) and len(found.stations) == 8


def test_an_end_before_every_record_is_refused(great, tmp_path):
    late = {"data.end_s": 60, "event.time": "2019-12-31T23:00:00Z"}
    with pytest.raises(gpuinv.InputError, match=r"data\.end_s.*every record begins later"):
        windows_of(great[0], late)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"greens": {"rays": "ak135"}}, "rays lack the W phase"),
        ({"windows.p": {"phase": "P", "greens": "rays"}}, "needs greens.rays"),
    ],
)
def test_green_s_functions_that_cannot_serve_a_set_are_refused(great, changes, said):
    with pytest.raises(gpuinv.InputError, match=said):
        gpuinv.load_job(great[0] / "scan.toml", W_JOB | changes)


def test_one_set_takes_rays_and_another_the_earth_and_they_agree_on_p(great):
    """From another depth than the listed one, whose times rays alone would keep."""
    p = {"phase": "P", "before_s": 60, "length_s": 150, "band_hz": [0.01, 0.025], "taper": 0.2}
    sets = {"earth": p, "rays": p | {"greens": "rays"}}
    changes = {"greens.rays": "prem", "windows": sets, "search.depths_km": [400]}
    job = gpuinv.load_job(great[0] / "scan.toml", changes | {"quality.enabled": False})
    (windows,) = prepare(job, 1).windows.values()
    assert not any(w.set_name == "rays" and w.distance_km < 3000 for w in windows)
    earth, rays = (THRUST @ w.greens for w in windows if w.trace == "XX.S3..LHZ")
    assert earth @ rays / np.linalg.norm(earth) / np.linalg.norm(rays) > 0.95
    assert np.linalg.norm(rays) / np.linalg.norm(earth) == pytest.approx(1, abs=0.15)
