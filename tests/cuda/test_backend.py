"""The unmodified CUDA backend and entry file, on the stand-in and the shim."""

import os
import re
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import gpuinv
from gpuinv.backends import bounds, choose_backend, native, trial
from gpuinv.backends.base import LONG_LIST, NumpyEngine
from gpuinv.backends.cuda import device, engine
from gpuinv.backends.verify import check_engine
from gpuinv.doctor import examine
from gpuinv.errors import BackendError, InputError
from gpuinv.job.search import Search
from gpuinv.methods.scan import pruning, sweep
from gpuinv.misfit.function import Misfit
from gpuinv.misfit.likelihood import Likelihood
from gpuinv.misfit.tables import make_tables
from tests.backends.cases import random_windows
from tests.cuda.standin.machine import Refused
from tests.events import FAST, opened

ROWS = np.arange(3, 303, 2)  # a whole block, and part of a warp


def problem(norm="l2", grid="regular", seed=14):
    windows = random_windows(seed)
    misfit = Misfit(make_tables(windows), windows, norm)
    norm_nm = misfit.tables.scale_nm
    search = Search(lune={"gamma": 2, "delta": 5}, orientations={"strike": 5}, grid=grid)
    return misfit.for_search(0, norm_nm), search.make_grid(), Likelihood(9, 0.6, 0, norm_nm, 30)


def on_gpu(given, **lowered):
    return engine.cuda_backend(device.open_devices(None)[0], **lowered).load(*given)


def agreed_sweep(given):
    loaded = on_gpu(given)
    check_engine(loaded, NumpyEngine(*given), ROWS, 10**6)
    return loaded.sweep(ROWS)


def staged_bytes(standin):
    return [launch[-1] for launch in standin.launches if "sweep" in launch[0]][-1]


def plant(standin, right, wrong):
    """The faulty source keeps only the kernels of a whole regular sweep, which compile quickly."""
    assert right in device.variant_source(5, False)
    unused = re.compile(
        r"^ENTRY\S*[^{]*?\s(sweep_points|sweep_open|fill_lattice)\(.*?^}", re.M | re.S
    )
    standin.edit_source = lambda code: unused.sub("", code.replace(right, wrong))


def assert_identical(first, second):
    for name, values in vars(first).items():
        # Rows that share a warp are scored together, so this count follows the cuts.
        if name != "evaluated":
            np.testing.assert_array_equal(values, getattr(second, name), err_msg=name)


@pytest.mark.parametrize(
    "kind", [("l2", "regular", 14), ("l2", "random", 7), ("root", "random", 7)], ids=str
)
def test_thread_order_and_tiles_change_no_bit(standin, kind):
    given = problem(*kind)
    first = agreed_sweep(given)
    whole = staged_bytes(standin)
    standin.shared_bytes = 1100 if kind[2] == 7 else 3000
    for standin.thread_order in (0, 1, 2):
        assert_identical(first, agreed_sweep(given))
    assert staged_bytes(standin) < whole


def pruned_problem(norm="l2"):
    misfit, _, likelihood = problem(norm, seed=7)
    search = Search(lune={"gamma": 4, "delta": 7}, orientations={"strike": 5})
    return misfit, search.make_grid(), likelihood


