"""A Solution in words, for the terminal and the report."""

from collections.abc import Iterator, Sequence

from gpuinv.diagnostics import counted
from gpuinv.job.picks import CONFIDENT
from gpuinv.results.schema.automatic import AutomaticChoices
from gpuinv.results.schema.details import Details
from gpuinv.results.schema.picks import PickFit
from gpuinv.results.schema.source import Force
from gpuinv.results.schema.uncertainty import Intervals, SourceUncertainty
from gpuinv.results.solution import Solution

_INTERVALS = {
    "mw": ("Mw", ".2f", ""),
    "force_n": ("force", ".3g", " N"),
    "depth_km": ("depth", ".1f", " km"),
    "north_km": ("north", ".1f", " km"),
    "east_km": ("east", ".1f", " km"),
    "latitude": ("latitude", ".3f", "°"),
    "longitude": ("longitude", ".3f", "°"),
    "time_s": ("time", ".2f", " s"),
    "rise_s": ("rise time", ".2f", " s"),
    "half_duration_s": ("half duration", ".2f", " s"),
    "gamma_deg": ("gamma", ".0f", "°"),
    "delta_deg": ("delta", ".0f", "°"),
    "iso_percent": ("ISO", ".0f", " %"),
    "clvd_percent": ("CLVD", ".0f", " %"),
    "dc_percent": ("DC", ".0f", " %"),
    "strike_deg": ("strike", ".0f", "°"),
    "dip_deg": ("dip", ".0f", "°"),
    "rake_deg": ("rake", ".0f", "°"),
}
SOURCES = {"dc": "double couple", "deviatoric": "deviatoric", "full": "full"}
GRADES = {
    "A": "well constrained",
    "B": "likely right",
    "C": "uncertain",
    "D": "not to be relied on",
}
_MOST_NAMED = 4  # sensors, on one line
Lines = Iterator[tuple[str, str]]


def plane_text(angles: list[float]) -> str:
    return "/".join(str(round(angle)) for angle in angles)


def periods_text(band_hz: Sequence[float]) -> str:
    return "–".join(f"{float(f'{1 / f:.2g}'):g}" for f in reversed(band_hz))


def force_text(force: Force) -> str:
    return "{size_n:.3g} N, azimuth {azimuth_deg:.0f}°, plunge {plunge_deg:.0f}°".format(**force)


def interval_texts(intervals: Intervals) -> dict[str, str]:
    """Those that have a width, by label."""
    texts = {}
    for key, (label, form, unit) in _INTERVALS.items():
        if key in intervals and abs(intervals[key][1] - intervals[key][0]) > 1e-6:
            texts[label] = " to ".join(f"{x:z{form}}" for x in intervals[key]) + unit
    for key, label in (("kagan_deg", "orientation"), ("direction_deg", "direction")):
        if key in intervals:
            texts[label] = f"within {intervals[key][1]:.0f}°"
    return texts


def _spans(label: str, intervals: Intervals) -> Lines:
    texts = [f"{name} {text}" for name, text in interval_texts(intervals).items()]
    for k in range(0, len(texts), 3):
        yield "" if k else label, ", ".join(texts[k : k + 3])


def _source(s: Solution) -> Lines:
    if s.force:
        yield "Force", force_text(s.force)
    else:
        yield "Magnitude", f"Mw {s.mw:.2f}, M0 {s.moment_nm:.3g} N m"
    parabola = s.depth_parabola
    yield (
        "Depth",
        f"{s.depth_km:.4g} km"
        + (f"; the parabola gives {parabola['depth_km']:.1f} km" if parabola else ""),
    )
    if any(s.centroid[key] for key in ("north_km", "east_km", "time_s")):
        yield (
            "Centroid",
            "{latitude:.4f}, {longitude:.4f}: "
            "{north_km:.1f} km north, {east_km:.1f} km east, {time_s:+.2f} s".format(**s.centroid),
        )
    if s.planes and s.percent and s.tensor_nm:
        yield "Planes", f"{plane_text(s.planes[0])} and {plane_text(s.planes[1])} (strike/dip/rake)"
        yield "Lune", f"gamma {s.gamma_deg:z.1f}°, delta {s.delta_deg:z.1f}°"
        yield (
            "Shares",
            ", ".join(f"{name.upper()} {share:z.0f} %" for name, share in s.percent.items()),
        )
        yield "Tensor, N m", ", ".join(f"{name.title()} {x:.3g}" for name, x in s.tensor_nm.items())


def _uncertainty(uncertainty: SourceUncertainty) -> Lines:
    yield from _spans(f"{100 * uncertainty.level:g} % range", uncertainty.intervals)
    if parts := uncertainty.breakdown:
        turns = {name: own.kagan_deg or own.direction_deg or [0, 0] for name, own in parts.items()}
        text = ", ".join(f"{name} {ends[1]:.0f}°" for name, ends in turns.items())
        yield "Width from", f"{text}, each alone"
    for k, mode in enumerate(uncertainty.modes or ()):
        text = f"{plane_text(mode.plane)} at {mode.depth_km:.3g} km, Mw {mode.mw:.2f}"
        yield "" if k else "Modes", f"{100 * mode.probability:.0f} %: {text}"
    if evidence := uncertainty.evidence:
        text = ", ".join(f"{SOURCES[k]} {100 * p:.0f} %" for k, p in evidence.probability.items())
        if evidence.double_couple_rejected:
            text += "; the double couple is rejected"
        yield "Evidence", text
    if uncertainty.jackknife:
        first = uncertainty.jackknife[0]
        yield (
            "Jackknife",
            f"without {first.station} the source turns most, by {first.angle_deg:.0f}°",
        )


