"""The explanations that may beat the catalogue's entry, and when each is worth a survey.

One is put forward only if a cheap measurement points to it, or if little fits.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuinv.diagnostics import Diagnostics
from gpuinv.job.corrections import Correction
from gpuinv.job.defaults import complete_time_function, rounded
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.depths import USUAL_DEPTH_KM
from gpuinv.methods.automatic.entry.amplitudes import (
    grows_with_period,
    passing_waves_m,
    unexplained_band,
)
from gpuinv.methods.automatic.entry.onsets import Onsets, other_origin, tolerance_s
from gpuinv.methods.automatic.entry.phase import DERIVATIVES, phase_test
from gpuinv.methods.automatic.event import LoadedEvent
from gpuinv.methods.automatic.fit import fit_source
from gpuinv.methods.automatic.steps.centroid import moved_km
from gpuinv.methods.automatic.steps.filters import band_sizes_nm, likely_filters, looks_filtered
from gpuinv.methods.automatic.steps.survey import Survey
from gpuinv.source.tensors import mw_of_norm
from gpuinv.source.time_functions import usual_duration_s
from gpuinv.windows.centroids import middle_centroid
from gpuinv.windows.inputs import Recordings
from gpuinv.windows.magnitude import first_magnitude

# A survey is made again if it finds a magnitude so far from its own, or an epicentre that has moved
# by this share of the median distance: its bands were those of another source.
FAR_MW, _FAR_MOVE = 0.8, 0.25
_WRONG_UNITS_MW = 1.6  # past cm for m, whose longer duration does little harm
_SAME_MW = 0.4  # a catalogue's magnitude usually differs from Mw by less
_ORDINARY_MW = 4.5  # its bands serve any source from 3 to 6
# Surveys about these depths, and the ranges that they stand for.
_OTHER_DEPTHS_KM = {10: (0, 45), 100: (45, 150), 250: (150, 370), 550: (370, 800)}
# A filter leaves its own band nearly as loud as it was. One that hides a source so much larger than
# any band shows is invented, and could make anything fit.
_HIDDEN_MW = 0.5
_UNMISTAKABLE = 0.8  # a clarity that noise does not give even at one station
_SEEN_CLEARLY = 0.5  # if the listed origin has under this share of the clarity, it loses a tie
_NEARLY_IN_PHASE = 0.03  # the test keeps the source as it is, so a rival may do better than this
_HIGH_PASS_PERIODS_S = (16, 10, 6.3, 4)  # distant surface waves are loudest near 20 s
# A survey of mere noise stays below the first. A faint source passes it, but below the second any
# sign or motion fits that about as well.
_NOISE_SCORE, _FAIR_SCORE = 1, 1.4


@dataclass(frozen=True)
class Rival:
    """It wins if it raises the score by `min_gain`, and passes the tests that it names."""

    name: str
    start: Choices
    min_gain: float
    min_score: float = 0
    min_phase_gain: float | None = None
    """Its agreement in phase must rise by this, and be best with the records as it takes them."""
    max_mw: float = np.inf
    known_depths_km: tuple[float, float] = (0, 0)
    """A source between these is none that the rival has found."""
    confirmed_mw: float | None = None
    """The listed magnitude, if the records bear it out as they are. It is hard to leave."""
    must_be_measured: bool = False
    """It counts only if the W phase gives its size."""


def listed_choices(event: LoadedEvent, mw: float) -> Choices:
    """The catalogue's hypocentre, for a source of this magnitude."""
    job = event.job
    listed_km = USUAL_DEPTH_KM if job.event.depth_km is None else job.event.depth_km
    shape, duration_s = complete_time_function(job.time_function, mw), usual_duration_s(mw)
    if event.fixes_duration:
        duration_s = 2 * shape.build_up_s(job.folder)
    time_s = duration_s / 2
    if event.fixes_time:
        time_s = float(np.median(job.search.offsets["time_s"]))
        time_s += duration_s / 2 if shape.starts_at_origin else shape.delay_s
    centroid = middle_centroid(job.search, [event.depths.nearest(listed_km)])
    return Choices(
        centroid=centroid._replace(time_s=time_s),
        mw=mw,
        duration_s=duration_s,
        origin_shift_s=job.event.time_shift_s or 0,
    )


def of_size(event: LoadedEvent, start: Choices, mw: float) -> Choices:
    listed = listed_choices(event, mw)
    centroid = start.centroid._replace(time_s=listed.centroid.time_s)
    return replace(start, centroid=centroid, mw=mw, duration_s=listed.duration_s)


def _is_poor(event: LoadedEvent, best: Survey | None) -> bool:
    return not best or float(np.mean(best.best_fits)) < event.rules.entry.poor_fit


def _confirms(best: Survey | None, mw: float | None) -> bool:
    return best is not None and mw is not None and abs(best.choices.mw - mw) < _SAME_MW


def is_borne_out(event: LoadedEvent, best: Survey) -> bool:
    """Whether the W phase gives the listed size with no shifts, as no wrong motion would."""
    listed_mw = event.job.event.magnitude
    return bool(best.tried.sound_bands) and _confirms(best, listed_mw)


