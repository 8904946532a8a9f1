"""Every backend beside the textbook loop: python -m bench.scan [pruned]

With `pruned`, only the command's pruned scans on one thread are run.
"""

import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bench.case import job_file, orientations, run_scan
from bench.peak import built, peak_per_s, useful_operations
from gpuinv import load_job
from gpuinv.backends.base import NumpyEngine
from gpuinv.backends.cpu import CpuEngine
from gpuinv.compiled import instruction_sets
from gpuinv.methods.run import one_blas_thread
from gpuinv.methods.scan.pruning import pruning_limits
from gpuinv.misfit.correlation import correlate
from gpuinv.misfit.function import Misfit
from gpuinv.misfit.likelihood import Likelihood
from gpuinv.misfit.tables import make_tables
from gpuinv.source.grids import Grid
from gpuinv.source.tensors import BASIS
from gpuinv.windows.assembly import Prepared
from gpuinv.windows.prepare import prepare
from gpuinv.windows.types import Window

# MTUQ's speed over the textbook loop's. Timed once, by no benchmark: see docs/performance.md.
MTUQ_LOOPS = 12_000 / 6_740
RECORDING_DT, LOOP_TENSORS = 0.02, 1000
WHOLE = "--set", "search.prune=false"
BILLIONS = {
    "21 × 41 lune": orientations(216, 54, 100),
    "41 × 81 lune": (*orientations(132, 34, 68), "--set", "search.lune={gamma=41,delta=81}"),
}


def rate(work: Callable[[], object], points: int) -> float:
    """Points per second, in CPU time, from the median of three runs."""
    times = []
    for _ in range(3):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return points / float(np.median(times))


def baseline(windows: Sequence[Window], m: np.ndarray, scratch: Path) -> Callable[[], object]:
    """The textbook loop over these sources, checked against gpuinv's misfits."""
    windows = [replace(window, lag_step_s=RECORDING_DT) for window in windows]
    tables = make_tables(windows)
    order = [(tables.shares[k], windows[k]) for group in tables.groups for k in group.members]
    parts = [share * correlate([window])[0][0][0] for share, window in order]
    rows = np.ascontiguousarray(np.concatenate(parts))
    grams = np.array([share * window.greens @ window.greens.T for share, window in order])
    members = np.array([len(group.members) for group in tables.groups], "i4")
    lags = np.array([len(group.lags_s) for group in tables.groups], "i4")
    tensors, summed, misfits = tables.scale_nm * m @ BASIS, np.zeros(lags.max()), np.zeros(len(m))
    arguments = tensors, len(m), rows, grams, members, lags, len(lags), summed, misfits
    raw = [a if isinstance(a, int) else a.ctypes for a in arguments]
    loop = partial(built("baseline", scratch).textbook, *raw)
    loop()
    np.testing.assert_allclose(misfits, tables.misfit(m), rtol=1e-9)
    print(f"{len(lags)} shift groups, {lags.sum():,} lags in the baseline")
    return loop


class Report:
    """Prints rates beside the textbook loop's, which is timed before and after each of them."""

    def __init__(self, windows: Sequence[Window], m: np.ndarray, scratch: Path) -> None:
        self._time_loop = partial(rate, baseline(windows, m, scratch), len(m))
        self._before = self._time_loop()
        print(f"{'':<44}{'points/s':>12}{'loop':>8}{'× baseline':>12}{'× MTUQ':>10}")

    def __call__(self, name: str, per_s: float) -> None:
        after = self._time_loop()
        loop, self._before = (self._before + after) / 2, after
        times = per_s / loop
        print(f"{name:<44}{per_s:>12.3g}{loop:>8,.0f}{times:>12,.0f}{times / MTUQ_LOOPS:>10,.0f}")


def kernels(prepared: Prepared, grid: Grid, m: np.ndarray, peak: float, report: Report) -> None:
    windows, tolerance = (
        next(iter(prepared.windows.values())),
        prepared.settings.search.lag_tolerance,
    )
    tables = make_tables(windows)
    exact = Misfit(tables, windows)
    misfit, rows = exact.for_search(tolerance, tables.scale_nm), np.arange(5184)
    report("numpy", rate(partial(NumpyEngine(misfit, grid).sweep, rows[:64]), 64 * grid.nodes))
    for name in instruction_sets():
        engine = CpuEngine(name, misfit, grid)
        report(f"{name}, any tensors", rate(partial(engine.score, m), len(m)))
        per_s = rate(partial(engine.sweep, rows), len(rows) * grid.nodes)
        report(f"{name}, meridians, exhaustive", per_s)
    work = useful_operations(misfit, grid, rows, {"portable": 4, "avx2": 8, "avx512": 16}[name])
    print(f"  {work:.0f} FMAs and maxima a point: {100 * work * per_s / peak:.0f} % of the peak")
    for norm, count in (("root", 20_000), ("l1", 100), ("zhu", 100), ("zhao", 100)):
        other = replace(exact, norm=norm).for_search(tolerance, tables.scale_nm)
        engine = CpuEngine(name, other, grid) if norm == "root" else NumpyEngine(other, grid)
        report(f"norm {norm}", rate(partial(engine.score, m[:count]), count))


