"""An ensemble's samples on the scan's grid, so that a scan stores the same by either method."""

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.job.schema import Settings
from gpuinv.methods.scan.marginals import (
    confidence_curves,
    marginal_content,
    orientation_shares,
    sample_marginals,
)
from gpuinv.methods.scan.reported import Reported
from gpuinv.methods.scan.sweep import ScanState
from gpuinv.misfit.likelihood import size_bin_norms
from gpuinv.misfit.source_fit import least_misfit
from gpuinv.results.layout import Content, Variable, merged
from gpuinv.results.schema.uncertainty import Intervals, SourceUncertainty
from gpuinv.results.store import Stream
from gpuinv.uncertainty.ensemble import Ensemble
from gpuinv.uncertainty.ensemble_intervals import stretched_to_hold
from gpuinv.uncertainty.intervals import interval


def _sampled_offsets(
    settings: Settings, ensemble: Ensemble, state: ScanState, count: int
) -> dict[str, Floats]:
    """Draws of the searched offsets, by the ensemble's likelihood of each one's least misfit.

    The replicates all keep the best offset, so these draws are independent of them.
    """
    search = settings.search
    misfits = state.node_misfit.reshape(len(state.node_misfit), *search.offset_shape, -1)
    # The other norms grow as the residual does, and not as its square.
    squares = misfits.min(axis=(0, -1)).ravel() ** (1 if settings.misfit.norm == "l2" else 2)
    weights = np.exp((squares.min() - squares) / (2 * ensemble.variance(squares.min())))
    drawn = np.random.default_rng(search.seed).choice(len(weights), count, p=weights / sum(weights))
    pairs = zip(search.offsets.items(), np.unravel_index(drawn, search.offset_shape), strict=True)
    return {name: values[index] for (name, values), index in pairs if len(values) > 1}


def on_the_grid(
    settings: Settings, reported: Reported, state: ScanState, stream: Stream
) -> tuple[SourceUncertainty, Content]:
    """The `uncertainty` and `posterior` of `reported`, with marginals, curves and offsets.

    The orientations' weights go into the `stream`, where the sweep has left zeros.
    """
    assert reported.ensemble and reported.uncertainty and reported.posterior
    grid, best = settings.search.make_grid(), least_misfit(reported.by_depth)
    depths_km = np.array([fit.centroid.depth_km for fit in reported.by_depth])
    samples = reported.posterior[1]
    sources, sampled_km = (samples[f"sample_{x}"].values for x in (grid.kind.stored_as, "depth_km"))

    cells, shares = orientation_shares(grid, depths_km, sources, sampled_km)
    stream.write_cells("orientation_weight", cells, shares.astype("<f4"))
    middle_nm = best.norm_nm or best.function.tables.scale_nm
    marginals = sample_marginals(grid, depths_km, middle_nm, sources, sampled_km)
    confidence, curves = confidence_curves(grid, sources, best.source)
    maps = marginal_content(grid, depths_km, marginals, size_bin_norms(middle_nm), sources)
    content = merged(reported.posterior, maps, curves)

    intervals = reported.uncertainty.intervals
    for name, values in _sampled_offsets(settings, reported.ensemble, state, len(sources)).items():
        content[1][f"sample_{name}"] = Variable(("sample",), values)
        intervals = stretched_to_hold(
            intervals.changed(**{name: interval(values, settings.uncertainty.level)}),
            Intervals(**{name: [float(getattr(best.centroid, name))] * 2}),
        )
    changes = {"intervals": intervals, "confidence": confidence, "refined": True}
    return reported.uncertainty.changed(**changes), content
