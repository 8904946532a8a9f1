"""What all figures share. Layout is by hand, in inches: an automatic one is much slower."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextPath, TextToPath
from matplotlib.transforms import Affine2D
from PIL import Image

from gpuinv.arrays import Floats
from gpuinv.windows.types import Station

# Okabe and Ito's colours, and maps that stay ordered under colour blindness.
BLUE, RED, ORANGE, GREY, INK = "#0072b2", "#d55e00", "#e69f00", "#a0a0a0", "#202020"
LOW_IS_GOOD, HIGH_IS_GOOD, DIVERGING = "viridis_r", "viridis", "RdBu_r"
STAR: Any = {
    "marker": "*",
    "ms": 12,
    "mfc": RED,
    "mec": "white",
    "mew": 0.7,
    "ls": "",
    "zorder": 6,
    "clip_on": False,
}
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "text.parse_math": False,
    "legend.frameon": False,
    "axes.formatter.useoffset": False,
    "pdf.fonttype": 42,
    "text.hinting": "no_hinting",
}
_DPI = 130
BAR_WIDTH = 0.13

Box = tuple[float, float, float, float]


@contextmanager
def styled() -> Iterator[None]:
    """Drawing and saving belong inside. A user's `$` stays a dollar sign."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph")
        yield


def axes_at(figure: Figure, box: Box) -> Axes:
    """`box` is left, bottom, width and height in inches."""
    width, height = figure.get_size_inches()
    return figure.add_axes((box[0] / width, box[1] / height, box[2] / width, box[3] / height))


def bare_axes(figure: Figure, box: Box, x: tuple[float, float], y: tuple[float, float]) -> Axes:
    axes = axes_at(figure, box)
    axes.set(xlim=x, ylim=y)
    axes.set_axis_off()
    return axes


def sheet_of(width: float, height: float) -> tuple[Figure, Axes]:
    """A figure with axes that fill it, and count in inches."""
    figure = Figure((width, height))
    return figure, bare_axes(figure, (0, 0, width, height), (0, width), (0, height))


def panels(
    columns: int, rows: int = 1, size: tuple[float, float] = (3.0, 2.6), bar: bool = False
) -> tuple[Figure, list[Axes]]:
    """A grid of axes, row by row, with room for labels and titles, and for a `colour_bar`."""
    wide, high = size[0] + 0.85, size[1] + 0.9
    figure = Figure((columns * wide + 0.2 + (1.0 if bar else 0), rows * high))
    boxes = [
        (0.8 + c * wide, 0.55 + r * high, *size)
        for r in range(rows - 1, -1, -1)
        for c in range(columns)
    ]
    return figure, [axes_at(figure, box) for box in boxes]


def colour_bar_at(figure: Figure, box: Box, mappable: Any, label: str) -> None:
    figure.colorbar(mappable, cax=axes_at(figure, box), label=label)


def colour_bar(
    beside: Axes, mappable: Any, label: str, share: float = 1, gap: float = 0.15
) -> None:
    figure = beside.figure
    assert isinstance(figure, Figure)
    left, bottom, width, height = (
        beside.get_position().bounds * figure.get_size_inches()[[0, 1, 0, 1]]
    )
    box = left + width + gap, bottom + height * (1 - share) / 2, BAR_WIDTH, height * share
    colour_bar_at(figure, box, mappable, label)


@cache
def _glyph(character: str, size_pt: float) -> tuple[Path, float]:
    """Its outline and its advance, in inches."""
    font, measure = FontProperties(size=size_pt), TextToPath().get_text_width_height_descent
    advance = measure(f"|{character}|", font, False)[0] - measure("||", font, False)[0]
    outline = (
        Path(np.zeros((1, 2))) if character.isspace() else TextPath((0, 0), character, prop=font)
    )
    return outline.transformed(Affine2D().scale(1 / 72)), advance / 72


def captions(sheet: Axes, texts: Sequence[tuple[float, float, str]], size_pt: float) -> None:
    """Short texts of our own from x and y, as outlines: hundreds of labels would take seconds."""
    outlines, offsets = [], []
    for x, y, text in texts:
        for character in text:
            outline, advance = _glyph(character, size_pt)
            if not character.isspace():
                outlines.append(outline)
                offsets.append((x, y))
            x += advance
    inches: Any = {"transform": sheet.figure.dpi_scale_trans, "offset_transform": sheet.transData}
    glyphs = PathCollection(outlines, offsets=offsets, facecolors="black", linewidths=0, **inches)
    glyphs.set_snap(False)
    sheet.add_collection(glyphs, autolim=False)


def one_path(lines: Sequence[Floats]) -> Path:
    return Path.make_compound_path(*map(Path, lines)) if lines else Path(np.zeros((1, 2)))


def short(text: str, most: int) -> str:
    text = "".join(x if x.isprintable() else " " for x in text)
    return text if len(text) <= most else text[: most - 1] + "…"


def station_label(station: Station) -> str:
    return short(station.seed_codes.label, 12)


def rendered(figure: Figure, kind: str, dpi: int | None = None) -> bytes:
    content, dpi = io.BytesIO(), dpi or _DPI
    if kind != "png":
        figure.savefig(content, format=kind, dpi=dpi)
        return content.getvalue()
    # Without transparency, and lightly compressed, it is written twice as fast.
    figure.set_dpi(dpi)
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    opaque = Image.frombytes("RGB", size, pixels, "raw", "RGBX")
    opaque.save(content, "png", compress_level=2, dpi=(dpi, dpi))
    return content.getvalue()
