"""Which nodes of a store make the traces at a place between them, and their sum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from gpuinv.arrays import Floats
from gpuinv.formats.pyrocko.config import ON_NODE, Nodes
from gpuinv.formats.pyrocko.records import Record
from gpuinv.interpolation import stencil

_CUBIC = 4
_STRONG_CONTRAST = 0.1  # in rigidity; a source's waves change by about as much across it
# Traces have settled if their end moves by less than this share of their whole range.
_SETTLED, _END_SAMPLES = 0.01, 50
_SHIFT_MARGIN = 16  # samples, for the ripple of a shift by part of one

Weights = dict[int, float]
"""By node."""


def weights_at(nodes: Nodes, km: float, among: Floats | None = None) -> Weights:
    """Those of a cubic through the nearest nodes, or the nearest `among` those numbers."""
    place = (km - nodes.first_km) / nodes.step_km
    if abs(place - round(place)) <= 2 * ON_NODE:
        return {round(place): 1.0}
    numbers = np.arange(nodes.count) if among is None else among
    chosen, weights = stencil(numbers, np.array([place]), _CUBIC)
    return dict(zip(numbers[chosen[:, 0]].tolist(), weights[:, 0].tolist(), strict=True))


def strong_interfaces_km(earth: Floats) -> Floats:
    depths, _, vs, density = earth.T[:4]
    rigidity = density * vs**2
    is_strong = np.abs(np.diff(rigidity)) > _STRONG_CONTRAST * rigidity[1:]
    return depths[1:][(np.diff(depths) == 0) & is_strong]


def depth_weights(nodes: Nodes, depth_km: float, interfaces_km: Floats) -> tuple[Weights, bool]:
    """From the nodes inside the source's layer, and whether some lie on both sides of the source.

    If not, they are those of a line between its two neighbours, as in Pyrocko. A node on an
    interface is in neither layer, as programs differ in which one they give it.
    """
    top = interfaces_km[interfaces_km < depth_km].max(initial=-np.inf)
    bottom = interfaces_km[interfaces_km >= depth_km].min(initial=np.inf)
    inside = np.flatnonzero((top < nodes.km) & (nodes.km < bottom))
    above = int(np.searchsorted(nodes.km, depth_km)) - 1
    if above in inside and above + 1 in inside:
        return weights_at(nodes, depth_km, inside), True
    weights = weights_at(nodes, depth_km, np.array([above, above + 1]))
    return weights, len(weights) == 1


@dataclass(frozen=True, eq=False)
class Traces:
    """Samples [record, n], of which the first is `first` samples after the origin time."""

    first: int
    samples: Floats

    @property
    def stop(self) -> int:
        return self.first + self.samples.shape[1]

    @property
    def has_settled(self) -> bool:
        end = self.samples[:, -int(np.clip(self.samples.shape[1] // 10, 2, _END_SAMPLES)) :]
        return np.ptp(end, axis=1).max() <= _SETTLED * np.ptp(self.samples, axis=1).max()

    def until(self, stop: int) -> "Traces":
        """Cut short, or continued with the last values."""
        count = stop - self.first
        more = max(count - self.samples.shape[1], 0)
        return Traces(self.first, np.pad(self.samples, ((0, 0), (0, more)), "edge")[:, :count])


def on_one_span(records: Sequence[Record]) -> Traces:
    """Of which some are not zero."""
    held = [record for record in records if len(record.samples)]
    first, stop = min(r.first for r in held), max(r.stop for r in held)
    samples = np.zeros((len(records), stop - first))
    for row, record in zip(samples, records, strict=True):
        if len(record.samples):
            row[:], row[: record.first - first] = record.samples[-1], record.samples[0]
            row[record.first - first : record.stop - first] = record.samples
    return Traces(first, samples)


def blended(parts: Sequence[tuple[Traces, float, float]], stop: int) -> Traces:
    """The sum of traces, each with its weight and its delay in samples, from rest until `stop`.

    Steps from sample to sample are what is delayed, as they end at zero where the traces do not.
    """
    margin = _SHIFT_MARGIN if any(delay for _, _, delay in parts) else 0
    first = min(traces.first + int(np.floor(delay)) for traces, _, delay in parts) - margin
    last = max(traces.stop + int(np.ceil(delay)) for traces, _, delay in parts) + margin
    size = fft.next_fast_len(last - first, real=True)
    turns, spectrum = -2j * np.pi * fft.rfftfreq(size), 0
    for traces, weight, delay in parts:
        steps = np.diff(traces.samples, prepend=traces.samples[:, :1])
        spectrum += fft.rfft(steps, size) * weight * np.exp(turns * (traces.first + delay - first))
    return Traces(first, fft.irfft(spectrum, size).cumsum(axis=1)[:, : last - first]).until(stop)
