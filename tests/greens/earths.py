"""PREM's Green's functions, QSSP's for the same Earth, and ways to compare them.

qssp_prem.npz holds some of QSSP's traces, which take minutes. `tools.earth_agreement` writes it.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from gpuinv.formats.sac import read_sac
from gpuinv.greens.base import FUNDAMENTALS, Fundamentals
from gpuinv.greens.earth import KM_PER_DEGREE
from gpuinv.greens.sphere.model import named_earth
from gpuinv.greens.sphere.plan import plan_for, sampling_for
from gpuinv.greens.sphere.provider import Sphere
from gpuinv.windows.filtering import band_pass
from tests.greens.traces import agreement, routes, through
from tools.qssp import Run

PREM = named_earth(Path("/"), "prem")
STORED = Path(__file__).with_name("qssp_prem.npz")
DEPTHS_KM = 12, 100, 600
# With gravity QSSP is far slower, so the short periods are compared without it.
BANDS_HZ = {"long": (0.001, 0.01), "short": (0.01, 0.05)}
RUNS = {
    ("long", 12): Run(12, 7, 1024, 0.012, True, 800),
    ("long", 100): Run(100, 7, 1024, 0.012, True, 600),
    ("long", 600): Run(600, 8, 1024, 0.014, True, 250),
    ("short", 12): Run(12, 3.5, 2048, 0.058, False, 800),
    ("short", 100): Run(100, 3.5, 2048, 0.058, False, 600),
    ("short", 600): Run(600, 3.5, 2048, 0.058, False, 250),
}
STORED_DEG = {"long": (5, 40.1, 90, 120, 170), "short": (5, 30.1)}
MODES_DEG, MODES_KM = (14.1, 30.1, 40.1, 51.9), 30.5


def sphere(highest_hz, latest_s, earth=PREM, **options):
    return Sphere(
        plan_for(earth, sampling_for(highest_hz, latest_s)), **{"cached": False} | options
    )


def at_degrees(*degrees):
    return routes(*(KM_PER_DEGREE * one for one in degrees))


def waves_end_s(degrees):
    """The surface waves have passed by then."""
    return 400 + 33 * degrees


def displacement(greens, band_hz, until_s, more=lambda f: 1):
    """Of velocity traces, through the causal filter of the windows and the gain `more`."""

    def gain(f):
        return band_pass(f, band_hz) * more(f) / (2j * np.pi * f)

    return through(greens, gain, np.arange(0, until_s, 0.2 / band_hz[1]), 12 / band_hz[0])[0]


@cache
def ours_beside(band, degrees):
    """By depth and then by distance, in the Earth of QSSP's runs for that band."""
    earth = replace(PREM, gravity=RUNS[band, 12].gravity)
    provider = sphere(BANDS_HZ[band][1], waves_end_s(max(degrees)), earth)
    return dict(zip(DEPTHS_KM, provider.get_many(DEPTHS_KM, at_degrees(*degrees)), strict=True))


def beside_qssp(band, depth_km, degrees, ours, theirs):
    """Both in the band, until the waves have passed. QSSP's have been through its low-pass."""
    shared = BANDS_HZ[band], waves_end_s(degrees)
    return displacement(ours, *shared, RUNS[band, depth_km].low_pass), displacement(theirs, *shared)


def stored_qssp(band, depth_km):
    """At each of STORED_DEG."""
    with np.load(STORED) as file:
        traces, sizes = (file[f"{band}_{depth_km}_{part}"] for part in ("traces", "sizes"))
        start_s, dt = file[f"{band}_{depth_km}_timing"]
    pairs = zip(traces * sizes, STORED_DEG[band], strict=True)
    return [Fundamentals(own, start_s, dt, 1, KM_PER_DEGREE * deg, {}) for own, deg in pairs]


def summed_modes(data, degrees, component, p_time_s):
    """Velocity for a step in each tensor element, with zeros for those that give none due north.

    A sum of modes that stops at some frequency has an offset from the origin time on. It is
    measured before P, and taken off.
    """
    traces = np.zeros((6, 5000))
    name = f"GF.{round(10 * degrees):04}.SY.LH{component.replace('R', 'L')}.SAC"
    for k, element in enumerate(("RR", "TT", "PP", "RT", "RP", "TP")):
        if (path := data / "wphase_greens" / element / name).exists():
            moved, quiet = np.asarray(read_sac(path).data, float), np.hanning(int(0.9 * p_time_s))
            moved -= np.average(moved[: len(quiet)], weights=quiet)
            moved[: len(quiet)] *= np.linspace(0, 1, len(quiet)) ** 2
            traces[k] = np.gradient(moved) * (-1e-21 if component == "T" else 1e-21)
    return Fundamentals(traces, 0, 1, 1, KM_PER_DEGREE * degrees, {})


@cache
def _at_modes(earth):
    return sphere(0.005, waves_end_s(MODES_DEG[-1]), earth).get(MODES_KM, at_degrees(*MODES_DEG))


def agreement_with_modes(data, earth, component):
    """At 200–1,000 s and the worst distance, with the traces of all elements end to end."""
    pairs = []
    for degrees, ours in zip(MODES_DEG, _at_modes(earth), strict=True):
        theirs = summed_modes(data, degrees, component, ours.arrivals_s["P"])
        both = replace(ours, traces=ours.mixing(component, 0) @ ours.traces), theirs
        until_s = waves_end_s(degrees)
        in_band = (displacement(one, (0.001, 0.005), until_s).reshape(1, -1) for one in both)
        pairs.append(agreement(*in_band))
    return min(pair[0] for pair in pairs), max(pair[1] for pair in pairs)


def prem_for_love_waves():
    """The modes are those of PREM as published, whose SH is faster than SV from 24.4 to 220 km.

    This Earth has that SH speed: −1.0839 + 5.7176 r/a km/s.
    """
    profile = PREM.profile
    rows = np.flatnonzero(profile.depth_km == 24.4)[1], np.flatnonzero(profile.depth_km == 220)[1]
    vs = profile.vs_km_s.copy()
    vs[slice(*rows)] = -1.0839 + 5.7176 * (1 - profile.depth_km[slice(*rows)] / 6371)
    return replace(PREM, profile=replace(profile, vs_km_s=vs))


def mode_frequencies_mhz(published):
    """The peaks nearest to those of 0S2, 0S0 and 0T2, in 22 hours of record from 600 km down.

    At 90°, 0S5 has a node beside 0S0, and 0T2 moves the ground along R.
    """
    (greens,) = sphere(0.0015, 80_000).get(600, at_degrees(90))
    count, size = int((80_000 - greens.start_s) / greens.dt), 2**17
    spectra = np.abs(np.fft.rfft(greens.traces[:, :count] * np.hanning(count), size))
    mhz, found = 1000 * np.fft.rfftfreq(size, greens.dt), []
    for name, near in zip(("ZDD", "ZEX", "RSS"), published, strict=True):
        within = np.flatnonzero(np.abs(mhz / near - 1) < 0.05)
        found.append(mhz[within[spectra[FUNDAMENTALS.index(name), within].argmax()]])
    return found
