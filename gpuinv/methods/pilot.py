"""A quick look before the search: the size of the source, and how well it can fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpuinv.backends.base import Backend
from gpuinv.backends.misfit import KERNEL_NORMS, Misfit
from gpuinv.methods.polish import polish
from gpuinv.methods.positions import Found, Position
from gpuinv.source.grids import Grid

_POINTS, _FEW_POINTS, _STARTS = 8192, 256, 4


@dataclass(frozen=True, eq=False)
class Pilot:
    """The best source seen, the worst misfit, and the misfits to search by depth and offset."""

    best: Found
    worst: float
    searched: list[list[Misfit]]


def run_pilot(
    positions: Sequence[Sequence[Position]], backend: Backend, grid: Grid, tolerance: float
) -> Pilot:
    flat = [position for at_depth in positions for position in at_depth]
    rng = np.random.default_rng(0)
    size_nm = flat[0].misfit.tables.scale_nm
    thinned = [position.misfit.for_search(tolerance, size_nm) for position in flat]
    if flat[0].misfit.norm != "l2":
        middle = flat[len(flat) // 2].misfit
        misfit, size = middle.best_fit(grid.sources(rng.integers(grid.points, size=_FEW_POINTS)))
        size_nm = size[misfit.argmin()] * middle.tables.scale_nm
    total = _POINTS if flat[0].misfit.norm in KERNEL_NORMS else 2 * _FEW_POINTS
    angles = grid.angles(rng.integers(grid.points, size=max(total // len(flat), 64)))
    m = grid.sources_at(angles)
    engines = [backend.load(misfit.for_search(0, size_nm), grid, None) for misfit in thinned]
    misfits = np.array([engine.score(m)[0] for engine in engines])
    leading = np.argsort(misfits.min(axis=1), kind="stable")[: 1 if total < _POINTS else 3]
    best = min(
        (
            polish(flat[k], engines[k].score, grid, angles[np.argsort(misfits[k])[:_STARTS]])
            for k in leading
        ),
        key=lambda found: found.misfit,
    )
    searched = iter([misfit.for_search(0, best.size_nm or size_nm) for misfit in thinned])
    by_depth = [[next(searched) for _ in at_depth] for at_depth in positions]
    return Pilot(best, float(misfits.max()), by_depth)
