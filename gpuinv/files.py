"""Finding files, and writing them so that a crash or a full disk never leaves half of one."""

import errno
import fcntl
import glob
import hashlib
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gpuinv.errors import OutputError, job_error

RESULT, SOLUTION, REPORT, FIGURES = "result.h5", "solution.json", "report.html", "figures"
EXPLICIT_JOB = "explicit.toml"
FIGURE_FORMATS = ("png", "pdf", "svg")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusals to write `path` into an OutputError."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            problem = "the disk is full or a size limit is reached. Free some space and run again"
        else:
            problem = f"{error.strerror or error}. Choose a place that can be written"
        raise OutputError(f"{path}: cannot write: {problem}.") from error


def write_atomically(path: Path, content: bytes | str | Iterable[str]) -> None:
    """Replace `path` whole or not at all. Safe for many processes at once."""
    pieces = [content] if isinstance(content, bytes | str) else content
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with scratch.open("wb") as file:
                for piece in pieces:
                    file.write(piece.encode(errors="replace") if isinstance(piece, str) else piece)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path, name: str = ".lock", wait: bool = False) -> Iterator[None]:
    """Hold the folder for this process. The system lets go when the process dies."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / name).open("w")
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            raise OutputError(f"{folder}: another run is writing here. Wait for it.") from None
        except OSError as error:
            # Some cluster file systems have no locks at all.
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                raise
        yield


def is_locked(path: Path) -> bool:
    try:
        with path.open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _on_disk(folder: Path, name: str) -> str:
    """A job is Unicode, so it has each name as `printable` shows it. This finds the name again."""
    if name.isascii():
        return name
    found = Path()
    for part in Path(name).parts:
        spellings = [part.encode(code, "replace") for code in ("utf-8", "latin-1")]
        names = list(map(os.fsdecode, spellings))
        found /= next((x for x in names if os.path.lexists(folder / found / x)), names[0])
    return str(found)


def matching(folder: Path, pattern: str) -> list[Path]:
    """The files that a pattern names. One folder stands for the files in it."""
    pattern = _on_disk(folder, printable(pattern))
    # Brackets are more often part of a name than of a pattern.
    for form in (glob.escape(pattern), pattern.replace("[", "[[]"), pattern):
        form = str(Path(form).expanduser()) if form.startswith("~/") else form
        names = glob.glob(form, root_dir=folder, recursive=True)  # noqa: PTH207
        paths = [folder / name for name in sorted(names)]
        if len(paths) == 1 and paths[0].is_dir():
            paths = sorted(path for path in paths[0].iterdir() if path.name[0] != ".")
        if paths := [path for path in paths if not path.is_dir()]:
            return paths
    return []


def resolved(folder: Path, name: str) -> Path:
    """A path as a job in `folder` writes it."""
    name = _on_disk(folder, printable(name))
    return folder / (Path(name).expanduser() if name.startswith("~/") else name)


def named_by(folder: Path, patterns: Sequence[str], key: str) -> list[Path]:
    """The files that the patterns of a job's `key` name. Each pattern must match."""
    found: dict[Path, None] = {}
    for pattern in patterns:
        if not (paths := matching(folder, pattern)):
            remedy = f"Paths are relative to the job's folder, {folder.absolute()}."
            raise job_error(key, f"no file matches {pattern!r}", remedy)
        found |= dict.fromkeys(paths)
    return list(found)


def stamps(paths: Iterable[Path]) -> str:
    """Stays the same while the files' names, sizes and times do."""
    digest = hashlib.sha256()
    for path in paths:
        try:
            s = path.stat()
            digest.update(
                repr((str(path), s.st_size, s.st_mtime_ns, s.st_ctime_ns)).encode(errors="replace")
            )
        except OSError:
            continue
    return digest.hexdigest()


def folder_stamp(folder: Path) -> str:
    """The `stamps` of all the files in and below a folder."""
    walk = sorted(os.walk(folder, followlinks=True))
    return stamps(Path(parent, name) for parent, _, names in walk for name in sorted(names))


def printable(name: str) -> str:
    """A file's name as Unicode text. Bytes that are not UTF-8 are shown as Latin-1."""
    raw = name.encode(errors="surrogateescape").decode(errors="surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), raw)


def safe_name(text: str) -> str:
    """A file name for any text: plain, short, never a path, and different for different texts."""
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,79}", text):
        return text
    plain = re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[-60:]
    return f"{plain or 'x'}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}"
