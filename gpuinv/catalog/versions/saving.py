"""Adding a version. It is built under a hidden name, and appears whole or not at all."""

import json
import os
import shutil
import tomllib
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from itertools import takewhile
from pathlib import Path

from gpuinv.catalog import records
from gpuinv.catalog.live.publishing.outbox import announcing, publish_soon
from gpuinv.catalog.rows import row_of
from gpuinv.catalog.stations import warning_columns
from gpuinv.catalog.versions.history import (
    ENTRY,
    FORMAT_VERSION,
    VERSIONS,
    History,
    Status,
    Version,
    read_history,
    version_folder,
)
from gpuinv.errors import GpuinvError, InputError
from gpuinv.files import EXPLICIT_JOB, REPORT, RESULT, SOLUTION, locked, write_atomically, writing
from gpuinv.formats.text import read_text
from gpuinv.job.load import load_job, make_job
from gpuinv.job.schema import Job
from gpuinv.job.write import job_text, moved_to
from gpuinv.record import Json
from gpuinv.results.quakeml import Evaluation, quakeml
from gpuinv.results.store import read_attributes, read_solution

Fill = Callable[[Path], None]
"""Puts a result into the folder that it is given, which lies where the version will."""
_UNFINISHED = ".new-"


class StaleError(GpuinvError):
    """The event has changed since the person who decides last saw it."""


def _link(source: Path, target: Path) -> None:
    """Results are replaced and never written into, so a second name for one is a safe copy."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def stored_job(folder: Path) -> tuple[Job, str] | None:
    """The job that gives the result in the folder of an event or a version, and its text.

    A scan keeps it in result.h5, with paths from where it was run. A version has it as a file, and
    so has an automatic result of gpuinv 0.2.
    """
    path, text = folder / EXPLICIT_JOB, None
    if folder.parent.name != VERSIONS or not folder.name.isdigit():
        text = read_attributes(folder / RESULT).get("job_file")
    if text:
        return make_job(tomllib.loads(text), path), text
    return (load_job(path), read_text(path)) if path.exists() else None


def _copy_job(source: Path, folder: Path) -> None:
    """With its opening comment, and its paths as `folder` needs them."""
    # A file that has been edited into nonsense is not the result's job.
    with suppress(InputError):
        if stored := stored_job(source):
            lines = stored[1].splitlines()
            opening = takewhile(lambda line: line[:2] == "# " and "Paths are" not in line, lines)
            text = job_text(moved_to(stored[0], folder), "\n".join(opening)[2:])
            write_atomically(folder / EXPLICIT_JOB, text)


def _copy_of(source: Path) -> Fill:
    def fill(folder: Path) -> None:
        for name in (RESULT, REPORT):
            if (source / name).exists():
                _link(source / name, folder / name)
        if (source / RESULT).exists():
            _copy_job(source, folder)

    return fill


def _now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _described(version: Version, folder: Path) -> Version:
    """With the row of the result in `folder`, whose solution.json and QuakeML are written too."""
    solution = read_solution(folder / RESULT)
    if version.mode == "automatic" and solution.is_rejected:
        version = replace(version, status="rejected")
    write_atomically(folder / SOLUTION, solution.to_json())
    if not solution.force:
        v = version
        said = Evaluation(v.mode, v.status, v.author, v.time, v.comment)
        write_atomically(folder / records.QUAKEML, quakeml(solution, said))
    return replace(version, row=row_of(solution) | warning_columns(solution))


def _append(history: History, version: Version, fill: Fill) -> History:
    """On a file system with no locks, the rename still fails if the number has been taken."""
    final = version_folder(history.folder, version.number)
    scratch = final.with_name(f"{_UNFINISHED}{uuid.uuid4().hex[:8]}")
    try:
        with writing(final):
            scratch.mkdir()
            fill(scratch)
            if (scratch / RESULT).exists():
                version = _described(version, scratch)
            entry = {"format_version": FORMAT_VERSION} | asdict(version)
            write_atomically(scratch / ENTRY, json.dumps(entry, indent=1))
            scratch.rename(final)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return History(history.folder, (*history.versions, version))


@contextmanager
def _turn(folder: Path) -> Iterator[History]:
    """The history, which no other process adds to meanwhile."""
    with locked(folder / VERSIONS, wait=True), announcing(folder):
        for left_by_a_kill in (folder / VERSIONS).glob(f"{_UNFINISHED}*"):
            shutil.rmtree(left_by_a_kill, ignore_errors=True)
        yield read_history(folder)


def result_fingerprint(folder: Path) -> str:
    """That of the event's latest automatic result, or "" if it has none."""
    return (
        str(read_attributes(folder / RESULT)["fingerprint"]) if (folder / RESULT).exists() else ""
    )


