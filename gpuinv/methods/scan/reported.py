"""From a finished sweep to the source that is reported: its kind, its size, and its ensemble."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gpuinv.diagnostics import CodedWarning
from gpuinv.job.schema import Settings
from gpuinv.job.search import Search
from gpuinv.methods.automatic.method import AutomaticWindows
from gpuinv.methods.ensembles import graded
from gpuinv.methods.scan.depth import DepthScan
from gpuinv.methods.scan.polish import polish
from gpuinv.methods.scan.rescoring import BestAtDepth
from gpuinv.methods.subevents.result import with_asked_subevents, with_subevents
from gpuinv.misfit.function import Misfit
from gpuinv.misfit.groups import amplitude_factor
from gpuinv.misfit.noise import group_terms, noise_and_coda
from gpuinv.misfit.source_fit import SourceFit, best_of, least_misfit
from gpuinv.picks.joint import joined
from gpuinv.picks.placed import PlacedPicks
from gpuinv.picks.witness import pick_warnings
from gpuinv.record import Json, given
from gpuinv.results.assembly import make_solution
from gpuinv.results.fits import pick_fits
from gpuinv.results.layout import Content
from gpuinv.results.schema.fit import SearchSummary
from gpuinv.results.schema.source import Alternative
from gpuinv.results.schema.uncertainty import SourceUncertainty
from gpuinv.results.solution import Solution, describe
from gpuinv.source.grids import whole_ranges
from gpuinv.uncertainty.ensemble import Ensemble
from gpuinv.uncertainty.ensemble_intervals import (
    Drawn,
    SourceSamples,
    Spread,
    assess_ensemble,
    draw_samples,
    type_evidence,
)
from gpuinv.uncertainty.ensemble_tables import depth_scale_of, make_ensemble
from gpuinv.uncertainty.intervals import bound_90_deg
from gpuinv.uncertainty.models import other_models
from gpuinv.uncertainty.posterior import effective_data
from gpuinv.uncertainty.source_type import NESTED, REJECTED_BELOW, simplest_supported
from gpuinv.windows.assembly import Prepared

_STARTS, _NEAREST_DEG = 3, 5  # so many nodes, within about a grid step of being of a simpler kind
# Of a double couple's misfit: below it the source is likely none, and the ensemble's depths are
# laid about the widest kind's best.
_MUCH_BETTER = 0.75
# Waveforms with a larger misfit cannot tell the kinds of source apart, and the wider kinds' samples
# would fit any picks. Those kinds then have the odds that they have in catalogs, and not even ones.
_BLIND_TO_KIND, _RARE = 0.5, 0.1
# Picks may hold a source where some windows are nodal, and those ask for any size. At twice the
# size of least squares it would fit no better than no source.
_MOST_LOUDER = 1.75


@dataclass(frozen=True, eq=False)
class Reported:
    """`by_depth` are the best sources of the kind `source`. Misfits are at their best size."""

    source: str
    by_depth: list[SourceFit]
    alternatives: list[Alternative] = field(default_factory=list)
    uncertainty: SourceUncertainty | None = None
    posterior: Content | None = None
    ensemble: Ensemble | None = None
    warnings: list[CodedWarning] = field(default_factory=list)


def _best_of_kind(
    source: str, exact: Sequence[Misfit], scan: DepthScan, best: BestAtDepth, polished: bool
) -> SourceFit:
    """From the best nodes that are nearest to being of that kind."""
    grid = replace(scan.grid, source=source, ranges=tuple(whole_ranges(source).values()))
    angles = scan.grid.angles(best.nodes.index)
    held = [1] if source == "deviatoric" else [0, 1]
    off = np.abs(angles[:, held]).sum(axis=1)
    nearest = np.flatnonzero(off <= off.min() + _NEAREST_DEG)
    nodes = nearest[np.argsort(best.nodes.misfit[nearest], kind="stable")[:_STARTS]]
    angles[:, held] = 0
    offsets = best.nodes.offset[nodes]
    fits = [
        polish(exact[k], scan.engines[k].score, grid, angles[nodes[offsets == k]])
        if polished
        else best_of(exact[k], grid.kind.at_angles(angles[nodes[offsets == k]]))
        for k in np.unique(offsets)
    ]
    return min(fits, key=lambda fit: fit.misfit)


def at_amplitudes(settings: Settings, by_depth: list[SourceFit]) -> list[SourceFit]:
    """With the sizes that `misfit.size` asks for, within the limits of Mw."""
    if settings.misfit.size != "amplitudes":
        return by_depth
    return [
        replace(fit, m=fit.m * amplitude_scale(fit))
        if fit.m.any() and fit.function.tables.groups
        else fit
        for fit in by_depth
    ]


def amplitude_scale(fit: SourceFit) -> float:
    tables, m = fit.function.tables, fit.m
    data, cross, energy, noise = group_terms(fit.function, m)
    firsts = [fit.function.windows[group.members[0]] for group in tables.groups]
    foreign = noise_and_coda(firsts, noise, data, cross, energy)
    size = np.linalg.norm(m)
    factor = amplitude_factor(data, cross, energy, data, foreign)
    if fit.function.picks:
        factor = np.minimum(factor, _MOST_LOUDER)
    return float(np.clip(factor * size, *tables.limits) / size)


def _alternative(source: str, fit: SourceFit) -> Alternative:
    described: Json = dict(describe(fit.source))
    shared = {
        key: described[key] for key in ("mw", "tensor_nm", "planes", "gamma_deg", "delta_deg")
    }
    return Alternative(
        source=source, depth_km=float(fit.centroid.depth_km), misfit=fit.misfit, **shared
    )


def _spread(prepared: Prepared, ensemble: Ensemble, fit: SourceFit, source: str) -> Spread:
    scale = depth_scale_of(prepared.forward_at(fit.centroid.depth_km))
    return Spread(ensemble.rescaled(fit.function.tables.scale_nm), fit, source, scale)


def _weighed(placed: PlacedPicks, fit: SourceFit, drawn: Drawn) -> tuple[Drawn, list[CodedWarning]]:
    """By the picks, whose rays go through the ensemble's own models."""
    models = other_models(placed.job, np.random.default_rng(placed.job.search.seed))
    joint = joined(placed, models, fit.centroid, *drawn.samples)
    plain = SourceSamples(joint.sources, drawn.plain.depth_km[joint.turned_from])
    return Drawn(SourceSamples(joint.sources, joint.depth_km), plain), joint.warnings


