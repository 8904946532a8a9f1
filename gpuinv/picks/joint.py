"""The posterior of the waveforms and the picks together.

The ensemble's samples stand for what the waveforms allow. Each is turned a little in several ways,
so that they cover the space between them, and far in several more, for the small chance that the
waveforms mislead. Each turned source is weighted by the likelihood of the picks, along the rays of
its own depth and of one of the ensemble's models. The samples are drawn again by those weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from gpuinv.arrays import Floats, Ints
from gpuinv.diagnostics import CodedWarning
from gpuinv.greens.base import OtherModel
from gpuinv.picks.likelihood import PickTerms, own_vectors, pick_terms, radiation_vectors
from gpuinv.picks.placed import Place, PlacedPicks
from gpuinv.picks.witness import contradiction, sound_signs
from gpuinv.source.kinds import TENSOR
from gpuinv.source.tensors import BASIS, to_coordinates, to_matrix

_NEAR_TURNS, _FAR_TURNS, _ROTATIONS = 8, 8, 400  # for each sample; and how many they are drawn from
# About each axis: a near turn is this share of the samples' usual distance from their centre.
_NEAR_SHARE, _FAR_DEG = 0.12, 35
_MISLED = 0.005  # the chance that the waveforms' source is far off, whatever the ensemble says
_FAR_DEPTH_ERROR, _KNEE_KM = 0.4, 3  # its depth then errs by this, in the log of depth + the knee
_RAY_DEPTHS = 16  # quantiles of the samples' depths, from which rays are traced
# If even this share of the samples that agree best is contradicted, one of the two kinds of data
# is wrong. Each alone then gets the second share of the samples, so that the bound holds both.
_BEST_AGREEING, _EACH_ALONE = 0.1, 0.15


@dataclass(frozen=True, eq=False)
class Joined:
    """Tensors [n, 6] in N m, their depths, and the samples that they were `turned_from`.

    There is a warning if the picks contradict the waveforms.
    """

    sources: Floats
    depth_km: Floats
    turned_from: Ints
    warnings: list[CodedWarning]


def _units(sources: Floats) -> Floats:
    m = to_coordinates(sources)
    return m / (np.linalg.norm(m, axis=-1, keepdims=True) + 1e-300)


def _turned(units: Floats, count: int, error_rad: float, rng: np.random.Generator) -> Floats:
    """[n, count, 6]: each of the coordinates, rotated at random."""
    rotations = Rotation.from_rotvec(error_rad * rng.normal(size=(_ROTATIONS, 3))).as_matrix()
    basis = to_matrix(BASIS)
    turned = rotations[:, None] @ basis @ rotations[:, None].swapaxes(-1, -2)
    matrices = turned.reshape(-1, 6, 9) @ basis.reshape(6, 9).T
    drawn = rng.integers(_ROTATIONS, size=(len(units), count))
    return (units[:, None, None] @ matrices[drawn])[:, :, 0]


def _rays(
    placed: PlacedPicks, others: Sequence[OtherModel], epicentre: Place, depths_km: Floats
) -> tuple[Floats, Ints]:
    """`radiation_vectors` [ray, pick, wave, 6], and the ray of each of these centroid depths."""
    models, starts_km = [None, *others], placed.start_km(depths_km)
    traced_km = np.unique(np.quantile(starts_km, (np.arange(_RAY_DEPTHS) + 0.5) / _RAY_DEPTHS))
    each = [placed.takeoffs_deg(epicentre, traced_km.tolist(), model) for model in models]
    takeoffs_deg = {wave: np.concatenate([one[wave] for one in each]) for wave in "PS"}
    nearest = np.abs(starts_km[:, None] - traced_km).argmin(axis=1)
    vectors = radiation_vectors(TENSOR, placed.azimuths_deg(epicentre), takeoffs_deg)
    return vectors, np.arange(len(depths_km)) % len(models) * len(traced_km) + nearest


def _witness(placed: PlacedPicks, vectors: Floats, units: Floats) -> list[CodedWarning]:
    """Whether the sound signs contradict nearly all the samples. `vectors` are each one's."""
    radiations = (own_vectors(placed.picks, vectors) @ units[..., None])[..., 0]
    wrong, counted = sound_signs(placed.picks, radiations)
    order = np.argsort((wrong + 0.5) / (counted + 1), kind="stable")
    best, usual = (order[int(share * len(order))] for share in (_BEST_AGREEING, 0.5))
    if not contradiction(wrong[best], counted[best]):
        return []
    return contradiction(wrong[usual], counted[usual]) or contradiction(wrong[best], counted[best])


def _chances(terms: PickTerms, turned: Floats) -> Floats:
    """[n, turn]: each one's share of the evidence."""
    return np.exp(-np.minimum(terms.cost(turned), 600)) / turned.shape[1]


def joined(
    placed: PlacedPicks,
    models: Sequence[OtherModel],
    epicentre: Place,
    sources: Floats,
    depths_km: Floats,
) -> Joined:
    """From the waveforms' samples: tensors [n, 6] in N m, and depths [n].

    `models` are those besides the stated one.
    """
    rng = np.random.default_rng(placed.job.search.seed + 3)
    units, count = _units(sources), len(sources)
    apart = np.median(np.linalg.norm(units - np.median(units, axis=0), axis=1))
    # A tensor turns about twice as far as its axes do.
    near = _turned(units, _NEAR_TURNS, _NEAR_SHARE * apart / 2, rng)
    far = _turned(units, _FAR_TURNS, np.radians(_FAR_DEG), rng)
    far_km = (depths_km + _KNEE_KM) * rng.lognormal(0, _FAR_DEPTH_ERROR, count) - _KNEE_KM
    far_km = np.maximum(far_km, depths_km.min())

    vectors, rays = _rays(placed, models, epicentre, np.append(depths_km, far_km))
    terms = pick_terms(placed, vectors)
    of_near = _chances(terms.of_rays(rays[:count]), near)
    of_far = _chances(terms.of_rays(rays[count:]), far)
    weights = np.hstack([(1 - _MISLED) * of_near, _MISLED * of_far])
    weights /= weights.sum()
    if warnings := _witness(placed, vectors[rays[:count]], units):
        alone = np.hstack([np.full(of_near.shape, 1 / of_near.size), of_far / of_far.sum()])
        weights = (1 - 2 * _EACH_ALONE) * weights + _EACH_ALONE * alone

    chosen = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
    sample, turn = np.unravel_index(chosen, weights.shape)
    norms = np.linalg.norm(to_coordinates(sources[sample]), axis=1, keepdims=True)
    return Joined(
        norms * np.hstack([near, far])[sample, turn] @ BASIS,
        np.where(turn < _NEAR_TURNS, depths_km[sample], far_km[sample]),
        sample,
        warnings,
    )
