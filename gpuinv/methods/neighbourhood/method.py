"""Depth, rise time and mechanism by the neighbourhood algorithm."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.diagnostics import CodedWarning, warning
from gpuinv.errors import job_error
from gpuinv.greens.base import Provider
from gpuinv.job.base import Range
from gpuinv.job.inputs import TimeFunction
from gpuinv.job.schema import Job, Settings
from gpuinv.methods.ensembles import graded, spread_about, unused_model_keys
from gpuinv.methods.neighbourhood import voronoi
from gpuinv.methods.neighbourhood.batch_misfit import BatchMisfit
from gpuinv.methods.neighbourhood.errors import na_uncertainty
from gpuinv.methods.run import (
    GRID_KEYS,
    NOISE_KEYS,
    JobLike,
    Method,
    Outcome,
    Progress,
    RunOptions,
    Task,
    require_source,
    run,
    unused_keys,
)
from gpuinv.misfit.centroids import misfits_at
from gpuinv.misfit.least_squares import free_directions
from gpuinv.misfit.source_fit import SourceFit, least_misfit
from gpuinv.results.assembly import make_solution, stored_windows
from gpuinv.results.layout import Content, Variable
from gpuinv.results.schema.details import AcceptableModels, Details, IsotropicTest
from gpuinv.results.schema.fit import SearchSummary
from gpuinv.results.solution import Solution
from gpuinv.results.warnings import edge_warnings
from gpuinv.source.grids import ANGLES
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import BASIS, ELEMENTS, to_coordinates
from gpuinv.source.time_functions import usual_duration_s
from gpuinv.uncertainty.covariance import estimate_errors
from gpuinv.uncertainty.ensemble_intervals import Spread
from gpuinv.uncertainty.evidence import MOST_TYPE_DATA
from gpuinv.uncertainty.intervals import source_intervals
from gpuinv.windows.assembly import Prepared
from gpuinv.windows.prepare import prepare
from gpuinv.windows.types import Centroid, Window

_NAMES = ("depth_km", "rise_s", *(f"{name}_deg" for name in ANGLES))
_DELTA, _STRIKE, _RAKE = (_NAMES.index(f"{name}_deg") for name in ("delta", "strike", "rake"))
_NODE_KM_HZ = 0.3  # sS then moves by a seventh of the shortest period from node to node
_UNUSED = (
    *("search.lune", "search.orientations", "search.grid", "output.volume", "output.best"),
    *("search.simplest", "search.subevents", "uncertainty.data_sigma", *NOISE_KEYS),
    "automatic.bands",
)
_SIGNIFICANT = 6.63  # χ² of one degree of freedom at 1 %


def _ends(axis: tuple[float, ...] | Range | None) -> tuple[float, float]:
    values = (axis.start, axis.to) if isinstance(axis, Range) else axis or (0,)
    return min(values), max(values)


def _has_w_phase(settings: Settings) -> bool:
    return any(spec.phase == "W" and spec.weight for spec in settings.windows.values())


def _check(settings: Settings) -> list[CodedWarning]:
    require_source(settings.search, "na", ("dc", "dc+iso", "deviatoric", "full"))
    if any(values.tolist() != [0] for values in settings.search.offsets.values()):
        raise job_error(
            "search", "na keeps the epicentre and time", "Remove north_km, east_km and times_s."
        )
    if settings.search.rise_s and settings.time_function.model_fields_set:
        raise job_error(
            "search.rise_s", "[time_function] fixes the source's duration", "Keep one of them."
        )
    if settings.search.rise_s and _has_w_phase(settings):
        problem = "the W phase has no shifts that could take up a longer source's delay"
        raise job_error("search.rise_s", problem, "Remove it, or state [time_function] instead.")
    if settings.misfit.model_fields_set or settings.search.mw:
        raise job_error(
            "misfit", "na has misfits of its own, and no limits of size", "Use [neighbourhood]."
        )
    warnings = unused_keys(settings, "na", *_UNUSED) + unused_model_keys(settings)
    spec = settings.uncertainty
    if spec.enabled and settings.search.make_grid().is_bounded:
        warnings += unused_keys(settings, "the ensemble", *GRID_KEYS)
    if "method" in spec.model_fields_set and spec.method != "ensemble":
        said = "na does not use uncertainty.method: its intervals are always the ensemble's"
        warnings.append(warning("key-not-used", said))
    return warnings


def _adjust(job: Job, magnitude: float) -> Job:
    """The windows are cut for an impulse, unless the job fixes the source-time function."""
    if job.time_function.model_fields_set or _has_w_phase(job):
        return job
    if not job.search.rise_s:
        # The trapezoid lasts five rise times.
        rise = usual_duration_s(magnitude) / 5
        job = job.changed("search", rise_s=(float(f"{0.2 * rise:.2g}"), float(f"{3 * rise:.2g}")))
    return job.model_copy(update={"time_function": TimeFunction(duration_s=0)})


def _depth_nodes(job: Job, provider: Provider) -> list[float]:
    low, high = _ends(job.search.depths_km)
    if existing := provider.depths_km():
        return sorted({low, high, *(depth for depth in existing if low < depth < high)})
    highest = max(spec.band_hz[1] for spec in job.windows.values() if spec.band_hz and spec.weight)
    count = min(int(np.ceil((high - low) * highest / _NODE_KM_HZ)) + 1, provider.affordable_depths)
    return np.linspace(low, high, count).round(4).tolist()


@dataclass(frozen=True, eq=False)
class _Ensemble:
    """Models [n, 7] with the columns of _NAMES, and their misfits, in the order drawn."""

    models: Floats
    misfits: Floats

    @property
    def best(self) -> Floats:
        return self.models[self.misfits.argmin()]

    @property
    def least(self) -> float:
        return float(self.misfits.min())


@dataclass(frozen=True, eq=False)
class _Searches:
    """The search within the job's limits, and the one `held` to no isotropic part, if it ran.

    `allowed` has every model of either that is within those limits. Its best is reported.
    """

    free: _Ensemble
    held: _Ensemble | None
    allowed: _Ensemble


def _sources(models: Floats) -> Floats:
    return to_coordinates(unit_tensor(*models[:, 2:].T))


def _explore(
    settings: Settings,
    misfit: BatchMisfit,
    limits: Floats,
    advance: Callable[[int], None],
    first: Floats | None = None,
) -> _Ensemble:
    spec, moves = settings.neighbourhood, limits[:, 0] < limits[:, 1]

    def models(points: Floats) -> Floats:
        whole = np.tile(limits[:, 0], (len(points), 1))
        whole[:, moves] += points * np.ptp(limits[moves], axis=1)
        return whole

    def scored(points: Floats) -> Floats:
        whole = models(points)
        advance(len(whole))
        return misfit(whole[:, 0], whole[:, 1], _sources(whole))

    if not moves.any():
        raise job_error("search", "nothing is left to search", "Widen a range.")
    counts = spec.n_s, spec.n_r, spec.iterations
    periodic = [
        k in (_STRIKE, _RAKE) and bool(np.isclose(np.ptp(limits[k]), 360))
        for k in np.flatnonzero(moves)
    ]
    start = None if first is None else (first - limits[:, 0])[moves] / np.ptp(limits[moves], axis=1)
    points, misfits = voronoi.search(
        scored, periodic, counts, settings.search.seed, spec.cutoff, start
    )
    return _Ensemble(models(points), misfits)


def _limits(settings: Settings, depths_km: Floats) -> Floats:
    """The least and greatest [7, 2] of each of _NAMES."""
    depths, rises = (depths_km[0], depths_km[-1]), _ends(settings.search.rise_s)
    limits = np.array([depths, rises, *settings.search.make_grid().ranges], float)
    # With every rake, no mechanism lies on an edge of the space.
    limits[_RAKE] = settings.search.rake_deg or (-180, 180)
    return limits


def _run_searches(
    settings: Settings, misfit: BatchMisfit, limits: Floats, progress: Progress
) -> _Searches:
    spec, (low, high) = settings.neighbourhood, limits[_DELTA]
    tests_isotropic = spec.test_isotropic and low < high
    total, done = spec.n_s * (spec.iterations + 1) * (2 if tests_isotropic else 1), 0

    def advance(models: int) -> None:
        nonlocal done
        done += models
        progress(done, total)

    free = _explore(settings, misfit, limits, advance)
    if not tests_isotropic:
        return _Searches(free, None, free)
    without = limits.copy()
    without[_DELTA] = 0
    # Were this search to stall above the other for no reason in the data, any isotropic part
    # would pass for significant. So it starts with the other's best, less that part.
    held = _explore(settings, misfit, without, advance, free.best)
    if not low <= 0 <= high:
        return _Searches(free, held, free)
    both = _Ensemble(np.vstack([free.models, held.models]), np.append(free.misfits, held.misfits))
    return _Searches(free, held, both)


def _content(settings: Settings, ensemble: _Ensemble) -> Content:
    index = np.arange(len(ensemble.misfits))
    columns = dict(zip(_NAMES, ensemble.models.T, strict=True))
    columns |= {"misfit": ensemble.misfits, "iteration": index // settings.neighbourhood.n_s}
    variables = {name: Variable(("model",), values) for name, values in columns.items()}
    variables["unit_tensor"] = Variable(("model", "element"), _sources(ensemble.models) @ BASIS)
    return {"model": index, "element": ELEMENTS}, variables


def _acceptable(ensemble: _Ensemble, cutoff: float) -> AcceptableModels:
    """How many models are under the cut-off, and the whole range that they span."""
    models = ensemble.models[ensemble.misfits <= cutoff]
    if not len(models):
        return AcceptableModels(cutoff=cutoff, models=0)
    tensors, best = _sources(models) @ BASIS, _sources(ensemble.best[None])[0] @ BASIS
    ranges = source_intervals(tensors, best, 1, depth_km=models[:, 0], rise_s=models[:, 1])
    del ranges["mw"]
    return AcceptableModels(cutoff=cutoff, models=len(models), ranges=ranges)


def _isotropic(
    best_fit: SourceFit, free: _Ensemble, held: _Ensemble, count: float
) -> IsotropicTest:
    """`misfit` is the solution's: a source that may have an isotropic part may also have none."""
    gram = best_fit.function.tables.gram
    resolved = bool(gram[5, 5] > 1e-10 * np.trace(gram))
    gain = min(count, MOST_TYPE_DATA) * float(
        np.log((held.least + 1e-3) / (best_fit.misfit + 1e-3))
    )
    return IsotropicTest(
        resolved=resolved,
        misfit=best_fit.misfit,
        misfit_without=held.least,
        significant=resolved and gain > _SIGNIFICANT,
        model_without=dict(zip(_NAMES, held.best.tolist(), strict=True)),
        misfit_free_search=free.least,
        best_in="constrained" if best_fit.misfit < free.least else "ensemble",
    )


