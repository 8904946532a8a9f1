"""Choices, written as an ordinary job."""

from typing import Literal

import numpy as np

from gpuinv.formats.instruments.units import ground_units
from gpuinv.job.base import Toml
from gpuinv.job.defaults import (
    AUTOMATIC_DEFAULTS,
    GRID_WITHOUT_KERNEL,
    W_KEYS,
    complete_time_function,
    rounded,
)
from gpuinv.job.inputs import TimeFunction, WindowSet
from gpuinv.job.methods import SourceTypeRules
from gpuinv.job.schema import Job
from gpuinv.job.search import LuneCounts
from gpuinv.job.w_times import about_the_middle_time
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.event import WHOLE_EARTH, LoadedEvent
from gpuinv.methods.automatic.waves import Band
from gpuinv.misfit.function import KERNEL_NORMS
from gpuinv.record import given

_LEAD_PERIODS = 0.6  # of the longest: room for the taper before the arrival
DIRECTIVITY = 1 / 8  # of the duration: how a rupture's direction moves the waves at a station
# In shortest periods. Past half of the band's middle period, a shift tells nothing more.
_NEAR_SHIFT_PERIODS, _FAR_SHIFT_PERIODS = 0.6, 0.85
# Depth phases follow within twice the time that S takes to the surface, and ring in the crust.
_DEPTH_PHASES_S_KM, _CRUSTAL_ECHOES_S = 0.6, 10
# A band whose windows are less recorded than this would be lost to `quality.coverage`. They are
# shortened to what the records hold, if that is enough of the longest period for the first pulse.
_MOSTLY_HELD, _LEAST_HELD_PERIODS = 0.6, 1.2
# Waves of this period feel the mantle down to this depth, and on paths so long a model that ends
# above it has them too late.
_MANTLE_PERIOD_S, _MANTLE_KM, _MANTLE_PATH_KM = 100, 300, 1000
_SHALLOWER = 0.6  # of the least depth that is searched: a large rupture may be centred so shallow
# Long periods cannot tell a shallow change of volume from a vertical CLVD, and no earthquake so
# large is known to have had one.
_VOLUME_ODDS = 0.001
# Picks raise the misfit far above the bound that prunes the scan, so that most points are scored.
# These nodes are as far apart as the orientations, and the polish refines the best.
_LUNE_WITH_PICKS = LuneCounts(gamma=9, delta=19)
_TRAPEZOID_BASE = 1.5  # of its rupture time


def _held_s(event: LoadedEvent, choices: Choices, band: Band) -> float:
    """How long the records of the band's stations usually go on after its arrival."""
    names, centroid = choices.bands[band].sensors, choices.centroid
    held_s = [
        sensor.end_s - arrivals[band.wave.arrival]
        for sensor, arrivals in zip(event.sensors, event.arrivals_s(centroid), strict=True)
        if sensor.name in names
    ]
    return float(np.median(held_s)) - choices.origin_shift_s - centroid.time_s


def _usual_km(event: LoadedEvent, band: Band) -> float:
    distances_km = (sensor.distance_km for sensor in event.sensors)
    return float(np.median([km for km in distances_km if band.wave.reaches(km)]))


def _greens(event: LoadedEvent, band: Band, farthest_km: float) -> Literal["rays", "earth"] | None:
    if band.is_by_rays and event.job.greens.rays:
        return "rays"
    feels_mantle = band.period_s >= _MANTLE_PERIOD_S and farthest_km > _MANTLE_PATH_KM
    return "earth" if feels_mantle and event.layers_end_km < _MANTLE_KM else None


def _w_placing(choices: Choices) -> Toml:
    """The windows of the nearest stations must still hold the whole rupture."""
    return W_KEYS | {"length_s": max(choices.w_length_s, rounded(choices.duration_s))}


def _placing(event: LoadedEvent, choices: Choices, band: Band, farthest_km: float) -> Toml:
    """The keys that place a window, and limit its shifts."""
    wave, half_s = band.wave, choices.duration_s / 2
    error_s = (wave.error_s or event.time_error_s) + DIRECTIVITY * choices.duration_s
    shift_s = min(error_s, _NEAR_SHIFT_PERIODS * band.period_s)
    room_s_km = (_FAR_SHIFT_PERIODS * band.period_s - shift_s) / max(farthest_km, 1e-3)
    before_s = _LEAD_PERIODS * band.longest_s + half_s + shift_s
    after_s = wave.ringing_periods * band.longest_s + half_s + shift_s
    if wave.is_teleseismic:
        after_s += _DEPTH_PHASES_S_KM * choices.centroid.depth_km + _CRUSTAL_ECHOES_S
    trail_s_km, held_s = wave.trail_s_km, _held_s(event, choices, band)
    whole_s = before_s + after_s + trail_s_km * _usual_km(event, band)
    is_cut_short = before_s + held_s < _MOSTLY_HELD * whole_s and not wave.is_long_train
    if is_cut_short and held_s > _LEAST_HELD_PERIODS * band.longest_s + half_s:
        after_s, trail_s_km = held_s, 0
    return {
        "before_s": rounded(before_s - choices.centroid.time_s),
        "length_s": rounded(before_s + after_s),
        "length_per_km_s": trail_s_km,
        "max_shift_s": rounded(shift_s),
        "shift_per_km_s": rounded(min(wave.error_s_km, room_s_km)),
        "delay_per_km_s": round(choices.delay_per_km_s * wave.delay_share, 5),
    }


