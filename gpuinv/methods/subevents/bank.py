"""Green's functions of a window set at a ladder of distances, from which any trial source's follow.

They are kept as spectra on the set's frequencies, in which a delay is a factor. Between rungs, the
nearest one's are delayed by the difference in travel time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from gpuinv.arrays import Floats, Ints
from gpuinv.diagnostics import Diagnostics
from gpuinv.greens.base import Fundamentals, Route, moveout_s
from gpuinv.greens.near_and_far import is_teleseismic
from gpuinv.job.schema import Job
from gpuinv.methods.subevents.records import Records, Traces
from gpuinv.methods.subevents.space import Space, Ways, ways_from
from gpuinv.source.tensors import BASIS
from gpuinv.source.time_functions import Spectrum
from gpuinv.windows.centroids import routes_from
from gpuinv.windows.cutting import band_gain
from gpuinv.windows.filtering import filter_and_cut
from gpuinv.windows.inputs import provider_for
from gpuinv.windows.types import Centroid

# Rungs are a third of the shortest wavelength apart. Near the source, where amplitudes change
# fast, they are this share of the distance apart, but no less than a tenth of that step.
_STEP_KM_S, _STEP_SHARE, _LEAST_STEP = 1, 0.2, 0.1


def _harmonics(azimuth: Floats) -> Floats:
    """[..., 5]. Radiation from a point has no others."""
    turns = [f(order * azimuth) for order in (1, 2) for f in (np.cos, np.sin)]
    return np.stack([np.ones_like(azimuth), *turns], axis=-1)


def _mixings(greens: Fundamentals) -> Floats:
    """Each harmonic's matrices [5, ZRT, coordinate, row], from rows to the synthetics."""
    azimuths = 2 * np.pi * np.arange(5) / 5
    each = np.array([[BASIS @ greens.mixing(c, a) for c in "ZRT"] for a in np.degrees(azimuths)])
    return np.tensordot(np.linalg.inv(_harmonics(azimuths)), each, 1)


@dataclass(frozen=True, eq=False)
class Ladder:
    """One sensor's rungs: their distances, travel times, and indices in the bank's spectra.

    Off a ladder of one rung, waves have this `slowness_s_km`.
    """

    distances_km: Floats
    times_s: Floats
    indices: Ints
    slowness_s_km: float

    def nearest(self, distances_km: Floats) -> tuple[Ints, Floats]:
        """The index of each one's rung, and how much later its waves come than that rung's."""
        rungs = np.abs(distances_km[:, None] - self.distances_km).argmin(axis=1)
        times_s = np.interp(distances_km, self.distances_km, self.times_s)
        times_s += self.slowness_s_km * (distances_km - self.distances_km[0])
        return self.indices[rungs], times_s - self.times_s[rungs]


@dataclass(frozen=True, eq=False)
class SetBank:
    """`spectra` are [rung, depth, row, f], and `ladders` are by the index of the sensor."""

    traces: Traces
    spectra: Floats
    harmonics: Floats
    ladders: dict[int, Ladder]
    slowness_s_km: float

    def mixing(self, azimuth: Floats) -> Floats:
        """[..., ZRT, coordinate, row]."""
        return np.tensordot(_harmonics(azimuth), self.harmonics, 1).astype("f4")

    def elements(self, ways: Ways, depths: slice, time_s: float, source: Spectrum) -> Floats:
        """The synthetics [trace, depth, coordinate, n] from the first epicentre of the `ways`."""
        traces = self.traces
        found = {k: own.nearest(ways.distance_km[:1, k]) for k, own in self.ladders.items()}
        rungs = np.concatenate([found[k][0] for k in traces.sensors])
        later_s = np.concatenate([found[k][1] for k in traces.sensors])
        mixing, turn = self.mixing(ways.azimuth[0]), ways.turn[0, :, None, None]
        z, r, t = mixing.swapaxes(0, 1)
        cos, sin = np.cos(turn).astype("f4"), np.sin(turn).astype("f4")
        turned = np.array([z, cos * r - sin * t, cos * t + sin * r])
        own = turned[traces.components, traces.sensors][:, None]
        spectra = (own @ self.spectra[rungs, depths].view("f4")).view("c8")
        gains = traces.delaying(time_s + later_s - traces.starts_s) * source(traces.frequencies_hz)
        spectra *= gains[:, None, None].astype("c8")
        return fft.irfft(spectra) * traces.shape[:, None, None].astype("f4")


@dataclass(frozen=True, eq=False)
class Bank:
    """Of every window set."""

    records: Records
    latitude: float
    depths_km: tuple[float, ...]
    sets: Sequence[SetBank]

    def ways(self, epicentres: Floats) -> Ways:
        return ways_from(self.latitude, epicentres, self.records.sensors)

    def elements(self, centroid: Centroid, source: Spectrum, depths: slice) -> list[Floats]:
        """Each set's [trace, depth, coordinate, n], below the centroid's epicentre."""
        ways = self.ways(np.array([[centroid.north_km, centroid.east_km]]))
        return [own.elements(ways, depths, centroid.time_s, source) for own in self.sets]


def _rungs_km(distance_km: float, radius_km: float, period_s: float) -> list[float]:
    """Sensors share theirs. At teleseismic distances waves change little but for their times."""
    if is_teleseismic(distance_km + radius_km):
        return [distance_km]
    step_km = _STEP_KM_S * period_s
    rungs = [_LEAST_STEP * step_km]
    while rungs[-1] < distance_km + radius_km:
        rungs.append(rungs[-1] + np.clip(_STEP_SHARE * rungs[-1], rungs[0], step_km))
    return rungs[max(int(np.searchsorted(rungs, distance_km - radius_km)) - 1, 0) :]


