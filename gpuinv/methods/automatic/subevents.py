"""The search for several sources in an automatic job: if it is asked for, or a quick look says so.

A second earthquake spoils the choices that are made for one. So this takes little from them: its
bands follow from the paths, every station is in, and records that were put right are also tried
as they are.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpuinv.errors import GpuinvError
from gpuinv.greens.near_and_far import is_teleseismic
from gpuinv.methods.automatic.choices import Choices, WeightedBand
from gpuinv.methods.automatic.event import LoadedEvent
from gpuinv.methods.automatic.explicit import windows_job
from gpuinv.methods.automatic.steps.passes import Pass
from gpuinv.methods.automatic.steps.survey import Survey
from gpuinv.methods.automatic.waves import Band
from gpuinv.methods.subevents.problem import Problem
from gpuinv.methods.subevents.result import Found, find_subevents
from gpuinv.methods.subevents.screen import is_suspect
from gpuinv.source.tensors import BASIS, norm_of_mw
from gpuinv.source.time_functions import usual_duration_s
from gpuinv.windows.cutting import empty_cuts
from gpuinv.windows.types import Centroid

log = logging.getLogger("gpuinv")
_BANDS = 4
# Of the length at which a path has half its weight. On longer ones a false source can fit what the
# model gets wrong.
_LONGEST_USUAL_PATH = 0.55
_FEWEST_STATIONS = 3  # with fewer, any error passes for a source


def _regional_bands(event: LoadedEvent, surveyed: Survey, choices: Choices) -> list[Band]:
    """The shortest bands of surface waves that the model holds for, if most stations have them."""
    if is_teleseismic(event.median_distance_km):
        return []
    path_km = float(np.hypot(event.median_distance_km, choices.centroid.depth_km))
    shortest_s = event.rules.bands.min_period_share * usual_duration_s(choices.mw)
    bands = [
        band
        for band in surveyed.tried.bands
        if band.wave.name == "surface" and band in surveyed.fits and band.period_s >= shortest_s
    ]
    held = [band for band in bands if band.path_length(path_km) <= _LONGEST_USUAL_PATH]
    return held[:_BANDS] or bands[-1:]


def _problem(
    event: LoadedEvent, last: Pass, choices: Choices, bands: dict[Band, WeightedBand]
) -> Problem:
    """Its windows are placed from the listed epicentre and origin time."""
    fit, centroid = last.fit, choices.centroid
    placed = replace(
        choices,
        bands=bands,
        centroid=Centroid(centroid.depth_km),
        delay_per_km_s=0,
        origin_shift_s=0,
    )
    job, sensors = windows_job(event, placed), event.sensors_with(choices)
    # Of a station's sensors, that which the passes fitted.
    fitted = {s.codes.label: s.name for s in sensors}
    fitted |= {s.codes.label: s.name for s in sensors if s.name in fit.waveforms.stations}
    cuts = [
        cut
        for sensor, arrivals in zip(sensors, event.arrivals_s(placed.centroid), strict=True)
        if sensor.name in fitted.values()
        for name, spec in job.windows.items()
        for cut in empty_cuts(name, spec, sensor, arrivals)
        if cut.window.weight
    ]
    search = event.job.search
    return Problem(
        job=job,
        sensors=sensors,
        cuts=cuts,
        centroid=centroid._replace(time_s=centroid.time_s + choices.origin_shift_s),
        tensor_nm=norm_of_mw(fit.mw) * fit.m / np.linalg.norm(fit.m) @ BASIS,
        kind=search.source if "source" in search.model_fields_set else "dc",
        own_durations=not (event.fixes_duration or choices.is_scale_wrong),
        sizes_by_amplitudes=True,
        stored_depths_km=event.provider.depths_km(),
        shallowest_km=event.provider.shallowest_km,
        threads=event.threads,
    )


def _best(problems: Sequence[Problem], most: int) -> Found | None:
    each = (find_subevents(problem, most) for problem in problems)
    return min(filter(None, each), key=lambda found: found.cost, default=None)


def look_for_subevents(event: LoadedEvent, surveyed: Survey, last: Pass) -> Found | None:
    most, choices = event.job.search.subevents, last.choices
    bands = _regional_bands(event, surveyed, choices)
    # Other Green's functions are too slow for a quick look.
    is_quick = bands and (event.job.greens.model or event.job.greens.library)
    if most == 1 or not (most or (is_quick and len(event.sensors) >= _FEWEST_STATIONS)):
        return None
    bands = bands or [b for b in choices.bands if not b.wave.ends_at_s_wave] or [*choices.bands]
    suited = {band: surveyed.tried.bands.get(band) or choices.bands[band] for band in bands}
    plain = replace(choices, corrections=(), filtered=None, high_pass_hz=None)
    readings = [choices] if plain == choices else [choices, plain]
    problems = [_problem(event, last, reading, suited) for reading in readings]
    if most:
        return _best(problems, most)
    try:
        return _best(problems, 2) if any(map(is_suspect, problems)) else None
    except GpuinvError as error:
        # Green's functions that serve one source may not reach the places of others.
        log.info("no second source is looked for: %s", error)
        return None
