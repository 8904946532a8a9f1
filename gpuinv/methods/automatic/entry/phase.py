"""How a fitted source agrees with the records when each station has one lag for all its bands.

A narrow band with a free shift fits a reversed source half a period away, and the wrong ground
motion a quarter of a period away. Those shifts differ from band to band, where a true one does
not. So this tells a source from its mirror image, and velocity from displacement.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from gpuinv.arrays import Floats
from gpuinv.methods.automatic.fit import Fit
from gpuinv.methods.automatic.waves import Band

DERIVATIVES = (0, -1, 1, -2, 2)
_NO_WEIGHT = 1e-3  # of the largest: a band that is not kept has less
_LAGS_PER_PERIOD = 12  # of the shortest band
_MOST_LAGS = 150  # either way, for bands so far apart that the shortest hardly counts
_REACH = 0.7  # of the longest band's middle period: past the mirror image's half


class Reading(NamedTuple):
    """The records as they are taken: `derivative` as in `data.corrections`, and the `sign` of the
    source. `fit` is the mean agreement at their best common shift, `shift_s`."""

    derivative: int
    sign: int
    shift_s: float
    fit: float


@dataclass(frozen=True, eq=False)
class PhaseTest:
    """The mean agreement [derivative, sign, shift], for the signs +1 and −1."""

    shifts_s: Floats
    agreement: Floats

    def reading(self, derivative: int, sign: int) -> Reading:
        by_shift = self.agreement[DERIVATIVES.index(derivative), 0 if sign > 0 else 1]
        # Within the stations' own freedom the fit is flat: the middle of that stretch is the shift.
        top = np.flatnonzero(by_shift >= by_shift.max() - 1e-9)
        k = top[len(top) // 2]
        return Reading(derivative, sign, float(self.shifts_s[k]), float(by_shift[k]))


class _Products(NamedTuple):
    """Of one shift group: d·d, s·s [derivative] and d·s [derivative, lag]."""

    data: float
    energy: Floats
    cross: Floats


def _products(data: Floats, synthetics: Floats, dt: float, band: Band, lags_s: Floats) -> _Products:
    """From its windows [k, n]. It is the synthetics that are differentiated, so that every reading
    is judged on the same data."""
    size = 2 * data.shape[1]
    d, s = np.fft.rfft([data, synthetics], size)
    # Outside the band there is only what the taper leaks, which an integral would magnify.
    f = np.clip(np.fft.rfftfreq(size, dt), 0.5 / band.longest_s, 2 / band.period_s)
    gains = (2j * np.pi * f) ** np.array(DERIVATIVES)[:, None]
    by_lag = size * np.fft.irfft((d * s.conj()).sum(axis=0) * gains.conj(), 2 * size)
    own_s = np.arange(-size, size) * dt / 2
    cross = [np.interp(lags_s, own_s, row, left=0, right=0) for row in np.fft.fftshift(by_lag, 1)]
    energy = np.abs(gains) ** 2 @ (np.abs(s) ** 2).sum(axis=0) + 1e-300
    return _Products(float((np.abs(d) ** 2).sum()), energy, np.array(cross))


def phase_test(fit: Fit) -> PhaseTest:
    """In the bands that have weight. Each reading gets the size that its amplitudes give."""
    waveforms, fitted = fit.waveforms, fit.synthetics
    used = np.flatnonzero(fit.weights > _NO_WEIGHT * fit.weights.max())
    reach_s = _REACH * max(waveforms.bands[group].middle_s for group in used)
    step_s = max(waveforms.periods_s[used].min() / _LAGS_PER_PERIOD, reach_s / _MOST_LAGS)
    count = int(2 * reach_s / step_s)
    lags_s = step_s * np.arange(-count, count + 1)
    products, sharing = [], defaultdict(list)
    for row, group in enumerate(used):
        members, band = waveforms.groups.members[group], waveforms.bands[group]
        first = waveforms.groups.firsts[group]
        records = np.array([waveforms.windows[k].data for k in members])
        synthetics = np.array([fitted[k] for k in members])
        products.append(_products(records, synthetics, first.dt, band, lags_s))
        sharing[first.station, band.wave, first.group].append(row)
    data, energy, cross = map(np.array, zip(*products, strict=True))

    weights = fit.weights[used] / fit.weights[used].sum()
    sure = weights * fit.correlations[used] ** 4 + 1e-300
    factor = np.exp(np.average(np.log(data[:, None] / energy) / 2, axis=0, weights=sure))
    agreement = (2 * factor / (data[:, None] + factor**2 * energy))[..., None] * cross
    total = np.zeros((len(DERIVATIVES), 2, len(lags_s)))
    for rows in sharing.values():
        own = np.tensordot(weights[rows], agreement[rows], 1)
        free_s = np.average(waveforms.max_shifts_s[used[rows]], weights=weights[rows])
        both = np.stack([own, -own], axis=1)
        total += maximum_filter1d(both, 2 * int(free_s / step_s) + 1, mode="nearest")
    near = np.abs(lags_s) <= reach_s
    return PhaseTest(lags_s[near], total[..., near])
