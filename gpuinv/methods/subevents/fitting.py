"""Several sources under the robust misfit of misfit/robust.py: one at a time, and all together.

Each source has its own lag in each shift group, since each has its own path.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from gpuinv.arrays import Floats
from gpuinv.methods.subevents.bank import Bank
from gpuinv.methods.subevents.records import Records, Waves
from gpuinv.methods.subevents.residuals import Residuals
from gpuinv.methods.subevents.space import Space
from gpuinv.misfit.groups import LAGS, GroupTables
from gpuinv.misfit.least_squares import least_squares
from gpuinv.misfit.robust import FLOOR, costs
from gpuinv.source.time_functions import Spectrum
from gpuinv.windows.types import Centroid

# A lag at its limit loses this share of its correlation. Free lags would leave a source's time
# and place adrift, and let the opposite slip fit half a period away.
_LAG_COST = 0.2
_WEAKEST_TERM = 0.04  # the least energy of any term of a tensor, of the mean: a damping adds it
_ROUNDS, _JOINT_ROUNDS = 4, 12
_LOCATING_PERIODS = 0.35  # of the shortest: lags that show where a source is reach so far at least
_MOST_MOVES, _SETTLED_PERIODS = 4, 0.04
_NEAR_DEPTHS = 2
# Costs this close do not tell two depths apart. A weak source then takes the middle of those that
# fit alike, and not the end that noise happens to favour.
_COST_ERROR = 0.015


@dataclass(frozen=True, eq=False)
class Source:
    """`elements` are each set's synthetics [trace, coordinate, n] at the `lags_s` [group]."""

    centroid: Centroid
    m: Floats
    elements: Sequence[Floats]
    lags_s: Floats
    damping: float

    @cached_property
    def synthetics(self) -> Waves:
        return [self.m @ own for own in self.elements]


def left_by(records: Records, sources: Sequence[Source]) -> Residuals:
    return Residuals(records, [source.synthetics for source in sources])


def _tables(elements: Sequence[Floats], left: Residuals, reaches_s: Floats) -> GroupTables:
    """`elements` are each set's [trace, depth, coordinate, n], and `reaches_s` [group]."""
    steps, correlations, grams = np.linspace(-1, 1, LAGS), [], []
    records, weighted = left.records, left.weighted(left.left)
    each = zip(
        records.sets, elements, weighted, left.doubts, records.of_sets(reaches_s), strict=True
    )
    for traces, own, data, doubts, reach_s in each:
        spectra = fft.rfft(data.astype("f4"))[:, None] * traces.delaying(-np.outer(reach_s, steps))
        slid = fft.irfft(spectra) * (1 - _LAG_COST * steps**2).astype("f4")[:, None]
        correlations.append(traces.by_group(slid[:, None] @ own.swapaxes(2, 3)))
        doubted = own @ doubts[:, None].swapaxes(2, 3)
        grams.append(traces.by_group(own @ own.swapaxes(2, 3) - doubted @ doubted.swapaxes(2, 3)))
    return GroupTables(
        np.ascontiguousarray(np.concatenate(correlations).swapaxes(0, 1)),
        np.ascontiguousarray(np.concatenate(grams).swapaxes(0, 1), float),
        left.energies(),
        np.outer(reaches_s, steps),
    )


