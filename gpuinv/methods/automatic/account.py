"""What was chosen and why: in words for the Solution, and as arrays for the figures."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product

import numpy as np

from gpuinv.diagnostics import CodedWarning, Diagnostics, counted
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.event import LoadedEvent
from gpuinv.methods.automatic.steps.measures import station_measures
from gpuinv.methods.automatic.steps.passes import Pass
from gpuinv.methods.automatic.steps.survey import Survey
from gpuinv.methods.automatic.waves import Band
from gpuinv.misfit.function import KERNEL_NORMS
from gpuinv.results.layout import Axes, Content, Variable
from gpuinv.results.schema.automatic import AutomaticChoices, BandChoice, StationFault
from gpuinv.results.summary import periods_text
from gpuinv.source.time_functions import usual_duration_s
from gpuinv.windows.cutting import Cut

_REVERSALS = {
    "ZRT": "reversed",
    "Z": "with its vertical reversed",
    "RT": "with its horizontals reversed",
    "one horizontal": "with one horizontal reversed, or the two swapped",
}
# Whoever edits explicit.toml must learn from it that it departs from their own job in these.
_CHANGES_THE_JOB = (
    "origin-time-off",
    "wrong-motion",
    "verticals-reversed",
    "records-filtered",
    "long-periods-drowned",
)
_GAINS = {"ZRT": "its gain", "Z": "the gain of Z", "RT": "the gain of R and T"}


def _fault_text(fault: StationFault) -> str:
    if (turn := fault.turn_deg) is not None:
        way = "clockwise" if turn > 0 else "anticlockwise"
        return f"it fits only if its horizontals point {abs(turn):.0f}° {way} of what is stated"
    if (delay := fault.delay_s) is not None:
        when = "late" if delay > 0 else "early"
        return f"it fits only if its record is {abs(delay):.1f} s {when}"
    if fault.code == "station-mixed":
        return "it fits only with all three components mixed, as a sensor's U, V and W are"
    assert fault.components
    if (gain := fault.gain) is not None:
        size = f"{max(gain, 1 / gain):.3g} times too {'high' if gain > 1 else 'low'}"
        return f"it fits only if {_GAINS[fault.components]} is {size}"
    return f"it fits only {_REVERSALS[fault.components]}"


def note_what_is_left_out(
    event: LoadedEvent, surveyed: Survey, last: Pass, diagnostics: Diagnostics
) -> None:
    """Each faulty station gets a warning, and each trace that is fitted in no band its reason."""
    faults = {fault.station: _fault_text(fault) for fault in last.faults}
    for fault in last.faults:
        text = f"{fault.station} is left out: {faults[fault.station]}"
        diagnostics.warn(fault.code, text, [fault.station])
    for one in last.diagnostics.warnings:
        diagnostics.warn(one.code, one.text, one.stations)
    rejected = surveyed.diagnostics.rejected | last.diagnostics.rejected
    for sensor in event.sensors:
        by_band = [own.sensors.get(sensor.name, (0, 0, 0)) for own in last.choices.bands.values()]
        weights = np.max(by_band, axis=0)
        for letter in (c for c, weight in zip("ZRT", weights, strict=True) if not weight):
            trace = sensor.name + letter
            if sensor.name in faults:
                diagnostics.reject("faulty-station", trace, faults[sensor.name])
            elif found := rejected.get(trace):
                diagnostics.reject(found.code or "", trace, found.reason)
            elif letter in sensor.components:
                diagnostics.reject("no-band", trace, "no chosen band suits it")


def _levels(cuts: Iterable[Cut]) -> dict[tuple[str, str], tuple[float, float]]:
    """The rms of signal and of noise, over each sensor's windows of a set. NaN where not known."""
    windows = defaultdict(list)
    for cut in cuts:
        windows[cut.window.station, cut.window.set_name].append(cut.window)
    return {
        key: (
            float(np.sqrt(np.mean([w.signal_rms**2 for w in own]))),
            float(np.sqrt(np.mean([(w.noise_rms or np.nan) ** 2 for w in own]))),
        )
        for key, own in windows.items()
    }


def _band_choices(surveyed: Survey, choices: Choices) -> Iterator[BandChoice]:
    levels = _levels(surveyed.fit.waveforms.cuts)
    for band, suited in surveyed.tried.bands.items():
        ratios = [
            signal / noise
            for (_, name), (signal, noise) in levels.items()
            if name == band.name and noise > 0
        ]
        reason = surveyed.reasons.get(band, "it has no window at the centroid")
        yield BandChoice(
            set=band.name,
            waves=band.wave.name,
            band_hz=list(band.band_hz),
            stations=len(choices.bands.get(band, suited).sensors),
            snr=float(np.median(ratios)) if ratios else None,
            fit=surveyed.fits.get(band),
            used=band in choices.bands,
            reason=None if band in choices.bands else reason,
        )


