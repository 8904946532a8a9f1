"""Single SAC files, read quickly: Green's function libraries hold thousands."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from obspy.io.sac import SACTrace

from gpuinv.arrays import Floats
from gpuinv.errors import InputError
from gpuinv.formats.text import read_bytes

_HEADER_BYTES, _VERSION_AT = 632, 304


def is_sac(content: bytes) -> bool:
    """Whether the header's version number is SAC's, in either byte order."""
    word = content[_VERSION_AT : _VERSION_AT + 4]
    versions = {int.from_bytes(word, "little"), int.from_bytes(word, "big")}
    return len(content) >= _HEADER_BYTES and bool(versions & {6, 7})


def parse_sac(content: bytes, path: Path) -> SACTrace:
    """An evenly sampled trace with all its samples."""
    try:
        if not is_sac(content):
            raise ValueError("it has no SAC header")
        trace = SACTrace.read(io.BytesIO(content))
    except Exception as error:
        problem = f"this is not a whole SAC file ({str(error).strip()})"
        raise InputError(problem, "Fetch or write it again.", path) from error
    if trace.b is None or not np.isfinite(trace.b) or not 0 < (trace.delta or 0) < np.inf:
        raise InputError("b or delta is not set", "Correct the header.", path, "SAC header")
    if trace.leven is False or trace.iftype not in (None, "itime"):
        remedy = "Convert it to an evenly sampled time series."
        raise InputError("the samples are not a regular time series", remedy, path, "SAC header")
    return trace


def read_sac(path: Path) -> SACTrace:
    return parse_sac(read_bytes(path), path)


def sample_interval_s(trace: SACTrace) -> float:
    """`delta` less float32's rounding, which would add up over a long record."""
    return float(str(np.float32(trace.delta)))


def read_alike(paths: Sequence[Path]) -> tuple[SACTrace, Floats]:
    """The first of some files that are sampled alike, and the samples [file, n] of all."""
    traces = [read_sac(path) for path in paths]
    first = traces[0]
    for path, trace in zip(paths, traces, strict=True):
        same = (trace.npts, trace.delta) == (first.npts, first.delta)
        if not same or abs(trace.b - first.b) > first.delta / 2:
            raise InputError(f"it is not sampled as {paths[0].name} is", "Redo both.", path)
        if not np.isfinite(trace.data).all():
            raise InputError("a sample is not finite", "Compute it again.", path)
    return first, np.array([trace.data for trace in traces], float)
