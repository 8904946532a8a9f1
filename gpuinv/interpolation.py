"""Polynomials through the nearest few nodes of an axis."""

from typing import NamedTuple

import numpy as np

from gpuinv.arrays import Floats, Ints

# Of the least misfit at its nodes: how low a parabola may dip between a user's depths, which may
# be far apart.
COARSE_DIP = 0.3


def stencil(nodes: Floats, at: Floats, count: int) -> tuple[Ints, Floats]:
    """Indices [k, n] into the rising `nodes`, and their Lagrange weights at the points `at` [n]."""
    count = min(len(nodes), count)
    fractional_index = np.interp(at, nodes, np.arange(len(nodes)))
    first = np.clip(np.floor(fractional_index - count / 2 + 1).astype(int), 0, len(nodes) - count)
    index = first + np.arange(count)[:, None]
    weights = np.ones(index.shape)
    for i, j in np.argwhere(~np.eye(count, dtype=bool)):
        weights[i] *= (at - nodes[index[j]]) / (nodes[index[i]] - nodes[index[j]])
    return index, weights


class Parabola(NamedTuple):
    """value + curvature (x − at)²."""

    at: float
    value: float
    curvature: float


def parabola(nodes: Floats, values: Floats) -> Parabola:
    """Through three points. A straight line has no vertex, and gets its middle point."""
    curvature, slope, level = map(float, np.polyfit(nodes - nodes[1], values, 2))
    offset = -slope / (2 * curvature) if curvature else 0
    return Parabola(float(nodes[1]) + offset, level + slope * offset / 2, curvature)


def along_parabolas(weights: Floats, misfits: Floats, least_share: float) -> Floats:
    """Between the misfits [k, n, ...] at the nodes of a `stencil` that has the `weights` [k, n].

    A parabola through coarse depths may dip further than any misfit could, so it is held to a
    share of the least of them.
    """
    each = weights.reshape(*weights.shape, *[1] * (misfits.ndim - 2))
    return np.maximum((each * misfits).sum(axis=0), least_share * misfits.min(axis=0))


def depth_profile(
    depths_km: Floats, misfits: Floats, count: int, least_share: float
) -> tuple[Floats, Floats]:
    """`count` depths that divide the rising `depths_km` evenly, and the misfits [count, ...]."""
    steps = np.linspace(0, len(depths_km) - 1, count)
    fine_km = np.interp(steps, np.arange(len(depths_km)), depths_km)
    index, weights = stencil(depths_km, fine_km, 3)
    return fine_km, along_parabolas(weights, misfits[index], least_share)
