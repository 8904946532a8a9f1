"""The rule for bands: which are tried, which stations each suits, and which are kept."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

from gpuinv.arrays import Floats
from gpuinv.data.sensors import Sensor
from gpuinv.greens.choice import is_by_earth
from gpuinv.greens.near_and_far import REGIONAL_KM
from gpuinv.greens.rays import rays_reach
from gpuinv.job.rules import BandRules
from gpuinv.methods.automatic.choices import Choices, WeightedBand
from gpuinv.methods.automatic.event import GREAT_S, LoadedEvent
from gpuinv.methods.automatic.fit import Fit
from gpuinv.methods.automatic.waves import Band, Wave, waves_of
from gpuinv.source.geography import spread_out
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
_LONGEST_USUAL_S = 100  # longer periods are tried only for a source that is measured to be great
_AS_GOOD, _SAME_MW = 0.6, 0.15  # of the best band's worth; and about the error of either size
_PASSED = 1.1  # of a high-pass's corner period: a band whose middle is longer loses most of itself
_LEAST_OF_TRAIN = 0.6  # as `quality.coverage` has it
_FEWEST_STATIONS = 2  # with good paths, for a band to be tried, unless there is only one


def _shortest_s(event: LoadedEvent, choices: Choices, mw: float) -> float:
    """The period down to which a source of this size is a point.

    Unless the W phase has measured it, the longest usual bands count, as there are no better ones.
    """
    rules = event.rules
    if choices.sound_bands:
        own = rules.size if event.needs_long_periods(choices) else rules.bands
        measured_s = own.min_period_share * choices.duration_s
        return min(measured_s, *(band.period_s for band in choices.sound_bands))
    usual = [x for x in rules.bands.periods_s if x <= _LONGEST_USUAL_S] or rules.bands.periods_s[:1]
    return min(rules.bands.min_period_share * usual_duration_s(mw), *usual[-2:])


def _waves(event: LoadedEvent) -> list[Wave]:
    """A library may hold rays alone, or end before the long waves do."""
    has_all = not event.job.greens.library
    waves = waves_of(event.rules)
    return [wave for wave in waves if wave.most_bands and (has_all or wave.greens != "complete")]


def _heard(event: LoadedEvent, choices: Choices, bands: Iterable[Band]) -> list[Band]:
    corner_hz = choices.high_pass_hz or event.job.data.high_pass_hz or 0
    return [band for band in bands if band.middle_s * corner_hz < _PASSED]


def w_bands(event: LoadedEvent, choices: Choices) -> list[Band]:
    bands = (Band(wave, *periods_s) for wave in _waves(event) for periods_s in wave.bands_s)
    return _heard(event, choices, bands)


def bands_to_try(event: LoadedEvent, choices: Choices) -> list[Band]:
    """Those that suit a measured size, or else any source near the one that is listed."""
    rules, periods_s = event.rules, event.rules.bands.periods_s
    longest_s = max(_AUDIBLE_S * 10 ** ((choices.mw + _MAGNITUDE_ERROR) / 2), _ALWAYS_S)
    is_great = choices.sound_bands and choices.duration_s > GREAT_S
    longest_s = max(longest_s if is_great else min(longest_s, _LONGEST_USUAL_S), periods_s[0])
    shortest_s = _shortest_s(event, choices, choices.mw - _MAGNITUDE_ERROR)
    bands = (
        Band(wave, period_s, rules.bands.width * period_s)
        for wave in _waves(event)
        for period_s in periods_s
        if not wave.bands_s
        and max(wave.periods_s[0], shortest_s) <= period_s <= min(wave.periods_s[1], longest_s)
    )
    return [*_heard(event, choices, bands), *choices.sound_bands]


def _is_served(event: LoadedEvent, band: Band, distance_km: float) -> bool:
    greens = event.job.greens
    if band.is_by_rays and greens.rays:
        return rays_reach(distance_km)
    return band.period_s >= _EARTH_SHORTEST_S or not is_by_earth(greens, distance_km)


def _needed_s(event: LoadedEvent, wave: Wave, distance_km: float) -> float:
    """How long a record must go on after the wave's arrival, which a wrong origin may move."""
    if wave.is_long_train:
        return _LEAST_OF_TRAIN * wave.trail_s_km * distance_km
    return -event.rules.entry.max_origin_error_s


def _spread_out(sensors: Sequence[Sensor], most: int) -> list[Sensor]:
    """Those of the `most` stations that lie farthest apart, as seen from the source."""
    by_way: dict[tuple[float, float], str] = {}
    for sensor in sensors:
        by_way.setdefault((sensor.distance_km, sensor.azimuth_deg), sensor.codes.label)
    ways = list(by_way)
    labels = {by_way[ways[k]] for k in spread_out(ways, most, radius_power=0.5)}
    return [sensor for sensor in sensors if sensor.codes.label in labels]


