"""The output folder: a scan in progress, its checkpoint, and the finished result.h5."""

import errno
import fcntl
import io
import os
import shutil
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpuinv.arrays import Floats
from gpuinv.errors import InputError, OutputError
from gpuinv.files import write_atomically, writing
from gpuinv.results.layout import Axes, Layout, Variable
from gpuinv.results.solution import Solution
from gpuinv.source.tensors import ELEMENTS
from gpuinv.windows.types import Window

FORMAT_VERSION = 1
RESULT, PARTIAL, CHECKPOINT = "result.h5", "result.partial", "checkpoint.npz"


def read_attributes(path: Path) -> dict[str, Any]:
    """The root attributes of a finished result."""
    try:
        with h5py.File(path, "r") as file:
            attributes = dict(file.attrs)
        version = attributes["format_version"]
    except (OSError, KeyError) as error:
        remedy = "Check the path; to replace the file, scan with --overwrite."
        raise InputError("this is not a whole gpuinv result", remedy, path) from error
    if version > FORMAT_VERSION:
        raise InputError(f"the format's version is {version}", "Upgrade gpuinv.", path)
    return attributes


def read_solution(path: str | PathLike[str]) -> Solution:
    """The Solution in a result.h5, or in the folder that holds one."""
    path = Path(path)
    return Solution.from_json(read_attributes(path / RESULT if path.is_dir() else path)["solution"])


def windows_group(windows: Mapping[float, Sequence[Window]]) -> tuple[Axes, dict[str, Variable]]:
    """Every depth's windows along one axis, padded with zeros to the longest."""
    flat = [window for at_depth in windows.values() for window in at_depth]
    lengths = [len(window.data) for window in flat]
    samples = np.zeros((len(flat), 7, max(lengths)))
    for row, window in zip(samples, flat, strict=True):
        row[:, : len(window.data)] = np.vstack([window.data, window.greens])
    columns = {
        field.name: [getattr(window, field.name) for window in flat]
        for field in fields(Window)
        if field.name not in ("data", "greens")
    }
    columns["samples"] = lengths
    columns["source_depth_km"] = [depth for depth, at_depth in windows.items() for _ in at_depth]
    variables = {name: Variable(("window",), values) for name, values in columns.items()}
    variables["data"] = Variable(("window", "sample"), samples[:, 0])
    variables["greens"] = Variable(("window", "element", "sample"), samples[:, 1:])
    return {
        "window": range(len(flat)),
        "element": ELEMENTS,
        "sample": range(max(lengths)),
    }, variables


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder for this process. The system lets go when the process dies."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / ".lock").open("w")
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OutputError(f"{folder}: another run is writing here. Wait for it.") from None
        except OSError as error:
            # Some cluster file systems have no locks at all.
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                raise
        yield


class Stream:
    """A result being written. Until `finish`, an earlier result.h5 stays as it is."""

    def __init__(self, folder: Path, fingerprint: str, layout: Layout) -> None:
        self._folder, self._fingerprint, self._layout = folder, fingerprint, layout
        self._path = folder / PARTIAL

    def saved_state(self) -> dict[str, Floats] | None:
        """The last checkpoint, if it is whole and belongs to this very scan."""
        try:
            with np.load(io.BytesIO((self._folder / CHECKPOINT).read_bytes())) as file:
                state = dict(file)
            mine = state.pop("format_version"), state.pop("fingerprint")
            whole = self._path.stat().st_size >= self._layout.size
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        return state if whole and mine == (FORMAT_VERSION, self._fingerprint) else None

    def start(self) -> None:
        """Drop any unfinished scan, and claim the space for this one."""
        size = self._layout.size
        with writing(self._path):
            (self._folder / CHECKPOINT).unlink(missing_ok=True)
            self._path.unlink(missing_ok=True)
            if (free := shutil.disk_usage(self._folder).free) < size:
                raise OutputError(
                    f"{self._folder}: the result needs {size / 1e6:,.1f} MB and the disk has "
                    f"{free / 1e6:,.1f} MB free. Free some space, or store less."
                )
            with self._path.open("wb") as file:
                file.truncate(size)

    def _put(self, pieces: Sequence[tuple[int, Any]], size: int | None = None) -> None:
        with writing(self._path), self._path.open("r+b") as file:
            for offset, content in pieces:
                file.seek(offset)
                file.write(content)
            if size is not None:
                file.truncate(size)

    def write(self, arrays: Mapping[str, Floats], first_row: int) -> None:
        """Put rows into streamed variables; each array has its variable's dtype."""
        offsets = self._layout.offsets
        self._put([(offsets[k] + first_row * a[:1].nbytes, a.data) for k, a in arrays.items()])

    def _sync(self) -> None:
        with writing(self._path), self._path.open("r+b") as file:
            os.fsync(file.fileno())

    def checkpoint(self, state: Mapping[str, Any]) -> None:
        self._sync()
        content = io.BytesIO()
        np.savez(content, format_version=FORMAT_VERSION, fingerprint=self._fingerprint, **state)
        write_atomically(self._folder / CHECKPOINT, content.getvalue())

    def finish(self, layout: Layout) -> None:
        """Write all that was not streamed, and become result.h5 in one step."""
        if layout.offsets != self._layout.offsets:
            raise OutputError(f"{self._path}: HDF5 moved the streamed arrays. Please report this.")
        self._put(layout.pieces, layout.size)
        self._sync()
        with writing(self._path):
            (self._folder / "solution.json").unlink(missing_ok=True)
            self._path.replace(self._folder / RESULT)
            (self._folder / CHECKPOINT).unlink(missing_ok=True)
