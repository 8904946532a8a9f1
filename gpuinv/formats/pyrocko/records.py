"""A store's `index` and `traces`, which are little-endian.

The index has a header and one entry for each record. A record's samples lie at whole multiples
of the sampling interval from the origin time. It keeps its first value before them, and its last
value after them.
"""

import os
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.errors import InputError

INDEX, TRACES = "index", "traces"
_HEADER = struct.Struct("<Qf")  # the number of records, and the sampling interval
_ENTRY = np.dtype(
    [("offset", "<u8"), ("first", "<i4"), ("count", "<u4"), ("begin", "<f4"), ("end", "<f4")]
)
_SAMPLE = np.dtype("<f4")
# Offsets with a meaning: not computed; all zero; one or two samples, which only the index has.
_MISSING, _ZERO, _SHORT = 0, 1, 2
_FIRST_OFFSET = 32
_FETCH_AGAIN = "The store is damaged: copy or build it again."


@dataclass(frozen=True, eq=False)
class Record:
    """`first` is the time of the first sample, in samples. A record of zeros has no samples."""

    first: int
    samples: Floats

    @property
    def stop(self) -> int:
        return self.first + len(self.samples)


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except FileNotFoundError as error:
        remedy = "Copy the whole store, or compute it with `fomosto build`."
        raise InputError("this file of the store is missing", remedy, path) from error
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", "Check the path.", path) from error


def check_index(folder: Path, count: int, sample_rate_hz: float) -> None:
    """That it is whole, and has the records that the config describes."""
    path = folder / INDEX
    with _opened(path) as index:
        header, size = index.read(_HEADER.size), os.fstat(index.fileno()).st_size
    stated, dt = _HEADER.unpack(header) if len(header) == _HEADER.size else (0, 0)
    if size != _HEADER.size + stated * _ENTRY.itemsize:
        raise InputError("the file does not have its stated length", _FETCH_AGAIN, path)
    if stated != count or not np.isclose(dt * sample_rate_hz, 1):
        problem = (
            f"it has {stated} records sampled every {dt:g} s, and the config describes "
            f"{count} sampled every {1 / sample_rate_hz:g} s"
        )
        raise InputError(problem, "Restore the config that the store was built with.", path)


def _record(entry: np.void, traces: BinaryIO, folder: Path, place: str) -> Record:
    offset, first, count, begin, end = entry.item()
    if offset == _MISSING:
        remedy = "Finish the store with `fomosto build --continue`."
        raise InputError("this has not been computed", remedy, folder, place)
    if offset == _ZERO:
        return Record(first, np.zeros(0))
    if offset == _SHORT:
        samples = np.array([begin, end][:count])
    elif offset + count * _SAMPLE.itemsize > os.fstat(traces.fileno()).st_size:
        raise InputError("the file ends before this record", _FETCH_AGAIN, folder / TRACES, place)
    else:
        traces.seek(offset)
        samples = np.frombuffer(traces.read(count * _SAMPLE.itemsize), _SAMPLE).astype(float)
    if not np.isfinite(samples).all():
        raise InputError("a sample is not finite", _FETCH_AGAIN, folder / TRACES, place)
    if not 0 < count == len(samples) or (samples[0], samples[-1]) != (begin, end):
        raise InputError(
            "the samples disagree with the index", _FETCH_AGAIN, folder / TRACES, place
        )
    return Record(first, samples)


def read_records(folder: Path, first: int, count: int, place: str) -> list[Record]:
    """Some that follow each other. `place` says in an error what they are."""
    with _opened(folder / INDEX) as index:
        index.seek(_HEADER.size + first * _ENTRY.itemsize)
        entries = np.frombuffer(index.read(count * _ENTRY.itemsize), _ENTRY)
    with _opened(folder / TRACES) as traces:
        return [_record(entry, traces, folder, place) for entry in entries]


def stored_bytes(records: int, samples: float) -> float:
    """Of both files, with that many `samples` in all."""
    return records * _ENTRY.itemsize + samples * _SAMPLE.itemsize


class RecordWriter:
    """Takes records in any order. `index` is the content of that file."""

    def __init__(self, traces: BinaryIO, count: int, sample_rate_hz: float) -> None:
        self._traces, self._entries = traces, np.zeros(count, _ENTRY)
        self._header = _HEADER.pack(count, 1 / sample_rate_hz)
        traces.write(bytes(_FIRST_OFFSET))

    def put(self, first: int, records: Sequence[Record]) -> None:
        for number, record in enumerate(records, first):
            samples = record.samples.astype(_SAMPLE)
            if samples.any():
                offset = self._traces.tell()
                self._entries[number] = offset, record.first, len(samples), *samples[[0, -1]]
                self._traces.write(samples.tobytes())
            else:
                self._entries[number] = _ZERO, record.first, 0, 0, 0

    def index(self) -> bytes:
        return self._header + self._entries.tobytes()
