"""The map of the stations around the source, and the figure of how their windows fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from gpuinv.arrays import Floats
from gpuinv.figures.azimuthal import ANTIPODE_KM, KM_PER_DEGREE, circle, shores_around
from gpuinv.figures.canvas import (
    BAR_WIDTH,
    DIVERGING,
    GREY,
    INK,
    colour_bar_at,
    one_path,
    sheet_of,
    short,
)
from gpuinv.figures.shores import Shores
from gpuinv.figures.spheres import small_balls
from gpuinv.results.reading import Result
from gpuinv.results.schema.fit import WindowFit
from gpuinv.results.solution import Solution, source_values
from gpuinv.windows.types import Station

_SIDE, _MOST_PANELS = 2.9, 4
# As in static/design.css.
SEA, LAND, COAST, BORDER = "#e8f1f8", "#fbfaf5", "#8fa3b3", "#cfc9bd"
_MARGIN = 1.16  # room for the farthest station's name
_DEGREES_FROM_KM = 3000


def places_km(stations: Sequence[Station]) -> Floats:
    """East and north [n, 2]."""
    azimuths = np.radians([station.azimuth_deg for station in stations])
    distances = np.array([station.distance_km for station in stations])
    return distances[:, None] * np.column_stack([np.sin(azimuths), np.cos(azimuths)])


@dataclass(frozen=True)
class NetworkMap:
    """A disc about the epicentre, in the azimuthal equidistant projection."""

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


def _name_where_free(sheet: Axes, names: list[str], points: Floats, centre: Floats) -> None:
    """Each name above or below its station, unless it would cover another."""
    taken = [(*point, 0.06, 0.06) for point in points] + [(*centre, 0.06, 0.06)]
    for name, (x, y) in zip(names, points, strict=True):
        for rise in (0.125, -0.125):
            box = x, y + rise, 0.034 * len(name), 0.055
            if not any(
                abs(box[0] - a) < box[2] + w and abs(box[1] - b) < box[3] + h
                for a, b, w, h in taken
            ):
                sheet.text(box[0], box[1], name, size=6.5, ha="center", va="center")
                taken.append(box)
                break


def _panels(s: Solution) -> dict[str, list[WindowFit]]:
    """By title: each window set's T windows, and its others. Automatic bands go by their waves."""
    waves = {band.set: band.waves for band in s.automatic.bands} if s.automatic else {}
    groups: dict[tuple[str, bool], list[WindowFit]] = {}
    for fit in s.windows:
        groups.setdefault((waves.get(fit.set, fit.set), fit.component == "T"), []).append(fit)
    panels = {}
    for (name, _), fits in groups.items():
        letters = [c for c in "ZRT" if any(fit.component == c for fit in fits)]
        panels[f"{short(name, 16)} {', '.join(letters)}"] = fits
    return panels


def _shift(fit: WindowFit) -> float:
    return fit.total_shift_s


def _correlation(fit: WindowFit) -> float:
    return fit.correlation


def _doublings(fit: WindowFit) -> float:
    return float(np.log2(max(fit.amplitude_ratio or 1, 1e-3)))


def stations(result: Result) -> list[Figure]:
    """Azimuth and distance from the source are true; the top row has the shifts, if any.

    Each station has the mean of its windows. Many window sets take several pages.
    """
    panels = list(_panels(result.solution).items())
    firsts = range(0, len(panels), _MOST_PANELS)
    return [_station_maps(result.solution, dict(panels[k : k + _MOST_PANELS])) for k in firsts]


def _station_maps(s: Solution, panels: dict[str, list[WindowFit]]) -> Figure:
    the_map = NetworkMap.of(s)
    inches_per_km = _SIDE / 2 / the_map.reach_km
    figure, sheet = sheet_of(max(len(panels) * (_SIDE + 0.1) + 1.1, 4.2), 2 * _SIDE + 0.75)
    has_shifts = any(_shift(fit) for fits in panels.values() for fit in fits)
    top = ("Total shift (s)", _shift, 0.1) if has_shifts else ("Correlation", _correlation, 1)
    rows = top, ("log₂ (data / synthetic amplitude)", _doublings, 0.5)
    centres = []
    for row, (label, value, least) in enumerate(rows):
        most = max(np.quantile([abs(value(fit)) for fit in s.windows], 0.95), least)
        style: Any = {"marker": "^", "cmap": DIVERGING, "edgecolors": INK, "lw": 0.5}
        bottom = 0.35 + (1 - row) * (_SIDE + 0.05)
        for column, (title, fits) in enumerate(panels.items()):
            centres.append(centre := np.array([0.1 + column * (_SIDE + 0.1), bottom]) + _SIDE / 2)
            own = [x for x in s.stations if any(fit.station == x.station for fit in fits)]
            points = centre + inches_per_km * places_km(own)
            colours = [np.mean([value(f) for f in fits if f.station == x.station]) for x in own]
            dots = sheet.scatter(
                points[:, 0], points[:, 1], 55, colours, vmin=-most, vmax=most, **style
            )
            if not row:
                sheet.text(centre[0], bottom + _SIDE + 0.04, title, ha="center", size=10)
            elif column in (0, len(panels) - 1):
                names = [short(station.seed_codes.station, 12) for station in own]
                _name_where_free(sheet, names, points, centre)
        box = len(panels) * (_SIDE + 0.1) + 0.1, bottom + 0.1 * _SIDE, BAR_WIDTH, 0.8 * _SIDE
        colour_bar_at(figure, box, dots, label)
    the_map.draw(sheet, centres, _SIDE / 2)
    # The epicentre is a cross under the stations, and the beachball is in a corner, clear of them.
    sheet.plot(*np.transpose(centres), "+", color=INK, ms=9, mew=0.9, zorder=0.5)
    corners = np.array(centres) + 0.43 * _SIDE * np.array([-1, 1])
    small_balls(sheet, np.tile(source_values(s), (len(centres), 1)), corners, 24)
    figure.text(0.02, 0.015, f"{the_map.caption} The cross is the epicentre.", size=8)
    return figure
