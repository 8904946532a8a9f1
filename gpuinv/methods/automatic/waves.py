"""The kinds of wave, as rows of data, and the bands that they are fitted in."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gpuinv.greens.earth import KM_PER_DEGREE
from gpuinv.greens.near_and_far import REGIONAL_KM
from gpuinv.job.defaults import W_FARTHEST_DEG, W_KEYS, rounded
from gpuinv.job.rules import Automatic

# Longer waves feel the whole crust and the mantle, and see less of what a model lacks.
_CRUSTAL_PERIOD_S = 6.3
_EARTH_PERIOD_S = 40
_FAR_KM = REGIONAL_KM, np.inf
_W_NEAREST_KM = 250  # nearer, a large earthquake tilts the ground, and clips before its W phase
_MANTLE_ERROR_S_KM = 0.003  # 1.2 % of their time: oceans and shields differ so from PREM


@dataclass(frozen=True, kw_only=True)
class Wave:
    """All that the steps need to know of a kind of wave. None of them asks for its name."""

    name: str
    title: str
    phase: Literal["P", "S", "W"]
    groups: tuple[tuple[str, float], ...]
    """The components that share a shift, with their weight."""
    most_bands: int
    slowness_s_km: float
    """What moving the source does to its time."""
    error_s_km: float = 0
    """How wrong a model's times may be."""
    delay_share: float = 0
    """Its part of a delay that the model gives to S."""
    error_s: float | None = None
    """The error of its time at any distance, if that is not the network's."""
    trusted_wavelengths: float = np.inf
    """A path so long has half the weight of a short one."""
    periods_s: tuple[float, float] = (0, np.inf)
    """The limits of its bands' shortest period."""
    bands_s: tuple[tuple[float, float], ...] = ()
    """The shortest and longest periods of its own bands, if the usual ones do not suit it."""
    range_km: tuple[float, float] = (-1, REGIONAL_KM)
    """It is fitted beyond the one distance, and up to the other."""
    greens: Literal["any", "rays", "complete"] = "any"
    """Rays are enough for it, or it needs complete seismograms."""
    ringing_periods: float
    """Its window lasts so many of the band's longest period after the arrival."""
    trail_s_km: float = 0
    """And longer by this, as the slowest waves fall behind."""
    taper: float = 0.18
    """It ends before the first pulse."""
    ends_at_s_wave: bool = False
    is_teleseismic: bool = False
    measures_size: bool = False
    """Whether its amplitude follows the moment closely, whatever the mechanism."""

    @property
    def has_shifts(self) -> bool:
        """The Earth gives the times of the W phase to a small part of its period."""
        return self.phase != "W"

    @property
    def is_long_train(self) -> bool:
        """Its first pulse alone says little, so a record that ends early is of no use."""
        return self.greens == "complete" and self.has_shifts

    @property
    def arrival(self) -> str:
        return "S" if self.phase == "S" else "P"

    def reaches(self, distance_km: float) -> bool:
        return self.range_km[0] < distance_km <= self.range_km[1]


