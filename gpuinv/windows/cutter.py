"""Windows and first motions at the trial centroids of one depth after another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gpuinv.data.sensors import Sensor
from gpuinv.diagnostics import Diagnostics
from gpuinv.greens.base import Fundamentals, Provider, Route
from gpuinv.greens.earth import first_arrivals
from gpuinv.job.inputs import Event, Quality, WindowSet
from gpuinv.memory import Memory
from gpuinv.record import given
from gpuinv.source.kinds import kind_of
from gpuinv.source.time_functions import Spectrum
from gpuinv.windows.centroids import routes_from
from gpuinv.windows.cutting import Cut, Fault, arrivals_s, empty_cuts, with_data
from gpuinv.windows.forward import Forward
from gpuinv.windows.synthetics import with_synthetics
from gpuinv.windows.types import Centroid, Polarity, Station, Window

_DISTANCE_STEP_KM_HZ = 0.05  # a sixtieth of the shortest wavelength

Offsets = tuple[float, float]
"""An epicentre, in km north and east of the event's."""
Ways = list[tuple[Route, float]]
"""What `routes_from` gives."""
BySet = dict[str, Fundamentals]
"""One route's Green's functions, sampled for each window set."""


@dataclass(frozen=True, eq=False)
class AtCentroid:
    windows: list[Window]
    polarities: list[Polarity]


def station_entry(
    sensor: Sensor, greens: Fundamentals, depth_km: float, origin_s: float = 0
) -> Station:
    arrivals, takeoffs = arrivals_s(sensor, greens, depth_km), greens.takeoffs_deg or {}
    t_stars = greens.t_stars_s or {}
    return Station(
        station=sensor.name,
        codes=list(sensor.codes),
        latitude=sensor.latitude,
        longitude=sensor.longitude,
        distance_km=sensor.distance_km,
        azimuth_deg=sensor.azimuth_deg,
        p_time_s=float(origin_s + arrivals["P"]),
        s_time_s=float(origin_s + arrivals["S"]),
        **given(
            p_takeoff_deg=takeoffs.get("P"),
            s_takeoff_deg=takeoffs.get("S"),
            p_t_star_s=t_stars.get("P"),
            s_t_star_s=t_stars.get("S"),
            depth_phase_takeoffs_deg=greens.depth_phase_takeoffs_deg or None,
        ),
    )


def _any_set(by_set: BySet) -> Fundamentals:
    """Times and take-off angles are the same in all."""
    return next(iter(by_set.values()))


