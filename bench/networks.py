"""Real earthquakes as sparser networks would have seen them.

    python -m bench.networks [EVENTS_DIR] [--draws N] [--first SEED] [--jobs N] [--set KEY=VALUE]

Each scored event with eight or more stations is inverted again from random sets of 3 to 10 of
them, and at most two thirds. That shows what a grade and a bound mean where stations are few.
"""

import argparse
import json
import os
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import gpuinv
from bench.events import EVENTS, print_accuracy, row_of
from gpuinv.job.load import parse_settings
from gpuinv.windows.inputs import read_recordings

_FEWEST, _MOST, _OF_AT_LEAST = 3, 10, 8


def exclusions(folder: Path, seeds: range) -> list[tuple[Path, list[str]]]:
    """For each seed, the stations to leave out."""
    sensors = read_recordings(gpuinv.load_job(folder / "scan.toml")).sensors
    names = sorted({s.codes.label for s in sensors if s.components})
    if (
        len(names) < _OF_AT_LEAST
        or not json.loads((folder / "published.json").read_text())["scored"]
    ):
        return []
    drawn = []
    for seed in seeds:
        rng = np.random.default_rng([seed, zlib.crc32(folder.name.encode())])
        kept = rng.integers(_FEWEST, min(_MOST, 2 * len(names) // 3) + 1)
        drawn.append((folder, rng.permutation(names)[kept:].tolist()))
    return drawn


def row_without(case: tuple[Path, list[str]], changes: dict) -> dict:
    return row_of(case[0], changes | {"data.exclude": case[1]}, figures=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("events", nargs="?", type=Path, default=EVENTS)
    parser.add_argument("--draws", type=int, default=8)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--set", action="append", default=[])
    asked = parser.parse_args()
    folders = sorted(path.parent for path in asked.events.glob("*/published.json"))
    if not folders:
        print(f"skipped: {asked.events} holds no events")
        return
    seeds = range(asked.first, asked.first + asked.draws)
    with ProcessPoolExecutor(asked.jobs) as pool:
        cases = [
            case for own in pool.map(partial(exclusions, seeds=seeds), folders) for case in own
        ]
        rows = list(pool.map(partial(row_without, changes=parse_settings(asked.set)), cases))
    print(f"{len(rows)} networks of {len({row['name'] for row in rows})} events")
    print_accuracy(rows)


if __name__ == "__main__":
    main()