def _slowness_s_km(traces: Traces) -> float:
    """How fast the time of a set's loudest waves changes with distance: that of crustal S, or far
    away, of P or S at 60°, or of mantle waves if the windows grow with distance."""
    spec = traces.spec
    if not is_teleseismic(np.median([window.distance_km for window in traces.windows])):
        return 1 / 6 if spec.phase == "W" else 1 / 3.2
    if spec.arrival == "P":
        return 0.06
    return 0.24 if spec.length_per_km_s else 0.11


def _spectra(
    traces: Traces, by_depth: Sequence[Fundamentals], late_s: float, end_s: float
) -> Floats:
    """[depth, row, f] of the set's period of time that ends `end_s` after the source's."""
    spec, n, first = traces.spec, traces.data.shape[1], by_depth[0]
    assert spec.band_hz
    if any((g.start_s, g.traces.shape) != (first.start_s, first.traces.shape) for g in by_depth):
        return np.concatenate([_spectra(traces, [g], late_s, end_s) for g in by_depth])
    rows, start_s = np.concatenate([g.traces for g in by_depth]), first.start_s + late_s
    rows = rows[:, : max(int((end_s + traces.period_s - start_s) / first.dt), 2)]
    if not first.derivative:
        # Displacement does not return to zero.
        rows, start_s = np.diff(rows) / first.dt, start_s + first.dt / 2
    gains = [band_gain(spec), lambda f: 1 / (2j * np.pi * f), *filter(None, [first.gain])]
    first_s = max(start_s - traces.period_s, end_s - (n - 1) * traces.dt)
    times_s = np.arange(first_s, max(end_s, first_s + traces.period_s), traces.dt)
    made = filter_and_cut(rows, start_s, first.dt, gains, spec.band_hz[0], times_s, from_rest=True)
    spectra = fft.rfft(made, n) * traces.delaying(np.array(first_s))
    return spectra.reshape(len(by_depth), -1, n // 2 + 1)


@dataclass(frozen=True, eq=False)
class Banker:
    """Makes banks. `job` has the window sets that the `records` were lengthened from.

    Sources' coordinates are in units of `scale_nm`.
    """

    job: Job
    records: Records
    space: Space
    scale_nm: float
    threads: int | None

    def _of_set(
        self, traces: Traces, depths_km: Sequence[float], rungs: dict[int, list[Route]], draft: bool
    ) -> SetBank:
        spec, sensors = self.job.windows[traces.name], [self.records.sensors[k] for k in rungs]
        assert spec.length_s and spec.before_s is not None
        later_s = max(self.space.times_s[1], 0)
        longer = spec.model_copy(update={"length_s": spec.length_s + later_s})
        job = self.job.model_copy(update={"windows": {traces.name: longer}})
        job = job.changed("search", north_km=(self.space.radius_km,), east_km=(0.0,))
        provider = provider_for(job, sensors, depths_km, self.threads, Diagnostics(), draft=draft)
        provider = provider.for_set(traces.name)
        routes = [route for own in rungs.values() for route in own]
        answers = zip(*list(provider.get_many(depths_km, routes)), strict=True)
        middle, spectra, ladders = len(depths_km) // 2, list[Floats](), {}
        index_of: dict[tuple[int, float], int] = {}
        for k, own in rungs.items():
            indices, times_s = [], []
            for route in own:
                by_depth = next(answers)
                greens, km = by_depth[middle], route.distance_km
                late_s = moveout_s(greens, spec.arrival, km, depths_km[middle])
                times_s.append(greens.arrivals_s[spec.arrival] + late_s)
                # A layered model gives sensors at one distance the very same Green's functions.
                indices.append(index_of.setdefault((id(greens), km), len(spectra)))
                if indices[-1] == len(spectra):
                    end_s = times_s[-1] - spec.before_s + longer.length_at_s(km)
                    spectra.append(self.scale_nm * _spectra(traces, by_depth, late_s, end_s))
            distances_km = np.array([route.distance_km for route in own])
            slowness = _slowness_s_km(traces) if draft and len(own) == 1 else 0
            ladders[k] = Ladder(distances_km, np.array(times_s), np.array(indices), slowness)
        return SetBank(
            traces, np.array(spectra, "c8"), _mixings(greens), ladders, _slowness_s_km(traces)
        )

    def _bank(self, depths_km: Sequence[float], sets: Sequence[SetBank]) -> Bank:
        assert self.job.event.latitude is not None
        return Bank(self.records, self.job.event.latitude, tuple(depths_km), sets)

    def for_space(self) -> Bank:
        """A draft, for every trial source."""
        sets, depths_km, radius_km = [], self.space.depths_km, self.space.radius_km
        for traces in self.records.sets:
            rungs = {}
            for k in np.unique(traces.sensors).tolist():
                route = self.records.sensors[k].route
                each = _rungs_km(route.distance_km, radius_km, traces.period_s)
                rungs[k] = [replace(route, distance_km=km) for km in each] if radius_km else [route]
            sets.append(self._of_set(traces, depths_km, rungs, draft=True))
        return self._bank(depths_km, sets)

    def below(self, centroid: Centroid, depths_km: Sequence[float]) -> Bank:
        """In full precision, for one epicentre."""
        ways = routes_from(self.job.event, centroid, self.records.sensors)
        sets = []
        for traces in self.records.sets:
            rungs = {k: [ways[k][0]] for k in np.unique(traces.sensors).tolist()}
            sets.append(self._of_set(traces, depths_km, rungs, draft=False))
        return self._bank(depths_km, sets)
