"""Centroid times that are searched with the W phase.

A trial time slides the synthetic after it is cut. The W phase is largest at its window's end, which
has no taper, so that is right only for a small part of a period.
"""

import numpy as np

from gpuinv.diagnostics import Diagnostics
from gpuinv.job.schema import Job

_SLIDE_PERIODS = 0.1  # of the shortest: farther, the misfit is mostly that of the window's end


def _shortest_w_s(job: Job) -> float:
    sets = (spec for spec in job.windows.values() if spec.phase == "W" and spec.weight)
    return min((1 / spec.band_hz[1] for spec in sets if spec.band_hz), default=np.inf)


def about_the_middle_time(job: Job) -> Job:
    """The same centroid times, with the synthetics of a W phase cut for the middle one."""
    times_s = job.search.offsets["time_s"]
    middle_s = round(float(np.median(times_s)), 3)
    if not middle_s or np.isinf(_shortest_w_s(job)):
        return job
    delay_s = round(job.time_function.centroid_s(job.folder) + middle_s, 3)
    job = job.changed("time_function", starts_at_origin=False, delay_s=delay_s)
    return job.changed("search", times_s=tuple((times_s - middle_s).round(6).tolist()))


def warn_of_far_times(job: Job, diagnostics: Diagnostics) -> None:
    most_s = _SLIDE_PERIODS * _shortest_w_s(job)
    if np.abs(job.search.offsets["time_s"]).max() > most_s:
        diagnostics.warn(
            "w-times-wide",
            f"with the W phase, centroid times over {most_s:.0f} s from the middle of "
            "search.times_s fit worse than they should. Narrow it, or leave out both it and "
            "[windows], so that the time and the duration are searched together",
        )
