"""The compiled response of the whole Earth, on the CPU and on a GPU, against NumPy's."""

from functools import cache

import numpy as np
import pytest

from gpuinv import compiled
from gpuinv.backends import choose_backend
from gpuinv.backends.cuda.source import joined_source
from gpuinv.backends.cuda.sphere import OPTIONS, GpuSolver, earths_on
from gpuinv.errors import BackendError
from gpuinv.greens.sphere.kernel import chosen_solver, compiled_response, host_solver
from gpuinv.greens.sphere.plan import plan_for, sampling_for
from gpuinv.greens.sphere.response import sphere_response
from tests.cuda.compilers import nvrtc, nvrtc_library
from tests.greens.earths import PREM

FREQUENCIES = {"self-gravitating": 0.0005, "Cowling": 0.034}


@cache
def problem_at(hz):
    """Its lowest degrees cross the core, and its highest do not reach the deepest kept shell."""
    s = 0.001 + 2j * np.pi * np.array([hz, 1.01 * hz])
    return plan_for(PREM, sampling_for(0.004, 0)).block(0, s).problem.keeping([0, 3, 9])


@cache
def reference(hz):
    return sphere_response(problem_at(hz))


def assert_is_the_reference(solver, hz):
    problem = problem_at(hz)
    found, right = problem.by_shell(solver(problem)), problem.by_shell(reference(hz))
    for shell in problem.kept:
        sizes = np.abs(right[shell]).max(axis=(1, 3), keepdims=True)
        assert (np.abs(found[shell] - right[shell]) <= 1e-6 * sizes).all()


@pytest.mark.parametrize("hz", FREQUENCIES.values(), ids=FREQUENCIES)
@pytest.mark.parametrize("instruction_set", ["portable", "avx2", "avx512"])
def test_the_kernel_is_the_reference(instruction_set, hz):
    if instruction_set not in compiled.instruction_sets():
        pytest.skip(f"{instruction_set} was not built, or this CPU lacks it")
    assert_is_the_reference(lambda problem: compiled_response(instruction_set, problem), hz)


def test_without_a_compiler_the_reference_runs(monkeypatch):
    monkeypatch.setattr(compiled, "instruction_sets", list)
    assert host_solver() is sphere_response


@pytest.mark.parametrize("hz", FREQUENCIES.values(), ids=FREQUENCIES)
@pytest.mark.parametrize("rooms_bytes", [2**28, 1], ids=["a thread for each", "one block for all"])
def test_the_gpu_is_the_reference(gpus, hz, rooms_bytes):
    assert_is_the_reference(GpuSolver(choose_backend("cuda")[0], rooms_bytes), hz)


def test_only_a_backend_with_a_gpu_solves_there(standin):
    for name, launches in (("numpy", 0), ("cuda", 1)):
        with earths_on(choose_backend(name)[0]):
            chosen_solver()(problem_at(0.0005))
        assert [launch[0] for launch in standin.launches].count("sphere_response") == launches
    assert not isinstance(chosen_solver(), GpuSolver)


def test_a_gpu_that_errs_stops_the_run(standin, monkeypatch):
    launched = GpuSolver._launched
    monkeypatch.setattr(GpuSolver, "_launched", lambda *given: 1.0001 * launched(*given))
    with pytest.raises(BackendError, match="solve the Earth's response differently"):
        GpuSolver(choose_backend("cuda")[0])(problem_at(0.0005))


def test_a_gpu_with_no_memory_to_spare_leaves_it_to_the_host(standin):
    solver = GpuSolver(choose_backend("cuda")[0])
    standin.largest_allocation = 1000
    assert_is_the_reference(solver, 0.0005)
    assert "sphere_response" not in [launch[0] for launch in standin.launches]


@pytest.mark.skipif(not nvrtc_library(), reason="NVRTC is not installed")
def test_nvrtc_compiles_it_for_the_oldest_gpu_with_no_spills():
    options = *OPTIONS, "-arch=sm_70", "--ptxas-options=-v"
    cubin, log = nvrtc(joined_source("sphere.cu"), options, "CUBIN")
    assert cubin.startswith(b"\x7fELF") and "warning #" not in log
    assert " 0 bytes spill stores" in log, log
