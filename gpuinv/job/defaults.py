"""Bands, windows, depths and source duration for a magnitude and a set of distances.

Bands move to longer periods with magnitude: there a layered model is better and the source
is still a point, while a small event rises above the noise only at shorter ones.
"""

from collections.abc import Sequence

import numpy as np

from gpuinv.job.base import Toml
from gpuinv.job.inputs import TimeFunction, WindowSet
from gpuinv.job.search import LuneCounts, OrientationCounts
from gpuinv.source.time_functions import cap_duration_s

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
# Nearer, the Moho turns P back and shear-coupled PL overlaps S. Farther, SKS is under 30 s behind.
SV_RANGE_DEG = (60, 75)
REGIONAL_SETS: dict[str, Toml] = {
    "body": {"phase": "P", "weight": _P_WEIGHT},
    "surface": {"phase": "S"},
}
TELESEISMIC_SETS: dict[str, Toml] = {
    "p": {"phase": "P", "taper": 0.1},
    "s": {
        "phase": "S",
        "taper": 0.1,
        "weight": 0.5,
        "shift_groups": ("R", "T"),
        "sv_range_deg": SV_RANGE_DEG,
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
    return table | {key.lower(): value for key, value in keys.items()}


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


def complete_windows(
    sets: dict[str, WindowSet],
    magnitude: float,
    distances_km: Sequence[float],
    nyquist_hz: float = np.inf,
) -> dict[str, WindowSet]:
    """The job's window sets with every key filled in; body and surface waves if it has none."""
    far = np.median(distances_km) > TELESEISMIC_KM
    if not sets:
        tables = TELESEISMIC_SETS if far else REGIONAL_SETS
        sets = {name: WindowSet.model_validate(table) for name, table in tables.items()}
    complete = {}
    for name, given in sets.items():
        if far:
            usual = _teleseismic(given.phase, magnitude)
        else:
            usual = _regional(given, magnitude, max(distances_km))
        if usual["band_hz"][1] > 0.7 * nyquist_hz:
            top = rounded(0.7 * nyquist_hz)
            usual["band_hz"] = min(usual["band_hz"][0], rounded(top / 2.5)), top
        complete[name] = WindowSet.model_validate(usual | given.model_dump(exclude_none=True))
    return complete


def default_depths_km(catalogue_km: float | None) -> tuple[float, ...]:
    """Seven depths about the catalogue's, or a ladder through the crust."""
    if catalogue_km is None:
        return (2, 5, 8, 12, 16, 22, 30)
    step = next((s for s in (1, 2, 3, 4, 5, 10) if s >= 0.7 + catalogue_km / 8), 20)
    first = max(round(catalogue_km) - 3 * step, 1)
    return tuple(float(first + k * step) for k in range(7))


def complete_time_function(given: TimeFunction, magnitude: float) -> TimeFunction:
    if given.file:
        return given
    duration = cap_duration_s(magnitude) if given.duration_s is None else given.duration_s
    rise = duration / 2 if given.rise_s is None and given.shape == "trapezoid" else given.rise_s
    return given.model_copy(update={"duration_s": duration, "rise_s": rise})
