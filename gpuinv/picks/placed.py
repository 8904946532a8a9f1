"""A job's picks, each with its sensor and its ray from any centroid."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from obspy.geodetics import gps2dist_azimuth

from gpuinv.arrays import Floats
from gpuinv.data.sensors import Sensor
from gpuinv.diagnostics import Diagnostics
from gpuinv.greens.base import OtherModel
from gpuinv.job.picks import Pick
from gpuinv.job.schema import Job
from gpuinv.picks.gather import sensor_of
from gpuinv.picks.rays import Rays
from gpuinv.source.geography import moved

Place = Sequence[float]
"""A centroid: its depth, and its offsets to the north and the east, in km."""


@dataclass(frozen=True, eq=False)
class PlacedPicks:
    """`sensors` has each pick's."""

    job: Job
    picks: Sequence[Pick]
    sensors: Sequence[Sensor]
    _ways: dict[tuple[float, float], tuple[Floats, Rays]] = field(default_factory=dict)

    def _from(self, centroid: Place) -> tuple[Floats, Rays]:
        _, north_km, east_km, *_ = centroid
        if (key := (north_km, east_km)) not in self._ways:
            event = self.job.event
            assert event.latitude is not None and event.longitude is not None
            start = moved(event.latitude, event.longitude, north_km, east_km)
            ways = np.array(
                [gps2dist_azimuth(*start, s.latitude, s.longitude) for s in self.sensors]
            )
            self._ways[key] = ways[:, 1], Rays(self.job, self.sensors, ways[:, 0] / 1000)
        return self._ways[key]

    def start_km(self, depths_km: Floats) -> Floats:
        """Where the rays of sources with these centroid depths leave from."""
        stated_km = self.job.first_motions.depth_km
        return depths_km if stated_km is None else np.full(len(depths_km), stated_km)

    def azimuths_deg(self, epicentre: Place) -> Floats:
        return self._from(epicentre)[0]

    def takeoffs_deg(
        self, epicentre: Place, depths_km: Sequence[float], other: OtherModel | None = None
    ) -> dict[str, Floats]:
        """Of P and of S [depth, pick], from straight down."""
        rays, starts_km = self._from(epicentre)[1], self.start_km(np.array(depths_km)).tolist()
        return {wave: rays.takeoffs_deg(wave, starts_km, other) for wave in "PS"}


def placed_picks(
    job: Job, sensors: Sequence[Sensor], diagnostics: Diagnostics
) -> PlacedPicks | None:
    """By distance. None if no pick counts."""
    if not job.first_motions.enabled:
        return None
    if job.misfit.polarity_weight:
        text = "with misfit.polarity_weight, only the weight file's first motions count"
        diagnostics.warn("key-not-used", f"first_motions.enabled is not used: {text}")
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
