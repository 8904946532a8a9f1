"""The watch's two steps, polling and looking, and the two clocks that they run by."""

import logging
import math
import sqlite3
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import asdict, dataclass
from pathlib import Path

from gpuinv.catalog import isolation, records
from gpuinv.catalog.live.feeds.news import Feed, Followed, News, Scope
from gpuinv.catalog.live.rules import Watching
from gpuinv.catalog.live.schedule import late_look_s
from gpuinv.catalog.live.state import Look, Outcome, State, Tracked, origin_time
from gpuinv.catalog.live.tables import TableWriter
from gpuinv.catalog.live.tracking import take_news, take_outcome
from gpuinv.catalog.pools import Workers
from gpuinv.catalog.records import Order
from gpuinv.errors import GpuinvError, InputError
from gpuinv.intake.transport import Refused
from gpuinv.record import Json

log = logging.getLogger("gpuinv")
_TICK_S = 1  # the longest sleep
_LONGEST_POLL_WAIT_S = 300  # after failures; the wait doubles
_POLL_LIMIT_S = 900  # longer than all the tries of a request, so this reply will never end
_REPLAY_POLL_FAILURES = 20  # in a row. Nothing is lost by stopping, since the past stays as it is
_DISK_WAIT_S = 15
# A smaller event gives up its worker if it has had it for longer than most take, and the one that
# waits is larger by so much.
_GIVE_WAY_S, _GIVE_WAY_MAGNITUDE = 20, 1
_MOST_NOTES = 1000  # that are remembered, so as not to be told again


@dataclass(frozen=True)
class Plan:
    """What a watch is to do. `common` has what all events share, and `jobs` run at once."""

    out: Path
    feed: Feed
    scope: Scope
    rules: Watching
    common: Order
    jobs: int


class Watcher:
    """`is_stopping` may be set at any time. What is cut short is done again after a restart."""

    def __init__(self, plan: Plan, state: State, workers: Workers, tables: TableWriter) -> None:
        self.plan, self.state, self.workers, self.tables = plan, state, workers, tables
        self.is_stopping = False
        self.next_poll = self.more_at = -math.inf
        self.failed_polls = 0
        self.looks: dict[Future[Json], Look] = {}
        self._told: dict[str, None] = {}

    def tell_once(self, note: str) -> None:
        if note not in self._told:
            log.warning(note)
        self._told.pop(note, None)
        self._told[note] = None
        if len(self._told) > _MOST_NOTES:
            del self._told[next(iter(self._told))]

    def start_poll(self, now: float) -> Future[News]:
        """In a thread that nothing waits for, so that a slow service holds up no event."""
        cursor, future = self.state.mark("cursor", {}), Future[News]()
        oldest = min(cursor.get("swept", now), now) - 86_400 * self.plan.rules.follow_days
        followed = [Followed(*row) for row in self.state.standing_since(oldest)]

        def poll() -> None:
            try:
                future.set_result(self.plan.feed.poll(now, cursor, followed))
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=poll, daemon=True).start()
        return future

    def poll_failed(self, error: BaseException, now: float) -> None:
        text = str(error) if isinstance(error, GpuinvError) else f"{type(error).__name__}: {error}"
        if isinstance(error, Refused) and self.state.mark("polled") is None:
            raise InputError(text, "Check --event-service: it has never answered.")
        if text != self.state.mark("poll_failure"):
            log.warning("the poll failed, and is tried again: %s", text)
        self.failed_polls += 1
        poll_s = self.plan.rules.poll_s
        wait_s = min(poll_s * 2 ** min(self.failed_polls - 1, 10), _LONGEST_POLL_WAIT_S)
        self.next_poll = self.more_at = now + max(wait_s, poll_s)
        with self.state.change():
            self.state.set_marks(poll_failure=text)

    def end_poll(self, future: Future[News], began: float, now: float) -> None:
        if error := future.exception():
            return self.poll_failed(error, now)
        news, plan = future.result(), self.plan
        self.next_poll, self.more_at = began + plan.rules.poll_s, news.more_at
        with self.state.change():
            told = take_news(self.state, news, plan.scope, plan.rules, now)
            self.state.set_marks(cursor=news.cursor, polled=began, poll_failure=None)
        if self.failed_polls:
            log.info("%s answers again", plan.feed.name)
        self.failed_polls = 0
        for line in told:
            log.info(line)
        for note in news.notes:
            self.tell_once(note)

    def _make_way(self, event: Tracked, now: float) -> None:
        def size(entry: Json) -> float:
            return float(entry["origin"].get("magnitude", 0))

        smallest = min(self.looks.values(), key=lambda look: size(look.entry))
        is_far_larger = size(event.entry) >= size(smallest.entry) + _GIVE_WAY_MAGNITUDE
        if is_far_larger and now - smallest.now > _GIVE_WAY_S and not event.entry["withdrawn"]:
            isolation.interrupt(self.workers.budget.run_id, smallest.name)

    def start_looks(self, now: float) -> None:
        """Only as many as there are workers: the rest wait on the disk, and may be overtaken."""
        while event := self.state.first_due(now, {look.name for look in self.looks.values()}):
            if len(self.looks) >= self.plan.jobs:
                return self._make_way(event, now)
            own: Json = {
                "name": event.name,
                "out": str(records.event_folder(self.plan.out, event.name)),
                "entry": event.entry,
                "now": now,
                "failing_s": 0 if event.failing_since is None else now - event.failing_since,
            }
            look = Look(**asdict(self.plan.common) | own)
            future = self.workers.executor.submit(isolation.run_isolated, look, self.workers.budget)
            self.looks[future] = look

    def end_look(self, future: Future[Json], now: float) -> None:
        look = self.looks.pop(future)
        try:
            record = future.result()
        except OSError as error:
            record = {"outcome": asdict(Outcome(None, trouble=f"no worker can start ({error})"))}
        for note in record.get("notes", ()):
            self.tell_once(note)
        if record.get("status") == "interrupted":
            return log.info("%s gives way to a larger event", look.name)
        if "outcome" in record:
            outcome = Outcome(**record["outcome"])
        else:
            start = origin_time(look.entry)
            again_s = late_look_s(now - start, self.plan.rules)
            outcome = Outcome("failed", again_s and start + again_s, record["cause"])
        with self.state.change():
            take_outcome(self.state, look, outcome, self.plan.rules, now)
        if outcome.news:
            log.info("%s: %s", look.name, outcome.news)
        if problem := outcome.trouble or (outcome.status == "failed" and outcome.cause):
            self.tell_once(f"{look.name}: {problem}")
        self.tables.is_due |= bool(outcome.news or outcome.cause)


