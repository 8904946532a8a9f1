"""A quick look for a second source: one band, a few stations and depths, and no joint fit."""

import logging
from dataclasses import replace

import numpy as np

from gpuinv.methods.subevents.fitting import left_by
from gpuinv.methods.subevents.problem import Problem
from gpuinv.methods.subevents.search import search_for

log = logging.getLogger("gpuinv")
_STATIONS = 10
_DEPTH_STRIDE = 3
_SHORTEST_S = 2  # at shorter periods, two minutes of trial times are no quick look
_SUSPECT_GAIN = 0.25  # a little under what is warned of, as this source is only roughly placed


def is_suspect(problem: Problem) -> bool:
    """Whether the whole search is worth its time."""
    periods_s = {cut.window.set_name: 1 / cut.spec.highest_hz for cut in problem.cuts}
    if not (names := sorted(periods_s, key=periods_s.__getitem__)):
        return False
    # The shortest band has the most error of the model, and the longest the most noise.
    name = next((name for name in names[1:] if periods_s[name] > _SHORTEST_S), names[-1])
    space = problem.space()
    cuts = [cut for cut in problem.cuts if cut.window.set_name == name]
    by_azimuth = sorted(cuts, key=lambda cut: cut.window.azimuth_deg)
    stations = list(dict.fromkeys(cut.window.station for cut in by_azimuth))
    some = {stations[round(k)] for k in np.linspace(0, len(stations) - 1, _STATIONS)}
    problem = replace(problem, cuts=[cut for cut in cuts if cut.window.station in some])
    own = int(np.abs(np.subtract(space.depths_km, problem.centroid.depth_km)).argmin())
    depths_km = space.depths_km[own % _DEPTH_STRIDE :: _DEPTH_STRIDE]
    if not (search := search_for(problem, replace(space, depths_km=depths_km))):
        return False
    left = left_by(search.records, [search.listed(moves=1)])
    gains = [left.cost() - left.cost(one.synthetics) for one in search.trials(left, 1)]
    log.debug("a second source may gain %s, of %.2f", np.round(gains, 3), search.chance)
    return max(gains, default=0) > search.chance * _SUSPECT_GAIN
