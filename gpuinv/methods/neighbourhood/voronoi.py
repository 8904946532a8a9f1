"""Sambridge's neighbourhood algorithm, on a unit cube whose periodic axes join end to end.

It follows steps (i) to (iii) of "NA source inversion I", section 4.2.1; the cut-off is of 4.2.2.
"""

from collections.abc import Callable, Sequence

import numpy as np

from gpuinv.arrays import Floats, Ints

_NEIGHBOURS = 512  # they settle 98 % of the steps in five dimensions; fewer or more take longer


def _gaps(at: Floats, others: Floats, periodic: bool) -> Floats:
    """From each walker to each model along one axis; on a periodic one, the shorter way round."""
    gaps = others - at[:, None]
    if periodic:
        gaps -= np.rint(gaps)
    return gaps


def _room(apart: Floats, lead: Floats) -> Floats:
    """How far back and ahead [2, walker] each can move before another model is as near as its own.

    On this axis the others lie `apart` [walker, model] ahead of its own, and their squared distance
    is greater by `lead`. Moving by x closes that lead by 2x × apart.
    """
    rate = apart / np.maximum(lead, 1e-300)
    with np.errstate(divide="ignore"):
        return 0.5 / np.abs([rate.min(axis=1, initial=0), rate.max(axis=1, initial=0)])


def _room_on_axis(gaps: Floats, squares: Floats, cells: Ints, periodic: bool) -> Floats:
    """`_room` in the cells, given the `gaps` and squared distances [walker, model]."""
    each = np.arange(len(cells))
    own_gap, own_square = gaps[each, cells][:, None], squares[each, cells][:, None]
    room = _room(gaps - own_gap, squares - own_square)
    # Every model, the walker's own too, is also met a whole turn to either side. Those copies are
    # over half a turn away, so they bound only a wide cell.
    if periodic and (2 * room + np.sqrt(np.abs(own_square.T)) > 0.5).any():
        for turn in (-1, 1):
            lead = squares + 2 * turn * gaps + 1 - own_square
            room = np.minimum(room, _room(gaps + turn - own_gap, lead))
    return room


def _squares(here: Floats, axes: Floats, periodic: Sequence[bool]) -> Floats:
    """The squared distances [walker, model]."""
    squares = np.zeros((len(here), axes.shape[-1]))
    for k, wraps in enumerate(periodic):
        squares += _gaps(here[:, k], axes[k], wraps) ** 2
    return squares


def _within_cube(room: Floats, at: Floats, periodic: bool) -> Floats:
    return room if periodic else np.minimum(room, [at, 1 - at])


def _nearest(squares: Floats) -> tuple[Ints, Floats]:
    """Each walker's nearest models, and a squared distance within which there is no other."""
    if squares.shape[1] <= _NEIGHBOURS:
        return np.indices(squares.shape)[1], np.full(len(squares), np.inf)
    order = np.argpartition(squares, _NEIGHBOURS, axis=1)
    return order[:, :_NEIGHBOURS], squares[np.arange(len(squares)), order[:, _NEIGHBOURS]]


def walk(
    models: Floats, cells: Ints, steps: int, rng: np.random.Generator, periodic: Sequence[bool]
) -> Floats:
    """Points [steps, cell, dimension] of uniform walks in the Voronoi cells of some `models`.

    A step changes each coordinate in turn to a uniform value on the part of its axis that lies in
    the cell. That part ends where the walker is as near to another model as to its own.

    No model bounds a cell at less than half its distance from the cell's own. So the nearest
    models settle most steps, and all are looked at only where those leave more room than that.
    """
    here, axes, each = models[cells].copy(), np.ascontiguousarray(models.T), np.arange(len(cells))
    near, clear_square = _nearest(squares := _squares(here, axes, periodic))
    near_axes, squares = axes[:, near], np.take_along_axis(squares, near, axis=1)
    own, points = squares.argmin(axis=1), []
    for _ in range(steps):
        for k, wraps in enumerate(periodic):
            at, gaps = here[:, k], _gaps(here[:, k], near_axes[k], wraps)
            room = _within_cube(_room_on_axis(gaps, squares, own, wraps), at, wraps)
            moves = room * [[-1], [1]]
            end_squares = squares[each, own] + moves * (moves - 2 * gaps[each, own])
            if (wide := 4 * end_squares.max(axis=0) > clear_square).any():
                from_all = _gaps(at[wide], axes[k], wraps), _squares(here[wide], axes, periodic)
                exact = _room_on_axis(*from_all, cells[wide], wraps)
                room[:, wide] = _within_cube(exact, at[wide], wraps)
            moved = at + rng.uniform(-room[0], room[1])
            here[:, k] = moved % 1 if wraps else moved
            squares += _gaps(here[:, k], near_axes[k], wraps) ** 2 - gaps**2
        points.append(here.copy())
    return np.array(points)


def search(
    misfit: Callable[[Floats], Floats],
    periodic: Sequence[bool],
    counts: tuple[int, int, int],
    seed: int,
    cutoff: float | None = None,
    first: Floats | None = None,
) -> tuple[Floats, Floats]:
    """All models [n, dimension] and their misfits, in the order drawn.

    `periodic` has an entry for each dimension. `counts` is n_s, n_r and iterations. Misfits under
    `cutoff` rank alike, in a new random order. `first` takes the place of one random model.
    """
    n_s, n_r, iterations = counts
    rng = np.random.default_rng(seed)
    models = rng.random((n_s, len(periodic)))
    if first is not None:
        models[0] = first
    misfits = misfit(models)
    for _ in range(iterations):
        ranked = np.lexsort([rng.random(len(misfits)), np.maximum(misfits, cutoff or -np.inf)])
        # Where n_r does not divide n_s, the best cells get the rest.
        new = np.vstack(list(walk(models, ranked[:n_r], -(-n_s // n_r), rng, periodic)))[:n_s]
        models, misfits = np.vstack([models, new]), np.append(misfits, misfit(new))
    return models, misfits
