"""A CMT3D folder's Gauss–Newton step as a Solution, with its bootstrap.

The step itself is in gauss_newton.py.
"""

from dataclasses import replace

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.diagnostics import CodedWarning, warning
from gpuinv.errors import job_error
from gpuinv.methods.cmt3d import gauss_newton
from gpuinv.methods.cmt3d.folder import CENTROID_KEYS, Folder, prepared_of, window_of
from gpuinv.methods.ensembles import graded
from gpuinv.methods.run import Outcome
from gpuinv.misfit.centroids import misfits_at
from gpuinv.misfit.source_fit import SourceFit
from gpuinv.results.assembly import centroid_origin, make_solution, stored_windows
from gpuinv.results.layout import Content
from gpuinv.results.schema.details import CmtValues, Details
from gpuinv.results.schema.source import tensor_of
from gpuinv.results.schema.uncertainty import SourceUncertainty
from gpuinv.source.geography import offsets_km, wrapped_longitude
from gpuinv.source.tensors import BASIS, DYNE_CM, to_coordinates
from gpuinv.uncertainty import ellipsoid
from gpuinv.windows.types import Centroid, Window


def _bootstrap(folder: Folder, shifts: Floats, tensor: Floats) -> tuple[SourceUncertainty, Content]:
    """Stations are drawn with replacement."""
    p, spec, settings = folder.parameters, folder.settings.uncertainty, folder.settings
    names = np.unique([one.trace.station.station for one in folder.windows], return_inverse=True)[1]
    n = names.max() + 1
    counts = np.random.default_rng(settings.search.seed).multinomial(
        n, np.ones(n) / n, spec.bootstrap
    )[:, names]
    sums = (
        np.tensordot(counts, x, 1) for x in gauss_newton.normal_equations(folder.windows, shifts)
    )
    changes = [
        gauss_newton.step(h, g, folder.values[:6], settings.search.source, p.damping)
        for h, g in zip(*sums, strict=True)
    ]
    values = folder.after(np.array(changes))
    moved = dict(zip(CENTROID_KEYS[: p.count - 6], values[:, 6:].T, strict=False))
    uncertainty, content = ellipsoid.summarised(
        values[:, :6] * DYNE_CM, tensor, spec.level, **moved
    )
    if ends := uncertainty.intervals.longitude:
        ends[:] = map(wrapped_longitude, ends)
    return uncertainty.changed(replicates=spec.bootstrap), content


def _in_si(values: Floats) -> CmtValues:
    centroid = dict(zip(CENTROID_KEYS, values[6:].tolist(), strict=True))
    centroid["longitude"] = wrapped_longitude(centroid["longitude"])
    return CmtValues(tensor_nm=tensor_of(values[:6] * DYNE_CM), **centroid)


def _fitted_windows(folder: Folder, change: Floats, shifts: Floats) -> list[Window]:
    """Windows in which the new tensor alone gives the whole linearised synthetic."""
    tensor, windows = folder.after(change)[:6] * DYNE_CM, []
    for one, shift in zip(folder.windows, shifts.tolist(), strict=True):
        greens = one.derivatives()[:6] / DYNE_CM
        # What the other parameters add goes in along the tensor.
        rest = one.synthetic(change) - tensor @ greens
        windows.append(
            window_of(one, shift, greens + np.outer(tensor, rest) / (tensor @ tensor), 0)
        )
    return windows


def _details(folder: Folder, new: Floats, fit: SourceFit, hessian: Floats) -> Details:
    own, no_change = fit.function, np.zeros(folder.parameters.count)
    before = sum(
        share * np.sum((window.data - one.synthetic(no_change)) ** 2)
        for share, window, one in zip(own.tables.shares, own.windows, folder.windows, strict=True)
    )
    # The fitted windows hold the centroid's move too, so their own matrix is not the tensor's.
    gram = BASIS @ hessian[:6, :6] @ BASIS.T
    return Details(
        parameters=folder.parameters.count,
        start=_in_si(folder.values),
        new=_in_si(new),
        start_misfit=float(before),
        condition_number=ellipsoid.condition_number(gram, folder.settings.search.source),
    )


def _warnings(folder: Folder, depth_km: float, max_shift_s: float) -> list[CodedWarning]:
    warnings = list(folder.warnings)
    if depth_km < 0:
        warnings.append(warning("above-surface", "the new depth is above the surface"))
    if max_shift_s and folder.parameters.count > 7:
        text = "station corrections take up travel times, so the epicentre is poorly constrained"
        warnings.append(warning("epicentre-unconstrained", text))
    return warnings


def take_step(folder: Folder, max_shift_s: float) -> Outcome:
    p, settings, windows = folder.parameters, folder.settings, folder.windows
    change, shifts = gauss_newton.invert(
        windows, folder.values[:6], settings.search.source, p.damping, max_shift_s
    )
    new = folder.after(change)
    tensor = new[:6] * DYNE_CM
    if not tensor.any():
        raise job_error(None, "no source of this kind correlates with the data", "Check the files.")
    hessian = gauss_newton.normal_equations(windows, shifts)[0].sum(axis=0)
    if not p.damping:
        gram = BASIS @ gauss_newton.reduced(hessian)[0] @ BASIS.T
        ellipsoid.require_resolved(settings.search.source, gram, to_coordinates(tensor))
    offsets = offsets_km(folder.start["latitude"], folder.start["longitude"], new[8], new[7])
    centroid = Centroid(float(new[6]), *offsets)
    shaped = replace(
        folder, settings=settings.changed("time_function", duration_s=2 * float(new[10]))
    )
    prepared = prepared_of(shaped, centroid, _fitted_windows(folder, change, shifts))
    (misfit,) = misfits_at(prepared, centroid)
    tables = misfit.tables
    m = to_coordinates(tensor) / tables.scale_nm
    fit = SourceFit(misfit, m, float(max(tables.misfit(m[None])[0], 0)))

    groups: dict[str, Content] = {"/": ({}, {}), "windows": stored_windows(prepared, [fit])}
    uncertainty = None
    spec = settings.uncertainty
    if spec.enabled and spec.bootstrap and len(prepared.stations) > 2:
        uncertainty, groups["posterior"] = _bootstrap(folder, shifts, tensor)
    # The windows hold the centroid time already, so the tables have no delay that gives it.
    timed = centroid._replace(time_s=new[9])
    solution = make_solution(
        "cmt3d",
        prepared,
        [fit],
        0,
        _warnings(folder, centroid.depth_km, max_shift_s),
        details=_details(folder, new, fit, hessian),
        uncertainty=uncertainty,
        solved_for=["depth_km", "east_km", "north_km", "time_s"][: p.count - 6],
        centroid=centroid_origin(settings.event, shaped.settings.time_function, timed),
    )
    return Outcome(graded(solution, settings, fit), groups)
