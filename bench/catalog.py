"""What a catalog costs beyond its events, at 20 and 200 of them: python -m bench.catalog

The installed command runs one event at a time on one thread, without figures, and with the Green's
functions cached: short events, which make orchestration weigh more. Shares are by the clock, since
waiting is a cost of orchestration. The two sizes are also compared in CPU time, of driver and
child, which other work disturbs less.
"""

import csv
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from gpuinv.synthetic import write_event

COUNTS, STATIONS = (20, 200), 4
OPTIONS = "--jobs", "1", "--threads", "1", "--backend", "cpu", "--no-figures"


def run_catalog(events: Path, out: Path) -> tuple[float, float]:
    """Seconds, and the peak memory in MB of the driver alone: rusage would count its children."""
    command = [Path(sys.executable).with_name("gpuinv"), "catalog", events, "--out", out, *OPTIONS]
    began, peak_mb = time.perf_counter(), 0.0
    with tempfile.TemporaryFile("w+") as log:
        driver = subprocess.Popen(command, stdout=log, stderr=log)
        while driver.poll() is None:
            with suppress(OSError):
                status = Path(f"/proc/{driver.pid}/status").read_text()
                if found := re.search(r"VmHWM:\s*(\d+)", status):
                    peak_mb = int(found[1]) * 1024 / 1e6
            time.sleep(0.01)
        if driver.returncode:
            log.seek(0)
            raise SystemExit(log.read())
    return time.perf_counter() - began, peak_mb


def children_cpu_s() -> float:
    return os.times().children_user + os.times().children_system


def measure(folder: Path, count: int) -> tuple[float, float, float]:
    """Seconds per event by the clock and of CPU, and the driver's peak memory."""
    events, out = folder / "events", folder / "out"
    for seed in range(count):
        write_event(events / f"{seed:03}", STATIONS, seed)
    before = children_cpu_s()
    seconds, peak_mb = run_catalog(events, out)
    cpu = children_cpu_s() - before
    with (out / "catalog.csv").open() as table:
        own = sum(float(row["seconds"]) for row in csv.DictReader(table))
    again = run_catalog(events, out)[0]
    print(
        f"{count} events: {seconds:.1f} s, {seconds / count:.3f} s each ({cpu / count:.3f} s of "
        f"CPU), driver {peak_mb:.0f} MB\n"
        f"  events' own time {own:.1f} s; orchestration with start-up {seconds - own:.2f} s, "
        f"{100 * (seconds / own - 1):.1f} % of it (target < 10 %)\n"
        f"  rerun {again:.2f} s, {100 * again / seconds:.1f} % of the first (target < 5 %)",
        flush=True,
    )
    return seconds / count, cpu / count, peak_mb


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ |= {"GPUINV_CACHE": f"{scratch}/cache", "OMP_NUM_THREADS": "1"}
        # One event fills the cache, so that neither size pays for the Green's functions.
        write_event(Path(scratch, "first/event"), STATIONS)
        run_catalog(Path(scratch, "first"), Path(scratch, "out"))
        few, many = (measure(Path(scratch, str(count)), count) for count in COUNTS)
    print(
        f"{COUNTS[1]} against {COUNTS[0]}: time per event {many[0] / few[0]:.2f} "
        f"({many[1] / few[1]:.2f} in CPU time), driver's memory {many[2] / few[2]:.2f} "
        "(targets 1 ± 0.2)"
    )