VARIANTS = {
    "meridians": lambda: problem(seed=7),
    "volume": lambda: problem(seed=7),
    "random": lambda: problem("l2", "random", 7),
    "root": lambda: problem("root", "regular", 7),
    "pruned": pruned_problem,
    "pruned root": lambda: pruned_problem("root"),
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("cut", ["launches", "rows", "halved"])
def test_no_cut_of_any_sweep_changes_a_bit(standin, caplog, variant, cut):
    caplog.set_level("INFO")
    given, rows = VARIANTS[variant](), np.arange(5, 1500, 5)
    limits = on_gpu(given).sweep(rows).node_misfit + 1e-4

    def swept(loaded, rows=rows):
        standin.launches.clear()
        if "pruned" in variant:
            return loaded.sweep_within(rows, limits)
        return loaded.sweep(rows, volume=variant == "volume")

    whole, launches = swept(on_gpu(given)), len(standin.launches)
    lowered = {"launches": {"launch_operations": 0}, "rows": {"free_bytes": 30_000}, "halved": {}}
    loaded = on_gpu(given, **lowered[cut])
    if cut == "halved":
        swept(loaded, rows[:1])
        standin.largest_allocation = 9000
    assert_identical(whole, swept(loaded))
    assert len(standin.launches) > launches
    assert ("halving" in caplog.text) == (cut == "halved")
    np.testing.assert_allclose(whole.node_misfit, limits - 1e-4, atol=1e-6)


def test_a_list_is_the_same_in_many_launches_and_a_short_one_stays_on_the_host(standin):
    given = problem(seed=7)
    m = given[1].sources(np.arange(LONG_LIST))
    expected = on_gpu(given, launch_operations=0, free_bytes=50_000).score(m)
    loaded = choose_backend("cuda")[0].load(*given)
    standin.launches.clear()
    np.testing.assert_allclose(loaded.score(m[:500]), np.array(expected)[:, :500], atol=1e-5)
    assert not standin.launches
    np.testing.assert_array_equal(loaded.score(m), expected)
    assert [launch[0] for launch in standin.launches] == ["score_list"]


def test_too_little_pinned_memory_halves_the_launches_too(standin):
    given = problem(seed=7)
    whole = on_gpu(given).sweep(ROWS, volume=True)
    standin.largest_pinned = whole.volume.nbytes - 1
    assert_identical(whole, on_gpu(given).sweep(ROWS, volume=True))


def test_too_little_memory_for_a_warp_is_said(standin):
    loaded = on_gpu(problem(seed=7))
    standin.largest_allocation = 100
    with pytest.raises(BackendError, match="out of memory"):
        loaded.sweep(ROWS)


def test_tables_go_to_the_device_once_and_may_pass_48_kb(standin):
    misfit, grid, _ = problem()
    tables = replace(misfit.tables, groups=3 * misfit.tables.groups)
    loaded = on_gpu((Misfit(tables), grid, None))
    loaded.sweep(ROWS[:2])
    before = standin.uploaded_bytes
    loaded.sweep(ROWS[:2])
    assert standin.uploaded_bytes - before == 2 * 12
    assert staged_bytes(standin) > 48 * 1024


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("__syncthreads();  \n            for", "for"),
        ("k];\n            __syncthreads();", "k];"),
        ("k < (end - first) * Width", "k < (end - first - 1) * Width"),
        ("int step = 16; step; step /= 2) total", "int step = 8; step; step /= 2) total"),
        ("writes = thread < count;", "writes = thread <= count;"),
        ("part < parts; ++part", "part < parts - 1; ++part"),
    ],
)
def test_a_planted_fault_in_the_kernel_is_caught(standin, right, wrong):
    plant(standin, right, wrong)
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
import numpy as np
from tests.cuda.standin import MODULES, machine
sys.modules.update(MODULES)
from tests.cuda.test_backend import ROWS, agreed_sweep, on_gpu, plant, problem, pruned_problem
machine.machine.shared_bytes = 1100
if sys.argv[1:]:
    plant(machine.machine, *sys.argv[1:])
agreed_sweep(problem(seed=7))
agreed_sweep(problem("root", "random", seed=7))
on_gpu(pruned_problem()).sweep_within(ROWS, np.full(28, 0.9))
on_gpu(pruned_problem("root")).sweep_within(ROWS[:40], np.full(28, 0.9))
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
        gpus.capabilities = "86", "86"
    found = gpuinv.scan(job, tmp_path / "cuda", backend="cuda")
    expected = gpuinv.scan(job, tmp_path / "cpu", backend="cpu")
    assert found.scan["backend"] == "cuda"
    assert found.misfit == pytest.approx(expected.misfit, abs=1e-9)
    assert found.tensor_nm == pytest.approx(expected.tensor_nm, rel=1e-6)
    assert not gpus or {launch[1] for launch in gpus.launches if "sweep" in launch[0]} == {0, 1}


