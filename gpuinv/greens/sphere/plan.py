"""The frequencies, shells and degrees of one response of an Earth, and what it costs.

There are few such plans, and none depends on an event, so that events share their responses.
"""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from gpuinv import compiled
from gpuinv.arrays import Floats
from gpuinv.greens import cache
from gpuinv.greens.sphere.degrees import reaching, solved_degrees, whole_degrees
from gpuinv.greens.sphere.mesh import Mesh, mesh_for
from gpuinv.greens.sphere.model import DEEPEST_SOURCE_KM, Earth
from gpuinv.greens.sphere.response import Problem
from gpuinv.greens.wavenumber.sampling import GOOD_SHARE, Precision, Sampling

_VERSION = 1  # raise it with any change to the equations, or to how a response is laid out

# The cost grows with the cube of the last frequency, so traces end at 1.5 times the highest that
# is fitted. The band-pass lets under 1 % of a window's energy through beyond that.
PRECISION = Precision(
    cycles_per_sample=0.27, corner=0.81, roll_off=0.06, precursor_samples=20, lead_samples=32,
    upsampling=2, damping=10, negligible_nepers=16, steps_per_doubling=2, single=True,
)  # fmt: skip
_USUAL_HZ = 0.1  # one of the steps of the highest frequency
_LOWEST_HZ = _USUAL_HZ / 64
_LEAST_SAMPLES = 256
_PAIRS_IN_BLOCK = 24_000  # of frequency and degree: a shell's part of a block is then under 6 MB
_LEAST_FREQUENCIES, _MOST_FREQUENCIES = 2, 16
# Seconds on one core for a degree to cross a shell, by the number of fields, and to be kept
# there. bench/earth.py prints the estimate beside the measured time.
_CROSSING_S, _KEEPING_S, _NUMPY_SLOWER = {2: 260e-9, 3: 720e-9}, 250e-9, 50


def sampling_for(highest_hz: float, latest_s: float) -> Sampling:
    """For traces that are good up to `highest_hz`, and until `latest_s` after the origin."""
    per_doubling = PRECISION.steps_per_doubling
    steps = np.ceil(per_doubling * np.log2(max(highest_hz, _LOWEST_HZ) / _USUAL_HZ) - 0.01)
    dt = float(f"{PRECISION.cycles_per_sample / (_USUAL_HZ * 2 ** (steps / per_doubling)):.3g}")
    needed = max((latest_s / dt + PRECISION.lead_samples) / GOOD_SHARE, _LEAST_SAMPLES)
    power = 2 ** int(np.ceil(np.log2(needed)))
    count = 3 * power // 4 if needed <= 3 * power // 4 else power
    return Sampling(dt, count, np.inf, PRECISION.damping, PRECISION)


@dataclass(frozen=True, eq=False)
class Block:
    """Frequencies from the `first` on, which share their degrees: `whole` ones, and then nodes."""

    first: int
    whole: int
    problem: Problem

    def bytes_in(self, shells: Collection[int]) -> int:
        return 4 * sum(map(self.problem.size, shells))

    def seconds(self, shells: Collection[int]) -> float:
        """On one thread, with the motion kept in these shells."""
        problem = self.problem
        kept = problem.counts[: max(shells) + 1].sum()
        each = _CROSSING_S[problem.fields] * problem.counts.sum() + _KEEPING_S * kept
        return float(len(problem.s) * each * (1 if compiled.instruction_sets() else _NUMPY_SLOWER))


@dataclass(frozen=True)
class Plan:
    """The sampling's `margin` divides each shell, and adds to the whole degrees."""

    earth: Earth
    sampling: Sampling

    @property
    def highest_hz(self) -> float:
        return self.sampling.precision.cycles_per_sample / self.sampling.dt

    @property
    def mesh(self) -> Mesh:
        return mesh_for(self.earth, self.highest_hz, int(self.sampling.margin))

    def _whole(self, hz: float) -> int:
        return whole_degrees(self.earth.last_wave_degree(hz) * (1 + self.sampling.margin) / 2)

    def block(self, first: int, s: Floats, least_degree: float = 0) -> Block:
        """Its whole degrees go past the slowest wave's, and past `least_degree`."""
        hz = float(s[-1].imag / (2 * np.pi))
        degrees = solved_degrees(whole := max(self._whole(hz), whole_degrees(least_degree)))
        counts = reaching(self.mesh, degrees, hz, self.sampling.precision.negligible_nepers)
        return Block(first, whole, Problem(self.mesh, s, degrees, counts, ()))

    @cached_property
    def blocks(self) -> list[Block]:
        """The dearest first."""
        s, most = self.sampling.frequencies, self._whole(0.5 / self.sampling.dt)
        fitting = 2 ** np.floor(np.log2(_PAIRS_IN_BLOCK / most))
        size = int(np.clip(fitting, _LEAST_FREQUENCIES, _MOST_FREQUENCIES))
        return [self.block(n, s[n : n + size]) for n in reversed(range(0, len(s), size))]

    def rough_seconds(self) -> float:
        """About the sum over the blocks for a shallow source, however many there are."""
        s = self.sampling.frequencies
        some = (s[n : n + 1] for n in np.linspace(len(s) / 8, 7 * len(s) / 8, 4).astype(int))
        return len(s) * float(np.mean([self.block(0, one).seconds([0]) for one in some]))

    def least_bytes(self) -> int:
        """Of the smallest block of the highest frequencies, with sources at every depth."""
        last = self.block(0, self.sampling.frequencies[-_LEAST_FREQUENCIES:])
        return last.bytes_in(range(self.mesh.shell_at(DEEPEST_SOURCE_KM) + 1))

    @cached_property
    def _key(self) -> tuple[object, ...]:
        edges = hashlib.sha256(self.mesh.edges_km.round(6).data).hexdigest()
        return "earth", _VERSION, self.earth.digest, self.earth.gravity, edges, repr(self.sampling)

    def entry(self, block: Block, shell: int) -> Path:
        """Where the cache has that shell's motion."""
        return cache.entry_path(*self._key, block.first, block.whole, shell)


@lru_cache(maxsize=8)
def plan_for(earth: Earth, sampling: Sampling) -> Plan:
    """The same one each time, with what it has worked out."""
    return Plan(earth, sampling)
