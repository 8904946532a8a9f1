"""Improving grid points off the grid, in float64 on every lag. No step raises the misfit."""

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.backends.tables import Tables
from gpuinv.source.grids import ANGLES, Grid, whole_ranges

_ROUNDS, _TRIES = 100, 8
_SMALLEST_STEP_DEG = 2e-3


def _alternate(tables: Tables, m: Floats, free: int) -> Floats:
    """Pick lags, solve for the first `free` coordinates by least squares, and repeat."""
    inverse = np.linalg.pinv(tables.gram[:free, :free], rcond=1e-12, hermitian=True)
    for _ in range(_ROUNDS):
        b = tables.picked(m)
        solved = np.pad(b[:, :free] @ inverse, ((0, 0), (0, 6 - free)))
        lengths = np.linalg.norm(solved, axis=1, keepdims=True)
        before, m = m, np.divide(solved, lengths, out=m.copy(), where=lengths > 0)
        if np.array_equal(before, m):
            break
    return m


def _pattern_search(tables: Tables, grid: Grid, angles: Floats) -> Floats:
    """Step both ways along random directions in the angles, within the grid's limits."""
    whole = whole_ranges(grid.source)
    limits = np.array(grid.ranges, float)
    moves = limits[:, 0] < limits[:, 1]
    if not grid.is_bounded:
        limits[[whole[name][0] < whole[name][1] for name in ANGLES]] = -np.inf, np.inf
    rng, each = np.random.default_rng(0), np.arange(len(angles))
    misfit = tables.best_fit(grid.sources_at(angles))[0]
    step = np.full(len(angles), 3.0)
    for _ in range(_ROUNDS):
        ways = rng.normal(size=(_TRIES, 5)) * moves
        tried = angles[:, None] + step[:, None, None] * np.concatenate([ways, -ways])
        tried = np.clip(tried, *limits.T)
        misfits = tables.best_fit(grid.sources_at(tried).reshape(-1, 6))[0].reshape(len(angles), -1)
        better = misfits.min(axis=1) < misfit
        angles = np.where(better[:, None], tried[each, misfits.argmin(axis=1)], angles)
        misfit = np.minimum(misfit, misfits.min(axis=1))
        step *= np.where(better, 1.1, 0.4)
        if step.max() < _SMALLEST_STEP_DEG:
            break
    return grid.sources_at(angles)


def polish(tables: Tables, grid: Grid, angles: Floats) -> Floats:
    """Unit coordinates [n, 6] of the local minima near the points with these angles [n, 5]."""
    if grid.source == "dc" or grid.is_bounded:
        return _pattern_search(tables, grid, angles)
    m = _alternate(tables, grid.sources_at(angles), 6 if grid.source == "full" else 5)
    if np.isfinite(tables.limits[1]):
        # Least squares knows nothing of magnitude limits.
        m = np.concatenate([m, _pattern_search(tables, grid, angles)])
    return m
