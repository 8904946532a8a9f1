"""Source types: the lune in Hammer's equal-area projection, v and w, and Hudson's plot."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpuinv.arrays import Floats
from gpuinv.figures.canvas import (
    BLUE,
    GREY,
    HIGH_IS_GOOD,
    INK,
    LOW_IS_GOOD,
    STAR,
    axes_at,
    bare_axes,
    colour_bar,
)
from gpuinv.figures.spheres import small_balls
from gpuinv.results.reading import Result
from gpuinv.source.grids import cell_edges
from gpuinv.source.lune import lune_point, unit_tensor, volume_coordinates
from gpuinv.source.tensors import to_matrix

Projection = Callable[[Any, Any], tuple[Floats, Floats]]
QUANTITIES = {
    "misfit": "Misfit",
    "vr": "Variance reduction (%)",
    "posterior": "Posterior density / its peak",
}
_REFERENCES = {
    "Explosion": (0, 90),
    "Implosion": (0, -90),
    "DC": (0, 0),
    "+CLVD": (-30, 0),
    "−CLVD": (30, 0),
    "+Dipole": (-30, 35.264),
    "−Dipole": (30, -35.264),
    "+Crack": (-30, 60.504),
    "−Crack": (30, -60.504),
}
_CREDIBLE = (0.9, 0.5)


def hammer(gamma: Any, delta: Any) -> tuple[Floats, Floats]:
    g, d = np.radians(gamma), np.radians(delta)
    scale = np.sqrt(2 / (1 + np.cos(d) * np.cos(g / 2)))
    return 2 * scale * np.cos(d) * np.sin(g / 2), scale * np.sin(d)


def _hudson(gamma: Any, delta: Any) -> tuple[Floats, Floats]:
    values = np.linalg.eigvalsh(to_matrix(unit_tensor(gamma, delta, 0, 45, 0)))
    values = values / np.abs(values).max(axis=-1, keepdims=True)
    return values @ np.array([-2, 4, -2]) / 3, values.mean(axis=-1)


def outline(
    axes: Axes, project: Projection, references: tuple[str, ...] = tuple(_REFERENCES)
) -> None:
    along, across = np.linspace(-90, 90, 181), np.linspace(-30, 30, 61)
    inner = [(np.full_like(along, g), along) for g in (-20, -10, 0, 10, 20)]
    inner += [(across, np.full_like(across, d)) for d in range(-60, 90, 30)]
    rim = [(np.full_like(along, g), along) for g in (-30, 30)]
    for lines, colour, width in ((inner, GREY, 0.3), (rim, INK, 0.9)):
        curves = [np.column_stack(project(*line)) for line in lines]
        axes.add_collection(LineCollection(curves, colors=colour, lw=width, zorder=3))
    points = np.transpose(project(*np.transpose([_REFERENCES[name] for name in references])))
    axes.plot(*points.T, "o", ms=3, mfc="white", mec=INK, zorder=4, clip_on=False)
    for name, point in zip(references, points, strict=True):
        gamma, delta = _REFERENCES[name]
        offset = (np.sign(gamma) * 6, 0) if gamma else (0, 9 * np.sign(delta)) if delta else (5, -8)
        side = "center" if abs(delta) == 90 else "right" if gamma < 0 else "left"
        box = None if gamma or delta else {"fc": "white", "ec": "none", "alpha": 0.7, "pad": 0.6}
        axes.annotate(
            name,
            point,
            offset,
            textcoords="offset points",
            ha=side,
            va="center",
            size=8,
            bbox=box,
            zorder=7,
        )


def has_map(result: Result) -> bool:
    return (
        "lune_misfit" in result
        and min(len(result.read(f"{n}_deg")) for n in ("gamma", "delta")) > 1
    )


def _has_density(result: Result) -> bool:
    """Most of an ensemble's samples may be the double couple itself, so it is drawn as dots."""
    uncertainty = result.solution.uncertainty
    is_ensemble = uncertainty is not None and uncertainty.method == "ensemble"
    return has_map(result) and "posterior/lune_probability" in result and not is_ensemble


def _posterior(axes: Axes, result: Result, project: Projection, per_area: bool) -> Any:
    assert result.solution.uncertainty
    refined = result.solution.uncertainty.refined
    prefix, name = (
        ("posterior/fine_", "probability") if refined else ("posterior/", "lune_probability")
    )
    gamma, delta, mass = (result.read(prefix + n) for n in ("gamma_deg", "delta_deg", name))
    edges = cell_edges(gamma), cell_edges(delta)
    # On the lune the density is per area; elsewhere it is per volume of tensors.
    measures = (edges[0], np.sin(np.radians(edges[1]))) if per_area else volume_coordinates(*edges)
    cells = np.outer(*map(np.diff, measures))
    # Smoothing spills samples into the vanishing cells at the lune's edge, where they would spike.
    density = mass / np.maximum(cells, 0.2 * np.sum(mass * cells) if refined else 1e-300)
    density /= density.max()
    x, y = project(*np.meshgrid(gamma, delta, indexing="ij"))
    filled = axes.contourf(x, y, density, [0.01, *np.arange(1, 11) / 10], cmap="Blues")
    order = np.argsort(-density, axis=None)
    levels = density.ravel()[order][
        np.searchsorted(np.cumsum(mass.ravel()[order]), _CREDIBLE).clip(0, mass.size - 1)
    ]
    if levels[0] < levels[1]:
        axes.contour(x, y, density, levels, colors=INK, linewidths=0.9, linestyles=["--", "-"])
    return filled


