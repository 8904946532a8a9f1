"""An existing CMT3D folder: its Gauss–Newton step, a lune scan on its windows, or its sources."""

import io
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.backends import choose_backend
from gpuinv.errors import InputError
from gpuinv.files import RESULT, SOLUTION, write_atomically
from gpuinv.formats import cmt3d as files
from gpuinv.formats.events import read_hypocentre
from gpuinv.formats.text import read_text
from gpuinv.job.load import make_job
from gpuinv.job.schema import Job
from gpuinv.methods import ellipsoid, gauss_newton
from gpuinv.methods.answer import make_solution, stored_windows
from gpuinv.methods.gauss_newton import Stretch
from gpuinv.methods.intervals import interval
from gpuinv.methods.positions import Found, positions_at
from gpuinv.methods.run import (
    Outcome,
    Progress,
    fingerprint,
    one_blas_thread,
    require_source,
    run_prepared,
    stored,
)
from gpuinv.methods.scan import scan_method
from gpuinv.results.layout import Content
from gpuinv.results.solution import Solution, source_values
from gpuinv.source.tensors import BASIS, DYNE_CM, ELEMENTS, to_coordinates
from gpuinv.windows.assembly import Prepared
from gpuinv.windows.derivatives import perturbed_sources, read_trace, window_weights
from gpuinv.windows.places import offsets_km
from gpuinv.windows.types import Place, Window

_STEP_KEYS = r"event\.name|search\.(source|seed)|uncertainty\.(enabled|bootstrap|level)"
_SCAN_KEYS = (
    r"event\.name|search\.(?!depths_km|north_km|east_km).*|misfit\.(?!polarity_weight).*"
    r"|(uncertainty|output)\..*"
)
_OTHERS = ("depth_km", "longitude", "latitude", "time_s", "half_duration_s")


@dataclass(frozen=True, eq=False)
class _Folder:
    """All that INVERSION.PAR names, and a job that stands for it."""

    parameters: files.Parameters
    start: dict[str, float]
    stretches: list[Stretch]
    job: Job
    notes: list[str]

    @property
    def values(self) -> Floats:
        return np.array([self.start[key] for key in files.CMT_KEYS])

    def after(self, change: Floats) -> Floats:
        """The CMT_KEYS' values [..., 11] after changes [..., k]."""
        change = np.concatenate(
            [change, np.zeros((*change.shape[:-1], 11 - change.shape[-1]))], axis=-1
        )
        values = self.values + change
        values[..., 10] = np.sqrt(np.maximum(self.values[10] ** 2 + change[..., 10], 0))
        return values


def _check_changes(plain: Job, job: Job, allowed: str) -> None:
    before = plain.model_dump()
    for section, values in job.model_dump().items():
        for key in (key for key in values if values[key] != before[section].get(key)):
            if not re.fullmatch(allowed, dotted := f"{section}.{key}"):
                remedy = "Remove the change; docs/cmt3d.md lists the keys that count."
                raise job.error(dotted, "this has no effect on a CMT3D folder", remedy)
    require_source(job, "cmt3d", ("full", "deviatoric", "dc"))


def _read(path: Path, changes: Mapping[str, Any], scan: bool) -> _Folder:
    p = files.read_parameters(path)
    notes = [f"{path.name} asks for {p.count} parameters; a scan holds the centroid's place"] * (
        scan and p.count > 6
    )
    p = replace(p, count=6) if scan else p
    start = files.read_cmt_values(path.parent / p.start_file)
    pairs = files.read_windows(
        path.parent / p.windows_file, path.parent, p.weighs and p.reads_weights
    )
    event = read_hypocentre(path.parent / p.start_file)
    event |= {
        "latitude": start["latitude"],
        "longitude": start["longitude"],
        "depth_km": start["depth"],
    }
    if scan:
        # The derivatives hold the starting centroid's time, which a scan counts its own from.
        event["time"] += timedelta(seconds=start["time shift"])
    source = "dc" if p.double_couple else "deviatoric" if p.zero_trace else "full"
    tables = {
        "event": event,
        "data": {"waveforms": p.windows_file},
        "greens": {"library": "."},
        "time_function": {"shape": "gaussian", "duration_s": 2 * start["half duration"]},
        "misfit": {"normalise": "all"},
        "search": {"source": source, "depths_km": [max(start["depth"], 0)]},
    }
    job = make_job(tables, path, changes)
    _check_changes(make_job(tables, path), job, _SCAN_KEYS if scan else _STEP_KEYS)
    traces = [read_trace(pair, p, start) for pair in pairs if pair.windows]
    stretches: list[Stretch] = []
    for trace, weights in zip(traces, window_weights(traces, p), strict=True):
        for (first, last, _), weight in zip(trace.pair.windows, weights, strict=True):
            # One trace may be listed again in another band.
            number = 1 + sum(
                s.trace.station == trace.station and s.trace.component == trace.component
                for s in stretches
            )
            samples = slice(*np.searchsorted(trace.times_s, [first - 1e-4, last + 1e-4]).tolist())
            stretches += [Stretch(trace, number, samples, weight)] * bool(weight)
    if not stretches:
        raise InputError(
            "no window has weight", "Check the windows and weights.", path.parent / p.windows_file
        )
    return _Folder(p, start, stretches, job, notes)


