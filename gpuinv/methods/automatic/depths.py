"""The depths that are tried: a few at first, then those about the best, then finer ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.interpolation import parabola
from gpuinv.job.defaults import rounded
from gpuinv.job.rules import CentroidRules
from gpuinv.source.depths import DEEPEST_KM, DepthScale

USUAL_DEPTH_KM = 10  # what catalogues list when they do not know
_CRUST_KM, _BELOW_CRUST_KM = 47, 40  # most crusts are thinner than the one, and few than the other
_CATALOGUE_FACTORS = 1 / 2.5, 1.5  # a catalogue's depth is more often too great than too small
_CATALOGUE_ERROR = 0.7  # of its logarithm: a factor of two
_DEEP_STEP_KM, _DEEP_STEP = 10, 0.06  # the depth phases need steps no longer than one of these
_FINE_STEPS = 7  # between the best depth's two neighbours


@dataclass(frozen=True)
class TrialDepths:
    """`all_km` may be tried. They are `fixed` if the job or a library lists them."""

    all_km: tuple[float, ...]
    scale: DepthScale
    fixed: bool
    prior: float

    def nearest(self, depth_km: float) -> float:
        return min(self.all_km, key=lambda one: abs(one - depth_km))

    def below(self, least_km: float) -> "TrialDepths":
        """Only those so far below the top of the solid ground, unless they are fixed."""
        kept = tuple(z for z in self.all_km if z >= self.scale.top_km + least_km)
        return self if self.fixed or kept == self.all_km else replace(self, all_km=kept)

    def for_survey(self, listed_km: float, farthest_km: float) -> tuple[float, ...]:
        """Every second one through the crust and about the listed depth.

        The crust is left out for an event far below it, and a small network sees only its top.
        """
        if self.fixed:
            return self.all_km
        low_km, high_km = (listed_km * factor for factor in _CATALOGUE_FACTORS)
        low_km = 0 if listed_km < _BELOW_CRUST_KM else low_km
        high_km = max(high_km, self.scale.top_km + min(_CRUST_KM, farthest_km))
        first, last = np.searchsorted(self.all_km, [low_km, high_km])
        return self.all_km[max(first - 1, 0) : last + 1][::-2][::-1]

    def around(self, depth_km: float, count: int) -> tuple[float, ...]:
        """With `count` on either side."""
        k = self.all_km.index(self.nearest(depth_km))
        return self.all_km if self.fixed else self.all_km[max(k - count, 0) : k + count + 1]

    def is_open_end(self, depths_km: Sequence[float], k: int) -> bool:
        """Whether the k-th is at an end of them, and there are more beyond."""
        is_last = depths_km[k] in (self.all_km[0], self.all_km[-1])
        return k in (0, len(depths_km) - 1) and not is_last

    def best(self, depths_km: Sequence[float], costs: Floats, catalogue_km: float | None) -> int:
        """Between minima that fit almost alike, the catalogue's depth decides."""
        if catalogue_km is None:
            return int(costs.argmin())
        padded = np.pad(costs, 1, constant_values=np.inf)
        is_minimum = (costs <= padded[:-2]) & (costs <= padded[2:])
        off = self.scale.log_depth(depths_km) - self.scale.log_depth(catalogue_km)
        penalty = self.prior * np.log1p((off / _CATALOGUE_ERROR) ** 2)
        return int(np.where(is_minimum, costs + penalty, np.inf).argmin())

    def refined(self, depths_km: Sequence[float], costs: Floats, k: int) -> tuple[float, ...]:
        """The best one's neighbours, and three between them about the parabola's lowest point."""
        if self.fixed or len(depths_km) < 3:
            return tuple(depths_km)
        k = int(np.clip(k, 1, len(depths_km) - 2))
        near, own = np.array(depths_km[k - 1 : k + 2]), costs[k - 1 : k + 2]
        step, curve = np.ptp(near) / _FINE_STEPS, parabola(near, own)
        lowest = curve.at if curve.curvature > 0 else near[own.argmin()]
        middle = np.clip(lowest, near[0] + 2 * step, near[2] - 2 * step)
        return tuple(map(rounded, (near[0], middle - step, middle, middle + step, near[2])))


def trial_depths(
    scale: DepthScale, listed_km: Sequence[float] | None, rules: CentroidRules
) -> TrialDepths:
    if listed_km:
        return TrialDepths(tuple(sorted(listed_km)), scale, True, rules.depth_prior)
    depths = [scale.shallowest_km]
    while (last := depths[-1]) < DEEPEST_KM:
        deeper = float(scale.depth_km(scale.log_depth(last) + rules.depth_step))
        depths.append(min(deeper, last + max(_DEEP_STEP_KM, _DEEP_STEP * last)))
    return TrialDepths(tuple(map(rounded, depths)), scale, False, rules.depth_prior)
