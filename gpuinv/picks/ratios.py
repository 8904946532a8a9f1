"""The amplitude of S over that of P, which is large near a nodal plane of P."""

import numpy as np

from gpuinv.picks.network import Vertical
from gpuinv.picks.traces import Stretch, sound_span, velocity

_BAND_HZ = (1.0, 6.0)  # above the microseisms; higher up, scattering has evened out the pattern
_FARTHEST_KM = 150  # beyond it, the largest waves are not those that arrive first
# In s: the stretches of P and of S, and how early S may come, as a share of S − P.
_P_S, _S_S, _EARLY = 1.0, 2.0, 0.15
_NOISE_S, _LEAST_APART_S = 6, 0.5
_LEAST_SNR = 2  # of P's amplitude and of S's


def _power(records: list[Stretch], start_s: float, end_s: float) -> float:
    """The mean square of the ground's speed."""
    return sum(
        float(np.mean(one.samples[max(one.index(start_s), 0) : one.index(end_s) + 1] ** 2))
        for one in records
    )


def s_to_p(one: Vertical, onset_s: float) -> float | None:
    """Of the rms velocity on all three components. None unless both stand above the noise."""
    sensor, apart_s = one.sensor, one.s_s - one.p_s
    if len(sensor.components) < 3 or sensor.distance_km > _FARTHEST_KM or apart_s < _LEAST_APART_S:
        return None
    p_end_s = onset_s + min(_P_S, (1 - 2 * _EARLY) * apart_s)
    s_start_s = onset_s + (1 - _EARLY) * apart_s
    s_end_s = onset_s + (1 + _EARLY) * apart_s + _S_S
    parts = [part for own in sensor.components.values() for part in own]
    span = sound_span(parts, (onset_s - _NOISE_S, s_end_s + 1), onset_s)
    if span[0] > onset_s - 2 or span[1] < s_end_s:
        return None
    records = [velocity(own, span, _BAND_HZ) for own in sensor.components.values()]
    noise = _power(records, span[0] + 1, onset_s - 0.3)
    p = _power(records, onset_s, p_end_s)
    starts_s = np.arange(s_start_s, s_end_s - _P_S, _P_S / 2).tolist()
    s = max(_power(records, start_s, start_s + _P_S) for start_s in starts_s)
    if min(p, s) <= _LEAST_SNR**2 * noise:
        return None
    return float(f"{np.clip(np.sqrt((s - noise) / (p - noise)), 1e-3, 1e4):.3g}")
