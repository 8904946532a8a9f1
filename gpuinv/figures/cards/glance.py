"""The pictures on a report's first screen. They are SVG, and fill whatever room there is."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.diagnostics import counted
from gpuinv.figures import spheres, waveforms
from gpuinv.figures.canvas import station_label
from gpuinv.figures.cards.verdict import station_correlations
from gpuinv.figures.html import Markup, tag
from gpuinv.figures.network import NetworkMap, places_km
from gpuinv.results.reading import Fit, Result
from gpuinv.results.solution import Solution, source_values
from gpuinv.windows.types import Station

_SAMPLED_PLANES = 40
_MOST_STATIONS, _MOST_SETS = 8, 2
# The waveforms' layout, in the inches of waveforms.py, and the pixels to each.
_WIDTH, _NAMES, _GAP, _ROW, _HEAD, _PIXELS = 10.6, 1.45, 0.14, 0.46, 0.22, 90
_MAP_PIXELS = 150


def _svg(description: str, box: Sequence[float], *content: Markup) -> Markup:
    view = " ".join(f"{x:g}" for x in box)
    return tag("svg", *content, viewBox=view, role="img", **{"aria-label": description})


def _path(lines: Iterable[Floats], style: str, **attributes: str) -> Markup:
    """Lines [n, 2] in pixels, with y up. Points that the eye could not part are written once."""
    parts = []
    for line in lines:
        points = np.round(3 * line * [1, -1]) / 3
        points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
        if len(points) > 1:
            parts.append("M" + " ".join(f"{x:z.1f} {y:z.1f}" for x, y in points.tolist()))
    return tag("path", d="".join(parts), class_=style, **attributes)


def _text(x: float, y: float, words: str, style: str = "") -> Markup:
    return tag("text", words, x=f"{x:.1f}", y=f"{-y:.1f}", class_=style)


def _dot(point: Floats, radius: float, style: str, name: str = "") -> Markup:
    place = {"cx": f"{point[0]:.1f}", "cy": f"{-point[1]:.1f}", "r": f"{radius:g}"}
    return tag("circle", *([tag("title", name)] if name else []), class_=style, **place)


def beachball(result: Result) -> Markup:
    s, radius, centre = result.solution, 100, np.zeros(2)
    compression = spheres.positive_part(source_values(s), size=64).to_polygons()
    parts = [_dot(centre, radius, "dilatation")]
    parts.append(_path((radius * np.asarray(ring) for ring in compression), "compression"))
    if "posterior/sample_tensor_nm" in result:
        samples = result.read("posterior/sample_tensor_nm")
        planes = spheres.great_circles(samples[:: max(len(samples) // _SAMPLED_PLANES, 1)])
        parts += [_path([radius * plane[::2]], "spread") for plane in planes]
    if s.planes:
        parts.append(_path(radius * spheres.great_circles(source_values(s)), "planes"))
    parts.append(_dot(centre, radius, "planes"))
    stations = [station for station in s.stations if station.p_takeoff_deg is not None]
    for station, point in zip(stations, spheres.ray_points(stations, "p_takeoff_deg"), strict=True):
        parts.append(_dot(radius * point, 2.2, "ray", station.station))
    picks = [pick for pick in s.polarities if pick.wave == "P"]
    for pick, point in zip(picks, spheres.ray_points(picks, "takeoff_deg"), strict=True):
        sign = "up" if pick.sign > 0 else "down"
        style = f"pick {sign}" if pick.agrees else f"pick {sign} contradicted"
        parts.append(_dot(radius * point, 4, style, f"{pick.station}: {sign}"))
    return _svg("Beachball", (-105, -105, 210, 210), *parts)


def network(s: Solution, named: Sequence[Station]) -> Markup:
    """The `named` stations are filled, and drawn last."""
    the_map, centre = NetworkMap.of(s), np.zeros(2)
    scale = _MAP_PIXELS / the_map.reach_km
    layers = vars(the_map.shores) | {"rings": the_map.rings}
    clip = {"clip-path": "url(#disc)"}
    parts = [tag("clipPath", _dot(centre, _MAP_PIXELS, ""), id="disc")]
    parts.append(_dot(centre, _MAP_PIXELS, "sea"))
    for name in ("land", "borders", "coasts", "rings"):
        parts.append(_path((scale * line for line in layers[name]), name, **clip))
    parts += [_dot(centre, _MAP_PIXELS, "coasts"), _dot(centre, 3.5, "epicentre", "Epicentre")]
    stations = sorted(s.stations, key=lambda station: station in named)
    for station, (x, y) in zip(stations, scale * places_km(stations), strict=True):
        corners = f"{x:.1f},{-y - 5:.1f} {x + 4.5:.1f},{3.5 - y:.1f} {x - 4.5:.1f},{3.5 - y:.1f}"
        style = "station shown" if station in named else "station"
        parts.append(tag("polygon", tag("title", station.station), points=corners, class_=style))
    side = 2 * _MAP_PIXELS + 4
    picture = _svg("Map of the stations", (-side / 2, -side / 2, side, side), *parts)
    caption = the_map.caption
    if 0 < len(named) < len(stations):
        caption += " The filled ones have their waveforms beside this."
    return Markup(picture + tag("p", caption, class_="muted"))


def _main_sets(s: Solution) -> list[str]:
    """Those with the most windows, whatever their fit; of different waves, if there are such."""
    waves = {one.set: one.waves for one in (s.automatic.bands if s.automatic else s.window_sets)}
    ranked = [name for name, _ in Counter(fit.set for fit in s.windows).most_common()]
    firsts = {waves.get(name, name): name for name in reversed(ranked)}.values()
    return sorted(ranked, key=lambda name: name not in firsts)[:_MOST_SETS]


def main_fits(result: Result) -> tuple[list[Fit], list[Station]]:
    """The windows that stand for all, and their stations by azimuth.

    Of the stations in the main sets, those are the one that fits worst, and then each time the
    farthest in azimuth from the others.
    """
    s, sets = result.solution, _main_sets(result.solution)
    fits = [fit for fit in result.fits if fit.set_name in sets]
    fitted, correlations = {fit.station for fit in fits if fit.entry}, station_correlations(s)
    left = [station for station in s.stations if station.station in fitted]
    left.sort(key=lambda station: correlations[station.station])
    chosen, left = left[:1], left[1:]

    def room_deg(station: Station) -> float:
        return min(abs((station.azimuth_deg - x.azimuth_deg + 180) % 360 - 180) for x in chosen)

    while left and len(chosen) < _MOST_STATIONS:
        chosen.append(max(left, key=room_deg))
        left.remove(chosen[-1])
    names = {station.station for station in chosen}
    chosen.sort(key=lambda station: station.azimuth_deg)
    return [fit for fit in fits if fit.station in names], chosen


def waveform_fits(result: Result, fits: Sequence[Fit], stations: Sequence[Station]) -> Markup:
    spans = {key: span for key, (_, _, span) in waveforms.columns_of(fits).items()}
    step = (_WIDTH - _NAMES) / len(spans)
    columns = {key: (_NAMES + k * step, step - _GAP, spans[key]) for k, key in enumerate(spans)}
    parts = []
    for (name, component), (left, width, span) in columns.items():
        title = waveforms.column_title(result, name, component, span)
        parts.append(_text(_PIXELS * (left + width / 2), -12, title, "column"))
    # A few stations get taller rows.
    tall = min(_MOST_STATIONS / len(stations), 2)
    for k, station in enumerate(stations):
        middle = -_PIXELS * (_HEAD + tall * _ROW * (k + 0.5))
        place = f"{station.distance_km:.0f} km, {station.azimuth_deg:.0f}°"
        parts += [
            _text(0, middle + 2, station_label(station)),
            _text(0, middle - 12, place, "place"),
        ]
        own = [fit for fit in fits if fit.station == station.station]
        for line, colour in waveforms.row_lines(own, columns, 0):
            points = _PIXELS * line * [1, tall] + [0, middle]
            parts.append(_path([points], "trace", stroke=colour))
    box = 0, 0, _PIXELS * _WIDTH, _PIXELS * (_HEAD + tall * _ROW * len(stations))
    return _svg("Main waveform fits", box, *parts)


def waveform_caption(s: Solution, stations: Sequence[Station]) -> str:
    text, sets = "Data in black, synthetics in orange, by azimuth.", {fit.set for fit in s.windows}
    if len(stations) < len(s.stations):
        text += f" {len(stations)} of {counted(len(s.stations), 'station')}."
    if len(sets) > _MOST_SETS:
        text += f" {_MOST_SETS} of {len(sets)} bands."
    return text
