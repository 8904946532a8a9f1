"""From a finished sweep to exact answers: all that is reported is scored again in float64."""

from dataclasses import dataclass

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.backends.base import Engine
from gpuinv.backends.tables import Tables
from gpuinv.errors import BackendError
from gpuinv.job.schema import Job
from gpuinv.methods.polish import polish
from gpuinv.methods.sweep import Tally
from gpuinv.source.grids import Grid

_MOST_RESCORED = 8192
_STARTS = 4
_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Scored:
    """Misfits [n] and tensors [n, 6] in N m."""

    misfit: Floats
    tensor: Floats


@dataclass(frozen=True, eq=False)
class Winners:
    """One depth's best at each node, its best grid points in order, and its best source of all."""

    nodes: Scored
    points: Scored
    point_index: Ints
    misfit: float
    tensor: Floats


def _score(tables: Tables, m: Floats) -> Scored:
    misfit, size = tables.best_fit(m)
    return Scored(misfit, tables.tensors_nm(m, size))


def _contenders(
    engine: Engine, grid: Grid, tally: Tally, depth: int, job: Job
) -> tuple[Ints, Floats]:
    """Index and swept misfit of the best few points, and of those that thinning may misrank."""
    best = job.output.best
    cut = tally.lead_misfit.min() + 2 * job.search.lag_tolerance + _ROUNDING
    count = max(best, int((tally.lead_misfit[depth] <= cut).sum()))
    rows = np.sort(tally.lead_row[depth, :count])
    volume = engine.sweep(rows, volume=True).volume
    assert volume is not None
    count = max(4 * best, min(int((volume <= cut).sum()), _MOST_RESCORED))
    order = np.sort(np.argsort(volume, axis=None, kind="stable")[:count])
    return rows[order // grid.nodes] * grid.nodes + order % grid.nodes, volume.ravel()[order]


def find_winners(tables: Tables, engine: Engine, tally: Tally, depth: int, job: Job) -> Winners:
    grid = job.search.make_grid()
    node_index = tally.node_row[depth] * grid.nodes + np.arange(grid.nodes)
    nodes = _score(tables, grid.sources(node_index))
    index, swept = _contenders(engine, grid, tally, depth, job)
    points = _score(tables, grid.sources(index))
    error = swept - points.misfit
    slack = 10 * _ROUNDING * np.maximum(1, points.misfit)
    # The bound on thinning holds at the best magnitude, which limits may forbid.
    above = np.inf if job.search.mw else 2 * job.search.lag_tolerance
    if not ((-slack <= error) & (error <= above + slack)).all():
        raise BackendError(
            f"The scan differs from the float64 reference by up to {abs(error).max():.2g}. "
            "Run with --backend numpy, and please report this."
        )
    order = np.argsort(points.misfit, kind="stable")[: job.output.best]
    starts = np.union1d(index[order[:_STARTS]], node_index[np.argsort(nodes.misfit)[:_STARTS]])
    m = grid.sources(starts)
    if job.search.polish:
        m = np.concatenate([m, polish(tables, grid, grid.angles(starts))])
    final = _score(tables, m)
    k = final.misfit.argmin()
    kept = Scored(points.misfit[order], points.tensor[order])
    return Winners(nodes, kept, index[order], float(final.misfit[k]), final.tensor[k])
