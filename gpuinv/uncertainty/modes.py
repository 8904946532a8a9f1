"""Separate clusters among the samples of a tensor and its depth."""

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.results.schema.uncertainty import Mode
from gpuinv.source.planes import fault_planes
from gpuinv.source.tensors import eigenframe, frame_angle_deg, kagan_angle_deg, magnitude

_TURN_DEG, _DEPTH_STEP = 30, 0.45  # what makes one unit of distance
_APART, _NEAR = 1.2, 0.55  # in those units: two modes' centres, and a centre's neighbours
# A smaller mode hardly moves a 90 % interval, and so many samples find one of that size.
_LEAST_SHARE, _MOST_SAMPLES, _MOST_MODES = 0.05, 200, 4


def _is_cut_off(apart: Floats, k: int, other: int) -> bool:
    """Whether far fewer samples lie half way from the other to the k-th than beside the k-th."""
    if (distance := apart[k, other]) < _APART:
        return False
    along = (apart[other] ** 2 - apart[k] ** 2 + distance**2) / (2 * distance**2)
    along = along[apart[other] ** 2 - (along * distance) ** 2 < max(0.6 * distance, 1) ** 2]
    return bool(np.sum(np.abs(along - 0.5) < 0.17) < np.sum(np.abs(along - 1) < 0.17) / 3)


def find_modes(
    tensors: Floats, depths_km: Floats, best: Floats, best_km: float
) -> list[Mode] | None:
    """None if there is but one. The first is about the best source."""
    some = np.unique(np.linspace(0, len(tensors) - 1, _MOST_SAMPLES).astype(int))
    tensors, depths_km = np.vstack([best, tensors[some]]), np.append(best_km, depths_km[some])
    axes, logs = eigenframe(tensors)[1], np.log(np.maximum(depths_km, 0) + 3)
    apart = np.hypot(
        frame_angle_deg(axes[:, None], axes) / _TURN_DEG, (logs[:, None] - logs) / _DEPTH_STEP
    )
    neighbours, centres = (apart[:, 1:] < _NEAR).sum(axis=1), [0]
    for k in np.argsort(-neighbours, kind="stable").tolist():
        if neighbours[k] < _LEAST_SHARE * len(some) or len(centres) == _MOST_MODES:
            break
        if all(_is_cut_off(apart, k, centre) for centre in centres):
            centres.append(k)
    if len(centres) == 1:
        return None
    shares = np.bincount(apart[centres, 1:].argmin(axis=0), minlength=len(centres)) / len(some)
    return [
        Mode(
            probability=float(share),
            plane=fault_planes(tensors[k])[0].tolist(),
            depth_km=float(depths_km[k]),
            mw=float(magnitude(tensors[k])),
            kagan_deg=float(kagan_angle_deg(tensors[k], best)),
        )
        for k, share in zip(centres, shares, strict=True)
    ]