def kinds_of(search: Search) -> Sequence[str]:
    """Those whose best source is wanted, the widest last."""
    return NESTED[: NESTED.index(search.source) + 1] if search.simplest else (search.source,)


def best_by_kind(
    search: Search,
    exact: Sequence[Sequence[Misfit]],
    scans: Sequence[DepthScan],
    bests: Sequence[BestAtDepth],
) -> dict[str, list[SourceFit]]:
    """Each depth's best source, from a finished sweep."""
    *simpler, widest = kinds_of(search)
    depths = list(zip(exact, scans, bests, strict=True))
    kinds = {s: [_best_of_kind(s, *own, search.polish) for own in depths] for s in simpler}
    return kinds | {widest: [best.best for best in bests]}


def reported_source(prepared: Prepared, kinds: Mapping[str, list[SourceFit]]) -> Reported:
    """From each depth's best source of each of the `kinds_of` the search."""
    settings = prepared.settings
    spec, widest = settings.uncertainty, settings.search.source
    kinds = {source: at_amplitudes(settings, fits) for source, fits in kinds.items()}
    if not (wants_ensemble(prepared) or (settings.search.simplest and has_waveforms(prepared))):
        return Reported(widest, kinds[widest])

    # A kind that anticorrelates with the data at every depth has no best source.
    best = {
        s: least_misfit(fits)
        for s, fits in kinds.items()
        if s == widest or any(f.m.any() for f in fits)
    }
    likely = (
        "dc" if "dc" in best and _MUCH_BETTER * best["dc"].misfit < best[widest].misfit else widest
    )
    ensemble = make_ensemble(prepared, best[likely], likely, models=wants_ensemble(prepared))
    source: str = widest
    evidence, of_type, wider_share = None, None, 0.0
    if widest in NESTED[1:] and not settings.search.make_grid().is_bounded:
        spread = _spread(prepared, ensemble, best[widest], widest)
        replicates, evidence = type_evidence(spread, spec, best)
        is_unlikely = evidence.probability.get("full", 1) < REJECTED_BELOW
        if is_unlikely and spec.source_type.volume_odds < 1 and "deviatoric" in best:
            spread = _spread(prepared, ensemble, best["deviatoric"], "deviatoric")
            replicates = spread.ensemble.draw("deviatoric", spread.fit.m, len(replicates.m))
        of_type = spread.samples(replicates)
        if settings.search.simplest and (simplest := simplest_supported(evidence)) in best:
            source = simplest
            wider_share = sum(
                evidence.probability.get(k, 0) for k in NESTED[NESTED.index(source) + 1 :]
            )
    alternatives = (
        [_alternative(*pair) for pair in best.items()] if settings.search.simplest else []
    )
    if not wants_ensemble(prepared):
        return Reported(source, kinds[source], alternatives)
    spread, drawn, alone_deg = _spread(prepared, ensemble, best[source], source), None, None
    warnings: list[CodedWarning] = []
    if prepared.picks and spread.fit.function.picks and source in NESTED:
        drawn_share = wider_share
        if spread.fit.function.tables.misfit(spread.fit.m[None])[0] > _BLIND_TO_KIND:
            drawn_share, wider_share = _RARE * wider_share / (1 - (1 - _RARE) * wider_share), 0
        drawn = draw_samples(spread, spec, of_type, drawn_share)
        alone_deg = bound_90_deg(drawn.samples.sources, spread.fit.source)
        drawn, warnings = _weighed(prepared.picks, spread.fit, drawn)
    uncertainty, posterior = assess_ensemble(spread, spec, of_type, wider_share, drawn)
    uncertainty = uncertainty.changed(
        evidence=evidence if spec.evidence else None, **given(waveform_bound_90_deg=alone_deg)
    )
    return Reported(source, kinds[source], alternatives, uncertainty, posterior, ensemble, warnings)


