"""The process that runs events, one after another: orders in on stdin, records out on stdout."""

import gc
import glob
import json
import logging
import os
import shutil
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from gpuinv.backends import choose_backend
from gpuinv.backends.base import Backend
from gpuinv.backends.cuda.shared import SharedGpus
from gpuinv.catalog import records
from gpuinv.catalog.corrections.evidence import measures_entry
from gpuinv.catalog.corrections.in_use import Tables
from gpuinv.catalog.isolation import EventBudget
from gpuinv.catalog.records import Order
from gpuinv.catalog.rows import row_of
from gpuinv.catalog.stations import station_entries, warning_columns
from gpuinv.catalog.template import Template
from gpuinv.catalog.versions.history import VERSIONS
from gpuinv.catalog.versions.saving import keep_result
from gpuinv.data.recordings import completed_event, read_data
from gpuinv.diagnostics import CodedWarning, Diagnostics
from gpuinv.errors import GpuinvError, InputError
from gpuinv.figures.report import report
from gpuinv.files import locked, matching, resolved, write_atomically
from gpuinv.job.base import Toml
from gpuinv.job.load import load_job, parse_settings
from gpuinv.job.schema import Job
from gpuinv.methods.registry import METHODS
from gpuinv.methods.run import RunOptions, run
from gpuinv.record import Json
from gpuinv.results.quakeml import quakeml

log = logging.getLogger("gpuinv")


@dataclass(frozen=True)
class _SharingOptions(RunOptions):
    gpus: SharedGpus | None = None

    def chosen_backend(self, norm: str) -> tuple[Backend, list[CodedWarning]]:
        return choose_backend(self.backend, self.threads, None, norm, self.gpus)


@lru_cache(maxsize=1)
def open_archive(description: str, run_id: str) -> Any:
    """From an order's `archive` as JSON. It is kept until `run_id` changes."""
    from gpuinv.intake.archives import Sds
    from gpuinv.intake.credentials import read_credentials
    from gpuinv.intake.routing import open_service

    stated = json.loads(description)
    if "service" in stated:
        return open_service(stated["service"], read_credentials(), stated.get("pause_s", 2))
    return Sds(
        Path(stated["sds"]),
        [path for pattern in stated["stations"] for path in matching(Path(), pattern)],
    )


def _from_template(order: Order, changes: Toml, run_id: str) -> tuple[Job, str]:
    template, folder = (
        Template(Path(order.template or ""), changes, bool(order.origin)),
        Path(order.folder),
    )
    origin = order.origin or {}
    if template.rules and not origin:
        job = template.under([], folder)[0]
        with job.named_in_errors():
            segments = [] if job.event.file else read_data(job, Diagnostics()).segments
            origin = completed_event(job.event, folder, segments, Diagnostics()).model_dump()
    rules = [rule for rule in template.rules if rule.holds(origin)]
    job, selection = template.under(rules, folder)
    method = next((r.method for r in rules[::-1] if r.method), order.method)
    if order.origin:
        from gpuinv.intake.fetch import fetch_event, is_of_another_request, was_fetched_by_magnitude
        from gpuinv.intake.selecting.by_magnitude import follows_magnitude

        origin = origin | {"time": datetime.fromisoformat(origin["time"])}
        suits = method == "scan" and follows_magnitude(job)
        if is_of_another_request(folder, origin, selection) or (
            was_fetched_by_magnitude(folder) and not suits
        ):
            log.info("the origin or [fetch] has changed: fetching again")
            shutil.rmtree(folder)
        archive = open_archive(json.dumps(order.archive), run_id)
        fetch_event(archive, origin, selection, folder, by_magnitude=suits)
    return job.changed("event", name=order.name), method


def _job(order: Order, run_id: str) -> tuple[Job, str]:
    if order.fault:
        raise GpuinvError(order.fault)
    own, changes = Path(order.folder, f"{order.method}.toml"), parse_settings(order.settings)
    if not own.exists():
        own = own.with_name("scan.toml")
    if own.exists():
        return load_job(own, changes), order.method
    if not order.template:
        raise InputError(
            f"there is no {order.method}.toml",
            "Run `gpuinv init` on it, or give --template.",
            order.folder,
        )
    return _from_template(order, changes, run_id)