def _at_depth(
    event: LoadedEvent, start: Choices, depth_km: float, known_km: Sequence[float] = (0,)
) -> Rival:
    start, gain = start.at_depth(event.depths.nearest(depth_km)), event.rules.entry.min_gain
    return Rival("depth", start, gain, _NOISE_SCORE, known_depths_km=(known_km[0], known_km[-1]))


def _is_too_soon(start: Choices, shift_s: float) -> bool:
    """Whether the W phase's delay is nearer to the usual one, as a ratio, from an earlier origin.

    A long rupture's energy goes on rising, so it seems to have onsets at a later origin too.
    """
    delay_s, earlier_s = start.centroid.time_s, start.origin_shift_s - shift_s
    is_nearer = max(delay_s, 0) * (delay_s + earlier_s) < (usual_duration_s(start.mw) / 2) ** 2
    return bool(start.sound_bands) and earlier_s > 0 and is_nearer


def by_onsets(event: LoadedEvent, start: Choices, onsets: Onsets) -> Iterator[Rival]:
    """Onsets that are not on time mean another origin time, or else another depth."""
    gain, on_time = event.rules.entry.min_gain, (start.origin_shift_s, tolerance_s(event))
    # The W phase takes a late origin for a long rupture, which must not then excuse late onsets.
    duration_s = start.duration_s
    if start.sound_bands and not event.fixes_duration:
        duration_s = min(duration_s, usual_duration_s(start.mw))
    if not (found := other_origin(event, onsets, start.origin_shift_s, duration_s)):
        return
    deeper = onsets.at_any_depth(*on_time)
    if deeper.clarity >= found.clarity and not event.depths.fixed:
        yield _at_depth(event, start, deeper.depth_km)
    elif onsets.at_listed_depth(*on_time).clarity < _SEEN_CLEARLY * found.clarity:
        gain = -gain / 2
    if _is_too_soon(start, found.shift_s):
        gain = -event.rules.entry.min_gain / 2
    if not event.fixes_origin:
        least = _NOISE_SCORE if found.clarity < _UNMISTAKABLE else 0
        yield Rival("origin time", replace(start, origin_shift_s=found.shift_s), gain, least)


def short_periods_alone(event: LoadedEvent, best: Survey) -> Iterator[Rival]:
    """Another earthquake's surface waves, or a sensor's drift, may drown the long periods."""
    if event.job.data.high_pass_hz or not _is_poor(event, best):
        return
    # Every small earthquake has loud noise at long periods, which does no harm unless it is fitted.
    is_inflated = best.choices.mw > best.tried.mw + _SAME_MW and grows_with_period(best)
    if is_inflated or passing_waves_m(event, best.tried):
        for period_s in _HIGH_PASS_PERIODS_S:
            start = replace(best.tried, high_pass_hz=rounded(1 / period_s))
            yield Rival("short periods alone", start, event.rules.entry.min_gain)


def other_magnitudes(event: LoadedEvent, start: Choices, best: Survey | None) -> Iterator[Rival]:
    """That which the survey found, if it is far off; and if little fits, the amplitudes' own."""
    gain, tried = event.rules.entry.min_gain, [start.mw]
    if best and abs(best.choices.mw - start.mw) > FAR_MW:
        tried.append(best.choices.mw)
        yield Rival("magnitude", of_size(event, start, best.choices.mw), -gain)
        # Records in smaller units than are stated seem a great earthquake with no long rupture.
        if best.choices.mw - start.mw > _WRONG_UNITS_MW:
            yield Rival("wrong scale", replace(start, is_scale_wrong=True), 2 * gain, _NOISE_SCORE)
    if (
        start.sound_bands
        or _confirms(best, start.mw)
        or start.is_scale_wrong
        or not _is_poor(event, best)
    ):
        return
    job = event.job.changed("event", magnitude=None, time_shift_s=start.origin_shift_s)
    measured = first_magnitude(Recordings(job, event.sensors, Diagnostics()), event.threads)
    for mw in (measured, _ORDINARY_MW):
        if min(abs(mw - other) for other in tried) > FAR_MW:
            tried.append(mw)
            yield Rival("magnitude", of_size(event, start, mw), gain)


def larger_and_slower(event: LoadedEvent, best: Survey) -> Iterator[Rival]:
    """Long periods that are too loud for the source may be those of a far larger one."""
    least_mw = event.rules.size.min_magnitude
    if best.tried.mw >= least_mw or best.tried.is_scale_wrong:
        return
    loud = unexplained_band(best, best.choices.mw)
    mw = best.choices.mw + (np.log10(loud.times) / 1.5 if loud else 0)
    if mw >= least_mw:
        start = of_size(event, best.tried, float(mw))
        yield Rival("larger and slower", start, -np.inf, _FAIR_SCORE, must_be_measured=True)


def _corrected(start: Choices, correction: Correction) -> Choices:
    return replace(start, corrections=(*start.corrections, correction))


