"""The likelihood of a misfit: the weight that a sweep gives each point.

uncertainty/posterior.py chooses its power, and kernels/reduce.h sums it.
"""

from dataclasses import dataclass

import numpy as np

from gpuinv.arrays import Floats, Ints

SIZE_BINS, BINS_PER_DOUBLING = 512, 32
MOST = 8  # no weight is larger, so that sums cannot overflow


@dataclass(frozen=True)
class Likelihood:
    """((best + floor) / (misfit + floor))^power, summed in whole units of 2^−bits.

    Whole numbers add up to the same in any order. The bins of size centre on ‖M‖ = `norm_nm`.
    """

    power: float
    best: float
    floor: float
    norm_nm: float
    bits: int

    @property
    def cut(self) -> float:
        """The misfit from which on a weight rounds to no unit."""
        return self.misfit_at(2.0 ** -(self.bits + 1))

    def misfit_at(self, weight: float) -> float:
        doublings = min(-float(np.log2(max(weight, 1e-300))) / max(self.power, 1e-9), 80)
        return (self.best + self.floor) * 2**doublings - self.floor

    def log(self, misfit: Floats) -> Floats:
        return self.power * np.log((self.best + self.floor) / (np.maximum(misfit, 0) + self.floor))

    def of(self, misfit: Floats) -> Floats:
        weights = np.exp(np.minimum(self.log(misfit), np.log(MOST)))
        return np.where(misfit < self.cut, weights, 0)

    def units(self, weights: Floats) -> Ints:
        return (weights * 2.0**self.bits + 0.5).astype("i8")

    def bins(self, norms_nm: Floats) -> Ints:
        return size_bins(norms_nm, self.norm_nm)

    @property
    def bin_norms_nm(self) -> Floats:
        return size_bin_norms(self.norm_nm)


def size_bins(norms_nm: Floats, middle_nm: float) -> Ints:
    """The bin of each norm, among bins that centre on `middle_nm`."""
    from_middle = BINS_PER_DOUBLING * np.log2(np.maximum(norms_nm / middle_nm, 1e-9))
    return np.clip(from_middle + SIZE_BINS // 2, 0, SIZE_BINS - 1).astype(int)


def size_bin_norms(middle_nm: float) -> Floats:
    """The norm at the centre of each of those bins."""
    middles = np.arange(SIZE_BINS) + 0.5 - SIZE_BINS // 2
    return middle_nm * 2 ** (middles / BINS_PER_DOUBLING)