def _with_result(
    history: History, reason: str, inputs: str, restore: bool = False, live: Json | None = None
) -> History:
    mark, last = result_fingerprint(history.folder), history.automatic
    if not mark or (last and last.fingerprint == mark and not (restore and last.withdrawn)):
        return history
    version = Version(
        number=history.newest + 1,
        mode="automatic",
        status="preliminary",
        author="gpuinv",
        time=_now(),
        comment=reason,
        fingerprint=mark,
        inputs=inputs,
        live=live or {},
    )
    return _append(history, version, _copy_of(history.folder))


def _recorded_inputs(folder: Path) -> str:
    return str(records.read_json(folder / records.RECORD).get("inputs", ""))


def keep_result(
    folder: Path, reason: str, inputs: str | None = None, live: Json | None = None
) -> History:
    """Make the result in `folder` an automatic version, unless the last one is that already.

    So it may be called again after a kill. It ends a withdrawal. `inputs` is the result's
    `records.inputs_stamp`, and by default that of the event's record.
    """
    with _turn(folder) as history:
        inputs = _recorded_inputs(folder) if inputs is None else inputs
        return _with_result(history, reason, inputs, restore=True, live=live)


def withdraw(folder: Path, reason: str) -> History:
    """Mark the event with a rejected copy of its last automatic version, unless it is marked."""
    with _turn(folder) as history:
        if history.is_withdrawn:
            return history
        history = _with_result(history, "", _recorded_inputs(folder))
        last = history.automatic
        version = Version(
            number=history.newest + 1,
            mode="automatic",
            status="rejected",
            author="gpuinv",
            time=_now(),
            comment=reason,
            withdrawn=True,
            fingerprint=last.fingerprint if last else "",
            inputs=last.inputs if last else "",
        )
        source = version_folder(folder, last.number) if last else folder
        return _append(history, version, _copy_of(source))


def _refuse_if_stale(history: History, newest: int, fingerprint: str) -> None:
    for one in history.versions[::-1]:
        # The result that was seen may have become a version since.
        is_seen = one.mode == "automatic" and one.fingerprint == fingerprint and not one.withdrawn
        if one.number > newest and not is_seen:
            state = "withdrawn" if one.withdrawn else one.status
            raise StaleError(
                f"{one.author} saved version {one.number} ({state}) at {one.time}, "
                "after this event was opened."
            )
    if result_fingerprint(history.folder) != fingerprint:
        raise StaleError("The event has been inverted again since it was opened.")


def save_review(
    folder: Path,
    *,
    seen: tuple[int, str],
    based_on: int | None,
    status: Status,
    author: str,
    comment: str = "",
    changes: Sequence[str] = (),
    choices: Json | None = None,
    fill: Fill | None = None,
) -> History:
    """Add a person's version, after keeping the automatic result as one.

    `seen` is the `History.newest` and the `result_fingerprint` that they were shown: if either has
    changed, a StaleError says how. They started from the version `based_on`, or from the automatic
    result. Without `fill`, the solution is that one's.
    """
    with _turn(folder) as history:
        _refuse_if_stale(history, *seen)
        history = _with_result(history, "", _recorded_inputs(folder))
        named = (one for one in history.versions if one.number == based_on)
        base = history.automatic if based_on is None else next(named, None)
        if not base or not base.row:
            raise InputError("there is no such solution to review", "Invert the event.", folder)
        version = Version(
            number=history.newest + 1,
            mode="manual",
            status=status,
            author=author,
            time=_now(),
            comment=comment,
            based_on=base.number,
            changes=list(changes),
            choices=choices or {},
            fingerprint=base.fingerprint,
            inputs=base.inputs,
        )
        history = _append(history, version, fill or _copy_of(version_folder(folder, base.number)))
    publish_soon(folder)
    return history
