"""The output folder: a scan in progress, its checkpoint, and the finished result.h5."""

import os
import re
import shutil
from collections.abc import Container, Mapping, Sequence
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpuinv.arrays import Floats, Ints, load_arrays, save_arrays
from gpuinv.errors import InputError, OutputError, require_version
from gpuinv.files import FIGURE_FORMATS, FIGURES, REPORT, RESULT, SOLUTION, writing
from gpuinv.formats.text import read_text
from gpuinv.results.layout import Axes, Content, Layout, Variable
from gpuinv.results.solution import FORMAT_VERSION, Solution
from gpuinv.windows.types import Window

FORMAT = "gpuinv result"
PARTIAL, PACKED, CHECKPOINT = "result.partial", "result.packed", "checkpoint.npz"
# Streamed arrays up to this size are read back and compressed, which takes under half a second.
MOST_PACKED_BYTES = 16e6
# The bits that a trace keeps below its peak. The first is single precision. The second is 1 part in
# 33,000, which is still far finer than any Green's function is true.
_FINE_BITS, _COARSE_BITS = 24, 15
FIGURE_NAMES = (
    *("beachball", "waveforms", "lune", "vw", "hudson", "depth", "orientation", "depth-time"),
    *("depth-survey", "noise", "subevents", "onsets"),
    *("centroid", "confidence", "histograms", "convergence", "ensemble", "radiation", "stations"),
)
# The variables of the group `windows`, and the Window's names for them.
_WINDOW_COLUMNS = {"set": "set_name", "static_shift_s": "static_s"} | {
    name: name
    for name in (
        *("station", "component", "group", "start_s", "dt", "max_shift_s", "lag_step_s", "weight"),
        *("set_weight", "distance_km", "azimuth_deg", "scale", "taper", "noise_rms"),
    )
}


class DamagedResult(InputError):
    """A file that is no result at all, as against one that is too new."""


def read_attributes(path: Path) -> dict[str, Any]:
    """The root attributes of a finished result."""
    if not path.exists():
        raise InputError("there is no result here", "Name the --out of an inversion.", path)
    try:
        with h5py.File(path, "r") as file:
            attributes = dict(file.attrs)
        kind, version = attributes["format"], attributes["format_version"]
    except (OSError, KeyError) as error:
        remedy = "Check the path; to replace the file, invert again with --overwrite."
        raise DamagedResult("this is not a whole gpuinv result", remedy, path) from error
    if kind != FORMAT:
        raise InputError(f"this is a {kind}, not one event's result", "Name a result.h5.", path)
    require_version(version, FORMAT_VERSION, path)
    return attributes


def read_solution(path: str | PathLike[str]) -> Solution:
    """The Solution in a result.h5, a solution.json, or the folder that holds them."""
    path = Path(path)
    if path.suffix != ".json" or path.is_dir():
        return Solution.from_json(
            read_attributes(path / RESULT if path.is_dir() else path)["solution"]
        )
    try:
        solution = Solution.from_json(read_text(path))
    except (ValueError, TypeError, AttributeError) as error:
        raise DamagedResult(
            "this is not a whole solution.json", "Name the result's folder.", path
        ) from error
    require_version(solution.format_version, FORMAT_VERSION, path)
    return solution


def _rounded(traces: Floats, bits: int) -> Floats:
    """Still float64, since the squares of Green's functions per N m are too small for float32.

    Their last bytes are now zero, and take no room once compressed.
    """
    step = np.frexp(np.abs(traces).max(axis=-1, keepdims=True))[1] - bits
    return np.ldexp(np.rint(np.ldexp(traces, -step)), step) + 0.0  # which makes −0 into 0


def windows_group(
    windows: Mapping[tuple[float, float], Sequence[Window]], coarse_km: Container[float] = ()
) -> Content:
    """Windows by depth and delay, along one axis, padded with zeros to the longest."""
    flat = [window for at_depth in windows.values() for window in at_depth]
    if not flat:
        return {}, {}
    lengths = [len(window.data) for window in flat]
    elements = flat[0].kind.elements
    samples = np.zeros((len(flat), 1 + len(elements), max(lengths)))
    for row, window in zip(samples, flat, strict=True):
        row[:, : len(window.data)] = np.vstack([window.data, window.greens])
    columns = {name: [getattr(w, own) for w in flat] for name, own in _WINDOW_COLUMNS.items()}
    columns["samples"] = lengths
    for k, name in enumerate(("source_depth_km", "delay_s")):
        columns[name] = [float(key[k]) for key, at_depth in windows.items() for _ in at_depth]
    first = 0
    for (depth_km, _), at_depth in windows.items():
        own = samples[first : first + len(at_depth)]
        first += len(at_depth)
        own[:] = _rounded(own, _COARSE_BITS if depth_km in coarse_km else _FINE_BITS)
    variables = {name: Variable(("window",), values) for name, values in columns.items()}
    variables["data"] = Variable(("window", "sample"), samples[:, 0])
    variables["greens"] = Variable(("window", "element", "sample"), samples[:, 1:])
    axes: Axes = {"window": range(len(flat)), "element": elements, "sample": range(max(lengths))}
    return axes, variables


