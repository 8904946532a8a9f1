"""Bands, windows, depths and source duration for a magnitude and a set of distances.

Bands move to longer periods with magnitude: there a layered model is better and the source
is still a point, while a small event rises above the noise only at shorter ones.
"""

from collections.abc import Sequence

import numpy as np

from gpuinv.job.base import Toml
from gpuinv.job.inputs import Greens, TimeFunction, WindowSet
from gpuinv.job.search import LuneCounts, OrientationCounts
from gpuinv.source.time_functions import cap_duration_s, usual_duration_s

# Below this magnitude: shortest and longest period, in s, of P and of S windows.
_PERIODS_S = (
    (2.0, (0.4, 1.25), (1, 2.5)),
    (3.0, (1, 3.2), (2, 5)),
    (3.4, (2, 5), (8, 16)),
    (4.0, (2.5, 8), (10, 25)),
    (5.0, (5, 16), (16, 40)),
    (5.8, (8, 25), (20, 50)),
    (6.5, (16, 50), (32, 80)),
    (7.2, (25, 80), (50, 125)),
    (np.inf, (50, 160), (100, 250)),
)
_P_WEIGHT = 0.5  # P is weaker and more sensitive to the model than surface waves are
TELESEISMIC_KM = 3000
_KM_PER_DEGREE = 111.195
# For a library, which may be of rays. Nearer, shear-coupled PL is strongest; farther, SKS joins S.
SV_RANGE_DEG = (60, 75)
RAYS_FROM_DEG = 34  # nearer, the triplication from 660 km adds to P: rays have 0.6 of it at 30°
# How long after P and S a window may end there, and how much later for each degree farther. Then
# come PP, SS and Love waves, and rays correlate with the whole Earth at under 0.9 (bench/rays.py).
_RAYS_UNTIL_S = {"P": (80, 3), "S": (100, 4)}
# The W phase, after Duputel and others (2012). Below this magnitude: its shortest and longest
# period. Its window lasts 15 s a degree, and by 90° the core has begun to hide P.
W_PERIODS_S = ((7.0, (100, 250)), (7.5, (120, 500)), (8.0, (150, 500)), (np.inf, (200, 1000)))
W_FARTHEST_DEG = 90
W_KEYS: Toml = {
    "before_s": 0,
    "length_s": 180,
    "length_per_km_s": 0.135,
    "max_shift_s": 0,
    "shift_groups": ("Z", "R", "T"),
    "distance_power": 0,
    "taper": 0,
}
REGIONAL_SETS: dict[str, Toml] = {
    "body": {"phase": "P", "weight": _P_WEIGHT},
    "surface": {"phase": "S"},
}
TELESEISMIC_SETS: dict[str, Toml] = {
    "p": {"phase": "P", "taper": 0.1, "only_where_rays_hold": True},
    "s": {
        "phase": "S",
        "taper": 0.1,
        "weight": 0.5,
        "shift_groups": ("R", "T"),
        "sv_range_deg": SV_RANGE_DEG,
        "only_where_rays_hold": True,
    },
}

AUTOMATIC_DEFAULTS: dict[str, Toml] = {
    # The weights have seen to noise and gain, so the final scan checks neither again.
    "quality": {"noise": False, "min_snr": 1.5, "amplitude": False},
    "misfit": {"normalise": "group", "size": "amplitudes"},
    "search": {
        "simplest": True,
        "fixed_windows": True,
        "orientations": OrientationCounts(strike=36, dip=12, rake=20),
        "lag_tolerance": 0.01,
    },
    "uncertainty": {"method": "ensemble", "bootstrap": 800},
}
"""By section: the keys whose default is another in a job that has no windows."""
# A norm with no kernel would take hours over the dense grid. The polish refines this one's best.
GRID_WITHOUT_KERNEL = {
    "lune": LuneCounts(gamma=5, delta=7),
    "orientations": OrientationCounts(strike=12, dip=4, rake=6),
}


def amend(table: Toml, keys: Toml) -> Toml:
    """A default set with a job's keys. One that asks for SV gets it, from rays too."""
    keys = {key.lower(): value for key, value in keys.items()}
    names_sv = "sv_range_deg" in keys or set("ZR") & set(str(keys.get("shift_groups", "")).upper())
    if "sv_range_deg" in table and names_sv:
        table = table | {"only_where_rays_hold": False}
    return table | keys


def rays_hold_until_s(phase: str, degrees: float) -> float:
    """After the arrival."""
    at_nearest_s, per_degree_s = _RAYS_UNTIL_S[phase]
    return at_nearest_s + per_degree_s * max(degrees - RAYS_FROM_DEG, 0)


def rounded(value: float) -> float:
    """To three digits."""
    return float(f"{value:.3g}")


def _teleseismic(phase: str, magnitude: float) -> Toml:
    stretch = max(1, 10 ** ((magnitude - 6.5) / 2))
    before, length, top, shift = (15, 80, 0.2, 5) if phase == "P" else (20, 100, 0.1, 10)
    return {
        "band_hz": (rounded(0.01 / stretch), rounded(top / stretch)),
        "before_s": rounded(before * stretch),
        "length_s": rounded(length * stretch),
        "max_shift_s": rounded(shift * stretch),
        "shift_groups": ("Z",) if phase == "P" else ("T",),
        "distance_power": 0,
    }


