"""Real earthquakes with one thing wrong: a station, the catalogue's entry, or all the records.

A run is right if it ends within 15° and 0.15 in Mw of the sound run, or names the wrong unit or
sign. It misleads if it is over 35° off, outside its own bound, and graded A, B or C.
"""

import logging
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np

import gpuinv
from gpuinv.data.channels import Channel
from gpuinv.data.sensors import Sensor
from gpuinv.job.inputs import WindowSet
from gpuinv.job.schema import Job
from gpuinv.methods.automatic import event as automatic
from gpuinv.results.solution import Solution, source_values
from gpuinv.source.geography import moved
from gpuinv.source.tensors import kagan_angle_deg
from gpuinv.windows.cutting import recorded
from gpuinv.windows.inputs import Recordings, read_recordings

DISTANT = Path(__file__).parents[2] / "shared/large/loyalty_20171119/scan.toml"
DISTANT_KM, SURFACE_KM_S = 7000, 3.7
PASSING_M = 3e-4  # the rms of an Mw 8's surface waves at that distance
DEEP_KM = 45
Change = Callable[[Recordings], Recordings]


@dataclass(frozen=True)
class Fault:
    """`keys` change the job, and `change` what is read. `code` is the warning that names it."""

    kind: str
    name: str
    keys: dict = field(default_factory=dict)
    change: Change | None = None
    code: str | None = None
    naming_is_enough: bool = False


@cache
def _distant_waves() -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """A real earthquake's surface waves: times about their arrival, and Z, R and T in m."""
    sensors = [
        s for s in read_recordings(gpuinv.load_job(DISTANT)).sensors if len(s.components) == 3
    ]
    sensor = min(sensors, key=lambda s: abs(s.distance_km - DISTANT_KM))
    arrival_s, times_s = sensor.distance_km / SURFACE_KM_S, np.arange(-1200, 1500, 0.5)
    span = (
        arrival_s + times_s[0],
        min(c.end_s for parts in sensor.components.values() for _, c in parts),
    )
    components = {letter: (parts, span) for letter, parts in sensor.components.items()}
    motion = recorded(components, WindowSet(phase="S", band_hz=(0.008, 0.06)), arrival_s + times_s)
    factor = PASSING_M / motion["Z"][(times_s > -100) & (times_s < 400)].std()
    return times_s, {letter: factor * own for letter, own in motion.items()}


def with_passing_waves(sensors: Sequence[Sensor]) -> list[Sensor]:
    """As a plane wave that runs to the north."""
    from scipy.interpolate import CubicSpline

    times_s, motion = _distant_waves()
    z, north, east = (CubicSpline(times_s, motion[c], extrapolate=False) for c in "ZRT")
    changed = []
    for sensor in sensors:
        late_s = sensor.distance_km * np.cos(np.radians(sensor.azimuth_deg)) / SURFACE_KM_S
        cos, sin = (f(np.radians(sensor.back_azimuth_deg + 180)) for f in (np.cos, np.sin))
        components = {}
        for letter, parts in sensor.components.items():
            like = parts[0][1]
            t = like.start_s + like.dt * np.arange(len(like.samples)) - late_s
            n, e = north(t), east(t)
            samples = {"Z": z(t), "R": cos * n + sin * e, "T": cos * e - sin * n}[letter]
            waves = Channel(like.id, np.nan_to_num(samples), like.start_s, like.dt, np.ones_like)
            components[letter] = [*parts, (1.0, waves)]
        changed.append(replace(sensor, components=components))
    return changed


def _passing(read: Recordings) -> Recordings:
    return replace(read, sensors=with_passing_waves(read.sensors))


def _without_magnitude(read: Recordings) -> Recordings:
    return replace(read, job=read.job.changed("event", magnitude=None))


def _spoiled(**correction: object) -> dict:
    """A correction of sound records makes them wrong the other way."""
    return {"data.corrections": [correction]}


