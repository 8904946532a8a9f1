"""What every inversion does around its search: the backend, the folder, and the stored result."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

from gpuinv.backends import choose_backend
from gpuinv.backends.base import Backend
from gpuinv.backends.cuda.sphere import earths_on
from gpuinv.diagnostics import CodedWarning, warning
from gpuinv.errors import InputError, job_error
from gpuinv.files import RESULT, SOLUTION, locked, write_atomically, writing
from gpuinv.job.load import load_job
from gpuinv.job.schema import Job, Settings
from gpuinv.job.search import Search
from gpuinv.methods.reruns import fingerprint, input_fingerprint
from gpuinv.results import store
from gpuinv.results.layout import Content, lay_out
from gpuinv.results.solution import FORMAT_VERSION, Solution
from gpuinv.source.grids import ANGLES
from gpuinv.windows.assembly import Prepared
from gpuinv.windows.prepare import prepare

log = logging.getLogger("gpuinv")
JobLike = Job | str | PathLike[str]
Overwrite = bool | Literal["other"]
"""Whether to replace a finished result: "other" does so unless it is of the same job and input."""
Progress = Callable[[int, int], None]

MODEL_KEYS = [
    f"uncertainty.{key}" for key in ("models", "model_files", "speed_error", "interface_error")
]
ENSEMBLE_KEYS = ["uncertainty.method", *MODEL_KEYS]
NOISE_KEYS = [
    f"uncertainty.{key}" for key in ("likelihood", "temperature", "effective_data", "samples")
]
SCAN_KEYS = ["search.simplest", "misfit.size", "first_motions.enabled"]
GRID_KEYS = [f"search.{key}_deg" for key in ANGLES]

# The matrices are so small that BLAS's own threads make them many times slower.
one_blas_thread = threadpool_limits.wrap(limits=1, user_api="blas")


def _no_progress(done: int, points: int) -> None:
    pass


@dataclass(frozen=True)
class RunOptions:
    """How to run, as against what to invert. They are the keywords of `gpuinv.scan`."""

    backend: str = "auto"
    threads: int | None = None
    devices: Sequence[int] | None = None
    overwrite: Overwrite = False
    progress: Progress | None = None

    def chosen_backend(self, norm: str) -> tuple[Backend, list[CodedWarning]]:
        return choose_backend(self.backend, self.threads, self.devices, norm)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a method found. `stream` is the result in progress, if the method began one.

    `texts` are further files for the folder, by name. `job_file` is the job with all its defaults,
    as a file in the folder would have it, by which the result can be reviewed.
    """

    solution: Solution
    groups: dict[str, Content]
    stream: store.Stream | None = None
    texts: dict[str, str] = field(default_factory=dict)
    job_file: str | None = None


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

    `prepare` takes the job and the threads.
    """

    name: str
    check: Callable[[Settings], list[CodedWarning]]
    search: Callable[[Task], Outcome]
    prepare: Callable[[Job, int | None], Prepared] = prepare


def as_job(job: JobLike) -> Job:
    return job if isinstance(job, Job) else load_job(job)


def require_source(search: Search, method: str, sources: Sequence[str]) -> None:
    if search.source not in sources:
        remedy = f"Use {', '.join(sources)}."
        raise job_error("search.source", f"{method} has no {search.source} source", remedy)


def unused_keys(settings: Settings, method: str, *keys: str) -> list[CodedWarning]:
    """A warning for those of the dotted `keys` that the job changes from their defaults."""
    changed = []
    for section, key in (dotted.split(".") for dotted in keys):
        own = getattr(settings, section)
        if getattr(own, key) != type(own).model_fields[key].default:
            changed.append(f"{section}.{key}")
    if not changed:
        return []
    return [warning("key-not-used", f"{method} does not use {', '.join(changed)}")]


def logged(prepared: Prepared, warnings: Sequence[CodedWarning] = ()) -> Prepared:
    """With these warnings before its own. Logs them all, and what was left out."""
    prepared = replace(prepared, warnings=[*warnings, *prepared.warnings])
    for one in prepared.warnings:
        log.warning(one.text)
    by_reason: dict[str, list[str]] = {}
    for entry in prepared.rejected:
        by_reason.setdefault(entry.reason, []).append(entry.trace)
    for reason, traces in by_reason.items():
        log.info("left out %s: %s", ", ".join(traces), reason)
    return prepared


def _holds(result: Path, mark: str, attribute: str = "fingerprint") -> bool:
    try:
        return store.read_attributes(result).get(attribute) == mark
    except store.DamagedResult:
        return False


def _keep_previous(path: Path, text: str) -> None:
    """A file that differs from the new text may hold an analyst's edits."""
    with writing(path):
        if path.is_file() and path.read_bytes() != text.encode(errors="replace"):
            kept = path.replace(path.with_suffix(f".previous{path.suffix}"))
            log.info("the earlier %s is kept as %s", path.name, kept)


