"""The centroid's time and epicentre, and the model's error in speed, from the shifts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.job.rules import CentroidRules
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.explicit import DIRECTIVITY
from gpuinv.methods.automatic.fit import Fit, fit_source
from gpuinv.methods.automatic.waveforms import Waveforms
from gpuinv.windows.types import Centroid

# A shift's standard error, as shares of the network's error in time and of the model's, most of
# which the regression itself takes up; and that of a teleseismic one.
_TIME_SHARE, _MODEL_SHARE, _TELESEISMIC_ERROR_S = 0.3, 0.5, 1.5
ORIGIN_ERROR = 2  # the standard error of an origin time, in the network's error in time
_MEASURED_ERROR_S = 3  # that of a centroid time from the W phase
_OUTLIER, _ROUNDS = 3, 4  # a shift so many errors off has half its weight, after these rounds
_SMALL_MOVE = 0.08  # of the median distance: it turns the rays by under 5°
_NEAR_DEPTHS = 2  # on either side of the best, at which a new epicentre is tried


class Relocation(NamedTuple):
    """New choices, and the part [group] of each shift that they explain."""

    choices: Choices
    shifts_s: Floats


def _slopes(waveforms: Waveforms) -> Floats:
    """The delay [group, 4] for 1 s of centroid time, 1 km north and east, and 1 s/km of error."""
    event, centroid = waveforms.event, waveforms.choices.centroid
    routes = {s.name: route for s, route in zip(event.sensors, event.routes(centroid), strict=True)}
    rows = []
    for band, window in zip(waveforms.bands, waveforms.groups.firsts, strict=True):
        route = routes[window.station]
        azimuth, km = np.radians(route.azimuth_deg), route.distance_km
        along = band.wave.slowness_s_km * km / np.hypot(km, centroid.depth_km + 1e-3)
        of_model = window.distance_km * band.wave.delay_share
        rows.append((1, -along * np.cos(azimuth), -along * np.sin(azimuth), of_model))
    return np.array(rows)


def _regression(
    slopes: Floats,
    delays_s: Floats,
    weights: Floats,
    errors_s: Floats,
    prior: tuple[Floats, Floats],
) -> tuple[Floats, Floats]:
    """The four values and their covariance. A delay that has skipped a cycle fades out."""
    mean, deviation = prior
    precision, kept = np.diag(np.maximum(deviation, 1e-6) ** -2.0), weights
    for _ in range(_ROUNDS):
        weighted = slopes.T * kept / errors_s**2
        covariance = np.linalg.inv(weighted @ slopes + precision)
        values = covariance @ (weighted @ delays_s + precision @ mean)
        kept = weights / (1 + ((delays_s - slopes @ values) / (_OUTLIER * errors_s)) ** 2)
    return values, covariance


def _from_shifts(fit: Fit, rules: CentroidRules, *, held: bool) -> Relocation:
    """Each station counts as one measurement, made best by short periods that correlate well.

    The epicentre moves only if the shifts demand it, and it is not `held`.
    """
    waveforms, slopes = fit.waveforms, _slopes(fit.waveforms)
    event, was = waveforms.event, waveforms.choices
    before = np.array(
        [was.centroid.time_s, was.centroid.north_km, was.centroid.east_km, was.delay_per_km_s]
    )
    used = fit.weights > 0
    shares = dict(zip(waveforms.stations[used], waveforms.path_shares[used], strict=True))
    stations = sum(shares.values())
    weights = fit.weights * fit.correlations**4 / waveforms.periods_s
    weights *= [band.wave.has_shifts for band in waveforms.bands]
    weights = stations * weights / (weights.sum() or 1)
    regional_s = _TIME_SHARE * event.time_error_s + _MODEL_SHARE * waveforms.model_errors_s
    errors_s = np.where(waveforms.model_errors_s > 0, regional_s, _TELESEISMIC_ERROR_S)
    errors_s += DIRECTIVITY * was.duration_s
    given = slopes, fit.shifts_s + slopes @ before, weights, errors_s

    # A rupture starts at the origin, and takes its centroid about 1 km away for each second.
    mean, across_km = (
        np.array([was.duration_s / 2, 0, 0, 0]),
        rules.epicentre_error_km + was.duration_s,
    )
    time_error_s = ORIGIN_ERROR * event.time_error_s + was.duration_s / 2
    deviation = np.array([time_error_s, across_km, across_km, rules.speed_error_s_km])
    if was.sound_bands:
        mean[0], deviation[0] = before[0], _MEASURED_ERROR_S
    if event.fixes_time:
        mean[0], deviation[0] = before[0], 0
    values, covariance = _regression(*given, (mean, deviation))
    chi_squared = values[1:3] @ np.linalg.solve(covariance[1:3, 1:3], values[1:3])
    if held or round(stations) < rules.min_stations or not chi_squared > rules.min_chi_squared:
        mean[1:3], deviation[1:3] = (before[1:3] if held else 0), 0
        values, _ = _regression(*given, (mean, deviation))
    time_s, north_km, east_km = (values[:3].round(2) + 0.0).tolist()
    centroid = Centroid(fit.depth_km, north_km, east_km, time_s)
    choices = replace(was, centroid=centroid, mw=fit.rupture_mw, delay_per_km_s=float(values[3]))
    return Relocation(choices, slopes @ (values - before))


def moved_km(before: Choices, after: Choices) -> float:
    one, other = before.centroid, after.centroid
    return float(np.hypot(one.north_km - other.north_km, one.east_km - other.east_km))


def turns_the_rays(waveforms: Waveforms, choices: Choices) -> bool:
    usual_km = float(np.median(waveforms.distances_km))
    return moved_km(waveforms.choices, choices) > _SMALL_MOVE * usual_km


def relocated(fit: Fit, rules: CentroidRules) -> Relocation:
    """A move that is large for the network must also fit the waveforms better."""
    here = fit.waveforms
    # Shorter periods come from parts of a great rupture, and the W phase from all of it.
    event = here.event
    is_great = here.choices.mw >= event.rules.size.min_moved_magnitude
    is_placed = is_great and event.needs_long_periods(here.choices)
    found = _from_shifts(fit, rules, held=event.fixes_epicentre or is_placed)
    if not turns_the_rays(here, found.choices):
        return found
    depths_km = here.choices.depths_km[max(fit.k - _NEAR_DEPTHS, 0) : fit.k + _NEAR_DEPTHS + 1]
    there = here.moved(replace(found.choices, depths_km=depths_km))
    later_s = found.choices.centroid.time_s - here.choices.centroid.time_s
    cost_there = fit_source(there, there.wide_tables(later_s), fit.weights).costs.min()
    if cost_there < fit_source(here, here.wide_tables(), fit.weights).costs.min():
        return found
    return _from_shifts(fit, rules, held=True)
