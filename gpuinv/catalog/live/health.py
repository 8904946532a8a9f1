"""How a watch is doing, for a person and for a monitor."""

import shutil
import time
from pathlib import Path

from gpuinv.catalog.live.publishing.courier import read_ledger
from gpuinv.catalog.live.publishing.outbox import tickets_in
from gpuinv.catalog.live.state import State, opened, time_text
from gpuinv.diagnostics import counted
from gpuinv.files import is_locked
from gpuinv.record import Json

# Brief failures are common and pass by themselves, so none wakes anybody before this.
_GRACE_S, _MISSED_POLLS = 300, 4
_BACKLOG_S = 3600
_LEAST_FREE_BYTES = 1e9  # a large earthquake's records and versions
_MOST_LISTED = 10


def _unpublished(out: Path) -> tuple[dict[str, str], int]:
    """The failure of each event that has one; and how many others have waited too long."""
    failures, late = {}, 0
    for folder, tickets in tickets_in(out).items():
        if failure := read_ledger(folder)["failure"]:
            tries = counted(failure["tries"], "time")
            failures[folder.name] = f"version {failure['version']}, {tries}: {failure['cause']}"
            continue
        try:
            late += time.time() - min(one.stat().st_mtime for one in tickets) > _GRACE_S
        except FileNotFoundError:
            continue
    return failures, late


def publishing_problem(out: Path) -> str:
    """For the review page: a sentence if messages have not gone out."""
    failures, late = _unpublished(out)
    if not failures and not late:
        return ""
    first = "".join(f" {name}, {cause}" for name, cause in list(failures.items())[:1])
    return f"The messages of {counted(len(failures) + late, 'event')} have not gone out.{first}"


def _live_problems(state: State, now: float, max_age_s: float | None) -> list[str]:
    problems, polled = [], state.mark("polled")
    most_s = max_age_s or max(_GRACE_S, _MISSED_POLLS * state.mark("poll_s", 0))
    if (age_s := now - (polled or state.mark("started", now))) > most_s:
        why = state.mark("poll_failure") or "see watch.log"
        problems.append(f"no poll has succeeded for {age_s:,.0f} s ({why})")
    # One station that always fails is no emergency, since its events have their solutions.
    stuck = [
        x
        for x in state.troubled()
        if x.status != "ok" and now - (x.failing_since or now) > _GRACE_S
    ]
    if stuck:
        problems.append(f"{counted(len(stuck), 'event')} cannot be solved ({stuck[-1].trouble})")
    if behind := state.count_due(now - _BACKLOG_S):
        problems.append(f"{counted(behind, 'event')} waited over an hour for a worker")
    return problems


def read_health(out: Path, max_age_s: float | None = None) -> Json:
    """`problems` is empty if all is well. A poll that is older than `max_age_s` is one."""
    active, (unpublished, late) = is_locked(out / ".lock"), _unpublished(out)
    with opened(out) as state:
        is_replay, is_finished = bool(state.mark("replay")), state.mark("is_finished", False)
        now, polled = state.mark("clock", 0) if is_replay else time.time(), state.mark("polled")
        problems = [] if active or is_finished else ["the watch is not running"]
        if active and not is_replay:
            problems += _live_problems(state, now, max_age_s)
        counts = dict.fromkeys(("ok", "waiting", "withdrawn"), 0) | state.counts()
        health = {
            "active": active,
            "source": state.mark("source"),
            "replay_clock": time_text(now) if is_replay else None,
            "finished": is_finished,
            "poll_age_s": None if polled is None else round(now - polled, 1),
            "poll_failure": state.mark("poll_failure"),
            "events": sum(counts.values()),
            **counts,
            "due": state.count_due(now),
            "failed": {one.name: one.cause for one in state.failed()},
            "troubled": {one.name: one.trouble for one in state.troubled()},
            "unpublished": unpublished,
        }
    if count := len(unpublished) + late:
        problems.append(f"the messages of {counted(count, 'event')} have not gone out")
    if (free := shutil.disk_usage(out).free) < _LEAST_FREE_BYTES and not is_replay:
        problems.append(f"the disk has only {free / 1e6:,.0f} MB free")
    return {"healthy": not problems, "problems": problems, **health}


def health_lines(health: Json) -> list[str]:
    """The first is all that some monitors show."""
    age = health["poll_age_s"]
    polled = "no poll has succeeded" if age is None else f"last poll {age:,.0f} s ago"
    if health["finished"]:
        doing = f"Finished the replay of {health['source']}"
    elif health["replay_clock"]:
        doing = f"Replaying {health['source']}, at {health['replay_clock']}"
    else:
        doing = f"{'Watching' if health['active'] else 'Watched'} {health['source']}; {polled}"
    lines = [
        f"PROBLEM: {'; '.join(health['problems'])}" if health["problems"] else "OK",
        doing,
        f"{counted(health['events'], 'event')}: {health['ok']} solved, "
        f"{health['waiting']} waiting, {len(health['failed'])} failed, "
        f"{health['withdrawn']} withdrawn; {health['due']} due now",
    ]
    if health["poll_failure"]:
        lines.append(f"{'last poll':12} {health['poll_failure']}")
    for key, label in (("unpublished",) * 2, ("troubled", "retrying"), ("failed",) * 2):
        listed = list(health[key].items())
        lines += [f"{label:12} {name}: {cause}" for name, cause in listed[-_MOST_LISTED:]]
        if len(listed) > _MOST_LISTED:
            lines.append(f"{label:12} and {len(listed) - _MOST_LISTED} more: see --json")
    return lines
