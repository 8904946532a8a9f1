"""What `gpuinv greens` is asked to write, checked, with the times that each record spans."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.errors import InputError
from gpuinv.files import printable
from gpuinv.formats.models import BOTTOM_KM, LayeredModel
from gpuinv.formats.pyrocko.config import ON_NODE, Nodes
from gpuinv.formats.standard_earths import named_model
from gpuinv.greens.earth import KM_PER_DEGREE
from gpuinv.greens.sphere.model import named_earth
from gpuinv.greens.stores.resampling import KEPT_SHARE
from gpuinv.job.inputs import PROVIDERS, Greens
from gpuinv.job.load import checked, read_toml, with_changes
from gpuinv.source.kinds import FORCE, SourceKind

_LIMITS_KM = {"--depths": 800, "--distances": 180 * KM_PER_DEGREE}
_MOST_NODES = 100_000
_BANDS_HZ = 1e-4, 1e4  # those of a job's windows
_MOST_RATES = 100  # times the least sampling rate; more is a slip of the pen
_DEEPEST_BURIAL_KM = 12  # that of the deepest borehole
_SAMPLES_PER_PERIOD = 7  # at the highest frequency; a provider's traces reach to three times it
# Records end after the surface waves: at Pyrocko's usual speed, or later in a slow model.
_SLOWEST_KM_S, _S_TIMES, _CODA_PERIODS = 2.5, 1.8, 30
# They start where the low-pass filter's precursor has died, before a P that low Q has hurried.
_P_TIMES, _LEAD_PERIODS = 0.9, 8


def axis_km(text: str, option: str) -> Floats:
    """The rising values of FROM:TO:STEP, or of a list with commas."""
    remedy = "Write FROM:TO:STEP in km, as in 2:30:2, or a list, as in 5,10,15."
    try:
        values = np.array([float(word) for word in text.split(":" if ":" in text else ",")])
    except ValueError:
        raise InputError(f"{text!r} is not an axis", remedy, place=option) from None
    if not np.all((values >= 0) & (values <= _LIMITS_KM[option])):
        problem = f"the values must be from 0 to {_LIMITS_KM[option]:.0f} km"
        raise InputError(problem, remedy, place=option)
    if ":" not in text:
        return np.unique(values.round(6))
    if len(values) != 3 or not 0 <= values[1] - values[0] < _MOST_NODES * values[2]:
        problem = f"{text!r} does not give 1 to {_MOST_NODES:,} values"
        raise InputError(problem, remedy, place=option)
    first, last, step = values.tolist()
    return Nodes(first, step, int((last - first) / step + ON_NODE) + 1).km


def even_nodes(values_km: Floats, option: str) -> Nodes:
    step = float(np.ptp(values_km) / (len(values_km) - 1)) if len(values_km) > 1 else 1.0
    nodes = Nodes(float(values_km[0]), step, len(values_km))
    if np.abs(nodes.km - values_km).max() > ON_NODE * step:
        remedy = "Write FROM:TO:STEP, or use --format fk."
        raise InputError("a Pyrocko store needs even steps", remedy, place=option)
    return nodes


def greens_section(
    job: Path | None, named: Mapping[str, str | None], changes: Mapping[str, Any]
) -> tuple[Greens, Path]:
    """The keys that are `named`, or those of a job, and the folder that their paths start from."""
    if others := [key for key in changes if not key.lower().startswith("greens.")]:
        remedy = "Only keys of [greens] have a meaning here."
        raise InputError(f"{others[0]} cannot be set", remedy, place="--set")
    stated = {key: printable(name) for key, name in named.items() if name}
    if job and stated:
        raise InputError("the model is named twice", "Give only one of --model, --earth and a job.")
    tables = with_changes(read_toml(job) if job else {"greens": stated}, changes, job or Path())
    section = next((table for name, table in tables.items() if name.lower() == "greens"), None)
    if not section:
        raise InputError("no Earth model is named", "Give --model, --earth or a job.", job)
    spec = checked(Greens, section, job)
    if _providers(spec) not in (["model"], ["earth"]) or spec.station_models:
        problem = "a store is computed from one layered model or one Earth, and nothing else"
        raise InputError(problem, "Give --model or --earth in place of the job.", job, "greens")
    return spec, job.parent if job else Path()


def _providers(spec: Greens) -> list[str]:
    return [key for key in PROVIDERS if getattr(spec, key)]


def _rows_of(model: LayeredModel) -> Floats:
    """Each layer's top and bottom. The half-space ends below every source and ray."""
    rows = np.repeat(model.columns.T, 2, axis=0)
    rows[1::2, 0] = np.append(model.top_km[1:], max(BOTTOM_KM, model.top_km[-1] + 1))
    return rows


def _require_within(option: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        remedy = f"Take a value from {low:.4g} to {high:.4g}."
        raise InputError(f"{value:g} is out of range", remedy, place=option)


@dataclass(frozen=True, eq=False)
class Request:
    """Paths in `spec` are relative to `folder`. `length_s` counts from the origin time."""

    spec: Greens
    folder: Path
    kind: SourceKind
    depths_km: Floats
    distances_km: Floats
    highest_hz: float
    stated_rate_hz: float | None = None
    length_s: float | None = None
    burial_km: float = 0

    def __post_init__(self) -> None:
        _require_within("--highest-hz", self.highest_hz, *_BANDS_HZ)
        least_hz = 2 * self.highest_hz / KEPT_SHARE
        _require_within("--sample-rate", self.sample_rate_hz, least_hz, _MOST_RATES * least_hz)
        _require_within("--burial-km", self.burial_km, 0, _DEEPEST_BURIAL_KM)
        if not self.spec.model and (self.burial_km or self.kind is FORCE):
            remedy = "Use --model, or leave out --burial-km and --forces."
            raise InputError("a whole Earth has only tensors, and receivers on its surface", remedy)

    @property
    def sample_rate_hz(self) -> float:
        """By default the least that loses nothing, of the rates that data are decimated to."""
        if self.stated_rate_hz is not None:
            return self.stated_rate_hz
        least = _SAMPLES_PER_PERIOD * self.highest_hz
        rates = (float(f"{k}e{math.floor(math.log10(least))}") for k in (1, 2, 5, 10))
        return next(rate for rate in rates if rate >= least)

    @property
    def model_name(self) -> str:
        return getattr(self.spec, _providers(self.spec)[0])

    def earth_rows(self) -> Floats:
        """Depth, vp, vs, density, Qp and Qs [row, 6], between which the Earth is linear."""
        name = self.model_name
        if self.spec.model:
            return _rows_of(named_model(self.folder, name))
        return named_earth(self.folder, name).profile.columns.T

    def span_s(self, distance_km: Any, p_s: Any, s_s: Any) -> tuple[Any, Any]:
        """When a record starts and ends, from its arrivals."""
        passed_s = np.maximum(distance_km / _SLOWEST_KM_S, _S_TIMES * s_s)
        end_s = self.length_s or passed_s + _CODA_PERIODS / self.highest_hz
        return _P_TIMES * p_s - _LEAD_PERIODS / self.highest_hz, end_s
