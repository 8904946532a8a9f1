"""From a job to its windows and first motions at every trial centroid."""

from collections.abc import Callable, Sequence

import numpy as np

from gpuinv.diagnostics import Diagnostics
from gpuinv.errors import job_error
from gpuinv.greens.base import Provider
from gpuinv.job.base import axis_values
from gpuinv.job.defaults import default_depths_km
from gpuinv.job.schema import Job
from gpuinv.picks.gather import with_found_picks
from gpuinv.windows.assembly import Prepared, cut_all, nothing_usable
from gpuinv.windows.inputs import provider_for, read_recordings, with_defaults
from gpuinv.windows.magnitude import magnitude_for_defaults

Depths = Callable[[Job, Provider], Sequence[float]]
"""Picks the depths to cut windows at, from the completed job."""
Adjust = Callable[[Job, float], Job]
"""Changes a job before its defaults are filled in, given the magnitude that they follow."""


def below_water(
    job: Job, depths_km: Sequence[float], floor_km: float, diagnostics: Diagnostics
) -> list[float]:
    """Only depths that the job does not state may be left out."""
    solid = [depth for depth in depths_km if depth >= floor_km]
    if wet := [depth for depth in depths_km if depth < floor_km]:
        problem = f"{len(wet)} of the depths lie in the model's {floor_km:g} km of water"
        if job.search.depths_km or not solid:
            remedy = "Give depths below the sea floor, counted from the sea's surface."
            raise job_error("search.depths_km", problem, remedy)
        diagnostics.warn("depths-in-water", f"{problem}, where no source is tried")
    return solid


def prepare(
    job: Job,
    threads: int | None = None,
    *,
    depths: Depths | None = None,
    adjust: Adjust | None = None,
) -> Prepared:
    with job.named_in_errors():
        recordings = read_recordings(job)
        job, sensors, diagnostics = recordings.job, recordings.sensors, recordings.diagnostics
        if not sensors:
            raise nothing_usable(diagnostics)
        mw = magnitude_for_defaults(recordings, threads)
        job = with_defaults(adjust(job, mw) if adjust else job, sensors, mw)
        listed = axis_values(job.search.depths_km or default_depths_km(job.event.depth_km)).tolist()
        provider = provider_for(job, sensors, listed, threads, diagnostics)
        if not job.search.depths_km:
            listed = provider.depths_km() or listed
        listed = below_water(job, listed, provider.shallowest_km, diagnostics)
        job = job.changed("search", depths_km=tuple(listed))
        chosen = depths(job, provider) if depths else listed
        usual_km = min(listed, key=lambda z: abs(z - (job.event.depth_km or np.median(listed))))
        job = with_found_picks(job, sensors, provider, usual_km, diagnostics)
        return cut_all(job, sensors, diagnostics, provider, chosen, threads)
