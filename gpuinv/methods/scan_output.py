"""The variables of a scan's result.h5."""

from collections.abc import Sequence

import numpy as np

from gpuinv.methods.answer import searched_offsets
from gpuinv.methods.sweep import Tally
from gpuinv.methods.winners import Winners
from gpuinv.results.layout import Content, Variable
from gpuinv.results.sources import source_variable
from gpuinv.source.grids import ANGLES
from gpuinv.windows.assembly import Prepared

_LUNE = ("depth_km", "gamma_deg", "delta_deg")
_ORIENTATION = ("depth_km", "strike_deg", "dip_deg", "rake_deg")


def streamed_variables(prepared: Prepared) -> Content:
    """The axes, and the variables that are written while the scan runs."""
    job, grid = prepared.job, prepared.job.search.make_grid()
    depths = prepared.depths_km
    offsets = searched_offsets(job) if max(job.search.offset_shape) > 1 else {}
    axes = {"depth_km": depths} | offsets | {f"{n}_deg": grid.axis(n) for n in ANGLES}
    variables = {
        "orientation_misfit": Variable(_ORIENTATION),
        "orientation_force_n" if grid.source == "force" else "orientation_mw": Variable(
            _ORIENTATION
        ),
        "orientation_node": Variable(_ORIENTATION, dtype="<i4"),
    }
    if job.uncertainty.enabled:
        variables["orientation_weight"] = Variable(_ORIENTATION)
    if job.output.volume:
        variables["volume"] = Variable((*_ORIENTATION, *offsets, *_LUNE[1:]))
    return axes, variables


def all_variables(prepared: Prepared, winners: Sequence[Winners], tally: Tally) -> Content:
    job, force = prepared.job, prepared.job.search.source == "force"
    axes, variables = streamed_variables(prepared)
    lune = tuple(len(axes[name]) for name in _LUNE)
    points = {
        name: np.concatenate([getattr(w.points, name) for w in winners])
        for name in ("misfit", "variance_reduction", "index", "offset", "tensor")
    }
    points["depth_km"] = np.repeat(axes["depth_km"], [len(w.points.index) for w in winners])
    best = np.argsort(points["misfit"], kind="stable")[: job.output.best]
    axes["rank"] = range(1, len(best) + 1)
    variables |= {
        f"best_{n}": Variable(("rank",), x[best]) for n, x in points.items() if n != "tensor"
    }
    variables["lune_misfit"] = Variable(_LUNE, np.reshape([w.nodes.misfit for w in winners], lune))
    reductions = np.reshape([w.nodes.variance_reduction for w in winners], lune)
    variables["lune_variance_reduction"] = Variable(_LUNE, reductions)
    variables["depth_misfit"] = Variable(_LUNE[:1], [w.best.misfit for w in winners])
    if "north_km" in axes:
        by_offset = tally.node_misfit.reshape(len(winners), *job.search.offset_shape, -1).min(
            axis=-1
        )
        variables["centroid_misfit"] = Variable(("depth_km", *searched_offsets(job)), by_offset)
    for prefix, dims, tensors in (
        ("lune", _LUNE, np.reshape([w.nodes.tensor for w in winners], (*lune, 6))),
        ("depth", _LUNE[:1], np.array([w.best.tensor_nm for w in winners])),
        ("best", ("rank",), points["tensor"][best]),
    ):
        source_variable(axes, variables, prefix, dims, tensors, force)
    return axes, variables
