"""The root norm beside L2 and the textbook loop, in CPU time on one thread: python -m bench.root"""

import tempfile
import time
from pathlib import Path

import numpy as np

from bench.case import job_file
from bench.scan import LOOP_TENSORS, Report
from gpuinv import load_job
from gpuinv.backends import choose_backend
from gpuinv.backends.base import Sweep, joined
from gpuinv.compiled import instruction_sets
from gpuinv.methods.run import one_blas_thread
from gpuinv.methods.scan.depth import DepthScan
from gpuinv.methods.scan.presearch import presearch
from gpuinv.methods.scan.pruning import pruning_limits
from gpuinv.misfit.centroids import misfits_by_depth
from gpuinv.uncertainty.posterior import make_likelihood
from gpuinv.windows.assembly import Prepared
from gpuinv.windows.prepare import prepare


def searches(prepared: Prepared, report: Report) -> list[Sweep]:
    """The whole sweep and the pruned one. Finding the limits counts in its time."""
    settings, backend = prepared.settings, choose_backend("cpu", 1)[0]
    grid, exact = settings.search.make_grid(), misfits_by_depth(prepared, backend.correlator)
    preview = presearch(exact, backend, grid, settings.search.lag_tolerance)
    likelihood = make_likelihood(settings, preview.best, preview.worst, 1)
    scan, found = DepthScan(backend, preview.searched[0], grid, likelihood), []
    for name in ("exhaustive", "pruned"):
        began = time.process_time()
        if name == "pruned":
            given = scan.engines[0], scan.searched[0], grid, likelihood
            scan.limits[0] = pruning_limits(settings, *given)
        blocks = np.split(np.arange(grid.rows), grid.counts[2] // 4)
        found.append(joined([scan.sweep(block) for block in blocks]))
        per_s, share = (
            grid.points / (time.process_time() - began),
            found[-1].evaluated / grid.points,
        )
        report(f"{settings.misfit.norm}, {name}, {share:.1%} evaluated", per_s)
    return found


@one_blas_thread
def main(scratch: Path) -> None:
    path = job_file(scratch)
    jobs = {norm: prepare(load_job(path, {"misfit.norm": norm})) for norm in ("l2", "root")}
    grid, (windows,) = jobs["l2"].settings.search.make_grid(), jobs["l2"].windows.values()
    m = grid.sources(np.random.default_rng(0).integers(grid.points, size=LOOP_TENSORS))
    print(f"{instruction_sets()[-1]}; the grid has {grid.points:,} points")
    report = Report(windows, m, scratch)
    for prepared in jobs.values():
        whole, pruned = searches(prepared, report)
        same = (whole.node_row == pruned.node_row) & (whole.node_misfit == pruned.node_misfit)
        lost = 1 - pruned.row_weight.sum(dtype=float) / whole.row_weight.sum(dtype=float)
        print(f"  the same best at {same.sum()} of {len(same)} nodes; posterior lost {lost:.1e}")
        if not same.all():
            raise SystemExit("pruning changed a node's best")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
