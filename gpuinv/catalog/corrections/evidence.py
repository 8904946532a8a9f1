"""What a catalog's well-constrained events measured of each station, in little memory."""

from array import array
from collections import defaultdict
from datetime import datetime
from math import nan
from pathlib import Path
from typing import TYPE_CHECKING

from gpuinv.record import Json

if TYPE_CHECKING:
    from gpuinv.results.solution import Solution

MEASURES = (
    *("back_azimuth_deg", "delay_s", "p_delay_s", "s_delay_s", "max_shift_s"),
    *("vertical_gain", "horizontal_gain", "vertical_sign", "turn_deg", "mirrored_turn_deg"),
)
_GRADES = ("A", "B")  # a doubtful source is no standard to judge a station by
_LEAST_CORRELATION = 0.6  # a record that fits worse, even when put right, measures nothing


def measures_entry(solution: "Solution") -> Json:
    """For an event's record: its origin time and tensor, and each measure's value by station."""
    measures = (solution.automatic and solution.automatic.measures) or []
    if not (measures and solution.tensor_nm):
        return {}
    return {
        "time": solution.event.time,
        "tensor_nm": list(solution.tensor_nm.values()),
        **{key: [one[key] for one in measures] for key in ("station", "correlation", *MEASURES)},
    }


class StationEvidence:
    """The events that count have `names`, `times_s` (POSIX) and six numbers each in `tensors_nm`.

    `by_station` has, for each of them that measured it, the event's index and then the MEASURES,
    with NaN for what is not known. `tables` are those that each event ran with.
    """

    def __init__(self) -> None:
        self.names: list[str] = []
        self.times_s, self.tensors_nm = array("d"), array("d")
        self.by_station: dict[str, array[float]] = defaultdict(lambda: array("f"))
        self.tables: set[tuple[str, ...]] = set()
        self.sensors: set[str] = set()

    def table_stamps(self) -> list[int]:
        """They change when a table is edited, which changes the proposal if it changes no event."""
        paths = sorted({Path(path) for own in self.tables for path in own})
        return [path.stat().st_mtime_ns for path in paths if path.exists()]

    def add(self, name: str, record: Json) -> None:
        if record["status"] != "ok":
            return
        in_use = record.get("corrections", {})
        self.tables.add(tuple(in_use.get("tables", ())))
        self.sensors.update(in_use.get("sensors", ()))
        if not (entry := record.get("measures")) or record["row"]["grade"] not in _GRADES:
            return
        columns = (entry[key] for key in ("station", "correlation", *MEASURES))
        for station, correlation, *values in zip(*columns, strict=True):
            if correlation >= _LEAST_CORRELATION:
                known = [nan if x is None else x for x in values]
                self.by_station[station].extend([len(self.times_s), *known])
        self.names.append(name)
        self.times_s.append(datetime.fromisoformat(entry["time"]).timestamp())
        self.tensors_nm.extend(entry["tensor_nm"])
