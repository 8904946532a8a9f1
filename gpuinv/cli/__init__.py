"""The command line. Commands import what they need when they run, so that --help is quick."""

import io
import logging
import sys

# isort: off
from gpuinv.cli.options import app
from gpuinv.cli import preparing, fetching, inverting, reading, reviewing, batches, storing  # noqa: F401

# isort: on
from gpuinv.errors import GpuinvError, InputError


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = "warning: " if record.levelno >= logging.WARNING else ""
        print(label + record.getMessage(), file=sys.stderr)


def main() -> None:
    # A file's name need not be UTF-8, nor the terminal able to show a degree sign.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    log = logging.getLogger("gpuinv")
    log.addHandler(_Stderr())
    log.setLevel(logging.INFO)
    try:
        app(prog_name="gpuinv")
    except GpuinvError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        sys.exit("error: out of memory. Use fewer threads, depths or lune nodes.")
