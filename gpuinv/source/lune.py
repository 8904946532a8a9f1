"""Tape and Tape's lune: longitude γ ∈ [−30°, 30°] and latitude δ ∈ [−90°, 90°]."""

import numpy as np
from numpy.typing import ArrayLike

from gpuinv.arrays import Floats
from gpuinv.source.planes import normal_and_slip
from gpuinv.source.tensors import BASIS, dyad, to_matrix


def unit_tensor(
    gamma: ArrayLike, delta: ArrayLike, strike: ArrayLike, dip: ArrayLike, rake: ArrayLike
) -> Floats:
    """Tensors [..., 6] with ‖M‖ = 1, from angles in degrees that broadcast together.

    M = cos δ (cos γ · D + sin γ · C) + sin δ · I/√3, with D the double couple on the
    plane and C the CLVD along its null axis.
    """
    normal, slip = normal_and_slip(strike, dip, rake)
    null = np.cross(normal, slip)
    couple = np.sqrt(2) * dyad(normal, slip)
    clvd = (3 * dyad(null, null) - [1, 1, 1, 0, 0, 0]) / np.sqrt(6)
    g, d = np.radians(gamma)[..., None], np.radians(delta)[..., None]
    return np.cos(d) * (np.cos(g) * couple + np.sin(g) * clvd) + np.sin(d) * BASIS[5]


def lune_point(tensor: ArrayLike) -> tuple[Floats, Floats]:
    """γ and δ in degrees."""
    low, middle, high = np.moveaxis(np.linalg.eigvalsh(to_matrix(tensor)), -1, 0)
    couple, clvd = (high - low) / np.sqrt(2), (2 * middle - high - low) / np.sqrt(6)
    isotropic = (high + middle + low) / np.sqrt(3)
    delta = np.arctan2(isotropic, np.hypot(couple, clvd))
    return np.degrees(np.arctan2(clvd, couple)), np.degrees(delta)


def volume_coordinates(gamma: ArrayLike, delta: ArrayLike) -> tuple[Floats, Floats]:
    """Tape and Tape's v ∈ ±1/3 and w ∈ ±3π/8, in which uniform moment tensors are uniform."""
    g, d = np.radians(gamma), np.radians(delta)
    return np.sin(3 * g) / 3, 3 * d / 4 + np.sin(2 * d) / 2 + np.sin(4 * d) / 16
