"""Travel-time tables, `phases/NAME.phase`: trees of cells, with a time at each cell's corners.

The axes are a store's own, in m. Along each, the whole is cell 1 and the halves of cell k are 2k
and 2k + 1. A cell is followed by those inside it. Where the phase is absent the time is NaN.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.errors import InputError
from gpuinv.formats.pyrocko.config import Nodes
from gpuinv.formats.text import read_bytes

_MARK, _VERSION = b"SPITREE ", 1
_HEADER = struct.Struct("<8sQQQd")  # mark, version, axes, cells, tolerance
_ROUNDING_KM = 1e-6
_FINEST_STEPS = 1 / 256  # cells do not line up with the nodes, so a kink needs them smaller


def table_path(folder: Path, name: str) -> Path:
    return folder / "phases" / f"{name}.phase"


def _cell_type(axes: int) -> np.dtype:
    return np.dtype([("number", "<i4", (axes,)), ("times", "<f8", (2,) * axes)])


@dataclass(frozen=True, eq=False)
class Table:
    """The smallest cells: their `low_km` and `high_km` [cell, axis], and times [cell, 2, 2, …].

    The last axes are depth and distance. With three, the first is the receiver's depth.
    """

    low_km: Floats
    high_km: Floats
    corners_s: Floats

    def times_s(self, receiver_km: float, depth_km: float, distances_km: Floats) -> Floats:
        """NaN where the table has none."""
        low, high = self.low_km - _ROUNDING_KM, self.high_km + _ROUNDING_KM
        depths = np.array([receiver_km, depth_km][3 - low.shape[1] :])
        crossed = np.flatnonzero(((low[:, :-1] <= depths) & (depths <= high[:, :-1])).all(axis=1))
        times = np.full(len(distances_km), np.nan)
        for k, distance in enumerate(distances_km):
            for cell in crossed[(low[crossed, -1] <= distance) & (distance <= high[crossed, -1])]:
                time = self.corners_s[cell]
                for share in (np.append(depths, distance) - low[cell]) / (high[cell] - low[cell]):
                    time = (1 - share) * time[0] + share * time[1]
                times[k] = np.fmin(times[k], time)
        return times


def read_table(path: Path) -> Table:
    content = read_bytes(path)
    mark, version, axes, count, _ = _HEADER.unpack_from(content.ljust(_HEADER.size))
    # The bounds and the finest step of each axis come before the cells.
    cells_at = _HEADER.size + 3 * 8 * axes
    is_known = (mark, version) == (_MARK, _VERSION) and axes in (2, 3) and count > 0
    if not is_known or len(content) != cells_at + count * _cell_type(axes).itemsize:
        remedy = "Make it again with `fomosto ttt --force`, or remove it."
        raise InputError("this is not a whole travel-time table", remedy, path)
    low, high = np.frombuffer(content, "<f8", 2 * axes, _HEADER.size).reshape(axes, 2).T / 1000
    cells = np.frombuffer(content, _cell_type(axes), count, cells_at)
    parts = 2 ** np.floor(np.log2(np.maximum(cells["number"], 1)))
    is_smallest = np.append((np.diff(parts, axis=0) <= 0).all(axis=1), True)
    cells, parts = cells[is_smallest], parts[is_smallest]
    sizes = (high - low) / parts
    starts = low + (cells["number"] - parts) * sizes
    return Table(starts, starts + sizes, cells["times"])


def _between_nodes(times_s: Floats, places: Sequence[Floats]) -> Floats:
    """Bilinear, on the grid of these fractional node numbers."""
    for at in places:
        below = np.clip(at.astype(int), 0, len(times_s) - 1)
        above, share = np.minimum(below + 1, len(times_s) - 1), (at - below)[:, None]
        times_s = ((1 - share) * times_s[below] + share * times_s[above]).T
    return times_s


def _cells(
    times_s: Floats, tolerance_s: float, number: tuple[int, ...]
) -> Iterator[tuple[tuple[int, ...], Floats]]:
    """A cell, and its parts if its corners do not give the nodes and edges within it."""
    sizes, places = [], []
    for own, count in zip(number, times_s.shape, strict=True):
        parts = 2 ** (own.bit_length() - 1)
        sizes.append((count - 1) / parts)
        low, high = sizes[-1] * (own - parts), sizes[-1] * (own - parts + 1)
        places.append(np.r_[low, np.arange(np.floor(low) + 1, high), high])
    exact = _between_nodes(times_s, places)
    corners = exact[np.ix_([0, -1], [0, -1])]
    yield number, corners
    shares = [(at - at[0]) / (size or 1) for at, size in zip(places, sizes, strict=True)]
    can_halve = [size > _FINEST_STEPS for size in sizes]
    if any(can_halve) and np.abs(_between_nodes(corners, shares) - exact).max() > tolerance_s:
        halves = (
            (2 * k, 2 * k + 1) if can else (k,) for k, can in zip(number, can_halve, strict=True)
        )
        for part in product(*halves):
            yield from _cells(times_s, tolerance_s, part)


def table_bytes(depths: Nodes, distances: Nodes, times_s: Floats, tolerance_s: float) -> bytes:
    """From the times [depth, distance] at a store's nodes."""
    cells = np.array(list(_cells(times_s, tolerance_s, (1, 1))), _cell_type(2))
    ends_km = [depths.first_km, depths.last_km, distances.first_km, distances.last_km]
    axes_m = np.round(1000.0 * np.array([*ends_km, depths.step_km, distances.step_km]), 6)
    header = _HEADER.pack(_MARK, _VERSION, 2, len(cells), tolerance_s)
    return header + axes_m.astype("<f8").tobytes() + cells.tobytes()
