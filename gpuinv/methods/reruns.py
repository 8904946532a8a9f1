"""Knowing a finished job from its files alone, so that a rerun prepares and chooses nothing."""

import os
from collections.abc import Iterable
from hashlib import file_digest, sha256
from importlib.metadata import version
from pathlib import Path

import numpy as np

from gpuinv.errors import GpuinvError
from gpuinv.files import folder_stamp, resolved
from gpuinv.formats.waveforms import has_samples_elsewhere
from gpuinv.job.schema import Job


def fingerprint(words: str, files: Iterable[Path], arrays: Iterable[np.ndarray] = ()) -> str:
    """Changes with the words, the content of the files and arrays, or the program."""
    digest = sha256(f"{version('gpuinv')} {words}".encode())
    for path in files:
        with path.open("rb") as file:
            digest.update(file_digest(file, "sha256").digest())
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()


def input_fingerprint(words: str, job: Job, look_at_library: bool) -> str:
    """Of all that a job's result follows from, or "" if its files do not tell.

    A library of Green's functions is too large to read, so its files' sizes and times stand for it.
    """
    libraries = [resolved(job.folder, name) for name in job.greens.folders]
    if job.in_memory or not (job.greens.is_computed or (libraries and look_at_library)):
        return ""
    try:
        files = job.input_files() + job.correction_tables()
        if any(map(has_samples_elsewhere, files)):
            return ""
        # A key that is stated binds the automatic inversion, even at its default. An event is
        # named after its folder, and a SAC file's component may be in its name.
        parts = [
            job.model_dump_json(),
            job.model_dump_json(exclude_unset=True),
            job.folder.resolve().name,
            *(os.path.relpath(path, job.folder) for path in files),
            *map(folder_stamp, libraries),
        ]
        return fingerprint(f"{words} {parts!a}", files)
    except (OSError, GpuinvError):
        return ""  # the preparation says what is wrong, or leaves the file out
