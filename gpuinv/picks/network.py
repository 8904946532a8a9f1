"""P onsets across a network: first the delay that all share, and then each station's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from gpuinv.arrays import Floats
from gpuinv.data.sensors import Sensor
from gpuinv.picks import onset
from gpuinv.picks.onset import Onset, read_onset, smooth_spectrum, whitened
from gpuinv.picks.traces import Stretch, sound_span, velocity

# Farther off, the first P has come through the mantle's gradients, and is emergent. Slower records
# were filtered so heavily that their first swing is the filter's.
_FARTHEST_KM, _LONGEST_DT = 600, 0.21
# Samples are this share of the travel time apart, as short periods die out on the way.
_DT_SHARE, _SHORTEST_DT = 0.003, 0.02
_P_KM_S = 6
_HIGH_PASS_SAMPLES = 50  # the longest period: microseisms are gone, and P's first swing is whole
_NOISE_SAMPLES = 400
# The standard error of a predicted time: so many s, and a share of it. Before the network's delay
# is known, there is also the origin's.
_TIME_ERROR_S, _TIME_ERROR_SHARE, _ORIGIN_ERROR_S = 0.3, 0.025, 1.2
_ERRORS = 3  # onsets are sought within so many of those
_RISE_AFTER, _RISE_BEFORE = 12, 100  # samples whose energies are compared
_CLEAR_RISE, _LEAST_RISE = 3, 1.4  # in log energy: a plain onset, and the most that noise makes
_BEFORE_S_WAVE = 0.7  # of S − P: a later rise may be S


@dataclass(frozen=True, eq=False)
class Vertical:
    """A sensor's record about P, and the times that are predicted for it."""

    sensor: Sensor
    record: Stretch
    p_s: float
    s_s: float

    @property
    def error_s(self) -> float:
        return _TIME_ERROR_S + _TIME_ERROR_SHARE * self.sensor.distance_km / _P_KM_S

    def rises(self) -> Floats:
        """At each sample, the log of the whitened energy after it over that before."""
        samples = self.record.samples
        quiet = self.record.index(self.p_s - _ERRORS * np.hypot(self.error_s, _ORIGIN_ERROR_S))
        noise = smooth_spectrum(samples[: max(quiet, onset.LEAST_NOISE)], 8)
        total = np.append(0, np.cumsum(whitened(samples, noise + 1e-3 * noise.mean()) ** 2))
        now = np.arange(onset.LEAST_NOISE, len(samples) - onset.AFTER)
        first, floor = np.maximum(now - _RISE_BEFORE, 0), 1e-8 * total[-1] / len(total) + 1e-200
        after = (total[now + _RISE_AFTER] - total[now]) / _RISE_AFTER
        before = (total[now] - total[first]) / (now - first)
        logs = np.log((after + floor) / (before + floor))
        return np.pad(np.maximum(logs, 0), (onset.LEAST_NOISE, onset.AFTER))


def record_about(sensor: Sensor, p_s: float) -> Stretch | None:
    """The vertical around this time of P, as it is picked. None if too little is recorded."""
    if not (parts := sensor.components.get("Z")):
        return None
    travel_s = min(sensor.distance_km, _FARTHEST_KM) / _P_KM_S
    dt = max(_DT_SHARE * travel_s, _SHORTEST_DT, parts[0][1].dt)
    reach_s = _ERRORS * (_ORIGIN_ERROR_S + _TIME_ERROR_SHARE * travel_s)
    wanted = p_s - reach_s - _NOISE_SAMPLES * dt, p_s + reach_s + 2 * onset.AFTER * dt
    start_s, end_s = sound_span(parts, wanted, p_s - reach_s)
    if end_s - start_s < 2 * (onset.LEAST_NOISE + onset.AFTER) * dt:
        return None
    return velocity(parts, (start_s, end_s), (1 / (_HIGH_PASS_SAMPLES * dt), np.inf), dt)


def vertical(sensor: Sensor, arrivals_s: Mapping[str, float]) -> Vertical | None:
    """None if it has no record of P that a first motion could be read on."""
    parts = sensor.components.get("Z")
    if not parts or sensor.distance_km > _FARTHEST_KM or parts[0][1].dt > _LONGEST_DT:
        return None
    record = record_about(sensor, arrivals_s["P"])
    if not record or not record.samples.any():
        return None
    return Vertical(sensor, record, arrivals_s["P"], arrivals_s["S"])


def _common_delay_s(verticals: Sequence[Vertical], rises: Sequence[Floats]) -> float:
    """Where the most stations have a rise, each within its error."""
    delays_s = _ORIGIN_ERROR_S * np.linspace(-_ERRORS, _ERRORS, 145)
    total = -((delays_s / _ORIGIN_ERROR_S) ** 2) / 8
    for one, own in zip(verticals, rises, strict=True):
        clarity = np.minimum(own / _CLEAR_RISE, 2)
        near = maximum_filter1d(clarity, round(2 * one.error_s / one.record.dt) + 1)
        total += np.interp(one.p_s + delays_s, one.record.times_s, near + clarity, 0, 0)
    return float(delays_s[total.argmax()])


def _rough_onset_s(one: Vertical, rises: Floats, delay_s: float) -> float | None:
    late_s = one.record.times_s - one.p_s - delay_s
    is_allowed = np.abs(late_s) < _ERRORS * one.error_s
    is_allowed &= late_s < max(_BEFORE_S_WAVE * (one.s_s - one.p_s), one.error_s)
    best = np.where(is_allowed, rises - (late_s / one.error_s) ** 2 / 4, -np.inf).argmax()
    is_clear = is_allowed[best] and rises[best] > _LEAST_RISE
    return float(one.record.times_s[best]) if is_clear else None


def find_onsets(verticals: Sequence[Vertical]) -> list[Onset | None]:
    """None where nothing rises above the noise near the time of P."""
    rises = [one.rises() for one in verticals]
    delay_s, found = _common_delay_s(verticals, rises), []
    for one, own in zip(verticals, rises, strict=True):
        rough_s = _rough_onset_s(one, own, delay_s)
        found.append(None if rough_s is None else read_onset(one.record, rough_s))
    return found
