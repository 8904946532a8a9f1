"""The GPUs that the stand-in pretends to have, their memory, and the order of their streams.

Work runs at once, but each stream keeps a vector clock: touching an array whose last write is not
known to be over is refused, as is reading a pinned buffer before its copy has been waited for.
"""

import fcntl
import os
import threading
import weakref
from collections import Counter, defaultdict
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np


class Refused(BaseException):
    """Misuse that real CuPy would let pass. No `except Exception` can hide it."""


class CUDARuntimeError(RuntimeError):
    """What CuPy raises for a runtime call that fails. `status` is the cudaError_t."""

    def __init__(self, status):
        super().__init__(_STATUSES[status])
        self.status = status


NO_MEMORY, UNAVAILABLE, INVALID_DEVICE, INVALID_HANDLE = 2, 46, 101, 400
_STATUSES = {
    NO_MEMORY: "cudaErrorMemoryAllocation: out of memory",
    UNAVAILABLE: "cudaErrorDevicesUnavailable: the device is busy",
    INVALID_DEVICE: "cudaErrorInvalidDevice: invalid device ordinal",
    INVALID_HANDLE: "cudaErrorInvalidResourceHandle: invalid resource handle",
}


def require(holds, problem):
    if not holds:
        raise Refused(problem)


@dataclass
class Machine:
    """`capabilities` has one entry for each GPU. Those in `taken` must not be opened at all.
    Those in `busy` are exclusive and another process's, so opening one fails as it really would.

    Processes with the same `node` folder have the same GPUs, of which those in `exclusive` allow
    one context. There they list their contexts and launches, as a process and a GPU on each line.
    """

    capabilities: tuple = ("86",)
    taken: tuple = ()
    busy: tuple = ()
    node: str = ""
    exclusive: tuple = ()
    contexts: set = field(default_factory=set)
    multiprocessors: int = 2
    shared_bytes: int = 56 * 1024  # a quarter of a multiprocessor's
    free_bytes: int = 2**30
    largest_allocation: int = 2**30
    largest_pinned: int = 2**30
    thread_order: int = 0
    edit_source: object = None
    launches: list = field(default_factory=list)
    uploaded_bytes: int = 0
    # What CuPy remembers for the life of a process: the GPUs whose capability it has asked, and
    # each GPU's loaded kernels, with the dynamic shared memory that they may have.
    known_capabilities: set = field(default_factory=set)
    shared_limits: dict = field(default_factory=dict)


class Current(threading.local):
    """A new thread is on GPU 0, with no context. It has a stack of streams for each GPU."""

    def __init__(self):
        self.device, self.has_context = 0, False
        self.streams = defaultdict(list)

    @property
    def stream(self):
        return next(reversed(self.streams[self.device]), None)


machine, current, lock = Machine(), Current(), threading.RLock()
host_clock, pending_copies, allocations = Counter(), [], weakref.WeakSet()


held_locks = []


def note(name, index):
    if machine.node:
        with Path(machine.node, name).open("a") as file:
            print(os.getpid(), index, file=file)


def _open_context(index):
    if index not in range(len(machine.capabilities)):
        raise CUDARuntimeError(INVALID_DEVICE)
    if index in machine.busy:
        raise CUDARuntimeError(UNAVAILABLE)
    if index in machine.exclusive:
        held_locks.append(Path(machine.node, f"gpu{index}").open("w"))  # noqa: SIM115
        try:
            fcntl.flock(held_locks[-1], fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CUDARuntimeError(UNAVAILABLE) from None
    note("contexts", index)
    machine.contexts.add(index)


def set_device(index):
    """cudaSetDevice: it opens the device's context, and makes it current on this thread."""
    require(index not in machine.taken, f"a context is opened on GPU {index}, which is taken")
    with lock:
        if index not in machine.contexts:
            _open_context(index)
    current.device, current.has_context = index, True


def runtime_call():
    """Any call that needs a context opens that of the thread's device: GPU 0, if none was set."""
    set_device(current.device)


@contextmanager
def visiting(index):
    """How CuPy works on a device that may not be current. Going back opens the earlier one too."""
    before = current.device
    try:
        set_device(index)
        yield
    finally:
        set_device(before)


class Allocation:
    def __init__(self, values):
        runtime_call()
        if values.nbytes > machine.largest_allocation:
            raise MemoryError("the stand-in's limit")
        self.values, self.device, self.written = values, current.device, Counter()
        self.ptr = values.ctypes.data
        allocations.add(self)


def enqueue(stream, reads=(), writes=()):
    """One operation on a stream, after the checks that a real device would not make."""
    runtime_call()
    require(stream is not None, "work on the default stream is not ordered with the others")
    require(stream.device == current.device, "the stream belongs to another device")
    with lock:
        stream.clock |= host_clock
        for allocation in (*reads, *writes):
            require(allocation.device == current.device, "the array is on another device")
            require(allocation.written <= stream.clock, "the array may still be being written")
        stream.clock[stream.ptr] += 1
        for allocation in writes:
            allocation.written = Counter({stream.ptr: stream.clock[stream.ptr]})


@dataclass
class Copy:
    """To the host, of `values`, which were those of the allocation `source`. Over at `clock`."""

    clock: Counter
    source: weakref.ref
    target: np.ndarray
    values: np.ndarray


def wait_for(clock):
    with lock:
        host_clock.update(clock - host_clock)
        over = [copy for copy in pending_copies if copy.clock <= host_clock]
        pending_copies[:] = [copy for copy in pending_copies if not copy.clock <= host_clock]
        for copy in over:
            # CuPy's pool hands a dropped array's memory to the next one, whoever still reads it.
            require(copy.source(), "an array is dropped before the wait for its copy")
            copy.target[...] = copy.values


class Pinned(np.ndarray):
    """Page-locked memory. What gets past these checks reads the poison of an unfinished copy."""

    def plain(self):
        values = np.ndarray.view(self, np.ndarray)
        with lock:
            busy = any(np.may_share_memory(values, copy.target) for copy in pending_copies)
        require(not busy, "a pinned buffer is used before the wait for its copy")
        return values

    def __getitem__(self, key):
        self.plain()
        return super().__getitem__(key)

    def copy(self):
        return self.plain().copy()

    def __array_ufunc__(self, ufunc, method, *inputs, **keywords):
        plain = (x.plain() if isinstance(x, Pinned) else x for x in inputs)
        return getattr(ufunc, method)(*plain, **keywords)
