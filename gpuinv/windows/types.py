"""Cut windows and first motions: all that a misfit needs."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.formats.codes import Codes
from gpuinv.record import Record, about
from gpuinv.source.kinds import TENSOR, SourceKind
from gpuinv.source.planes import ray_and_motion


class Centroid(NamedTuple):
    """A trial centroid. North, east and time count from the event's epicentre and origin time."""

    depth_km: float
    north_km: float = 0
    east_km: float = 0
    time_s: float = 0

    @property
    def offset_km(self) -> float:
        return float(np.hypot(self.north_km, self.east_km))


class Station(Record):
    """A sensor that is used. Its times and rays are for the depth nearest to the event's."""

    station: str = about("NET.STA.LOC.BAND, by which the other lists name it")
    codes: list[str] | None = about("Those four codes apart", default=None)
    latitude: float = about("North", "°")
    longitude: float = about("East", "°")
    distance_km: float = about("From the event's epicentre", "km")
    azimuth_deg: float = about("From the epicentre, east of north", "°")
    p_time_s: float | None = about("Computed arrival of P, after the origin", "s", default=None)
    s_time_s: float | None = about("That of S", "s", default=None)
    p_takeoff_deg: float | None = about("Take-off of P, from straight down", "°", default=None)
    s_takeoff_deg: float | None = about("That of S", "°", default=None)
    p_t_star_s: float | None = about("With rays: t* of P", "s", default=None)
    s_t_star_s: float | None = about("With rays: t* of S", "s", default=None)
    depth_phase_takeoffs_deg: dict[str, float] | None = about(
        "With rays: the take-off of each depth phase", "°", default=None
    )

    @property
    def seed_codes(self) -> Codes:
        """Results of gpuinv 0.1 hold only the name."""
        return Codes(*(self.codes or self.station.rsplit(".", 3)))


@dataclass(frozen=True, eq=False)
class Window:
    """One component of one station in one window set, filtered, scaled and tapered.

    `data` [n] starts `start_s` after the origin. `greens` [element, n] is the synthetic for a unit
    of each element of a source of this `kind`, already delayed by `static_s`. Windows with the same
    station, set and `group` share a lag, a multiple of `lag_step_s` up to `max_shift_s` either way.
    `noise` is the record before P, filtered and scaled alike but not tapered; it is empty if there
    is too little. `scale` is the factor for distance.
    """

    station: str
    set_name: str
    component: str
    group: str
    data: Floats
    greens: Floats
    dt: float
    max_shift_s: float
    lag_step_s: float
    weight: float = 1
    set_weight: float = 1
    start_s: float = 0
    static_s: float = 0
    distance_km: float = 0
    azimuth_deg: float = 0
    scale: float = 1
    taper: float = 0
    noise: Floats = field(default_factory=lambda: np.zeros(0))
    kind: SourceKind = TENSOR

    @property
    def trace(self) -> str:
        return self.station + self.component

    @property
    def key(self) -> tuple[str, str]:
        """The same for one window at every centroid."""
        return self.set_name, self.trace

    @property
    def group_key(self) -> tuple[str, str, str]:
        """The same for the windows that share a lag."""
        return self.station, self.set_name, self.group

    @property
    def signal_rms(self) -> float:
        """As if it had no taper."""
        return float(self.data @ self.data / len(self.data) / (1 - 1.25 * self.taper)) ** 0.5

    @property
    def noise_rms(self) -> float:
        """Zero where the noise is unknown."""
        return float(self.noise @ self.noise / len(self.noise)) ** 0.5 if len(self.noise) else 0.0


@dataclass(frozen=True)
class Polarity:
    """A first motion of P, SV or SH. The take-off angle is from straight down.

    Positive P is away from the source, and SH clockwise seen from above. Positive SV points
    towards larger take-off angles, which at the station is up and back towards the source.
    `label` is the station's name in the weight file.
    """

    station: str
    wave: str
    sign: int
    azimuth_deg: float
    takeoff_deg: float
    label: str = ""

    def vector(self, kind: SourceKind = TENSOR) -> Floats:
        """Coordinates [6] whose product with a source's is positive if it moves this way."""
        ray, motion = ray_and_motion(self.wave, self.azimuth_deg, self.takeoff_deg)
        return self.sign * kind.radiation(ray, motion)