def scan_solution(
    prepared: Prepared,
    reported: Reported,
    summary: SearchSummary,
    warnings: Sequence[CodedWarning],
    grade: bool = True,
) -> Solution:
    """Without a `grade` it has no errors of depth or subevents either, and is twice as quick."""
    settings, best = prepared.settings, least_misfit(reported.by_depth)
    said = {one.code for one in prepared.warnings}
    against = reported.warnings or pick_warnings(
        prepared.picks, best.function.tables.kind, best.centroid, best.m
    )
    chosen = prepared if isinstance(prepared, AutomaticWindows) else None
    solution = make_solution(
        "scan",
        prepared,
        reported.by_depth,
        effective_data(settings.changed("search", source=reported.source), best) if grade else 0,
        [*warnings, *(one for one in against if one.code not in said)],
        source=reported.source,
        alternatives=reported.alternatives,
        uncertainty=reported.uncertainty,
        scan=summary,
        picks=pick_fits(prepared.picks, best),
        automatic=chosen and chosen.account,
    )
    if settings.misfit.size == "amplitudes":
        solution = replace(solution, misfit=float(best.function.of(best.m[None])[0]))
    if picks := best.function.picks:
        cost = float(picks.cost(best.m[None])[0])
        solution = replace(solution, misfit=solution.misfit - cost, pick_misfit=cost)
    if chosen:
        solution = replace(solution, solved_for=[*(solution.solved_for or ()), *chosen.solved_for])
    if not grade:
        return solution
    solution = graded(solution, settings, best)
    if chosen:
        return with_subevents(solution, settings, chosen.subevents)
    return with_asked_subevents(solution, prepared)


def has_waveforms(prepared: Prepared) -> bool:
    return (
        bool(next(iter(prepared.windows.values()))) and prepared.settings.misfit.polarity_weight < 1
    )


def wants_ensemble(prepared: Prepared) -> bool:
    spec = prepared.settings.uncertainty
    return spec.enabled and spec.method == "ensemble" and has_waveforms(prepared)
