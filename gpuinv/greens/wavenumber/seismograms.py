"""Fundamentals in time at one receiver's depth, each checked for convergence."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.errors import GpuinvError
from gpuinv.greens.base import FORCES, FUNDAMENTALS, TO_SI
from gpuinv.greens.wavenumber.integration import Integration
from gpuinv.greens.wavenumber.response import FORCE_TERMS, TENSOR_TERMS
from gpuinv.greens.wavenumber.sampling import Sampling
from gpuinv.greens.wavenumber.stack import Stack

log = logging.getLogger("gpuinv")

_FORCE_TO_SI = 1e-12  # from cm per 10¹⁵ dyne to m per N
_TOLERANCE = 0.01  # of a distance's peak
_DISTANCES_AT_ONCE = 32
_EARLIEST = 0.9  # of P's time: with a low Q, high frequencies outrun the model's speeds


def _from_terms(terms: Floats, force: bool) -> Floats:
    """The FUNDAMENTALS or the FORCES [k, ...], from the terms [k, ...] of `response.py`."""
    named = dict(zip(FORCE_TERMS if force else TENSOR_TERMS, terms, strict=True))
    for source in ("HF",) if force else ("DS", "SS"):
        plus, minus = named[f"{source}+"], named[f"{source}-"]
        named[f"T{source}"] = plus + minus
        named[f"R{source}"] = plus - minus if force else minus - plus
    return np.array([named[name] for name in (FORCES if force else FUNDAMENTALS)])


@dataclass(frozen=True, eq=False)
class Seismograms:
    """Velocity for a step, in SI units, at the rising `distances_km`."""

    stack: Stack
    sampling: Sampling
    distances_km: Floats
    force: bool
    threads: int
    cached: bool

    def integration(self, depths_km: Sequence[float]) -> Integration:
        stack = self.stack.within(self.sampling.period_s)
        terms = FORCE_TERMS if self.force else TENSOR_TERMS
        return Integration(stack, self.sampling, terms, depths_km, self.distances_km)

    def _unchecked(self, depths_km: Sequence[float]) -> Iterator[Floats]:
        """Traces [distance, k, time]; the last distance is the integral's roughness."""
        scale = _FORCE_TO_SI if self.force else TO_SI
        for terms in self.integration(depths_km).spectra(self.threads, self.cached):
            spectra = np.moveaxis(_from_terms(terms, self.force), -1, 0)
            shape = *spectra.shape[:2], len(self.sampling.times_s)
            traces = np.empty(shape, self.sampling.precision.dtype)
            for first in range(0, len(spectra), _DISTANCES_AT_ONCE):
                some = slice(first, first + _DISTANCES_AT_ONCE)
                traces[some] = self.sampling.traces(spectra[some], scale)
            yield traces

    def error(self, traces: Floats, p_times_s: Floats) -> float:
        """The larger of two things that should be nil, as a share of the peak.

        One is the motion before P, where a wave that has wrapped round in time or in space shows,
        and so do lost digits. The other is the roughness, where a missed surface wave shows.
        """
        if not np.isfinite(traces).all():
            return np.inf
        times, sampling = self.sampling.times_s, self.sampling
        good = traces[..., : np.searchsorted(times, sampling.good_until_s)]
        sizes = np.maximum(good.max(axis=1), -good.min(axis=1))
        arrived = np.flatnonzero(p_times_s < sampling.good_until_s)
        if not len(arrived):
            return 0
        peaks = sizes[arrived].max(axis=1)
        quiet_until = _EARLIEST * p_times_s[arrived, None] - sampling.precursor_s
        early = np.where(times[: sizes.shape[1]] < quiet_until, sizes[arrived], 0).max(axis=1)
        return float(max((early / peaks).max(), sizes[-1].max() / peaks[-1]))

    def _refined(self, depth_km: float, p_times_s: Floats) -> Floats:
        finer = replace(self, sampling=self.sampling.refined())
        (traces,) = finer._unchecked([depth_km])
        if (error := self.error(traces, p_times_s)) > _TOLERANCE:
            raise GpuinvError(
                f"The Green's functions at a depth of {depth_km:.4g} km do not converge: they err "
                f"by {100 * error:.2g} % of their peak. Take a depth below the slowest layers, "
                "or lengthen the windows to hold the surface waves."
            )
        return traces

    def at(self, depths_km: Sequence[float], p_times_s: Floats) -> Iterator[Floats]:
        """Each depth's traces [distance, k, time], given the times of P [depth, distance]."""
        for depth, p, traces in zip(depths_km, p_times_s, self._unchecked(depths_km), strict=True):
            if self.error(traces, p) > _TOLERANCE:
                log.debug("Green's functions at %g km are computed again, more finely", depth)
                traces = self._refined(depth, p)
            yield traces[:-1]
