"""A Pyrocko store as a source of Green's functions, at its nodes and between them."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from pathlib import Path

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.diagnostics import Diagnostics
from gpuinv.errors import InputError, job_error
from gpuinv.formats.pyrocko.config import CONFIG, Config, read_config
from gpuinv.formats.pyrocko.records import check_index, read_records
from gpuinv.greens.base import Fundamentals, Needs, Provider, Route
from gpuinv.greens.stores.arrivals import StoreArrivals
from gpuinv.greens.stores.blending import (
    Traces,
    Weights,
    blended,
    depth_weights,
    on_one_span,
    strong_interfaces_km,
    weights_at,
)
from gpuinv.greens.stores.schemes import ELASTIC8, SCHEMES, Scheme
from gpuinv.job.inputs import DERIVATIVES, Greens

_CRUST_VS_KM_S = 3.5  # for the wavelength in a store that has no Earth model
# Shares of the shortest S wavelength. Distances may be sparser, as their traces are aligned first.
_WIDEST_DEPTH_STEP, _WIDEST_DISTANCE_STEP = 1 / 4, 1 / 2
_RECEIVER_OFF = 1 / 100  # of that wavelength; a sensor's depth then changes its motion by 5 %
_LONGEST_SHORT_RECORD = 2


def _scheme(config: Config, spec: Greens, needs: Needs, path: Path) -> Scheme:
    """Refuses a store that cannot serve the job."""
    scheme = SCHEMES.get(config.scheme)
    if not scheme or scheme.source_kind is not needs.kind:
        remedy = 'Use elastic10 or elastic8 for a tensor, and elastic5 for search.source = "force".'
        raise InputError(f"the scheme {config.scheme} does not suit the source", remedy, path)
    if config.quantity not in DERIVATIVES:
        remedy = "Use a store of displacement, velocity or acceleration."
        raise InputError(f"the store holds {config.quantity}", remedy, path, "stored_quantity")
    if spec.quantity not in (None, config.quantity):
        raise job_error("greens.quantity", f"the store holds {config.quantity}", "Remove the key.")
    if needs.highest_hz > config.highest_hz:
        problem = f"the store is good up to {config.highest_hz:g} Hz only"
        raise InputError(problem, "Lower band_hz, or use a finer store.", path, "frequency_max")
    return scheme


def _label(route: Route) -> str:
    return route.sensor.name if route.sensor else "a station"


class PyrockoStore(Provider):
    def __init__(self, folder: Path, spec: Greens, needs: Needs, diagnostics: Diagnostics) -> None:
        self._folder, self._needs, self._diagnostics = folder, needs, diagnostics
        self._config = config = read_config(folder)
        self._scheme = _scheme(config, spec, needs, folder / CONFIG)
        records = int(np.prod(config.shape, dtype=object)) * len(self._scheme.records)
        check_index(folder, records, config.sample_rate_hz)
        self._arrivals, self._buries = StoreArrivals(folder, config), spec.sensor_depths
        earth, rays = config.earth, self._arrivals.rays
        self._interfaces_km = np.zeros(0) if earth is None else strong_interfaces_km(earth)
        self.shallowest_km = rays.sea_floor_km if rays else 0
        self.highest_sound_hz = config.highest_hz
        # Neighbouring stations, and depths between the same nodes, share their nodes.
        self._node = lru_cache(maxsize=64)(self._read_node)
        if self._scheme is ELASTIC8:
            said = (
                "the store's scheme, elastic8, lacks near-field terms that matter at long periods"
            )
            diagnostics.warn("store-approximate", said)

    def depths_km(self) -> tuple[float, ...]:
        return tuple(self._config.depths.km.tolist())

    def _wavelength_km(self, depth_km: float) -> float:
        rays = self._arrivals.rays
        return (rays.vs_km_s(depth_km) if rays else _CRUST_VS_KM_S) / self._needs.highest_hz

    def _receiver_km(self, route: Route) -> float:
        """The sensor's depth, or the nearest that the store has."""
        nodes = self._config.receivers
        own_km = self.shallowest_km + (route.burial_km if self._buries else 0)
        stored_km = float(np.clip(own_km, nodes.first_km, nodes.last_km))
        if abs(stored_km - own_km) > _RECEIVER_OFF * self._wavelength_km(stored_km):
            said = f"{_label(route)} is at a depth of {own_km:g} km; the store's receivers: {nodes}"
            self._diagnostics.warn("store-approximate", said, [_label(route)])
        return stored_km

    def _depth_weights(self, depth_km: float) -> Weights:
        nodes = self._config.depths
        if not nodes.holds(depth_km):
            remedy = f"The store has {nodes}."
            raise InputError(f"there is no depth {depth_km:g} km", remedy, self._folder)
        weights, is_in_layer = depth_weights(nodes, depth_km, self._interfaces_km)
        remedy = f"Search the store's own depths, {nodes}"
        if not is_in_layer:
            said = f"the depth {depth_km:g} km is interpolated across an interface. {remedy}"
            self._diagnostics.warn("store-approximate", said)
        if len(weights) > 1 and nodes.step_km > _WIDEST_DEPTH_STEP * self._wavelength_km(depth_km):
            said = f"the store's depths are too far apart to interpolate in this band. {remedy}"
            self._diagnostics.warn("store-approximate", said)
        return weights

    def _distance_weights(self, route: Route) -> Weights:
        nodes = self._config.distances
        if not nodes.holds(route.distance_km):
            problem = f"{_label(route)} is at {route.distance_km:.1f} km; the store has {nodes}"
            raise InputError(problem, "Exclude the station, or use a wider store.", self._folder)
        return weights_at(nodes, route.distance_km)

    def _read_node(self, receiver: int, depth: int, distance: int) -> Traces:
        config, count = self._config, len(self._scheme.records)
        place = (
            f"depth {config.depths.km[depth]:g} km, distance {config.distances.km[distance]:g} km"
        )
        first = count * int(np.ravel_multi_index((receiver, depth, distance), config.shape))
        records = read_records(self._folder, first, count, place)
        if max(len(record.samples) for record in records) <= _LONGEST_SHORT_RECORD:
            remedy = "Use a store of seismograms: this one is static, or empty here."
            raise InputError("there is no waveform", remedy, self._folder, place)
        return on_one_span(records)

    def _slowness_s_km(self, s_times_s: Floats, distances: Weights) -> float:
        """Of S, from its times at the outermost nodes. Warns if they are too far apart for it."""
        step_km = self._config.distances.step_km
        slowness = (s_times_s[1] - s_times_s[0]) / (step_km * max(len(distances) - 1, 1))
        if step_km * slowness * self._needs.highest_hz > _WIDEST_DISTANCE_STEP:
            said = (
                f"the store's distances, {step_km:g} km apart, are too sparse to interpolate in "
                "this band. Lower band_hz, or use a finer store"
            )
            self._diagnostics.warn("store-approximate", said)
        return slowness

    def _stop(
        self,
        parts: Sequence[tuple[Traces, float, float]],
        arrivals_s: dict[str, float],
        route: Route,
    ) -> int:
        """Traces that hold S and have come to rest go on for as long as the windows do.

        Others were cut short, and end where the first of them does.
        """
        needs, rate = self._needs, self._config.sample_rate_hz
        start_s = max(traces.first + delay for traces, _, delay in parts) / rate
        for phase in {one.phase for one in needs.sets.values()}:
            if start_s > arrivals_s[phase] + 1 / needs.highest_hz:
                problem = f"the traces for {_label(route)} begin after {phase}, at {start_s:.1f} s"
                raise InputError(problem, "Use a store of whole seismograms.", self._folder)
        stops = [traces.stop + round(delay) for traces, _, delay in parts]
        if min(stops) < arrivals_s["S"] * rate or not all(t.has_settled for t, _, _ in parts):
            return min(stops)
        wanted_s = max(arrivals_s["S"], needs.picked_s) + needs.after_s + needs.ahead_s
        return max(*stops, int(np.ceil(wanted_s * rate)) + 1)

    def _make(self, depth_km: float, depths: Weights, route: Route) -> Fundamentals:
        config, receiver_km = self._config, self._receiver_km(route)
        receivers, distances = (
            weights_at(config.receivers, receiver_km),
            self._distance_weights(route),
        )
        nodes_km = config.distances.km
        ends_km = np.array([route.distance_km, nodes_km[min(distances)], nodes_km[max(distances)]])
        times, takeoffs = self._arrivals.first(receiver_km, depth_km, ends_km)
        arrivals = {wave: float(own[0]) for wave, own in times.items()}
        # S is between P and the surface waves in slowness, so aligning it suits all three.
        samples_per_km = self._slowness_s_km(times["S"][1:], distances) * config.sample_rate_hz
        parts = [
            (
                self._node(i, j, k),
                receivers[i] * depths[j] * distances[k],
                (route.distance_km - nodes_km[k]) * samples_per_km,
            )
            for i, j, k in product(receivers, depths, distances)
        ]
        traces = blended(parts, self._stop(parts, arrivals, route))
        return Fundamentals(
            traces=self._scheme.from_records @ traces.samples,
            start_s=traces.first / config.sample_rate_hz,
            dt=1 / config.sample_rate_hz,
            derivative=DERIVATIVES[config.quantity],
            distance_km=route.distance_km,
            arrivals_s=arrivals,
            takeoffs_deg={w: float(own[0]) for w, own in takeoffs.items()} if takeoffs else None,
            kind=self._scheme.kind,
        )

    def get(self, depth_km: float, routes: Sequence[Route]) -> list[Fundamentals]:
        depths = self._depth_weights(depth_km)
        made = [self._make(depth_km, depths, route) for route in routes]
        if self._arrivals.has_assumed:
            said = "the store has no Earth model and its tables lack P or S, so times are ak135's"
            self._diagnostics.warn("store-approximate", said)
        return made