def reversed_verticals(event: LoadedEvent, best: Survey) -> Iterator[Rival]:
    """Verticals alone, or horizontals alone, would fit the opposite slip as well."""
    waveforms = best.fit.waveforms
    has_both = {window.component == "Z" for window in waveforms.windows} == {True, False}
    if has_both and not any(one.reversed for one in best.tried.corrections):
        flipped = waveforms.with_verticals_reversed()
        cost = fit_source(flipped, flipped.wide_tables(), best.first_weights).costs.min()
        if cost < best.first_cost:
            start = _corrected(best.tried, Correction(reversed="Z"))
            yield Rival("reversed verticals", start, event.rules.entry.min_gain / 2, _FAIR_SCORE)


def by_phase(event: LoadedEvent, best: Survey) -> Iterator[Rival]:
    """Another ground motion, or the mirror image at another time."""
    if is_borne_out(event, best):
        return
    rules, start, test = event.rules.entry, best.tried, phase_test(best.fit)
    as_it_is, mirror = test.reading(0, 1), test.reading(0, -1)
    if mirror.fit > as_it_is.fit + rules.min_phase_gain and not event.fixes_origin:
        shifted = replace(start, origin_shift_s=round(start.origin_shift_s + mirror.shift_s, 1))
        yield Rival("mirror image", shifted, 0, _NOISE_SCORE, rules.min_phase_gain)
    # An invented filter can make any motion fit.
    if not (start.filtered or any(one.derivative for one in start.corrections)):
        # Long periods that are far too quiet may be a filter's doing, or a derivative's.
        is_tilted = looks_filtered(best.fit.waveforms)
        fits = {k: max(test.reading(k, sign).fit for sign in (1, -1)) for k in DERIVATIVES if k}
        likeliest = sorted(fits, key=fits.__getitem__, reverse=True)[:2]
        listed_mw = event.job.event.magnitude
        for order in fits:
            is_in_phase = order in likeliest and fits[order] > as_it_is.fit - _NEARLY_IN_PHASE
            if is_in_phase or (is_tilted and order > 0):
                yield Rival(
                    "ground motion",
                    _corrected(start, Correction(derivative=order)),
                    rules.min_gain,
                    _FAIR_SCORE,
                    -rules.min_phase_gain,
                    confirmed_mw=listed_mw if _confirms(best, listed_mw) else None,
                )


def filters(event: LoadedEvent, best: Survey) -> Iterator[Rival]:
    if event.job.data.filtered or best.tried.filtered or is_borne_out(event, best):
        return
    for applied in likely_filters(best.fit.waveforms):
        shown_mw = float(mw_of_norm(max(band_sizes_nm(best.fit.waveforms).values())))
        start, gain = replace(best.tried, filtered=applied), event.rules.bands.filter_gain
        yield Rival("filter", start, gain, max_mw=shown_mw + _HIDDEN_MW)


def other_depths(
    event: LoadedEvent, best: Survey, listed: Choices, onsets: Onsets
) -> Iterator[Rival]:
    """From the listed origin time, since a wrong depth may have passed for a wrong time."""
    if event.depths.fixed or not _is_poor(event, best):
        return
    start, tried_km = (
        replace(best.tried, origin_shift_s=listed.origin_shift_s),
        best.tried.depths_km,
    )
    likely_km = onsets.likely_depths_km(listed.origin_shift_s, tolerance_s(event))
    untried = [z for z in likely_km if not tried_km[0] <= z <= tried_km[-1]]
    for depth_km, (low_km, high_km) in _OTHER_DEPTHS_KM.items():
        is_new = not tried_km[0] <= depth_km <= tried_km[-1]
        if is_new and any(low_km <= z < high_km for z in untried):
            yield _at_depth(event, start, depth_km, tried_km)


def with_less_freedom(event: LoadedEvent, best: Survey, listed: Choices) -> Iterator[Rival]:
    """A change that won an early round may not be needed since a later one. It loses a tie."""
    start, gain = best.tried, -event.rules.entry.min_gain / 2
    for one in start.corrections:
        others = tuple(other for other in start.corrections if other != one)
        yield Rival("without a correction", replace(start, corrections=others), gain)
    names = "filtered", "high_pass_hz", "origin_shift_s"
    changed = [name for name in names if getattr(start, name) != getattr(listed, name)]
    is_alone = len(changed) == 1 and not start.corrections
    # The W phase would measure again what it did for the listed entry, which has lost.
    was_measured = start.sound_bands and listed.mw >= event.rules.size.min_magnitude
    if is_alone and was_measured and start.centroid.depth_km == listed.centroid.depth_km:
        return
    for name in changed:
        yield Rival(f"without {name}", replace(start, **{name: getattr(listed, name)}), gain)


def about_what_it_found(event: LoadedEvent, best: Survey) -> Iterator[Rival]:
    found = best.choices
    has_moved = moved_km(best.tried, found) > _FAR_MOVE * event.median_distance_km
    if has_moved or abs(found.mw - best.tried.mw) > FAR_MW:
        yield Rival("again", found, -event.rules.entry.min_gain)
