"""From a search to the subevents of a Solution, its warning, and its grade."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from gpuinv.arrays import Floats
from gpuinv.diagnostics import CodedWarning, Diagnostics, warning
from gpuinv.job.schema import Job, Settings
from gpuinv.methods.subevents.fitting import Source, left_by
from gpuinv.methods.subevents.problem import Problem
from gpuinv.methods.subevents.records import Records
from gpuinv.methods.subevents.search import CLEAR_GAIN, Search, search_for
from gpuinv.methods.subevents.space import apart_s
from gpuinv.misfit.groups import amplitude_factor
from gpuinv.misfit.robust import FLOOR
from gpuinv.record import Json
from gpuinv.results.assembly import centroid_origin
from gpuinv.results.grade import grade_of
from gpuinv.results.schema.subevents import Mechanism, Subevent, SubeventSum
from gpuinv.results.solution import Solution, describe, source_values, with_warnings
from gpuinv.source.tensors import BASIS, kagan_angle_deg
from gpuinv.windows.assembly import Prepared
from gpuinv.windows.inputs import provider_for
from gpuinv.windows.types import Centroid

log = logging.getLogger("gpuinv")
_ORIGIN_ERROR_S = 6  # more than a sound origin time errs by, with a wrong epicentre too
_LISTED = Centroid(0)


@dataclass(frozen=True, eq=False)
class Found:
    """`cost` is the robust misfit of them all. `fitted` is where and when the one source is."""

    subevents: list[Subevent]
    total: SubeventSum
    cost: float
    fitted: Centroid


def _mechanism(tensor_nm: Floats) -> Json:
    described: Json = dict(describe(tensor_nm))
    return {key: described[key] for key in Mechanism.described}


def _amplitude_factor(records: Records, sources: list[Source]) -> float:
    """Measured under the synthetics' envelope, since the rest of a long window is only noise."""
    total = [sum(own) for own in zip(*(source.synthetics for source in sources), strict=True)]
    envelopes = [np.hypot(own, fft.irfft(1j * fft.rfft(own))) for own in total]
    data, total = (
        [x * envelope for x, envelope in zip(waves, envelopes, strict=True)]
        for waves in (records.data, total)
    )
    cross, energy = records.products(data, total), records.products(total, total) + 1e-30
    return float(amplitude_factor(records.products(data, data), cross, energy, records.weights))


def _found(search: Search, one: Source, sources: list[Source]) -> Found:
    records, problem = search.records, search.problem
    left, left_by_one = left_by(records, sources), left_by(records, [one]).left
    data, residuals = (records.products(x, x) for x in (records.data, left.left))
    weights, size_nm = records.weights / (residuals + FLOOR), search.scale_nm
    if problem.sizes_by_amplitudes:
        size_nm *= _amplitude_factor(records, sources)
    shapes = [search.time_function(source.m) for source in sources]
    subevents = [
        Subevent(
            depth_km=float(source.centroid.depth_km),
            centroid=centroid_origin(problem.job.event, shape, source.centroid),
            gain=gain,
            is_clear=bool(gain >= search.chance * CLEAR_GAIN),
            shape="file" if shape.file else shape.shape,
            **_mechanism(size_nm * source.m @ BASIS),
        )
        for source, shape, gain in zip(sources, shapes, search.gains(sources), strict=True)
    ]

    def reduction(residuals: Floats) -> float:
        return float(100 * (1 - weights @ residuals / (weights @ data)))

    summed = SubeventSum(
        summed_moments_nm=sum(subevent.moment_nm for subevent in subevents),
        source=problem.kind,
        variance_reduction=reduction(residuals),
        one_source_variance_reduction=reduction(records.products(left_by_one, left_by_one)),
        stations=[sensor.name for sensor in records.sensors],
        bands_hz=[list(traces.spec.band_hz or ()) for traces in records.sets],
        **_mechanism(size_nm * sum(source.m for source in sources) @ BASIS),
    )
    cost = float(records.weights @ np.log(residuals + FLOOR))
    return Found(subevents, summed, cost, problem.centroid)