def run_live(
    watcher: Watcher, upkeep: Callable[[], None], clock: Callable[[], float] = time.time
) -> None:
    """Until it is stopped. `upkeep` is called at every turn."""
    polling: Future[News] | None = None
    began = clock()
    while not watcher.is_stopping:
        now = clock()
        try:
            if polling and (polling.done() or now - began > _POLL_LIMIT_S):
                ended, polling = polling, None
                if ended.done():
                    watcher.end_poll(ended, began, now)
                else:
                    watcher.poll_failed(GpuinvError("the reply never ended"), now)
            # If the clock has been set back, the next poll would seem far off.
            if not polling and not began <= now < watcher.next_poll:
                polling, began = watcher.start_poll(now), now
            for future in [future for future in watcher.looks if future.done()]:
                watcher.end_look(future, now)
            watcher.start_looks(now)
            upkeep()
            times = (
                now + _TICK_S,
                watcher.state.next_due(now),
                None if polling else watcher.next_poll,
            )
            sleep_s = max(min(at for at in times if at) - now, 0)
        except (sqlite3.OperationalError, OSError) as error:
            watcher.tell_once(
                f"the watch cannot note its work, and waits ({error}). Is the disk full?"
            )
            for _ in range(_DISK_WAIT_S // _TICK_S):
                time.sleep(0 if watcher.is_stopping else _TICK_S)
            continue
        running: list[Future] = [*watcher.looks, *([polling] if polling else [])]
        if running:
            wait(running, sleep_s, FIRST_COMPLETED)
        else:
            time.sleep(sleep_s)


def _waited(watcher: Watcher, futures: list[Future], upkeep: Callable[[], None]) -> bool:
    """Whether they have all ended, and the watch has not been stopped first."""
    while wait(futures, _TICK_S).not_done and not watcher.is_stopping:
        upkeep()
    return not watcher.is_stopping


def run_replay(watcher: Watcher, upkeep: Callable[[], None]) -> None:
    """The clock skips all waiting, and counts the CPU time of each look.

    So its times do not depend on what else the machine is doing.
    """
    state, scope, rules = watcher.state, watcher.plan.scope, watcher.plan.rules
    now = state.mark("clock", scope.since)
    last_poll = scope.next_poll(scope.until + rules.replay_notice_s, rules.poll_s)

    def next_news() -> float:
        """When the feed has more, a failed poll is tried again, or the span's last poll is due."""
        if watcher.failed_polls or state.mark("polled", -math.inf) >= last_poll:
            return watcher.more_at
        return min(watcher.more_at, last_poll)

    while now < math.inf:
        with state.change():
            state.set_marks(clock=now)
        if now >= min(watcher.next_poll, next_news()):
            if not _waited(watcher, [polling := watcher.start_poll(now)], upkeep):
                return
            watcher.end_poll(polling, now, now)
            if watcher.failed_polls >= _REPLAY_POLL_FAILURES:
                raise GpuinvError(f"{state.mark('poll_failure')}. Run the same command to go on.")
        watcher.start_looks(now)
        if not _waited(watcher, looks := list(watcher.looks), upkeep):
            return
        if looks:
            now += max(0 if one.exception() else one.result().get("cpu_s", 0) for one in looks)
            for future in looks:
                watcher.end_look(future, now)
        due = state.next_due()
        now = max(now, min(next_news(), math.inf if due is None else due))
        upkeep()
    with state.change():
        state.set_marks(is_finished=True)
