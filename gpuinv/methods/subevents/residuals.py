"""What other sources leave of the records, with the error that their synthetics put into it.

A model gets the amplitude, the phase, the dispersion and the coda of each trace wrong. That part of
a large source's residual may be louder than a small source, and a false one beside it would fit it.
So the residual has the covariance C = I + Σ κ u uᵀ, where the u are those changes of a synthetic.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from gpuinv.arrays import Floats
from gpuinv.methods.subevents.records import Records, Waves
from gpuinv.misfit.robust import FLOOR, costs

# κ over the ratio of a synthetic's energy to the residual's. Each change has a standard error of
# 0.3 of the synthetic, and the rest of the residual is spread over some 15 independent samples.
_ERROR = 0.3**2 * 15
# Basins and scatterers add a coda: echoes so many mean periods late, with this share of that error.
_ECHOES = (1.2, 0.6), (2.2, 0.4)


def _changes(synthetics: Floats) -> Floats:
    """[trace, 8, n]: each with an even gain, with one that rises through the band, and as its
    echoes; and the quadrature of all these."""
    spectra = fft.rfft(synthetics)
    power = np.abs(spectra) ** 2 + 1e-30
    f = np.arange(spectra.shape[1]) * np.ones_like(power)
    mean = np.average(f, 1, power, keepdims=True)
    tilt = (f - mean) / np.sqrt(np.average((f - mean) ** 2, 1, power, keepdims=True))
    echoes = [share * np.exp(-2j * np.pi * late * f / mean) for late, share in _ECHOES]
    changed = spectra[:, None] * np.stack([np.ones_like(f), tilt, *echoes], axis=1)
    return fft.irfft(np.hstack([changed, 1j * changed]))


@dataclass(frozen=True, eq=False)
class Residuals:
    """`others` has the synthetics of each source that is taken from the records."""

    records: Records
    others: Sequence[Waves]

    @cached_property
    def left(self) -> Waves:
        return [data - sum(own) for data, *own in zip(self.records.data, *self.others, strict=True)]

    @cached_property
    def doubts(self) -> list[Floats]:
        """For each set, V [trace, k, n] such that C⁻¹ = I − VᵀV."""
        each = []
        for left, *synthetics in zip(self.left, *self.others, strict=True):
            changes = np.concatenate([left[:, None][:, :0], *map(_changes, synthetics)], axis=1)
            changes *= np.sqrt(_ERROR / ((left**2).sum(axis=1) + FLOOR))[:, None, None]
            inner = np.eye(changes.shape[1]) + changes @ changes.swapaxes(1, 2)
            each.append(np.linalg.solve(np.linalg.cholesky(inner), changes).astype("f4"))
        return each

    def weighted(self, waves: Waves) -> Waves:
        """C⁻¹ times them."""
        pairs = zip(waves, self.doubts, strict=True)
        return [x - (x[:, None] @ v.swapaxes(1, 2) @ v)[:, 0] for x, v in pairs]

    def energies(self, synthetics: Waves | None = None) -> Floats:
        """rᵀC⁻¹r [group], where r is what a further source with these `synthetics` leaves."""
        left = self.left
        if synthetics:
            left = [x - own for x, own in zip(left, synthetics, strict=True)]
        return self.records.products(left, self.weighted(left))

    def cost(self, synthetics: Waves | None = None) -> float:
        return float(costs(self.energies(synthetics), self.records.weights))
