"""The catalog's tables and index page. They grow with the folder, so a child writes them."""

import os
import subprocess
import sys
import time
from pathlib import Path

from gpuinv.catalog import records
from gpuinv.catalog.corrections.evidence import StationEvidence
from gpuinv.catalog.live.state import opened
from gpuinv.catalog.stations import StationTable
from gpuinv.catalog.versions.history import preferred_rows
from gpuinv.errors import GpuinvError
from gpuinv.record import Json

_REST_PER_WRITE = 10  # so that writing takes a tenth of one core at most


def write_tables(out: Path, figures: bool) -> None:
    """Of the watch's events, after those that `gpuinv catalog` left in the folder."""
    from gpuinv.catalog import outputs
    from gpuinv.catalog.corrections.proposal import write_proposal

    with opened(out) as state:
        listed = state.listed()
    own = {records.event_folder(out, name) for name, _, _ in listed}
    others = sorted(set((out / "events").glob("[!.]*")) - own)
    rows: list[Json] = []
    stations, evidence = StationTable(), StationEvidence()
    for name, status, cause in [*((one.name, None, None) for one in others), *listed]:
        record = records.read_json(records.event_folder(out, name) / records.RECORD)
        if record and status != "withdrawn":
            stations.add(record.get("stations", {}))
            evidence.add(name, record)
        cause = cause if status else record.get("cause")
        if "row" in record:
            cause = None if status == "withdrawn" else cause
            rows.append({"event": name, "status": "ok", "cause": cause} | record["row"])
        elif cause:
            rows.append({"event": name, "status": "failed", "cause": cause})
    waiting = sum(status == "waiting" for _, status, _ in listed)
    outputs.write_table(out, rows)
    outputs.write_rest(out, rows, stations.rows(), len(rows) + waiting, figures)
    write_proposal(out, evidence, preferred_rows(out, rows), tell=False)


class TableWriter:
    """Set `is_due` when something has changed, and call `keep_up` often."""

    def __init__(self, out: Path, figures: bool) -> None:
        self._command = [sys.executable, "-P", "-m", __name__, str(out), str(int(figures))]
        self._process: subprocess.Popen[bytes] | None = None
        self._began = self._not_before = 0.0
        self.is_due = True

    def _start(self) -> None:
        self.is_due, self._began = False, time.monotonic()
        self._process = subprocess.Popen(
            self._command, stdin=subprocess.DEVNULL, start_new_session=True
        )

    def _end(self) -> bool:
        """Whether the last writing worked."""
        failed = bool(self._process and self._process.wait())
        self._process, self.is_due, now = None, self.is_due or failed, time.monotonic()
        self._not_before = now + _REST_PER_WRITE * (now - self._began)
        return not failed

    def keep_up(self) -> None:
        if self._process and self._process.poll() is not None:
            self._end()
        if self.is_due and not self._process and time.monotonic() >= self._not_before:
            self._start()

    def finish(self) -> bool:
        """Whether the tables are now up to date."""
        self._end()
        if self.is_due:
            self._start()
        return self._end()


if __name__ == "__main__":
    os.nice(10)
    try:
        write_tables(Path(sys.argv[1]), bool(int(sys.argv[2])))
    except GpuinvError as error:
        sys.exit(f"warning: the catalog's tables are not up to date: {error}")
