"""The equations of motion of each shell, as the matrix of its energy.

At degree l, with k² = l(l + 1), the motion is U Y r̂ + V ∇₁Y/k − W r̂ × ∇₁Y/k, and the potential of
gravity changes by √(4πG) P Y. For a time factor exp(st), twice a solid's energy is ∫ e r² dr, with

    e = (λ + 2μ)(U' + F)² + μ [X² − 4U'F − F² + (k² − 2)V²/r²] + ρs²(U² + V²)
        + ρ(4πGρ U² − 2gUF) + 2ρ √(4πG) (UP' + kVP/r) + P'² + k²P²/r²,

where F = (2U − kV)/r and X = V' − V/r + kU/r. The field outside adds (l + 1) a P² at the surface.
Toroidal motion, which is the mantle's alone, has

    e = μ [(W' − W/r)² + (k² − 2)W²/r²] + ρs²W².

A fluid is taken to be neutrally stratified, so that it has no buoyancy waves. By parts,

    e = κD² − 2ρ √(4πG) PD + ρs²(U² + V²) + P'² + k²P²/r²,    D = U' + F − ρgU/κ,

with ρr²(gU² + 2 √(4πG) UP) more at a shell's top, and that much less at its bottom. There V and D
are polynomials of one degree less, and V may jump between shells: so a fluid can flow at no cost.

Every entry of a matrix is a constant plus a slope times k², or times k if it joins V to U or P.
Lengths are in km and densities in g/cm³, so moduli are in GPa.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import factorial

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import special

from gpuinv.arrays import Floats
from gpuinv.greens.sphere.mesh import NODE_PLACES, NODES, Mesh, polynomials

_PLACES, _WEIGHTS = leggauss(2 * NODES)
_FLUID_PLACES = leggauss(NODES - 1)[0]
_REFERENCE_HZ = 1  # at which a model's speeds hold
_POWERS = 4  # of ln s in a modulus: for a Q of 20 the next is 10⁻⁴, at 2,000 s
# The change of the potential moves a phase by 0.02 rad at 20 mHz, and less as 1/f. It is faded out
# by a function that is smooth at complex frequencies too, since a step would ring.
_FADE_HZ, _FADE_WIDTH_HZ, COWLING_HZ = 0.025, 0.004, 0.033


def _factors(s: Floats) -> Floats:
    """[frequency, term]: the powers of ln s, then s², and then the share of self-gravity."""
    logarithm = np.log(s / (2 * np.pi * _REFERENCE_HZ))
    fade = special.erfc((s / (2j * np.pi) - _FADE_HZ) / _FADE_WIDTH_HZ) / 2
    return np.column_stack([*(logarithm**n for n in range(_POWERS)), s**2, fade])


def _series(modulus: Floats, loss: Floats) -> Floats:
    """The terms [power, ...] of a modulus whose Q is the same at all periods, as in layers."""
    power = np.arctan(loss) / np.pi
    size = modulus * np.cos(np.pi * power / 2) ** 2
    return np.array([size * (2 * power) ** n / factorial(n) for n in range(_POWERS)])


def _of_field(weights: Floats, field: int, fields: int) -> Floats:
    """Weights [..., node] as weights [..., unknown]. Unknowns go node by node."""
    spread = np.zeros((*weights.shape[:-1], NODES, fields))
    spread[..., : weights.shape[-1], field] = weights
    return spread.reshape(*weights.shape[:-1], NODES * fields)


class _Shells:
    """Materials [shell, place, 1] at some `places` of the `chosen` shells."""

    def __init__(self, mesh: Mesh, chosen: Floats | slice, places: Floats = _PLACES) -> None:
        earth, depths = mesh.earth, mesh.depths_km(places)[chosen, :, None]
        vp, vs, self.density, p_loss, s_loss = earth.at(depths)
        self.r, self.g = earth.radius_km - depths, earth.gravity_km_s2(depths)
        self.vp, self.four_pi_g = vp, earth.four_pi_g
        self.stiffness = _series(self.density * vp**2, p_loss)
        self.rigidity = _series(self.density * vs**2, s_loss)
        self._places, self._half = places, mesh.half_km[chosen, None, None]

    def field(self, field: int, fields: int = 3) -> tuple[Floats, Floats]:
        """Weights [shell, place, unknown] that give it, and its derivative by the radius."""
        value, slope = (_of_field(x, field, fields) for x in polynomials(NODE_PLACES, self._places))
        return value * np.ones_like(self._half), slope / self._half

    def integral(self, factor: Floats | float, one: Floats, other: Floats | None = None) -> Floats:
        """The matrix [..., shell, unknown, unknown] of ∫ factor × one × other r² dr."""
        weighted = factor * self.r**2 * self._half * _WEIGHTS[:, None] * one
        made = weighted.swapaxes(-1, -2) @ (one if other is None else other)
        return made if other is None else (made + made.swapaxes(-1, -2)) / 2


def _terms(moduli: Floats, fixed: Floats, mass: Floats, coupling: Floats) -> Floats:
    """In the order of `_factors`."""
    return np.array([moduli[0] + fixed, *moduli[1:], mass, coupling])


def _solid(mesh: Mesh, k: float) -> Floats:
    at = _Shells(mesh, ~mesh.is_fluid)
    (u, du), (v, dv), (p, dp) = map(at.field, range(3))
    r, density, rigidity = at.r, at.density, at.rigidity
    f, x = (2 * u - k * v) / r, dv + (k * u - v) / r
    moduli = at.integral(at.stiffness, du + f) + at.integral(rigidity, x)
    moduli += at.integral(rigidity * (k**2 - 2), v / r) - at.integral(rigidity, 4 * du + f, f)
    fixed = at.integral(density, u, at.four_pi_g * density * u - 2 * at.g * f)
    fixed += at.integral(1, dp) + at.integral(k**2, p / r)
    coupling = at.integral(density, u, dp) + at.integral(density, k * v / r, p)
    mass = at.integral(density, u) + at.integral(density, v)
    return _terms(moduli, fixed, mass, 2 * np.sqrt(at.four_pi_g) * coupling)


def _fluid(mesh: Mesh, k: float) -> Floats:
    """V is given by its values at the _FLUID_PLACES, and the top node has none."""
    few = _Shells(mesh, mesh.is_fluid, _FLUID_PLACES)
    (u, du), v = few.field(0), _of_field(np.eye(NODES - 1), 1, 3)
    between = polynomials(_FLUID_PLACES, _PLACES)[0]
    d, v = between @ (du + (2 * u - k * v) / few.r - few.g / few.vp**2 * u), between @ v

    at = _Shells(mesh, mesh.is_fluid)
    (u, _), (p, dp) = at.field(0), at.field(2)
    fixed = at.integral(1, dp) + at.integral(k**2, p / at.r)
    coupling = -2 * at.integral(at.density, p, d)
    for side, node in ((-1, 0), (1, NODES - 1)):
        edge = _Shells(mesh, mesh.is_fluid, np.array([side * (1 - 1e-9)]))
        load, own_u, own_p = side * (edge.density * edge.r**2).ravel(), 3 * node, 3 * node + 2
        fixed[:, own_u, own_u] += load * edge.g.ravel()
        coupling[:, [own_u, own_p], [own_p, own_u]] += load[:, None]
    mass = at.integral(at.density, u) + at.integral(at.density, v)
    return _terms(at.integral(at.stiffness, d), fixed, mass, np.sqrt(at.four_pi_g) * coupling)


def _spheroidal(mesh: Mesh, k: float) -> Floats:
    made = np.empty((_POWERS + 2, len(mesh), 3 * NODES, 3 * NODES))
    made[:, ~mesh.is_fluid], made[:, mesh.is_fluid] = _solid(mesh, k), _fluid(mesh, k)
    return made


def _toroidal(mesh: Mesh, k: float) -> Floats:
    at = _Shells(mesh, slice(mesh.mantle))
    w, dw = at.field(0, fields=1)
    moduli = at.integral(at.rigidity, dw - w / at.r)
    moduli += at.integral(at.rigidity * (k**2 - 2), w / at.r)
    none = np.zeros_like(moduli[0])
    return _terms(moduli, none, at.integral(at.density, w), none)


@dataclass(frozen=True, eq=False)
class Equations:
    """`terms` is [term, shell, entry, constant or slope], of each lower triangle row by row.

    Its `fields` are W alone, U and V, or U, V and P.
    """

    fields: int
    terms: Floats

    def at(self, s: Floats) -> Floats:
        """[frequency, real or imaginary, shell, entry, constant or slope]."""
        factors = _factors(s)
        parts = np.stack([factors.real, factors.imag], axis=1).reshape(2 * len(s), -1)
        made = parts @ self.terms.reshape(len(self.terms), -1)
        return made.reshape(len(s), 2, *self.terms.shape[1:])


def _packed(at_zero: Floats, at_one: Floats, unknowns: Floats) -> Equations:
    rows, columns = (unknowns[index] for index in np.tril_indices(len(unknowns)))
    constant = at_zero[..., rows, columns]
    terms = np.stack([constant, at_one[..., rows, columns] - constant], axis=-1)
    return Equations(len(unknowns) // NODES, np.ascontiguousarray(terms))


@lru_cache(maxsize=4)
def equations_of(mesh: Mesh) -> tuple[Equations, Equations, Equations]:
    """The toroidal, the spheroidal without P (Cowling's approximation), and the spheroidal."""
    ends, unknowns = [_spheroidal(mesh, k) for k in (0, 1)], np.arange(3 * NODES)
    return (
        _packed(_toroidal(mesh, 0), _toroidal(mesh, 1), np.arange(NODES)),
        _packed(ends[0], ends[1], unknowns[unknowns % 3 != 2]),
        _packed(ends[0], ends[1], unknowns),
    )
