"""The process that empties a catalog's outbox, until its stdin closes.

An event's messages go out in order, and one that fails holds back only that event's later ones.
"""

import logging
import os
import select
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from gpuinv.catalog import records
from gpuinv.catalog.live.logs import logging_to
from gpuinv.catalog.live.publishing.messages import (
    PUBLISHED,
    message_files,
    message_for,
    write_message,
)
from gpuinv.catalog.live.publishing.outbox import OUTBOX, SETTINGS, own_settings, tickets_in
from gpuinv.catalog.versions.history import History, read_history
from gpuinv.errors import GpuinvError
from gpuinv.files import is_locked, locked
from gpuinv.record import Json

log = logging.getLogger("gpuinv")
LEDGER = "ledger.json"
_LOOK_S = 0.25  # between two looks into the outbox
_FIRST_WAIT_S, _LONGEST_WAIT_S = 5, 600  # after a failure; the wait doubles
_SAID_BYTES = 300  # the end of a failed command's output that is kept


def read_ledger(folder: Path) -> Json:
    """An event's messages, by the numbers of their versions.

    Up to `decided`, each version has a message or never will. Messages are `waiting`, and then
    `sent`. `standing` solutions have not been taken back. `failure` is that of the first waiting.
    """
    empty: Json = {"decided": 0, "waiting": [], "sent": [], "standing": [], "failure": None}
    return empty | records.read_json(folder / PUBLISHED / LEDGER)


def _decide(folder: Path, ledger: Json, settings: Json) -> None:
    versions = read_history(folder).versions
    for k, version in enumerate(versions, 1):
        if version.number <= ledger["decided"]:
            continue
        history = History(folder, versions[:k])
        standing = [one for one in versions if one.number in ledger["standing"]]
        if message := message_for(history, standing, settings["retract"]):
            write_message(history, message, settings["agency"])
            ledger["waiting"].append(version.number)
            ledger["standing"] = [one.number for one in standing if one not in message.retracted]
            if message.action == "solution":
                ledger["standing"].append(version.number)
        ledger["decided"] = version.number


def _failure_of(command: Sequence[str], settings: Json) -> str | None:
    """Run it. Its output goes to a file, so that a program it leaves behind holds no pipe open."""
    with tempfile.TemporaryFile() as said:
        try:
            process = subprocess.Popen(
                command,
                cwd=settings["folder"],
                stdin=subprocess.DEVNULL,
                stdout=said,
                stderr=said,
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            return f"the command cannot be started ({error})"
        try:
            if not (code := process.wait(settings["time_limit_s"])):
                return None
            ended = f"exit code {code}" if code > 0 else f"signal {-code}"
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            ended = f"no end after {settings['time_limit_s']:g} s"
        said.seek(max(said.seek(0, os.SEEK_END) - _SAID_BYTES, 0))
        words = " ".join(said.read().decode(errors="replace").split())
    return f"the command failed with {ended}" + (f": {words}" if words else "")


def _publish(folder: Path, settings: Json) -> str | None:
    """All that the event has to say. Gives the failure that stopped it, if any."""
    ledger, path = read_ledger(folder), folder / PUBLISHED / LEDGER
    _decide(folder, ledger, settings)
    # Before each command, which also shows that the disk has room to note its end.
    records.write_json(path, ledger)
    while ledger["waiting"]:
        number = ledger["waiting"][0]
        command = [*settings["command"], *map(str, message_files(folder, number))]
        failure = _failure_of(command, settings) if settings["command"] else None
        if failure:
            tries = (ledger["failure"] or {}).get("tries", 0) + 1
            ledger["failure"] = {"version": number, "cause": failure, "tries": tries}
            records.write_json(path, ledger)
            return f"version {number} is not published yet: {failure}"
        ledger["sent"].append(ledger["waiting"].pop(0))
        ledger["failure"] = None
        records.write_json(path, ledger)
        log.info("%s: the message of version %d is published", folder.name, number)
    return None


class Rounds:
    """`waits` has the length and the end of the wait of each event that has failed."""

    def __init__(self, out: Path, clock: Callable[[], float] = time.monotonic) -> None:
        self._out, self._clock = out, clock
        self._waits: dict[Path, tuple[float, float]] = {}
        self.must_stop = False

    def _serve(self, folder: Path, tickets: Sequence[Path]) -> None:
        try:
            with locked(self._out / OUTBOX, wait=True), logging_to(self._out / "publishing.log"):
                # Before the versions are read: a ticket that is held may be for the next one.
                free = [ticket for ticket in tickets if ticket.exists() and not is_locked(ticket)]
                if not free:
                    return
                if not (settings := own_settings(self._out)):
                    raise GpuinvError(f"{SETTINGS} is not this user's own. Start the watch again")
                if failure := _publish(folder, settings):
                    log.warning("%s: %s", folder.name, failure)
                for ticket in free[1:] if failure else free:
                    ticket.unlink()
        except (GpuinvError, OSError) as error:
            failure = str(error)
            log.warning("%s cannot be published: %s", folder.name, failure)
        last_s = self._waits.pop(folder, (0, 0))[0]
        if failure:
            wait_s = min(2 * last_s or _FIRST_WAIT_S, _LONGEST_WAIT_S)
            self._waits[folder] = wait_s, self._clock() + wait_s

    def make_one(self, is_last: bool = False) -> None:
        """Of the events that have failed, only one is tried, so that new ones never wait long."""
        tickets = tickets_in(self._out)
        self._waits = {folder: wait for folder, wait in self._waits.items() if folder in tickets}
        due = sorted((end, folder) for folder, (_, end) in self._waits.items())
        again = [folder for end, folder in due[:1] if is_last or end <= self._clock()]
        for folder in [*(folder for folder in tickets if folder not in self._waits), *again]:
            if not self.must_stop:
                self._serve(folder, tickets[folder])
        if is_last and again and again[0] not in self._waits and self._waits:
            # It works again, so the others are tried as if they were new.
            self._waits.clear()
            self.make_one()


def main(out: Path) -> None:
    rounds = Rounds(out)
    signal.signal(signal.SIGTERM, lambda *_: setattr(rounds, "must_stop", True))
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    is_last = False
    while not (is_last or rounds.must_stop):
        is_last = bool(select.select([sys.stdin], [], [], _LOOK_S)[0])
        rounds.make_one(is_last)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
