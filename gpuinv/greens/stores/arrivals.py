"""The first P and S of a Pyrocko store, from its tables and its Earth model."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.formats.models import LayeredModel
from gpuinv.formats.pyrocko.config import Config, store_name
from gpuinv.formats.pyrocko.tables import Table, read_table, table_path
from gpuinv.greens.earth import first_arrivals
from gpuinv.greens.wavenumber.flattening import flat_depth_km, flattened
from gpuinv.greens.wavenumber.takeoff import first_ray

_THICKEST_KM = 25  # of the layers that stand for a gradient
_MOST_CHANGE = 0.02  # of the speed across one of them
_DEEPEST_KM = 3000  # under the mantle; a whole space's model may go on past the centre
# A table whose time is later than the model's by more than this share holds a later phase.
_LATER_PHASE = 0.02

ByWave = dict[str, Floats]


class EarthRays:
    """The first rays in a sphere that is linear between rows of depth, vp, vs and density.

    They stay in the solid above the core, so in its shadow they are Pdiff and Sdiff.
    """

    def __init__(self, earth: Floats) -> None:
        layers: list[Floats] = []
        for top, bottom in pairwise(earth[:, :4]):
            if top[2] > 0 and bottom[2] > 0 and bottom[0] > top[0]:
                change = np.abs(np.log(bottom[1:3] / top[1:3])).max()
                count = max((bottom[0] - top[0]) / _THICKEST_KM, change / _MOST_CHANGE)
                edges = np.linspace(top, bottom, int(np.ceil(count)) + 1)
                layers += [np.append(a[0], (a + b)[1:] / 2) for a, b in pairwise(edges)]
            elif layers and bottom[2] == 0:
                break
        tops, vp, vs, density = np.array([x for x in layers if x[0] < _DEEPEST_KM]).T
        lossless = np.full(len(tops), np.inf)
        self._shells = LayeredModel(tops, vp, vs, density, lossless, lossless)
        self._flat = flattened(self._shells)
        self.sea_floor_km = float(tops[0]) if earth[0, 2] == 0 else 0.0

    def vs_km_s(self, depth_km: float) -> float:
        layer = max(int(np.searchsorted(self._shells.top_km, depth_km)) - 1, 0)
        return float(self._shells.vs_km_s[layer])

    def first(
        self, receiver_km: float, depth_km: float, distances_km: Floats
    ) -> tuple[ByWave, ByWave]:
        """Times in s, and take-off angles in degrees."""
        flat, ends = self._flat, (flat_depth_km(depth_km), distances_km)
        p, s = (
            first_ray(flat.top_km, speeds, *ends, float(flat_depth_km(receiver_km)))
            for speeds in (flat.vp_km_s, flat.vs_km_s)
        )
        return {"P": p[0], "S": s[0]}, {"P": p[1], "S": s[1]}


def _is_all_of(wave: str, definition: str) -> bool:
    """Whether every leg of every phase is that wave. Tables' names follow no rule."""
    phases = re.sub(r"\(.*?\)", "", definition).upper().split(",")
    return all(set(re.findall("[PS]", phase)) == {wave} for phase in phases)


class StoreArrivals:
    """A table may have holes, or lack the first phase at some distances. The model fills in."""

    def __init__(self, folder: Path, config: Config) -> None:
        self.rays = None if config.earth is None else EarthRays(config.earth)
        self._tables: dict[str, list[Table]] = {"P": [], "S": []}
        for name, definition in config.phases.items():
            path = table_path(folder, store_name(name))
            for wave, tables in self._tables.items():
                if _is_all_of(wave, definition) and path.is_file():
                    tables.append(read_table(path))
        self.has_assumed = False
        """Whether ak135 has had to stand in for both."""

    def first(
        self, receiver_km: float, depth_km: float, distances_km: Floats
    ) -> tuple[ByWave, ByWave | None]:
        """Times in s, and take-off angles in degrees if there is a model."""
        where = receiver_km, depth_km, distances_km
        modelled, takeoffs = self.rays.first(*where) if self.rays else (None, None)
        times = {}
        for wave, tables in self._tables.items():
            each = [table.times_s(*where) for table in tables]
            own = np.fmin.reduce([np.full(len(distances_km), np.nan), *each])
            if modelled:
                own = np.where(own <= (1 + _LATER_PHASE) * modelled[wave], own, modelled[wave])
            for k in np.flatnonzero(np.isnan(own)):
                own[k] = first_arrivals(max(depth_km, 0), float(distances_km[k]))[0][wave]
                self.has_assumed = True
            times[wave] = own
        return times, takeoffs
