"""Cross-correlations and Gram matrices of windows, in batches, on NumPy or CuPy."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.memory import Memory
from gpuinv.windows.types import Window

Correlator = Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]
"""`correlate_batch` with host arrays in and out, wherever it runs."""


def correlate_batch(data: Any, greens: Any, interpolator: Any, xp: Any = np) -> tuple[Any, Any]:
    """Correlations [window, 6, lag] and Gram matrices [window, 6, 6].

    `data` is [window, 1, n], `greens` [window, 6, n] and `interpolator` [2n, lag].
    """
    size = 2 * data.shape[-1]
    spectrum = xp.fft.rfft(data, n=size) * xp.fft.rfft(greens, n=size).conj()
    return xp.fft.irfft(spectrum, n=size) @ interpolator, greens @ greens.swapaxes(1, 2)


def lags_of(window: Window) -> Floats:
    """The shifts that a window may take, in s."""
    count = int(window.max_shift_s / window.lag_step_s + 1e-6) if window.max_shift_s else 0
    return np.arange(-count, count + 1) * window.lag_step_s


@lru_cache(maxsize=4)
def _interpolator(samples: int, lags: int, step: float, delays: tuple[float, ...]) -> Floats:
    """From a correlation at whole lags, in the FFT's order, to one at fractional lags."""
    wanted = np.add.outer(delays, (np.arange(lags) - lags // 2) * step).ravel()
    whole, nearest = np.fft.ifftshift(np.arange(-samples, samples))[:, None], np.round(wanted)
    # The sinc of their difference. Its sine is the same for all whole lags, but for the sign.
    sines = (1 - 2 * (nearest % 2)) * np.sin(np.pi * (wanted - nearest)) / np.pi
    apart = (1 - 2 * (whole % 2)) * (wanted - whole)
    return np.divide(sines, apart, out=np.ones(apart.shape), where=apart != 0)


def correlate(
    windows: Sequence[Window],
    delays_s: Sequence[float] = (0,),
    correlator: Correlator = correlate_batch,
) -> tuple[list[Floats], Floats]:
    """Each window's Σ_t data(t) greens(t − delay − lag) [delay, lag, 6], and its Gram matrix.

    Silwal (2016), equations 31 and 66 to 68. The synthetic slides by sinc interpolation.
    """
    batches = defaultdict(list)
    for k, window in enumerate(windows):
        batches[len(window.data), len(lags_of(window)), window.lag_step_s, window.dt].append(k)
    tables: dict[int, Floats] = {}
    elements = len(windows[0].greens)
    grams = np.zeros((len(windows), elements, elements))
    for (samples, lags, step_s, dt), members in batches.items():
        interpolator = _interpolator(samples, lags, step_s / dt, tuple(t / dt for t in delays_s))
        data = np.array([windows[k].data[None] for k in members])
        greens = np.array([windows[k].greens for k in members])
        made, grams[members] = correlator(data, greens, interpolator)
        made = made.transpose(0, 2, 1).reshape(len(members), len(delays_s), lags, elements)
        tables.update(zip(members, made, strict=True))
    return [tables[k] for k in range(len(windows))], grams


def correlate_once(
    windows: Sequence[Window], delays_s: Sequence[float], correlator: Correlator, memory: Memory
) -> tuple[list[Floats], Floats]:
    """As `correlate`, for those windows that the `memory` has not seen."""
    keys = [
        (hash(w.data.tobytes()), hash(w.greens.tobytes()), w.dt, w.max_shift_s, *delays_s)
        for w in windows
    ]
    if new := [k for k, key in enumerate(keys) if key not in memory]:
        made = correlate([windows[k] for k in new], delays_s, correlator)
        for k, table, gram in zip(new, *made, strict=True):
            memory[keys[k]] = table, gram
    tables, grams = zip(*(memory[key] for key in keys), strict=True)
    return list(tables), np.array(grams)


def shifted_data(window: Window, delays_s: Sequence[float]) -> Floats:
    """The matrix [n, delay × lag] that correlates a synthetic with the data."""
    n, delays = len(window.data), tuple(delay / window.dt for delay in delays_s)
    interpolator = _interpolator(n, len(lags_of(window)), window.lag_step_s / window.dt, delays)
    return (
        np.pad(window.data, (0, n))[np.add.outer(range(n), range(2 * n)) % (2 * n)] @ interpolator
    )
