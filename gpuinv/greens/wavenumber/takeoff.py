"""The first ray to arrive in a layered model."""

import numpy as np

from gpuinv.arrays import Floats

_TANGENTS = np.append(0, np.geomspace(1e-3, 1e11, 500))
_INSIDE_KM = 1e-6


def crossed_km(top_km: Floats, one_km: Floats | float, other_km: Floats | float) -> Floats:
    """How much of each layer [..., layer] lies between two depths."""
    ends = np.minimum(one_km, other_km)[..., None], np.maximum(one_km, other_km)[..., None]
    return np.diff(np.clip(np.append(top_km, np.inf), *ends))


def _direct(crossed: Floats, speeds: Floats, distances_km: Floats) -> tuple[Floats, Floats]:
    """Times and slownesses [depth, distance], by the tangent of the ray's angle in its fastest
    layer. `crossed` is [depth, layer]."""
    crossed, speeds = crossed[:, crossed.any(axis=0)], speeds[crossed.any(axis=0)]
    own_speeds = np.where(crossed > 0, speeds, 0)
    fastest = own_speeds.max(axis=1, keepdims=True)
    ratios = own_speeds / fastest
    slopes = _TANGENTS / np.sqrt(1 + (1 - ratios[..., None] ** 2) * _TANGENTS**2)
    across_km = ((crossed * ratios)[:, None] @ slopes)[:, 0]
    tangents = np.array([np.interp(distances_km, own, _TANGENTS) for own in across_km])
    slownesses = np.sin(np.arctan(tangents)) / fastest
    vertical = np.sqrt(np.maximum(speeds**-2.0 - slownesses[..., None] ** 2, 0))
    return slownesses * distances_km + (vertical @ crossed[..., None])[..., 0], slownesses


def _head_waves(crossed: Floats, speeds: Floats, distances_km: Floats) -> Floats:
    """Times [depth, layer, distance] along each layer, by legs that have `crossed` the layers
    [depth, layer, layer]."""
    squares = speeds**-2.0 - speeds[:, None] ** -2.0
    possible = ((crossed == 0) | (squares > 0)).all(axis=-1) & crossed.any(axis=-1)
    vertical = np.sqrt(np.where(squares > 0, squares, 1))
    critical_km = (crossed / vertical).sum(axis=-1) / speeds
    times = np.outer(1 / speeds, distances_km) + (crossed * vertical).sum(axis=-1)[..., None]
    return np.where(possible[..., None] & (critical_km[..., None] <= distances_km), times, np.inf)


def first_ray(
    top_km: Floats,
    speeds: Floats,
    depth_km: Floats | float,
    distance_km: Floats | float,
    receiver_km: float = 0,
) -> tuple[Floats, Floats]:
    """Its time in s, and its take-off angle in degrees from straight down, by depth and distance.

    It goes straight to the receiver, or runs along a faster layer below or above both ends.
    A source on an interface is in the layer above it, if there is one.
    """
    distances = np.atleast_1d(distance_km)
    source_km = np.maximum(np.reshape(depth_km, (-1, 1)) - _INSIDE_KM, top_km[0] + _INSIDE_KM / 2)
    receiver_km = max(receiver_km, top_km[0])
    times, slownesses = _direct(crossed_km(top_km, source_km[:, 0], receiver_km), speeds, distances)

    # Each layer's edge that is nearest to the source.
    edges = np.clip(source_km, top_km, np.append(top_km[1:], np.inf))
    legs = crossed_km(top_km, edges, source_km) + crossed_km(top_km, edges, receiver_km)
    heads = _head_waves(legs, speeds, distances)
    along, is_head = heads.argmin(axis=1), heads.min(axis=1) < times
    slownesses = np.where(is_head, 1 / speeds[along], slownesses)
    goes_down = np.where(is_head, np.take_along_axis(edges, along, 1), receiver_km) > source_km

    own = speeds[np.searchsorted(top_km, source_km) - 1]
    angles = np.degrees(np.arcsin(np.minimum(slownesses * own, 1)))
    times, angles = np.minimum(times, heads.min(axis=1)), np.where(goes_down, angles, 180 - angles)
    shape = np.shape(depth_km) + np.shape(distance_km)
    return times.reshape(shape)[()], angles.reshape(shape)[()]
