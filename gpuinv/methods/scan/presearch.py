"""A quick look before the search: the size of the source, and how well it can fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpuinv.backends.base import Backend
from gpuinv.methods.scan.polish import polish
from gpuinv.misfit.function import KERNEL_NORMS, Misfit
from gpuinv.misfit.source_fit import SourceFit
from gpuinv.source.grids import Grid

_POINTS, _FEW_POINTS, _STARTS = 8192, 256, 4


@dataclass(frozen=True, eq=False)
class Presearch:
    """The best source seen, the worst misfit, and the misfits to search by depth and offset."""

    best: SourceFit
    worst: float
    searched: list[list[Misfit]]


def thinned(exact: Sequence[Sequence[Misfit]], tolerance: float) -> list[list[Misfit]]:
    """The misfits to search, if nothing need be known of the source's size."""
    norm_nm = exact[0][0].tables.scale_nm
    return [[misfit.for_search(tolerance, norm_nm) for misfit in at_depth] for at_depth in exact]


def presearch(
    exact: Sequence[Sequence[Misfit]], backend: Backend, grid: Grid, tolerance: float
) -> Presearch:
    flat = [misfit for at_depth in exact for misfit in at_depth]
    rng = np.random.default_rng(0)
    norm_nm = flat[0].tables.scale_nm
    thin = [misfit for at_depth in thinned(exact, tolerance) for misfit in at_depth]
    if flat[0].norm != "l2":
        middle = flat[len(flat) // 2]
        misfit, size = middle.best_fit(grid.sources(rng.integers(grid.points, size=_FEW_POINTS)))
        norm_nm = size[misfit.argmin()] * middle.tables.scale_nm
    total = _POINTS if flat[0].norm in KERNEL_NORMS else 2 * _FEW_POINTS
    angles = grid.angles(rng.integers(grid.points, size=max(total // len(flat), 64)))
    m = grid.kind.at_angles(angles)
    engines = [backend.load(misfit.for_search(0, norm_nm), grid, None) for misfit in thin]
    misfits = np.array([engine.score(m)[0] for engine in engines])
    leading = np.argsort(misfits.min(axis=1), kind="stable")[: 1 if total < _POINTS else 3]
    best = min(
        (
            polish(flat[k], engines[k].score, grid, angles[np.argsort(misfits[k])[:_STARTS]])
            for k in leading
        ),
        key=lambda fit: fit.misfit,
    )
    searched = iter([misfit.for_search(0, best.norm_nm or norm_nm) for misfit in thin])
    by_depth = [[next(searched) for _ in at_depth] for at_depth in exact]
    return Presearch(best, float(misfits.max()), by_depth)
