"""The answer of an inversion, as solution.json holds it."""

import json
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

from gpuinv.arrays import Floats
from gpuinv.source.decomposition import percentages, principal_axes
from gpuinv.source.lune import lune_point
from gpuinv.source.planes import fault_planes
from gpuinv.source.tensors import ELEMENTS, magnitude, moment


@dataclass(frozen=True, kw_only=True)
class Solution:
    """The best source. docs/results.md describes each field."""

    event: dict[str, Any]
    mw: float
    moment_nm: float
    depth_km: float
    tensor_nm: dict[str, float]
    planes: list[list[float]]
    gamma_deg: float
    delta_deg: float
    percent: dict[str, float]
    axes: dict[str, dict[str, float]]
    misfit: float
    variance_reduction: float
    depths: list[dict[str, float]]
    windows: list[dict[str, Any]]
    warnings: list[str]
    rejected: list[dict[str, str]]
    scan: dict[str, Any]
    format_version: int = 1

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=2, allow_nan=False) + "\n"

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored = json.loads(text)
        return cls(**{field.name: stored[field.name] for field in fields(cls)})


def describe(tensor: Floats) -> dict[str, Any]:
    """The fields of a Solution that follow from its tensor alone."""
    gamma, delta = lune_point(tensor)
    return {
        "mw": float(magnitude(tensor)),
        "moment_nm": float(moment(tensor)),
        "tensor_nm": dict(zip(ELEMENTS, tensor.tolist(), strict=True)),
        "planes": fault_planes(tensor).tolist(),
        "gamma_deg": float(gamma),
        "delta_deg": float(delta),
        "percent": percentages(tensor),
        "axes": principal_axes(tensor),
    }
