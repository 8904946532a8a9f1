"""Depths at even steps of what the data resolve: finely near the surface, coarsely far down."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpuinv.arrays import Floats

DEEPEST_KM = 700


@dataclass(frozen=True)
class DepthScale:
    """A log depth is log(depth below `top_km` + `knee_km`). The knee suits the network's size."""

    top_km: float
    knee_km: float

    @property
    def shallowest_km(self) -> float:
        return self.top_km + self.knee_km / 4

    def log_depth(self, depth_km: ArrayLike) -> Floats:
        return np.log(np.maximum(np.subtract(depth_km, self.top_km), 0) + self.knee_km)

    def depth_km(self, log_depth: ArrayLike) -> Floats:
        return np.exp(log_depth) - self.knee_km + self.top_km


def depth_scale(distances_km: Sequence[float], top_km: float = 0) -> DepthScale:
    """Near the surface, depths differ by no less than about a hundredth of the distances."""
    return DepthScale(top_km, float(np.clip(np.median(distances_km) / 20, 0.3, 3)))
