"""What the explanation that won says of the entry: one warning for each cause, with its size."""

from collections.abc import Iterator

from gpuinv.diagnostics import CodedWarning, warning
from gpuinv.formats.instruments.units import ground_units
from gpuinv.job.corrections import Correction
from gpuinv.job.inputs import DERIVATIVES
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.entry.amplitudes import passing_waves_m, unexplained_band
from gpuinv.methods.automatic.entry.onsets import Onsets, other_origin, tolerance_s
from gpuinv.methods.automatic.event import LoadedEvent
from gpuinv.methods.automatic.steps.passes import Pass
from gpuinv.methods.automatic.steps.survey import Survey
from gpuinv.results.summary import periods_text
from gpuinv.source.time_functions import usual_duration_s

# A catalogue's depth and a centroid often differ by less than either of these.
_FAR_DEPTH_KM, _FAR_DEPTH_FACTOR = 30, 2
# Ordinary ruptures last up to about twice the usual time, and a measured duration errs by this.
_SLOW, _SLOW_BY_S = 1.8, 10


def _shift_text(shift_s: float) -> str:
    return f"{abs(shift_s):.1f} s {'later' if shift_s > 0 else 'earlier'}"


def _origin(event: LoadedEvent, choices: Choices, onsets: Onsets | None) -> Iterator[CodedWarning]:
    if not event.fixes_origin:
        if abs(choices.origin_shift_s) > tolerance_s(event):
            text = (
                f"the records fit an origin {_shift_text(choices.origin_shift_s)} than listed, "
                "and are fitted so. Check event.time"
            )
            yield warning("origin-time-off", text)
        return
    start_s = choices.origin_shift_s + choices.centroid.time_s - choices.duration_s / 2
    if onsets and (found := other_origin(event, onsets, start_s, choices.duration_s)):
        keys = "time_function and search.times_s" if event.fixes_time else "event.time_shift_s"
        text = (
            f"the onsets of P come {_shift_text(found.shift_s - start_s)} than the time that the "
            f"job fixes, which is kept. Check event.time, and {keys}"
        )
        yield warning("origin-time-kept", text)


def _depth(event: LoadedEvent, choices: Choices) -> Iterator[CodedWarning]:
    listed_km, found_km = event.job.event.depth_km, choices.centroid.depth_km
    if listed_km is None or event.depths.fixed:
        return
    shallower, deeper = sorted((listed_km, found_km))
    if deeper - shallower > _FAR_DEPTH_KM and deeper > _FAR_DEPTH_FACTOR * shallower:
        text = (
            f"the records fit a depth near {found_km:.0f} km, and not the listed {listed_km:g} km"
        )
        yield warning("depth-far", text)


def _motion_text(correction: Correction, units: str | None) -> str:
    order, motions = correction.derivative, list(DERIVATIVES)
    if units and (known := ground_units(units)) and 0 <= known.derivative + order < len(motions):
        return (
            f"the records fit far better as {motions[known.derivative + order]} than as the "
            f"{motions[known.derivative]} that data.units states, and are taken so. "
            "Check data.units"
        )
    what = f"{'second ' if abs(order) > 1 else ''}{'derivative' if order > 0 else 'integral'}"
    stated = "data.units" if units else "the responses' input units"
    return (
        f"the records fit far better as the {what} of the ground motion that is stated, and are "
        f"taken so. Check {stated}"
    )


def _records(event: LoadedEvent, choices: Choices) -> Iterator[CodedWarning]:
    for correction in choices.corrections:
        if correction.derivative:
            yield warning("wrong-motion", _motion_text(correction, event.job.data.units))
        if correction.reversed:
            yield warning(
                "verticals-reversed",
                "the verticals fit the horizontals only when all are reversed, and are taken so. "
                "If it is the horizontals that are reversed, the slip is the other way",
            )
    if choices.filtered:
        text = "the recordings seem to be band-passed at {:g} to {:g} Hz".format(
            *choices.filtered.band_hz
        )
        text += ", and the synthetics are filtered alike. State data.filtered if you know it"
        yield warning("records-filtered", text)


def _long_periods(event: LoadedEvent, surveyed: Survey, last: Pass) -> Iterator[CodedWarning]:
    choices = last.choices
    if choices.high_pass_hz:
        yield warning(
            "long-periods-drowned",
            "the long periods are far too loud for the source that the short ones give, as when "
            f"another earthquake's waves pass. Periods over {1 / choices.high_pass_hz:.2g} s are "
            "filtered out",
        )
    elif rms_m := passing_waves_m(event, choices):
        yield warning(
            "long-periods-drowned",
            f"waves of {1e6 * rms_m:.3g} µm were passing at long periods before P came, as from "
            "another earthquake. Only bands that rise above them are fitted",
        )
    elif loud := unexplained_band(surveyed, last.fit.mw):
        yield warning(
            "band-unexplained",
            f"at {periods_text(loud.band.band_hz)} s the records are {loud.times:.2g} times "
            "too loud for this source, and those waves came with it. It may be larger and slower",
        )


def _slowness(event: LoadedEvent, choices: Choices) -> Iterator[CodedWarning]:
    usual_s = usual_duration_s(choices.mw)
    is_measured = choices.sound_bands and not event.fixes_duration
    if is_measured and choices.duration_s > _SLOW * usual_s + _SLOW_BY_S:
        yield warning(
            "slow-source",
            f"the source lasts about {choices.duration_s:.0f} s, where {usual_s:.0f} s is usual "
            "for its moment. Under the sea, so slow a rupture raises a far larger tsunami than "
            "its shaking suggests",
        )


def findings(
    event: LoadedEvent, surveyed: Survey, last: Pass, onsets: Onsets | None
) -> list[CodedWarning]:
    """A magnitude that is far off is named with the solution."""
    choices = last.choices
    return [
        *_origin(event, choices, onsets),
        *_depth(event, choices),
        *_records(event, choices),
        *_slowness(event, choices),
        *_long_periods(event, surveyed, last),
    ]
