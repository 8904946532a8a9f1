"""The posterior of a scan: its likelihood, and samples of it off the grid.

The prior is uniform in moment tensors (Tape and Tape) within the search's limits, in depth, in the
offsets, and in the logarithm of the size.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import prod

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.backends.base import Backend
from gpuinv.backends.least_squares import free_directions, least_squares
from gpuinv.backends.likelihood import Likelihood
from gpuinv.backends.misfit import Misfit
from gpuinv.job.schema import Job
from gpuinv.methods.interpolation import stencil
from gpuinv.methods.noise import Errors, estimate_errors
from gpuinv.methods.positions import Found, Position, scored_by
from gpuinv.methods.sampling import resampled, sample
from gpuinv.source.grids import Grid
from gpuinv.source.tensors import BASIS, tensor_angle_deg, to_coordinates

_FLOOR = 1e-5  # float32 knows a misfit no better
_WRONG_PICKS, _LEAST_FREEDOM = 0.1, 5
_MOST_OFFSETS, _LINEAR_DEG = 48, 70


@lru_cache(maxsize=2)
def _estimated(source: str, found: Found) -> Errors:
    misfit = found.position.misfit
    return estimate_errors(misfit.windows, misfit.tables, found.m, free_directions(source, found.m))


def effective_data(job: Job, found: Found) -> float:
    misfit = found.position.misfit
    if job.uncertainty.effective_data is not None:
        return job.uncertainty.effective_data
    if not misfit.tables.groups or not found.m.any():
        return float(len(misfit.rays))
    return _estimated(job.search.source, found).effective_data


def known_errors(job: Job, found: Found) -> Errors | None:
    """The residuals' own account, if the likelihood is the default, which is made from it."""
    spec, misfit = job.uncertainty, found.position.misfit
    own = spec.likelihood == "gaussian" and spec.effective_data is None
    return (
        _estimated(job.search.source, found)
        if own and misfit.norm == "l2" and misfit.polarity_weight < 1
        else None
    )


def calibrated(job: Job, found: Found, tensors: Floats) -> Floats:
    """Samples, stretched about the best source to the covariance that the residuals imply.

    The stretch is linear, so it is left out where samples meet a limit or spread far.
    """
    errors, grid = known_errors(job, found), job.search.make_grid()
    spread = np.quantile(tensor_angle_deg(tensors, found.tensor_nm), 0.9)
    if not errors or grid.is_bounded or job.search.mw or spread > _LINEAR_DEG:
        return tensors
    best = to_coordinates(found.tensor_nm)
    # Student's tails, beyond those that the likelihood has from its own unknown variance.
    freedom = 1 / max(1 / max(errors.freedom, _LEAST_FREEDOM) - 1 / errors.effective_data, 1e-6)
    variance = freedom / np.random.default_rng(job.search.seed + 2).chisquare(freedom, len(tensors))
    m = best + np.sqrt(variance)[:, None] * (to_coordinates(tensors) - best) @ errors.stretch.T
    return (least_squares("dc", m, np.eye(6), m) if grid.source == "dc" else m) @ BASIS


def make_likelihood(job: Job, found: Found, worst: float, depths: int) -> Likelihood:
    """About the best source `found`; `worst` is the highest misfit seen."""
    spec, misfit, best = job.uncertainty, found.position.misfit, max(found.misfit, 0)
    floor = _FLOOR
    if misfit.polarity_weight == 1:
        # So high a floor makes the power an exponential: each wrong pick costs its odds.
        floor = 20.0
        power = floor * len(misfit.rays) * np.log(1 / _WRONG_PICKS - 1)
    elif spec.likelihood == "tempered":
        power = spec.temperature / max(np.log((worst + floor) / (best + floor)), 1e-3)
    else:
        # The other norms grow as the residual does, and not as its square.
        power = effective_data(job, found) / (2 if misfit.norm == "l2" else 1)
    grid, offsets = job.search.make_grid(), prod(job.search.offset_shape)
    # All the points that round to nothing weigh under 1/2000 of the best; and no sum overflows.
    bits = min(np.log2(grid.points * offsets * depths) + 11, 59 - np.log2(grid.rows * offsets))
    return Likelihood(float(power), best, floor, found.size_nm or misfit.tables.scale_nm, int(bits))


