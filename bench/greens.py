"""Green's functions against PyGRT and QSSP: python -m bench.greens [layers] [earth]

All on one thread, in CPU time, with no cache unless a line says so.
"""

import os
import resource
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from bench import earth
from bench.case import ANCHORAGE
from gpuinv import compiled
from gpuinv.formats.models import LayeredModel, read_model
from gpuinv.formats.standard_earths import standard_earth
from gpuinv.greens.base import Route
from gpuinv.greens.layered import Layered
from gpuinv.greens.wavenumber.cost import Work
from tools import pygrt

DEPTHS_KM = (2, 5, 10, 15, 21, 28, 38)
HIGHEST_HZ, LATEST_S = 0.2, 220


def routes(count: int, farthest_km: float = 300) -> list[Route]:
    return [Route(None, r, 0) for r in np.linspace(10, farthest_km, count)]


def seconds(provider: Layered, depths_km, ways: list[Route], repeats: int = 5) -> float:
    """The least of a few runs."""
    taken = []
    for _ in range(repeats):
        began = time.process_time()
        for _ in provider.get_many(depths_km, ways):
            pass
        taken.append(time.process_time() - began)
    return min(taken)


def pygrt_seconds(model: LayeredModel) -> float:
    began = sum(os.times()[:4])
    for depth in DEPTHS_KM:
        pygrt.fundamentals(model, HIGHEST_HZ, LATEST_S, depth, [r.distance_km for r in routes(30)])
    return sum(os.times()[:4]) - began


def scaling(provider: Layered) -> None:
    shallow, usual = (seconds(provider, [depth], routes(30)) for depth in (0.1, 15))
    print(f"0.1 km alone: {shallow:.3f} s, {shallow / usual:.2f} times 15 km alone")
    print(f"40 depths: {seconds(provider, range(1, 41), routes(30), 2):.2f} s")
    for count in (150, 300, 600):
        taken = seconds(provider, DEPTHS_KM, routes(count), 3)
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
        print(f"{count} distances: {taken:.2f} s; the process has had at most {peak_mb:.0f} MB")


def sharing(name: str, model: LayeredModel, depths_km) -> None:
    """A second event has the first one's depths and other distances. Every response is stored here,
    to show where that pays."""
    alone = seconds(Layered(model, HIGHEST_HZ, LATEST_S, 1, cached=False), depths_km, routes(30))
    with tempfile.TemporaryDirectory() as folder, patch.object(Work, "is_worth_keeping", True):
        os.environ["GPUINV_CACHE"] = folder
        provider = Layered(model, HIGHEST_HZ, LATEST_S, 1)
        first = seconds(provider, depths_km, routes(30), 1)
        later = seconds(provider, depths_km, routes(30, 280))
        stored_mb = sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e6
    print(
        f"{name}, {len(depths_km)} depth(s): {alone:.3f} s; storing {stored_mb:.0f} MB, "
        f"{first:.3f} s; reading them, {later:.3f} s"
    )


def layers() -> None:
    path = ANCHORAGE.with_name("scak.model")
    name, model = (
        (path.name, read_model(path)) if path.exists() else ("prem", standard_earth("prem"))
    )
    provider = Layered(model, HIGHEST_HZ, LATEST_S, 1, cached=False)
    ours, estimate = (
        seconds(provider, DEPTHS_KM, routes(30)),
        provider.cost_s(DEPTHS_KM, routes(30)),
    )
    kernel = (compiled.instruction_sets() or ["NumPy"])[-1]
    print(f"{name}, 7 depths, 30 distances, {kernel}: {ours:.3f} s (estimated {estimate:.3f} s)")
    if pygrt.program():
        theirs = pygrt_seconds(model)
        print(f"PyGRT: {theirs:.1f} s, {theirs / ours:.0f} times as long")
    else:
        print("PyGRT is not installed")
    scaling(provider)
    for depths_km in (DEPTHS_KM, [15]):
        sharing(name, model, depths_km)
        sharing("ak135", standard_earth("ak135"), depths_km)


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in sys.argv[1:] or ("layers", "earth"):
            {"layers": layers, "earth": earth.main}[part]()
