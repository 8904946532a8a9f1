"""Polynomials through the nearest few nodes of an axis."""

import numpy as np

from gpuinv.arrays import Floats, Ints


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
