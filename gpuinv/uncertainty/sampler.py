"""Samples of the posterior, off the grid and between its depths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.backends.base import Backend
from gpuinv.interpolation import COARSE_DIP, along_parabolas, stencil
from gpuinv.job.search import Search
from gpuinv.misfit.centroids import scored_by
from gpuinv.misfit.function import Misfit
from gpuinv.misfit.likelihood import Likelihood
from gpuinv.source.grids import Grid, whole_ranges
from gpuinv.source.kinds import TENSOR
from gpuinv.source.planes import normal_and_slip
from gpuinv.source.tensors import BASIS, to_matrix
from gpuinv.uncertainty.monte_carlo import resampled, sample_with_peak

_MOST_OFFSETS = 48
_MIDDLE_PLANE = np.array([180.0, 50, 0])


@dataclass(frozen=True, eq=False)
class PosteriorSamples:
    """Samples of γ and δ [n, 2], unit coordinates [n, 6], size in N m, depth and offset [n]; and
    the evidence."""

    angles: Floats
    m: Floats
    norm_nm: Floats
    depth_km: Floats
    offset: Ints
    log_evidence: float


def _frame(plane: Floats) -> Floats:
    normal, slip = normal_and_slip(*plane)
    return np.array([normal, slip, np.cross(normal, slip)]).T


def _centred(grid: Grid, peak: Floats) -> tuple[Floats, Floats]:
    """The `peak` in the middle of the ranges of orientation, and the turn [6, 6] that puts it back.

    Where a rake or a dip is near 90°, those ranges cut a peak in two, and the samples share
    themselves badly between the parts. The prior is the same after any turn, unless it has limits.
    """
    if grid.kind is not TENSOR or grid.ranges[2:] != tuple(whole_ranges(grid.source).values())[2:]:
        return peak, np.eye(6)
    turn, basis = _frame(peak[2:5]) @ _frame(_MIDDLE_PLANE).T, to_matrix(BASIS)
    moved = np.concatenate([peak[:2], _MIDDLE_PLANE, peak[5:]])
    return moved, np.einsum("iab,jab->ij", turn @ basis @ turn.T, basis)


class Sampler:
    """Between depths, the misfit follows the parabola through the nearest three.

    `peak` [6] has the angles and the depth of the best source.
    Of many offsets, a few stand for the rest, drawn by `offset_weights` and weighted back.
    `exact` and `searched` are the misfits by depth and offset, on every lag and on fewer.
    """

    def __init__(
        self,
        exact: Sequence[Sequence[Misfit]],
        searched: Sequence[Sequence[Misfit]],
        backend: Backend,
        search: Search,
        likelihood: Likelihood,
        offset_weights: Floats,
        peak: Floats,
    ) -> None:
        self._likelihood, self._seed = likelihood, search.seed
        order = np.argsort([at_depth[0].centroid.depth_km for at_depth in exact]).tolist()
        self._depths = np.array([exact[k][0].centroid.depth_km for k in order])
        self._offsets, self._bias = np.arange(len(offset_weights)), np.zeros(len(offset_weights))
        if len(offset_weights) > _MOST_OFFSETS:
            self._offsets = resampled(
                offset_weights, _MOST_OFFSETS, np.random.default_rng(self._seed)
            )
            self._bias = -np.log(offset_weights[self._offsets] / offset_weights.mean())
        misfits = [searched[k][offset] for k in order for offset in self._offsets.tolist()]
        # The lags' error must be small beside the rise in misfit that the likelihood notices.
        tolerance = max((likelihood.best + likelihood.floor) / max(likelihood.power, 1e-9), 3e-5)
        if tolerance < search.lag_tolerance:
            chosen = (exact[k][offset] for k in order for offset in self._offsets.tolist())
            misfits = [misfit.for_search(tolerance, likelihood.norm_nm) for misfit in chosen]
        grid = search.make_grid()
        self._peak, self._turn = _centred(grid, peak)
        self._scores = [backend.load(misfit, grid, None).score for misfit in misfits]
        self._scales = np.array([misfit.tables.scale_nm for misfit in misfits])

    def _evaluate(self, grid: Grid, cube: Floats, temper: float) -> tuple[Floats, PosteriorSamples]:
        angles = grid.uniform_angles(cube[:, :5])
        depth = self._depths[0] + cube[:, 5] * np.ptp(self._depths)
        nodes, weights = stencil(self._depths, depth, 3)
        slot = (cube[:, 6] * len(self._offsets)).astype(int)
        which = nodes * len(self._offsets) + slot
        units = grid.kind.at_angles(angles) @ self._turn
        m = np.tile(units, (len(nodes), 1))
        misfit, size = np.reshape(scored_by(self._scores, which.ravel(), m), (2, *nodes.shape))
        misfit = along_parabolas(weights, misfit, COARSE_DIP)
        size = np.exp((weights * np.log(np.maximum(size, 1e-6) * self._scales[which])).sum(axis=0))
        drawn = PosteriorSamples(angles[:, :2], units, size, depth, self._offsets[slot], 0)
        return temper * self._likelihood.log(misfit) + self._bias[slot], drawn

    def _peak_in_cube(self, grid: Grid) -> Floats:
        """At any offset."""
        steps = (np.arange(4000) + 0.5) / 4000
        depths = self._depths[0] + steps * np.ptp(self._depths)
        ladder = np.c_[grid.uniform_angles(np.tile(steps[:, None], 5)), depths]
        return np.append(steps[np.abs(ladder - self._peak).argmin(axis=0)], np.nan)

    def draw(self, grid: Grid, count: int, temper: float = 1) -> PosteriorSamples:
        """`temper` scales the likelihood's power."""
        moves = [low < high for low, high in grid.ranges] + [
            len(self._depths) > 1,
            len(self._offsets) > 1,
        ]
        periodic = np.array([*grid.periodic, False, False])

        def whole(points: Floats) -> Floats:
            cube = np.zeros((len(points), len(moves)))
            cube[:, moves] = points
            return cube

        made = sample_with_peak(
            lambda x: self._evaluate(grid, whole(x), temper)[0],
            periodic[moves],
            count,
            self._seed,
            self._peak_in_cube(grid)[moves],
        )
        drawn = self._evaluate(grid, whole(made.points), temper)[1]
        return replace(drawn, log_evidence=made.log_evidence)
