"""Dropping the lags that a scan can do without.

Whitened by its group's Gram matrix, a table is a smooth curve. If every lag lies within ε_g of a
polyline through the kept ones, a group's best correlation falls by at most ε_g √A_g(m). By
Cauchy–Schwarz, Σ ε_g² ≤ tolerance² then keeps B within tolerance × √A, and the misfit at the best
magnitude within 2 × tolerance, always upward.
"""

from dataclasses import replace

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.backends.tables import Group, Tables

_FLAT_COST = 0.08  # of a lag with no isotropic part, which a meridian visits only once


def is_flat(group: Group) -> bool:
    """Whether an explosion leaves no trace in the group, as on T in a layered medium."""
    return bool(group.gram[5, 5] <= 1e-20 * np.trace(group.gram))


def _whitened(group: Group) -> Floats:
    values, vectors = np.linalg.eigh(group.gram)
    keep = values > 1e-14 * values[-1]
    return group.table @ (vectors[:, keep] / np.sqrt(values[keep]))


def _bending(curve: Floats) -> Floats:
    """The running sum of √curvature: a chord across a rise of s strays by about s²/8."""
    if len(curve) < 3:
        return np.zeros(len(curve))
    tangent, second = curve[2:] - curve[:-2], np.diff(curve, 2, axis=0)
    along = (tangent * second).sum(axis=1) ** 2 / ((tangent**2).sum(axis=1) + 1e-300)
    rate = np.maximum((second**2).sum(axis=1) - along, 0) ** 0.25
    rate = np.concatenate([rate[:1], rate, rate[-1:]])
    return np.concatenate([[0], np.cumsum((rate[1:] + rate[:-1]) / 2)])


def _strays(curve: Floats, kept: Ints) -> Floats:
    """Each point's distance from the segment between the kept points on either side."""
    after = np.clip(np.searchsorted(kept, np.arange(len(curve))), 1, len(kept) - 1)
    start = curve[kept[after - 1]]
    chord, offset = curve[kept[after]] - start, curve - start
    along = (chord * offset).sum(axis=1) / ((chord**2).sum(axis=1) + 1e-300)
    return np.linalg.norm(offset - np.clip(along, 0, 1)[:, None] * chord, axis=1)


def _vertices(curve: Floats, bending: Floats, slack: float) -> Ints:
    if len(curve) < 3:
        return np.arange(len(curve))
    reach = (np.searchsorted(bending, bending + np.sqrt(8 * slack), side="right") - 1).tolist()
    chain = [0]
    while chain[-1] < len(curve) - 1:
        chain.append(max(reach[chain[-1]], chain[-1] + 1))
    kept = np.array(chain)
    # The curvature only estimates; this loop is what guarantees the slack.
    while (far := np.flatnonzero(_strays(curve, kept) > slack + 1e-14)).size:
        after = np.searchsorted(kept, far)
        kept = np.union1d(kept, (kept[after - 1] + kept[after]) // 2)
    return kept


def thin(tables: Tables, tolerance: float) -> Tables:
    """The same tables on fewer lags; tolerance 0 keeps all."""
    if not tolerance:
        return tables
    curves = [_whitened(group) for group in tables.groups]
    bendings = [_bending(curve) for curve in curves]
    # A group keeps about bending/√(8ε) lags, so the total is least with ε ∝ (cost × bending)^0.4.
    costs = np.array([_FLAT_COST if is_flat(group) else 1 for group in tables.groups])
    slacks = (costs * [bending[-1] for bending in bendings]) ** 0.4
    slacks *= tolerance / (np.linalg.norm(slacks) or 1)
    groups = []
    for group, curve, bending, slack in zip(tables.groups, curves, bendings, slacks, strict=True):
        kept = _vertices(curve, bending, slack)
        groups.append(replace(group, lags_s=group.lags_s[kept], table=group.table[kept]))
    return replace(tables, groups=tuple(groups))
