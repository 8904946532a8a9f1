"""What a search for subevents is given, and the space that it covers by default."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.data.sensors import Sensor
from gpuinv.job.base import axis_values
from gpuinv.job.defaults import rounded
from gpuinv.job.schema import Job
from gpuinv.methods.subevents.space import Space
from gpuinv.source.depths import DEEPEST_KM, DepthScale, depth_scale
from gpuinv.source.tensors import magnitude
from gpuinv.source.time_functions import rupture_length_km, usual_duration_s
from gpuinv.windows.cutting import Cut
from gpuinv.windows.types import Centroid

_SPAN_S = 60  # earthquakes farther apart in time can be given windows of their own
_MOST_RADIUS_KM = 200  # as far as the waves of another earthquake run in that time
_DEPTH_COUNT = 11
_DEPTH_REACH_KM, _DEPTH_REACH = 50, 0.2  # the crust and a slab below it, and more of a deep slab


@dataclass(frozen=True, eq=False)
class Problem:
    """`cuts` are the windows of one source, which need no data, and `job` has their sets.

    `centroid` and `tensor_nm` are that one source's, with a time that counts from the listed
    origin. With `own_durations` each subevent lasts as is usual for its moment; without, all have
    the job's time function. `stored_depths_km` are the only ones of a library.
    """

    job: Job
    sensors: Sequence[Sensor]
    cuts: Sequence[Cut]
    centroid: Centroid
    tensor_nm: Floats
    kind: str
    own_durations: bool
    sizes_by_amplitudes: bool
    stored_depths_km: Sequence[float] | None
    shallowest_km: float
    threads: int | None

    @property
    def _distances_km(self) -> list[float]:
        return [cut.window.distance_km for cut in self.cuts]

    @property
    def depth_scale(self) -> DepthScale:
        return depth_scale(self._distances_km, self.shallowest_km)

    @property
    def listed_depths_km(self) -> Sequence[float] | None:
        """Those between which there is none to try."""
        stated = self.job.search.subevent_depths_km
        return sorted(axis_values(stated).tolist()) if stated else self.stored_depths_km

    def _depths_km(self) -> tuple[float, ...]:
        if self.listed_depths_km:
            return tuple(self.listed_depths_km)
        scale, depth_km = self.depth_scale, self.centroid.depth_km
        usual_km = _DEPTH_REACH_KM + _DEPTH_REACH * depth_km
        reach_km = min(float(np.median(self._distances_km)) / 2, usual_km)
        top_km = max(depth_km - reach_km, scale.top_km + scale.knee_km / 2)
        ends = scale.log_depth([top_km, min(depth_km + reach_km, DEEPEST_KM)])
        depths_km = scale.depth_km(np.linspace(ends[0], ends[1], _DEPTH_COUNT))
        return tuple(dict.fromkeys(map(rounded, depths_km)))

    def _radius_km(self, mw: float) -> float:
        """Stored Green's functions have the distances that they have."""
        search = self.job.search
        if search.subevent_radius_km is not None:
            return search.subevent_radius_km
        north_km, east_km = (abs(search.offsets[name]).max() for name in ("north_km", "east_km"))
        searched_km = max(float(np.hypot(north_km, east_km)), self.centroid.offset_km)
        if not self.job.greens.is_computed:
            return searched_km
        network_km = min(float(np.median(self._distances_km)), _MOST_RADIUS_KM)
        return max(network_km, rupture_length_km(mw), searched_km)

    def space(self) -> Space:
        mw, time_s = float(magnitude(self.tensor_nm)), self.centroid.time_s
        searched_s = self.job.search.offsets["time_s"]
        earliest_s = min(-_SPAN_S, time_s, searched_s.min())
        latest_s = max(_SPAN_S + usual_duration_s(mw), time_s, searched_s.max())
        times_s = self.job.search.subevent_times_s or (float(earliest_s), float(latest_s))
        return Space(self._depths_km(), self._radius_km(mw), times_s)
