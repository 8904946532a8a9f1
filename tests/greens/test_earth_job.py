"""Jobs with greens.earth, whose records are QSSP's."""

import json
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from obspy.geodetics import gps2dist_azimuth
from scipy import signal

import gpuinv
from gpuinv.errors import InputError
from gpuinv.greens.near_and_far import NearAndFar
from gpuinv.greens.sphere.model import named_earth
from gpuinv.intake.check import check_job
from gpuinv.job.defaults import complete_windows
from gpuinv.source.lune import unit_tensor
from gpuinv.windows.inputs import provider_for, read_recordings, with_defaults
from gpuinv.windows.prepare import prepare
from tests.command import run
from tests.events import FAST, tensor_of
from tests.greens import earths
from tests.greens.traces import difference
from tests.teleseismic import write_record

TENSOR, LATITUDE = 1e20 * unit_tensor(-10, 20, 40, 55, -65), 50
AZIMUTHS = 20, 110, 200, 260, 330
JOB = f"""\
[event]
latitude = {LATITUDE}
longitude = 0
depth_km = 600
[data]
waveforms = "*.sac"
units = "m/s"
[greens]
earth = "prem"
[time_function]
duration_s = 0
[quality]
noise = false
[windows.all]
phase = "P"
before_s = 200
length_s = 900
length_per_km_s = 0.22
band_hz = [0.001, 0.004]
shift_groups = ["ZRT"]
max_shift_s = 0
distance_power = 0.5
taper = 0.05
[search]
source = "full"
depths_km = [600]
"""


def place_at(degrees, azimuth):
    """The latitude and longitude at this angle from the source, as seen from the Earth's centre."""
    squash, (angle, azimuth) = 0.99330562, np.radians([degrees, azimuth])
    start = np.arctan(squash * np.tan(np.radians(LATITUDE)))
    up = np.sin(start) * np.cos(angle) + np.cos(start) * np.sin(angle) * np.cos(azimuth)
    east = np.sin(azimuth) * np.sin(angle) * np.cos(start)
    longitude = np.arctan2(east, np.cos(angle) - np.sin(start) * up)
    return np.degrees([np.arctan(np.tan(np.arcsin(up)) / squash), longitude]).tolist()


@pytest.fixture(scope="module")
def quake(tmp_path_factory):
    """Five stations from 5° to 170°."""
    folder = tmp_path_factory.mktemp("earth")
    stations = zip(
        earths.STORED_DEG["long"], AZIMUTHS, earths.stored_qssp("long", 600), strict=True
    )
    for degrees, azimuth, greens in stations:
        place = place_at(degrees, azimuth)
        _, azimuth, _ = gps2dist_azimuth(LATITUDE, 0, *place)
        for c in "ZRT":
            motion = np.pad(TENSOR @ greens.mixing(c, azimuth) @ greens.traces, (100, 0))
            timing = greens.start_s - 100 * greens.dt, greens.dt / 4
            samples = signal.resample(motion, 4 * len(motion))
            write_record(folder, f"D{degrees:.0f}", c, place, samples, *timing)
    (folder / "job.toml").write_text(JOB)
    return folder / "job.toml"


def job_of(path, **changes):
    """Two underscores in a key stand for its dot."""
    return gpuinv.load_job(path, {key.replace("__", "."): x for key, x in changes.items()})


def error_of(tensor):
    return np.abs(tensor - TENSOR).max() / np.abs(TENSOR).max()


def test_the_command_finds_qssps_source_and_depth_from_every_distance(quake, tmp_path):
    options = "--out", tmp_path, "--json", "--no-figures", "--set", "search.depths_km=[570,600,630]"
    solution = json.loads(run("linear", quake, *options).stdout)
    assert solution["depth_km"] == pytest.approx(600, abs=2) and solution["misfit"] < 0.001
    assert error_of(np.array(list(solution["tensor_nm"].values()))) < 0.02
    assert solution["rejected"] == [] and len(solution["stations"]) == 5


def test_evaluate_scan_na_and_check_take_it(quake, tmp_path):
    assert gpuinv.evaluate(quake, [TENSOR, 2 * TENSOR]) == pytest.approx([0, 1], abs=0.02)
    found = gpuinv.scan(gpuinv.load_job(quake, FAST), tmp_path / "scan")
    assert error_of(tensor_of(found)) < 0.03
    few = {"neighbourhood.iterations": 10, "uncertainty.enabled": False}
    assert gpuinv.na(gpuinv.load_job(quake, few), tmp_path / "na").variance_reduction > 60
    assert check_job(job_of(quake), "numpy", 1, None)["windows"] == 15


def test_on_a_gpu_it_is_solved_there(quake, tmp_path, standin, monkeypatch):
    monkeypatch.setenv("GPUINV_CACHE_GB", "0")
    job = job_of(quake, windows__all__band_hz=[0.0006, 0.0015], data__waveforms="D[54]*.sac")
    found = gpuinv.linear(job, tmp_path, backend="cuda")
    assert "sphere_response" in [launch[0] for launch in standin.launches]
    assert found.misfit < 0.01


def opened(job):
    recordings = read_recordings(job)
    job = with_defaults(recordings.job, recordings.sensors, 7)
    return provider_for(job, recordings.sensors, [100], 1, recordings.diagnostics)


