"""Lists of stations' places: ISOLA's .stn, SPECFEM's STATIONS, Pyrocko's text, and tables."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from gpuinv.formats.codes import Codes, codes_of
from gpuinv.formats.instruments.epoch import Epoch
from gpuinv.formats.tables import bare, read_planned_stations
from gpuinv.formats.text import Line, below_titles, read_lines, read_text

log = logging.getLogger("gpuinv")
_ISOLA = "NAME LATITUDE LONGITUDE"
_SPECFEM = "STATION NETWORK LATITUDE LONGITUDE ELEVATION BURIAL"
_PYROCKO = "NET.STA.LOC LATITUDE LONGITUDE ELEVATION DEPTH"


def _epoch(
    line: Line, codes: Codes, column: int, layout: str, depth_m: float | None = None
) -> Epoch:
    """With the latitude in `column`, and the longitude after it."""
    latitude = line.value(column, "the latitude")
    longitude = line.value(column + 1, "the longitude")
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise line.error("the station is off the globe", f"Write {layout}, in degrees.")
    return Epoch(line.path, codes, latitude=latitude, longitude=longitude, depth_m=depth_m)


def _isola(line: Line) -> Epoch:
    """NAME or NET:STA:LOC:BAND, latitude and longitude, and then anything."""
    name = line.words[0].upper()
    parts = re.split("[.:]", name)
    codes = Codes("*", name, "*", "*")
    # A lone letter before a dot is part of a Hi-net name.
    if len(parts) > 1 and len(parts[0]) != 1:
        network, station, location, band = [*parts, "*", "*"][:4]
        codes = codes_of(network, station, location, band.rstrip("*") + "*")
    return _epoch(line, codes, 1, _ISOLA)


def _is_specfem(row: Line) -> bool:
    """A network's code may be all digits, which the file's name then has to settle."""
    is_named = row.path.name.upper().startswith("STATIONS") and not row.path.suffix
    has_numbers = len(row.words) == 6 and all(map(row.is_number, range(2, 6)))
    return has_numbers and (not row.is_number(1) or (is_named and row.words[1].isalnum()))


def _specfem(line: Line) -> Epoch:
    codes = codes_of(line.words[1] if line.words[1:] else "", line.words[0], "*", "*")
    return _epoch(line, codes, 2, _SPECFEM, line.value(5, "the burial"))


def _is_pyrocko(row: Line) -> bool:
    return row.words[0].count(".") == 2 and all(map(row.is_number, range(1, 5)))


def _pyrocko_channel(line: Line, station: Epoch) -> Epoch:
    """Its name, azimuth, dip and gain. NaN stands for an angle that is not known."""
    azimuth, dip = (
        None if line.words[k].lower() == "nan" else line.value(k, what)
        for k, what in ((1, "the azimuth"), (2, "the dip"))
    )
    codes = codes_of(*station.codes[:3], line.words[0])
    if (gain := line.value(3, "the gain")) != 1:
        text = "%s, line %d: the gain of %s, %g, is not applied"
        log.warning(text, line.path, line.number, codes.name, gain)
    return replace(station, codes=codes, azimuth_deg=azimuth, dip_deg=dip)


def _pyrocko(rows: Sequence[Line]) -> list[Epoch]:
    """A station's line, which may end in a description, and then a line for each channel."""
    epochs: list[Epoch] = []
    for line in rows:
        if line.words[0].count(".") == 2:
            network, station, location = line.words[0].split(".")
            codes = codes_of(network, station, location, "*")
            epochs.append(_epoch(line, codes, 1, _PYROCKO, line.value(4, "the depth")))
        elif len(line.words) == 4:
            epochs.append(_pyrocko_channel(line, epochs[-1]))
        else:
            remedy = f"Write {_PYROCKO}, or CHANNEL AZIMUTH DIP GAIN."
            raise line.error("this is neither a station nor a channel", remedy)
    return epochs


def _is_table(path: Path) -> bool:
    """Whether one of its first lines names a station's column and a latitude's."""
    for line in read_text(path).split("\n", 30)[:30]:
        titles = {bare(cell) for cell in re.split(r"[,;|\s]", line)}
        if titles & {"station", "sta", "code"} and titles & {"latitude", "lat", "stla"}:
            return True
    return False


def _table(path: Path) -> list[Epoch]:
    epochs = []
    for stated, (latitude, longitude) in read_planned_stations(path).items():
        codes = codes_of(stated.network or "*", stated.station, "*", "*")
        epochs.append(Epoch(path, codes, latitude=latitude, longitude=longitude))
    return epochs


def read_station_list(path: Path) -> list[Epoch] | None:
    """None if the text is no such list. Rows of a name and two numbers need the ending .stn."""
    lines = read_lines(path, least=3)
    if len(lines) > 1 and len(lines[0].words) == 1 and lines[0].starts_with_number:
        del lines[0]  # SPECFEM's older files start with the number of stations
    rows, is_stn = below_titles(lines), path.suffix.lower() == ".stn"
    titles = lines[: -len(rows)]
    has_channels = any(len(row.words) == 4 and "." not in row.words[0] for row in rows)
    is_pyrocko = _is_pyrocko(rows[0]) and (has_channels or not is_stn)
    is_specfem = _is_specfem(rows[0])
    # A header says which column is which. A comment above a program's own layout is no header.
    if not is_stn and (titles or not (is_pyrocko or is_specfem)) and _is_table(path):
        return _table(path)
    if not (is_stn or is_pyrocko or is_specfem):
        return None
    for title in titles:
        if re.search(r"\blon.*\blat", " ".join(title.words).lower()):
            raise title.error("the longitude comes first", "Put the latitude before it.")
    return _pyrocko(rows) if is_pyrocko else list(map(_specfem if is_specfem else _isola, rows))