def _at_model(
    prepared: Prepared, misfit: BatchMisfit, centroid: Centroid, rise_s: float
) -> Prepared:
    """With the windows, first motions and source-time function of one depth and rise time."""
    settings = prepared.settings
    if settings.search.rise_s:
        shape = TimeFunction(duration_s=4 * rise_s, rise_s=rise_s)
        settings = settings.model_copy(update={"time_function": shape})
    nearest = min(prepared.polarities, key=lambda other: abs(other.depth_km - centroid.depth_km))
    return replace(
        prepared,
        settings=settings,
        windows=prepared.windows | {centroid: misfit.windows_at(centroid.depth_km, rise_s)},
        polarities={centroid: prepared.polarities[nearest]},
    )


def _details(settings: Settings, searches: _Searches, best_fit: SourceFit, count: float) -> Details:
    details = Details(effective_data=count)
    if settings.search.rise_s:
        details = details.changed(rise_s=float(searches.allowed.best[1]))
    if searches.held:
        details = details.changed(
            isotropic=_isotropic(best_fit, searches.free, searches.held, count)
        )
    if settings.neighbourhood.cutoff:
        details = details.changed(
            acceptable=_acceptable(searches.allowed, settings.neighbourhood.cutoff)
        )
    return details


def _spread(prepared: Prepared, at_best: Prepared, best_fit: SourceFit) -> Spread:
    """A double couple with an isotropic part is no linear family: full tensors stand for it."""
    source = prepared.settings.search.source
    # The best depth lies between the nodes, where a library has no Green's functions.
    on_nodes = replace(at_best, windows=prepared.windows)
    return spread_about(on_nodes, best_fit, "full" if source == "dc+iso" else source)


