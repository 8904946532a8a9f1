"""The best source of a quadratic misfit, 1 − 2 b·m + mᵀQm, in batches, on NumPy or CuPy.

`b` is [..., 6] and `gram` [..., 6, 6], in the coordinates of `tensors.BASIS`; they broadcast.
With no constraint it is m = Q⁻¹b, which is equation 8b of ISOLA's "Method and Formulas".
"""

from functools import cache
from typing import Any

import numpy as np

from gpuinv import compiled
from gpuinv.arrays import Floats
from gpuinv.misfit import kernel
from gpuinv.misfit.tables import Tables
from gpuinv.source.grids import Grid, whole_ranges
from gpuinv.source.planes import normal_and_slip
from gpuinv.source.tensors import BASIS, dyad, eigenframe, to_coordinates, to_matrix

FREE = {"full": 6, "deviatoric": 5, "force": 3}
_RIDGE, _STEPS, _MOST_ROUNDS = 1e-13, 20, 100
_STEPS_IN_A_ROUND = 3
_SETTLED = 1e-7  # a turn in radians
# From a bᵀ, flattened, to the coordinates of its symmetric part.
_OUTER = to_matrix(BASIS).reshape(6, 9).T


def solve(b: Any, gram: Any, xp: Any = np) -> Any:
    """Q⁻¹b. The ridge keeps a singular Q finite; it is the caller's to say that it is one."""
    eye = xp.asarray(np.eye(b.shape[-1]))
    ridge = (gram * eye).sum(axis=-1).sum(axis=-1)[..., None, None] * _RIDGE + 1e-300
    return (xp.linalg.inv(gram + ridge * eye) @ b[..., None])[..., 0]


def explained(m: Any, b: Any, gram: Any) -> Any:
    """One less the misfit."""
    return (m * (2 * b - (gram @ m[..., None])[..., 0])).sum(axis=-1)


def along(unit: Any, b: Any, gram: Any, xp: Any = np) -> Any:
    """The best multiple of `unit` that is not negative."""
    energy = (unit * (gram @ unit[..., None])[..., 0]).sum(axis=-1)
    return unit * (xp.maximum((unit * b).sum(axis=-1), 0) / (energy + 1e-300))[..., None]


def _tangents(t: Any, p: Any, xp: Any) -> Any:
    """The double couple of T and P axes [..., 3], and its three turns: [..., 4, 6]."""
    outer, null = xp.asarray(_OUTER), xp.cross(p, t)

    def symmetric(x: Any, y: Any) -> Any:
        return (x[..., :, None] * y[..., None, :]).reshape(*x.shape[:-1], 9) @ outer

    turns = 4 * symmetric(t, p), 2 * symmetric(t, null), -2 * symmetric(p, null)
    return xp.stack([symmetric(t, t) - symmetric(p, p), *turns], axis=-2) * 0.5**0.5


def _unit(x: Any, xp: Any) -> Any:
    return x / xp.sqrt((x * x).sum(axis=-1))[..., None]


@cache
def coarse_couples() -> tuple[Floats, Floats, Floats]:
    """T axes, P axes and unit coordinates of double couples about 25° apart."""
    grid = Grid("dc", (1, 1, 14, 4, 7), tuple(whole_ranges("dc").values()))
    normal, slip = normal_and_slip(*grid.angles(np.arange(grid.points)).T[2:])
    couples = to_coordinates(np.sqrt(2) * dyad(normal, slip))
    return (normal + slip) / np.sqrt(2), (normal - slip) / np.sqrt(2), couples


