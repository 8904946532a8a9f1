"""Spectra at many depths and distances: the layers' response, summed over wavenumber.

Frequencies go in a few bands, each with its own wavenumbers, so that a band's sums are matrix
products with one table of Bessel functions. The response does not depend on distance. It is kept
in the cache where reading it is much quicker than computing it.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple, dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.greens import cache
from gpuinv.greens.wavenumber.cost import Progress, Work
from gpuinv.greens.wavenumber.kernel import LANES, fastest_response
from gpuinv.greens.wavenumber.quadrature import Nodes, make_nodes
from gpuinv.greens.wavenumber.response import BESSEL_ORDERS, SPOT_TERM, TENSOR_TERMS, spot_integral
from gpuinv.greens.wavenumber.sampling import Sampling
from gpuinv.greens.wavenumber.stack import Stack

_USUAL_BANDS, _FEWEST_FREQUENCIES, _MOST_FREQUENCIES = 8, 24, 128  # in a band
_CHUNK_POINTS, _LEAST_CHUNK = 2**13, 4  # frequencies × wavenumbers in a call; and its frequencies
_TABLE_VALUES = 2**22  # wavenumbers × distances in one table of Bessel functions
_SPECTRA_BYTES, _RESPONSE_BYTES = 50e6, 100e6  # of a batch of depths


@dataclass(frozen=True, eq=False)
class _Band:
    """Frequencies that share their wavenumbers, and how many of those reach from each depth.

    `earlier` is how many points each depth has in the bands below.
    """

    frequencies: range
    nodes: Nodes
    counts: list[int]
    earlier: list[int]

    @property
    def chunk_length(self) -> int:
        return min(max(_CHUNK_POINTS // self.nodes.knee, _LEAST_CHUNK), len(self.frequencies))

    @property
    def chunks(self) -> list[slice]:
        step, stop = self.chunk_length, self.frequencies.stop
        return [slice(first, min(first + step, stop)) for first in self.frequencies[::step]]


@dataclass(frozen=True, eq=False)
class _Batch:
    """Depths, by index, that share a sweep of the layers. `kept` has their whole responses, if
    those are cached, and the kernel fills the `missing` ones."""

    depths: range
    kept: dict[int, Floats]
    missing: list[int]


def _for_each(work: Callable[[_Band], None], bands: Sequence[_Band], threads: int) -> None:
    if threads == 1:
        for band in bands:
            work(band)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        list(pool.map(work, reversed(bands)))
    finally:
        pool.shutdown(cancel_futures=True)


class Integration:
    """Of `terms`, from `response.py`, for sources at `depths_km`. A point is one frequency and one
    wavenumber."""

    def __init__(
        self,
        stack: Stack,
        sampling: Sampling,
        terms: tuple[str, ...],
        depths_km: Sequence[float],
        distances_km: Floats,
    ) -> None:
        self._stack, self._sampling, self._terms = stack, sampling, terms
        self._depths, self._distances = list(depths_km), distances_km
        self._orders, self._s = np.array(BESSEL_ORDERS[terms]), sampling.frequencies
        self._sources = [stack.source_layer(depth) for depth in self._depths]
        self._respond = fastest_response(sampling.precision.single)
        self._bands: list[_Band] = []
        self._points = np.zeros(len(self._depths), int)
        most = max(len(self._s) // _FEWEST_FREQUENCIES, 1)
        count = min(max(_USUAL_BANDS, len(self._s) // _MOST_FREQUENCIES), most)
        for ends in pairwise(np.unique(np.linspace(0, len(self._s), count + 1).astype(int))):
            self._bands.append(band := self._band(range(*ends)))
            self._points += len(band.frequencies) * np.array(band.counts)

    def _band(self, frequencies: range) -> _Band:
        highest = self._s[frequencies[-1]]
        last_mode = self._sampling.margin * self._stack.last_mode(highest)
        nodes = make_nodes(self._sampling.period_km, last_mode)
        nepers = self._sampling.precision.negligible_nepers
        reaching = self._stack.reaching(highest, nodes.k, self._depths, nepers)
        counts = [max(-(-n // LANES), 1) * LANES for n in reaching]
        return _Band(frequencies, nodes, counts, self._points.tolist())

    @property
    def work(self) -> Work:
        points = int(self._points.sum())
        crossings = int(self._points.max()) * len(self._stack.model.top_km)
        return Work(crossings, points, points * len(self._distances))

    def _values(self, depth: int) -> int:
        return 2 * len(self._orders) * int(self._points[depth])

    def _entry(self, depth: int) -> Path:
        place = float(self._stack.receiver_km), float(self._depths[depth])
        layers, sampling = self._stack.model.columns.tobytes(), astuple(self._sampling)
        return cache.entry_path("response", layers, place, sampling, len(self._orders))

    def _batch_length(self, keep: bool) -> int:
        spectra = 8 * len(self._orders) * len(self._s) * (len(self._distances) + 1)
        chunks = (band.chunk_length * max(band.counts) for band in self._bands)
        response = 8 * len(self._orders) * (self._points.max() if keep else max(chunks))
        return int(min(_SPECTRA_BYTES / spectra, _RESPONSE_BYTES / response))

    def _batch(self, depths: range, keep: bool) -> _Batch:
        batch = _Batch(depths, {}, [])
        for depth in depths:
            stored = cache.load(self._entry(depth), self._values(depth)) if keep else None
            if stored is None:
                batch.missing.append(depth)
            if keep:
                batch.kept[depth] = (
                    np.empty(self._values(depth), "f4") if stored is None else stored
                )
        return batch

    def _room(self, batch: _Batch, depth: int, band: _Band, chunk: slice) -> Floats:
        """Room for a chunk's response: part of the depth's whole one, or else scratch."""
        shape = len(self._orders), chunk.stop - chunk.start, 2, band.counts[depth]
        if depth not in batch.kept:
            return np.empty(shape, "f4")
        before = band.earlier[depth] + (chunk.start - band.frequencies.start) * band.counts[depth]
        return batch.kept[depth][2 * len(self._orders) * before :][: np.prod(shape)].reshape(shape)

    def _response(self, batch: _Batch, band: _Band, chunk: slice) -> list[Floats]:
        terms = {depth: self._room(batch, depth, band, chunk) for depth in batch.depths}
        if batch.missing:
            k = band.nodes.k[: max(band.counts[depth] for depth in batch.missing)]
            sources = [self._sources[depth] for depth in batch.missing]
            out = [terms[depth] for depth in batch.missing]
            self._respond(self._stack, self._s[chunk], k, sources, out)
        return list(terms.values())

    def _sum(self, terms: Floats, tables: Floats, out: Floats) -> None:
        """Each term with the table of its order, into `out` [term, frequency, distance]."""
        count = terms.shape[-1]
        edges = np.searchsorted(self._orders, np.arange(len(tables) + 1))
        for table, (first, last) in zip(tables, pairwise(edges), strict=True):
            sums = terms[first:last].reshape(-1, count) @ table[:count]
            sums = sums.reshape(last - first, -1, 2, sums.shape[-1])
            out[first:last].real, out[first:last].imag = sums[:, :, 0], sums[:, :, 1]

    def _sum_band(self, batch: _Batch, spectra: Floats, progress: Progress, band: _Band) -> None:
        counts = [band.counts[depth] for depth in batch.depths]
        rough = {n: band.nodes.roughness_weights(self._distances.max(), n) for n in set(counts)}
        step = max(_TABLE_VALUES // max(counts), 1)
        for first in range(0, len(self._distances), step):
            distances = self._distances[first : first + step]
            # The column after these distances is the next ones' first, or the roughness.
            columns = slice(first, first + len(distances) + 1)
            tables = band.nodes.bessel_tables(distances, max(counts), self._orders[-1])
            for chunk in band.chunks:
                for out, terms in zip(spectra, self._response(batch, band, chunk), strict=True):
                    tables[:, : terms.shape[-1], -1] = rough[terms.shape[-1]]
                    self._sum(terms, tables, out[:, chunk, columns])
                progress.add((chunk.stop - chunk.start) * sum(counts) * len(distances))

    def spectra(self, threads: int, cached: bool) -> Iterator[Floats]:
        """Each depth's [term, frequency, distance]. An extra last distance holds the sums with
        `Nodes.roughness_weights`, which should be nil."""
        keep = cached and self.work.is_worth_keeping and self._batch_length(keep=True) > 0
        length, progress = max(self._batch_length(keep), 1), Progress(self.work.products)
        for first in range(0, len(self._depths), length):
            batch = self._batch(range(len(self._depths))[first : first + length], keep)
            shape = len(batch.depths), len(self._orders), len(self._s), len(self._distances) + 1
            spectra = np.empty(shape, "c8")
            _for_each(partial(self._sum_band, batch, spectra, progress), self._bands, threads)
            for depth in batch.kept.keys() & batch.missing:
                cache.save(self._entry(depth), batch.kept[depth])
            batch.kept.clear()
            for depth, own in zip(batch.depths, spectra, strict=True):
                if self._terms is TENSOR_TERMS:
                    spot = spot_integral(
                        self._stack, self._sources[depth], self._s, self._distances
                    )
                    own[SPOT_TERM, :, :-1] -= spot
                yield own
