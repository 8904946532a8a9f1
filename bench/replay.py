"""A replay of real earthquakes, with mishaps, against a catalog of their final origins.

    python -m bench.replay [FOLDER]

The services are on loopback. One origin is revised, one event is deleted, four stations are late,
everything is down for ten minutes, and the watch is killed twice. Each solution has one thread,
and the cache of Green's functions starts empty. FOLDER keeps what is written.
"""

import csv
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy

from gpuinv.catalog.versions.history import read_history
from gpuinv.source.tensors import ELEMENTS
from tests.command import GPUINV
from tests.event_services import Quake, SeisComp, document, stamp
from tests.observatory import Observatory, received, write_receiver

SHARED = Path(__file__).parents[2] / "shared"
REVISED, LATE, DELETED = "guerrero_20160627", "guerrero_20160719", "guerrero_20180330"
FOLDERS = [
    *(SHARED / "small" / name for name in ("cushing_20141007", "cushing_20141010")),
    *(SHARED / "events" / name for name in (REVISED, LATE, DELETED)),
]
# The lengths are those of the shared records. Some stations are left out, to save time.
TEMPLATE = """
[greens]
model = "spica.d"
[fetch]
before_s = 5
after_s = 355
max_km = 250
[watch]
late_hours = 0.5
[publish]
grades = ["A", "B"]
command = ["./receive"]
[[rules]]
latitude = [30, 40]
set.greens.model = "crust.mod"
set.fetch = { before_s = 35, after_s = 155, networks = "GS,N4,OK" }
"""


def _placed(folder: Path, stream: obspy.Stream, time: obspy.UTCDateTime) -> obspy.Inventory:
    """RESP files have no places or directions, which the SAC headers give."""
    inventory = obspy.Inventory()
    for path in sorted(folder.glob("responses/*")):
        inventory += obspy.read_inventory(str(path)).select(time=time)
    for network in inventory:
        for station in network:
            for channel in station:
                sac = stream.select(station=station.code, channel=channel.code)[0].stats.sac
                for one in (station, channel):
                    one.latitude, one.longitude, one.elevation = sac.stla, sac.stlo, 0
                channel.depth, channel.azimuth, channel.dip = 0, sac.cmpaz % 360, sac.cmpinc - 90
    return inventory


def _network() -> tuple[obspy.Stream, obspy.Inventory, dict[str, Quake]]:
    """Each event's metadata hold for its own day."""
    streams, inventories, quakes = obspy.Stream(), obspy.Inventory(), {}
    for folder in FOLDERS:
        origin = tomllib.loads((folder / "scan.toml").read_text())["event"]
        time = obspy.UTCDateTime(origin.pop("time"))
        quakes[folder.name] = Quake(folder.name, time.timestamp, **origin)
        stream = obspy.read(str(folder / "waveforms/*"))
        if (folder / "stations.xml").exists():
            inventory = obspy.read_inventory(str(folder / "stations.xml")).select(time=time)
        else:
            inventory = _placed(folder, stream, time)
        for channel in (c for network in inventory for station in network for c in station):
            channel.start_date, channel.end_date = time - 43_200, time + 43_200
        streams, inventories = streams + stream, inventories + inventory
    return streams, inventories, quakes


def _add_mishaps(services: Observatory, quakes: dict[str, Quake]) -> None:
    final, late, deleted = quakes[REVISED], quakes[LATE], quakes[DELETED]
    listed = services.events.quakes
    listed[REVISED] = replace(final, time=final.time + 1.5, latitude=final.latitude - 0.1)
    services.changes = [
        (final.time + 600, lambda: listed.update({REVISED: replace(final, revision=2)})),
        (deleted.time + 100, lambda: listed.update({DELETED: replace(deleted, is_deleted=True)})),
    ]
    stations = "CAIG", "MEIG", "OXIG", "YAIG"
    services.late = dict.fromkeys(stations, (late.time - 3600, late.time + 1200))
    services.outages = [(late.time + 200, late.time + 800)]


def _run(command: list[str], must_kill: Callable[[], bool] = lambda: False) -> int:
    with subprocess.Popen(command) as process:
        try:
            while process.poll() is None and not must_kill():
                time.sleep(0.02)
        finally:
            process.kill()
    return process.returncode


def _rows(out: Path) -> dict[str, dict[str, str]]:
    with (out / "catalog.csv").open(newline="") as file:
        return {row["event"]: row for row in csv.DictReader(file)}


