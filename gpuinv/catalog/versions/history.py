"""An event's versions, and which is preferred. It imports little, so that a rerun starts fast."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Literal

from gpuinv.catalog import records
from gpuinv.errors import InputError, require_version
from gpuinv.record import Json

FORMAT_VERSION = 1
VERSIONS, ENTRY = "versions", "version.json"
Mode = Literal["automatic", "manual"]
Status = Literal["rejected", "preliminary", "confirmed", "reviewed", "final"]
_ACCEPTED: tuple[Status, ...] = ("confirmed", "reviewed", "final")  # in SeisComP's rising order
COLUMNS = ("version", "evaluation_mode", "evaluation_status", "author", "comment", "flags")
"""What versions add to an event's row."""


@dataclass(frozen=True, kw_only=True)
class Version:
    number: int
    mode: Mode
    status: Status
    author: str
    time: str
    """When it was saved: ISO 8601, in UTC."""
    comment: str = ""
    """A person's comment, or the reason for an automatic version."""
    based_on: int | None = None
    """The version that a person started from."""
    changes: list[str] = field(default_factory=list)
    """How the choices differ from the automatic ones, in words."""
    choices: Json = field(default_factory=dict)
    """The same, as the `Edits` of the review page."""
    withdrawn: bool = False
    """The event's source says that there was no such earthquake."""
    fingerprint: str = ""
    """That of the automatic result which this is, or which it descends from."""
    inputs: str = ""
    """That result's `records.inputs_stamp`, if a catalog made it."""
    row: Json = field(default_factory=dict)
    """The solution's row in a catalog. It is empty if an event was withdrawn before it had one."""
    live: Json = field(default_factory=dict)
    """What a watch knew when it made this version: see `Notes` in `live/look.py`."""


def version_folder(folder: Path, number: int) -> Path:
    """It holds a result like any other, with its `event.quakeml`."""
    return folder / VERSIONS / f"{number:04}"


def _read(path: Path) -> Version:
    try:
        stored = json.loads(path.read_bytes())
        require_version(stored["format_version"], FORMAT_VERSION, path)
        return Version(**{f.name: stored[f.name] for f in fields(Version) if f.name in stored})
    except (OSError, ValueError, KeyError, TypeError) as error:
        remedy = "Restore it from a backup, or move its folder out of versions/."
        raise InputError("this version cannot be read", remedy, path) from error


@dataclass(frozen=True)
class History:
    """The `versions` of the event in `folder`, oldest first. Most events of a catalog have none."""

    folder: Path
    versions: tuple[Version, ...] = ()

    @property
    def newest(self) -> int:
        """The last version's number, or 0."""
        return self.versions[-1].number if self.versions else 0

    @property
    def automatic(self) -> Version | None:
        """The last of gpuinv's own, which takes the place of those before it."""
        return next((one for one in self.versions[::-1] if one.mode == "automatic"), None)

    @property
    def decision(self) -> Version | None:
        """What people have decided: the highest accepted status, and of equals the newest.

        A rejection overrules all before it, as it would change their status in SeisComP.
        """
        standing: Version | None = None
        for one in self.versions:
            if one.mode != "manual" or one.status == "preliminary":
                continue
            are_accepted = standing and "rejected" not in (one.status, standing.status)
            if not (standing and are_accepted and _rank(one) < _rank(standing)):
                standing = one
        return standing

    @property
    def preferred(self) -> Version | None:
        """A person's decision, or else the newest version."""
        return self.decision or (self.versions[-1] if self.versions else None)

    @property
    def is_withdrawn(self) -> bool:
        return bool(self.automatic and self.automatic.withdrawn)

    @property
    def have_inputs_changed(self) -> bool:
        """Since the decision. A new release that inverts the same files again is no change."""
        decided, now = self.decision, self.automatic
        if not decided or not now or now.number < decided.number:
            return False
        are_files_same = bool(decided.inputs) and decided.inputs == now.inputs
        return decided.fingerprint != now.fingerprint and not are_files_same


def _rank(version: Version) -> int:
    return _ACCEPTED.index(version.status)


def read_history(folder: Path) -> History:
    try:
        names = os.listdir(folder / VERSIONS)  # noqa: PTH208
    except (FileNotFoundError, NotADirectoryError):
        return History(folder)
    numbers = sorted(int(name) for name in names if name.isascii() and name.isdigit())
    return History(folder, tuple(_read(version_folder(folder, k) / ENTRY) for k in numbers))


def preferred_row(history: History, row: Json) -> Json:
    """The event's `row` from its last run, as its preferred version has it.

    A run that fails does not take an earlier version out of the catalog: its `cause` stays.
    """
    version = history.preferred
    if not version:
        if row["status"] != "ok":
            return row
        is_rejected = "no-solution" in (row.get("warning_codes") or "").split()
        status = "rejected" if is_rejected else "preliminary"
        return row | {"evaluation_mode": "automatic", "evaluation_status": status}
    flags = {
        "withdrawn": history.is_withdrawn,
        "inputs-changed": history.have_inputs_changed,
        "rerun-failed": bool(row.get("cause") and version.row),
    }
    kept = {key: row.get(key) for key in ("event", "cause", "seconds")}
    return ({**kept, "status": "ok", **version.row} if version.row else row) | {
        "version": version.number,
        "evaluation_mode": version.mode,
        "evaluation_status": version.status,
        "author": version.author,
        "comment": version.comment,
        "flags": " ".join(name for name, holds in flags.items() if holds),
    }


def preferred_rows(out: Path, rows: Sequence[Json]) -> list[Json]:
    """Those of the catalog in `out`. A second pass over them changes nothing."""
    return [
        preferred_row(read_history(records.event_folder(out, row["event"])), row) for row in rows
    ]


def preferred_folder(out: Path, row: Json) -> Path:
    """Where the result, report and QuakeML of one of the `preferred_rows` are."""
    folder = records.event_folder(out, row["event"])
    return version_folder(folder, row["version"]) if row.get("version") else folder