def window_set(event: LoadedEvent, choices: Choices, band: Band) -> WindowSet:
    wave, weighted = band.wave, choices.bands[band]
    farthest_km = max(s.distance_km for s in event.sensors if s.name in weighted.sensors)
    keys = _placing(event, choices, band, farthest_km) if wave.has_shifts else _w_placing(choices)
    keys |= {
        "phase": wave.phase,
        "ends_at_s_wave": wave.ends_at_s_wave,
        "band_hz": band.band_hz,
        "shift_groups": tuple(group for group, _ in wave.groups),
        "distance_power": 0,
        "taper": wave.taper,
        "weight": weighted.weight,
        "greens": _greens(event, band, farthest_km),
        "weights": dict(weighted.sensors),
    }
    return WindowSet(**keys)


def _time_function(event: LoadedEvent, choices: Choices) -> TimeFunction:
    shape = event.job.time_function
    if not event.fixes_duration:
        own = shape.shape if "shape" in shape.model_fields_set else "triangle"
        duration_s = choices.duration_s / (_TRAPEZOID_BASE if own == "trapezoid" else 1)
        shape = shape.model_copy(update={"shape": own, "duration_s": rounded(duration_s)})
    if not event.fixes_time:
        shape = shape.model_copy(update={"delay_s": round(choices.centroid.time_s, 3)})
    return complete_time_function(shape, choices.mw)


def windows_job(event: LoadedEvent, choices: Choices) -> Job:
    """The user's job with all that the windows and their synthetics depend on."""
    job = event.job
    if choices.origin_shift_s:
        job = job.changed("event", time_shift_s=choices.origin_shift_s)
    if choices.corrections:
        job = job.changed("data", corrections=job.data.corrections + choices.corrections)
    if choices.high_pass_hz:
        job = job.changed("data", high_pass_hz=choices.high_pass_hz)
    if choices.filtered:
        job = job.changed("data", filtered=choices.filtered)
    sets = {band.name: window_set(event, choices, band) for band in choices.bands}
    if not job.greens.earth and any(spec.greens == "earth" for spec in sets.values()):
        job = job.changed("greens", earth=WHOLE_EARTH)
    return job.model_copy(update={"windows": sets, "time_function": _time_function(event, choices)})


def _defaults(event: LoadedEvent, choices: Choices) -> dict[str, Toml]:
    """By section, the keys that the job gets unless it states them."""
    job, keys = event.job, {section: dict(own) for section, own in AUTOMATIC_DEFAULTS.items()}
    if choices.centroid.offset_km and not event.fixes_epicentre:
        keys["search"]["north_km"] = (choices.centroid.north_km,)
        keys["search"]["east_km"] = (choices.centroid.east_km,)
    is_kind_chosen = choices.source or "source" in job.search.model_fields_set
    # The posterior is about the scan's own best source.
    if is_kind_chosen or job.search.make_grid().is_bounded or event.wants_posterior:
        del keys["search"]["simplest"]
    if event.wants_posterior:
        del keys["misfit"]["size"]
    if job.first_motions.enabled and choices.picks:
        keys["first_motions"] = {"weight": choices.pick_weight} | given(
            depth_km=choices.hypocentre_km
        )
        keys["search"]["lune"] = _LUNE_WITH_PICKS
    if job.misfit.norm not in KERNEL_NORMS:
        keys["search"] |= GRID_WITHOUT_KERNEL
    if job.misfit.norm == "l2" and choices.damping:
        keys["misfit"]["damping"] = rounded(choices.damping)
    if "max_amplitude_ratio" in job.quality.model_fields_set:
        del keys["quality"]["amplitude"]
    del keys["quality"]["min_snr"]  # the passes have judged the noise
    if least_km := event.least_depth_km(choices):
        keys["uncertainty"]["min_depth_km"] = rounded(_SHALLOWER * least_km)
        keys["uncertainty"]["source_type"] = SourceTypeRules(volume_odds=_VOLUME_ODDS)
    if choices.reversed_share:
        keys["uncertainty"]["reversed_share"] = choices.reversed_share
    return keys


def _with_units_put_right(job: Job, choices: Choices) -> Job:
    """Where `data.units` can say what a correction of the motion does, it says it instead."""
    correction = next((one for one in choices.corrections if one.derivative), None)
    stated = ground_units(job.data.units)
    if not (correction and stated):
        return job
    found = stated._replace(derivative=stated.derivative + correction.derivative)
    spellings = (
        length + per for length in ("m", "cm", "mm", "um", "nm") for per in ("", "/s", "/s2")
    )
    if not (units := next((text for text in spellings if ground_units(text) == found), None)):
        return job
    others = tuple(one for one in job.data.corrections if one is not correction)
    return job.changed("data", units=units, corrections=others)


def explicit_job(event: LoadedEvent, choices: Choices) -> Job:
    """The job that `scan` runs, and that explicit.toml holds."""
    job = about_the_middle_time(windows_job(event, choices))
    for section, keys in _defaults(event, choices).items():
        stated = getattr(job, section).model_fields_set
        job = job.changed(section, **{key: x for key, x in keys.items() if key not in stated})
    if not (job.search.depths_km and choices.depths_km == event.depths.all_km):
        job = job.changed("search", depths_km=choices.depths_km)
    job = _with_units_put_right(job, choices)
    if job.first_motions.enabled:
        job = job.changed("first_motions", find=False, picks=choices.picks)
    if choices.source:
        job = job.changed("search", source=choices.source, simplest=False)
    if job.search.fixed_windows:
        return job
    # Windows that follow the depth must keep one length.
    whole = {"ends_at_s_wave": False}
    sets = {name: spec.model_copy(update=whole) for name, spec in job.windows.items()}
    return job.model_copy(update={"windows": sets})
