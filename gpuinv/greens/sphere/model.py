"""An Earth from its surface to its centre: materials, gravity and first arrivals."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.errors import InputError
from gpuinv.files import resolved
from gpuinv.formats.standard_earths import NAMES, is_built_in, standard_profile
from gpuinv.formats.taup import Profile, read_taup
from gpuinv.greens.earth import RADIUS_KM
from gpuinv.greens.stores.arrivals import EarthRays

DEEPEST_SOURCE_KM = 800
_G = 6.6743e-8  # in 1/s² per g/cm³
_LEAST_RADIUS_KM = 6350
_SOLID_TO_KM = 1000  # sources and surface waves are above it
_GRID_KM = 2  # for the integrals of mass and of time over depth
_FILM_KM = 0.1
# A surface wave is no slower than this share of S's mean speed over this share of a wavelength.
_RAYLEIGH_SHARE, _FELT_WAVELENGTHS = 0.85, 1 / 3
_LEAST_RAYLEIGH_SHARE = 0.68  # of the speed of S, for any Poisson's ratio


@dataclass(frozen=True)
class Earth:
    """Solid at the top. Values are linear between the rows, and so is 1/Q.

    Two are equal if their rows are. Without `gravity`, it is an elastic ball.
    """

    profile: Profile = field(compare=False)
    gravity: bool = True
    digest: str = field(init=False)

    def __post_init__(self) -> None:
        rows = np.ascontiguousarray(self.profile.columns, float)
        object.__setattr__(self, "digest", hashlib.sha256(rows.data).hexdigest())

    @property
    def radius_km(self) -> float:
        return float(self.profile.depth_km[-1])

    @property
    def four_pi_g(self) -> float:
        return 4 * np.pi * _G if self.gravity else 0

    def at(self, depths_km: Floats) -> Floats:
        """vp, vs, density, 1/Qp and 1/Qs [5, ...]. On a discontinuity, those below it."""
        depths, *columns, qp, qs = self.profile.columns
        return np.array([np.interp(depths_km, depths, x) for x in (*columns, 1 / qp, 1 / qs)])

    def slowest_km_s(self, depths_km: Floats) -> Floats:
        """The speed of S, or of sound in a fluid."""
        vp, vs = self.at(depths_km)[:2]
        return np.where(vs > 0, vs, vp)

    @cached_property
    def _grid_km(self) -> Floats:
        return np.union1d(np.arange(0, self.radius_km, _GRID_KM), self.profile.depth_km)

    def gravity_km_s2(self, depths_km: Floats) -> Floats:
        grid = self._grid_km
        radii, density = self.radius_km - grid, self.at((grid[1:] + grid[:-1]) / 2)[2]
        within = np.cumsum((-np.diff(radii**3) / 3 * density)[::-1])[::-1]
        return self.four_pi_g * np.interp(depths_km, grid, np.append(within / radii[:-1] ** 2, 0))

    @cached_property
    def _vertical_times_s(self) -> Floats:
        grid = self._grid_km
        steps = np.diff(grid) / self.slowest_km_s((grid[1:] + grid[:-1]) / 2)
        return np.append(0, np.cumsum(steps))

    def last_wave_degree(self, hz: float) -> float:
        """That of the slowest surface wave, with some to spare."""
        grid, times = self._grid_km, self._vertical_times_s
        felt_s, tops = min(_FELT_WAVELENGTHS / hz, times[-1] / 4), grid < _SOLID_TO_KM
        speeds = (np.interp(times[tops] + felt_s, times, grid) - grid[tops]) / felt_s
        return 2 * np.pi * hz * ((self.radius_km - grid[tops]) / speeds).max() / _RAYLEIGH_SHARE

    def highest_possible_degree(self, hz: float) -> float:
        """No wave can be slower than a Rayleigh wave in the slowest material alone."""
        depths = self.profile.depth_km[self.profile.vs_km_s > 0]
        slownesses = (self.radius_km - depths) / self.profile.vs_km_s[self.profile.vs_km_s > 0]
        return 2 * np.pi * hz * slownesses.max() / _LEAST_RAYLEIGH_SHARE

    @cached_property
    def _rays(self) -> EarthRays:
        """A film on the core makes the last layer, along which waves are diffracted."""
        rows = self.profile.columns.T
        if core := int(np.argmax(rows[:, 2] == 0)):
            rows = np.insert(rows, core - 1, rows[core - 1], axis=0)
            rows[core - 1, 0] = max(rows[core, 0] - _FILM_KM, rows[core - 2, 0])
        return EarthRays(rows)

    def first_rays(self, depth_km: float, angles: Floats) -> dict[str, tuple[Floats, Floats]]:
        """Times in s and take-off angles in degrees of the first P and S through the mantle."""
        times, takeoffs = self._rays.first(0, depth_km, RADIUS_KM * angles)
        return {wave: (times[wave], takeoffs[wave]) for wave in "PS"}


def _without_ocean(profile: Profile, name: str) -> Profile:
    """Seismometers are on land, so the top rock takes the water's place."""
    if not (first := int(np.argmax(profile.vs_km_s > 0))):
        return profile
    rows = [first, *range(first, len(profile.depth_km))]
    depths, vp, vs, density, qp, qs = profile.columns[:, rows]
    depths[0] = 0
    notes = *profile.notes, f"{name}: its {depths[1]:g} km of water are replaced by the top rock"
    return Profile(depths, vp, vs, density, qp, qs, profile.discontinuities_km, notes)


def _whole_profile(path: Path) -> Profile:
    if path.suffix.lower() not in (".nd", ".tvel"):
        remedy = f"Give {', '.join(NAMES)}, or a TauP file that ends in .nd or .tvel."
        raise InputError("this is not a whole Earth", remedy, path, "greens.earth")
    profile = _without_ocean(read_taup(path), path.name)
    if profile.depth_km[-1] < _LEAST_RADIUS_KM:
        remedy = f"Go on to the centre, at {RADIUS_KM:g} km, or give the file as greens.model."
        raise InputError(f"the model ends at {profile.depth_km[-1]:g} km", remedy, path)
    if (fluid_km := profile.depth_km[profile.vs_km_s == 0].min(initial=np.inf)) < _SOLID_TO_KM:
        remedy = f"Make it solid from the sea floor down to {_SOLID_TO_KM} km at least."
        raise InputError(f"the model is fluid at {fluid_km:g} km", remedy, path)
    if any("density" in note for note in profile.notes):
        problem = "the model has no density, which gravity needs"
        raise InputError(problem, "Write: depth vp vs density [Qp Qs].", path)
    return profile


def named_earth(folder: Path, name: str) -> Earth:
    """The standard Earth or the file that a job in `folder` names."""
    if is_built_in(folder, name):
        return Earth(standard_profile(name.lower()))
    return Earth(_whole_profile(resolved(folder, name)))
