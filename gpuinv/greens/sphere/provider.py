"""Green's functions of a whole Earth, and what a job asks of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.compiled import cores
from gpuinv.diagnostics import Diagnostics
from gpuinv.errors import InputError, job_error
from gpuinv.greens.base import Fundamentals, Needs, Provider, Route
from gpuinv.greens.sphere.angles import angles_of
from gpuinv.greens.sphere.degrees import NEAREST_KM
from gpuinv.greens.sphere.kernel import chosen_solver
from gpuinv.greens.sphere.model import DEEPEST_SOURCE_KM, Earth, named_earth
from gpuinv.greens.sphere.plan import Plan, plan_for, sampling_for
from gpuinv.greens.sphere.response import Solver
from gpuinv.greens.sphere.seismograms import Seismograms

USUAL_HZ, HIGHEST_HZ = 0.1, 0.2
"""The highest frequency of a default band, and of any band."""
_MOST_SECONDS, _MOST_BYTES = 600, 400e6  # of a response on one thread, and of one of its blocks
_MOST_CYCLES = 20_000  # of the highest frequency in a record, which then takes 6 MB


@dataclass(frozen=True, eq=False)
class Sphere(Provider):
    """Traces are good as far as the `plan` goes. Sensors are on the surface.

    Given the source's `latitude`, distances are taken to be on WGS84, and are turned into angles at
    the Earth's centre. Without `cached`, no file is read or written.
    """

    plan: Plan
    threads: int = 1
    latitude: float | None = None
    cached: bool = True
    solver: Solver = field(default_factory=chosen_solver)
    by_set: dict[str, Provider] = field(default_factory=dict)
    affordable_depths: int = 100

    def depths_km(self) -> None:
        return None

    def for_set(self, name: str) -> Provider:
        return self.by_set.get(name, self)

    def _angles(self, routes: Sequence[Route]) -> Floats:
        return angles_of(routes, self.latitude)

    def _check(self, depth_km: float, angle: float) -> None:
        if not 0 <= depth_km <= DEEPEST_SOURCE_KM:
            remedy = f"With greens.earth, take depths from 0 to {DEEPEST_SOURCE_KM} km."
            raise InputError(f"a source at {depth_km:g} km is out of reach", remedy)
        if np.hypot(depth_km, angle * self.plan.earth.radius_km) < NEAREST_KM:
            problem = f"a source at {depth_km:g} km is within {NEAREST_KM} km of a sensor"
            raise InputError(problem, "Give greens.model for the near stations, or exclude it.")

    def arrivals_s(self, depth_km: float, routes: Sequence[Route]) -> list[dict[str, float]]:
        rays = self.plan.earth.first_rays(depth_km, self._angles(routes))
        return [{wave: float(t[k]) for wave, (t, _) in rays.items()} for k in range(len(routes))]

    def _seismograms(self, angles: Floats) -> Seismograms:
        return Seismograms(self.plan, angles, self.solver, self.threads, self.cached)

    def get_many(
        self, depths_km: Sequence[float], routes: Sequence[Route]
    ) -> Iterator[list[Fundamentals]]:
        """Depths share the response, so many cost little more than one."""
        if not (routes and len(depths_km)):
            yield from ([] for _ in depths_km)
            return
        angles, places = np.unique(self._angles(routes), return_inverse=True)
        for depth in depths_km:
            self._check(depth, angles[0])
        by_depth = [self.plan.earth.first_rays(depth, angles) for depth in depths_km]
        made = self._seismograms(angles).at(depths_km, np.array([r["P"][0] for r in by_depth]))
        sampling = self.plan.sampling
        for rays, traces in zip(by_depth, made, strict=True):
            yield [
                Fundamentals(
                    traces=traces[k],
                    start_s=sampling.start_s,
                    dt=sampling.trace_dt,
                    derivative=1,
                    distance_km=route.distance_km,
                    arrivals_s={wave: float(times[k]) for wave, (times, _) in rays.items()},
                    takeoffs_deg={wave: float(angle[k]) for wave, (_, angle) in rays.items()},
                )
                for k, route in zip(places, routes, strict=True)
            ]

    def get(self, depth_km: float, routes: Sequence[Route]) -> list[Fundamentals]:
        return next(self.get_many([depth_km], routes))

    def cost_s(self, depths_km: Sequence[float], routes: Sequence[Route]) -> float:
        if not routes:
            return 0
        within = np.clip(depths_km, 0, DEEPEST_SOURCE_KM).tolist()
        return self._seismograms(np.unique(self._angles(routes))).seconds(within)


def _is_affordable(earth: Earth, highest_hz: float, latest_s: float) -> bool:
    if highest_hz > HIGHEST_HZ or highest_hz * latest_s > _MOST_CYCLES:
        return False
    plan = Plan(earth, sampling_for(highest_hz, latest_s))
    return plan.rough_seconds() <= _MOST_SECONDS and plan.least_bytes() <= _MOST_BYTES


def _require_affordable(name: str, earth: Earth, highest_hz: float, latest_s: float) -> None:
    if _is_affordable(earth, highest_hz, latest_s):
        return
    lower = (float(f"{HIGHEST_HZ / 2 ** (n / 2) - 1e-9:.2g}") for n in range(40))
    limit_hz = next(hz for hz in lower if hz < highest_hz and _is_affordable(earth, hz, latest_s))
    problem = (
        f"{latest_s:.0f} s of the whole Earth's Green's functions up to {highest_hz:g} Hz would "
        "take too long, or too much memory"
    )
    remedy = (
        f"Lower the band to {limit_hz:g} Hz or less. For shorter periods, take greens.model near "
        "the source, or greens.rays far from it."
    )
    raise job_error(f"windows.{name}.band_hz", problem, remedy)


def open_sphere(
    name: str, folder: Path, needs: Needs, threads: int | None, diagnostics: Diagnostics
) -> Sphere:
    """It serves every window set, and `for_set` gives one that is cheaper."""
    earth = named_earth(folder, name)
    for note in earth.profile.notes:
        diagnostics.warn("model-assumed", note)
    ends = np.clip([min(needs.depths_km), max(needs.depths_km)], 0, DEEPEST_SOURCE_KM)
    asked = {}
    each = dict.fromkeys(needs.sets, needs) if needs.of_earth is None else needs.of_earth
    for set_name, own in each.items():
        angle = angles_of(own.routes, needs.latitude).max() + needs.offset_km / earth.radius_km
        rays = [earth.first_rays(depth, np.array([angle])) for depth in ends]
        last_s = {wave: max(float(one[wave][0][0]) for one in rays) for wave in "PS"}
        asked[set_name] = own.sets[set_name].highest_hz, own.latest_s(last_s)[set_name]
        _require_affordable(set_name, earth, *asked[set_name])

    def serving(highest_hz: float, latest_s: float) -> Sphere:
        plan = plan_for(earth, sampling_for(highest_hz, latest_s))
        return spheres.setdefault(plan, Sphere(plan, threads or cores(), needs.latitude))

    spheres: dict[Plan, Sphere] = {}
    # A set that has none of these stations is still asked for their times.
    by_set = {one: serving(*asked.get(one, (0, 0))) for one in needs.sets}
    return replace(serving(*np.max([(0, 0), *asked.values()], axis=0)), by_set=dict(by_set))
