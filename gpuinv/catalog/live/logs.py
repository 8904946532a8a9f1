"""Logs that do not grow without bound."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path

log = logging.getLogger("gpuinv")
_MOST_BYTES, _OLD_FILES = 2_000_000, 3


class _File(RotatingFileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk costs the line, and is reported by whatever else it stops."""


@contextmanager
def logging_to(path: Path) -> Iterator[None]:
    handler = _File(path, "a", _MOST_BYTES, _OLD_FILES, "utf-8", delay=True, errors="replace")
    lines = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    lines.converter = time.gmtime
    handler.setFormatter(lines)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        with suppress(OSError):
            handler.close()
