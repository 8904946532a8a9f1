"""Starting a watch, and ending it."""

import logging
import math
import shutil
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from gpuinv.catalog.isolation import EventBudget
from gpuinv.catalog.live.feeds.folder import FolderFeed
from gpuinv.catalog.live.feeds.news import Feed, Scope
from gpuinv.catalog.live.feeds.service import ServiceFeed
from gpuinv.catalog.live.logs import logging_to
from gpuinv.catalog.live.publishing.outbox import Courier, write_settings
from gpuinv.catalog.live.rules import LiveRules, Publishing
from gpuinv.catalog.live.state import State, opened, time_text
from gpuinv.catalog.live.tables import TableWriter
from gpuinv.catalog.live.watcher import Plan, Watcher, run_live, run_replay
from gpuinv.catalog.pools import Pool
from gpuinv.catalog.records import Order
from gpuinv.catalog.template import Template
from gpuinv.errors import GpuinvError, InputError
from gpuinv.files import locked, write_atomically
from gpuinv.intake.credentials import Credentials
from gpuinv.intake.routing import Router, open_service
from gpuinv.job.load import parse_settings

log = logging.getLogger("gpuinv")
_DEFAULT_TEMPLATE = """\
# Written by `gpuinv watch`, which uses it when there is no --template.

[greens]
model = "ak135"
"""
_PROGRAM = "gpuinv.catalog.live.look"
_COURIER_WAIT_S = 20  # when the watch is stopped. It goes on alone after that


@dataclass(frozen=True)
class Request:
    """The command line's options, other than those of a catalog."""

    event_service: str | None
    event_folder: Path | None
    min_magnitude: float
    region: tuple[float, float, float, float] | None = None
    since: str | None = None
    replay: tuple[str, str] | None = None
    publish: bool = False
    pause_s: float = 2