def _node_balls(axes: Axes, tensors: Floats, points: Floats, misfit: Floats) -> None:
    """The beachballs of as many nodes as do not overlap, the best first."""
    kept: list[int] = []
    for k in np.argsort(misfit, axis=None):
        if all(np.hypot(*(points[k] - points[j])) > 0.15 for j in kept):
            kept.append(k)
    small_balls(axes, tensors[kept], points[kept], 13)


def _best_fits(
    axes: Axes, result: Result, project: Projection, quantity: str, misfit: Floats, balls: bool
) -> Any:
    """Each node's misfit or variance reduction at its best depth. `misfit` is [depth, γ, δ]."""
    best = misfit.argmin(axis=0)[None]
    # The poles fit so badly that they would take the whole scale.
    if quantity == "misfit":
        values = misfit.min(axis=0)
        colours, low, high = LOW_IS_GOOD, values.min(), np.quantile(values, 0.8)
    else:
        values = np.take_along_axis(result.read("lune_variance_reduction"), best, 0)[0]
        colours, low, high = HIGH_IS_GOOD, np.quantile(values, 0.2), values.max()
    x, y = project(*np.meshgrid(result.read("gamma_deg"), result.read("delta_deg"), indexing="ij"))
    filled: Any
    if has_map(result):
        levels = MaxNLocator(14).tick_values(low, high + 1e-9)
        filled = axes.contourf(
            x, y, values, levels, cmap=colours, extend="max" if quantity == "misfit" else "min"
        )
    else:
        filled = axes.scatter(x, y, 30, values, marker="s", cmap=colours, zorder=2)
    if balls:
        tensors = np.take_along_axis(result.read("lune_tensor_nm"), best[..., None], 0)[0]
        points = np.stack([x, y], -1).reshape(-1, 2)
        _node_balls(axes, tensors.reshape(-1, 6), points, misfit.min(axis=0))
    return filled


def _fill(axes: Axes, result: Result, project: Projection, quantity: str, balls: bool) -> Any:
    """Draw what the result has, and return what a colour bar describes, if anything."""
    s, filled = result.solution, None
    if quantity == "posterior" and _has_density(result):
        filled = _posterior(axes, result, project, project is hammer)
    elif quantity == "posterior" or (
        "lune_misfit" not in result and "posterior/sample_tensor_nm" in result
    ):
        name = "widest" if "posterior/widest_tensor_nm" in result else "sample"
        points = project(*lune_point(result.read(f"posterior/{name}_tensor_nm")))
        axes.plot(*points, ".", ms=2, color=BLUE, alpha=0.4, mew=0)
    elif "lune_misfit" in result and (misfit := result.read("lune_misfit"))[0].size > 1:
        filled = _best_fits(axes, result, project, quantity, misfit, balls)
    axes.plot(*project(s.gamma_deg, s.delta_deg), **STAR)
    return filled


def _quantities(result: Result, quantity: str | None) -> list[str]:
    if quantity:
        return [quantity]
    return (
        ["misfit", "posterior"]
        if has_map(result) and "posterior/sample_tensor_nm" in result
        else ["misfit"]
    )


def _caption(result: Result, quantity: str) -> str:
    if quantity == "posterior" and _has_density(result):
        return "Star: best. Lines hold 50 and 90 %."
    dots = "posterior/sample_tensor_nm" in result and (
        quantity == "posterior" or "lune_misfit" not in result
    )
    return "Star: reported. Dots: samples." if dots else "Star: reported."


def lune(result: Result, quantity: str | None = None, balls: bool = False) -> list[Figure]:
    quantities = _quantities(result, quantity)
    figure = Figure((4.1 * len(quantities), 5.9))
    for k, name in enumerate(quantities):
        axes = bare_axes(figure, (4.1 * k + 0.6, 0.75, 1.89, 4.86), (-0.56, 0.56), (-1.44, 1.44))
        outline(axes, hammer)
        if filled := _fill(axes, result, hammer, name, balls):
            colour_bar(axes, filled, QUANTITIES[name], 0.6, 0.62)
        axes.text(
            0, -1.8, f"Grid: 10° in γ, 30° in δ.\n{_caption(result, name)}", ha="center", size=8
        )
    return [figure]


def vw(result: Result, quantity: str | None = None, balls: bool = False) -> list[Figure]:
    quantities = _quantities(result, quantity)
    figure = Figure((3.5 * len(quantities), 5.9))
    for k, name in enumerate(quantities):
        axes = axes_at(figure, (3.5 * k + 0.75, 0.8, 1.5, 4.7))
        if filled := _fill(axes, result, volume_coordinates, name, balls):
            colour_bar(axes, filled, QUANTITIES[name], 0.6, 0.2)
        axes.plot(0, 0, "o", ms=3, mfc="white", mec=INK)
        axes.set(
            xlim=(-1 / 3, 1 / 3),
            ylim=(-3 * np.pi / 8, 3 * np.pi / 8),
            xlabel="v (CLVD)",
            ylabel="w (isotropic)",
        )
        figure.text(
            (k + 0.48) / len(quantities), 0.015, _caption(result, name), ha="center", size=8
        )
    return [figure]


def hudson(result: Result, quantity: str | None = None, balls: bool = False) -> list[Figure]:
    figure, quantity = Figure((7.0, 4.9)), quantity or "misfit"
    axes = bare_axes(figure, (0.35, 0.65, 5.2, 3.9), (-1.36, 1.36), (-1.02, 1.02))
    outline(axes, _hudson)
    if filled := _fill(axes, result, _hudson, quantity, balls):
        colour_bar(axes, filled, QUANTITIES[quantity], 0.7, 0.3)
    figure.text(
        0.42, 0.03, f"Hudson's source types. {_caption(result, quantity)}", ha="center", size=8
    )
    return [figure]
