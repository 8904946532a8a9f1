"""Sweeps and lists on one or more GPUs, by kernels/cuda.cu."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.backends import bounds, native
from gpuinv.backends.base import Backend, Sweep, joined
from gpuinv.backends.cuda.device import Device, Slot
from gpuinv.backends.cuda.planning import WARP, Plan, Work, plan
from gpuinv.backends.likelihood import Likelihood
from gpuinv.backends.misfit import SIZES, Misfit
from gpuinv.errors import BackendError
from gpuinv.source.grids import Grid

log = logging.getLogger("gpuinv")
T = TypeVar("T")
_BLOCK_POINTS = 2**27


class CudaEngine:
    """A call takes whichever of the `slots` is free, so the faster of two GPUs does more."""

    def __init__(
        self,
        slots: SimpleQueue[Slot],
        misfit: Misfit,
        grid: Grid,
        likelihood: Likelihood | None = None,
    ) -> None:
        self._slots, self._grid = slots, grid
        self._polarity_weight = misfit.polarity_weight
        self._problem, self._arrays = native.pack(misfit, grid, likelihood)
        self._loaded: dict[Device, tuple[Floats, list[Any]]] = {}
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

    def _work(self, name: str, item_bytes: int) -> Work:
        lags, width = self._arrays["lags"].shape
        point = 100 + 8 * len(self._arrays["rays"])
        if name in ("sweep_meridians", "sweep_pruned"):
            point += lags * (2 + 2 * width / self._grid.counts[1])
        elif parts := len(self._arrays["parts"]):
            point += 2 * lags * (width + 4) + parts * (120 + 12 * SIZES)
        else:
            point += lags * (width + 2)
        steps, nodes = (1, 1) if name == "score_list" else self._grid.lune_shape
        return Work(lags, 4 * width, steps, point * nodes, item_bytes)

    def _in_launches(
        self, name: str, items: Floats, item_bytes: int, run: Callable[[Slot, Any, Plan, Floats], T]
    ) -> list[T]:
        """`run` on as many parts of `items` as the device's time and memory call for."""
        slot = self._slots.get()
        device, results = slot.device, []
        try:
            with device.active():
                with device.lock:
                    variant = int(self._problem["rank"][0]), bool(self._problem["rooted"][0])
                    kernel = device.kernel(*variant, name)
                limits = replace(device.limits, threads=kernel.max_threads_per_block)
                planned = plan(limits, self._work(name, item_bytes))
                while len(items):
                    some = items[: min(planned.items, self._most_items.get(device, len(items)))]
                    try:
                        results.append(run(slot, kernel, planned, some))
                        items = items[len(some) :]
                    except MemoryError as error:
                        if len(some) <= WARP:
                            message = (
                                f"GPU {device.index} is out of memory. Free it, or use another."
                            )
                            raise BackendError(message) from error
                        self._most_items[device] = len(some) // 2
                        log.info("GPU %d is short of memory: halving its launches", device.index)
        finally:
            self._slots.put(slot)
        return results

    def _score(self, slot: Slot, kernel: Any, planned: Plan, m: Floats) -> Floats:
        device, blocks = slot.device, -(-len(m) // planned.threads)
        (host,) = slot.pinned([((2, len(m)), "f4")])
        with device.lock:
            problem, tensors = self._problem_on(device), device.upload(m)
            fits = device.cupy.empty(host.shape, "f4")
            arguments = problem, tensors, np.int32(len(m)), np.int32(planned.tile_lags), fits
            kernel((blocks,), (planned.threads,), arguments, shared_mem=planned.shared_bytes)
            copied = device.start_copies([fits], [host])
        copied.synchronize()
        return np.array(host)

    def _sweep(
        self,
        volume: bool,
        limits: Floats | None,
        slot: Slot,
        kernel: Any,
        planned: Plan,
        rows: Ints,
    ) -> Sweep:
        device, blocks = slot.device, -(-len(rows) // planned.threads)
        kinds = native.output_shapes(len(rows), self._grid.nodes, volume)
        host, order = slot.pinned(kinds), native.lane_order(self._grid, rows)
        with device.lock:
            problem = self._problem_on(device).copy()
            if limits is not None:
                held = device.upload(limits)
                problem["limits"] = held.data.ptr
            given = problem, device.upload(rows), device.upload(order)
            out = [device.cupy.zeros(*kind) for kind in kinds]
            for first in range(0, self._grid.counts[0], planned.steps):
                last = min(first + planned.steps, self._grid.counts[0])
                scalars = map(np.int32, (len(rows), first, last, planned.tile_lags, volume))
                arguments = (*given, *scalars, *out)
                kernel((blocks,), (planned.threads,), arguments, shared_mem=planned.shared_bytes)
            copied = device.start_copies(out, host)
        copied.synchronize()
        return native.unpack(rows, *(np.array(array) for array in host))

    def score(self, m: Floats) -> tuple[Floats, Floats]:
        parts = self._in_launches("score_list", np.asarray(m, "f4"), 32, self._score)
        misfit, size = np.concatenate([np.zeros((2, 0), "f4"), *parts], axis=1)
        return misfit, size

    def sweep(self, rows: Ints, volume: bool = False) -> Sweep:
        name = "sweep_meridians" if len(self._arrays["runs"]) else "sweep_points"
        row_bytes = 28 + 4 * self._grid.nodes * volume
        run = partial(self._sweep, volume, None)
        return joined(self._in_launches(name, np.asarray(rows, "i8"), row_bytes, run))

    def sweep_within(self, rows: Ints, limits: Floats) -> Sweep:
        assert "bounds" in self._arrays
        run = partial(self._sweep, False, bounds.packed_limits(limits, self._polarity_weight))
        return joined(self._in_launches("sweep_pruned", np.asarray(rows, "i8"), 28, run))


def cuda_backend(devices: Sequence[Device]) -> Backend:
    """Two slots on each device: one is computed while the other is copied and written."""
    slots: SimpleQueue[Slot] = SimpleQueue()
    for device in 2 * list(devices):
        slots.put(Slot(device))
    load = partial(CudaEngine, slots)
    return Backend(
        "cuda", load, 2 * len(devices), _BLOCK_POINTS, devices[0].correlate, devices[0].active
    )
