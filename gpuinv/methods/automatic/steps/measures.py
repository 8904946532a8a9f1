"""What one event measures of each station: its delay, gain, turn and sign.

faults.py asks whether a station is so wrong that it must go. This gives the numbers for all of
them, however small, so that a catalog can see what is the same in event after event.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.methods.automatic.steps.comparison import Comparison, compare_stations, usual_ratio
from gpuinv.methods.automatic.steps.passes import Pass
from gpuinv.methods.automatic.steps.weights import first_weights, weights_by_fit
from gpuinv.results.schema.automatic import StationMeasure

# In correlation. Half a period's delay looks much like a reversal, so each fault must earn this.
_FAULT_COST = 0.05
_BENT_DEG = 45  # a smaller turn costs nothing: it cannot stand in for a delay
_FITS = 0.5  # a part of the record that correlates less says nothing
_ALIKE = 0.1  # if the waves move the ground along one line, a turn and a mirror fit within this


class _Horizontals(NamedTuple):
    """By lag, the best correlation of turned, or mirrored, horizontals, and the angle of it."""

    correlations: Floats
    angles: Floats
    is_mirrored: bool

    def matrix(self, lag: int) -> Floats:
        """The recorded R and T from the true ones."""
        c, s = np.cos(self.angles[lag]), np.sin(self.angles[lag])
        return np.array([[-c, s], [s, c]] if self.is_mirrored else [[c, s], [-s, c]])


def _horizontals(c: Comparison) -> tuple[_Horizontals, _Horizontals]:
    (rr, rt), (tr, tt) = c.horizontal
    return (
        _Horizontals(np.hypot(rt - tr, rr + tt), np.arctan2(rt - tr, rr + tt), False),
        _Horizontals(np.hypot(rt + tr, tt - rr), np.arctan2(rt + tr, tt - rr), True),
    )


def _best_lag(c: Comparison, turned: _Horizontals, mirrored: _Horizontals) -> int:
    is_altered = (c.vertical < 0) | (np.abs(turned.angles) > np.radians(_BENT_DEG))
    horizontal = np.maximum(
        turned.correlations - _FAULT_COST * is_altered, mirrored.correlations - 2 * _FAULT_COST
    )
    return int((np.abs(c.vertical) + horizontal - _FAULT_COST * ~c.allowed).argmax())


def _phase_delays_s(c: Comparison, lag: int, matrix: Floats) -> list[float | None]:
    """Of the P windows and of the others, near the lag of both. `matrix` [3, 3] is the sensor's."""
    reach_s = max(c.max_shift_s, abs(c.lags_s[lag]) / 2)  # a path delays P half as much as S
    near = np.flatnonzero(np.abs(c.lags_s - c.lags_s[lag]) <= reach_s)
    by_phase = np.einsum("ij,pijl->pl", matrix, c.products[..., near])
    return [
        round(float(c.lags_s[near[own.argmax()]]), 2) if own.max() > _FITS * share else None
        for own, share in zip(by_phase, c.shares.sum(axis=1), strict=True)
    ]


def _degrees(angle: float) -> float:
    return round(float((np.degrees(angle) + 180) % 360 - 180), 1)


def _measure(c: Comparison, back_azimuth_deg: float, usual_size: float) -> StationMeasure:
    turned, mirrored = _horizontals(c)
    lag = _best_lag(c, turned, mirrored)
    best = max(turned, mirrored, key=lambda one: one.correlations[lag])
    vertical, (vertical_share, horizontal_share) = c.vertical[lag], c.shares.sum(axis=0)
    matrix = np.diag([np.sign(vertical), 0, 0])
    matrix[1:, 1:] = best.matrix(lag)
    p_delay_s, s_delay_s = _phase_delays_s(c, lag, matrix)
    least = max(_FITS * horizontal_share, best.correlations[lag] - _ALIKE * horizontal_share)
    # With N reversed and a turn θ, the mirror's angle is twice the back azimuth, less θ.
    mirrored_turn = 2 * np.radians(back_azimuth_deg) - mirrored.angles[lag]
    gains = {part: float(f"{ratio / usual_size:.3g}") for part, ratio in c.ratios.items()}
    return StationMeasure(
        station=c.station,
        back_azimuth_deg=round(back_azimuth_deg, 1),
        correlation=round(float(abs(vertical) + best.correlations[lag]), 3),
        delay_s=round(float(c.lags_s[lag]), 2),
        p_delay_s=p_delay_s,
        s_delay_s=s_delay_s,
        max_shift_s=round(c.max_shift_s, 2),
        vertical_gain=gains.get("Z"),
        horizontal_gain=gains.get("RT"),
        vertical_sign=int(np.sign(vertical)) if abs(vertical) > _FITS * vertical_share else None,
        turn_deg=_degrees(turned.angles[lag]) if turned.correlations[lag] > least else None,
        mirrored_turn_deg=_degrees(mirrored_turn) if mirrored.correlations[lag] > least else None,
    )


def station_measures(last: Pass) -> list[StationMeasure]:
    """Against the last pass's source, in which the faulty stations had no say."""
    waveforms = last.fit.waveforms
    weights = weights_by_fit(waveforms, first_weights(waveforms), last.fits)
    compared = compare_stations(replace(last.fit, weights=weights), last.centres_s)
    if len(compared) < waveforms.event.rules.faults.min_stations:
        return []
    back_azimuths_deg = {sensor.name: sensor.back_azimuth_deg for sensor in waveforms.event.sensors}
    usual_size = usual_ratio(compared)
    return [_measure(c, back_azimuths_deg[c.station], usual_size) for c in compared]
