"""The native SIMD backend: kernels/cpu.cpp through ctypes, which releases the GIL."""

import ctypes
from functools import cache, cached_property

import numpy as np

from gpuinv import compiled
from gpuinv.arrays import Floats, Ints
from gpuinv.backends import bounds, native
from gpuinv.backends.base import Sweep
from gpuinv.misfit.function import Misfit
from gpuinv.misfit.likelihood import Likelihood
from gpuinv.source.grids import Grid


@cache
def _library(instruction_set: str) -> ctypes.CDLL:
    library = compiled.library(instruction_set)
    structs = native.PROBLEM, native.PIECE, native.RUN, native.PART, bounds.BOUND
    compiled.require_size(library.problem_bytes(), structs)
    pointer = ctypes.c_void_p
    library.score_list.argtypes = [pointer, pointer, ctypes.c_int, pointer]
    library.fill_lattice.argtypes, library.fill_lattice.restype = [pointer, pointer], None
    library.sweep_rows.argtypes = [*[pointer] * 3, ctypes.c_int, *[pointer] * 4]
    return library


class CpuEngine:
    def __init__(
        self, instruction_set: str, misfit: Misfit, grid: Grid, likelihood: Likelihood | None = None
    ) -> None:
        self._library, self._misfit, self._grid = _library(instruction_set), misfit, grid
        self.packed = native.pack(misfit, grid, likelihood)
        self._problem, self._arrays = self.packed[0].copy(), self.packed[1]
        for name, array in self._arrays.items():
            self._problem[name] = array.ctypes.data

    def score(self, m: Floats) -> tuple[Floats, Floats]:
        m, fits = np.ascontiguousarray(m, "f4"), np.empty((2, len(m)), "f4")
        problem = self._problem.ctypes.data
        if self._library.score_list(problem, m.ctypes.data, len(m), fits.ctypes.data):
            raise MemoryError
        return fits[0], fits[1]

    def sweep(self, rows: Ints, volume: bool = False) -> Sweep:
        return self._sweep(self._problem, rows, volume)

    @cached_property
    def _lattice(self) -> Floats:
        points, width = bounds.lattice_shape(self._problem)
        # A row is as long as a cache line, and is quicker to read if it starts on one.
        room = np.empty((points + 1) * width, "f4")
        lattice = room[-room.ctypes.data // room.itemsize % width :][: points * width]
        self._library.fill_lattice(self._problem.ctypes.data, lattice.ctypes.data)
        return lattice

    def sweep_within(self, rows: Ints, limits: Floats) -> Sweep:
        assert "anchor_runs" in self._arrays
        problem, packed = self._problem.copy(), bounds.packed_limits(limits, self._misfit)
        problem["limits"] = packed.ctypes.data
        if self._misfit.norm == "l2":
            # Held here, since two threads that come first together each make one.
            lattice = self._lattice
            problem["lattice"] = lattice.ctypes.data
        return self._sweep(problem, rows, False)

    def _sweep(self, problem: Floats, rows: Ints, volume: bool) -> Sweep:
        rows = np.ascontiguousarray(rows, "i8")
        given = problem, rows, native.lane_order(self._grid, rows)
        out = [
            np.zeros(*kind) for kind in native.output_shapes(len(rows), self._grid.nodes, volume)
        ]
        into = [array.ctypes.data for array in out[:3]] + [out[3].ctypes.data if volume else None]
        if self._library.sweep_rows(*(array.ctypes.data for array in given), len(rows), *into):
            raise MemoryError
        return native.unpack(rows, *out)