def _print_times(out: Path, quakes: dict[str, Quake]) -> None:
    print("\n| Event | Versions | First A or B, s | Waves, s | CPU, s | Stations |")
    found = []
    for name, quake in quakes.items():
        versions = read_history(out / "events" / name).versions
        grades = " ".join("withdrawn" if v.withdrawn else v.row["grade"] for v in versions)
        if good := next((v.live for v in versions if v.row.get("grade") in ("A", "B")), None):
            whole_s = good["began"] + good["cpu_s"] - quake.time
            found.append((whole_s, good["end_s"] or np.nan, good["cpu_s"], good["stations"]))
        print(
            "|", " | ".join([name, grades, *(f"{x:.0f}" for x in (found[-1] if good else ()))]), "|"
        )
    print("| Median | |", " | ".join(f"{x:.0f}" for x in np.median(found, axis=0)), "|")


def _mistakes(folder: Path, quakes: dict[str, Quake]) -> list[str]:
    rows, sent, mistakes = _rows(folder / "out"), received(folder), []
    counts = Counter((one["event"], one["version"]) for one in sent)
    night = {row["time"][:10]: row for row in _rows(folder / "night").values()}
    for name in quakes.keys() - {DELETED}:
        row, keys = rows[name], (*ELEMENTS, "depth_km", "time", "grade", "stations")
        if any(row[key] != night[row["time"][:10]][key] for key in keys):
            mistakes.append(f"{name} differs from the catalog's solution")
        for version in read_history(folder / "out/events" / name).versions:
            if version.row["grade"] in ("A", "B") and not counts[name, version.number]:
                mistakes.append(f"version {version.number} of {name} was not published")
    mistakes += [f"{key} was published {count} times" for key, count in counts.items() if count > 1]
    if rows[DELETED]["flags"] != "withdrawn":
        mistakes.append(f"{DELETED} is not withdrawn")
    print(f"\n{len(sent)} messages:", dict(Counter(one["action"] for one in sent)))
    return mistakes


def main(folder: Path) -> None:
    os.environ |= {"GPUINV_CACHE": str(folder / "cache"), "no_proxy": "127.0.0.1"}
    (folder / "job.toml").write_text(TEMPLATE)
    write_receiver(folder)
    for model in (FOLDERS[0] / "crust.mod", FOLDERS[-1] / "spica.d"):
        shutil.copyfile(model, folder / model.name)
    stream, inventory, quakes = _network()
    out = folder / "out"
    services = Observatory(stream, inventory, SeisComp(*quakes.values()), out)
    _add_mishaps(services, quakes)
    times = [quake.time for quake in quakes.values()]
    with services.serving() as address:
        shared = ["--service", address, "--template", str(folder / "job.toml"), "--no-figures"]
        shared += ["--jobs", "1", "--threads", "1"]
        watch = [GPUINV, "watch", "--event-service", address, "--out", str(out), *shared]
        watch += ["--replay", stamp(min(times) - 3600), stamp(max(times) + 3600)]
        watch += ["--publish", "--pause-s", "0"]
        # In the middle of a fetch, and as soon as a version has been saved.
        codes = [
            _run(watch, lambda: any(out.glob(f"events/{REVISED}/input-*/waveforms/*"))),
            _run(watch, (out / "events" / LATE / "versions/0001").exists),
            _run(watch),
        ]
        final = (SeisComp.element(quakes[name]) for name in quakes if name != DELETED)
        (folder / "final.xml").write_bytes(document(final))
        _run(
            [GPUINV, "catalog", str(folder / "final.xml"), "--out", str(folder / "night"), *shared]
        )
    _print_times(out, quakes)
    mistakes = _mistakes(folder, quakes)
    if codes != [-9, -9, 0] or not services.refused:
        mistakes.append(f"not every mishap happened: the exit codes were {codes}")
    if mistakes:
        sys.exit("\n".join(mistakes))
    print("The preferred solutions are the catalog's, digit for digit. Each went out once.")


if __name__ == "__main__":
    if not all(folder.is_dir() for folder in FOLDERS):
        print("skipped: the real events in ../shared are absent")
        sys.exit()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        (kept := Path(sys.argv[1] if sys.argv[1:] else scratch).absolute()).mkdir(exist_ok=True)
        main(kept)
