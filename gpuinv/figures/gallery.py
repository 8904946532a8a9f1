"""Every figure by name, which results have it, and which are drawn by default."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from gpuinv.errors import InputError
from gpuinv.figures import (
    network,
    samples,
    searches,
    source_types,
    spheres,
    subevents,
    survey,
    waveforms,
)
from gpuinv.figures.canvas import rendered, styled
from gpuinv.files import FIGURE_FORMATS
from gpuinv.results.reading import Result


@dataclass(frozen=True)
class Entry:
    """`usual` names the methods whose report has the figure."""

    draw: Callable[..., list[Figure]]
    title: str
    applies: Callable[[Result], object]
    usual: str = ""


def _tensor(result: Result) -> bool:
    return not result.solution.force


def _varies(*axes: str) -> Callable[[Result], bool]:
    return lambda result: any(name in result and len(result.read(name)) > 1 for name in axes)


def _has(name: str) -> Callable[[Result], bool]:
    return lambda result: name in result


_ALL = "scan linear na cmt3d"
FIGURES = {
    "beachball": Entry(spheres.beachball, "Mechanism", lambda result: True, f"{_ALL} resolution"),
    "waveforms": Entry(
        waveforms.waveforms, "Waveform fits", lambda result: result.solution.windows, _ALL
    ),
    "subevents": Entry(
        subevents.subevents, "Subevents", lambda result: result.solution.subevents, "scan linear"
    ),
    "lune": Entry(source_types.lune, "Source type", _tensor, "scan linear resolution"),
    "vw": Entry(source_types.vw, "Source type in v and w", _tensor),
    "hudson": Entry(source_types.hudson, "Hudson plot", _tensor),
    "depth": Entry(searches.depth, "Depth", _varies("depth_km"), _ALL),
    "depth-survey": Entry(
        survey.depth_survey, "Depth, far and wide", _varies("survey/trial_depth_km"), "scan"
    ),
    "noise": Entry(survey.noise, "Signal and noise", _has("survey/weight"), "scan"),
    "onsets": Entry(waveforms.onsets, "Onsets and first motions", _has("onsets/pick"), "scan"),
    "orientation": Entry(searches.orientation, "Orientation", _has("orientation_misfit")),
    "depth-time": Entry(searches.depth_time, "Centroid depth and time", _varies("time_s"), _ALL),
    "centroid": Entry(searches.centroid, "Centroid map", _varies("north_km", "east_km"), _ALL),
    "confidence": Entry(samples.confidence, "Confidence", _has("posterior/angle_deg")),
    "histograms": Entry(
        samples.histograms,
        "Errors",
        _has("posterior/sample_tensor_nm"),
        "linear cmt3d resolution",
    ),
    "convergence": Entry(samples.convergence, "Convergence", _has("ensemble/misfit"), "na"),
    "ensemble": Entry(samples.ensemble, "Ensemble", _has("ensemble/misfit"), "na"),
    "radiation": Entry(spheres.radiation, "Radiation of P, SV and SH", lambda result: True, "na"),
    "stations": Entry(
        network.stations, "Shifts and amplitudes", lambda result: result.solution.windows, _ALL
    ),
}


def available(result: Result) -> list[str]:
    return [name for name, entry in FIGURES.items() if entry.applies(result)]


def usual(result: Result) -> list[str]:
    names = [
        name for name in available(result) if result.solution.method in FIGURES[name].usual.split()
    ]
    return [
        n for n in names if n != "lune" or result.job["search"]["source"] not in ("dc", "fixed")
    ]


def check_request(result: Result, names: list[str], kind: str, options: Mapping[str, Any]) -> None:
    quantities = ["misfit", "vr"] if "lune_misfit" in result else []
    if "posterior/sample_tensor_nm" in result:
        quantities.append("posterior")
    for what, asked, known in (
        *(("figure", name, available(result)) for name in names),
        ("format", kind, FIGURE_FORMATS),
        ("order", options["order"], ("distance", "azimuth")),
        *([("quantity", options["quantity"], quantities)] if options["quantity"] else []),
    ):
        if asked not in known:
            remedy = f"Choose from: {', '.join(known) or 'none'}."
            raise InputError(f"there is no {what} {asked!r} for this result", remedy, result.path)


def pages(result: Result, name: str, **options: Any) -> list[Figure]:
    """A figure takes those `options` that it knows."""
    function = FIGURES[name].draw
    known = {
        key: value
        for key, value in options.items()
        if key in inspect.signature(function).parameters
    }
    with styled():
        return function(result, **known)


def draw(
    result: Result, name: str, kind: str = "png", dpi: int | None = None, **options: Any
) -> Iterator[tuple[str, bytes]]:
    """File names and contents, one for each page."""
    with styled():
        contents = [rendered(figure, kind, dpi) for figure in pages(result, name, **options)]
    for number, content in enumerate(contents, 1):
        yield (f"{name}-{number}.{kind}" if len(contents) > 1 else f"{name}.{kind}"), content