def find_subevents(problem: Problem, most: int) -> Found | None:
    """None if no window is sound."""
    log.info("looking for up to %d point sources", most)
    if not (search := search_for(problem)):
        return None
    sources = [one := search.best_one()]
    while len(sources) < most and (more := search.with_another(sources)):
        sources = more
    sources = search.exact(sources)
    return _found(search, one if len(sources) > 1 else sources[0], sources)


def _explicit_problem(prepared: Prepared, solution: Solution) -> Problem:
    """The windows that were fitted. A tensor that is not asked for would only split more easily."""
    forward, at = prepared.forward_at(solution.depth_km), solution.centroid
    assert forward
    job = forward.job
    is_stated = "source" in job.search.model_fields_set
    provider = provider_for(job, forward.sensors, prepared.depths_km, 1, Diagnostics())
    return Problem(
        job=job,
        sensors=forward.sensors,
        cuts=forward.cuts,
        centroid=Centroid(solution.depth_km, at.north_km, at.east_km, at.time_s),
        tensor_nm=source_values(solution),
        kind=job.search.source if is_stated else "dc",
        own_durations=False,
        sizes_by_amplitudes=job.misfit.size == "amplitudes",
        stored_depths_km=provider.depths_km(),
        shallowest_km=provider.shallowest_km,
        threads=forward.threads,
    )


def _nearest(found: Found, to: Centroid) -> Subevent:
    def off_s(subevent: Subevent) -> float:
        at = subevent.centroid
        return apart_s(Centroid(subevent.depth_km, at.north_km, at.east_km, at.time_s), to)

    return min(found.subevents, key=off_s)


def are_needed(found: Found) -> bool:
    """Whether a source is clear that is not both the listed one and the one that was fitted."""
    listed, fitted = _nearest(found, _LISTED), _nearest(found, found.fitted)
    # If the origin time is merely wrong, a faint false source may still be the nearest to it.
    if abs(listed.centroid.time_s) > _ORIGIN_ERROR_S + 2 * listed.centroid.half_duration_s:
        listed = fitted
    clear = (one for one in found.subevents if one.is_clear)
    return not all(one is listed and one is fitted for one in clear)


def _warning(found: Found) -> CodedWarning:
    each = " and ".join(
        f"Mw {one.mw:.1f} at {one.centroid.time_s:+z.0f} s" for one in found.subevents
    )
    return warning(
        "several-sources",
        f"the records need {len(found.subevents)} sources: {each}. The one source that is reported "
        "may mix them, and other warnings may be their doing. See its subevents",
    )


def with_subevents(solution: Solution, settings: Settings, found: Found | None) -> Solution:
    """If the job asks for them, or they are needed.

    The grade's bound then reaches the subevent at the listed origin, which is what is meant.
    """
    is_asked = (settings.search.subevents or 1) > 1
    if not found:
        text = "no subevents were looked for, as no window of waveforms is sound for them"
        said = warning("subevents-not-sought", text)
        return with_warnings(solution, [said]) if is_asked else solution
    needed = are_needed(found)
    if is_asked or needed:
        solution = replace(solution, subevents=found.subevents, subevent_sum=found.total)
    if not needed:
        return solution
    meant = np.array(list(_nearest(found, _LISTED).tensor_nm.values()))
    off_deg = float(kagan_angle_deg(source_values(solution), meant))
    solution = replace(solution, graded_bound_deg=max(solution.graded_bound_deg or 0, off_deg))
    solution = with_warnings(solution, [_warning(found)])
    return replace(solution, grade=grade_of(solution))


def with_asked_subevents(solution: Solution, prepared: Prepared) -> Solution:
    """Those of a job with windows of its own, which gets none unless it asks."""
    job = prepared.settings
    if not (isinstance(job, Job) and (most := job.search.subevents or 1) > 1):
        return solution
    found = solution.windows and find_subevents(_explicit_problem(prepared, solution), most)
    return with_subevents(solution, job, found or None)
