"""Cut windows and first motions: all that a misfit needs."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.source.planes import ray_and_motion
from gpuinv.source.tensors import dyad, to_coordinates


class Place(NamedTuple):
    """A trial centroid; north and east count from the event's epicentre."""

    depth_km: float
    north_km: float = 0
    east_km: float = 0


@dataclass(frozen=True, eq=False)
class Window:
    """One component of one station in one window set, filtered, scaled and tapered.

    `data` [n] starts `start_s` after the origin. `greens` [6, n] is the synthetic for 1 N m of
    each of Mrr … Mtp, already delayed by `static_s`. Windows with the same station, set and
    `group` share a lag, a multiple of `lag_step_s` up to `max_shift_s` either way. `noise` is the
    record before P, filtered and scaled alike but not tapered; it is empty if there is too little.
    `scale` is the factor for distance.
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

    @property
    def trace(self) -> str:
        return self.station + self.component

    @property
    def signal_rms(self) -> float:
        """As if it had no taper."""
        return float(np.sqrt(np.mean(self.data**2) / (1 - 1.25 * self.taper)))

    @property
    def noise_rms(self) -> float:
        """Zero where the noise is unknown."""
        return float(np.sqrt(np.mean(self.noise**2))) if len(self.noise) else 0.0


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

    def ray(self, force: bool = False) -> Floats:
        """Coordinates [6] whose product with a source's is positive if it moves this way."""
        way, motion = ray_and_motion(self.wave, self.azimuth_deg, self.takeoff_deg)
        return self.sign * (np.pad(motion, (0, 3)) if force else to_coordinates(dyad(motion, way)))
