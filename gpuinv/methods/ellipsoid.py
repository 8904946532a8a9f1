"""The errors of a least-squares source: what is unresolved, the condition number, and samples."""

from typing import Any

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.backends.least_squares import free_directions, least_squares
from gpuinv.job.schema import Job
from gpuinv.methods.doubts import unresolved_parts
from gpuinv.methods.intervals import source_intervals
from gpuinv.methods.positions import Found
from gpuinv.results.layout import Content, Variable
from gpuinv.source.decomposition import ELEMENTARY
from gpuinv.source.planes import nearest_planes
from gpuinv.source.tensors import BASIS, ELEMENTS, to_coordinates

_BINS = 36


def require_resolved(job: Job, gram: Floats, m: Floats) -> None:
    if parts := unresolved_parts(gram, free_directions(job.search.source, m)):
        remedy = "Add stations or components, or constrain the source."
        raise job.error("search.source", f"the data leave unresolved: {parts}", remedy)


def condition_number(gram: Floats, source: str) -> float | None:
    """√(λmax/λmin) of EᵀE for ISOLA's elementary tensors; None if that is singular."""
    basis = to_coordinates(ELEMENTARY["isola"])[: 6 if source == "full" else 5]
    values = np.linalg.eigvalsh(basis @ gram @ basis.T)
    return float(np.sqrt(values[-1] / values[0])) if values[0] > 1e-14 * values[-1] else None


def error_details(job: Job, found: Found, covariance: Floats) -> dict[str, Any]:
    """`covariance` is in the coordinates and units of the tables."""
    tables = found.position.misfit.tables
    of_elements = tables.scale_nm**2 * BASIS.T @ covariance @ BASIS
    errors = np.sqrt(np.maximum(np.diag(of_elements), 0))
    return {
        "condition_number": condition_number(tables.gram, job.search.source),
        "covariance_nm2": of_elements.tolist(),
        "standard_error_nm": dict(zip(ELEMENTS, errors.tolist(), strict=True)),
    }


def ellipsoid_samples(job: Job, found: Found, covariance: Floats, centres_nm: Floats) -> Floats:
    """Tensors [n, 6] that scatter about `centres_nm` [n, 6], and are of the job's kind."""
    tables = found.position.misfit.tables
    values, vectors = np.linalg.eigh(covariance)
    normal = np.random.default_rng(job.search.seed).normal(size=centres_nm.shape)
    m = (
        to_coordinates(centres_nm) / tables.scale_nm
        + normal * np.sqrt(np.maximum(values, 0)) @ vectors.T
    )
    if job.search.source == "dc":
        nearest = least_squares("dc", m, np.eye(6), m)
        m = np.where(nearest.any(axis=1, keepdims=True), nearest, m)
    return tables.scale_nm * m @ BASIS


def summarised(tensors: Floats, best: Floats, level: float) -> tuple[dict[str, Any], Content]:
    """The Solution's `uncertainty` and the group `posterior`, from samples of the tensor."""
    axes: dict[str, Any] = {"sample": np.arange(len(tensors)), "element": ELEMENTS}
    variables = {"sample_tensor_nm": Variable(("sample", "element"), tensors)}
    for name, values in zip(
        ("strike", "dip", "rake"), nearest_planes(tensors, best).T, strict=True
    ):
        middle, reach = (values.max() + values.min()) / 2, max(np.ptp(values) / 2, 0.5) + 1e-9
        counts, edges = np.histogram(values, _BINS, (middle - reach, middle + reach))
        axes[f"{name}_deg"] = (edges[1:] + edges[:-1]) / 2
        variables[f"{name}_probability"] = Variable((f"{name}_deg",), counts / len(values))
    return {"level": level, "intervals": source_intervals(tensors, best, level)}, (axes, variables)
