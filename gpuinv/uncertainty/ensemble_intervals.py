"""From an ensemble's replicates to the intervals that are reported."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.job.methods import Uncertainty
from gpuinv.misfit.source_fit import SourceFit
from gpuinv.record import given
from gpuinv.results.layout import Content, Variable, add_sources
from gpuinv.results.schema.uncertainty import Evidence, Intervals, SourceUncertainty, WithoutStation
from gpuinv.source.depths import DepthScale
from gpuinv.source.kinds import TENSOR
from gpuinv.source.tensors import BASIS
from gpuinv.uncertainty.bootstrap import without_station
from gpuinv.uncertainty.ellipsoid import summarised
from gpuinv.uncertainty.ensemble import ERRORS, Ensemble, Replicates
from gpuinv.uncertainty.intervals import bound_90_deg, source_intervals
from gpuinv.uncertainty.modes import find_modes
from gpuinv.uncertainty.source_type import NESTED, ensemble_evidence

# Below this depth, depth phases and the times of P and S set the depth, and the layers above
# matter less: its error in km grows only as the root of the depth.
_SHALLOW_KM = 12
# Replicates: the fewest that give a 90 % bound, and enough for a mean and for a rough interval.
_LEAST_COUNT, _TYPE_COUNT, _BREAKDOWN_COUNT = 50, 64, 100
_TYPE_KEYS = ("gamma_deg", "delta_deg", "iso_percent", "clvd_percent", "dc_percent")


class SourceSamples(NamedTuple):
    """Sources [n, element] in SI units, and depths [n]."""

    sources: Floats
    depth_km: Floats


class Drawn(NamedTuple):
    """An ensemble's `samples`, and the `plain` ones, which lack the errors that all share."""

    samples: SourceSamples
    plain: SourceSamples


@dataclass(frozen=True, eq=False)
class Spread:
    """The scatter of an ensemble about a reported `fit` of the kind `source`."""

    ensemble: Ensemble
    fit: SourceFit
    source: str
    scale: DepthScale

    def plain(self, replicates: Replicates) -> SourceSamples:
        return SourceSamples(
            self.ensemble.scale_nm * replicates.m @ self.fit.function.tables.kind.basis,
            replicates.depth_km,
        )

    def samples(self, replicates: Replicates) -> SourceSamples:
        """With the errors that all replicates share, and within the limits of Mw."""
        sources, depths = self.plain(replicates).sources, replicates.depth_km.copy()
        errors = self.ensemble.errors
        size, depth = np.random.default_rng(self.ensemble.seed + 1).normal(size=(2, len(depths)))
        if (others_km := self.ensemble.other_crust_km) is not None:
            is_other = _evenly(errors.other_crust, len(depths))
            depths[is_other] = np.resize(others_km, is_other.sum())
        if len(self.ensemble.depths_km) > 1:
            logs = self.scale.log_depth(depths)
            error = errors.depth * np.minimum(_SHALLOW_KM / np.exp(logs), 1) ** 0.5
            depths = np.maximum(self.scale.depth_km(logs + error * depth), self.scale.top_km)
        tables = self.fit.function.tables
        sizes = np.linalg.norm(replicates.m, axis=1) + 1e-30
        allowed = np.clip(sizes * np.exp(errors.size * size), *tables.limits)
        return SourceSamples(sources * (allowed / sizes)[:, None], depths)

    def intervals(self, samples: SourceSamples, level: float) -> Intervals:
        kind = self.fit.function.tables.kind
        return source_intervals(
            samples.sources, self.fit.source, level, kind, depth_km=samples.depth_km
        )

    def jackknife(self) -> list[WithoutStation]:
        ensemble, kind = self.ensemble, self.fit.function.tables.kind
        without = ensemble.station_of != np.arange(-1, len(ensemble.stations))[:, None]
        found = self.plain(
            ensemble.invert(
                ensemble.tables[0], without.astype(float), self.source, self.fit.m[None]
            )
        )
        entries = [
            without_station(name, found.sources[k], found.depth_km[k], found.sources[0], kind)
            for k, name in enumerate(ensemble.stations, 1)
        ]
        return sorted(entries, key=lambda entry: -entry.angle_deg)

    def breakdown(self, bootstrap: int) -> dict[str, SourceSamples]:
        """The scatter from each kind of error alone. That of the stations is the bootstrap."""
        counts = dict.fromkeys(ERRORS, _BREAKDOWN_COUNT)
        counts["stations"] = max(bootstrap, _LEAST_COUNT) if bootstrap else _BREAKDOWN_COUNT
        if len(self.ensemble.tables) == 1:
            del counts["model"]
        return {
            error: self.plain(self.ensemble.draw(self.source, self.fit.m, count, [error]))
            for error, count in counts.items()
        }


