"""One scan's blocks of rows on a Dask cluster. They are merged in order here, as local ones are."""

import pickle
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpuinv.backends import choose_backend
from gpuinv.backends.base import Backend, Sweep
from gpuinv.catalog.pools import connected
from gpuinv.errors import GpuinvError
from gpuinv.job.schema import Job
from gpuinv.methods.positions import Layer
from gpuinv.methods.run import Progress, run
from gpuinv.methods.scan import first_contact, scan_method
from gpuinv.methods.sweep import Workers
from gpuinv.results.solution import Solution

_BLOCKS_PER_SHARD, _WAIT_S = 4, 600
_lock = threading.Lock()
_loaded: dict[str, Any] = {}


def _backend(scan_id: str, asked: str, norm: str) -> Backend:
    """A worker keeps the backend and the layers of the latest scan. Call it under the lock."""
    if _loaded.get("scan") != scan_id:
        _loaded.clear()
        _loaded.update(backend=choose_backend(asked, 1, None, norm)[0], scan=scan_id)
    return _loaded["backend"]


def _describe(*which: str) -> tuple[str, int]:
    with _lock:
        backend = _backend(*which)
    return backend.name, backend.block_points


def _sweep(
    which: tuple[str, str, str], depth: int, packed: bytes, first: int, last: int, volume: bool
) -> Sweep:
    with _lock:
        backend = _backend(*which)
        if not (layer := _loaded.get(str(depth))):
            first_contact(layer := Layer(backend, *pickle.loads(packed)))
            _loaded[str(depth)] = layer
    return layer.sweep(np.arange(first, last), volume)


@contextmanager
def _cluster(client: Any, asked: str, layers: Sequence[Layer], local: Backend) -> Iterator[Workers]:
    which = uuid.uuid4().hex, asked, layers[0].searched[0].norm
    # Tasks and not scattered data, so that Dask can make them again when a worker is lost.
    packed = [
        client.submit(bytes, pickle.dumps((x.searched, x.grid, x.likelihood, x.limits)), pure=False)
        for x in layers
    ]

    def submit(depth: int, first: int, last: int, volume: bool) -> Any:
        return client.submit(_sweep, which, depth, packed[depth], first, last, volume, pure=False)

    try:
        client.wait_for_workers(1, timeout=_WAIT_S)
        backends = set(client.run(_describe, *which).values())
        names, points = (
            "+".join(sorted({name for name, _ in backends})),
            min(points for _, points in backends),
        )
        yield Workers(submit, names, sum(client.nthreads().values()), _BLOCKS_PER_SHARD * points)
    except (GpuinvError, MemoryError):
        raise
    except Exception as error:
        raise GpuinvError(
            f"The cluster failed ({type(error).__name__}: {error}). Run again to resume."
        ) from error


def sharded_scan(
    job: Job,
    out: Path,
    address: str,
    backend: str,
    threads: int | None,
    devices: Sequence[int] | None,
    overwrite: bool,
    progress: Progress,
) -> Solution:
    """`backend` is the workers'. This process, which prepares and finishes, needs no GPU."""
    with connected(address) as client:
        method, own = (
            scan_method(partial(_cluster, client, backend)),
            backend.replace("cuda", "auto"),
        )
        return run(method, job, out, own, threads, devices, overwrite, progress)