def _about_bands(surveyed: Survey, choices: Choices) -> Iterator[str]:
    for wave in dict.fromkeys(band.wave for band in choices.bands):
        own = [band for band in choices.bands if band.wave == wave]
        periods = ", ".join(periods_text(band.band_hz) for band in own)
        tried = sum(band.wave == wave for band in surveyed.tried.bands)
        yield f"{wave.title} at {periods} s: the best fitted of {counted(tried, 'band')}"


def _about_centroid(event: LoadedEvent, last: Pass) -> Iterator[str]:
    choices, centroid = last.choices, last.choices.centroid
    by = "the W phase" if choices.sound_bands else "the shifts"
    if choices.sound_bands:
        yield f"size from the W phase at {periods_text(choices.sound_bands[0].band_hz)} s"
    if not event.fixes_time:
        yield f"centroid time {choices.origin_shift_s + centroid.time_s:+.2f} s, from {by}"
    if event.fixes_epicentre:
        yield "epicentre as given"
    elif centroid.offset_km:
        yield f"epicentre moved {centroid.offset_km:.1f} km, as the records demand"
    else:
        yield "epicentre kept: the records do not resolve another"
    if not event.fixes_duration:
        why = "from the spectra" if last.duration_is_measured else "as usual for the moment"
        if not last.duration_is_measured and choices.duration_s != usual_duration_s(choices.mw):
            why = "from the W phase" if choices.sound_bands else why
        yield f"duration {float(f'{choices.duration_s:.2g}'):g} s, {why}"
    if event.least_depth_km(choices):
        least_km = event.rules.size.min_depth_km
        yield f"depths under {least_km:g} km are not tried: these periods cannot tell them apart"


def _about_search(event: LoadedEvent) -> Iterator[str]:
    job = event.job
    if event.wants_posterior and "source" not in job.search.model_fields_set:
        yield "the full tensor at its least-squares size, since the posterior is of that"
    is_grid_stated = {"lune", "orientations"} <= job.search.model_fields_set
    if job.misfit.norm not in KERNEL_NORMS and not is_grid_stated:
        yield f"a coarse grid, since the {job.misfit.norm} norm has no kernel"


def account_of(
    event: LoadedEvent, surveyed: Survey, last: Pass, overruled: Sequence[CodedWarning]
) -> AutomaticChoices:
    """`overruled` are the warnings about the entry and the records."""
    return AutomaticChoices(
        bands=list(_band_choices(surveyed, last.choices)),
        faulty_stations=[fault.station for fault in last.faults],
        faults=last.faults,
        measures=station_measures(last),
        explanation=[
            *(one.text for one in overruled if one.code in _CHANGES_THE_JOB),
            *_about_bands(surveyed, last.choices),
            *_about_centroid(event, last),
            *_about_search(event),
            *(f"{fault.station} left out: {_fault_text(fault)}" for fault in last.faults),
        ],
    )


def changed_account(account: AutomaticChoices, choices: Choices) -> AutomaticChoices:
    """For `choices` that are no longer the automatic ones."""
    names = {band.name for band in choices.bands}
    bands = [
        band.changed(used=False, reason="the choices leave it out")
        if band.used and band.set not in names
        else band
        for band in account.bands
    ]
    opening = "these choices were changed from the automatic ones, which were:"
    return account.changed(bands=bands, explanation=[opening, *account.explanation])


def _weight(choices: Choices, band: Band, station: str) -> float:
    own = choices.bands.get(band)
    return own.weight * max(own.sensors.get(station, (0,))) if own else 0


def survey_content(event: LoadedEvent, surveyed: Survey, choices: Choices) -> Content:
    """The group `survey` of the result."""
    levels, bands = _levels(surveyed.fit.waveforms.cuts), surveyed.tried.bands
    sensors = [s for s in event.sensors if any(station == s.name for station, _ in levels)]
    shape, dims = (len(sensors), len(bands)), ("station", "set")
    pairs = list(product(sensors, bands))
    signal, noise = np.transpose(
        [levels.get((s.name, band.name), (np.nan, np.nan)) for s, band in pairs]
    )
    weights = [_weight(choices, band, sensor.name) for sensor, band in pairs]
    axes: Axes = {
        "station": [s.name for s in sensors],
        "set": [band.name for band in bands],
        "trial_depth_km": list(surveyed.tried.depths_km),
    }
    return axes, {
        "label": Variable(("station",), [sensor.codes.label for sensor in sensors]),
        "distance_km": Variable(("station",), [sensor.distance_km for sensor in sensors]),
        "signal_m": Variable(dims, signal.reshape(shape)),
        "noise_m": Variable(dims, noise.reshape(shape)),
        "weight": Variable(dims, np.reshape(weights, shape)),
        "cost": Variable(("trial_depth_km",), surveyed.fit.costs),
    }
