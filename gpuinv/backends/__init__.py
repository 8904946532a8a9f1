"""The engines that score many sources: NumPy, the CPU kernel and CUDA, and the choice of one."""

import logging
from collections.abc import Sequence
from functools import partial

from gpuinv.backends import cpu
from gpuinv.backends.base import Backend, NumpyEngine
from gpuinv.backends.cuda import device
from gpuinv.backends.cuda.engine import cuda_backend
from gpuinv.backends.cuda.shared import SharedGpus, shared_backend
from gpuinv.compiled import cores, instruction_sets
from gpuinv.diagnostics import CodedWarning, warning
from gpuinv.errors import BackendError, InputError
from gpuinv.misfit.function import KERNEL_NORMS

log = logging.getLogger("gpuinv")
NAMES = ("auto", "cuda", "cpu", "numpy")


def cpu_backend(instruction_set: str, threads: int) -> Backend:
    return Backend("cpu", partial(cpu.CpuEngine, instruction_set), threads, 2**21)


def numpy_backend(threads: int, norm: str = "l2") -> Backend:
    return Backend("numpy", NumpyEngine, threads, 2**18 if norm == "l2" else 2**12)


def _gpu_backend(indices: Sequence[int] | None) -> tuple[Backend, list[CodedWarning]]:
    """A GPU that is named must work. Of the others, those that do not are passed over."""
    usable, reasons = device.open_devices(indices)
    if not usable or (indices and reasons):
        raise BackendError("; ".join(reasons.values()))
    built = instruction_sets()
    on_host = partial(cpu.CpuEngine, built[-1]) if built else None
    warnings = [warning("gpu-not-used", f"{why}: it is not used") for why in reasons.values()]
    return cuda_backend(usable, on_host), warnings


def no_usable_gpu(reason: str) -> InputError:
    remedy = "Run `gpuinv doctor` for more, or use --backend cpu."
    return InputError(f"no usable GPU: {reason}", remedy, place="--backend cuda")


def checked_name(asked: str, devices: Sequence[int] | None) -> str:
    """The backend that the options ask for: naming a GPU asks for CUDA."""
    instruction_sets()  # a bad $GPUINV_KERNEL is refused here, and not by each event of a catalog
    place = f"--backend {asked}"
    if asked not in NAMES:
        raise InputError("unknown backend", "Use auto, cuda, cpu or numpy.", place=place)
    if devices and asked not in ("auto", "cuda"):
        raise InputError("--device picks a GPU", "Drop it, or use --backend cuda.", place=place)
    return "cuda" if devices else asked


def _host_backend(asked: str, threads: int, norm: str) -> tuple[Backend, list[CodedWarning]]:
    if built := instruction_sets():
        return cpu_backend(built[-1], threads), []
    problem = "gpuinv was installed without its compiled kernel"
    remedy = "Install GCC or Clang, then install gpuinv again."
    if asked == "cpu":
        raise InputError(problem, remedy, place="--backend cpu")
    slow = warning("slow-backend", f"{problem}, so the slow NumPy backend runs. {remedy}")
    return numpy_backend(threads, norm), [slow]


def choose_backend(
    asked: str,
    threads: int | None = None,
    devices: Sequence[int] | None = None,
    norm: str = "l2",
    shared: SharedGpus | None = None,
) -> tuple[Backend, list[CodedWarning]]:
    """The backend, and warnings. Only `auto` with no `devices` ever settles for less.

    With `shared`, this process opens no GPU, and those that another holds help its CPU.
    """
    place, passed_over = f"--backend {asked}", []
    if threads is not None and threads < 1:
        raise InputError("there must be a thread", "Give 1 or more.", place=f"--threads {threads}")
    threads, asked = threads or cores(), checked_name(asked, devices)
    if norm not in KERNEL_NORMS and asked in ("cuda", "cpu"):
        problem = f"the {norm} norm has no kernel, and runs on NumPy alone"
        raise InputError(problem, "Use --backend auto or numpy, or another norm.", place=place)
    if asked == "numpy" or norm not in KERNEL_NORMS:
        if asked == "auto":
            log.info("the %s norm runs on NumPy alone, which is slow", norm)
        return numpy_backend(threads, norm), []
    if shared:
        own, warnings = _host_backend(asked, threads, norm)
        return (shared_backend(own, shared) if shared.addresses else own), warnings
    if asked == "auto" and not device.has_driver():
        log.info("CUDA is not used: this machine has no NVIDIA driver")
    elif asked != "cpu":
        try:
            return _gpu_backend(devices)
        except BackendError as error:
            if asked == "cuda":
                raise no_usable_gpu(str(error)) from error
            passed_over.append(warning("gpu-not-used", f"CUDA is not used: {error}"))
    own, warnings = _host_backend(asked, threads, norm)
    return own, passed_over + warnings
