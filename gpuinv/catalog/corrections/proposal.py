"""The table of corrections that a catalog proposes, and the file that it goes to."""

import hashlib
import logging
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from glob import escape
from pathlib import Path

import numpy as np

from gpuinv.catalog.corrections.evidence import MEASURES, StationEvidence
from gpuinv.catalog.corrections.faults import (
    Finding,
    History,
    Keys,
    azimuth_range_deg,
    can_be_dated,
    findings,
    mechanism_range_deg,
    orientation_keys,
)
from gpuinv.diagnostics import counted
from gpuinv.errors import InputError
from gpuinv.files import write_atomically
from gpuinv.formats.codes import sensor_codes
from gpuinv.job.correction_table import Row, corrections_text, read_corrections
from gpuinv.job.corrections import AppliedCorrection, Correction
from gpuinv.record import Json
from gpuinv.source.tensors import eigenframe

log = logging.getLogger("gpuinv")
_NAME = re.compile(r"proposed_corrections(?:\.(\d+))?\.csv")
_CHECKSUM = "# Unedited if its checksum is "
# Two rows cancel if they leave less than this share of the first one's delay, or log of its gain.
_CANCELLED = 0.25


@dataclass
class Proposal:
    """`rows` are those in use and the `new` ones. `remarks` say what is not proposed, and why."""

    rows: list[Row]
    new: int = 0
    remarks: list[str] = field(default_factory=list)


def _histories(
    evidence: StationEvidence, without: Collection[str]
) -> Iterator[tuple[str, History]]:
    times_s = np.array(evidence.times_s)
    has_a_say = np.array([name not in without for name in evidence.names])
    # Names part equal times, so that the order in which events finished changes nothing.
    ranks = np.argsort(np.lexsort((np.array(evidence.names, str), times_s)))
    frames = eigenframe(np.reshape(evidence.tensors_nm, (-1, 6)))[1]
    for station, stored in sorted(evidence.by_station.items()):
        table = np.array(stored, float).reshape(-1, 1 + len(MEASURES))
        table = table[has_a_say[table[:, 0].astype(int)]]
        table = table[np.argsort(ranks[table[:, 0].astype(int)])]
        events, measures = table[:, 0].astype(int), dict(zip(MEASURES, table.T[1:], strict=True))
        yield station, History(times_s[events], frames[events], measures)


def _time(posix_s: float) -> datetime:
    return datetime.fromtimestamp(round(posix_s), UTC)


def _row(station: str, history: History, found: Finding) -> Row:
    """A change is put midway between the events on either side of it."""
    span, keys = found.span, dict(found.keys)
    notes = [
        f"{len(span.agreeing)} of {len(span.heard)} events agree",
        f"scatter {found.scatter}",
        f"azimuths span {azimuth_range_deg(history, span):.0f}°",
        f"mechanisms differ by {mechanism_range_deg(history, span):.0f}°",
    ]
    changes = (
        ("start", "began", span.before, span.heard[0]),
        ("end", "ended", span.heard[-1], span.after),
    )
    for key, verb, earlier, later in changes:
        if earlier is not None and later is not None:
            around_s = history.times_s[[earlier, later]]
            if can_be_dated(history, span):
                keys[key] = _time(around_s.mean())
            first, second = (f"{_time(x):%Y-%m-%dT%H:%M}" for x in around_s)
            notes.append(f"{verb} between {first} and {second}")
    return Row(Correction(stations=(escape(station),), **keys), ". ".join(notes))


def _words(correction: Correction) -> str:
    return AppliedCorrection.of(correction, []).text


def _orientation(one: Correction) -> tuple[bool, bool, float]:
    """As `orientation_keys` takes it."""
    horizontals = one.reversed.removeprefix("Z")
    half_turn_deg = 180 if horizontals in ("RT", "E") else 0
    return "Z" in one.reversed, horizontals in ("N", "E"), one.turn_deg + half_turn_deg


def _together(first: Correction, second: Correction) -> Keys | None:
    """Both as one: empty if they cancel, and None unless each corrects only the same thing."""
    spans = {"stations", "start", "end"}
    stated = {key for x in (first, second) for key in x.model_dump(exclude_defaults=True)} - spans
    if stated == {"delay_s"}:
        delay_s = round(first.delay_s + second.delay_s, 3)
        return {"delay_s": delay_s} if abs(delay_s) > _CANCELLED * abs(first.delay_s) else {}
    if stated <= {"gain", "gain_of"} and first.gain_of == second.gain_of:
        gain = float(f"{first.gain * second.gain:.3g}")
        is_left = abs(np.log(gain)) > _CANCELLED * abs(np.log(first.gain))
        return {"gain": gain, "gain_of": first.gain_of} if is_left else {}
    if stated <= {"turn_deg", "reversed"}:
        (down, mirrored, turn), (then_down, then_mirrored, then_turn) = map(
            _orientation, (first, second)
        )
        # A mirror changes the sense of the turn that was undone before it.
        turn_deg = then_turn + (-turn if then_mirrored else turn)
        return orientation_keys(down != then_down, mirrored != then_mirrored, turn_deg)
    return None


