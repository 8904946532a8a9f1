"""Credible intervals and confidence curves from samples of a source."""

from collections.abc import Mapping

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.results.schema.uncertainty import Intervals
from gpuinv.source.kinds import TENSOR, SourceKind

CURVE_ANGLES_DEG = np.arange(181.0)
_AT_LIMIT = 1e-3  # of the range


def interval(values: Floats, level: float) -> list[float]:
    """With equal tails."""
    return (np.quantile(values, [(1 - level) / 2, (1 + level) / 2]).round(9) + 0.0).tolist()


def source_intervals(
    sources: Floats, best: Floats, level: float, kind: SourceKind = TENSOR, **more: Floats
) -> Intervals:
    """Angles from the best source start at zero. `more` are samples of other quantities."""
    quantities = kind.quantities(sources, best) | more
    ends = {name: interval(values, level) for name, values in quantities.items()}
    for name, angles in kind.angles_from_deg(sources, best).items():
        ends[name] = [0.0, float(np.quantile(angles, level))]
    return Intervals(**ends)


def bound_90_deg(sources: Floats, best: Floats, kind: SourceKind = TENSOR) -> float:
    """Grades are calibrated on this bound, and must not follow the level that a job asks for."""
    of_orientation, *_ = kind.angles_from_deg(sources, best).values()
    return float(np.quantile(of_orientation, 0.9))


def interval_within(values: Floats, level: float, best: float, limits: Floats) -> list[float]:
    """Equal tails would cut off a `best` value at one of the `limits`: then there is one tail."""
    low, high = float(min(limits)), float(max(limits))
    if best >= high - _AT_LIMIT * (high - low):
        return [float(np.quantile(values, 1 - level)), high]
    if best <= low + _AT_LIMIT * (high - low):
        return [low, float(np.quantile(values, level))]
    return interval(values, level)


def one_tailed(
    sources: Floats, best: Floats, level: float, limits: Mapping[str, Floats]
) -> dict[str, list[float]]:
    """For those quantities of a tensor that have `limits`, and for the double-couple share.

    That share is 100 less the sizes of two others. Scatter in any direction lowers it, so about a
    source that is nearly a double couple it has only a lower tail.
    """
    values, own = (TENSOR.quantities(x, best) for x in (sources, best[None]))
    ends = {
        name: interval_within(values[name], level, own[name][0], both)
        for name, both in limits.items()
        if np.ptp(both)
    }
    if own["dc_percent"][0] > interval(values["dc_percent"], level)[1] + 1e-6:
        ends["dc_percent"] = [float(np.quantile(values["dc_percent"], 1 - level)), 100.0]
    return ends


def share_within(angles_deg: Floats) -> Floats:
    """The share of `angles_deg` at or below each of CURVE_ANGLES_DEG."""
    return np.searchsorted(np.sort(angles_deg), CURVE_ANGLES_DEG + 1e-6) / len(angles_deg)
