"""Arrays of float32 kept by content, up to a size limit. Many processes may share the folder.

An entry is its values and then their checksum, so one that is damaged or cut short is not read.
"""

import contextlib
import fcntl
import hashlib
import logging
import os
import re
import time
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.errors import InputError

log = logging.getLogger("gpuinv")

_VERSION = 2  # raise it with any change to what an entry holds
_USUAL_GB = 2.0
_OWN_NAME = re.compile(r"[0-9a-f]{32}\.f4(\.[0-9a-f]{8})?")
_RETRY_S = 0.05
_unwritable: set[Path] = set()


def folder() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gpuinv"
    return Path(os.environ.get("GPUINV_CACHE") or usual)


def limit_bytes() -> float:
    text = os.environ.get("GPUINV_CACHE_GB") or _USUAL_GB
    with contextlib.suppress(ValueError):
        if float(text) >= 0:
            return 1e9 * float(text)
    remedy = "Give the cache's size in GB, or 0 for no cache."
    raise InputError(f"{text!r} is not a size", remedy, place="GPUINV_CACHE_GB")


def entry_path(*key: object) -> Path:
    return folder() / f"{hashlib.sha256(repr((_VERSION, *key)).encode()).hexdigest()[:32]}.f4"


def _checksum(values: Floats) -> bytes:
    # The length is in it, so that a file of zeros does not pass.
    total = int(values.view("u4").sum(dtype="u4")) + len(values) + 1
    return (total % 2**32).to_bytes(4, "little")


def load(path: Path, count: int | None = None) -> Floats | None:
    """An entry's values; None if it is absent, damaged, or has not that `count` of them."""
    try:
        stored = np.fromfile(path, "f4")
    except OSError:
        return None
    values = stored[:-1]
    if stored[-1:].tobytes() != _checksum(values) or count not in (None, len(values)):
        return None
    with contextlib.suppress(OSError):
        path.touch()
    return values


def _make_room(needed: int, limit: float) -> None:
    """Remove the entries that were used longest ago. Files of other names are not the cache's."""
    entries = []
    for entry in os.scandir(folder()):
        if _OWN_NAME.fullmatch(entry.name):
            with contextlib.suppress(FileNotFoundError):
                entries.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.path))
    excess = sum(size for _, size, _ in entries) + needed - limit
    for _, size, name in sorted(entries):
        if excess <= 0:
            break
        Path(name).unlink(missing_ok=True)
        excess -= size


def _write(path: Path, values: Floats) -> None:
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        with draft.open("wb") as file:
            file.write(values.data)
            file.write(_checksum(values))
        # Another process may have taken the draft's room.
        with contextlib.suppress(FileNotFoundError):
            draft.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise


def save_all(entries: Mapping[Path, Floats]) -> None:
    """A cache that cannot be written costs time alone, and is warned of once."""
    flat = {path: np.ascontiguousarray(values, "f4").ravel() for path, values in entries.items()}
    needed, limit, place = (
        sum(values.nbytes + 4 for values in flat.values()),
        limit_bytes(),
        folder(),
    )
    if needed > limit or place in _unwritable:
        return
    try:
        place.mkdir(parents=True, exist_ok=True)
        _make_room(needed, limit)
        for path, values in flat.items():
            _write(path, values)
    except OSError as error:
        _unwritable.add(place)
        log.warning("%s: Green's functions are not cached: %s", place, error.strerror)


def save(path: Path, values: Floats) -> None:
    save_all({path: values})


@contextlib.contextmanager
def claimed(path: Path, patience_s: float) -> Iterator[bool]:
    """Tells other processes that this one computes an entry. False if another still does after
    `patience_s`. The claim dies with its process, and where there are no locks it always holds.

    Entries share 256 locks, so that those need never be removed.
    """
    with contextlib.ExitStack() as stack:
        until, is_free = time.monotonic() + patience_s, True
        with contextlib.suppress(OSError):
            (path.parent / "locks").mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context((path.parent / "locks" / path.name[:2]).open("a"))
            while not (is_free := _took(lock.fileno())) and time.monotonic() < until:
                time.sleep(_RETRY_S)
        yield is_free


def _took(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
