"""How a sweep is cut into launches, from a device's limits alone."""

from dataclasses import dataclass

from gpuinv.backends.native import PIECE_LAGS

WARP, MOST_THREADS = 32, 128  # as in kernels/cuda.cu
_BLOCKS_PER_MULTIPROCESSOR = 4
_TILE_BYTES = 16 * 1024
# A tenth of a second on a slow multiprocessor; a desktop's watchdog allows about two seconds.
_LAUNCH_OPERATIONS = 2e9


@dataclass(frozen=True)
class Limits:
    """`shared_bytes` is the most that a block can ask for."""

    multiprocessors: int
    threads: int
    blocks: int
    shared_bytes: int
    multiprocessor_shared_bytes: int
    free_bytes: int


@dataclass(frozen=True)
class Work:
    """A table of `lags` rows of `lag_bytes`, and one thread's cost for each of its `steps`.

    A step is a lune longitude, or the one tensor of a list.
    """

    lags: int
    lag_bytes: int
    steps: int
    step_operations: float
    item_bytes: int


@dataclass(frozen=True)
class Plan:
    """Threads in a block, lags in shared memory, and the items and steps of one launch."""

    threads: int
    tile_lags: int
    shared_bytes: int
    items: int
    steps: int


def shared_ceiling(limits: Limits) -> int:
    """The most shared memory that still lets two blocks share a multiprocessor."""
    return min(limits.shared_bytes, limits.multiprocessor_shared_bytes // 2 - 1024)


def plan(limits: Limits, work: Work) -> Plan:
    threads = min(limits.threads, MOST_THREADS) // WARP * WARP
    ceiling = shared_ceiling(limits)
    tile_lags = max(work.lags, 1)
    if tile_lags * work.lag_bytes > ceiling:
        tile_lags = max(min(ceiling, _TILE_BYTES) // work.lag_bytes, PIECE_LAGS)
    # Fill the device first, then give each thread as many steps as the time allows.
    block_steps = _LAUNCH_OPERATIONS / (threads * work.step_operations)
    steps = int(min(max(block_steps / _BLOCKS_PER_MULTIPROCESSOR, 1), work.steps))
    blocks = min(max(int(block_steps / steps), 1) * limits.multiprocessors, limits.blocks)
    # Two launches are in flight, and other tables need room too.
    items = min(blocks * threads, max(limits.free_bytes // 4 // work.item_bytes, 1), 2**24)
    return Plan(threads, tile_lags, tile_lags * work.lag_bytes, items, steps)
