"""What a scan reports: the variables of result.h5, and the Solution."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuinv.backends.tables import Tables
from gpuinv.methods.doubts import doubts_about_data, doubts_about_source
from gpuinv.methods.winners import Winners
from gpuinv.results.fits import window_fits
from gpuinv.results.layout import Variable
from gpuinv.results.solution import Solution, describe
from gpuinv.source.grids import ANGLES
from gpuinv.source.tensors import ELEMENTS, magnitude
from gpuinv.windows.prepare import Prepared

_LUNE = ("depth_km", "gamma_deg", "delta_deg")
_ORIENTATION = ("depth_km", "strike_deg", "dip_deg", "rake_deg")


def streamed_variables(prepared: Prepared) -> tuple[dict[str, Any], dict[str, Variable]]:
    """The axes, and the variables that are written while the scan runs."""
    grid = prepared.job.search.make_grid()
    axes = {"depth_km": list(prepared.windows)} | {f"{n}_deg": grid.axis(n) for n in ANGLES}
    variables = {
        "orientation_misfit": Variable(_ORIENTATION),
        "orientation_mw": Variable(_ORIENTATION),
        "orientation_node": Variable(_ORIENTATION, dtype="<i4"),
    }
    if prepared.job.output.volume:
        variables["volume"] = Variable(_ORIENTATION + _LUNE[1:])
    return axes, variables


def all_variables(
    prepared: Prepared, winners: Sequence[Winners]
) -> tuple[dict[str, Any], dict[str, Variable]]:
    axes, variables = streamed_variables(prepared)
    lune = tuple(len(axes[name]) for name in _LUNE)
    tensors = np.reshape([w.nodes.tensor for w in winners], (*lune, 6))
    misfit = np.concatenate([w.points.misfit for w in winners])
    best = np.argsort(misfit, kind="stable")[: prepared.job.output.best]
    depths = np.repeat(axes["depth_km"], [len(w.point_index) for w in winners])
    return axes | {"element": ELEMENTS, "rank": range(1, len(best) + 1)}, variables | {
        "lune_misfit": Variable(_LUNE, np.reshape([w.nodes.misfit for w in winners], lune)),
        "lune_tensor_nm": Variable((*_LUNE, "element"), tensors),
        "depth_misfit": Variable(_LUNE[:1], [w.misfit for w in winners]),
        "depth_tensor_nm": Variable((_LUNE[0], "element"), [w.tensor for w in winners]),
        "best_misfit": Variable(("rank",), misfit[best]),
        "best_depth_km": Variable(("rank",), depths[best]),
        "best_index": Variable(("rank",), np.concatenate([w.point_index for w in winners])[best]),
        "best_tensor_nm": Variable(
            ("rank", "element"), np.concatenate([w.points.tensor for w in winners])[best]
        ),
    }


def make_solution(
    prepared: Prepared,
    tables: Sequence[Tables],
    winners: Sequence[Winners],
    warnings: list[str],
    scan: dict[str, Any],
) -> Solution:
    job, depths = prepared.job, list(prepared.windows)
    k = int(np.argmin([w.misfit for w in winners]))
    best = winners[k]
    if not best.tensor.any():
        remedy = "Check the origin time and the windows, or widen the search."
        raise job.error("search", "no source on the grid correlates with the data", remedy)
    fits = window_fits(prepared.windows[depths[k]], tables[k], best.tensor)
    source = describe(best.tensor)
    return Solution(
        event=job.event.model_dump(mode="json", exclude={"file"}),
        **source,
        depth_km=float(depths[k]),
        misfit=best.misfit,
        variance_reduction=100 * (1 - best.misfit),
        depths=[
            {"depth_km": float(depth), "misfit": w.misfit, "mw": float(magnitude(w.tensor))}
            for depth, w in zip(depths, winners, strict=True)
            if w.tensor.any()
        ],
        windows=fits,
        warnings=warnings
        + doubts_about_data(job, prepared.windows[depths[k]], tables[k])
        + doubts_about_source(job, depths, depths[k], source["mw"], fits),
        rejected=prepared.rejected,
        scan=scan,
    )
