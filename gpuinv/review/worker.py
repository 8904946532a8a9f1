"""The one thread that solves. A click goes ahead of intervals that are being computed."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from gpuinv.memory import between_steps
from gpuinv.record import Json


class _Interrupted(BaseException):
    """Not an Exception, so that nothing on its way takes it for a failure."""


@dataclass(eq=False)
class _Task:
    tab: str
    is_urgent: bool
    gives_way: bool = False


class Worker:
    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, initializer=between_steps.set, initargs=(self._check,))
        self._lock = threading.Lock()
        self._tasks: list[_Task] = []

    def _check(self) -> None:
        if self._tasks[0].gives_way:
            raise _Interrupted

    def _run(self, work: Callable[[], Json]) -> Json:
        try:
            self._check()
            return work()
        except _Interrupted:
            return {"interrupted": True}
        finally:
            with self._lock:
                del self._tasks[0]

    def submit(self, work: Callable[[], Json], tab: str, is_urgent: bool) -> Future[Json]:
        """Work that is not urgent gives way to any that is, and to the same tab's next."""
        with self._lock:
            for task in self._tasks:
                task.gives_way |= not task.is_urgent and (is_urgent or task.tab == tab)
            self._tasks.append(_Task(tab, is_urgent))
            return self._thread.submit(self._run, work)

    def close(self) -> None:
        """A save that has begun is finished."""
        self.submit(dict, "", is_urgent=True)
        self._thread.shutdown()
