"""ak135, iasp91 and PREM, from the tables that come with ObsPy."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.files import resolved
from gpuinv.formats.models import BOTTOM_KM, LayeredModel, layers_of, read_model
from gpuinv.formats.taup import Profile, packaged_profile

_SPEEDS = {"ak135": "ak135.tvel", "iasp91": "iasp91.tvel", "prem": "prem.nd"}
# The tables of ak135 and iasp91 have no Q, and both take that of ak135-f.
_LOSSES = {"ak135": "ak135f_no_mud.nd", "iasp91": "ak135f_no_mud.nd", "prem": "prem.nd"}
NAMES = tuple(_SPEEDS)


def is_built_in(folder: Path, name: str) -> bool:
    """Whether a job in `folder` means a standard Earth. A file of that name comes first."""
    return name.lower() in NAMES and not (folder / name).is_file()


def quality_factor(earth: str, wave: str, depths_km: Floats) -> Floats:
    """Qp for P, and Qs for any S. Below the mantle, those at its base."""
    profile = packaged_profile(_LOSSES[earth])
    mantle = slice(np.argmin(profile.vs_km_s))
    q = profile.qp if wave == "P" else profile.qs
    return np.interp(depths_km, profile.depth_km[mantle], q[mantle])


def standard_profile(name: str) -> Profile:
    """From the surface to the centre."""
    return replace(packaged_profile(_SPEEDS[name]), notes=())


def standard_earth(name: str) -> LayeredModel:
    """Shells down to BOTTOM_KM, each with the values at its middle."""
    model = layers_of(standard_profile(name))
    middles = (model.top_km + np.append(model.top_km[1:], BOTTOM_KM)) / 2
    qp, qs = (quality_factor(name, wave, middles) for wave in "PS")
    return replace(model, qp=qp, qs=qs)


def named_model(folder: Path, name: str) -> LayeredModel:
    """The standard Earth or the file that a job in `folder` names."""
    if is_built_in(folder, name):
        return standard_earth(name.lower())
    return read_model(resolved(folder, name))
