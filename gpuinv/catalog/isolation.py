"""A worker's side of an event: it runs in a child process, under limits of time and memory.

Children are kept for the next event, which saves their imports and all that they have cached.
They share the GPUs that the worker's server holds.
"""

import contextlib
import json
import os
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from gpuinv.catalog.records import LOG, Order
from gpuinv.errors import InputError
from gpuinv.record import Json

if TYPE_CHECKING:
    from gpuinv.catalog.gpus import GpuServer

_POLL_S, _EVENTS_PER_CHILD = 0.05, 200


@dataclass(frozen=True)
class EventBudget:
    """Of one run. If `backend` allows, a worker uses its GPUs `devices`, or else all of them.

    `memory_bytes` is the user's limit. Without one, an event has `memory_share` of the machine's.
    """

    run_id: str
    threads: int
    seconds: float
    memory_bytes: float | None
    backend: str = "cpu"
    devices: tuple[int, ...] = ()
    memory_share: float = 0.5  # a cluster's worker does not know how many share its node
    program: str = "gpuinv.catalog.event"  # the module that a child runs


def _machine_bytes() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def _resident_bytes(pid: int) -> int:
    """Zero if the process has ended, or if the system does not tell, as Linux without /proc."""
    try:
        return psutil.Process(pid).memory_info().rss
    except (psutil.Error, OSError):
        return 0


def _measures_memory() -> bool:
    return _resident_bytes(os.getpid()) > 0


def check_memory_limit(budget: EventBudget) -> None:
    """Refuse a limit that the user set, if this machine could not keep it."""
    if budget.memory_bytes and not _measures_memory():
        remedy = "Mount /proc, or drop the option and let the batch system set the limit."
        raise InputError(_unmeasured(), remedy, place="--memory-limit-gb")


def _unmeasured() -> str:
    return f"the memory of a process cannot be measured on {socket.gethostname()}"


class _Child:
    def __init__(self, budget: EventBudget) -> None:
        self.run_id, self.events = budget.run_id, 0
        self.event: str | None = None
        self.is_interrupted = False
        own = {"CUDA_VISIBLE_DEVICES": "", "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-P", "-m", budget.program]
        pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen(
            command, env=os.environ | own, start_new_session=True, **pipes
        )
        # If the machine runs out of memory first, the system is to take this and not the worker.
        with contextlib.suppress(OSError):
            Path(f"/proc/{self.process.pid}/oom_score_adj").write_text("1000")

    def kill(self) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)

    def close(self) -> None:
        self.kill()
        with contextlib.suppress(OSError):
            self.process.communicate()

    def ask(self, order: Order, budget: EventBudget, gpus: dict[str, str]) -> Json | str | None:
        """The event's record; the limit that it broke; or None if the process died."""
        assert self.process.stdin and self.process.stdout
        self.events, self.event = self.events + 1, order.name
        deadline = time.monotonic() + budget.seconds
        most = budget.memory_bytes or budget.memory_share * _machine_bytes()
        with contextlib.suppress(BrokenPipeError):
            print(
                json.dumps([asdict(order), asdict(budget), gpus]),
                file=self.process.stdin,
                flush=True,
            )
        while not select.select([self.process.stdout], [], [], _POLL_S)[0]:
            if time.monotonic() > deadline:
                return f"it ran past the time limit of {budget.seconds:g} s"
            if _resident_bytes(self.process.pid) > most:
                return f"it took more than the memory limit of {most / 1e9:.3g} GB"
        reply = self.process.stdout.readline()
        if self.is_interrupted:
            return {"status": "interrupted", "unsound": True}
        return json.loads(reply) if reply.endswith("\n") else None


_lock = threading.Lock()
_idle: list[_Child] = []
_busy: set[_Child] = set()
_stopped_runs: set[str] = set()
_servers: dict[tuple[str, tuple[int, ...]], "GpuServer"] = {}


def gpu_server(budget: EventBudget) -> "GpuServer | None":
    """This worker's, if the run may use GPUs and there may be some."""
    if budget.backend not in ("auto", "cuda"):
        return None
    from gpuinv.backends.cuda.device import has_driver
    from gpuinv.catalog.gpus import GpuServer

    key, required = (budget.backend, budget.devices), budget.backend == "cuda"
    with _lock:
        if (
            key not in _servers
            and budget.run_id not in _stopped_runs
            and (required or has_driver())
        ):
            _servers[key] = GpuServer(budget.devices, required)
        return _servers.get(key)


def _take(budget: EventBudget) -> _Child | None:
    with _lock:
        if budget.run_id in _stopped_runs:
            return None
        while _idle and (_idle[-1].run_id != budget.run_id or _idle[-1].process.poll() is not None):
            _idle.pop().close()
        _busy.add(child := _idle.pop() if _idle else _Child(budget))
        return child


def _release(child: _Child, sound: bool) -> None:
    with _lock:
        _busy.discard(child)
        child.event, sound = None, sound and not child.is_interrupted
        if sound and child.events < _EVENTS_PER_CHILD and child.run_id not in _stopped_runs:
            _idle.append(child)
        else:
            child.close()


def interrupt(run_id: str, event: str) -> None:
    """Free the worker that has this event. Its record then has the status "interrupted"."""
    with _lock:
        for child in _busy:
            if (child.run_id, child.event) == (run_id, event):
                child.is_interrupted = True
                child.kill()


def stop(run_id: str) -> None:
    """End a run's children in this process. What they were doing is not a failure."""
    with _lock:
        _stopped_runs.add(run_id)
        for child in _busy:
            if child.run_id == run_id:
                child.kill()
        while _idle:
            _idle.pop().close()
        while _servers and all(child.run_id in _stopped_runs for child in _busy):
            _servers.popitem()[1].close()


def _run(order: Order, budget: EventBudget, gpus: dict[str, str]) -> Json:
    """An event whose process dies gets a second try, as it may have been killed."""
    cause = "the run was stopped"
    for _ in range(2):
        if not (child := _take(budget)):
            break
        answer = child.ask(order, budget, gpus)
        _release(child, isinstance(answer, dict) and not answer.pop("unsound", False))
        if isinstance(answer, dict):
            return answer
        code = child.process.returncode
        cause = (
            answer
            or f"its process crashed ({signal.strsignal(-code) if code < 0 else f'exit {code}'})"
        )
        with contextlib.suppress(OSError), Path(order.out, LOG).open("a") as log:
            print("stopped" if budget.run_id in _stopped_runs else cause, file=log)
        if answer:
            break
    return {"status": "failed", "cause": cause}


def run_isolated(order: Order, budget: EventBudget) -> Json:
    """The event's record, with `notes` on the worker that are for the driver to tell."""
    server = gpu_server(budget)
    try:
        check_memory_limit(budget)
        gpus = server.addresses() if server else {}
    except InputError as error:
        return {"status": "failed", "cause": str(error)}
    record = _run(order, budget, gpus)
    notes = [*record.get("notes", ()), *(server.notes() if server else ())]
    if not _measures_memory():
        notes.append(f"{_unmeasured()}, so events there have no memory limit")
    return record | {"notes": notes}
