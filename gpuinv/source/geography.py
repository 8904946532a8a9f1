"""Small steps on WGS84, longitudes within ±180°, and how well stations surround a source."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gpuinv.arrays import Floats

_EQUATORIAL_KM, _ECCENTRICITY_SQUARED = 6378.137, 0.00669437999014
# Paths this close lie within one Fresnel zone at the usual few wavelengths, and see one part of
# the radiation pattern.
_SAME_AZIMUTH_DEG, _SAME_LOG_DISTANCE = 10, 0.25


def wrapped_longitude(degrees: float) -> float:
    """The same meridian within ±180°. A longitude that is already there keeps its bits."""
    return float(degrees if abs(degrees) <= 180 else round((degrees + 180) % 360 - 180, 12))


def km_per_degree(latitude: float) -> tuple[float, float]:
    """To the north and to the east."""
    squash = 1 - _ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2
    across = np.radians(_EQUATORIAL_KM / np.sqrt(squash))
    north = across * (1 - _ECCENTRICITY_SQUARED) / squash
    return north, across * max(np.cos(np.radians(latitude)), 1e-6)


def moved(
    latitude: float, longitude: float, north_km: float, east_km: float
) -> tuple[float, float]:
    """Latitude and longitude after a small step."""
    north, east = km_per_degree(latitude)
    to_latitude = float(np.clip(latitude + north_km / north, -90, 90))
    return to_latitude, wrapped_longitude(longitude + east_km / east)


def offsets_km(
    latitude: float, longitude: float, to_latitude: float, to_longitude: float
) -> tuple[float, float]:
    """The inverse of `moved`."""
    north, east = km_per_degree(latitude)
    turn = wrapped_longitude(to_longitude - longitude)
    return float(north * (to_latitude - latitude)), float(east * turn)


def azimuthal_gap_deg(azimuths: list[float]) -> float:
    ordered = np.sort(azimuths)
    return float(np.diff(ordered, append=ordered[0] + 360).max())


def spread_out(
    ways: Sequence[tuple[float, float]], count: int, radius_power: float, favour: ArrayLike = 1
) -> list[int]:
    """Indices into the `ways`, each a distance in km and an azimuth in degrees: the nearest, and
    then always that which is farthest from those before it.

    The map's radius is a power of the distance, and each one's gap counts `favour` times.
    """
    km, azimuths = np.transpose(ways)
    points = km**radius_power * np.exp(1j * np.radians(azimuths))
    order, gaps = [int(km.argmin())], np.full(len(ways), np.inf)
    while len(order) < min(count, len(ways)):
        gaps = np.minimum(gaps, np.abs(points - points[order[-1]]))
        gaps[order[-1]] = -1
        order.append(int(np.multiply(gaps, favour).argmax()))
    return order


def shared_paths(distances_km: ArrayLike, azimuths_deg: ArrayLike) -> Floats:
    """How much [n, n] of their error the paths to two stations share: 1 for one place."""
    log_km, azimuths = np.log(np.maximum(distances_km, 1e-3)), np.asarray(azimuths_deg, float)
    across = ((azimuths[:, None] - azimuths + 180) % 360 - 180) / _SAME_AZIMUTH_DEG
    along = (log_km[:, None] - log_km) / _SAME_LOG_DISTANCE
    return np.exp(-(across**2) - along**2)


def path_shares(distances_km: ArrayLike, azimuths_deg: ArrayLike) -> Floats:
    """What each station counts for. Their sum is the number of separate paths."""
    return 1 / shared_paths(distances_km, azimuths_deg).sum(axis=1)
