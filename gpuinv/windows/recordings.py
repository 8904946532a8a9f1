"""A job's files, read: its origin, and its sensors."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from gpuinv.formats.events import origin_in_headers, read_origin
from gpuinv.formats.stations import read_stations
from gpuinv.formats.waveforms import Segment, read_waveforms
from gpuinv.formats.weights import read_weights
from gpuinv.greens.earth import KM_PER_DEGREE
from gpuinv.greens.rays import RANGE_DEG
from gpuinv.job.inputs import Event
from gpuinv.job.schema import Job
from gpuinv.windows.sensors import Findings, Sensor, gather_sensors


@dataclass(frozen=True, eq=False)
class Recordings:
    """`job` has its origin filled in."""

    job: Job
    sensors: list[Sensor]
    findings: Findings


def named_files(job: Job) -> list[Path]:
    """The single files that the job names."""
    named = job.data.weights, job.event.file, job.time_function.file
    models = job.greens.model, job.greens.source_model, job.greens.receiver_model
    return [job.file(name) for name in (*named, *models) if name]


def input_files(job: Job) -> list[Path]:
    """All that the job names, but for libraries and databases of Green's functions."""
    found = job.files(job.data.waveforms, "data.waveforms")
    return found + job.files(job.data.stations, "data.stations") + named_files(job)


def with_origin(job: Job, segments: Sequence[Segment], findings: Findings) -> Job:
    keys = read_origin(job.file(job.event.file)) if job.event.file else {}
    keys |= job.event.model_dump(exclude_none=True)
    found, notes = origin_in_headers(segments, [k for k in Event.model_fields if k not in keys])
    findings.warnings += notes
    keys = {"name": job.folder.resolve().name} | found | keys
    for key in ("time", "latitude", "longitude"):
        if key not in keys:
            remedy = f"Give it or event.file, in the job or as --set event.{key}=VALUE."
            raise job.error(f"event.{key}", "nothing states it", remedy)
    try:
        return job.model_copy(update={"event": Event.model_validate(keys)})
    except ValidationError as error:
        first = error.errors()[0]
        problem = f"the files give {first['input']}, which is out of range"
        raise job.error(f"event.{first['loc'][0]}", problem, "State it in the job.") from None


def within_reach(job: Job, sensors: list[Sensor], findings: Findings) -> list[Sensor]:
    """Rays hold between the upper mantle's triplications and the core's shadow."""
    kept = []
    for sensor in sensors:
        degrees = sensor.distance_km / KM_PER_DEGREE
        if not job.greens.rays or RANGE_DEG[0] <= round(degrees, 2) <= RANGE_DEG[1]:
            kept.append(sensor)
            continue
        for component in sensor.components or "Z":
            reason = (
                f"it is at {degrees:.2f}°, and rays hold from {RANGE_DEG[0]}° to {RANGE_DEG[1]}°"
            )
            findings.rejected[sensor.name + component] = reason
    return kept


def read_recordings(job: Job) -> Recordings:
    if not job.data.waveforms and not (job.data.weights and job.data.stations):
        remedy = "Add it; first motions alone need data.weights and data.stations."
        raise job.error("data.waveforms", "this is required", remedy)
    waveforms = job.files(job.data.waveforms, "data.waveforms")
    stations = job.files(job.data.stations, "data.stations")
    segments = [segment for path in waveforms for segment in read_waveforms(path)]
    epochs = [epoch for path in stations for epoch in read_stations(path)]
    rows = read_weights(job.file(job.data.weights)) if job.data.weights else None
    findings = Findings()
    job = with_origin(job, segments, findings)
    sensors = gather_sensors(job, segments, epochs, rows, findings)
    return Recordings(job, within_reach(job, sensors, findings), findings)
