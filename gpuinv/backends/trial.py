"""A generated problem for each kernel, to hold a backend to the reference and to time it."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpuinv.arrays import Ints
from gpuinv.backends.base import Backend, NumpyEngine, PruningEngine, Sweep, joined
from gpuinv.backends.bounds import can_prune
from gpuinv.backends.verify import check_engine, check_pruning
from gpuinv.errors import BackendError
from gpuinv.greens.base import element_weights
from gpuinv.misfit.function import Misfit
from gpuinv.misfit.likelihood import Likelihood
from gpuinv.misfit.tables import make_delayed_tables
from gpuinv.picks.likelihood import NO_PICKS, PickTerms
from gpuinv.source.grids import Grid, whole_ranges
from gpuinv.windows.types import Window

# Name: layered medium, norm, random grid, lag tolerance.
_KERNELS = {
    "meridians, layered": (True, "l2", False, 0.003),
    "meridians, 3-D": (False, "l2", False, 0.003),
    "meridians, every lag": (True, "l2", False, 0),
    "points, layered": (True, "l2", True, 0.003),
    "points, 3-D": (False, "l2", True, 0.003),
    "root norm, layered": (True, "root", False, 0.003),
    "root norm, 3-D": (False, "root", True, 0.003),
}
_SAMPLES = 96


@dataclass(frozen=True)
class Trial:
    """One kernel's largest error and speed, or what is wrong with it."""

    kernel: str
    error: float | None = None
    points_per_s: float | None = None
    failure: str | None = None


def _windows(stations: int, layered: bool) -> list[Window]:
    rng = np.random.default_rng(0)
    smooth = np.sinc(np.subtract.outer(range(_SAMPLES), range(_SAMPLES)) / 4) * np.hanning(_SAMPLES)
    source, windows = rng.normal(size=6), []
    for station, azimuth in enumerate(rng.uniform(0, 360, stations)):
        for component, group in (("Z", "ZR"), ("R", "ZR"), ("T", "T")):
            mixing = element_weights(component, azimuth) if layered else np.eye(6)
            greens = mixing @ rng.normal(size=(mixing.shape[1], _SAMPLES)) @ smooth
            data = source @ greens + rng.normal(size=_SAMPLES) @ smooth
            windows.append(
                Window(str(station), "all", component, group, data, greens, 1, 5, 1 / 16)
            )
    return windows


def _picks() -> PickTerms:
    rng, weights = np.random.default_rng(2), np.full(4, 0.01)
    return PickTerms(
        rng.normal(size=(4, 6)), weights, rng.normal(size=(4, 3, 6)), weights, weights, 0.8
    )


def _problem(kernel: str, backend: Backend, stations: int) -> tuple[Misfit, Grid, Likelihood]:
    layered, norm, random, tolerance = _KERNELS[kernel]
    ranges = tuple(whole_ranges("full").values())
    grid = Grid("full", (3, 41, 360, 90, 180), ranges, 0 if random else None)
    windows = _windows(stations, layered)
    (tables,) = make_delayed_tables(windows, (0,), correlator=backend.correlator)
    polarity_vectors = np.random.default_rng(1).normal(size=(0 if layered else 5, 6))
    misfit = Misfit(
        tables,
        windows,
        norm,
        polarity_vectors=polarity_vectors,
        polarity_weight=0.04 * len(polarity_vectors),
        picks=NO_PICKS if layered else _picks(),
    )
    likelihood = Likelihood(power=10, best=0.5, floor=0, norm_nm=2, bits=30)
    return misfit.for_search(tolerance, 2), grid, likelihood


def _check_cut(whole: Sweep, sweep: Callable[[Ints], Sweep], rows: Ints) -> None:
    """As a scan sweeps: in blocks of rows, on worker threads. No bit may change."""
    with ThreadPoolExecutor(2) as pool:
        cut = joined(list(pool.map(sweep, np.array_split(rows, 2))))
    # How many points a pruned sweep scores depends on which rows share a vector.
    names = (name for name in vars(whole) if name not in ("evaluated", "volume"))
    if changed := [n for n in names if not np.array_equal(getattr(whole, n), getattr(cut, n))]:
        raise BackendError(f"A sweep that is cut into parts gives another {changed[0]}.")


def _points_per_s(sweep: Callable[[Ints], Sweep], grid: Grid, seconds: float) -> float:
    """One call at a time, on more rows until a call lasts `seconds`."""
    count, took = 8, -1.0
    while took < seconds and 4 * count <= grid.rows:
        count, began = 4 * count, time.perf_counter()
        sweep(np.arange(count))
        took = time.perf_counter() - began
    return count * grid.nodes / took


def _trials(
    kernel: str, backend: Backend, cut: Backend | None, seconds: float, stations: int
) -> Iterator[Trial]:
    misfit, grid, likelihood = problem = _problem(kernel, backend, stations)
    engine, rows = backend.load(*problem), np.arange(7, grid.rows, 83_003)
    error = check_engine(engine, NumpyEngine(*problem), rows, 4000)
    whole, in_parts = engine.sweep(rows), cut.load(*problem) if cut else None
    if in_parts:
        _check_cut(whole, in_parts.sweep, rows)
    yield Trial(kernel, error, _points_per_s(engine.sweep, grid, seconds))

    if isinstance(engine, PruningEngine) and can_prune(misfit, grid):
        # So tight that most parts of the sweep keep no point at most nodes.
        limits = whole.node_misfit + 1e-3
        check_pruning(engine, likelihood, rows, limits)
        pruned = partial(engine.sweep_within, limits=limits)
        if isinstance(in_parts, PruningEngine):
            _check_cut(pruned(rows), partial(in_parts.sweep_within, limits=limits), rows)
        name = kernel.replace("meridians", "pruned").replace("root norm", "root norm, pruned")
        yield Trial(name, error, _points_per_s(pruned, grid, seconds))


def run_trials(
    backend: Backend, cut: Backend | None, seconds: float, stations: int
) -> Iterator[Trial]:
    """`cut` is the same backend, set to cut a small sweep into launches as it would a large one."""
    for kernel in _KERNELS:
        try:
            yield from _trials(kernel, backend, cut, seconds, stations)
        except BackendError as failure:
            yield Trial(kernel, failure=str(failure))