def _prepared(folder: _Folder, place: Place, windows: Sequence[Window]) -> Prepared:
    stations = {one.trace.station["station"]: one.trace.station for one in folder.stretches}
    by_distance = sorted(stations.values(), key=lambda station: station["distance_km"])
    return Prepared(folder.job, {place: tuple(windows)}, {place: ()}, by_distance, [], [])


def _window(one: Stretch, shift_s: float, greens: Floats, most_shift_s: float) -> Window:
    station = one.trace.station
    return Window(
        station=station["station"],
        set_name=f"window {one.number}",
        component=one.trace.component,
        group=one.trace.component,
        data=one.data(shift_s),
        greens=greens,
        dt=one.dt,
        max_shift_s=most_shift_s,
        lag_step_s=one.dt,
        # Pooled windows are divided by their samples, which CMT3D does not do.
        weight=one.weight * one.dt * len(one.times_s),
        start_s=float(one.times_s[0] + shift_s - (one.trace.header.o or 0)),
        static_s=shift_s,
        distance_km=station["distance_km"],
        azimuth_deg=station["azimuth_deg"],
        taper=0.5,
    )


def _bootstrap(folder: _Folder, shifts: Floats, tensor: Floats) -> tuple[dict[str, Any], Content]:
    """Stations are drawn with replacement."""
    p, spec, job = folder.parameters, folder.job.uncertainty, folder.job
    names = np.unique(
        [one.trace.station["station"] for one in folder.stretches], return_inverse=True
    )[1]
    n = names.max() + 1
    counts = np.random.default_rng(job.search.seed).multinomial(n, np.ones(n) / n, spec.bootstrap)[
        :, names
    ]
    sums = (
        np.tensordot(counts, x, 1) for x in gauss_newton.normal_equations(folder.stretches, shifts)
    )
    changes = [
        gauss_newton.step(h, g, folder.values[:6], job.search.source, p.damping)
        for h, g in zip(*sums, strict=True)
    ]
    values = folder.after(np.array(changes))
    uncertainty, content = ellipsoid.summarised(values[:, :6] * DYNE_CM, tensor, spec.level)
    for name, own in zip(_OTHERS[: p.count - 6], values[:, 6:].T, strict=False):
        uncertainty["intervals"][name] = interval(own, spec.level)
    return uncertainty | {"replicates": spec.bootstrap}, content


def _in_si(values: Floats) -> dict[str, Any]:
    tensor = dict(zip(ELEMENTS, (values[:6] * DYNE_CM).tolist(), strict=True))
    return {"tensor_nm": tensor} | dict(zip(_OTHERS, values[6:].tolist(), strict=True))


def _step(folder: _Folder, most_shift_s: float) -> Outcome:
    p, job, stretches = folder.parameters, folder.job, folder.stretches
    change, shifts = gauss_newton.invert(
        stretches, folder.values[:6], job.search.source, p.damping, most_shift_s
    )
    new = folder.after(change)
    tensor = new[:6] * DYNE_CM
    if not tensor.any():
        raise job.error(None, "no source of this kind correlates with the data", "Check the files.")
    hessian = gauss_newton.normal_equations(stretches, shifts)[0].sum(axis=0)
    if not p.damping:
        ellipsoid.require_resolved(
            job, BASIS @ gauss_newton.reduced(hessian)[0] @ BASIS.T, to_coordinates(tensor)
        )
    windows = []
    for one, shift in zip(stretches, shifts.tolist(), strict=True):
        # What the other parameters add goes in along the tensor, which then gives it all.
        greens = one.derivatives()[:6] / DYNE_CM
        greens = greens + np.outer(
            tensor / (tensor @ tensor), one.synthetic(change) - tensor @ greens
        )
        windows.append(_window(one, shift, greens, 0))
    place = Place(
        float(new[6]),
        *offsets_km(folder.start["latitude"], folder.start["longitude"], new[8], new[7]),
    )
    shaped = replace(folder, job=job.changed("time_function", duration_s=2 * float(new[10])))
    prepared = _prepared(shaped, place, windows)
    (position,) = positions_at(prepared, place, (0,))
    tables = position.misfit.tables
    m = to_coordinates(tensor) / tables.scale_nm
    timed = replace(
        position, misfit=replace(position.misfit, tables=replace(tables, delay_s=float(new[9])))
    )
    found = Found(timed, m, float(max(tables.misfit(m[None])[0], 0)))

    before = sum(
        s * np.sum((w.data - one.synthetic(0 * change)) ** 2)
        for s, w, one in zip(tables.shares, windows, stretches, strict=True)
    )
    details = {
        "parameters": p.count,
        "start": _in_si(folder.values),
        "new": _in_si(new),
        "start_misfit": float(before),
        "condition_number": ellipsoid.condition_number(tables.gram, job.search.source),
    }
    groups: dict[str, Content] = {"/": ({}, {}), "windows": stored_windows(prepared, [found])}
    uncertainty, warnings = None, ["the new depth is above the surface"] * bool(new[6] < 0)
    if job.uncertainty.enabled and job.uncertainty.bootstrap and len(prepared.stations) > 2:
        uncertainty, groups["posterior"] = _bootstrap(folder, shifts, tensor)
    if most_shift_s and p.count > 7:
        warnings.append(
            "station corrections take up travel times, so the epicentre is poorly constrained"
        )
    fields = {"details": details, "uncertainty": uncertainty, "warnings": warnings}
    return Outcome(make_solution("cmt3d", prepared, [found], 0, **fields), groups)