def with_stations(
    event: LoadedEvent, bands: Iterable[Band], centroid: Centroid, thinned: Collection[str] = ()
) -> dict[Band, WeightedBand]:
    """Each band with the sensors that it suits. One that suits too few is left out.

    Teleseismic waves whose `greens` are among the `thinned` take only some of a large network.
    """
    paths_km = event.paths_km(centroid)
    pairs = zip(event.sensors, event.arrivals_s(centroid), strict=True)
    arrivals = {sensor: times for sensor, times in pairs if sensor.components}
    suited = {}
    for band in bands:
        wave = band.wave
        in_range = [
            sensor
            for sensor, times in arrivals.items()
            if wave.reaches(sensor.distance_km) and _is_served(event, band, sensor.distance_km)
            if sensor.end_s > times[wave.arrival] + _needed_s(event, wave, sensor.distance_km)
        ]
        most = event.rules.bands.survey_stations
        if wave.range_km[0] >= REGIONAL_KM and wave.greens in thinned and len(in_range) > most:
            in_range = _spread_out(in_range, most)
        # P has a window of its own only where S is a period behind.
        least_lag_s = band.longest_s if wave.ends_at_s_wave else 0
        apart = [s for s in in_range if arrivals[s]["S"] - arrivals[s]["P"] >= least_lag_s]
        lengths = {sensor.name: band.path_length(paths_km[sensor.name]) for sensor in apart}
        names = [name for name, length in lengths.items() if length <= _LONGEST_PATH]
        good = sum(length <= _GOOD_PATH for length in lengths.values())
        share = event.rules.bands.min_station_share * len(in_range)
        if names and good >= max(share, min(_FEWEST_STATIONS, len(in_range))):
            suited[band] = WeightedBand(dict.fromkeys(names, (1.0, 1.0, 1.0)))
    return suited


def _most_bands(wave: Wave, is_large: bool) -> int:
    """In a large global network, a second band of long waves or of the few near stations adds only
    time. P at a few stations is cheap, and gives the depth."""
    return 1 if is_large and wave.has_shifts and wave.greens != "rays" else wave.most_bands


def _is_w_spare(fit: Fit, worths: Mapping[Band, float]) -> bool:
    """Near a source, tilt and the rupture's length harm the W phase most. It has done its work if
    shorter periods are well recorded and give the same size."""
    choices, event = fit.waveforms.choices, fit.waveforms.event
    others = [worth for band, worth in worths.items() if band not in choices.sound_bands]
    is_ample = max(others, default=0) > _AS_GOOD * max(worths.values())
    is_same_size = abs(fit.mw - choices.mw) < _SAME_MW
    return is_ample and is_same_size and not event.needs_long_periods(choices)


def reasons_to_drop(
    fit: Fit, first: Floats, fits: Mapping[Band, float], rules: BandRules
) -> dict[Band, str]:
    """Why bands are not kept. A band's worth is its fit, times the root of its `first` weights."""
    waveforms = fit.waveforms
    unheard = [band for band in waveforms.choices.bands if band not in fits]
    reasons = dict.fromkeys(unheard, "no window is recorded above the noise")
    shortest_s = _shortest_s(waveforms.event, waveforms.choices, fit.rupture_mw)
    too_short = [band for band in fits if band.period_s < shortest_s]
    if len(too_short) < len(fits):
        reasons |= dict.fromkeys(too_short, "the source is not a point at these periods")
    worths = {
        band: fits[band] * first[own].sum() ** 0.5
        for band, own in waveforms.by_band.items()
        if band not in reasons
    }
    sound = [band for band in waveforms.choices.sound_bands if band in worths]
    if sound and _is_w_spare(fit, worths):
        reasons |= dict.fromkeys(sound, "shorter periods give the same size")
        worths = {band: worth for band, worth in worths.items() if band not in sound}
    taken: Counter[Wave] = Counter()
    is_global = len({band.wave for band in worths if band.wave.is_long_train}) > 1
    is_large = is_global and len(waveforms.event.sensors) > rules.survey_stations
    for band in sorted(worths, key=worths.__getitem__, reverse=True):
        if band in sound[:1]:
            taken[band.wave] += 1
        elif worths[band] < rules.min_fit_share * max(worths.values()):
            reasons[band] = "it fits poorly"
        elif taken[band.wave] == _most_bands(band.wave, is_large):
            reasons[band] = "other bands fit better"
        else:
            taken[band.wave] += 1
    return reasons
