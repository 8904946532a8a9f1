"""A provider's traces as displacement or velocity, at whole multiples of a sampling interval."""

import numpy as np
from scipy import fft, signal

from gpuinv.arrays import Floats
from gpuinv.greens.base import Fundamentals

KEPT_SHARE = 0.85  # of the new Nyquist frequency; above it the spectrum fades to nothing
FADING_SAMPLES = 16  # at the end of the provider's traces, so that it does not ring
_PADDING_SAMPLES = 128  # of the new ones, for the fading spectrum to ring out before it wraps round


def _velocity_spectra(greens: Fundamentals, size: int) -> Floats:
    """Displacement ends at a static offset, so its steps are transformed in its place."""
    assert greens.derivative in (0, 1)
    f, traces = fft.rfftfreq(size, greens.dt), greens.traces
    gain = np.ones(len(f), complex)
    if greens.derivative == 0:
        traces = np.diff(traces, prepend=traces[:, :1])
        gain /= greens.dt * np.sinc(f * greens.dt) * np.exp(-1j * np.pi * f * greens.dt)
    if greens.gain:
        gain *= greens.gain(f)
    left = np.minimum(np.arange(traces.shape[1])[::-1] / FADING_SAMPLES, 1)
    return fft.rfft(traces * np.sin(np.pi / 2 * left) ** 2, size) * gain


def resampled(greens: Fundamentals, derivative: int, dt: float, first: int, count: int) -> Floats:
    """Displacement (0) or velocity (1) [k, count], from `first` × `dt` after the origin time."""
    start_s = first * dt - greens.start_s
    padding_s = max(-start_s, 0) + _PADDING_SAMPLES * max(dt, greens.dt)
    size = fft.next_fast_len(greens.traces.shape[1] + int(padding_s / greens.dt), real=True)
    period_s = size * greens.dt
    f = np.arange(min(size / 2, period_s / dt / 2)) / period_s
    fading = np.clip((2 * f * dt - KEPT_SHARE) / (1 - KEPT_SHARE), 0, 1)
    gain = np.cos(np.pi / 2 * fading) ** 2 * np.exp(2j * np.pi * f * start_s) / size
    terms = _velocity_spectra(greens, size)[:, : len(f)] * gain
    mean, terms[:, 0] = terms[:, :1].real.copy(), 0
    if derivative == 0:
        terms[:, 1:] /= 2j * np.pi * f[1:]
    waves = 2 * signal.czt(terms, count, np.exp(2j * np.pi * dt / period_s)).real
    if derivative == 1:
        return waves + mean
    displacement = waves + mean * dt * np.arange(count)
    return displacement - displacement[:, :1]