def _write_sources(folder: _Folder, solution: Solution, out: Path, synthetics: bool) -> None:
    p = folder.parameters
    new = folder.values
    new[:6] = source_values(solution) / DYNE_CM
    if stepped := solution.details.get("new"):
        new[6:] = [stepped[name] for name in _OTHERS]
    else:
        new[9] += solution.centroid["time_s"]
    change = np.append((new - folder.values)[:10], new[10] ** 2 - folder.values[10] ** 2)
    values = dict(zip(files.CMT_KEYS, new.tolist(), strict=True))
    start, target = p.path.parent / p.start_file, out / Path(p.new_file).name
    if target.resolve() == start.resolve() or target.name in (
        RESULT,
        SOLUTION,
        "",
        "..",
    ):
        raise InputError(
            "the new CMTSOLUTION would replace another file", "Rename it.", p.path, "line 2"
        )
    write_atomically(target, files.with_cmt_values(read_text(start), values))
    for trace in dict.fromkeys(one.trace for one in folder.stretches) if synthetics else ():
        sac, content, path = trace.header.copy(), io.BytesIO(), trace.pair.synthetic
        sac.data = (trace.synthetic + change[: p.count] @ trace.derivatives).astype("f4")
        sac.b += 0 if stepped else change[9]
        sac.write(content)
        write_atomically(
            out / "synthetics" / path.resolve().parent.name / f"{path.name}.new", content.getvalue()
        )


def write_perturbed(path: Path, out: Path) -> list[Path]:
    """The CMTSOLUTIONs to simulate for the derivatives. It needs no seismograms."""
    p = files.read_parameters(path)
    start, written = path.parent / p.start_file, []
    for suffix, values in perturbed_sources(p, files.read_cmt_values(start)).items():
        written.append(out / f"{start.name}_{suffix}")
        write_atomically(written[-1], files.with_cmt_values(read_text(start), values))
    return written


@one_blas_thread
def cmt3d(
    parameter_file: str | PathLike[str],
    out: str | PathLike[str],
    *,
    scan: bool = False,
    changes: Mapping[str, Any] | None = None,
    max_shift_s: float = 6,
    synthetics: bool = False,
    backend: str = "auto",
    threads: int | None = None,
    devices: Sequence[int] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Solution:
    """Invert the folder of an INVERSION.PAR, and write the result and new CMTSOLUTION in `out`.

    With `scan`, a lune scan on the tensor's derivatives takes the place of the step. `changes`
    sets job keys, such as "uncertainty.bootstrap". `max_shift_s` limits station corrections.
    """
    if not 0 < max_shift_s < 1e3:
        raise InputError(
            "the shift must be between 0 and 1000 s", "Correct it.", place="--max-shift-s"
        )
    folder = _read(Path(parameter_file), changes or {}, scan)
    p, job = folder.parameters, folder.job
    most = max_shift_s * p.station_corrections
    if scan:
        chosen, warnings = choose_backend(backend, threads, devices, job.misfit.norm)
        windows = [_window(one, 0, one.derivatives() / DYNE_CM, most) for one in folder.stretches]
        windows = [replace(w, start_s=w.start_s - folder.start["time shift"]) for w in windows]
        prepared = _prepared(folder, Place(folder.start["depth"]), windows)
        prepared = replace(prepared, warnings=warnings + folder.notes + scan_method().check(job))
        for warning in prepared.warnings:
            logging.getLogger("gpuinv").warning(warning)
        solution = run_prepared(scan_method(), prepared, chosen, Path(out), overwrite, progress)
    elif backend not in ("auto", "numpy") or devices:
        remedy = "Add --scan, or drop --backend and --device."
        raise InputError(
            "the least-squares step runs on NumPy", remedy, place=f"--backend {backend}"
        )
    else:
        inputs = [p.path, p.path.parent / p.start_file, p.path.parent / p.windows_file]
        inputs += dict.fromkeys(path for one in folder.stretches for path in one.trace.files)
        job_json = job.model_dump_json()
        mark = fingerprint(f"cmt3d {job_json} {most}", inputs)
        solution = stored(Path(out), mark, overwrite, job_json, lambda: _step(folder, most))
    _write_sources(folder, solution, Path(out), synthetics or p.writes_synthetics)
    return solution
