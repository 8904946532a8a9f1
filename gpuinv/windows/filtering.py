"""The treatment that data and Green's functions share, done in the frequency domain.

The filter is the analogue Butterworth, so the result does not depend on the sample rate.
"""

from collections.abc import Sequence

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.source.time_functions import Spectrum

_POLES = np.exp(1j * np.pi * np.array([5, 7, 9, 11]) / 8)


def band_pass(f: Floats, band_hz: tuple[float, float]) -> Floats:
    """The causal 4-corner Butterworth at frequencies above zero."""
    low, high = band_hz
    s = 1j * (f * f - low * high) / (f * (high - low))
    return 1 / (s[:, None] - _POLES).prod(axis=1)


def taper(n: int, share: float) -> Floats:
    """Ones, with a cosine ramp over `share` of the length at each end."""
    at = np.linspace(0, 1, n)
    return (
        np.sin(np.pi / 2 * np.minimum(np.minimum(at, 1 - at) / share, 1)) ** 2 if share else at**0
    )


def filter_and_cut(
    traces: Floats,
    start_s: float,
    dt: float,
    gains: Sequence[Spectrum],
    low_hz: float,
    times_s: Floats,
) -> Floats:
    """Detrend traces [k, n], taper 5 %, filter, and sample them at the evenly spaced `times_s`."""
    n = traces.shape[1]
    ramp = np.arange(n) - (n - 1) / 2
    traces = traces - traces.mean(axis=1, keepdims=True)
    traces = (traces - np.outer(traces @ ramp / (ramp @ ramp), ramp)) * taper(n, 0.05)
    # Long enough for the window, and for the filter to ring out before it wraps around.
    reach = max(times_s[-1], start_s + n * dt) - min(times_s[0], start_s) + 6 / low_hz
    size = int(2 ** np.ceil(np.log2(reach / dt)))
    size = 3 * size // 4 if 3 * size // 4 > reach / dt else size
    step = times_s[1] - times_s[0]
    bins = np.arange(1, min(size // 2, int(size * dt / step / 2)))
    f = bins / (size * dt)
    spectrum = np.fft.rfft(traces, size)[:, bins]
    spectrum *= np.prod([gain(f) for gain in gains], axis=0)
    spectrum *= np.exp(2j * np.pi * f * (times_s[0] - start_s))
    # The inverse transform at any spacing, as Bluestein's convolution with a chirp.
    rate, samples = np.pi * step / (size * dt), np.arange(len(times_s))
    lags = np.arange(-bins[-1], len(times_s) - 1)
    length = int(2 ** np.ceil(np.log2(len(lags))))
    product = np.fft.fft(spectrum * np.exp(1j * rate * bins**2), length)
    product *= np.fft.fft(np.exp(-1j * rate * lags**2), length)
    summed = np.fft.ifft(product)[:, len(bins) - 1 + samples]
    return 2 / size * (summed * np.exp(1j * rate * samples**2)).real
