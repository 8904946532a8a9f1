"""How bad a point may be and still matter, at each lune node; see docs/pruning.md.

Every limit is at or above the misfit of a grid point that was scored. A poor guess here costs
time, and never changes an answer.
"""

from typing import Any

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.backends.base import Engine, PruningEngine
from gpuinv.backends.bounds import can_prune
from gpuinv.backends.verify import ROUNDING
from gpuinv.job.schema import Settings
from gpuinv.methods.scan.rescoring import CONTENDERS_PER_BEST, contender_margin
from gpuinv.misfit.function import Misfit
from gpuinv.misfit.likelihood import Likelihood
from gpuinv.source.grids import Grid

SKIPPED = 4e-4
_LEAST_ROWS, _LEAST_POINTS = 8192, 1e6  # on a smaller grid, finding limits costs what they save
_SEED_ROWS, _TRIAL_BRICKS, _CLIMBS = 128, 16, 24
_SCOUTS = 5, 15  # along γ and δ: a climb at every node rules out under 1 point in 1,000 more
_POINTS_PER_LEADER = 16  # scored around the best, so that the last leader among them is a good one
_WORTHWHILE = 0.45
_EDGES: Any = "wrap", "clip", "clip"
_MOVES = np.concatenate([np.eye(3, dtype=int), -np.eye(3, dtype=int)])


def _climb(engine: Engine, grid: Grid, nodes: Ints, row: Ints, misfit: Floats) -> Ints:
    """Downhill over orientations at each of `nodes`, from a `row` with its `misfit`.

    Returns the rows reached, the best first.
    """
    step = np.full(len(nodes), max(round((grid.rows / _SEED_ROWS) ** (1 / 3) / 2), 1))
    for _ in range(_CLIMBS):
        if not len(moving := np.flatnonzero(step)):
            break
        here = np.column_stack(np.unravel_index(row[moving], grid.row_shape))
        near = np.moveaxis(here[:, None] + step[moving, None, None] * _MOVES, 2, 0)
        rows = np.ravel_multi_index(tuple(near), grid.row_shape, mode=_EDGES)
        index = (rows * grid.nodes + nodes[moving, None]).ravel()
        scores = engine.score(grid.sources(index))[0].reshape(rows.shape)
        best = np.arange(len(moving)), scores.argmin(axis=1)
        better = scores[best] < misfit[moving]
        row[moving[better]], misfit[moving[better]] = rows[best][better], scores[best][better]
        step[moving[~better]] //= 2
    return row[np.argsort(misfit, kind="stable")]


def _scouts(grid: Grid) -> Ints:
    """A few nodes, spread over the lune."""
    places = [
        np.rint(np.linspace(0, count - 1, scouts)).astype(int)
        for count, scouts in zip(grid.lune_shape, _SCOUTS, strict=True)
    ]
    return np.unique(np.add.outer(places[0] * grid.counts[1], places[1]))


def _box(grid: Grid, corners: Ints, side: int) -> Ints:
    """The rows of cubes of orientations that start at `corners` [3, n]."""
    cells = corners[:, :, None] + np.indices((side,) * 3).reshape(3, 1, -1)
    return np.unique(np.ravel_multi_index(tuple(cells), grid.row_shape, mode=_EDGES))


def _around(grid: Grid, row: int, side: int) -> Ints:
    return _box(grid, np.reshape(np.unravel_index(row, grid.row_shape), (3, 1)) - side // 2, side)


def _weightless(engine: Engine, grid: Grid, likelihood: Likelihood, best_row: int) -> float:
    """A misfit so high that all points above it together hold under SKIPPED of the posterior.

    The rows around the best give a weight that the whole grid has at least.
    """
    side = max(round((grid.rows / 1500) ** (1 / 3)), 4)
    known = float(engine.sweep(_around(grid, best_row, side)).row_weight.sum())
    return min(likelihood.misfit_at(SKIPPED * known / grid.rows), likelihood.cut)


def node_limits(
    engine: Engine, grid: Grid, leaders: int, margin: float, likelihood: Likelihood | None
) -> Floats:
    """Limits [nodes] that keep each node's best, the `leaders` best points, all that lie within
    `margin` of the best, and the posterior.

    Neighbouring nodes are best at like orientations. So only a few scouts climb, and every node
    takes the best of the rows that they reach.
    """
    seeds = engine.sweep(np.unique(np.random.default_rng(0).integers(grid.rows, size=_SEED_ROWS)))
    scouts = _scouts(grid)
    reached = _climb(engine, grid, scouts, seeds.node_row[scouts], seeds.node_misfit[scouts])
    side = max(round((_POINTS_PER_LEADER * leaders / grid.nodes) ** (1 / 3)), 2)
    found = engine.sweep(np.union1d(reached, _around(grid, reached[0], side)), volume=True)
    assert found.volume is not None
    best, scores = np.minimum(seeds.node_misfit, found.node_misfit), found.volume.ravel()
    last_leader = np.partition(scores, leaders - 1)[leaders - 1] if leaders <= len(scores) else 1e20
    floor = max(float(last_leader), float(best.min()) + margin)
    if likelihood:
        best_row = found.node_row[found.node_misfit.argmin()]
        floor = max(floor, _weightless(engine, grid, likelihood, best_row))
    limits = np.maximum(best.astype(float), min(floor, 1e20))
    # The backend that sweeps a block may round differently.
    return limits + ROUNDING * np.maximum(limits, 1)


def _pays(engine: PruningEngine, grid: Grid, limits: Floats) -> bool:
    """Tried on bricks of neighbouring rows, as they share vectors in the scan."""
    corners = np.random.default_rng(1).integers(grid.row_shape, size=(_TRIAL_BRICKS, 3)) & ~1
    rows = _box(grid, corners.T, 2)
    return engine.sweep_within(rows, limits).evaluated < _WORTHWHILE * len(rows) * grid.nodes


def pruning_limits(
    settings: Settings, engine: Engine, misfit: Misfit, grid: Grid, likelihood: Likelihood | None
) -> Floats | None:
    """None where every point is wanted, the bound does not hold, or it would not save time."""
    if (
        not settings.search.prune
        or settings.output.volume
        or not isinstance(engine, PruningEngine)
        or not can_prune(misfit, grid)
        or grid.rows < _LEAST_ROWS
        or grid.points < _LEAST_POINTS
    ):
        return None
    leaders = CONTENDERS_PER_BEST * settings.output.best
    limits = node_limits(engine, grid, leaders, contender_margin(settings.search), likelihood)
    # With first motions the misfit jumps, and a GPU that helps may round to the other side.
    limits = limits + 2 * misfit.polarity_weight / max(len(misfit.polarity_vectors), 1)
    return limits if _pays(engine, grid, limits) else None
