"""What a scan says about the sources that almost fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.backends.base import Backend
from gpuinv.backends.likelihood import BINS_PER_DOUBLING, MOST, SIZE_BINS, Likelihood
from gpuinv.job.schema import Job
from gpuinv.methods.answer import best_found, searched_offsets
from gpuinv.methods.intervals import CURVE_ANGLES_DEG, interval, share_within, source_intervals
from gpuinv.methods.pilot import Pilot
from gpuinv.methods.positions import Found, Position
from gpuinv.methods.posterior import (
    Drawn,
    Sampler,
    calibrated,
    effective_data,
    known_errors,
    make_likelihood,
    size_errors,
)
from gpuinv.methods.resampling import resample_stations
from gpuinv.methods.sweep import Tally
from gpuinv.results.layout import Content, Variable
from gpuinv.results.sources import source_variable
from gpuinv.source.grids import Grid, cell_edges, whole_ranges
from gpuinv.source.lune import lune_point
from gpuinv.source.tensors import (
    BASIS,
    kagan_angle_deg,
    mw_of_size,
    size_of_mw,
    tensor_angle_deg,
)

_NESTED = ("dc", "deviatoric", "full")
_REJECTED_BELOW = 0.01
_FINE_NODES, _PRIOR_SAMPLES = 48, 4000


@dataclass(frozen=True, eq=False)
class Assessment:
    """The Solution's `uncertainty`, and the group `posterior` of the result."""

    summary: dict[str, Any]
    content: Content


def _shares(values: Floats, edges: Floats) -> Floats:
    cells = np.clip(np.searchsorted(edges, values, side="right") - 1, 0, len(edges) - 2)
    return np.eye(len(edges) - 1)[cells]


def _grid_marginals(
    tally: Tally, grid: Grid, depths: Floats, scatter: tuple[float, float]
) -> tuple[Floats, Floats]:
    """The mass [depth, offset, node] that the kernels summed, and its marginal in size."""
    widths = (
        np.diff(cell_edges(np.sort(depths)))[np.argsort(np.argsort(depths))]
        if len(depths) > 1
        else np.ones(1)
    )
    mass = (
        tally.node_units.reshape(len(depths), -1, grid.nodes) * grid.volumes * widths[:, None, None]
    )
    steps = np.arange(1 - SIZE_BINS, SIZE_BINS) * np.log(2) / BINS_PER_DOUBLING
    blur = np.exp(-0.5 * ((steps - scatter[0]) / max(scatter[1], 1e-3)) ** 2)
    return mass, np.convolve(blur, widths @ tally.size_units, "valid")


def _is_resolved(grid: Grid, drawn: Drawn, tensors: Floats, best: Floats) -> bool:
    """Whether the posterior is wide enough for sums over the grid to stand for it."""
    steps = [np.ptp(limits) / count for limits, count in zip(grid.ranges, grid.counts, strict=True)]
    turn = tensor_angle_deg if grid.source == "force" else kagan_angle_deg
    lune = all(drawn.angles[:, k].std() >= 0.6 * steps[k] for k in (0, 1))
    return bool(lune and np.median(turn(tensors, best)) >= max(steps[2:]))


def _fine_lune(grid: Grid, angles: Floats) -> tuple[dict[str, Floats], Floats]:
    """Axes around the samples, and their probabilities by kernels that reflect at limits."""
    axes, kernels = {}, []
    for name, values, (low, high) in zip(("gamma", "delta"), angles.T, grid.ranges, strict=False):
        width = max(values.std() * len(values) ** (-1 / 6), 1e-6)
        ends = np.clip([values.min() - 3 * width, values.max() + 3 * width], low, high)
        nodes = axes[f"fine_{name}_deg"] = np.linspace(
            ends[0], ends[1], _FINE_NODES if low < high else 1
        )
        images = np.array([values, 2 * low - values, 2 * high - values])
        kernels.append(np.exp(-0.5 * ((images[..., None] - nodes) / width) ** 2).sum(axis=0))
    density = kernels[0].T @ kernels[1]
    return axes, density / density.sum()


def _evidence(job: Job, sampler: Sampler, grid: Grid, best: Found) -> dict[str, Any] | None:
    if not job.uncertainty.evidence or grid.source not in _NESTED[1:] or grid.is_bounded:
        return None
    # Source type is often among the least resolved directions, where the mean power is too bold.
    errors, logs = known_errors(job, best), {}
    temper = 1 / max(errors.breadth, 1) if errors else 1
    for source in _NESTED[: _NESTED.index(grid.source) + 1]:
        nested = replace(grid, source=source, ranges=tuple(whole_ranges(source).values()))
        logs[source] = sampler.draw(
            nested, min(job.uncertainty.samples, 1000) // 2, temper
        ).log_evidence
    total = np.logaddexp.reduce(list(logs.values()))
    chances = {source: float(np.exp(log - total)) for source, log in logs.items()}
    return {
        "probability": chances,
        "log10_bayes_factor": {
            s: float((log - logs["dc"]) / np.log(10)) for s, log in logs.items()
        },
        "preferred": max(chances, key=chances.__getitem__),
        "double_couple_rejected": chances["dc"] < _REJECTED_BELOW,
    }


