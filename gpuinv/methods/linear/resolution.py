"""How well a planned network would resolve a source. It needs no recordings."""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.data.recordings import completed_event
from gpuinv.data.sensors import Sensor, locate
from gpuinv.diagnostics import Diagnostics
from gpuinv.errors import InputError, job_error
from gpuinv.files import named_by, resolved
from gpuinv.formats.codes import Codes
from gpuinv.formats.tables import read_planned_stations
from gpuinv.job.base import axis_values
from gpuinv.job.schema import Job
from gpuinv.methods.reruns import fingerprint
from gpuinv.methods.run import (
    ENSEMBLE_KEYS,
    GRID_KEYS,
    SCAN_KEYS,
    Outcome,
    one_blas_thread,
    require_source,
    stored,
    unused_keys,
)
from gpuinv.misfit.centroids import misfits_at
from gpuinv.misfit.least_squares import free_directions
from gpuinv.misfit.source_fit import SourceFit
from gpuinv.results.assembly import make_solution, stored_windows
from gpuinv.results.layout import Content
from gpuinv.results.solution import Solution
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import norm_of_mw, to_coordinates
from gpuinv.uncertainty import ellipsoid
from gpuinv.uncertainty.covariance import estimate_errors
from gpuinv.windows.assembly import Prepared
from gpuinv.windows.cutter import station_entry
from gpuinv.windows.cutting import arrivals_s, empty_cuts
from gpuinv.windows.filtering import band_pass
from gpuinv.windows.inputs import provider_for, with_defaults, within_reach
from gpuinv.windows.synthetics import with_synthetics
from gpuinv.windows.types import Centroid, Window

_UNUSED = (
    *(
        "data.weights",
        "misfit.norm",
        "misfit.damping",
        "misfit.polarity_weight",
        "misfit.noise_weighting",
    ),
    *("uncertainty.data_sigma", "search.north_km", "search.east_km", "search.times_s"),
    *("search.rise_s", "search.mw", "search.fixed_windows"),
    *(*GRID_KEYS, *SCAN_KEYS, *ENSEMBLE_KEYS),
)


def _planned(job: Job, diagnostics: Diagnostics) -> list[Sensor]:
    """From station files, or CSV with the columns station, latitude and longitude."""
    coordinates: dict[Codes, tuple[float, float]] = {}
    for path in named_by(job.folder, job.data.stations, "data.stations"):
        coordinates = read_planned_stations(path) | coordinates
    sensors = [
        locate(job.event, codes, latitude_longitude, None)
        for codes, latitude_longitude in coordinates.items()
        if not codes.matches_any(job.data.exclude)
    ]
    if not (sensors := within_reach(job.greens, sensors, diagnostics)):
        raise job_error("data.stations", "no planned station is usable", "Give StationXML or CSV.")
    return sorted(sensors, key=lambda sensor: sensor.distance_km)


def _prepare(job: Job, tensor: Floats, mw: float, diagnostics: Diagnostics) -> Prepared:
    """Windows whose data are the synthetics of `tensor`."""
    depth = job.event.depth_km
    if depth is None and not job.search.depths_km:
        raise job_error("event.depth_km", "nothing states it", "Add it.")
    depth = float(axis_values(job.search.depths_km or ())[0] if depth is None else depth)
    if job.search.depths_km and axis_values(job.search.depths_km).tolist() != [depth]:
        diagnostics.warn("key-not-used", f"resolution uses one depth, {depth:g} km")
    job = job.changed("search", depths_km=(depth,), north_km=(0,), east_km=(0,), times_s=(0,))
    sensors = _planned(job, diagnostics)
    job = with_defaults(job, sensors, mw)
    provider = provider_for(job, sensors, [depth], None, diagnostics)
    routes = [sensor.route for sensor in sensors]
    sets = {name: spec for name, spec in job.windows.items() if spec.weight}
    made = {one: one.get(depth, routes) for one in set(map(provider.for_set, sets))}
    windows, stations, time_function = [], {}, job.source_spectrum()
    for (k, sensor), (name, spec) in product(enumerate(sensors), sets.items()):
        greens = made[provider.for_set(name)][k]
        cuts = list(empty_cuts(name, spec, sensor, arrivals_s(sensor, greens, depth)))
        if spec.weights is not None and not (cuts := [c for c in cuts if c.window.weight]):
            continue
        stations[k] = station_entry(sensor, greens, depth)
        for window in with_synthetics(cuts, greens, sensor.route, depth, time_function):
            windows.append(replace(window, data=tensor @ window.greens))
    if not windows:
        raise job_error("windows", "their weights name no planned station", "Check the names.")
    return Prepared(
        job,
        {Centroid(depth): tuple(windows)},
        {Centroid(depth): ()},
        list(stations.values()),
        diagnostics.warnings,
        list(diagnostics.rejected.values()),
    )


