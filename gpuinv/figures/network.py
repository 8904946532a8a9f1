"""The stations around the source, coloured by how their windows fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpuinv.arrays import Floats
from gpuinv.figures.canvas import DIVERGING, GREY, INK, bare_axes, colour_bar, short, station_label
from gpuinv.figures.spheres import small_balls
from gpuinv.results.reading import Result
from gpuinv.results.solution import source_values

_SIDE, _MOST_PANELS = 2.9, 4


def _name_where_free(axes: Axes, names: list[str], places: Floats, unit: float) -> None:
    """Each name above or below its station, unless it would cover another. `unit` is an inch."""
    taken = [(*place, 0.06 * unit, 0.06 * unit) for place in places] + [
        (0, 0, 0.12 * unit, 0.12 * unit)
    ]
    for name, (x, y) in zip(names, places, strict=True):
        for rise in (0.125, -0.125):
            box = x, y + rise * unit, 0.034 * len(name) * unit, 0.055 * unit
            if not any(
                abs(box[0] - a) < box[2] + w and abs(box[1] - b) < box[3] + h
                for a, b, w, h in taken
            ):
                axes.text(box[0], box[1], name, size=6.5, ha="center", va="center")
                taken.append(box)
                break


def stations(result: Result) -> list[Figure]:
    """Azimuth and distance from the source are true; shift is in the top row."""
    s = result.solution
    groups: dict[tuple[str, bool], list[dict[str, Any]]] = {}
    for fit in s.windows:
        groups.setdefault((fit["set"], fit["component"] == "T"), []).append(fit)
    shown = [
        ((name, ", ".join(c for c in "ZRT" if any(fit["component"] == c for fit in fits))), fits)
        for (name, _), fits in groups.items()
    ][:_MOST_PANELS]
    azimuths = np.radians([station["azimuth_deg"] for station in s.stations])
    distances = np.array([station["distance_km"] for station in s.stations])
    places = distances[:, None] * np.column_stack([np.sin(azimuths), np.cos(azimuths)])
    index, reach = (
        {station["station"]: k for k, station in enumerate(s.stations)},
        1.16 * distances.max() + 1e-3,
    )
    radii = [r for r in MaxNLocator(4).tick_values(0, reach) if 0 < r < reach]
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 90)).view(float).reshape(-1, 2)
    figure = Figure((max(len(shown) * (_SIDE + 0.1) + 1.1, 4.2), 2 * _SIDE + 0.75))
    rows = (
        ("Total shift (s)", lambda fit: fit["total_shift_s"], 0.1),
        (
            "log₂ (data / synthetic amplitude)",
            lambda fit: np.log2(max(fit["amplitude_ratio"] or 1, 1e-3)),
            0.5,
        ),
    )
    for row, (label, value, least) in enumerate(rows):
        most = max(np.quantile([abs(value(fit)) for fit in s.windows], 0.95), least)
        for column, ((name, components), fits) in enumerate(shown):
            box = 0.1 + column * (_SIDE + 0.1), 0.35 + (1 - row) * (_SIDE + 0.05), _SIDE, _SIDE
            axes = bare_axes(figure, box, (-reach, reach), (-reach, reach))
            axes.add_collection(
                LineCollection([r * circle for r in radii], colors=GREY, lw=0.4, zorder=0)
            )
            own = {
                index[fit["station"]]: [value(f) for f in fits if f["station"] == fit["station"]]
                for fit in fits
            }
            colours = [np.mean(values) for values in own.values()]
            dots = axes.scatter(
                places[list(own), 0],
                places[list(own), 1],
                55,
                colours,
                marker="^",
                cmap=DIVERGING,
                vmin=-most,
                vmax=most,
                edgecolors=INK,
                lw=0.5,
            )
            small_balls(axes, source_values(s)[None], np.zeros((1, 2)), 14)
            if not row:
                axes.text(0, 1.03 * reach, f"{short(name, 16)} {components}", ha="center", size=10)
            elif column == len(shown) - 1 or not column:
                names = [station_label(s.stations[k]["station"]).split(".")[-1] for k in own]
                _name_where_free(axes, names, places[list(own)], 2 * reach / _SIDE)
        colour_bar(axes, dots, label, 0.8, 0.1)
    figure.text(0.02, 0.015, f"North is up; rings are {radii[0]:g} km apart.", size=8)
    return [figure]
