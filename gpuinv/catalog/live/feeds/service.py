"""News from an FDSN event service, using only what every service has.

`updatedafter` is optional in the specification, and SeisComP long refused it. No service lists
deleted events by a standard parameter. So each poll lists the last hour, with the older events
that were updated if the service can tell; a sweep now and then lists all that is followed; and an
event that is missing from a list is asked for by its id.
"""

import bisect
import math
from collections.abc import Sequence
from datetime import UTC, datetime
from http import HTTPStatus

from gpuinv.catalog.live.feeds.entries import Entry, read_entries
from gpuinv.catalog.live.feeds.news import Followed, News, Scope
from gpuinv.catalog.live.rules import Watching
from gpuinv.intake.services import Service
from gpuinv.intake.transport import Refused, Unreachable
from gpuinv.record import Json

_DAY_S = 86_400
_RECENT_S = 3600  # nearly every event is listed, and most false ones are deleted, within this
_SWEEP_S = 600
_CONFIRM_S = 60  # between two answers that an event is gone; the USGS caches one for so long
_SAME_EVENT_S = 60  # two agencies' origin times of one earthquake
_MOST_IDS = 10  # asked for in one poll
_TOO_MANY_TO_VANISH = 5  # if so many go at once and none is left, a database is more likely down
_SHORTEST_SPAN_S = 600  # a list that is too long is halved, down to this


def _stamp(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%S}"


