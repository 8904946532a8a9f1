"""What a scan says about the sources that almost fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.backends.base import Backend
from gpuinv.diagnostics import CodedWarning
from gpuinv.job.schema import Settings
from gpuinv.job.search import Search
from gpuinv.methods.fine_depths import fill_depths
from gpuinv.methods.scan.marginals import (
    Marginals,
    confidence_curves,
    marginal_content,
    sample_marginals,
)
from gpuinv.methods.scan.polish import polish
from gpuinv.methods.scan.presearch import Presearch
from gpuinv.methods.scan.rescoring import BestAtDepth
from gpuinv.methods.scan.sweep import ScanState
from gpuinv.misfit.centroids import misfits_at
from gpuinv.misfit.function import Misfit
from gpuinv.misfit.likelihood import BINS_PER_DOUBLING, MOST, SIZE_BINS, Likelihood
from gpuinv.misfit.source_fit import SourceFit, least_misfit
from gpuinv.record import given
from gpuinv.results.layout import Content, Variable, add_sources, merged
from gpuinv.results.schema.uncertainty import Intervals, SourceUncertainty
from gpuinv.source.grids import Grid, cell_edges
from gpuinv.source.kinds import TENSOR
from gpuinv.source.lune import lune_point
from gpuinv.source.planes import fault_planes
from gpuinv.source.tensors import (
    norm_of_mw,
)
from gpuinv.uncertainty.bootstrap import resample_stations
from gpuinv.uncertainty.evidence import evidence_of
from gpuinv.uncertainty.intervals import (
    bound_90_deg,
    interval_within,
    one_tailed,
    source_intervals,
)
from gpuinv.uncertainty.modes import find_modes
from gpuinv.uncertainty.posterior import (
    calibrated,
    effective_data,
    make_likelihood,
    size_errors,
)
from gpuinv.uncertainty.sampler import PosteriorSamples, Sampler
from gpuinv.windows.assembly import Prepared
from gpuinv.windows.centroids import centroids_at


@dataclass(frozen=True, eq=False)
class Posterior:
    """`sources` [n, element] are the `drawn` directions with sizes scattered by `size_error`.

    `sums_hold` says whether the kernels summed this very `likelihood` over the grid, at every
    depth that matters. `depths_km` are those at which the misfit is known.
    """

    likelihood: Likelihood
    sums_hold: bool
    size_error: tuple[float, float]
    sampler: Sampler
    drawn: PosteriorSamples
    sources: Floats
    depths_km: Floats
    warnings: list[CodedWarning]


@dataclass(eq=False)
class _FurtherDepths:
    """Collects the misfits, by depth and offset, of depths that the sweep did not cover."""

    backend: Backend
    bests: Sequence[BestAtDepth]
    exact: list[list[Misfit]] = field(default_factory=list)
    searched: list[list[Misfit]] = field(default_factory=list)

    def least_misfits(self, prepared: Prepared, depths_km: Sequence[float]) -> list[float]:
        return [self._add(prepared, depth) for depth in depths_km]

    def _add(self, prepared: Prepared, depth_km: float) -> float:
        """Gives the least misfit near the best source of the nearest searched depth."""
        search = prepared.settings.search
        grid, times = search.make_grid(), search.offsets["time_s"].tolist()
        exact = [
            misfit
            for centroid in centroids_at(search, depth_km)
            for misfit in misfits_at(
                prepared, centroid, times, self.backend.correlator, with_picks=True
            )
        ]
        near = min(self.bests, key=lambda one: abs(one.best.centroid.depth_km - depth_km))
        norm_nm = least_misfit([one.best for one in self.bests]).norm_nm
        searched = [misfit.for_search(search.lag_tolerance, norm_nm) for misfit in exact]
        self.exact.append(exact)
        self.searched.append(searched)
        angles = grid.angles(near.points.index[[near.points.misfit.argmin()]])
        k = int(np.argmin([one.best_fit(grid.kind.at_angles(angles))[0][0] for one in searched]))
        score = self.backend.load(searched[k], grid, None).score
        return polish(exact[k], score, grid, angles).misfit


def _grid_marginals(
    posterior: Posterior, state: ScanState, grid: Grid, depths: Floats
) -> Marginals:
    """From the sums of the kernels."""
    widths = np.ones(1)
    if len(depths) > 1:
        widths = np.diff(cell_edges(np.sort(depths)))[np.argsort(np.argsort(depths))]
    units = state.node_units.reshape(len(depths), -1, grid.nodes)
    mass = units * grid.volumes * widths[:, None, None]
    mean, deviation = posterior.size_error
    steps = np.arange(1 - SIZE_BINS, SIZE_BINS) * np.log(2) / BINS_PER_DOUBLING
    blur = np.exp(-0.5 * ((steps - mean) / max(deviation, 1e-3)) ** 2)
    by_size = np.convolve(blur, widths @ state.size_units, "valid")
    return Marginals(mass.sum(axis=(0, 1)).reshape(grid.lune_shape), mass.sum(axis=(1, 2)), by_size)


def _is_resolved(grid: Grid, posterior: Posterior, best: Floats) -> bool:
    """Whether the posterior is wide enough for sums over the grid to stand for it."""
    steps = [np.ptp(limits) / count for limits, count in zip(grid.ranges, grid.counts, strict=True)]
    turns = next(iter(grid.kind.angles_from_deg(posterior.sources, best).values()))
    lune = all(posterior.drawn.angles[:, k].std() >= 0.6 * steps[k] for k in (0, 1))
    return bool(lune and np.median(turns) >= max(steps[2:]))


def _peak(grid: Grid, bests: Sequence[BestAtDepth]) -> Floats:
    """The angles and depth [6] of the best source, or else of the grid point that led to it."""
    leading = min(bests, key=lambda one: one.best.misfit)
    angles = grid.angles(leading.points.index[[leading.points.misfit.argmin()]])
    if grid.kind is TENSOR and leading.best.m.any():
        low, high = np.transpose(grid.ranges)
        for plane in fault_planes(leading.best.source):
            own = np.append(lune_point(leading.best.source), plane)
            if np.allclose(own, own.clip(low, high), atol=1e-3):
                angles = own
    return np.append(angles, leading.best.centroid.depth_km)


def sample_posterior(
    prepared: Prepared,
    exact: Sequence[Sequence[Misfit]],
    backend: Backend,
    preview: Presearch,
    swept: Likelihood,
    state: ScanState,
    bests: Sequence[BestAtDepth],
) -> Posterior:
    """`swept` is the likelihood that the kernels summed, which came from the presearch."""
    settings, by_depth = prepared.settings, [one.best for one in bests]
    search, count, best = settings.search, settings.uncertainty.samples, least_misfit(by_depth)
    grid, likelihood = (
        search.make_grid(),
        make_likelihood(settings, best, preview.worst, len(exact)),
    )
    sums_hold = bool(
        swept.log(state.node_misfit.min()) < np.log(MOST)
        and state.node_units.any()
        and np.isclose(likelihood.power, swept.power, rtol=0.1)
    )
    likelihood = swept if sums_hold else likelihood
    by_offset = likelihood.log(
        state.node_misfit.reshape(len(exact), -1, grid.nodes).min(axis=(0, 2))
    )
    more = _FurtherDepths(backend, bests)
    profile = [fit.misfit for fit in by_depth]
    warnings = fill_depths(prepared, profile, likelihood.log, more.least_misfits)
    exact, searched = [*exact, *more.exact], [*preview.searched, *more.searched]
    weights = np.exp(by_offset - by_offset.max())
    sampler = Sampler(exact, searched, backend, search, likelihood, weights, _peak(grid, bests))
    drawn, size_error = sampler.draw(grid, count), size_errors(settings, best, likelihood)
    norms = drawn.norm_nm * np.random.default_rng(search.seed + 1).lognormal(*size_error, count)
    if search.mw:
        norms = np.clip(norms, *norm_of_mw(search.mw))
    sources = norms[:, None] * drawn.m @ grid.kind.basis
    depths = np.array([at_depth[0].centroid.depth_km for at_depth in exact])
    sums_hold = sums_hold and np.ptp(depths) == np.ptp(prepared.depths_km)
    return Posterior(
        likelihood, bool(sums_hold), size_error, sampler, drawn, sources, depths, warnings
    )


def _sampled_centroids(search: Search, drawn: PosteriorSamples) -> dict[str, Floats]:
    """The samples' depths, and their offsets where those are searched."""
    indices = np.unravel_index(drawn.offset, search.offset_shape)
    pairs = zip(search.offsets.items(), indices, strict=True)
    offsets = {name: values[index] for (name, values), index in pairs if len(values) > 1}
    return {"depth_km": drawn.depth_km} | offsets


