"""The azimuthal equidistant map: distance and azimuth from its centre are true, to the antipode."""

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.figures.shores import Region, Shores, shores_in

KM_PER_DEGREE = 111.195
ANTIPODE_KM = 180 * KM_PER_DEGREE
# A straight edge of this length, in longitude or in azimuth, still looks like the curve that it is.
_LONGEST_EDGE_DEG = 3.0


def east_north_km(latitude: float, longitude: float, points: Floats) -> Floats:
    """Where longitudes and latitudes [n, 2] lie on the map about one place, on a sphere."""
    centre = np.radians(latitude)
    turn, north = np.radians(points[:, 0] - longitude), np.radians(points[:, 1])
    x = np.cos(north) * np.sin(turn)
    y = np.cos(centre) * np.sin(north) - np.sin(centre) * np.cos(north) * np.cos(turn)
    z = np.sin(centre) * np.sin(north) + np.cos(centre) * np.cos(north) * np.cos(turn)
    distance_km = KM_PER_DEGREE * np.degrees(np.arctan2(np.hypot(x, y), z))
    azimuth = np.arctan2(x, y)
    return distance_km[:, None] * np.column_stack([np.sin(azimuth), np.cos(azimuth)])


def _region_around(latitude: float, longitude: float, reach_deg: float) -> Region:
    south, north = latitude - reach_deg, latitude + reach_deg
    if south <= -90 or north >= 90:
        return Region(-180, 180, max(south, -90), min(north, 90))
    half = np.degrees(np.arcsin(np.sin(np.radians(reach_deg)) / np.cos(np.radians(latitude))))
    return Region(longitude - half, longitude + half, south, north)


def _divided(line: Floats, lengths_deg: Floats, longest_deg: float) -> Floats:
    """With points added along each edge that is too long."""
    if lengths_deg.max() <= longest_deg:
        return line
    own = np.append(0, np.cumsum(np.maximum(np.ceil(lengths_deg / longest_deg), 1)))
    return np.column_stack([np.interp(np.arange(own[-1] + 1), own, x) for x in line.T])


def _projected(latitude: float, longitude: float, line: Floats, longest_deg: float) -> Floats:
    line = _divided(line, np.abs(np.diff(line, axis=0)).max(axis=1), longest_deg)
    points = east_north_km(latitude, longitude, line)
    distance_km = np.hypot(*points.T)
    if distance_km.max() < 0.9 * ANTIPODE_KM:
        return points
    # The antipode is the whole rim, so a short edge beside it goes round, not across the map.
    azimuth = np.unwrap(np.arctan2(*points.T))
    turns_deg = np.degrees(np.abs(np.diff(azimuth))) * (distance_km[1:] > 0.9 * ANTIPODE_KM)
    distance_km, azimuth = _divided(
        np.column_stack([distance_km, azimuth]), turns_deg, _LONGEST_EDGE_DEG
    ).T
    return distance_km[:, None] * np.column_stack([np.sin(azimuth), np.cos(azimuth)])


def circle(radius: float) -> Floats:
    """Anticlockwise."""
    angles = np.linspace(0, 2 * np.pi, 121)
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _area(ring: Floats) -> float:
    """Positive if it runs anticlockwise."""
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def shores_around(latitude: float, longitude: float, reach_km: float) -> Shores:
    """In km east and north on the map. They cover the disc of `reach_km`, and go on beyond it."""
    reach_deg = 1.02 * reach_km / KM_PER_DEGREE
    shores = shores_in(_region_around(latitude, longitude, reach_deg), 2 * reach_deg)
    longest_deg = min(_LONGEST_EDGE_DEG, reach_deg / 3)
    land, coasts, borders = (
        [_projected(latitude, longitude, line, longest_deg) for line in lines]
        for lines in (shores.land, shores.coasts, shores.borders)
    )
    # A ring that holds the antipode is turned inside out: its land lies between it and the rim.
    for before, after in zip(shores.land, list(land), strict=True):
        sense = 1 if _area(before) > 0 else -1
        if sense * _area(after) < -(ANTIPODE_KM**2) / 10:  # a sliver may turn by rounding alone
            land.append(circle(ANTIPODE_KM)[::sense])
    return Shores(land, coasts, borders)
