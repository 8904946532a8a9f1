"""Spectra at some depths and distances, from a response that is read from the cache or solved.

The cache has an entry for each block of frequencies in each shell. So an event reads only its own
depths, a killed run loses one block, and processes that start together share out the blocks.
"""

import logging
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.greens import cache
from gpuinv.greens.base import FUNDAMENTALS
from gpuinv.greens.sphere import sums
from gpuinv.greens.sphere.degrees import Weights
from gpuinv.greens.sphere.plan import Block, Plan
from gpuinv.greens.sphere.response import Solver
from gpuinv.greens.wavenumber.cost import Progress

log = logging.getLogger("gpuinv")

_USUAL_DEPTH_KM = 700  # of the deepest earthquakes
# Shares of the cache that a response may take: for all depths, and for the event's own.
_ALL_DEPTHS_SHARE, _OWN_DEPTHS_SHARE = 0.4, 0.75
_THREADS_BYTES = 300e6
_PATIENCE_S = 60  # a block takes seconds, so after this the process that has it must be stopped
_QUIET_S = 2


@dataclass(frozen=True, eq=False)
class Spectra:
    """Without `cached`, no file is read or written."""

    plan: Plan
    depths_km: Sequence[float]
    cached: bool

    @cached_property
    def _sources(self) -> list[tuple[int, Floats]]:
        mesh = self.plan.mesh
        return [(mesh.shell_at(depth), mesh.weights_at(depth)) for depth in self.depths_km]

    @cached_property
    def _shells(self) -> set[int]:
        return {shell for shell, _ in self._sources}

    @cached_property
    def _stored(self) -> set[int]:
        """The shells that go into the cache."""
        usual = self._shells | set(range(self.plan.mesh.shell_at(_USUAL_DEPTH_KM) + 1))
        for shells, share in ((usual, _ALL_DEPTHS_SHARE), (self._shells, _OWN_DEPTHS_SHARE)):
            size = sum(block.bytes_in(shells) for block in self.plan.blocks)
            if self.cached and size <= share * cache.limit_bytes():
                return shells
        return set()

    def _absent(self, block: Block, shells: Collection[int]) -> set[int]:
        return {n for n in shells if not (self.cached and self.plan.entry(block, n).exists())}

    @cached_property
    def _costs_s(self) -> dict[Block, float]:
        """Of the blocks that are to be solved."""
        blocks = (block for block in self.plan.blocks if self._absent(block, self._shells))
        return {block: block.seconds(self._shells | self._stored) for block in blocks}

    @property
    def seconds(self) -> float:
        """Of solving what the cache lacks, on one thread."""
        return sum(self._costs_s.values())

    def _read(self, block: Block, shells: Collection[int]) -> dict[int, Floats]:
        problem, found = block.problem, {}
        for shell in shells if self.cached else ():
            values = cache.load(self.plan.entry(block, shell), problem.size(shell))
            if values is not None:
                found[shell] = values.reshape(problem.shape(shell))
        return found

    def _solved(self, block: Block, shells: set[int], solver: Solver) -> dict[int, Floats]:
        problem = block.problem.keeping(shells | self._absent(block, self._stored))
        made = problem.by_shell(solver(problem))
        if self._stored:
            cache.save_all({self.plan.entry(block, n): motion for n, motion in made.items()})
        return made

    def _motions(self, block: Block, solver: Solver, may_wait: bool) -> dict[int, Floats] | None:
        """None while another process solves the block, unless this one `may_wait` for it."""
        found = self._read(block, self._shells)
        if not (lacking := self._shells - set(found)):
            return found
        if not self._stored:
            return found | self._solved(block, lacking, solver)
        with cache.claimed(self.plan.entry(block, 0), _PATIENCE_S if may_wait else 0) as is_free:
            if not (is_free or may_wait):
                return None
            found |= self._read(block, lacking)
            lacking -= set(found)
            return found | (self._solved(block, lacking, solver) if lacking else {})

    def _announce(self) -> None:
        if self.seconds > _QUIET_S:
            fate = "later events reuse it" if self._stored else "the cache is too small to keep it"
            said = "The Earth's response down to %.3g s will take about %.0f s on one thread; %s"
            log.info(said, 1 / self.plan.highest_hz, self.seconds, fate)

    def at(self, angles: Floats, solver: Solver, threads: int) -> Floats:
        """[depth, angle, fundamental, frequency], as `sums.fundamentals` gives them."""
        blocks, count = self.plan.blocks, len(self.plan.sampling.frequencies)
        self._announce()
        weights = Weights(angles, np.array([block.whole for block in blocks]))
        made = np.empty((len(self.depths_km), len(angles), len(FUNDAMENTALS), count), "c8")
        shares = {block: int(1e6 * self._costs_s.get(block, 0)) + 1 for block in blocks}
        progress = Progress(sum(shares.values()))

        def is_summed(block: Block, may_wait: bool) -> bool:
            if (motions := self._motions(block, solver, may_wait)) is None:
                return False
            own = sums.fundamentals(block.problem, motions, self._sources, weights.of(block.whole))
            made[..., block.first : block.first + own.shape[-1]] = own
            progress.add(shares[block])
            return True

        each_bytes = blocks[0].bytes_in(self._shells | self._stored)
        each_bytes += sums.working_bytes(blocks[0].problem, len(self.depths_km))
        pool = ThreadPoolExecutor(int(np.clip(_THREADS_BYTES / each_bytes, 1, threads)))
        try:
            done = list(pool.map(lambda block: is_summed(block, may_wait=False), blocks))
            left = [block for block, is_done in zip(blocks, done, strict=True) if not is_done]
            list(pool.map(lambda block: is_summed(block, may_wait=True), left))
        finally:
            pool.shutdown(cancel_futures=True)
        return made
