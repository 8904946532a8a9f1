"""What stays the same from pass to pass, and the explicit job for each pass."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from gpuinv.data.sensors import Sensor
from gpuinv.diagnostics import Diagnostics
from gpuinv.greens.base import Provider
from gpuinv.greens.near_and_far import is_teleseismic
from gpuinv.job.base import axis_values
from gpuinv.job.defaults import complete_time_function, rounded
from gpuinv.job.inputs import TimeFunction, WindowSet
from gpuinv.job.schema import Job
from gpuinv.methods.automatic.bands import Band, Estimate
from gpuinv.methods.automatic.depths import DepthLadder, depth_ladder
from gpuinv.source.depths import DEEPEST_KM, depth_scale
from gpuinv.windows.centroids import routes_from
from gpuinv.windows.inputs import provider_for
from gpuinv.windows.prepare import below_water
from gpuinv.windows.types import Centroid

Listing = dict[Band, dict[str, tuple[float, float, float]]]
"""For each band, its sensors with their weights of Z, R and T."""
# A band is worth its Green's functions if this share of the stations has about half its weight.
_FEWEST_SHARE, _WELL_TRUSTED = 0.25, 1.3


@dataclass(frozen=True, eq=False)
class Network:
    """`job` is the user's with its origin filled in. `provider` gives times and depths."""

    job: Job
    sensors: list[Sensor]
    provider: Provider
    ladder: DepthLadder
    threads: int | None

    @property
    def slack_s(self) -> float:
        """The error of a travel time that does not grow with distance: less in a small network."""
        return min(1, float(np.median([s.distance_km for s in self.sensors]) + 10) / 60)

    @property
    def fixes_duration(self) -> bool:
        return bool(self.job.time_function.model_fields_set & {"duration_s", "rise_s", "file"})

    @property
    def wants_posterior(self) -> bool:
        spec = self.job.uncertainty
        return spec.enabled and spec.method == "posterior" and "method" in spec.model_fields_set

    @property
    def fixes_time(self) -> bool:
        stated = self.job.time_function.model_fields_set & {"delay_s", "starts_at_origin"}
        return bool(stated) or "times_s" in self.job.search.model_fields_set

    @property
    def fixes_epicentre(self) -> bool:
        """A library has the distances that it has."""
        stated = self.job.search.model_fields_set & {"north_km", "east_km"}
        return bool(stated or self.job.greens.library)

    def time_function(self, estimate: Estimate) -> TimeFunction:
        shape = self.job.time_function
        if not self.fixes_duration:
            own = shape.shape if "shape" in shape.model_fields_set else "triangle"
            # A trapezoid lasts half as long again as its rupture.
            duration = estimate.duration_s / (1.5 if own == "trapezoid" else 1)
            shape = shape.model_copy(update={"shape": own, "duration_s": rounded(duration)})
        if not self.fixes_time:
            shape = shape.model_copy(update={"delay_s": round(estimate.centroid.time_s, 3)})
        return complete_time_function(shape, estimate.mw)

    def paths_km(self, centroid: Centroid) -> dict[str, float]:
        """The straight way to each sensor."""
        routes = routes_from(self.job.event, centroid, self.sensors)
        return {
            s.name: float(np.hypot(route.distance_km, centroid.depth_km))
            for s, (route, _) in zip(self.sensors, routes, strict=True)
        }

    def listing(
        self, bands: Iterable[Band], centroid: Centroid, without: Collection[str] = ()
    ) -> Listing:
        """The sensors that each band suits. A band that suits too few is left out."""
        routes = [route for route, _ in routes_from(self.job.event, centroid, self.sensors)]
        arrivals, paths = (
            self.provider.arrivals_s(centroid.depth_km, routes),
            self.paths_km(centroid),
        )
        usable = [
            (s, t)
            for s, t in zip(self.sensors, arrivals, strict=True)
            if s.components and s.name not in without
        ]
        listing = {}
        for band in bands:
            own = [s.name for s, times in usable if band.suits(s, paths[s.name], times)]
            alike = sum(is_teleseismic(s.distance_km) == band.wave.is_far for s, _ in usable)
            most = _WELL_TRUSTED * band.trusted_wavelengths
            trusted = sum(band.wavelengths(paths[name]) <= most for name in own)
            if own and trusted >= max(_FEWEST_SHARE * alike, min(2, alike)):
                listing[band] = dict.fromkeys(own, (1.0, 1.0, 1.0))
        return listing

    def explicit_job(
        self, listing: Listing, estimate: Estimate, set_weights: Mapping[Band, float] | None = None
    ) -> Job:
        distances, sets = {sensor.name: sensor.distance_km for sensor in self.sensors}, {}
        for band, weights in listing.items():
            spec = band.window_set(estimate, self.slack_s, max(distances[name] for name in weights))
            weight = set_weights[band] if set_weights else 1
            sets[band.name] = spec.model_copy(update={"weights": weights, "weight": weight})
        return self.job.model_copy(
            update={"windows": sets, "time_function": self.time_function(estimate)}
        )


def open_network(
    job: Job, sensors: list[Sensor], threads: int | None, diagnostics: Diagnostics
) -> Network:
    """Any window set will do to open the Green's functions; a long period suits them all."""
    any_set = WindowSet(phase="S", before_s=0, length_s=10, band_hz=(0.004, 0.01))
    rough = job.model_copy(update={"windows": {"any": any_set}})
    provider = provider_for(
        rough, sensors, [max(job.event.depth_km or 10, 1)], threads, diagnostics
    )
    scale = depth_scale([sensor.distance_km for sensor in sensors], provider.shallowest_km)
    listed = (
        axis_values(job.search.depths_km).tolist() if job.search.depths_km else provider.depths_km()
    )
    below_water(job, listed or [DEEPEST_KM], provider.shallowest_km, diagnostics)
    return Network(job, sensors, provider, depth_ladder(scale, listed), threads)
