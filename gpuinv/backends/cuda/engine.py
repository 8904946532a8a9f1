"""Sweeps and lists on one or more GPUs, by kernels/cuda.cu."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.backends import bounds, native
from gpuinv.backends.base import LONG_LIST, Backend, Engine, Load, Sweep, joined
from gpuinv.backends.cuda.device import Device, Slot
from gpuinv.backends.cuda.planning import MOST_THREADS, WARP, Work, items_at_once, plan
from gpuinv.errors import BackendError
from gpuinv.misfit.function import SIZES, Misfit
from gpuinv.misfit.likelihood import Likelihood
from gpuinv.source.grids import Grid

log = logging.getLogger("gpuinv")
T = TypeVar("T")
SLOTS = 2
_BLOCK_POINTS = 2**27


def variant_of(problem: Floats) -> tuple[int, bool]:
    """RANK and ROOTED of kernels/cuda.cu."""
    return int(problem["rank"][0]), bool(problem["rooted"][0])


def sweep_kernel(arrays: dict[str, Floats], pruned: bool) -> str:
    """The kernel that sweeps a problem with the arrays of `native.pack`."""
    if not len(arrays["runs"]):
        return "sweep_points"
    if len(arrays["parts"]):
        return "sweep_rooted"
    return "sweep_open" if pruned else "sweep_meridians"


def launched_meridians(name: str, grid: Grid) -> int:
    """A row's threads: `sweep_open` has one more, for the best anchor."""
    return grid.counts[0] + (name == "sweep_open")


def thread_operations(name: str, arrays: dict[str, Floats], deltas: int) -> float:
    """What a thread of the kernel `name` costs at most."""
    lags, width = arrays["lags"].shape
    if name == "score_list":
        deltas = 1
    elif name == "fill_lattice":
        deltas = len(bounds.LATITUDES_DEG)
    point = 100 + 8 * len(arrays["polarity_vectors"])
    point += 10 * len(arrays["pick_signs"]) + 40 * len(arrays["pick_ratios"])
    if windows := len(arrays["parts"]):
        searched = max(lags, len(arrays["part_lags"]))
        point += 2 * searched * (width + 4) + windows * (120 + 12 * SIZES)
    elif name in ("sweep_points", "score_list"):
        point += lags * (width + 2)
    else:
        point += lags * (2 + 2 * width / deltas)
    return point * deltas


def work_of(name: str, registers: int, arrays: dict[str, Floats], deltas: int) -> Work:
    lags, width = arrays["lags"].shape
    uneven = name in ("sweep_open", "sweep_rooted")
    return Work(registers, lags, 4 * width, thread_operations(name, arrays, deltas), uneven)