def _posix(text: str, option: str) -> float:
    try:
        stated = datetime.fromisoformat(text)
        return stated.replace(tzinfo=stated.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        remedy = "Write it as 2024-05-17 or 2024-05-17T06:30:00, in UTC."
        raise InputError(f"{text!r} is not a time", remedy, place=option) from None


def _scope(request: Request) -> Scope:
    """Its `since` is what the command line says, if anything."""
    scope = Scope(request.min_magnitude, request.region)
    if not math.isfinite(request.min_magnitude):
        raise InputError("this is not a magnitude", "Give a number.", place="--min-magnitude")
    if request.region:
        south, north, west, east = request.region
        if (
            not (-90 <= south < north <= 90 and abs(west) <= 360 and abs(east) <= 360)
            or west == east
        ):
            remedy = "Give SOUTH NORTH WEST EAST, in degrees."
            raise InputError("this is not a region", remedy, place="--region")
    if request.since and request.replay:
        raise InputError("a replay has its own start", "Drop --since.")
    if request.publish and not request.replay:
        raise InputError("a live watch always publishes by its template", "Drop --publish.")
    if request.replay:
        since, until = (_posix(text, "--replay") for text in request.replay)
        if not since < until <= time.time():
            remedy = "Give its start and then its end, both in the past."
            raise InputError("this is not a past span of time", remedy, place="--replay")
        return replace(scope, since=since, until=until)
    if request.since and (since := _posix(request.since, "--since")) > time.time():
        raise InputError("this time is still to come", "Is it in UTC?", place="--since")
    return replace(scope, since=since) if request.since else scope


def _feed(request: Request, scope: Scope, live: LiveRules) -> Feed:
    if bool(request.event_service) == bool(request.event_folder):
        raise InputError("the events' source is unclear", "Give --event-service or --event-folder.")
    if request.event_folder:
        if not request.event_folder.is_dir():
            remedy = "Make it, or correct --event-folder."
            raise InputError("there is no such folder", remedy, request.event_folder)
        return FolderFeed(request.event_folder.absolute(), scope, live.watch)
    service = open_service(request.event_service or "", Credentials(), request.pause_s)
    if isinstance(service, Router):
        remedy = "Name a catalog's own service, such as USGS."
        raise InputError("a router knows no events", remedy, place="--event-service")
    return ServiceFeed(service, scope, live.watch)


def _resumed(state: State, request: Request, scope: Scope, source: str, out: Path) -> Scope:
    """The scope with the time that this folder is followed from. Notes what `status` shows."""
    span = [scope.since, scope.until] if scope.is_replay else None
    was = state.mark("source")
    if was and (before := state.mark("replay")) != span:
        kind = f"a replay from {' to '.join(map(time_text, before))}" if before else "a live watch"
        raise InputError(f"this folder holds {kind}", "Choose another --out.", out)
    since = state.mark("since")
    if scope.since > -math.inf:
        since = scope.since
    elif since is None and request.event_service:
        since = math.floor(time.time())
    with state.change():
        if was and (was, state.mark("since")) != (source, since):
            state.set_marks(cursor={}, polled=None)
        state.set_marks(source=source, since=since, replay=span, started=time.time())
        state.wake_troubled(state.mark("clock", scope.since) if span else time.time())
    return scope if since is None else replace(scope, since=since)


def _note_publishing(out: Path, rules: Publishing, template: Path, runs_command: bool) -> None:
    """For the courier, which the review page starts too."""
    command = list(rules.command) if runs_command else []
    if rules.command and not runs_command:
        log.info("a replay writes its messages, and runs publish.command only with --publish")
    if command and "/" in command[0]:
        command[0] = str(template.parent / Path(command[0]).expanduser())
    if command and not shutil.which(command[0]):
        remedy = "Give a program that may be run, and its arguments as a list. No shell reads it."
        raise InputError(f"there is no program {command[0]!r}", remedy, template, "publish.command")
    write_settings(out, rules.model_dump() | {"folder": str(template.parent), "command": command})


def _template(common: Order, out: Path) -> Path:
    if common.template:
        return Path(common.template)
    if not (path := out / "template.toml").exists():
        write_atomically(path, _DEFAULT_TEMPLATE)
        log.warning("the model is ak135, a global average: name a regional one in %s", path)
    return path


@contextmanager
def _stopping_on_signals(watcher: Watcher) -> Iterator[None]:
    def stop(number: int, frame: object) -> None:
        watcher.is_stopping = True

    before = {number: signal.signal(number, stop) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def watch(
    request: Request, common: Order, out: Path, pool: Pool, budget: EventBudget, jobs: int
) -> None:
    """Until a signal stops it, or a replay ends."""
    scope = _scope(request)
    if not common.archive:
        raise InputError("there are no recordings", "Give --service, or --sds with --stations.")
    template = _template(common, out)
    live = Template(template, parse_settings(common.settings), True).live([])
    source = _feed(request, scope, live).name
    archive = common.archive | {"pause_s": request.pause_s}
    common = replace(common, template=str(template), archive=archive)
    with ExitStack() as held:
        held.enter_context(locked(out))
        state = held.enter_context(opened(out, create=True))
        held.enter_context(logging_to(out / "watch.log"))
        scope = _resumed(state, request, scope, source, out)
        with state.change():
            state.set_marks(poll_s=live.watch.poll_s)
        _note_publishing(out, live.publish, template, request.publish or not scope.is_replay)
        workers = held.enter_context(pool(replace(budget, program=_PROGRAM), jobs))
        plan = Plan(out, _feed(request, scope, live), scope, live.watch, common, jobs)
        courier, tables = Courier(out), TableWriter(out, common.figures)
        watcher = Watcher(plan, state, workers, tables)
        held.enter_context(_stopping_on_signals(watcher))

        def upkeep() -> None:
            courier.keep_running()
            tables.keep_up()

        log.info("%s %s", "replaying" if scope.is_replay else "watching", source)
        try:
            (run_replay if scope.is_replay else run_live)(watcher, upkeep)
        finally:
            courier.close(_COURIER_WAIT_S if watcher.is_stopping else None)
        if not tables.finish():
            raise GpuinvError("The catalog's tables could not be written. Run the command again.")
