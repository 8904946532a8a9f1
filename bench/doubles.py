"""Two real earthquakes of one network, added together, against their published mechanisms.

    python -m bench.doubles [CASE ...] [--check] [--keep DIR]

Each case runs through the installed command with `search.subevents = 2`, or with --check, without
it. The job lists the first earthquake's origin, and knows nothing of the second.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import obspy

import gpuinv
from gpuinv.source.geography import offsets_km
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import kagan_angle_deg

SHARED = Path(__file__).parents[2] / "shared"
THRUST, NORMAL = "events/guerrero_20160627", "events/guerrero_20160719"
CUSHING_A, CUSHING_B = "small/cushing_20141007", "small/cushing_20141010"
MOST_DEG, MOST_MW = 25, 0.2


class Double(NamedTuple):
    """The second event's records are multiplied by `factor`: a negative one turns it over."""

    first: str
    second: str
    delay_s: float
    factor: float = 1


CASES = {
    "thrust-normal-15": Double(THRUST, NORMAL, 15),
    "thrust-normal-25": Double(THRUST, NORMAL, 25),
    "thrust-normal-40": Double(THRUST, NORMAL, 40),
    "thrust-normal-20-x5": Double(THRUST, NORMAL, 20, 5),
    "thrust-normal-35-x3": Double(THRUST, NORMAL, 35, 3),
    "normal-thrust-20": Double(NORMAL, THRUST, 20),
    "normal-thrust-40": Double(NORMAL, THRUST, 40),
    "normal-thrust-30-x0.2": Double(NORMAL, THRUST, 30, 0.2),
    "thrust-thrust-20-x0.6": Double(THRUST, THRUST, 20, 0.6),
    "cushing-ab-15": Double(CUSHING_A, CUSHING_B, 15, -1),
    "cushing-ab-30": Double(CUSHING_A, CUSHING_B, 30, -1),
    "cushing-ab-20-x0.4": Double(CUSHING_A, CUSHING_B, 20, -0.4),
    "cushing-ba-20": Double(CUSHING_B, CUSHING_A, 20, -1),
    "cushing-ba-40": Double(CUSHING_B, CUSHING_A, 40, -1),
}


def _origin(event: str):
    return gpuinv.load_job(SHARED / event / "scan.toml").event


def write_double(double: Double, folder: Path, stations: str = "*") -> Path:
    """The job of the channels that both events have. Their instruments did not change between."""
    shutil.copytree(SHARED / double.first, folder, ignore=shutil.ignore_patterns("waveforms"))
    folder.chmod(0o755)
    (folder / "waveforms").mkdir()
    apart_s = (_origin(double.second).time - _origin(double.first).time).total_seconds()
    for path in sorted((SHARED / double.first).glob(f"waveforms/*.{stations}.*.*.*")):
        if not (other := SHARED / double.second / "waveforms" / path.name).exists():
            continue
        one, two = (obspy.read(str(x)).merge(fill_value="interpolate")[0] for x in (path, other))
        lead_s = two.stats.starttime - one.stats.starttime - apart_s + double.delay_s
        two.detrend("linear").taper(None, max_length=5)
        added = np.interp(one.times(), lead_s + two.times(), two.data, left=0, right=0)
        one.data = (one.data + double.factor * added).astype("f4")
        options = {"encoding": "FLOAT32"} if path.suffix == ".mseed" else {}
        one.write(str(folder / "waveforms" / path.name), format=one.stats._format, **options)
    return folder / "scan.toml"


def errors(double: Double, subevents: list[dict]) -> list[dict]:
    """Of the subevent that is nearest in time to each earthquake."""
    listed, rows = _origin(double.first), []
    for event, time_s, factor in ((double.first, 0, 1), double[1:]):
        published, origin = (
            json.loads((SHARED / event / "published.json").read_text()),
            _origin(event),
        )
        found = min(subevents, key=lambda one: abs(one["centroid"]["time_s"] - time_s))
        true = np.sign(factor) * unit_tensor(0, 0, *published["plane"])
        place = offsets_km(listed.latitude, listed.longitude, origin.latitude, origin.longitude)
        at = found["centroid"]
        rows.append(
            {
                "kagan": float(kagan_angle_deg(list(found["tensor_nm"].values()), true)),
                "mw": found["mw"] - published["mw"] - np.log10(abs(factor)) / 1.5,
                "time_s": at["time_s"] - time_s,
                "km": float(np.hypot(at["north_km"] - place[0], at["east_km"] - place[1])),
            }
        )
    return rows


def is_recovered(rows: list[dict]) -> bool:
    return all(row["kagan"] <= MOST_DEG and abs(row["mw"]) <= MOST_MW for row in rows)


def _solution(job: Path, asks: bool) -> dict:
    command = [
        Path(sys.executable).with_name("gpuinv"),
        "scan",
        job,
        "--out",
        job.parent / "result",
    ]
    command += ["--json", "--no-figures", "--threads", "1"]
    command += ["--set", "search.subevents=2"] if asks else []
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--check", action="store_true")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="for the events and results")
    asked = parser.parse_args()
    if not (SHARED / THRUST).is_dir():
        print(f"skipped: {SHARED} holds no events")
        return
    print(
        "| Case | Warned | Grade | Recovered | Each: Kagan angle, error of Mw, of time, of place |"
    )
    for name in asked.cases or CASES:
        with tempfile.TemporaryDirectory() as scratch:
            job = write_double(CASES[name], (asked.keep or Path(scratch)) / name)
            s = _solution(job, not asked.check)
        is_warned = any(one["code"] == "several-sources" for one in s["warning_details"])
        rows = errors(CASES[name], s["subevents"]) if len(s["subevents"]) > 1 else []
        cells = ["{kagan:.0f}°, {mw:+.2f}, {time_s:+.1f} s, {km:.0f} km".format(**x) for x in rows]
        verdicts = is_warned, s["grade"], bool(rows) and is_recovered(rows)
        print("|", " | ".join(map(str, (name, *verdicts, *cells))), "|", flush=True)


if __name__ == "__main__":
    main()