@dataclass(frozen=True, eq=False)
class Fitter:
    """Of sources of a `kind`, as in `search.source`. `mechanism` is that of a fixed one.

    `time_function` gives the spectrum of a source with some coordinates.
    """

    records: Records
    space: Space
    kind: str
    mechanism: Floats | None
    time_function: Callable[[Floats], Spectrum]

    @cached_property
    def max_shifts_s(self) -> Floats:
        return np.array([window.max_shift_s for window in self.records.firsts])

    @cached_property
    def periods_s(self) -> Floats:
        by_name = {traces.name: traces.period_s for traces in self.records.sets}
        return np.array([by_name[window.set_name] for window in self.records.firsts])

    def _solved(self, b: Floats, gram: Floats, start: Floats) -> Floats:
        if self.mechanism is not None:
            return least_squares("fixed", b, gram, self.mechanism)
        m = least_squares(self.kind, b, gram, start)
        return np.where(m.any(axis=-1, keepdims=True), m, 1e-3 * start)

    def _best(self, tables: GroupTables, m: Floats) -> tuple[int, Floats, Floats, Floats]:
        """From `m`: the index of the best depth, and there the coordinates, and each group's lag
        and squared correlation."""
        weights, every = self.records.weights, np.tile(m, (len(tables.grams), 1, 1))
        for _ in range(_ROUNDS):
            terms = tables.terms(every)
            robust = weights / (tables.residuals(terms) + FLOOR)
            every = self._solved(*tables.normal_equations(robust, terms), every)
        terms = tables.terms(every)
        by_depth = costs(tables.residuals(terms)[:, 0], weights)
        likelihoods = np.exp((by_depth.min() - by_depth) / _COST_ERROR)
        k = round(float(np.average(np.arange(len(by_depth)), weights=likelihoods)))
        lags_s = tables.lags_s[np.arange(len(weights)), terms.lag[k, 0]]
        cross, energy = np.maximum(terms.cross[k, 0], 0), terms.energy[k, 0]
        return k, every[k, 0], lags_s, cross**2 / (energy * tables.energies + 1e-30)

    def fitted(
        self, bank: Bank, centroid: Centroid, m: Floats, left: Residuals, wide: bool = False
    ) -> tuple[Source, Floats]:
        """The best source near this depth for what is `left`, and its squared correlations."""
        near = int(np.abs(np.subtract(bank.depths_km, centroid.depth_km)).argmin())
        depths = slice(max(near - _NEAR_DEPTHS, 0), near + _NEAR_DEPTHS + 1)
        elements, reaches_s = (
            bank.elements(centroid, self.time_function(m), depths),
            self.max_shifts_s,
        )
        if wide:
            reaches_s = np.maximum(reaches_s, _LOCATING_PERIODS * self.periods_s)
        tables = _tables(elements, left, reaches_s)
        damping = np.maximum(_WEAKEST_TERM - tables.weakest(self.records.weights), 0)
        k, m, lags_s, fits = self._best(replace(tables, damping=damping), m)
        each = zip(self.records.sets, elements, self.records.of_sets(lags_s), strict=True)
        shifted = [
            fft.irfft(fft.rfft(own[:, k]) * x.delaying(lag)[:, None]) for x, own, lag in each
        ]
        centroid = centroid._replace(depth_km=bank.depths_km[depths][k])
        return Source(centroid, m, shifted, lags_s, float(damping[k])), fits

    def _moved(self, bank: Bank, source: Source, fits: Floats) -> Centroid:
        """By a regression on its lags, in which those that correlate well count most."""
        was, records = source.centroid, self.records
        ways = bank.ways(np.array([[was.north_km, was.east_km]]))
        index = {sensor.name: k for k, sensor in enumerate(records.sensors)}
        sensors = [index[window.station] for window in records.firsts]
        km, azimuth = ways.distance_km[0, sensors], ways.azimuth[0, sensors]
        by_set = {own.traces.name: own.slowness_s_km for own in bank.sets}
        slowness = np.array([by_set[window.set_name] for window in records.firsts])
        along = slowness * km / np.hypot(km, was.depth_km + 1e-3) * (self.space.radius_km > 0)
        slopes = np.column_stack(
            [np.ones(len(km)), -along * np.cos(azimuth), -along * np.sin(azimuth)]
        )
        weights = records.weights * fits**2 / self.periods_s
        normal = (slopes.T * weights) @ slopes
        # A network on one side cannot tell a move from a delay, and then the time takes it.
        normal += np.diag([1e-9, 0.01, 0.01]) * np.diag(normal).clip(1e-30)
        time_s, north_km, east_km = np.linalg.solve(normal, slopes.T @ (weights * source.lags_s))
        moved = was.depth_km, was.north_km + north_km, was.east_km + east_km, was.time_s + time_s
        return self.space.holding(Centroid(*map(float, moved)))

    def located(
        self, bank: Bank, centroid: Centroid, m: Floats, left: Residuals, moves: int = _MOST_MOVES
    ) -> Source:
        """The best source near this one, for what is `left`."""
        for _ in range(moves):
            source, fits = self.fitted(bank, centroid, m, left, wide=True)
            before, centroid, m = centroid, self._moved(bank, source, fits), source.m
            north_km, east_km, time_s = np.subtract(centroid, before)[1:]
            step_s = abs(time_s) + np.hypot(north_km, east_km) / 3.2
            if step_s < _SETTLED_PERIODS * self.periods_s.min() and centroid[0] == before[0]:
                break
        return self.fitted(bank, centroid, m, left)[0]

    def together(self, sources: Sequence[Source]) -> list[Source]:
        """With the tensors that fit best together, at their places and lags."""
        records, count = self.records, len(sources)
        by_set = [np.hstack(own) for own in zip(*(s.elements for s in sources), strict=True)]
        each = list(zip(records.sets, by_set, strict=True))
        rows = np.concatenate([x.by_group((own @ x.data[..., None])[..., 0]) for x, own in each])
        grams = np.concatenate(
            [x.by_group(own @ own.swapaxes(1, 2)) for x, own in each], dtype=float
        )
        means = np.einsum("gii->gi", grams).reshape(-1, count, 6).mean(axis=2)
        ridges = np.repeat(means * [source.damping for source in sources], 6, axis=1)
        grams += ridges[..., None] * np.eye(6 * count)
        energies, m = records.products(records.data, records.data), np.array([s.m for s in sources])
        for _ in range(_JOINT_ROUNDS):
            residuals = energies - 2 * rows @ m.ravel() + grams @ m.ravel() @ m.ravel()
            weights = records.weights / (np.maximum(residuals, 0) + FLOOR)
            b = (weights @ rows).reshape(count, 6)
            gram = np.tensordot(weights, grams, 1).reshape(count, 6, count, 6)
            for k in range(count):
                own = gram[k, :, k]
                m[k] = self._solved(b[k] - np.tensordot(gram[k], m, 2) + own @ m[k], own, m[k])
        return [replace(source, m=own) for source, own in zip(sources, m, strict=True)]