def _with_shares(solution: Solution, windows: Sequence[Window], shares: Floats) -> Solution:
    """Each window's part of na's own misfit, in place of its part of L2's."""
    keys = ((w.station, w.set_name, w.component) for w in windows)
    parts = dict(zip(keys, shares.tolist(), strict=True))
    fits = [
        fit.changed(misfit=parts[fit.station, fit.set, fit.component]) for fit in solution.windows
    ]
    return replace(solution, windows=fits)


def _outcome(
    prepared: Prepared, misfit: BatchMisfit, searches: _Searches, scan: SearchSummary
) -> Outcome:
    settings, best = prepared.settings, searches.allowed.best[None]
    centroid, rise, m = Centroid(float(best[0, 0])), float(best[0, 1]), _sources(best)
    at_best = _at_model(prepared, misfit, centroid, rise)
    (function,) = misfits_at(at_best, centroid)
    windows, tables = at_best.windows[centroid], function.tables
    shares, norm_nm = misfit.shares(best[:, 0], best[:, 1], m)
    size = norm_nm[0] / tables.scale_nm or tables.best_fit(m)[1][0]
    best_fit = least_misfit([SourceFit(function, m[0] * size, searches.allowed.least)])
    free = free_directions(settings.search.source, best_fit.m)
    count = estimate_errors(windows, tables, best_fit.m, free).effective_data

    details = _details(settings, searches, best_fit, count)
    warnings = list(edge_warnings("rise_s", rise, np.linspace(*_ends(settings.search.rise_s), 3)))
    if details.acceptable and not details.acceptable.models:
        warnings.append(warning("none-acceptable", "no model is under neighbourhood.cutoff"))
    groups: dict[str, Content] = {
        "/": ({}, {}),
        "ensemble": _content(settings, searches.free),
        "windows": stored_windows(at_best, [best_fit]),
    }
    if searches.held:
        groups["constrained"] = _content(settings, searches.held)
    uncertainty = None
    if settings.uncertainty.enabled:
        spread = _spread(prepared, at_best, best_fit)
        limits = _limits(settings, np.array(prepared.depths_km))[:2]
        uncertainty, groups["posterior"] = na_uncertainty(settings, spread, misfit, limits, rise)
    solution = make_solution(
        "na",
        at_best,
        [best_fit],
        count,
        warnings,
        details=details,
        scan=scan,
        uncertainty=uncertainty,
    )
    return Outcome(_with_shares(graded(solution, settings, best_fit), windows, shares[0]), groups)


