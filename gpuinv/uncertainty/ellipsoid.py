"""The errors of a least-squares source: what is unresolved, the design matrix, and samples.

Equation numbers are those of ISOLA's "Method and Formulas".
"""

from collections.abc import Mapping

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.errors import job_error
from gpuinv.job.inputs import WindowSet
from gpuinv.job.schema import Settings
from gpuinv.job.search import Search
from gpuinv.misfit.least_squares import free_directions, least_squares
from gpuinv.misfit.source_fit import SourceFit
from gpuinv.results.layout import Axes, Content, Variable
from gpuinv.results.schema.details import DesignMatrix, Details
from gpuinv.results.schema.source import tensor_of
from gpuinv.results.schema.uncertainty import SourceUncertainty
from gpuinv.results.warnings import unresolved_parts
from gpuinv.source.decomposition import ELEMENTARY
from gpuinv.source.kinds import TENSOR
from gpuinv.source.planes import nearest_planes
from gpuinv.source.tensors import BASIS, ELEMENTS, to_coordinates
from gpuinv.uncertainty.intervals import bound_90_deg, source_intervals

_BINS = 36
_UNITS = {"displacement": "m", "velocity": "m/s", "acceleration": "m/s²"}


def require_resolved(source: str, gram: Floats, m: Floats) -> None:
    if parts := unresolved_parts(gram, free_directions(source, m)):
        remedy = "Add stations or components, or constrain the source."
        raise job_error("search.source", f"the data leave unresolved: {parts}", remedy)


def data_unit(sets: Mapping[str, WindowSet]) -> str | None:
    """That of the fitted ground motion; None if the window sets differ in it."""
    units = {_UNITS[spec.motion] for spec in sets.values() if spec.weight}
    return units.pop() if len(units) == 1 else None


def _normal_matrix(gram: Floats, source: str) -> Floats:
    """EᵀE, where E has a column for each of ISOLA's tensors: six for a full source, else five."""
    basis = to_coordinates(ELEMENTARY["isola"])[: 6 if source == "full" else 5]
    return basis @ gram @ basis.T


def condition_number(gram: Floats, source: str) -> float | None:
    """ISOLA's CN = √(λmax/λmin) of EᵀE; None if that is singular."""
    values = np.linalg.eigvalsh(_normal_matrix(gram, source))
    return float(np.sqrt(values[-1] / values[0])) if values[0] > 1e-14 * values[-1] else None


def design_matrix(settings: Settings, fit: SourceFit) -> DesignMatrix:
    """The singular values of E in u = E a (equation 8a), largest first, and their vectors.

    E's rows are weighted as in the misfit. The weights, with the factors for distance, are scaled
    to a mean square of one, so that E stays in ground motion per N m.
    """
    windows, tables = fit.function.windows, fit.function.tables
    weights = tables.shares * np.array([window.scale for window in windows]) ** 2
    samples = np.where(weights > 0, [len(window.data) for window in windows], 0)
    gram = tables.gram / tables.scale_nm**2 / np.average(weights, weights=samples)
    values, columns = np.linalg.eigh(_normal_matrix(gram, settings.search.source))
    vectors = [vector * np.sign(max(vector, key=abs)) for vector in columns.T[::-1]]
    # Noise weighting has divided the ground motion by the noise.
    unit = "1" if settings.misfit.noise_weighting else data_unit(settings.windows)
    return DesignMatrix(
        singular_values=np.sqrt(np.maximum(values[::-1], 0)).tolist(),
        unit=f"{unit} per N m" if unit else None,
        singular_vectors=[vector.tolist() for vector in vectors],
    )


def _standard_errors(covariance: Floats) -> list[float]:
    return np.sqrt(np.maximum(np.diag(covariance), 0)).tolist()


def error_details(settings: Settings, fit: SourceFit, covariance: Floats) -> Details:
    """`covariance` is in the coordinates and units of the tables."""
    tables = fit.function.tables
    of_elements = tables.scale_nm**2 * BASIS.T @ covariance @ BASIS
    of_coefficients = {}
    for name, elementary in ELEMENTARY.items():
        per_element = np.linalg.inv(elementary.T)
        of_coefficients[name] = _standard_errors(per_element @ of_elements @ per_element.T)
    return Details(
        condition_number=condition_number(tables.gram, settings.search.source),
        design_matrix=design_matrix(settings, fit),
        covariance_nm2=of_elements.tolist(),
        standard_error_nm=tensor_of(_standard_errors(of_elements)),
        coefficient_standard_error_nm=of_coefficients,
    )


def ellipsoid_samples(
    search: Search, fit: SourceFit, covariance: Floats, centres_nm: Floats
) -> Floats:
    """Tensors [n, 6] that scatter about `centres_nm` [n, 6], and are of the job's kind.

    They are Gaussian: the surfaces of equal density are the ellipsoids of equation 19.
    """
    tables = fit.function.tables
    values, vectors = np.linalg.eigh(covariance)
    normal = np.random.default_rng(search.seed).normal(size=centres_nm.shape)
    m = (
        to_coordinates(centres_nm) / tables.scale_nm
        + normal * np.sqrt(np.maximum(values, 0)) @ vectors.T
    )
    if search.source == "dc":
        nearest = least_squares("dc", m, np.eye(6), m)
        m = np.where(nearest.any(axis=1, keepdims=True), nearest, m)
    return tables.scale_nm * m @ BASIS


def summarised(
    tensors: Floats, best: Floats, level: float, **more: Floats
) -> tuple[SourceUncertainty, Content]:
    """The Solution's `uncertainty` and the group `posterior`, from samples of the tensor.

    `more` are samples of other quantities.
    """
    axes: Axes = {"sample": np.arange(len(tensors)), "element": ELEMENTS}
    variables = {"sample_tensor_nm": Variable(("sample", "element"), tensors)}
    for name, values in zip(
        ("strike", "dip", "rake"), nearest_planes(tensors, best).T, strict=True
    ):
        middle, reach = (values.max() + values.min()) / 2, max(np.ptp(values) / 2, 0.5) + 1e-9
        counts, edges = np.histogram(values, _BINS, (middle - reach, middle + reach))
        axes[f"{name}_deg"] = (edges[1:] + edges[:-1]) / 2
        variables[f"{name}_probability"] = Variable((f"{name}_deg",), counts / len(values))
    intervals = source_intervals(tensors, best, level, TENSOR, **more)
    uncertainty = SourceUncertainty(
        level=level, intervals=intervals, bound_90_deg=bound_90_deg(tensors, best)
    )
    return uncertainty, (axes, variables)
