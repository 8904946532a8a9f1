"""The automatic inversion of real earthquakes, against published mechanisms.

    python -m bench.events [EVENTS_DIR] [--jobs N] [--set KEY=VALUE] [--figures]
    python -m bench.events --faults EVENT ...

Each event runs from a cold cache on one thread. With --faults, the named events run again with a
faulty station or a wrong catalogue, and the table gives how far the answer moves.
"""

import argparse
import json
import logging
import os
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import gpuinv
from bench.case import job_file
from bench.scan import MTUQ_PER_S, baseline, rate
from bench.stages import by_stage
from gpuinv.job.load import parse_settings
from gpuinv.job.schema import Job
from gpuinv.methods.automatic import event as automatic
from gpuinv.results.solution import Solution, source_values
from gpuinv.source.geography import moved
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import kagan_angle_deg
from gpuinv.windows.inputs import Recordings, read_recordings
from gpuinv.windows.prepare import prepare

EVENTS = Path(__file__).parents[2] / "shared/events"
REFERENCE_ERROR_DEG = 10
MTUQ_LOOPS = MTUQ_PER_S / 6_740  # its speed over the textbook loop's, as in docs/performance.md
STATION_FAULTS = {
    "reversed": lambda c: replace(c, samples=-c.samples),
    "gain × 30": lambda c: replace(c, samples=30 * c.samples),
    "15 s late": lambda c: replace(c, start_s=c.start_s + 15),
}


def invert(
    folder: Path, changes: dict, figures: bool = False
) -> tuple[Solution | None, Counter, float]:
    """The solution, or None if the event is refused; its CPU seconds by stage, and the report's."""
    logging.getLogger("gpuinv").setLevel(logging.ERROR)
    scan, report = gpuinv.scan, gpuinv.report
    with tempfile.TemporaryDirectory() as out:
        os.environ["GPUINV_CACHE"] = f"{out}/cache"
        try:
            with by_stage() as stages:
                solution = scan(gpuinv.load_job(folder / "scan.toml", changes), out, threads=1)
        except gpuinv.InputError:
            return None, stages, 0
        solved = time.process_time()
        if figures:
            report(out)
        return solution, stages, time.process_time() - solved


def row_of(folder: Path, changes: dict, figures: bool) -> dict:
    published = json.loads((folder / "published.json").read_text())
    s, stages, drawing = invert(folder, changes, figures)
    row = {"name": folder.name, "scored": published["scored"], "grade": "refused", "kagan": 120.0}
    if not s:
        return row | {"bound": np.nan, "dmw": np.nan, "seconds": np.nan, "drawing": np.nan}
    return row | {
        "grade": s.grade,
        "kagan": float(kagan_angle_deg(source_values(s), unit_tensor(0, 0, *published["plane"]))),
        "bound": s.uncertainty.intervals.kagan_deg[1] if s.uncertainty else np.nan,
        "dmw": s.mw - published["mw"],
        "seconds": stages.total(),
        "stages": stages,
        "drawing": drawing,
        "rest": f"{s.depth_km:.3g} | {len(s.stations)} | {s.variance_reduction:.0f} | {s.source}",
        "mw": s.mw,
    }


def print_table(rows: list[dict]) -> None:
    print("| Event | Grade | Kagan | Bound | Mw | Error | Depth | Stations | VR | Source | CPU s |")
    for row in rows:
        cells = "{name} | {grade} | {kagan:.0f} | {bound:.0f} | {mw:.2f} | {dmw:+.2f} | {rest}"
        cells += " | {seconds:.1f}"
        print(f"| {cells.format(**row)} |" if "rest" in row else f"| {row['name']} | refused |")


def print_accuracy(rows: list[dict]) -> None:
    x = {
        key: np.array([row[key] for row in rows if row["scored"]])
        for key in ("kagan", "bound", "dmw", "grade")
    }
    angles = x["kagan"]
    print(f"Median {np.median(angles):.1f}°; {sum(angles <= 30)} of {len(angles)} within 30°")
    print(f"Median Mw error {np.nanmedian(x['dmw']):+.2f}; {sum(abs(x['dmw']) <= 0.2)} within 0.2")
    covered = sum(x["kagan"] <= np.hypot(x["bound"], REFERENCE_ERROR_DEG))
    print(f"{covered} covered; median bound {np.nanmedian(x['bound']):.1f}°")
    for grade in sorted(set(x["grade"])):
        own = x["kagan"][x["grade"] == grade]
        angles = f"median {np.median(own):.0f}°, worst {own.max():.0f}°, {sum(own > 35)} beyond 35°"
        print(f"{grade}: {len(own)} events, {angles}")


