"""How well the best source would fit the windows if they held only noise."""

import numpy as np

from gpuinv.misfit.function import Misfit
from gpuinv.misfit.noise import independent_samples, power_shares

_UNKNOWNS = 6
_FEW_LAGS = 0.8  # √(2 ln L) is the limit for many lags, and the best of a few reaches less


def chance_correlation(misfit: Misfit) -> float:
    """What the best source's correlation with noise seldom exceeds:

        0.8 Σ w √(2 ln L / N) + √(6 Σ w² / N)

    A shift group has the share w of the data's energy, N independent samples and L independent
    lags. The first term is what the best of L lags reaches, and the second what a free tensor adds.
    """
    shares, counts, lags = [], [], []
    for group in misfit.tables.groups:
        first = misfit.windows[group.members[0]]
        power = power_shares([misfit.windows[k] for k in group.members])
        mean_hz = power.sum(axis=0) @ np.fft.rfftfreq(len(first.data), first.dt)
        shares.append(misfit.tables.energies[list(group.members)].sum())
        counts.append(independent_samples(power))
        lags.append(1 + 2 * np.pi * mean_hz * first.max_shift_s)
    w, n = np.array(shares) / sum(shares), np.array(counts)
    of_lags = _FEW_LAGS * w @ np.sqrt(2 * np.log(lags) / n)
    return float(of_lags + np.sqrt(_UNKNOWNS * w**2 @ (1 / n)))
