"""The depths and models of an ensemble, and the tables of each."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.greens.base import OtherModel
from gpuinv.greens.choice import is_by_layers
from gpuinv.job.schema import Settings
from gpuinv.misfit.groups import GroupTables, ShiftGroups
from gpuinv.misfit.noise import (
    independent_samples,
    noise_and_coda,
    noise_share,
    power_shares,
    unexplained_noise,
)
from gpuinv.misfit.source_fit import SourceFit
from gpuinv.misfit.tables import coefficients
from gpuinv.source.depths import DepthScale, depth_scale
from gpuinv.source.geography import shared_paths
from gpuinv.uncertainty.ensemble import Ensemble
from gpuinv.uncertainty.models import (
    FarErrors,
    even_normals,
    far_errors,
    other_models,
    with_another_top,
)
from gpuinv.windows.assembly import Prepared
from gpuinv.windows.forward import Forward
from gpuinv.windows.types import Centroid

# The ensemble's depths, as differences of log depth from the best. They are spread wider by the
# factor if over the share of a few trial replicates is within a quarter step of an end.
_WIDER, _AT_AN_END, _TRIAL_COUNT = 2.2, 0.1, 60
_STEPS = np.array([-0.6, -0.33, -0.17, -0.07, 0, 0.07, 0.17, 0.33, 0.6])
# Another top may move a source by a factor of three, but does not move one below the crust.
_OTHER_CRUST_STEPS, _OTHER_CRUST_COUNT, _CRUST_KM = np.linspace(-1.2, 0.6, 7), 100, 40
_NEAR_MIDDLE = 0.12  # of log depth: within the closest of those steps, or little beyond
_FINE_BELOW_KM = 50  # from here down, they stay as far apart in km
_DEEPEST_KM = 800  # the most that a job may search
_EPICENTRE_ERROR_SHARE = 0.03  # of the median distance: a small network locates more closely
_CRUST_KM_S = {"P": 6, "S": 3.2}


class _Builder:
    def __init__(
        self, settings: Settings, fit: SourceFit, forward: Forward | None, middle_km: float = 0
    ) -> None:
        self.middle_km = middle_km
        self.settings, self.fit, self.forward = settings, fit, forward
        self.windows = [cut.window for cut in forward.cuts] if forward else fit.function.windows
        energies = np.array([window.data @ window.data for window in self.windows])
        self.groups = ShiftGroups(
            self.windows, coefficients(self.windows, energies, settings.misfit.normalise)
        )
        self.basis = fit.function.tables.scale_nm * fit.function.tables.kind.basis
        self.reaches_s = np.array([window.max_shift_s for window in self.groups.firsts])
        self.distances_km = np.array([window.distance_km for window in self.groups.firsts])
        self._stated: dict[tuple[float, ...], list[Floats]] = {}

    @cached_property
    def is_layered(self) -> Floats:
        """By window: whether a layered model gives its synthetics."""
        assert self.forward
        greens = self.forward.job.greens
        each = ((greens.serving(c.spec.greens), c.window.distance_km) for c in self.forward.cuts)
        return np.array([is_by_layers(*pair) for pair in each])

    def _synthetics(self, depths_km: Sequence[float]) -> list[Floats]:
        """Of the stated model. Those of the last depths are kept."""
        if not self.forward:
            return [window.greens[None] for window in self.windows]
        if (key := tuple(depths_km)) not in self._stated:
            predicted = self.forward.predict(depths_km, self.fit.centroid, draft=True)
            self._stated = {key: predicted.synthetics}
        return self._stated[key]

    def _tables(
        self, synthetics: Sequence[Floats], reaches_s: Floats, delays_s: Floats | float = 0
    ) -> GroupTables:
        centres = np.full(len(reaches_s), self.fit.centroid.time_s) + delays_s
        tables = self.groups.tables(synthetics, self.basis, centres, reaches_s)
        return replace(tables, damping=self.settings.misfit.damping)

    def stated(self, depths_km: Sequence[float]) -> Ensemble:
        """With the stated model alone."""
        synthetics = self._synthetics(depths_km)
        names = [window.station for window in self.groups.firsts]
        stations, first, station_of = np.unique(names, return_index=True, return_inverse=True)
        azimuths_deg = np.array([window.azimuth_deg for window in self.groups.firsts])
        ensemble = Ensemble(
            [self._tables(synthetics, self.reaches_s)],
            np.array(depths_km),
            stations.tolist(),
            station_of,
            azimuths_deg,
            self.fit.function.tables.scale_nm,
            self.settings.misfit.size == "amplitudes",
            self.settings.search.seed,
            shared_paths(self.distances_km[first], azimuths_deg[first]),
            self.settings.uncertainty.errors,
        )
        return self._with_noise(ensemble)

    def _with_noise(self, ensemble: Ensemble) -> Ensemble:
        nearest = int(np.abs(ensemble.depths_km - self.fit.centroid.depth_km).argmin())
        terms, data = (
            ensemble.tables[0].at_depth(nearest).terms(self.fit.m[None, None]),
            self.groups.energies,
        )
        members = [[self.windows[k] for k in own] for own in self.groups.members]
        shares = [
            noise_share(own, np.array([w.weight * w.data @ w.data for w in own])) for own in members
        ]
        sums = data, terms.cross[0, 0], terms.energy[0, 0]
        noise = unexplained_noise(data * shares, *sums)
        counts = [independent_samples(power_shares(own)) for own in members]
        return replace(
            ensemble,
            noise=float(noise.sum()),
            noise_variance=float(data @ (noise / counts)),
            foreign=noise_and_coda(self.groups.firsts, noise, *sums),
        )

    def _least_km(self, scale: DepthScale) -> float:
        return max(scale.shallowest_km, self.settings.uncertainty.min_depth_km)

    def _depths(self, scale: DepthScale, steps: Floats) -> Floats:
        """So far from the best in log depth. If that is near the middle of the searched ones they
        are laid about the middle, so that like fits share their Green's functions."""
        best_km = self.fit.centroid.depth_km
        shrink = min(1, _FINE_BELOW_KM / math.exp(scale.log_depth(best_km)))
        if abs(scale.log_depth(best_km) - scale.log_depth(self.middle_km)) < _NEAR_MIDDLE * shrink:
            best_km = self.middle_km
        middle, least_km = float(scale.log_depth(best_km)), min(self._least_km(scale), best_km)
        logs = middle + min(1, _FINE_BELOW_KM / math.exp(middle)) * steps
        return np.unique(np.clip(scale.depth_km(logs), least_km, _DEEPEST_KM).round(3))

    def on_needed_depths(self, scale: DepthScale, source: str) -> Ensemble:
        """Close together near the best, and spread wider while many replicates are at an end."""
        for factor in (1, _WIDER):
            depths = self._depths(scale, factor * _STEPS)
            ensemble = self.stated(depths.tolist())
            found = ensemble.draw(source, self.fit.m, _TRIAL_COUNT).depth_km
            too_shallow = (found < 0.75 * depths[0] + 0.25 * depths[1]) & (
                depths[0] > self._least_km(scale) + 1e-3
            )
            if np.mean(too_shallow | (found > 0.75 * depths[-1] + 0.25 * depths[-2])) < _AT_AN_END:
                break
        return ensemble

    def other(
        self, depths_km: Sequence[float], model: OtherModel, normals: Floats, far: FarErrors
    ) -> GroupTables:
        """Layered paths get another `model` and epicentre, and the rest the `far` errors.

        Shifts, if there are any, take up the change in times.
        """
        assert self.forward
        usual_km = np.median([sensor.distance_km for sensor in self.forward.sensors])
        error_km = min(
            self.settings.uncertainty.errors.epicentre_km, _EPICENTRE_ERROR_SHARE * usual_km
        )
        north, east = np.add(self.fit.centroid[1:3], error_km * normals).tolist()
        epicentre = Centroid(0, north, east)
        near = replace(self.forward, cuts=list(compress(self.forward.cuts, self.is_layered)))
        layered = iter(near.predict(depths_km, epicentre, model, draft=True).synthetics)
        synthetics = [
            next(layered)
            if self.is_layered[k]
            else far.synthetics(window, self._synthetics(depths_km)[k], depths_km)
            for k, window in enumerate(self.windows)
        ]
        is_far = ~self.is_layered[[members[0] for members in self.groups.members]]
        duration_s = 2 * self.settings.time_function.build_up_s(self.settings.folder)
        delays_s = is_far * [far.delay_s(window, duration_s) for window in self.groups.firsts]
        sets = [self.settings.windows[window.set_name] for window in self.groups.firsts]
        paths_km = np.where(is_far, 0, self.distances_km)
        slack_s = (self.settings.uncertainty.speed_error * paths_km + error_km) / [
            _CRUST_KM_S[spec.arrival] for spec in sets
        ]
        periods_s = np.array([1 / spec.band_hz[1] for spec in sets if spec.band_hz])
        widened = np.maximum(np.minimum(self.reaches_s + slack_s, periods_s), self.reaches_s)
        return self._tables(synthetics, np.where(self.reaches_s > 0, widened, 0), delays_s)

    def in_another_crust(
        self, ensemble: Ensemble, scale: DepthScale, source: str, far: FarErrors
    ) -> Floats:
        """The depths of some replicates."""
        depths = self._depths(scale, _OTHER_CRUST_STEPS)
        tables = self.other(depths.tolist(), with_another_top, np.zeros(2), far)
        other = replace(ensemble, tables=[tables], depths_km=depths)
        return other.draw(source, self.fit.m, _OTHER_CRUST_COUNT).depth_km


