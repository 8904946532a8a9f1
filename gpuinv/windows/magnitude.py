"""The magnitude that a job's defaults follow."""

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.diagnostics import Diagnostics
from gpuinv.errors import InputError
from gpuinv.job.inputs import TimeFunction
from gpuinv.source.tensors import BASIS, mw_of_norm
from gpuinv.windows.assembly import cut_all
from gpuinv.windows.inputs import Recordings, provider_for, with_defaults

_FIRST_GUESS_MW = 4.5


def _estimate(recordings: Recordings, threads: int | None) -> float:
    """Mw from the size of the surface waves, as if each station saw an average radiation."""
    job, sensors = recordings.job, recordings.sensors
    job = job.changed("search", north_km=(0,), east_km=(0,), source="full").changed(
        "quality", noise=False
    )
    job = job.model_copy(update={"windows": {}, "time_function": TimeFunction(duration_s=0)})
    job = job.changed("first_motions", enabled=False)
    depth, mw = 10.0 if job.event.depth_km is None else max(job.event.depth_km, 1), _FIRST_GUESS_MW
    for _ in range(2):
        rough = with_defaults(job, sensors, mw)
        rough = rough.model_copy(update={"windows": dict(list(rough.windows.items())[-1:])})
        provider = provider_for(rough, sensors, [depth], threads, Diagnostics())
        depth = min(provider.depths_km() or [depth], key=lambda z: abs(z - depth))
        depth = max(depth, provider.shallowest_km)
        (windows,) = cut_all(rough, sensors, Diagnostics(), provider, [depth]).windows.values()
        sums: dict[str, Floats] = {}
        for w in windows:
            energies = np.array([w.data @ w.data, np.sum((BASIS[:5] @ w.greens) ** 2) / 5])
            sums[w.station] = sums.get(w.station, 0) + energies
        norm = np.median([np.sqrt(data / (expected or np.inf)) for data, expected in sums.values()])
        before, mw = mw, float(np.clip(mw_of_norm(norm), 0, 9))
        if abs(mw - before) < 1:
            break
    return round(mw, 1)


def first_magnitude(recordings: Recordings, threads: int | None) -> float:
    """For a search that goes on to find its own."""
    if recordings.job.event.magnitude is not None:
        return recordings.job.event.magnitude
    try:
        return _estimate(recordings, threads)
    except InputError:
        return _FIRST_GUESS_MW


def magnitude_for_defaults(recordings: Recordings, threads: int | None) -> float:
    job = recordings.job
    if job.event.magnitude is not None:
        return job.event.magnitude
    ends = [with_defaults(job, recordings.sensors, mw) for mw in (_FIRST_GUESS_MW, 7)]
    if ends[0].windows == ends[1].windows and ends[0].time_function == ends[1].time_function:
        return _FIRST_GUESS_MW
    try:
        mw = _estimate(recordings, threads)
        said = f"defaults are those for Mw {mw:g}, as the amplitudes suggest"
    except InputError:
        mw, said = _FIRST_GUESS_MW, f"defaults are those for Mw {_FIRST_GUESS_MW:g}"
    recordings.diagnostics.warn("magnitude-assumed", f"event.magnitude is not stated: {said}")
    return mw
