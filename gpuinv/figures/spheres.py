"""The lower focal hemisphere in equal area, shaded by the sign of the radiation."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, PathPatch
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform

from gpuinv.arrays import Floats
from gpuinv.figures.canvas import BLUE, INK, ORANGE, RED, bare_axes, station_label
from gpuinv.job.picks import CONFIDENT
from gpuinv.results.reading import Result
from gpuinv.results.schema.fit import PolarityFit
from gpuinv.results.schema.picks import PickFit
from gpuinv.results.schema.source import PrincipalAxis
from gpuinv.results.solution import source_values
from gpuinv.source.planes import direction, fault_planes, normal_and_slip, ray_and_motion
from gpuinv.source.tensors import to_matrix
from gpuinv.windows.types import Station

SHADE = "#7f8fa6"
_CLOUD, _MOST_NAMES = 120, 30
_DEPTH_PHASES = {
    "pP": ("s", BLUE),
    "sP": ("D", "#f0e442"),
    "sS": ("P", "#009e73"),
    "pS": ("X", RED),
}
# For each wave at the source: the components that see its direct ray and each depth phase.
_SEEN_ON = {
    "P": {"P": "Z", "pP": "ZR", "pS": "ZR"},
    "SV": {"S": "ZR", "sP": "ZR", "sS": "ZR"},
    "SH": {"S": "T", "sS": "T"},
}


def projected(vectors: Floats) -> Floats:
    """East and north [..., 2] on the unit disc of directions; one that points up is turned over."""
    down = np.where(vectors[..., :1] > 1e-9, -vectors, vectors)
    return down[..., [2, 1]] * [1, -1] / np.sqrt(1 - down[..., :1])


@cache
def _mesh(size: int) -> tuple[Floats, Floats, Floats, Floats]:
    """A square mesh bent onto the disc, with each point's azimuth and take-off angle."""
    u, v = np.meshgrid(*[np.linspace(-1, 1, size)] * 2)
    x, y = u * np.sqrt(1 - v**2 / 2), v * np.sqrt(1 - u**2 / 2)
    return (
        x,
        y,
        np.degrees(np.arctan2(x, y)),
        2 * np.degrees(np.arcsin(np.hypot(x, y) / np.sqrt(2))),
    )


def positive_part(source: Floats, wave: str = "P", size: int = 32) -> Path:
    """Where a tensor [6], or a force [3], radiates a positive first motion."""
    x, y, azimuth, takeoff = _mesh(size)
    ray, motion = ray_and_motion(wave, azimuth, takeoff)
    radiation = (motion * (source if len(source) == 3 else ray @ to_matrix(source))).sum(axis=-1)
    filled: Any = contour_generator(
        x, y, radiation / np.abs(source).max(), fill_type="OuterCode"
    ).filled(1e-9, 1e9)
    parts = [Path(points, codes) for points, codes in zip(*filled, strict=True)]
    return Path.make_compound_path(*parts) if parts else Path(np.zeros((1, 2)))


def small_balls(
    axes: Axes, sources: Floats, points: Floats, diameter_pt: float, colours: Any = INK
) -> None:
    """Round beachballs at points [n, 2] in the axes' data. A zero source is left out."""
    real = np.flatnonzero(np.abs(sources).max(axis=1))
    colours = [colours if isinstance(colours, str) else colours[k] for k in real]
    shared: Any = {
        "offsets": np.asarray(points)[real],
        "offset_transform": axes.transData,
        "transform": IdentityTransform(),
    }
    shared |= {"sizes": [(diameter_pt / 2) ** 2], "zorder": 5, "clip_on": False}
    for paths, style in (
        ([Path.unit_circle()], {"facecolors": "white", "linewidths": 0}),
        ([positive_part(sources[k]) for k in real], {"facecolors": colours, "linewidths": 0}),
        ([Path.unit_circle()], {"facecolors": "none", "edgecolors": INK, "linewidths": 0.4}),
    ):
        axes.add_collection(PathCollection(paths, **shared, **style), autolim=False)


