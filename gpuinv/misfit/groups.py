"""Correlation tables of every shift group at every depth, as whole arrays on a few lags.

They serve the searches that weight the groups again and again. A group's squared residual is
e − 2b + a, with e = d·d, b = d·s at its best lag, and a = s·s.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from gpuinv import compiled
from gpuinv.arrays import Floats, Ints
from gpuinv.misfit import kernel
from gpuinv.windows.types import Window

LAGS = 25
_FINE = 4  # lags are multiples of a quarter sample
_RATIO_SCATTER = 0.35  # of log amplitude, from site and path


class Terms(NamedTuple):
    """At sources' best lags: the tables' `rows` [..., group, 6], and the rest [..., group].

    `penalty` is what damping adds.
    """

    rows: Floats
    cross: Floats
    energy: Floats
    lag: Ints
    penalty: Floats


def best_lags(correlations: Floats, m: Floats) -> tuple[Ints, Floats, Floats]:
    """For coordinates [depth, source, 6]: each group's best lag, its row, and their product."""
    depths, groups, lags, _ = correlations.shape
    products = m.astype("f4") @ correlations.reshape(depths, -1, 6).swapaxes(1, 2)
    lag = products.reshape(depths, -1, groups, lags).argmax(axis=-1)
    rows = correlations[np.arange(depths)[:, None, None], np.arange(groups), lag]
    return lag, rows, (rows @ m[..., None])[..., 0]


@dataclass(frozen=True, eq=False)
class GroupTables:
    """`correlations` [depth, group, lag, 6], `grams` [depth, group, 6, 6], `energies` [group] and
    `lags_s` [group, lag]. `damping` is as `misfit.damping`, and may be by depth."""

    correlations: Floats
    grams: Floats
    energies: Floats
    lags_s: Floats
    damping: Floats | float = 0

    @cached_property
    def ridges(self) -> Floats:
        """What damping adds [depth, group] to the diagonal of each Gram matrix."""
        return np.reshape(self.damping, (-1, 1)) * np.trace(self.grams, axis1=2, axis2=3) / 6

    @cached_property
    def damped_grams(self) -> Floats:
        """[depth, group, 36]."""
        return (self.grams + self.ridges[..., None, None] * np.eye(6)).reshape(
            len(self.grams), -1, 36
        )

    def scaled(self, factors: Floats) -> "GroupTables":
        """With each group's squared residual times its factor."""
        each = factors[:, None, None]
        correlations, grams = self.correlations * each.astype("f4"), self.grams * each
        return replace(
            self, correlations=correlations, grams=grams, energies=self.energies * factors
        )

    def at_depth(self, k: int) -> "GroupTables":
        damping = np.broadcast_to(self.damping, len(self.grams))[k]
        return replace(
            self,
            correlations=self.correlations[k : k + 1],
            grams=self.grams[k : k + 1],
            damping=damping,
        )

    def weakest(self, weights: Floats) -> Floats:
        """The least energy [depth] of any deviatoric source, over that of an average one."""
        grams = np.tensordot(weights, self.grams, (0, 1))
        return 6 * np.linalg.eigvalsh(grams[:, :5, :5])[:, 0] / np.trace(grams, axis1=1, axis2=2)

    def terms(self, m: Floats) -> Terms:
        """[depth, source, group] for coordinates [depth, source, 6]."""
        depths, groups = self.grams.shape[:2]
        if library := compiled.widest_library():
            lag, rows, cross = kernel.best_lags(library, self.correlations, m)
        else:
            lag, rows, cross = best_lags(self.correlations, m)
        outer = (m[..., None] * m[..., None, :]).reshape(depths, -1, 36)
        energy = outer @ self.grams.reshape(depths, groups, 36).swapaxes(1, 2)
        penalty = (m * m).sum(axis=-1, keepdims=True) * self.ridges[:, None]
        return Terms(rows, cross, np.maximum(energy, 1e-30), lag, penalty)

    def residuals(self, terms: Terms) -> Floats:
        return np.maximum(self.energies - 2 * terms.cross + terms.energy + terms.penalty, 0)

    def normal_equations(self, weights: Floats, terms: Terms) -> tuple[Floats, Floats]:
        """b [depth, source, 6] and Q [depth, source, 6, 6], for weights [depth, source, group]."""
        b = (weights[..., None, :] @ terms.rows)[..., 0, :]
        return b, (weights @ self.damped_grams).reshape(*b.shape, 6)


