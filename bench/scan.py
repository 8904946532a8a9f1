"""Every backend beside the textbook loop: python -m bench.scan"""

import ctypes
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bench.case import job_file, run_scan
from gpuinv import load_job
from gpuinv.backends.base import NumpyEngine
from gpuinv.backends.cpu import CpuEngine, instruction_sets
from gpuinv.backends.tables import correlate, make_tables
from gpuinv.backends.thinning import thin
from gpuinv.methods.evaluate import one_blas_thread
from gpuinv.source.tensors import BASIS
from gpuinv.windows.prepare import prepare
from gpuinv.windows.types import Window

MTUQ_PER_S = 1.0e4
RECORDING_DT = 0.02


def rate(work: Callable[[], object], points: int) -> float:
    """Points per second, from the median of three runs."""
    times = []
    for _ in range(3):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return points / float(np.median(times))


def baseline_rate(windows: Sequence[Window], m: np.ndarray, scratch: Path) -> float:
    source, library = Path(__file__).with_name("baseline.cpp"), scratch / "baseline.so"
    flags = "-O3", "-march=native", "-shared", "-fPIC"
    subprocess.run(["c++", *flags, str(source), "-o", str(library)], check=True)
    windows = [replace(window, lag_step_s=RECORDING_DT) for window in windows]
    tables = make_tables(windows)
    order = [(tables.shares[k], windows[k]) for group in tables.groups for k in group.members]
    rows = np.concatenate([share * correlate(window)[1] for share, window in order])
    grams = np.array([share * window.greens @ window.greens.T for share, window in order])
    members = np.array([len(group.members) for group in tables.groups], "i4")
    lags = np.array([len(group.lags_s) for group in tables.groups], "i4")
    tensors, summed, misfits = tables.scale_nm * m @ BASIS, np.zeros(lags.max()), np.zeros(len(m))
    arguments = tensors, len(m), rows, grams, members, lags, len(lags), summed, misfits
    raw = [a if isinstance(a, int) else ctypes.c_void_p(a.ctypes.data) for a in arguments]
    found = rate(partial(ctypes.CDLL(str(library)).textbook, *raw), len(m))
    np.testing.assert_allclose(misfits, tables.misfit(m), rtol=1e-9)
    print(f"{len(lags)} shift groups, {lags.sum():,} lags in the baseline")
    return found


@one_blas_thread
def main(scratch: Path) -> None:
    path = job_file(scratch)
    prepared = prepare(load_job(path))
    search = prepared.job.search
    grid, windows = search.make_grid(), next(iter(prepared.windows.values()))
    tables = thin(make_tables(windows), search.lag_tolerance)
    m = grid.sources(np.random.default_rng(0).integers(grid.points, size=200_000))
    print(f"{path}: {sum(len(group.table) for group in tables.groups):,} lags after thinning")
    baseline = baseline_rate(windows, m[:3000], scratch)
    quoted = max(baseline, MTUQ_PER_S)
    print(f"{'':<40}{'points/s':>12}{'× baseline':>12}{f'× {quoted:.3g}/s':>14}")

    def report(name: str, per_s: float) -> None:
        print(f"{name:<40}{per_s:>12.3g}{per_s / baseline:>12,.0f}{per_s / quoted:>14,.0f}")

    report("textbook loop", baseline)
    rows = np.arange(2048)
    report("numpy", rate(partial(NumpyEngine(tables, grid).sweep, rows[:64]), 64 * grid.nodes))
    for name in instruction_sets():
        engine = CpuEngine(tables, grid, name)
        report(f"cpu {name}, any tensors", rate(partial(engine.score, m), len(m)))
        report(f"cpu {name}, meridians", rate(partial(engine.sweep, rows), len(rows) * grid.nodes))
    for threads in ("1", "2"):
        run = run_scan(path, scratch / "out", "--threads", threads)
        report(f"gpuinv scan, search on {threads} thread(s)", run["points"] / run["seconds"])
        print(f"  whole command: {run['wall_s']:.1f} s, or {run['wall_s'] * quoted:,.0f} tensors")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
