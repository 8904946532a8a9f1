"""Cut windows: all that a misfit needs."""

from dataclasses import dataclass

from gpuinv.arrays import Floats


@dataclass(frozen=True, eq=False)
class Window:
    """One component of one station in one window set, filtered, scaled and tapered.

    `data` [n] starts `start_s` after the origin. `greens` [6, n] is the synthetic for 1 N m of
    each of Mrr … Mtp, already delayed by `static_s`. Windows with the same station, set and
    `group` share a lag, a multiple of `lag_step_s` up to `max_shift_s` either way.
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
