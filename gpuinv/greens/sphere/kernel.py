"""`response.sphere_response` by kernels/sphere.h, and the choice of where it runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

import numpy as np

from gpuinv import compiled
from gpuinv.arrays import Floats
from gpuinv.greens.sphere.degrees import LANES
from gpuinv.greens.sphere.mesh import NODES
from gpuinv.greens.sphere.response import Problem, Solver, sphere_response

_SHELL = np.dtype([("count", "i8"), ("start", "i8"), ("slips", "i8")])
_SPHERE = np.dtype(
    [
        *((name, "u8") for name in ("spheroidal", "toroidal", "degrees", "shells", "response")),
        ("radius", "f8"),
        *((name, "i4") for name in ("frequencies", "shell_count", "mantle", "deepest_kept")),
        *((name, "i4") for name in ("fields", "unused")),
    ]
)
_chosen: ContextVar[Solver | None] = ContextVar("solver", default=None)


def kernel_inputs(problem: Problem) -> list[Floats]:
    """The arrays that a Sphere of sphere.h points to, but for the response."""
    assert not (problem.counts % LANES).any() and problem.counts.max() == len(problem.degrees)
    assert problem.kept[-1] < problem.mesh.mantle
    shells = np.zeros(len(problem.mesh), _SHELL)
    shells["count"], shells["start"], shells["slips"] = problem.counts, -1, problem.slips
    shells["start"][list(problem.kept)] = problem.starts[:-1]
    tables = [equations.at(problem.s) for equations in problem.equations]
    return [*tables, np.ascontiguousarray(problem.degrees, "f8"), shells]


def packed_sphere(problem: Problem, addresses: list[int]) -> Floats:
    """`addresses` are those of the `kernel_inputs` and of the response."""
    mesh = problem.mesh
    sizes = len(problem.s), len(mesh), mesh.mantle, problem.kept[-1], problem.fields, 0
    return np.array([(*addresses, mesh.earth.radius_km, *sizes)], _SPHERE)


def room_size(problem: Problem) -> int:
    """As in sphere.h: the complex numbers that one pair of frequency and degree works in."""
    unknowns = problem.fields * NODES
    return unknowns * (unknowns + 1) // 2 * (problem.kept[-1] + 2)


def compiled_response(instruction_set: str, problem: Problem) -> Floats:
    """Through ctypes, which releases the GIL."""
    library = compiled.library(instruction_set)
    compiled.require_size(library.sphere_bytes(), [_SHELL, _SPHERE])
    arrays = [*kernel_inputs(problem), np.empty(problem.starts[-1], "f4")]
    packed = packed_sphere(problem, [array.ctypes.data for array in arrays])
    if library.sphere_response(packed.ctypes):
        raise MemoryError
    return arrays[-1]


def host_solver() -> Solver:
    built = compiled.instruction_sets()
    return partial(compiled_response, built[-1]) if built else sphere_response


@contextmanager
def solving_with(solver: Solver | None) -> Iterator[None]:
    """Earths that this thread opens meanwhile use `solver`, if there is one, and not the host's."""
    token = _chosen.set(solver)
    try:
        yield
    finally:
        _chosen.reset(token)


def chosen_solver() -> Solver:
    return _chosen.get() or host_solver()