def waves_of(rules: Automatic) -> tuple[Wave, ...]:
    """Slownesses are those of the crust, or of rays that arrive at 60°."""
    bands, weights = rules.bands, rules.weights
    surface = Wave(
        name="surface",
        title="S and surface waves",
        phase="S",
        groups=(("ZR", 1), ("T", weights.love)),
        most_bands=bands.surface_bands,
        slowness_s_km=1 / 3.2,
        error_s_km=weights.surface_error_s_km,
        delay_share=1,
        trusted_wavelengths=bands.surface_wavelengths,
        ringing_periods=2.4,
        trail_s_km=0.13,  # to about 2.4 km/s
        measures_size=True,
    )
    body = Wave(
        name="body",
        title="P waves",
        phase="P",
        groups=(("ZR", weights.body),),
        most_bands=bands.body_bands,
        slowness_s_km=1 / 6,
        error_s_km=weights.body_error_s_km,
        delay_share=weights.body_error_s_km / weights.surface_error_s_km,
        trusted_wavelengths=bands.body_wavelengths,
        ringing_periods=2,
        ends_at_s_wave=True,
    )
    # The mantle absorbs shorter periods, and at longer ones rays overlap with other phases.
    far_p = Wave(
        name="far-p",
        title="teleseismic P",
        phase="P",
        groups=(("Z", 1),),
        most_bands=3,
        slowness_s_km=0.06,
        error_s=3,
        periods_s=(2.5, 40),
        range_km=_FAR_KM,
        greens="rays",
        ringing_periods=2,
        is_teleseismic=True,
    )
    far_s = Wave(
        name="far-s",
        title="teleseismic SH",
        phase="S",
        groups=(("T", 1),),
        most_bands=2,
        slowness_s_km=0.11,
        error_s=6,
        periods_s=(6.3, 25),
        range_km=_FAR_KM,
        greens="rays",
        ringing_periods=2.4,
        is_teleseismic=True,
    )
    # From P to the Love wave: PP, S, SS and the rest, as in Global CMT's body waves.
    long_body = Wave(
        name="long-body",
        title="long-period body waves",
        phase="P",
        groups=(("ZR", 1), ("T", 1)),
        most_bands=1,
        slowness_s_km=0.1,
        error_s=3,
        error_s_km=_MANTLE_ERROR_S_KM / 5,
        periods_s=(40, 40),
        range_km=_FAR_KM,
        greens="complete",
        ringing_periods=0.5,
        trail_s_km=0.115,
        taper=0.06,
    )
    mantle = Wave(
        name="mantle",
        title="mantle waves",
        phase="S",
        groups=(("ZR", 1), ("T", 1)),
        most_bands=2,
        slowness_s_km=0.23,
        error_s=3,
        error_s_km=_MANTLE_ERROR_S_KM,
        delay_share=_MANTLE_ERROR_S_KM / weights.surface_error_s_km,
        trusted_wavelengths=bands.surface_wavelengths,
        periods_s=(63, np.inf),
        range_km=_FAR_KM,
        greens="complete",
        ringing_periods=2,
        trail_s_km=0.155,  # to the slowest Rayleigh waves, at 3.5 km/s
        taper=0.1,
        measures_size=True,
    )
    # Tilt makes horizontals far noisier than verticals at these periods.
    w = Wave(
        name="w",
        title="the W phase",
        phase="W",
        groups=(("Z", 1.5), ("R", 0.5), ("T", 0.5)),
        most_bands=2,
        slowness_s_km=0.11,
        bands_s=((100, 250), (200, 1000)),
        range_km=(_W_NEAREST_KM, W_FARTHEST_DEG * KM_PER_DEGREE),
        greens="complete",
        ringing_periods=0,
        trail_s_km=W_KEYS["length_per_km_s"],
        taper=0,
    )
    every = surface, body, far_p, far_s, long_body, mantle, w
    return tuple(wave for wave in every if wave.name in bands.waves)


@dataclass(frozen=True)
class Band:
    """A kind of wave, from the period `period_s` up to `longest_s`."""

    wave: Wave
    period_s: float
    longest_s: float

    @property
    def name(self) -> str:
        """That of its window set."""
        return f"{self.wave.name}_{self.period_s:g}s".replace(".", "_")

    @property
    def band_hz(self) -> tuple[float, float]:
        return rounded(1 / self.longest_s), rounded(1 / self.period_s)

    @property
    def is_by_rays(self) -> bool:
        """At longer periods later waves run into P, and the whole Earth costs little."""
        return self.wave.greens == "rays" and self.period_s < _EARTH_PERIOD_S

    @property
    def middle_s(self) -> float:
        return (self.period_s * self.longest_s) ** 0.5

    def path_length(self, path_km: float) -> float:
        """In units of the length at which a path has half its weight."""
        wavelengths = path_km * self.wave.slowness_s_km / self.middle_s
        allowance = max(self.period_s / _CRUSTAL_PERIOD_S, 1) ** 0.5
        return wavelengths / (self.wave.trusted_wavelengths * allowance)