def _least_squares(details: Details) -> Lines:
    """Results of earlier releases have none of these."""
    if design := details.design_matrix:
        values = ", ".join(f"{value:.3g}" for value in design["singular_values"])
        yield "Singular", f"{values} {design['unit'] or '(in mixed units)'}"
    if errors := details.coefficient_standard_error_nm:
        # There are as many free coefficients as singular values.
        free = errors["isola"][: len(details["design_matrix"]["singular_values"])]
        yield "Sigma, N m", ", ".join(f"a{k} {error:.2g}" for k, error in enumerate(free, 1))
    if sigma := details.data_sigma:
        yield "Data sigma", "{value:.3g} {unit}, prescribed".format(**sigma)


def _details(details: Details) -> Lines:
    if details.condition_number:
        yield "Condition", f"{details['condition_number']:.1f}"
    yield from _least_squares(details)
    if "rise_s" in details:
        yield "Rise time", f"{details['rise_s']:.2f} s"
    if "start_misfit" in details:
        yield (
            "Start",
            f"misfit {details['start_misfit']:.4f}; {details['parameters']} parameters",
        )
    if test := details.isotropic:
        verdict = "significant" if test["significant"] else "not significant"
        misfits = "misfit {misfit:.4f} with it, {misfit_without:.4f} without".format(**test)
        yield (
            "Isotropic",
            f"{verdict}: {misfits}" if test["resolved"] else "these data leave this part free",
        )
    if region := details.acceptable:
        yield "Acceptable", "{models} models with misfit up to {cutoff:g}".format(**region)
        yield from _spans("", region.ranges or Intervals())


def _kinds(s: Solution) -> Lines:
    for k, one in enumerate(s.alternatives):
        text = f"{SOURCES[one.source]}: misfit {one.misfit:.4f}, Mw {one.mw:.2f}"
        text += f", {plane_text(one.planes[0])}"
        if one.source != "dc":
            text += f", gamma {one.gamma_deg:z.0f}°, delta {one.delta_deg:z.0f}°"
        yield "" if k else "Kinds", f"{text} (reported)" if one.source == s.source else text


def _subevents(s: Solution) -> Lines:
    for k, one in enumerate(s.subevents):
        text = "{time_s:+z.1f} s, {north_km:z.0f} km north, {east_km:z.0f} km east".format(
            **one.centroid
        )
        text += f", {one.depth_km:.3g} km deep: Mw {one.mw:.2f}, {plane_text(one.planes[0])}"
        yield "" if k else "Subevents", text if one.is_clear else f"{text} (doubtful)"
    if (total := s.subevent_sum) and len(s.subevents) > 1:
        text = f"Mw {total.mw:.2f}, {plane_text(total.planes[0])}; variance reduction "
        text += f"{total.variance_reduction:.0f} %, and {total.one_source_variance_reduction:.0f} %"
        yield "Their sum", f"{text} with one source"
    elif total:
        yield "", "no further source improves the fit enough"


def choice_lines(choices: AutomaticChoices | None) -> Lines:
    for k, text in enumerate(choices.explanation if choices else ()):
        yield "" if k else "Chosen", text


def _fit(s: Solution) -> Lines:
    if s.grade:
        yield "Grade", f"{s.grade}: {GRADES[s.grade]}"
    if s.method != "resolution":
        text = f"{s.misfit:.4f}"
        if s.variance_reduction is not None:
            text += f", variance reduction {s.variance_reduction:.1f} %"
        for one in s.alternatives:
            if one.source == s.source and not s.pick_misfit and abs(one.misfit - s.misfit) > 1e-4:
                text += f"; {one.misfit:.4f} at the size that fits best"
        yield "Misfit", text
    if s.polarities:
        yield "Polarities", f"{sum(p.agrees for p in s.polarities)} of {len(s.polarities)} agree"
    if s.picks:
        yield "First motions", picks_text(s.picks)


def picks_text(picks: Sequence[PickFit]) -> str:
    signs = [pick for pick in picks if pick.sign]
    sound = [pick for pick in signs if pick.probability >= CONFIDENT]
    text = f"{sum(bool(pick.agrees) for pick in sound)} of {len(sound)} sound ones agree"
    if weak := [pick for pick in signs if pick not in sound]:
        text += f", and {sum(bool(pick.agrees) for pick in weak)} of {len(weak)} weak ones"
    return text


def _corrections(s: Solution) -> Lines:
    for k, one in enumerate(s.corrections):
        is_long = len(one.stations) > _MOST_NAMED
        names = counted(len(one.stations), "sensor") if is_long else ", ".join(one.stations)
        yield "" if k else "Corrected", f"{names}: {one.text}"


def _work(s: Solution) -> Lines:
    stations = counted(len(s.stations), "station")
    yield (
        "Data",
        f"{len(s.windows)} windows at {stations}; {counted(len(s.rejected), 'trace')} left out",
    )
    if s.scan.points > 1:
        text = f"{s.scan.points:,} points"
        if s.scan.evaluated < s.scan.points:
            text += f" ({s.scan.evaluated:,} evaluated)"
        yield "Search", f"{text} in {s.scan.seconds:.1f} s on the {s.scan.backend} backend"


def summary_lines(s: Solution) -> list[tuple[str, str]]:
    """Labels and texts; a line with no label goes on from the one above."""
    uncertainty = _uncertainty(s.uncertainty) if s.uncertainty else ()
    verdict = [("NO SOLUTION", "the source below fits no better than one would fit noise")]
    return [
        *(verdict if s.is_rejected else ()),
        *_source(s),
        *_fit(s),
        *uncertainty,
        *_kinds(s),
        *_subevents(s),
        *_details(s.details),
        *choice_lines(s.automatic),
        *_corrections(s),
        *_work(s),
    ]
