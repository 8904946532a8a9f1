"""One GPU: its limits, streams and kernels, and copies to and from it."""

import ctypes
import os
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.backends.cuda.planning import DeviceLimits, shared_ceiling
from gpuinv.backends.cuda.source import OPTIONS, joined_source, variant_source
from gpuinv.errors import BackendError
from gpuinv.misfit.correlation import correlate_batch

_UNASKED_SHARED_BYTES = 48 * 1024
_NO_MEMORY = 2  # cudaErrorMemoryAllocation
_OLDEST_CAPABILITY = 70  # the first with __grid_constant__


def has_driver() -> bool:
    """A quick look, which spares a machine with no GPU the import of CuPy."""
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return False
    return True


def first_error(error: BaseException) -> str:
    """The first line that reports an error: a compiler's log may open with warnings."""
    lines = str(error).strip().splitlines() or [type(error).__name__]
    return next((line for line in lines if re.search(r"\berror\b.*:", line)), lines[0])[:300]


class Device:
    """Making one proves that it compiles and runs a kernel, an FFT and a matrix product."""

    def __init__(self, index: int) -> None:
        import cupy

        self.cupy, self.index = cupy, index
        self.lock = threading.Lock()
        self._modules: dict[tuple[int, bool], Any] = {}
        with self._explained():
            self._handle = cupy.cuda.Device(index)
            # The handle's `compute_capability` would go back to the thread's device, and open it.
            properties = cupy.cuda.runtime.getDeviceProperties(index)
            self.name = properties["name"].decode()
            self.capability = f"{properties['major']}{properties['minor']}"
            if int(self.capability) < _OLDEST_CAPABILITY:
                raise BackendError(
                    f"GPU {index} ({self.name}) is sm_{self.capability}, "
                    f"and the kernels need sm_{_OLDEST_CAPABILITY} or later"
                )
            self._handle.use()
            stated = self._handle.attributes
            self.limits = DeviceLimits(
                multiprocessors=stated["MultiProcessorCount"],
                resident_threads=stated["MaxThreadsPerMultiProcessor"],
                resident_blocks=stated["MaxBlocksPerMultiprocessor"],
                resident_registers=stated["MaxRegistersPerMultiprocessor"],
                resident_shared_bytes=stated["MaxSharedMemoryPerMultiprocessor"],
                reserved_shared_bytes=stated["ReservedSharedMemoryPerBlock"],
                free_bytes=self._handle.mem_info[0],
            )
            self._compute = cupy.cuda.Stream(non_blocking=True)
            self._copy = cupy.cuda.Stream(non_blocking=True)
        self._probe()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (MemoryError, BackendError):
            raise
        except Exception as error:
            raise BackendError(f"GPU {self.index} failed: {first_error(error)}") from error

    @contextmanager
    def active(self) -> Iterator[Any]:
        """Make this thread's work go to this device's compute stream."""
        with self._explained():
            # `with Device(0)` would make no context current on a new thread, and leaving any
            # such block would open one on GPU 0.
            self._handle.use()
            with self._compute:
                yield self.cupy

    def _probe(self) -> None:
        with self.active():
            module = self.cupy.RawModule(code=joined_source("probe.cu"), options=OPTIONS)
            total = self.cupy.zeros(1, "u8")
            module.get_function("probe")((2,), (64,), (total,))
            if total.get()[0] != sum(range(128)):
                raise BackendError(f"GPU {self.index} ran the probe kernel to a wrong sum")
        samples = np.random.default_rng(0).normal(size=(2, 7, 8))
        self.correlate(samples[:, :1], samples[:, 1:], np.eye(16))

    def kernel(self, rank: int, rooted: bool, name: str) -> Any:
        """Call it while `active`."""
        if (rank, rooted) not in self._modules:
            code = variant_source(rank, rooted)
            self._modules[rank, rooted] = self.cupy.RawModule(code=code, options=OPTIONS)
        kernel = self._modules[rank, rooted].get_function(name)
        if (most := shared_ceiling(self.limits)) > _UNASKED_SHARED_BYTES:
            kernel.max_dynamic_shared_size_bytes = most
        return kernel

    def upload(self, array: Floats) -> Any:
        """Structs go as bytes. Call it while `active`."""
        array = np.ascontiguousarray(array)
        return self.cupy.asarray(array.view("u1") if array.dtype.names else array)

    def correlate(
        self, data: Floats, greens: Floats, interpolator: Floats
    ) -> tuple[Floats, Floats]:
        """`correlate_batch` on the device. The host does one window again, as a check."""
        with self.active():
            arrays = self.upload(data), self.upload(greens), self.upload(interpolator)
            made = [array.get() for array in correlate_batch(*arrays, xp=self.cupy)]
        k = int(np.argmax(np.abs(data).max(axis=(1, 2)) * np.abs(greens).max(axis=(1, 2))))
        expected = correlate_batch(data[k : k + 1], greens[k : k + 1], interpolator)
        scales = np.linalg.norm(greens[k]) * np.linalg.norm(data[k]), np.sum(greens[k] ** 2)
        for found, right, scale in zip(made, expected, scales, strict=True):
            if not (np.abs(found[k] - right[0]) <= 1e-9 * scale).all():
                raise BackendError(f"GPU {self.index} and the host correlate a window differently")
        return made[0], made[1]

    def start_copies(self, arrays: Sequence[Any], into: Sequence[Floats]) -> Any:
        """Copy on the second stream once the work so far is done. Returns the event to wait for."""
        self._copy.wait_event(self._compute.record())
        for array, out in zip(arrays, into, strict=True):
            array.get(stream=self._copy, out=out, blocking=False)
        # A blocking event lets the waiting thread sleep, and leaves its core to the writer.
        return self._copy.record(self.cupy.cuda.Event(block=True, disable_timing=True))


