"""The shells that an Earth is cut into. In each, motion is a polynomial in the radius."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from gpuinv.arrays import Floats
from gpuinv.greens.sphere.model import DEEPEST_SOURCE_KM, Earth

NODES = 6
"""Of a shell, from its bottom to its top. kernels/sphere.h has the same number."""
NODE_PLACES = np.concatenate([[-1], legendre.Legendre.basis(NODES - 1).deriv().roots(), [1]])

# With so much of S's phase in a shell, the speed of a wave that goes straight up errs by 5 parts
# in 10⁵, and its strain by 1 % at worst. Strain matters only where there are sources.
_RADIANS, _SOURCE_RADIANS = 4, 3.2
# Near a source's depth, its static field varies over that depth.
_TOP_KM, _DEPTH_SHARE = 5, 1
_LARGEST_BEND = 0.01  # by which a shell's material may depart from a straight line
_SOFTENING = 1.7  # at 200 s, speeds are lower than at 1 s by this over Q


def polynomials(nodes: Floats, places: Floats) -> tuple[Floats, Floats]:
    """Weights [place, node] that give a polynomial, and its slope, from its values at `nodes`."""
    series = np.linalg.inv(legendre.legvander(nodes, len(nodes) - 1))
    return legendre.legval(places, series).T, legendre.legval(places, legendre.legder(series)).T


def _bends(depths_km: Floats, logs: Floats) -> list[float]:
    """The rows between which `logs` [k, row] are nearly straight, but for the first."""
    share = (depths_km - depths_km[0]) / (depths_km[-1] - depths_km[0])
    off = np.abs(logs - logs[:, :1] - share * (logs[:, -1:] - logs[:, :1])).max(axis=0)
    if off.max() <= _LARGEST_BEND:
        return [depths_km[-1]]
    upper, lower = slice(off.argmax() + 1), slice(off.argmax(), None)
    return _bends(depths_km[upper], logs[:, upper]) + _bends(depths_km[lower], logs[:, lower])


def _smooth_parts_km(earth: Earth) -> list[float]:
    """The surface, discontinuities, sharp changes of gradient, and the centre."""
    depths, vp, vs, density, _, qs = earth.profile.columns
    logs = np.log([vp, np.where(vs > 0, vs, 1), density])
    logs[1] -= _SOFTENING / qs
    runs = np.split(np.arange(len(depths)), np.flatnonzero(np.diff(depths) == 0) + 1)
    return [0, *(z for run in runs if len(run) > 1 for z in _bends(depths[run], logs[:, run]))]


def _divided(earth: Earth, top_km: float, bottom_km: float, hz: float, fineness: int) -> Floats:
    """The bottoms of the shells of one smooth part."""
    grid = np.geomspace(top_km + _TOP_KM, bottom_km + _TOP_KM, 201) - _TOP_KM
    grid[[0, -1]] = top_km, bottom_km
    middles = (grid[1:] + grid[:-1]) / 2
    radians = np.where(middles < DEEPEST_SOURCE_KM, _SOURCE_RADIANS, _RADIANS)
    for_waves = radians * earth.slowest_km_s(middles) / (2 * np.pi * hz)
    thickness = np.minimum(for_waves, np.maximum(_TOP_KM, _DEPTH_SHARE * middles))
    shells = np.append(0, np.cumsum(np.diff(grid) / thickness))
    count = fineness * int(np.ceil(shells[-1] - 1e-6))
    return np.interp(np.linspace(0, shells[-1], max(count, 1) + 1)[1:], shells, grid)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Shells count from the surface down, and `edges_km` are the depths between them."""

    earth: Earth
    edges_km: Floats

    def __len__(self) -> int:
        return len(self.edges_km) - 1

    @property
    def half_km(self) -> Floats:
        return np.diff(self.edges_km) / 2

    def depths_km(self, places: Floats) -> Floats:
        """[shell, place], where a place goes from −1 at a shell's bottom to 1 at its top."""
        return self.edges_km[1:, None] - np.outer(self.half_km, places + 1)

    @cached_property
    def is_fluid(self) -> Floats:
        return self.earth.at(self.depths_km(np.zeros(1)))[1, :, 0] == 0

    @property
    def mantle(self) -> int:
        """How many shells are above the first fluid one."""
        return int(np.argmax(np.append(self.is_fluid, True)))

    def shell_at(self, depth_km: float) -> int:
        """A source on an interface is in the shell above it."""
        return max(int(np.searchsorted(self.edges_km, depth_km)) - 1, 0)

    def weights_at(self, depth_km: float) -> Floats:
        """[2, node], which give a motion over the radius there, and its slope upward."""
        shell = self.shell_at(depth_km)
        half = self.half_km[shell]
        place = (self.edges_km[shell + 1] - depth_km) / half - 1
        value, slope = polynomials(NODE_PLACES, np.array([place]))
        return np.concatenate([value / (self.earth.radius_km - depth_km), slope / half])


@lru_cache(maxsize=16)
def mesh_for(earth: Earth, hz: float, fineness: int = 1) -> Mesh:
    """For waves up to `hz`, with each shell then cut into `fineness` parts."""
    parts = pairwise(_smooth_parts_km(earth))
    return Mesh(earth, np.concatenate([[0], *(_divided(earth, *z, hz, fineness) for z in parts)]))
