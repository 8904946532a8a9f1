"""Least squares for the tensor, with a grid search for the centroid."""

import time
from collections.abc import Sequence
from os import PathLike

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.backends.centroids import fit_centroids
from gpuinv.backends.least_squares import coarse_couples, free_directions
from gpuinv.backends.tables import coefficients
from gpuinv.backends.verify import check_misfits
from gpuinv.job.schema import Job
from gpuinv.methods import ellipsoid
from gpuinv.methods.answer import best_found, make_solution, searched_offsets, stored_windows
from gpuinv.methods.intervals import interval
from gpuinv.methods.noise import estimate_errors
from gpuinv.methods.polish import alternate, best_of
from gpuinv.methods.positions import Found, positions_at
from gpuinv.methods.run import (
    GRID_KEYS,
    POSTERIOR_KEYS,
    JobLike,
    Method,
    Outcome,
    Progress,
    Task,
    require_source,
    run,
    unused_keys,
)
from gpuinv.methods.sampling import resampled
from gpuinv.results.layout import Content, Variable
from gpuinv.results.solution import Solution
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import ELEMENTS, to_coordinates
from gpuinv.windows.assembly import Prepared
from gpuinv.windows.places import places_at
from gpuinv.windows.types import Place
from gpuinv.windows.whitening import whitened

_STARTS = 4


def _check(job: Job) -> list[str]:
    require_source(job, "linear", ("full", "deviatoric", "dc", "fixed"))
    if (
        job.misfit.norm != "l2"
        or job.misfit.polarity_weight
        or job.misfit.max_love_rayleigh_s is not None
    ):
        remedy = "Remove norm, polarity_weight and max_love_rayleigh_s, or use `gpuinv scan`."
        raise job.error("misfit", "linear is plain least squares", remedy)
    if job.search.mw:
        raise job.error("search.mw", "linear has no limits on the size", "Remove them.")
    return unused_keys(
        job, "linear", f"search.rise_s output.volume output.best {GRID_KEYS} {POSTERIOR_KEYS}"
    )


def fixed_source(job: Job) -> Floats | None:
    return (
        to_coordinates(unit_tensor(0, 0, *job.search.mechanism)) if job.search.mechanism else None
    )


def _exact(prepared: Prepared, place: Place, time_s: float, tensor: Floats, swept: float) -> Found:
    """The grid's best at a depth on the host's tables, and from more starts than it had."""
    (position,) = positions_at(prepared, place, (time_s,))
    tables, source = position.misfit.tables, prepared.job.search.source
    m = to_coordinates(tensor)[None] / tables.scale_nm
    # The last solution may prefer other lags than it was solved with, and then fits better still.
    exact = tables.misfit(m)
    check_misfits(np.minimum(swept, exact), exact, position.misfit, "fits")
    if source == "fixed":
        return Found(position, m[0], float(tables.misfit(m)[0]))
    couples = coarse_couples()[2]
    starts = np.vstack([m, couples[np.argsort(tables.best_fit(couples)[0])[:_STARTS]]])
    return best_of(
        position,
        alternate(
            tables, source, starts / (np.linalg.norm(starts, axis=1, keepdims=True) + 1e-300)
        ),
    )


def _centroid_grid(
    task: Task, prepared: Prepared, depths: list[float], times: list[float]
) -> tuple[Floats, Floats]:
    """Misfits [depth, place, time] and their tensors."""
    job, fits = prepared.job, []
    each = len(places_at(job, 0)) * len(times)
    for k, depth in enumerate(depths):
        places = [prepared.windows[place] for place in places_at(job, depth)]
        shares = coefficients(
            places[0], np.array([w.data @ w.data for w in places[0]]), job.misfit.normalise
        )
        with task.backend.arrays() as xp:
            fits.append(
                fit_centroids(places, times, shares, job.search.source, fixed_source(job), xp)
            )
        task.progress((k + 1) * each, len(depths) * each)
    return np.array([fit[0] for fit in fits]), np.array([fit[1] for fit in fits])