def on_noise(prepared: Prepared, grid: Grid) -> None:
    """What pruning adds when the data are noise and the posterior is everywhere."""
    rng, job = np.random.default_rng(0), prepared.settings
    windows = [
        replace(w, data=rng.permutation(w.data)) for w in next(iter(prepared.windows.values()))
    ]
    tables = make_tables(windows)
    misfit = Misfit(tables, windows).for_search(job.search.lag_tolerance / 10, tables.scale_nm)
    best = float(misfit.best_fit(grid.sources(rng.integers(grid.points, size=5000)))[0].min())
    likelihood = Likelihood(70, best, 1e-5, tables.scale_nm, 36)
    engine, rows = CpuEngine(instruction_sets()[-1], misfit, grid, likelihood), np.arange(grid.rows)
    began = time.process_time()
    limits = pruning_limits(job, engine, misfit, grid, likelihood)
    prepared_s = time.process_time() - began
    engine.sweep(rows)
    whole_s = used_s = time.process_time() - began - prepared_s
    if limits is not None:
        used_s = 1 / rate(partial(engine.sweep_within, rows, limits), 1)
    state = "switches itself off" if limits is None else "stays on"
    print(f"noise: pruning {state}; time against exhaustive {(prepared_s + used_s) / whole_s:.2f}")


def pruned_scans(path: Path, scratch: Path, report: Report) -> None:
    """The search of `gpuinv scan` on one thread, in CPU time."""
    for name, options in {"default grid": (), **BILLIONS}.items():
        runs = [
            run_scan(path, scratch / "out", "--threads", "1", *options, cpu_time=True)
            for _ in range(1 if options else 3)
        ]
        points, seconds = runs[0]["points"], float(np.median([run["seconds"] for run in runs]))
        report(f"scan, pruned, {name}", points / seconds)
        print(
            f"  {points:,} covered, {runs[0]['evaluated'] / points:.1%} evaluated, {seconds:.2f} s"
        )


def commands(path: Path, scratch: Path, report: Report) -> None:
    """By the clock, which alone shows what a second thread gains."""

    def scan(name: str, *options: str, job: Path = path, threads: int = 1) -> dict[str, float]:
        run = run_scan(job, scratch / "out", "--threads", str(threads), *options)
        report(f"{name}, {threads} thread(s)", run["points"] / run["seconds"])
        print(f"  search {run['seconds']:.1f} s, command {run['wall_s']:.1f} s")
        return run

    one, two = (scan("scan, exhaustive", *WHOLE, threads=n) for n in (1, 2))
    print(f"  two threads: {one['seconds'] / two['seconds']:.2f} ×")
    plain = scan("scan, pruned", threads=2)["wall_s"]
    drawn = run_scan(path, scratch / "out", "--threads", "2", figures=True)["wall_s"]
    print(f"  figures and report: {drawn - plain:.1f} s more")
    name = "41 × 81 lune"
    alone, both = (scan(f"scan, pruned, {name}", *BILLIONS[name], threads=n) for n in (1, 2))
    print(f"  two threads: {alone['seconds'] / both['seconds']:.2f} ×")
    more = scan("scan, exhaustive, 10 × the points", *WHOLE, *orientations(180, 36, 72), threads=2)
    print(f"  time: {more['seconds'] / two['seconds']:.1f} ×")
    jobs = [job_file(scratch / str(count), count, generated=True) for count in (16, 160)]
    smaller = *WHOLE, *orientations(36, 18, 36)
    few, many = (scan(f"scan, exhaustive, {j.parent.name} stations", *smaller, job=j) for j in jobs)
    print(f"  time: {many['seconds'] / few['seconds']:.1f} ×")


@one_blas_thread
def main(scratch: Path, only_pruned: bool) -> None:
    path = job_file(scratch)
    prepared = prepare(load_job(path))
    grid, windows = prepared.settings.search.make_grid(), next(iter(prepared.windows.values()))
    m = grid.sources(np.random.default_rng(0).integers(grid.points, size=200_000))
    report = Report(windows, m[:LOOP_TENSORS], scratch)
    pruned_scans(path, scratch, report)
    if only_pruned:
        return
    peaks = peak_per_s(scratch)
    print(f"peak: {peaks[0]:.3g} FMAs/s on one thread, {peaks[1] / peaks[0]:.2f} × that on two")
    kernels(prepared, grid, m, peaks[0], report)
    on_noise(prepared, grid)
    commands(path, scratch, report)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), sys.argv[1:] == ["pruned"])
