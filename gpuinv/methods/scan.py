"""A scan from job to stored result."""

import hashlib
import logging
from collections.abc import Callable, Sequence
from importlib.metadata import version
from os import PathLike
from pathlib import Path

import numpy as np

from gpuinv.backends import choose_backend
from gpuinv.backends.base import Backend, NumpyEngine
from gpuinv.backends.misfit import Misfit
from gpuinv.backends.verify import check_engine
from gpuinv.errors import InputError
from gpuinv.files import write_atomically
from gpuinv.job.schema import Job
from gpuinv.methods.evaluate import one_blas_thread, prepare_aloud, tables_of
from gpuinv.methods.scan_output import all_variables, make_solution, streamed_variables
from gpuinv.methods.sweep import Tally, sweep_grid
from gpuinv.methods.winners import find_winners
from gpuinv.results import store
from gpuinv.results.layout import lay_out
from gpuinv.results.solution import Solution
from gpuinv.windows.prepare import Prepared

log = logging.getLogger("gpuinv")


def _fingerprint(prepared: Prepared, backend: str) -> str:
    """Changes with the job, the content of its inputs, the backend or the program."""
    digest = hashlib.sha256(f"{version('gpuinv')} {backend}".encode())
    digest.update(prepared.job.model_dump_json().encode())
    for path in prepared.inputs:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    # The windows stand for the Green's functions, of which a library holds many unused ones.
    for windows in prepared.windows.values():
        for window in windows:
            digest.update(np.vstack([window.data, window.greens]).tobytes())
    return digest.hexdigest()


def _run(
    prepared: Prepared,
    folder: Path,
    fingerprint: str,
    backend: Backend,
    warnings: list[str],
    progress: Callable[[int, int], None],
) -> Solution:
    job = prepared.job
    grid = job.search.make_grid()
    tables = [tables_of(job, windows, backend) for windows in prepared.windows.values()]
    misfits = [Misfit(t).for_search(job.search.lag_tolerance, t.scale_nm) for t in tables]
    engines = [backend.load(misfit, grid, None) for misfit in misfits]
    rows = np.unique(np.random.default_rng(0).integers(grid.rows, size=16))
    check_engine(engines[0], NumpyEngine(misfits[0], grid), rows, 1000)
    points = grid.points * len(tables)

    skeleton = lay_out({"/": streamed_variables(prepared)}, {})
    if job.output.volume or skeleton.size > 1e9:
        log.info("result.h5 will take about %s MB", f"{skeleton.size / 1e6:,.1f}")
    stream = store.Stream(folder, fingerprint, skeleton)
    if state := stream.saved_state():
        done, seconds = int(state.pop("done")), float(state.pop("seconds"))
        tally = Tally(**state, done=done, seconds=seconds)
        log.info("resuming at %.1f %%", 100 * done * grid.nodes / points)
    else:
        if (folder / store.CHECKPOINT).exists():
            log.warning("the unfinished scan here is damaged or of other input: starting anew")
        tally = Tally.empty(len(tables), grid, job.output.best)
        stream.start()

    progress(tally.done * grid.nodes, points)
    sweep_grid(
        engines,
        misfits,
        grid,
        tally,
        stream,
        backend=backend,
        volume=job.output.volume,
        advance=lambda done: progress(done, points),
    )
    winners = [find_winners(t, engines[k], tally, k, job) for k, t in enumerate(tables)]
    summary = {
        "points": points,
        "evaluated": points,
        "seconds": tally.seconds,
        "backend": backend.name,
    }
    solution = make_solution(prepared, tables, winners, warnings, summary)
    groups = {
        "/": all_variables(prepared, winners),
        "windows": store.windows_group(prepared.windows),
    }
    attributes = {
        "format_version": store.FORMAT_VERSION,
        "gpuinv_version": version("gpuinv"),
        "fingerprint": fingerprint,
        "job": job.model_dump_json(),
        "solution": solution.to_json(),
    }
    stream.finish(lay_out(groups, attributes))
    return solution


@one_blas_thread
def scan(
    job: Job | str | PathLike[str],
    out: str | PathLike[str],
    *,
    backend: str = "auto",
    threads: int | None = None,
    devices: Sequence[int] | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Solution:
    """Search the job's grid, and write result.h5 and solution.json in the folder `out`.

    An unfinished scan of the same job and inputs is resumed, and a finished one returned. Any
    other result there is an InputError unless `overwrite` is set. `progress` is called with the
    points done and the points in all. Warnings also go to the logger "gpuinv".
    """
    folder = Path(out)
    chosen, warnings = choose_backend(backend, threads, devices)
    for warning in warnings:
        log.warning(warning)
    prepared = prepare_aloud(job, threads)
    warnings += prepared.warnings
    fingerprint = _fingerprint(prepared, chosen.name)
    with store.locked(folder):
        result = folder / store.RESULT
        if overwrite or not result.exists():
            progress = progress or (lambda done, points: None)
            solution = _run(prepared, folder, fingerprint, chosen, warnings, progress)
        elif store.read_attributes(result)["fingerprint"] == fingerprint:
            log.info("%s already holds this scan; --overwrite runs it again", result)
            solution = store.read_solution(result)
        else:
            problem = "this is the finished result of another job, input, backend or version"
            raise InputError(problem, "Choose another --out, or pass --overwrite.", result)
        write_atomically(folder / "solution.json", solution.to_json())
    for warning in solution.warnings[len(warnings) :]:
        log.warning(warning)
    return solution
