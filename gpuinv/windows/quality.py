"""Traces that are too loud to be the same earthquake."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gpuinv.windows.types import Window

_LEAST_STATIONS = 3


def loud_traces(windows: Sequence[Window], limit: float, by_hand: bool) -> dict[str, str]:
    """The reason to leave out each trace that is `limit` times louder than most stations.

    Loudness is the data over the station's Green's functions, which allows for distance. Where
    the user chose the weights `by_hand`, a trace goes only if it outweighs all the sound ones.
    R and T come from the same two sensors, so one takes the other with it.
    """
    reasons = {}
    for name in dict.fromkeys(window.set_name for window in windows):
        stations = defaultdict(list)
        for window in windows:
            if window.set_name == name:
                stations[window.station].append(window)
        loudness: dict[Window, float] = {}
        for own in stations.values():
            expected = max(np.linalg.norm(window.greens) for window in own)
            loudness |= {w: float(np.linalg.norm(w.data) / (expected or np.inf)) for w in own}
        usual = np.median([max(loudness[w] for w in own) for own in stations.values()])
        if len(stations) < _LEAST_STATIONS or not usual:
            continue
        energy = {w: w.weight * float(w.data @ w.data) for w in loudness}
        loud = [w for w in loudness if loudness[w] > limit * usual]
        sound = sum(energy[w] for w in loudness if w not in loud)
        for w in loud:
            if energy[w] > sound or not by_hand:
                reasons[w.station + w.component] = (
                    f"its {name} window is {loudness[w] / usual:.0f} times louder than most "
                    "stations', after allowing for distance"
                )
    for window in windows:
        partner = {"R": "T", "T": "R"}.get(window.component)
        if partner and window.station + partner in reasons:
            reasons.setdefault(window.station + window.component, f"{partner} is too loud")
    return reasons
