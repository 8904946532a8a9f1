"""From the motion in a shell to the spectra of the FUNDAMENTALS at the surface.

Put the pole at the receiver. A vertical force there excites the harmonics P(cos θ), and a
horizontal one those of order 1. A tensor's seismogram is M : ε, with ε their strain at the source:

    ε_rr = U' Y,    ε_θθ + ε_φφ = F Y,    2ε_rθ = X ∂Y/∂θ / k,

and the horizontal shear goes with V/r. W' − W/r and W/r are the toroidal parts of the last two.
R and T of DS and of SS are the half sum and the half difference of two sums, as in flat layers.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.greens.sphere.mesh import NODES
from gpuinv.greens.sphere.response import MOTIONS, Problem

# Which of `degrees.harmonics` goes with each term.
_FUNCTIONS = (0, 0, 1, 2, 1, 1, 3, 4, 5, 6)


def _terms(motion: Floats, weights: Floats, k: Floats, out: Floats) -> None:
    """Fills `out` [term, frequency, part, degree]. `weights` are those of `Mesh.weights_at`."""
    count = out.shape[-1]
    at_depth = (weights @ motion.reshape(MOTIONS, NODES, -1)).reshape(MOTIONS, 2, *motion.shape[2:])
    (uz, duz), (vz, dvz), (u, du), (v, dv), (w, dw) = at_depth[..., :count]
    k = k[:count]
    fz, f = 2 * uz - k * vz, 2 * u - k * v
    x, z = dv - v + k * u, dw - w
    out[0], out[1], out[2], out[3] = 2 * duz - fz, duz + fz, dvz - vz + k * uz, vz
    out[4], out[5], out[6], out[7], out[8], out[9] = 2 * du - f, du + f, x + z, x - z, v - w, v + w


def working_bytes(problem: Problem, sources: int) -> int:
    """What `fundamentals` needs for its terms, at most."""
    return 4 * len(_FUNCTIONS) * sources * len(problem.s) * 2 * len(problem.degrees)


def fundamentals(
    problem: Problem,
    motions: Mapping[int, Floats],
    sources: Sequence[tuple[int, Floats]],
    weights: tuple[Floats, Floats],
) -> Floats:
    """[source, angle, fundamental, frequency], in 1/(GPa km²).

    A source is its shell and `Mesh.weights_at` it. `weights` are those of `degrees.Weights`.
    """
    whole, nodes = weights
    k = np.sqrt(problem.degrees * (problem.degrees + 1)).astype("f4")
    split, shape = whole.shape[1], (len(sources), len(problem.s), 2)
    count = min(max(problem.counts[shell] for shell, _ in sources), split + nodes.shape[1])
    terms = np.zeros((len(_FUNCTIONS), *shape, count), "f4")
    for n, (shell, at_depth) in enumerate(sources):
        _terms(motions[shell], at_depth.astype("f4"), k, terms[:, n, ..., : problem.counts[shell]])
    sums = np.empty((len(terms), np.prod(shape), whole.shape[2]), "f4")
    for term, function, out in zip(terms, _FUNCTIONS, sums, strict=True):
        rows = term.reshape(-1, count)
        np.matmul(rows[:, :split], whole[function, :count], out=out)
        out += rows[:, split:] @ nodes[function, : max(count - split, 0)]
    zdd, zex, zds, zss, rdd, rex, ds_plus, ds_minus, ss_plus, ss_minus = sums
    rds, tds = (ds_plus + ds_minus) / 2, (ds_minus - ds_plus) / 2
    rss, tss = (ss_plus + ss_minus) / 2, (ss_plus - ss_minus) / 2
    made = np.reshape([zdd, zds, -zss, zex, -rdd, rds, rss, -rex, tds, tss], (10, *shape, -1))
    return (made[:, :, :, 0] + 1j * made[:, :, :, 1]).transpose(1, 3, 0, 2)
