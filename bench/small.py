"""Real earthquakes, buried in their stations' own noise until they are small.

    python -m bench.small [--mw MW ...] [--seeds N] [--others] [--set KEY=VALUE]
    python -m bench.small --picks

../shared/tools/shrink.py makes the records. The four usual events are those on which the rules were
tried; --others takes some that were not. With --picks nothing is inverted: the probabilities of
the first motions are held against the signs that were picked confidently on the real records.
"""

import argparse
import json
import runpy
import sys
import tempfile
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from pathlib import Path

import numpy as np

import gpuinv
from bench.events import EVENTS, print_accuracy, print_table, row_of
from gpuinv.job.load import parse_settings
from gpuinv.job.picks import CONFIDENT, Pick
from gpuinv.methods.automatic.event import load_event
from gpuinv.picks.gather import with_found_picks

SHARED = EVENTS.parent
USUAL = (
    *("small/cushing_20141007", "small/cushing_20141010"),
    *("events/pleasanthill_20191015_local", "events/anchorage_20090407"),
)
OTHERS = (
    *("events/byron_20190716", "events/galicia_20180821", "events/longvalley_19971122"),
    *("events/missouri_20211118", "events/pleasanthill_20191015"),
)
EDGES = (0.5, 0.6, 0.7, 0.8, 0.9, 1)


def shrunken(names: Sequence[str], mw: float, seeds: int) -> Iterator[tuple[str, Path]]:
    """Each event's name, and a folder that lasts until the next."""
    sys.dont_write_bytecode = True
    shrink = runpy.run_path(str(SHARED / "tools/shrink.py"))["shrink"]
    for name, seed in product(names, range(seeds)):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch, f"{Path(name).name}-{seed}")
            shrink(SHARED / name, mw, folder, seed)
            yield name, folder


def picks_of(folder: Path) -> dict[str, Pick]:
    event = load_event(gpuinv.load_job(folder / "scan.toml"), 1)
    published_km = json.loads((folder / "published.json").read_text())["depth_km"]
    depth_km = published_km or event.job.event.depth_km
    job = with_found_picks(event.job, event.sensors, event.provider, depth_km, event.diagnostics)
    return {pick.station: pick for pick in job.first_motions.picks}


def print_calibration(names: Sequence[str], sizes: Sequence[float], seeds: int) -> None:
    real, pairs = {name: picks_of(SHARED / name) for name in names}, []
    for name, folder in (case for mw in sizes for case in shrunken(names, mw, seeds)):
        for station, pick in picks_of(folder).items():
            if (known := real[name].get(station)) and known.probability >= CONFIDENT:
                pairs.append((pick.probability, pick.sign == known.sign))
    stated, right = np.transpose(pairs)
    print("| Stated | Picks | Mean probability | Right |")
    for low, high in pairwise(EDGES):
        if (own := (low <= stated) & (stated < high)).any():
            cells = f"{own.sum()} | {stated[own].mean():.0%} | {right[own].mean():.0%}"
            print(f"| {low:.0%} to {high:.0%} | {cells} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--mw", type=float, nargs="+", default=(3.0, 2.5, 2.0))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--others", action="store_true")
    parser.add_argument("--picks", action="store_true")
    parser.add_argument("--set", action="append", default=[])
    asked = parser.parse_args()
    names = OTHERS if asked.others else USUAL
    if not all((SHARED / name).is_dir() for name in names):
        print(f"skipped: {SHARED} lacks the events")
    elif asked.picks:
        print_calibration(names, asked.mw, asked.seeds)
    else:
        for mw in asked.mw:
            cases = shrunken(names, mw, asked.seeds)
            rows = [row_of(folder, parse_settings(asked.set), False) for _, folder in cases]
            print(f"Mw {mw}")
            print_table(rows)
            print_accuracy(rows)


if __name__ == "__main__":
    main()
