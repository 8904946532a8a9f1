"""The files of a job's [data], read, and the origin that goes with them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import obspy
from pydantic import ValidationError

from gpuinv.data.channels import USEFUL_S
from gpuinv.diagnostics import Diagnostics, counted
from gpuinv.errors import InputError, job_error
from gpuinv.files import named_by, printable, resolved
from gpuinv.formats.events import origin_in_headers, read_origin
from gpuinv.formats.instruments.epoch import Epoch
from gpuinv.formats.miniseed import Span
from gpuinv.formats.stations import read_stations
from gpuinv.formats.text import UnknownFormat
from gpuinv.formats.waveforms import Segment, WaveformFile, read_waveform_file
from gpuinv.formats.weights import WeightRow, read_weights
from gpuinv.job.inputs import Event
from gpuinv.job.schema import Job

Read = TypeVar("Read")


@dataclass(frozen=True, eq=False)
class DataFiles:
    """`rows` are the weight file's; None if there is none. `unread_stations` are the failures."""

    segments: list[Segment]
    epochs: list[Epoch]
    rows: list[WeightRow] | None
    unread_stations: Sequence[InputError] = ()


def _each(
    read: Callable[[Path], Read], paths: Sequence[Path], diagnostics: Diagnostics
) -> tuple[dict[Path, Read], list[InputError]]:
    """A file that cannot be read costs what it holds, and not the job."""
    found, failures = {}, []
    for path in paths:
        try:
            found[path] = read(path)
        except InputError as error:
            failures.append(error)
            where = printable(", ".join(filter(None, (path.name, error.place))))
            if isinstance(error, UnknownFormat):
                text = f"{where} is left out: {error.problem}. {error.remedy}"
                diagnostics.warn("format-unknown", text)
            else:
                diagnostics.warn("file-damaged", f"{where} is left out: {error.problem}")
    return found, failures


def _report_damage(files: Mapping[Path, WaveformFile], diagnostics: Diagnostics) -> None:
    present = {segment.codes for file in files.values() for segment in file.segments}
    for path, file in files.items():
        name = printable(path.name)
        for codes, count in file.lost.items():
            text = f"{name} has {counted(count, 'damaged record')} of {codes.name}"
            diagnostics.warn("file-damaged", f"{text}, left out", [codes.sensor.name])
            if codes not in present:
                diagnostics.reject("unreadable", codes.name, f"{text}, and no sound one")
        if not file.segments and not file.lost:
            diagnostics.reject("too-short", name, "it has no samples near the origin time")
        if file.stray:
            text = f"{name} has {counted(file.stray, 'byte')} in no record, which are passed over"
            diagnostics.warn("file-damaged", text)


def _useful_span(event: Event, folder: Path) -> Span | None:
    """None while only the SAC headers know the origin time."""
    time = event.time or (event.file and read_origin(resolved(folder, event.file)).get("time"))
    if not time:
        return None
    return obspy.UTCDateTime(time) + USEFUL_S[0], obspy.UTCDateTime(time) + USEFUL_S[1]


def read_data(job: Job, diagnostics: Diagnostics) -> DataFiles:
    data, folder = job.data, job.folder
    rows = read_weights(resolved(folder, data.weights)) if data.weights else None
    if held := job.in_memory:
        return DataFiles(held.segments, held.epochs, rows)
    if not data.waveforms and not (data.weights and data.stations):
        remedy = "Add it; first motions alone need data.weights and data.stations."
        raise job_error("data.waveforms", "this is required", remedy)
    waveforms = named_by(folder, data.waveforms, "data.waveforms")
    stations = named_by(folder, data.stations, "data.stations")
    read = partial(read_waveform_file, span=_useful_span(job.event, folder))
    files, failures = _each(read, waveforms, diagnostics)
    if failures and not files:
        raise failures[0]
    for error in failures:
        diagnostics.reject("unreadable", printable(Path(error.file or "").name), error.problem)
    _report_damage(files, diagnostics)
    stations = stations or [path for path, file in files.items() if file.has_stations]
    epochs, failures = _each(read_stations, stations, diagnostics)
    return DataFiles(
        [segment for file in files.values() for segment in file.segments],
        [epoch for own in epochs.values() for epoch in own],
        rows,
        failures,
    )


def cut_off(files: DataFiles, event: Event, end_s: float, diagnostics: Diagnostics) -> DataFiles:
    """With only the samples that existed `end_s` after the origin time."""
    assert event.time
    kept = []
    for segment in files.segments:
        count = int((event.time.timestamp() + end_s - segment.start) / segment.dt + 1e-6) + 1
        if count > 1:
            kept.append(replace(segment, samples=segment.samples[:count]))
    if files.segments and not kept:
        raise job_error("data.end_s", "every record begins later than this", "Raise it.")
    for name in sorted({s.id for s in files.segments} - {s.id for s in kept}):
        diagnostics.reject("too-short", name, "it begins after data.end_s")
    return replace(files, segments=kept)


def completed_event(
    event: Event, folder: Path, segments: Sequence[Segment], diagnostics: Diagnostics
) -> Event:
    """With the keys that it lacks taken from its file, and then from the SAC headers."""
    keys = read_origin(resolved(folder, event.file)) if event.file else {}
    keys |= event.model_dump(exclude_none=True)
    found, notes = origin_in_headers(segments, [k for k in Event.model_fields if k not in keys])
    for note in notes:
        diagnostics.warn("header-assumed", note)
    keys = {"name": folder.resolve().name, **found, **keys}
    keys["name"] = printable(keys["name"])
    for key in ("time", "latitude", "longitude"):
        if key not in keys:
            remedy = f"Give it or event.file, in the job or as --set event.{key}=VALUE."
            raise job_error(f"event.{key}", "nothing states it", remedy)
    try:
        return Event.model_validate(keys)
    except ValidationError as error:
        first = error.errors()[0]
        problem = f"the files give {first['input']}, which is out of range"
        raise job_error(f"event.{first['loc'][0]}", problem, "State it in the job.") from None
