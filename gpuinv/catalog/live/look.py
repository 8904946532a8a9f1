"""One look at an event, in a child process: fetch what exists, and solve it if that is new.

A look may be killed at any point and made again. What it does follows from the event's folder.
"""

import hashlib
import json
import logging
import math
import shutil
import time
import traceback
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import TypedDict

import obspy

from gpuinv.backends.cuda.shared import SharedGpus
from gpuinv.catalog import records
from gpuinv.catalog.event import cause_of, open_archive, serve, solve
from gpuinv.catalog.isolation import EventBudget
from gpuinv.catalog.live.feeds.entries import Entry, revisions
from gpuinv.catalog.live.logs import logging_to
from gpuinv.catalog.live.publishing.messages import ENTRY
from gpuinv.catalog.live.schedule import Stages, late_look_s, reach_km
from gpuinv.catalog.live.so_far import ArchiveSoFar
from gpuinv.catalog.live.state import Look, Outcome
from gpuinv.catalog.template import Template
from gpuinv.catalog.versions.history import VERSIONS, History, Version, read_history, version_folder
from gpuinv.catalog.versions.saving import keep_result, withdraw
from gpuinv.diagnostics import counted
from gpuinv.errors import GpuinvError, InputError, OutputError
from gpuinv.figures.report import report
from gpuinv.files import REPORT, locked, matching, stamps, write_atomically
from gpuinv.intake.archives import Archive, Region
from gpuinv.intake.fetch import Incomplete, fetch_event, span_of
from gpuinv.intake.holdings import stations_in
from gpuinv.intake.selecting.by_magnitude import follows_magnitude, suited_keys
from gpuinv.intake.transport import Unreachable
from gpuinv.job.load import parse_settings
from gpuinv.record import Json

log = logging.getLogger("gpuinv")
_INPUT = "input-"
_GOOD = ("A", "B")
# In a dense network, a first solution takes only this many times the stations that it waits for,
# well spread. Each one more costs time, and the next version has them all.
_FIRST_SPARE = 2
_PATIENCE_S = 1800  # with an archive that fails, before a solution may have fewer stations


class Notes(TypedDict):
    """What an automatic version's `live` holds. Times are POSIX, by the watch's clock."""

    entry: Json
    input: str
    """The folder of its records, in the event's."""
    stations: int
    end_s: int | None
    """How long after the origin its records end, unless they are whole."""
    began: float
    cpu_s: float
    """From the look's beginning until the version was saved."""
    goes_out: bool


class _Trouble(GpuinvError):
    """The watch's own means fail, and not this event."""


def _archive(order: Look) -> Archive:
    """Opened anew each day, and when its station files change."""
    files = [path for one in order.archive.get("stations", ()) for path in matching(Path(), one)]
    edition = f"{order.now // 86_400} {stamps(files)}"
    return open_archive(json.dumps(order.archive), edition)


class _Event:
    """An entry with what the template makes of it, at the time of one look."""

    def __init__(self, order: Look) -> None:
        self.order, self.entry, self.folder = order, Entry(**order.entry), Path(order.out)
        self.origin: Json = self.entry.origin | {
            "time": datetime.fromisoformat(self.entry.origin["time"])
        }
        self.began_cpu_s = time.process_time()
        try:
            template = Template(Path(order.template or ""), parse_settings(order.settings), True)
            rules = [rule for rule in template.rules if rule.holds(self.origin)]
            self.live = template.live(rules)
            self.job, self.selection = template.under(rules, self.folder)
            archive = _archive(order)
        except InputError as error:
            raise _Trouble(str(error)) from None
        self.template = template.path
        self.method = next((rule.method for rule in rules[::-1] if rule.method), order.method)
        self.by_magnitude = self.method == "scan" and follows_magnitude(self.job)
        self.suited = suited_keys(self.selection, self.entry.magnitude) if self.by_magnitude else {}
        self.wanted = self.selection.model_copy(update=self.suited)
        start = obspy.UTCDateTime(self.origin["time"])
        self.whole_s = span_of(self.origin, self.wanted)[1] - start
        self.age_s = math.floor(order.now - self.live.watch.latency_s - self.entry.time + 1e-3)
        self.end_s = self.age_s if self.age_s < self.whole_s else None
        reach = reach_km(self.age_s, self.entry.magnitude or 0)
        self.so_far = ArchiveSoFar(archive, start + self.age_s, reach)
        self.archive = archive if self.end_s is None else self.so_far
        self.history = read_history(self.folder)
        if self.end_s is not None and not self.history.versions:
            self._limit_stations(_FIRST_SPARE * self.live.watch.first_stations)

    def _limit_stations(self, most: int) -> None:
        limit = {"max_stations": min(most, self.wanted.max_stations or most)}
        self.selection = self.selection.model_copy(update=limit)
        self.wanted = self.wanted.model_copy(update=limit)

    def at_age(self, age_s: float | None) -> float | None:
        """When the archive has records of this length."""
        if age_s is None:
            return None
        return self.entry.time + math.ceil(age_s) + self.live.watch.latency_s

    def stages(self) -> Stages:
        wanted = self.wanted
        if "channels" in self.suited:
            # As the fetch will ask, so that the long list is asked for once.
            wanted = wanted.model_copy(update={"channels": wanted.channels.replace("?", "Z")})
        place = self.origin["latitude"], self.origin["longitude"]
        region = Region(wanted, *place, obspy.UTCDateTime(self.origin["time"]))
        distances_km = self.so_far.distances_km(region)
        return Stages.of(distances_km, self.entry.magnitude or 0, self.whole_s, self.live.watch)

    @property
    def input(self) -> Path:
        """Each origin and length has its own, so that every version's job can be run again."""
        request = json.dumps([self.entry.origin, self.wanted.model_dump()], sort_keys=True)
        name = _INPUT + hashlib.sha256(request.encode()).hexdigest()[:8]
        return self.folder / (name if self.end_s is None else f"{name}-{self.end_s}s")


