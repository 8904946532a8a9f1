"""The take-off angles of picks, from any depth and in any model. No seismogram is computed."""

from collections.abc import Sequence

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.data.sensors import Sensor
from gpuinv.formats.standard_earths import named_model
from gpuinv.greens.base import OtherModel
from gpuinv.greens.earth import first_arrivals
from gpuinv.greens.near_and_far import is_teleseismic
from gpuinv.greens.wavenumber.takeoff import first_ray
from gpuinv.job.schema import Job

_STANDARD_EARTH = "ak135"


def model_name(job: Job, sensor: Sensor) -> str:
    """A standard Earth serves a job that has no layered model."""
    entries = (e for e in job.greens.station_models if sensor.codes.matches_any(e.stations))
    return next((entry.model for entry in entries), job.greens.model or _STANDARD_EARTH)


class Rays:
    """To some sensors, at these distances."""

    def __init__(self, job: Job, sensors: Sequence[Sensor], distances_km: Floats) -> None:
        self._names = np.array([model_name(job, sensor) for sensor in sensors])
        self._models = {name: named_model(job.folder, name) for name in set(self._names.tolist())}
        self._distances_km = distances_km

    def takeoffs_deg(
        self, wave: str, depths_km: Sequence[float], other: OtherModel | None = None
    ) -> Floats:
        """[depth, sensor] of the first P or S, from straight down."""
        angles = np.zeros((len(depths_km), len(self._names)))
        for name, stated in self._models.items():
            model, own = other(stated) if other else stated, self._names == name
            solid = model.vs_km_s > 0
            speeds = (model.vp_km_s if wave == "P" else model.vs_km_s)[solid]
            ends = np.array(depths_km, float), self._distances_km[own], model.sea_floor_km
            angles[:, own] = first_ray(model.top_km[solid], speeds, *ends)[1]
        for k, distance_km in enumerate(self._distances_km.tolist()):
            if is_teleseismic(distance_km):
                middle_km = float(np.median(depths_km))
                angles[:, k] = first_arrivals(middle_km, distance_km)[1][wave]
        return angles
