"""Picks that a known double couple gives in a half-space, from Aki and Richards' formulas."""

import numpy as np

import gpuinv
from gpuinv.diagnostics import Diagnostics
from gpuinv.job.picks import Pick
from gpuinv.picks.placed import placed_picks
from gpuinv.source.geography import moved
from tests.picks.records import write_verticals

DEPTH_KM = 5


def radiation(plane, azimuth_deg, takeoff_deg):
    """P, SV and SH: equations 4.89 to 4.91 of their second edition."""
    (strike, d, r), i = np.radians(plane), np.radians(takeoff_deg)
    f, sin, cos = np.radians(azimuth_deg) - strike, np.sin, np.cos
    p = (
        cos(r) * sin(d) * sin(i) ** 2 * sin(2 * f)
        - cos(r) * cos(d) * sin(2 * i) * cos(f)
        + sin(r) * sin(2 * d) * (cos(i) ** 2 - sin(i) ** 2 * sin(f) ** 2)
        + sin(r) * cos(2 * d) * sin(2 * i) * sin(f)
    )
    sv = (
        sin(r) * cos(2 * d) * cos(2 * i) * sin(f)
        - cos(r) * cos(d) * cos(2 * i) * cos(f)
        + cos(r) * sin(d) * sin(2 * i) * sin(2 * f) / 2
        - sin(r) * sin(2 * d) * sin(2 * i) * (1 + sin(f) ** 2) / 2
    )
    sh = (
        cos(r) * cos(d) * cos(i) * sin(f)
        + cos(r) * sin(d) * sin(i) * cos(2 * f)
        + sin(r) * cos(2 * d) * cos(i) * cos(f)
        - sin(r) * sin(2 * d) * sin(i) * sin(2 * f) / 2
    )
    return p, sv, sh


def rays(count):
    """Azimuths, distances and take-off angles, spread over the upper focal hemisphere."""
    k = np.arange(count)
    from_up = np.arccos((k + 0.7) / (count + 0.5))
    return 137.5 * k % 360, DEPTH_KM * np.tan(from_up), 180 - np.degrees(from_up)


def picks_of(plane, count=30, *, signs=True, ratios=False, probability=0.95, epicentre=(0, 20)):
    azimuths, distances, takeoffs = rays(count)
    p, sv, sh = radiation(plane, azimuths, takeoffs)
    offsets = distances * np.array([np.cos(np.radians(azimuths)), np.sin(np.radians(azimuths))])
    measured = 4 * np.sqrt((sv**2 + sh**2 + 0.09) / (p**2 + 0.09))
    return tuple(
        Pick(
            station=f"YY.P{k}",
            sign=int(np.sign(p[k])) * signs,
            probability=probability,
            s_to_p=float(measured[k]) if ratios else None,
            **dict(zip(("latitude", "longitude"), moved(*epicentre, *offsets[:, k]), strict=True)),
        )
        for k in range(count)
    )


def placed(folder, picks):
    write_verticals(folder, [])
    job = gpuinv.load_job(folder / "scan.toml").changed("first_motions", enabled=True, picks=picks)
    return placed_picks(job, [], Diagnostics())