def _search(task: Task) -> Outcome:
    prepared, settings = task.prepared, task.prepared.settings
    if task.backend.name == "cuda":
        logging.getLogger("gpuinv").info("na runs on NumPy: the GPU is not used")
    depths = np.array([centroid.depth_km for centroid in prepared.windows])
    longest_rise_s, began = _ends(settings.search.rise_s)[1], time.perf_counter()
    misfit = BatchMisfit(
        depths, list(prepared.windows.values()), settings.neighbourhood, longest_rise_s
    )
    searches = _run_searches(settings, misfit, _limits(settings, depths), task.progress)
    points = sum(len(one.misfits) for one in (searches.free, searches.held) if one)
    seconds = time.perf_counter() - began
    scan = SearchSummary(points=points, evaluated=points, seconds=seconds, backend="numpy")
    return _outcome(prepared, misfit, searches, scan)


NA = Method("na", _check, _search, partial(prepare, depths=_depth_nodes, adjust=_adjust))


def na(
    job: JobLike,
    out: str | PathLike[str],
    *,
    backend: str = "auto",
    threads: int | None = None,
    devices: Sequence[int] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Solution:
    """Run the neighbourhood algorithm, and store the result as `scan` does. It runs on NumPy."""
    return run(NA, job, out, RunOptions(backend, threads, devices, overwrite, progress))
