"""From a survey of every band to the bands, weights and centroid of the last pass."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.diagnostics import Diagnostics
from gpuinv.errors import job_error
from gpuinv.job.inputs import AppliedFilter
from gpuinv.job.schema import Job
from gpuinv.methods.automatic.author_filter import likely_filters
from gpuinv.methods.automatic.bands import (
    SURFACE,
    Band,
    Estimate,
    Wave,
    candidates,
    is_point_source,
)
from gpuinv.methods.automatic.centroid import best_duration, relocated
from gpuinv.methods.automatic.faults import StationFault, find_faults
from gpuinv.methods.automatic.network import Listing, Network
from gpuinv.methods.automatic.trial import Fit, Trial, above_noise, cut_windows
from gpuinv.misfit.groups import GroupTables
from gpuinv.source.time_functions import usual_duration_s
from gpuinv.windows.assembly import nothing_usable
from gpuinv.windows.cutting import Cut
from gpuinv.windows.forward import Forward
from gpuinv.windows.synthetics import shortfall

_LEAST_MERIT = 0.15  # of the best band's
_WIDE_SHIFT_S, _WIDE_ERROR = 1.5, 1.25
_MOST_PASSES = 4
_WORTH_A_FILTER = 0.3  # added to the fits of the best four bands
_SMALL_MOVE = 0.08  # of the median distance


@dataclass(frozen=True, eq=False)
class Survey:
    """Every band that was tried, with its `cuts` before any was dropped for noise.

    `fits` is each band's mean squared agreement, and `reasons` says why a band is not used.
    `filters` are those that the recordings may have had.
    """

    listing: Listing
    cuts: list[Cut]
    fits: dict[Band, float]
    reasons: dict[Band, str]
    depths_km: list[float]
    costs: Floats
    filters: list[AppliedFilter]

    @property
    def chosen(self) -> list[Band]:
        return [band for band in self.listing if band not in self.reasons]


@dataclass(frozen=True, eq=False)
class Settled:
    """The last pass. `weights` [group] are those before the fit's own."""

    trial: Trial
    fit: Fit
    weights: Floats
    band_fits: dict[Band, float]
    estimate: Estimate
    duration_is_resolved: bool
    faults: list[StationFault]


def _served(
    network: Network, job: Job, cuts: list[Cut], depth_km: float, diagnostics: Diagnostics
) -> list[Cut]:
    """Stored Green's functions have the band and the length that they have."""
    if job.greens.is_computed:
        return cuts
    routes = [sensor.route for sensor in network.sensors]
    greens = dict(
        zip((s.name for s in network.sensors), network.provider.get(depth_km, routes), strict=True)
    )
    kept = []
    for cut in cuts:
        assert cut.spec.band_hz
        if (
            shortfall(cut, greens[cut.window.station])
            or cut.spec.band_hz[1] > network.provider.highest_sound_hz
        ):
            diagnostics.reject(
                "out-of-reach",
                cut.window.trace,
                "the Green's functions are too short or too coarse for it",
            )
        else:
            kept.append(cut)
    return kept


def _trial(
    network: Network,
    estimate: Estimate,
    listing: Listing,
    depths_km: Sequence[float],
    diagnostics: Diagnostics,
) -> tuple[Trial, list[Cut]]:
    """With all the cuts, the noisy ones too."""
    job = network.explicit_job(listing, estimate)
    if network.fixes_time:
        job = job.changed("time_function", starts_at_origin=False, delay_s=estimate.centroid.time_s)
    cuts = cut_windows(network, job, estimate.centroid, diagnostics)
    cuts = _served(network, job, cuts, estimate.centroid.depth_km, diagnostics)
    if not cuts:
        raise nothing_usable(diagnostics)
    loud = above_noise(cuts, job.quality, diagnostics)
    return Trial(
        network, estimate, listing, Forward(job, network.sensors, loud, network.threads), depths_km
    ), cuts


