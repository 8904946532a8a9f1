"""Teleseismic Green's functions from generalised rays: P, pP, sP and S, pS, sS.

All rays of a group share the slowness of its direct one. With amplitudes normalised to the
vertical flux of energy, a ray that leaves the source with speed v, vertical slowness η,
direction γ and polarisation e has

    u = e·M·γ / (4π r v² √(ρη)) × R × √(p |dp/dΔ| / sin Δ) / a × C,

where R is 1 or a free-surface coefficient, C the motion on top of the receiver's crust, p in s/rad,
a the Earth's radius and r the source's. Vectors are up, south, east, with the station east.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.errors import InputError
from gpuinv.formats.models import LayeredModel
from gpuinv.greens.base import PROBES, Fundamentals, Route, from_probes
from gpuinv.greens.earth import KM_PER_DEGREE, RADIUS_KM, taup
from gpuinv.greens.plane_waves import Medium, coupled, surface_motion
from gpuinv.source.tensors import to_matrix

RANGE_DEG = (30, 90)
_LEAD_S, _SLOPE_DEG, _DEPTH_STEPS = 100, 2, 400
_RECEIVER_KM = 200  # deeper layers of a receiver model belong to the mantle that all rays share
_PROBES = to_matrix(PROBES)


@dataclass(frozen=True)
class _Direct:
    """Time, p in s/rad, and √(p |dp/dΔ| / sin Δ)."""

    time_s: float
    parameter: float
    spreading: float


class Rays:
    """The direct arrivals are those of `timed_depth_km` at every depth, as a location fixes them.

    Traces are good up to `highest_hz`, and until `after_s` after S.
    """

    def __init__(
        self,
        earth: str,
        timed_depth_km: float,
        highest_hz: float,
        after_s: float,
        t_star_s: tuple[float, float],
        source: LayeredModel | None = None,
        receiver: LayeredModel | None = None,
    ) -> None:
        self._taup, self._timed_depth_km = taup(earth), timed_depth_km
        self._dt, self._after_s, self._source = 1 / (6 * highest_hz), after_s, source
        self._t_star = dict(zip("PS", t_star_s, strict=True))
        self._receiver = self._crust(receiver)
        self._motions: dict[tuple[str, _Direct, int], Floats] = {}
        self._directs: dict[float, dict[str, _Direct]] = {}

    def depths_km(self) -> None:
        return None

    def _medium(self, model: LayeredModel | None, depths_km: Floats | float) -> Medium:
        if model:
            layer = np.maximum(np.searchsorted(model.top_km, depths_km) - 1, 0)
            values = [x[layer] for x in (model.vp_km_s, model.vs_km_s, model.density_g_cm3)]
        else:
            layers = self._taup.model.s_mod.v_mod.layers
            knots = np.column_stack([layers["top_depth"] + 1e-6, layers["bot_depth"]]).ravel()
            values = [
                np.interp(depths_km, knots, np.c_[layers[f"top_{x}"], layers[f"bot_{x}"]].ravel())
                for x in ("p_velocity", "s_velocity", "density")
            ]
        vp, vs, density = (1000 * np.asarray(x) for x in values)
        return Medium(vp, vs, density)

    def _crust(self, model: LayeredModel | None) -> tuple[list[Medium], Floats]:
        """The layers under a station, and their thicknesses in m but for the half-space."""
        if model:
            tops = model.top_km[model.top_km < _RECEIVER_KM]
        else:
            earth = self._taup.model.s_mod.v_mod
            tops = earth.layers["top_depth"][earth.layers["top_depth"] <= earth.moho_depth]
        layers = [self._medium(model, top + 1e-3) for top in tops]
        if model:
            losses = zip(layers, model.qp, model.qs, strict=False)
            layers = [replace(layer, qp=qp, qs=qs) for layer, qp, qs in losses]
        return layers, 1000 * np.diff(tops)

    def _motion(self, wave: str, direct: _Direct, f: Floats) -> Floats:
        """Z, R and T [3, f] for a ray of unit amplitude; the same at every depth."""
        key = wave, direct, len(f)
        if key not in self._motions:
            radius = 1000 * RADIUS_KM
            motion = surface_motion(*self._receiver, wave, direct.parameter / radius, f)
            self._motions[key] = motion[[0, 2, 1]] * direct.spreading / radius
        return self._motions[key]

    def _direct(self, distance_km: float) -> dict[str, _Direct]:
        if distance_km not in self._directs:
            degrees = distance_km / KM_PER_DEGREE
            # dp/dΔ is rough in a tabulated Earth, and jumps where the 660 km triplication ends.
            ends = max(degrees - _SLOPE_DEG, RANGE_DEG[0] - 0.5), degrees + _SLOPE_DEG
            found = {}
            for wave in "PS":
                rays = [
                    self._taup.get_travel_times(self._timed_depth_km, at, [wave])
                    for at in (degrees, *ends)
                ]
                if not all(rays):
                    remedy = "Check event.depth_km, or exclude the station."
                    raise InputError(f"there is no direct {wave} at {degrees:.1f}°", remedy)
                here, near, far = (arrivals[0] for arrivals in rays)
                slope = abs(far.ray_param - near.ray_param) / np.radians(ends[1] - ends[0])
                spreading = np.sqrt(here.ray_param * slope / np.sin(np.radians(degrees)))
                found[wave] = _Direct(float(here.time), float(here.ray_param), spreading)
            self._directs[distance_km] = found
        return self._directs[distance_km]

    def _group(self, wave: str, direct: _Direct, depth_km: float) -> tuple[Floats, Floats]:
        """Times [ray] and the PROBES' amplitudes [4, ray] of what arrives as `wave`."""
        radius = 1000 * (RADIUS_KM - depth_km)
        at_source, at_top = direct.parameter / radius, direct.parameter / (1000 * RADIUS_KM)
        here, top = self._medium(self._source, depth_km), self._medium(self._source, 0.0)
        middles = (np.arange(_DEPTH_STEPS) + 0.5) * depth_km / _DEPTH_STEPS
        between = self._medium(self._source, middles)
        slowness = direct.parameter / (1000 * (RADIUS_KM - middles))
        legs = {w: between.vertical_slowness(w, slowness) for w in ("P", "SV", "SH")}

        def radiated(leaves_as: str, up: int) -> Floats:
            way, e = here.plane_wave(leaves_as, at_source, up)
            return _PROBES @ way @ e / (here.speed(leaves_as) * here.flux(leaves_as, at_source))

        times, sizes = [direct.time_s], [radiated(wave, -1)]
        reflections = top.reflection(wave, at_top)[coupled(wave).index(wave)]
        for leg, reflection in zip(coupled(wave), reflections, strict=True):
            # Near grazing, or past it, P no longer reaches the surface as a ray.
            if (legs[leg] * between.speed(leg)).real.min() > 0.1:
                times.append(direct.time_s + 1000 * depth_km * (legs[leg] + legs[wave]).real.mean())
                normalised = reflection * top.flux(wave, at_top) / top.flux(leg, at_top)
                sizes.append(radiated(leg, 1) * normalised)
        return np.array(times), np.transpose(sizes) / (4 * np.pi * radius)

    def _make(self, depth_km: float, distance_km: float) -> Fundamentals:
        directs = self._direct(distance_km)
        start = directs["P"].time_s - _LEAD_S
        # sS comes under 0.6 s later for each km of depth, and must not wrap around.
        length = directs["S"].time_s + max(self._after_s, 0.6 * depth_km) + _LEAD_S - start
        n = 256 * int(length / self._dt / 256 + 1)
        f = np.fft.rfftfreq(n, self._dt)
        spectrum = np.zeros((10, len(f)), complex)
        for wave in ("P", "SV", "SH"):
            times, sizes = self._group(wave, directs[wave[0]], depth_km)
            # Causal attenuation, with travel times that hold at 1 Hz.
            loss = f * self._t_star[wave[0]] * (2j * np.log(np.maximum(f, 1e-9)) - np.pi)
            rays = sizes @ np.exp(loss - 2j * np.pi * np.outer(times - start, f))
            spectrum += from_probes(self._motion(wave, directs[wave[0]], f)[:, None] * rays)
        spectrum *= np.cos(np.clip(5 * f * self._dt - 1.5, 0, 1) * np.pi / 2) ** 2 / self._dt
        here, radius = self._medium(self._source, depth_km), 1000 * (RADIUS_KM - depth_km)
        sines = {w: d.parameter / radius * here.speed(w) for w, d in directs.items()}
        takeoffs = {w: float(np.degrees(np.arcsin(np.minimum(s, 1)))) for w, s in sines.items()}
        arrivals = {wave: direct.time_s for wave, direct in directs.items()}
        traces = np.fft.irfft(spectrum, n)
        return Fundamentals(traces, start, self._dt, 0, distance_km, arrivals, takeoffs)

    def get(self, depth_km: float, routes: Sequence[Route]) -> list[Fundamentals]:
        return [self._make(depth_km, route.distance_km) for route in routes]
