"""The events of the folder under review: a catalog's, or the one of a result."""

import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from gpuinv.catalog import outputs, records
from gpuinv.catalog.index_map import shores_text
from gpuinv.catalog.live.health import publishing_problem
from gpuinv.catalog.versions.history import preferred_row, preferred_rows, read_history
from gpuinv.diagnostics import WARNING_CODES
from gpuinv.errors import GpuinvError, InputError
from gpuinv.files import RESULT, is_locked
from gpuinv.record import Json
from gpuinv.results.concerns import gravest, is_grave
from gpuinv.results.store import read_solution
from gpuinv.source.tensors import ELEMENTS

log = logging.getLogger("gpuinv")
_SHOWN = (
    *("event", "time", "latitude", "longitude", "depth_km", "mw", "grade", "stations"),
    *("evaluation_mode", "author", "comment"),
)
_DOUBT_MW = 1  # a doubtful solution needs a person as soon as a sound one that is so much larger
_FLAG_WORDS = {
    "withdrawn": "Its source has withdrawn this event",
    "inputs-changed": "Its inputs have changed since it was reviewed",
    "rerun-failed": "A later run failed",
}


def _entry(row: Json) -> Json:
    """Of the `stage`s, 0 has changed since its review, 1 awaits one, 2 has no solution, and 3 is
    settled. Within a stage, the greatest `urgency` comes first."""
    flags, code = (
        (row.get("flags") or "").split(),
        gravest((row.get("warning_codes") or "").split()),
    )
    status = row.get("evaluation_status") or (
        "rejected" if code == "no-solution" else "preliminary"
    )
    is_decided = row.get("evaluation_mode") == "manual" and status != "preliminary"
    note = _FLAG_WORDS.get(flags[0] if flags else "") or WARNING_CODES.get(code, "").replace(
        "`", ""
    )
    if row["status"] != "ok":
        stage, status, note = 2, row["status"], row.get("cause") or note
    elif is_decided:
        is_moot = "withdrawn" in flags and status == "rejected"
        stage = 0 if flags and not is_moot else 3
    else:
        stage = 2 if status == "rejected" else 1
    if "withdrawn" in flags and stage:
        stage, status = 3, "withdrawn"
    is_doubtful = row.get("grade") in ("C", "D") or is_grave(code)
    tensor = [row.get(name) or 0 for name in ELEMENTS]
    largest = max(map(abs, tensor))
    shown = {key: row.get(key) for key in _SHOWN}
    return {key: round(x, 3) if isinstance(x, float) else x for key, x in shown.items()} | {
        "status": status,
        "stage": stage,
        "urgency": round((row.get("mw") or 0) + _DOUBT_MW * is_doubtful, 2),
        "note": note,
        "is_grave": bool(flags) or is_grave(code),
        "tensor": [round(x / largest, 3) for x in tensor] if largest else None,
    }


class Queue:
    """A catalog's is its catalog.csv, which a run keeps up to date."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.is_catalog = folder, not (folder / RESULT).exists()
        if self.is_catalog and not any(
            (folder / x).exists() for x in ("catalog.csv", "events", "status.json")
        ):
            remedy = "Name the --out of an inversion or of a catalog."
            raise InputError("there is no result and no catalog here", remedy, folder)
        self._rows: dict[str, Json] = {}
        self._saved: list[str] = []
        self._stamp, self._lock = "", threading.Lock()
        self._writer, self._is_due, self._problem = ThreadPoolExecutor(1), False, ""
        if self.is_catalog:
            self._writer.submit(self._mend)
        else:
            name = read_solution(folder / RESULT).event.name or folder.name
            self._rows[name] = {"event": name, "status": "ok"}

    def _read(self) -> tuple[str, dict[str, Json]]:
        """The rows by name, with what has been saved here, and a stamp that changes with them."""
        table = self.folder / "catalog.csv"
        with self._lock:
            if not self.is_catalog or not table.exists():
                return "", self._rows
            stat = table.stat()
            if (stamp := f"{stat.st_mtime_ns} {stat.st_ino}") != self._stamp:
                self._rows = {row["event"]: row for row in outputs.read_rows(self.folder)}
                self._stamp = stamp
                for name in set(self._saved) & self._rows.keys():
                    self._follow(name)
            return f"{stamp} {len(self._saved)}", self._rows

    def _follow(self, name: str) -> None:
        history = read_history(records.event_folder(self.folder, name))
        self._rows[name] = preferred_row(history, self._rows[name])

    def listing(self, known: str) -> Json:
        """The events are left out if their stamp is the `known` one."""
        stamp, rows = self._read()
        answer = {"stamp": stamp, "is_catalog": self.is_catalog, "name": self.folder.name}
        problem = self._problem or publishing_problem(self.folder)
        answer |= {"problem": problem, "is_running": is_locked(self.folder / ".lock")}
        return answer if stamp == known else answer | {"events": [*map(_entry, rows.values())]}

    def shores(self) -> str:
        placed = [row for row in self._read()[1].values() if row.get("latitude") is not None]
        return shores_text(placed) if placed else "[]"

    def row(self, name: str) -> Json:
        if not (row := self._read()[1].get(name)):
            raise InputError("there is no such event", "Choose one from the queue.", place=name)
        return row

    def event_folder(self, name: str) -> Path:
        """A name is looked up, and never taken as a path."""
        self.row(name)
        return records.event_folder(self.folder, name) if self.is_catalog else self.folder

    def _rewrite(self) -> None:
        self._is_due = False
        try:
            outputs.rewrite(self.folder)
            self._problem = ""
        except Exception as error:  # nobody waits for this thread, so it would be lost
            self._report(error)

    def _report(self, error: Exception) -> None:
        is_known = isinstance(error, GpuinvError)
        cause = error if is_known else f"gpuinv failed ({type(error).__name__}: {error})."
        self._problem = f"The catalog's tables may not have the latest versions. {cause}"
        log.warning(self._problem)

    def _mend(self) -> None:
        """A kill may have come between a save and the writing of the tables."""
        try:
            rows = list(self._read()[1].values())
            pairs = list(zip(rows, preferred_rows(self.folder, rows), strict=True))
        except Exception as error:
            self._report(error)
            return
        if any(old.get("version") != new.get("version") for old, new in pairs):
            self._rewrite()

    def saved(self, name: str) -> None:
        """The queue has the new version at once, and the catalog's files soon."""
        if self.is_catalog:
            with self._lock:
                self._saved.append(name)
                self._follow(name)
            if not self._is_due:
                self._is_due = True
                self._writer.submit(self._rewrite)

    def close(self) -> None:
        self._writer.shutdown()
