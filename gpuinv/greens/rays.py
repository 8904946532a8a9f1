"""Teleseismic Green's functions: P and S with their depth phases, and the crust at both ends.

All that arrives with P, or with S, shares the slowness of the direct ray. With amplitudes
normalised to the vertical flux of energy, a leg that leaves the source with speed v, direction γ
and polarisation e adds

    u = e·M·γ / (4π r v) × A × √(p |dp/dΔ| / sin Δ) / a × C,

where C is the motion on top of the receiver's crust, p is in s/rad, a is the Earth's radius and r
the source's. By reciprocity, A is the amplitude at the source of the reversed leg, when a wave of
unit flux comes back along the ray. In a half-space it is 1/√(ρv²η), with η the vertical slowness,
times 1 or a free-surface coefficient: equations 4.1–4.3 of "NA source inversion I". Layers add
their conversions and reverberations, which rule SV once the Moho turns P back.

Vectors are up, south, east, with the station east.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.errors import InputError
from gpuinv.formats.models import LayeredModel
from gpuinv.formats.standard_earths import quality_factor
from gpuinv.greens.attenuation import attenuation, t_star_along
from gpuinv.greens.base import PROBES, Fundamentals, Provider, Route, from_probes
from gpuinv.greens.earth import KM_PER_DEGREE, RADIUS_KM, speeds_and_density, taup
from gpuinv.greens.plane_waves import LayerWaves, Medium, coupled, layer_waves, surface_motion
from gpuinv.source.tensors import to_matrix

RANGE_DEG = (30, 90)
_LEAD_S, _SLOPE_DEG, _DEPTH_STEPS = 100, 2, 400
_T_STAR_DEG = 5  # t* is linear to 1 % between rays so far apart
_LAYERED_KM = 200  # deeper layers of a model belong to the mantle, where rays do not reverberate
_GRAZING = 0.1  # cosine of incidence; a ray's amplitude and loss grow without bound towards zero
_PROBES = to_matrix(PROBES)


@dataclass(frozen=True)
class _Direct:
    """Time, p in s/rad, √(p |dp/dΔ| / sin Δ), and the t* that it would have from the surface."""

    time_s: float
    parameter: float
    spreading: float
    surface_t_star_s: float

    def slowness(self, depths_km: Any) -> Any:
        """Horizontal, in s/m."""
        return self.parameter / (1000 * (RADIUS_KM - depths_km))


@dataclass(frozen=True, eq=False)
class _Crust:
    """The layers at one end of the rays. The last is the top of the mantle."""

    layers: list[Medium]
    tops_km: Floats

    @property
    def thicknesses_m(self) -> Floats:
        return 1000 * np.diff(self.tops_km)

    @property
    def middles_km(self) -> Floats:
        """The top stands for the last layer."""
        return np.append((self.tops_km[1:] + self.tops_km[:-1]) / 2, self.tops_km[-1])


@dataclass(frozen=True, eq=False)
class _AtSource:
    """The coupled waves [f, wave] that pass the source, timed from the direct one."""

    medium: Medium
    slowness: float
    rising: Floats
    sinking: Floats


def _steps_km(top_km: float, bottom_km: float) -> Floats:
    return top_km + (np.arange(_DEPTH_STEPS) + 0.5) * (bottom_km - top_km) / _DEPTH_STEPS


def _cosine(medium: Medium, wave: str, slowness: Floats | float) -> Floats:
    cosine = medium.speed(wave) * medium.vertical_slowness(wave, slowness)
    return np.maximum(np.abs(cosine), _GRAZING)


def _ray_flux(medium: Medium, wave: str, slowness: float) -> Floats:
    """ρ v cos i, whose product with a ray's amplitude squared stays the same along it."""
    return medium.density * medium.speed(wave) * _cosine(medium, wave, slowness)


@lru_cache(maxsize=16)
def _phase(earth: str, wave: str, depth_km: float) -> Any:
    """TauP's table of the direct rays from one depth, which serves every distance."""
    from obspy.taup.seismic_phase import SeismicPhase

    return SeismicPhase(wave, taup(earth).model.depth_correct(depth_km))


