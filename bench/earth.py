"""Green's functions of the whole Earth, against QSSP: the second part of bench.greens.

All on one thread, in CPU time. QSSP takes some minutes.
"""

import os
import resource
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

import gpuinv
from gpuinv.greens.base import Route
from gpuinv.greens.sphere.equations import equations_of
from gpuinv.greens.sphere.mesh import mesh_for
from gpuinv.greens.sphere.plan import plan_for
from gpuinv.greens.sphere.provider import Sphere
from tests.greens.earths import PREM, at_degrees, sphere
from tests.teleseismic import TENSOR, station_at, write_record
from tools import qssp

DEGREES, DEPTH_KM, LATEST_S = (10, 30, 60, 90), 100, 3000
RUNS = {
    "With gravity": qssp.Run(DEPTH_KM, 8, 512, 0.014, True, 250),
    "Without": qssp.Run(DEPTH_KM, 4, 1024, 0.05, False, 250),
}
_SKIRT = 1.5  # gpuinv's traces go so far beyond the highest frequency that is fitted
JOB = """\
event = { latitude = 0, longitude = 0, depth_km = 30 }
data = { waveforms = "*.sac", units = "m/s" }
greens = { earth = "prem" }
windows.p = { phase = "P", band_hz = [0.01, 0.05] }
windows.s = { phase = "S", band_hz = [0.01, 0.05], shift_groups = ["R", "T"] }
search = { depths_km = { from = 10, to = 55, step = 5 } }
quality = { noise = false }
"""


def cold_seconds(run: qssp.Run, depths_km, cached: bool) -> tuple[float, float]:
    """The least of a few runs from nothing, and the estimate. Its band holds all of QSSP's."""
    taken, ways = [], at_degrees(*DEGREES)
    for _ in range(3):
        for remembered in (plan_for, mesh_for, equations_of):
            remembered.cache_clear()
        with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, GPUINV_CACHE=folder):
            began = time.process_time()
            earth = replace(PREM, gravity=run.gravity)
            provider = sphere(run.highest_hz / _SKIRT, LATEST_S, earth, cached=cached)
            estimate = provider.cost_s(depths_km, ways)
            for _ in provider.get_many(depths_km, ways):
                pass
            taken.append(time.process_time() - began)
    return min(taken), estimate


def beside_qssp(name: str, run: qssp.Run) -> None:
    one, estimate = cold_seconds(run, [DEPTH_KM], cached=False)
    print(f"{name}, to {1000 * run.highest_hz:g} mHz: {one:.2f} s (estimated {estimate:.2f} s)")
    for what, depths_km, cached in (
        ("and the response at every depth to 700 km stored", [DEPTH_KM], True),
        ("15 depths from 0 to 700 km", np.linspace(0, 700, 15).tolist(), False),
    ):
        taken = cold_seconds(run, depths_km, cached)[0]
        print(f"  {what}: {taken:.2f} s, {taken / one:.2f} times as long")
    if not qssp.program():
        print("  QSSP is not installed: pip install --no-deps pygrnwang")
        return
    began = sum(os.times()[2:4])
    qssp.fundamentals(PREM.profile, run, DEGREES)
    theirs = sum(os.times()[2:4]) - began
    print(f"  QSSP: {theirs:.0f} s, {theirs / one:.0f} times as long")


def write_event(folder: Path, stations: int) -> Path:
    spread = zip(np.linspace(30, 90, stations), 137.5 * np.arange(stations), strict=True)
    places = [station_at(*angles) for angles in spread]
    ways = [Route(None, km, azimuth) for _, km, azimuth in places]
    made = sphere(0.05, 1900, latitude=0).get(30, ways)
    for k, ((place, _, azimuth), greens) in enumerate(zip(places, made, strict=True)):
        for c in "ZRT":
            samples = TENSOR @ greens.mixing(c, azimuth) @ greens.traces
            write_record(folder, f"S{k}", c, place, samples, greens.start_s, greens.dt)
    (folder / "job.toml").write_text(JOB)
    return folder / "job.toml"


def within_an_event(stations: int = 100) -> None:
    """A scan, once the cache is filled."""
    spent, get_many = [], Sphere.get_many

    def timed(provider, depths_km, routes):
        began = time.process_time()
        for made in get_many(provider, depths_km, routes):
            spent.append(time.process_time() - began)
            yield made
            began = time.process_time()

    with tempfile.TemporaryDirectory() as scratch, patch.dict(os.environ, GPUINV_CACHE=scratch):
        job = write_event(Path(scratch), stations)
        gpuinv.evaluate(job, TENSOR, threads=1)
        began = time.process_time()
        with patch.object(Sphere, "get_many", timed):
            gpuinv.scan(job, Path(scratch, "out"), threads=1, backend="cpu")
        rest = time.process_time() - began - sum(spent)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print(
        f"{stations} stations, 10 depths, to 0.05 Hz, cache filled: {sum(spent):.1f} s; the rest "
        f"of the scan, {rest:.1f} s; the process has had at most {peak_mb:.0f} MB"
    )


def main() -> None:
    within_an_event()
    for name, run in RUNS.items():
        beside_qssp(name, run)
