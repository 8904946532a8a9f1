"""The automatic inversion of real earthquakes, against published mechanisms.

    python -m bench.events [EVENTS_DIR] [--jobs N] [--set KEY=VALUE] [--figures]
    python -m bench.events --faults [EVENT ...] [--kinds KIND ...]
    python -m bench.events --depths
    python -m bench.events --large [LARGE_DIR]

Each event runs from a cold cache on one thread. With --faults, events run again with one thing
wrong (bench/faults.py). With --depths, they run again with other velocity models. With
--large, those events follow, each in a new process and with the Earth's response in the cache.
"""

import argparse
import json
import logging
import multiprocessing
import os
import resource
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

import gpuinv
from bench.case import job_file
from bench.faults import fault_rows, print_summary
from bench.scan import MTUQ_LOOPS, baseline, rate
from bench.stages import by_stage
from gpuinv.formats.standard_earths import named_model
from gpuinv.job.load import parse_settings
from gpuinv.results.solution import Solution, source_values
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import kagan_angle_deg
from gpuinv.windows.prepare import prepare

EVENTS = Path(__file__).parents[2] / "shared/events"
REFERENCE_ERROR_DEG = 10
OVERRULED = ("origin-time-off", "depth-far", "wrong-motion", "verticals-reversed")
FAULT_EVENTS = (
    *("alaska_20100925", "aomori_20180124", "galicia_20180821", "illinois_20080418"),
    *("missouri_20211118", "pleasanthill_20191015", "pleasanthill_20191015_local"),
    *("rambervillers_20030222", "ridgecrest_20190712", "sanjuanbautista_19980812"),
)
# Events whose names begin so, and the models that the events of their region have.
REGIONS = {
    ("byron", "longvalley", "pleasanthill", "ridgecrest", "sanjuan"): (
        "pleasanthill_20191015/gil7.d",
        "ridgecrest_20190712/socal.fk",
    ),
    ("alaska", "anchorage"): ("alaska_20080918/ak_scak", "alaska_20100925/WUS.mod"),
}


def invert(
    folder: Path, changes: dict, figures: bool = False, cache: str | None = None
) -> tuple[Solution | None, Counter, float]:
    """The solution, or None if the event is refused; its CPU seconds by stage, and the report's."""
    logging.getLogger("gpuinv").setLevel(logging.ERROR)
    scan, report = gpuinv.scan, gpuinv.report
    with tempfile.TemporaryDirectory() as out:
        os.environ["GPUINV_CACHE"] = cache or f"{out}/cache"
        try:
            with by_stage() as stages:
                solution = scan(gpuinv.load_job(folder / "scan.toml", changes), out, threads=1)
        except gpuinv.InputError:
            return None, stages, 0
        solved = time.process_time()
        if figures:
            report(out)
        return solution, stages, time.process_time() - solved


def row_of(folder: Path, changes: dict, figures: bool, cache: str | None = None) -> dict:
    published = json.loads((folder / "published.json").read_text())
    s, stages, drawing = invert(folder, changes, figures, cache)
    row = {"name": folder.name, "scored": published["scored"], "grade": "refused", "kagan": 120.0}
    if not s:
        return row | {"bound": np.nan, "dmw": np.nan, "seconds": np.nan, "drawing": np.nan}
    return row | {
        "grade": s.grade,
        "kagan": float(kagan_angle_deg(source_values(s), unit_tensor(0, 0, *published["plane"]))),
        "bound": s.graded_bound_deg,
        "dmw": s.mw - published["mw"],
        "seconds": stages.total(),
        "stages": stages,
        "drawing": drawing,
        "rest": f"{s.depth_km:.3g} | {len(s.stations)} | {s.variance_reduction:.0f} | {s.source}",
        "mw": s.mw,
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "double": "several-sources" in {one.code for one in s.warning_details},
        "overruled": [one.code for one in s.warning_details if one.code in OVERRULED],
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
    overruled = [f"{row['name']} {code}" for row in rows for code in row.get("overruled", ())]
    doubles = [row["name"] for row in rows if row.get("double")]
    print(f"Warned of as several sources: {', '.join(doubles) or 'none'}")
    print(f"Sound entries that were overruled: {', '.join(overruled) or 'none'}")


def print_cost(rows: list[dict], loops_per_s: list[float]) -> None:
    """Beside the textbook loop, which was timed between the events."""
    rows = [row for row in rows if row["scored"] and "stages" in row]
    seconds, loop_per_s = np.array([row["seconds"] for row in rows]), np.median(loops_per_s)
    print(f"The textbook loop scores {loop_per_s:,.0f} tensors a second")
    for name, own in (("Median", np.median(seconds)), ("Slowest", seconds.max())):
        tensors = own * loop_per_s
        estimate = f"an estimated {tensors * MTUQ_LOOPS:,.0f} for MTUQ"
        print(f"{name} {own:.1f} s: {tensors:,.0f} tensors; {estimate}")
    print(f"{3600 / seconds.mean():,.0f} events a core-hour")
    for stage, own in sum((row["stages"] for row in rows), Counter()).most_common():
        print(f"| {stage} | {100 * own / seconds.sum():.0f} % |")
    if (drawing := np.array([row["drawing"] for row in rows])).max() > 0.01:
        print(f"The report with figures adds {np.median(drawing / seconds):.0%}")


def print_large(folders: list[Path], changes: dict, median_s: float) -> None:
    """`median_s` is the median regional event's. A first run of each event fills the cache."""
    rows, new = [], multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as cache,
        ProcessPoolExecutor(1, new, max_tasks_per_child=1) as pool,
    ):
        for folder in folders:
            pool.submit(invert, folder, changes | {"uncertainty.enabled": False}, False, cache)
            rows.append(pool.submit(row_of, folder, changes, False, cache).result())
    print_table(rows)
    print_accuracy(rows)
    for row in (row for row in rows if "rest" in row):
        cost = f"{row['seconds'] / median_s:.1f} median regional events, {row['peak_mb']:.0f} MB"
        print(f"{row['name']}: {cost}")