def depth_scale_of(forward: Forward | None) -> DepthScale:
    if not forward:
        return DepthScale(0, 3)
    return depth_scale([sensor.distance_km for sensor in forward.sensors], forward.shallowest_km)


def at_one_depth(settings: Settings, fit: SourceFit) -> Ensemble:
    """With the windows of the `fit` alone, so that no Green's function is computed."""
    return _Builder(settings, fit, None).stated([fit.centroid.depth_km])


def make_ensemble(
    prepared: Prepared, fit: SourceFit, source: str, *, models: bool = True
) -> Ensemble:
    """About a `fit` of the kind `source`. A job that holds its depth fixed holds it here too."""
    forward = prepared.forward_at(fit.centroid.depth_km)
    builder = _Builder(prepared.settings, fit, forward, float(np.median(prepared.depths_km)))
    if not forward or len(prepared.depths_km) == 1:
        ensemble = builder.stated([fit.centroid.depth_km])
    elif forward.job.greens.library:
        ensemble = builder.stated(
            sorted(
                sorted(prepared.depths_km, key=lambda z: abs(z - fit.centroid.depth_km))[
                    : len(_STEPS)
                ]
            )
        )
    else:
        ensemble = builder.on_needed_depths(depth_scale_of(forward), source)
    rng = np.random.default_rng(prepared.settings.search.seed)
    if not (forward and models and (others := other_models(forward.job, rng))):
        return ensemble
    epicentres, far = even_normals(len(others), 2, rng), far_errors(len(others), rng)
    each = zip(others, epicentres, far, strict=True)
    tables = [builder.other(ensemble.depths_km.tolist(), *errors) for errors in each]
    spec = prepared.settings.uncertainty
    is_free_in_crust = len(ensemble.depths_km) > 1 and fit.centroid.depth_km < _CRUST_KM
    is_regional = builder.is_layered.mean() > 0.5
    if is_free_in_crust and is_regional and spec.errors.other_crust and not spec.model_files:
        others_km = builder.in_another_crust(ensemble, depth_scale_of(forward), source, far[0])
        ensemble = replace(ensemble, other_crust_km=others_km)
    return replace(ensemble, tables=ensemble.tables + tables)
