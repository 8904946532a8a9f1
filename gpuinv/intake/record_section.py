"""The record section of a job that is being checked."""

import numpy as np
from matplotlib.figure import Figure

from gpuinv.figures.canvas import GREY, INK, RED, panels, short, station_label
from gpuinv.windows.assembly import Prepared


def record_section(prepared: Prepared) -> Figure:
    """Each window's data at its time after the origin, at one peak; stations by distance."""
    place, windows = next(iter(prepared.windows.items()))
    windows, rows = (
        tuple(prepared.shown(place.depth_km, windows)),
        {s["station"]: k for k, s in enumerate(prepared.stations)},
    )
    names = list(dict.fromkeys(window.set_name for window in windows))
    height = max(0.22 * len(rows), 1.6)
    figure, grid = panels(3, max(len(names), 1), (3.2, height))
    figure.set_size_inches(figure.get_size_inches() + np.array([0.7, 0]))
    for k, (axes, (name, component)) in enumerate(
        zip(grid, ((n, c) for n in names for c in "ZRT"), strict=False)
    ):
        axes.set_position(
            axes.get_position().translated(0.045 * (1 - k % 3 / 2), 0).shrunk(0.97, 1)
        )
        own = [w for w in windows if (w.set_name, w.component) == (name, component)]
        if not own and k % 3:
            axes.set_axis_off()
            continue
        for w in own:
            wiggle = rows[w.station] - 0.6 * w.data / (np.abs(w.data).max() or 1)
            axes.plot(
                w.start_s + w.dt * np.arange(len(w.data)),
                wiggle,
                color=INK if w.weight else GREY,
                lw=0.7,
            )
        phase = prepared.settings.windows[name].arrival
        axes.plot(
            [s[f"{phase.lower()}_time_s"] for s in prepared.stations],
            range(len(rows)),
            "|",
            color=RED,
        )
        labels = [f"{station_label(s)} {s['distance_km']:.0f} km" for s in prepared.stations]
        axes.set_yticks(range(len(rows)), labels if k % 3 == 0 else [""] * len(rows), size=7)
        title = f"{short(name, 16)} {component}; orange marks {phase}"
        axes.set(ylim=(len(rows), -1), xlabel="Time after the origin (s)", title=title)
    return figure
