"""Sambridge's neighbourhood algorithm, on the unit cube."""

from collections.abc import Callable

import numpy as np

from gpuinv.arrays import Floats, Ints


def walk(models: Floats, cells: Ints, steps: int, rng: np.random.Generator) -> Floats:
    """Points [steps, cell, dimension] of uniform walks in the Voronoi cells of some `models`.

    A step changes each coordinate in turn to a uniform value on the part of its axis that lies in
    the cell. That part ends where the walker is as near to another model as to its own.
    """
    each, here = np.arange(len(cells)), models[cells].copy()
    squares = np.zeros((len(cells), len(models)))
    for axis in range(models.shape[1]):
        squares += (here[:, axis, None] - models[:, axis]) ** 2
    points = []
    for _ in range(steps):
        for axis, others in enumerate(np.ascontiguousarray(models.T)):
            apart = others - others[cells, None]
            # Moving by x closes the lead of the walker's own model over another by 2x × apart.
            rate = 2 * apart / np.maximum(squares - squares[each, cells][:, None], 1e-300)
            with np.errstate(divide="ignore"):
                ahead, behind = 1 / np.abs([rate.max(axis=1), rate.min(axis=1)])
            at = here[:, axis]
            move = rng.uniform(-np.minimum(behind, at), np.minimum(ahead, 1 - at))
            squares += move[:, None] * ((move + 2 * at)[:, None] - 2 * others)
            here[:, axis] += move
        points.append(here.copy())
    return np.array(points)


def search(
    misfit: Callable[[Floats], Floats],
    dimension: int,
    counts: tuple[int, int, int],
    seed: int,
    cutoff: float | None = None,
) -> tuple[Floats, Floats]:
    """All models [n, dimension] and their misfits, in the order drawn.

    `counts` is n_s, n_r and iterations. Misfits under `cutoff` rank alike, in a new random order.
    """
    n_s, n_r, iterations = counts
    rng = np.random.default_rng(seed)
    models = rng.random((n_s, dimension))
    misfits = misfit(models)
    for _ in range(iterations):
        ranked = np.lexsort([rng.random(len(misfits)), np.maximum(misfits, cutoff or -np.inf)])
        # Where n_r does not divide n_s, the best cells get the rest.
        new = walk(models, ranked[:n_r], -(-n_s // n_r), rng).reshape(-1, dimension)[:n_s]
        models, misfits = np.vstack([models, new]), np.append(misfits, misfit(new))
    return models, misfits
