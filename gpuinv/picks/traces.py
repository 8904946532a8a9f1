"""Raw records about an onset, treated only by causal filters, which cannot move it."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from gpuinv.arrays import Floats
from gpuinv.data.channels import Channel
from gpuinv.data.components import Sum

_SIGN_HZ = 1  # sensors are flat here or roll off steadily, and a digitiser's delay turns no phase
_POLES = 4
_ALIAS_SHARE = 0.8  # of the new Nyquist frequency: the low-pass before samples are dropped


@dataclass(frozen=True, eq=False)
class Stretch:
    """`samples` start `start_s` after the origin. They are positive where the ground is."""

    samples: Floats
    start_s: float
    dt: float

    def index(self, time_s: float) -> int:
        return round((time_s - self.start_s) / self.dt)

    @property
    def times_s(self) -> Floats:
        return self.start_s + self.dt * np.arange(len(self.samples))


def signed_gain(channel: Channel) -> tuple[float, float]:
    """The samples' units per m/s, negative if they first move against the ground; and the power of
    the frequency that the response to displacement has, such as 2 for an accelerometer.

    A causal sensor's phase is 90° times that power (Bode). A reversed one's is 180° from it.
    """
    f = min(_SIGN_HZ, 0.1 / channel.dt) * np.array([0.8, 1, 1.25])
    low, gain, high = channel.response(f)
    power = float(np.log(abs(high / low)) / np.log(f[2] / f[0]))
    sign = np.sign((gain * np.exp(-0.5j * np.pi * power)).real)
    return float(sign * abs(gain) / (2 * np.pi * f[1])), power


def butterworth(f: Floats, corner_hz: float, poles: int) -> Floats:
    """The causal low-pass, or for a negative count of `poles` the high-pass."""
    s = 1j * np.maximum(f, 1e-9) / corner_hz
    roots = np.exp(1j * np.pi * (0.5 + (np.arange(abs(poles)) + 0.5) / abs(poles)))
    return 1 / ((s if poles > 0 else 1 / s)[:, None] - roots).prod(axis=1)


def warped_hz(f: Floats | float, dt: float) -> Floats:
    """An analogue filter at these frequencies is a causal digital one (the bilinear transform)."""
    return np.tan(np.minimum(np.pi * dt * np.asarray(f), 1.5707)) / (np.pi * dt)


def _velocity(channel: Channel, span: tuple[float, float], band_hz: tuple[float, float]) -> Stretch:
    dt = channel.dt
    first, last = (round((t - channel.start_s) / dt) for t in span)
    samples = channel.samples[first : last + 1].astype(float)
    # The record is continued backward, so that the filters have settled where it begins.
    lead = min(round(2 / band_hz[0] / dt), len(samples) - 1)
    samples = np.pad(samples, (lead, 0), "reflect", reflect_type="odd")
    samples -= samples[0]
    size = fft.next_fast_len(len(samples) + round(3 / band_hz[0] / dt), real=True)
    padded = np.append(samples, np.linspace(samples[-1], 0, size - len(samples)))
    f, (gain, power) = warped_hz(fft.rfftfreq(size, dt), dt), signed_gain(channel)
    spectrum = fft.rfft(padded) * butterworth(f, band_hz[0], -_POLES) / gain
    if band_hz[1] < 0.5 / dt:
        spectrum *= butterworth(f, float(warped_hz(band_hz[1], dt)), _POLES)
    # An accelerometer's samples are summed, and displacements are differenced.
    step = (1 - np.exp(-2j * np.pi * fft.rfftfreq(size)[1:])) / (2 * np.pi * dt)
    spectrum[1:] *= (step / min(_SIGN_HZ, 0.1 / dt)) ** (1 - min(round(power), 2))
    return Stretch(fft.irfft(spectrum, size)[lead : len(samples)], channel.start_s + first * dt, dt)


def sound_span(parts: Sum, wanted: tuple[float, float], at_s: float) -> tuple[float, float]:
    """As much of `wanted` about `at_s` as is recorded, and has no gap or other flaw."""
    start = max(wanted[0], *(channel.start_s for _, channel in parts))
    end = min(wanted[1], *(channel.end_s for _, channel in parts))
    for flaw in (flaw for _, channel in parts for flaw in channel.flaws):
        if flaw.end_s <= at_s:
            start = max(start, flaw.end_s)
        else:
            end = min(end, flaw.start_s)
    return start, end


def velocity(
    parts: Sum, span: tuple[float, float], band_hz: tuple[float, float], longest_dt: float = 0
) -> Stretch:
    """One component in m/s, in a `span` that is recorded, with samples up to `longest_dt` apart.

    Only the size and the sign of the response are removed: undoing a digitiser's filter would
    ring ahead of the onset.
    """
    stride = max(int(longest_dt / parts[0][1].dt + 1e-3), 1)
    if stride > 1:
        band_hz = band_hz[0], min(band_hz[1], _ALIAS_SHARE * 0.5 / (stride * parts[0][1].dt))
    each = [_velocity(channel, span, band_hz) for _, channel in parts]
    times_s = each[0].times_s[::stride]
    samples = sum(
        weight * np.interp(times_s, own.times_s, own.samples)
        for (weight, _), own in zip(parts, each, strict=True)
    )
    return Stretch(np.asarray(samples), each[0].start_s, stride * each[0].dt)
