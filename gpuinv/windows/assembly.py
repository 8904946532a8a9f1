"""The same sound windows and first motions at every trial centroid."""

import logging
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from gpuinv.data.corrections import applied_corrections
from gpuinv.data.sensors import Sensor
from gpuinv.diagnostics import CodedWarning, Diagnostics, Rejection
from gpuinv.errors import InputError, job_error
from gpuinv.greens.base import Provider
from gpuinv.greens.choice import is_by_layers
from gpuinv.job.corrections import AppliedCorrection
from gpuinv.job.inputs import WindowSet
from gpuinv.job.schema import Job, Settings
from gpuinv.job.w_times import warn_of_far_times
from gpuinv.memory import Memory
from gpuinv.picks.placed import PlacedPicks, placed_picks
from gpuinv.windows.centroids import centroids_at, middle_centroid
from gpuinv.windows.cutter import AtCentroid, Cutter, Offsets, Ways
from gpuinv.windows.forward import Forward
from gpuinv.windows.inputs import provider_for
from gpuinv.windows.quality import one_sensor_each, sound_windows
from gpuinv.windows.reach import reject_out_of_range, warn_of_unsound_rays
from gpuinv.windows.types import Centroid, Polarity, Station, Window

log = logging.getLogger("gpuinv")

_QUIET_S = 5


@dataclass(frozen=True, eq=False)
class Prepared:
    """All that a search needs: the same windows and first motions at each trial centroid.

    `settings` has its defaults filled in. `unused` has, by depth, those windows of the `stations`
    that are not fitted. `files` are those that it was made from, unless it has a `memory`. If
    `greens_are_computed`, they follow from those; `greens_s` is about how long a layered model's
    take on one thread. `forwards` make other synthetics for each depth's fitted windows.
    """

    settings: Settings
    windows: dict[Centroid, tuple[Window, ...]]
    polarities: dict[Centroid, tuple[Polarity, ...]]
    stations: list[Station]
    warnings: list[CodedWarning] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)
    unused: dict[float, list[Window]] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    greens_are_computed: bool = False
    greens_s: float = 0
    forwards: dict[float, Forward] = field(default_factory=dict)
    memory: Memory | None = None
    picks: PlacedPicks | None = None
    corrections: list[AppliedCorrection] = field(default_factory=list)

    @property
    def depths_km(self) -> list[float]:
        return list(dict.fromkeys(centroid.depth_km for centroid in self.windows))

    def forward_at(self, depth_km: float) -> Forward | None:
        """That of the nearest depth, with the time function that the settings have now."""
        if not self.forwards:
            return None
        forward = self.forwards[min(self.forwards, key=lambda depth: abs(depth - depth_km))]
        shape = {"time_function": self.settings.time_function}
        return replace(forward, job=forward.job.model_copy(update=shape))

    def shown(self, depth_km: float, windows: Sequence[Window]) -> list[Window]:
        """`windows`, and those of the nearest depth that are not fitted, for the figures."""
        nearest = min(self.unused, key=lambda depth: abs(depth - depth_km), default=depth_km)
        return [*windows, *self.unused.get(nearest, ())]


def nothing_usable(diagnostics: Diagnostics) -> InputError:
    examples = {rejection.code: rejection.reason for rejection in diagnostics.rejected.values()}
    reasons = "; ".join(list(examples.values())[:4]) or "no window has weight"
    remedy = "Check the origin, the weight file's names, the records and [quality]."
    return job_error("data", f"no trace is usable ({reasons})", remedy)


def _cut_depths(
    cutter: Cutter, depths: Sequence[float], ways: dict[Offsets, Ways]
) -> dict[Centroid, AtCentroid]:
    made: dict[Centroid, AtCentroid] = {}
    said = time.monotonic()
    for number, at_depth in enumerate(cutter.at(depths, ways), 1):
        made |= at_depth
        if time.monotonic() - said > _QUIET_S:
            log.info("Green's functions and windows: %d of %d depths", number, len(depths))
            said = time.monotonic()
    return made


def _reject_unlisted(
    sets: Mapping[str, WindowSet], sensors: Sequence[Sensor], diagnostics: Diagnostics
) -> None:
    for sensor in sensors:
        if not any(spec.has(sensor.name) for spec in sets.values()):
            for component in sensor.components:
                diagnostics.reject("no-weight", sensor.name + component, "no window set lists it")
    listed = {name for spec in sets.values() for name in spec.weights or ()}
    listed |= {name for spec in sets.values() for name in spec.held_shifts_s or ()}
    excluded = [one.trace for one in diagnostics.rejected.values() if one.code == "excluded"]
    absent = sorted(listed - {sensor.name for sensor in sensors})
    if unknown := [name for name in absent if not any(t.startswith(name) for t in excluded)]:
        said = f"the windows name sensors with no data: {', '.join(unknown)}"
        diagnostics.warn("station-without-data", said, unknown)