def _curves(grid: Grid, tensors: Floats, best: Floats) -> dict[str, Floats]:
    cube = np.random.default_rng(0).random((_PRIOR_SAMPLES, 5))
    prior = grid.sources_at(grid.uniform_angles(cube)) @ BASIS
    measures = {"tensor_angle": tensor_angle_deg} | (
        {} if grid.source == "force" else {"kagan": kagan_angle_deg}
    )
    return {
        f"{name}_{kind}": share_within(measure(some, best))
        for name, measure in measures.items()
        for kind, some in (("probability", tensors), ("volume", prior))
    }


def assess(
    job: Job,
    positions: Sequence[Sequence[Position]],
    backend: Backend,
    pilot: Pilot,
    swept: Likelihood,
    tally: Tally,
    by_depth: Sequence[Found],
) -> Assessment:
    """`swept` is the likelihood that the kernels summed, which came from the pilot."""
    grid, spec, force = job.search.make_grid(), job.uncertainty, job.search.source == "force"
    best = best_found(job, by_depth)
    depths = np.array([found.position.place.depth_km for found in by_depth])
    likelihood = make_likelihood(job, best, pilot.worst, len(depths))
    valid = swept.log(tally.node_misfit.min()) < np.log(MOST) and tally.node_units.any()
    valid = valid and np.isclose(likelihood.power, swept.power, rtol=0.1)
    likelihood = swept if valid else likelihood
    scatter = size_errors(job, best, likelihood)
    mass, by_size = _grid_marginals(tally, grid, depths, scatter)

    at_offsets = likelihood.log(tally.node_misfit.reshape(mass.shape).min(axis=(0, 2)))
    sampler = Sampler(
        positions, pilot.searched, backend, job, likelihood, np.exp(at_offsets - at_offsets.max())
    )
    drawn = sampler.draw(grid, spec.samples)
    sizes = drawn.size_nm * np.random.default_rng(job.search.seed + 1).lognormal(
        *scatter, spec.samples
    )
    sizes = np.clip(sizes, *size_of_mw(job.search.mw)) if job.search.mw else sizes
    tensors = sizes[:, None] * grid.sources_at(drawn.angles) @ BASIS

    refined = not (valid and _is_resolved(grid, drawn, tensors, best.tensor_nm))
    lune, by_depths = mass.sum(axis=(0, 1)).reshape(grid.lune_shape), mass.sum(axis=(1, 2))
    if refined:
        cells = [
            _shares(drawn.angles[:, k], grid.edges(name))
            for k, name in enumerate(("gamma", "delta"))
        ]
        lune, by_size = (
            cells[0].T @ cells[1],
            np.bincount(likelihood.bins(sizes), minlength=SIZE_BINS),
        )
        by_depths = _shares(drawn.depth_km, cell_edges(np.sort(depths))).sum(axis=0)[
            np.argsort(np.argsort(depths))
        ]

    tensors = calibrated(job, best, tensors)
    places = {"depth_km": drawn.depth_km}
    indices = np.unravel_index(drawn.offset, job.search.offset_shape)
    for (name, values), index in zip(searched_offsets(job).items(), indices, strict=True):
        if len(values) > 1:
            places[name] = values[index]
    intervals = source_intervals(tensors, best.tensor_nm, spec.level, force)
    intervals |= {name: interval(values, spec.level) for name, values in places.items()}
    curves = _curves(grid, tensors, best.tensor_nm)
    volumes, chances = (
        np.append(0, curves[f"tensor_angle_{k}"]) for k in ("volume", "probability")
    )
    stations, bootstrap = resample_stations(job, by_depth)
    summary = {
        "level": spec.level,
        "intervals": intervals,
        "confidence": float(np.trapezoid(chances, volumes)),
        "effective_data": effective_data(job, best),
        "power": likelihood.power,
        "refined": refined,
        "evidence": _evidence(job, sampler, grid, best),
    } | stations

    fine_axes, fine = _fine_lune(grid, drawn.angles if force else np.transpose(lune_point(tensors)))
    size_axis = "force_n" if force else "mw"
    bins = likelihood.bin_sizes_nm
    axes = {"depth_km": depths, "gamma_deg": grid.axis("gamma"), "delta_deg": grid.axis("delta")}
    axes |= fine_axes | {size_axis: bins if force else mw_of_size(bins)}
    axes |= {"angle_deg": CURVE_ANGLES_DEG, "sample": np.arange(spec.samples)}
    variables = {
        "lune_probability": Variable(("gamma_deg", "delta_deg"), lune / lune.sum()),
        "fine_probability": Variable(tuple(fine_axes), fine),
        "depth_probability": Variable(("depth_km",), by_depths / by_depths.sum()),
        f"{size_axis}_probability": Variable((size_axis,), by_size / (by_size.sum() or 1)),
    }
    variables |= {
        f"sample_{name}": Variable(("sample",), values) for name, values in places.items()
    }
    variables |= {name: Variable(("angle_deg",), values) for name, values in curves.items()}
    source_variable(axes, variables, "sample", ("sample",), tensors, force)
    if len(bootstrap):
        axes["replicate"] = np.arange(len(bootstrap))
        source_variable(axes, variables, "bootstrap", ("replicate",), bootstrap, force)
    return Assessment(summary, (axes, variables))
