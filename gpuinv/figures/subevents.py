"""Several point sources, on a map and as a moment rate."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpuinv.arrays import Floats
from gpuinv.figures.canvas import BLUE, GREY, INK, ORANGE, RED, axes_at, sheet_of
from gpuinv.figures.network import NetworkMap, places_km
from gpuinv.figures.spheres import small_balls
from gpuinv.results.reading import Result
from gpuinv.results.schema.subevents import Subevent
from gpuinv.results.solution import Solution
from gpuinv.results.summary import plane_text
from gpuinv.source.time_functions import usual_duration_s

_COLOURS = BLUE, RED, "#009e73", ORANGE, "#cc79a7", "#56b4e9"  # Okabe and Ito's
_RADIUS, _BALL = 1.9, 0.44  # inches
_LEAST_REACH = 0.15  # of the network's: sources at one place still have ground around them


def _tensors(s: Solution) -> Floats:
    return np.array([list(one.tensor_nm.values()) for one in s.subevents])


def _colours(s: Solution) -> list[str]:
    return [_COLOURS[k % len(_COLOURS)] for k in range(len(s.subevents))]


def _map(s: Solution, sheet: Axes, centre: Floats) -> str:
    """Each beachball is led out from its centroid, since several may share one. Gives a caption."""
    places = np.array([(one.centroid.east_km, one.centroid.north_km) for one in s.subevents])
    reach_km = max(1.6 * np.hypot(*places.T).max(), _LEAST_REACH * NetworkMap.of(s).reach_km)
    the_map, inches_per_km = (
        NetworkMap(s.event.latitude, s.event.longitude, reach_km),
        _RADIUS / reach_km,
    )
    the_map.draw(sheet, [centre], _RADIUS)
    stations = places_km(s.stations)
    near = centre + inches_per_km * stations[np.hypot(*stations.T) < reach_km]
    sheet.plot(*near.T, "^", ms=5, mfc=GREY, mec=INK, mew=0.4)
    sheet.plot(*centre, "+", color=INK, ms=11, mew=1)
    points, count = centre + inches_per_km * places, len(places)
    turns = np.pi * (0.75 - 2 * np.arange(count) / count)
    lead = _BALL * max(1.1, count / 5)
    balls = points + lead * np.column_stack([np.cos(turns), np.sin(turns)])
    for k, (point, ball, colour) in enumerate(zip(points, balls, _colours(s), strict=True), 1):
        sheet.plot(*np.transpose([point, ball]), color=colour, lw=1, marker="o", ms=4)
        sheet.text(
            ball[0], ball[1] + 0.58 * _BALL, str(k), color=colour, ha="center", weight="bold"
        )
    small_balls(sheet, _tensors(s), balls, 72 * _BALL, _colours(s))
    return f"{the_map.caption} The cross is the listed epicentre."


def _half_duration_s(subevent: Subevent) -> float:
    """A time function from a file has none."""
    return subevent.centroid.half_duration_s or usual_duration_s(subevent.mw) / 2


def moment_rates(s: Solution) -> tuple[Floats, Floats]:
    """Times after the origin, and rates [subevent, time] in N m/s: each is a triangle."""
    middles = np.array([[one.centroid.time_s] for one in s.subevents])
    halves = np.array([[_half_duration_s(one)] for one in s.subevents])
    corners = np.append(middles + halves * [-1, 0, 1], 0)
    margin_s = 0.1 * np.ptp(corners)
    times_s = np.unique([*corners, corners.min() - margin_s, corners.max() + margin_s])
    peaks = np.array([[one.moment_nm] for one in s.subevents]) / halves
    return times_s, peaks * np.maximum(1 - np.abs(times_s - middles) / halves, 0)


def subevents(result: Result) -> list[Figure]:
    s = result.solution
    figure, sheet = sheet_of(9.2, 4.3)
    caption = _map(s, sheet, np.array([0.15 + _RADIUS, 0.35 + _RADIUS]))
    figure.text(0.015, 0.02, caption, size=8)
    axes, (times_s, rates) = axes_at(figure, (4.85, 0.55, 4.2, 3.45)), moment_rates(s)
    for k, (one, rate, colour) in enumerate(zip(s.subevents, rates, _colours(s), strict=True), 1):
        label = f"{k}: Mw {one.mw:.2f}, {plane_text(one.planes[0])}, {one.depth_km:.3g} km deep"
        label += "" if one.is_clear else " (doubtful)"
        axes.fill_between(times_s, rate, color=colour, alpha=0.75, lw=0, label=label)
    axes.plot(times_s, rates.sum(axis=0), color=INK, lw=0.8)
    room = 1.15 + 0.1 * len(rates)
    axes.set(xlim=times_s[[0, -1]], ylim=(0, room * rates.sum(axis=0).max()))
    axes.set(xlabel="Time after the listed origin (s)", ylabel="Moment rate (N m/s)")
    axes.legend(loc="upper right", fontsize=8)
    return [figure]
