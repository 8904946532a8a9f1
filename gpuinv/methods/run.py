"""What every inversion does around its search: the backend, the folder, and the stored result."""

import hashlib
import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

from gpuinv.backends import choose_backend
from gpuinv.backends.base import Backend
from gpuinv.errors import InputError
from gpuinv.files import RESULT, SOLUTION, locked, write_atomically
from gpuinv.job.load import load_job
from gpuinv.job.schema import Job
from gpuinv.results import store
from gpuinv.results.layout import Content, lay_out
from gpuinv.results.solution import FORMAT_VERSION, Solution
from gpuinv.source.grids import ANGLES
from gpuinv.windows.assembly import Prepared
from gpuinv.windows.prepare import Adjust, Depths, prepare
from gpuinv.windows.recordings import input_files

log = logging.getLogger("gpuinv")
JobLike = Job | str | PathLike[str]
Overwrite = bool | Literal["other"]
"""Whether to replace a finished result: "other" does so unless it is of the same job and input."""
Progress = Callable[[int, int], None]

POSTERIOR_KEYS = (
    "uncertainty.likelihood uncertainty.temperature uncertainty.bootstrap uncertainty.evidence"
)
GRID_KEYS = " ".join(f"search.{key}_deg" for key in ANGLES)

# The matrices are so small that BLAS's own threads make them many times slower.
one_blas_thread = threadpool_limits.wrap(limits=1, user_api="blas")


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a method found. `stream` is the result in progress, if the method began one."""

    solution: Solution
    groups: dict[str, Content]
    stream: store.Stream | None = None


@dataclass(frozen=True, eq=False)
class Task:
    """A prepared job, and where and how to run it."""

    prepared: Prepared
    backend: Backend
    folder: Path
    fingerprint: str
    progress: Progress


@dataclass(frozen=True)
class Method:
    """`check` refuses a job that does not suit, and names keys that have no effect.

    `depths` and `adjust` are those of `prepare`.
    """

    name: str
    check: Callable[[Job], list[str]]
    search: Callable[[Task], Outcome]
    depths: Depths | None = None
    adjust: Adjust | None = None


def as_job(job: JobLike) -> Job:
    return job if isinstance(job, Job) else load_job(job)


def require_source(job: Job, method: str, sources: Sequence[str]) -> None:
    if job.search.source not in sources:
        remedy = f"Use {', '.join(sources)}."
        raise job.error("search.source", f"{method} has no {job.search.source} source", remedy)


def unused_keys(job: Job, method: str, keys: str) -> list[str]:
    """A warning for those of the dotted `keys` that the job changes from their defaults."""
    changed = []
    for section, key in (dotted.split(".") for dotted in keys.split()):
        own = getattr(job, section)
        if getattr(own, key) != type(own).model_fields[key].default:
            changed.append(f"{section}.{key}")
    return [f"{method} does not use {', '.join(changed)}"] if changed else []


def prepare_aloud(
    job: Job,
    threads: int | None,
    depths: Depths | None,
    notes: list[str],
    adjust: Adjust | None = None,
) -> Prepared:
    """Cut a job's windows, and log what was assumed or left out."""
    prepared = prepare(job, threads=threads, depths=depths, adjust=adjust)
    prepared = replace(prepared, warnings=notes + prepared.warnings)
    for warning in prepared.warnings:
        log.warning(warning)
    by_reason: dict[str, list[str]] = {}
    for entry in prepared.rejected:
        by_reason.setdefault(entry["reason"], []).append(entry["trace"])
    for reason, traces in by_reason.items():
        log.info("left out %s: %s", ", ".join(traces), reason)
    return prepared


def fingerprint(words: str, files: Iterable[Path], arrays: Iterable[np.ndarray] = ()) -> str:
    """Changes with the words, the content of the files and arrays, or the program."""
    digest = hashlib.sha256(f"{version('gpuinv')} {words}".encode())
    for path in files:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()


def _holds(result: Path, mark: str) -> bool:
    try:
        return store.read_attributes(result)["fingerprint"] == mark
    except store.DamagedResult:
        return False


def stored(
    folder: Path,
    mark: str,
    overwrite: Overwrite,
    job_json: str,
    search: Callable[[], Outcome],
    said: Sequence[str] = (),
) -> Solution:
    """The folder's result with the fingerprint `mark`, searched for if it is not there yet.

    Its warnings are logged, but for those already `said`.
    """
    with locked(folder):
        result = folder / RESULT
        if not result.exists() or (
            overwrite and not (overwrite == "other" and _holds(result, mark))
        ):
            outcome = search()
            solution = outcome.solution
            attributes = {
                "format": store.FORMAT,
                "format_version": FORMAT_VERSION,
                "gpuinv_version": version("gpuinv"),
                "fingerprint": mark,
                "job": job_json,
                "solution": solution.to_json(),
            }
            layout = lay_out(outcome.groups, attributes)
            if not (stream := outcome.stream):
                (stream := store.Stream(folder, mark, layout)).start()
            stream.finish(layout)
        elif store.read_attributes(result)["fingerprint"] == mark:
            log.info("%s already holds this result; --overwrite runs it again", result)
            solution = store.read_solution(result)
        else:
            problem = "this is the finished result of another job, input, backend or version"
            raise InputError(problem, "Choose another --out, or pass --overwrite.", result)
        write_atomically(folder / SOLUTION, solution.to_json())
    for warning in solution.warnings:
        if warning not in said:
            log.warning(warning)
    return solution


@one_blas_thread
def run_prepared(
    method: Method,
    prepared: Prepared,
    backend: Backend,
    folder: Path,
    overwrite: Overwrite,
    progress: Progress | None,
) -> Solution:
    job_json = prepared.job.model_dump_json()
    # The windows stand for the Green's functions, of which a library holds many unused ones.
    arrays = (
        x
        for windows in prepared.windows.values()
        for w in windows
        for x in (w.data, w.greens, np.array([w.weight, w.max_shift_s, w.start_s], float))
    )
    mark = fingerprint(
        f"{method.name} {backend.name} {job_json}", input_files(prepared.job), arrays
    )
    task = Task(prepared, backend, folder, mark, progress or (lambda done, points: None))
    return stored(folder, mark, overwrite, job_json, lambda: method.search(task), prepared.warnings)


@one_blas_thread
def run(
    method: Method,
    job: JobLike,
    out: str | PathLike[str],
    backend: str,
    threads: int | None,
    devices: Sequence[int] | None,
    overwrite: Overwrite,
    progress: Progress | None = None,
) -> Solution:
    job = as_job(job)
    notes = method.check(job)
    chosen, warnings = choose_backend(backend, threads, devices, job.misfit.norm)
    prepared = prepare_aloud(job, threads, method.depths, warnings + notes, method.adjust)
    return run_prepared(method, prepared, chosen, Path(out), overwrite, progress)
