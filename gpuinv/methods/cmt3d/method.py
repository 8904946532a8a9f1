"""An existing CMT3D folder: its Gauss–Newton step, or a lune scan on its windows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gpuinv.errors import InputError
from gpuinv.methods.cmt3d.folder import Folder, prepared_of, read_folder, window_of, write_sources
from gpuinv.methods.cmt3d.step import take_step
from gpuinv.methods.reruns import fingerprint
from gpuinv.methods.run import (
    Progress,
    RunOptions,
    logged,
    one_blas_thread,
    run_prepared,
    stored,
)
from gpuinv.methods.scan.method import scan_method
from gpuinv.results.solution import Solution
from gpuinv.source.tensors import DYNE_CM
from gpuinv.windows.types import Centroid


def _scan(folder: Folder, max_shift_s: float, out: Path, options: RunOptions) -> Solution:
    backend, warnings = options.chosen_backend(folder.settings.misfit.norm)
    warnings += folder.warnings + scan_method().check(folder.settings)
    windows = [
        window_of(one, 0, one.derivatives() / DYNE_CM, max_shift_s) for one in folder.windows
    ]
    windows = [replace(w, start_s=w.start_s - folder.start["time shift"]) for w in windows]
    prepared = logged(prepared_of(folder, Centroid(folder.start["depth"]), windows), warnings)
    return run_prepared(scan_method(), prepared, backend, out, options)


def _step(folder: Folder, max_shift_s: float, out: Path, options: RunOptions) -> Solution:
    if options.backend not in ("auto", "numpy") or options.devices:
        problem = "the least-squares step runs on NumPy"
        remedy = "Add --scan, or drop --backend and --device."
        raise InputError(problem, remedy, place=f"--backend {options.backend}")
    job_json = folder.settings.model_dump_json()
    weights = np.array([one.weight for one in folder.windows], float)
    mark = fingerprint(f"cmt3d {job_json} {max_shift_s}", folder.files, [weights])
    return stored(out, mark, options.overwrite, job_json, lambda: take_step(folder, max_shift_s))


@one_blas_thread
def cmt3d(
    parameter_file: str | PathLike[str],
    out: str | PathLike[str],
    *,
    scan: bool = False,
    changes: Mapping[str, Any] | None = None,
    max_shift_s: float = 6,
    synthetics: bool = False,
    backend: str = "auto",
    threads: int | None = None,
    devices: Sequence[int] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Solution:
    """Invert the folder of an INVERSION.PAR, and write the result and new CMTSOLUTION in `out`.

    With `scan`, a lune scan on the tensor's derivatives takes the place of the step. `changes`
    sets job keys, such as "uncertainty.bootstrap". `max_shift_s` limits station corrections, and
    the shifts at which windows are weighed by their correlation.
    """
    if not 0 < max_shift_s < 1e3:
        raise InputError(
            "the shift must be between 0 and 1000 s", "Correct it.", place="--max-shift-s"
        )
    folder = read_folder(Path(parameter_file), changes or {}, scan, max_shift_s)
    p, options = folder.parameters, RunOptions(backend, threads, devices, overwrite, progress)
    correction_limit_s = max_shift_s if p.station_corrections else 0
    with folder.settings.named_in_errors():
        solution = (_scan if scan else _step)(folder, correction_limit_s, Path(out), options)
    write_sources(folder, solution, Path(out), synthetics or p.writes_synthetics)
    return solution
