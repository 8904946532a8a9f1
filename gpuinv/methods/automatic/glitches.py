"""W phases that are far too loud or too quiet to be ground motion.

Tilt, a sensor's own pulses and a mass against its stop all show at these periods first, and a
record often has too little before P to measure them by.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.diagnostics import Diagnostics
from gpuinv.windows.cutting import Cut

_BROKEN = 100  # times the usual vertical's amplitude, or its inverse: no distance or node gives it
_LOUD = 5  # times the usual vertical's size beside its synthetic: no radiation pattern gives that


def _beside_the_usual(cuts: Sequence[Cut], levels: Floats) -> Floats:
    """Each W phase's level over the median of its band's verticals, and 1 for other windows."""
    ratios, by_set = np.ones(len(cuts)), defaultdict(list)
    for k, cut in enumerate(cuts):
        if cut.spec.phase == "W":
            by_set[cut.window.set_name].append(k)
    for own in by_set.values():
        verticals = [k for k in own if cuts[k].window.component == "Z"]
        ratios[own] = levels[own] / np.median(levels[verticals or own])
    return ratios


def _reject(cut: Cut, ratio: float, diagnostics: Diagnostics) -> None:
    code, how = ("too-loud", "louder") if ratio > 1 else ("too-quiet", "quieter")
    reason = f"its W phase is {max(ratio, 1 / ratio):.2g} times {how} than most stations'"
    diagnostics.reject(code, cut.window.trace, reason, cut.window.set_name)


def without_broken(cuts: Sequence[Cut], diagnostics: Diagnostics) -> list[Cut]:
    """Before any synthetic is made, so that a station's other sensor can take over."""
    ratios = _beside_the_usual(cuts, np.array([cut.window.signal_rms for cut in cuts]))
    is_broken = np.maximum(ratios, 1 / ratios) > _BROKEN
    for k in np.flatnonzero(is_broken).tolist():
        _reject(cuts[k], ratios[k], diagnostics)
    return [cuts[k] for k in np.flatnonzero(~is_broken).tolist()]


def not_too_loud(cuts: Sequence[Cut], sizes_nm: Floats, diagnostics: Diagnostics) -> list[int]:
    """Their indices. A loud horizontal would take the weight from its station's vertical."""
    ratios = _beside_the_usual(cuts, sizes_nm)
    for k in np.flatnonzero(ratios > _LOUD).tolist():
        _reject(cuts[k], ratios[k], diagnostics)
    return np.flatnonzero(ratios <= _LOUD).tolist()
