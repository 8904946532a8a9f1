"""The first ray to arrive in a layered model."""

import numpy as np

from gpuinv.arrays import Floats


def first_ray(
    top_km: Floats, speeds: Floats, depth_km: float, distance_km: float
) -> tuple[float, float]:
    """Its time in s, and its take-off angle in degrees from straight down.

    It goes straight up through the layers, or down to run along the top of a faster one.
    """
    layer = max(int(np.searchsorted(top_km, depth_km)) - 1, 0)
    above = np.diff(np.minimum(np.append(top_km, np.inf), max(depth_km, 1e-6)))[: layer + 1]
    # The direct ray, by the tangent of its angle in the fastest layer that it crosses.
    ratios, tangents = (
        speeds[: layer + 1] / speeds[: layer + 1].max(),
        np.geomspace(1e-6, 1e12, 900),
    )
    across = np.outer(tangents, ratios) / np.sqrt(1 + np.outer(tangents**2, 1 - ratios**2))
    tangent = np.interp(distance_km, across @ above, tangents)
    slowness = np.sin(np.arctan(tangent)) / speeds[: layer + 1].max()
    vertical = np.sqrt(np.maximum(speeds[: layer + 1] ** -2.0 - slowness**2, 0))
    angle = np.arcsin(min(slowness * speeds[layer], 1))
    rays = [(slowness * distance_km + above @ vertical, np.pi - angle)]
    for k in range(layer + 1, len(top_km)):
        if speeds[k] > speeds[:k].max():
            crossed = 2 * np.diff(top_km[: k + 1]) - np.pad(above, (0, k - layer - 1))
            vertical = np.sqrt(speeds[:k] ** -2.0 - speeds[k] ** -2.0)
            if crossed @ (1 / (speeds[k] * vertical)) <= distance_km:
                time = distance_km / speeds[k] + crossed @ vertical
                rays.append((time, np.arcsin(speeds[layer] / speeds[k])))
    time, angle = min(rays)
    return float(time), float(np.degrees(angle))
