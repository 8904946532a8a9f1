"""An event that is prepared once, and solved under one set of choices after another."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpuinv.errors import job_error
from gpuinv.job.schema import Job
from gpuinv.job.search import Search
from gpuinv.memory import Memory
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.event import load_event
from gpuinv.methods.automatic.explicit import explicit_job
from gpuinv.methods.automatic.method import choose, is_automatic, windows_of
from gpuinv.methods.run import JobLike, as_job, one_blas_thread
from gpuinv.methods.scan.method import scan_method
from gpuinv.methods.scan.polish import polish
from gpuinv.methods.scan.reported import kinds_of, reported_source, scan_solution
from gpuinv.misfit.centroids import misfits_by_depth
from gpuinv.misfit.correlation import correlate_batch
from gpuinv.misfit.function import Misfit
from gpuinv.misfit.source_fit import SourceFit
from gpuinv.results.schema.fit import SearchSummary
from gpuinv.results.solution import Solution
from gpuinv.source.grids import Grid, whole_ranges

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


class PreparedEvent:
    """An automatic job's event, in memory. `choices` are gpuinv's own, and `solution` is theirs.

    Records, Green's functions and correlations are made on first use and kept, so a change costs
    only what it changes. One thread may use it at a time.
    """

    choices: Choices
    solution: Solution

    @one_blas_thread
    def __init__(self, job: JobLike, *, threads: int | None = None) -> None:
        job = as_job(job)
        with job.named_in_errors():
            if not is_automatic(job):
                remedy = "Remove [windows] and automatic.enabled, and search for a tensor."
                raise job_error("windows", "only an automatic job has choices to change", remedy)
            self._unused = scan_method().check(job)
            self._event, self._memory = load_event(job, threads), Memory()
            if self._event.wants_posterior:
                remedy = "Remove the key, or run the job with gpuinv.scan."
                raise job_error("uncertainty.method", "the posterior needs the whole scan", remedy)
            self._made = choose(self._event)
        self.choices = self._made.choices
        self.solution = self.solve(self.choices)

    def job(self, choices: Choices) -> Job:
        """The explicit job of these choices. `gpuinv.scan` runs it to the same source."""
        return explicit_job(self._event, choices)

    @one_blas_thread
    def solve(self, choices: Choices, *, intervals: bool = True) -> Solution:
        """The best source under these choices. Nothing is written.

        Without `intervals` the kind of source is not weighed again: unless the choices name one,
        it stays that of `solution`.
        """
        began, event = time.perf_counter(), self._event
        self._memory.next_inversion()
        if not intervals:
            choices = replace(choices, source=choices.source or self.solution.source)
        with event.job.named_in_errors():
            prepared = windows_of(event, self._made, choices, self._memory)
            if not intervals:
                prepared = replace(
                    prepared, settings=prepared.settings.changed("uncertainty", enabled=False)
                )
            exact = misfits_by_depth(prepared, correlate_batch)
            reported = reported_source(prepared, _best_by_kind(prepared.settings.search, exact))
            points = sum(map(len, exact))
            summary = SearchSummary(
                points=points,
                evaluated=points,
                seconds=time.perf_counter() - began,
                backend="numpy",
            )
            return scan_solution(prepared, reported, summary, self._unused)
