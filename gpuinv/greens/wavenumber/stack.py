"""A layered model as one receiver sees it: the water, the layers above it, and those below.

Lengths are in km, speeds in km/s and densities in g/cm³. The frequency is Laplace's s = σ + iω.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.formats.models import LayeredModel
from gpuinv.greens.wavenumber.takeoff import crossed_km

LAYER = np.dtype([("thickness", "f8"), ("p", "c16"), ("s", "c16"), ("rigidity", "c16")])
"""A layer at one frequency: (s/α)², (s/β)² and μ. For water, `rigidity` is ρs²."""

_REFERENCE_HZ = 1.0  # at which a model's speeds hold
_SLOWEST_MODE = 0.75  # of the S speed; a Scholte wave under deep water is near 0.85
_SHALLOW_KM = 1


class SourceLayer(NamedTuple):
    """Which side of the receiver, which layer from it, and how far into that layer.

    `spot_km` is the depth of a source just under a receiver on the surface, and else infinite.
    """

    above: bool
    layer: int
    offset_km: float
    spot_km: float = np.inf


def _with_loss(speed: Floats, q: Floats, s: Floats) -> Floats:
    """Complex speeds [frequency, layer] of a causal medium whose Q is the same at all periods."""
    power = np.arctan(1 / q) / np.pi
    return speed * np.cos(np.pi * power / 2) * (s[:, None] / (2 * np.pi * _REFERENCE_HZ)) ** power


@dataclass(frozen=True, eq=False)
class Stack:
    """`receiver_km` is on the sea floor or below it, and counts from the top of the model."""

    model: LayeredModel
    receiver_km: float

    @cached_property
    def sides(self) -> tuple[list[int], list[int], list[int]]:
        """The model's layers: water going down, then from the receiver up, and from it down."""
        tops, solid = self.model.top_km, np.flatnonzero(self.model.vs_km_s).tolist()
        own = int(np.searchsorted(tops, self.receiver_km, side="right")) - 1
        above = [k for k in reversed(solid) if tops[k] < self.receiver_km]
        return list(range(solid[0])), above, [k for k in solid if k >= own]

    def layers_at(self, s: Floats) -> Floats:
        """LAYERs [frequency, layer], in the order of `sides`. A half-space has no end."""
        model, (water, above, below) = self.model, self.sides
        order, count = [*water, *above, *below], len(water)
        tops, bottoms = model.top_km, np.append(model.top_km[1:], np.inf)
        layers = np.zeros((len(s), len(order)), LAYER)
        layers["thickness"] = np.concatenate(
            [
                bottoms[water] - tops[water],
                np.minimum(bottoms[above], self.receiver_km) - tops[above],
                bottoms[below] - np.maximum(tops[below], self.receiver_km),
            ]
        )
        vp = _with_loss(model.vp_km_s[order], model.qp[order], s)
        vs = _with_loss(model.vs_km_s[order], model.qs[order], s)[:, count:]
        density, squares = model.density_g_cm3[order], s[:, None] ** 2
        layers["p"] = squares / vp**2
        layers["s"][:, count:] = squares / vs**2
        layers["rigidity"] = np.hstack([density[:count] * squares, density[count:] * vs**2])
        return layers

    def source_layer(self, depth_km: float) -> SourceLayer:
        """A source on an interface is in the layer above it, if that is solid."""
        tops, (water, above, below) = self.model.top_km, self.sides
        own = max(int(np.searchsorted(tops, depth_km)) - 1, len(water))
        if depth_km <= self.receiver_km and own in above:
            bottom = min(np.append(tops, np.inf)[own + 1], self.receiver_km)
            return SourceLayer(True, above.index(own), float(bottom - depth_km))
        top = max(tops[own], self.receiver_km)
        under_km = float(depth_km - self.receiver_km)
        spot_km = under_km if not above and under_km < _SHALLOW_KM else np.inf
        return SourceLayer(False, below.index(own), float(depth_km - top), spot_km)

    def rigidity(self, source: SourceLayer, s: Floats) -> Floats:
        """Of the source's layer, at each frequency."""
        own = [self.sides[1 if source.above else 2][source.layer]]
        vs = _with_loss(self.model.vs_km_s[own], self.model.qs[own], s)[:, 0]
        return self.model.density_g_cm3[own] * vs**2

    def _slownesses(self, s: complex) -> Floats:
        """Of S in each layer, or of sound in water, with the dispersion that Q brings."""
        model, solid = self.model, self.model.vs_km_s > 0
        speeds, q = np.where(solid, [model.vs_km_s, model.qs], [model.vp_km_s, model.qp])
        return 1 / _with_loss(speeds, q, np.array([s]))[0].real

    def last_mode(self, s: complex) -> float:
        """A wavenumber in rad/km beyond which no surface wave lies at this frequency.

        A layer that is crossed in under an eighth of a period carries no mode of its own. So the
        speed that counts is the least mean over any depth range that takes so long to cross.
        """
        tops, slownesses = self.model.top_km, self._slownesses(s)
        reach_s = np.pi / 4 / abs(s)
        times = np.append(0, np.cumsum(np.diff(tops) * slownesses[:-1]))
        starts = np.maximum(np.concatenate([times, times - reach_s]), 0)
        knots = np.append(times, times[-1] + reach_s)
        depths = np.append(tops, tops[-1] + reach_s / slownesses[-1])
        crossed = np.interp(starts + reach_s, knots, depths) - np.interp(starts, knots, depths)
        return float(abs(s) * reach_s / crossed.min() / _SLOWEST_MODE)

    def reaching(
        self, s: complex, k: Floats, depths_km: Sequence[float], nepers: float
    ) -> list[int]:
        """How many of the rising wavenumbers `k` lose less than that on the way from each depth."""
        crossed = crossed_km(self.model.top_km, np.array(depths_km), self.receiver_km)
        vertical = np.sqrt(np.maximum(k**2 - (abs(s) * self._slownesses(s)[:, None]) ** 2, 0))
        return (crossed @ vertical < nepers).sum(axis=1).tolist()

    @cached_property
    def _below_km(self) -> Floats:
        """The thickness below the receiver of each layer but the half-space."""
        return np.diff(np.maximum(self.model.top_km, self.receiver_km))

    def reach_km(self, time_s: float) -> float:
        """No wave comes to the receiver in this time from farther away, whatever its depth."""
        vp = self.model.vp_km_s
        vertical = np.sqrt(np.maximum(vp[:-1] ** -2.0 - vp[:, None] ** -2.0, 0))
        return float(np.max(vp * (time_s - np.tril(vertical, -1) @ self._below_km)))

    def within(self, time_s: float) -> "Stack":
        """Without the layers that are too deep for a wave to come from in this time."""
        times = np.cumsum(self._below_km / self.model.vp_km_s[:-1])
        count = max(1 + int(np.searchsorted(times, time_s)), self.sides[2][0] + 1)
        return Stack(LayeredModel(*self.model.columns[:, :count]), self.receiver_km)