def _fitted(
    job: Job, cutter: Cutter, made: Iterable[AtCentroid], judged: AtCentroid
) -> list[Window]:
    """Those of the `judged` centroid's windows that are sound, and that every centroid has."""
    diagnostics = cutter.diagnostics
    # Misfits compare across centroids only if all have the same windows.
    common = set.intersection(*({w.key for w in one.windows if w.weight} for one in made))
    windows = [window for window in judged.windows if window.key in common]
    windows = sound_windows(windows, job.quality, job.data.weights is not None, diagnostics)
    windows = one_sensor_each(windows, cutter.sensors, diagnostics)
    if job.greens.rays:
        sets = [name for name, spec in job.windows.items() if job.greens.serving(spec.greens).rays]
        far = [w for w in windows if not is_by_layers(job.greens, w.distance_km)]
        by_rays = [window for window in far if window.set_name in sets]
        warn_of_unsound_rays(job.windows, by_rays, diagnostics)
    _reject_unlisted(cutter.sets, cutter.sensors, diagnostics)
    reject_out_of_range(job.windows, cutter.sensors, diagnostics)
    if not windows and not (judged.polarities and job.misfit.polarity_weight == 1):
        raise nothing_usable(diagnostics)
    for name in cutter.sets:
        if windows and not any(window.set_name == name for window in windows):
            diagnostics.warn("empty-window-set", f"the window set {name} has no usable window")
    return windows


def cutter_for(
    job: Job,
    sensors: list[Sensor],
    provider: Provider,
    diagnostics: Diagnostics,
    memory: Memory | None = None,
) -> Cutter:
    sets = {name: spec for name, spec in job.windows.items() if spec.weight}
    return Cutter(
        job.event, sets, job.quality, job.source_spectrum(), sensors, provider, diagnostics, memory
    )


def cut_all(
    job: Job,
    sensors: list[Sensor],
    diagnostics: Diagnostics,
    provider: Provider,
    depths: Sequence[float],
    threads: int | None = None,
    memory: Memory | None = None,
) -> Prepared:
    """`job` has its defaults filled in. Quality is judged nearest to the event's hypocentre."""
    cutter = cutter_for(job, sensors, provider, diagnostics, memory)
    ways = cutter.ways(centroids_at(job.search, depths[0]))
    if job.search.fixed_windows:
        forward = Forward(
            job,
            sensors,
            cutter.place_all(middle_centroid(job.search, depths)),
            threads,
            memory=memory,
        )
        made, greens_s = cutter.fixed(forward, depths, ways), 0.0
    else:
        if (greens_s := cutter.cost_s(depths, ways)) > _QUIET_S:
            log.info("Green's functions will take about %.0f s on one thread", greens_s)
        made = _cut_depths(cutter, depths, ways)
    usual = np.median(depths) if job.event.depth_km is None else job.event.depth_km
    middle = min(made, key=lambda centroid: np.hypot(centroid.depth_km - usual, centroid.offset_km))
    fitted = _fitted(job, cutter, made.values(), made[middle])
    warn_of_far_times(job, diagnostics)
    if cutter.mismatch_km > 0.05:
        said = f"the library's distances are up to {cutter.mismatch_km:.2f} km off"
        diagnostics.warn("distances-corrected", f"{said}; times are corrected")

    keys, used = {w.key for w in fitted}, {w.station for w in fitted}
    # A row that names a station gives its first motions to each of the station's sensors.
    by_row = {s.row and s.row.name: s.name for s in sorted(sensors, key=lambda s: s.name in used)}
    polarities = {
        centroid: tuple(p for p in one.polarities if p.station in by_row.values())
        for centroid, one in made.items()
    }
    used |= {polarity.station for polarity in polarities[middle]}
    unused: dict[float, list[Window]] = {}
    for centroid in sorted(made, key=lambda centroid: centroid.offset_km):
        left = (w for w in made[centroid].windows if w.station in used and w.key not in keys)
        unused.setdefault(centroid.depth_km, [replace(window, weight=0.0) for window in left])
    picks = placed_picks(job, sensors, diagnostics)
    return Prepared(
        settings=job,
        windows={c: tuple(w for w in one.windows if w.key in keys) for c, one in made.items()},
        polarities=polarities,
        stations=[cutter.stations[s.name, middle.depth_km] for s in sensors if s.name in used],
        warnings=diagnostics.warnings,
        rejected=list(diagnostics.rejected.values()),
        corrections=applied_corrections(sensors),
        unused=unused,
        files=[] if memory else job.input_files(),
        greens_are_computed=job.greens.is_computed,
        greens_s=greens_s,
        forwards={
            depth: Forward(
                job,
                sensors,
                [c for c in cuts if c.window.key in keys],
                threads,
                provider.shallowest_km,
                memory,
            )
            for depth, cuts in cutter.cuts.items()
        },
        memory=memory,
        picks=picks,
    )


def with_depths(prepared: Prepared, depths_km: Sequence[float]) -> Prepared:
    """With the same windows at further depths, cut as if those had been searched.

    A depth at which one of the windows is flawed is left out: its misfit would not compare.
    """
    forward = prepared.forward_at(depths_km[0])
    assert forward
    job, sensors, unheard = forward.job, list(forward.sensors), Diagnostics()
    provider = provider_for(
        job, sensors, [*prepared.depths_km, *depths_km], forward.threads, unheard
    )
    cutter = cutter_for(job, sensors, provider, unheard)
    ways = cutter.ways(centroids_at(job.search, depths_km[0]))
    if job.search.fixed_windows:
        made = cutter.fixed(forward, depths_km, ways)
    else:
        made = _cut_depths(cutter, depths_km, ways)
    keys = {window.key for window in next(iter(prepared.windows.values()))}
    picked = {polarity.station for polarity in next(iter(prepared.polarities.values()))}
    flawed = {c.depth_km for c, one in made.items() if keys - {w.key for w in one.windows}}
    windows, polarities = dict(prepared.windows), dict(prepared.polarities)
    for centroid, one in made.items():
        if centroid.depth_km not in flawed:
            windows[centroid] = tuple(w for w in one.windows if w.key in keys)
            polarities[centroid] = tuple(p for p in one.polarities if p.station in picked)
    return replace(prepared, windows=windows, polarities=polarities)