def _first_ray(phase: Any, degrees: float) -> tuple[float, float]:
    """Its time, and its ray parameter p = dT/dΔ, between the rays of TauP's table.

    TauP would shoot new rays for each station, which takes a hundred times as long.
    """
    angle, angles, times, p = np.radians(degrees), phase.dist, phase.time, phase.ray_param
    if not len(k := np.flatnonzero(np.diff(angles > angle))):
        remedy = "Check event.depth_km, or exclude the station."
        raise InputError(f"there is no direct {phase.name} at {degrees:.1f}°", remedy)
    step = angles[k + 1] - angles[k]
    x, mean_p = (angle - angles[k]) / step, (times[k + 1] - times[k]) / step
    # The cubic that has both rays' times and slopes.
    bend = (1 - x) * (p[k] - mean_p) - x * (p[k + 1] - mean_p)
    each = times[k] + step * x * (mean_p + (1 - x) * bend)
    first = each.argmin()
    return float(each[first]), float((p[k] + x * (p[k + 1] - p[k]))[first])


@lru_cache(maxsize=1024)
def _surface_t_star_s(earth: str, wave: str, depth_km: float, degrees: float) -> float:
    """A ray from the surface goes down as this one comes up."""
    ray = min(_phase(earth, wave, depth_km).calc_path(degrees), key=lambda ray: ray.time)
    upward = ray.path[ray.path["depth"].argmax() :]
    return 2 * t_star_along(earth, wave, upward["depth"], upward["time"])


