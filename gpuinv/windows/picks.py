"""A job's picks, each with its sensor and its ray from any centroid."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.data.sensors import Sensor
from gpuinv.diagnostics import Diagnostics
from gpuinv.greens.base import OtherModel, Provider
from gpuinv.job.picks import Pick
from gpuinv.job.schema import Job
from gpuinv.picks.gather import gather_picks, sensor_of
from gpuinv.picks.rays import Rays
from gpuinv.windows.centroids import routes_from
from gpuinv.windows.types import Centroid


@dataclass(frozen=True, eq=False)
class PlacedPicks:
    """`sensors` has each pick's."""

    job: Job
    picks: Sequence[Pick]
    sensors: Sequence[Sensor]
    _ways: dict[tuple[float, float], tuple[Floats, Rays]] = field(default_factory=dict)

    def _from(self, epicentre: Centroid) -> tuple[Floats, Rays]:
        if (key := (epicentre.north_km, epicentre.east_km)) not in self._ways:
            routes = [route for route, _ in routes_from(self.job.event, epicentre, self.sensors)]
            rays = Rays(self.job, self.sensors, np.array([route.distance_km for route in routes]))
            self._ways[key] = np.array([route.azimuth_deg for route in routes]), rays
        return self._ways[key]

    def azimuths_deg(self, epicentre: Centroid) -> Floats:
        return self._from(epicentre)[0]

    def takeoffs_deg(
        self, epicentre: Centroid, depths_km: Sequence[float], other: OtherModel | None = None
    ) -> dict[str, Floats]:
        """Of P and of S [depth, pick], from straight down."""
        rays = self._from(epicentre)[1]
        return {wave: rays.takeoffs_deg(wave, depths_km, other) for wave in "PS"}


def with_found_picks(
    job: Job, sensors: Sequence[Sensor], provider: Provider, depth_km: float, notes: Diagnostics
) -> Job:
    """With all its picks listed, if it asks that they be found."""
    if not (job.first_motions.enabled and job.first_motions.find):
        return job
    late_s = job.event.time_shift_s or 0
    arrivals_s = [
        {wave: time + late_s for wave, time in own.items()}
        for own in provider.arrivals_s(depth_km, [sensor.route for sensor in sensors])
    ]
    picks = gather_picks(job, sensors, arrivals_s, notes)
    return job.changed("first_motions", find=False, picks=picks)


def placed_picks(
    job: Job, sensors: Sequence[Sensor], diagnostics: Diagnostics
) -> PlacedPicks | None:
    """By distance. None if no pick counts."""
    if not job.first_motions.enabled:
        return None
    pairs = [(pick, sensor_of(pick, job, sensors)) for pick in job.first_motions.picks]
    # A station whose traces are rejected has been reported already.
    lost = [
        p.station for p, s in pairs if not (s or any(p.station in t for t in diagnostics.rejected))
    ]
    if lost:
        text = f"no station is known by the name of {', '.join(lost)}"
        remedy = "Correct it, or give the pick a latitude and a longitude"
        diagnostics.warn("pick-not-used", f"{text}, so its pick is not used. {remedy}", lost)
    placed = sorted(((p, s) for p, s in pairs if s), key=lambda pair: pair[1].distance_km)
    if not placed:
        return None
    if not job.greens.model:
        diagnostics.warn("takeoffs-assumed", "take-off angles are those of ak135")
    return PlacedPicks(job, [pick for pick, _ in placed], [sensor for _, sensor in placed])
