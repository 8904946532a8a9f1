"""How unlikely a source makes the picks. pick_cost of kernels/misfit.h is the same formula.

For a source of unit norm, R is the radiation along a pick's ray, and reaches ±1 for a double
couple. The cost is minus the log of the likelihood, less its least value:

    Σ L t²  +  Σ w q² − f (Σ w q)² / Σ w

A sign that is right with the probability p has L = ln(p / (1 − p)), and t = ½ − sign × R / (2 W)
within 0 and 1. So a wrong sign costs its odds, and less within W of a node.

A ratio has q = tanh(ln(measured / predicted)), where S/P is predicted as
√((R_SV² + R_SH² + ε²) / (R_P² + ε²)). The tanh limits what one odd site can do. The last term
takes out the factor that all ratios share, which follows the attenuation and the band.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.job.picks import Pick
from gpuinv.picks.placed import Place, PlacedPicks
from gpuinv.source.geography import path_shares
from gpuinv.source.kinds import SourceKind
from gpuinv.source.planes import ray_and_motion

NODAL_WIDTH = 0.35  # W: what 10° of error in the ray's direction change near a node
SCATTERED = 0.3  # ε: scattered waves fill the nodes
_RATIO_WEIGHT = 1  # w = 1 / (2 σ²), where real ratios scatter by σ = 0.7 in their logarithm
_USUAL_RATIO = 1.65  # the geometric mean of the predicted ratio, over a double couple's sphere
_FEWEST_RATIOS = 4  # fewer say little but their common factor
_PICKS_TO_A_PATH = 2  # stations on one path share the error of their ray


@dataclass(frozen=True, eq=False)
class PickTerms:
    """`signs` [..., sign, 6] times a source is sign × R / (2 W). `ratios` [..., ratio, 3, 6] give
    R_P times the measured ratio, R_SV and R_SH; `p_floors` are ε² times that ratio's square.

    The weights are L and w, and `common` is f. Leading axes are for other rays.
    """

    signs: Floats
    sign_weights: Floats
    ratios: Floats
    p_floors: Floats
    ratio_weights: Floats
    common: float = 0

    def __bool__(self) -> bool:
        return bool(self.sign_weights.any() or self.ratio_weights.any())

    @property
    def centring(self) -> float:
        return self.common / float(self.ratio_weights.sum() or 1)

    def times(self, factor: float) -> "PickTerms":
        weights = factor * self.sign_weights, factor * self.ratio_weights
        return replace(self, sign_weights=weights[0], ratio_weights=weights[1])

    def of_rays(self, index: np.ndarray) -> "PickTerms":
        """Those with these indices along the first axis."""
        return replace(self, signs=self.signs[index], ratios=self.ratios[index])

    def residuals(self, m: Floats) -> Floats:
        """[..., n, term] of coordinates [..., n, 6] of any size. Their squares sum to the cost."""
        unit = m / (np.linalg.norm(m, axis=-1, keepdims=True) + 1e-30)
        t = np.clip(0.5 - unit @ self.signs.swapaxes(-1, -2), 0, 1)
        p, sv, sh = (unit @ self.ratios[..., k, :].swapaxes(-1, -2) for k in range(3))
        u, v = p**2 + self.p_floors, sv**2 + sh**2 + SCATTERED**2
        q, w = (u - v) / (u + v), self.ratio_weights
        q -= (1 - np.sqrt(1 - self.common)) * (q @ w)[..., None] / (w.sum() or 1)
        return np.concatenate([np.sqrt(self.sign_weights) * t, np.sqrt(w) * q], axis=-1)

    def cost(self, m: Floats) -> Floats:
        return (self.residuals(m) ** 2).sum(axis=-1)


NO_PICKS = PickTerms(np.zeros((0, 6)), np.zeros(0), np.zeros((0, 3, 6)), np.zeros(0), np.zeros(0))


def radiation_vectors(
    kind: SourceKind, azimuths_deg: Floats, takeoffs_deg: Mapping[str, Floats]
) -> Floats:
    """[..., pick, wave, 6]: their products with a unit source are R of P, SV and SH."""
    each = (ray_and_motion(w, azimuths_deg, takeoffs_deg[w[0]]) for w in ("P", "SV", "SH"))
    return np.sqrt(2) * np.stack([kind.radiation(*np.broadcast_arrays(*x)) for x in each], axis=-2)


def own_vectors(picks: Sequence[Pick], vectors: Floats) -> Floats:
    """[..., pick, 6]: of the `radiation_vectors`, those of each pick's own wave."""
    waves = [("P", "SV", "SH").index(pick.wave) for pick in picks]
    return vectors[..., np.arange(len(picks)), waves, :]


def pick_terms(placed: PlacedPicks, vectors: Floats) -> PickTerms:
    """From the picks' `radiation_vectors`."""
    picks, shares = placed.picks, np.ones(len(placed.picks))
    places = np.array([(sensor.distance_km, sensor.azimuth_deg) for sensor in placed.sensors])
    for wave in {pick.wave for pick in picks}:
        own = np.array([pick.wave == wave for pick in picks])
        shares[own] = np.minimum(_PICKS_TO_A_PATH * path_shares(*places[own].T), 1)
    signs = np.array([pick.sign or 0 for pick in picks])
    odds = np.array([pick.probability / (1 - pick.probability) for pick in picks])
    directed = signs[:, None] * own_vectors(picks, vectors) / (2 * NODAL_WIDTH)

    measured = np.array([pick.s_to_p or 0 for pick in picks])
    has_ratio = measured > 0
    has_ratio &= placed.job.first_motions.ratios and has_ratio.sum() >= _FEWEST_RATIOS
    logs, weights = np.log(measured[has_ratio]), shares[has_ratio]
    scaled = _USUAL_RATIO * np.exp(logs - logs @ weights / (weights.sum() or 1))
    ratios = vectors[..., has_ratio, :, :].copy()
    ratios[..., 0, :] *= scaled[:, None]
    return PickTerms(
        directed[..., signs != 0, :],
        (shares * np.log(odds))[signs != 0],
        ratios,
        (SCATTERED * scaled) ** 2,
        _RATIO_WEIGHT * weights,
        # The common factor has a prior that is as wide as one ratio's error.
        float(weights.sum() / (weights.sum() + 1)),
    )


def vectors_at(placed: PlacedPicks, kind: SourceKind, centroid: Place) -> Floats:
    """The `radiation_vectors` [pick, wave, 6] for a source with this centroid."""
    takeoffs_deg = placed.takeoffs_deg(centroid, [centroid[0]])
    return radiation_vectors(kind, placed.azimuths_deg(centroid), takeoffs_deg)[0]
