"""The map of a network: a disc about the epicentre, in the azimuthal equidistant projection."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from gpuinv.arrays import Floats
from gpuinv.figures.azimuthal import ANTIPODE_KM, KM_PER_DEGREE, circle, shores_around
from gpuinv.figures.canvas import GREY
from gpuinv.figures.shores import Shores
from gpuinv.results.solution import Solution
from gpuinv.windows.types import Station

# As in static/design.css.
SEA, LAND, COAST, BORDER = "#e8f1f8", "#fbfaf5", "#8fa3b3", "#cfc9bd"
_MARGIN = 1.16  # room for the farthest station's name
_DEGREES_FROM_KM = 3000


def one_path(lines: Sequence[Floats]) -> Path:
    return Path.make_compound_path(*map(Path, lines)) if lines else Path(np.zeros((1, 2)))


def places_km(stations: Sequence[Station]) -> Floats:
    """East and north [n, 2]."""
    azimuths = np.radians([station.azimuth_deg for station in stations])
    distances = np.array([station.distance_km for station in stations])
    return distances[:, None] * np.column_stack([np.sin(azimuths), np.cos(azimuths)])


@dataclass(frozen=True)
class NetworkMap:
    latitude: float
    longitude: float
    reach_km: float

    @classmethod
    def of(cls, s: Solution) -> "NetworkMap":
        farthest_km = max(station.distance_km for station in s.stations)
        reach_km = min(_MARGIN * farthest_km + 1e-3, ANTIPODE_KM)
        return cls(s.event.latitude, s.event.longitude, reach_km)

    @cached_property
    def shores(self) -> Shores:
        return shores_around(self.latitude, self.longitude, self.reach_km)

    @cached_property
    def _ring_step(self) -> tuple[float, str]:
        """In km, and in words."""
        if self.reach_km > _DEGREES_FROM_KM:
            degrees = 30 if self.reach_km > 60 * KM_PER_DEGREE else 10
            return degrees * KM_PER_DEGREE, f"{degrees}°"
        step_km = MaxNLocator(4).tick_values(0, self.reach_km)[1]
        return step_km, f"{step_km:g} km"

    @property
    def rings(self) -> list[Floats]:
        step_km = self._ring_step[0]
        return [circle(radius) for radius in np.arange(step_km, 0.99 * self.reach_km, step_km)]

    @property
    def caption(self) -> str:
        return f"North is up; rings are {self._ring_step[1]} apart."

    def draw(self, sheet: Axes, centres: Sequence[Floats], radius: float) -> None:
        """Once at each centre. These and the radius are in the sheet's units."""
        layers: list[tuple[Path, Any]] = [
            (one_path(self.shores.land), {"facecolor": LAND, "lw": 0}),
            (one_path(self.shores.borders), {"fill": False, "edgecolor": BORDER, "lw": 0.5}),
            (one_path(self.shores.coasts), {"fill": False, "edgecolor": COAST, "lw": 0.5}),
            (one_path(self.rings), {"fill": False, "edgecolor": GREY, "lw": 0.4, "ls": ":"}),
        ]
        for x, y in centres:
            # add_patch would find the limits of every coast, which takes longer than drawing it.
            disc = sheet.add_artist(Circle((x, y), radius, facecolor=SEA, lw=0, zorder=0))
            placed = Affine2D().scale(radius / self.reach_km).translate(x, y) + sheet.transData
            for path, style in layers:
                patch = PathPatch(path, transform=placed, zorder=0, joinstyle="round", **style)
                sheet.add_artist(patch).set_clip_path(disc)  # type: ignore[arg-type]
            sheet.add_artist(Circle((x, y), radius, fill=False, edgecolor=GREY, lw=0.6, zorder=0))
