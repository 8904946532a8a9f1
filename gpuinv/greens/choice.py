"""The provider that a job's [greens] names. A new one is added here."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuinv.diagnostics import Diagnostics
from gpuinv.errors import InputError, job_error
from gpuinv.files import resolved
from gpuinv.formats.models import LayeredModel, read_model
from gpuinv.formats.pyrocko.config import is_store
from gpuinv.greens import syngine
from gpuinv.greens.axisem import Database
from gpuinv.greens.base import Needs, Provider
from gpuinv.greens.earth import KM_PER_DEGREE
from gpuinv.greens.elements import ElementSet, holds_elements
from gpuinv.greens.layered_job import open_layered
from gpuinv.greens.libraries import Library
from gpuinv.greens.near_and_far import NearAndFar, is_teleseismic
from gpuinv.greens.rays import RANGE_DEG, Rays, rays_reach
from gpuinv.greens.sphere.provider import open_sphere
from gpuinv.greens.stores.reader import PyrockoStore
from gpuinv.job.inputs import DERIVATIVES, Greens
from gpuinv.source.kinds import FORCE


def out_of_reach(spec: Greens, distance_km: float) -> str | None:
    """Why there are no Green's functions at a distance, if there are none."""
    degrees = distance_km / KM_PER_DEGREE
    if spec.earth or not spec.rays or rays_reach(distance_km):
        return None
    if spec.model and not is_teleseismic(distance_km):
        return None
    return f"it is at {degrees:.2f}°, and rays hold from {RANGE_DEG[0]}° to {RANGE_DEG[1]}°"


def is_by_earth(spec: Greens, distance_km: float) -> bool:
    """Whether the whole Earth serves a station."""
    return bool(spec.earth) and (not spec.model or is_teleseismic(distance_km))


def is_by_layers(spec: Greens, distance_km: float) -> bool:
    """Whether a layered model serves a station."""
    return bool(spec.model) and not ((spec.rays or spec.earth) and is_teleseismic(distance_km))


def _model(folder: Path, name: str, diagnostics: Diagnostics) -> LayeredModel:
    model = read_model(resolved(folder, name))
    for note in model.notes:
        diagnostics.warn("model-assumed", note)
    return model


def _library(spec: Greens, library: Path, needs: Needs, diagnostics: Diagnostics) -> Provider:
    derivative = DERIVATIVES.get(spec.quantity or "")
    if not holds_elements(library):
        if spec.moment_nm:
            raise job_error("greens.moment_nm", "the library is not a 3-D set", "Remove the key.")
        if is_store(library):
            return PyrockoStore(library, spec, needs, diagnostics)
        return Library(library, derivative)
    if derivative is None or not spec.moment_nm:
        remedy = 'State both, as in quantity = "displacement" and moment_nm = 1.'
        raise job_error("greens", "a 3-D set does not say its quantity and moment_nm", remedy)
    if needs.offset_km:
        raise job_error("search", "a 3-D set has one epicentre", "Remove north_km and east_km.")
    return ElementSet(library, derivative, spec.moment_nm, needs.event_depth_km)


def open_rays(
    spec: Greens,
    folder: Path,
    needs: Needs,
    diagnostics: Diagnostics,
    timer: Provider | None = None,
) -> Provider:
    assert spec.rays
    depth = needs.event_depth_km
    timed_km = max(float(np.median(needs.depths_km)) if depth is None else depth, 0)
    names = spec.source_model, spec.receiver_model
    models = [_model(folder, name, diagnostics) if name else None for name in names]
    for name, model in zip(names, models, strict=True):
        if name and model and model.sea_floor_km:
            remedy = "Remove the water, and count depths from the sea floor."
            raise InputError("rays do not model a water layer", remedy, resolved(folder, name))
    source, receiver = models
    needs_s = not timer or any(one.phase == "S" for one in needs.sets.values())
    traced = spec.rays, timed_km, needs.highest_hz, needs.after_s, spec.t_star_s
    return Rays(*traced, source, receiver, timer, needs_s)


def _far(
    spec: Greens, folder: Path, needs: Needs, threads: int | None, diagnostics: Diagnostics
) -> Provider:
    if spec.earth:
        return open_sphere(spec.earth, folder, needs, threads, diagnostics)
    return open_rays(spec, folder, needs, diagnostics)


def _near_and_far(
    spec: Greens, folder: Path, needs: Needs, threads: int | None, diagnostics: Diagnostics
) -> Provider:
    if needs.kind is FORCE:
        remedy = f"Remove greens.{'earth' if spec.earth else 'rays'}."
        raise job_error("search.source", "forces need a layered model", remedy)
    near = replace(needs, routes=[r for r in needs.routes if not is_teleseismic(r.distance_km)])
    if not near.routes:
        return _far(spec, folder, needs, threads, diagnostics)
    layered = open_layered(spec, folder, near, threads, diagnostics)
    if len(near.routes) == len(needs.routes):
        return layered
    far = _far(spec, folder, needs, threads, diagnostics)
    return NearAndFar(layered, far, layered.shallowest_km, needs.routes)


def open_provider(
    spec: Greens, folder: Path, needs: Needs, threads: int | None, diagnostics: Diagnostics
) -> Provider:
    """Paths in `spec` are relative to `folder`. With both, the whole Earth wins over rays."""
    if spec.model and (spec.rays or spec.earth):
        return _near_and_far(spec, folder, needs, threads, diagnostics)
    if spec.model:
        return open_layered(spec, folder, needs, threads, diagnostics)
    if needs.kind is FORCE and not (spec.library and is_store(resolved(folder, spec.library))):
        raise job_error("search.source", "forces need a layered model", "Give greens.model.")
    if spec.library:
        return _library(spec, resolved(folder, spec.library), needs, diagnostics)
    if address := spec.instaseis:
        if address.startswith(syngine.SCHEME):
            return syngine.Syngine(address, needs.highest_hz)
        is_remote = "://" in address
        return Database(address if is_remote else str(resolved(folder, address)), needs.highest_hz)
    return _far(spec, folder, needs, threads, diagnostics)
