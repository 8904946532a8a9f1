"""Where and when sources are looked for, and the ways from there to the stations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.data.sensors import Sensor
from gpuinv.greens.earth import KM_PER_DEGREE
from gpuinv.windows.types import Centroid

_EARTH_KM = float(np.degrees(KM_PER_DEGREE))
_SURFACE_KM_S = 3.2
_MOST_STEPS = 12  # along the radius, which makes 450 trial epicentres


@dataclass(frozen=True)
class Space:
    """Epicentres within `radius_km` of the event's, and centroid times after the listed origin."""

    depths_km: tuple[float, ...]
    radius_km: float
    times_s: tuple[float, float]

    def epicentres(self, spacing_km: float) -> Floats:
        """North and east [n, 2] in km. They are farther apart if there would be too many."""
        steps = min(int(np.ceil(self.radius_km / spacing_km)), _MOST_STEPS)
        axis = np.linspace(-self.radius_km, self.radius_km, 2 * steps + 1)
        grid = np.reshape(np.meshgrid(axis, axis), (2, -1)).T
        return grid[np.hypot(*grid.T) <= self.radius_km * (1 + 1e-9)]

    def holding(self, centroid: Centroid) -> Centroid:
        """The nearest to it that is within the radius and the times."""
        shrink = min(self.radius_km / (centroid.offset_km or 1), 1)
        return centroid._replace(
            north_km=shrink * centroid.north_km,
            east_km=shrink * centroid.east_km,
            time_s=float(np.clip(centroid.time_s, *self.times_s)),
        )


def apart_s(one: Centroid, other: Centroid) -> float:
    """In time, and in the time that surface waves take between their epicentres."""
    km = np.hypot(one.north_km - other.north_km, one.east_km - other.east_km)
    return float(np.hypot(km / _SURFACE_KM_S, one.time_s - other.time_s))


class Ways(NamedTuple):
    """[epicentre, sensor], with angles in radians. `turn` is how far clockwise the R of this way
    is from that of the records."""

    distance_km: Floats
    azimuth: Floats
    turn: Floats


def _arc(from_latitude: Floats, to_latitude: Floats, east: Floats) -> tuple[Floats, Floats]:
    """The length and the first azimuth of a great circle. `east` is the change in longitude."""
    sin_a, cos_a = np.sin(from_latitude), np.cos(from_latitude)
    sin_b, cos_b = np.sin(to_latitude), np.cos(to_latitude)
    x, y = cos_a * sin_b - sin_a * cos_b * np.cos(east), cos_b * np.sin(east)
    up = sin_a * sin_b + cos_a * cos_b * np.cos(east)
    return np.arctan2(np.hypot(x, y), up), np.arctan2(y, x)


def ways_from(latitude: float, epicentres: Floats, sensors: Sequence[Sensor]) -> Ways:
    """From offsets [n, 2] north and east of an epicentre at this latitude.

    Sensors are put on a sphere at their true distances and azimuths from the epicentre, so only
    the change of a way errs, by under 1 %. Geodesics would take longer than the search.
    """
    start = np.radians(latitude)
    arcs = np.array([sensor.distance_km for sensor in sensors]) / _EARTH_KM
    azimuths = np.radians([sensor.azimuth_deg for sensor in sensors])
    # The triangle of the pole, the epicentre and a sensor is solved as any other.
    from_pole, longitudes = _arc(np.array(start), np.pi / 2 - arcs, azimuths)
    latitudes = np.pi / 2 - from_pole
    north, east = epicentres.T[:, :, None] / _EARTH_KM
    apart = longitudes - east / max(np.cos(start), 1e-6)
    lengths, out = _arc(start + north, latitudes, apart)
    back = _arc(latitudes, start + north, -apart)[1]
    listed_back = _arc(latitudes, np.array(start), -longitudes)[1]
    return Ways(_EARTH_KM * lengths, out, back - listed_back)
