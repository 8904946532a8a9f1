"""A catalog run: what is left to do, handing it out, and keeping the outputs up to date."""

import hashlib
import json
import logging
import time
import uuid
from collections import Counter
from concurrent.futures import CancelledError, Future
from pathlib import Path
from queue import Empty, SimpleQueue

from gpuinv.catalog import records
from gpuinv.catalog.corrections.evidence import StationEvidence
from gpuinv.catalog.corrections.in_use import check_setting
from gpuinv.catalog.isolation import EventBudget, run_isolated
from gpuinv.catalog.pools import Pool, Workers
from gpuinv.catalog.records import Order
from gpuinv.catalog.stations import StationTable
from gpuinv.catalog.versions.history import preferred_rows
from gpuinv.errors import GpuinvError, InputError
from gpuinv.files import is_locked, locked
from gpuinv.record import Json

log = logging.getLogger("gpuinv")
STATUS = "status.json"
_OUTPUTS = ("catalog.csv", "catalog.xml", "catalog.h5", "stations.csv", "index.html")
_WORK_PER_WRITE = 50  # so that writing the outputs takes a fiftieth of the time


class _Catalog:
    def __init__(self, out: Path, orders: list[Order], run_id: str) -> None:
        self.out, self.orders = out, orders
        self.rows: dict[str, Json] = {}
        self.gpu_points: Counter[str] = Counter()
        self._stations, self._told = StationTable(), set[str]()
        self._evidence = StationEvidence()
        self._began, self._written = time.time(), records.read_json(out / STATUS).get("written")
        self._due = {"table": 0.0, "rest": time.monotonic() + 30}
        for order in orders:
            if record := records.finished_record(order, run_id):
                self.rows[order.name] = {"event": order.name, "status": "ok"} | record["row"]
                self._stations.add(record.get("stations", {}))
                self._evidence.add(order.name, record)
        self._kept = len(self.rows)
        self._write_status()

    def add(self, order: Order, record: Json) -> None:
        for note in record.pop("notes", ()):
            if note not in self._told:
                self._told.add(note)
                log.warning(note)
        self.gpu_points.update(record.get("gpu_points", {}))
        self._stations.add(record.get("stations", {}))
        self._evidence.add(order.name, record)
        row = {"event": order.name, "status": record["status"], "cause": record.get("cause")}
        self.rows[order.name] = row | record.get("row", {})
        count = f"[{len(self.rows)}/{len(self.orders)}] {order.name}"
        if record["status"] == "ok":
            log.info(
                "%s: misfit %.3f, grade %s", count, record["row"]["misfit"], record["row"]["grade"]
            )
        else:
            log.warning("%s failed: %s", count, record["cause"])
            records.write_json(Path(order.out, records.RECORD), record)
        self.update()

    def _write_status(self) -> None:
        status = {
            "began": self._began,
            "events": len(self.orders),
            "kept": self._kept,
            "ok": sum(row["status"] == "ok" for row in self.rows.values()),
            "failed": {
                name: row["cause"] for name, row in self.rows.items() if row["status"] != "ok"
            },
            "pending": [order.name for order in self.orders if order.name not in self.rows],
            "written": self._written,
        }
        records.write_json(self.out / STATUS, status)

    def update(self, last: bool = False) -> None:
        """Write those outputs that are due, unless they already say the same."""
        due = [name for name, when in self._due.items() if last or time.monotonic() > when]
        if not due:
            return
        rows = [self.rows[order.name] for order in self.orders if order.name in self.rows]
        rows = preferred_rows(self.out, rows)
        said = [
            {key: value for key, value in sorted(row.items()) if value is not None} for row in rows
        ]
        state = [said, len(self.orders), self.orders[0].figures, *self._evidence.table_stamps()]
        mark = hashlib.sha256(json.dumps(state).encode()).hexdigest()
        if mark == self._written and all((self.out / name).exists() for name in _OUTPUTS):
            return self._write_status()
        from gpuinv.catalog import outputs
        from gpuinv.catalog.corrections.proposal import write_proposal

        for name in due:
            began = time.monotonic()
            if name == "table":
                outputs.write_table(self.out, rows)
            else:
                stations = self._stations.rows()
                outputs.write_rest(
                    self.out, rows, stations, len(self.orders), self.orders[0].figures
                )
                write_proposal(self.out, self._evidence, rows, tell=last)
            self._written = mark if len(due) == 2 and name == "rest" else None
            self._write_status()
            self._due[name] = time.monotonic() + _WORK_PER_WRITE * (time.monotonic() - began)


def _record(future: Future[Json]) -> Json:
    try:
        return future.result()
    except CancelledError:
        raise GpuinvError("The scheduler is gone. Run the same command again to go on.") from None
    except Exception as error:
        return {"status": "failed", "cause": f"its worker failed ({type(error).__name__}: {error})"}


def _hand_out(orders: list[Order], workers: Workers, catalog: _Catalog) -> None:
    submit = workers.executor.submit
    futures = {submit(run_isolated, order, workers.budget): order for order in orders}
    done: SimpleQueue[Future[Json]] = SimpleQueue()
    for future in futures:
        future.add_done_callback(done.put)
    while futures:
        try:
            future = done.get(timeout=1)
        except Empty:
            catalog.update()
            workers.check()
        else:
            catalog.add(futures.pop(future), _record(future))
    for name, points in sorted(catalog.gpu_points.items()):
        log.info("%s swept %s points", name, f"{points:,}")


def _check_shared(order: Order) -> None:
    """A mistake that would fail every event is better heard of now than in the morning."""
    from gpuinv.catalog.template import Template
    from gpuinv.job.load import parse_settings

    changes = parse_settings(order.settings)
    if order.template:
        Template(Path(order.template), changes, bool(order.archive))
    elif "data.corrections" in changes:
        check_setting(changes["data.corrections"], Path(order.folder))


def run_catalog(
    orders: list[Order],
    out: Path,
    pool: Pool,
    threads: int,
    seconds: float,
    memory_bytes: float | None,
) -> None:
    """Run what is missing, failed or changed. An interruption leaves the outputs whole."""
    budget = EventBudget(uuid.uuid4().hex, threads, seconds, memory_bytes)
    if (out / records.WATCH_STATE).exists():
        remedy = "Choose another --out, or give the watch an earlier --since."
        raise InputError("this folder belongs to `gpuinv watch`", remedy, out)
    with locked(out):
        catalog = _Catalog(out, orders, budget.run_id)
        pending = [order for order in orders if order.name not in catalog.rows]
        try:
            if pending:
                _check_shared(pending[0])
                with pool(budget, len(pending)) as workers:
                    _hand_out(pending, workers, catalog)
        finally:
            catalog.update(last=True)


def read_status(out: Path) -> Json:
    """The last run's counts and failures; whether it is going on; and which events are."""
    if not (status := records.read_json(out / STATUS)):
        raise InputError(
            "no catalog has been run here", "Name the --out of `gpuinv catalog` or `watch`.", out
        )
    pending = status.pop("pending")
    running = [
        name for name in pending if is_locked(records.event_folder(out, name) / records.TURN)
    ]
    active, fresh = is_locked(out / ".lock"), status["ok"] + len(status["failed"]) - status["kept"]
    left = (time.time() - status["began"]) / fresh * len(pending) if active and fresh else None
    known = {key: status[key] for key in ("events", "ok", "failed")}
    return known | {
        "active": active,
        "running": running,
        "waiting": len(pending) - len(running),
        "seconds_left": left,
    }
