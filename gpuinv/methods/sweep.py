"""The grid search itself: blocks of rows on threads, merged in order, with checkpoints."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Self

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.backends.base import Backend, Engine, Sweep
from gpuinv.backends.misfit import Misfit
from gpuinv.backends.verify import check_misfits
from gpuinv.results.store import Stream
from gpuinv.source.grids import Grid
from gpuinv.source.tensors import mw_of_moment

_BLOCK_ROWS = 2**18
_SPOTS = 4
_CHECKPOINT_S = 1.0


@dataclass
class Tally:
    """What a scan has found, by depth: each node's best row, and the leading rows, best first.

    `done` counts rows over all depths. The best K points always lie in the best K rows.
    """

    node_misfit: Floats
    node_row: Ints
    lead_misfit: Floats
    lead_row: Ints
    done: int = 0
    seconds: float = 0

    @classmethod
    def empty(cls, depths: int, grid: Grid, best: int) -> Self:
        leaders = min(grid.rows, max(best, int(np.clip(2**18 // grid.nodes, 32, 8192))))
        nodes, leads = (depths, grid.nodes), (depths, leaders)
        return cls(
            np.full(nodes, np.inf),
            np.zeros(nodes, "i8"),
            np.full(leads, np.inf),
            np.zeros(leads, "i8"),
        )

    def add(self, depth: int, rows: Ints, sweep: Sweep) -> None:
        """Rows arrive in rising order, so ties stay with the lowest index."""
        better = sweep.node_misfit < self.node_misfit[depth]
        self.node_misfit[depth, better] = sweep.node_misfit[better]
        self.node_row[depth, better] = sweep.node_row[better]
        new = sweep.row_misfit < self.lead_misfit[depth, -1]
        misfit = np.concatenate([self.lead_misfit[depth], sweep.row_misfit[new]])
        order = np.argsort(misfit, kind="stable")[: self.lead_row.shape[1]]
        self.lead_misfit[depth] = misfit[order]
        self.lead_row[depth] = np.concatenate([self.lead_row[depth], rows[new]])[order]
        self.done += len(rows)


def block_rows(backend: Backend, grid: Grid, volume: bool) -> int:
    """Rows in a call: whole pairs of strikes or dips if they fit, which fill vectors best."""
    points = min(backend.block_points, 2**24) if volume else backend.block_points
    wanted = int(np.clip(points // grid.nodes, 16, _BLOCK_ROWS))
    units = 2 * grid.counts[3] * grid.counts[4], 2 * grid.counts[4], 16
    unit = next(unit for unit in units if unit <= 2 * wanted)
    return max(wanted // unit, 1) * unit


def _sweeps(
    engines: Sequence[Engine], grid: Grid, done: int, backend: Backend, volume: bool
) -> Iterator[tuple[int, Ints, Sweep]]:
    """Depth, rows and result of each block from row `done` on, with few blocks in flight."""
    size, threads = block_rows(backend, grid, volume), backend.workers
    flying: deque[tuple[int, Ints, Future[Sweep]]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        while flying or done < len(engines) * grid.rows:
            while done < len(engines) * grid.rows and len(flying) < 2 * threads:
                depth, first = divmod(done, grid.rows)
                rows = np.arange(first, min(first + size, grid.rows), dtype="i8")
                flying.append((depth, rows, pool.submit(engines[depth].sweep, rows, volume)))
                done += len(rows)
            depth, rows, future = flying.popleft()
            yield depth, rows, future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def sweep_grid(
    engines: Sequence[Engine],
    misfits: Sequence[Misfit],
    grid: Grid,
    tally: Tally,
    stream: Stream,
    *,
    backend: Backend,
    volume: bool,
    advance: Callable[[int], None],
) -> None:
    """Bring `tally` to the end of the grid. `advance` is told how many points are done."""
    saved = time.perf_counter()
    began = saved - tally.seconds
    for depth, rows, sweep in _sweeps(engines, grid, tally.done, backend, volume):
        moments = sweep.row_size.astype(float) * misfits[depth].tables.scale_nm / np.sqrt(2)
        arrays = {
            "orientation_misfit": sweep.row_misfit.astype("<f4"),
            "orientation_mw": mw_of_moment(moments).astype("<f4"),
            "orientation_node": sweep.row_node.astype("<i4"),
        }
        if sweep.volume is not None:
            arrays["volume"] = np.ascontiguousarray(sweep.volume, "<f4")
        spots = np.random.default_rng(tally.done).integers(len(rows), size=_SPOTS)
        m = grid.sources(rows[spots] * grid.nodes + sweep.row_node[spots])
        check_misfits(
            sweep.row_misfit[spots], misfits[depth].best_fit(m)[0], misfits[depth], "rows"
        )
        stream.write(arrays, tally.done)
        tally.add(depth, rows, sweep)
        advance(tally.done * grid.nodes)
        now = time.perf_counter()
        tally.seconds = now - began
        if now - saved > _CHECKPOINT_S:
            stream.checkpoint(vars(tally))
            saved = time.perf_counter()
