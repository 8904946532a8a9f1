"""What a backend is, and the NumPy one, which states it plainly."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.backends.tables import Tables
from gpuinv.source.grids import Grid

_POINTS_AT_ONCE = 2**15


@dataclass(frozen=True, eq=False)
class Sweep:
    """The reduced misfits of some rows of a grid. Ties go to the lowest index."""

    row_misfit: Floats
    row_size: Floats
    row_node: Ints
    node_misfit: Floats
    node_row: Ints
    volume: Floats | None


class Engine(Protocol):
    """A backend loaded with one position's tables and a grid. Calls may run on many threads."""

    def score(self, m: Floats) -> tuple[Floats, Floats]:
        """Misfit and best size [n] of any unit coordinates [n, 6]."""

    def sweep(self, rows: Ints, volume: bool = False) -> Sweep:
        """Score every node of `rows`, which rise; `volume` also returns all [rows, nodes]."""


@dataclass(frozen=True)
class NumpyEngine:
    tables: Tables
    grid: Grid

    def score(self, m: Floats) -> tuple[Floats, Floats]:
        return self.tables.best_fit(m)

    def sweep(self, rows: Ints, volume: bool = False) -> Sweep:
        index = (rows[:, None] * self.grid.nodes + np.arange(self.grid.nodes)).ravel()
        parts = np.split(index, range(_POINTS_AT_ONCE, len(index), _POINTS_AT_ONCE))
        fits = np.concatenate([self.score(self.grid.sources(part)) for part in parts], axis=1)
        misfit, size = fits.reshape(2, len(rows), self.grid.nodes)
        node = misfit.argmin(axis=1)
        return Sweep(
            row_misfit=misfit.min(axis=1),
            row_size=size[np.arange(len(rows)), node],
            row_node=node,
            node_misfit=misfit.min(axis=0),
            node_row=rows[misfit.argmin(axis=0)],
            volume=misfit if volume else None,
        )
