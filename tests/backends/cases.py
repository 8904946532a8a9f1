"""Small random problems, and their misfits by shifting and subtracting traces."""

from collections import defaultdict
from functools import lru_cache

import numpy as np

from gpuinv.greens.base import element_weights
from gpuinv.source.tensors import moment_of_mw
from gpuinv.windows.types import Window


def random_windows(seed):
    """Seeds walk through one station, zero shift, whole and fractional lags, and Mw −1 to 9."""
    rng = np.random.default_rng(seed)
    size = moment_of_mw(-1 + seed % 11)
    source, windows = rng.normal(size=6) * size, []
    for name, groups in (("body", ["ZR"]), ("surface", ["ZR", "T"] if seed % 3 else ["ZRT"])):
        n = int(rng.integers(21, 48))
        max_shift, step = [(0, 0.5), (1.5, 0.5), (2.25, 1 / 32), (1, 0.125)][seed % 4]
        smooth = np.exp(-(np.subtract.outer(range(n), range(n)) ** 2) / 8) * np.hanning(n)
        for station in range(1 if seed % 5 == 0 else 3):
            azimuth = rng.uniform(0, 360)
            for group, component in ((g, c) for g in groups for c in g):
                mixing = element_weights(component, azimuth) if seed % 2 else np.eye(6)
                greens = mixing @ rng.normal(size=(mixing.shape[1], n)) @ smooth * 1e-20
                data = np.roll(source @ greens, 1) + rng.normal(size=n) @ smooth * size * 1e-20
                weight = 0 if component == "R" and rng.random() < 0.4 else rng.uniform(0.5, 2)
                cut = data, greens, 0.5, max_shift, step, weight, len(name)
                windows.append(Window(str(station), name, component, group, *cut))
    return windows


@lru_cache(maxsize=4)
def _sliders(count, lags):
    """For each lag in samples, the matrix that slides `count` samples along their padded length."""
    offsets = np.subtract.outer(np.arange(count + 120) - 60, np.arange(count))
    return np.sinc(offsets - np.array(lags)[:, None, None])


def slid_pairs(windows, tensors, tie_s=None):
    """For each window, its padded data [t] and its synthetics [t, n] at their group's best lag."""
    slid, residuals = {}, defaultdict(float)
    for w in windows:
        data = np.pad(w.data, 60)
        lags_s = np.arange(-w.max_shift_s, w.max_shift_s + 1e-9, w.lag_step_s)
        slid[w] = _sliders(len(w.data), tuple(lags_s / w.dt)) @ (tensors @ w.greens).T
        residuals[w.set_name, w.station, w.group] += w.weight * (
            (data[:, None] - slid[w]) ** 2
        ).sum(1)
    best = {key: residual.argmin(axis=0) for key, residual in residuals.items()}
    for *site, group in best if tie_s is not None else ():
        if group == "T":
            both = residuals[*site, "ZR"][:, None] + residuals[*site, "T"]
            both[np.abs(np.subtract.outer(lags_s, lags_s)) > tie_s + 1e-9] = np.inf
            pair = np.divmod(both.reshape(-1, len(tensors)).argmin(axis=0), len(lags_s))
            best[*site, "ZR"], best[*site, "T"] = pair
    each = np.arange(len(tensors))
    return {
        w: (np.pad(w.data, 60)[:, None], slid[w][best[w.set_name, w.station, w.group], :, each].T)
        for w in windows
        if w.weight
    }


def _relative(d, s, order):
    sizes = [np.linalg.norm(x, order, axis=0) for x in (d - s, d, s)]
    return sizes[0] / np.sqrt(sizes[1] * sizes[2])


def _zhao(pairs):
    ratios = {w: np.abs(d).max() / np.abs(s).max(axis=0) for w, (d, s) in pairs.items()}
    errors = defaultdict(float)
    for w, (d, s) in pairs.items():
        mean = np.mean([r for other, r in ratios.items() if other.station == w.station], axis=0)
        for moment in (ratios[w], mean):
            e1, e2 = _relative(d, moment * s, 1), _relative(d, moment * s, 2)
            errors[w] += (e1 + e2 + np.sqrt(2 * e1**2 + 2 * e2**2)) / 4
    return errors


def shift_and_subtract(windows, tensors, norm="l2", normalise="set", tie_s=None):
    pairs = slid_pairs(windows, tensors, tie_s)
    errors = _zhao(pairs) if norm == "zhao" else None
    tops, bottoms = defaultdict(float), defaultdict(float)
    for w, (d, s) in pairs.items():
        samples = len(w.data) if normalise == "all" else 1
        if norm in ("zhu", "zhao"):
            top, bottom = errors[w] if errors else _relative(d, s, 2), 1
        else:
            sums = [(np.abs(x) ** (1 if norm == "l1" else 2)).sum(0) / samples for x in (d - s, d)]
            top, bottom = map(np.sqrt, sums) if norm == "root" else sums
        tops[w.set_name, w.set_weight] += w.weight * top
        bottoms[w.set_name, w.set_weight] += w.weight * bottom
    if normalise == "all":
        return sum(k[1] * tops[k] for k in tops) / sum(k[1] * bottoms[k] for k in tops)
    return sum(k[1] * tops[k] / bottoms[k] for k in tops) / sum(k[1] for k in tops)