def entry_faults(sound: Solution) -> Iterator[Fault]:
    event = sound.event
    for late_s in (-20, -10, -5, 5, 10, 20):
        time = np.datetime64(event.time.removesuffix("Z"), "us").item() + timedelta(seconds=late_s)
        yield Fault("Origin time", f"{late_s:+} s", {"event.time": time}, code="origin-time-off")
    for excess in (-2, 2):
        magnitude = (event.magnitude or sound.mw) + excess
        yield Fault(
            "Magnitude", f"{excess:+}", {"event.magnitude": magnitude}, code="magnitude-far"
        )
    yield Fault("Magnitude", "missing", change=_without_magnitude)
    for depth_km in (0, 10, 33) if sound.depth_km > DEEP_KM else ():
        yield Fault("Depth", f"{depth_km} km", {"event.depth_km": depth_km})
    for order in (-2, -1, 1, 2):
        keys = _spoiled(derivative=-order)
        yield Fault("Ground motion", f"{order:+} derivative", keys, None, "wrong-motion", True)
    yield Fault("Verticals", "reversed", _spoiled(reversed="Z"), None, "verticals-reversed", True)
    if DISTANT.exists():
        yield Fault("Another earthquake", "passing", change=_passing, code="long-periods-drowned")


def station_faults(sound: Solution) -> Iterator[Fault]:
    """Of the station with the most windows that correlate best; and a wrong epicentre."""
    sums = Counter()
    for fit in sound.windows:
        sums[fit.station] += fit.correlation
    station = sums.most_common(1)[0][0]
    for name, code, correction in (
        ("reversed", "station-reversed", {"reversed": "ZRT"}),
        ("gain × 30", "station-rescaled", {"gain": 1 / 30}),
        ("15 s late", "station-delayed", {"delay_s": -15}),
    ):
        yield Fault("Station", name, _spoiled(stations=station, **correction), code=code)
    latitude, longitude = moved(sound.event.latitude, sound.event.longitude, 6, 8)
    yield Fault(
        "Epicentre", "10 km off", {"event.latitude": latitude, "event.longitude": longitude}
    )


def _solve(folder: Path, fault: Fault) -> Solution | None:
    def read(job: Job) -> Recordings:
        return fault.change(read_recordings(job)) if fault.change else read_recordings(job)

    logging.getLogger("gpuinv").setLevel(logging.ERROR)
    with (
        tempfile.TemporaryDirectory() as out,
        mock.patch.object(automatic, "read_recordings", read),
    ):
        try:
            return gpuinv.scan(gpuinv.load_job(folder / "scan.toml", fault.keys), out, threads=1)
        except gpuinv.InputError:
            return None


def fault_rows(folder: Path, kinds: Sequence[str] = ()) -> list[dict]:
    """Each is printed as it is done. `kinds` are the first letters of those to run."""
    sound, rows = _solve(folder, Fault("", "")), []
    for fault in (*entry_faults(sound), *station_faults(sound)):
        if kinds and not fault.kind.lower().startswith(tuple(kinds)):
            continue
        row, cells = (
            {"kind": fault.kind, "right": False, "named": False, "misleads": False},
            "refused",
        )
        if s := _solve(folder, fault):
            angle = float(kagan_angle_deg(source_values(s), source_values(sound)))
            codes = {one.code for one in s.warning_details}
            row["named"] = fault.code in codes
            is_near = angle <= 15 and abs(s.mw - sound.mw) <= 0.15
            row["right"] = is_near or (fault.naming_is_enough and row["named"])
            row["misleads"] = angle > max(35, s.graded_bound_deg) and s.grade != "D"
            new = " ".join(sorted(codes - {one.code for one in sound.warning_details}))
            cells = f"{s.grade} | {angle:.0f} | {s.graded_bound_deg:.0f} | "
            cells += f"{s.mw - sound.mw:+.2f} | {new}"
        verdict = "MISLEADS" if row["misleads"] else "right" if row["right"] else "WRONG"
        print(f"| {folder.name} | {fault.kind} {fault.name} | {verdict} | {cells} |", flush=True)
        rows.append(row | {"has_code": fault.code is not None})
    return rows


def print_summary(rows: Sequence[dict]) -> None:
    print("\n| Fault | Runs | Right | Named | Misleading |")
    for kind in dict.fromkeys(row["kind"] for row in rows):
        own = [row for row in rows if row["kind"] == kind]
        right, named, misleads = (
            sum(row[key] for row in own) for key in ("right", "named", "misleads")
        )
        nameable = sum(row["has_code"] for row in own)
        print(f"| {kind} | {len(own)} | {right} | {named} of {nameable} | {misleads} |")
    print(f"{np.mean([row['right'] for row in rows]):.0%} of {len(rows)} runs are right")
