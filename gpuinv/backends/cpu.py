"""The native SIMD backend: kernels/cpu.cpp through ctypes, which releases the GIL."""

import ctypes
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.backends.base import Sweep
from gpuinv.backends.native import PIECE, PROBLEM, RUN, pack
from gpuinv.backends.tables import Tables
from gpuinv.errors import BackendError
from gpuinv.source.grids import Grid

_INSTRUCTION_SETS = ("portable", "avx2", "avx512")


def _path(instruction_set: str) -> Path:
    # Not beside this file: an editable install keeps what it built apart from the source.
    name = f"gpuinv/backends/kernels/kernel-{instruction_set}.so"
    return Path(str(distribution("gpuinv").locate_file(name)))


@cache
def _library(instruction_set: str) -> ctypes.CDLL:
    library = ctypes.CDLL(str(_path(instruction_set)))
    if library.problem_bytes() != PROBLEM.itemsize + PIECE.itemsize + RUN.itemsize:
        raise BackendError("The compiled kernel is from another version. Install gpuinv again.")
    pointer = ctypes.c_void_p
    library.score_list.argtypes = [pointer, pointer, ctypes.c_int, pointer, pointer]
    library.sweep_rows.argtypes = [pointer, pointer, ctypes.c_int, *[pointer] * 6]
    return library


def instruction_sets() -> list[str]:
    """Those that were built and that this CPU runs, widest last; none without a compiler."""
    if not _path("portable").is_file():
        return []
    usable = _INSTRUCTION_SETS[: _library("portable").widest_instruction_set() + 1]
    return [name for name in usable if _path(name).is_file()]


class CpuEngine:
    def __init__(self, tables: Tables, grid: Grid, instruction_set: str | None = None) -> None:
        self._library = _library(instruction_set or instruction_sets()[-1])
        self._nodes = grid.nodes
        self._problem, self._arrays = pack(tables, grid)
        for name, array in self._arrays.items():
            self._problem[name] = array.ctypes.data

    def score(self, m: Floats) -> tuple[Floats, Floats]:
        m = np.ascontiguousarray(m, "f4")
        misfit, size = np.empty((2, len(m)), "f4")
        self._library.score_list(
            self._problem.ctypes.data, m.ctypes.data, len(m), misfit.ctypes.data, size.ctypes.data
        )
        return misfit, size

    def sweep(self, rows: Ints, volume: bool = False) -> Sweep:
        rows = np.ascontiguousarray(rows, "i8")
        out = Sweep(
            row_misfit=np.empty(len(rows), "f4"),
            row_size=np.empty(len(rows), "f4"),
            row_node=np.empty(len(rows), "i4"),
            node_misfit=np.empty(self._nodes, "f4"),
            node_row=np.empty(self._nodes, "i8"),
            volume=np.empty((len(rows), self._nodes), "f4") if volume else None,
        )
        into = (None if array is None else array.ctypes.data for array in vars(out).values())
        if self._library.sweep_rows(self._problem.ctypes.data, rows.ctypes.data, len(rows), *into):
            raise MemoryError
        return out