def _wide_tables(trial: Trial, centre_s: float = 0) -> GroupTables:
    """While the centroid is not known, shifts must take up its error."""
    errors = np.array([band.wave.error_s_km for band in trial.bands]) * trial.distances_km
    reaches = (
        _WIDE_SHIFT_S * trial.network.slack_s + trial.estimate.duration_s / 2 + _WIDE_ERROR * errors
    )
    return trial.tables(np.full(len(reaches), centre_s), np.maximum(reaches, 1.5 * trial.reaches_s))


def moved_km(before: Estimate, after: Estimate) -> float:
    one, other = before.centroid, after.centroid
    return float(np.hypot(one.north_km - other.north_km, one.east_km - other.east_km))


def _turns_the_rays(trial: Trial, estimate: Estimate) -> bool:
    return moved_km(trial.estimate, estimate) > _SMALL_MOVE * float(np.median(trial.distances_km))


def _confirmed(trial: Trial, fit: Fit, weights: Floats) -> tuple[Estimate, Floats]:
    """As `relocated`. A move that is large for the network must also fit the waveforms better."""
    estimate, centres = relocated(trial, fit, weights)
    if not _turns_the_rays(trial, estimate):
        return estimate, centres
    depths = trial.depths_km[max(fit.k - 2, 0) : fit.k + 3]
    there = Trial(trial.network, estimate, trial.bands, trial.forward, depths)
    tables = _wide_tables(there, estimate.centroid.time_s - trial.estimate.centroid.time_s)
    if there.fit(tables, weights).costs.min() < trial.fit(_wide_tables(trial), weights).costs.min():
        return estimate, centres
    return relocated(trial, fit, weights, held=True)


def _band_fits(trial: Trial, fit: Fit) -> dict[Band, float]:
    fits = {}
    for band in dict.fromkeys(trial.bands):
        own = np.array([other == band for other in trial.bands])
        fits[band] = float(np.average(fit.agreement[own] ** 2, weights=trial.priors[own]))
    return fits


def _weights(
    trial: Trial, band_fits: Mapping[Band, float], without: Collection[str] = ()
) -> Floats:
    weights = trial.priors * [band_fits.get(band, 0) + 1e-6 for band in trial.bands]
    return np.where(np.isin(trial.stations, list(without)), 0, weights)


def _reasons(
    bands: Sequence[Band], trial: Trial, fits: Mapping[Band, float], mw: float
) -> dict[Band, str]:
    """Why bands are not used. A band's merit is its fit, times the root of its weight."""
    reasons = {band: "no window is recorded above the noise" for band in bands if band not in fits}
    if any(is_point_source(band, mw) for band in fits):
        reasons |= {
            b: "the source is not a point at these periods"
            for b in fits
            if not is_point_source(b, mw)
        }
    merits = {
        band: fit * trial.priors[[other == band for other in trial.bands]].sum() ** 0.5
        for band, fit in fits.items()
        if band not in reasons
    }
    taken: Counter[Wave] = Counter()
    for band in sorted(merits, key=merits.__getitem__, reverse=True):
        if merits[band] < _LEAST_MERIT * max(merits.values()):
            reasons[band] = "it fits poorly"
        elif taken[band.wave] == band.wave.most_bands:
            reasons[band] = "other bands fit better"
        else:
            taken[band.wave] += 1
    return reasons


def survey(
    network: Network, estimate: Estimate, diagnostics: Diagnostics
) -> tuple[Survey, Estimate]:
    """Fit every band at once with wide shifts, and keep those that the source explains best."""
    listing = network.listing(candidates(estimate.mw), estimate.centroid)
    if not listing:
        remedy = "Check the origin and its magnitude, or give [windows]."
        raise job_error("windows", "no band suits both the magnitude and the distances", remedy)
    farthest_km = max(sensor.distance_km for sensor in network.sensors)
    depths = network.ladder.first(estimate.centroid.depth_km, farthest_km)
    if not network.ladder.fixed:
        depths = depths[::-2][::-1]
    trial, cuts = _trial(network, estimate, listing, depths, diagnostics)
    tables = _wide_tables(trial)
    fit = trial.fit(tables, trial.priors)
    fit = trial.fit(tables, _weights(trial, _band_fits(trial, fit)), fit)
    fits = _band_fits(trial, fit)
    reasons = _reasons(list(listing), trial, fits, fit.mw)
    weights = _weights(trial, {band: x for band, x in fits.items() if band not in reasons})
    estimate = _confirmed(trial, fit, weights)[0]
    if not network.fixes_duration:
        estimate = replace(estimate, duration_s=usual_duration_s(fit.mw))
    return Survey(listing, cuts, fits, reasons, depths, fit.costs, likely_filters(trial)), estimate