@lru_cache(maxsize=16384)
def _traced(earth: str, wave: str, depth_km: float, degrees: float) -> _Direct:
    """Kept, because a run opens many providers for the same stations."""
    phase = _phase(earth, wave, depth_km)
    time_s, p = _first_ray(phase, degrees)
    # dp/dΔ is rough in a tabulated Earth, and jumps where the 660 km triplication ends.
    near, far = max(degrees - _SLOPE_DEG, RANGE_DEG[0] - 0.5), degrees + _SLOPE_DEG
    slope = abs(_first_ray(phase, far)[1] - _first_ray(phase, near)[1]) / np.radians(far - near)
    spreading = np.sqrt(p * slope / np.sin(np.radians(degrees)))
    below = min(degrees // _T_STAR_DEG * _T_STAR_DEG, RANGE_DEG[1] - _T_STAR_DEG)
    nodes = below, below + _T_STAR_DEG
    t_star = np.interp(degrees, nodes, [_surface_t_star_s(earth, wave, depth_km, x) for x in nodes])
    return _Direct(time_s, p, spreading, float(t_star))


def rays_reach(distance_km: float) -> bool:
    """Rays hold between the upper mantle's triplications and the core's shadow."""
    return RANGE_DEG[0] <= round(distance_km / KM_PER_DEGREE, 2) <= RANGE_DEG[1]


class Rays(Provider):
    """The direct arrivals are those of `timed_depth_km` at every depth, as a location fixes them.

    Traces are good up to `highest_hz`, and until `after_s` after S. Without `t_star_s`, of P and
    of S, each ray has that of the Earth's Q along it. Beside a whole Earth, they take the times
    that this `timer` has from each depth, so that all the waves of a job agree on the origin.
    Unless the job `needs_s`, traces that can end `after_s` after P do so.
    """

    affordable_depths = 400

    def __init__(
        self,
        earth: str,
        timed_depth_km: float,
        highest_hz: float,
        after_s: float,
        t_star_s: tuple[float, float] | None = None,
        source: LayeredModel | None = None,
        receiver: LayeredModel | None = None,
        timer: Provider | None = None,
        needs_s: bool = True,
    ) -> None:
        self._timer, self._needs_s = timer, needs_s
        self._earth, self._timed_depth_km = earth, timed_depth_km
        self._dt, self._after_s, self._source = 1 / (6 * highest_hz), after_s, source
        self._stated_t_star = dict(zip("PS", t_star_s, strict=True)) if t_star_s else None
        self._source_crust, self._receiver_crust = self._crust(source), self._crust(receiver)
        self._ends: dict[tuple[str, _Direct, int], tuple[list[LayerWaves], Floats]] = {}

    def depths_km(self) -> None:
        return None

    def _medium(self, model: LayeredModel | None, depths_km: Floats | float) -> Medium:
        if model:
            layer = np.maximum(np.searchsorted(model.top_km, depths_km) - 1, 0)
            values = [x[layer] for x in (model.vp_km_s, model.vs_km_s, model.density_g_cm3)]
        else:
            knots, columns = speeds_and_density(self._earth)
            values = [np.asarray(np.interp(depths_km, knots, column)) for column in columns]
        vp, vs, density = (1000 * np.asarray(x) for x in values)
        return Medium(vp, vs, density)

    def _crust(self, model: LayeredModel | None) -> _Crust:
        if model:
            tops = model.top_km[model.top_km < _LAYERED_KM]
        else:
            earth = taup(self._earth).model.s_mod.v_mod
            tops = earth.layers["top_depth"][earth.layers["top_depth"] <= earth.moho_depth]
        layers = [self._medium(model, top + 1e-3) for top in tops]
        if model:
            losses = zip(layers, model.qp, model.qs, strict=False)
            layers = [replace(layer, qp=qp, qs=qs) for layer, qp, qs in losses]
        return _Crust(layers, tops)

    def _both_ends(self, wave: str, direct: _Direct, f: Floats) -> tuple[list[LayerWaves], Floats]:
        """What is the same at every depth: the waves in the source's crust, and Z, R, T [3, f]."""
        key = wave, direct, len(f)
        if key not in self._ends:
            near, far = self._source_crust, self._receiver_crust
            slownesses = direct.slowness(near.middles_km)
            waves = layer_waves(near.layers, near.thicknesses_m, wave, slownesses, f)
            motion = surface_motion(far.layers, far.thicknesses_m, wave, direct.slowness(0), f)
            self._ends[key] = waves, motion[[0, 2, 1]] * direct.spreading / (1000 * RADIUS_KM)
        return self._ends[key]

    def _direct(self, distance_km: float) -> dict[str, _Direct]:
        degrees = distance_km / KM_PER_DEGREE
        return {wave: _traced(self._earth, wave, self._timed_depth_km, degrees) for wave in "PS"}

    def _leg_t_star(self, wave: str, direct: _Direct, top_km: float, bottom_km: float) -> float:
        """The t* between two depths; none if a stated t* stands for the whole of every ray."""
        if self._stated_t_star:
            return 0.0
        depths = _steps_km(top_km, bottom_km)
        between = self._medium(None, depths)
        downward = between.speed(wave) * _cosine(between, wave, direct.slowness(depths))
        per_metre = 1 / (downward * quality_factor(self._earth, wave, depths))
        return float(1000 * (bottom_km - top_km) * per_metre.mean())

    def _t_star(self, wave: str, direct: _Direct, depth_km: float) -> float:
        """Of the direct P or S from this depth."""
        if self._stated_t_star:
            return self._stated_t_star[wave]
        return direct.surface_t_star_s - self._leg_t_star(wave, direct, 0, depth_km)

    def _in_crust(self, wave: str, direct: _Direct, depth_km: float, f: Floats) -> _AtSource:
        crust = self._source_crust
        k = max(int(np.searchsorted(crust.tops_km, depth_km)) - 1, 0)
        layer, slowness = crust.layers[k], direct.slowness(crust.middles_km[k])
        waves = self._both_ends(wave, direct, f)[0][k]
        above, below = 1000 * np.abs(crust.tops_km[k : k + 2] - depth_km)
        etas = np.array([layer.damped_slowness(leg, slowness) for leg in coupled(wave)])
        direct_s = waves.direct_s + below * etas[coupled(wave).index(wave)].real
        rising = waves.rising * np.exp(-2j * np.pi * np.outer(f, below * etas - direct_s))
        sinking = waves.sinking * np.exp(-2j * np.pi * np.outer(f, above * etas - direct_s))
        return _AtSource(layer, slowness, rising, sinking)

    def _in_mantle(self, wave: str, direct: _Direct, depth_km: float, f: Floats) -> _AtSource:
        """Rays join the source to the crust. A P leg past grazing dies away with depth."""
        base_km, mantle = self._source_crust.tops_km[-1], self._source_crust.layers[-1]
        here, slowness = self._medium(self._source, depth_km), direct.slowness(depth_km)
        depths = _steps_km(base_km, depth_km)
        between = self._medium(self._source, depths)
        at_base = self._both_ends(wave, direct, f)[0][-1]
        passages, gains = np.zeros_like(at_base.sinking), np.zeros(len(coupled(wave)))
        for k, leg in enumerate(coupled(wave)):
            etas = between.vertical_slowness(leg, direct.slowness(depths))
            delay = np.exp(-2j * np.pi * f * 1000 * (depth_km - base_km) * etas.mean())
            passages[:, k] = delay * attenuation(
                self._leg_t_star(leg, direct, base_km, depth_km), f
            )
            flux = _ray_flux(mantle, leg, direct.slowness(base_km))
            gains[k] = np.sqrt(flux / _ray_flux(here, leg, slowness))
        up_and_down = passages[:, [coupled(wave).index(wave)]] * passages
        sinking = gains * up_and_down * at_base.sinking
        return _AtSource(here, slowness, gains * at_base.rising, sinking)

    def _radiated(self, wave: str, direct: _Direct, depth_km: float, f: Floats) -> Floats:
        """What the PROBES [4, f] send down the ray as `wave`, timed from the direct arrival."""
        if len(self._source_crust.layers) > 1 and depth_km <= self._source_crust.tops_km[-1]:
            at = self._in_crust(wave, direct, depth_km, f)
        else:
            at = self._in_mantle(wave, direct, depth_km, f)
        total = np.zeros((len(_PROBES), len(f)), complex)
        for k, leg in enumerate(coupled(wave)):
            # Reversing a ray turns P's polarisation over, and leaves that of S.
            sign = 1 if leg == wave else -1
            for up, reversed_leg in ((-1, at.rising[:, k]), (1, at.sinking[:, k])):
                way, e = at.medium.plane_wave(leg, at.slowness, up)
                total += np.outer(sign * _PROBES @ way @ e / at.medium.speed(leg), reversed_leg)
        return total / (4000 * np.pi * (RADIUS_KM - depth_km))

    def _takeoff_deg(self, leg: str, direct: _Direct, depth_km: float) -> float:
        """Of a leg that leaves downward; 90° if it is past grazing."""
        sine = direct.slowness(depth_km) * self._medium(self._source, depth_km).speed(leg)
        return float(np.degrees(np.arcsin(np.minimum(sine, 1))))

    def _depth_phases_deg(self, directs: dict[str, _Direct], depth_km: float) -> dict[str, float]:
        """Take-off angles of those that reach the surface as rays."""
        depths = np.append(_steps_km(0, depth_km), depth_km)
        above, angles = self._medium(self._source, depths), {}
        for phase in ("pP", "sP", "sS", "pS"):
            leg, direct = phase[0].upper(), directs[phase[1]]
            if (direct.slowness(depths) * above.speed(leg)).max() < 1:
                angles[phase] = 180 - self._takeoff_deg(leg, direct, depth_km)
        return angles

    def _make(
        self, depth_km: float, distance_km: float, times_s: dict[str, float], span: Floats
    ) -> Fundamentals:
        """The `span` has the first P, last P and last S of all depths, which are sampled alike."""
        directs, start = self._direct(distance_km), float(span[0]) - _LEAD_S
        # sS comes under 0.6 s later for each km of depth, and must not wrap around.
        has_s = self._needs_s or times_s["S"] - times_s["P"] < self._after_s
        length = span[2 if has_s else 1] + max(self._after_s, 0.6 * depth_km) + _LEAD_S - start
        n = 256 * int(length / self._dt / 256 + 1)
        f = np.fft.rfftfreq(n, self._dt)
        t_stars = {wave: self._t_star(wave, direct, depth_km) for wave, direct in directs.items()}
        spectrum = np.zeros((10, len(f)), complex)
        for wave in ("P", "SV", "SH") if has_s else ("P",):
            direct = directs[wave[0]]
            delay = np.exp(-2j * np.pi * f * (times_s[wave[0]] - start))
            motion = self._both_ends(wave, direct, f)[1] * delay * attenuation(t_stars[wave[0]], f)
            spectrum += from_probes(motion[:, None] * self._radiated(wave, direct, depth_km, f))
        spectrum *= np.cos(np.clip(5 * f * self._dt - 1.5, 0, 1) * np.pi / 2) ** 2 / self._dt
        return Fundamentals(
            np.fft.irfft(spectrum, n),
            start,
            self._dt,
            derivative=0,
            distance_km=distance_km,
            arrivals_s=times_s,
            takeoffs_deg={w: self._takeoff_deg(w, d, depth_km) for w, d in directs.items()},
            depth_phase_takeoffs_deg=self._depth_phases_deg(directs, depth_km),
            t_stars_s=t_stars,
        )

    def arrivals_s(self, depth_km: float, routes: Sequence[Route]) -> list[dict[str, float]]:
        if self._timer:
            return self._timer.arrivals_s(depth_km, routes)
        each = (self._direct(route.distance_km) for route in routes)
        return [{wave: direct.time_s for wave, direct in own.items()} for own in each]

    def get(self, depth_km: float, routes: Sequence[Route]) -> list[Fundamentals]:
        return next(self.get_many([depth_km], routes))

    def get_many(
        self, depths_km: Sequence[float], routes: Sequence[Route]
    ) -> Iterator[list[Fundamentals]]:
        by_depth = [self.arrivals_s(depth, routes) for depth in depths_km]
        spans = [
            np.array([min(t["P"] for t in own), *(max(t[wave] for t in own) for wave in "PS")])
            for own in zip(*by_depth, strict=True)
        ]
        for depth, times in zip(depths_km, by_depth, strict=True):
            each = zip(routes, times, spans, strict=True)
            yield [self._make(depth, route.distance_km, own, span) for route, own, span in each]