def _add(proposal: Proposal, row: Row, station: str, history: History, in_use: list[Row]) -> None:
    """The events saw what the rows `in_use` had left. One for just those events is amended."""

    def covered(one: Correction) -> tuple[int, int]:
        start, end = (
            x.timestamp() if x else y for x, y in ((one.start, -np.inf), (one.end, np.inf))
        )
        return int((history.times_s < start).sum()), int((history.times_s < end).sum())

    new, codes = row.correction, sensor_codes(station)
    proposal.new += 1
    for old in (old for old in in_use if old in proposal.rows):
        was = old.correction
        is_own = len(was.stations) == 1 and codes.matches_any(was.stations)
        if not is_own or re.search(r"[*?]", was.stations[0]) or covered(was) != covered(new):
            continue
        if (keys := _together(was, new)) is None:
            continue
        if keys:
            amended = Correction(stations=was.stations, start=was.start, end=was.end, **keys)
            note = f"was {_words(was)}; that left {_words(new)}: {row.note}"
            proposal.rows[proposal.rows.index(old)] = Row(amended, note)
        else:
            proposal.rows.remove(old)
            proposal.remarks.append(
                f"Dropped: {station} {_words(was)}. It is sound without that: {row.note}"
            )
        return
    proposal.rows.append(row)


def _rows_in_use(evidence: StationEvidence) -> tuple[list[Row], list[str]]:
    """Those of the tables that every event used, and remarks on them."""
    every = sorted({path for paths in evidence.tables for path in paths})
    shared = [
        x for x in min(evidence.tables, default=()) if all(x in own for own in evidence.tables)
    ]
    remarks = (
        [f"It comes on top of the tables that only some events used: {len(every) - len(shared)}"]
        if len(every) > len(shared)
        else []
    )
    rows = [row for path in shared for row in read_corrections(Path(path))]
    sensors = [sensor_codes(name) for name in evidence.sensors]
    for pattern in dict.fromkeys(x for row in rows for x in row.correction.stations):
        if not any(codes.matches_any([pattern]) for codes in sensors):
            remarks.append(f"{pattern} in the table in use matches nothing in any event")
    return rows, remarks


def propose(evidence: StationEvidence, without: Collection[str] = ()) -> Proposal:
    """It takes the place of the table that the events ran with. Those `without` have no say."""
    in_use, remarks = _rows_in_use(evidence)
    proposal = Proposal(list(in_use), remarks=remarks)
    for station, history in _histories(evidence, without):
        for found in findings(history):
            row = _row(station, history, found)
            if found.doubt:
                said = f"{station} {_words(row.correction)}"
                proposal.remarks.append(f"Not proposed: {said}; {found.doubt}. {row.note}")
            else:
                _add(proposal, row, station, history, in_use)
    return proposal


def _checksum_line(text: str) -> str:
    return f"{_CHECKSUM}{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:12]}\n"


def _is_edited(path: Path) -> bool:
    text, mark, rest = path.read_text(encoding="utf-8", errors="replace").rpartition(_CHECKSUM)
    return mark + rest != _checksum_line(text)


def _free_path(out: Path, evidence: StationEvidence) -> Path:
    """A proposal that the run uses, or that someone has edited, is theirs. The next is numbered."""
    in_use = {Path(path).resolve() for paths in evidence.tables for path in paths}
    numbers = [
        int(named[1] or 1)
        for path in out.glob("proposed_corrections*.csv")
        if (named := _NAME.fullmatch(path.name)) and (path.resolve() in in_use or _is_edited(path))
    ]
    return out / f"proposed_corrections{f'.{max(numbers) + 1}' if numbers else ''}.csv"


def write_proposal(
    out: Path, evidence: StationEvidence, rows: Iterable[Json] = (), *, tell: bool = True
) -> None:
    """Until an event is done, nothing shows which tables are in use, and nothing is written.

    `rows` are the catalog's, which say what a person has rejected or the source withdrawn.
    """
    if not evidence.tables:
        return
    without = {
        row["event"]
        for row in rows
        if row.get("evaluation_status") == "rejected" or "withdrawn" in (row.get("flags") or "")
    }
    try:
        proposal = propose(evidence, without)
    except InputError as error:
        log.warning("no corrections are proposed: %s", error)
        return
    events = counted(len(set(evidence.names) - without), "automatic solution")
    text = corrections_text(
        proposal.rows, [f"Proposed from {events} of grade A or B", *proposal.remarks]
    )
    path = _free_path(out, evidence)
    write_atomically(path, text + _checksum_line(text))
    if tell and (proposal.new or proposal.remarks):
        said = counted(proposal.new, "new correction"), counted(len(proposal.remarks), "remark")
        log.info("%s has %s and %s", path, *said)
