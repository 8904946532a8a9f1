"""The rule for faulty stations: those that fit only reversed, rotated, mixed, delayed or rescaled.

A true shift is the same in every band, and a reversal is half a period in each. So one lag for all
of a station's bands tells them apart, as one band cannot.
"""

from collections.abc import Iterator

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.job.rules import FaultRules
from gpuinv.methods.automatic.fit import Fit
from gpuinv.methods.automatic.steps.comparison import Comparison, compare_stations, usual_ratio
from gpuinv.results.schema.automatic import StationFault

_CHANCE = 0.35  # the correlation that any record reaches at its best lag
_PLAIN_GAIN = 0.7  # so large a rise in correlation is no chance, however the others fit
# Of the usual correlation: what a station has once it is put right, and one that is only rescaled.
_AS_WELL, _NEARLY_AS_WELL = 0.85, 0.6
_FREE_ANGLE_COST, _FREE_LAG_COST = 0.1, 0.05  # what such freedom gains by chance
_BEYOND = 1.3  # a delay is this multiple of the shift that a sound station may have


def _remedies(c: Comparison, rules: FaultRules) -> Iterator[tuple[float, StationFault]]:
    """Each fault that the station may have, with its correlation once that is put right."""
    z, ((rr, rt), (tr, tt)) = c.vertical[c.allowed], c.horizontal[:, :, c.allowed]
    reversals = {
        "ZRT": -z - rr - tt,
        "Z": -z + rr + tt,
        "RT": z - rr - tt,
        "one horizontal": z + np.hypot(rr - tt, rt + tr) - _FREE_ANGLE_COST,
    }
    for components, by_lag in reversals.items():
        yield (
            by_lag.max(),
            StationFault(station=c.station, code="station-reversed", components=components),
        )
    turned = z + np.hypot(rr + tt, rt - tr)
    # A sensor that is turned clockwise sees some of T on R.
    turn_deg = float(np.degrees(np.arctan2(rt - tr, rr + tt))[turned.argmax()])
    if abs(turn_deg) > rules.min_turn_deg:
        fault = StationFault(station=c.station, code="station-rotated", turn_deg=turn_deg)
        yield turned.max() - _FREE_ANGLE_COST, fault
    delay_s = float(c.lags_s[c.as_it_is.argmax()])
    if abs(delay_s) > _BEYOND * c.lags_s[c.allowed].max():
        fault = StationFault(station=c.station, code="station-delayed", delay_s=delay_s)
        yield c.as_it_is.max() - _FREE_LAG_COST, fault


def _mixed(c: Comparison, rules: FaultRules) -> tuple[float, StationFault] | None:
    """What tilting the axes gains over any upright turn, as if a sensor's U, V and W were recorded.

    The best turn of the components gives the sum of their correlations' singular values.
    """
    together = c.together[c.allowed]
    turned = np.linalg.svd(together, compute_uv=False).sum(axis=1)
    upright = np.abs(together[:, 0, 0])
    upright += np.linalg.svd(together[:, 1:, 1:], compute_uv=False).sum(axis=1)
    gain = turned.max() - upright.max()
    if gain > rules.min_gain and turned.max() - _FREE_ANGLE_COST > rules.min_correlation:
        return float(gain), StationFault(station=c.station, code="station-mixed", components="ZRT")
    return None


def _rescaled(c: Comparison, usual_size: float, rules: FaultRules) -> StationFault | None:
    ratios = {part: ratio / usual_size for part, ratio in c.ratios.items()}
    odd = {part: x for part, x in ratios.items() if max(x, 1 / x) >= rules.max_amplitude_ratio}
    if not odd:
        return None
    return StationFault(
        station=c.station,
        code="station-rescaled",
        components="ZRT" if len(odd) == len(ratios) else next(iter(odd)),
        gain=float(np.exp(np.mean(np.log(list(odd.values()))))),
    )


def find_faults(fit: Fit, centres_s: Floats, rules: FaultRules) -> list[StationFault]:
    """A station must fit well when it is put right, and far worse as it is.

    `centres_s` [group] are the shifts that the centroid explains.
    """
    compared = compare_stations(fit, centres_s)
    if len(compared) < rules.min_stations:
        return []
    as_they_are = [float(c.as_it_is[c.allowed].max()) for c in compared]
    usual = float(np.median(as_they_are))
    usual_size = usual_ratio(compared)
    found: list[tuple[float, StationFault]] = []
    for c, as_it_is in zip(compared, as_they_are, strict=True):
        correlation, fault = max(_remedies(c, rules), key=lambda pair: pair[0])
        gain = correlation - as_it_is
        is_plain = gain > _PLAIN_GAIN or correlation > _AS_WELL * usual
        if mixed := _mixed(c, rules):
            found.append(mixed)
        elif is_plain and gain > rules.min_gain and correlation > rules.min_correlation:
            found.append((gain, fault))
        elif as_it_is > max(_NEARLY_AS_WELL * usual, _CHANCE) and (
            rescaled := _rescaled(c, usual_size, rules)
        ):
            found.append((1, rescaled))
    found.sort(key=lambda pair: pair[0], reverse=True)
    return [fault for _, fault in found[: int(rules.max_share * len(compared))]]
