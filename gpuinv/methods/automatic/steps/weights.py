"""The weight of each shift group: before any fit, after one, and in the explicit job."""

from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.job.defaults import rounded
from gpuinv.job.rules import WeightRules
from gpuinv.methods.automatic.choices import WeightedBand
from gpuinv.methods.automatic.fit import Fit
from gpuinv.methods.automatic.waveforms import Waveforms, noise_shares
from gpuinv.methods.automatic.waves import Band
from gpuinv.misfit.robust import FLOOR

_DEEP_KM = 50  # from below it, P and S are body waves alike, and count alike
_NOISY_WEIGHT = 0.1  # the least that noise leaves, since its level before P is only a guide
# No node makes all three components this much quieter than most stations'. Such a station would
# pull a node to itself, so it keeps only enough weight to be judged.
_QUIET, _QUIET_WEIGHT = 1 / 7, 0.05
_LEAST_BAND_WEIGHT = 0.01  # of the best band's: a set with no weight would not be cut


def _stated(waveforms: Waveforms) -> Floats:
    """The weight file's."""
    weights = np.array([window.weight for window in waveforms.windows])
    return np.array([weights[own].mean() for own in waveforms.groups.members])


def _too_quiet(waveforms: Waveforms) -> Ints:
    sizes = np.array([waveforms.sizes_nm[own].max() for own in waveforms.groups.members])
    by_station = defaultdict(list)
    for own in (own for band, own in waveforms.by_band.items() if band.wave.measures_size):
        stations = waveforms.stations[own]
        loudest = {name: sizes[own][stations == name].max() for name in set(stations)}
        usual = np.median(list(loudest.values()))
        for name, size in loudest.items():
            by_station[name].append(size / usual)
    quiet = [name for name, ratios in by_station.items() if np.median(ratios) < _QUIET]
    return np.isin(waveforms.stations, quiet)


def first_weights(waveforms: Waveforms) -> Floats:
    """Before any fit is seen: by the kind of wave, the path and the noise."""
    centroid, groups = waveforms.choices.centroid, waveforms.groups
    paths_km, by_window = waveforms.event.paths_km(centroid), noise_shares(waveforms.windows)
    trust = []
    for band, window in zip(waveforms.bands, groups.firsts, strict=True):
        weight = 1 if centroid.depth_km > _DEEP_KM else dict(band.wave.groups)[window.group]
        trust.append(weight / (1 + band.path_length(paths_km[window.station]) ** 2))
    noise = np.array([by_window[own].mean() for own in groups.members])
    weights = (
        _stated(waveforms) * trust * waveforms.path_shares * np.clip(1 - noise, _NOISY_WEIGHT, 1)
    )
    return weights * np.where(_too_quiet(waveforms), _QUIET_WEIGHT, 1)


def band_fits(fit: Fit, first: Floats) -> dict[Band, float]:
    """Each band's mean squared agreement, by the `first_weights`. 1 is perfect."""
    return {
        band: float(np.average(fit.agreement[own] ** 2, weights=first[own]))
        for band, own in fit.waveforms.by_band.items()
    }


def weights_by_fit(
    waveforms: Waveforms, first: Floats, fits: Mapping[Band, float], without: Collection[str] = ()
) -> Floats:
    """The `first` weights times each band's fit, and none for the stations `without`."""
    weights = first * [fits.get(band, 0) + 1e-6 for band in waveforms.bands]
    return np.where(np.isin(waveforms.stations, list(without)), 0, weights)


def _order(band: Band) -> tuple[bool, bool, str, float]:
    wave = band.wave
    return wave.greens == "complete", wave.is_teleseismic, wave.phase, band.period_s


def least_squares_weights(
    fit: Fit, fits: Mapping[Band, float], rules: WeightRules
) -> dict[Band, WeightedBand]:
    """Those under which least squares has the robust misfit's minimum."""
    waveforms, best = fit.waveforms, max(fits.values()) or 1
    of_band = {band: rounded(max(x / best, _LEAST_BAND_WEIGHT)) for band, x in fits.items()}
    energies = waveforms.normalisation * waveforms.groups.energies
    weights = fit.weights * energies / (fit.residuals + FLOOR)
    kept = weights > rules.min_weight * np.median(weights[weights > 0])
    # The band's weight and the weight file's multiply these.
    weights = weights / _stated(waveforms) / [of_band[band] for band in waveforms.bands]
    weights /= weights[kept].max()
    sensors: dict[Band, dict[str, list[float]]] = defaultdict(dict)
    for group in np.flatnonzero(kept):
        own = sensors[waveforms.bands[group]].setdefault(str(waveforms.stations[group]), [0, 0, 0])
        for k in waveforms.groups.members[group]:
            own["ZRT".index(waveforms.windows[k].component)] = rounded(weights[group])
    return {
        band: WeightedBand(
            {name: (z, r, t) for name, (z, r, t) in sensors[band].items()}, of_band[band]
        )
        for band in sorted(sensors, key=_order)
    }
