"""The treatment that data and Green's functions share, done in the frequency domain.

The filter is the analogue Butterworth, so the result does not depend on the sample rate.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft

from gpuinv.arrays import Floats
from gpuinv.source.time_functions import Spectrum

END_TAPER = 0.05  # of a record, at each end, before it is filtered
_DAMPINGS = 2 * np.sin(np.pi * np.array([1, 3]) / 8)  # of its two pairs of poles


def band_pass(f: Floats, band_hz: tuple[float, float]) -> Floats:
    """The causal 4-corner Butterworth at frequencies above zero."""
    low, high = band_hz
    s = 1j * (f * f - low * high) / (f * (high - low))
    return 1 / ((s * (s + _DAMPINGS[0]) + 1) * (s * (s + _DAMPINGS[1]) + 1))


@lru_cache(maxsize=1024)
def taper(n: int, share: float) -> Floats:
    """Ones, with a cosine ramp over `share` of the length at each end. Callers share it."""
    at, shape = np.arange(n) / max(n - 1, 1), np.ones(n)
    if share:
        shape = np.sin(np.pi / 2 * np.minimum(np.minimum(at, 1 - at) / share, 1)) ** 2
    shape.flags.writeable = False
    return shape


@lru_cache(maxsize=256)
def _line(n: int, dtype: np.dtype) -> Floats:
    """A constant and a ramp [2, n], each of unit length."""
    rows = np.array([np.ones(n), np.arange(n) - (n - 1) / 2])
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(dtype)


@lru_cache(maxsize=64)
def _chirp(rate: float, bins: int, samples: int) -> tuple[Floats, Floats]:
    """exp(i rate k²) for k from zero, and the spectrum of its inverse over the lags."""
    chirp = np.exp(1j * rate * np.arange(max(bins, samples) + 1) ** 2)
    lags = np.abs(np.arange(-bins, samples - 1))
    return chirp, fft.fft(chirp[lags].conj(), fft.next_fast_len(len(lags)))


def filter_and_cut(
    traces: Floats,
    start_s: float,
    dt: float,
    gains: Sequence[Spectrum],
    low_hz: float,
    times_s: Floats,
    *,
    from_rest: bool = False,
) -> Floats:
    """Detrend traces [k, n], taper 5 %, filter, and sample them at the evenly spaced `times_s`.

    A gain may have a row for each trace. Traces in single precision stay so. Those that start
    `from_rest` are neither detrended nor tapered, so that no sample affects an earlier time.
    """
    n, real = traces.shape[1], np.dtype("f4" if traces.dtype == "f4" else "f8")
    first_s, last_s, step = float(times_s[0]), float(times_s[-1]), float(times_s[1] - times_s[0])
    # Long enough for the window, and for the filter to ring out before it wraps around.
    reach = max(last_s, start_s + n * dt) - min(first_s, start_s) + 6 / low_hz
    size = fft.next_fast_len(int(reach / dt) + 1, real=True)
    padded = np.zeros((len(traces), size), real)
    if from_rest:
        padded[:, :n] = traces
    else:
        line, ends = _line(n, real), taper(n, END_TAPER).astype(real)
        np.multiply(traces - traces @ line.T @ line, ends, out=padded[:, :n])
    bins = min(size // 2, int(size * dt / step / 2)) - 1
    spectrum = fft.rfft(padded)[:, 1 : bins + 1]

    # The inverse transform at any spacing, as Bluestein's convolution with a chirp.
    chirp, kernel = _chirp(np.pi * step / (size * dt), bins, len(times_s))
    f = np.arange(1, bins + 1) / (size * dt)
    factor = np.exp(2j * np.pi * (first_s - start_s) * f) * chirp[1 : bins + 1]
    for gain in gains:
        factor = factor * gain(f)
    product = np.zeros((len(traces), len(kernel)), spectrum.dtype)
    np.multiply(spectrum, factor.astype(product.dtype, copy=False), out=product[:, :bins])
    product = fft.fft(product, overwrite_x=True)
    product *= kernel.astype(product.dtype, copy=False)
    summed = fft.ifft(product, overwrite_x=True)[:, bins - 1 :][:, : len(times_s)]
    return (summed * (2 / size * chirp[: len(times_s)]).astype(product.dtype, copy=False)).real
