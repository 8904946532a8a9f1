"""A scan's answer without its sweep: least squares from the best points of a coarse grid."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuinv.diagnostics import CodedWarning
from gpuinv.job.search import Search
from gpuinv.methods.scan.polish import polish
from gpuinv.methods.scan.reported import Reported, kinds_of, reported_source, scan_solution
from gpuinv.misfit.centroids import misfits_by_depth
from gpuinv.misfit.correlation import correlate_batch
from gpuinv.misfit.function import Misfit
from gpuinv.misfit.source_fit import SourceFit
from gpuinv.results.schema.fit import SearchSummary
from gpuinv.results.solution import Solution
from gpuinv.source.grids import Grid, whole_ranges
from gpuinv.windows.assembly import Prepared

_COARSE_COUNTS = (3, 5, 14, 4, 7)  # orientations about 25° apart, from which least squares arrives
_STARTS = 4  # more than a narrow band has minima
_NEAR_DEPTHS, _KNEE_KM = 1.6, 3  # depths within this factor, above that offset, share their minima
_BLAST_DELTA_DEG = 60  # an explosion or an implosion has minima of its own


def _coarse_grid(search: Search) -> Grid:
    """Of double couples alone, unless the job limits the angles."""
    grid = search.make_grid()
    if not grid.is_bounded:
        return Grid("dc", (1, 1, *_COARSE_COUNTS[2:]), tuple(whole_ranges("dc").values()))
    return replace(grid, counts=tuple(map(min, grid.counts, _COARSE_COUNTS)), seed=None)


def _neighbouring(exact: Sequence[Sequence[Misfit]]) -> Iterator[Sequence[Sequence[Misfit]]]:
    """The misfits of the rising depths, in runs of depths that are near each other."""
    depths_km, first = [at_depth[0].centroid.depth_km + _KNEE_KM for at_depth in exact], 0
    for k, depth_km in enumerate([*depths_km, np.inf]):
        if depth_km > _NEAR_DEPTHS * depths_km[first]:
            yield exact[first:k]
            first = k


def _best_by_kind(search: Search, exact: Sequence[Sequence[Misfit]]) -> dict[str, list[SourceFit]]:
    """Each depth's best source, by least squares from the best points of a coarse grid."""
    coarse, grid = _coarse_grid(search), search.make_grid()
    points = np.arange(coarse.points)
    best: dict[str, list[SourceFit]] = {kind: [] for kind in kinds_of(search)}
    for near in _neighbouring(exact):
        middle = near[len(near) // 2]
        misfits = middle[len(middle) // 2].best_fit(coarse.sources(points))[0]
        starts = coarse.angles(np.argsort(misfits, kind="stable")[:_STARTS])
        for kind, by_depth in best.items():
            own, angles = grid, starts
            if not grid.is_bounded:
                own = replace(grid, source=kind, ranges=tuple(whole_ranges(kind).values()))
                if kind == "full":
                    blasts = starts[0] + np.outer([1, -1], [0, _BLAST_DELTA_DEG, 0, 0, 0])
                    angles = np.vstack([starts, blasts])
            for at_depth in near:
                fits = (polish(misfit, misfit.best_fit, own, angles) for misfit in at_depth)
                by_depth.append(min(fits, key=lambda fit: fit.misfit))
    return best


@dataclass(frozen=True, eq=False)
class Solved:
    solution: Solution
    prepared: Prepared
    reported: Reported


def solve_quickly(
    prepared: Prepared, intervals: bool, warnings: Sequence[CodedWarning] = (), grade: bool = True
) -> Solved:
    """Only an ensemble gives `intervals`: the posterior needs the sweep."""
    began = time.perf_counter()
    if not intervals:
        settings = prepared.settings.changed("uncertainty", enabled=False)
        prepared = replace(prepared, settings=settings)
    exact = misfits_by_depth(prepared, correlate_batch)
    reported = reported_source(prepared, _best_by_kind(prepared.settings.search, exact))
    points = sum(map(len, exact))
    summary = SearchSummary(
        points=points, evaluated=points, seconds=time.perf_counter() - began, backend="numpy"
    )
    return Solved(scan_solution(prepared, reported, summary, warnings, grade), prepared, reported)
