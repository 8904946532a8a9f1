"""The libraries that were built at install, the CUDA sources, and what this CPU offers them."""

import ctypes
import os
from collections.abc import Sequence
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

import numpy as np

from gpuinv.errors import BackendError, InputError

_INSTRUCTION_SETS = ("portable", "avx2", "avx512")
_KERNEL_VARIABLE = "GPUINV_KERNEL"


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


@cache
def _runnable() -> list[str]:
    built = [name for name in _INSTRUCTION_SETS if kernel_file(f"kernel-{name}.so").is_file()]
    return built and built[: library("portable").widest_instruction_set() + 1]


def instruction_sets() -> list[str]:
    """Those that were built and that this CPU runs, widest last; none without a compiler.

    The last is the one to use. The list stops at the set that $GPUINV_KERNEL names, if it is set.
    """
    runnable, asked = _runnable(), os.environ.get(_KERNEL_VARIABLE)
    if not asked:
        return list(runnable)
    if asked in runnable:
        return runnable[: runnable.index(asked) + 1]
    if asked not in _INSTRUCTION_SETS:
        problem = f"{asked!r} is not an instruction set"
    elif kernel_file(f"kernel-{asked}.so").is_file():
        problem = f"this processor cannot run the {asked} kernels"
    else:
        problem = f"gpuinv was installed without the {asked} kernels"
    remedy = f"Unset it, or give {' or '.join(runnable)}." if runnable else "Unset it."
    raise InputError(problem, remedy, place=_KERNEL_VARIABLE)


def widest_library() -> ctypes.CDLL | None:
    return library(built[-1]) if (built := instruction_sets()) else None
