"""The evidence for each kind of source, from an ensemble.

The odds for a simpler kind are the ratio of the likelihoods at the best of each kind, times the
factor by which the data have narrowed the lune (Occam's factor). What the wider kind gains in
misfit is discounted by as much as other models and weights change that gain.
"""

from collections.abc import Mapping

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.job.methods import SourceTypeRules
from gpuinv.results.schema.uncertainty import Evidence
from gpuinv.source.lune import lune_point

NESTED = ("dc", "deviatoric", "full")
REJECTED_BELOW = 0.01  # a catalog may call one earthquake in a hundred something else
_MISFIT_FLOOR = 0.01  # what a rupture that is no point, and no plane, leaves unexplained
_LEAST_WIDTH_DEG = 3  # no layered model places a source on the lune more closely
_PRIOR_AT_ZERO = np.radians([1.5, 8 / (3 * np.pi)])  # per degree of γ and of δ, for uniform tensors


def evidence_from(logs: Mapping[str, float], volume_odds: float = 1) -> Evidence:
    """From the log of each kind's evidence. But for those odds, they are equally likely before."""
    after = {s: log + (np.log(volume_odds) if s == "full" else 0) for s, log in logs.items()}
    total = np.logaddexp.reduce(list(after.values()))
    chances = {source: float(np.exp(log - total)) for source, log in after.items()}
    return Evidence(
        probability=chances,
        log10_bayes_factor={s: float((log - logs["dc"]) / np.log(10)) for s, log in logs.items()},
        preferred=max(chances, key=chances.__getitem__),
        double_couple_rejected=chances["dc"] < REJECTED_BELOW,
    )


def ensemble_evidence(
    tensors: Floats,
    misfits: Mapping[str, Floats],
    stations: float,
    rules: SourceTypeRules | None = None,
) -> Evidence:
    """From replicates [n, 6] of the widest kind, each kind's `misfits`, and the effective number
    of stations. The first misfit is that of the job as it is, and the rest are of like replicates.
    """
    rules = rules or SourceTypeRules()
    *simpler, widest = misfits
    angles = np.transpose(lune_point(tensors))[:, : len(simpler)]
    covariance = np.atleast_2d(np.cov(angles.T)) + _LEAST_WIDTH_DEG**2 * np.eye(len(simpler))
    count, logs = min(rules.max_data, rules.data_per_path * stations), {}
    for k, source in enumerate(simpler):
        gains = misfits[source] - misfits[widest]
        gain = max(gains[0] - abs(np.quantile(gains[1:], [0.25, 0.5, 0.75]).mean() - gains[0]), 0)
        # The misfit rises as the square of the distance, whose first few degrees do not count.
        away_deg = max(float(np.median(np.linalg.norm(angles[:, k:], axis=1))), rules.ordinary_deg)
        rise = (
            gain * (1 - rules.ordinary_deg / away_deg) ** 2 / (misfits[widest][0] + _MISFIT_FLOOR)
        )
        likelihood = -count / 2 * np.log1p(rise)
        narrowing = -np.linalg.slogdet(2 * np.pi * covariance[k:, k:])[1] / 2
        logs[source] = likelihood + max(
            narrowing - np.log(_PRIOR_AT_ZERO[k : len(simpler)]).sum(), 0
        )
    return evidence_from(logs | {widest: 0.0}, rules.volume_odds)


def simplest_supported(evidence: Evidence) -> str:
    """The double couple unless it is rejected, and then the more probable of the others."""
    return evidence.preferred if evidence.double_couple_rejected else "dc"
