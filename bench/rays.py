"""Rays against the whole Earth, in PREM: python -m bench.rays

Each line is a wave in the default band of a magnitude, cut to end some time after the arrival.
The correlation is that of DD, DS and SS together, at the best shift that the window allows.
"""

from pathlib import Path

import numpy as np

from gpuinv.diagnostics import Diagnostics
from gpuinv.greens.base import FUNDAMENTALS, Fundamentals, Needs, Route, SetNeeds
from gpuinv.greens.choice import open_provider
from gpuinv.greens.earth import KM_PER_DEGREE
from gpuinv.greens.rays import Rays
from gpuinv.job.defaults import complete_windows
from gpuinv.job.inputs import Greens, WindowSet
from gpuinv.source.kinds import TENSOR
from gpuinv.source.time_functions import triangle, usual_duration_s
from gpuinv.windows.filtering import band_pass, filter_and_cut, taper

DEGREES, DEPTHS_KM = (30, 34, 40, 50, 60, 65, 70, 75, 90), (12, 100, 600)
HIGHEST_HZ, AFTER_S, PADDING = 0.1, 450, 400
WAVES = {"P": ("ZDD", "ZDS", "ZSS"), "SH": ("TDS", "TSS"), "SV": ("RDD", "RDS", "RSS")}
CASES = (
    *(("P", 6.5, 65), ("P", 7.5, 80), ("P", 7.5, 130), ("P", 7.5, 205)),
    *(("SH", 6.5, 80), ("SH", 7.5, 100), ("SH", 7.5, 253), ("SV", 6.5, 80)),
)


def windowed(greens: Fundamentals, wave: str, mw: float, band_hz, times_s):
    rows = [FUNDAMENTALS.index(name) for name in WAVES[wave]]
    traces = np.pad(greens.traces[rows].astype(float), ((0, 0), (PADDING, PADDING)))
    gains = [
        lambda f: band_pass(f, band_hz) * (2j * np.pi * f) ** -greens.derivative,
        triangle(usual_duration_s(mw)),
    ]
    start_s = greens.start_s - PADDING * greens.dt
    made = filter_and_cut(traces, start_s, greens.dt, gains, band_hz[0], times_s)
    return made * taper(len(times_s), 0.1)


def agreement(rays: Fundamentals, whole: Fundamentals, wave: str, mw: float, after_s: float):
    """The correlation, and the rays' size over the whole Earth's."""
    (spec,) = complete_windows({"": WindowSet(phase=wave[0])}, mw, [rays.distance_km]).values()
    band_hz = spec.band_hz[0], min(spec.band_hz[1], HIGHEST_HZ)
    dt = 1 / (16 * band_hz[1])
    times_s = rays.arrivals_s[spec.phase] + np.arange(-spec.before_s, after_s, dt)
    ours, exact = (windowed(greens, wave, mw, band_hz, times_s) for greens in (rays, whole))
    products = sum(np.correlate(a, b, "full") for a, b in zip(exact, ours, strict=True))
    lags_s = dt * np.arange(1 - len(times_s), len(times_s))
    sizes = np.linalg.norm(ours), np.linalg.norm(exact)
    return products[abs(lags_s) <= spec.max_shift_s].max() / np.prod(sizes), sizes[0] / sizes[1]


def main() -> None:
    routes = [Route(None, degrees * KM_PER_DEGREE, 0) for degrees in DEGREES]
    sets = {"s": SetNeeds("S", HIGHEST_HZ, AFTER_S, AFTER_S)}
    needs = Needs(TENSOR, sets, 0, 0, routes, 0, DEPTHS_KM, None)
    earth = open_provider(Greens(earth="prem"), Path(), needs, None, Diagnostics())
    for depth, whole in zip(DEPTHS_KM, earth.get_many(DEPTHS_KM, routes), strict=True):
        rays = Rays("prem", depth, HIGHEST_HZ, AFTER_S).get(depth, routes)
        print(f"{f'From {depth} km: correlation (size)':<32}", *(f"{d:>10}°" for d in DEGREES))
        for wave, mw, after_s in CASES:
            each = (agreement(*pair, wave, mw, after_s) for pair in zip(rays, whole, strict=True))
            label = f"{wave}, Mw {mw}, until {after_s} s after"
            print(f"{label:<32}", *(f"{match:.2f} ({size:.2f})" for match, size in each))


if __name__ == "__main__":
    main()
