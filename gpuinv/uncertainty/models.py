"""Other Earths that the stated velocity model could stand for."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.errors import job_error
from gpuinv.formats.models import LayeredModel
from gpuinv.formats.standard_earths import named_model
from gpuinv.greens.base import OtherModel
from gpuinv.job.methods import Uncertainty
from gpuinv.job.schema import Job
from gpuinv.windows.types import Window

# Speeds vary smoothly between these depths, each with this multiple of the stated error.
_KNOTS_KM, _MULTIPLES = np.array([0, 4, 15, 35, 60]), np.array([2, 1, 0.8, 0.6, 1 / 3])
_CRUST_IN_COMMON = 0.6  # the correlation of each knot with a factor on them all
_VP_VS_ERROR, _Q_ERROR = 0.4, 0.5  # of the error in speed; and of log Q
_TOP_KM = 2  # the depth of weathered rock and usual sediments
_COLUMNS = "top_km", "vp_km_s", "vs_km_s", "density_g_cm3", "qp", "qs"
_LEAST_VP_VS = 1.45  # that of quartz, the lowest of any rock


@dataclass(frozen=True)
class Perturbation:
    """Changes of the logarithms: `speeds` at the knots, vp/vs, the interfaces' depths, and Q."""

    speeds: tuple[float, ...]
    vp_vs: float
    interfaces: float
    q: float

    def __call__(self, model: LayeredModel) -> LayeredModel:
        """Water stays as it is. A thick top layer is split, as the ground varies most there."""
        floor, columns = model.sea_floor_km, model.columns
        top = int(np.argmax(model.vs_km_s > 0))
        if top + 1 == len(model.top_km) or model.top_km[top + 1] > floor + 2 * _TOP_KM:
            columns = np.insert(columns, top + 1, columns[:, top], axis=1)
            columns[0, top + 1] = floor + _TOP_KM
        depths, vp, vs, _, qp, qs = columns[:, top:]
        below = depths - floor
        middles = (below + np.append(below[1:], below[-1] + 40)) / 2
        speeds = np.exp(np.interp(middles, _KNOTS_KM, self.speeds))
        vs *= speeds
        vp[:] = np.maximum(vp * speeds * np.exp(self.vp_vs), _LEAST_VP_VS * vs)
        # Interfaces in the mantle move no more than the Moho does.
        depths += np.minimum(below, _KNOTS_KM[-1]) * np.expm1(self.interfaces)
        qp *= np.exp(self.q)
        qs *= np.exp(self.q)
        return replace(model, **dict(zip(_COLUMNS, columns, strict=True)))


# Every crust is crystalline at this depth. One is bare if it has that share of the speed there at
# 1 km. Sediments are about those of coastal California.
_BASEMENT_KM, _BARE = 10, 0.9
_SEDIMENTS = Perturbation((-0.25, -0.08, 0, 0, 0), 0, 0, 0)


def with_another_top(model: LayeredModel) -> LayeredModel:
    """Bare rock up to the surface if the model has slow layers on top, and else sediments."""
    solid = np.flatnonzero(model.vs_km_s > 0)
    below_km = model.top_km[solid] - model.sea_floor_km
    near, deep = (solid[np.searchsorted(below_km, km, "right") - 1] for km in (1, _BASEMENT_KM))
    if model.vs_km_s[near] > _BARE * model.vs_km_s[deep]:
        return _SEDIMENTS(model)
    columns = model.columns.copy()
    columns[1:, solid[0] : deep] = columns[1:, [deep]]
    return replace(model, **dict(zip(_COLUMNS, columns, strict=True)))


def even_normals(count: int, size: int, rng: np.random.Generator) -> Floats:
    """[count, size]. Each column has a mean square of one, so that few draws are enough."""
    levels = np.array([NormalDist().inv_cdf((k + 0.5) / count) for k in range(count)])
    levels = levels / levels.std() if count > 1 else np.ones(count)
    return rng.permuted(np.tile(levels[:, None], size), axis=0)


