"""A generated problem for each kernel, to hold a backend to the reference and to time it."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpuinv.backends.base import Backend, NumpyEngine, PruningEngine
from gpuinv.backends.bounds import can_prune
from gpuinv.backends.likelihood import Likelihood
from gpuinv.backends.misfit import Misfit
from gpuinv.backends.tables import make_delayed_tables
from gpuinv.backends.verify import check_engine, check_pruning
from gpuinv.errors import BackendError
from gpuinv.greens.base import element_weights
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


def run_trials(backend: Backend, seconds: float, stations: int) -> Iterator[Trial]:
    """Each kernel is timed, one call at a time, on more rows until a call lasts `seconds`."""
    for name, (layered, norm, random, tolerance) in _KERNELS.items():
        ranges = tuple(whole_ranges("full").values())
        grid = Grid("full", (3, 41, 360, 90, 180), ranges, 0 if random else None)
        try:
            windows = _windows(stations, layered)
            (tables,) = make_delayed_tables(windows, (0,), correlator=backend.correlator)
            rays = np.random.default_rng(1).normal(size=(0 if layered else 5, 6))
            misfit = Misfit(tables, windows, norm, rays=rays, polarity_weight=0.04 * len(rays))
            misfit = misfit.for_search(tolerance, 2)
            given = misfit, grid, Likelihood(power=10, best=0.5, floor=0, size_nm=2, bits=30)
            engine = backend.load(*given)
            rows = np.arange(7, grid.rows, 83_003)
            error = check_engine(engine, NumpyEngine(*given), rows, 4000)
            if isinstance(engine, PruningEngine) and can_prune(misfit, grid):
                check_pruning(engine, given[2], rows, engine.sweep(rows).node_misfit + 0.05)
            count, took = 8, -1.0
            while took < seconds and 4 * count <= grid.rows:
                count, began = 4 * count, time.perf_counter()
                engine.sweep(np.arange(count))
                took = time.perf_counter() - began
        except BackendError as failure:
            yield Trial(name, failure=str(failure))
        else:
            yield Trial(name, error, count * grid.nodes / took)