def _watched(order: Order, job: Job) -> dict[str, list[str]]:
    named = [*job.single_files(), *([Path(order.template)] if order.template else [])]
    patterns = [
        "*.toml",
        *job.data.waveforms,
        *job.data.stations,
        *(glob.escape(str(path)) for path in named),
    ]
    return {
        "patterns": patterns,
        "libraries": [str(resolved(job.folder, name)) for name in job.greens.folders],
    }


def solve(order: Order, job: Job, method: str, budget: EventBudget, gpus: SharedGpus) -> Json:
    """Write the event's result and report, and give its record."""
    out, run_id = Path(order.out), budget.run_id
    watched = _watched(order, job)
    # Taken before the files are read, so that a change in between shows next time.
    signature = records.signature(order, watched, run_id)
    inputs = records.inputs_stamp(order, watched, run_id)
    tables = Tables(path for path in job.correction_tables() if path.exists())
    gpus.points.clear()
    options = _SharingOptions(order.backend, budget.threads, overwrite="other", gpus=gpus)
    solution = run(METHODS[method], job, out, options)
    if not solution.force:
        write_atomically(out / records.QUAKEML, quakeml(solution))
    report(out, figures=order.figures)
    row = row_of(solution) | warning_columns(solution)
    in_use = tables.entry(solution)
    inputs += in_use.get("digest", "")  # to a reviewer, another correction is another input
    record: Json = {"status": "ok", "signature": signature, "inputs": inputs}
    record |= {"watched": watched, "row": row}
    record |= {"stations": station_entries(solution), "gpu_points": dict(gpus.points)}
    record |= {"measures": measures_entry(solution), "corrections": in_use}
    return record


def _invert(order: Order, budget: EventBudget, gpus: SharedGpus) -> Json:
    began, out = time.perf_counter(), Path(order.out)
    record = solve(order, *_job(order, budget.run_id), budget, gpus)
    record["row"]["seconds"] = round(time.perf_counter() - began, 3)
    if (out / VERSIONS).exists():
        keep_result(out, "inverted again", record["inputs"])
    records.write_json(out / records.RECORD, record)
    return record


def cause_of(error: Exception) -> str:
    if isinstance(error, GpuinvError):
        return str(error)
    return "out of memory" if isinstance(error, MemoryError) else f"{type(error).__name__}: {error}"


def run_order(order: Order, budget: EventBudget, gpus: SharedGpus) -> Json:
    """The event's record. A task left over from an earlier run may hold it, or have finished it."""
    with locked(Path(order.out), records.TURN, wait=True):
        if record := records.finished_record(order, budget.run_id):
            return record
        handler = logging.FileHandler(
            Path(order.out, records.LOG), encoding="utf-8", errors="replace"
        )
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        log.addHandler(handler)
        try:
            log.info("started")
            record = _invert(order, budget, gpus)
            log.info("finished")
        except Exception as error:
            known = isinstance(error, GpuinvError)
            cause = cause_of(error)
            log.error(cause if known else traceback.format_exc())
            # A failure that was not foreseen may have left this process unusable.
            record = {"status": "failed", "cause": cause, "unsound": not known}
        finally:
            log.removeHandler(handler)
            handler.close()
        return record


def _listen(orders: SimpleQueue[str]) -> None:
    for line in sys.stdin:
        orders.put(line)
    # The worker is gone. Its events are retried, so this process and its programs must not go on.
    os.killpg(0, signal.SIGKILL)


def serve(answer: Callable[..., Json] = run_order, kind: type[Order] = Order) -> None:
    """`answer` takes each order, which is of this `kind`, as `run_order` does."""
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # what a library prints is not a reply
    log.setLevel(logging.INFO)
    log.propagate = False
    orders: SimpleQueue[str] = SimpleQueue()
    threading.Thread(target=_listen, args=(orders,), daemon=True).start()
    gpus = SharedGpus()
    # What was imported stays, and no collection need look through it again.
    gc.freeze()
    while True:
        order, stated, gpus.addresses = json.loads(orders.get())
        order["settings"] = tuple(order["settings"])
        budget = EventBudget(**stated)
        gpus.waits = budget.backend == "cuda"
        record = answer(kind(**order), budget, gpus) | {"notes": list(gpus.faults.values())}
        print(json.dumps(record), file=replies, flush=True)


if __name__ == "__main__":
    serve()