@dataclass(frozen=True)
class _Fetched:
    """`trouble` says which requests failed, and `cause` why there are no records."""

    stations: int
    awaits_data: bool
    trouble: str | None = None
    cause: str | None = None


def _fetch(event: _Event, history: History) -> _Fetched:
    kept = {event.input.name, *(one.live.get("input") for one in history.versions)}
    for unused in event.folder.glob(f"{_INPUT}*"):
        if unused.name not in kept:
            shutil.rmtree(unused)
    request = event.archive, event.origin, event.selection, event.input
    try:
        held = fetch_event(*request, by_magnitude=event.by_magnitude, now=event.order.now)
    except (Incomplete, Unreachable) as error:
        trouble = str(error).removesuffix(" Run the same command again to fetch the rest.")
        return _Fetched(len(stations_in(event.input)), True, trouble)
    except InputError as error:
        return _Fetched(0, True, cause=f"{error.problem}. {error.remedy}")
    return _Fetched(held, records.read_json(event.input / "fetch.json")["awaits_data"])


def _changes(event: _Event, last: Version) -> list[str]:
    """In the catalog, since that version."""
    if last.withdrawn:
        return ["the catalog has the event again"]
    old = last.live.get("entry", {}).get("origin")
    return revisions(old, event.entry.origin, event.live.watch) if old else []


def _reason(event: _Event, last: Version | None, stations: int) -> str:
    length = "whole records" if event.end_s is None else f"{event.end_s} s of records"
    held = f"{counted(stations, 'station')}, {length}"
    if not last or not last.row:
        return f"first solution ({held})"
    said = _changes(event, last)
    if (more := stations - last.live.get("stations", stations)) > 0:
        said.append(counted(more, "more station"))
    elif last.live.get("end_s"):
        said.append("longer records")
    return f"{', '.join(said) or 'delayed records'} ({held})"


def _solved(event: _Event, budget: EventBudget, gpus: SharedGpus) -> Json:
    """The event's record. Records that have been solved, or could not be, are not tried again."""
    path, began = event.folder / records.RECORD, time.perf_counter()
    inputs = f"{event.input.name} {stamps(sorted(event.input.glob('waveforms/*.mseed')))}"
    record = records.read_json(path)
    if record.get("inputs") == inputs:
        return record
    if (
        record.get("status") == "ok"
        and not (event.folder / VERSIONS).exists()
        and _INPUT not in record.get("inputs", "")
    ):
        keep_result(event.folder, "solved by `gpuinv catalog`")
    job = event.job.located_at(event.template, event.input).changed("event", name=event.order.name)
    if event.end_s is not None:
        job = job.changed("data", end_s=float(min(event.end_s, job.data.end_s or math.inf)))
    order = replace(event.order, folder=str(event.input), figures=False)
    try:
        record = solve(order, job, event.method, budget, gpus)
        record["row"]["seconds"] = round(time.perf_counter() - began, 3)
    except InputError as error:
        log.error(str(error))
        record |= {"status": "failed", "cause": str(error)}
    record["inputs"] = inputs
    records.write_json(path, record)
    return record