def _pass(trial: Trial, band_fits: Mapping[Band, float]) -> Settled:
    """Wide shifts place the centroid and show the faults; narrow ones then give the source."""
    weights = _weights(trial, band_fits)
    fit = trial.fit(_wide_tables(trial), weights)
    estimate, centres = _confirmed(trial, fit, weights)
    quality = trial.network.job.quality
    faults = find_faults(trial, fit, weights, centres) if quality.enabled else []
    faults = [fault for fault in faults if quality.amplitude or fault.code != "station-rescaled"]
    weights = _weights(trial, _band_fits(trial, fit), [fault.station for fault in faults])
    if faults:
        estimate, centres = _confirmed(trial, fit, weights)
    fit = trial.fit(trial.tables(centres, trial.reaches_s), weights, fit)
    duration_s, is_resolved = best_duration(trial, fit, weights)
    centroid = estimate.centroid._replace(depth_km=trial.depths_km[fit.k])
    estimate = replace(estimate, centroid=centroid, mw=fit.mw, duration_s=duration_s)
    return Settled(trial, fit, weights, _band_fits(trial, fit), estimate, is_resolved, faults)


def _has_settled(settled: Settled) -> bool:
    """Whether the windows and synthetics were made for nearly the source that they gave."""
    trial, before, after = settled.trial, settled.trial.estimate, settled.estimate
    shortest_s = float(trial.periods_s.min())
    return (
        not trial.network.ladder.is_open_end(trial.depths_km, settled.fit.k)
        and not _turns_the_rays(trial, after)
        and abs(after.centroid.time_s - before.centroid.time_s) < 0.7 * shortest_s
        and abs(after.duration_s - before.duration_s) < 0.35 * shortest_s
    )


def with_author_s_filter(
    network: Network, first: Estimate, surveyed: Survey, estimate: Estimate
) -> tuple[Network, Survey, Estimate]:
    """Each likely filter is given to the synthetics, and the one that fits clearly best stays."""

    def merit(one: Survey) -> float:
        fits = [fit for band, fit in one.fits.items() if band.wave is SURFACE]
        return sum(sorted(fits, reverse=True)[:4])

    best, least = (network, surveyed, estimate), merit(surveyed) + _WORTH_A_FILTER
    for applied in () if network.job.data.filtered else surveyed.filters:
        other = replace(network, job=network.job.changed("data", filtered=applied))
        tried = other, *survey(other, first, Diagnostics())
        if merit(tried[1]) > least:
            best, least = tried, merit(tried[1])
    return best


def is_far_off(network: Network, before: Estimate, after: Estimate) -> bool:
    """Whether a survey was made for so different a source that its choice of bands is in doubt."""
    usual_km = float(np.median([sensor.distance_km for sensor in network.sensors]))
    return abs(after.mw - before.mw) > 0.8 or moved_km(before, after) > 0.25 * usual_km


def settle(network: Network, surveyed: Survey, estimate: Estimate) -> tuple[Settled, Diagnostics]:
    """Pass after pass on the chosen bands, each from the centroid of the last."""
    fits, depths = surveyed.fits, network.ladder.around(estimate.centroid.depth_km, 5)
    for _ in range(_MOST_PASSES):
        listing = network.listing(surveyed.chosen, estimate.centroid)
        listing = listing or {band: surveyed.listing[band] for band in surveyed.chosen}
        diagnostics = Diagnostics()
        settled = _pass(_trial(network, estimate, listing, depths, diagnostics)[0], fits)
        if _has_settled(settled):
            break
        fits, estimate = settled.band_fits, settled.estimate
        depths = network.ladder.around(estimate.centroid.depth_km, 4)
    return settled, diagnostics
