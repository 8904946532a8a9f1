"""Solving a prepared event again without one station, beside its whole inversion.

    python -m bench.again [JOB]

Times are CPU times on one thread. The whole inversion starts from files and an empty cache.
"""

import logging
import os
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import gpuinv

JOB = Path(__file__).parents[2] / "shared/events/anchorage_20090407/scan.toml"
STATIONS = 5


def seconds(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def main() -> None:
    job = Path(sys.argv[1]) if sys.argv[1:] else JOB
    if not job.exists():
        print(f"skipped: there is no {job}")
        return
    logging.getLogger("gpuinv").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as out:
        event = gpuinv.PreparedEvent(job, threads=1)
        os.environ["GPUINV_CACHE"] = f"{out}/cache"
        whole_s = seconds(partial(gpuinv.scan, job, out, threads=1))
    stations = event.solution.stations
    print(f"The whole inversion of {len(stations)} stations: {whole_s:.2f} s")
    some = stations[:: max(len(stations) // STATIONS, 1)][:STATIONS]
    for intervals in (False, True):
        times_s = [
            seconds(partial(event.solve, event.choices.without(one.station), intervals=intervals))
            for one in some
        ]
        usual_s, slowest_s = np.median(times_s), max(times_s)
        shares = f"{usual_s / whole_s:.1%} of it; the slowest {slowest_s / whole_s:.1%}"
        print(f"Again, {'with' if intervals else 'without'} intervals: {usual_s:.2f} s, {shares}")


if __name__ == "__main__":
    main()