def sphere(axes: Axes, source: Floats, wave: str = "P") -> None:
    axes.add_patch(PathPatch(positive_part(source, wave, 160), facecolor=SHADE, lw=0))
    axes.add_patch(Circle((0, 0), 1, fill=False, lw=1.2, edgecolor=INK, zorder=3))


def great_circles(tensors: Floats) -> Floats:
    strike, dip, _ = fault_planes(tensors).reshape(-1, 3).T
    return projected(normal_and_slip(strike[:, None], dip[:, None], np.linspace(-180, 0, 50))[1])


def ray_points(entries: Sequence[Station | PolarityFit | PickFit], key: str) -> Floats:
    return _projected_rays([(entry.azimuth_deg, entry[key]) for entry in entries])


def _projected_rays(rays: Sequence[tuple[float, float]]) -> Floats:
    """From azimuths and take-off angles."""
    azimuth, takeoff = np.reshape(rays, (-1, 2)).T
    return projected(direction(azimuth, 180 - takeoff))


def _name_on_rim(axes: Axes, stations: Sequence[Station], points: Floats) -> None:
    """Names around the rim, spread until none touches the next, each with a line to its ray."""
    angles = np.arctan2(*points.T)
    order, gap = np.argsort(angles), 0.105
    spread = angles[order]
    for _ in range(200):
        push = np.maximum(gap - np.diff(spread, append=spread[0] + 2 * np.pi), 0) / 2
        spread = spread - push + np.roll(push, 1)
    ends = 1.05 * np.column_stack([np.sin(spread), np.cos(spread)])
    axes.add_collection(
        LineCollection(list(np.stack([points[order], ends], 1)), colors=INK, lw=0.3)
    )
    for k, end, angle in zip(order, ends, np.degrees(spread) % 360, strict=True):
        side = (
            {"ha": "left", "rotation": 90 - angle}
            if angle < 180
            else {"ha": "right", "rotation": 270 - angle}
        )
        axes.text(
            1.015 * end[0],
            1.015 * end[1],
            station_label(stations[k]),
            size=7,
            va="center",
            rotation_mode="anchor",
            **side,
        )


def _mark(axes: Axes, points: Floats, label: str, **style: Any) -> None:
    if len(points):
        axes.plot(*points.T, ls="", mec=INK, mew=0.6, label=label, zorder=4, **style)


def _mark_depth_phase(axes: Axes, stations: Sequence[Station], phase: str) -> None:
    """Only results made with rays have depth phases."""
    rays = [
        (station.azimuth_deg, angles[phase])
        for station in stations
        if phase in (angles := station.depth_phase_takeoffs_deg or {})
    ]
    marker, colour = _DEPTH_PHASES[phase]
    _mark(axes, _projected_rays(rays), phase, marker=marker, ms=4.5, mfc=colour)


def _fitted_at(result: Result, phase: str, components: str) -> list[Station]:
    """The stations with a window of P or of S on one of the components."""
    sets = [name for name, spec in result.job["windows"].items() if spec["phase"] == phase]
    fits = result.solution.windows
    seen = {fit["station"] for fit in fits if fit["set"] in sets and fit["component"] in components}
    return [station for station in result.solution.stations if station["station"] in seen]


def _planes_and_axes(axes: Axes, source: Floats, principal: dict[str, PrincipalAxis]) -> None:
    axes.add_collection(LineCollection(list(great_circles(source)), colors=INK, lw=1))
    for name in "tp":
        axis = principal[name]
        point = projected(direction(axis["azimuth_deg"], 90 + axis["plunge_deg"]))
        x, y = point * min(1, 0.94 / (np.hypot(*point) + 1e-9))
        axes.text(x, y, name.upper(), ha="center", va="center", weight="bold", size=12, zorder=5)


def _first_motions(axes: Axes, first: Sequence[PolarityFit | PickFit]) -> None:
    up = ray_points([p for p in first if p["sign"] > 0], "takeoff_deg")
    down = ray_points([p for p in first if p["sign"] < 0], "takeoff_deg")
    _mark(axes, up, "up", marker="^", ms=8, mfc=BLUE)
    _mark(axes, down, "down", marker="v", ms=8, mfc="white")
    if len(wrong := ray_points([p for p in first if not p["agrees"]], "takeoff_deg")):
        axes.plot(
            *wrong.T, "o", ms=15, mfc="none", mec=RED, mew=1.5, label="contradicted", zorder=4
        )


