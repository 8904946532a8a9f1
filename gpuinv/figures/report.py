"""report.html: one file to judge a solution by."""

import logging
from os import PathLike
from pathlib import Path

from gpuinv.figures.html import Markup, image, page, table, tag
from gpuinv.files import FIGURES, REPORT, write_atomically
from gpuinv.results.reading import Result
from gpuinv.results.schema.automatic import AutomaticChoices
from gpuinv.results.schema.uncertainty import SourceUncertainty
from gpuinv.results.solution import Solution
from gpuinv.results.summary import interval_texts, summary_lines

log = logging.getLogger("gpuinv")


def _figures(result: Result, failures: list[str]) -> list[Markup]:
    from gpuinv.figures import gallery

    folder, parts = result.path.parent / FIGURES, []
    for name in gallery.usual(result):
        try:
            pages = dict(gallery.draw(result, name))
            for file_name, content in pages.items():
                write_atomically(folder / file_name, content)
        except Exception as error:
            failures.append(f"the figure {name} failed: {error}")
            continue
        title = gallery.FIGURES[name].title
        images = (image(content, title) for content in pages.values())
        parts += [
            tag("h2", title),
            tag("div", *images, class_="wide" if name == "waveforms" else ""),
        ]
    return parts


def _breakdown(uncertainty: SourceUncertainty) -> list[Markup]:
    if not uncertainty.breakdown:
        return []
    parts = {name: interval_texts(own) for name, own in uncertainty.breakdown.items()}
    whole = interval_texts(uncertainty.intervals).items()
    rows = [(name, text, *(own.get(name) for own in parts.values())) for name, text in whole]
    header = ("", "All errors", *(f"{name.title()} alone" for name in parts))
    return [tag("h2", f"{100 * uncertainty.level:g} % intervals"), table(header, rows)]


def _bands(choices: AutomaticChoices) -> list[Markup]:
    rows = [
        (
            band.waves,
            "{:g} to {:g} Hz".format(*band.band_hz),
            band.stations,
            "" if band.snr is None else f"{band.snr:.3g}",
            "" if band.fit is None else f"{100 * band.fit:.0f} %",
            "yes" if band.used else f"no: {band.reason}",
        )
        for band in choices.bands
    ]
    header = "Waves", "Band", "Stations", "Signal over noise", "Fit in the survey", "Used"
    return [tag("h2", "Bands"), table(header, rows)]


def _tables(s: Solution) -> list[Markup]:
    parts, uncertainty = [], s.uncertainty
    # An ensemble's bootstrap is a column of its breakdown.
    if uncertainty and uncertainty.bootstrap and not uncertainty.breakdown:
        own, other = (interval_texts(uncertainty[key]) for key in ("intervals", "bootstrap"))
        rows = [(name, text, other.get(name)) for name, text in own.items()]
        parts += [
            tag("h2", f"{100 * uncertainty['level']:g} % intervals"),
            table(("", "Posterior", "Station bootstrap"), rows),
        ]
    parts += _breakdown(uncertainty) if uncertainty else []
    parts += _bands(s.automatic) if s.automatic else []
    if s.rejected:
        parts += [
            tag("h2", "Traces left out"),
            table(("Trace", "Reason"), ([r.trace, r.reason] for r in s.rejected)),
        ]
    jackknife = (uncertainty and uncertainty.jackknife) or []
    turns = {entry.station: f"{entry.angle_deg:.1f}°" for entry in jackknife}
    stations = []
    for station in s.stations:
        fits = [fit for fit in s.windows if fit.station == station.station]
        share = f"{100 * sum(fit['misfit'] for fit in fits) / (s.misfit or 1):.1f} %"
        distance, azimuth = f"{station.distance_km:.1f} km", f"{station.azimuth_deg:.0f}°"
        row: list[object] = [station.station, distance, azimuth, len(fits), share]
        if turns:
            row.append(turns.get(station.station))
        stations.append(row)
    header = ["Station", "Distance", "Azimuth", "Windows", "Share of misfit"]
    if turns:
        header.append("Turn without it")
    return [*parts, tag("h2", "Stations"), table(header, stations)]


def report(result: str | PathLike[str], *, figures: bool = True) -> Path:
    """Write report.html, and its figures as PNG files, beside a stored result.

    A figure that fails is a warning, in the report and in the logger "gpuinv".
    """
    opened = Result(result)
    failures: list[str] = []
    s, drawn = opened.solution, []
    try:
        drawn = _figures(opened, failures) if figures else []
    except Exception as error:
        failures.append(f"no figure could be drawn: {error}")
    for failure in failures:
        log.warning(failure)
    origin = "{time}, {latitude:.4f}, {longitude:.4f}".format(**s.event)
    parts = [
        tag("p", f"Origin {origin}. Method {s.method}, gpuinv {opened.version}."),
        tag(
            "dl",
            *(x for label, text in summary_lines(s) for x in (tag("dt", label), tag("dd", text))),
        ),
    ]
    if warnings := s.warnings + failures:
        parts += [tag("h2", "Warnings"), tag("ul", *(tag("li", text) for text in warnings))]
    path = opened.path.with_name(REPORT)
    write_atomically(path, page(s.event.name, *parts, *drawn, *_tables(s)))
    return path
