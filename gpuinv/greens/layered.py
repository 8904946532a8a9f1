"""Green's functions of a layered model, computed as they are asked for."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.compiled import cores
from gpuinv.errors import InputError
from gpuinv.formats.models import LayeredModel
from gpuinv.greens.base import Fundamentals, Provider, Route
from gpuinv.greens.wavenumber import flattening
from gpuinv.greens.wavenumber.quadrature import NEAREST_KM
from gpuinv.greens.wavenumber.sampling import FULL, Precision, Sampling
from gpuinv.greens.wavenumber.seismograms import Seismograms
from gpuinv.greens.wavenumber.stack import Stack
from gpuinv.greens.wavenumber.takeoff import first_ray

# Burial within this share of the shortest wavelength, and of the distance, changes about 1 %.
_SHALLOW_WAVELENGTHS, _SHALLOW_DISTANCES = 1 / 600, 1 / 200

Rays = dict[str, tuple[Floats, Floats]]
"""For P and S, the first ray's time and take-off angle [depth, distance]."""


class Layered(Provider):
    """Traces are good up to `highest_hz`, and until `latest_s` after the origin.

    Depths count from the top of the model, water included. Sensors are on the top of the solid,
    or their `burial_km` below it. A spherical model is flattened. Without `cached`, no file is
    read or written.
    """

    def __init__(
        self,
        model: LayeredModel,
        highest_hz: float,
        latest_s: float,
        threads: int | None,
        force: bool = False,
        *,
        cached: bool = True,
        precision: Precision = FULL,
    ) -> None:
        self.model, self.highest_hz, self.latest_s = model, highest_hz, latest_s
        self.shallowest_km, self._precision = model.sea_floor_km, precision
        self._flat = flattening.flattened(model) if model.spherical else model
        self._threads, self._force, self._cached = threads or cores(), force, cached

    def depths_km(self) -> None:
        return None

    def _flat_km(self, depth_km: float) -> float:
        return float(flattening.flat_depth_km(depth_km) if self.model.spherical else depth_km)

    def _receiver_km(self, route: Route) -> float:
        """Each depth of receiver costs a sweep of the layers, so a shallow vault is the surface."""
        wavelength = self.model.vs_km_s[self.model.vs_km_s > 0][0] / self.highest_hz
        shallow = min(_SHALLOW_WAVELENGTHS * wavelength, _SHALLOW_DISTANCES * route.distance_km)
        return self.shallowest_km + (route.burial_km if route.burial_km > shallow else 0)

    def _by_receiver(self, routes: Sequence[Route]) -> dict[float, Floats]:
        """The rising distances at each depth of receiver."""
        distances: dict[float, list[float]] = {}
        for route in routes:
            distances.setdefault(self._receiver_km(route), []).append(float(route.distance_km))
        return {receiver: np.unique(own) for receiver, own in distances.items()}

    def _check(self, depth_km: float, receiver_km: float, distance_km: float) -> None:
        if depth_km < self.shallowest_km:
            where = "in the water" if depth_km >= 0 else "above the model"
            remedy = f"Take depths of {self.shallowest_km:g} km or more, from the model's top."
            raise InputError(f"a source at {depth_km:g} km is {where}", remedy)
        if np.hypot(depth_km - receiver_km, distance_km) < NEAREST_KM:
            problem = f"a source at {depth_km:g} km is within {1000 * NEAREST_KM:g} m of a sensor"
            raise InputError(problem, "Take another depth, or exclude the station.")

    def _rays(self, depths_km: Sequence[float], receiver_km: float, distances_km: Floats) -> Rays:
        flat, solid = self._flat, self._flat.vs_km_s > 0
        ends = (
            np.array([self._flat_km(z) for z in depths_km]),
            distances_km,
            self._flat_km(receiver_km),
        )
        speeds = {"P": flat.vp_km_s[solid], "S": flat.vs_km_s[solid]}
        return {wave: first_ray(flat.top_km[solid], v, *ends) for wave, v in speeds.items()}

    def last_arrivals_s(self, depths_km: Sequence[float], distance_km: float) -> dict[str, float]:
        """Of P and S at the top of the solid, each from the depth that makes it latest."""
        rays = self._rays(depths_km, self.shallowest_km, np.array([distance_km]))
        return {wave: float(times.max()) for wave, (times, _) in rays.items()}

    def arrivals_s(self, depth_km: float, routes: Sequence[Route]) -> list[dict[str, float]]:
        times = {}
        for receiver, distances in self._by_receiver(routes).items():
            rays = self._rays([depth_km], receiver, distances)
            for k, distance in enumerate(distances.tolist()):
                times[receiver, distance] = {wave: float(t[0, k]) for wave, (t, _) in rays.items()}
        return [times[self._receiver_km(route), route.distance_km] for route in routes]

    def _seismograms(self, receiver_km: float, distances_km: Floats) -> Seismograms:
        stack = Stack(self._flat, self._flat_km(receiver_km))
        sampling = Sampling.for_waves(
            self.highest_hz, self.latest_s, stack.reach_km, float(distances_km[-1]), self._precision
        )
        return Seismograms(stack, sampling, distances_km, self._force, self._threads, self._cached)

    def _at_receiver(
        self, depths_km: Sequence[float], receiver_km: float, distances_km: Floats
    ) -> Iterator[dict[float, Fundamentals]]:
        for depth in depths_km:
            self._check(depth, receiver_km, distances_km[0])
        seismograms = self._seismograms(receiver_km, distances_km)
        rays = self._rays(depths_km, receiver_km, distances_km)
        times, takeoffs = (
            {wave: ray[part].tolist() for wave, ray in rays.items()} for part in (0, 1)
        )
        made = seismograms.at([self._flat_km(z) for z in depths_km], rays["P"][0])
        start_s, dt = seismograms.sampling.start_s, seismograms.sampling.trace_dt
        for z, (depth, traces) in enumerate(zip(depths_km, made, strict=True)):
            if self.model.spherical:
                traces *= flattening.amplitudes(depth, distances_km, self._force)[:, None, None]
            yield {
                distance: Fundamentals(
                    traces=traces[k],
                    start_s=start_s,
                    dt=dt,
                    derivative=1,
                    distance_km=distance,
                    arrivals_s={wave: times[wave][z][k] for wave in rays},
                    takeoffs_deg={wave: takeoffs[wave][z][k] for wave in rays},
                    kind="forces" if self._force else "fundamentals",
                )
                for k, distance in enumerate(distances_km.tolist())
            }

    def get_many(
        self, depths_km: Sequence[float], routes: Sequence[Route]
    ) -> Iterator[list[Fundamentals]]:
        """Depths share the sweep of the layers, so many cost far less together than apart."""
        receivers = [self._receiver_km(route) for route in routes]
        streams = {
            receiver: self._at_receiver(depths_km, receiver, distances)
            for receiver, distances in self._by_receiver(routes).items()
        }
        for _ in depths_km:
            made = {receiver: next(stream) for receiver, stream in streams.items()}
            yield [made[z][route.distance_km] for z, route in zip(receivers, routes, strict=True)]

    def get(self, depth_km: float, routes: Sequence[Route]) -> list[Fundamentals]:
        return next(self.get_many([depth_km], routes))

    def cost_s(self, depths_km: Sequence[float], routes: Sequence[Route]) -> float:
        depths = [self._flat_km(depth) for depth in depths_km]
        each = (self._seismograms(*group) for group in self._by_receiver(routes).items())
        return sum(seismograms.integration(depths).work.seconds for seismograms in each)