def _keep(event: _Event, history: History, record: Json, stations: int) -> History:
    last = history.automatic
    if last and last.inputs == record["inputs"] and not last.withdrawn:
        return history
    notes = Notes(
        entry=event.order.entry,
        input=event.input.name,
        stations=stations,
        end_s=event.end_s,
        began=event.order.now,
        cpu_s=round(time.process_time() - event.began_cpu_s, 2),
        goes_out=record["row"]["grade"] in event.live.publish.grades,
    )
    return keep_result(event.folder, _reason(event, last, stations), record["inputs"], dict(notes))


def _draw(event: _Event, version: Version, record: Json) -> None:
    """After the version has been announced, since figures may take as long as the solution."""
    if event.order.figures and not record.get("is_drawn"):
        page = report(event.folder).read_bytes()
        write_atomically(version_folder(event.folder, version.number) / REPORT, page)
        records.write_json(event.folder / records.RECORD, record | {"is_drawn": True})


def _due_s(event: _Event, stages: Stages, last: Version | None) -> float:
    """The age from which an early solution is worth making."""
    if not last or not last.live.get("end_s") or _changes(event, last):
        return stages.first_s
    return stages.after(last.live["end_s"], last.row["grade"] in _GOOD)


def _follow(event: _Event, budget: EventBudget, gpus: SharedGpus) -> Outcome:
    history = event.history
    last, stages = history.automatic, None if event.end_s is None else event.stages()
    if stages and event.age_s < (due_s := _due_s(event, stages, last)):
        return Outcome("ok" if last and last.row else "waiting", event.at_age(due_s))
    fetched = _fetch(event, history)
    had = last.live.get("stations", 0) if last and event.order.failing_s < _PATIENCE_S else 0
    if fetched.trouble and fetched.stations < max(had, 1):
        raise _Trouble(fetched.trouble)
    if fetched.cause:
        record: Json = {"status": "failed", "cause": fetched.cause}
    else:
        record = _solved(event, budget, gpus)
    news = None
    if record["status"] == "ok":
        kept = _keep(event, history, record, fetched.stations).automatic
        assert kept
        if kept != last:
            size = f"Mw {kept.row['mw']:.2f}, " if kept.row.get("mw") is not None else ""
            news = f"version {kept.number}, {size}grade {kept.row['grade']}: {kept.comment}"
            log.info(news)
        _draw(event, kept, record)
    if stages:
        is_good = record["status"] == "ok" and record["row"]["grade"] in _GOOD
        next_s: float | None = stages.after(max(event.age_s, 1), is_good)
    else:
        next_s = late_look_s(event.age_s, event.live.watch) if fetched.awaits_data else None
    return Outcome(
        record["status"],
        event.at_age(next_s),
        cause=record.get("cause"),
        trouble=fetched.trouble,
        news=news,
        is_whole=not stages,
    )


def _look(order: Look, budget: EventBudget, gpus: SharedGpus) -> Outcome:
    folder, entry = Path(order.out), Entry(**order.entry)
    noted = asdict(entry) | {"name": order.name}
    if not noted.items() <= records.read_json(folder / ENTRY).items():
        records.write_json(folder / ENTRY, noted)
    if not entry.withdrawn:
        return _follow(_Event(order), budget, gpus)
    withdraw(folder, entry.withdrawn)
    return Outcome("withdrawn", cause=entry.withdrawn, news=f"withdrawn: {entry.withdrawn}")


def answer(order: Look, budget: EventBudget, gpus: SharedGpus) -> Json:
    """A record for `isolation`, with the look's `outcome` unless it failed unforeseen."""
    folder, began_cpu_s = Path(order.out), time.process_time()
    with logging_to(folder / records.LOG):
        try:
            with locked(folder, records.TURN, wait=True):
                outcome = _look(order, budget, gpus)
        except (_Trouble, Unreachable, OutputError, OSError) as error:
            log.error(str(error))
            outcome = Outcome(None, trouble=str(error))
        except Exception as error:
            log.error(traceback.format_exc())
            return {"status": "failed", "cause": cause_of(error), "unsound": True}
    return {"outcome": asdict(outcome), "cpu_s": time.process_time() - began_cpu_s}


if __name__ == "__main__":
    serve(answer, Look)
