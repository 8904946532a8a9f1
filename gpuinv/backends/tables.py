"""Windows to correlation tables, and the exact float64 misfit on them.

For a unit tensor m (coordinates in `tensors.BASIS`) of size a,

    misfit = 1 − 2a B(m) + a² A(m),    B(m) = Σ_groups max_lag m·C[lag],    A(m) = mᵀQm.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.source.tensors import BASIS, moment_of_mw
from gpuinv.windows.types import Window

DAMPING = 1e-12  # as in kernels/misfit.h
_SCRATCH_VALUES = 2**18


@dataclass(frozen=True, eq=False)
class Group:
    """Windows that share a lag: their indices, the lags, C [lag, 6] and their part of Q."""

    members: tuple[int, ...]
    lags_s: Floats
    table: Floats
    gram: Floats


@dataclass(frozen=True, eq=False)
class Tables:
    """Scaled to numbers near 1: size a = 1 is a tensor with ‖M‖ = `scale_nm`.

    `shares` holds each window's factor on its squared residual; `limits` bounds a.
    """

    groups: tuple[Group, ...]
    gram: Floats
    scale_nm: float
    shares: Floats
    limits: tuple[float, float]

    def terms(self, m: Floats) -> tuple[Floats, Floats]:
        """B and A [n] of coordinates [n, 6]."""
        b = np.zeros(len(m))
        for group in self.groups:
            step = max(1, _SCRATCH_VALUES // len(group.table))
            for k in range(0, len(m), step):
                b[k : k + step] += (group.table @ m[k : k + step].T).max(axis=0)
        return b, ((m @ self.gram) * m).sum(axis=1)

    def misfit(self, m: Floats) -> Floats:
        """The misfit of coordinates [n, 6] at the size that they have."""
        b, energy = self.terms(m)
        return 1 - 2 * b + energy

    def best_fit(self, m: Floats) -> tuple[Floats, Floats]:
        """Misfit and size [n] of unit coordinates [n, 6] at their best allowed size."""
        b, energy = self.terms(m)
        size = np.clip(b / (np.maximum(energy, 0) + DAMPING), *self.limits)
        return 1 - size * (2 * b - size * energy), size

    def tensors_nm(self, m: Floats, size: Floats) -> Floats:
        return (m * size[..., None] * self.scale_nm) @ BASIS


@lru_cache(maxsize=4)
def _interpolator(samples: int, lags: int, step: float) -> Floats:
    """From a correlation at whole lags 1 − samples … samples − 1 to one at fractional lags."""
    wanted = np.arange(-lags, lags + 1) * step
    return np.sinc(wanted[:, None] - np.arange(1 - samples, samples))


def correlate(window: Window) -> tuple[Floats, Floats]:
    """Lags in s, and Σ_t data(t) greens(t − lag) [lag, 6], the synthetic slid by sinc shifts."""
    n = len(window.data)
    lags = int(window.max_shift_s / window.lag_step_s + 1e-6) if window.max_shift_s else 0
    spectrum = np.fft.rfft(window.data, 2 * n) * np.fft.rfft(window.greens, 2 * n).conj()
    whole = np.roll(np.fft.irfft(spectrum, 2 * n), n - 1, axis=1)[:, :-1]
    table = _interpolator(n, lags, window.lag_step_s / window.dt) @ whole.T
    return np.arange(-lags, lags + 1) * window.lag_step_s, table


def _shares(windows: Sequence[Window]) -> Floats:
    energy: dict[str, float] = defaultdict(float)
    for window in windows:
        energy[window.set_name] += window.weight * float(window.data @ window.data)
    weights = {w.set_name: w.set_weight for w in windows if energy[w.set_name] > 0}
    total = sum(weights.values())
    if not total:
        raise ValueError("no window has both weight and signal")
    per_set = {name: weight / total / energy[name] for name, weight in weights.items()}
    return np.array([w.weight * per_set.get(w.set_name, 0) for w in windows])


def make_tables(windows: Sequence[Window], mw: tuple[float, float] | None = None) -> Tables:
    """The tables of one position, with every lag. `mw` limits the magnitude."""
    shares = _shares(windows)
    members = defaultdict(list)
    for k, window in enumerate(windows):
        if shares[k]:
            members[window.station, window.set_name, window.group].append(k)
    basis = [BASIS @ window.greens for window in windows]
    grams = [share * g @ g.T for share, g in zip(shares, basis, strict=True)]
    power = float(np.trace(np.sum(grams, axis=0)))
    if not power:
        raise ValueError("the Green's functions are zero in every window")
    scale = (6 / power) ** 0.5
    groups = []
    for indices in members.values():
        parts = [correlate(windows[k]) for k in indices]
        table = np.sum([shares[k] * c for k, (_, c) in zip(indices, parts, strict=True)], axis=0)
        gram = np.sum([grams[k] for k in indices], axis=0)
        groups.append(Group(tuple(indices), parts[0][0], scale * table @ BASIS.T, scale**2 * gram))
    least, most = np.sqrt(2) * moment_of_mw(mw) / scale if mw else (0.0, np.inf)
    return Tables(tuple(groups), np.sum(grams, axis=0) * scale**2, scale, shares, (least, most))
