"""A scan from job to stored result."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import prod
from os import PathLike

import numpy as np

from gpuinv.arrays import Ints
from gpuinv.backends.base import NumpyEngine, PruningEngine
from gpuinv.backends.verify import check_engine, check_pruning
from gpuinv.diagnostics import CodedWarning
from gpuinv.errors import job_error
from gpuinv.files import EXPLICIT_JOB
from gpuinv.job.base import axis_values
from gpuinv.job.schema import Job, Settings
from gpuinv.job.search import MOST_SCAN_NODES
from gpuinv.job.write import job_text, moved_to
from gpuinv.methods.automatic.method import AutomaticWindows, is_automatic, prepare_automatically
from gpuinv.methods.ensembles import unused_model_keys
from gpuinv.methods.run import (
    GRID_KEYS,
    MODEL_KEYS,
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
from gpuinv.methods.scan.depth import DepthScan
from gpuinv.methods.scan.ensemble import on_the_grid
from gpuinv.methods.scan.output import all_variables, streamed_variables
from gpuinv.methods.scan.posterior import assess, sample_posterior
from gpuinv.methods.scan.presearch import presearch, thinned
from gpuinv.methods.scan.pruning import pruning_limits
from gpuinv.methods.scan.reported import (
    best_by_kind,
    reported_source,
    scan_solution,
    wants_ensemble,
)
from gpuinv.methods.scan.rescoring import rescore
from gpuinv.methods.scan.sweep import ScanState, WorkerPool, sweep_grid, threads
from gpuinv.misfit.centroids import misfits_by_depth
from gpuinv.results import store
from gpuinv.results.assembly import onsets_group, stored_windows
from gpuinv.results.layout import lay_out
from gpuinv.results.schema.fit import SearchSummary
from gpuinv.results.solution import Solution
from gpuinv.uncertainty.posterior import make_likelihood
from gpuinv.windows.assembly import Prepared
from gpuinv.windows.prepare import prepare

log = logging.getLogger("gpuinv")
_CHECKED_ROWS, _CHECKED_POINTS = 16, 1000
_POSTERIOR_KEYS = [f"uncertainty.{key}" for key in ("likelihood", "temperature", "samples")]


def _check(settings: Settings) -> list[CodedWarning]:
    require_source(settings.search, "scan", ("full", "deviatoric", "dc", "force"))
    search = settings.search
    nodes = (
        len(axis_values(search.depths_km or (0,)))
        * prod(search.offset_shape)
        * search.make_grid().nodes
    )
    if nodes > MOST_SCAN_NODES:
        problem = (
            f"centroids × lune nodes is {nodes:,}, and at most {MOST_SCAN_NODES:,} are allowed"
        )
        raise job_error(
            "search", problem, "Search fewer, or find the centroid with `gpuinv linear`."
        )
    if settings.misfit.max_love_rayleigh_s is not None and search.lag_tolerance < 3e-4:
        problem = "every pair of Love and Rayleigh lags would be kept"
        raise job_error("search.lag_tolerance", problem, "Give 0.0003 or more.")
    never_used = "search.rise_s", "misfit.noise_weighting", "uncertainty.data_sigma"
    return unused_keys(settings, "scan", *never_used) + _check_uncertainty(settings)


def _check_uncertainty(settings: Settings) -> list[CodedWarning]:
    """The ensemble and the posterior each have keys of their own."""
    spec, search = settings.uncertainty, settings.search
    if not spec.enabled:
        return []
    is_open = isinstance(settings, Job) and is_automatic(settings)
    if spec.method == "ensemble" or (is_open and "method" not in spec.model_fields_set):
        limits = GRID_KEYS if search.make_grid().is_bounded else []
        unused = unused_keys(settings, "the ensemble", *_POSTERIOR_KEYS, *limits)
        return unused + unused_model_keys(settings)
    if search.simplest or settings.misfit.size == "amplitudes":
        problem = "search.simplest and misfit.size go with the ensemble"
        raise job_error("uncertainty.method", problem, 'Set it to "ensemble", or remove them.')
    return unused_keys(settings, "the posterior", *MODEL_KEYS)


def check_backend(depth_scan: DepthScan) -> None:
    """Hold the backend to the reference before it is trusted with the whole grid."""
    if not isinstance(depth_scan.engines[0], NumpyEngine):
        rows = np.unique(
            np.random.default_rng(0).integers(depth_scan.grid.rows, size=_CHECKED_ROWS)
        )
        reference = NumpyEngine(depth_scan.searched[0], depth_scan.grid, depth_scan.likelihood)
        check_engine(depth_scan.engines[0], reference, rows, _CHECKED_POINTS)


def _prune(settings: Settings, depth_scan: DepthScan) -> None:
    for k, (engine, misfit) in enumerate(zip(depth_scan.engines, depth_scan.searched, strict=True)):
        depth_scan.limits[k] = pruning_limits(
            settings, engine, misfit, depth_scan.grid, depth_scan.likelihood
        )


def _check_pruned(depth_scan: DepthScan, node_rows: Ints) -> None:
    """On rows that hold the best of some node, where pruning has most to lose."""
    by_offset = node_rows.reshape(len(depth_scan.engines), -1)
    for engine, limits, rows in zip(depth_scan.engines, depth_scan.limits, by_offset, strict=True):
        if limits is not None and isinstance(engine, PruningEngine):
            some = np.random.default_rng(0).choice(rows, _CHECKED_ROWS)
            near = np.clip(some[:, None] + [-1, 0, 1], 0, depth_scan.grid.rows - 1)
            check_pruning(engine, depth_scan.likelihood, np.unique(near), limits)


def _resume_or_start(
    task: Task, depth_scans: Sequence[DepthScan]
) -> tuple[store.Stream, ScanState]:
    settings, rows = task.prepared.settings, depth_scans[0].grid.rows
    skeleton = lay_out({"/": streamed_variables(task.prepared)}, {})
    if settings.output.volume or skeleton.size > 1e9:
        log.info("result.h5 will take about %s MB", f"{skeleton.size / 1e6:,.1f}")
    stream = store.Stream(task.folder, task.fingerprint, skeleton)
    if state := stream.saved_state():
        done, seconds = int(state.pop("done")), float(state.pop("seconds"))
        evaluated = int(state.pop("evaluated"))
        log.info("resuming at %.1f %%", 100 * done / (rows * len(depth_scans)))
        return stream, ScanState(**state, done=done, evaluated=evaluated, seconds=seconds)
    if (task.folder / store.CHECKPOINT).exists():
        log.warning("the unfinished scan here is damaged or of other input: starting anew")
    stream.start()
    return stream, ScanState.empty(
        len(depth_scans), rows, depth_scans[0].nodes, settings.output.best
    )


def _sweep(
    pool: WorkerPool, task: Task, depth_scans: Sequence[DepthScan]
) -> tuple[store.Stream, ScanState, SearchSummary]:
    """Covers the grid, or what a checkpoint has left of it."""
    settings, first = task.prepared.settings, depth_scans[0]
    check_backend(first)
    stream, state = _resume_or_start(task, depth_scans)
    began = time.perf_counter()
    for depth_scan in depth_scans:
        _prune(settings, depth_scan)
    state.seconds += time.perf_counter() - began

    points = len(depth_scans) * first.grid.rows * first.nodes
    task.progress(state.done * first.nodes, points)
    with pool(depth_scans, task.backend) as workers:
        volume = settings.output.volume
        sweep_grid(
            depth_scans, workers, state, stream, volume, lambda done: task.progress(done, points)
        )
    for depth_scan, node_rows in zip(depth_scans, state.node_row, strict=True):
        _check_pruned(depth_scan, node_rows)

    summary = SearchSummary(
        points=points, evaluated=state.evaluated, seconds=state.seconds, backend=workers.backend
    )
    if limits := [x.min() for scan in depth_scans for x in scan.limits if x is not None]:
        summary = summary.changed(exact_below=float(min(limits)))
    return stream, state, summary


def _search(pool: WorkerPool, task: Task) -> Outcome:
    prepared, backend, settings = task.prepared, task.backend, task.prepared.settings
    grid = settings.search.make_grid()
    exact = misfits_by_depth(prepared, backend.correlator)
    wants_posterior = settings.uncertainty.enabled and not wants_ensemble(prepared)
    preview = likelihood = None
    if wants_posterior or settings.misfit.norm != "l2":
        preview = presearch(exact, backend, grid, settings.search.lag_tolerance)
    if preview and wants_posterior:
        likelihood = make_likelihood(settings, preview.best, preview.worst, len(exact))
    searched = preview.searched if preview else thinned(exact, settings.search.lag_tolerance)
    depth_scans = [DepthScan(backend, at_depth, grid, likelihood) for at_depth in searched]
    stream, state, summary = _sweep(pool, task, depth_scans)

    bests = [rescore(exact[k], scan, state, k, settings) for k, scan in enumerate(depth_scans)]
    reported = reported_source(prepared, best_by_kind(settings.search, exact, depth_scans, bests))
    by_depth, uncertainty = reported.by_depth, reported.uncertainty
    groups = {
        "/": all_variables(prepared, bests, by_depth, state),
        "windows": stored_windows(prepared, by_depth, small=True),
    }
    if (onsets := onsets_group(prepared.picks))[1]:
        groups["onsets"] = onsets
    if reported.ensemble:
        uncertainty, groups["posterior"] = on_the_grid(settings, reported, state, stream)
    warnings = []
    if preview and likelihood:
        widest = [one.best for one in bests]
        posterior = sample_posterior(prepared, exact, backend, preview, likelihood, state, bests)
        uncertainty, groups["posterior"] = assess(settings, posterior, state, widest)
        warnings = posterior.warnings
    texts = {}
    if isinstance(prepared, AutomaticWindows):
        groups["survey"], texts[EXPLICIT_JOB] = prepared.survey, prepared.job_text(task.folder)
    solution = scan_solution(
        prepared, replace(reported, uncertainty=uncertainty), summary, warnings
    )
    job_file = texts.get(EXPLICIT_JOB)
    if not job_file and isinstance(settings, Job) and not settings.in_memory:
        job_file = job_text(moved_to(settings, task.folder), "The job, with its defaults.")
    return Outcome(solution, groups, stream, texts, job_file)


def prepare_for_scan(job: Job, threads: int | None) -> Prepared:
    return prepare_automatically(job, threads) if is_automatic(job) else prepare(job, threads)


def scan_method(pool: WorkerPool = threads) -> Method:
    """`pool` says who sweeps the grid."""
    return Method("scan", _check, partial(_search, pool), prepare_for_scan)


def scan(
    job: JobLike,
    out: str | PathLike[str],
    *,
    backend: str = "auto",
    threads: int | None = None,
    devices: Sequence[int] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Solution:
    """Search the job's grid, and write result.h5 and solution.json in the folder `out`.

    For a job with no windows, gpuinv chooses them, and writes its choices as explicit.toml.

    An unfinished scan of the same job and inputs is resumed, and a finished one returned. Any
    other result there is an InputError unless `overwrite` is set. `progress` is called with the
    points done and the points in all. Warnings also go to the logger "gpuinv".
    """
    return run(scan_method(), job, out, RunOptions(backend, threads, devices, overwrite, progress))
