"""From a finished sweep to exact misfits: all that is reported is scored again in float64."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.backends.base import NO_POINT
from gpuinv.backends.verify import ROUNDING, check_misfits
from gpuinv.errors import BackendError
from gpuinv.job.schema import Settings
from gpuinv.job.search import Search
from gpuinv.methods.scan.depth import DepthScan
from gpuinv.methods.scan.polish import polish
from gpuinv.methods.scan.sweep import ScanState
from gpuinv.misfit.centroids import scored_by
from gpuinv.misfit.function import Misfit
from gpuinv.misfit.source_fit import SourceFit, best_of

_MOST_RESCORED = {True: 8192, False: 512}
_STARTS, _OFFSETS = 4, {True: 32, False: 4}
CONTENDERS_PER_BEST = 4


@dataclass(frozen=True, eq=False)
class GridPoints:
    """Grid points: offsets, indices, misfits and variance reductions [n]; sources [n, element]."""

    offset: Ints
    index: Ints
    misfit: Floats
    variance_reduction: Floats
    source: Floats

    def take(self, which: Ints) -> "GridPoints":
        return GridPoints(*(values[which] for values in vars(self).values()))


@dataclass(frozen=True, eq=False)
class BestAtDepth:
    """One depth's best at each lune node, its best grid points in order, and its best of all."""

    nodes: GridPoints
    points: GridPoints
    best: SourceFit


def _score(exact: Sequence[Misfit], depth_scan: DepthScan, offset: Ints, index: Ints) -> GridPoints:
    m = depth_scan.grid.sources(index)
    misfit, size = scored_by([one.best_fit for one in exact], offset, m)
    squares = misfit
    if not exact[0].is_plain or exact[0].picks:
        of_l2 = [lambda x, own=one.tables: (own.misfit(x),) * 2 for one in exact]
        squares = scored_by(of_l2, offset, m * size[:, None])[0]
    return GridPoints(
        offset,
        index,
        misfit,
        100 * (1 - squares),
        (size * depth_scan.scales_nm[offset])[:, None] * m @ depth_scan.grid.kind.basis,
    )


def contender_margin(search: Search) -> float:
    """How far above the best a point may be swept, and yet be the best when all lags count."""
    return 2 * search.lag_tolerance + ROUNDING


def _contenders(
    depth_scan: DepthScan, state: ScanState, depth: int, settings: Settings
) -> tuple[Ints, Ints, Floats]:
    """Offset, index and swept misfit of the best points, and of any that may be misranked."""
    best = settings.output.best
    cut = state.lead_misfit.min() + contender_margin(settings.search)
    count = max(best, int((state.lead_misfit[depth] <= cut).sum()))
    rows = np.sort(state.lead_row[depth, :count])
    volume = depth_scan.sweep(rows, volume=True).volume
    assert volume is not None
    count = max(
        CONTENDERS_PER_BEST * best,
        min(int((volume <= cut).sum()), _MOST_RESCORED[depth_scan.searched[0].is_plain]),
    )
    order = np.sort(np.argsort(volume, axis=None, kind="stable")[:count])
    return *depth_scan.points(
        rows[order // depth_scan.nodes], order % depth_scan.nodes
    ), volume.ravel()[order]


def _check(
    depth_scan: DepthScan, points: GridPoints, swept: Floats, plain: bool, settings: Settings
) -> None:
    m = depth_scan.grid.sources(points.index)
    expected = scored_by([misfit.best_fit for misfit in depth_scan.searched], points.offset, m)[0]
    check_misfits(swept, expected, depth_scan.searched[0], "bests")
    # The bound on thinning holds at the best magnitude, which limits may forbid.
    excess = np.max(swept - points.misfit) - 2 * settings.search.lag_tolerance
    if plain and not settings.search.mw and excess > 10 * ROUNDING:
        raise BackendError(
            f"Thinning errs by {excess:.2g} more than its bound. Please report this."
        )


def rescore(
    exact: Sequence[Misfit], depth_scan: DepthScan, state: ScanState, depth: int, settings: Settings
) -> BestAtDepth:
    grid, plain = depth_scan.grid, exact[0].is_plain
    by_offset = state.node_misfit[depth].reshape(-1, grid.nodes)

    if not by_offset.max() < NO_POINT:
        raise BackendError(
            "A lune node was left with no source. Set search.prune = false, and please report this."
        )

    def best_at(nodes: Ints) -> GridPoints:
        return _score(exact, depth_scan, *depth_scan.points(state.node_row[depth, nodes], nodes))

    nodes = best_at(by_offset.argmin(axis=0) * grid.nodes + np.arange(grid.nodes))
    offset, index, swept = _contenders(depth_scan, state, depth, settings)
    points = _score(exact, depth_scan, offset, index)
    _check(depth_scan, points, swept, plain, settings)
    points = points.take(np.argsort(points.misfit, kind="stable")[: settings.output.best])
    leading = np.argsort(by_offset.min(axis=1), kind="stable")[: _OFFSETS[plain]]
    starts = [
        points.take(np.arange(len(points.index))[:_STARTS]),
        nodes.take(np.argsort(nodes.misfit, kind="stable")[:_STARTS]),
        best_at(leading * grid.nodes + by_offset[leading].argmin(axis=1)),
    ]
    offset, index = (
        np.concatenate([getattr(s, name) for s in starts]) for name in ("offset", "index")
    )
    fits = []
    for k in np.unique(offset):
        own = np.unique(index[offset == k])
        if settings.search.polish:
            fits.append(polish(exact[k], depth_scan.engines[k].score, grid, grid.angles(own)))
        else:
            fits.append(best_of(exact[k], grid.sources(own)))
    return BestAtDepth(nodes, points, min(fits, key=lambda one: one.misfit))