def _legend(figure: Figure, handles: Sequence[Any], **anchor: Any) -> None:
    if handles:
        figure.legend(
            handles=handles, ncols=5, columnspacing=1, handletextpad=0.3, fontsize=8, **anchor
        )


def beachball(result: Result) -> list[Figure]:
    s, figure = result.solution, Figure((5.4, 6.0))
    axes = bare_axes(figure, (0.1, 0.38, 5.2, 5.2), (-1.5, 1.5), (-1.5, 1.5))
    sphere(axes, source_values(s))
    extra = []
    if "posterior/sample_tensor_nm" in result:
        samples = result.read("posterior/sample_tensor_nm")
        cloud = great_circles(samples[:: max(len(samples) // _CLOUD, 1)])
        axes.add_collection(LineCollection(list(cloud), colors=ORANGE, lw=0.5, alpha=0.3))
        extra.append(Line2D([], [], color=ORANGE, label="sampled planes"))
    if s.axes:
        _planes_and_axes(axes, source_values(s), s.axes)
    stations = [station for station in s.stations if "p_takeoff_deg" in station]
    picks = {pick.station: pick for pick in s.picks if pick.wave == "P" and pick.sign}
    # A station that has a pick is drawn with it, on the ray from the centroid.
    for k, station in enumerate(stations):
        if pick := picks.get(station.station):
            stations[k] = station.changed(
                azimuth_deg=pick.azimuth_deg, p_takeoff_deg=pick.takeoff_deg
            )
    points = ray_points(stations, "p_takeoff_deg")
    _mark(axes, points, "station", marker="o", ms=3.5, mfc="white")
    if 0 < len(stations) <= _MOST_NAMES:
        _name_on_rim(axes, stations, points)
    for phase in _DEPTH_PHASES:
        _mark_depth_phase(axes, stations, phase)
    for sign, name, marker, colour in (1, "weak up", "^", BLUE), (-1, "weak down", "v", "white"):
        weak = [p for p in picks.values() if p.sign == sign and p.probability < CONFIDENT]
        _mark(axes, ray_points(weak, "takeoff_deg"), name, marker=marker, ms=5, mfc=colour)
    sound = [pick for pick in picks.values() if pick.probability >= CONFIDENT]
    listed = [p for p in s.polarities if p.wave == "P" and p.station not in picks]
    _first_motions(axes, [*sound, *listed])
    _legend(figure, axes.get_legend_handles_labels()[0] + extra, loc="lower center")
    title = "Lower hemisphere, north up; shaded where P pushes outward.\n"
    title += "A ray that leaves upward is drawn at its opposite."
    figure.text(0.5, 0.985, title, ha="center", va="top", size=8)
    return [figure]


def radiation(result: Result) -> list[Figure]:
    figure = Figure((9, 3.8))
    handles: dict[Any, Any] = {}
    for k, (wave, seen_on) in enumerate(_SEEN_ON.items()):
        axes = bare_axes(figure, (3 * k + 0.1, 0.65, 2.8, 2.8), (-1.05, 1.05), (-1.05, 1.05))
        sphere(axes, source_values(result.solution), wave)
        axes.set_title(wave)
        for phase, components in seen_on.items():
            stations = _fitted_at(result, phase[-1], components)
            if phase in _DEPTH_PHASES:
                _mark_depth_phase(axes, stations, phase)
            else:
                key = f"{phase.lower()}_takeoff_deg"
                points = ray_points([station for station in stations if key in station], key)
                _mark(axes, points, "direct", marker="o", ms=5, mfc=ORANGE)
        handles |= {line.get_label(): line for line in axes.get_legend_handles_labels()[0]}
    _legend(figure, list(handles.values()), loc="center", bbox_to_anchor=(0.5, 0.125))
    caption = "Lower hemisphere, north up; shaded where positive; marks are the fitted rays. "
    caption += "One that leaves upward is drawn at its opposite, where SV has the other sign."
    figure.text(0.5, 0.03, caption, ha="center", size=8)
    return [figure]
