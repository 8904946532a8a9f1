"""A catalog's proposal of corrections: python -m bench.corrections [FOLDER] [SEED]

The installed command runs 40 generated events (tests/faulty_network.py), and then runs them again
with the table that it proposed. Then the proposal is timed for 10,000 events at 50 stations, whose
measures are drawn from those of the sound stations. A FOLDER keeps the events and both runs.
"""

import csv
import json
import subprocess
import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import numpy as np

from gpuinv.catalog.corrections.evidence import MEASURES, StationEvidence
from gpuinv.catalog.corrections.proposal import propose
from gpuinv.job.correction_table import read_corrections
from gpuinv.source.tensors import ELEMENTS, kagan_angle_deg
from tests import faulty_network as network

EVENTS, MANY_EVENTS, MANY_STATIONS, HEARD = 40, 10_000, 50, 30
FAULTY = network.LATE, network.LOUD, network.TURNED, network.REVERSED
GPUINV = Path(sys.executable).with_name("gpuinv")
SETTINGS = "search.source=dc", "uncertainty.models=2", "uncertainty.bootstrap=100"
OPTIONS = "--jobs=1", "--threads=1", "--no-figures", *(f"--set={x}" for x in SETTINGS)


def run(events: Path, out: Path, truth: dict, *options: str) -> None:
    subprocess.run(
        [GPUINV, "catalog", events, "--out", out, *OPTIONS, *options],
        check=True,
        capture_output=True,
    )
    with (out / "catalog.csv").open() as file:
        rows = list(csv.DictReader(file))
    angles = [
        kagan_angle_deg([float(row[x]) for x in ELEMENTS], truth[row["event"]]) for row in rows
    ]
    graded = sum(row["grade"] in "AB" for row in rows)
    left_out = sum(len(row["faulty_stations"].split()) for row in rows)
    used = np.mean([int(row["stations"]) for row in rows])
    print(
        f"{out.name} run: median angle {np.median(angles):.1f}°, worst {max(angles):.1f}°; "
        f"{graded} of {len(rows)} graded A or B; {used:.1f} stations used, "
        f"{left_out} times one left out as faulty"
    )
    print((out / "proposed_corrections.csv").read_text(), flush=True)


def has_the_four_faults(table: Path) -> bool:
    rows = {
        row.correction.stations[0].split(".")[1]: row.correction for row in read_corrections(table)
    }
    if len(read_corrections(table)) != len(FAULTY) or set(rows) != set(FAULTY):
        return False
    late, loud, turned, reversed_ = (rows[name] for name in FAULTY)
    jump = network.time_of(EVENTS // 2)
    return (
        abs(late.delay_s - network.LATE_S) < 1
        and bool(late.start and abs(late.start - jump) < 2 * network.APART)
        and 0.7 < loud.gain / network.GAIN < 1.4
        and abs(turned.turn_deg - network.TURN_DEG) < 8
        and reversed_.reversed == "ZRT"
    )


def time_many(out: Path) -> None:
    """Each station is a sound one of the first run, with its events in a random order."""
    rng, entries = np.random.default_rng(0), []
    for path in sorted(out.glob("events/*/record.json")):
        entries.append(json.loads(path.read_text())["measures"])
    keys = "correlation", *MEASURES
    sound = sorted({x for one in entries for x in one["station"] if x.split(".")[1] not in FAULTY})
    pools = [
        [
            [one[key][one["station"].index(name)] for key in keys]
            for one in entries
            if name in one["station"]
        ]
        for name in sound
    ]
    evidence, adding_s = StationEvidence(), 0.0
    for k in range(MANY_EVENTS):
        stations = rng.choice(MANY_STATIONS, HEARD, replace=False)
        drawn = [(pool := pools[n % len(pools)])[rng.integers(len(pool))] for n in stations]
        entry = dict(zip(keys, zip(*drawn, strict=True), strict=True)) | {
            "station": [f"XX.M{n:02}..BH" for n in stations],
            "time": (network.FIRST + timedelta(hours=k)).isoformat(),
            "tensor_nm": rng.normal(size=6).tolist(),
        }
        began = time.process_time()
        evidence.add(str(k), {"status": "ok", "row": {"grade": "A"}, "measures": entry})
        adding_s += time.process_time() - began
    began = time.process_time()
    proposal = propose(evidence)
    megabytes = sum(4 * len(own) for own in evidence.by_station.values()) / 1e6
    print(
        f"{MANY_EVENTS:,} events at sound stations: {adding_s:.1f} s of CPU to gather "
        f"{megabytes:.0f} MB, and {time.process_time() - began:.1f} s to propose "
        f"{len(proposal.rows)} rows"
    )


def main(folder: Path, seed: int) -> None:
    events, saved = folder / "events", folder / "truth.json"
    if not saved.exists():
        tensors = network.write_catalog(events, EVENTS, seed=seed)
        saved.write_text(json.dumps({name: x.tolist() for name, x in tensors.items()}))
    truth, table = json.loads(saved.read_text()), folder / "first/proposed_corrections.csv"
    run(events, folder / "first", truth)
    print(f"It has the four faults and no other: {has_the_four_faults(table)}\n", flush=True)
    run(events, folder / "second", truth, "--set", f"data.corrections={json.dumps(str(table))}")
    time_many(folder / "first")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(
            Path(sys.argv[1] if sys.argv[1:] else scratch).absolute(), int((sys.argv[2:] or [0])[0])
        )
