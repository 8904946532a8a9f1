"""Pyrocko itself as the reference, for the stores that gpuinv writes and for its own."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson

import gpuinv
from gpuinv.formats.models import read_model
from gpuinv.greens.layered import Layered
from tests.greens.stores import ELEMENTS, greens_command, motion, opened
from tests.greens.traces import difference, routes
from tests.teleseismic import station_at, write_record

PYTHON = os.environ.get("GPUINV_PYROCKO_PYTHON") or (find_spec("pyrocko") and sys.executable)
pytestmark = pytest.mark.skipif(
    not PYTHON, reason="Pyrocko is absent; GPUINV_PYROCKO_PYTHON may name a Python that has it"
)

FORCE = np.array([1.0, -0.6, 1.7]) * 1e12
PLACES = [(6, 40, 25), (10, 120, 140), (14, 200, 290)]
STATIONS = [station_at(km / 111, azimuth) for km, azimuth in ((37, 20), (47, 130), (62, 255))]
JOB = """\
[event]
depth_km = 8
[data]
waveforms = "*.sac"
units = "m"
[greens]
library = "theirs"
[time_function]
duration_s = 0
[windows.all]
phase = "P"
before_s = 10
length_s = 90
band_hz = [0.04, 0.2]
shift_groups = ["ZRT"]
max_shift_s = 0
[search]
source = "full"
[uncertainty]
enabled = false
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pyrocko")
    grid = "--depths", "6:14:4", "--distances", "40:200:20", "--highest-hz", "0.16"
    greens_command(folder, "tensors", *grid)
    greens_command(folder, "forces", *grid, "--forces")
    asked = {"tensor": list(ELEMENTS), "force": list(FORCE), "places": PLACES}
    (folder / "asked.json").write_text(json.dumps(asked | {"stations": [s[1:] for s in STATIONS]}))
    script = Path(__file__).with_name("pyrocko_side.py")
    # Pyrocko keeps its settings there, and `fomosto check` exits with 1 if it finds a fault.
    environment = os.environ | {"PYROCKO_DIR": str(folder / "settings")}
    done = subprocess.run([PYTHON, "-I", script, folder], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return folder


@pytest.fixture(scope="module")
def answers(folder):
    return json.loads((folder / "answers.json").read_text())


def layered(folder, force=False):
    return Layered(read_model(folder / "crust.model"), 0.16, 330, 1, force, cached=False)


def displacement(greens, times_s):
    """Integrated in time after interpolation, unlike a store's, which is done by frequency."""
    count = greens.traces.shape[1]
    fine = 8 * np.fft.irfft(np.fft.rfft(greens.traces, 2 * count), 16 * count)
    fine_s = greens.start_s + greens.dt / 8 * np.arange(16 * count)
    summed = cumulative_simpson(fine, dx=greens.dt / 8, initial=0)
    return np.array([np.interp(times_s, fine_s, row) for row in summed])


@pytest.mark.parametrize(("name", "source"), [("tensors", ELEMENTS), ("forces", FORCE)])
def test_pyrocko_gives_gpuinv_s_seismograms_from_its_store(folder, answers, name, source):
    provider = layered(folder, name == "forces")
    for (depth, km, azimuth), (start, dt, theirs) in zip(PLACES, answers[name], strict=True):
        (greens,) = provider.get(depth, routes(km))
        times = start + dt * np.arange(len(theirs[0]))
        ours = motion(greens, source, azimuth, displacement(greens, times))
        assert max(map(difference, ours, np.array(theirs))) < 1e-3


def test_pyrocko_finds_the_store_whole_with_its_tables_and_model(folder, answers):
    assert answers["stats"]["empty"] == 0 and answers["stats"]["total"] == 3 * 9 * 10
    assert answers["holes"] == [False, False] and answers["moho_km"] == 30
    ours = [list(layered(folder).arrivals_s(z, routes(km))[0].values()) for z, km, _ in PLACES]
    assert np.array(answers["stored"]) == pytest.approx(np.array(ours), abs=0.125)
    # Pyrocko's own rays are in a sphere.
    assert np.array(answers["traced"]) == pytest.approx(np.array(ours), rel=0.005)


def test_pyrocko_s_tables_are_read_as_it_reads_them(folder, answers):
    (greens,) = opened(folder / "theirs")[0].get(7, routes(45))
    assert list(greens.arrivals_s.values()) == pytest.approx(answers["their_times"], abs=1e-4)


def test_a_store_of_pyrocko_s_inverts_to_its_source(folder, answers):
    for k, ((place, *_), record) in enumerate(zip(STATIONS, answers["records"], strict=True)):
        for component, samples in zip("ZRT", record, strict=True):
            write_record(folder, f"S{k}", component, place, np.array(samples), -60, 0.5)
    (folder / "job.toml").write_text(JOB)
    job = gpuinv.load_job(folder / "job.toml", {"quality.enabled": False})
    found = gpuinv.linear(job, folder / "out", threads=1)
    tensor = np.array(list(found.tensor_nm.values()))
    assert found.depth_km == 9 and found.variance_reduction > 99.9
    assert tensor == pytest.approx(ELEMENTS, abs=1e-3 * np.abs(ELEMENTS).max())
