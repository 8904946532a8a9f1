"""The CPU's engine, helped by GPUs that another process holds: server.py.

A large sweep is offered to a GPU that has room, while the CPU starts on the same rows. The first to
finish gives the answer, so a busy, slow or lost GPU costs no time. The CPU's rows check the GPU's.
"""

import itertools
import logging
import os
import threading
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import cached_property, partial
from multiprocessing.connection import Client

from gpuinv.arrays import Floats, Ints
from gpuinv.backends import bounds, native
from gpuinv.backends.base import Backend, Load, PruningEngine, Sweep, block_rows, joined
from gpuinv.backends.cpu import CpuEngine
from gpuinv.backends.cuda.engine import sweep_kernel, thread_operations
from gpuinv.backends.verify import agrees_with_part
from gpuinv.misfit.function import Misfit
from gpuinv.misfit.likelihood import Likelihood
from gpuinv.source.grids import Grid

log = logging.getLogger("gpuinv")
# About 70 ms of a core, or 15 ms if pruned: many times the cost of asking.
_LEAST_OPERATIONS = 1e10
_BLOCK_POINTS, _PIECE_POINTS, _LEAST_PIECES = 2**24, 2**20, 8


@dataclass(frozen=True, eq=False)
class Request:
    """`problem` and `arrays` are those of `native.pack`, `limits` of `bounds.packed_limits`."""

    problem: Floats
    arrays: dict[str, Floats]
    grid: Grid
    rows: Ints
    volume: bool
    limits: Floats | None


Answer = tuple[str, Sweep] | None
"""A GPU's name and its sweep, or None if no GPU took it."""


class SharedGpus:
    """One process's view of the node's GPUs. If it `waits`, the CPU does not race them.

    `points` counts what each has swept, and `faults` says why some are no longer asked.
    """

    def __init__(self) -> None:
        self.addresses: Mapping[str, str] = {}
        self.waits = False
        self.points: Counter[str] = Counter()
        self.faults: dict[str, str] = {}
        self._asking: dict[str, threading.Lock] = {}
        self._turns = itertools.count(os.getpid())

    def drop(self, name: str, reason: str) -> None:
        self.faults[name] = f"{name} is no longer used, and the CPU does its work: {reason}"
        log.warning(self.faults[name])

    def _ask(self, name: str, request: Request) -> Sweep | None:
        try:
            with Client(self.addresses[name], "AF_UNIX") as connection:
                if not connection.recv():
                    return None
                connection.send(request)
                found = connection.recv()
        except (OSError, EOFError):
            # Its server has died, and another may take its place.
            return None
        if isinstance(found, Sweep):
            return found
        self.drop(name, found)
        return None

    def _first_answer(self, request: Request) -> Answer:
        """One question at a time to a GPU, so that none pile up at one that hangs."""
        names = [name for name in self.addresses if name not in self.faults]
        turn = next(self._turns) % max(len(names), 1)
        for name in names[turn:] + names[:turn]:
            asking = self._asking.setdefault(name, threading.Lock())
            if asking.acquire(blocking=False):
                try:
                    if sweep := self._ask(name, request):
                        return name, sweep
                finally:
                    asking.release()
        return None

    def offer(self, request: Request) -> Future[Answer]:
        answer: Future[Answer] = Future()

        def ask() -> None:
            try:
                answer.set_result(self._first_answer(request))
            except Exception as error:
                answer.set_exception(error)

        threading.Thread(target=ask, daemon=True).start()
        return answer


class SharedEngine:
    """`helpers` gains "cuda" when a GPU's answer is used."""

    def __init__(
        self,
        gpus: SharedGpus,
        helpers: set[str],
        on_host: Load,
        misfit: Misfit,
        grid: Grid,
        likelihood: Likelihood | None = None,
    ) -> None:
        self._gpus, self._helpers, self._own = gpus, helpers, on_host(misfit, grid, likelihood)
        self._misfit, self._grid, self._likelihood = misfit, grid, likelihood

    @cached_property
    def _packed(self) -> tuple[Floats, dict[str, Floats]]:
        if isinstance(self._own, CpuEngine):
            return self._own.packed
        return native.pack(self._misfit, self._grid, self._likelihood)

    def _is_large(self, rows: int) -> bool:
        (gammas, deltas), arrays = self._grid.lune_shape, self._packed[1]
        each = thread_operations(sweep_kernel(arrays, False), arrays, deltas)
        return rows * gammas * each >= _LEAST_OPERATIONS

    def _checked(self, answer: Answer, own: Sweep) -> Sweep | None:
        if not answer:
            return None
        name, sweep = answer
        if not agrees_with_part(sweep, own, self._grid, self._likelihood):
            self._gpus.drop(name, "its sweep differs from the CPU's. Run `gpuinv doctor`")
            return None
        self._gpus.points[name] += len(sweep.row_node) * self._grid.nodes
        self._helpers.add("cuda")
        return sweep

    def _race(
        self, on_cpu: Callable[[Ints], Sweep], rows: Ints, volume: bool, limits: Floats | None
    ) -> Sweep:
        """The CPU goes piece by piece. What is left is offered again whenever no GPU had room."""
        if not self._is_large(len(rows)):
            return on_cpu(rows)
        wanted = min(_PIECE_POINTS // self._grid.nodes, len(rows) // _LEAST_PIECES)
        size, offer, offered_at = block_rows(wanted, self._grid), None, 0
        pieces: list[Sweep] = []
        for first in range(0, len(rows), size):
            if not offer and self._is_large(len(rows) - first):
                request = Request(*self._packed, self._grid, rows[first:], volume, limits)
                offer, offered_at = self._gpus.offer(request), len(pieces)
            pieces.append(on_cpu(rows[first : first + size]))
            if offer and (self._gpus.waits or offer.done()):
                if sweep := self._checked(offer.result(), pieces[offered_at]):
                    return joined([*pieces[:offered_at], sweep])
                offer = None
        return joined(pieces)

    def score(self, m: Floats) -> tuple[Floats, Floats]:
        return self._own.score(m)

    def sweep(self, rows: Ints, volume: bool = False) -> Sweep:
        return self._race(partial(self._own.sweep, volume=volume), rows, volume, None)


class SharedPruningEngine(SharedEngine):
    def sweep_within(self, rows: Ints, limits: Floats) -> Sweep:
        assert isinstance(self._own, PruningEngine)
        on_cpu = partial(self._own.sweep_within, limits=limits)
        return self._race(on_cpu, rows, False, bounds.packed_limits(limits, self._misfit))


def shared_backend(own: Backend, gpus: SharedGpus) -> Backend:
    """It keeps the name of `own`, so a result or a checkpoint is good with or without the GPUs."""
    engine = SharedPruningEngine if own.name == "cpu" else SharedEngine
    helpers: set[str] = set()
    return replace(
        own,
        load=partial(engine, gpus, helpers, own.load),
        block_points=max(_BLOCK_POINTS // own.workers, own.block_points),
        helpers=helpers,
    )
