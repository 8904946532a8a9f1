"""The rule for bands: which are tried, which stations each suits, and which are kept."""

from collections import Counter
from collections.abc import Iterable, Mapping

from gpuinv.arrays import Floats
from gpuinv.greens.choice import is_by_earth
from gpuinv.greens.near_and_far import is_teleseismic
from gpuinv.job.rules import Automatic, BandRules
from gpuinv.methods.automatic.choices import WeightedBand
from gpuinv.methods.automatic.event import LoadedEvent
from gpuinv.methods.automatic.fit import Fit
from gpuinv.methods.automatic.waves import Band, Wave, waves_of
from gpuinv.source.time_functions import usual_duration_s
from gpuinv.windows.types import Centroid

_MAGNITUDE_ERROR = 1  # the bands that are tried suit any source so near to the estimate
# The longest period that rises above the Earth's noise: this at magnitude 0, growing threefold
# with each unit. Bands up to 1 s are always tried.
_AUDIBLE_S, _ALWAYS_S = 10**-0.9, 1
# In the lengths at which a path has half its weight: at the first it has a fifth, and is left
# out, and up to the second it has over a third.
_LONGEST_PATH, _GOOD_PATH = 2, 1.3
# Many depths are tried, and at shorter periods the cache cannot hold a whole Earth's for all.
_EARTH_SHORTEST_S = 20
_FEWEST_STATIONS = 2  # with good paths, for a band to be tried, unless there is only one


def _is_point_source(band: Band, mw: float, rules: BandRules) -> bool:
    """The longest two bands always count, as there are no better ones."""
    shortest_s = min(rules.min_period_share * usual_duration_s(mw), *rules.periods_s[-2:])
    return band.period_s >= shortest_s


def bands_to_try(mw: float, rules: Automatic) -> list[Band]:
    longest_s = max(_AUDIBLE_S * 10 ** ((mw + _MAGNITUDE_ERROR) / 2), _ALWAYS_S)
    longest_s = max(longest_s, rules.bands.periods_s[0])
    bands = (
        Band(wave, period_s, rules.bands.width * period_s)
        for wave in waves_of(rules)
        for period_s in rules.bands.periods_s
        if wave.most_bands and wave.periods_s[0] <= period_s <= min(wave.periods_s[1], longest_s)
    )
    return [band for band in bands if _is_point_source(band, mw - _MAGNITUDE_ERROR, rules.bands)]


def with_stations(
    event: LoadedEvent, bands: Iterable[Band], centroid: Centroid
) -> dict[Band, WeightedBand]:
    """Each band with the sensors that it suits. One that suits too few is left out."""
    paths_km = event.paths_km(centroid)
    lags_s = {
        sensor: times["S"] - times["P"]
        for sensor, times in zip(event.sensors, event.arrivals_s(centroid), strict=True)
        if sensor.components
    }
    suited = {}
    for band in bands:
        wave = band.wave
        in_range = [s for s in lags_s if is_teleseismic(s.distance_km) == wave.is_teleseismic]
        if band.period_s < _EARTH_SHORTEST_S:
            in_range = [s for s in in_range if not is_by_earth(event.job.greens, s.distance_km)]
        # P has a window of its own only where S is a period behind.
        apart = [s for s in in_range if not wave.ends_at_s_wave or lags_s[s] >= band.longest_s]
        lengths = {sensor.name: band.path_length(paths_km[sensor.name]) for sensor in apart}
        names = [name for name, length in lengths.items() if length <= _LONGEST_PATH]
        good = sum(length <= _GOOD_PATH for length in lengths.values())
        share = event.rules.bands.min_station_share * len(in_range)
        if names and good >= max(share, min(_FEWEST_STATIONS, len(in_range))):
            suited[band] = WeightedBand(dict.fromkeys(names, (1.0, 1.0, 1.0)))
    return suited


def reasons_to_drop(
    fit: Fit, first: Floats, fits: Mapping[Band, float], rules: BandRules
) -> dict[Band, str]:
    """Why bands are not kept. A band's worth is its fit, times the root of its `first` weights."""
    waveforms = fit.waveforms
    unheard = [band for band in waveforms.choices.bands if band not in fits]
    reasons = dict.fromkeys(unheard, "no window is recorded above the noise")
    too_short = [band for band in fits if not _is_point_source(band, fit.rupture_mw, rules)]
    if len(too_short) < len(fits):
        reasons |= dict.fromkeys(too_short, "the source is not a point at these periods")
    worths = {
        band: fits[band] * first[own].sum() ** 0.5
        for band, own in waveforms.by_band.items()
        if band not in reasons
    }
    taken: Counter[Wave] = Counter()
    for band in sorted(worths, key=worths.__getitem__, reverse=True):
        if worths[band] < rules.min_fit_share * max(worths.values()):
            reasons[band] = "it fits poorly"
        elif taken[band.wave] == band.wave.most_bands:
            reasons[band] = "other bands fit better"
        else:
            taken[band.wave] += 1
    return reasons
