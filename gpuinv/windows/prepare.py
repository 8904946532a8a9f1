"""From a job to its windows at every depth."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from gpuinv.formats.events import origin_in_headers, read_origin
from gpuinv.formats.models import read_model
from gpuinv.formats.stations import read_stations
from gpuinv.formats.tables import read_time_function
from gpuinv.formats.waveforms import Segment, read_waveforms
from gpuinv.formats.weights import read_weights
from gpuinv.greens.base import Provider
from gpuinv.greens.layered import Layered
from gpuinv.greens.libraries import Library
from gpuinv.job.base import axis_values
from gpuinv.job.defaults import complete_time_function, complete_windows, default_depths_km
from gpuinv.job.inputs import DERIVATIVES, Event
from gpuinv.job.schema import Job
from gpuinv.source import time_functions
from gpuinv.windows.cutting import Missed, cut_windows
from gpuinv.windows.quality import loud_traces
from gpuinv.windows.sensors import Sensor, gather_sensors
from gpuinv.windows.types import Window

_ASSUMED_MAGNITUDE = 4.5


@dataclass(frozen=True, eq=False)
class Prepared:
    """The job with its defaults filled in, its windows by depth, and the user's files read."""

    job: Job
    windows: dict[float, tuple[Window, ...]]
    warnings: list[str]
    rejected: list[dict[str, str]]
    inputs: list[Path]


def _with_origin(job: Job, segments: Sequence[Segment], warnings: list[str]) -> Job:
    keys = read_origin(job.file(job.event.file)) if job.event.file else {}
    keys |= job.event.model_dump(exclude_none=True)
    found, notes = origin_in_headers(
        segments, [key for key in Event.model_fields if key not in keys]
    )
    warnings += notes
    keys = {"name": job.folder.resolve().name} | found | keys
    for key in ("time", "latitude", "longitude"):
        if key not in keys:
            raise job.error(f"event.{key}", "nothing states it", "Add it, or give event.file.")
    try:
        return job.model_copy(update={"event": Event.model_validate(keys)})
    except ValidationError as error:
        first = error.errors()[0]
        problem = f"the files give {first['input']}, which is out of range"
        raise job.error(f"event.{first['loc'][0]}", problem, "State it in the job.") from None


def _with_defaults(job: Job, distances_km: list[float], warnings: list[str]) -> Job:
    magnitude = _ASSUMED_MAGNITUDE if job.event.magnitude is None else job.event.magnitude
    filled = {
        "windows": complete_windows(job.windows, magnitude, distances_km),
        "time_function": complete_time_function(job.time_function, magnitude),
    }
    if job.event.magnitude is None:
        warnings.append(f"event.magnitude is not stated: defaults are those for {magnitude}")
    return job.model_copy(update=filled)


def _time_function(job: Job) -> time_functions.Spectrum:
    spec = job.time_function
    if spec.file:
        return time_functions.sampled(*read_time_function(job.file(spec.file)))
    if spec.shape == "trapezoid":
        return time_functions.trapezoid(spec.duration_s or 0, spec.rise_s or 0)
    shape = time_functions.triangle if spec.shape == "triangle" else time_functions.gaussian
    return shape(spec.duration_s or 0)


def _provider(
    job: Job, sensors: list[Sensor], deepest_km: float, threads: int | None, warnings: list[str]
) -> Provider:
    if job.greens.library:
        return Library(job.file(job.greens.library), DERIVATIVES.get(job.greens.quantity or ""))
    model = read_model(job.file(job.greens.model or ""))
    warnings += model.notes
    # No first arrival is later than the path straight down to a layer, along it and up.
    vertical_s = np.concatenate([[0], np.cumsum(np.diff(model.top_km) / model.vs_km_s[:-1])])
    deepest_s = np.interp(deepest_km, model.top_km, vertical_s)
    deepest_s += max(0, deepest_km - model.top_km[-1]) / model.vs_km_s[-1]
    s_time = (2 * vertical_s + sensors[-1].distance_km / model.vs_km_s).min() + deepest_s
    rows = [sensor.row for sensor in sensors if sensor.row]
    s_time = max([s_time, *(row.s_time_s for row in rows)])
    stated = [length for row in rows for length in (row.p_length_s, row.s_length_s)]
    sets = [spec for spec in job.windows.values() if spec.weight]
    latest = s_time + max(max([s.length_s or 0, *stated]) - (s.before_s or 0) for s in sets)
    return Layered(
        model, max(s.band_hz[1] for s in sets if s.band_hz), max(latest, s_time), threads
    )


