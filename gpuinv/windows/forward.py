"""Windows that stay in place, and their synthetics for any depths, epicentre and model."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.data.sensors import Sensor
from gpuinv.diagnostics import Diagnostics
from gpuinv.greens.base import Fundamentals, OtherModel, Route
from gpuinv.job.schema import Job
from gpuinv.memory import Memory
from gpuinv.windows.centroids import routes_from
from gpuinv.windows.cutting import Cut
from gpuinv.windows.inputs import provider_for
from gpuinv.windows.synthetics import synthetics
from gpuinv.windows.types import Centroid

_ALIKE = 1.7  # sets whose upper corners are within this factor are cheaper together than apart


@dataclass(frozen=True, eq=False)
class Predicted:
    """`synthetics` has each cut's [depth, element, n], and `greens` each sensor's by depth."""

    synthetics: list[Floats]
    greens: dict[str, dict[float, Fundamentals]]


@dataclass(frozen=True, eq=False)
class Forward:
    """`job` has its defaults filled in, and `sensors` are by distance."""

    job: Job
    sensors: Sequence[Sensor]
    cuts: Sequence[Cut]
    threads: int | None = None
    shallowest_km: float = 0
    memory: Memory | None = None

    def _tiers(self) -> Iterable[dict[tuple[str, str], list[int]]]:
        """The cuts by sensor and set, for each lot of sets that shares Green's functions."""
        tiers: dict[tuple[str | None, float], dict[tuple[str, str], list[int]]] = defaultdict(dict)
        tops: dict[float, float] = {}
        for corner in sorted({c.spec.highest_hz for c in self.cuts}, reverse=True):
            top = min(tops.values(), default=np.inf)
            tops[corner] = top if top < _ALIKE * corner else corner
        for k, cut in enumerate(self.cuts):
            # Rays cost about the same at any period.
            top = 0 if cut.spec.greens == "rays" else tops[cut.spec.highest_hz]
            key = cut.window.station, cut.window.set_name
            tiers[cut.spec.greens, top].setdefault(key, []).append(k)
        # Only rays know the depth phases, so theirs are the last word on a station.
        return [tiers[key] for key in sorted(tiers, key=lambda key: key[0] == "rays")]

    def _greens(
        self,
        names: Collection[str],
        sensors: Sequence[Sensor],
        routes: Sequence[Route],
        depths_km: Sequence[float],
        other: OtherModel | None,
        draft: bool,
    ) -> list[dict[float, Fundamentals]]:
        job = self.job.model_copy(update={"windows": {n: self.job.windows[n] for n in names}})
        if any(spec.greens == "earth" for spec in job.windows.values()):
            job = job.model_copy(update={"greens": job.greens.serving("earth")})
        provider = provider_for(
            job, sensors, depths_km, self.threads, Diagnostics(), other, draft=draft
        )
        name, spec = next(iter(job.windows.items()))
        if spec.greens == "rays":
            provider = provider.for_set(name)
        by_depth = list(provider.get_many(depths_km, routes))
        return [dict(zip(depths_km, own, strict=True)) for own in zip(*by_depth, strict=True)]

    def _computed(
        self, depths_km: Sequence[float], epicentre: Centroid, other: OtherModel | None, draft: bool
    ) -> Predicted:
        source = self.job.source_spectrum()
        made: dict[int, Floats] = {}
        all_greens: dict[str, dict[float, Fundamentals]] = {}
        each = routes_from(self.job.event, epicentre, self.sensors)
        ways = {sensor.name: way for sensor, way in zip(self.sensors, each, strict=True)}
        for tier in self._tiers():
            stations, names = (dict.fromkeys(own) for own in zip(*tier, strict=True))
            sensors = [sensor for sensor in self.sensors if sensor.name in stations]
            routes = [ways[sensor.name][0] for sensor in sensors]
            greens = self._greens(names, sensors, routes, depths_km, other, draft)
            all_greens |= zip((sensor.name for sensor in sensors), greens, strict=True)
            for (station, _), members in tier.items():
                cuts, (route, turn) = [self.cuts[k] for k in members], ways[station]
                made |= dict(
                    zip(
                        members,
                        synthetics(cuts, all_greens[station], route, source, turn),
                        strict=True,
                    )
                )
        return Predicted([made[k] for k in range(len(self.cuts))], all_greens)

    def _recalled(
        self, depths_km: Sequence[float], epicentre: Centroid, other: OtherModel | None, draft: bool
    ) -> Predicted:
        """Only the windows and depths that the memory lacks are computed. It keeps the times and
        angles of Green's functions, but not their traces."""
        memory, job = self.memory, self.job
        assert memory
        source = job.time_function.model_dump_json(), repr(job.data.filtered), job.data.high_pass_hz
        common = *source, epicentre.north_km, epicentre.east_km, other, draft
        known: list[dict[float, tuple[Floats, Fundamentals]]] = [
            memory.recall((cut.window.station, cut.place, common), dict) for cut in self.cuts
        ]
        if lacking := [k for k, own in enumerate(known) if not own.keys() >= set(depths_km)]:
            depths = [z for z in depths_km if any(z not in known[k] for k in lacking)]
            some = replace(self, cuts=[self.cuts[k] for k in lacking])
            made = some._computed(depths, epicentre, other, draft)
            for k, by_depth in zip(lacking, made.synthetics, strict=True):
                greens = made.greens[self.cuts[k].window.station]
                for z, own in zip(depths, by_depth, strict=True):
                    known[k].setdefault(z, (own, replace(greens[z], traces=np.zeros((0, 0)))))
        return Predicted(
            [np.array([own[z][0] for z in depths_km]) for own in known],
            {
                cut.window.station: {z: own[z][1] for z in depths_km}
                for cut, own in zip(self.cuts, known, strict=True)
            },
        )

    def predict(
        self,
        depths_km: Sequence[float],
        epicentre: Centroid,
        other: OtherModel | None = None,
        *,
        draft: bool = False,
    ) -> Predicted:
        """`other` makes another layered model of each that the job has.

        A `draft` is several times quicker, and too rough for a source that is reported.
        """
        make = self._recalled if self.memory else self._computed
        return make(depths_km, epicentre, other, draft)
