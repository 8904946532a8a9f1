"""Fundamentals in time, each depth's checked for convergence."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.errors import GpuinvError
from gpuinv.greens.base import FUNDAMENTALS
from gpuinv.greens.sphere import sums
from gpuinv.greens.sphere.degrees import Weights
from gpuinv.greens.sphere.plan import Plan, plan_for
from gpuinv.greens.sphere.response import Solver
from gpuinv.greens.sphere.spectra import Spectra

log = logging.getLogger("gpuinv")

_TO_SI = 1e-15  # from 1/(GPa km²) to m per N m
_TOLERANCE = 0.01  # of a distance's peak
_EARLIEST = 0.9  # of P's time: with a low Q, high frequencies outrun the model's speeds
_CHECKED_ANGLES = 4
_SPECTRA_BYTES, _MOST_DEPTHS = 150e6, 48  # at once
_ANGLES_AT_ONCE = 32
# Seconds on one core for a frequency, a degree and a depth: once, and for each distance.
_TERMS_S, _PRODUCT_S = 100e-9, 1.5e-9


@dataclass(frozen=True, eq=False)
class Seismograms:
    """Velocity for a step, in SI units, at the rising `angles` from the source."""

    plan: Plan
    angles: Floats
    solver: Solver
    threads: int
    cached: bool

    def _batches(self, depths_km: Sequence[float]) -> list[Spectra]:
        each = 8 * len(self.angles) * len(FUNDAMENTALS) * len(self.plan.sampling.frequencies)
        size = int(np.clip(_SPECTRA_BYTES / each, 1, _MOST_DEPTHS))
        firsts = range(0, len(depths_km), size)
        return [Spectra(self.plan, depths_km[n : n + size], self.cached) for n in firsts]

    def seconds(self, depths_km: Sequence[float]) -> float:
        """About how long `at` takes on one thread, with the cache as it is."""
        pairs = sum(len(block.problem.s) * block.whole for block in self.plan.blocks)
        summing_s = pairs * len(depths_km) * (_TERMS_S + _PRODUCT_S * len(self.angles))
        return summing_s + sum(batch.seconds for batch in self._batches(depths_km))

    @property
    def _finer(self) -> Plan:
        return plan_for(self.plan.earth, self.plan.sampling.refined())

    def _coarseness(self, depths_km: Sequence[float], spectra: Floats) -> Floats:
        """By depth: how much thinner shells and all possible waves change the spectra at a few
        distances, as a share of their peak.

        That is at the highest frequency that is fitted, where shells are thickest for their waves,
        and at the end of the block before it, where the whole degrees have least to spare.
        """
        sampling, finer = self.plan.sampling, self._finer
        highest = round(self.plan.highest_hz * sampling.period_s)
        tried = [max(one.first for one in self.plan.blocks if one.first <= highest) - 1, highest]
        some = np.unique(np.linspace(0, len(self.angles) - 1, _CHECKED_ANGLES).round().astype(int))
        sources = [(finer.mesh.shell_at(z), finer.mesh.weights_at(z)) for z in depths_km]
        possible = finer.earth.highest_possible_degree(finer.highest_hz)
        block = finer.block(0, sampling.frequencies[tried], possible)
        problem = block.problem.keeping({shell for shell, _ in sources})
        weights = Weights(self.angles[some], np.array([block.whole])).of(block.whole)
        right = sums.fundamentals(problem, problem.by_shell(self.solver(problem)), sources, weights)
        own = spectra[:, some, :, : highest + 1]
        changes = np.abs(own[..., tried] - right).max(axis=(2, 3))
        return (changes / np.abs(own).max(axis=(2, 3))).max(axis=1)

    def _traces(self, spectra: Floats) -> Floats:
        sampling = self.plan.sampling
        traces = np.empty((*spectra.shape[:2], len(sampling.times_s)), "f4")
        for first in range(0, len(spectra), _ANGLES_AT_ONCE):
            some = slice(first, first + _ANGLES_AT_ONCE)
            traces[some] = sampling.traces(spectra[some], _TO_SI)
        return traces

    def _earliness(self, traces: Floats, p_times_s: Floats) -> float:
        """The motion before P as a share of the peak. What has wrapped round in time shows there,
        and so do a missed wave and lost digits."""
        sampling = self.plan.sampling
        arrived = np.flatnonzero(p_times_s + sampling.precursor_s < sampling.good_until_s)
        times = sampling.times_s[sampling.times_s < sampling.good_until_s]
        good = traces[..., : len(times)]
        sizes = np.maximum(good.max(axis=1), -good.min(axis=1))[arrived]
        is_quiet = times < _EARLIEST * p_times_s[arrived, None] - sampling.precursor_s
        return float((np.where(is_quiet, sizes, 0).max(axis=1) / sizes.max(axis=1)).max(initial=0))

    def with_errors(
        self, depths_km: Sequence[float], p_times_s: Floats
    ) -> Iterator[tuple[Floats, float]]:
        """Each depth's traces [angle, k, time], and how wrong they may be."""
        p_times = iter(p_times_s)
        for batch in self._batches(depths_km):
            spectra = batch.at(self.angles, self.solver, self.threads)
            coarseness = self._coarseness(batch.depths_km, spectra)
            for own, coarse in zip(spectra, coarseness, strict=True):
                traces = self._traces(own)
                yield traces, float(np.maximum(coarse, self._earliness(traces, next(p_times))))

    def _refined(self, depth_km: float, p_times_s: Floats) -> Floats:
        log.info("Green's functions at %g km are computed again, more finely", depth_km)
        finer = replace(self, plan=self._finer)
        ((traces, error),) = finer.with_errors([depth_km], p_times_s[None])
        if not error <= _TOLERANCE:
            raise GpuinvError(
                f"The Earth's Green's functions at a depth of {depth_km:.4g} km do not converge: "
                f"they err by {100 * error:.2g} % of their peak. Take a depth below the slowest "
                "layers, or give greens.model for the near stations."
            )
        return traces

    def at(self, depths_km: Sequence[float], p_times_s: Floats) -> Iterator[Floats]:
        """Each depth's traces [angle, k, time], given the times of P [depth, angle]."""
        made = self.with_errors(depths_km, p_times_s)
        for depth, p, (traces, error) in zip(depths_km, p_times_s, made, strict=True):
            yield traces if error <= _TOLERANCE else self._refined(depth, p)