def print_cost(rows: list[dict], loops_per_s: list[float]) -> None:
    """Beside the textbook loop, which was timed between the events."""
    rows = [row for row in rows if row["scored"] and "stages" in row]
    seconds, loop_per_s = np.array([row["seconds"] for row in rows]), np.median(loops_per_s)
    print(f"The textbook loop scores {loop_per_s:,.0f} tensors a second")
    for name, own in (("Median", np.median(seconds)), ("Slowest", seconds.max())):
        tensors = own * loop_per_s
        print(f"{name} {own:.1f} s: {tensors:,.0f} tensors; {tensors * MTUQ_LOOPS:,.0f} for MTUQ")
    print(f"{3600 / seconds.mean():,.0f} events a core-hour")
    for stage, own in sum((row["stages"] for row in rows), Counter()).most_common():
        print(f"| {stage} | {100 * own / seconds.sum():.0f} % |")
    if (drawing := np.array([row["drawing"] for row in rows])).max() > 0.01:
        print(f"The report with figures adds {np.median(drawing / seconds):.0%}")


def timed_loop(scratch: Path) -> Callable[[], float]:
    """Each call times the baseline of bench.scan again, and gives its tensors a second."""
    prepared = prepare(gpuinv.load_job(job_file(scratch)))
    grid, windows = prepared.settings.search.make_grid(), next(iter(prepared.windows.values()))
    m = grid.sources(np.random.default_rng(0).integers(grid.points, size=1000))
    return partial(rate, baseline(windows, m, scratch), len(m))


def with_faulty(station: str, change: Callable) -> Callable:
    """`read_recordings`, with one sensor's channels changed."""

    def read(job: Job) -> Recordings:
        recordings = read_recordings(job)
        for sensor in (s for s in recordings.sensors if s.name == station):
            for parts in sensor.components.values():
                parts[:] = [(weight, change(channel)) for weight, channel in parts]
        return recordings

    return read


def fault_row(folder: Path) -> str:
    """The faulty station is the one with the most windows that correlate best."""
    plain, cells = invert(folder, {})[0], []
    merits = Counter()
    for fit in plain.windows:
        merits[fit.station] += fit.correlation
    (station, _), event = merits.most_common(1)[0], plain.event

    def turn(s: Solution | None) -> str:
        return f"{kagan_angle_deg(source_values(s), source_values(plain)):.0f}" if s else "refused"

    for change in STATION_FAULTS.values():
        with mock.patch.object(automatic, "read_recordings", with_faulty(station, change)):
            s = invert(folder, {})[0]
        codes = [one.code for one in s.warning_details if one.stations == [station]]
        cells.append(f"{turn(s)} ({', '.join(codes).replace('station-', '') or 'NOT NAMED'})")
    latitude, longitude = moved(event.latitude, event.longitude, 6, 8)
    for changes in (
        {"event.magnitude": (event.magnitude or plain.mw) + 0.7},
        {"event.magnitude": (event.magnitude or plain.mw) - 0.7},
        {"event.depth_km": 2 * event.depth_km},
        {"event.latitude": latitude, "event.longitude": longitude},
    ):
        cells.append(turn(invert(folder, changes)[0]))
    return f"| {folder.name} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("events", nargs="?", type=Path, default=EVENTS)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--figures", action="store_true")
    parser.add_argument("--faults", nargs="+")
    asked = parser.parse_args()
    with ProcessPoolExecutor(asked.jobs) as pool, tempfile.TemporaryDirectory() as scratch:
        if asked.faults:
            print(
                "| Event", *STATION_FAULTS, "M + 0.7 | M − 0.7 | Depth × 2 | 10 km off |", sep=" | "
            )
            print(*pool.map(fault_row, [asked.events / name for name in asked.faults]), sep="\n")
            return
        folders = sorted(path.parent for path in asked.events.glob("*/published.json"))
        if not folders:
            print(f"skipped: {asked.events} holds no events")
            return
        each = partial(row_of, changes=parse_settings(asked.set), figures=asked.figures)
        rows, loops_per_s, loop = [], [], timed_loop(Path(scratch))
        for first in range(0, len(folders), asked.jobs):
            rows += pool.map(each, folders[first : first + asked.jobs])
            loops_per_s.append(loop())
    print_table(rows)
    print_accuracy(rows)
    print_cost(rows, loops_per_s)


if __name__ == "__main__":
    main()
