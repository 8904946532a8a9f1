"""Windows to correlation tables, and the exact float64 L2 misfit on them.

For a unit tensor m (coordinates in `tensors.BASIS`) of size a,

    misfit = 1 − 2a B(m) + a² A(m),    B(m) = Σ_groups max_lag m·C[lag],    A(m) = mᵀQm.

This is the square of reference.py multiplied out, as in Silwal (2016), equations 92 and 103.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.memory import Memory
from gpuinv.misfit.correlation import (
    Correlator,
    correlate,
    correlate_batch,
    correlate_once,
    lags_of,
)
from gpuinv.source.kinds import TENSOR, SourceKind
from gpuinv.source.tensors import norm_of_mw
from gpuinv.windows.types import Window

DAMPING = 1e-12  # as in kernels/misfit.h
_SCRATCH_VALUES, _FEW_SOURCES = 2**18, 16


@dataclass(frozen=True, eq=False)
class Group:
    """Windows that share a lag: their indices, the lags, and each one's part of C and of Q.

    `parts` is [member, lag, 6] and `grams` [member, 6, 6].
    """

    members: tuple[int, ...]
    lags_s: Floats
    parts: Floats
    grams: Floats

    @cached_property
    def table(self) -> Floats:
        return self.parts.sum(axis=0)

    @cached_property
    def gram(self) -> Floats:
        return self.grams.sum(axis=0)


@dataclass(frozen=True, eq=False)
class Tables:
    """Scaled to numbers near 1: size a = 1 is a source whose norm is `scale_nm` (for a force, N).

    `shares` holds each window's factor on its squared residual, and `energies` that times ‖d‖².
    `limits` bounds a. Each of `ties` is two groups, and how many steps their lags may differ by.
    `gram` has `damping` added to its diagonal, whose mean is one without it.
    """

    groups: tuple[Group, ...]
    gram: Floats
    scale_nm: float
    shares: Floats
    energies: Floats
    limits: tuple[float, float]
    ties: tuple[tuple[int, int, int], ...] = ()
    delay_s: float = 0
    kind: SourceKind = TENSOR
    damping: float = 0

    @cached_property
    def _stacked(self) -> Floats:
        """Every group's table [group, lag, 6]. Shorter ones repeat their last lag."""
        lags = np.arange(max((len(group.table) for group in self.groups), default=1))
        tables = [group.table.take(lags, axis=0, mode="clip") for group in self.groups]
        return np.reshape(tables, (len(tables), len(lags), 6))

    def picks(self, m: Floats) -> Ints:
        """The index [n, group] of each group's best lag, for coordinates [n, 6]."""
        groups, lags, _ = self._stacked.shape
        picks, rows = np.zeros((len(m), groups), int), self._stacked.reshape(-1, 6)
        step = max(1, _SCRATCH_VALUES // max(len(rows), 1))
        for start in range(0, len(m), step):
            some, into = m[start : start + step], picks[start : start + step]
            products = (some @ rows.T).reshape(len(some), groups, lags)
            # Rounding may favour one of the repeats.
            into[:] = np.minimum(products.argmax(axis=2), [len(g.table) - 1 for g in self.groups])
            for first, second, reach in self.ties:
                one, other = (some @ self.groups[k].table.T for k in (first, second))
                into[:, first], into[:, second] = _tied_picks(one, other, reach)
        return picks

    def picked_rows(self, m: Floats) -> Floats:
        """The rows [n, group, 6] of C that coordinates [n, 6] pick."""
        return self._stacked[np.arange(len(self.groups)), self.picks(m)]

    def picked(self, m: Floats) -> Floats:
        """Their sum [n, 6]."""
        return self.picked_rows(m).sum(axis=1)

    def terms(self, m: Floats) -> tuple[Floats, Floats]:
        """B and A [n] of coordinates [n, 6]."""
        energy = ((m @ self.gram) * m).sum(axis=1)
        if self.ties or len(m) <= _FEW_SOURCES:
            return (self.picked(m) * m).sum(axis=1), energy
        b = np.zeros(len(m))
        for group in self.groups:
            step = max(1, _SCRATCH_VALUES // len(group.table))
            for k in range(0, len(m), step):
                b[k : k + step] += (group.table @ m[k : k + step].T).max(axis=0)
        return b, energy

    def window_terms(self, m: Floats, picks: Ints) -> tuple[Floats, Floats]:
        """Each window's part [n, window] of B and of A."""
        b, energy = np.zeros((2, len(m), len(self.shares)))
        for group, pick in zip(self.groups, picks.T, strict=True):
            b[:, group.members] = np.einsum("wnk,nk->nw", group.parts[:, pick], m)
            energy[:, group.members] = np.einsum("wnk,nk->nw", m @ group.grams, m)
        return b, np.maximum(energy, 0)

    def misfit(self, m: Floats) -> Floats:
        """The misfit of coordinates [n, 6] at the size that they have."""
        b, energy = self.terms(m)
        return 1 - 2 * b + energy

    def best_fit(self, m: Floats) -> tuple[Floats, Floats]:
        """Misfit and size [n] of unit coordinates [n, 6] at their best allowed size."""
        b, energy = self.terms(m)
        size = np.clip(b / (np.maximum(energy, 0) + DAMPING), *self.limits)
        return 1 - size * (2 * b - size * energy), size

    def sources(self, m: Floats) -> Floats:
        """In SI units, from coordinates [..., 6]."""
        return self.scale_nm * m @ self.kind.basis

    def coordinates(self, sources: Floats) -> Floats:
        return self.kind.coordinates(sources) / self.scale_nm


def _tied_picks(one: Floats, other: Floats, reach: int) -> tuple[Ints, Ints]:
    """The best pair of lags of two correlations [n, lag] that are at most `reach` apart."""
    from scipy.ndimage import maximum_filter1d

    first = (one + maximum_filter1d(other, 2 * reach + 1, mode="nearest")).argmax(axis=1)
    near = np.abs(np.arange(other.shape[1]) - first[:, None]) <= reach
    return first, np.where(near, other, -np.inf).argmax(axis=1)


def coefficients(
    windows: Sequence[Window], norms: Floats, normalise: str, sample_power: float = 1
) -> Floats:
    """Each window's factor on the norm of its residual, such that a zero synthetic has misfit 1.

    `norms` are those of the data. With `normalise` "set", each window set counts by its weight;
    with "group", each shift group counts by its windows' weight times its set's;
    with "all", windows are pooled, each divided by its number of samples to the `sample_power`
    (Silwal 2016, equation 115).
    """
    weights = np.array([w.weight for w in windows], float)
    set_weights = np.array([w.set_weight for w in windows], float)
    if normalise == "all":
        weights /= np.array([len(w.data) for w in windows]) ** sample_power
    elif normalise == "group":
        keys = np.unique([repr(w.group_key) for w in windows], return_inverse=True)[1]
        totals = np.bincount(keys, np.where(weights > 0, norms, 0))[keys]
        weights = np.divide(weights, totals, out=np.zeros_like(weights), where=totals > 0)
    else:
        names = np.unique([w.set_name for w in windows], return_inverse=True)[1]
        totals = np.bincount(names, weights * norms)[names]
        weights = np.divide(weights, totals, out=np.zeros_like(weights), where=totals > 0)
    if not (total := (set_weights * weights) @ norms):
        raise ValueError("no window has both weight and signal")
    return set_weights * weights / total


def _ties(
    windows: Sequence[Window], groups: Sequence[Sequence[int]], limit_s: float
) -> tuple[tuple[int, int, int], ...]:
    """Each station's T group with the first other group of its window set."""
    ties, firsts = [], [windows[members[0]] for members in groups]
    for k, love in enumerate(firsts):
        beside = (
            j for j, w in enumerate(firsts)
            if (w.station, w.set_name) == (love.station, love.set_name) and j != k
        )  # fmt: skip
        if love.group == "T" and (partner := next(beside, None)) is not None:
            ties.append((partner, k, int(limit_s / love.lag_step_s + 1e-6)))
    return tuple(ties)


def make_delayed_tables(
    windows: Sequence[Window],
    delays_s: Sequence[float],
    mw: tuple[float, float] | None = None,
    *,
    normalise: str = "set",
    tie_s: float | None = None,
    damping: float = 0,
    correlator: Correlator = correlate_batch,
    memory: Memory | None = None,
) -> list[Tables]:
    """The tables of one centroid's windows, with every lag, for each delay of the source.

    `mw` limits the magnitude, and `tie_s` the difference between Love and Rayleigh shifts.
    """
    energies = np.array([window.data @ window.data for window in windows])
    shares = coefficients(windows, energies, normalise)
    by_key = defaultdict(list)
    for k in np.flatnonzero(shares).tolist():
        by_key[windows[k].group_key].append(k)
    members = list(by_key.values())
    kind = windows[0].kind
    given = windows, delays_s, correlator
    parts, grams = correlate_once(*given, memory) if memory else correlate(*given)
    grams = shares[:, None, None] * (kind.basis @ grams @ kind.basis.T)
    if not (power := float(np.trace(grams.sum(axis=0)))):
        raise ValueError("the Green's functions are zero in every window")
    scale = (6 / power) ** 0.5
    grams *= scale**2
    least, most = norm_of_mw(mw) / scale if mw else (0.0, np.inf)
    ties = () if tie_s is None else _ties(windows, members, tie_s)
    by_delay: list[list[Group]] = [[] for _ in delays_s]
    for ks in members:
        lags, gram = lags_of(windows[ks[0]]), grams[ks]
        weighted = np.stack([shares[k] * parts[k] for k in ks], 1) @ (scale * kind.basis.T)
        for groups, part in zip(by_delay, weighted, strict=True):
            groups.append(Group(tuple(ks), lags, part, gram))
    gram = grams.sum(axis=0) + damping * kind.identity
    common = Tables(
        (), gram, scale, shares, shares * energies, (least, most), ties, 0, kind, damping
    )
    return [
        replace(common, groups=tuple(groups), delay_s=delay)
        for groups, delay in zip(by_delay, delays_s, strict=True)
    ]


def make_tables(windows: Sequence[Window], mw: tuple[float, float] | None = None) -> Tables:
    """The plainest tables: no delay, no ties, and each window set normalised by itself."""
    return make_delayed_tables(windows, (0,), mw)[0]


NO_TABLES = Tables((), np.zeros((6, 6)), 1.0, np.zeros(0), np.zeros(0), (1.0, 1.0))
"""Stands in where there are first motions and no waveforms."""