def _intervals(
    settings: Settings, posterior: Posterior, sources: Floats, best: SourceFit
) -> Intervals:
    search, grid, level = settings.search, settings.search.make_grid(), settings.uncertainty.level
    centroids = _sampled_centroids(search, posterior.drawn)
    intervals = source_intervals(sources, best.source, level, grid.kind, **centroids)
    depth_km = interval_within(
        posterior.drawn.depth_km, level, best.centroid.depth_km, posterior.depths_km
    )
    if grid.kind is not TENSOR:
        return intervals.changed(depth_km=depth_km)
    limits = {"gamma_deg": np.array(grid.ranges[0]), "delta_deg": np.array(grid.ranges[1])}
    return intervals.changed(depth_km=depth_km, **one_tailed(sources, best.source, level, limits))


def assess(
    settings: Settings, posterior: Posterior, state: ScanState, by_depth: Sequence[SourceFit]
) -> tuple[SourceUncertainty, Content]:
    """The Solution's `uncertainty`, and the group `posterior` of the result."""
    grid, spec, best = settings.search.make_grid(), settings.uncertainty, least_misfit(by_depth)
    depths = np.array([fit.centroid.depth_km for fit in by_depth])
    middle_nm, sampled_km = posterior.likelihood.norm_nm, posterior.drawn.depth_km
    if refined := not (posterior.sums_hold and _is_resolved(grid, posterior, best.source)):
        marginals = sample_marginals(grid, depths, middle_nm, posterior.sources, sampled_km)
    else:
        marginals = _grid_marginals(posterior, state, grid, depths)
    sources = calibrated(settings, best, posterior.sources)
    centroids = _sampled_centroids(settings.search, posterior.drawn)
    confidence, curves = confidence_curves(grid, sources, best.source)
    uncertainty = SourceUncertainty(
        level=spec.level,
        intervals=_intervals(settings, posterior, sources, best),
        bound_90_deg=bound_90_deg(sources, best.source, grid.kind),
        confidence=confidence,
        effective_data=effective_data(settings, best),
        power=posterior.likelihood.power,
        refined=refined,
        evidence=evidence_of(settings, posterior.sampler, grid, best),
    )
    if grid.kind is TENSOR:
        modes = find_modes(sources, sampled_km, best.source, best.centroid.depth_km)
        uncertainty = uncertainty.changed(**given(modes=modes))

    bins_nm = posterior.likelihood.bin_norms_nm
    content = merged(marginal_content(grid, depths, marginals, bins_nm, sources), curves)
    axes, variables = content
    axes["sample"] = np.arange(spec.samples)
    variables |= {f"sample_{name}": Variable(("sample",), x) for name, x in centroids.items()}
    add_sources(content, "sample", ("sample",), sources, grid.kind)
    if resampled := resample_stations(spec, settings.search, by_depth):
        uncertainty = resampled.added_to(uncertainty)
        if spec.bootstrap:
            axes["replicate"] = np.arange(spec.bootstrap)
            add_sources(content, "bootstrap", ("replicate",), resampled.sources, grid.kind)
    return uncertainty, content
