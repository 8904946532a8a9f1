"""A job's misfit at every trial centroid, and one depth's centroids behind one engine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.backends.base import Backend, Engine, PruningEngine, Sweep
from gpuinv.backends.correlation import Correlator, correlate_batch
from gpuinv.backends.likelihood import Likelihood
from gpuinv.backends.misfit import Misfit
from gpuinv.backends.tables import NO_TABLES, make_delayed_tables
from gpuinv.job.base import axis_values
from gpuinv.source.grids import Grid
from gpuinv.source.tensors import BASIS, size_of_mw
from gpuinv.windows.assembly import Prepared
from gpuinv.windows.types import Place

Score = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Position:
    """A place and a centroid time, which is the delay of the misfit's tables."""

    place: Place
    misfit: Misfit


@dataclass(frozen=True, eq=False)
class Found:
    """A source: its coordinates, in the units of its position's tables, and its exact misfit."""

    position: Position
    m: Floats
    misfit: float

    @property
    def tensor_nm(self) -> Floats:
        return self.position.misfit.tables.scale_nm * self.m @ BASIS

    @property
    def size_nm(self) -> float:
        return float(self.position.misfit.tables.scale_nm * np.linalg.norm(self.m))


def positions_at(
    prepared: Prepared,
    place: Place,
    times_s: Sequence[float],
    correlator: Correlator = correlate_batch,
) -> list[Position]:
    job, windows, spec = prepared.job, prepared.windows[place], prepared.job.misfit
    rays = np.reshape(
        [p.ray(job.search.source == "force") for p in prepared.polarities[place]], (-1, 6)
    )
    if spec.polarity_weight and not len(rays):
        remedy = "End names in the weight file with /+1 or /-1, or set the weight to 0."
        raise job.error("misfit.polarity_weight", "there are no first motions", remedy)
    if not windows:
        if job.event.magnitude is None:
            raise job.error("event.magnitude", "first motions say nothing of size", "State it.")
        sized = replace(NO_TABLES, scale_nm=float(size_of_mw(job.event.magnitude)))
        return [
            Position(place, Misfit(replace(sized, delay_s=t), rays=rays, polarity_weight=1))
            for t in times_s
        ]
    try:
        tables = make_delayed_tables(
            windows,
            times_s,
            job.search.mw,
            normalise=spec.normalise,
            tie_s=spec.max_love_rayleigh_s,
            correlator=correlator,
        )
    except ValueError as error:
        raise job.error("windows", str(error), "Check the windows and their weights.") from error
    given = windows, spec.norm, spec.normalise, rays, spec.polarity_weight
    return [Position(place, Misfit(one, *given)) for one in tables]


def positions_by_depth(prepared: Prepared, correlator: Correlator) -> list[list[Position]]:
    """Each depth's are in the order north, east, time."""
    times = axis_values(prepared.job.search.times_s).tolist()
    by_depth: dict[float, list[Position]] = {}
    for place in prepared.windows:
        by_depth.setdefault(place.depth_km, []).extend(
            positions_at(prepared, place, times, correlator)
        )
    return list(by_depth.values())


def scored_by(scores: Sequence[Score], which: Ints, m: Floats) -> tuple[Floats, Floats]:
    """Misfit and size [n] of unit coordinates [n, 6], each by the score that `which` names."""
    misfit, size = np.zeros((2, len(m)))
    order = np.argsort(which, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(which[order])) + 1):
        misfit[own], size[own] = scores[which[own[0]]](m[own])
    return misfit, size


class Layer:
    """One depth's positions on a backend. Its nodes are offsets × lune nodes; sizes are in N m.

    A position that has `limits` is swept with pruning, unless the volume is asked for.
    """

    def __init__(
        self,
        backend: Backend,
        searched: Sequence[Misfit],
        grid: Grid,
        likelihood: Likelihood | None,
        limits: Sequence[Floats | None] = (),
    ) -> None:
        self.limits = list(limits) or [None] * len(searched)
        self.searched, self.grid, self.likelihood = searched, grid, likelihood
        self.engines: list[Engine] = [backend.load(misfit, grid, likelihood) for misfit in searched]
        self.nodes = len(searched) * grid.nodes
        self.scales_nm = np.array([misfit.tables.scale_nm for misfit in searched])

    def points(self, rows: Ints, nodes: Ints) -> tuple[Ints, Ints]:
        """The offsets and grid indices of rows and nodes."""
        offset, node = np.divmod(nodes, self.grid.nodes)
        return offset, rows * self.grid.nodes + node

    def sweep(self, rows: Ints, volume: bool = False) -> Sweep:
        parts = [
            engine.sweep(rows, volume)
            if volume or limits is None or not isinstance(engine, PruningEngine)
            else engine.sweep_within(rows, limits)
            for engine, limits in zip(self.engines, self.limits, strict=True)
        ]

        def stacked(name: str) -> Floats:
            return np.array([getattr(part, name) for part in parts])

        best = stacked("row_misfit").argmin(axis=0), np.arange(len(rows))
        return Sweep(
            row_misfit=stacked("row_misfit")[best],
            row_size=stacked("row_size")[best] * self.scales_nm[best[0]],
            row_node=stacked("row_node")[best] + best[0] * self.grid.nodes,
            row_weight=stacked("row_weight").mean(axis=0),
            node_misfit=stacked("node_misfit").ravel(),
            node_row=stacked("node_row").ravel(),
            node_units=stacked("node_units").ravel(),
            size_units=stacked("size_units").sum(axis=0),
            volume=np.hstack(list(stacked("volume"))) if volume else None,
            evaluated=sum(part.evaluated for part in parts),
        )