def timed_loop(scratch: Path) -> Callable[[], float]:
    """Each call times the baseline of bench.scan again, and gives its tensors a second."""
    prepared = prepare(gpuinv.load_job(job_file(scratch)))
    grid, windows = prepared.settings.search.make_grid(), next(iter(prepared.windows.values()))
    m = grid.sources(np.random.default_rng(0).integers(grid.points, size=1000))
    return partial(rate, baseline(windows, m, scratch), len(m))


def is_alike(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two models have the same speeds, as one model in two formats has."""
    depths_km = np.arange(0.25, 40, 0.5)
    speeds = (m[1:3, np.searchsorted(m[0], depths_km) - 1] for m in (one, other))
    return np.allclose(*speeds, rtol=0.01)


def depth_rows(folder: Path) -> list[bool]:
    """Whether the event's interval of depth holds the depth that each other model gives."""
    own, held = invert(folder, {})[0], []
    if not json.loads((folder / "published.json").read_text())["scored"]:
        return held
    low, high = own.uncertainty.intervals.depth_km
    job = gpuinv.load_job(folder / "scan.toml")
    stated = named_model(job.folder, job.greens.model).columns
    of_region = next((m for names, m in REGIONS.items() if folder.name.startswith(names)), ())
    paths = [EVENTS / n for n in of_region if not is_alike(named_model(EVENTS, n).columns, stated)]
    for model in ("ak135", *paths):
        other = invert(folder, {"greens.model": str(model), "uncertainty.enabled": False})[0]
        held.append(bool(other) and low <= other.depth_km <= high)
        found = f"{other.depth_km:.3g}" if other else "refused"
        cells = f"{own.depth_km:.3g} | {low:.3g} | {high:.3g} | {Path(model).name} | {found}"
        print(f"| {folder.name} | {cells} | {'held' if held[-1] else 'MISSED'} |", flush=True)
    return held


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("events", nargs="?", type=Path, default=EVENTS)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--figures", action="store_true")
    parser.add_argument("--faults", nargs="*", metavar="EVENT")
    parser.add_argument("--kinds", nargs="+", default=(), help="of fault, such as origin or ground")
    parser.add_argument("--depths", action="store_true")
    parser.add_argument("--large", nargs="?", type=Path, const=EVENTS.with_name("large"))
    asked = parser.parse_args()
    folders = sorted(path.parent for path in asked.events.glob("*/published.json"))
    if not folders:
        print(f"skipped: {asked.events} holds no events")
        return
    with ProcessPoolExecutor(asked.jobs) as pool, tempfile.TemporaryDirectory() as scratch:
        if asked.faults is not None:
            print("| Event | Fault | Verdict | Grade | Angle | Bound | Mw | New warnings |")
            named = [asked.events / name for name in asked.faults or FAULT_EVENTS]
            print_summary(list(chain(*pool.map(partial(fault_rows, kinds=asked.kinds), named))))
            return
        if asked.depths:
            print("| Event | Depth | From | To | Other model | Its depth | |")
            held = list(chain(*pool.map(depth_rows, folders)))
            print(f"{sum(held)} of {len(held)} depths are held")
            return
        each = partial(row_of, changes=parse_settings(asked.set), figures=asked.figures)
        rows, loops_per_s, loop = [], [], timed_loop(Path(scratch))
        for first in range(0, len(folders), asked.jobs):
            rows += pool.map(each, folders[first : first + asked.jobs])
            loops_per_s.append(loop())
    print_table(rows)
    print_accuracy(rows)
    print_cost(rows, loops_per_s)
    if asked.large:
        large = sorted(path.parent for path in asked.large.glob("*/published.json"))
        median_s = np.nanmedian([row["seconds"] for row in rows if row["scored"]])
        print_large(large, parse_settings(asked.set), median_s)


if __name__ == "__main__":
    main()