@dataclass(eq=False)
class Cutter:
    """Data are cut at each depth's arrivals from the epicentre, and stay as the epicentre moves.

    `sets` are those with weight. `stations`, the `cuts` by depth, and `mismatch_km`, the farthest
    that a library's distance is from a station's, grow as depths are cut.
    """

    event: Event
    sets: dict[str, WindowSet]
    quality: Quality
    time_function: Spectrum
    sensors: list[Sensor]
    provider: Provider
    diagnostics: Diagnostics
    memory: Memory | None = None
    stations: dict[tuple[str, float], Station] = field(default_factory=dict)
    mismatch_km: float = 0
    cuts: dict[float, list[Cut]] = field(default_factory=dict)
    _last: dict[tuple[str, str], Cut] = field(default_factory=dict)

    def _has_moved(self, empty: Cut) -> bool:
        last = self._last.get(empty.window.key)
        return not (last and np.array_equal(last.times_s, empty.times_s))

    def _with_data(
        self, empties: Sequence[Cut], sensor: Sensor, p_time_s: float | None
    ) -> list[Cut | Fault]:
        make = partial(with_data, empties, sensor, self.quality, p_time_s)
        if not self.memory:
            return make()
        known = self.memory.recall((sensor, p_time_s, *(empty.place for empty in empties)), make)
        return [
            old
            if isinstance(old, Fault)
            else replace(
                old,
                spec=new.spec,
                window=replace(new.window, data=old.window.data, noise=old.window.noise),
            )
            for old, new in zip(known, empties, strict=True)
        ]

    def _filled(self, empties: Sequence[Cut], sensor: Sensor, p_time_s: float) -> list[Cut]:
        """Those of one set that can be filled.

        The noise is measured once, and the data again only if the windows have moved.
        """
        keys = [empty.window.key for empty in empties]
        if not any(map(self._has_moved, empties)):
            lasts = (self._last[key] for key in keys)
            return [
                replace(last, window=replace(last.window, static_s=empty.window.static_s))
                for last, empty in zip(lasts, empties, strict=True)
            ]
        is_new = any(key not in self._last for key in keys)
        each = self._with_data(empties, sensor, p_time_s if is_new else None)
        cuts = []
        for wanted, made in zip((empty.window for empty in empties), each, strict=True):
            if isinstance(made, Cut):
                if last := self._last.get(wanted.key):
                    made = replace(made, window=replace(made.window, noise=last.window.noise))
                self._last[wanted.key] = made
                cuts.append(made)
            elif wanted.weight:
                self.diagnostics.reject(made.code, wanted.trace, made.reason, wanted.set_name)
        return cuts

    def _note(self, sensor: Sensor, greens: Fundamentals, depth_km: float) -> None:
        origin_s = self.event.time_shift_s or 0
        self.stations[sensor.name, depth_km] = station_entry(sensor, greens, depth_km, origin_s)

    def place(self, sensor: Sensor, arrivals: dict[str, float]) -> list[Cut]:
        """A sensor's windows of every set, with their data."""
        if not sensor.components:
            return []
        origin_s = self.event.time_shift_s or 0
        p_time_s = (sensor.row and sensor.row.p_time_s) or origin_s + arrivals["P"]
        by_set = (
            list(empty_cuts(*named, sensor, arrivals, origin_s)) for named in self.sets.items()
        )
        return [cut for own in by_set if own for cut in self._filled(own, sensor, p_time_s)]

    def _cuts(self, sensor: Sensor, greens: Fundamentals, depth_km: float) -> list[Cut]:
        self._note(sensor, greens, depth_km)
        self.mismatch_km = max(self.mismatch_km, abs(sensor.distance_km - greens.distance_km))
        cuts = self.place(sensor, arrivals_s(sensor, greens, depth_km))
        self.cuts.setdefault(depth_km, []).extend(cuts)
        return cuts

    def _polarities(
        self, sensor: Sensor, greens: Fundamentals, route: Route, depth_km: float
    ) -> list[Polarity]:
        if not (sensor.row and sensor.row.polarities):
            return []
        if not (takeoffs := greens.takeoffs_deg):
            takeoffs = first_arrivals(depth_km, route.distance_km)[1]
            self.diagnostics.warn("takeoffs-assumed", "take-off angles are those of ak135")
        azimuth, label = route.azimuth_deg, sensor.row.name
        return [
            Polarity(sensor.name, wave, sign, azimuth, float(takeoffs[wave[0]]), label)
            for wave, sign in sensor.row.polarities.items()
        ]

    def _nearby(self, route: Route) -> Route:
        """A round distance, which many epicentres share; its times are corrected."""
        highest = max(spec.band_hz[1] for spec in self.sets.values() if spec.band_hz)
        step = max(float(f"{_DISTANCE_STEP_KM_HZ / highest:.1g}"), 0.01)
        rounded = step * round(route.distance_km / step)
        return replace(route, distance_km=rounded) if route.distance_km > 20 * step else route

    def _asked(self, ways: dict[Offsets, Ways]) -> list[Route]:
        """The sensors' routes, and then theirs from each other epicentre."""
        moved = (route for offsets, own in ways.items() if any(offsets) for route, _ in own)
        return [*(sensor.route for sensor in self.sensors), *map(self._nearby, moved)]

    def _providers(self) -> list[Provider]:
        return list(dict.fromkeys(map(self.provider.for_set, self.sets)))

    def _greens(self, depths_km: Sequence[float], asked: list[Route]) -> Iterator[list[BySet]]:
        """For each depth, each route's."""
        streams = {one: one.get_many(depths_km, asked) for one in self._providers()}
        for _ in depths_km:
            made = {provider: next(stream) for provider, stream in streams.items()}
            by_set = {name: made[self.provider.for_set(name)] for name in self.sets}
            yield [{name: own[k] for name, own in by_set.items()} for k in range(len(asked))]

    def _at_depth(
        self, depth_km: float, ways: dict[Offsets, Ways], greens: list[BySet]
    ) -> dict[Centroid, AtCentroid]:
        """Windows without weight are made at the nearest epicentre alone."""
        sensors, answers = self.sensors, iter(greens)
        at_epicentre = [next(answers) for _ in sensors]
        cuts = [
            self._cuts(sensor, _any_set(by_set), depth_km)
            for sensor, by_set in zip(sensors, at_epicentre, strict=True)
        ]
        made = {Centroid(depth_km, *offsets): AtCentroid([], []) for offsets in ways}
        nearest = min(made, key=lambda centroid: centroid.offset_km)
        for (centroid, one), routes in zip(made.items(), ways.values(), strict=True):
            here = [next(answers) for _ in sensors] if centroid.offset_km else at_epicentre
            for sensor, own, by_set, (route, turn) in zip(sensors, cuts, here, routes, strict=True):
                wanted = [cut for cut in own if cut.window.weight or centroid == nearest]
                for name, greens_of_set in by_set.items():
                    of_set = [cut for cut in wanted if cut.window.set_name == name]
                    one.windows.extend(
                        with_synthetics(
                            of_set, greens_of_set, route, depth_km, self.time_function, turn
                        )
                    )
                one.polarities.extend(self._polarities(sensor, _any_set(by_set), route, depth_km))
        return made

    def place_all(self, centroid: Centroid) -> list[Cut]:
        """Every sensor's windows, by the arrivals from one centroid.

        Records that all end within a great rupture still give a source, with its warnings.
        """
        routes = [route for route, _ in routes_from(self.event, centroid, self.sensors)]
        arrivals = self.provider.arrivals_s(centroid.depth_km, routes)
        pairs = list(zip(self.sensors, arrivals, strict=True))
        before = dict(self.diagnostics.rejected)
        cuts = [cut for pair in pairs for cut in self.place(*pair)]
        is_stated = "coverage" in self.quality.model_fields_set
        if is_stated or any(cut.window.weight for cut in cuts):
            return cuts
        self.quality = self.quality.model_copy(update={"coverage": False})
        self.diagnostics.rejected = before
        if cuts := [cut for pair in pairs for cut in self.place(*pair)]:
            said = "every record misses much of its window; what they hold is fitted"
            self.diagnostics.warn("all-short", said)
        return cuts

    def fixed(
        self, forward: Forward, depths_km: Sequence[float], ways: dict[Offsets, Ways]
    ) -> dict[Centroid, AtCentroid]:
        """As `at`, for windows that stay where `forward` has them."""
        made = {}
        for offsets, routes in ways.items():
            predicted = forward.predict(depths_km, Centroid(0, *offsets))
            for k, depth in enumerate(depths_km):
                self.cuts[depth], polarities = list(forward.cuts), []
                for sensor, (route, _) in zip(self.sensors, routes, strict=True):
                    if sensor.name in predicted.greens:
                        greens = predicted.greens[sensor.name][depth]
                    elif sensor.row and sensor.row.polarities:
                        (greens,) = self.provider.get(depth, [route])
                    else:
                        continue
                    self._note(sensor, greens, depth)
                    self.mismatch_km = max(
                        self.mismatch_km, abs(route.distance_km - greens.distance_km)
                    )
                    polarities += self._polarities(sensor, greens, route, depth)
                kind, pairs = (
                    kind_of(forward.job.search.source),
                    zip(forward.cuts, predicted.synthetics, strict=True),
                )
                windows = [replace(cut.window, greens=own[k], kind=kind) for cut, own in pairs]
                made[Centroid(depth, *offsets)] = AtCentroid(windows, polarities)
        return {c: made[c] for c in (Centroid(z, *offsets) for z in depths_km for offsets in ways)}

    def ways(self, epicentres: Sequence[Centroid]) -> dict[Offsets, Ways]:
        """The routes from each of them, which serve every depth."""
        return {
            (c.north_km, c.east_km): routes_from(self.event, c, self.sensors) for c in epicentres
        }

    def cost_s(self, depths_km: Sequence[float], ways: dict[Offsets, Ways]) -> float:
        """About how long the Green's functions of `at` are computed, on one thread."""
        return sum(one.cost_s(depths_km, self._asked(ways)) for one in self._providers())

    def at(
        self, depths_km: Sequence[float], ways: dict[Offsets, Ways]
    ) -> Iterator[dict[Centroid, AtCentroid]]:
        """One depth after another. Their Green's functions are far cheaper together than apart."""
        for depth, greens in zip(
            depths_km, self._greens(depths_km, self._asked(ways)), strict=True
        ):
            yield self._at_depth(depth, ways, greens)
