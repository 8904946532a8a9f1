"""What a catalog shows of its stations, which one event cannot: their usual shifts and gains."""

from array import array
from collections import Counter, defaultdict
from statistics import median
from typing import TYPE_CHECKING

from gpuinv.record import Json

if TYPE_CHECKING:
    from gpuinv.results.solution import Solution

FAULTS = (
    "station-reversed",
    "station-rotated",
    "station-mixed",
    "station-delayed",
    "station-rescaled",
)
_MEASURES = ("body_shift_s", "rayleigh_shift_s", "love_shift_s", "amplitude_ratio")
_LEAST_CORRELATION = 0.6  # below it a window is nodal or noise, and its shift and ratio are chance
_FAULT_NAMES = tuple(code.removeprefix("station-") for code in FAULTS)
COLUMNS = ("station", "latitude", "longitude", "events", *_MEASURES, "faulty", *_FAULT_NAMES)

UNCOUNTED = dict.fromkeys(COLUMNS) | dict.fromkeys(("faulty", *_FAULT_NAMES), 0)
"""What stands for the columns that an earlier release's table lacks."""


def _measures(solution: "Solution") -> dict[str, dict[str, float]]:
    """By station, the medians over its windows that correlate."""
    body = {one.set for one in solution.window_sets if one.waves == "body"}
    values: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for window in solution.windows:
        if window.correlation < _LEAST_CORRELATION:
            continue
        wave = "love" if window.component == "T" else "rayleigh"
        own = values[window.station]
        own[f"{'body' if window.set in body else wave}_shift_s"].append(window.total_shift_s)
        if window.amplitude_ratio is not None:
            own["amplitude_ratio"].append(window.amplitude_ratio)
    return {
        station: {name: round(median(found), 4) for name, found in own.items()}
        for station, own in values.items()
    }


def station_entries(solution: "Solution") -> dict[str, Json]:
    """For an event's record: each station that was used, or found faulty.

    An event with no solution says nothing of its stations.
    """
    if solution.is_rejected:
        return {}
    measures = _measures(solution)
    entries: dict[str, Json] = {
        one.station: {"place": [one.latitude, one.longitude], **measures.get(one.station, {})}
        for one in solution.stations
    }
    for warning in solution.warning_details:
        if warning.code in FAULTS:
            for station in warning.stations:
                entries.setdefault(station, {}).setdefault("faults", []).append(warning.code)
    return entries


def warning_columns(solution: "Solution") -> Json:
    """For an event's row: the codes of its warnings, and the stations that they find faulty."""
    found = solution.warning_details
    faulty = {station for one in found if one.code in FAULTS for station in one.stations}
    return {
        "warning_codes": " ".join(sorted({one.code for one in found})),
        "faulty_stations": " ".join(sorted(faulty)),
    }


class _Station:
    """Four bytes for each measure of each event, so that a large catalog stays small."""

    def __init__(self) -> None:
        self._place: list[float] = []
        self._counts: Counter[str] = Counter()
        self._values = {name: array("f") for name in _MEASURES}

    def add(self, entry: Json) -> None:
        # Of a station that has moved, any one place will do, if the events' order cannot change it.
        self._place = max(self._place, entry.get("place", []))
        self._counts["events"] += 1
        if faults := set(entry.get("faults", ())):
            self._counts.update(["faulty", *(code.removeprefix("station-") for code in faults)])
        for name in entry.keys() & self._values:
            self._values[name].append(entry[name])

    def row(self) -> Json:
        row: Json = dict(zip(("latitude", "longitude"), self._place, strict=False))
        row |= {name: round(median(found), 3) for name, found in self._values.items() if found}
        return row | {name: self._counts[name] for name in ("events", "faulty", *_FAULT_NAMES)}


class StationTable:
    def __init__(self) -> None:
        self._stations: dict[str, _Station] = defaultdict(_Station)

    def add(self, entries: dict[str, Json]) -> None:
        """One event's `station_entries`."""
        for name, entry in entries.items():
            self._stations[name].add(entry)

    def rows(self) -> list[Json]:
        """With the keys COLUMNS, where they are known."""
        return [{"station": name} | self._stations[name].row() for name in sorted(self._stations)]
