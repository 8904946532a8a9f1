"""The inversion, done again for other Earth models and other weights of the stations.

Each replicate is a least-squares fit that is free to take another depth, and to leave for another
minimum of the misfit. Part of what the model cannot explain is common to all stations, and no
resampling shows it. So each replicate is also drawn from the likelihood of a few independent data.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.interpolation import depth_profile
from gpuinv.job.methods import ErrorRules
from gpuinv.memory import between_steps
from gpuinv.misfit.groups import GroupTables, amplitude_factor
from gpuinv.misfit.least_squares import coarse_couples, explained, improved

ERRORS = ("stations", "model", "residual")
# A narrow band has few minima besides the best, and the lags settle within as many rounds.
_RIVALS, _ROUNDS = 3, 3
_APART, _ALIKE = 0.6, 0.97  # cosines: of starts that are rivals, and of those that have met
_OWN_PATH_SHARE = 0.5  # an error of the model is as often a path's own as it is the region's
_SECTORS = 8  # paths within one share much of their error
# Of the gamma distributions of their weights. The sectors' have 1, so these add less scatter.
_STATION_SHAPE, _GROUP_SHAPE = 2, 3
_LEAST_EXPLAINED = 0.25  # by then the bound is as wide as it can be
_FINE_DEPTHS, _DIP = 60, 0.8  # the ensemble's depths are close, so the misfit dips little between


@dataclass(frozen=True, eq=False)
class Replicates:
    """Coordinates [n, 6] with their size, depths [n], and the misfits [n] at their best size."""

    m: Floats
    depth_km: Floats
    misfit: Floats


def _joined(parts: Sequence[Replicates]) -> Replicates:
    return Replicates(
        *(np.concatenate(arrays) for arrays in zip(*(vars(p).values() for p in parts), strict=True))
    )


def _distinct(m: Floats) -> list[int]:
    """Those starts of m [depth, start, 6] that have not all come to an earlier one."""
    units = m / (np.linalg.norm(m, axis=-1, keepdims=True) + 1e-30)
    alike = (units @ units.swapaxes(1, 2)).mean(axis=0) > _ALIKE
    return [k for k in range(m.shape[1]) if not alike[k, :k].any()]


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`tables` are the stated model's, then the others'. `station_of` [group] indexes `stations`,
    and `azimuths_deg` are by group too.

    With `by_amplitudes`, sizes are those of `amplitude_factor`. `shared_paths` [station, station]
    is how much of their error they share; by default none. `other_crust_km` are the depths of
    replicates in a crust with another top. `noise` is its share of the energy, and `noise_variance`
    what that adds to the likelihood's. `foreign` [group] is the energy that says nothing of size.
    """

    tables: list[GroupTables]
    depths_km: Floats
    stations: list[str]
    station_of: Ints
    azimuths_deg: Floats
    scale_nm: float
    by_amplitudes: bool
    seed: int
    shared_paths: Floats | None = None
    errors: ErrorRules = field(default_factory=ErrorRules)
    other_crust_km: Floats | None = None
    noise: float = 0
    foreign: Floats | float = 0
    noise_variance: float = 0

    @cached_property
    def effective_stations(self) -> float:
        """As many as these would be worth if they had one weight, and each a path of its own."""
        shares = np.bincount(self.station_of, self.tables[0].energies)
        shared = shares if self.shared_paths is None else self.shared_paths @ shares
        return float(shares.sum() ** 2 / (shares @ shared))

    @property
    def effective_data(self) -> float:
        """The independent data in the likelihood of the error that all stations share."""
        return float(min(self.errors.data_per_path * self.effective_stations, self.errors.max_data))

    def variance(self, misfit: Floats) -> Floats:
        """Of the error that all stations share.

        That is the model's: the misfit of the signal, without the noise. It grows fast as that fit
        gets poor, since much of what is explained is then chance.
        """
        signal = max(1 - self.noise, _LEAST_EXPLAINED)
        of_model = np.maximum(1 - (1 - misfit) / signal, 0)
        left = signal * (of_model + self.errors.hidden_misfit)
        explained = np.maximum(1 - of_model, _LEAST_EXPLAINED)
        return left / explained**2 / self.effective_data + self.noise_variance

    def rescaled(self, scale_nm: float) -> "Ensemble":
        """For coordinates in another unit."""
        factor = scale_nm / self.scale_nm
        tables = [
            replace(t, correlations=t.correlations * factor, grams=t.grams * factor**2)
            for t in self.tables
        ]
        return replace(self, tables=tables, scale_nm=scale_nm)

    def resampled(self, count: int, rng: np.random.Generator) -> Floats:
        """Weights [count, group] of a Bayesian bootstrap: of sectors, stations and groups."""
        turned = self.azimuths_deg + rng.uniform(0, 360, (count, 1))
        sector = (turned * _SECTORS / 360).astype(int) % _SECTORS
        weights = np.take_along_axis(rng.exponential(size=(count, _SECTORS)), sector, axis=1)
        weights *= rng.gamma(_STATION_SHAPE, size=(count, len(self.stations)))[:, self.station_of]
        weights *= rng.gamma(_GROUP_SHAPE, size=weights.shape)
        return weights / (weights @ self.tables[0].energies)[:, None]

    def starts(self, source: str, best: Floats) -> Floats:
        """Coordinates [start, 6]: the best source's, and those of its chief rivals."""
        if source == "force":
            return np.array([best, -best])
        tables, couples = self.tables[0].at_depth(len(self.depths_km) // 2), coarse_couples()[2]
        terms = tables.terms(couples[None])
        fit = terms.cross[0].sum(axis=1) / np.sqrt(terms.energy[0].sum(axis=1))
        starts = [best / np.linalg.norm(best)]
        for _ in range(_RIVALS):
            fit[couples @ starts[-1] > _APART] = -np.inf
            starts.append(couples[fit.argmax()])
        return np.linalg.norm(best) * np.array(starts)

    def _chosen(self, misfits: Floats, rng: np.random.Generator | None) -> tuple[Floats, Ints]:
        """Each replicate's depth and start, from misfits [depth, start, n]."""
        count = min(_FINE_DEPTHS, len(self.depths_km) ** 2)
        fine_km, fine = depth_profile(self.depths_km, misfits, count, _DIP)
        logs = -fine / (2 * self.variance(fine.min(axis=(0, 1))))
        start, each = logs.max(axis=0).argmax(axis=0), np.arange(logs.shape[2])
        if rng is None:
            return fine_km[logs[:, start, each].argmax(axis=0)], start
        # The largest of logs with Gumbel's noise is a draw in proportion to their exponentials.
        widths = np.gradient(fine_km) if len(fine_km) > 1 else np.ones(1)
        logs += np.log(widths)[:, None, None] + rng.gumbel(size=logs.shape)
        depth, start = np.unravel_index(logs.reshape(-1, len(each)).argmax(axis=0), logs.shape[:2])
        return fine_km[depth], start

    def invert(
        self,
        tables: GroupTables,
        weights: Floats,
        source: str,
        starts: Floats,
        rng: np.random.Generator | None = None,
    ) -> Replicates:
        """One replicate for each row of `weights` [n, group]: the best, or with `rng` a draw."""
        between_steps.get()()
        m = np.tile(starts, (len(self.depths_km), 1, 1))
        for _ in range(_ROUNDS):
            terms = tables.terms(m)
            m = improved(source, *tables.normal_equations(np.ones(terms.cross.shape), terms), m)
        m = m[:, _distinct(m)]
        # Every depth and start is tried on the lags that it has with even weights.
        b = weights @ tables.terms(m).rows
        gram = (weights @ tables.damped_grams).reshape(len(m), 1, -1, 6, 6)
        m = improved(source, b, gram, np.broadcast_to(m[:, :, None], b.shape))
        depth_km, start = self._chosen(1 - explained(m, b, gram) / (weights @ tables.energies), rng)
        nearest = np.abs(depth_km[:, None] - self.depths_km).argmin(axis=1)
        m, misfit = m[nearest, start, np.arange(len(weights))], np.zeros(len(weights))
        for k in np.unique(nearest).tolist():
            own = nearest == k
            m[own], misfit[own] = self._finished(
                tables.at_depth(k), weights[own], source, m[own], rng
            )
        return Replicates(m, depth_km, misfit)

    def _finished(
        self,
        tables: GroupTables,
        weights: Floats,
        source: str,
        m: Floats,
        rng: np.random.Generator | None,
    ) -> tuple[Floats, Floats]:
        """At one depth, with lags of each replicate's own."""
        m, terms, error = m[None], tables.terms(m[None]), 0.0
        b, gram = tables.normal_equations(weights[None], terms)
        if rng:
            total = (weights @ tables.energies)[:, None]
            left = (weights * tables.residuals(terms)).sum(axis=-1, keepdims=True)
            variance = total * self.variance(left / total)
            # Eigenvectors have arbitrary signs; this root varies smoothly with the data.
            ridge = 1e-10 * np.trace(gram, axis1=-2, axis2=-1)[..., None, None] + 1e-300
            root = np.linalg.cholesky(gram + ridge * np.eye(6))
            error = np.sqrt(variance) * (root @ rng.normal(size=(*b.shape, 1)))[..., 0]
        m = improved(source, b + error, gram, m)
        b, gram = tables.normal_equations(weights[None], tables.terms(m))
        m = improved(source, b + error, gram, m)
        misfit = 1 - explained(m, b, gram)[0] / (weights @ tables.energies)
        if self.by_amplitudes:
            terms = tables.terms(m)
            m *= amplitude_factor(
                tables.energies, terms.cross, terms.energy, weights * tables.energies, self.foreign
            )[..., None]
        return m[0], misfit

    def _mixed(self, common: int, rng: np.random.Generator) -> GroupTables:
        """One model for some paths, and any for each of the rest."""
        count = len(self.stations)
        others = rng.integers(len(self.tables), size=count)
        models = np.where(rng.random(count) < _OWN_PATH_SHARE, others, common)[self.station_of]
        correlations, grams = self.tables[0].correlations.copy(), self.tables[0].grams.copy()
        for k, own in enumerate(self.tables):
            correlations[:, models == k] = own.correlations[:, models == k]
            grams[:, models == k] = own.grams[:, models == k]
        return replace(self.tables[0], correlations=correlations, grams=grams)

    def draw(
        self, source: str, best: Floats, count: int, errors: Collection[str] = ERRORS
    ) -> Replicates:
        """With some of the ERRORS. `best` are the coordinates of the best source of this kind."""
        rng, starts = np.random.default_rng(self.seed), self.starts(source, best)
        mixes = self.tables[:1]
        if "model" in errors and (others := self.tables[1:]):
            mixes = others + [self._mixed(k, rng) for k in range(1, len(self.tables))]
        each = 1 if tuple(errors) == ("model",) else -(-count // len(mixes))
        parts = []
        for tables in mixes:
            weights = (
                self.resampled(each, rng)
                if "stations" in errors
                else np.ones((each, len(self.station_of)))
            )
            parts.append(
                self.invert(tables, weights, source, starts, rng if "residual" in errors else None)
            )
        return _joined(parts)
