"""A job as the text of a file."""

import glob
import json
import os
import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from gpuinv.files import matching, printable
from gpuinv.formats.standard_earths import is_built_in
from gpuinv.job.base import Section
from gpuinv.job.inputs import Greens, WindowSet
from gpuinv.job.schema import SECTIONS, Job

_PATH_KEYS = {
    "event": ("file",),
    "data": ("waveforms", "stations", "weights"),
    "greens": (*Greens.FILE_KEYS, *Greens.FOLDER_KEYS),
    "time_function": ("file",),
    "uncertainty": ("model_files",),
}


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_value(name)


def toml_value(value: Any) -> str:
    if isinstance(value, datetime):
        return value.isoformat().replace("+00:00", "Z")
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, dict):
        entries = (f"{_key(key)} = {toml_value(x)}" for key, x in value.items() if x is not None)
        return f"{{ {', '.join(entries)} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _section(
    title: str, section: Section, hints: Mapping[str, str], explained: bool
) -> Iterator[str]:
    """The keys that are set, and the `hints` as comments."""
    yield f"\n[{title}]"
    values = section.model_dump()
    by_station = values.pop("weights") if isinstance(section, WindowSet) else None
    for key, spec in type(section).model_fields.items():
        about = f"# {spec.description}\n" if explained and spec.description else ""
        if key in hints:
            yield f"{about}# {key} = {hints[key]}"
        elif key == "picks" and values[key]:
            rows = "".join(f"  {toml_value(pick)},\n" for pick in values[key])
            yield f"{key} = [\n{rows}]"
        elif key in section.model_fields_set and values.get(key) not in (None, ()):
            yield f"{about}{key} = {toml_value(values[key])}"
    if by_station is not None:
        yield f"\n[{title}.weights]  # Z, R, T"
        yield from (f"{_key(name)} = {toml_value(own)}" for name, own in by_station.items())


def job_text(job: Job, opening: str, hints: Mapping[str, Mapping[str, str]] | None = None) -> str:
    """Only the first window set's keys are explained."""
    lines = [f"# {opening}", "# Paths are relative to this file."]
    for name in SECTIONS:
        section, own = getattr(job, name), (hints or {}).get(name, {})
        if name == "windows":
            for k, (key, spec) in enumerate(section.items()):
                lines += _section(f"windows.{_key(key)}", spec, {}, explained=k == 0)
        elif section.model_fields_set or own:
            lines += _section(name, section, own, explained=True)
    return "\n".join([*lines, ""])


def _named(folder: Path, pattern: str) -> set[Path]:
    return {path.resolve() for path in matching(folder, pattern)}


def moved_to(job: Job, folder: Path) -> Job:
    """The job with its paths as a file in `folder` must write them."""
    way = printable(os.path.relpath(job.folder.resolve(), folder.resolve()))

    def moved(name: str) -> str:
        if "://" in name or name.startswith("~/") or is_built_in(job.folder, name):
            return name
        plain, escaped = str(Path(way, name)), str(Path(glob.escape(way), name))
        # Before a pattern, the folder's own *, ? and brackets could be read as part of it.
        is_pattern = name in (*job.data.waveforms, *job.data.stations)
        if is_pattern and plain != escaped and _named(folder, plain) != _named(job.folder, name):
            return escaped
        return plain

    for section, keys in _PATH_KEYS.items():
        for key in keys:
            if stated := getattr(getattr(job, section), key):
                new = moved(stated) if isinstance(stated, str) else tuple(map(moved, stated))
                job = job.changed(section, **{key: new})
    if models := job.greens.station_models:
        entries = tuple(entry.model_copy(update={"model": moved(entry.model)}) for entry in models)
        job = job.changed("greens", station_models=entries)
    return job.with_tables_renamed(moved)