def perturbations(spec: Uncertainty, rng: np.random.Generator) -> list[Perturbation]:
    made = []
    for common, vp_vs, interfaces, q, *own in even_normals(spec.models, 4 + len(_KNOTS_KM), rng):
        normals = _CRUST_IN_COMMON * common + np.sqrt(1 - _CRUST_IN_COMMON**2) * np.array(own)
        speeds = spec.speed_error * _MULTIPLES * normals
        made.append(
            Perturbation(
                tuple(speeds),
                _VP_VS_ERROR * spec.speed_error * vp_vs,
                spec.interface_error * interfaces,
                _Q_ERROR * q,
            )
        )
    return made


@dataclass(frozen=True)
class ListedModel:
    """One of `uncertainty.model_files`, in place of any stated model."""

    name: str
    model: LayeredModel = field(compare=False)

    def __call__(self, stated: LayeredModel) -> LayeredModel:
        if self.model.spherical is None:
            return replace(self.model, spherical=stated.spherical)
        return self.model


def other_models(job: Job, rng: np.random.Generator) -> list[OtherModel]:
    """Those that the job lists, or else perturbed ones. Stored Green's functions have none."""
    spec = job.uncertainty
    if spec.model_files and not job.greens.model:
        raise job_error(
            "uncertainty.model_files", "they stand for a layered model", "Give greens.model."
        )
    if spec.model_files:
        return [ListedModel(name, named_model(job.folder, name)) for name in spec.model_files]
    return list(perturbations(spec, rng)) if job.greens.is_computed else []


# Against any spherical Earth, long waves come early or late by this share of their time, and are
# focused or spread by this share of their size. Both change smoothly with the azimuth, as do the
# effects of a rupture's direction and of a wrong centroid. What all azimuths share goes into the
# centroid time and the moment.
_FAR_TIME_ERROR, _FAR_GAIN_ERROR, _HARMONICS = 0.004, 0.2, np.arange(1, 4)
_RUPTURE_ERROR = 0.05  # of the duration: how the length of a rupture moves its waves about
# Near the surface, Mrt and Mrp radiate in proportion to the depth over the rigidity. A real crust
# changes that by this share, and with it a shallow source's dip and moment.
_DIP_SLIP_ERROR, _DIP_SLIP, _SHALLOW_KM = 0.3, slice(3, 5), 50


@dataclass(frozen=True, eq=False)
class FarErrors:
    """What rays or a spherical Earth lack, as standard normal draws.

    `times` and `gains` are the cosine and sine terms [2, harmonic] of a series in azimuth.
    """

    times: Floats
    gains: Floats
    dip_slip: float

    @staticmethod
    def _at(terms: Floats, azimuth_deg: float) -> float:
        turns = _HARMONICS * np.radians(azimuth_deg)
        return float(terms[0] @ np.cos(turns) + terms[1] @ np.sin(turns)) / len(turns) ** 0.5

    def delay_s(self, window: Window, duration_s: float) -> float:
        """For a source of that duration."""
        middle_s = window.start_s + window.dt * len(window.data) / 2
        error_s = np.hypot(_FAR_TIME_ERROR * middle_s, _RUPTURE_ERROR * duration_s)
        return float(error_s * self._at(self.times, window.azimuth_deg))

    def synthetics(self, window: Window, stated: Floats, depths_km: Sequence[float]) -> Floats:
        """From the `stated` ones [depth, element, n]."""
        changed = stated * np.exp(_FAR_GAIN_ERROR * self._at(self.gains, window.azimuth_deg))
        error = _DIP_SLIP_ERROR / (1 + (np.array(depths_km) / _SHALLOW_KM) ** 2)
        changed[:, _DIP_SLIP] *= np.exp(error * self.dip_slip)[:, None, None]
        return changed


def far_errors(count: int, rng: np.random.Generator) -> list[FarErrors]:
    draws = even_normals(count, 4 * len(_HARMONICS) + 1, rng)
    series = draws[:, 1:].reshape(count, 2, 2, -1)
    return [FarErrors(own[0], own[1], x) for own, x in zip(series, draws[:, 0], strict=True)]
