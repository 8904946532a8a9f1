"""The misfit function at each trial centroid."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.errors import job_error
from gpuinv.misfit.correlation import Correlator, correlate_batch
from gpuinv.misfit.function import Misfit, polarity_vectors
from gpuinv.misfit.tables import NO_TABLES, Tables, make_delayed_tables
from gpuinv.picks.likelihood import NO_PICKS, pick_terms, vectors_at
from gpuinv.source.kinds import SourceKind, kind_of
from gpuinv.source.tensors import norm_of_mw
from gpuinv.windows.assembly import Prepared
from gpuinv.windows.types import Centroid, Window

Score = Callable[[Floats], tuple[Floats, Floats]]
"""From unit coordinates [n, 6] to their misfits and best sizes [n]."""


def _waveform_tables(
    prepared: Prepared, windows: Sequence[Window], times_s: Sequence[float], correlator: Correlator
) -> list[Tables]:
    settings = prepared.settings
    try:
        return make_delayed_tables(
            windows,
            times_s,
            settings.search.mw,
            normalise=settings.misfit.normalise,
            damping=settings.misfit.damping,
            tie_s=settings.misfit.max_love_rayleigh_s,
            correlator=correlator,
            memory=prepared.memory,
        )
    except ValueError as error:
        raise job_error("windows", str(error), "Check the windows and their weights.") from error


def _empty_tables(mw: float | None, kind: SourceKind, times_s: Sequence[float]) -> list[Tables]:
    """For first motions alone. They hold the source's size at the event's magnitude."""
    if mw is None:
        raise job_error("event.magnitude", "first motions say nothing of size", "State it.")
    scale = float(norm_of_mw(mw))
    return [replace(NO_TABLES, scale_nm=scale, kind=kind, delay_s=t) for t in times_s]


def misfits_at(
    prepared: Prepared,
    centroid: Centroid,
    times_s: Sequence[float] = (0,),
    correlator: Correlator = correlate_batch,
    *,
    with_picks: bool = False,
) -> list[Misfit]:
    """One for each centroid time, from the windows that were cut for `centroid`."""
    settings, windows = prepared.settings, prepared.windows[centroid]
    spec, kind = settings.misfit, kind_of(settings.search.source)
    vectors = polarity_vectors(prepared.polarities[centroid], kind)
    if spec.polarity_weight and not len(vectors):
        remedy = "End names in the weight file with /+1 or /-1, or set the weight to 0."
        raise job_error("misfit.polarity_weight", "there are no first motions", remedy)
    if windows:
        by_time = _waveform_tables(prepared, windows, times_s, correlator)
    else:
        by_time = _empty_tables(settings.event.magnitude, kind, times_s)
    picks = NO_PICKS
    if with_picks and (placed := prepared.picks):
        picks = pick_terms(placed, vectors_at(placed, kind, centroid))
    return [
        Misfit(
            tables,
            windows,
            norm=spec.norm if windows else "l2",
            normalise=spec.normalise,
            polarity_vectors=vectors,
            polarity_weight=spec.polarity_weight,
            centroid=centroid._replace(time_s=t),
            picks=picks.times(settings.first_motions.weight),
        )
        for tables, t in zip(by_time, times_s, strict=True)
    ]


def misfits_by_depth(prepared: Prepared, correlator: Correlator) -> list[list[Misfit]]:
    """Each depth's are in the order north, east, time. They count the picks."""
    times = prepared.settings.search.offsets["time_s"].tolist()
    by_depth: dict[float, list[Misfit]] = defaultdict(list)
    for centroid in prepared.windows:
        by_depth[centroid.depth_km] += misfits_at(
            prepared, centroid, times, correlator, with_picks=True
        )
    return list(by_depth.values())


def scored_by(scores: Sequence[Score], which: Ints, m: Floats) -> tuple[Floats, Floats]:
    """Misfit and size [n] of unit coordinates [n, 6], each by the score that `which` names."""
    misfit, size = np.zeros((2, len(m)))
    order = np.argsort(which, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(which[order])) + 1):
        misfit[own], size[own] = scores[which[own[0]]](m[own])
    return misfit, size