def _assess(prepared: Prepared, tensor: Floats, snr: float, noise_m: float | None) -> Outcome:
    job, ((centroid, windows),) = prepared.settings, prepared.windows.items()
    (misfit,) = misfits_at(prepared, centroid)
    tables = misfit.tables
    fit = SourceFit(misfit, to_coordinates(tensor) / tables.scale_nm, 0.0)
    ellipsoid.require_resolved(job.search.source, tables.gram, fit.m)
    levels = {
        name: noise_m
        or float(np.median([w.signal_rms / w.scale for w in windows if w.set_name == name])) / snr
        for name in dict.fromkeys(window.set_name for window in windows)
    }

    def noise(window: Window, size: int) -> Floats:
        band = job.windows[window.set_name].band_hz
        assert band
        power = np.abs(band_pass(np.fft.rfftfreq(size, window.dt) + 1e-9, band)) ** 2
        return power / power.mean() * (levels[window.set_name] * window.scale) ** 2

    free = free_directions(job.search.source, fit.m)
    covariance = estimate_errors(windows, tables, fit.m, free, noise).covariance
    samples = ellipsoid.ellipsoid_samples(
        job.search, fit, covariance, np.tile(tensor, (job.uncertainty.samples, 1))
    )
    uncertainty, posterior = ellipsoid.summarised(samples, tensor, job.uncertainty.level)
    details = ellipsoid.error_details(job, fit, covariance).changed(noise_rms=levels)
    solution = make_solution(
        "resolution", prepared, [fit], 0, uncertainty=uncertainty, details=details
    )
    groups: dict[str, Content] = {
        "/": ({}, {}),
        "windows": stored_windows(prepared, [fit]),
        "posterior": posterior,
    }
    return Outcome(solution, groups)


@one_blas_thread
def resolution(
    job: Job,
    out: Path,
    plane: tuple[float, float, float],
    snr: float,
    noise_m: float | None,
    overwrite: bool,
) -> Solution:
    """For a double couple of the event's magnitude, in noise that is flat within each band.

    The noise's rms is `noise_m` at every station, or else the median window's over `snr`.
    """
    require_source(job.search, "resolution", ("full", "deviatoric", "dc"))
    diagnostics = Diagnostics(unused_keys(job, "resolution", *_UNUSED))
    job = job.model_copy(update={"event": completed_event(job.event, job.folder, (), diagnostics)})
    if (mw := job.event.magnitude) is None:
        raise job_error("event.magnitude", "the planned source has no size", "State it.")
    levels = [snr] if noise_m is None else [snr, noise_m]
    if not np.isfinite([*plane, *levels]).all() or min(levels) <= 0:
        raise InputError("angles must be finite, and --snr and --noise above zero", "Correct them.")
    job = job.changed("misfit", norm="l2", damping=0, polarity_weight=0, noise_weighting=False)
    tensor = norm_of_mw(mw) * unit_tensor(0, 0, *plane)
    prepared = _prepare(job, tensor, mw, diagnostics)
    job_json = prepared.settings.model_dump_json()
    words = f"resolution {job_json} {snr} {noise_m}"
    if job.greens.is_computed:
        files = named_by(job.folder, job.data.stations, "data.stations")
        names = [*job.greens.files(job.folder), job.time_function.file]
        files += [resolved(job.folder, name) for name in names if name]
        mark = fingerprint(words, files, [tensor])
    else:
        mark = fingerprint(words, (), (w.data for ws in prepared.windows.values() for w in ws))
    return stored(out, mark, overwrite, job_json, lambda: _assess(prepared, tensor, snr, noise_m))
