"""What is known of each event between runs. It imports little, so that a rerun starts at once."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Literal

from gpuinv.catalog.corrections.in_use import still_hold
from gpuinv.errors import require_version
from gpuinv.files import (
    REPORT,
    RESULT,
    SOLUTION,
    folder_stamp,
    matching,
    safe_name,
    stamps,
    write_atomically,
)
from gpuinv.record import Json

FORMAT_VERSION = 1
MethodName = Literal["scan", "linear", "na"]
RECORD, LOG, QUAKEML, TURN = "record.json", "log.txt", "event.quakeml", ".turn"
WATCH_STATE = "watch.sqlite"


@dataclass(frozen=True)
class Order:
    """One event to run. Paths are absolute, and are the same on every worker.

    `folder` holds its files. With `origin`, they are first fetched there from `archive`.
    `fault` says why its row in the list cannot be used: the event then fails with that cause.
    """

    name: str = ""
    out: str = ""
    folder: str = ""
    method: str = "scan"
    template: str | None = None
    settings: tuple[str, ...] = ()
    origin: Json | None = None
    archive: Json = field(default_factory=dict)
    backend: str = "auto"
    figures: bool = True
    fault: str | None = None


def event_folder(out: Path, name: str) -> Path:
    return out / "events" / safe_name(name)


def read_json(path: Path) -> Json:
    """A versioned file of a catalog, or nothing if it is absent or damaged."""
    try:
        content = json.loads(path.read_bytes())
        stated = int(content["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    require_version(stated, FORMAT_VERSION, path)
    return content


def write_json(path: Path, content: Json) -> None:
    write_atomically(path, json.dumps({"format_version": FORMAT_VERSION} | content, indent=1))


@lru_cache(maxsize=64)
def _library_stamp(folder: str, run: str) -> str:
    """A library is large and shared, so it is looked at once in a run."""
    return folder_stamp(Path(folder))


def inputs_stamp(order: Order, watched: dict[str, list[str]], run: str) -> str:
    """Stays the same while the order and the files' sizes and times do."""
    files = [
        path for pattern in watched["patterns"] for path in matching(Path(order.folder), pattern)
    ]
    libraries = [_library_stamp(folder, run) for folder in watched["libraries"]]
    words = json.dumps([asdict(order), stamps(files), libraries])
    return hashlib.sha256(words.encode()).hexdigest()


def signature(order: Order, watched: dict[str, list[str]], run: str) -> str:
    """Stays the same while the `inputs_stamp` and the program do.

    It only spares the look at the files' content, which decides whether an event is searched again.
    """
    words = f"{version('gpuinv')} {inputs_stamp(order, watched, run)}"
    return hashlib.sha256(words.encode()).hexdigest()


def _awaits_data(order: Order) -> bool:
    """Whether a listed event was fetched so early that its archive may have more by now."""
    return bool(order.origin and read_json(Path(order.folder, "fetch.json")).get("awaits_data"))


def finished_record(order: Order, run: str) -> Json | None:
    """The event's record, if it succeeded, awaits no data, and nothing has been touched since."""
    out = Path(order.out)
    record = read_json(out / RECORD)
    whole = all((out / name).exists() for name in (RESULT, SOLUTION, REPORT))
    if (
        whole
        and not _awaits_data(order)
        and record.get("status") == "ok"
        and record["signature"] == signature(order, record["watched"], run)
        and still_hold(record.get("corrections"), order.folder, run)
    ):
        return record
    return None
