"""The unmodified CUDA backend and entry file, on the stand-in and the shim."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gpuinv
from gpuinv.backends import choose_backend
from gpuinv.backends.base import NumpyEngine
from gpuinv.backends.cuda import device, engine, planning
from gpuinv.backends.likelihood import Likelihood
from gpuinv.backends.misfit import Misfit
from gpuinv.backends.tables import make_tables
from gpuinv.backends.verify import check_engine
from gpuinv.doctor import examine
from gpuinv.errors import BackendError, InputError
from gpuinv.job.search import Search
from tests.backends.cases import random_windows
from tests.cuda.standin.machine import Refused

ROWS = np.arange(3, 303, 2)  # a whole block, and part of a warp


def problem(norm="l2", grid="regular", seed=14):
    windows = random_windows(seed)
    misfit = Misfit(make_tables(windows), windows, norm)
    size_nm = misfit.tables.scale_nm
    search = Search(lune={"gamma": 2, "delta": 5}, orientations={"strike": 5}, grid=grid)
    return misfit.for_search(0, size_nm), search.make_grid(), Likelihood(9, 0.6, 0, size_nm, 30)


def agreed_sweep(given):
    loaded = choose_backend("cuda")[0].load(*given)
    check_engine(loaded, NumpyEngine(*given), ROWS, 10**6)
    return loaded.sweep(ROWS)


def assert_identical(first, second):
    for name, values in vars(first).items():
        np.testing.assert_array_equal(values, getattr(second, name), err_msg=name)


@pytest.mark.parametrize(
    "kind", [("l2", "regular", 14), ("l2", "random", 7), ("root", "regular", 7)], ids=str
)
def test_thread_order_and_tiles_change_no_bit(standin, kind):
    given = problem(*kind)
    first = agreed_sweep(given)
    whole = standin.launches[-1][-1]
    standin.shared_bytes = 1100 if kind[2] == 7 else 3000
    for standin.thread_order in (0, 1, 2):
        assert_identical(first, agreed_sweep(given))
    assert standin.launches[-1][-1] < whole


def test_short_launches_and_little_memory_change_no_bit(standin, monkeypatch, caplog):
    caplog.set_level("INFO")
    given = problem(seed=7)
    loaded = choose_backend("cuda")[0].load(*given)
    rows = np.arange(600)
    first = loaded.sweep(rows, volume=True)
    monkeypatch.setattr(planning, "_LAUNCH_OPERATIONS", 1)
    standin.largest_allocation, before = 6000, len(standin.launches)
    assert_identical(first, loaded.sweep(rows, volume=True))
    assert "halving" in caplog.text
    assert len(standin.launches) - before == 2 * 5
    standin.largest_allocation = 100
    with pytest.raises(BackendError, match="out of memory"):
        loaded.sweep(rows)


def test_tables_go_to_the_device_once_and_may_pass_48_kb(standin):
    misfit, grid, _ = problem()
    tables = replace(misfit.tables, groups=3 * misfit.tables.groups)
    loaded = choose_backend("cuda")[0].load(Misfit(tables), grid, None)
    loaded.sweep(ROWS[:2])
    before = standin.uploaded_bytes
    loaded.sweep(ROWS[:2])
    assert standin.uploaded_bytes - before == 2 * 12
    assert standin.launches[-1][-1] > 48 * 1024


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("__syncthreads();  \n            for", "for"),
        ("k];\n            __syncthreads();", "k];"),
        ("k < (end - first) * Width", "k < (end - first - 1) * Width"),
        ("int step = 16; step; step /= 2) total", "int step = 8; step; step /= 2) total"),
        ("thread < count, slot}", "thread <= count, slot}"),
    ],
)
def test_a_planted_fault_in_the_kernel_is_caught(standin, right, wrong):
    assert right in device.variant_source(5, False)
    standin.edit_source = lambda code: code.replace(right, wrong)
    standin.shared_bytes = 3000
    with pytest.raises(BackendError):
        agreed_sweep(problem())


def test_a_scalar_of_the_wrong_width_is_caught(standin, monkeypatch):
    class Wide:
        def __getattr__(self, name):
            return np.int64 if name == "int32" else getattr(np, name)

    monkeypatch.setattr(engine, "np", Wide())
    with pytest.raises(Refused, match="8 bytes, not 4"):
        agreed_sweep(problem())


def test_a_missing_wait_is_caught(standin, monkeypatch):
    monkeypatch.setattr(sys.modules["cupy"].cuda.Event, "synchronize", lambda event: None)
    with pytest.raises((Refused, BackendError)):
        agreed_sweep(problem())


SANITIZED = """
import sys
from tests.cuda.standin import MODULES, machine
sys.modules.update(MODULES)
from tests.cuda.test_backend import ROWS, agreed_sweep, problem
machine.machine.shared_bytes = 1100
if sys.argv[1:]:
    machine.machine.edit_source = lambda code: code.replace(*sys.argv[1:])
