"""An event in memory: what stays the same whatever is chosen."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gpuinv.data.corrections import corrected, high_passed
from gpuinv.data.sensors import Sensor
from gpuinv.diagnostics import Diagnostics
from gpuinv.formats.standard_earths import named_model
from gpuinv.greens.base import Provider, Route
from gpuinv.greens.near_and_far import is_teleseismic
from gpuinv.job.base import axis_values
from gpuinv.job.inputs import WindowSet
from gpuinv.job.rules import Automatic
from gpuinv.job.schema import Job
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.depths import USUAL_DEPTH_KM, TrialDepths, trial_depths
from gpuinv.methods.automatic.waves import Band
from gpuinv.source.depths import DEEPEST_KM, depth_scale
from gpuinv.windows.assembly import nothing_usable
from gpuinv.windows.centroids import routes_from
from gpuinv.windows.inputs import Recordings, provider_for, read_recordings
from gpuinv.windows.prepare import below_water
from gpuinv.windows.types import Centroid

# Rays are best timed in the one, and the other has the mean speeds of long surface waves.
_FAR_RAYS, WHOLE_EARTH = "ak135", "prem"
_NEAR_KM = 1000  # within it, a layered model still fits periods of 20 s
GREAT_S = 40  # the duration of an ordinary Mw 7.8, whose rupture is as long as many a path
_BLIND_PERIOD_S = 25  # from here up, the top 10 km are a small part of any wavelength
_KEPT_VERSIONS = 2  # of the records, each of which may take as much memory as they do
# A travel time errs by about 1 s at any regional distance, and by less within 50 km.
_TIME_ERROR_S, _NEAREST_KM, _REGIONAL_KM = 1, 10, 60


@dataclass(frozen=True, eq=False)
class LoadedEvent:
    """`job` is the user's with its origin filled in, and `diagnostics` are those of the reading.

    `provider` gives travel times.
    """

    job: Job
    sensors: list[Sensor]
    diagnostics: Diagnostics
    provider: Provider
    depths: TrialDepths
    threads: int | None
    _corrected: dict[Hashable, list[Sensor]] = field(default_factory=dict)
    _routes: dict[tuple[float, float], list[Route]] = field(default_factory=dict)
    _arrivals: dict[Centroid, list[dict[str, float]]] = field(default_factory=dict)

    @property
    def rules(self) -> Automatic:
        return self.job.automatic

    @cached_property
    def median_distance_km(self) -> float:
        return float(np.median([sensor.distance_km for sensor in self.sensors]))

    @cached_property
    def layers_end_km(self) -> float:
        """The depth at which the layered model becomes a half-space."""
        name = self.job.greens.model
        return float(named_model(self.job.folder, name).top_km[-1]) if name else np.inf

    @property
    def time_error_s(self) -> float:
        """The error of a travel time that does not grow with distance."""
        return _TIME_ERROR_S * min(1, (self.median_distance_km + _NEAREST_KM) / _REGIONAL_KM)

    @property
    def fixes_duration(self) -> bool:
        return bool(self.job.time_function.model_fields_set & {"duration_s", "rise_s", "file"})

    @property
    def fixes_time(self) -> bool:
        stated = self.job.time_function.model_fields_set & {"delay_s", "starts_at_origin"}
        return bool(stated) or "times_s" in self.job.search.model_fields_set

    @property
    def fixes_origin(self) -> bool:
        return self.fixes_time or self.job.event.time_shift_s is not None

    @property
    def fixes_epicentre(self) -> bool:
        """A library has the distances that it has."""
        stated = self.job.search.model_fields_set & {"north_km", "east_km"}
        return bool(stated or self.job.greens.library)

    @property
    def wants_posterior(self) -> bool:
        spec = self.job.uncertainty
        return spec.enabled and spec.method == "posterior" and "method" in spec.model_fields_set

    def needs_long_periods(self, choices: Choices) -> bool:
        """Whether the measured source is too long, or too far, for the shorter periods to place."""
        is_far = self.median_distance_km > _NEAR_KM
        return bool(choices.sound_bands) and (is_far or choices.duration_s > GREAT_S)

    def depths_for(self, choices: Choices, bands: Iterable[Band]) -> TrialDepths:
        """Long periods alone cannot keep a large source from the surface."""
        is_long = min(band.period_s for band in bands) >= _BLIND_PERIOD_S
        if not (is_long and choices.mw >= self.rules.size.min_magnitude):
            return self.depths
        return self.depths.below(self.rules.size.min_depth_km)

    def least_depth_km(self, choices: Choices) -> float | None:
        """The shallowest trial depth, if the bands of these choices rule out those above it."""
        depths = self.depths_for(choices, choices.bands)
        return None if depths is self.depths else depths.all_km[0]

    def sensors_with(self, choices: Choices) -> list[Sensor]:
        """With the corrections and the high-pass of these choices. The last few are kept."""
        key = choices.corrections, choices.high_pass_hz
        if (sensors := self._corrected.pop(key, None)) is None:
            sensors = corrected(self.sensors, choices.corrections, Diagnostics())
            sensors = high_passed(sensors, choices.high_pass_hz)
        self._corrected[key] = sensors
        if len(self._corrected) > _KEPT_VERSIONS:
            del self._corrected[next(iter(self._corrected))]
        return sensors

    def routes(self, centroid: Centroid) -> list[Route]:
        """From its epicentre to each sensor."""
        epicentre = centroid.north_km, centroid.east_km
        if epicentre not in self._routes:
            ways = routes_from(self.job.event, centroid, self.sensors)
            self._routes[epicentre] = [route for route, _ in ways]
        return self._routes[epicentre]

    def paths_km(self, centroid: Centroid) -> dict[str, float]:
        """The straight way to each sensor."""
        return {
            sensor.name: float(np.hypot(route.distance_km, centroid.depth_km))
            for sensor, route in zip(self.sensors, self.routes(centroid), strict=True)
        }

    def arrivals_s(self, centroid: Centroid) -> list[dict[str, float]]:
        """Of P and S at each sensor."""
        place = centroid._replace(time_s=0)
        if place not in self._arrivals:
            self._arrivals[place] = self.provider.arrivals_s(place.depth_km, self.routes(place))
        return self._arrivals[place]


def _recordings(job: Job) -> Recordings:
    """Teleseismic stations get rays and a whole Earth, unless Green's functions are stored."""
    if not job.greens.is_computed:
        return read_recordings(job)
    far = {"rays": job.greens.rays or _FAR_RAYS, "earth": job.greens.earth or WHOLE_EARTH}
    recordings = read_recordings(job.changed("greens", **far))
    if job.greens.rays or any(is_teleseismic(s.distance_km) for s in recordings.sensors):
        return recordings
    return replace(recordings, job=recordings.job.model_copy(update={"greens": job.greens}))