def double_couple(
    b: Any, gram: Any, start: Floats | None = None, xp: Any = np, steps: int = _STEPS
) -> Any:
    """Gauss–Newton turns of the axes, from `start` or else from the best of a coarse grid."""
    if start is None:
        t, p, couples = map(xp.asarray, coarse_couples())
        energies = ((couples @ gram) * couples).sum(axis=-1)
        correlations = (b @ couples.transpose(1, 0)) / xp.sqrt(xp.maximum(energies, 1e-300))
        best = correlations.argmax(axis=-1)
        t, p = t[best], p[best]
    else:
        axes = eigenframe(start @ BASIS)[1]
        t, p = axes[..., 0], axes[..., 2]
    tangents = _tangents(t, p, xp)
    m = along(tangents[..., 0, :], b, gram, xp)
    step_length = xp.asarray(np.ones((*m.shape[:-1], 1)))
    for _ in range(steps):
        x = solve(
            (tangents @ b[..., None])[..., 0], tangents @ gram @ tangents.swapaxes(-1, -2), xp
        )
        turn = step_length * x[..., 1:] / (xp.sqrt((x * x).sum(axis=-1))[..., None] + 1e-300)
        if xp is np and np.abs(turn).max(initial=0) < _SETTLED:
            break
        null = xp.cross(p, t)
        new_t = _unit(t + turn[..., :1] * p + turn[..., 1:2] * null, xp)
        new_p = p - turn[..., :1] * t + turn[..., 2:] * null
        new_p = _unit(new_p - new_t * (new_p * new_t).sum(axis=-1)[..., None], xp)
        turned = _tangents(new_t, new_p, xp)
        tried = along(turned[..., 0, :], b, gram, xp)
        better = (explained(tried, b, gram) > explained(m, b, gram))[..., None]
        t, p, m = xp.where(better, new_t, t), xp.where(better, new_p, p), xp.where(better, tried, m)
        tangents = xp.where(better[..., None], turned, tangents)
        step_length = xp.where(better, step_length * 1.3, step_length * 0.4)
    return m


def _couple_near(b: Floats, gram: Floats, start: Floats, steps: int) -> Floats:
    if library := compiled.widest_library():
        return kernel.turn_couples(library, b, gram, start, steps, _SETTLED)
    return double_couple(b, gram, start, steps=steps)


def least_squares(source: str, b: Any, gram: Any, start: Floats | None = None, xp: Any = np) -> Any:
    """Coordinates [..., 6] with their size. A "fixed" source is a multiple of `start`."""
    if source == "fixed":
        return along(xp.asarray(start), b, gram, xp)
    if source == "dc" and start is not None and xp is np:
        return _couple_near(b, gram, start, _STEPS)
    if source == "dc":
        return double_couple(b, gram, start, xp)
    free = FREE[source]
    return solve(b[..., :free], gram[..., :free, :free], xp) @ xp.asarray(np.eye(6)[:free])


def improved(source: str, b: Floats, gram: Floats, start: Floats) -> Floats:
    """One round of an iteration from `start`, which stays where nothing correlates."""
    if source == "dc":
        m = _couple_near(b, gram, start, _STEPS_IN_A_ROUND)
    else:
        m = least_squares(source, b, gram)
    return np.where(m.any(axis=-1, keepdims=True), m, start)


def free_directions(source: str, m: Floats) -> Floats:
    """Orthonormal rows [k, 6] along which a source of this kind can change from `m`."""
    if source in FREE:
        return np.eye(6)[: FREE[source]]
    if source == "fixed":
        return _unit(m, np)[None]
    axes = eigenframe(m @ BASIS)[1]
    turns = _unit(_tangents(axes[:, 0], axes[:, 2], np), np)
    return turns if source == "dc" else np.vstack([turns, np.eye(6)[5]])


def alternate(tables: Tables, source: str, m: Floats) -> Floats:
    """Pick lags, solve by least squares, and repeat. Unit coordinates [n, 6] in and out."""
    picked = None
    for _ in range(_MOST_ROUNDS):
        before, picked = picked, tables.picked(m)
        if before is not None and np.array_equal(before, picked):
            break
        solved = least_squares(source, picked, tables.gram, m)
        lengths = np.linalg.norm(solved, axis=1, keepdims=True)
        m = np.divide(solved, lengths, out=m.copy(), where=lengths > 0)
    return m
