"""The source that fits some waveforms best, under the robust misfit of misfit/robust.py."""

from dataclasses import dataclass, replace

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.methods.automatic.waveforms import Waveforms
from gpuinv.misfit.groups import GroupTables, amplitude_factor
from gpuinv.misfit.robust import FLOOR, coarse_starts, robust_fit
from gpuinv.source.tensors import BASIS, mw_of_norm, norm_of_mw

LARGEST_MW = 9.5  # of any earthquake: records that give more are in other units
_FIRST_MISFIT = 0.3  # that of a usual earthquake, until there is a fit
# The first sizes are this factor apart, which the iteration bridges. They run from half that of
# the quietest windows to twice that of most: noise makes many windows too loud, and few too quiet.
_SIZE_STEP, _SIZE_QUANTILES, _LEAST_SIZE = 2.5, (0.03, 0.7), 1e-4
_NEAR_SIZES = np.array([0.6, 1.2])  # of the last fit's
_FIRST_STARTS, _LATER_STARTS = 3, 2  # rival mechanisms that are followed
_BLAST_COUPLE = 0.3  # the share of the best double couple in an explosion that is tried
_WIDER_KIND_GAIN = 0.15  # fall in the cost. A wrong model gives an earthquake less


@dataclass(frozen=True, eq=False)
class Fit:
    """The best source `m` of the kind `source`, which is at the k-th depth.

    `costs` has each depth's, and `damping` is that of the k-th. The rest are by shift group:
    `weights` before the fit's own, `residuals` as they are weighted, correlations, shifts, and the
    `agreement` 2 d·s/(d·d + s·s) at the size `mw` that the amplitudes give.
    """

    waveforms: Waveforms
    weights: Floats
    source: str
    m: Floats
    k: int
    costs: Floats
    mw: float
    damping: float
    residuals: Floats
    correlations: Floats
    shifts_s: Floats
    agreement: Floats

    @property
    def depth_km(self) -> float:
        return self.waveforms.choices.depths_km[self.k]

    @property
    def rupture_mw(self) -> float:
        """The magnitude that says how long the rupture is."""
        choices = self.waveforms.choices
        return choices.mw if choices.is_scale_wrong else min(self.mw, LARGEST_MW)

    @property
    def synthetics(self) -> list[Floats]:
        """Each window's, not shifted, at the size that the amplitudes give."""
        tensor = norm_of_mw(self.mw) * self.m / np.linalg.norm(self.m) @ BASIS
        return [tensor @ own[self.k] for own in self.waveforms.synthetics]


def first_sizes(waveforms: Waveforms) -> Floats:
    low, high = np.quantile(waveforms.sizes_nm, _SIZE_QUANTILES) / waveforms.scale_nm
    first, last = np.log([max(low, _LEAST_SIZE) / 2, high * 2]) / np.log(_SIZE_STEP)
    return _SIZE_STEP ** np.arange(np.floor(first), last)


def _best_kind(
    tables: GroupTables, weights: Floats, starts: Floats, widest: str
) -> tuple[str, Floats, Floats]:
    """A double couple, unless the `widest` kind fits far better. With m and the costs by depth."""
    m, costs = robust_fit(tables, weights, "dc", starts)
    if widest == "dc":
        return "dc", m, costs
    others = [m]
    if widest == "full":
        blast = np.linalg.norm(m, axis=1, keepdims=True) * np.eye(6)[5]
        others += [_BLAST_COUPLE * m + blast, _BLAST_COUPLE * m - blast]
    wider, wider_costs = robust_fit(tables, weights, widest, np.stack(others, axis=1))
    if wider_costs.min() < costs.min() - _WIDER_KIND_GAIN:
        return widest, wider, wider_costs
    return "dc", m, costs


def fit_source(
    waveforms: Waveforms, tables: GroupTables, weights: Floats, last: Fit | None = None
) -> Fit:
    """From a coarse grid, or from the `last` fit of these windows and a grid about its size."""
    event = waveforms.event
    misfit = max(np.exp(last.costs[last.k]) - FLOOR, 0) if last else _FIRST_MISFIT
    damping = np.maximum(event.rules.weights.weakest_term * misfit - tables.weakest(weights), 0)
    if event.least_depth_km(waveforms.choices):
        damping *= 0  # the least depth does its work, and it would steepen every shallow thrust
    tables = replace(tables, damping=damping)
    if last:
        starts = coarse_starts(tables, weights, np.linalg.norm(last.m) * _NEAR_SIZES, _LATER_STARTS)
        starts = np.concatenate([starts, np.tile(last.m, (len(starts), 1, 1))], axis=1)
    else:
        starts = coarse_starts(tables, weights, first_sizes(waveforms), _FIRST_STARTS)
    source, m, costs = _best_kind(tables, weights, starts, event.job.search.source)
    k = event.depths.best(waveforms.choices.depths_km, costs, event.job.event.depth_km)
    terms = tables.at_depth(k).terms(m[k][None, None])
    data, cross, energy = tables.energies, terms.cross[0, 0], terms.energy[0, 0]
    factor = float(amplitude_factor(data, cross, energy, weights))
    return Fit(
        waveforms=waveforms,
        weights=weights,
        source=source,
        m=m[k],
        k=k,
        costs=costs,
        mw=float(mw_of_norm(factor * waveforms.scale_nm * np.linalg.norm(m[k]))),
        damping=float(damping[k]),
        residuals=tables.residuals(terms)[0, 0],
        correlations=np.maximum(cross, 0) / np.sqrt(data * energy),
        shifts_s=tables.lags_s[np.arange(len(data)), terms.lag[0, 0]],
        agreement=2 * factor * np.maximum(cross, 0) / (data + factor**2 * energy),
    )
