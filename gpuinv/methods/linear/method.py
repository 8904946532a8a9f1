"""Least squares for the tensor, with a grid search for the centroid."""

import time
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.backends.verify import check_misfits
from gpuinv.diagnostics import CodedWarning
from gpuinv.errors import job_error
from gpuinv.job.schema import Settings
from gpuinv.job.search import Search
from gpuinv.methods.ensembles import assessed, graded, spread_about, unused_model_keys
from gpuinv.methods.fine_depths import fill_depths
from gpuinv.methods.linear.centroid_grid import fit_centroids
from gpuinv.methods.linear.errors import LinearErrors, linear_errors, sampled
from gpuinv.methods.run import (
    ENSEMBLE_KEYS,
    GRID_KEYS,
    SCAN_KEYS,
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
from gpuinv.methods.subevents.result import with_asked_subevents
from gpuinv.misfit.centroids import misfits_at
from gpuinv.misfit.least_squares import alternate, coarse_couples
from gpuinv.misfit.source_fit import SourceFit, best_of, least_misfit
from gpuinv.misfit.tables import coefficients
from gpuinv.results.assembly import make_solution, stored_windows
from gpuinv.results.layout import Content, Variable
from gpuinv.results.schema.details import DataSigma, Details
from gpuinv.results.schema.fit import SearchSummary
from gpuinv.results.schema.uncertainty import SourceUncertainty
from gpuinv.results.solution import Solution
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import ELEMENTS, to_coordinates
from gpuinv.uncertainty import ellipsoid
from gpuinv.windows.assembly import Prepared
from gpuinv.windows.centroids import centroids_at
from gpuinv.windows.types import Centroid
from gpuinv.windows.whitening import whitened

_STARTS = 4


def _check_data_sigma(settings: Settings) -> list[CodedWarning]:
    if settings.uncertainty.data_sigma is None:
        return []
    if settings.misfit.noise_weighting:
        problem = "misfit.noise_weighting measures the noise that this prescribes"
        raise job_error("uncertainty.data_sigma", problem, "Keep one of them.")
    if settings.windows and ellipsoid.data_unit(settings.windows) is None:
        problem = "the window sets fit different motions, so that it has no one unit"
        raise job_error("uncertainty.data_sigma", problem, "Give them the same motion.")
    return unused_keys(settings, "linear with uncertainty.data_sigma", "uncertainty.effective_data")


def _no_ensemble_with(settings: Settings) -> str | None:
    """What the job has that an ensemble cannot reproduce."""
    if settings.search.source == "fixed":
        return "a fixed source"
    if settings.misfit.noise_weighting:
        return "misfit.noise_weighting"
    return "uncertainty.data_sigma" if settings.uncertainty.data_sigma else None


def _wants_ensemble(settings: Settings) -> bool:
    return settings.uncertainty.method == "ensemble" and not _no_ensemble_with(settings)


def _check_ensemble(settings: Settings) -> list[CodedWarning]:
    if _wants_ensemble(settings):
        unused = unused_keys(settings, "linear's ensemble", "uncertainty.samples")
        return unused + unused_model_keys(settings)
    obstacle = _no_ensemble_with(settings)
    name = f"linear with {obstacle}" if obstacle else "linear"
    return unused_keys(
        settings, name, *ENSEMBLE_KEYS, "uncertainty.bootstrap", "uncertainty.evidence"
    )


def _check(settings: Settings) -> list[CodedWarning]:
    require_source(settings.search, "linear", ("full", "deviatoric", "dc", "fixed"))
    if (
        settings.misfit.norm != "l2"
        or settings.misfit.polarity_weight
        or settings.misfit.max_love_rayleigh_s is not None
    ):
        remedy = "Remove norm, polarity_weight and max_love_rayleigh_s, or use `gpuinv scan`."
        raise job_error("misfit", "linear is plain least squares", remedy)
    if settings.misfit.damping:
        raise job_error(
            "misfit.damping", "linear is not damped", "Remove it, or use `gpuinv scan`."
        )
    if settings.search.mw:
        raise job_error("search.mw", "linear has no limits on the size", "Remove them.")
    return (
        _check_data_sigma(settings)
        + _check_ensemble(settings)
        + unused_keys(
            settings,
            "linear",
            "automatic.bands",
            "search.rise_s",
            "output.volume",
            "output.best",
            *GRID_KEYS,
            *SCAN_KEYS,
            "uncertainty.likelihood",
            "uncertainty.temperature",
        )
    )


def fixed_source(search: Search) -> Floats | None:
    return to_coordinates(unit_tensor(0, 0, *search.mechanism)) if search.mechanism else None


def _exact(
    prepared: Prepared, epicentre: Centroid, time_s: float, tensor: Floats, swept: float
) -> SourceFit:
    """The grid's best at a depth on the host's tables, and from more starts than it had."""
    (misfit,) = misfits_at(prepared, epicentre, (time_s,))
    tables, source = misfit.tables, prepared.settings.search.source
    m = to_coordinates(tensor)[None] / tables.scale_nm
    # The last solution may prefer other lags than it was solved with, and then fits better still.
    exact = tables.misfit(m)
    check_misfits(np.minimum(swept, exact), exact, misfit, "fits")
    if source == "fixed":
        return SourceFit(misfit, m[0], float(tables.misfit(m)[0]))
    couples = coarse_couples()[2]
    starts = np.vstack([m, couples[np.argsort(tables.best_fit(couples)[0])[:_STARTS]]])
    starts /= np.linalg.norm(starts, axis=1, keepdims=True) + 1e-300
    return best_of(misfit, alternate(tables, source, starts))


def _centroid_grid(
    task: Task, prepared: Prepared, depths: Sequence[float], times: list[float]
) -> tuple[Floats, Floats]:
    """Misfits [depth, epicentre, time] and their tensors."""
    settings, fits = prepared.settings, []
    each = len(centroids_at(settings.search, 0)) * len(times)
    for k, depth in enumerate(depths):
        by_epicentre = [
            prepared.windows[epicentre] for epicentre in centroids_at(settings.search, depth)
        ]
        shares = coefficients(
            by_epicentre[0],
            np.array([w.data @ w.data for w in by_epicentre[0]]),
            settings.misfit.normalise,
        )
        with task.backend.arrays() as xp:
            fits.append(
                fit_centroids(
                    by_epicentre,
                    times,
                    shares,
                    settings.search.source,
                    fixed_source(settings.search),
                    xp,
                )
            )
        task.progress((k + 1) * each, len(depths) * each)
    return np.array([fit[0] for fit in fits]), np.array([fit[1] for fit in fits])


def _best_by_depth(
    prepared: Prepared, depths: Sequence[float], times: list[float], misfit: Floats, tensors: Floats
) -> list[SourceFit]:
    """Each depth's best centroid, solved again exactly. It is also put back into the arrays."""
    fits = []
    for k, depth in enumerate(depths):
        i, j = np.unravel_index(misfit[k].argmin(), misfit[k].shape)
        epicentre = centroids_at(prepared.settings.search, depth)[i]
        fit = _exact(prepared, epicentre, times[j], tensors[k, i, j], misfit[k, i, j])
        misfit[k, i, j], tensors[k, i, j] = fit.misfit, fit.source
        fits.append(fit)
    return fits


def _variables(
    axes: dict[str, Floats], misfit: Floats, tensors: Floats, by_depth: Sequence[SourceFit]
) -> Content:
    dims = tuple(axes)
    return {**axes, "element": ELEMENTS}, {
        "centroid_misfit": Variable(dims, misfit),
        # At a least-squares solution VR = corr²: ISOLA's "Method and Formulas", equation 13.
        "centroid_correlation": Variable(dims, np.sqrt(np.maximum(1 - misfit, 0))),
        "centroid_tensor_nm": Variable((*dims, "element"), tensors),
        "depth_misfit": Variable(dims[:1], [fit.misfit for fit in by_depth]),
        "depth_tensor_nm": Variable((dims[0], "element"), [fit.source for fit in by_depth]),
    }


def _details(settings: Settings, best: SourceFit, covariance: Floats) -> Details:
    details = ellipsoid.error_details(settings, best, covariance)
    details = details.changed(noise_weighted=settings.misfit.noise_weighting)
    if sigma := settings.uncertainty.data_sigma:
        unit = ellipsoid.data_unit(settings.windows)
        details = details.changed(data_sigma=DataSigma(value=sigma, unit=unit))
    return details


def _weighted(prepared: Prepared) -> Prepared:
    return whitened(prepared) if prepared.settings.misfit.noise_weighting else prepared


def _posterior(
    task: Task, best: SourceFit, errors: LinearErrors, misfit: Floats, tensors: Floats
) -> tuple[SourceUncertainty, Content, list[CodedWarning]]:
    """From the searched centroids, and those at the further depths that it needs."""
    settings, quiet = task.prepared.settings, replace(task, progress=lambda done, points: None)
    offsets, shape = settings.search.offsets, (-1, *settings.search.offset_shape)
    depths, misfits, sources = task.prepared.depths_km, [misfit], [tensors]

    def least_misfits(prepared: Prepared, new: Sequence[float]) -> list[float]:
        prepared, times = _weighted(prepared), offsets["time_s"].tolist()
        grid = _centroid_grid(quiet, prepared, new, times)
        fits = _best_by_depth(prepared, new, times, *grid)
        depths.extend(new)
        misfits.append(grid[0].reshape(shape))
        sources.append(grid[1].reshape(*shape, 6))
        return [fit.misfit for fit in fits]

    profile = misfit.min(axis=(1, 2, 3)).tolist()
    warnings = fill_depths(task.prepared, profile, errors.log_likelihood, least_misfits)
    axes = {"depth_km": np.array(depths)} | offsets
    whole = np.concatenate(misfits), np.concatenate(sources)
    return *sampled(settings, best, errors, axes, *whole), warnings


def _search(task: Task) -> Outcome:
    prepared = _weighted(task.prepared)
    settings, depths = prepared.settings, prepared.depths_km
    axes = {"depth_km": np.array(depths)} | settings.search.offsets
    times = axes["time_s"].tolist()
    nearest = min(prepared.windows, key=lambda centroid: centroid.offset_km)
    gram = misfits_at(prepared, nearest)[0].tables.gram

    began = time.perf_counter()
    misfit, tensors = _centroid_grid(task, prepared, depths, times)
    seconds = time.perf_counter() - began
    by_depth = _best_by_depth(prepared, depths, times, misfit, tensors)
    best = least_misfit(by_depth)
    ellipsoid.require_resolved(settings.search.source, gram, best.m)

    shape = tuple(map(len, axes.values()))
    misfit, tensors = misfit.reshape(shape), tensors.reshape(*shape, 6)
    groups = {"/": _variables(axes, misfit, tensors, by_depth)}
    groups["windows"] = stored_windows(prepared, by_depth)
    errors, uncertainty = linear_errors(settings, best), None
    warnings: list[CodedWarning] = []
    if settings.uncertainty.enabled and _wants_ensemble(settings):
        spread = spread_about(prepared, best, settings.search.source)
        uncertainty, groups["posterior"] = assessed(spread, settings)
    elif settings.uncertainty.enabled:
        uncertainty, groups["posterior"], warnings = _posterior(task, best, errors, misfit, tensors)
    details = _details(settings, best, errors.covariance)
    backend = "cuda" if task.backend.name == "cuda" else "numpy"
    scan = SearchSummary(
        points=misfit.size, evaluated=misfit.size, seconds=seconds, backend=backend
    )
    solution = make_solution(
        "linear",
        prepared,
        by_depth,
        errors.effective_data,
        warnings,
        uncertainty=uncertainty,
        details=details,
        scan=scan,
    )
    return Outcome(with_asked_subevents(graded(solution, settings, best), task.prepared), groups)


LINEAR = Method("linear", _check, _search)


def linear(
    job: JobLike,
    out: str | PathLike[str],
    *,
    backend: str = "auto",
    threads: int | None = None,
    devices: Sequence[int] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Solution:
    """Solve for the tensor at each of the job's centroids, and store the result as `scan` does."""
    return run(LINEAR, job, out, RunOptions(backend, threads, devices, overwrite, progress))