def test_beside_a_model_it_serves_the_far_stations_and_ignores_the_near_ones_sets(quake):
    near = {
        "phase": "P",
        "band_hz": [0.01, 0.05],
        "length_s": 60,
        "weights": {".D5..BH": [1, 1, 1]},
    }
    both = job_of(quake, greens__model="prem", windows__near=near)
    provider = opened(both)
    assert isinstance(provider, NearAndFar) and provider.far.plan.highest_hz < 0.005
    (windows,) = prepare(job_of(quake, greens__model="prem")).windows.values()
    (alone,) = prepare(job_of(quake)).windows.values()
    assert len(windows) == 15
    for mixed, own in zip(windows, alone, strict=True):
        assert (difference(mixed.greens, own.greens) < 1e-4) == (own.distance_km > 2500)


def test_default_bands_end_at_ten_seconds_and_hold_sv_everywhere(quake):
    recordings = read_recordings(job_of(quake).model_copy(update={"windows": {}}))
    sets = complete_windows({}, 6, [6000])
    assert sets["p"].band_hz[1] == 0.2
    fast = [replace(sensor, components={}) for sensor in recordings.sensors]
    sets = with_defaults(recordings.job, fast, 6).windows
    assert sets["p"].band_hz[1] == 0.1 and sets["s"].sv_range_deg == (0, 180)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"search__depths_km": [100], "search__source": "force"}, "forces need a layered model"),
        ({"greens__library": "greens"}, "or several of model, rays and earth"),
        ({"greens__earth": "crust.model"}, "a TauP file that ends in .nd or .tvel"),
        ({"greens__earth": "absent.nd"}, "absent.nd"),
    ],
)
def test_what_it_cannot_do_is_refused(quake, changes, words):
    with pytest.raises(InputError, match=words):
        prepare(job_of(quake, **changes))


@pytest.mark.parametrize(("highest_hz", "limit_hz"), [(0.3, 0.2), (0.2, 0.14)])
def test_a_band_that_would_take_too_long_is_refused_with_one_that_would_not(
    quake, highest_hz, limit_hz
):
    def provider(hz):
        recordings = read_recordings(job_of(quake))
        job = with_defaults(recordings.job, recordings.sensors, 7)
        long = {"band_hz": (0.01, hz), "length_per_km_s": 0.22 if highest_hz > 0.2 else 1}
        job = job.model_copy(
            update={"windows": {"all": job.windows["all"].model_copy(update=long)}}
        )
        return provider_for(job, recordings.sensors, [100], 1, recordings.diagnostics)

    with pytest.raises(InputError, match=rf"windows.all.band_hz.* to {limit_hz} Hz or less"):
        provider(highest_hz)
    assert provider(limit_hz).plan.highest_hz == pytest.approx(limit_hz, rel=0.02)


def test_a_source_beside_a_sensor_or_above_the_ground_is_refused():
    for depth_km, words in ((3, "within 10 km of a sensor"), (-1, "depths from 0 to 800 km")):
        with pytest.raises(InputError, match=words):
            earths.sphere(0.004, 0).get(depth_km, earths.at_degrees(0.05, 20))


PREM_ROWS = (files("obspy") / "taup/data/prem.nd").read_text().splitlines()


def test_an_ocean_becomes_the_rock_below_it_and_the_job_is_told(quake, tmp_path):
    sea = ["0 1.45 0 1.02 57822 0", "3 1.45 0 1.02 57822 0", "3 5.8 3.2 2.6 1456 600"]
    (tmp_path / "sea.nd").write_text("\n".join([*sea, *PREM_ROWS[1:]]))
    depths = np.linspace(0, 6371, 3000)
    np.testing.assert_allclose(named_earth(tmp_path, "sea.nd").at(depths), earths.PREM.at(depths))
    job = job_of(quake, greens__earth=str(tmp_path / "sea.nd"))
    recordings = read_recordings(job)
    job = with_defaults(recordings.job, recordings.sensors, 7)
    provider_for(job, recordings.sensors, [100], 1, recordings.diagnostics)
    assert "its 3 km of water are replaced" in recordings.diagnostics.warnings[-1].text
    assert job.greens.files(job.folder) == [str(tmp_path / "sea.nd")]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (PREM_ROWS[:30], "the model ends at 971 km"),
        ([" ".join(row.split()[:3]) for row in PREM_ROWS], "no density"),
        (["0 6 3 3", "90 6 3 3", "90 6 0 3", "6371 6 0 3"], "fluid at 90 km"),
        (["0 6 0 3", "6371 6 0 3"], "fluid at 0 km"),
    ],
)
def test_a_file_that_is_no_whole_earth_is_refused(tmp_path, rows, words):
    (tmp_path / "own.nd").write_text("\n".join(rows))
    with pytest.raises(InputError, match=words):
        named_earth(tmp_path, "own.nd")


def test_a_store_that_is_written_from_it_gives_the_same_source(quake, tmp_path):
    store, near = tmp_path / "prem", {"data__waveforms": "D5.*.sac"}
    ranges = "--depths", "590:610:10", "--distances", "500:620:20", "--highest-hz", "0.004"
    run("greens", "--earth", "prem", *ranges, "--length-s", 1500, "--out", store)
    stored = job_of(quake, greens={"library": str(store)}, **near)
    assert gpuinv.evaluate(stored, TENSOR) < 0.002
