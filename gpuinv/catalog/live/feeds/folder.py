"""News from QuakeML files that another program drops into a folder. The files are only read."""

import os
from collections.abc import Sequence
from pathlib import Path

from gpuinv.catalog.live.feeds.entries import Entry, read_entries
from gpuinv.catalog.live.feeds.news import Followed, News, Scope
from gpuinv.catalog.live.rules import Watching
from gpuinv.errors import GpuinvError
from gpuinv.files import printable
from gpuinv.record import Json

_ENDINGS = (".xml", ".qml", ".quakeml")
_TICK_NS = 2 * 10**9  # the coarsest clock of a file system


class FolderFeed:
    def __init__(self, folder: Path, scope: Scope, rules: Watching) -> None:
        self.name, self._folder, self._scope, self._rules = str(folder), folder, scope, rules
        self._unread: dict[str, int] = {}

    def _changed(self, after_ns: int) -> list[tuple[str, os.stat_result]]:
        """Oldest first. A file's time of change is new even if it was moved or copied here."""
        found = []
        try:
            with os.scandir(self._folder) as files:
                for file in files:
                    if file.name[0] != "." and file.name.lower().endswith(_ENDINGS):
                        try:
                            stat = file.stat()
                        except FileNotFoundError:
                            continue
                        if stat.st_ctime_ns > after_ns or file.name in self._unread:
                            found.append((file.name, stat))
        except OSError as error:
            raise GpuinvError(f"{self.name} cannot be read: {error.strerror}") from None
        return sorted(found, key=lambda one: (one[1].st_mtime_ns, one[0]))

    def _known_at(self, entry: Entry, written: float) -> float:
        """In a replay. A file that was exported afterwards does not tell when its news came."""
        if entry.origin and not entry.time <= written <= self._scope.until:
            written = entry.time + self._rules.replay_notice_s
        return self._scope.next_poll(written, self._rules.poll_s)

    def poll(self, now: float, cursor: Json, followed: Sequence[Followed]) -> News:
        """The cursor is the newest time of change. A replay reads every file each time."""
        newest, is_replay = cursor.get("changed_ns", 0), self._scope.is_replay
        news, unread = News({"changed_ns": newest}), {}
        for name, stat in self._changed(0 if is_replay else newest - _TICK_NS):
            news.cursor["changed_ns"] = max(news.cursor["changed_ns"], stat.st_ctime_ns)
            try:
                entries = read_entries((self._folder / name).read_bytes())
            except (OSError, ValueError) as error:
                # The first time, it may still be being written.
                unread[name] = stat.st_ctime_ns
                if is_replay or self._unread.get(name) == stat.st_ctime_ns:
                    problem = error.strerror if isinstance(error, OSError) else error
                    news.notes.append(f"{printable(name)} is passed over: {problem}")
                    del unread[name]
                continue
            for entry in entries:
                if is_replay and (at := self._known_at(entry, stat.st_mtime)) > now:
                    if self._scope.holds(entry) or at <= self._scope.until:
                        news.more_at = min(news.more_at, at)
                    continue
                news.entries.append(entry)
                if entry.fault and not entry.withdrawn:
                    news.notes.append(
                        f"{printable(name)}: {entry.id} is passed over: {entry.fault}"
                    )
        self._unread = unread
        return news
