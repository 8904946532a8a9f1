"""Which rows of its tables an event ran with, so that an edit runs only the events that it affects.

The table's reader is imported only where there is a table, so that other reruns start at once.
"""

import hashlib
from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from gpuinv.errors import InputError
from gpuinv.files import resolved
from gpuinv.formats.codes import sensor_codes
from gpuinv.record import Json

if TYPE_CHECKING:
    from gpuinv.job.corrections import Correction
    from gpuinv.results.solution import Solution


class Tables:
    """As they are at this moment."""

    def __init__(self, paths: Iterable[str | Path]) -> None:
        from gpuinv.job.correction_table import read_corrections

        self.paths = [str(Path(path).absolute()) for path in paths]
        self._rows = [row.correction for path in self.paths for row in read_corrections(Path(path))]
        self._by_sensor: dict[str, list[tuple[Correction, str]]] = {}

    def _of(self, sensor: str) -> list[tuple["Correction", str]]:
        """Its rows, each with what it does as text. Other dates do not change that."""
        if sensor not in self._by_sensor:
            self._by_sensor[sensor] = [
                (row, row.model_dump_json(exclude={"stations", "start", "end"}))
                for row in self._rows
                if sensor_codes(sensor).matches_any(row.stations)
            ]
        return self._by_sensor[sensor]

    def digest(self, time: str, sensors: Sequence[str]) -> str:
        """Of what is done to these sensors in an event at this time."""
        when = datetime.fromisoformat(time)
        done = [[text for row, text in self._of(name) if row.holds_at(when)] for name in sensors]
        return hashlib.sha256(repr(done).encode()).hexdigest()

    def entry(self, solution: "Solution") -> Json:
        """For the event's record. A sensor that was left out counts: a row may bring it back."""
        if not self.paths:
            return {}
        left_out = {one.trace[:-1] for one in solution.rejected if one.trace.count(".") >= 3}
        sensors = sorted(left_out | {one.station for one in solution.stations})
        time = str(solution.event.time)
        digest = self.digest(time, sensors)
        return {"tables": self.paths, "time": time, "sensors": sensors, "digest": digest}


@lru_cache(maxsize=16)
def _tables(paths: tuple[str, ...], run: str) -> Tables:
    return Tables(paths)


def still_hold(entry: Json | None, folder: str, run: str) -> bool:
    """Whether the tables say what they did when the event in `folder` ran.

    A shared table that cannot be read is an error, before it costs every event its record.
    """
    if not entry:
        return True
    try:
        tables = _tables(tuple(entry["tables"]), run)
    except InputError as error:
        if Path(error.file or "").resolve().is_relative_to(Path(folder).resolve()):
            return False
        raise
    return tables.digest(entry["time"], entry["sensors"]) == entry["digest"]


def check_setting(stated: object, folder: Path) -> None:
    """The tables that `--set data.corrections` names, as the event in `folder` would find them."""
    for name in stated if isinstance(stated, list) else [stated]:
        if isinstance(name, str):
            if not (path := resolved(folder, name)).exists():
                remedy = "Give its whole path: any other is relative to each event's folder."
                raise InputError(f"there is no {name}", remedy, place="--set data.corrections")
            Tables([path])