def _figures(folder: Path) -> list[Path]:
    """Those drawn of the folder's result. Files of other names are the user's."""
    if not (folder / RESULT).exists():
        return []
    own = rf"({'|'.join(FIGURE_NAMES)})(-\d+)?\.({'|'.join(FIGURE_FORMATS)})"
    return [path for path in folder.glob(f"{FIGURES}/*") if re.fullmatch(own, path.name)]


class Stream:
    """A result being written. Until `finish`, an earlier result.h5 stays as it is."""

    def __init__(self, folder: Path, fingerprint: str, layout: Layout) -> None:
        self._folder, self._fingerprint, self._layout = folder, fingerprint, layout
        self._path = folder / PARTIAL

    def saved_state(self) -> dict[str, Floats] | None:
        """The last checkpoint, if it is whole and belongs to this very scan."""
        state = load_arrays(self._folder / CHECKPOINT)
        mine = state.pop("format_version", None), state.pop("fingerprint", None)
        whole = self._path.exists() and self._path.stat().st_size >= self._layout.size
        return state if whole and mine == (FORMAT_VERSION, self._fingerprint) else None

    def start(self) -> None:
        """Drop any unfinished scan, and claim the space for this one."""
        size = self._layout.size
        with writing(self._path):
            for name in (CHECKPOINT, PARTIAL, PACKED):
                (self._folder / name).unlink(missing_ok=True)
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
        """Put rows into those streamed variables that the result has, each in its dtype."""
        offsets = self._layout.offsets
        self._put(
            [(at + first_row * arrays[k][:1].nbytes, arrays[k].data) for k, at in offsets.items()]
        )

    def write_cells(self, name: str, cells: Ints, values: Floats) -> None:
        """Put values, in its dtype, at these flat indices of one streamed variable."""
        starts = (self._layout.offsets[name] + cells * values.itemsize).tolist()
        self._put([(at, value.tobytes()) for at, value in zip(starts, values, strict=True)])

    def _sync(self) -> None:
        with writing(self._path), self._path.open("r+b") as file:
            os.fsync(file.fileno())

    def checkpoint(self, state: Mapping[str, Any]) -> None:
        self._sync()
        mine = {"format_version": FORMAT_VERSION, "fingerprint": self._fingerprint}
        save_arrays(self._folder / CHECKPOINT, {**state, **mine})

    def read_back(self, groups: Mapping[str, Content]) -> dict[str, Content]:
        """The groups with the values that were streamed, unless those are too large to hold."""
        axes, variables = groups["/"]
        if self._layout.size <= MOST_PACKED_BYTES:
            variables = dict(variables)
            for name, offset in self._layout.offsets.items():
                shape = [len(axes[dim]) for dim in variables[name].dims]
                values = np.fromfile(self._path, variables[name].dtype, prod(shape), offset=offset)
                variables[name] = Variable(variables[name].dims, values.reshape(shape))
        return {**groups, "/": (axes, variables)}

    def finish(self, layout: Layout) -> None:
        """Write all that was not streamed, and become result.h5 in one step."""
        if self._layout.offsets and not layout.offsets:
            # All was read back. The streamed file stays as it is, for a rerun after a kill.
            self._path = self._folder / PACKED
            with writing(self._path):
                self._path.write_bytes(b"")
        elif layout.offsets != self._layout.offsets:
            raise OutputError(f"{self._path}: HDF5 moved the streamed arrays. Please report this.")
        self._put(layout.pieces, layout.size)
        self._sync()
        with writing(self._path):
            for outdated in (
                self._folder / SOLUTION,
                self._folder / REPORT,
                *_figures(self._folder),
            ):
                outdated.unlink(missing_ok=True)
            self._path.replace(self._folder / RESULT)
            for name in (CHECKPOINT, PARTIAL):
                (self._folder / name).unlink(missing_ok=True)
