"""Sources are added one at a time, for as long as each clearly improves the fit.

1. records.py lengthens the windows, and bank.py makes Green's functions for every trial source.
2. deconvolution.py finds the likeliest next sources in what the others leave (residuals.py).
3. fitting.py locates each with shifts, and then fits all together.
4. Each earlier source is looked for again, since it was found while this one was still noise.
5. At the end all are fitted again, with Green's functions for their own places.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.job.defaults import rounded
from gpuinv.job.inputs import TimeFunction
from gpuinv.methods.subevents.bank import Bank, Banker
from gpuinv.methods.subevents.deconvolution import likeliest
from gpuinv.methods.subevents.fitting import Fitter, Source, left_by
from gpuinv.methods.subevents.problem import Problem
from gpuinv.methods.subevents.records import Records, long_records
from gpuinv.methods.subevents.residuals import Residuals
from gpuinv.methods.subevents.space import Space, apart_s
from gpuinv.misfit.robust import FLOOR
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import mw_of_norm, to_coordinates
from gpuinv.source.time_functions import Spectrum, usual_duration_s

log = logging.getLogger("gpuinv")
_RIVALS = 3  # a source, and the opposite slip half a period before and after it
CLEAR_GAIN = 0.3  # a quarter of the residual. A wrong model leaves a false source less
_SWEEPS = 2
_FINE_DEPTHS = 5
# Few paths leave a source more to fit by chance, so the gain that it needs rises below this number.
_MANY_STATIONS = 12


@dataclass(frozen=True, eq=False)
class Search:
    """Sources' coordinates are in units of the one source's ‖M‖."""

    problem: Problem
    space: Space
    records: Records

    @cached_property
    def scale_nm(self) -> float:
        return float(np.linalg.norm(to_coordinates(self.problem.tensor_nm)))

    @cached_property
    def banker(self) -> Banker:
        problem = self.problem
        return Banker(problem.job, self.records, self.space, self.scale_nm, problem.threads)

    @cached_property
    def bank(self) -> Bank:
        return self.banker.for_space()

    @cached_property
    def fitter(self) -> Fitter:
        angles = self.problem.job.search.mechanism
        mechanism = to_coordinates(unit_tensor(0, 0, *angles)) if angles else None
        return Fitter(self.records, self.space, self.problem.kind, mechanism, self._spectrum)

    @property
    def chance(self) -> float:
        """The factor on any gain that is asked for."""
        return max(_MANY_STATIONS / len(self.records.sensors), 1) ** 0.5

    def time_function(self, m: Floats) -> TimeFunction:
        """That of a source of this size, centred on its time."""
        if not self.problem.own_durations:
            centred = {"delay_s": 0, "starts_at_origin": False}
            return self.problem.job.time_function.model_copy(update=centred)
        mw = float(mw_of_norm(self.scale_nm * np.linalg.norm(m) + 1e-30))
        return TimeFunction(shape="triangle", duration_s=min(rounded(usual_duration_s(mw)), 1000))

    def _spectrum(self, m: Floats) -> Spectrum:
        """With the filters that the records went through."""
        shape = {"time_function": self.time_function(m)}
        return self.problem.job.model_copy(update=shape).source_spectrum()

    def left_without(self, sources: Sequence[Source], k: int) -> Residuals:
        return left_by(self.records, [*sources[:k], *sources[k + 1 :]])

    def gains(self, sources: Sequence[Source]) -> list[float]:
        """By how much each lowers the misfit that the others leave."""
        lefts = (self.left_without(sources, k) for k in range(len(sources)))
        return [x.cost() - x.cost(one.synthetics) for x, one in zip(lefts, sources, strict=True)]

    def listed(self, moves: int) -> Source:
        """The one source, fitted to these windows."""
        problem, left = self.problem, left_by(self.records, [])
        m = to_coordinates(problem.tensor_nm) / self.scale_nm
        return self.fitter.located(self.bank, self.space.holding(problem.centroid), m, left, moves)

    def trials(self, left: Residuals, count: int, known: Source | None = None) -> list[Source]:
        """The likeliest on the grid. Groups count by how well they are fitted so far."""
        weights = self.records.weights / (
            left.energies(known.synthetics if known else None) + FLOOR
        )
        found = likeliest(self.bank, self.space, left.weighted(left.left), weights, count)
        locate = partial(self.fitter.located, self.bank, left=left, moves=1)
        return [locate(centroid, m) for centroid, m in found]

    def _may_be_true(self, new: Source, others: Sequence[Source], left: Residuals) -> bool:
        """Within a period of another source, one that is not clear only mends that one's fit."""
        nearest_s = min((apart_s(new.centroid, one.centroid) for one in others), default=np.inf)
        gain = left.cost() - left.cost(new.synthetics)
        return nearest_s > self.records.sets[-1].period_s or gain >= self.chance * CLEAR_GAIN

    def _best_for(
        self, left: Residuals, known: Source | None = None, others: Sequence[Source] = ()
    ) -> Source | None:
        tried = [x for x in self.trials(left, _RIVALS, known) if self._may_be_true(x, others, left)]
        tried += [known] if known else []
        best = min(tried, key=lambda source: left.cost(source.synthetics), default=None)
        return best and self.fitter.located(self.bank, best.centroid, best.m, left)

    def _settled(
        self, sources: Sequence[Source], banks: Sequence[Bank], moves: int
    ) -> list[Source]:
        """All tensors at once, and then each source in turn for what the others leave."""
        sources = self.fitter.together(sources)
        for _ in range(_SWEEPS):
            for k, (one, bank) in enumerate(zip(sources, banks, strict=True)):
                left = self.left_without(sources, k)
                sources[k] = self.fitter.located(bank, one.centroid, one.m, left, moves)
        return sources

    def best_one(self) -> Source:
        listed = self.listed(moves=1)
        return self._best_for(left_by(self.records, []), listed) or listed

    def with_another(self, sources: Sequence[Source]) -> list[Source] | None:
        """None unless every source then has the gain that the job asks for."""
        if not (new := self._best_for(left_by(self.records, sources), others=sources)):
            return None
        least, banks = (
            self.chance * self.problem.job.search.subevent_gain,
            [self.bank] * (len(sources) + 1),
        )
        more = self._settled([*sources, new], banks, moves=1)
        for k in range(len(sources)):
            more[k] = self._best_for(self.left_without(more, k), more[k]) or more[k]
        more = self._settled(more, banks, moves=1)
        log.debug("%d sources gain %s", len(more), np.round(self.gains(more), 3))
        return more if min(self.gains(more)) >= least else None

    def _depths_about(self, depth_km: float) -> list[float]:
        """Finer ones that reach most of the way to its neighbours."""
        depths_km, scale = self.space.depths_km, self.problem.depth_scale
        if self.problem.listed_depths_km or len(depths_km) < 2:
            return [depth_km]
        logs = scale.log_depth(depths_km)
        steps = (logs[1] - logs[0]) * np.linspace(-2 / 3, 2 / 3, _FINE_DEPTHS)
        fine = np.clip(scale.log_depth(depth_km) + steps, logs[0], logs[-1])
        return list(dict.fromkeys(map(rounded, scale.depth_km(fine))))

    def exact(self, sources: Sequence[Source]) -> list[Source]:
        """In order of time."""
        sources = sorted(sources, key=lambda source: source.centroid.time_s)
        centroids = [source.centroid for source in sources]
        banks = [self.banker.below(one, self._depths_about(one.depth_km)) for one in centroids]
        return self._settled(sources, banks, moves=0)


def search_for(problem: Problem, space: Space | None = None) -> Search | None:
    """None if no window is sound."""
    space = space or problem.space()
    records = long_records(problem.cuts, problem.sensors, problem.job.quality, space)
    return Search(problem, space, records) if records else None
