"""The depths and models of an ensemble, and the tables of each."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.greens.base import OtherModel
from gpuinv.greens.near_and_far import REGIONAL_KM
from gpuinv.job.schema import Settings
from gpuinv.misfit.groups import GroupTables, ShiftGroups
from gpuinv.misfit.source_fit import SourceFit
from gpuinv.misfit.tables import coefficients
from gpuinv.source.depths import DepthScale, depth_scale
from gpuinv.uncertainty.ensemble import Ensemble
from gpuinv.uncertainty.models import even_normals, other_models
from gpuinv.windows.assembly import Prepared
from gpuinv.windows.forward import Forward
from gpuinv.windows.types import Centroid

_RUNGS = np.array([-0.6, -0.33, -0.17, -0.07, 0, 0.07, 0.17, 0.33, 0.6])
_FINE_BELOW_KM = 50  # from here down, they stay as far apart in km
_EPICENTRE_ERROR_KM, _EPICENTRE_ERROR_SHARE = 3, 0.03


class _Builder:
    def __init__(self, settings: Settings, fit: SourceFit, forward: Forward | None) -> None:
        self.settings, self.fit, self.forward = settings, fit, forward
        self.windows = [cut.window for cut in forward.cuts] if forward else fit.function.windows
        energies = np.array([window.data @ window.data for window in self.windows])
        self.groups = ShiftGroups(
            self.windows, coefficients(self.windows, energies, settings.misfit.normalise)
        )
        self.basis = fit.function.tables.scale_nm * fit.function.tables.kind.basis
        self.reaches_s = np.array([window.max_shift_s for window in self.groups.firsts])
        self.distances_km = np.array([window.distance_km for window in self.groups.firsts])

    def _tables(self, synthetics: Sequence[Floats], reaches_s: Floats) -> GroupTables:
        centres = np.full(len(reaches_s), self.fit.centroid.time_s)
        tables = self.groups.tables(synthetics, self.basis, centres, reaches_s)
        return replace(tables, damping=self.settings.misfit.damping)

    def stated(self, depths_km: Sequence[float]) -> Ensemble:
        """With the stated model alone."""
        if self.forward:
            synthetics = self.forward.predict(depths_km, self.fit.centroid, draft=True).synthetics
        else:
            synthetics = [window.greens[None] for window in self.windows]
        stations, station_of = np.unique(
            [w.station for w in self.groups.firsts], return_inverse=True
        )
        return Ensemble(
            [self._tables(synthetics, self.reaches_s)],
            np.array(depths_km),
            stations.tolist(),
            station_of,
            np.array([window.azimuth_deg for window in self.groups.firsts]),
            self.fit.function.tables.scale_nm,
            self.settings.misfit.size == "amplitudes",
            self.settings.search.seed,
        )

    def on_needed_depths(self, scale: DepthScale, source: str) -> Ensemble:
        """Close together near the best, and spread wider while many replicates are at an end."""
        best_km = self.fit.centroid.depth_km
        middle, least_km = float(scale.log_depth(best_km)), min(scale.shallowest_km, best_km)
        for spread in (1, 2.2):
            rungs = middle + spread * min(1, _FINE_BELOW_KM / math.exp(middle)) * _RUNGS
            depths = np.unique(np.clip(scale.depth_km(rungs), least_km, 800).round(3))
            ensemble = self.stated(depths.tolist())
            found = ensemble.draw(source, self.fit.m, 60).depth_km
            too_shallow = (found < 0.75 * depths[0] + 0.25 * depths[1]) & (
                depths[0] > least_km + 1e-3
            )
            if np.mean(too_shallow | (found > 0.75 * depths[-1] + 0.25 * depths[-2])) < 0.1:
                break
        return ensemble

    def other(self, depths_km: Sequence[float], model: OtherModel, normals: Floats) -> GroupTables:
        """From another epicentre too. Shifts, if there are any, take up the change in times."""
        assert self.forward
        error_km = min(_EPICENTRE_ERROR_KM, _EPICENTRE_ERROR_SHARE * np.median(self.distances_km))
        north, east = np.add(self.fit.centroid[1:3], error_km * normals).tolist()
        epicentre = Centroid(0, north, east)
        synthetics = self.forward.predict(depths_km, epicentre, model, draft=True).synthetics
        sets = [self.settings.windows[window.set_name] for window in self.groups.firsts]
        paths_km = np.where(self.distances_km > REGIONAL_KM, 0, self.distances_km)
        slack_s = (self.settings.uncertainty.speed_error * paths_km + error_km) / [
            6 if s.phase == "P" else 3.2 for s in sets
        ]
        periods_s = np.array([1 / spec.band_hz[1] for spec in sets if spec.band_hz])
        widened = np.maximum(np.minimum(self.reaches_s + slack_s, periods_s), self.reaches_s)
        return self._tables(synthetics, np.where(self.reaches_s > 0, widened, 0))


def depth_scale_of(forward: Forward | None) -> DepthScale:
    if not forward:
        return DepthScale(0, 3)
    return depth_scale([sensor.distance_km for sensor in forward.sensors], forward.shallowest_km)


def make_ensemble(
    prepared: Prepared, fit: SourceFit, source: str, *, models: bool = True
) -> Ensemble:
    """About a `fit` of the kind `source`. A job that holds its depth fixed holds it here too."""
    forward = prepared.forward_at(fit.centroid.depth_km)
    builder = _Builder(prepared.settings, fit, forward)
    if not forward or len(prepared.depths_km) == 1:
        ensemble = builder.stated([fit.centroid.depth_km])
    elif forward.job.greens.library:
        ensemble = builder.stated(
            sorted(
                sorted(prepared.depths_km, key=lambda z: abs(z - fit.centroid.depth_km))[
                    : len(_RUNGS)
                ]
            )
        )
    else:
        ensemble = builder.on_needed_depths(depth_scale_of(forward), source)
    rng = np.random.default_rng(prepared.settings.search.seed)
    if not (forward and models and (others := other_models(forward.job, rng))):
        return ensemble
    pairs = zip(others, even_normals(len(others), 2, rng), strict=True)
    tables = [builder.other(ensemble.depths_km.tolist(), *pair) for pair in pairs]
    return replace(ensemble, tables=ensemble.tables + tables)