@pytest.mark.parametrize("kind", ["pruned", "exhaustive", "random", "root"])
def test_a_resumed_scan_on_two_small_gpus_is_the_cpu_s(standin, event, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(pruning, "_LEAST_ROWS", 0)
    monkeypatch.setattr(pruning, "_LEAST_POINTS", 0)
    monkeypatch.setattr(pruning, "_pays", lambda *given: True)
    monkeypatch.setattr(sweep, "_CHECKPOINT_S", 0)
    monkeypatch.setattr(sweep, "_BLOCK_ROWS", 96)
    # Each block of rows takes two parts or more, and each of those several launches.
    standin.capabilities, standin.multiprocessors, standin.free_bytes = ("70", "75"), 1, 18_000
    monkeypatch.setattr(device, "DeviceLimits", partial(device.DeviceLimits, launch_operations=0))
    changes = FAST | {
        "search.orientations": {"strike": 16, "dip": 4, "rake": 6},
        "search.lune": {"gamma": 3, "delta": 5},
        "search.depths_km": [10],
        "search.prune": kind in ("pruned", "root"),
        "search.grid": "random" if kind == "random" else "regular",
        "misfit.norm": "root" if kind == "root" else "l2",
        "output.best": 1,
    }
    job = gpuinv.load_job(event[0], changes)

    def stop(done, points):
        if done >= points / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gpuinv.scan(job, tmp_path / "cuda", backend="cuda", progress=stop)
    seen = []
    found = gpuinv.scan(
        job, tmp_path / "cuda", backend="cuda", progress=lambda n, _: seen.append(n)
    )
    expected = gpuinv.scan(job, tmp_path / "cpu", backend="cpu")
    assert seen[0] > 0
    assert found.tensor_nm == pytest.approx(expected.tensor_nm, rel=1e-6)
    ours, theirs = (opened(tmp_path / name) for name in ("cuda", "cpu"))
    for name in ("lune_misfit", "best_misfit", "orientation_misfit"):
        np.testing.assert_allclose(ours[name], theirs[name], atol=2e-5, err_msg=name)
    kernels = {"pruned": "sweep_open", "exhaustive": "sweep_meridians", "root": "sweep_rooted"}
    kernel = kernels.get(kind, "sweep_points")
    assert {launch[1] for launch in standin.launches if launch[0] == kernel} == {0, 1}


@pytest.mark.parametrize("index", [0, 1])
def test_threads_have_a_context_and_no_other_gpu_gets_one(standin, event, tmp_path, index):
    standin.capabilities, standin.taken = ("86", "86"), (1 - index,)
    job = gpuinv.load_job(event[0], FAST | {"search.source": "dc", "search.depths_km": [10]})
    assert gpuinv.scan(job, tmp_path, devices=[index]).scan["backend"] == "cuda"
    assert standin.contexts == {index}


def test_a_busy_exclusive_gpu_0_leaves_gpu_1_usable(standin, monkeypatch):
    monkeypatch.setattr(device, "has_driver", lambda: True)
    standin.capabilities, standin.busy = ("86", "120"), (0,)
    backend, warnings = choose_backend("auto", devices=[1])
    assert backend.gpus == (1,) and not warnings
    backend, (warning,) = choose_backend("auto")
    assert backend.gpus == (1,) and "GPU 0 failed: cudaErrorDevicesUnavailable" in warning.text
    assert standin.contexts == {1}
    assert device.open_device(1).capability == "120"


@pytest.fixture
def coarse_lattice(monkeypatch):
    """The doctor's grid has so many rows that its lattice would take the shim minutes."""
    monkeypatch.setattr(bounds, "lattice_steps", lambda grid: 2)


def test_doctor_passes_every_kernel(gpus, coarse_lattice):
    report = examine("cuda", None, quick=True)
    assert report["passed"]
    assert len(report["backends"][0]["trials"]) == 11


def test_doctor_sees_a_fault_that_only_later_launches_have(standin, monkeypatch, coarse_lattice):
    monkeypatch.setattr(trial, "_KERNELS", dict(list(trial._KERNELS.items())[:1]))
    plant(standin, "block = first_block +", "block =")
    (found,) = examine("cuda", None, quick=True)["backends"][0]["trials"]
    assert "cut into parts" in found["failure"]


def test_doctor_sees_an_empty_node_win_a_join(standin, monkeypatch, coarse_lattice):
    monkeypatch.setattr(trial, "_KERNELS", dict(list(trial._KERNELS.items())[:1]))
    monkeypatch.setattr(native, "NO_POINT", np.float32("nan"))
    assert not examine("cuda", None, quick=True)["passed"]


def test_an_old_gpu_is_passed_over_with_the_reason(standin, monkeypatch):
    monkeypatch.setattr(device, "has_driver", lambda: True)
    standin.capabilities, standin.taken = ("61", "80"), (0,)
    backend, (warning,) = choose_backend("auto")
    assert backend.gpus == (1,)
    assert "GPU 0 (stand-in) is sm_61, and the kernels need sm_70" in warning.text
    with pytest.raises(InputError, match="sm_61"):
        choose_backend("auto", devices=[0, 1])
    standin.capabilities = ("61",)
    backend, (warning,) = choose_backend("auto")
    assert backend.name == "cpu" and "sm_61" in warning.text


def test_a_failed_compile_shows_the_first_error_and_not_a_warning(standin):
    standin.edit_source = lambda code: f"__device__ void f() {{ int unused; }}\n{code} nonsense"
    with pytest.raises(InputError, match=r"a\.cu\(\d+\): error") as caught:
        choose_backend("cuda")
    assert "warning" not in str(caught.value)


def test_a_wrong_kernel_stops_a_scan(standin, event, tmp_path):
    plant(standin, "1.0f - a * (b", "1.001f - a * (b")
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
    assert "probe" in warning.text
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