class ServiceFeed:
    def __init__(self, service: Service, scope: Scope, rules: Watching) -> None:
        self.name, self._service, self._scope, self._rules = service.name, service, scope, rules
        # In a replay, the service's times of update are those of today's catalog.
        self._takes_updatedafter = not scope.is_replay
        self._ask_at: dict[str, float] = {}
        self._seemed_gone: set[str] = set()

    def _limits(self) -> Json:
        limits = {"minmagnitude": self._scope.min_magnitude}
        if self._scope.region:
            south, north, west, east = self._scope.region
            limits |= {"minlatitude": south, "maxlatitude": north}
            # Services differ on a box across the date line, so that one is left to the scope.
            if -180 <= west < east <= 180:
                limits |= {"minlongitude": west, "maxlongitude": east}
        return limits

    def _listed(self, start: float, end: float, now: float, **more: str) -> list[Entry]:
        """An `end` that is infinite is left to the service, whose clock may be ahead."""
        query = self._limits() | {"starttime": _stamp(start)} | more
        if end < math.inf:
            query["endtime"] = _stamp(math.ceil(end))
        try:
            return self._service.events("its events", query, read_entries) or []
        except Refused as error:
            # The USGS's answer when the only events that match are deleted ones.
            if error.status == HTTPStatus.CONFLICT:
                return []
            middle = (start + (end if end < math.inf else now)) / 2
            is_too_long = error.status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE
            if not is_too_long or middle - start < _SHORTEST_SPAN_S / 2:
                raise
        return self._listed(start, middle, now, **more) + self._listed(middle, end, now, **more)

    def _recent(self, start: float, end: float, now: float) -> list[Entry]:
        if self._takes_updatedafter:
            oldest = max(now - self._rules.follow_days * _DAY_S, self._scope.since)
            try:
                return self._listed(oldest, end, now, updatedafter=_stamp(start))
            except Refused as error:
                if error.status not in (HTTPStatus.BAD_REQUEST, HTTPStatus.NOT_IMPLEMENTED):
                    raise
                self._takes_updatedafter = False
        return self._listed(start, end, now)

    def _by_id(self, event: Followed) -> Entry | None:
        """Some SeisComP systems know an event only by its whole publicID."""
        for name in dict.fromkeys((event.id, event.public_id)):
            try:
                if found := self._service.events(f"event {name}", {"eventid": name}, read_entries):
                    return found[0]
            except Refused as error:
                # Services answer an unknown id with 204, 400 or 404, and a deleted one with 409.
                if error.status not in (400, 404, 409):
                    raise
        return None

    def _missing(
        self, news: News, followed: Sequence[Followed], start: float, end: float
    ) -> list[Followed]:
        """Those that the list should have held, or that a new id in it may stand for."""
        listed, known = {x.id for x in news.entries}, {x.id for x in followed}
        self._seemed_gone &= known - listed
        self._ask_at = {key: at for key, at in self._ask_at.items() if key in known - listed}
        new = sorted(x.time for x in news.entries if x.origin and x.id not in known)

        def is_near_a_new_one(time: float) -> bool:
            k = bisect.bisect_left(new, time - _SAME_EVENT_S)
            return k < len(new) and new[k] <= time + _SAME_EVENT_S

        absent = [x for x in followed if x.id not in listed]
        return [x for x in absent if is_near_a_new_one(x.time)] + [
            x
            for x in absent
            if (start <= x.time <= end or x.id in self._seemed_gone)
            and not is_near_a_new_one(x.time)
        ]

    def _enquire(self, news: News, missing: Sequence[Followed], now: float) -> None:
        """A missing event was deleted, or merged, or revised out of the region or magnitudes."""
        if not news.entries and len(missing) >= _TOO_MANY_TO_VANISH:
            news.notes.append(
                f"{self.name} lists none of the events that it listed before. They are kept"
            )
            return
        due = [x for x in missing if self._ask_at.get(x.id, now) <= now]
        for event in due[:_MOST_IDS]:
            self._ask_at[event.id] = now + _SWEEP_S
            try:
                entry = self._by_id(event)
            except Unreachable as error:
                news.notes.append(str(error))
                return
            if entry:
                self._seemed_gone.discard(event.id)
                news.entries.append(entry)
                if entry.id != event.id:
                    news.renamed[event.id] = entry.id
            elif event.id in self._seemed_gone:
                news.gone.append(event.id)
            else:
                self._seemed_gone.add(event.id)
                self._ask_at[event.id] = now + _CONFIRM_S
                news.more_at = min(news.more_at, now + _CONFIRM_S)

    def _hold_back(self, news: News, now: float) -> None:
        """A replay lists a day ahead, so that it need not poll through the quiet hours."""
        scope, known = self._scope, []
        for entry in news.entries:
            notice = entry.time + self._rules.replay_notice_s if entry.origin else now
            if (at := scope.next_poll(notice, self._rules.poll_s)) <= now or not entry.origin:
                known.append(entry)
            else:
                news.more_at = min(news.more_at, at)
        news.entries = known
        if now < scope.until:
            news.more_at = min(news.more_at, now + _DAY_S)

    def poll(self, now: float, cursor: Json, followed: Sequence[Followed]) -> News:
        """The cursor is the time up to which all has been swept. It gains a day a poll at most."""
        scope, swept = self._scope, cursor.get("swept", self._scope.since)
        present = min(now + _DAY_S, scope.until) if scope.is_replay else math.inf
        is_behind = now - swept > _DAY_S
        news = News({"swept": swept})
        start, end = max(now - _RECENT_S, scope.since), present
        is_sweep = not 0 <= now - swept < _SWEEP_S or "swept" not in cursor
        if start < present and (is_behind or not is_sweep):
            news.entries = self._recent(start, present, now)
        if is_sweep:
            start = max(min(swept, now) - self._rules.follow_days * _DAY_S, scope.since)
            end = min(swept + _DAY_S, present) if is_behind else present
            if start < end:
                news.entries += self._listed(start, end, now)
            news.cursor["swept"] = swept + _DAY_S if is_behind else now
            if is_behind:
                news.more_at = now + self._rules.poll_s
        self._enquire(news, self._missing(news, followed, start, end), now)
        if scope.is_replay:
            self._hold_back(news, now)
        news.notes += [f"{x.id} is passed over: {x.fault}" for x in news.entries if x.fault]
        return news
