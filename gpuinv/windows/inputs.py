"""A job's sensors, its defaults and its Green's functions: the steps before windows are cut."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from gpuinv.data.corrections import corrected, corrections_at, high_passed
from gpuinv.data.recordings import completed_event, cut_off, read_data
from gpuinv.data.sensors import Sensor, gather_sensors
from gpuinv.diagnostics import Diagnostics
from gpuinv.errors import job_error
from gpuinv.formats.standard_earths import named_model
from gpuinv.formats.weights import WeightRow
from gpuinv.greens.base import Needs, OtherModel, Provider, SetNeeds
from gpuinv.greens.choice import is_by_earth, open_provider, open_rays, out_of_reach
from gpuinv.greens.near_and_far import NearAndFar, is_teleseismic
from gpuinv.greens.rays import rays_reach
from gpuinv.greens.sphere.provider import USUAL_HZ
from gpuinv.job.defaults import complete_time_function, complete_windows, w_time_function
from gpuinv.job.inputs import Greens, WindowSet
from gpuinv.job.schema import Job
from gpuinv.job.w_times import about_the_middle_time
from gpuinv.picks.stated import with_stated_picks
from gpuinv.source.kinds import kind_of
from gpuinv.windows.cutting import empty_cuts, filtered_span


@dataclass(frozen=True, eq=False)
class Recordings:
    """`job` has its origin filled in, and the corrections that hold in the place of tables."""

    job: Job
    sensors: list[Sensor]
    diagnostics: Diagnostics


def within_reach(greens: Greens, sensors: list[Sensor], diagnostics: Diagnostics) -> list[Sensor]:
    kept = []
    for sensor in sensors:
        if reason := out_of_reach(greens, sensor.distance_km):
            for component in sensor.components or "Z":
                diagnostics.reject("out-of-reach", sensor.name + component, reason)
        else:
            kept.append(sensor)
    return kept


def read_recordings(job: Job) -> Recordings:
    diagnostics = Diagnostics()
    # The ensemble comes after the search, which is too late to find these unreadable.
    for name in job.uncertainty.model_files:
        named_model(job.folder, name)
    files = read_data(job, diagnostics)
    event = completed_event(job.event, job.folder, files.segments, diagnostics)
    if job.data.end_s:
        files = cut_off(files, event, job.data.end_s, diagnostics)
    raw = gather_sensors(event, job.data, job.quality, files, diagnostics)
    assert event.time
    corrections = corrections_at(job, event.time, raw)
    if job.data.corrections:
        job = job.changed("data", corrections=corrections)
    sensors = corrected(raw, corrections, diagnostics)
    job = with_stated_picks(
        job.model_copy(update={"event": event}), files, raw, sensors, diagnostics
    )
    sensors = high_passed(sensors, job.data.high_pass_hz)
    sensors = within_reach(job.greens, sensors, diagnostics)
    return Recordings(job, sensors, diagnostics)


def with_defaults(job: Job, sensors: Sequence[Sensor], magnitude: float) -> Job:
    """With its window sets and source-time function filled in."""
    steps = [c.dt for s in sensors for parts in s.components.values() for _, c in parts]
    nyquist_hz = 0.5 / min(steps) if steps else np.inf
    distances = [sensor.distance_km for sensor in sensors]
    # Default bands end at 0.7 of what they are told is Nyquist's frequency.
    has_earth = any(is_by_earth(job.greens, distance) for distance in distances)
    room_hz = min(nyquist_hz, USUAL_HZ / 0.7) if has_earth else nyquist_hz
    sets = complete_windows(job.windows, magnitude, distances, room_hz, job.greens)
    for name, spec in sets.items():
        if spec.weight and spec.band_hz and spec.band_hz[1] >= nyquist_hz:
            problem = f"the band reaches the records' Nyquist frequency, {nyquist_hz:g} Hz"
            raise job_error(f"windows.{name}.band_hz", problem, "Lower it.")
    # Cutting checks the limits of a window, before any Green's function is computed.
    for (name, spec), sensor in product(sets.items(), sensors):
        list(empty_cuts(name, spec, sensor, {"P": 0, "S": 0}))
    time_function = job.time_function
    if any(spec.phase == "W" and spec.weight for spec in sets.values()):
        has_times = "times_s" in job.search.model_fields_set
        time_function = w_time_function(time_function, magnitude, has_times=has_times)
    time_function = complete_time_function(time_function, magnitude)
    job = job.model_copy(update={"windows": sets, "time_function": time_function})
    return about_the_middle_time(job)


def _set_needs(spec: WindowSet, rows: Sequence[WeightRow], farthest_km: float) -> SetNeeds:
    assert spec.band_hz and spec.length_s and spec.before_s is not None
    stated = [row.p_length_s if spec.phase == "P" else row.s_length_s for row in rows]
    length_s = max(
        [spec.length_at_s(farthest_km) + max(spec.delay_per_km_s, 0) * farthest_km, *stated]
    )
    _, end_s = filtered_span(-spec.before_s, length_s, spec.band_hz[0])
    return SetNeeds(spec.arrival, spec.highest_hz, length_s - spec.before_s, end_s)


def _needs(
    job: Job, sensors: Sequence[Sensor], depths_km: Sequence[float], farthest_km: float
) -> Needs:
    """Windows grow and are delayed with distance, up to `farthest_km`."""
    rows = [sensor.row for sensor in sensors if sensor.row]
    shifts = [shift for row in rows for shift in (row.rayleigh_shift_s, row.love_shift_s)]
    shifts += [spec.delay_per_km_s * farthest_km for spec in job.windows.values()]
    held = (own for spec in job.windows.values() for own in (spec.held_shifts_s or {}).values())
    shifts += [shift for own in held for shift in own.values()]
    north, east = (abs(job.search.offsets[name]).max() for name in ("north_km", "east_km"))
    return Needs(
        kind=kind_of(job.search.source),
        sets={
            name: _set_needs(spec, rows, farthest_km)
            for name, spec in job.windows.items()
            if spec.weight
        },
        picked_s=max((row.s_time_s for row in rows), default=0),
        ahead_s=job.time_function.lead_s(job.folder) - min([0, *shifts]),
        routes=[sensor.route for sensor in sensors],
        offset_km=float(np.hypot(north, east)),
        depths_km=depths_km,
        event_depth_km=job.event.depth_km,
        latitude=job.event.latitude,
    )


def _needs_of_earth(
    job: Job, sensors: Sequence[Sensor], depths_km: Sequence[float]
) -> dict[str, Needs]:
    """A set at short periods may hold only near stations, and then costs the Earth little."""
    each = {}
    for name, spec in job.windows.items():
        own = job.greens.serving(spec.greens)
        held = [s for s in sensors if is_by_earth(own, s.distance_km) and spec.has(s.name)]
        if spec.weight and held:
            each[name] = _needs(job, held, depths_km, max(s.distance_km for s in held))
    return each


def _asked_for(
    job: Job, needs: Needs, usual: Provider, threads: int | None, diagnostics: Diagnostics
) -> dict[str, Provider]:
    """For the window sets whose `greens` asks for others than the `usual` ones."""
    spec, by_set = job.greens, dict[str, Provider]()
    asked = {name: job.windows[name].greens for name in needs.sets}
    if spec.model and (names := [name for name in asked if asked[name] == "earth"]):
        earth = open_provider(spec.serving("earth"), job.folder, needs, threads, diagnostics)
        by_set |= {name: earth.for_set(name) for name in names}
    if spec.earth and (names := [name for name in asked if asked[name] == "rays"]):
        own = replace(needs, sets={name: needs.sets[name] for name in names})
        rays = open_rays(spec, job.folder, own, diagnostics, timer=usual)
        by_set |= {
            name: NearAndFar(usual.for_set(name), rays, 0, needs.routes, rays_reach)
            for name in names
        }
    return by_set


def provider_for(
    job: Job,
    sensors: Sequence[Sensor],
    depths_km: Sequence[float],
    threads: int | None,
    diagnostics: Diagnostics,
    other: OtherModel | None = None,
    *,
    draft: bool = False,
) -> Provider:
    """`job` has its windows filled in."""
    # Rays' traces are placed by their arrivals, and a whole Earth is told of its own stations.
    has_far = job.greens.rays or job.greens.earth
    regional = [s.distance_km for s in sensors if not (has_far and is_teleseismic(s.distance_km))]
    needs = replace(
        _needs(job, sensors, depths_km, max(regional, default=0)),
        other_model=other,
        draft=draft,
        of_earth=_needs_of_earth(job, sensors, depths_km),
    )
    usual = open_provider(job.greens, job.folder, needs, threads, diagnostics)
    if by_set := _asked_for(job, needs, usual, threads, diagnostics):
        return NearAndFar(usual, usual, usual.shallowest_km, by_set=by_set)
    return usual
