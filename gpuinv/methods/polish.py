"""Improving grid points off the grid. No step raises the misfit."""

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.backends.least_squares import least_squares
from gpuinv.backends.tables import Tables
from gpuinv.methods.positions import Found, Position, Score
from gpuinv.source.grids import ANGLES, Grid, whole_ranges

_ROUNDS, _TRIES = 100, 8


def alternate(tables: Tables, source: str, m: Floats) -> Floats:
    """Pick lags, solve by least squares, and repeat. Unit coordinates [n, 6] in and out."""
    picked = None
    for _ in range(_ROUNDS):
        before, picked = picked, tables.picked(m)
        if before is not None and np.array_equal(before, picked):
            break
        solved = least_squares(source, picked, tables.gram, m)
        lengths = np.linalg.norm(solved, axis=1, keepdims=True)
        m = np.divide(solved, lengths, out=m.copy(), where=lengths > 0)
    return m


def _pattern_search(
    score: Score, grid: Grid, angles: Floats, steps_deg: tuple[float, float]
) -> Floats:
    """Step both ways along random directions in the angles, within the grid's limits."""
    whole = whole_ranges(grid.source)
    limits = np.array(grid.ranges, float)
    moves = limits[:, 0] < limits[:, 1]
    limits[grid.periodic] = -np.inf, np.inf
    if not grid.is_bounded:
        limits[[whole[name][0] < whole[name][1] for name in ANGLES]] = -np.inf, np.inf
    rng, each = np.random.default_rng(0), np.arange(len(angles))
    misfit = score(grid.sources_at(angles))[0]
    step = np.full(len(angles), steps_deg[0], float)
    for _ in range(_ROUNDS):
        ways = rng.normal(size=(_TRIES, 5)) * moves
        tried = angles[:, None] + step[:, None, None] * np.concatenate([ways, -ways])
        tried = np.clip(tried, *limits.T)
        misfits = score(grid.sources_at(tried).reshape(-1, 6))[0].reshape(len(angles), -1)
        better = misfits.min(axis=1) < misfit
        angles = np.where(better[:, None], tried[each, misfits.argmin(axis=1)], angles)
        misfit = np.minimum(misfit, misfits.min(axis=1))
        step *= np.where(better, 1.1, 0.5)
        if step.max() < steps_deg[1]:
            break
    return angles[np.argsort(misfit, kind="stable")]


def best_of(position: Position, m: Floats) -> Found:
    """The best of unit coordinates [n, 6], in float64 on every lag."""
    misfit, size = position.misfit.best_fit(m)
    k = misfit.argmin()
    return Found(position, m[k] * size[k], float(misfit[k]))


def polish(position: Position, quick: Score, grid: Grid, angles: Floats) -> Found:
    """The best local minimum near the points with these angles [n, 5]. `quick` is a backend's."""
    misfit, m = position.misfit, [grid.sources_at(angles)]
    quadratic = misfit.norm == "l2" and not misfit.polarity_weight and not grid.is_bounded
    if quadratic:
        m.append(alternate(misfit.tables, grid.source, m[0]))
    # Least squares knows nothing of magnitude limits.
    if not quadratic or np.isfinite(misfit.tables.limits[1]):
        near = _pattern_search(quick, grid, angles, (4, 0.3))[:1]
        m.append(grid.sources_at(_pattern_search(misfit.best_fit, grid, near, (0.6, 0.02))))
    return best_of(position, np.concatenate(m))
