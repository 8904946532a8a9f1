"""The vertical record about each P onset, for a person to read its first motion."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpuinv.data.sensors import Sensor
from gpuinv.picks.traces import sound_span, velocity
from gpuinv.record import Json
from gpuinv.results.solution import Solution
from gpuinv.review.view import packed

# What is shown on either side of the onset: a share of the travel time, which covers a model's
# error, within these limits. A pick is surer, and gets a third.
_SHARE, _HALVES_S, _PICKED_SHARE = 0.12, (1.5, 20), 1 / 3
_SAMPLES, _FIRST_SWING_SHARE, _MOST_GAIN = 240, 0.5, 8


def onsets_of(s: Solution, sensors: Sequence[Sensor]) -> Iterator[tuple[str, Json]]:
    """By sensor, in the form of a window with no synthetic."""
    predicted = {one.station: one.p_time_s for one in s.stations}
    picked = {pick.station: pick.time_s for pick in s.picks if pick.wave == "P" and pick.time_s}
    for sensor in sensors:
        at_s, parts = (predicted | picked).get(sensor.name), sensor.components.get("Z")
        if not (at_s and parts):
            continue
        half_s = float(np.clip(_SHARE * at_s, *_HALVES_S))
        half_s *= _PICKED_SHARE if sensor.name in picked else 1
        start_s, end_s = sound_span(parts, (at_s - 4 * half_s, at_s + half_s), at_s)
        dt, band_hz = 2 * half_s / _SAMPLES, (0.3 / half_s, _SAMPLES / 6 / half_s)
        if start_s > at_s - half_s / 2 or end_s < at_s + half_s / 4 or parts[0][1].dt > half_s / 8:
            continue
        trace = velocity(parts, (start_s, end_s), band_hz, dt)
        first = max(trace.index(at_s - half_s), 0)
        samples = trace.samples[first:]
        shown = {"start_s": float(trace.times_s[first]), "dt": trace.dt, "at_s": at_s}
        # The first swing is what counts, so later ones may be cut off.
        early = samples[: trace.index(at_s + _FIRST_SWING_SHARE * half_s) - first]
        peak = max(float(np.abs(early).max()), float(np.abs(samples).max()) / _MOST_GAIN) or 1
        yield sensor.name, shown | {"data": packed(samples.clip(-peak, peak), peak)}