agreed_sweep(problem(seed=7))
agreed_sweep(problem("root", "random", seed=7))
"""


@pytest.mark.parametrize("fault", [(), ("k < (end - first) * Width", "k <= (end - first) * Width")])
def test_address_sanitizer_finds_only_a_planted_fault(standin, fault):
    def library(name):
        return subprocess.check_output(["c++", f"-print-file-name={name}"], text=True).strip()

    if not Path(library("libasan.so")).is_absolute():
        pytest.skip("AddressSanitizer is not installed")
    preload = f"{library('libasan.so')} {library('libstdc++.so')}"
    done = subprocess.run(
        [sys.executable, "-c", SANITIZED, *fault],
        env=os.environ | {"LD_PRELOAD": preload, "ASAN_OPTIONS": "detect_leaks=0"},
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert ("ERROR: AddressSanitizer" in done.stderr) == bool(fault), done.stderr
    assert bool(done.returncode) == bool(fault), done.stderr


def test_anchorage_on_two_gpus_is_the_cpu_s_answer(gpus, data, tmp_path, monkeypatch):
    monkeypatch.setattr(engine, "_BLOCK_POINTS", 1)
    small = {"strike": 8, "dip": 3, "rake": 4}
    changes = {
        "search.orientations": small,
        "search.lune": {"gamma": 3, "delta": 5},
        "uncertainty.samples": 100,
    }
    job = gpuinv.load_job(data / "anchorage/scan.toml", changes)
    if gpus:
        gpus.devices = 2
    found = gpuinv.scan(job, tmp_path / "cuda", backend="cuda")
    expected = gpuinv.scan(job, tmp_path / "cpu", backend="cpu")
    assert found.scan["backend"] == "cuda"
    assert found.misfit == pytest.approx(expected.misfit, abs=1e-9)
    assert found.tensor_nm == pytest.approx(expected.tensor_nm, rel=1e-6)
    assert not gpus or {launch[1] for launch in gpus.launches if "sweep" in launch[0]} == {0, 1}


def test_doctor_passes_every_kernel(gpus):
    report = examine("cuda", None, quick=True)
    assert report["passed"]
    assert len(report["backends"][0]["trials"]) >= 7


def test_a_wrong_kernel_stops_a_scan(standin, event, tmp_path):
    standin.edit_source = lambda code: code.replace("1.0f - a * (b", "1.001f - a * (b")
    with pytest.raises(BackendError, match="float64 reference"):
        gpuinv.scan(event[0], tmp_path, backend="cuda")
    assert not (tmp_path / "result.h5").exists()


def test_auto_takes_cuda_only_when_the_probe_passes(standin, monkeypatch):
    monkeypatch.setattr(device, "has_driver", lambda: True)
    assert choose_backend("auto")[0].name == "cuda"
    with pytest.raises(InputError, match="no GPU 3"):
        choose_backend("auto", devices=[3])
    standin.edit_source = lambda code: code.replace("step = 16", "step = 8")
    backend, (warning,) = choose_backend("auto")
    assert backend.name == "cpu"
    assert "probe" in warning
    with pytest.raises(InputError, match="probe"):
        choose_backend("cuda")


@pytest.mark.parametrize("source", ["full", "dc"])
def test_linear_runs_the_same_array_code_on_cupy(gpus, event, tmp_path, source):
    job = gpuinv.load_job(
        event[0], {"search.source": source, "search.times_s": [-1, 0], "search.depths_km": [10]}
    )
    found, expected = (gpuinv.linear(job, tmp_path / b, backend=b) for b in ("cuda", "numpy"))
    assert found.scan["backend"] == "cuda"
    assert found.tensor_nm == pytest.approx(expected.tensor_nm, rel=1e-6)
