"""Samples of a source, laid on the grid of a scan: marginals and confidence curves."""

from typing import NamedTuple

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.misfit.likelihood import SIZE_BINS, size_bins
from gpuinv.results.layout import Axes, Content, Variable
from gpuinv.source.grids import ANGLES, Grid, cell_edges
from gpuinv.source.kinds import TENSOR
from gpuinv.source.planes import direction_angles, fault_planes
from gpuinv.uncertainty.intervals import CURVE_ANGLES_DEG, share_within

_FINE_NODES = 48  # along each axis of the lune: enough for smooth contours
_PRIOR_SAMPLES = 4000  # they give the prior's share within an angle to under 1 %
_CURVES = {
    "kagan_deg": "kagan",
    "tensor_angle_deg": "tensor_angle",
    "direction_deg": "tensor_angle",
}


class Marginals(NamedTuple):
    """Not normalised: over the lune's nodes, the depths, and the likelihood's bins of size."""

    lune: Floats
    depth: Floats
    size: Floats


def _cells(values: Floats, edges: Floats) -> Ints:
    """A value beyond the edges counts in the nearest cell."""
    return np.clip(np.searchsorted(edges, values, side="right") - 1, 0, len(edges) - 2)


def _nearest_depths(sampled_km: Floats, depths_km: Floats) -> Ints:
    order = np.argsort(depths_km)
    return order[_cells(sampled_km, cell_edges(depths_km[order]))]


def sample_marginals(
    grid: Grid, depths_km: Floats, middle_nm: float, sources: Floats, sampled_km: Floats
) -> Marginals:
    """Counts of the samples `sources` [n, element], whose depths are `sampled_km` [n].

    The bins of size centre on the norm `middle_nm`.
    """
    angles, lune = grid.kind.source_type(sources), np.zeros(grid.lune_shape)
    np.add.at(lune, tuple(_cells(angles[:, k], grid.edges(ANGLES[k])) for k in (0, 1)), 1)
    norms = np.linalg.norm(grid.kind.coordinates(sources), axis=1)
    return Marginals(
        lune,
        np.bincount(_nearest_depths(sampled_km, depths_km), minlength=len(depths_km)),
        np.bincount(size_bins(norms, middle_nm), minlength=SIZE_BINS),
    )


def _orientations(grid: Grid, sources: Floats) -> Floats:
    """Each way [n, way, 3] in which a grid could give a source's strike, dip and rake."""
    if grid.kind is TENSOR:
        return fault_planes(sources)
    azimuth, tilt = direction_angles(sources)
    return np.stack([azimuth - 90, tilt, np.zeros(len(sources))], axis=-1)[:, None]


def orientation_shares(
    grid: Grid, depths_km: Floats, sources: Floats, sampled_km: Floats
) -> tuple[Ints, Floats]:
    """The cells that hold samples, as flat indices on depth × row, and their shares of them.

    A sample whose orientation is outside the grid's limits is in no cell.
    """
    low, high = np.transpose(grid.ranges[2:])
    angles = low + (_orientations(grid, sources) - low) % 360
    sample, way = np.nonzero((angles <= high).all(axis=-1))
    cells = [_cells(angles[sample, way, k], grid.edges(name)) for k, name in enumerate(ANGLES[2:])]
    flat = np.ravel_multi_index(
        (_nearest_depths(sampled_km[sample], depths_km), *cells), (len(depths_km), *grid.row_shape)
    )
    held, counts = np.unique(flat, return_counts=True)
    return held, counts / len(sources)


def _fine_lune(grid: Grid, angles: Floats) -> tuple[dict[str, Floats], Floats]:
    """Axes around the samples, and their probabilities by kernels that reflect at limits."""
    axes, kernels = {}, []
    for name, sampled, (low, high) in zip(("gamma", "delta"), angles.T, grid.ranges, strict=False):
        values = sampled.clip(low, high)
        width = max(values.std() * len(values) ** (-1 / 6), 1e-6)
        ends = np.clip([values.min() - 3 * width, values.max() + 3 * width], low, high)
        nodes = axes[f"fine_{name}_deg"] = np.linspace(
            ends[0], ends[1], _FINE_NODES if low < high else 1
        )
        images = np.array([values, 2 * low - values, 2 * high - values])
        kernels.append(np.exp(-0.5 * ((images[..., None] - nodes) / width) ** 2).sum(axis=0))
    density = kernels[0].T @ kernels[1]
    return axes, density / density.sum()


def marginal_content(
    grid: Grid, depths_km: Floats, marginals: Marginals, bins_nm: Floats, sources: Floats
) -> Content:
    """The `marginals` as probabilities, and a finer map of the lune from the samples `sources`."""
    fine_axes, fine = _fine_lune(grid, grid.kind.source_type(sources))
    lune, by_depth, by_size = (values / (values.sum() or 1) for values in marginals)
    size = grid.kind.size_name
    axes: Axes = {
        "depth_km": depths_km,
        "gamma_deg": grid.axis("gamma"),
        "delta_deg": grid.axis("delta"),
    }
    return {**axes, **fine_axes, size: grid.kind.size(bins_nm)}, {
        "lune_probability": Variable(("gamma_deg", "delta_deg"), lune),
        "fine_probability": Variable(tuple(fine_axes), fine),
        "depth_probability": Variable(("depth_km",), by_depth),
        f"{size}_probability": Variable((size,), by_size),
    }


def confidence_curves(grid: Grid, sources: Floats, best: Floats) -> tuple[float, Content]:
    """The samples' and the prior's share within each angle of the `best` source.

    The confidence, which comes first, is the area under the one against the other.
    """
    cube = np.random.default_rng(0).random((_PRIOR_SAMPLES, 5))
    prior = grid.kind.at_angles(grid.uniform_angles(cube)) @ grid.kind.basis
    curves = {
        f"{_CURVES[name]}_{measure}": share_within(angles)
        for measure, some in (("probability", sources), ("volume", prior))
        for name, angles in grid.kind.angles_from_deg(some, best).items()
    }
    chances, volumes = (
        np.append(0, curves[f"tensor_angle_{measure}"]) for measure in ("probability", "volume")
    )
    variables = {name: Variable(("angle_deg",), curve) for name, curve in curves.items()}
    return float(np.trapezoid(chances, volumes)), ({"angle_deg": CURVE_ANGLES_DEG}, variables)
