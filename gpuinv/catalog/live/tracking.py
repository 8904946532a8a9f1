"""How news and the outcomes of looks change what a watch remembers."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace

from gpuinv.catalog.live.feeds.entries import Entry, revisions
from gpuinv.catalog.live.feeds.news import News, Scope
from gpuinv.catalog.live.rules import Watching
from gpuinv.catalog.live.schedule import retry_wait_s
from gpuinv.catalog.live.state import ANOTHER_EVENT_S, Look, Outcome, State, Tracked, time_text

_FUTURE_S = 3600  # two clocks may differ, but an origin later than this is a mistake


def _withdrawn(state: State, event: Tracked, reason: str, now: float) -> None:
    if not event.entry["withdrawn"]:
        state.put(replace(event, entry=event.entry | {"withdrawn": reason}, due=now))


def _rename(state: State, news: News, now: float) -> Iterator[str]:
    """An event keeps its folder and its versions under a new id, unless that has its own."""
    for old, new in news.renamed.items():
        if not (event := state.with_id(old)):
            continue
        if (other := state.with_id(new)) and other.name != event.name:
            _withdrawn(state, event, f"the catalog has merged it into {other.name}", now)
        else:
            public_id = next(one.public_id for one in news.entries if one.id == new)
            state.put(replace(event, entry=event.entry | {"id": new, "public_id": public_id}))
            yield f"{event.name} is now {new} in the catalog"


def _revise(state: State, event: Tracked, entry: Entry, rules: Watching, now: float) -> str | None:
    old = Entry(**event.entry)
    # A size that a revision lacks for the moment is not thereby unknown.
    entry = replace(entry, origin=old.origin | entry.origin)
    if entry == old:
        return None
    said = ["it is listed again"] if old.withdrawn else revisions(old.origin, entry.origin, rules)
    if said:
        state.put(replace(event, entry=asdict(entry), due=now, is_whole=False))
        return f"{event.name}: {', '.join(said)}"
    if not event.is_whole:
        state.put(replace(event, entry=asdict(entry)))
    return None


def _latest(entries: Sequence[Entry]) -> list[Entry]:
    """Of several for one event, the last counts."""
    kept: dict[str, list[Entry]] = defaultdict(list)
    for entry in reversed(entries):
        is_outdated = any(
            not (entry.origin and later.origin) or abs(entry.time - later.time) < ANOTHER_EVENT_S
            for later in kept[entry.id]
        )
        if entry.id and (entry.origin or entry.withdrawn) and not is_outdated:
            kept[entry.id].append(entry)
    return [entry for own in kept.values() for entry in own][::-1]


def take_news(state: State, news: News, scope: Scope, rules: Watching, now: float) -> list[str]:
    """Gives what is worth telling."""
    told = list(_rename(state, news, now))
    for event in filter(None, map(state.with_id, news.gone)):
        _withdrawn(state, event, "the catalog has deleted it", now)
    for entry in _latest(news.entries):
        known = state.with_id(entry.id, entry.time if entry.origin else None)
        if known and entry.withdrawn:
            _withdrawn(state, known, entry.withdrawn, now)
        elif entry.withdrawn:
            continue
        elif entry.time > now + _FUTURE_S:
            news.notes.append(f"{entry.id} is passed over: its origin is in the future")
        elif known:
            told += filter(None, [_revise(state, known, entry, rules, now)])
        elif scope.holds(entry):
            name = f"{entry.id}-{entry.time:.0f}" if state.named(entry.id) else entry.id
            state.put(Tracked(name, asdict(entry), due=now))
            told.append(f"{name}: magnitude {entry.magnitude:.1f} at {time_text(entry.time)}")
    return told


def take_outcome(state: State, look: Look, outcome: Outcome, rules: Watching, now: float) -> None:
    event = state.named(look.name)
    assert event
    times, since = [outcome.due], None
    if outcome.trouble:
        since = now if event.failing_since is None else event.failing_since
        if (wait_s := retry_wait_s(now - since)) is not None:
            times.append(now + wait_s)
        else:
            outcome = replace(outcome, status=outcome.status or "failed", cause=outcome.trouble)
            since = None
    elif event.failing_since is not None:
        # What failed works again, and probably for the others too.
        state.wake_troubled(now)
    seen, current = Entry(**look.entry), Entry(**event.entry)
    is_revised = seen.withdrawn != current.withdrawn or bool(
        revisions(seen.origin, current.origin, rules)
    )
    if is_revised:
        times.append(now)
    due = min((time for time in times if time is not None), default=None)
    event = replace(event, due=due, trouble=outcome.trouble, failing_since=since)
    if outcome.status:
        is_whole = outcome.is_whole and not is_revised
        event = replace(event, status=outcome.status, cause=outcome.cause, is_whole=is_whole)
    if outcome.status and event.is_whole:
        # A small revision that came meanwhile is not worth fetching everything again.
        origin = {key: look.entry[key] for key in ("origin", "origin_id")}
        event = replace(event, entry=event.entry | origin)
    state.put(event)
