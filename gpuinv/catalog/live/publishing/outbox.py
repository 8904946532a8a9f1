"""The outbox: an empty file for each event that may have something to publish.

Whoever adds a version leaves one first, and holds it meanwhile, so that no kill can come between a
version and its announcement. The courier, a process of its own, empties the outbox.
"""

import atexit
import fcntl
import os
import stat
import subprocess
import sys
import threading
import uuid
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gpuinv.catalog import records
from gpuinv.files import writing
from gpuinv.record import Json

OUTBOX, SETTINGS = "outbox", "publishing.json"
_OTHERS_WRITE = stat.S_IWGRP | stat.S_IWOTH


def _catalog_of(folder: Path) -> Path | None:
    """That of an event's folder, if a watch has made it publish."""
    out = folder.resolve().parent.parent
    return out if (out / SETTINGS).exists() else None


@contextmanager
def announcing(folder: Path) -> Iterator[None]:
    """Around the adding of a version to the event in `folder`."""
    if not (out := _catalog_of(folder)):
        yield
        return
    ticket = out / OUTBOX / f"{folder.resolve().name}.{uuid.uuid4().hex[:8]}"
    hidden = ticket.with_name(f".{ticket.name}")
    with writing(ticket):
        ticket.parent.mkdir(exist_ok=True)
        file = hidden.open("w")
    with file:
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        with writing(ticket):
            hidden.rename(ticket)
        yield


def tickets_in(out: Path) -> dict[Path, list[Path]]:
    """By the folder of their event."""
    found = defaultdict(list)
    for ticket in sorted((out / OUTBOX).glob("[!.]*")):
        found[out / "events" / ticket.stem].append(ticket)
    return found


def write_settings(out: Path, settings: Json) -> None:
    """Only their owner may change them, even in a folder that a group shares."""
    path = out / SETTINGS
    records.write_json(path, settings | {"catalog": str(out.resolve())})
    with writing(path):
        path.chmod(path.stat().st_mode & ~_OTHERS_WRITE)


def own_settings(out: Path) -> Json:
    """They name a command. So another user's, or those of a copied folder, count for nothing."""
    settings = records.read_json(path := out / SETTINGS)
    if settings.get("catalog") != str(out.resolve()):
        return {}
    found = path.stat()
    return settings if found.st_uid == os.getuid() and not found.st_mode & _OTHERS_WRITE else {}


class Courier:
    """The process that publishes. If this one is killed, it ends its command and notes the end."""

    def __init__(self, out: Path) -> None:
        self._out = out.resolve()
        self._process: subprocess.Popen[bytes] | None = None

    def keep_running(self) -> None:
        if self._process and self._process.poll() is None:
            return
        self.close()
        command = [
            sys.executable,
            "-P",
            "-m",
            "gpuinv.catalog.live.publishing.courier",
            str(self._out),
        ]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
        )

    def close(self, wait_s: float | None = None) -> None:
        """It goes through the outbox once more, and does so even if it is not waited for."""
        if self._process:
            with suppress(subprocess.TimeoutExpired):
                self._process.communicate(timeout=wait_s)
            self._process = None


_couriers: dict[Path, Courier] = {}
_lock = threading.Lock()
_LAST_WAIT_S = 5


def publish_soon(folder: Path) -> None:
    """See that the outbox of this event's catalog is emptied, for as long as this process lives."""
    if (out := _catalog_of(folder)) and own_settings(out):
        with _lock:
            if out not in _couriers:
                _couriers[out] = Courier(out)
                atexit.register(_couriers[out].close, _LAST_WAIT_S)
            _couriers[out].keep_running()