class Slot:
    """The pinned buffers of one call in flight, and the limits that it is planned for."""

    def __init__(self, device: Device, limits: DeviceLimits) -> None:
        self.device, self.limits = device, limits
        self._buffers: dict[int, Floats] = {}

    def _allocated(self, size: int) -> Floats:
        import cupyx

        try:
            return cupyx.empty_pinned(size, "u1")
        except self.device.cupy.cuda.runtime.CUDARuntimeError as error:
            # CuPy makes a MemoryError of a lack of device memory, but not of pinned memory.
            if error.status == _NO_MEMORY:
                raise MemoryError(first_error(error)) from error
            raise

    def pinned(self, kinds: Sequence[tuple[tuple[int, ...], str]]) -> list[Floats]:
        """Host arrays of these shapes and types, valid until the next call."""
        arrays = []
        for k, (shape, dtype) in enumerate(kinds):
            size = int(np.prod(shape)) * np.dtype(dtype).itemsize
            if k not in self._buffers or len(self._buffers[k]) < size:
                self._buffers.pop(k, None)
                self._buffers[k] = self._allocated(size)
            arrays.append(self._buffers[k][:size].view(dtype).reshape(shape))
        return arrays


def visible_devices(indices: Sequence[int] | None) -> list[int]:
    """Those asked for, or all. It opens none."""
    try:
        import cupy

        count = cupy.cuda.runtime.getDeviceCount()
    except ModuleNotFoundError as error:
        raise BackendError("CuPy is not installed (gpuinv's extra `cuda` has it)") from error
    except Exception as error:
        raise BackendError(f"CuPy finds no GPU: {first_error(error)}") from error
    if not count:
        raise BackendError("CuPy finds no GPU")
    if absent := [index for index in indices or () if index not in range(count)]:
        raise BackendError(f"there is no GPU {absent[0]}: they are numbered 0 to {count - 1}")
    return list(dict.fromkeys(indices or range(count)))


def hardware_name(index: int) -> str:
    """Tells GPUs apart however a process numbers them. It opens none."""
    import cupy

    # The instances of a partitioned GPU share its place on the bus.
    listed = os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",")[index : index + 1]
    instances = [name for name in listed if name.startswith("MIG-")]
    return " ".join([cupy.cuda.Device(index).pci_bus_id, *instances])


def open_device(index: int) -> Device:
    try:
        return Device(index)
    except MemoryError as error:
        raise BackendError(f"GPU {index} has no free memory") from error


def open_devices(indices: Sequence[int] | None) -> tuple[list[Device], dict[int, str]]:
    """Of the GPUs asked for, or of all: those that can be used, and why each other one cannot."""
    usable, reasons = [], {}
    for index in visible_devices(indices):
        try:
            usable.append(open_device(index))
        except BackendError as error:
            reasons[index] = str(error)
    return usable, reasons