def _store(outcome: Outcome, folder: Path, mark: str, job_json: str, inputs: str) -> None:
    attributes = {
        "format": store.FORMAT,
        "format_version": FORMAT_VERSION,
        "gpuinv_version": version("gpuinv"),
        "fingerprint": mark,
        "input_fingerprint": inputs,
        "job": job_json,
        "solution": outcome.solution.to_json(indent=None),
    }
    if outcome.job_file:
        attributes["job_file"] = outcome.job_file
    stream = outcome.stream
    groups = stream.read_back(outcome.groups) if stream else outcome.groups
    layout = lay_out(groups, attributes)
    if not stream:
        stream = store.Stream(folder, mark, layout)
        stream.start()
    for name, text in outcome.texts.items():
        _keep_previous(folder / name, text)
        write_atomically(folder / name, text)
    stream.finish(layout)


def _must_search(result: Path, mark: str, overwrite: Overwrite) -> bool:
    if not result.exists():
        return True
    if overwrite:
        return overwrite != "other" or not _holds(result, mark)
    if store.read_attributes(result)["fingerprint"] != mark:
        problem = "this is the finished result of another job, input, backend or version"
        raise InputError(problem, "Choose another --out, or pass --overwrite.", result)
    return False


def _read_again(folder: Path) -> Solution:
    log.info("%s already holds this result; --overwrite runs it again", folder / RESULT)
    return store.read_solution(folder / RESULT)


def _given(solution: Solution, folder: Path, said: Sequence[CodedWarning] = ()) -> Solution:
    write_atomically(folder / SOLUTION, solution.to_json())
    for one in solution.warning_details:
        if one not in said:
            log.warning(one.text)
    return solution


def stored(
    folder: Path,
    mark: str,
    overwrite: Overwrite,
    job_json: str,
    search: Callable[[], Outcome],
    said: Sequence[CodedWarning] = (),
    inputs: str = "",
) -> Solution:
    """The folder's result with the fingerprint `mark`, searched for if it is not there yet.

    Its warnings are logged, but for those already `said`. `inputs` is its `input_fingerprint`.
    """
    with locked(folder):
        if _must_search(folder / RESULT, mark, overwrite):
            outcome = search()
            _store(outcome, folder, mark, job_json, inputs)
            return _given(outcome.solution, folder, said)
        return _given(_read_again(folder), folder, said)


def _finished(folder: Path, inputs: str, overwrite: Overwrite) -> Solution | None:
    """The folder's result, if it was made from these very inputs and may stand."""
    if not inputs or overwrite not in (False, "other") or not (folder / RESULT).exists():
        return None
    with locked(folder):
        is_same = _holds(folder / RESULT, inputs, "input_fingerprint")
        return _given(_read_again(folder), folder) if is_same else None


def _marked_arrays(prepared: Prepared) -> Iterator[np.ndarray]:
    """The windows stand for a library, which holds many unused files. Computed Green's functions
    follow from the job's files, and their last bits depend on the CPU."""
    for windows in prepared.windows.values():
        for window in windows:
            yield from (window.data, np.array([window.weight, window.max_shift_s, window.start_s]))
            if not prepared.greens_are_computed:
                yield window.greens


@one_blas_thread
def run_prepared(
    method: Method,
    prepared: Prepared,
    backend: Backend,
    folder: Path,
    options: RunOptions,
    inputs: str = "",
) -> Solution:
    job_json = prepared.settings.model_dump_json()
    words = f"{method.name} {backend.name} {job_json}"
    mark = fingerprint(words, prepared.files, _marked_arrays(prepared))
    task = Task(prepared, backend, folder, mark, options.progress or _no_progress)
    return stored(
        folder,
        mark,
        options.overwrite,
        job_json,
        lambda: method.search(task),
        prepared.warnings,
        inputs,
    )


@one_blas_thread
def run(method: Method, job: JobLike, out: str | PathLike[str], options: RunOptions) -> Solution:
    job = as_job(job)
    with job.named_in_errors():
        unused = method.check(job)
        backend, warnings = options.chosen_backend(job.misfit.norm)
        # A look at every file of a library is worth it only to spare the automatic passes, and a
        # catalog has had one look for all its events.
        look_at_library = not job.windows and options.overwrite != "other"
        inputs = input_fingerprint(f"{method.name} {backend.name}", job, look_at_library)
        if solution := _finished(Path(out), inputs, options.overwrite):
            return solution
        with earths_on(backend):
            prepared = logged(method.prepare(job, options.threads), warnings + unused)
            return run_prepared(method, prepared, backend, Path(out), options, inputs)
