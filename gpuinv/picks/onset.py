"""The time of one onset and the probability of its sign.

The record is whitened by a causal filter, so that its noise is white and of unit variance:

    y(t) = n(t) + Σ_k e(k) ξ(k) h(t − τ − k),    k = 0, 1, ...

τ is the onset, h the causal pulse that has P's spectrum, ξ are independent unit Gaussians, and the
envelope e rises from the direct wave to the coda. The first motion is that of the first ξ. It is
summed over every τ and over sharp and emergent envelopes, each by its probability. So where noise
could hide a first swing, the sign is near to even odds, however clear the second swing is.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, special

from gpuinv.arrays import Floats
from gpuinv.picks.traces import Stretch

# In samples: the stretch about a rough onset that is weighed, and the least noise before that.
BEFORE, AFTER, LEAST_NOISE = 44, 24, 24
_NOISE_ORDER, _SIGNAL_ORDER, _BINS = 10, 6, 256  # of the smooth spectra
# A digitiser's filter rings ahead of an onset, near the Nyquist frequency. So noise counts as at
# least the first share of P's amplitude, and at that frequency as the second share of P's power in
# the top octave, falling off by this power of the frequency.
_LEAST_NOISE_SHARE, _RINGING_SHARE, _RINGING_POWER = 0.001, 0.2, 16
# An envelope starts at one of these shares of the coda, with these odds, and reaches the coda in so
# many samples. The odds are those that best predict the signs of real and buried earthquakes.
_STARTS, _START_ODDS, _RISE = (1, 0.3, 0.1, 0.03), (1, 0.3, 0.1, 0.01), 5
# The last lobe of that ringing is a few hundredths of the true swing, and of the other sign. So the
# first motion is that of the first few ξ, with these weights.
_LEADING = np.array([1, 0.25, 0.1, 0.05])
_CAUTION = 1.4  # a power on the lead of the likelier sign: small leads are less real than they seem
_MOST_SURE = 0.97  # some sensors are reversed, and some ruptures begin another way


class Onset(NamedTuple):
    """`up` is the probability that the first motion is up. `snr` is P's rms over the noise's."""

    time_s: float
    up: float
    snr: float


def smooth_spectrum(samples: Floats, order: int) -> Floats:
    """The power per sample of an autoregression, from zero to the Nyquist frequency."""
    order, shape = min(order, len(samples) // 5), np.hanning(len(samples) + 2)[1:-1] ** 0.5
    tapered = samples * shape
    lagged = np.array([tapered[k:] @ tapered[: len(tapered) - k] for k in range(order + 1)])
    lagged = lagged / (shape @ shape) + np.eye(order + 1)[0] * (1e-7 * tapered.var() + 1e-200)
    terms = np.linalg.solve(linalg.toeplitz(lagged[:-1]), lagged[1:])
    return (lagged[0] - terms @ lagged[1:]) / np.abs(fft.rfft(np.append(1, -terms), _BINS)) ** 2


def minimum_phase(power: Floats) -> Floats:
    """The causal pulse with this spectrum that comes soonest. It starts upward."""
    cepstrum = fft.irfft(np.log(power) / 2)
    cepstrum[1 : _BINS // 2] *= 2
    cepstrum[_BINS // 2 + 1 :] = 0
    return fft.irfft(np.exp(fft.rfft(cepstrum)))[: _BINS // 2]


def whitened(samples: Floats, noise_power: Floats) -> Floats:
    return np.convolve(samples, minimum_phase(1 / noise_power))[: len(samples)]


@cache
def _envelopes() -> tuple[Floats, Floats]:
    """[envelope, sample] as shares of the coda, and their log priors."""
    k = np.arange(BEFORE + AFTER)
    shapes = np.array([start ** np.maximum(1 - k / _RISE, 0) for start in _STARTS])
    return shapes, np.log(_START_ODDS)


def _weighed(y: Floats, pulse: Floats, coda: float) -> tuple[Floats, Floats]:
    """For each envelope and onset [envelope, τ]: the log odds against noise alone, and the
    probability that the first motion is up. All onsets share one covariance, cut to length."""
    count, (shapes, priors) = len(y), _envelopes()
    later = sliding_window_view(np.append(y, np.zeros(count - 1)), count).T
    is_held = np.add.outer(np.arange(count), np.arange(count)) < count
    pulses = linalg.toeplitz(pulse[:count], np.zeros(count))
    logs, ups = [], []
    for shape in shapes:
        columns = pulses * (coda * shape[:count])
        root = np.linalg.cholesky(np.eye(count) + columns @ columns.T)
        first = _LEADING * shape[: len(_LEADING)]
        first = columns[:, : len(first)] @ first / np.linalg.norm(first)
        solved = linalg.solve_triangular(
            root, np.column_stack([first, later]), lower=True, check_finite=False
        )
        direct, z = solved[:, 0], solved[:, 1:] * is_held
        logs.append((later**2 - z**2).sum(axis=0) / 2 - np.log(np.diag(root)) @ is_held)
        ups.append(special.ndtr(direct @ z / np.sqrt(np.maximum(1 - direct**2 @ is_held, 1e-12))))
    return np.array(logs) + priors[:, None], np.array(ups)


def read_onset(record: Stretch, rough_s: float, error_s: float = np.inf) -> Onset | None:
    """Near `rough_s`, whose standard error may be known. None if too little is recorded there."""
    at, samples = record.index(rough_s), record.samples
    before = min(BEFORE, (at - LEAST_NOISE // 2) // 2)
    if at < LEAST_NOISE or at + AFTER > len(samples) or not samples[at : at + AFTER].any():
        return None
    noise = smooth_spectrum(samples[: at - before], _NOISE_ORDER)
    total = smooth_spectrum(samples[at - AFTER // 4 : at + AFTER], _SIGNAL_ORDER)
    signal, f = np.maximum(total - noise, 0.1 * total), np.linspace(0, 1, len(noise))
    ringing = _RINGING_SHARE * f**_RINGING_POWER * signal[f > 0.5].max()
    noise = noise + ringing + _LEAST_NOISE_SHARE**2 * signal.max()
    y, pulse = whitened(samples[: at + AFTER], noise)[at - before :], minimum_phase(signal / noise)
    snr = float(np.sqrt(np.mean(y[before:] ** 2)))
    logs, ups = _weighed(y, pulse, np.sqrt(max(snr**2 - 1, 0.1)) / np.linalg.norm(pulse))

    times_s = record.times_s[at - before : at + AFTER]
    logs -= ((times_s - rough_s) / error_s) ** 2 / 2
    chances = np.exp(logs - logs.max())
    chances /= chances.sum()
    lead = 2 * (chances * ups).sum() - 1
    up = 0.5 + (_MOST_SURE - 0.5) * np.sign(lead) * abs(lead) ** _CAUTION
    # The time is the likeliest of the onsets that have the likelier sign.
    time_s = times_s[(chances * (ups if up > 0.5 else 1 - ups)).sum(axis=0).argmax()]
    return Onset(float(time_s), float(up), snr)
