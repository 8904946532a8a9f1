"""The size and the centroid of a large earthquake, from the longest periods that are sound.

A first magnitude saturates, and shorter periods can be fitted by one asperity of a great rupture.
So the W phase is fitted first, with no shifts. The source is a triangle that begins at the origin
time, and its half duration and its place are searched, as by Duputel and others (2012).
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.greens.near_and_far import is_teleseismic
from gpuinv.interpolation import parabola
from gpuinv.job.defaults import W_KEYS
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.event import LoadedEvent
from gpuinv.methods.automatic.steps.duration import likely_duration_s
from gpuinv.methods.automatic.w_phases import WPhases, cut_w_phases
from gpuinv.methods.automatic.waveforms import Waveforms
from gpuinv.methods.automatic.waves import Band
from gpuinv.misfit.groups import GroupTables
from gpuinv.source.time_functions import rupture_length_km, usual_duration_s

log = logging.getLogger("gpuinv")

# The delays that are tried are this far apart, or this share of themselves: a tenth of any period
# at which so long a source is a point.
_DELAY_STEP_S, _DELAY_STEP = 8, 0.14
_TIME_ERROR_S = 10  # of a delay, from the origin time and the Earth
_FASTEST = 0.3  # of the usual half duration: a source that is over sooner has the wrong units
# A rupture may begin faintly. One of this share of the length is tried if its centroid is so late
# that the periods can tell, and must lower the cost by more than a wrong Earth would.
_SHORTER, _LATE_S, _SHORTER_GAIN = 0.5, 30, 0.1
_LONGEST_SOURCE = 1.5  # in a band's shortest periods: a longer triangle silences the band
# Synthetics change linearly with the place over about an eighth of their shortest wavelength. The
# search takes a few such steps, each the best of a grid.
_LINEAR_KM_S, _MOST_STEPS, _GRID = 0.8, 4, np.linspace(-1, 1, 5)
_FARTHEST_KM = 490  # that a job may state
_LEAST_PATHS = 12  # with fewer, a wrong place and a wrong mechanism can make up for each other
_DATA_PER_PATH, _MOST_DATA = 4, 120  # independent ones, in the likelihood of a place
_MISSED_MW = (
    0.2  # longer windows that give so much more have seen half the moment for the first time
)


class _Trial(NamedTuple):
    """The best source at one place. `agreement` is by window, as in `Fit`."""

    delay_s: float
    duration_s: float
    cost: float
    mw: float
    agreement: Floats


def _delays_s(longest_s: float) -> Floats:
    delays = [-float(_DELAY_STEP_S)]
    while delays[-1] < longest_s:
        delays.append(delays[-1] + max(_DELAY_STEP_S, _DELAY_STEP * delays[-1]))
    return np.array(delays)


@dataclass(frozen=True, eq=False)
class _DelaySearch:
    """At the place from which `waveforms` has its synthetics."""

    phases: WPhases
    waveforms: Waveforms
    _tables: dict[float, GroupTables] = field(default_factory=dict)

    def _best_of_share(self, bands: Sequence[Band], share: float) -> _Trial | None:
        """Of triangles that take this share of twice their delay, and that their own moment
        allows. None if the best is the first or the last."""
        phases, rules = self.phases, self.waveforms.event.rules.size
        delays_s = _delays_s(rules.max_delay_s)
        durations_s = 2 * share * np.maximum(delays_s, 0)
        if share not in self._tables:
            spectra = phases.spectra(self.waveforms.synthetics, 2 * delays_s[-1])
            pairs = zip(delays_s, durations_s, strict=True)
            self._tables[share] = phases.tables([phases.with_source(spectra, *x) for x in pairs])
        costs, mw, agreement = phases.fitted(self._tables[share], bands)
        usual_s = np.array([usual_duration_s(x) / 2 for x in mw])
        is_allowed = delays_s < rules.max_slowness * usual_s + _TIME_ERROR_S
        is_allowed &= delays_s > _FASTEST * usual_s - _TIME_ERROR_S
        k = int(np.where(is_allowed, costs, np.inf).argmin())
        near = slice(k - 1, k + 2)
        if not (is_allowed[k] and 0 < k < len(costs) - 1 and costs[k] == costs[near].min()):
            return None
        delay_s = float(parabola(delays_s[near], costs[near]).at)
        duration_s = 2 * share * max(delay_s, 0)
        return _Trial(delay_s, duration_s, float(costs[k]), float(mw[k]), agreement[k])

    def best(self, bands: Sequence[Band]) -> _Trial | None:
        whole = self._best_of_share(bands, 1)
        if not whole or whole.delay_s < _LATE_S:
            return whole
        shorter = self._best_of_share(bands, _SHORTER)
        return shorter if shorter and shorter.cost < whole.cost - _SHORTER_GAIN else whole


def _is_sound(phases: WPhases, band: Band, trial: _Trial) -> bool:
    """Horizontals are often noise at these periods, so a station counts by its best window."""
    waveforms, rules = phases.waveforms, phases.waveforms.event.rules.size
    own = waveforms.by_band[band]
    stations, fits = waveforms.stations[own], trial.agreement[own] ** 2
    by_station = np.array([fits[stations == name].max() for name in set(stations)])
    said = "%s gives Mw %.2f, %.0f s late and %.0f s long, and fits %.2f"
    log.debug(said, band.name, trial.mw, trial.delay_s, trial.duration_s, np.median(by_station))
    is_longest = band.period_s == max(shortest_s for shortest_s, _ in band.wave.bands_s)
    is_heard = is_longest or trial.duration_s < _LONGEST_SOURCE * band.period_s
    is_fitted = by_station >= rules.min_fit
    return is_heard and is_fitted.mean() >= 0.5 and is_fitted.sum() >= rules.min_stations


def _sound_bands(search: _DelaySearch) -> list[Band]:
    """The longest that is sound, and the shorter ones at which its source is still a point."""
    bands = sorted(search.waveforms.by_band, key=lambda band: -band.period_s)
    for k, band in enumerate(bands):
        if (trial := search.best([band])) and _is_sound(search.phases, band, trial):
            shortest_s = search.waveforms.event.rules.size.min_period_share * trial.duration_s
            return [band, *(other for other in bands[k + 1 :] if other.period_s >= shortest_s)]
    return []


def _moved(choices: Choices, north_km: float, east_km: float) -> Choices:
    was = choices.centroid
    north_km, east_km = round(was.north_km + north_km, 1), round(was.east_km + east_km, 1)
    return replace(choices, centroid=was._replace(north_km=north_km, east_km=east_km))


def _step(
    phases: WPhases, here: Choices, bands: Sequence[Band], trial: _Trial, step_km: float
) -> tuple[list[float], float]:
    """The km to the north and the east, up to `step_km` each; and the gain in χ² that it brings."""

    def at(place: Choices) -> Floats:
        waveforms = phases.waveforms.moved(place) if place.centroid.offset_km else phases.waveforms
        spectra = phases.spectra(waveforms.synthetics, 2 * abs(trial.delay_s))
        return phases.with_source(spectra, trial.delay_s, trial.duration_s)

    middle, small_km = at(here), step_km / 4
    north = (at(_moved(here, small_km, 0)) - middle) / small_km
    east = (at(_moved(here, 0, small_km)) - middle) / small_km
    steps = step_km * np.array([(n, e) for n in _GRID for e in _GRID])
    tables = phases.tables([middle + n * north + e * east for n, e in steps.tolist()])
    # A centroid is seldom farther from its hypocentre than half the rupture's length.
    rules, offsets = phases.waveforms.event.rules, np.array(here.centroid[1:3]) + steps
    error_km = rules.centroid.epicentre_error_km + rupture_length_km(trial.mw) / 2
    count = min(_DATA_PER_PATH * phases.paths(bands), _MOST_DATA)
    chi_squared = count * phases.fitted(tables, bands)[0] + (offsets**2).sum(axis=1) / error_km**2
    chi_squared[np.abs(offsets).max(axis=1) > _FARTHEST_KM] = np.inf
    gain = float(chi_squared[len(steps) // 2] - chi_squared.min())
    return steps[chi_squared.argmin()].tolist(), gain


def _relocated(phases: WPhases, bands: Sequence[Band], trial: _Trial) -> tuple[Choices, _Trial]:
    """The place moves only if the records demand it, and the delay is then found again."""
    waveforms = phases.waveforms
    here, gain = waveforms.choices, 0.0
    step_km = min(_LINEAR_KM_S * min(band.period_s for band in bands), rupture_length_km(trial.mw))
    for _ in range(_MOST_STEPS):
        (north_km, east_km), more = _step(phases, here, bands, trial, step_km)
        here, gain = _moved(here, north_km, east_km), gain + more
        if max(abs(north_km), abs(east_km)) < step_km:
            break
    if gain > waveforms.event.rules.centroid.min_chi_squared:
        there = _DelaySearch(phases, waveforms.moved(here)).best(bands)
        if there and there.cost < trial.cost:
            return here, there
    return waveforms.choices, trial


def _with_trial(event: LoadedEvent, choices: Choices, trial: _Trial) -> Choices:
    time_s = choices.centroid.time_s if event.fixes_time else round(trial.delay_s, 1)
    centroid = choices.centroid._replace(time_s=time_s)
    choices = replace(choices, centroid=centroid, mw=trial.mw, w_duration_s=trial.duration_s)
    return replace(choices, duration_s=likely_duration_s(event, choices, trial.mw))


def _measured(event: LoadedEvent, start: Choices) -> Choices | None:
    if not (phases := cut_w_phases(event, start)):
        return None
    search = _DelaySearch(phases, phases.waveforms)
    if not (bands := _sound_bands(search)) or not (trial := search.best(bands)):
        return None
    measured = _with_trial(event, replace(start, sound_bands=tuple(bands)), trial)
    is_long = trial.mw >= event.rules.size.min_moved_magnitude and event.needs_long_periods(
        measured
    )
    if not is_long or event.fixes_epicentre or phases.paths(bands) < _LEAST_PATHS:
        return measured
    found, trial = _relocated(phases, bands, trial)
    place = {key: getattr(found.centroid, key) for key in ("north_km", "east_km")}
    return _with_trial(event, replace(measured, centroid=start.centroid._replace(**place)), trial)


def with_measured_size(event: LoadedEvent, start: Choices) -> Choices:
    """With the magnitude, the centroid and the duration of the W phase, if that is sound.

    Near a source its windows may end before the rupture does. So longer ones are tried there too.
    They hold surface waves, whose times the model errs in, and are taken only if they add moment.
    """
    rules = event.rules.size
    start = replace(start, sound_bands=(), w_length_s=W_KEYS["length_s"])
    if start.mw < rules.min_magnitude or start.is_scale_wrong:
        return start
    measured = _measured(event, start)
    if not is_teleseismic(event.median_distance_km):
        longer = _measured(event, replace(start, w_length_s=2 * rules.max_delay_s))
        if longer and not (measured and longer.mw < measured.mw + _MISSED_MW):
            return longer
    return measured or start
