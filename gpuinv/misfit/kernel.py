"""The loops of kernels/fitting_cpu.cpp, through ctypes."""

import ctypes

import numpy as np

from gpuinv.arrays import Floats, Ints


def turn_couples(
    library: ctypes.CDLL, b: Floats, gram: Floats, start: Floats, steps: int, settled: float
) -> Floats:
    """As `least_squares.double_couple` from a start."""
    shape = np.broadcast_shapes(b.shape, gram.shape[:-1], start.shape)
    b, m = (np.array(np.broadcast_to(x, shape), "f8", order="C") for x in (b, start))
    gram = np.ascontiguousarray(np.broadcast_to(gram, (*shape, 6)), "f8")
    count = ctypes.c_longlong(m.size // 6)
    library.turn_couples(count, b.ctypes, gram.ctypes, m.ctypes, steps, ctypes.c_double(settled))
    return m


def best_lags(library: ctypes.CDLL, correlations: Floats, m: Floats) -> tuple[Ints, Floats, Floats]:
    """As `groups.best_lags`."""
    tables, m = np.ascontiguousarray(correlations, "f4"), np.ascontiguousarray(m, "f8")
    depths, groups, lags, _ = tables.shape
    assert m.shape[::2] == tables.shape[::3] == (depths, 6)
    shape = depths, m.shape[1], groups
    made = np.empty(shape, "i8"), np.empty((*shape, 6)), np.empty(shape)
    library.best_lags(*shape, lags, tables.ctypes, m.ctypes, *(x.ctypes for x in made))
    return made
