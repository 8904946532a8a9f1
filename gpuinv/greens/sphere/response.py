"""The Earth's response at each frequency and degree: the reference, in NumPy.

Unit forces act at the surface. From the deepest shell that a degree reaches, each shell's lower and
inner nodes are eliminated, which leaves an impedance at its top. The surface's gives the motion
there, and that is carried down again. By reciprocity, what a source gives at the receiver is the
strain that these forces give at the source. So one sweep up and one down serve every depth.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.greens.sphere.equations import COWLING_HZ, Equations, equations_of
from gpuinv.greens.sphere.mesh import NODES, Mesh

MOTIONS = 5
"""U and V for a force on U, U and V for a force on V, and W for a force on W."""
_RIGID = 1e30


@dataclass(frozen=True, eq=False)
class Problem:
    """At the frequencies `s`, the first `counts[shell]` of the `degrees` reach each shell.

    Counts do not rise with depth. The motion is wanted in the `kept` shells, from the top down.
    """

    mesh: Mesh
    s: Floats
    degrees: Floats
    counts: Ints
    kept: tuple[int, ...]

    @property
    def fields(self) -> int:
        """Of spheroidal motion: 3 with the potential of gravity, and 2 without."""
        return 3 if self.mesh.earth.gravity and self.s[0].imag < 2 * np.pi * COWLING_HZ else 2

    @property
    def equations(self) -> tuple[Equations, Equations]:
        """The spheroidal and the toroidal."""
        toroidal, cowling, whole = equations_of(self.mesh)
        return whole if self.fields == 3 else cowling, toroidal

    @property
    def slips(self) -> Floats:
        """Whether each shell is a fluid on a solid."""
        return self.mesh.is_fluid & ~np.append(self.mesh.is_fluid[1:], True)

    def shape(self, shell: int) -> tuple[int, ...]:
        """Of its motion: [motion, node, frequency, real or imaginary, degree]."""
        return MOTIONS, NODES, len(self.s), 2, int(self.counts[shell])

    def size(self, shell: int) -> int:
        return math.prod(self.shape(shell))

    @property
    def starts(self) -> Ints:
        """Where each kept shell's motion starts in a response, and then the response's size."""
        return np.cumsum([0, *map(self.size, self.kept)])

    def by_shell(self, response: Floats) -> dict[int, Floats]:
        parts = zip(self.kept, np.split(response, self.starts[1:-1]), strict=True)
        return {shell: part.reshape(self.shape(shell)) for shell, part in parts}

    def keeping(self, shells: Collection[int]) -> "Problem":
        return replace(self, kept=tuple(sorted(shells)))


Solver = Callable[[Problem], Floats]
"""Gives the motion of one kept shell after another, flat and in float32."""


def _matrices(table: Floats, fields: int, k: Floats) -> Floats:
    """[frequency, degree, unknown, unknown] from one shell's part of `Equations.at`."""
    rows, columns = np.tril_indices(fields * NODES)
    powers = np.where((rows % fields == 1) != (columns % fields == 1), 1, 2)
    constant, slope = np.moveaxis(table[:, None, 0] + 1j * table[:, None, 1], -1, 0)
    made = np.empty((len(table), len(k), fields * NODES, fields * NODES), complex)
    made[..., rows, columns] = made[..., columns, rows] = constant + slope * k[:, None] ** powers
    return made


def _motions(problem: Problem, equations: Equations) -> dict[int, Floats]:
    """Each kept shell's [frequency, degree, node, field, force]."""
    fields, table, counts = equations.fields, equations.at(problem.s), problem.counts
    k, shells = np.sqrt(problem.degrees * (problem.degrees + 1)), table.shape[2]
    # A degree finds the Earth rigid where it does not reach, and free at the last shell's bottom.
    impedance = np.tile(_RIGID * np.eye(fields, dtype=complex), (len(problem.s), len(k), 1, 1))
    impedance[:, : counts[shells - 1]] = 0
    downward, inner = {}, (NODES - 1) * fields
    for shell in reversed(range(shells)):
        below = impedance[:, : counts[shell]]
        if problem.slips[shell]:
            below -= below[..., :, 1:2] * below[..., 1:2, :] / below[..., 1:2, 1:2]
            below[..., 1, :] = below[..., :, 1] = 0
        a = _matrices(table[:, :, shell], fields, k[: counts[shell]])
        a[..., :fields, :fields] += below
        from_top = -np.linalg.solve(a[..., :inner, :inner], a[..., :inner, inner:])
        below[:] = a[..., inner:, inner:] + a[..., inner:, :inner] @ from_top
        if shell <= problem.kept[-1]:
            downward[shell] = from_top
    if fields == 3:
        impedance[..., 2, 2] += (problem.degrees + 1) * problem.mesh.earth.radius_km
    top, motions = np.linalg.inv(impedance)[..., :2], {}
    for shell in range(problem.kept[-1] + 1):
        top = top[:, : counts[shell]]
        nodes = np.concatenate([downward[shell] @ top, top], axis=-2)
        motions[shell] = nodes.reshape(*top.shape[:2], NODES, fields, top.shape[-1])
        top = nodes[..., :fields, :]
    return motions


def sphere_response(problem: Problem) -> Floats:
    """A Solver."""
    spheroidal, toroidal = (_motions(problem, equations) for equations in problem.equations)
    response = np.empty(problem.starts[-1], "f4")
    for shell, out in problem.by_shell(response).items():
        own = [spheroidal[shell][..., field, force] for force in (0, 1) for field in (0, 1)]
        motion = np.moveaxis(np.array([*own, toroidal[shell][..., 0, 0]]), -1, 1)
        out[..., 0, :], out[..., 1, :] = motion.real, motion.imag
    return response
