"""One pass: windows for an estimate of the source, and the source that fits them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.diagnostics import Diagnostics
from gpuinv.job.inputs import Quality
from gpuinv.job.schema import Job
from gpuinv.methods.automatic.bands import SURFACE, Band, Estimate
from gpuinv.methods.automatic.network import Network
from gpuinv.misfit.groups import GroupTables, ShiftGroups, amplitude_factor
from gpuinv.misfit.robust import FLOOR, coarse_starts, robust_fit
from gpuinv.source.tensors import BASIS, mw_of_norm, norm_of_mw
from gpuinv.windows.cutter import Cutter
from gpuinv.windows.cutting import Cut
from gpuinv.windows.forward import Forward
from gpuinv.windows.quality import one_sensor_each
from gpuinv.windows.types import Centroid, Window

_LEAST_SNR = 1.5
_QUIET, _QUIET_WEIGHT = 1 / 7, 0.05
_NODAL_SHARE = 0.3  # of a station's energy in a band leaks into a component that is near a node
_LONGEST_SHIFT_PERIODS = 1.5
# A term that radiates less than this share of the misfit could grow without bound, as Mrt and Mrp
# do near the surface. Damping lifts it to that share.
_WEAKEST, _FIRST_MISFIT = 0.15, 0.3
_WORTH_A_FULL_TENSOR = 0.15  # fall in the cost


@dataclass(frozen=True, eq=False)
class Fit:
    """The best source `m` of a kind, which is at the k-th depth. `costs` has each depth's.

    The rest are by shift group: `residuals` as they are weighted, correlations, shifts, and the
    `agreement` 2 d·s/(d·d + s·s) at the size `mw` that the amplitudes give. `damping`
    is that of its depth.
    """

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


def noise_shares(windows: Sequence[Window]) -> Floats:
    """Each window's noise as a share of the energy that matters; 0 where the noise is unknown.

    A quiet component beside a loud one is good data: it shows a node, or a lack of Love waves.
    """
    loudest: dict[tuple[str, str], float] = defaultdict(float)
    for w in windows:
        loudest[w.station, w.set_name] = max(
            loudest[w.station, w.set_name], w.signal_rms**2 - w.noise_rms**2
        )
    energies = [max(w.signal_rms**2, loudest[w.station, w.set_name]) for w in windows]
    return np.array([w.noise_rms**2 for w in windows]) / (np.array(energies) + 1e-300)


def cut_windows(
    network: Network, job: Job, centroid: Centroid, diagnostics: Diagnostics
) -> list[Cut]:
    """Those of one sensor at each station that have weight and a recording."""
    source = job.source_spectrum()
    cutter = Cutter(
        job.event, job.windows, job.quality, source, network.sensors, network.provider, diagnostics
    )
    cuts = [
        cut for cut in cutter.place_all(centroid) if cut.window.weight and cut.window.data.any()
    ]
    chosen = set(one_sensor_each([cut.window for cut in cuts], network.sensors, diagnostics))
    return [cut for cut in cuts if cut.window in chosen]


def above_noise(cuts: Sequence[Cut], quality: Quality, diagnostics: Diagnostics) -> list[Cut]:
    """If nothing is above the noise, all stay."""
    if not quality.checks("noise"):
        return list(cuts)
    least = quality.min_snr if "min_snr" in quality.model_fields_set else _LEAST_SNR
    noisy = noise_shares([cut.window for cut in cuts]) > least**-2
    if noisy.all():
        diagnostics.warn("all-noisy", "every window is little above the noise; all are kept")
        return list(cuts)
    for k in np.flatnonzero(noisy).tolist():
        diagnostics.reject(
            "noisy", cuts[k].window.trace, "it is little above the noise in the bands that fit"
        )
    return [cuts[k] for k in np.flatnonzero(~noisy).tolist()]


class Trial:
    """Arrays are by shift group. `priors` is each one's weight before any fit is seen."""

    def __init__(
        self,
        network: Network,
        estimate: Estimate,
        bands: Iterable[Band],
        forward: Forward,
        depths_km: Sequence[float],
    ) -> None:
        self.network, self.estimate, self.depths_km = network, estimate, list(depths_km)
        self.forward, self.windows = forward, [cut.window for cut in forward.cuts]
        synthetics = forward.predict(depths_km, estimate.centroid, draft=True).synthetics
        self.synthetics = synthetics
        stated = np.array([window.weight for window in self.windows])
        self.groups = ShiftGroups(self.windows, stated)
        by_name, firsts = {band.name: band for band in bands}, self.groups.firsts
        self.bands = [by_name[window.set_name] for window in firsts]
        self.stations = np.array([window.station for window in firsts])
        self.distances_km = np.array([window.distance_km for window in firsts])
        self.periods_s = np.array([band.period_s for band in self.bands], float)

        members, paths = self.groups.members, network.paths_km(estimate.centroid)
        by_window = noise_shares(self.windows)
        noise = np.array([by_window[own].mean() for own in members])
        trust = [
            band.trust(w.group, paths[w.station], estimate.centroid.depth_km)
            for band, w in zip(self.bands, firsts, strict=True)
        ]
        self.stated = np.array([stated[own].mean() for own in members])
        self.priors = self.stated * trust * np.clip(1 - noise, 0.1, 1)

        # A group is measured against its own energy, and a little of its partner's.
        energies = self.groups.energies
        sites = np.unique([f"{w.station} {w.set_name}" for w in firsts], return_inverse=True)[1]
        usual = (np.bincount(sites, energies) / np.bincount(sites))[sites]
        self.factors = (1 + _NODAL_SHARE) / (energies + _NODAL_SHARE * usual)

        loudness = [
            np.linalg.norm(w.data) / (np.linalg.norm(g[len(g) // 2]) + 1e-300)
            for w, g in zip(self.windows, synthetics, strict=True)
        ]
        self.loudness = np.array(loudness)
        self.priors *= np.where(self._too_quiet(), _QUIET_WEIGHT, 1)
        self.scale_nm = float(np.median(loudness)) * 6**0.5
        low, high = np.quantile(loudness, [0.03, 0.7]) * 6**0.5 / self.scale_nm
        self.sizes = 2.5 ** np.arange(
            np.floor(np.log(max(low, 1e-4) / 2) / np.log(2.5)), np.log(high * 2) / np.log(2.5)
        )

    def _too_quiet(self) -> Ints:
        """Stations quieter than any node could make them. They would pull a node to themselves."""
        levels = np.array([self.loudness[members].max() for members in self.groups.members])
        by_station = defaultdict(list)
        for band in dict.fromkeys(band for band in self.bands if band.wave is SURFACE):
            own = np.array([other == band for other in self.bands])
            loudest = {
                name: levels[own & (self.stations == name)].max()
                for name in set(self.stations[own])
            }
            for name, level in loudest.items():
                by_station[name].append(level / np.median(list(loudest.values())))
        return np.isin(
            self.stations, [name for name, own in by_station.items() if np.median(own) < _QUIET]
        )

    def tables(self, centres_s: Floats, reaches_s: Floats) -> GroupTables:
        reaches_s = np.minimum(reaches_s, _LONGEST_SHIFT_PERIODS * self.periods_s)
        # Scaled in two steps, so that float32 holds the tables.
        typical = float(np.median(self.factors))
        tables = self.groups.tables(
            self.synthetics, self.scale_nm * BASIS, centres_s, reaches_s, typical
        )
        return tables.scaled(self.factors / typical)

    @property
    def reaches_s(self) -> Floats:
        """The shifts that the windows allow."""
        return np.array([window.max_shift_s for window in self.groups.firsts])

    def _sources(
        self, tables: GroupTables, weights: Floats, starts: Floats
    ) -> tuple[str, Floats, Floats]:
        """A double couple, unless a wider kind fits far better."""
        m, costs = robust_fit(tables, weights, "dc", starts)
        if (widest := self.network.job.search.source) == "dc":
            return "dc", m, costs
        others = [m]
        if widest == "full":
            blast = np.linalg.norm(m, axis=1, keepdims=True) * np.eye(6)[5]
            others += [0.3 * m + blast, 0.3 * m - blast]
        wider, wider_costs = robust_fit(tables, weights, widest, np.stack(others, axis=1))
        if wider_costs.min() < costs.min() - _WORTH_A_FULL_TENSOR:
            return widest, wider, wider_costs
        return "dc", m, costs

    def fit(self, tables: GroupTables, weights: Floats, last: Fit | None = None) -> Fit:
        """From a coarse grid, or from the `last` fit of these windows and a grid about its size."""
        misfit = max(np.exp(last.costs[last.k]) - FLOOR, 0) if last else _FIRST_MISFIT
        damping = np.maximum(_WEAKEST * misfit - tables.weakest(weights), 0)
        tables = replace(tables, damping=damping)
        sizes = self.sizes if last is None else np.linalg.norm(last.m) * np.array([0.6, 1.2])
        starts = coarse_starts(tables, weights, sizes, 3 if last is None else 2)
        if last:
            starts = np.concatenate([starts, np.tile(last.m, (len(starts), 1, 1))], axis=1)
        source, m, costs = self._sources(tables, weights, starts)
        k = self.network.ladder.best(self.depths_km, costs, self.network.job.event.depth_km)
        terms = tables.at_depth(k).terms(m[k][None, None])
        data, cross, energy = tables.energies, terms.cross[0, 0], terms.energy[0, 0]
        factor = float(amplitude_factor(data, cross, energy, weights))
        return Fit(
            source=source,
            m=m[k],
            k=k,
            costs=costs,
            mw=float(mw_of_norm(factor * self.scale_nm * np.linalg.norm(m[k]))),
            damping=float(damping[k]),
            residuals=tables.residuals(terms)[0, 0],
            correlations=np.maximum(cross, 0) / np.sqrt(data * energy),
            shifts_s=tables.lags_s[np.arange(len(data)), terms.lag[0, 0]],
            agreement=2 * factor * np.maximum(cross, 0) / (data + factor**2 * energy),
        )

    def fitted(self, fit: Fit) -> list[Floats]:
        """Each window's synthetic, not shifted, at the size that the amplitudes give."""
        tensor = norm_of_mw(fit.mw) * fit.m / np.linalg.norm(fit.m) @ BASIS
        return [tensor @ own[fit.k] for own in self.synthetics]
