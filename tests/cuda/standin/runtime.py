"""Devices, streams and events."""

from collections import Counter
from itertools import count

from tests.cuda.standin import machine as m

MOST_THREADS, MOST_BLOCKS = 1024, 2**31 - 1
_addresses = count(3)  # those below are the default streams'


class Device:
    def __init__(self, device):
        self._index = device

    def use(self):
        m.set_device(self._index)
        return self

    def __enter__(self):
        self._before = m.current.device
        if self._before != self._index:
            m.set_device(self._index)
        return self

    def __exit__(self, *error):
        m.set_device(self._before)

    @property
    def compute_capability(self):
        if self._index not in m.machine.known_capabilities:
            with m.visiting(self._index):
                m.machine.known_capabilities.add(self._index)
        return m.machine.capabilities[self._index]

    @property
    def pci_bus_id(self):
        return f"0000:{self._index:02x}:00.0"

    @property
    def mem_info(self):
        with m.visiting(self._index):
            return m.machine.free_bytes, m.machine.free_bytes

    @property
    def attributes(self):
        return {
            "MultiProcessorCount": m.machine.multiprocessors,
            "MaxThreadsPerMultiProcessor": 1536,
            "MaxBlocksPerMultiprocessor": 16,
            "MaxRegistersPerMultiprocessor": 65536,
            "MaxSharedMemoryPerMultiprocessor": 4 * m.machine.shared_bytes,
            "ReservedSharedMemoryPerBlock": 0,
        }


class _Handle:
    """The runtime makes it on the current device, and destroys it on the thread that drops it."""

    _machine = None

    def __init__(self):
        m.runtime_call()
        self._machine, self.device, self.clock = m.machine, m.current.device, Counter()

    def __del__(self):
        if m and self._machine is m.machine:
            m.runtime_call()


class Event(_Handle):
    def __init__(self, block=False, disable_timing=False):
        super().__init__()

    def synchronize(self):
        m.runtime_call()
        m.wait_for(self.clock)


class Stream(_Handle):
    def __init__(self, *, non_blocking=False):
        super().__init__()
        self.ptr = next(_addresses)

    def __enter__(self):
        if self.device != m.current.device:
            raise RuntimeError("the stream was made on another device than the current one")
        m.current.streams[self.device].append(self)
        return self

    def __exit__(self, *error):
        m.current.streams[self.device].pop()

    def record(self, event=None):
        event = event or Event()
        if event.device != self.device:
            raise m.CUDARuntimeError(m.INVALID_HANDLE)
        m.enqueue(self)
        event.clock = Counter(self.clock)
        return event

    def wait_event(self, event):
        m.runtime_call()
        with m.lock:
            self.clock |= event.clock


CUDARuntimeError = m.CUDARuntimeError


def getDeviceCount():
    return len(m.machine.capabilities)


def getDeviceProperties(device):
    """Like the `attributes` and the `pci_bus_id` of a Device, it opens no context."""
    major, minor = divmod(int(m.machine.capabilities[device]), 10)
    return {"name": b"stand-in", "major": major, "minor": minor}


def driverGetVersion():
    return 0


def runtimeGetVersion():
    return 0