def load_event(job: Job, threads: int | None) -> LoadedEvent:
    if "enabled" not in job.first_motions.model_fields_set and not job.misfit.polarity_weight:
        job = job.changed("first_motions", enabled=True)
    recordings = _recordings(job)
    job, sensors, diagnostics = recordings.job, recordings.sensors, recordings.diagnostics
    if not any(sensor.components for sensor in sensors):
        raise nothing_usable(diagnostics)
    # Any window set will do to open the Green's functions; a long period suits them all.
    any_set = WindowSet(phase="S", before_s=0, length_s=10, band_hz=(0.004, 0.01))
    rough = job.model_copy(update={"windows": {"any": any_set}})
    depth_km = max(job.event.depth_km or USUAL_DEPTH_KM, 1)
    provider = provider_for(rough, sensors, [depth_km], threads, diagnostics)
    scale = depth_scale([sensor.distance_km for sensor in sensors], provider.shallowest_km)
    listed = (
        axis_values(job.search.depths_km).tolist() if job.search.depths_km else provider.depths_km()
    )
    below_water(job, listed or [DEEPEST_KM], provider.shallowest_km, diagnostics)
    depths = trial_depths(scale, listed, job.automatic.centroid)
    return LoadedEvent(job, sensors, diagnostics, provider, depths, threads)
