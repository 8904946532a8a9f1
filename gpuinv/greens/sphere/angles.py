"""From distances on WGS84 to the angles at the Earth's centre, which a sphere's waves go by."""

from collections.abc import Sequence

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.greens.base import Route
from gpuinv.greens.earth import RADIUS_KM

_POLAR_KM, _FLATTENING = 6356.752314, 1 / 298.257223563


def angles_of(routes: Sequence[Route], latitude: float | None) -> Floats:
    """In radians. With no `latitude` of the source, the distances are those on a sphere.

    A geodesic is followed on the sphere of reduced latitudes, to the first order in the flattening,
    which is good to 0.2 km. Its ends are then put back on the ellipsoid.
    """
    distances = np.array([route.distance_km for route in routes], float)
    if latitude is None:
        return distances / RADIUS_KM
    azimuths = np.radians([route.azimuth_deg for route in routes])
    reduced = np.arctan((1 - _FLATTENING) * np.tan(np.radians(latitude)))
    start = np.array([np.cos(reduced), 0, np.sin(reduced)])
    north = np.array([-np.sin(reduced), 0, np.cos(reduced)])
    heading = np.outer(np.cos(azimuths), north) + np.outer(np.sin(azimuths), [0, 1, 0])

    # Along it, ds = b (1 + f sin²β) dσ, and the longitude falls behind by f cos β sin α dσ.
    arcs, a, b = distances / _POLAR_KM, start[2], heading[:, 2]
    ripple = (a**2 - b**2) * np.sin(2 * arcs) / 4 + a * b * np.sin(arcs) ** 2
    arcs = (arcs - _FLATTENING * ripple) / (1 + _FLATTENING * (a**2 + b**2) / 2)
    x, y, z = (np.outer(np.cos(arcs), start) + np.sin(arcs)[:, None] * heading).T
    level = (x + 1j * y) * np.exp(-1j * _FLATTENING * start[0] * np.sin(azimuths) * arcs)
    ends = np.column_stack([level.real, level.imag, (1 - _FLATTENING) * z])
    start[2] *= 1 - _FLATTENING
    return np.arctan2(np.linalg.norm(np.cross(ends, start), axis=1), ends @ start)
