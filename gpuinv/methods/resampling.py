"""The station bootstrap and jackknife, on the tables of a finished search.

Each replicate is a least-squares fit with the stations reweighted, at the best few depths. Under
another norm, each window first gets the weight that makes L2 give it the same part of the misfit.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.backends.least_squares import explained, least_squares
from gpuinv.backends.norms import l2
from gpuinv.backends.thinning import thin
from gpuinv.job.schema import Job
from gpuinv.methods.intervals import interval, source_intervals
from gpuinv.methods.positions import Found
from gpuinv.source.tensors import BASIS, kagan_angle_deg, tensor_angle_deg, to_coordinates

_LEAST_STATIONS, _DEPTHS, _ROUNDS = 3, 5, 5
_TOLERANCE = 1e-3


def _refit(found: Found, stations: list[str], counts: Floats, source: str) -> tuple[Floats, Floats]:
    """Misfits and tensors, with each station taken `counts` [replicate, station] times."""
    misfit, m = found.position.misfit, found.m[None]
    squares = l2(misfit.tables, misfit.windows, misfit.normalise, m)(np.ones(1))[0]
    factors = (
        misfit.shares(m)[0] / np.maximum(squares, 1e-300) if misfit.norm != "l2" else squares**0
    )
    groups = thin(misfit.tables, _TOLERANCE).groups
    firsts = [misfit.windows[group.members[0]] for group in groups]
    own = [factors[list(group.members)] for group in groups]
    tables = [np.tensordot(f, group.parts, 1) for f, group in zip(own, groups, strict=True)]
    grams = np.array(
        [np.tensordot(f, group.grams, 1) for f, group in zip(own, groups, strict=True)]
    )
    energies = np.array(
        [f @ misfit.tables.energies[list(g.members)] for f, g in zip(own, groups, strict=True)]
    )
    weights = counts[:, [stations.index(window.station) for window in firsts]].astype(float)
    names = np.array([w.set_name if misfit.normalise == "set" else "" for w in firsts])
    for of_set in (names == name for name in np.unique(names)):
        total = weights[:, of_set] @ energies[of_set]
        weights[:, of_set] *= (energies[of_set].sum() / np.maximum(total, 1e-300))[:, None]
    gram, m = np.tensordot(weights, grams, 1), np.tile(m, (len(counts), 1))
    for _ in range(_ROUNDS):
        picked = [table[(m @ table.T).argmax(axis=1)] for table in tables]
        b = np.einsum("rg,grk->rk", weights, picked)
        solved = least_squares(source, b, gram, m)
        m = np.where(solved.any(axis=1, keepdims=True), solved, m)
    left = 1 - explained(m, b, gram) / np.maximum(weights @ energies, 1e-300)
    # The depths compare as they do under the job's own misfit.
    return left * found.misfit / max(left[0], 1e-12), misfit.tables.scale_nm * m @ BASIS


def resample_stations(job: Job, by_depth: Sequence[Found]) -> tuple[dict[str, Any], Floats]:
    """The entries `jackknife` and `bootstrap` of the uncertainty, and the bootstrap's tensors."""
    leading = sorted((found for found in by_depth if found.m.any()), key=lambda f: f.misfit)[
        :_DEPTHS
    ]
    misfit, spec = leading[0].position.misfit, job.uncertainty
    stations = list(
        dict.fromkeys(misfit.windows[g.members[0]].station for g in misfit.tables.groups)
    )
    n, force = len(stations), job.search.source == "force"
    if n < _LEAST_STATIONS or misfit.polarity_weight == 1:
        return {}, np.zeros((0, 6))
    drawn = np.random.default_rng(job.search.seed).multinomial(n, np.ones(n) / n, spec.bootstrap)
    counts = np.vstack([np.ones(n), 1 - np.eye(n), drawn])
    fits = [_refit(found, stations, counts, job.search.source) for found in leading]
    chosen = np.argmin([fit[0] for fit in fits], axis=0)
    tensors = np.array([fit[1] for fit in fits])[chosen, np.arange(len(counts))]
    depths = np.array([found.position.place.depth_km for found in leading])[chosen]
    sizes = np.log10(np.linalg.norm(to_coordinates(tensors), axis=1))
    jackknife: list[dict[str, Any]] = [
        {"station": station, "angle_deg": float(tensor_angle_deg(tensors[k], tensors[0]))}
        | ({} if force else {"kagan_deg": float(kagan_angle_deg(tensors[k], tensors[0]))})
        | ({} if force else {"mw_change": float(sizes[k] - sizes[0]) / 1.5})
        | {"depth_km": float(depths[k])}
        for k, station in enumerate(stations, 1)
    ]
    jackknife.sort(key=lambda entry: -entry["angle_deg"])
    summary: dict[str, Any] = {"most_influential": jackknife[0]["station"], "jackknife": jackknife}
    if spec.bootstrap:
        intervals = source_intervals(tensors[n + 1 :], tensors[0], spec.level, force)
        summary["bootstrap"] = intervals | {"depth_km": interval(depths[n + 1 :], spec.level)}
    return summary, tensors[n + 1 :]
