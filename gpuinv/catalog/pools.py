"""Who runs the events: threads of this process, or a Dask cluster. Both are plain executors."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial

from gpuinv.catalog import isolation
from gpuinv.catalog.isolation import EventBudget
from gpuinv.cluster import WorkerWatch, connected
from gpuinv.errors import InputError


@dataclass(frozen=True)
class Workers:
    """`budget` is what each event may use. `check` raises an error if no event can ever end."""

    executor: Executor
    budget: EventBudget
    check: Callable[[], object] = lambda: None


Pool = Callable[[EventBudget, int], AbstractContextManager[Workers]]
"""Opens the workers for so many events."""


@contextmanager
def _local_pool(
    backend: str,
    devices: list[int] | None,
    jobs: int | None,
    threads: int | None,
    budget: EventBudget,
    events: int,
) -> Iterator[Workers]:
    """An event on each core, with or without GPUs."""
    from gpuinv.backends import checked_name, choose_backend
    from gpuinv.compiled import cores

    if (backend := checked_name(backend, devices)) == "cpu":
        choose_backend(backend)
    isolation.check_memory_limit(budget)
    jobs = min(jobs or max(cores() // (threads or 1), 1), events)
    budget = replace(
        budget,
        threads=threads or max(cores() // jobs, 1),
        memory_share=0.8 / jobs,
        backend=backend,
        devices=tuple(devices or ()),
    )
    pool = ThreadPoolExecutor(jobs)
    try:
        # If GPUs are required and missing, that is said once and not by every event.
        if server := isolation.gpu_server(budget):
            server.addresses()
        yield Workers(pool, budget)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        isolation.stop(budget.run_id)
        pool.shutdown()


@contextmanager
def _dask_pool(
    address: str, backend: str, wait_s: float, budget: EventBudget, events: int
) -> Iterator[Workers]:
    """Each thread of each worker takes an event. Dask gives a lost worker's events to others."""
    from gpuinv.backends import checked_name

    budget = replace(budget, backend=checked_name(backend, None))
    with connected(address) as client:
        watch = WorkerWatch(client, address, wait_s)
        watch.wait()
        pool = client.get_executor(pure=False)
        try:
            yield Workers(pool, budget, watch.check)
        finally:
            with suppress(Exception):
                pool.shutdown(wait=False)
                client.run(isolation.stop, budget.run_id, on_error="ignore")


def choose_pool(
    scheduler: str | None,
    backend: str,
    devices: list[int] | None,
    jobs: int | None,
    threads: int | None,
    wait_s: float,
) -> Pool:
    """`wait_s` is how long a cluster may be without workers."""
    if not scheduler:
        return partial(_local_pool, backend, devices, jobs, threads)
    if jobs or devices:
        problem = "a cluster's workers have their own threads and GPUs"
        raise InputError(problem, "Drop --jobs and --device.")
    return partial(_dask_pool, scheduler, backend, wait_s)
