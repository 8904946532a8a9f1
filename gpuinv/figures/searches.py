"""The misfit over depth, orientation and centroid."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch

from gpuinv.arrays import Floats
from gpuinv.figures.azimuthal import shores_around
from gpuinv.figures.canvas import (
    BLUE,
    HIGH_IS_GOOD,
    INK,
    LOW_IS_GOOD,
    RED,
    STAR,
    colour_bar,
    one_path,
    panels,
)
from gpuinv.figures.spheres import small_balls
from gpuinv.results.reading import Result

_LABELS = {"strike": "Strike (°)", "dip": "Dip (°)", "rake": "Rake (°)"}


def _spaced(values: Floats, ranking: Floats, most: int) -> list[int]:
    """Indices, best first, that lie far enough apart for `most` to fit."""
    kept: list[int] = []
    for k in np.argsort(ranking):
        if all(abs(values[k] - values[j]) >= 0.999 * np.ptp(values) / most for j in kept):
            kept.append(k)
    return kept


def depth(result: Result) -> list[Figure]:
    s, (figure, (axes,)) = result.solution, panels(1, size=(5.2, 3.2), bar=True)
    z, misfit = result.read("depth_km"), result.read("depth_misfit")
    sources = result.read("depth_force_n" if s.force else "depth_tensor_nm")
    order, spread = np.argsort(z), np.ptp(misfit) or 0.01
    axes.plot(z[order], misfit[order], "o-", color=INK, lw=0.8, ms=3)
    some = _spaced(z, misfit, 12)
    colours = [RED if k == some[0] else INK for k in some]
    small_balls(axes, sources[some], np.column_stack([z, misfit])[some], 20, colours)
    magnitudes = {entry["depth_km"]: entry.get("mw") for entry in s.depths}
    for k in (k for k in some if magnitudes.get(z[k]) is not None):
        axes.annotate(
            f"{magnitudes[z[k]]:.2f}",
            (z[k], misfit[k]),
            (0, -20),
            textcoords="offset points",
            ha="center",
            size=7.5,
            bbox={"fc": "white", "ec": "none", "pad": 0.8},
        )
    title = "Best source at each depth" + ("" if s.force else ", with its Mw")
    if parabola := s.depth_parabola:
        near = np.linspace(*np.sort(z[np.argsort(np.abs(z - s.depth_km))[:3]])[[0, -1]])
        curve = (
            parabola["misfit"] + parabola["curvature_per_km2"] * (near - parabola["depth_km"]) ** 2
        )
        axes.plot(near, curve, "--", color=BLUE, lw=1.2)
        title += f"; parabola at {parabola['depth_km']:.1f} km"
    limits = misfit.min() - 0.2 * spread, misfit.max() + 0.12 * spread
    axes.set(xlabel="Depth (km)", ylabel="Misfit", title=title, ylim=limits)
    axes.margins(x=0.07)
    worst = max(s.depths, key=lambda entry: entry["misfit"])
    if worst["relative_error"]:
        rate = worst["relative_error"] / (worst["misfit"] - misfit.min())
        axes.twinx().set(
            ylim=rate * (limits - misfit.min()), ylabel="Relative error, N (misfit / least − 1)"
        )
    return [figure]


def _map(axes: Axes, x: Floats, y: Floats, values: Floats, colours: str, limits: Floats) -> object:
    across, up = np.argsort(x), np.argsort(y)

    def edges(centres: Floats) -> Floats:
        ends = (
            np.pad(centres, 1, "reflect", reflect_type="odd")
            if len(centres) > 1
            else centres + np.array([-1, 0, 1])
        )
        return (ends[1:] + ends[:-1]) / 2

    cells = values[across][:, up].T
    return axes.pcolormesh(
        edges(x[across]),
        edges(y[up]),
        cells,
        cmap=colours,
        vmin=limits[0],
        vmax=limits[1],
        rasterized=True,
    )


def orientation(result: Result) -> list[Figure]:
    """At the best depth, each cell holds the best over the lune and the third angle."""
    s, misfit = result.solution, result.read("orientation_misfit", result.best_depth)
    angles = [result.read(f"{name}_deg") for name in _LABELS]
    best, limits = (
        np.unravel_index(misfit.argmin(), misfit.shape),
        np.array([misfit.min(), np.median(misfit)]),
    )
    labels, pairs = list(_LABELS.values()), [(0, 1), (0, 2), (2, 1)]
    if s.force:
        # A force points along the normal of the grid's plane.
        angles[:2] = (angles[0] + 90) % 360, angles[1] - 90
        labels[:2] = "Azimuth (°)", "Plunge (°)"
        pairs = pairs[:1]
    figure, grid = panels(len(pairs), bar=True)
    for axes, (i, j) in zip(grid, pairs, strict=True):
        mesh = _map(
            axes,
            angles[i],
            angles[j],
            misfit.transpose(i, j, 3 - i - j).min(axis=2),
            LOW_IS_GOOD,
            limits,
        )
        axes.plot(angles[i][best[i]], angles[j][best[j]], **STAR)
        axes.set(xlabel=labels[i], ylabel=labels[j])
    title = f"Best misfit at {s.depth_km:g} km"
    if "exact_below" in s.scan:
        title += f" (an upper bound above {s.scan['exact_below']:.2f})"
    grid[len(grid) // 2].set_title(title)
    colour_bar(grid[-1], mesh, "Misfit")
    return [figure]


def _centroid_values(result: Result) -> tuple[Floats, str, str]:
    if "centroid_correlation" in result:
        return result.read("centroid_correlation"), "Correlation", HIGH_IS_GOOD
    return result.read("centroid_misfit"), "Misfit", LOW_IS_GOOD


def _centroid_section(
    result: Result, shown: tuple[int, int], labels: tuple[str, str], most: tuple[int, int]
) -> Figure:
    names = "depth_km", "north_km", "east_km", "time_s"
    # The searched times count from the time function's own centroid.
    starts = 0, 0, 0, result.solution.centroid.delay_s or 0
    x, y = (starts[k] + result.read(names[k]) for k in shown)
    values, label, colours = _centroid_values(result)
    order = (*shown, *(k for k in range(4) if k not in shown))

    def flat(array: Floats) -> Floats:
        return array.transpose(*order, *range(4, array.ndim)).reshape(
            len(x), len(y), -1, *array.shape[4:]
        )

    misfit = flat(result.read("centroid_misfit"))
    best = *np.indices(misfit.shape[:2]), misfit.argmin(axis=2)
    figure, (axes,) = panels(1, size=(4.8, 4.0), bar=True)
    section, least = flat(values)[best], misfit[best]
    colour_bar(
        axes, _map(axes, x, y, section, colours, np.array([section.min(), section.max()])), label
    )
    peak = np.unravel_index(least.argmin(), least.shape)
    if "centroid_tensor_nm" in result:
        some = [
            (i, j)
            for i in _spaced(x, least.min(axis=1), most[0])
            for j in _spaced(y, least.min(axis=0), most[1])
        ]
        tensors = flat(result.read("centroid_tensor_nm"))[best][tuple(np.transpose(some))]
        small_balls(
            axes,
            tensors,
            np.array([(x[i], y[j]) for i, j in some]),
            17,
            [RED if k == peak else INK for k in some],
        )
    else:
        axes.plot(x[peak[0]], y[peak[1]], **STAR)
    axes.set(
        xlabel=labels[0], ylabel=labels[1], title="Best over the other axes; the solution is orange"
    )
    return figure


def depth_time(result: Result) -> list[Figure]:
    figure = _centroid_section(result, (3, 0), ("Centroid time (s)", "Depth (km)"), (11, 9))
    figure.axes[0].invert_yaxis()
    return [figure]


def centroid(result: Result) -> list[Figure]:
    labels = "East of the epicentre (km)", "North of the epicentre (km)"
    figure, event = _centroid_section(result, (2, 1), labels, (10, 9)), result.solution.event
    axes = figure.axes[0]
    reach_km = np.hypot(np.abs(axes.get_xlim()).max(), np.abs(axes.get_ylim()).max())
    coasts = one_path(shores_around(event.latitude, event.longitude, reach_km).coasts)
    axes.add_artist(PathPatch(coasts, fill=False, edgecolor="white", lw=1, zorder=2))
    return [figure]