def _with_rays(given: WindowSet, keys: Toml, distances_km: Sequence[float]) -> Toml:
    """The keys of a teleseismic set that change if its Green's functions are rays."""
    changes: Toml = {}
    nearest_km = min(km for km in distances_km if km > TELESEISMIC_KM)
    longest_s = keys["before_s"] + int(rays_hold_until_s(given.phase, nearest_km / _KM_PER_DEGREE))
    if given.length_s is None and 0 < longest_s < keys["length_s"]:
        changes["length_s"] = round(longest_s, 3)
    # A network that lies mostly nearer is better fitted with a warning than left out.
    if np.median(distances_km) < RAYS_FROM_DEG * _KM_PER_DEGREE:
        changes["only_where_rays_hold"] = False
    return changes


def _without_rays(given: WindowSet, greens: Greens) -> Toml:
    """Those of a default set that change if they are not. Complete seismograms hold SV anywhere."""
    if given.sv_range_deg == SV_RANGE_DEG and not greens.library:
        return {"only_where_rays_hold": False, "sv_range_deg": (0, 180)}
    return {"only_where_rays_hold": False}


def _regional(window_set: WindowSet, magnitude: float, farthest_km: float) -> Toml:
    is_p = window_set.phase == "P"
    short, long = next(p if is_p else s for below, p, s in _PERIODS_S if magnitude < below)
    if window_set.band_hz:
        long, short = (1 / f for f in window_set.band_hz)
    # Surface waves trail S by about 0.08 s/km, and the causal filter delays them by a period.
    length = 1.6 * long if is_p else 2.5 * long + 0.16 * farthest_km
    length = window_set.length_s or length
    return {
        "band_hz": (rounded(1 / long), rounded(1 / short)),
        "before_s": rounded((0.4 if is_p else 0.3) * length),
        "length_s": rounded(length),
        # Enough for a 4 % error in speed, and too little to skip half a cycle.
        "max_shift_s": rounded(min(1.5 + farthest_km * (0.006 if is_p else 0.012), 0.45 * short)),
        "shift_groups": ("ZR",) if is_p else ("ZR", "T"),
        "distance_power": 1 if is_p else 0.5,
    }


def _w_phase(given: WindowSet, magnitude: float) -> WindowSet:
    short, long = next(periods for below, periods in W_PERIODS_S if magnitude < below)
    usual = W_KEYS | {"band_hz": (rounded(1 / long), rounded(1 / short))}
    return WindowSet.model_validate(usual | given.model_dump(exclude_unset=True, exclude_none=True))


def complete_windows(
    sets: dict[str, WindowSet],
    magnitude: float,
    distances_km: Sequence[float],
    nyquist_hz: float = np.inf,
    greens: Greens | None = None,
) -> dict[str, WindowSet]:
    """The job's window sets with every key filled in; body and surface waves if it has none."""
    far = np.median(distances_km) > TELESEISMIC_KM
    if not sets:
        tables = TELESEISMIC_SETS if far else REGIONAL_SETS
        sets = {name: WindowSet.model_validate(table) for name, table in tables.items()}
    complete = {}
    for name, given in sets.items():
        if given.phase == "W":
            complete[name] = _w_phase(given, magnitude)
            continue
        if far:
            usual = _teleseismic(given.phase, magnitude)
        else:
            usual = _regional(given, magnitude, max(distances_km))
        if usual["band_hz"][1] > 0.7 * nyquist_hz:
            top = rounded(0.7 * nyquist_hz)
            usual["band_hz"] = min(usual["band_hz"][0], rounded(top / 2.5)), top
        keys = usual | given.model_dump(exclude_none=True)
        own = greens and greens.serving(given.greens)
        if own and given.only_where_rays_hold and not own.rays:
            keys |= _without_rays(given, own)
        elif own and own.rays and far:
            keys |= _with_rays(given, keys, distances_km)
        complete[name] = WindowSet.model_validate(keys)
    return complete


def default_depths_km(catalogue_km: float | None) -> tuple[float, ...]:
    """Seven depths about the catalogue's, or a ladder through the crust."""
    if catalogue_km is None:
        return (2, 5, 8, 12, 16, 22, 30)
    step = next((s for s in (1, 2, 3, 4, 5, 10) if s >= 0.7 + catalogue_km / 8), 20)
    first = max(round(catalogue_km) - 3 * step, 1)
    return tuple(float(first + k * step) for k in range(7))


def w_time_function(given: TimeFunction, magnitude: float, *, has_times: bool) -> TimeFunction:
    """The W phase has no shifts that could take up a delay, and CAP's durations end at 9 s.

    A job that `has_times` searches the centroid's own.
    """
    stated = given.model_fields_set
    keys: Toml = {}
    if not stated & {"duration_s", "file"}:
        keys["duration_s"] = rounded(usual_duration_s(magnitude))
    if not stated & {"shape", "rise_s", "file"}:
        keys["shape"] = "triangle"
    if not (has_times or stated & {"delay_s", "starts_at_origin"}):
        keys["starts_at_origin"] = True
    return given.model_copy(update=keys)


def complete_time_function(given: TimeFunction, magnitude: float) -> TimeFunction:
    if given.file:
        return given
    duration = cap_duration_s(magnitude) if given.duration_s is None else given.duration_s
    rise = duration / 2 if given.rise_s is None and given.shape == "trapezoid" else given.rise_s
    return given.model_copy(update={"duration_s": duration, "rise_s": rise})
