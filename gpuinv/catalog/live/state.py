"""What a watch remembers: each event's entry, and when it is next due. Times are POSIX.

It is a SQLite file, so that the queue takes no memory, a poll touches only the events that it
concerns, and a kill or a full disk leaves either all of a change or none.
"""

import json
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from gpuinv.catalog.records import WATCH_STATE, Order
from gpuinv.errors import InputError, OutputError, require_version
from gpuinv.record import Json

FORMAT_VERSION = 1
Status = Literal["waiting", "ok", "failed", "withdrawn"]
_SCHEMA = f"""
BEGIN;
CREATE TABLE marks (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE events (
    name TEXT PRIMARY KEY COLLATE NOCASE, id TEXT NOT NULL, public_id TEXT NOT NULL,
    time REAL NOT NULL, magnitude REAL, is_withdrawn INTEGER NOT NULL, entry TEXT NOT NULL,
    due REAL, status TEXT NOT NULL, is_whole INTEGER NOT NULL, cause TEXT, trouble TEXT,
    failing_since REAL
);
CREATE INDEX by_id ON events (id);
CREATE INDEX by_time ON events (time);
CREATE INDEX by_due ON events (due) WHERE due IS NOT NULL;
CREATE INDEX by_failing ON events (failing_since) WHERE failing_since IS NOT NULL;
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
ANOTHER_EVENT_S = 3600  # no revision moves an origin so far: its id has been used again


@dataclass(frozen=True)
class Look(Order):
    """An order to look at an event `now`. Its looks have met trouble for `failing_s`."""

    entry: Json = field(default_factory=dict)
    now: float = 0
    failing_s: float = 0


@dataclass(frozen=True)
class Outcome:
    """Of a look. With no `status`, it did not get far enough to change it."""

    status: Status | None
    due: float | None = None
    cause: str | None = None
    trouble: str | None = None
    """A failure of the archive, the disk or the template, which is tried again."""
    news: str | None = None
    is_whole: bool = False


@dataclass(frozen=True)
class Tracked:
    """`entry` is what its solutions use. It stays as it is if a revision does not matter."""

    name: str
    entry: Json
    due: float | None = None
    status: Status = "waiting"
    is_whole: bool = False
    cause: str | None = None
    trouble: str | None = None
    failing_since: float | None = None


_COLUMNS = "name, entry, due, status, is_whole, cause, trouble, failing_since"


def origin_time(entry: Json) -> float:
    return datetime.fromisoformat(entry["origin"]["time"]).timestamp()


def time_text(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%SZ}"


class State:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    @contextmanager
    def change(self) -> Iterator[None]:
        with self._database:
            yield

    def mark(self, key: str, default: Any = None) -> Any:
        found = self._database.execute("SELECT value FROM marks WHERE key = ?", [key]).fetchone()
        return json.loads(found[0]) if found else default

    def set_marks(self, **values: Any) -> None:
        pairs = [(key, json.dumps(value)) for key, value in values.items()]
        self._database.executemany("REPLACE INTO marks VALUES (?, ?)", pairs)

    def _select(self, condition: str, *values: Any) -> list[Tracked]:
        rows = self._database.execute(f"SELECT {_COLUMNS} FROM events WHERE {condition}", values)
        return [Tracked(name, json.loads(entry), *rest) for name, entry, *rest in rows]

    def named(self, name: str) -> Tracked | None:
        return next(iter(self._select("name = ?", name)), None)

    def with_id(self, event_id: str, time: float | None = None) -> Tracked | None:
        """Or that had it first. Without an origin `time`, the latest."""
        found = self._select("id = ? OR name = ? ORDER BY time DESC", event_id, event_id)
        found = [x for x in found if event_id in (x.name, x.entry["id"])]
        if time is not None:
            found = [x for x in found if abs(origin_time(x.entry) - time) < ANOTHER_EVENT_S]
        return next(iter(found), None)

    def put(self, event: Tracked) -> None:
        entry = event.entry
        row = asdict(replace(event, entry={})) | {
            "entry": json.dumps(entry),
            "id": entry["id"],
            "public_id": entry["public_id"],
            "time": origin_time(entry),
            "magnitude": entry["origin"].get("magnitude"),
            "is_withdrawn": bool(entry["withdrawn"]),
        }
        places = ", ".join(f":{key}" for key in row)
        self._database.execute(f"REPLACE INTO events ({', '.join(row)}) VALUES ({places})", row)

    def standing_since(self, time: float) -> list[tuple[str, str, float]]:
        """The id, publicID and origin time of each later event that is not withdrawn."""
        query = "SELECT id, public_id, time FROM events WHERE time >= ? AND NOT is_withdrawn"
        return self._database.execute(query, [time]).fetchall()

    def first_due(self, now: float, busy: Collection[str]) -> Tracked | None:
        """Withdrawals take no time, and go first. Then the largest, and of equals the newest."""
        order = "ORDER BY is_withdrawn DESC, magnitude DESC, time DESC LIMIT ?"
        found = self._select(f"due <= ? {order}", now, len(busy) + 1)
        return next((one for one in found if one.name not in busy), None)

    def next_due(self, after: float = float("-inf")) -> float | None:
        return self._database.execute(
            "SELECT min(due) FROM events WHERE due > ?", [after]
        ).fetchone()[0]

    def count_due(self, now: float) -> int:
        return self._database.execute(
            "SELECT count(*) FROM events WHERE due <= ?", [now]
        ).fetchone()[0]

    def wake_troubled(self, now: float) -> None:
        query = "UPDATE events SET due = min(coalesce(due, ?), ?) WHERE failing_since IS NOT NULL"
        self._database.execute(query, [now, now])

    def troubled(self) -> list[Tracked]:
        return self._select("failing_since IS NOT NULL ORDER BY failing_since")

    def failed(self) -> list[Tracked]:
        return self._select("status = 'failed' ORDER BY time")

    def counts(self) -> dict[str, int]:
        return dict(self._database.execute("SELECT status, count(*) FROM events GROUP BY status"))

    def listed(self) -> list[tuple[str, Status, str | None]]:
        """The name, status and cause of every event, oldest first."""
        return self._database.execute(
            "SELECT name, status, cause FROM events ORDER BY time, name"
        ).fetchall()


@contextmanager
def opened(out: Path, create: bool = False) -> Iterator[State]:
    path = (out / WATCH_STATE).absolute()
    try:
        address = f"{path.as_uri()}?mode={'rwc' if create else 'rw'}"
        with closing(sqlite3.connect(address, timeout=30, uri=True)) as database:
            stated = database.execute("PRAGMA user_version").fetchone()[0]
            require_version(stated, FORMAT_VERSION, path)
            if not stated and create:
                database.executescript(_SCHEMA)
            yield State(database)
    except sqlite3.OperationalError as error:
        raise OutputError(f"{path}: {error}. Check the disk and the permissions.") from error
    except sqlite3.DatabaseError as error:
        remedy = "Remove it, and start again with --since: solved events are not solved again."
        raise InputError(f"the watch's state is damaged ({error})", remedy, path) from error
