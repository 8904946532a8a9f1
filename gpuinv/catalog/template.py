"""One job for many events, with rules by magnitude and region."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Annotated

from pydantic import Field

from gpuinv.catalog.live.rules import FOR_ALL_EVENTS, LiveRules
from gpuinv.catalog.records import MethodName
from gpuinv.errors import InputError, job_error
from gpuinv.files import resolved
from gpuinv.formats.standard_earths import is_built_in
from gpuinv.job.base import Limits, Lowered, Number, Section, Toml
from gpuinv.job.correction_table import read_corrections
from gpuinv.job.inputs import Greens
from gpuinv.job.load import checked, make_job, read_toml, with_changes
from gpuinv.job.schema import Job
from gpuinv.job.selection import Selection

_FETCHED = {"event.file": "event.xml", "data.waveforms": "waveforms", "data.stations": "stations"}
_SHARED_FILES = {"greens": (*Greens.FILE_KEYS, *Greens.FOLDER_KEYS), "time_function": ("file",)}


class Rule(Section):
    """Changes for the events that meet all of its limits. Later rules win."""

    magnitude: Limits | None = Field(
        default=None, description="From the first, to below the second."
    )
    depth_km: Limits | None = Field(default=None, description="The same, of the catalogue depth.")
    latitude: Limits | None = Field(default=None, description="South and north.")
    longitude: tuple[Number, Number] | None = Field(
        default=None, description="West and east; may cross 180°."
    )
    method: Annotated[MethodName, Lowered] | None = Field(
        default=None, description="The method for these events."
    )
    set: Toml = Field(
        default_factory=dict, description="Job keys, and those of `fetch`, to change."
    )

    def holds(self, origin: Toml) -> bool:
        for key in ("magnitude", "depth_km", "latitude"):
            limits, value = getattr(self, key), origin.get(key)
            if limits and (value is None or not limits[0] <= value < limits[1]):
                return False
        if not self.longitude or self.longitude[1] - self.longitude[0] >= 360:
            return True
        return (origin["longitude"] - self.longitude[0]) % 360 <= (
            self.longitude[1] - self.longitude[0]
        ) % 360


class _Rules(Section):
    rules: tuple[Rule, ...] = ()


def _dotted(tables: Toml, prefix: str = "") -> Toml:
    """Nested tables as dotted keys. A range is one value."""
    flat: Toml = {}
    for key, value in tables.items():
        nested = isinstance(value, dict) and "from" not in map(str.lower, value)
        flat |= _dotted(value, f"{prefix}{key}.") if nested else {prefix + key: value}
    return flat


def _shared_files(job: Job) -> Iterator[tuple[str, str, str]]:
    """Section, key and name of each file that the job names and events may share."""
    for section, keys in _SHARED_FILES.items():
        for key in keys:
            name = getattr(getattr(job, section), key)
            if name and not (key in ("model", "earth") and is_built_in(job.folder, name)):
                yield section, key, name


def _beside(folder: Path, name: str) -> str:
    """The whole path, if the template's folder has such a file."""
    path = resolved(folder, name)
    return str(path) if path.exists() else name


def _with_shared_station_models(job: Job) -> Job:
    entries = [
        entry.model_copy(update={"model": _beside(job.folder, entry.model)})
        for entry in job.greens.station_models
    ]
    return job.changed("greens", station_models=tuple(entries)) if entries else job


def _check_fetched(job: Job) -> None:
    """A fetched folder holds miniSEED, StationXML and the origin, and nothing else."""
    if all(pattern.lower().endswith(".sac") for pattern in job.data.waveforms):
        problem = "this matches none of the files that are fetched"
        raise job_error("data.waveforms", problem, "Remove it, and data.units with it.")
    named = [*_shared_files(job)]
    for entry in job.greens.station_models:
        if not is_built_in(job.folder, entry.model):
            named.append(("greens", "station_models", entry.model))
    for section, key, name in named:
        if "://" not in name and not resolved(job.folder, name).exists():
            remedy = "Put it beside the template, or give its whole path."
            raise job_error(f"{section}.{key}", f"there is no {name}", remedy)


class Template:
    """A job, with `[fetch]`, `[watch]`, `[publish]` and `[[rules]]`.

    Making one checks it under each rule.
    """

    def __init__(self, path: Path, changes: Toml, fetches: bool) -> None:
        self.path, self._changes, self._fetches = path, changes, fetches
        self._tables = {key.lower(): table for key, table in read_toml(path).items()}
        self.rules = checked(_Rules, {"rules": self._tables.pop("rules", ())}, path).rules
        for rules in ([], *([rule] for rule in self.rules)):
            self.live(rules)
            job = self.under(rules, path.parent)[0]
            for table in job.correction_tables():
                # An event's own folder may hold one that is not here, unless it is fetched.
                if fetches or table.exists() or not table.is_relative_to(job.folder):
                    read_corrections(table)
            if fetches:
                with job.named_in_errors():
                    _check_fetched(job)

    def _changed(self, rules: list[Rule]) -> Toml:
        tables = self._tables
        for changes in (*(_dotted(rule.set) for rule in rules), self._changes):
            tables = with_changes(tables, changes, self.path)
        return {key.lower(): table for key, table in tables.items()}

    def live(self, rules: list[Rule]) -> LiveRules:
        """What only a watch reads."""
        for key in (key.lower() for rule in rules for key in _dotted(rule.set)):
            if key in FOR_ALL_EVENTS:
                problem = "this is the same for all events"
                raise InputError(problem, "Move it out of the rule.", self.path, key)
        own = {key: x for key, x in self._changed(rules).items() if key in LiveRules.model_fields}
        return checked(LiveRules, own, self.path)

    def under(self, rules: list[Rule], folder: Path) -> tuple[Job, Selection]:
        """An event folder's job. Green's functions are looked for beside the template first."""
        tables = {k: x for k, x in self._changed(rules).items() if k not in LiveRules.model_fields}
        if self._fetches:
            stated = {key.lower() for key in _dotted(tables)}
            unstated = {key: name for key, name in _FETCHED.items() if key not in stated}
            tables = with_changes(tables, unstated, self.path)
        selection = checked(Selection, tables.pop("fetch", {}), self.path)
        job = make_job(tables, self.path)
        for section, key, name in _shared_files(job):
            if (path := resolved(job.folder, name)).exists():
                job = job.changed(section, **{key: str(path)})
        job = job.with_tables_renamed(partial(_beside, job.folder))
        return _with_shared_station_models(job).located_at(self.path, folder), selection
