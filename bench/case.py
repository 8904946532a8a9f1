"""The case that is measured, and the command run on it."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

from gpuinv.synthetic import write_event

ANCHORAGE = Path(__file__).resolve().parents[2] / "shared/data/anchorage/scan.toml"


def job_file(scratch: Path, stations: int = 16, generated: bool = False) -> Path:
    """Anchorage, or a generated event with its number of shift groups, its windows and its grid."""
    if ANCHORAGE.exists() and not generated:
        return ANCHORAGE
    write_event(scratch, stations=stations)
    path = scratch / "scan.toml"
    # The records stop at 0.16 Hz, so a longer shift stands in for Anchorage's higher band.
    changes = {
        "max_shift_s = 2": "max_shift_s = 4",
        "max_shift_s = 3": "max_shift_s = 9",
        "[0.03, 0.1]": "[0.025, 0.0625]",
        "[6, 10, 14]": "[10]",
        "strike = 24, dip = 6, rake = 12": "strike = 72, dip = 18, rake = 36",
    }
    text = path.read_text()
    for old, new in changes.items():
        text = text.replace(old, new)
    path.write_text(text)
    return path


def orientations(strike: int, dip: int, rake: int) -> tuple[str, str]:
    return "--set", f"search.orientations={{strike={strike},dip={dip},rake={rake}}}"


def run_scan(
    job: Path, out: Path, *options: str, figures: bool = False, cpu_time: bool = False
) -> dict[str, float]:
    """The solution's `scan` entry, with the whole command's `wall_s` and `peak_mb`.

    With `cpu_time`, its `seconds` are CPU time.
    """
    program = "bench.cpu_clock" if cpu_time else "gpuinv"
    command = [sys.executable, "-m", program, "scan", str(job), "--out", str(out), "--overwrite"]
    command += [] if figures else ["--no-figures"]
    began = time.perf_counter()
    quiet = subprocess.DEVNULL
    process = subprocess.Popen([*command, *options], stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    wall = time.perf_counter() - began
    if status:
        raise SystemExit(f"this failed: {' '.join([*command, *options])}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return json.loads((out / "solution.json").read_text())["scan"] | {
        "wall_s": wall,
        "peak_mb": peak,
    }
