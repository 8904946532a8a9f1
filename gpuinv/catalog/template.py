"""One job for many events, with rules by magnitude and region."""

import copy
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from gpuinv.job.base import Limits, Lowered, Number, Section
from gpuinv.job.load import checked, make_job, read_toml
from gpuinv.job.schema import Job
from gpuinv.job.selection import Selection

_SHARED_FILES = {
    "greens": ("model", "library", "instaseis", "source_model", "receiver_model"),
    "time_function": ("file",),
}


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
    method: Annotated[Literal["scan", "linear", "na"], Lowered] | None = Field(
        default=None, description="The method for these events."
    )
    set: dict[str, Any] = Field(
        default_factory=dict, description="Job keys, and those of `fetch`, to change."
    )

    def holds(self, origin: dict[str, Any]) -> bool:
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


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = copy.deepcopy(base)
    for dotted, value in changes.items():
        key, _, rest = dotted.partition(".")
        key = next((known for known in merged if known.lower() == key.lower()), key)
        value = {rest: value} if rest else value
        inner = merged.get(key)
        merged[key] = (
            _merged(inner if isinstance(inner, dict) else {}, value)
            if isinstance(value, dict)
            else value
        )
    return merged


class Template:
    """A job, with `[fetch]` and `[[rules]]`. Making one checks it under each rule."""

    def __init__(self, path: Path, changes: dict[str, Any], fetches: bool) -> None:
        self.path, self._changes = path, changes
        self._tables = {key.lower(): table for key, table in read_toml(path).items()}
        self.rules = checked(_Rules, {"rules": self._tables.pop("rules", ())}, path).rules
        if fetches:
            fetched = {
                "event": {"file": "event.xml"},
                "data": {"waveforms": "waveforms", "stations": "stations"},
            }
            self._tables = _merged(fetched, self._tables)
        for rules in ([], *([rule] for rule in self.rules)):
            self.under(rules, path.parent)

    def under(self, rules: list[Rule], folder: Path) -> tuple[Job, Selection]:
        """An event folder's job. Green's functions are looked for beside the template first."""
        tables = self._tables
        for changes in (*(rule.set for rule in rules), self._changes):
            tables = _merged(tables, changes)
        selection = checked(Selection, tables.pop("fetch", {}), self.path)
        job = make_job(tables, self.path)
        for section, keys in _SHARED_FILES.items():
            named = {
                key: job.file(name) for key in keys if (name := getattr(getattr(job, section), key))
            }
            if found := {key: str(path) for key, path in named.items() if path.exists()}:
                job = job.changed(section, **found)
        return job.located_at(self.path, folder), selection