def prepare(job: Job, *, first_depth_only: bool = False, threads: int | None = None) -> Prepared:
    waveforms = job.files(job.data.waveforms, "data.waveforms")
    stations = job.files(job.data.stations, "data.stations")
    segments = [segment for path in waveforms for segment in read_waveforms(path)]
    epochs = [epoch for path in stations for epoch in read_stations(path)]
    rows = read_weights(job.file(job.data.weights)) if job.data.weights else None
    warnings: list[str] = []
    job = _with_origin(job, segments, warnings)
    sensors, rejected, notes = gather_sensors(job, segments, epochs, rows)
    warnings += notes

    def nothing_usable() -> Exception:
        reasons = "; ".join(dict.fromkeys(rejected.values())) or "no window has weight"
        remedy = "Check the origin, the weight file's names and the records."
        return job.error("data", f"no trace is usable ({reasons})", remedy)

    if not sensors:
        raise nothing_usable()
    distances = [sensor.distance_km for sensor in sensors]
    job = _with_defaults(job, distances, warnings)
    depths = axis_values(job.search.depths_km or default_depths_km(job.event.depth_km)).tolist()
    provider = _provider(job, sensors, max(depths), threads, warnings)
    if not job.search.depths_km:
        depths = provider.depths_km() or depths
    job = job.changed("search", depths_km=tuple(depths))
    source = _time_function(job)

    cut: dict[float, dict[tuple[str, str], Window]] = {}
    mismatch_km = 0.0
    for depth in depths[:1] if first_depth_only else depths:
        cut[depth] = {}
        for sensor, greens in zip(sensors, provider.get(depth, distances), strict=True):
            mismatch_km = max(mismatch_km, abs(sensor.distance_km - greens.distance_km))
            for name in (name for name, spec in job.windows.items() if spec.weight):
                for made in cut_windows(job, name, sensor, greens, depth, source):
                    if isinstance(made, Missed):
                        rejected.setdefault(made.trace, made.reason)
                    else:
                        cut[depth][name, made.station + made.component] = made
    # Misfits compare across depths only if all have the same windows.
    common = set.intersection(*(set(at_depth) for at_depth in cut.values()))
    if job.quality.amplitude:
        first = {key: window for key, window in cut[depths[0]].items() if key in common}
        loud = loud_traces(list(first.values()), job.quality.max_amplitude_ratio, rows is not None)
        common = {key for key in common if key[1] not in loud}
        rejected |= loud
        if loud:
            warnings.append(f"left out as too loud: {', '.join(loud)}")
    if not common:
        raise nothing_usable()
    windows = {z: tuple(w for key, w in made.items() if key in common) for z, made in cut.items()}
    for name in sorted(
        {n for n, s in job.windows.items() if s.weight} - {key[0] for key in common}
    ):
        warnings.append(f"the window set {name} has no usable window")
    if mismatch_km > 0.05:
        warnings.append(
            f"the library's distances are up to {mismatch_km:.2f} km off; times are corrected"
        )
    named = job.data.weights, job.greens.model, job.event.file, job.time_function.file
    inputs = waveforms + stations + [job.file(name) for name in named if name]
    left_out = [{"trace": trace, "reason": reason} for trace, reason in rejected.items()]
    return Prepared(job, windows, warnings, left_out, inputs)