def size_errors(job: Job, found: Found, likelihood: Likelihood) -> tuple[float, float]:
    """The mean and standard deviation of log size about its best value, for one direction.

    Each lag that is picked fits some noise, and so raises the size. Integrating over the lags
    instead gives a factor of size^(−1/2) for each, which moves the mean back.
    """
    misfit = found.position.misfit
    if not misfit.tables.groups:
        return 0.0, 0.0
    count = likelihood.power * (2 if misfit.norm == "l2" else 1)
    count = effective_data(job, found) if misfit.polarity_weight == 1 else count
    residual = float(np.clip(misfit.tables.misfit(found.m[None])[0], _FLOOR, 0.999))
    deviation = float(min(np.sqrt(residual / ((1 - residual) * max(count, 1e-9))), 1.5))
    lags = sum(len(group.lags_s) > 1 for group in misfit.tables.groups)
    mean = -min(lags * deviation**2 / 2, deviation)
    if errors := known_errors(job, found):
        deviation = max(deviation, errors.size_scatter)
    return mean, deviation


@dataclass(frozen=True, eq=False)
class Drawn:
    """Samples of the angles [n, 5], size in N m, depth and offset [n]; and the evidence."""

    angles: Floats
    size_nm: Floats
    depth_km: Floats
    offset: Ints
    log_evidence: float


class Sampler:
    """Between depths, the misfit follows the parabola through the nearest three.

    Of many offsets, a few stand for the rest, drawn by `offset_weights` and weighted back.
    """

    def __init__(
        self,
        positions: Sequence[Sequence[Position]],
        searched: Sequence[Sequence[Misfit]],
        backend: Backend,
        job: Job,
        likelihood: Likelihood,
        offset_weights: Floats,
    ) -> None:
        self._likelihood, self._seed = likelihood, job.search.seed
        order = np.argsort([at_depth[0].place.depth_km for at_depth in positions]).tolist()
        self._depths = np.array([positions[k][0].place.depth_km for k in order])
        self._offsets, self._bias = np.arange(len(offset_weights)), np.zeros(len(offset_weights))
        if len(offset_weights) > _MOST_OFFSETS:
            self._offsets = resampled(
                offset_weights, _MOST_OFFSETS, np.random.default_rng(self._seed)
            )
            self._bias = -np.log(offset_weights[self._offsets] / offset_weights.mean())
        misfits = [searched[k][offset] for k in order for offset in self._offsets.tolist()]
        # The lags' error must be small beside the rise in misfit that the likelihood notices.
        tolerance = max((likelihood.best + likelihood.floor) / max(likelihood.power, 1e-9), 3e-5)
        if tolerance < job.search.lag_tolerance:
            exact = (
                positions[k][offset].misfit for k in order for offset in self._offsets.tolist()
            )
            misfits = [misfit.for_search(tolerance, likelihood.size_nm) for misfit in exact]
        grid = job.search.make_grid()
        self._scores = [backend.load(misfit, grid, None).score for misfit in misfits]
        self._scales = np.array([misfit.tables.scale_nm for misfit in misfits])

    def _evaluate(self, grid: Grid, cube: Floats, temper: float) -> tuple[Floats, Drawn]:
        angles = grid.uniform_angles(cube[:, :5])
        depth = self._depths[0] + cube[:, 5] * np.ptp(self._depths)
        nodes, weights = stencil(self._depths, depth, 3)
        slot = (cube[:, 6] * len(self._offsets)).astype(int)
        which = nodes * len(self._offsets) + slot
        m = np.tile(grid.sources_at(angles), (len(nodes), 1))
        misfit, size = np.reshape(scored_by(self._scores, which.ravel(), m), (2, *nodes.shape))
        # A parabola through coarse depths may dip further than any misfit could.
        misfit = np.maximum((weights * misfit).sum(axis=0), 0.3 * misfit.min(axis=0))
        size = np.exp((weights * np.log(np.maximum(size, 1e-6) * self._scales[which])).sum(axis=0))
        drawn = Drawn(angles, size, depth, self._offsets[slot], 0)
        return temper * self._likelihood.log(misfit) + self._bias[slot], drawn

    def draw(self, grid: Grid, count: int, temper: float = 1) -> Drawn:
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

        made = sample(
            lambda x: self._evaluate(grid, whole(x), temper)[0], periodic[moves], count, self._seed
        )
        drawn = self._evaluate(grid, whole(made.points), temper)[1]
        return Drawn(**vars(drawn) | {"log_evidence": made.log_evidence})
