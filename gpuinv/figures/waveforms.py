"""Records: the cut-and-paste panel, and the onsets of P."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from gpuinv.arrays import Floats
from gpuinv.figures.canvas import BLUE, GREY, INK, RED, captions, sheet_of, short, station_label
from gpuinv.figures.spheres import small_balls
from gpuinv.formats.codes import sensor_codes
from gpuinv.job.picks import CONFIDENT, PICKER
from gpuinv.results.reading import Fit, Result
from gpuinv.results.schema.fit import WindowFit
from gpuinv.results.schema.picks import PickFit
from gpuinv.results.solution import source_values
from gpuinv.results.summary import force_text, periods_text, plane_text
from gpuinv.windows.types import Station

_PAGE, _MOST_COLUMNS = 24, 6
_ROW, _HEAD, _FOOT, _NAMES, _GAP = 0.6, 1.35, 0.5, 1.15, 0.14  # inches

Columns = dict[tuple[str, str], tuple[float, float, float]]
"""For each set and component: left edge and width in inches, and the seconds that it spans."""

_ONSET_COLUMNS, _ONSET_ROWS = 4, 12
_ONSET_WIDTH, _ONSET_HEIGHT, _ONSET_GAP, _ONSET_CAPTION = 2.05, 0.72, 0.2, 0.55  # inches
_SWING, _CLIP = 0.17, 0.26  # inches: the height of the first swings, and where later ones are cut
_FIRST_SWINGS = 3  # samples after the onset


def columns_of(fits: Sequence[Fit]) -> Columns:
    names = dict.fromkeys(fit.set_name for fit in fits)
    spans = {n: max(f.dt * (len(f.data) - 1) for f in fits if f.set_name == n) for n in names}
    columns, left = {}, _NAMES
    for name in names:
        width = 1.3 + 0.75 * (spans[name] / max(spans.values())) ** 0.5
        for component in (
            c for c in "ZRT" if any((f.set_name, f.component) == (name, c) for f in fits)
        ):
            columns[name, component], left = (left, width, spans[name]), left + width + _GAP
    return columns


def _header(axes: Axes, result: Result, top: float, page: str) -> None:
    s = result.solution
    small_balls(axes, source_values(s)[None], np.array([[0.6, top - 0.52]]), 56)
    if s.force:
        source = force_text(s.force)
    else:
        assert s.planes
        source = f"Mw {s.mw:.2f}   {plane_text(s.planes[0])}   "
        source += f"γ {s.gamma_deg:z.0f}°  δ {s.delta_deg:z.0f}°"
    fit = f"misfit {s.misfit:.3f}   variance reduction {s.variance_reduction:.1f} %"
    if s.details.noise_weighted:
        fit += "   noise-whitened"
    axes.text(
        _NAMES,
        top - 0.3,
        f"{short(s.event['name'], 34)}   {s.event['time'][:19].replace('T', ' ')}{page}",
        weight="bold",
        size=10,
    )
    axes.text(
        _NAMES,
        top - 0.42,
        f"{source}   depth {s.depth_km:.4g} km\n{fit}",
        va="top",
        linespacing=1.5,
    )


def row_lines(fits: Sequence[Fit], columns: Columns, middle: float) -> list[tuple[Any, str]]:
    lines = []
    for fit in fits:
        left, width, span = columns[fit.set_name, fit.component]
        same = [f for f in fits if f.set_name == fit.set_name and (f.entry or f is fit)]
        peak = max(max(np.abs(f.data).max(), np.abs(f.synthetic).max()) for f in same) or 1
        # A W phase ends with its record, and zeros follow.
        n = len(np.trim_zeros(np.abs(fit.data) + np.abs(fit.synthetic), "b")) or len(fit.data)
        fine = 3 if n < 200 else 1  # a few samples to the period would look angular
        times = fit.dt * np.arange(fine * (n - 1) + 1) / fine
        for values, at, colour in (
            (fit.data, times, INK),
            (fit.synthetic, times + fit.shift_s, RED),
        ):
            # Mirrored, since an end that is not tapered would ring.
            spectrum = np.fft.rfft(np.append(values[:n], values[:n][::-1]))
            values = fine * np.fft.irfft(spectrum, 2 * fine * n)[: len(times)]
            shown = (at >= 0) & (at <= span)
            points = np.column_stack([left + width * at / span, middle + 0.2 * values / peak])[
                shown
            ]
            lines.append((points, colour if fit.entry else GREY if colour == INK else "#d4d4d4"))
    return lines


def caption(entry: WindowFit, total_misfit: float) -> str:
    share = 100 * entry.misfit / (total_misfit or 1)
    return f"{entry.total_shift_s:+z.1f} s   {entry.correlation:z.2f}   {share:.1f} %"


def _lots(fits: Sequence[Fit]) -> list[list[Fit]]:
    """Whole window sets, as many as fit across a page."""
    lots: list[list[Fit]] = [[]]
    for name in dict.fromkeys(fit.set_name for fit in fits):
        own = [fit for fit in fits if fit.set_name == name]
        if len({(fit.set_name, fit.component) for fit in lots[-1] + own}) > _MOST_COLUMNS:
            lots.append([])
        lots[-1] += own
    return lots


def column_title(result: Result, name: str, component: str, span_s: float) -> str:
    for band in result.solution.automatic.bands if result.solution.automatic else ():
        if band.set == name:
            return f"{band.waves} {periods_text(band.band_hz)} s, {component}"
    return f"{short(name, 14)} {component}, {span_s:.0f} s"


def _page(result: Result, fits: Sequence[Fit], stations: Sequence[Station], number: str) -> Figure:
    columns, height = columns_of(fits), _HEAD + _ROW * len(stations) + _FOOT
    width = max(max(left + wide for left, wide, _ in columns.values()) + 0.2, 6.6)
    (figure, axes), lines, below = sheet_of(width, height), [], []
    _header(axes, result, height, number)
    for (name, component), (left, wide, span) in columns.items():
        axes.text(
            left + wide / 2,
            height - _HEAD + 0.08,
            column_title(result, name, component, span),
            ha="center",
        )
    for k, station in enumerate(stations):
        middle = height - _HEAD - _ROW * (k + 0.4)
        axes.text(0.1, middle + 0.02, station_label(station), size=8)
        axes.text(
            0.1, middle - 0.13, f"{station.distance_km:.0f} km, {station.azimuth_deg:.0f}°", size=7
        )
        own = [fit for fit in fits if fit.station == station.station]
        lines += row_lines(own, columns, middle)
        for fit in own:
            if fit.entry:
                left, _, _ = columns[fit.set_name, fit.component]
                below.append((left, middle - 0.32, caption(fit.entry, result.solution.misfit)))
    captions(axes, below, 6.5)
    axes.add_collection(
        LineCollection([line for line, _ in lines], colors=[c for _, c in lines], lw=0.8)
    )
    note = "Black: data. Orange: synthetic. Grey: not fitted. "
    note += "A station's windows of one set share a scale.\n"
    note += "Under each: total shift, correlation, and share of the misfit."
    axes.text(0.1, 0.08, note, size=7.5)
    return figure


def waveforms(result: Result, order: str = "distance") -> list[Figure]:
    key, pages = "azimuth_deg" if order == "azimuth" else "distance_km", []
    for fits in _lots(result.fits):
        shown = {fit.station for fit in fits}
        stations = sorted(
            (s for s in result.solution.stations if s.station in shown), key=lambda s: s[key]
        )
        for page in np.array_split(np.arange(len(stations)), -(-len(stations) // _PAGE)):
            pages.append((fits, [stations[k] for k in page]))
    return [
        _page(result, *page, f"   page {number} of {len(pages)}" if len(pages) > 1 else "")
        for number, page in enumerate(pages, 1)
    ]


def _sign_text(pick: PickFit) -> str:
    if not pick.sign:
        return "unread"
    whose = "" if pick.by == PICKER else f", {short(pick.by, 8)}"
    return f"{'▲' if pick.sign > 0 else '▽'} {100 * pick.probability:.0f} %{whose}"


def _onset_panel(
    axes: Axes, left: float, middle: float, pick: PickFit, trace: Floats, onset: int, span_s: float
) -> Floats:
    """Draws the words and the mark, and returns the trace's points [n, 2] in inches."""
    is_sound = bool(pick.sign) and pick.probability >= CONFIDENT
    x = left + _ONSET_WIDTH * np.linspace(0, 1, len(trace))
    colour = RED if pick.agrees is False else BLUE if pick.sign else INK
    axes.plot([x[onset]] * 2, middle + _CLIP * np.array([-1, 1]), color=colour, lw=0.8)
    name = f"{short(sensor_codes(pick.station).label, 10)}  {pick.distance_km:.0f} km"
    axes.text(left, middle + _CLIP - 0.04, name, size=7.5, va="center")
    weight = "bold" if is_sound else "normal"
    axes.text(
        left, middle - 0.17, _sign_text(pick), size=8, va="center", color=colour, weight=weight
    )
    axes.text(x[-1], middle - _CLIP - 0.02, f"{span_s:.1f} s", size=6, ha="right", va="top", c=GREY)
    size = np.nanmax(np.abs(trace[: onset + _FIRST_SWINGS]), initial=0) or 1
    return np.column_stack([x, middle + np.clip(_SWING * trace / size, -_CLIP, _CLIP)])


