"""What the automatic inversion saw: signal and noise by station and band, and the fit by depth."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpuinv.figures.canvas import GREY, HIGH_IS_GOOD, INK, RED, axes_at, colour_bar, panels, short
from gpuinv.results.reading import Result
from gpuinv.results.schema.automatic import BandChoice
from gpuinv.results.summary import periods_text

_ROW, _COLUMN, _NAMES = 0.2, 0.36, 1.75  # inches
_MOST_ROWS = 50
_WAVES = {
    "surface": "S and surface",
    "body": "P",
    "far-p": "Far P",
    "far-s": "Far SH",
    "long-body": "Long body",
    "mantle": "Mantle",
    "w": "W phase",
}
_LETTERS_A_COLUMN = 5


def _above(axes: Axes, column: float, text: str, points: float, **style: Any) -> None:
    axes.annotate(
        text,
        (column, 1),
        (0, points),
        ("data", "axes fraction"),
        "offset points",
        annotation_clip=False,
        **style,
    )


def _band_labels(axes: Axes, bands: Sequence[BandChoice], rows: int) -> None:
    periods = [periods_text(band.band_hz) for band in bands]
    axes.set_xticks(range(len(bands)), periods, rotation=90, size=7.5)
    for label, band in zip(axes.get_xticklabels(), bands, strict=True):
        label.set(color=INK if band.used else "#707070", weight="bold" if band.used else "normal")
    for waves in dict.fromkeys(band.waves for band in bands):
        own = [k for k, band in enumerate(bands) if band.waves == waves]
        title = fill(_WAVES[waves], _LETTERS_A_COLUMN * len(own), break_long_words=False)
        _above(axes, float(np.mean(own)), title, 18, ha="center", size=8.5)
        axes.plot([own[0] - 0.5] * 2, [-0.5, rows - 0.5], color=INK, lw=0.8)
    for k, band in enumerate(bands):
        if band.fit is not None:
            _above(
                axes,
                k,
                f"{100 * band.fit:.0f}",
                4,
                ha="center",
                size=7.5,
                color=RED if band.used else INK,
            )
    _above(axes, -0.7, "Fit, %", 4, ha="right", size=7.5)


def noise(result: Result) -> list[Figure]:
    assert result.solution.automatic
    bands, figures = result.solution.automatic.bands, []
    signal, noise, weight = (result.read(f"survey/{n}") for n in ("signal_m", "noise_m", "weight"))
    names = zip(result.read("survey/label"), result.read("survey/distance_km"), strict=True)
    labels = np.array([f"{short(label, 12)}  {km:.0f} km" for label, km in names])
    for page in np.array_split(np.arange(len(labels)), -(-len(labels) // _MOST_ROWS)):
        wide, high = _COLUMN * len(bands), _ROW * len(page)
        figures.append(Figure((max(wide + _NAMES + 1.1, 6.4), max(high, 1.6) + 1.95)))
        axes = axes_at(figures[-1], (_NAMES, 1.3, wide, max(high, 1.6)))
        axes.imshow(
            np.where(np.isfinite(signal[page]), 0.2, 0), cmap="Greys", vmin=0, vmax=1, aspect="auto"
        )
        mesh = axes.imshow(
            np.log10(signal[page] / noise[page]), cmap=HIGH_IS_GOOD, vmin=0, vmax=2.5, aspect="auto"
        )
        rows, columns = np.nonzero(weight[page])
        axes.scatter(
            columns,
            rows,
            6 + 70 * weight[page][rows, columns] / weight.max(),
            "white",
            edgecolors=INK,
            lw=0.6,
        )
        axes.set_yticks(range(len(page)), labels[page], size=7.5)
        _band_labels(axes, bands, len(page))
        axes.set(
            xlabel="Periods (s); bold if fitted",
            xlim=(-0.5, len(bands) - 0.5),
            ylim=(len(page) - 0.5, -0.5),
        )
        colour_bar(axes, mesh, "log₁₀ (signal / noise)")
        note = "Circles: fitted, with an area for the weight. Grey: too little record before P to\n"
        figures[-1].text(
            0.02,
            0.01,
            note + "measure the noise. White: the band does not suit, or is not recorded.",
            size=7.5,
        )
    return figures


def depth_survey(result: Result) -> list[Figure]:
    figure, (axes,) = panels(1, size=(5.2, 2.4))
    depths, costs = result.read("survey/trial_depth_km"), result.read("survey/cost")
    axes.plot(depths, np.exp(costs), "o-", color=INK, lw=0.8, ms=3)
    axes.axvline(result.solution.depth_km, color=RED, lw=1, label="reported")
    if (stated_km := result.solution.event.depth_km) is not None:
        axes.axvline(stated_km, color=GREY, lw=1, ls="--", label="catalogue")
    axes.legend()
    axes.set(xlabel="Depth (km)", ylabel="Geometric mean residual", title="The survey of all bands")
    return [figure]