def _variables(
    axes: dict[str, Floats], misfit: Floats, tensors: Floats, by_depth: Sequence[Found]
) -> Content:
    dims = tuple(axes)
    return {**axes, "element": ELEMENTS}, {
        "centroid_misfit": Variable(dims, misfit),
        "centroid_correlation": Variable(dims, np.sqrt(np.maximum(1 - misfit, 0))),
        "centroid_tensor_nm": Variable((*dims, "element"), tensors),
        "depth_misfit": Variable(dims[:1], [found.misfit for found in by_depth]),
        "depth_tensor_nm": Variable((dims[0], "element"), [found.tensor_nm for found in by_depth]),
    }


def _search(task: Task) -> Outcome:
    prepared = (
        whitened(task.prepared) if task.prepared.job.misfit.noise_weighting else task.prepared
    )
    job, depths = prepared.job, prepared.depths_km
    axes = {"depth_km": np.array(depths)} | searched_offsets(job)
    times = axes["time_s"].tolist()
    nearest = min(prepared.windows, key=lambda place: np.hypot(place.north_km, place.east_km))
    gram = positions_at(prepared, nearest, (0,))[0].misfit.tables.gram

    began = time.perf_counter()
    misfit, tensors = _centroid_grid(task, prepared, depths, times)
    seconds, by_depth = time.perf_counter() - began, []
    for k, depth in enumerate(depths):
        place, when = np.unravel_index(misfit[k].argmin(), misfit[k].shape)
        at = k, place, when
        by_depth.append(
            _exact(prepared, places_at(job, depth)[place], times[when], tensors[at], misfit[at])
        )
        misfit[at], tensors[at] = by_depth[-1].misfit, by_depth[-1].tensor_nm
    best = best_found(job, by_depth)
    ellipsoid.require_resolved(job, gram, best.m)

    own = best.position.misfit
    errors = estimate_errors(
        own.windows, own.tables, best.m, free_directions(job.search.source, best.m)
    )
    count = (
        errors.effective_data
        if job.uncertainty.effective_data is None
        else job.uncertainty.effective_data
    )
    covariance = errors.covariance * errors.effective_data / max(count, 1e-3)
    shape = tuple(map(len, axes.values()))
    groups = {"/": _variables(axes, misfit.reshape(shape), tensors.reshape(*shape, 6), by_depth)}
    groups["windows"] = stored_windows(prepared, by_depth)
    uncertainty = None
    if (spec := job.uncertainty).enabled:
        # Each sample takes a centroid by its likelihood, then scatters about that one's tensor.
        weights = (
            (max(best.misfit, 0) + 1e-9) / (np.maximum(misfit, best.misfit) + 1e-9).clip(1e-9)
        ) ** (count / 2)
        chosen = resampled(
            weights.ravel() * tensors.any(axis=-1).ravel(),
            spec.samples,
            np.random.default_rng(job.search.seed),
        )
        samples = ellipsoid.ellipsoid_samples(job, best, covariance, tensors.reshape(-1, 6)[chosen])
        uncertainty, groups["posterior"] = ellipsoid.summarised(samples, best.tensor_nm, spec.level)
        uncertainty["effective_data"] = count
        for (name, values), index in zip(
            axes.items(), np.unravel_index(chosen, shape), strict=True
        ):
            if len(values) > 1 or name == "depth_km":
                # A sample stands for its whole cell of the grid.
                half = np.diff(np.sort(values)).min() / 2 if len(values) > 1 else 0
                spread = values[index] + np.random.default_rng(0).uniform(-half, half, len(index))
                uncertainty["intervals"][name] = interval(
                    spread.clip(values.min(), values.max()), spec.level
                )
    details = ellipsoid.error_details(job, best, covariance) | {
        "noise_weighted": job.misfit.noise_weighting
    }
    backend = "cuda" if task.backend.name == "cuda" else "numpy"
    scan = {"points": misfit.size, "evaluated": misfit.size, "seconds": seconds, "backend": backend}
    fields = {"uncertainty": uncertainty, "details": details, "scan": scan}
    return Outcome(make_solution("linear", prepared, by_depth, count, **fields), groups)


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
    return run(LINEAR, job, out, backend, threads, devices, overwrite, progress)
