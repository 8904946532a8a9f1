"""Seismic moment-tensor inversion. What `__all__` lists is the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpuinv.errors import GpuinvError, InputError

if TYPE_CHECKING:
    from gpuinv.figures.report import report
    from gpuinv.job.load import load_job
    from gpuinv.methods.automatic.choices import Choices
    from gpuinv.methods.cmt3d.method import cmt3d
    from gpuinv.methods.evaluate import evaluate
    from gpuinv.methods.linear.method import linear
    from gpuinv.methods.neighbourhood.method import na
    from gpuinv.methods.prepared_event import PreparedEvent
    from gpuinv.methods.scan.method import scan
    from gpuinv.notebook import Inversion, invert
    from gpuinv.results.solution import Solution
    from gpuinv.results.store import read_solution

__all__ = [
    "Choices",
    "GpuinvError",
    "InputError",
    "Inversion",
    "PreparedEvent",
    "Solution",
    "cmt3d",
    "evaluate",
    "invert",
    "linear",
    "load_job",
    "na",
    "read_solution",
    "report",
    "scan",
]

# Imported on first use, so that `gpuinv --help` starts without the scientific libraries.
_HOMES = {
    "Choices": "methods.automatic.choices",
    "PreparedEvent": "methods.prepared_event",
    "Solution": "results.solution",
    "cmt3d": "methods.cmt3d.method",
    "Inversion": "notebook",
    "invert": "notebook",
    "linear": "methods.linear.method",
    "na": "methods.neighbourhood.method",
    "report": "figures.report",
    "evaluate": "methods.evaluate",
    "load_job": "job.load",
    "read_solution": "results.store",
    "scan": "methods.scan.method",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gpuinv' has no attribute {name!r}")
    return getattr(import_module(f"gpuinv.{_HOMES[name]}"), name)
