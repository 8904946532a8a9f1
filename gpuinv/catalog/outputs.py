"""The catalog's own files: CSV, QuakeML, HDF5 and the index page."""

import csv
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpuinv.catalog import records, stations
from gpuinv.catalog.index import index_page
from gpuinv.catalog.versions import history
from gpuinv.errors import InputError
from gpuinv.files import FIGURES, locked, write_atomically
from gpuinv.formats.tables import format_table, own_rows
from gpuinv.record import Json
from gpuinv.results.layout import Variable, lay_out
from gpuinv.source.tensors import ELEMENTS

Row = Json
COLUMNS = (
    *("event", "status", "grade", "time", "latitude", "longitude", "depth_km", "mw", "misfit"),
    *("variance_reduction", "strike", "dip", "rake", "gamma_deg", "delta_deg", *ELEMENTS),
    *("mw_low", "mw_high", "kagan_deg", "stations", "gap_deg", "warnings", "method", "seconds"),
    *("cause", "warning_codes", "faulty_stations"),
    *history.COLUMNS,
)
_TEXT = (
    *("event", "status", "grade", "time", "method", "cause", "warning_codes", "faulty_stations"),
    *("evaluation_mode", "evaluation_status", "author", "comment", "flags"),
)
_LOCK = ".outputs"  # a run and the review page both write them
_QUAKEML_START = """\
<?xml version="1.0" encoding="utf-8"?>
<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">
  <eventParameters publicID="smi:local/gpuinv/catalog">
"""
_QUAKEML_END = "  </eventParameters>\n</q:quakeml>\n"


def _quakeml(out: Path, rows: Sequence[Row]) -> Iterator[str]:
    """Each event wrote its own element, so one at a time is in memory."""
    yield _QUAKEML_START
    for row in rows:
        path = history.preferred_folder(out, row) / records.QUAKEML
        if row.get("mw") is None or not path.exists():
            continue
        for element in re.findall(r"(?s) *<event .*</event>\n", path.read_text(encoding="utf-8")):
            if "withdrawn" in (row.get("flags") or "").split():
                element = element.replace(">\n", ">\n      <type>not existing</type>\n", 1)
            yield element
    yield _QUAKEML_END


def _hdf5(rows: Sequence[Row]) -> bytes:
    def column(name: str) -> Any:
        if name in _TEXT:
            return np.array(
                [
                    (row.get(name) or "").encode(errors="replace").decode().replace("\0", "")
                    for row in rows
                ],
                str,
            )
        return np.array([row.get(name) for row in rows], float)

    variables = {name: Variable(("event",), column(name)) for name in COLUMNS[1:]}
    layout = lay_out(
        {"/": ({"event": column("event")}, variables)},
        {"format": "gpuinv catalog", "format_version": records.FORMAT_VERSION},
    )
    content = bytearray(layout.size)
    for offset, piece in layout.pieces:
        content[offset : offset + len(piece)] = piece
    return bytes(content[: layout.size])


def _csv(columns: Sequence[str], rows: Sequence[Row]) -> str:
    return format_table([columns, *([row.get(key) for key in columns] for row in rows)])


def write_table(out: Path, rows: Sequence[Row]) -> None:
    """The `rows` are those of the events' last runs. Their preferred versions are written."""
    with locked(out, _LOCK, wait=True):
        write_atomically(out / "catalog.csv", _csv(COLUMNS, history.preferred_rows(out, rows)))


def _write_events(
    out: Path, rows: Sequence[Row], station_rows: Sequence[Row], total: int, figures: bool
) -> None:
    write_atomically(out / "catalog.xml", _quakeml(out, rows))
    write_atomically(out / "catalog.h5", _hdf5(rows))
    write_atomically(out / "index.html", index_page(rows, station_rows, total, figures))


def write_rest(
    out: Path, rows: Sequence[Row], station_rows: Sequence[Row], total: int, figures: bool
) -> None:
    with locked(out, _LOCK, wait=True):
        write_atomically(out / "stations.csv", _csv(stations.COLUMNS, station_rows))
        _write_events(out, history.preferred_rows(out, rows), station_rows, total, figures)


def _value(cell: str) -> object:
    """A number as it was before it was written, and otherwise the text."""
    try:
        return int(cell) if cell.lstrip("-").isdigit() else float(cell)
    except ValueError:
        return cell or None


def _read(path: Path, texts: Sequence[str]) -> list[Row]:
    try:
        return [
            {key: cell or None if key in texts else _value(cell) for key, cell in row.items()}
            for row in own_rows(path)
        ]
    except (OSError, TypeError, csv.Error) as error:
        raise InputError("this cannot be read", "Remove it, and run the catalog.", path) from error


def read_rows(out: Path) -> list[Row]:
    """Those of catalog.csv. One of an earlier release lacks some columns."""
    rows = _read(out / "catalog.csv", _TEXT)
    if not all(row.get("event") and row.get("status") for row in rows):
        problem = "it is not as gpuinv wrote it"
        raise InputError(problem, "Remove it, and run the catalog.", out / "catalog.csv")
    return rows


def rewrite(out: Path) -> None:
    """Give the events that are listed their preferred versions of now. A run may be going on."""
    with locked(out, _LOCK, wait=True):
        rows = history.preferred_rows(out, read_rows(out))
        table = out / "stations.csv"
        stored = _read(table, ["station"]) if table.exists() else []
        station_rows = [stations.UNCOUNTED | row for row in stored]
        total = records.read_json(out / "status.json").get("events", len(rows))
        figures = any((records.event_folder(out, row["event"]) / FIGURES).exists() for row in rows)
        _write_events(out, rows, station_rows, total, figures)
        # Last, so that it shows whether a kill has left the others behind.
        write_atomically(out / "catalog.csv", _csv(COLUMNS, rows))
