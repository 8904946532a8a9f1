"""The times, frequencies and spatial period of a computation, and its spectra as traces."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft, special

from gpuinv.arrays import Floats

GOOD_SHARE = 0.75  # of the period, after which the errors that damping hid have grown too large
_FADING_SHARE = 0.1


@dataclass(frozen=True)
class Precision:
    """How closely Green's functions are computed.

    `cycles_per_sample` is at the highest frequency that is fitted. The low-pass filter's `corner`
    and `roll_off` are in Nyquist frequencies. It has a thousandth of its size `precursor_samples`
    before an arrival, and traces start `lead_samples` before the origin. Wavenumbers are left out
    that lose `negligible_nepers` on the way. Sizes go in `steps_per_doubling`, so that like events
    share their responses.
    """

    cycles_per_sample: float
    corner: float
    roll_off: float
    precursor_samples: int
    lead_samples: int
    upsampling: int
    damping: float
    negligible_nepers: float
    steps_per_doubling: int
    single: bool

    @property
    def dtype(self) -> str:
        return "f4" if self.single else "f8"


FULL = Precision(
    cycles_per_sample=0.19, corner=0.8, roll_off=0.06, precursor_samples=20, lead_samples=32,
    upsampling=2, damping=11, negligible_nepers=25, steps_per_doubling=4, single=False,
)  # fmt: skip
DRAFT = Precision(
    cycles_per_sample=0.27, corner=0.78, roll_off=0.075, precursor_samples=16, lead_samples=16,
    upsampling=1, damping=10, negligible_nepers=12, steps_per_doubling=64, single=True,
)  # fmt: skip
"""For choosing windows and for the ensemble, but never for a reported source. It lacks the far
skirt of the highest band. That is usually a thousandth of a window's energy, and up to 5 % for the
surface waves of a shallow source."""


def _stepped_up(value: float, steps_per_doubling: int) -> float:
    return float(2 ** (np.ceil(steps_per_doubling * np.log2(value) - 1e-9) / steps_per_doubling))


@dataclass(frozen=True)
class Sampling:
    """`count` samples `dt` apart make one period in time; `period_km` is the one in space.

    What wraps round in time is weakened by exp(−`damping`). Wavenumbers are dense up to `margin`
    times the last surface wave's.
    """

    dt: float
    count: int
    period_km: float
    damping: float
    precision: Precision
    margin: float = 1.0

    @classmethod
    def for_waves(
        cls,
        highest_hz: float,
        latest_s: float,
        reach_km: Callable[[float], float],
        farthest_km: float,
        precision: Precision = FULL,
    ) -> Self:
        """For traces that are good up to `highest_hz`, and until `latest_s` after the origin.

        `reach_km` says how far a wave can go in some time.
        """
        steps, lead = precision.steps_per_doubling, precision.lead_samples
        dt = float(f"{1 / _stepped_up(highest_hz / precision.cycles_per_sample, steps):.3g}")
        needed = (max(latest_s, 0) / dt + lead) / GOOD_SHARE
        count = 16 * int(np.ceil(_stepped_up(needed, steps) / 16))
        reached_km = reach_km((GOOD_SHARE * count - lead / 2) * dt)
        # With a longer period, the densest nodes follow the farthest station's Bessel function.
        period_km = max(1.4 * reached_km, _stepped_up(max(3.5 * farthest_km, 1), 3))
        return cls(dt, count, float(f"{period_km:.4g}"), precision.damping, precision)

    def refined(self) -> Self:
        """Its traces have the same start and step."""
        precision = replace(self.precision, negligible_nepers=FULL.negligible_nepers, single=False)
        return replace(
            self,
            count=16 * int(1.5 * self.count / 16),
            period_km=2 * self.period_km,
            damping=self.precision.damping + 1,
            precision=precision,
            margin=2,
        )

    @property
    def trace_dt(self) -> float:
        return self.dt / self.precision.upsampling

    @property
    def start_s(self) -> float:
        return -self.precision.lead_samples * self.dt

    @property
    def period_s(self) -> float:
        return self.count * self.dt

    @property
    def precursor_s(self) -> float:
        return self.precision.precursor_samples * self.dt

    @property
    def times_s(self) -> Floats:
        """Those of `traces`."""
        count = int(self.count * self.precision.upsampling * (GOOD_SHARE + _FADING_SHARE))
        return self.start_s + self.trace_dt * np.arange(count)

    @property
    def good_until_s(self) -> float:
        return self.start_s + GOOD_SHARE * self.period_s

    @property
    def frequencies(self) -> Floats:
        """s = σ + iω, up to Nyquist."""
        turns = 2j * np.pi * np.arange(self.count // 2)
        return (self.damping + turns) / self.period_s

    @cached_property
    def _gains(self) -> tuple[Floats, Floats]:
        """By frequency and by time.

        The low-pass filter is a sinc times a Gaussian. It is evaluated at the complex frequencies,
        so undoing the damping leaves exactly that filter. Past the good part, traces fade out.
        """
        s, precision = self.frequencies, self.precision
        x = s * self.dt / (1j * np.pi)
        low_pass = special.erfc((x - precision.corner) / precision.roll_off) / 2
        share = np.arange(len(self.times_s)) / (self.count * precision.upsampling)
        fade = np.cos(np.clip((share - GOOD_SHARE) / _FADING_SHARE, 0, 1) * np.pi / 2) ** 2
        gain = low_pass * np.exp(s * self.start_s) / self.trace_dt
        return gain, fade * np.exp(self.damping * share)

    def traces(self, spectra: Floats, scale: float) -> Floats:
        """At `times_s`, from spectra [..., frequency], times `scale`."""
        gain, growth = self._gains
        size = self.count * self.precision.upsampling
        damped = fft.irfft(np.multiply(spectra, gain, dtype="c8", order="C"), size)
        return np.multiply(damped[..., : len(growth)], scale * growth, dtype=self.precision.dtype)
