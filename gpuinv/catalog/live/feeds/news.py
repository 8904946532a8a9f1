"""What a source of events is asked, and what it answers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from gpuinv.catalog.live.feeds.entries import Entry
from gpuinv.catalog.template import Rule
from gpuinv.record import Json


@dataclass(frozen=True)
class Scope:
    """The events that are wanted. Times are POSIX, and only a replay has an `until`."""

    min_magnitude: float
    region: tuple[float, float, float, float] | None = None
    """South, north, west and east."""
    since: float = -math.inf
    until: float = math.inf

    def holds(self, entry: Entry) -> bool:
        if entry.magnitude is None or entry.magnitude < self.min_magnitude:
            return False
        if self.region:
            south, north, west, east = self.region
            if not south <= entry.origin["latitude"] <= north:
                return False
            if not Rule(longitude=(west, east)).holds(entry.origin):
                return False
        return self.since <= entry.time <= self.until

    @property
    def is_replay(self) -> bool:
        return self.until < math.inf

    def next_poll(self, time: float, poll_s: float) -> float:
        """When a watch that began with the replay would first have polled at or after `time`."""
        return self.since + math.ceil((time - self.since) / poll_s) * poll_s


class Followed(NamedTuple):
    """An event that the watch knows, and that has not been withdrawn."""

    id: str
    public_id: str
    time: float


@dataclass
class News:
    """`cursor` is stored with these news, and is given to the next poll.

    `gone` are ids that the catalog no longer has, and `renamed` has the new id of an old one.
    `more_at` is the time at which the source is sure to have more to say: a replay skips to it.
    """

    cursor: Json
    entries: list[Entry] = field(default_factory=list)
    gone: list[str] = field(default_factory=list)
    renamed: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    more_at: float = math.inf


class Feed(Protocol):
    name: str

    def poll(self, now: float, cursor: Json, followed: Sequence[Followed]) -> News:
        """Raises a GpuinvError if the source cannot be read. It may be asked the same again."""
