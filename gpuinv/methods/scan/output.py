"""The variables of a scan's result.h5."""

from collections.abc import Sequence

import numpy as np

from gpuinv.methods.scan.rescoring import BestAtDepth
from gpuinv.methods.scan.sweep import ScanState
from gpuinv.misfit.source_fit import SourceFit
from gpuinv.results.layout import Axes, Content, Variable, add_sources
from gpuinv.source.grids import ANGLES
from gpuinv.source.kinds import kind_of
from gpuinv.windows.assembly import Prepared

_LUNE = ("depth_km", "gamma_deg", "delta_deg")
_ORIENTATION = ("depth_km", "strike_deg", "dip_deg", "rake_deg")


def streamed_variables(prepared: Prepared) -> Content:
    """The axes, and the variables that are written while the scan runs."""
    settings, grid = prepared.settings, prepared.settings.search.make_grid()
    depths = prepared.depths_km
    offsets = settings.search.offsets if max(settings.search.offset_shape) > 1 else {}
    axes: Axes = {"depth_km": depths, **offsets, **{f"{n}_deg": grid.axis(n) for n in ANGLES}}
    variables = {
        "orientation_misfit": Variable(_ORIENTATION),
        f"orientation_{grid.kind.size_name}": Variable(_ORIENTATION),
        "orientation_node": Variable(_ORIENTATION, dtype="<i4"),
    }
    if settings.uncertainty.enabled:
        variables["orientation_weight"] = Variable(_ORIENTATION)
    if settings.output.volume:
        variables["volume"] = Variable((*_ORIENTATION, *offsets, *_LUNE[1:]))
    return axes, variables


def all_variables(
    prepared: Prepared,
    bests: Sequence[BestAtDepth],
    by_depth: Sequence[SourceFit],
    state: ScanState,
) -> Content:
    settings, kind = prepared.settings, kind_of(prepared.settings.search.source)
    axes, variables = streamed_variables(prepared)
    lune = (len(bests), *settings.search.make_grid().lune_shape)
    points = {
        name: np.concatenate([getattr(one.points, name) for one in bests])
        for name in ("misfit", "variance_reduction", "index", "offset", "source")
    }
    points["depth_km"] = np.repeat(axes["depth_km"], [len(one.points.index) for one in bests])
    best = np.argsort(points["misfit"], kind="stable")[: settings.output.best]
    axes["rank"] = range(1, len(best) + 1)
    variables |= {
        f"best_{n}": Variable(("rank",), x[best]) for n, x in points.items() if n != "source"
    }
    variables["lune_misfit"] = Variable(
        _LUNE, np.reshape([one.nodes.misfit for one in bests], lune)
    )
    reductions = np.reshape([one.nodes.variance_reduction for one in bests], lune)
    variables["lune_variance_reduction"] = Variable(_LUNE, reductions)
    variables["depth_misfit"] = Variable(_LUNE[:1], [fit.misfit for fit in by_depth])
    if "north_km" in axes:
        by_offset = state.node_misfit.reshape(len(bests), *settings.search.offset_shape, -1).min(
            axis=-1
        )
        variables["centroid_misfit"] = Variable(("depth_km", *settings.search.offsets), by_offset)
    for prefix, dims, sources in (
        ("lune", _LUNE, np.reshape([one.nodes.source for one in bests], (*lune, -1))),
        ("depth", _LUNE[:1], np.array([fit.source for fit in by_depth])),
        ("best", ("rank",), points["source"][best]),
    ):
        add_sources((axes, variables), prefix, dims, sources, kind)
    return axes, variables