class ShiftGroups:
    """The `windows` that have `weights`, by the lag that they share."""

    def __init__(self, windows: Sequence[Window], weights: Floats) -> None:
        by_key = defaultdict(list)
        for k in np.flatnonzero(weights).tolist():
            by_key[windows[k].group_key].append(k)
        self.members = list(by_key.values())
        self.firsts = [windows[members[0]] for members in self.members]
        self._weights = weights
        self.energies = np.array(
            [sum(weights[k] * windows[k].data @ windows[k].data for k in ks) for ks in self.members]
        )
        self._slid = [_slid([weights[k] * windows[k].data for k in ks]) for ks in self.members]

    def tables(
        self,
        synthetics: Sequence[Floats],
        basis: Floats,
        centres_s: Floats,
        reaches_s: Floats,
        factor: float = 1,
    ) -> GroupTables:
        """From each window's synthetics [depth, element, n]. `basis` [6, element] has the sources
        of unit coordinates. Each group's lags reach either way from its centre. `factor` scales all
        the squared residuals."""
        depths, elements = synthetics[0].shape[:2]
        correlations = np.zeros((depths, len(self.members), LAGS, elements))
        grams = np.zeros((depths, len(self.members), elements, elements))
        steps_s = np.array([[window.dt / _FINE] for window in self.firsts])
        lags = np.round(
            (centres_s[:, None] + np.outer(reaches_s, np.linspace(-1, 1, LAGS))) / steps_s
        ).astype(int)
        for group, members in enumerate(self.members):
            reach = _FINE * synthetics[members[0]].shape[2]
            slid = self._slid[group][:, reach + np.clip(lags[group], -reach, reach)]
            for k, shifted in zip(members, slid, strict=True):
                greens = synthetics[k]
                products = greens.reshape(depths * elements, -1) @ shifted.T
                correlations[:, group] += products.reshape(depths, elements, LAGS).swapaxes(1, 2)
                grams[:, group] += self._weights[k] * (greens @ greens.swapaxes(1, 2))
        return GroupTables(
            (factor * correlations @ basis.T).astype("f4"),
            factor * basis @ grams @ basis.T,
            factor * self.energies,
            lags * steps_s,
        )


def _slid(data: Sequence[Floats]) -> Floats:
    """Windows of one length [window, lag, n], at each fine lag from a whole length before."""
    n = len(data[0])
    size = fft.next_fast_len(3 * n, real=True)
    padded = np.zeros((len(data), size))
    padded[:, n : 2 * n] = data
    fine = _FINE * fft.irfft(fft.rfft(padded), _FINE * size)
    return sliding_window_view(fine, _FINE * (n - 1) + 1, axis=1)[:, :, ::_FINE]


def amplitude_factor(
    data: Floats, cross: Floats, energy: Floats, weights: Floats, noise: Floats | float = 0
) -> Floats:
    """By how much [...] the data are louder than the synthetics, from e, b and a [..., group].

    Least squares gives the amplitude ratio times the correlation, which is too small wherever the
    fit is poor. This is a robust mean of the ratios themselves, for the groups that correlate well.
    The `noise` in each group's energy e is left out of its ratio.
    """
    weights = weights * np.maximum(cross, 0) ** 4 / (data * energy + 1e-300) ** 2 + 1e-300
    logs = np.log((np.maximum(data - noise, 0) + 1e-300) / energy) / 2
    order = np.argsort(logs, axis=-1)
    rising = np.take_along_axis(np.broadcast_to(weights, logs.shape), order, -1).cumsum(axis=-1)
    median = np.take_along_axis(order, (rising < rising[..., -1:] / 2).sum(-1, keepdims=True), -1)
    centre = np.take_along_axis(logs, median, -1)
    for _ in range(4):
        near = weights / (1 + ((logs - centre) / _RATIO_SCATTER) ** 2)
        centre = (near * logs).sum(-1, keepdims=True) / near.sum(-1, keepdims=True)
    return np.exp(centre[..., 0])
