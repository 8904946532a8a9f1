"""Windows to correlation tables to reduced misfits, on NumPy or the native CPU kernel."""

from collections.abc import Callable

from gpuinv.backends.base import Engine, NumpyEngine
from gpuinv.backends.cpu import CpuEngine, instruction_sets
from gpuinv.backends.tables import Tables
from gpuinv.errors import InputError
from gpuinv.source.grids import Grid

ENGINES: dict[str, Callable[[Tables, Grid], Engine]] = {"cpu": CpuEngine, "numpy": NumpyEngine}


def choose_backend(asked: str) -> tuple[str, list[str]]:
    """A key of ENGINES, and warnings. Only `auto` ever settles for less."""
    place = f"--backend {asked}"
    if asked == "cuda":
        raise InputError("this version has no CUDA backend", "Use auto or cpu.", place=place)
    if asked not in ("auto", *ENGINES):
        raise InputError("unknown backend", "Use auto, cpu or numpy.", place=place)
    if asked == "numpy":
        return asked, []
    if instruction_sets():
        return "cpu", []
    problem = "gpuinv was installed without its compiled kernel"
    remedy = "Install GCC or Clang, then install gpuinv again."
    if asked == "cpu":
        raise InputError(problem, remedy, place=place)
    return "numpy", [f"{problem}, so the slow NumPy backend runs. {remedy}"]
