"""Exact misfits of given tensors."""

import logging
from collections.abc import Sequence
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from gpuinv.arrays import Floats
from gpuinv.backends import numpy_backend
from gpuinv.backends.base import Backend
from gpuinv.backends.tables import Tables, make_delayed_tables
from gpuinv.errors import InputError
from gpuinv.job.load import load_job
from gpuinv.job.schema import Job
from gpuinv.source.tensors import to_coordinates
from gpuinv.windows.prepare import Prepared, prepare
from gpuinv.windows.types import Window

log = logging.getLogger("gpuinv")

# The matrices are so small that BLAS's own threads make them many times slower.
one_blas_thread = threadpool_limits.wrap(limits=1, user_api="blas")


def prepare_aloud(
    job: Job | str | PathLike[str], threads: int | None, first_depth_only: bool = False
) -> Prepared:
    """Cut a job's windows, and log what was assumed or left out."""
    job = job if isinstance(job, Job) else load_job(job)
    prepared = prepare(job, first_depth_only=first_depth_only, threads=threads)
    for warning in prepared.warnings:
        log.warning(warning)
    for entry in prepared.rejected:
        log.info("left out %s: %s", entry["trace"], entry["reason"])
    return prepared


def tables_of(job: Job, windows: Sequence[Window], backend: Backend) -> Tables:
    try:
        return make_delayed_tables(windows, (0,), job.search.mw, correlator=backend.correlator)[0]
    except ValueError as error:
        raise job.error("windows", str(error), "Check the windows and their weights.") from error


@one_blas_thread
def evaluate(job: Job | str | PathLike[str], tensors_nm: ArrayLike) -> Floats:
    """The misfits [...] of tensors [..., 6] at the job's first depth, in float64 on every lag.

    Tensors are Mrr Mtt Mpp Mrt Mrp Mtp in N m, and are taken at the size that they have.
    """
    tensors = np.asarray(tensors_nm, float)
    if tensors.shape[-1:] != (6,) or not (np.abs(tensors) < 1e40).all():
        remedy = "Give Mrr, Mtt, Mpp, Mrt, Mrp and Mtp in N m."
        raise InputError("a tensor is six finite numbers below 1e40", remedy)
    prepared = prepare_aloud(job, None, first_depth_only=True)
    tables = tables_of(prepared.job, next(iter(prepared.windows.values())), numpy_backend(1))
    misfit = tables.misfit(to_coordinates(tensors.reshape(-1, 6)) / tables.scale_nm)
    return misfit.reshape(tensors.shape[:-1])
