"""Reasons not to trust a solution, as warnings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuinv.backends.tables import Tables
from gpuinv.job.schema import Job
from gpuinv.windows.types import Window

_LOUD = 20  # times the median rms of a set; radiation patterns alone stay well below this
_POOR_MISFIT = 0.8


def doubts_about_data(job: Job, windows: Sequence[Window], tables: Tables) -> list[str]:
    doubts = []
    for name in dict.fromkeys(window.set_name for window in windows):
        rms = {w.station + w.component: w.data.std() for w in windows if w.set_name == name}
        usual = np.median(list(rms.values()))
        if loud := [trace for trace, size in rms.items() if size > _LOUD * usual]:
            doubts.append(
                f"in the {name} windows, {', '.join(loud)} exceed {_LOUD} times the median "
                "amplitude and may rule the fit. Check them, or add them to data.exclude"
            )
    free = 6 if job.search.source == "full" else 5
    seen = np.linalg.matrix_rank(tables.gram[:free, :free], rtol=1e-10, hermitian=True)
    if seen < (4 if job.search.source == "dc" else free):
        doubts.append(
            f"the data see only {seen} of the tensor's {free} dimensions, so very different "
            "sources fit equally well. Add stations or components"
        )
    return doubts


def doubts_about_source(
    job: Job, depths: list[float], depth: float, mw: float, fits: list[Any]
) -> list[str]:
    doubts = []
    if (misfit := sum(fit["misfit"] for fit in fits)) > _POOR_MISFIT:
        doubts.append(f"the best source explains only {100 * (1 - misfit):.0f} % of the data")
    if len(depths) > 2 and depth in (min(depths), max(depths)):
        doubts.append(f"the best depth, {depth:g} km, is at the edge of those searched")
    if job.search.mw and np.ptp(job.search.mw) and np.isclose(mw, job.search.mw).any():
        doubts.append(f"Mw {mw:.2f} is at a limit of search.mw")
    if job.event.magnitude is not None and abs(excess := mw - job.event.magnitude) > 1:
        doubts.append(
            f"Mw {mw:.2f} is far from the event's {job.event.magnitude:g}: if that is right, the "
            f"samples are {10 ** (1.5 * excess):.2g} times what they should be. Check data.units"
        )
    if stuck := sorted({f"{fit['station']} {fit['set']}" for fit in fits if fit["shift_at_limit"]}):
        doubts.append(f"shifts are at their limit in {', '.join(stuck)}")
    return doubts
