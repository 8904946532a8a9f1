"""The whole Earth's response on a GPU, with a sample of each block solved again on the host."""

import threading
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.backends.base import Backend
from gpuinv.backends.cuda.source import joined_source
from gpuinv.errors import BackendError
from gpuinv.greens.sphere.degrees import LANES
from gpuinv.greens.sphere.kernel import (
    host_solver,
    kernel_inputs,
    packed_sphere,
    room_size,
    solving_with,
)
from gpuinv.greens.sphere.response import Problem

OPTIONS = ("--std=c++17",)
_BLOCK_THREADS = 64  # as in sphere.cu
_ROOMS_BYTES = 2**29
_SAMPLED_GROUPS = 5
_ROUNDING = 1e-5  # of a degree's largest motion: both work in float64, and give float32


def check_sample(problem: Problem, response: Floats) -> None:
    """The first and the last frequency, at a few degrees from the lowest to the highest."""
    firsts = np.linspace(0, len(problem.degrees) / LANES - 1, _SAMPLED_GROUPS).astype(int)
    chosen = np.ravel(LANES * np.unique(firsts)[:, None] + np.arange(LANES))
    counts = np.searchsorted(chosen, problem.counts)
    sample = replace(problem, s=problem.s[[0, -1]], degrees=problem.degrees[chosen], counts=counts)
    found = problem.by_shell(response)
    for shell, right in sample.by_shell(host_solver()(sample)).items():
        own = found[shell][..., chosen[: counts[shell]]][:, :, [0, -1]]
        if not (
            abs(own - right) <= _ROUNDING * abs(right).max(axis=(0, 1, 3), keepdims=True)
        ).all():
            raise BackendError(
                "The GPU and the host solve the Earth's response differently. "
                "Use --backend cpu, and please report this."
            )


class GpuSolver:
    """A Solver on a backend's first GPU. Threads take turns at it."""

    def __init__(self, backend: Backend, rooms_bytes: int = _ROOMS_BYTES) -> None:
        self._arrays, self._rooms_bytes, self._lock = backend.arrays, rooms_bytes, threading.Lock()
        self._module: Any = None

    def _launched(self, cupy: Any, problem: Problem, inputs: list[Floats]) -> Floats:
        if self._module is None:
            self._module = cupy.RawModule(code=joined_source("sphere.cu"), options=OPTIONS)
        doubles = 2 * room_size(problem)
        threads = min(len(problem.s) * len(problem.degrees), self._rooms_bytes // (8 * doubles))
        blocks = max(-(-threads // _BLOCK_THREADS), 1)
        arrays = [cupy.asarray(x.view("u1") if x.dtype.names else x) for x in inputs]
        arrays.append(cupy.empty(int(problem.starts[-1]), "f4"))
        rooms = cupy.empty(blocks * _BLOCK_THREADS * doubles, "f8")
        packed = packed_sphere(problem, [array.data.ptr for array in arrays])
        arguments = packed, rooms, np.int32(blocks * _BLOCK_THREADS)
        self._module.get_function("sphere_response")((blocks,), (_BLOCK_THREADS,), arguments)
        return arrays[-1].get()

    def __call__(self, problem: Problem) -> Floats:
        """A GPU that has no memory to spare leaves the problem to the host."""
        inputs = kernel_inputs(problem)
        try:
            with self._lock, self._arrays() as cupy:
                response = self._launched(cupy, problem, inputs)
        except MemoryError:
            return host_solver()(problem)
        check_sample(problem, response)
        return response


def earths_on(backend: Backend) -> AbstractContextManager[None]:
    """Meanwhile, a whole Earth is solved on the backend's GPU, if it holds one."""
    return solving_with(GpuSolver(backend) if backend.gpus else None)
