"""Trial centroids, and the way from each to a station."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from obspy.geodetics import gps2dist_azimuth

from gpuinv.greens.base import Route
from gpuinv.job.base import axis_values
from gpuinv.job.schema import Job
from gpuinv.windows.sensors import Sensor
from gpuinv.windows.types import Place

_EQUATORIAL_KM, _ECCENTRICITY_SQUARED = 6378.137, 0.00669437999014  # WGS84


def places_at(job: Job, depth_km: float) -> list[Place]:
    offsets = (axis_values(axis).tolist() for axis in (job.search.north_km, job.search.east_km))
    return [Place(depth_km, north, east) for north, east in product(*offsets)]


def _km_per_degree(latitude: float) -> tuple[float, float]:
    """To the north and to the east, on WGS84."""
    squash = 1 - _ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2
    across = np.radians(_EQUATORIAL_KM / np.sqrt(squash))
    return across * (1 - _ECCENTRICITY_SQUARED) / squash, across * max(
        np.cos(np.radians(latitude)), 1e-6
    )


def moved(
    latitude: float, longitude: float, north_km: float, east_km: float
) -> tuple[float, float]:
    """Latitude and longitude after a small step."""
    north, east = _km_per_degree(latitude)
    return float(np.clip(latitude + north_km / north, -90, 90)), float(longitude + east_km / east)


def offsets_km(
    latitude: float, longitude: float, to_latitude: float, to_longitude: float
) -> tuple[float, float]:
    """The inverse of `moved`."""
    north, east = _km_per_degree(latitude)
    return float(north * (to_latitude - latitude)), float(east * (to_longitude - longitude))


def routes_from(job: Job, place: Place, sensors: Sequence[Sensor]) -> list[tuple[Route, float]]:
    """Each route, and how far clockwise its R is from that of the event's epicentre, in degrees."""
    if not (place.north_km or place.east_km):
        return [(sensor.route, 0.0) for sensor in sensors]
    assert job.event.latitude is not None and job.event.longitude is not None
    start = moved(job.event.latitude, job.event.longitude, place.north_km, place.east_km)
    ways = [gps2dist_azimuth(*start, sensor.latitude, sensor.longitude) for sensor in sensors]
    return [
        (Route(sensor.name, metres / 1000, azimuth), back - sensor.back_azimuth_deg)
        for sensor, (metres, azimuth, back) in zip(sensors, ways, strict=True)
    ]
