"""The origin time and the depth that the onsets of P give, before any source is fitted.

An onset is a rise in energy. It has no sign and no cycle to skip, and it comes at the same time
whatever the magnitude or the units. Rises are summed along the travel times of each trial origin.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpuinv.arrays import Floats
from gpuinv.data.sensors import Sensor
from gpuinv.job.inputs import WindowSet
from gpuinv.methods.automatic.event import LoadedEvent
from gpuinv.windows.cutting import recorded
from gpuinv.windows.filtering import END_TAPER, taper
from gpuinv.windows.types import Centroid

# The band lies above the microseisms and the surface waves of distant earthquakes, if the record
# allows: these are its top at regional and at teleseismic distances, and its width.
_TOP_HZ, _FAR_TOP_HZ, _NYQUIST_SHARE, _WIDTH = 4, 2, 0.7, 4
_FAR_KM = 1000
# In its longest periods: energy after a time is compared with that before, of which there must be
# a little. So long a stretch before keeps S, which follows P's coda, from passing for an onset.
_AFTER, _BEFORE, _LEAST_BEFORE = 1, 15, 2
_STEP_S = 0.1  # a tenth of the sharpest rise
_CLEAR = 2  # a rise in log energy that no noise makes; larger ones count for little more
_TIME_SHARE, _MODEL_ERROR = 0.3, 0.03  # of the network's error in time, and of a travel time
_MOST_STATIONS = 20  # the nearest, whose onsets are the sharpest and the best predicted
_DEPTH_STRIDE = 3  # of the trial depths: P changes by less than its error between them
_TOLERANCE = 2.5  # of the network's error in time: the onsets of sound entries are within it
SURE_CLARITY = 0.6  # twice what noise reaches
_APART_S = 10  # no onset is so wide, even in records of one sample a second
_NEARLY = 0.85  # of the best clarity: what a wrong model leaves to the true depth
_MOST_ERROR_S = 2  # far stations' times err no more, as their rays are in the mantle
_TAIL = 10  # periods of record after the last time, so that its taper does not reach that


class Onset(NamedTuple):
    """An origin `shift_s` after the listed one. `clarity` is 0 for noise, and near 1 if every
    station has a clear onset there."""

    depth_km: float
    shift_s: float
    clarity: float


@dataclass(frozen=True, eq=False)
class Onsets:
    """The clarity [depth, shift] of each trial origin. The first depth is the listed one."""

    depths_km: list[float]
    shifts_s: Floats
    clarity: Floats

    def at_listed_depth(self, shift_s: float = 0, within_s: float = np.inf) -> Onset:
        """The clearest, among the origins so near to `shift_s`."""
        is_listed = np.arange(len(self.depths_km))[:, None] == 0
        return self._best(is_listed & (np.abs(self.shifts_s - shift_s) <= within_s))

    def at_any_depth(self, shift_s: float, within_s: float) -> Onset:
        return self._best(np.abs(self.shifts_s - shift_s) <= within_s)

    def likely_depths_km(self, shift_s: float, within_s: float) -> list[float]:
        """All that the onsets do not rule out, for an origin so near to `shift_s`."""
        is_near = np.abs(self.shifts_s - shift_s) <= within_s
        by_depth = self.clarity[:, is_near].max(axis=1, initial=0)
        least = _NEARLY * by_depth.max() if by_depth.max() > SURE_CLARITY else 0
        return [z for z, clarity in zip(self.depths_km, by_depth, strict=True) if clarity >= least]

    def _best(self, is_allowed: np.ndarray) -> Onset:
        allowed = np.where(is_allowed, self.clarity, -1)
        depth, shift = np.unravel_index(allowed.argmax(), allowed.shape)
        shift_s = round(float(self.shifts_s[shift]), 1)
        return Onset(self.depths_km[depth], shift_s, float(allowed[depth, shift]))


def _rises(sensor: Sensor, times_s: Floats, lower_by: float) -> Floats:
    """At each time, from 0 to 1: how clearly the energy of the vertical rises there."""
    parts = sensor.components["Z"]
    nyquist_hz = 0.5 / max(channel.dt for _, channel in parts)
    top_hz = min(
        _FAR_TOP_HZ if sensor.distance_km > _FAR_KM else _TOP_HZ, _NYQUIST_SHARE * nyquist_hz
    )
    top_hz /= lower_by
    period_s, dt = _WIDTH / top_hz, 0.25 / top_hz
    start_s = max(times_s[0] - _BEFORE * period_s, *(channel.start_s for _, channel in parts))
    end_s = min(times_s[-1] + _TAIL * period_s, *(channel.end_s for _, channel in parts))
    if end_s - start_s < 2 * (_LEAST_BEFORE + _AFTER) * period_s:
        return np.zeros(len(times_s))
    spec = WindowSet(phase="P", band_hz=(top_hz / _WIDTH, top_hz), motion="velocity")
    own_s = np.arange(start_s, end_s, dt)
    squares = recorded({"Z": (parts, (start_s, end_s))}, spec, own_s)["Z"] ** 2
    # The ends of the stretch were tapered.
    squares /= np.maximum(taper(len(own_s), END_TAPER), 0.1) ** 2
    total = np.append(0, np.cumsum(squares))
    after, before, least = (round(x * period_s / dt) for x in (_AFTER, _BEFORE, _LEAST_BEFORE))
    now = np.arange(least, len(squares) - after)
    first = np.maximum(now - before, 0)
    floor = 1e-9 * squares.max() + 1e-300
    later = (total[now + after] - total[now]) / after
    earlier = (total[now] - total[first]) / (now - first)
    logs = np.maximum(np.log((later + floor) / (earlier + floor)), 0)
    return np.interp(times_s, own_s[now], logs**2 / (logs**2 + _CLEAR**2), left=0, right=0)


def _widened(rises: Floats, error_s: float) -> Floats:
    """The best near each time, where an onset counts for less the farther off it is."""
    reach = int(2 * error_s / _STEP_S) + 1
    worth = 1 / (1 + (np.arange(-reach, reach + 1) * _STEP_S / (2 * error_s)) ** 2)
    return (sliding_window_view(np.pad(rises, reach), len(worth)) * worth).max(axis=1)


def _measured(event: LoadedEvent, centroid: Centroid, longest_s: float, lower_by: float) -> Onsets:
    """For origins up to `longest_s` either way of the listed one, below the `centroid`.

    The band is `lower_by` this factor.
    """
    others = [z for z in event.depths.all_km[::_DEPTH_STRIDE] if z != centroid.depth_km]
    depths_km = [centroid.depth_km, *others]
    shifts_s = _STEP_S * np.arange(-round(longest_s / _STEP_S), round(longest_s / _STEP_S) + 1)
    verticals = [k for k, sensor in enumerate(event.sensors) if "Z" in sensor.components]
    used = verticals[:_MOST_STATIONS]
    routes = [event.routes(centroid)[k] for k in used]
    clarity = np.zeros((len(depths_km), len(shifts_s)))
    if not used:
        return Onsets(depths_km, shifts_s, clarity)
    p_times_s = np.array(
        [[t["P"] for t in event.provider.arrivals_s(z, routes)] for z in depths_km]
    )
    for k, p_s in zip(used, p_times_s.T, strict=True):
        times_s = np.arange(p_s.min() - longest_s, p_s.max() + longest_s + _STEP_S, _STEP_S)
        error_s = _TIME_SHARE * event.time_error_s + min(_MODEL_ERROR * p_s[0], _MOST_ERROR_S)
        rises = _widened(_rises(event.sensors[k], times_s, lower_by), error_s)
        clarity += np.interp(p_s[:, None] + shifts_s, times_s, rises) / len(used)
    return Onsets(depths_km, shifts_s, clarity)


def clearest_onsets(event: LoadedEvent, centroid: Centroid) -> Onsets:
    """In a lower band, if the usual one shows little."""
    longest_s = event.rules.entry.max_origin_error_s
    onsets = _measured(event, centroid, longest_s, 1)
    if onsets.clarity.max() > SURE_CLARITY:
        return onsets
    lower = _measured(event, centroid, longest_s, _WIDTH)
    return max(onsets, lower, key=lambda one: one.clarity.max())


def tolerance_s(event: LoadedEvent) -> float:
    return _TOLERANCE * event.time_error_s


def other_origin(
    event: LoadedEvent, onsets: Onsets, shift_s: float, duration_s: float
) -> Onset | None:
    """The one that the onsets give at the listed depth, if it is clear and not at `shift_s`.

    A long rupture may begin faintly, and then seems late by up to half its duration. If there are
    clear onsets on time, clearer ones well after them are those of another earthquake.
    """
    found, allowed_s = onsets.at_listed_depth(), tolerance_s(event)
    late_s = found.shift_s - shift_s
    if -allowed_s <= late_s <= allowed_s + duration_s / 2:
        return None
    if late_s > _APART_S and onsets.at_listed_depth(shift_s, allowed_s).clarity > SURE_CLARITY:
        return None
    return found if found.clarity >= event.rules.entry.min_onset else None
