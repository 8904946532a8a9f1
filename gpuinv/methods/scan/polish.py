"""Improving grid points off the grid. No step raises the misfit."""

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.misfit.centroids import Score
from gpuinv.misfit.function import Misfit
from gpuinv.misfit.least_squares import alternate, explained, least_squares
from gpuinv.misfit.source_fit import SourceFit, best_of
from gpuinv.source.grids import ANGLES, Grid, whole_ranges

_ROUNDS, _TRIES = 100, 8
_STEPS, _NUDGE, _SETTLED = 12, 1e-5, 1e-6  # of Gauss–Newton: a change of a coordinate, and a gain
_DAMPINGS = np.array([0, 0.5, 4])[:, None, None, None]  # the tables' mean eigenvalue is 1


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
    misfit = score(grid.kind.at_angles(angles))[0]
    step = np.full(len(angles), steps_deg[0], float)
    for _ in range(_ROUNDS):
        ways = rng.normal(size=(_TRIES, 5)) * moves
        tried = angles[:, None] + step[:, None, None] * np.concatenate([ways, -ways])
        tried = np.clip(tried, *limits.T)
        misfits = score(grid.kind.at_angles(tried).reshape(-1, 6))[0].reshape(len(angles), -1)
        better = misfits.min(axis=1) < misfit
        angles = np.where(better[:, None], tried[each, misfits.argmin(axis=1)], angles)
        misfit = np.minimum(misfit, misfits.min(axis=1))
        step *= np.where(better, 1.1, 0.5)
        if step.max() < steps_deg[1]:
            break
    return angles[np.argsort(misfit, kind="stable")]


def _with_picks(misfit: Misfit, source: str, unit: Floats) -> Floats:
    """Gauss–Newton steps on the waveforms and the picks, from unit coordinates [n, 6].

    Each step is tried with several dampings, and the lags are picked again after it.
    """
    tables, picks, each = misfit.tables, misfit.picks, np.arange(len(unit))
    m = unit * np.maximum(tables.best_fit(unit)[1], _NUDGE)[:, None]
    for _ in range(_STEPS):
        b, nudges = tables.picked(m), _NUDGE * np.linalg.norm(m, axis=1)[:, None, None]
        residuals = picks.residuals(m)
        slopes = (picks.residuals(m[:, None] + nudges * np.eye(6)) - residuals[:, None]) / nudges
        # The picks do not depend on the size, so their slopes along m are zero.
        pulled = b - (slopes @ residuals[..., None])[..., 0] + _DAMPINGS[..., 0] * m
        gram = tables.gram + slopes @ slopes.swapaxes(1, 2) + _DAMPINGS * np.eye(6)
        steps = least_squares(source, pulled, gram, np.broadcast_to(m, pulled.shape))
        tried = np.concatenate([m[None], steps])
        costs = np.where(
            tried.any(axis=-1), picks.cost(tried) - explained(tried, b, tables.gram), np.inf
        )
        m = tried[costs.argmin(axis=0), each]
        if (costs[0] - costs.min(axis=0)).max() < _SETTLED:
            break
    return m / np.linalg.norm(m, axis=1, keepdims=True)


def polish(misfit: Misfit, quick: Score, grid: Grid, angles: Floats) -> SourceFit:
    """The best local minimum near the points with these angles [n, 5]. `quick` is a backend's."""
    m = [grid.kind.at_angles(angles)]
    quadratic = misfit.norm == "l2" and not misfit.polarity_weight and not grid.is_bounded
    if quadratic and misfit.picks:
        m.append(_with_picks(misfit, grid.source, m[0]))
    elif quadratic:
        m.append(alternate(misfit.tables, grid.source, m[0]))
    # Least squares knows nothing of magnitude limits.
    if not quadratic or np.isfinite(misfit.tables.limits[1]):
        near = _pattern_search(quick, grid, angles, (4, 0.3))[:1]
        m.append(grid.kind.at_angles(_pattern_search(misfit.best_fit, grid, near, (0.6, 0.02))))
    return best_of(misfit, np.concatenate(m))
