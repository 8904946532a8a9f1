"""HDF5 files laid out in memory, to be written with plain system calls.

The HDF5 library leaves a damaged file when it is killed, and may crash on a full disk. So it never
touches the disk here. Large arrays are contiguous and come first, at offsets known in advance;
a scan writes into them directly. All the rest is written last, and can be written again.
It is compressed with the filters that every HDF5 library has.
"""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from gpuinv.arrays import Floats
from gpuinv.source.kinds import SourceKind

# A smaller array gains less than its index of chunks costs. A chunk fits the library's cache.
_COMPRESSED_FROM_BYTES, _CHUNK_BYTES = 8_000, 500_000
_GZIP_LEVEL = 4  # level 6 saves 4 % more, in a third more time


@dataclass(frozen=True)
class Variable:
    """An array on named axes. One that is streamed has a `dtype` and no `values`."""

    dims: tuple[str, ...]
    values: Any = None
    dtype: str = "<f4"


Axes = dict[str, Floats | Sequence[Any]]
Content = tuple[Axes, dict[str, Variable]]
"""A group's axes and variables."""


class _SparseFile(io.RawIOBase):
    """Remembers what was written where, and reads zeros elsewhere."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.at = self.size = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self.at = offset + (0, self.at, self.size)[whence]
        return self.at

    def write(self, content: Any) -> int:
        self.pieces.append((self.at, bytes(content)))
        self.at += len(self.pieces[-1][1])
        self.size = max(self.size, self.at)
        return len(self.pieces[-1][1])

    def readinto(self, buffer: Any) -> int:
        out = bytearray(len(buffer))
        for start, content in self.pieces:
            low, high = max(start, self.at), min(start + len(content), self.at + len(out))
            if low < high:
                out[low - self.at : high - self.at] = content[low - start : high - start]
        memoryview(buffer).cast("B")[:] = out
        self.at += len(out)
        return len(out)

    def truncate(self, size: int | None = None) -> int:
        self.size = self.at if size is None else size
        return self.size


@dataclass(frozen=True)
class Layout:
    """Where each streamed array starts, the file's size, and the bytes of everything else."""

    offsets: dict[str, int]
    size: int
    pieces: list[tuple[int, bytes]]


def _store(group: h5py.Group, name: str, values: Any) -> h5py.Dataset:
    values = np.asarray(values)
    if values.dtype.kind == "U":
        return group.create_dataset(name, data=values.astype(object), dtype=h5py.string_dtype())
    if values.nbytes < _COMPRESSED_FROM_BYTES:
        return group.create_dataset(name, data=values)
    rows = min(max(_CHUNK_BYTES // values[0].nbytes, 1), len(values))
    filters = {"shuffle": True, "compression": "gzip", "compression_opts": _GZIP_LEVEL}
    return group.create_dataset(name, data=values, chunks=(rows, *values.shape[1:]), **filters)


def _fill(group: h5py.Group, axes: Mapping[str, Any], variables: Mapping[str, Variable]) -> None:
    for name, values in axes.items():
        _store(group, name, values).make_scale(name)
    for name, variable in variables.items():
        dataset = group[name] if variable.values is None else _store(group, name, variable.values)
        for dim, axis in zip(dataset.dims, variable.dims, strict=True):
            dim.attach_scale(group[axis])


def lay_out(groups: Mapping[str, Content], attributes: Mapping[str, Any]) -> Layout:
    """Streamed variables belong to the group "/"; their offsets depend on nothing else."""
    sparse = _SparseFile()
    offsets = {}
    with h5py.File(sparse, "w") as file:
        axes, variables = groups["/"]
        for name, variable in variables.items():
            if variable.values is None:
                early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                shape = tuple(len(axes[dim]) for dim in variable.dims)
                dataset = file.create_dataset(
                    name, shape, variable.dtype, dcpl=early, fill_time="never"
                )
                offsets[name] = dataset.id.get_offset()
        for name, content in groups.items():
            _fill(file.require_group(name), *content)
        file.attrs.update(attributes)
    return Layout(offsets, sparse.size, sparse.pieces)


def merged(*contents: Content) -> Content:
    """One group with the axes and variables of them all."""
    axes = {name: x for own, _ in contents for name, x in own.items()}
    return axes, {name: x for _, own in contents for name, x in own.items()}


def add_sources(
    content: Content, prefix: str, dims: tuple[str, ...], sources: Floats, kind: SourceKind
) -> None:
    """Add PREFIX_tensor_nm or PREFIX_force_n, and its axis `element`."""
    axes, variables = content
    axes["element"] = kind.elements
    variables[f"{prefix}_{kind.stored_as}"] = Variable((*dims, "element"), sources)
