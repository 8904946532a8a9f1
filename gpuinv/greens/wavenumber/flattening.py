"""Flat layers that stand for a sphere's shells.

With a the Earth's radius and r a shell's, depth becomes a ln(a/r) and speeds grow by a/r, which
keeps every ray's time. Density falls by (r/a)³, which keeps a ray's amplitude for the same force.
A moment's arm is stretched by a/r, and waves spread over sin Δ in place of Δ.
"""

from itertools import pairwise

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.formats.models import BOTTOM_KM, LayeredModel, thin_layers
from gpuinv.greens.earth import RADIUS_KM


def flat_depth_km(depth_km: Floats | float) -> Floats:
    return -RADIUS_KM * np.log1p(-np.asarray(depth_km) / RADIUS_KM)


def flattened(model: LayeredModel) -> LayeredModel:
    """Speeds now rise within a shell, so thick ones are split, and the half-space to BOTTOM_KM."""
    edges = np.append(model.top_km, max(model.top_km[-1] + 1, BOTTOM_KM))
    edges = np.concatenate([*(thin_layers(*ends) for ends in pairwise(edges)), edges[-1:]])
    shells = np.searchsorted(model.top_km, edges[:-1], side="right") - 1
    flat = flat_depth_km(edges)
    stretch = np.diff(flat) / np.diff(edges)
    _, vp, vs, density, qp, qs = model.columns[:, shells]
    return LayeredModel(flat[:-1], vp * stretch, vs * stretch, density / stretch**3, qp, qs)


def amplitudes(depth_km: float, distances_km: Floats, force: bool) -> Floats:
    """What the flat model's seismograms are multiplied by."""
    spreading = np.sinc(distances_km / RADIUS_KM / np.pi) ** -0.5
    return spreading if force else spreading * RADIUS_KM / (RADIUS_KM - depth_km)
