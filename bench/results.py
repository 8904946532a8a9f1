"""The size of an automatic job's result.h5, and the cost of running that job again.

    python -m bench.results [EVENT ...] [--stations N] [--keep DIR]

By default the events are the middle six of the real ones by their number of stations. One more is
generated, with many stations. Times are CPU times on one thread, from an empty cache.
"""

import argparse
import logging
import os
import tempfile
from functools import partial
from pathlib import Path

import h5py
import numpy as np

import gpuinv
from bench.again import seconds
from bench.events import EVENTS
from gpuinv.synthetic import write_event

MIDDLE = (
    *("aomori_20180124", "illinois_20080418", "ridgecrest_20190706"),
    *("byron_20190716", "pleasanthill_20191015_local", "uturuncu_20100516"),
)
COLUMNS = "Event | Stations | Windows | MB | Uncompressed | Run, s | Rerun, s | Share"


def uncompressed_bytes(path: Path) -> int:
    saved = []

    def add(name, item):
        if isinstance(item, h5py.Dataset) and item.compression:
            saved.append(item.nbytes - item.id.get_storage_size())

    with h5py.File(path) as file:
        file.visititems(add)
    return path.stat().st_size + sum(saved)


def measure(job: Path, out: Path) -> float:
    """Prints the job's row, and gives its result's size in MB."""
    run = partial(gpuinv.scan, job, out, threads=1)
    with tempfile.TemporaryDirectory() as cache:
        os.environ["GPUINV_CACHE"] = cache
        first_s, again_s = seconds(partial(run, overwrite=True)), seconds(run)
    s, path = gpuinv.read_solution(out), out / "result.h5"
    mb, plain_mb = path.stat().st_size / 1e6, uncompressed_bytes(path) / 1e6
    cells = f"{len(s.stations)} | {len(s.windows)} | {mb:.2f} | {plain_mb:.1f} | {first_s:.1f}"
    print(f"| {out.name} | {cells} | {again_s:.3f} | {again_s / first_s:.2%} |", flush=True)
    return mb


def generated(folder: Path, stations: int) -> Path:
    write_event(folder, stations)
    job = folder / "scan.toml"
    job.write_text(job.read_text().partition("[windows")[0])
    return job


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("events", nargs="*", default=MIDDLE)
    parser.add_argument("--stations", type=int, default=200, help="0 for no generated event")
    parser.add_argument("--keep", type=Path, help="a folder for the results")
    asked = parser.parse_args()
    logging.getLogger("gpuinv").setLevel(logging.ERROR)
    print(f"| {COLUMNS} |")
    with tempfile.TemporaryDirectory() as scratch:
        out = asked.keep or Path(scratch)
        if EVENTS.exists():
            sizes = [measure(EVENTS / name / "scan.toml", out / name) for name in asked.events]
            print(f"The median is {np.median(sizes):.2f} MB")
        else:
            print(f"skipped the real events: there is no {EVENTS}")
        if asked.stations:
            measure(generated(Path(scratch, "event"), asked.stations), out / "generated")


if __name__ == "__main__":
    main()
