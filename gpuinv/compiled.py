"""The libraries that were built at install, the CUDA sources, and what this CPU offers them."""

import ctypes
import os
from collections.abc import Sequence
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

import numpy as np

from gpuinv.errors import BackendError

_INSTRUCTION_SETS = ("portable", "avx2", "avx512")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _folder() -> Path:
    # Not beside this file: an editable install keeps what it built apart from the source.
    return Path(str(distribution("gpuinv").locate_file("gpuinv/backends/kernels")))


def kernel_file(name: str) -> Path:
    return _folder() / name


@cache
def library(instruction_set: str) -> ctypes.CDLL:
    return ctypes.CDLL(str(kernel_file(f"kernel-{instruction_set}.so")))


def require_size(size: int, structs: Sequence[np.dtype]) -> None:
    """`size` is what a library says that its structs add up to."""
    if size != sum(struct.itemsize for struct in structs):
        raise BackendError("The compiled kernel is from another version. Install gpuinv again.")


def instruction_sets() -> list[str]:
    """Those that were built and that this CPU runs, widest last; none without a compiler."""
    built = [name for name in _INSTRUCTION_SETS if kernel_file(f"kernel-{name}.so").is_file()]
    return built and built[: library("portable").widest_instruction_set() + 1]


@cache
def widest_library() -> ctypes.CDLL | None:
    return library(built[-1]) if (built := instruction_sets()) else None
