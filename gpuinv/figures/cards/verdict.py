"""The words on a report's first screen: what the source is, how sure, and what to check."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gpuinv.diagnostics import counted
from gpuinv.figures.html import Markup, definitions, tag
from gpuinv.results.concerns import is_grave, warnings_by_concern
from gpuinv.results.solution import Solution
from gpuinv.results.summary import GRADES, SOURCES, Lines, interval_texts, picks_text, plane_text
from gpuinv.source.geography import azimuthal_gap_deg

# What a third of a laptop's width has room for.
_CHECK_LINES, _LINE_CHARACTERS = 9, 56
# A station is worth a look if its windows correlate under this, or if it alone turns the source by
# half of what separates two analysts.
_POOR_CORRELATION, _LARGE_TURN_DEG = 0.6, 10


def station_correlations(s: Solution) -> dict[str, float]:
    """The mean over each station's windows."""
    own = defaultdict(list)
    for fit in s.windows:
        own[fit.station].append(fit.correlation)
    return {station: float(np.mean(values)) for station, values in own.items()}


def _source_lines(s: Solution) -> Lines:
    if s.force:
        yield "Azimuth", f"{s.force.azimuth_deg:.0f}°"
        yield "Plunge", f"{s.force.plunge_deg:z.0f}°"
    if s.planes:
        yield "Planes", plane_text(s.planes[0])
        yield "", plane_text(s.planes[1])
    if s.source in SOURCES:
        yield "Kind", SOURCES[s.source]
    if s.percent and s.source != "dc":
        yield "Shares", ", ".join(f"{k.upper()}\xa0{x:z.0f}\xa0%" for k, x in s.percent.items())
    if len(s.subevents) > 1:
        yield "Subevents", "Mw " + ", ".join(f"{one.mw:.1f}" for one in s.subevents)
    if s.centroid.time_s:
        yield "Time", f"origin {s.centroid.time_s:+z.1f} s"
    if moved_km := np.hypot(s.centroid.north_km, s.centroid.east_km):
        yield "Place", f"{moved_km:.1f} km from the epicentre"


def source(s: Solution) -> Markup:
    size = f"{s.force.size_n:.3g} N" if s.force else f"Mw {s.mw:.2f}"
    return tag(
        "div",
        tag("p", size, class_="figure"),
        tag("p", f"{s.depth_km:.3g} km deep", class_="figure small"),
        definitions(_source_lines(s)),
    )


def _sure_lines(s: Solution) -> Lines:
    if s.uncertainty:
        texts, level = interval_texts(s.uncertainty.intervals), f"{100 * s.uncertainty.level:g} %"
        for name in ("orientation", "direction", "Mw", "force", "depth"):
            if name in texts:
                yield name.capitalize(), f"{texts[name]} ({level})"
        if evidence := s.uncertainty.evidence:
            best = evidence.preferred
            yield "Kind", f"{SOURCES[best]}, {100 * evidence.probability[best]:.0f} % likely"
    else:
        yield "Intervals", "none were computed"
    if s.method != "resolution" and s.windows and s.variance_reduction is not None:
        text = f"variance reduction {s.variance_reduction:.0f} %"
        if (s.signal_variance_reduction or 0) > max(s.variance_reduction, 0) + 3:
            text += f", or {s.signal_variance_reduction:.0f} % without the noise"
        yield "Fit", text
    if s.picks:
        yield "First motions", picks_text(s.picks)
    elif s.polarities:
        yield "First motions", f"{sum(p.agrees for p in s.polarities)} of {len(s.polarities)} agree"
    gap_deg = azimuthal_gap_deg([station.azimuth_deg for station in s.stations])
    yield "Network", f"{counted(len(s.stations), 'station')}, largest gap {gap_deg:.0f}°"


def sureness(s: Solution) -> list[Markup]:
    verdict = []
    if s.is_rejected:
        verdict = [tag("span", "No solution", class_="chip bad"), " noise would fit as well"]
    elif s.grade:
        verdict = [tag("span", s.grade, class_=f"chip grade-{s.grade}"), f" {GRADES[s.grade]}"]
    heading = [tag("p", *verdict, class_="figure small")] if verdict else []
    return [*heading, definitions(_sure_lines(s))]


def _hints(s: Solution) -> list[str]:
    """What no warning says, and an analyst would look at next."""
    hints, correlations = [], station_correlations(s)
    named = {station for one in s.warning_details for station in one.stations}
    if correlations and s.method != "resolution":
        worst = min(correlations, key=lambda station: correlations[station])
        if correlations[worst] < _POOR_CORRELATION and worst not in named:
            hints.append(f"{worst} fits worst, with a correlation of {correlations[worst]:z.2f}")
    if s.uncertainty and s.uncertainty.jackknife:
        first = s.uncertainty.jackknife[0]
        if first.angle_deg > _LARGE_TURN_DEG:
            hints.append(f"without {first.station} the source turns by {first.angle_deg:.0f}°")
    if s.uncertainty and s.uncertainty.modes:
        other = max(s.uncertainty.modes[1:], key=lambda mode: mode.probability)
        chance = f"{100 * other.probability:.0f} % likely"
        hints.append(f"{plane_text(other.plane)} at {other.depth_km:.3g} km is {chance}")
    return hints


def checks(s: Solution, failures: Sequence[str]) -> list[Markup]:
    """The gravest first, and as many as there is room for."""
    notes = [
        (text, "bad" if is_grave(code) else "caution") for code, text in warnings_by_concern(s)
    ]
    notes += [(text, "caution") for text in failures] + [(text, "hint") for text in _hints(s)]
    parts: list[Markup] = []
    lines = 0
    for text, tone in notes:
        lines += 1 + len(text) // _LINE_CHARACTERS
        if parts and lines > _CHECK_LINES:
            break
        parts.append(tag("p", text, class_=f"notice {tone}"))
    links = []
    if (unseen := len(s.warnings) + len(failures) - len(parts)) > 0:
        links.append(tag("a", counted(unseen, "more warning"), href="#warnings"))
    if s.rejected:
        links.append(tag("a", f"{counted(len(s.rejected), 'trace')} left out", href="#left-out"))
    if not parts:
        parts.append(tag("p", "There are no warnings.", class_="notice good"))
    return [*parts, tag("nav", *links)]
