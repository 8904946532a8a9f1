"""A job with windows whose recordings are read once, for changes to it to be solved quickly."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

from gpuinv.data.sensors import Sensor
from gpuinv.diagnostics import Diagnostics
from gpuinv.job.base import axis_values
from gpuinv.job.schema import Job
from gpuinv.memory import Memory
from gpuinv.windows.assembly import Prepared, cut_all, cutter_for
from gpuinv.windows.centroids import middle_centroid
from gpuinv.windows.cutting import Cut
from gpuinv.windows.forward import Forward
from gpuinv.windows.inputs import provider_for, read_recordings
from gpuinv.windows.types import Centroid, Window


def _depths_km(job: Job) -> list[float]:
    assert job.search.depths_km
    return list(axis_values(job.search.depths_km).tolist())


class PreparedJob:
    """`job` has its defaults filled in, as a result keeps it.

    Its methods take that job with any changes, but for those to the event and the data. One thread
    may use it at a time.
    """

    def __init__(self, job: Job, memory: Memory, threads: int | None = None) -> None:
        recordings = read_recordings(job)
        self.job: Job = recordings.job
        self.sensors: list[Sensor] = recordings.sensors
        self._diagnostics, self._memory, self._threads = recordings.diagnostics, memory, threads

    def diagnostics(self) -> Diagnostics:
        """Those of the reading, to be added to."""
        return deepcopy(self._diagnostics)

    def windows(self, job: Job, diagnostics: Diagnostics) -> Prepared:
        """What `scan` would fit."""
        self._memory.next_inversion()
        depths, threads = _depths_km(job), self._threads
        provider = provider_for(job, self.sensors, depths, threads, diagnostics)
        return cut_all(job, self.sensors, diagnostics, provider, depths, threads, self._memory)

    def cuts(self, job: Job, depth_km: float, diagnostics: Diagnostics) -> list[Cut]:
        """Every window that the records can fill, sound or not, as it lies for this depth."""
        depths = _depths_km(job) if job.search.fixed_windows else [depth_km]
        provider = provider_for(job, self.sensors, depths, self._threads, Diagnostics())
        cutter = cutter_for(job, self.sensors, provider, diagnostics, self._memory)
        return cutter.place_all(middle_centroid(job.search, depths))

    def with_synthetics(self, job: Job, cuts: Sequence[Cut], centroid: Centroid) -> list[Window]:
        forward = Forward(job, self.sensors, cuts, self._threads, memory=self._memory)
        made = forward.predict([centroid.depth_km], centroid).synthetics if cuts else []
        return [replace(cut.window, greens=own[0]) for cut, own in zip(cuts, made, strict=True)]
