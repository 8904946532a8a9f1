"""What hudson96 makes of its layered Earth, worked out again, and its files beside our rays."""

import numpy as np
from obspy.io.sac import SACTrace

from gpuinv.greens.base import FUNDAMENTALS, TO_SI, Route
from gpuinv.greens.rays import Rays
from gpuinv.source.time_functions import triangle
from gpuinv.windows.filtering import band_pass, filter_and_cut

BAND, RADIUS = (0.01, 0.1), 6371


def first_arrival(model, wave, depth, distance, core):
    """Time, slowness in s/km and t* of the earliest head wave in the flattened layers.

    With `core`, S crosses the fluid as P, which is SKS; hudson96 allows that for SH too.
    """
    h, vp, vs, _, qp, qs = np.loadtxt(model, skiprows=12, usecols=range(6)).T
    edges = np.r_[0, np.cumsum(h if core else h[: np.argmin(vs)])]
    cuts = np.union1d(edges, depth)
    layer, radii = np.searchsorted(edges, cuts[:-1], "right") - 1, RADIUS - cuts
    v, q = np.where((wave == "S") & (vs > 0), [vs, qs], [vp, qp])[:, layer]
    v = v * 2 * RADIUS / (radii[:-1] + radii[1:])
    crossed = RADIUS * np.log(radii[:-1] / radii[1:]) * np.where(cuts[:-1] < depth, 1, 2)
    found = []
    for k in range(1, len(v)):
        if cuts[k] >= depth and v[k] > v[:k].max():
            p = 1 / v[k]
            eta = np.sqrt(v[:k] ** -2 - p**2)
            along = distance - crossed[:k] @ (p / eta)
            t_star = crossed[:k] @ (1 / (v[:k] ** 2 * eta * q[:k])) + along * p / q[k]
            found += [(p * distance + crossed[:k] @ eta, p, t_star)] * int(along > 0)
    return min(found)


def spreading(model, depth, distance, core):
    """√|dp/dx| of S over ±500 km, as hudson96 takes it."""
    near, far = (first_arrival(model, "S", depth, distance + x, core)[1] for x in (-500, 500))
    return np.sqrt(near - far)


def agreement(model, path):
    """Correlation and amplitude ratio of our rays to a file, at the best shift within 4 s.

    The rays are given the t* of hudson96's Earth, as that is an input to both programs.
    """
    theirs, name = SACTrace.read(str(path)), path.suffix[1:]
    wave, depth = "S" if name[0] == "T" else "P", theirs.evdp
    t_star = tuple(first_arrival(model, w, depth, theirs.dist, False)[2] for w in "PS")
    (ours,) = Rays("ak135", depth, 0.5, 200, t_star).get(depth, [Route("", theirs.dist, 0)])
    times = np.arange(-15, 25 + 0.45 * depth + 20 * (wave == "S"), 0.25)
    filters = [lambda f: band_pass(f, BAND)]
    scale = -TO_SI if name[1:] in ("SS", "DS") else TO_SI
    samples = scale * np.pad(theirs.data, (round(300 / theirs.delta), 0))[None]
    at = (theirs.a if wave == "P" else theirs.t1) + times
    expected = filter_and_cut(samples, theirs.b - 300, theirs.delta, filters, BAND[0], at)[0]
    filters += [lambda f: 2j * np.pi * f, triangle(4 if wave == "S" else 0)]
    trace, fits = ours.traces[[FUNDAMENTALS.index(name)]], []
    for shift in np.arange(-4, 4.01, 0.25):
        at = ours.arrivals_s[wave] + times - shift
        found = filter_and_cut(trace, ours.start_s, ours.dt, filters, BAND[0], at)[0]
        sizes = np.linalg.norm([found, expected], axis=1)
        fits.append((found @ expected / sizes.prod(), sizes[0] / sizes[1]))
    return max(fits)
