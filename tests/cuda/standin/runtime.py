"""Devices, streams and events."""

from collections import Counter

from tests.cuda.standin import machine as m

MOST_THREADS, MOST_BLOCKS = 1024, 2**31 - 1


class Device:
    def __init__(self, device):
        m.require(device in range(m.machine.devices), "no such device")
        self._index = device

    def __enter__(self):
        self._before, m.current.device = m.current.device, self._index
        return self

    def __exit__(self, *error):
        m.current.device = self._before

    compute_capability = "86"

    @property
    def mem_info(self):
        return m.machine.free_bytes, m.machine.free_bytes

    @property
    def attributes(self):
        return {
            "MultiProcessorCount": m.machine.multiprocessors,
            "MaxThreadsPerBlock": MOST_THREADS,
            "MaxGridDimX": MOST_BLOCKS,
            "MaxSharedMemoryPerBlockOptin": m.machine.shared_bytes,
            "MaxSharedMemoryPerMultiprocessor": 2 * m.machine.shared_bytes + 4096,
        }


class Event:
    def __init__(self, block=False, disable_timing=False):
        self._clock = Counter()

    def synchronize(self):
        m.wait_for(self._clock)


class Stream:
    def __init__(self, non_blocking=False):
        self.device, self.clock = m.current.device, Counter()

    def __enter__(self):
        m.require(m.current.stream is None, "the stand-in does not nest streams")
        m.current.stream = self
        return self

    def __exit__(self, *error):
        m.current.stream = None

    def record(self, event=None):
        m.enqueue(self)
        event = event or Event()
        event._clock = Counter(self.clock)
        return event

    def wait_event(self, event):
        with m.lock:
            self.clock |= event._clock


def getDeviceCount():
    return m.machine.devices


def getDeviceProperties(device):
    return {"name": b"stand-in"}


def driverGetVersion():
    return 0


def runtimeGetVersion():
    return 0