def onsets(result: Result) -> list[Figure]:
    """Each onset of P with its sign, so that a person can check them at a glance."""
    picks = [result.solution.picks[k] for k in result.read("onsets/pick")]
    traces, offsets = result.read("onsets/velocity_m_s"), result.read("onsets/sample")
    onset, spans_s = int(np.abs(offsets).argmin()), np.ptp(offsets) * result.read("onsets/dt")
    figures = []
    for first in range(0, len(picks), _ONSET_COLUMNS * _ONSET_ROWS):
        page = range(first, min(first + _ONSET_COLUMNS * _ONSET_ROWS, len(picks)))
        rows = -(-len(page) // _ONSET_COLUMNS)
        width, height = (
            _ONSET_COLUMNS * (_ONSET_WIDTH + _ONSET_GAP) + _ONSET_GAP,
            rows * _ONSET_HEIGHT + _ONSET_CAPTION + 0.1,
        )
        figure, axes = sheet_of(width, height)
        lines = []
        for k in page:
            row, column = divmod(k - first, _ONSET_COLUMNS)
            place = (
                _ONSET_GAP + column * (_ONSET_WIDTH + _ONSET_GAP),
                height - 0.05 - (row + 0.5) * _ONSET_HEIGHT,
            )
            lines.append(_onset_panel(axes, *place, picks[k], traces[k], onset, float(spans_s[k])))
        axes.add_collection(LineCollection(lines, colors=INK, lw=0.7))
        caption = (
            "Vertical velocity, up positive, causally filtered. Large swings are cut off. Beside "
            "each sign is the probability that it is right.\nSound signs are bold, and those that "
            "the source contradicts are red. The grey number is the length of the trace."
        )
        axes.text(width / 2, 0.1, caption, ha="center", size=8)
        figures.append(figure)
    return figures