class GpuProblem:
    """What `native.pack` gives, on GPUs.

    A call takes whichever of the `slots` is free, so the faster of two GPUs does more.
    """

    def __init__(
        self, slots: SimpleQueue[Slot], problem: Floats, arrays: dict[str, Floats], grid: Grid
    ) -> None:
        self._slots, self._problem, self._arrays, self._grid = slots, problem, arrays, grid
        self._loaded: dict[Device, tuple[Floats, list[Any]]] = {}
        self._lattices: dict[Device, Any] = {}
        self._most_items: dict[Device, int] = {}

    def _problem_on(self, device: Device) -> Floats:
        if device not in self._loaded:
            problem, held = self._problem.copy(), []
            for name, array in self._arrays.items():
                if array.size:
                    held.append(device.upload(array))
                    problem[name] = held[-1].data.ptr
            self._loaded[device] = problem, held
        return self._loaded[device][0]

    def _in_parts(
        self, items: Floats, item_bytes: int, run: Callable[[Slot, Floats], T]
    ) -> list[T]:
        """`run` on as many parts of `items` as the device's memory calls for."""
        slot = self._slots.get()
        device, results = slot.device, []
        fitting = items_at_once(slot.limits, item_bytes)
        try:
            with device.active():
                while len(items):
                    some = items[: min(fitting, self._most_items.get(device, fitting))]
                    try:
                        results.append(run(slot, some))
                        items = items[len(some) :]
                    except MemoryError as error:
                        self._halve(device, len(some), error)
        finally:
            self._slots.put(slot)
        return results

    def _halve(self, device: Device, items: int, error: MemoryError) -> None:
        if items <= WARP:
            message = f"GPU {device.index} is out of memory. Free it, or use another."
            raise BackendError(message) from error
        self._most_items[device] = items // 2
        log.info("GPU %d is short of memory: halving its launches", device.index)

    def _kernel(self, device: Device, name: str) -> Any:
        return device.kernel(*variant_of(self._problem), name)

    def _launch(
        self,
        slot: Slot,
        name: str,
        count: int,
        meridians: int,
        inputs: tuple[Any, ...],
        outputs: tuple[Any, ...],
    ) -> None:
        """A kernel on each meridian of each of `count` items."""
        kernel = self._kernel(slot.device, name)
        work = work_of(name, kernel.num_regs, self._arrays, self._grid.counts[1])
        planned = plan(slot.limits, work)
        for first, blocks in planned.launches(count, meridians):
            arguments = *inputs, *map(np.int32, (count, first, planned.tile_lags)), *outputs
            kernel((blocks,), (planned.threads,), arguments, shared_mem=planned.shared_bytes)

    def _lattice_on(self, slot: Slot) -> Any:
        device = slot.device
        if device not in self._lattices:
            lattice = device.cupy.empty(bounds.lattice_shape(self._problem), "f4")
            inputs = (self._problem_on(device),)
            self._launch(slot, "fill_lattice", lattice.shape[0], 1, inputs, (lattice,))
            self._lattices[device] = lattice
        return self._lattices[device]

    def _score(self, slot: Slot, m: Floats) -> Floats:
        device = slot.device
        (host,) = slot.pinned([((2, len(m)), "f4")])
        with device.lock:
            inputs = self._problem_on(device), device.upload(m)
            fits = device.cupy.empty(host.shape, "f4")
            self._launch(slot, "score_list", len(m), 1, inputs, (fits,))
            copied = device.start_copies([fits], [host])
        copied.synchronize()
        return np.array(host)

    def _sweep(self, volume: bool, limits: Floats | None, slot: Slot, rows: Ints) -> Sweep:
        device, count = slot.device, len(rows)
        name = sweep_kernel(self._arrays, limits is not None)
        meridians = launched_meridians(name, self._grid)
        kinds = native.output_shapes(count, self._grid.nodes, volume)
        host, lane_order = slot.pinned(kinds), native.lane_order(self._grid, rows)
        with device.lock:
            problem, order = self._problem_on(device).copy(), device.upload(lane_order)
            inputs = problem, device.upload(rows), order
            partials = device.cupy.empty((meridians, 4, count), "f4")
            row_values, row_node, sums, misfits = out = [device.cupy.zeros(*k) for k in kinds]
            if limits is not None:
                held = device.upload(limits)
                problem["limits"] = held.data.ptr
            if name == "sweep_open":
                problem["lattice"] = self._lattice_on(slot).data.ptr
            outputs = partials, sums, np.int32(volume), misfits
            self._launch(slot, name, count, meridians, inputs, outputs)
            sizes = np.int32(count), np.int32(meridians)
            self._kernel(device, "join_rows")(
                (-(-count // MOST_THREADS),),
                (MOST_THREADS,),
                (partials, order, *sizes, row_values, row_node),
            )
            copied = device.start_copies(out, host)
        copied.synchronize()
        return native.unpack(rows, *(np.array(array) for array in host))

    def score(self, m: Floats) -> tuple[Floats, Floats]:
        parts = self._in_parts(np.asarray(m, "f4"), 32, self._score)
        misfit, size = np.concatenate([np.zeros((2, 0), "f4"), *parts], axis=1)
        return misfit, size

    def sweep(self, rows: Ints, volume: bool, limits: Floats | None) -> Sweep:
        """`limits` are those of `bounds.packed_limits`."""
        row_bytes = 28 + 16 * (self._grid.counts[0] + 1)
        if volume:
            row_bytes += 4 * self._grid.nodes
        run = partial(self._sweep, volume, limits)
        return joined(self._in_parts(np.asarray(rows, "i8"), row_bytes, run))


class CudaEngine:
    """Short lists go to the engine that `on_host` loads, if there is one."""

    def __init__(
        self,
        slots: SimpleQueue[Slot],
        on_host: Load | None,
        misfit: Misfit,
        grid: Grid,
        likelihood: Likelihood | None = None,
    ) -> None:
        self._on_host, self._misfit, self._grid = on_host, misfit, grid
        self._on_gpus = GpuProblem(slots, *native.pack(misfit, grid, likelihood), grid)

    @cached_property
    def _host_engine(self) -> Engine | None:
        return self._on_host(self._misfit, self._grid, None) if self._on_host else None

    def score(self, m: Floats) -> tuple[Floats, Floats]:
        if len(m) < LONG_LIST and self._host_engine:
            return self._host_engine.score(m)
        return self._on_gpus.score(m)

    def sweep(self, rows: Ints, volume: bool = False) -> Sweep:
        return self._on_gpus.sweep(rows, volume, None)

    def sweep_within(self, rows: Ints, limits: Floats) -> Sweep:
        assert bounds.can_prune(self._misfit, self._grid)
        return self._on_gpus.sweep(rows, False, bounds.packed_limits(limits, self._misfit))


def free_slots(devices: Sequence[Device], **lowered: Any) -> SimpleQueue[Slot]:
    """Two on each device: one is computed while the other is copied and written."""
    slots: SimpleQueue[Slot] = SimpleQueue()
    for device in SLOTS * list(devices):
        slots.put(Slot(device, replace(device.limits, **lowered)))
    return slots


def cuda_backend(devices: Sequence[Device], on_host: Load | None = None, **lowered: Any) -> Backend:
    """`lowered` replaces some of the devices' limits, so a small problem is cut as a large is."""
    return Backend(
        name="cuda",
        load=partial(CudaEngine, free_slots(devices, **lowered), on_host),
        workers=SLOTS * len(devices),
        block_points=_BLOCK_POINTS,
        correlator=devices[0].correlate,
        arrays=devices[0].active,
        gpus=tuple(device.index for device in devices),
    )