def stretched_to_hold(intervals: Intervals, best: Intervals) -> Intervals:
    """Each interval, stretched to hold the reported value. `best` has that value's own."""
    return Intervals(
        **{
            key: [min(ends[0], best[key][0]), max(ends[1], best[key][1])] if key in best else ends
            for key, ends in intervals.items()
        }
    )


def _evenly(share: float, count: int) -> np.ndarray:
    """Marks that share of so many, spread over them all."""
    return np.diff(np.floor(share * np.arange(count + 1))) > 0


def replicate_count(spec: Uncertainty) -> int:
    return max(spec.bootstrap, _LEAST_COUNT)


def type_evidence(
    spread: Spread, spec: Uncertainty, simpler: Mapping[str, SourceFit] | None = None
) -> tuple[Replicates, Evidence]:
    """`spread` is about the best deviatoric or full source. `simpler` has other kinds' best."""
    ensemble, misfits = spread.ensemble, {}
    for source in NESTED[: NESTED.index(spread.source) + 1]:
        fit = (simpler or {}).get(source, spread.fit)
        start = fit.m * fit.function.tables.scale_nm / ensemble.scale_nm
        as_it_is = ensemble.draw(source, start, 1, [])
        others = ensemble.draw(source, start, _TYPE_COUNT, ["stations", "model"])
        misfits[source] = np.append(as_it_is.misfit, others.misfit)
    replicates = ensemble.draw(spread.source, spread.fit.m, replicate_count(spec))
    return replicates, ensemble_evidence(
        replicates.m @ BASIS, misfits, ensemble.effective_stations, spec.source_type
    )


def draw_samples(
    spread: Spread, spec: Uncertainty, of_type: SourceSamples | None = None, wider_share: float = 0
) -> Drawn:
    """Where a wider kind of source has the probability `wider_share`, its samples `of_type` are
    that share of them all."""
    replicates = spread.ensemble.draw(spread.source, spread.fit.m, replicate_count(spec))
    samples = spread.samples(replicates)
    if of_type and wider_share:
        is_wider = _evenly(wider_share, len(replicates.m))
        for own, wider_values in zip(samples, of_type, strict=True):
            own[is_wider] = wider_values[is_wider]
    samples.sources[_evenly(spec.reversed_share, len(replicates.m))[::-1]] *= -1
    return Drawn(samples, spread.plain(replicates))


def assess_ensemble(
    spread: Spread,
    spec: Uncertainty,
    of_type: SourceSamples | None = None,
    wider_share: float = 0,
    drawn: Drawn | None = None,
) -> tuple[SourceUncertainty, Content]:
    """The Solution's `uncertainty`, and the group `posterior` of the result.

    Without a `wider_share`, the intervals of source type are those of any samples `of_type`. The
    other samples may have been `drawn` already.
    """
    fit, kind = spread.fit, spread.fit.function.tables.kind
    samples, plain = drawn or draw_samples(spread, spec, of_type, wider_share)
    intervals = spread.intervals(samples, spec.level)
    if of_type and not wider_share:
        wider = spread.intervals(of_type, spec.level)
        intervals = intervals.changed(**{key: wider[key] for key in _TYPE_KEYS})
    best = spread.intervals(
        SourceSamples(fit.source[None], np.array([fit.centroid.depth_km])), spec.level
    )
    parts = spread.breakdown(spec.bootstrap)
    breakdown = {error: spread.intervals(part, spec.level) for error, part in parts.items()}
    uncertainty = SourceUncertainty(
        level=spec.level,
        method="ensemble",
        intervals=stretched_to_hold(intervals, best),
        bound_90_deg=bound_90_deg(samples.sources, fit.source, kind),
        effective_data=spread.ensemble.effective_data,
        power=spread.ensemble.effective_data / 2,
        evidence=None,
        models=len(spread.ensemble.tables) - 1,
        replicates=len(samples.sources),
        effective_stations=spread.ensemble.effective_stations,
        breakdown=breakdown,
    )
    if len(spread.ensemble.stations) > 2:
        jackknife = spread.jackknife()
        uncertainty = uncertainty.changed(
            most_influential=jackknife[0].station, jackknife=jackknife
        )
    content: Content = {"sample": np.arange(len(samples.sources))}, {}
    if kind is TENSOR:
        content = summarised(samples.sources, fit.source, spec.level)[1]
        modes = find_modes(*plain, fit.source, fit.centroid.depth_km)
        uncertainty = uncertainty.changed(**given(modes=modes))
    add_sources(content, "sample", ("sample",), samples.sources, kind)
    content[1]["sample_depth_km"] = Variable(("sample",), samples.depth_km)
    if of_type:
        add_sources(content, "widest", ("sample",), of_type.sources, kind)
    if spec.bootstrap:
        uncertainty = uncertainty.changed(bootstrap=breakdown["stations"].changed())
        content[0]["replicate"] = np.arange(len(parts["stations"].sources))
        add_sources(content, "bootstrap", ("replicate",), parts["stations"].sources, kind)
    return uncertainty, content
