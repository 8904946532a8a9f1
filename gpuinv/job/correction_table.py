"""A table of corrections as a text file, with a row for each station and span of time.

# gpuinv corrections version 1
station,start,end,delay_s,gain,turn_deg,reversed,note
BK.CMB,2019-07-16,,15,,,,the GPS antenna was cut
"""

import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gpuinv.errors import InputError, require_version
from gpuinv.formats.catalogs.times import is_day_first, parse_time
from gpuinv.formats.tables import Column, Table, bare, format_table, read_table
from gpuinv.formats.text import plain, read_text
from gpuinv.job.corrections import Correction

FORMAT_VERSION = 1
_TITLE = f"gpuinv corrections version {FORMAT_VERSION}"
_UTC = dict.fromkeys(("", "utc"), 1.0)
_COLUMNS = {
    "station": Column(("station", "stations", "sta")),
    "start": Column(("start", "starttime", "from"), _UTC),
    "end": Column(("end", "endtime", "to", "until"), _UTC),
    "delay_s": Column(("delay",), {"": 1, "s": 1, "sec": 1, "ms": 1e-3}),
    "gain": Column(("gain",)),
    "gain_of": Column(("gainof",)),
    "turn_deg": Column(("turn",), dict.fromkeys(("", "deg", "degrees"), 1.0)),
    "reversed": Column(("reversed",)),
    "note": Column(("note", "notes", "comment", "comments", "remark", "remarks", "evidence")),
}
_NO_VALUE = re.compile(r"(?i)|nan|nat|n/?a|#n/a|null|none|\\n|-+")
_WORDS = {"": ("NO", "FALSE"), "ZRT": ("ALL", "YES", "TRUE")}


@dataclass(frozen=True)
class Row:
    correction: Correction
    note: str = ""


def _check_version(lines: Iterable[str], path: Path) -> None:
    """A table that does not state its version is of the first."""
    for line in lines:
        if stated := re.match(r"gpuinvcorrectionsversion(\d+)", bare(line)):
            require_version(int(stated[1]), FORMAT_VERSION, path)


def _check_header(table: Table) -> None:
    """A column that is passed over would be a correction that is silently not made."""
    known = {title for column in _COLUMNS.values() for title in column.titles}
    for k, title in enumerate(table.titles):
        cells = [row[k].strip() for row in table.rows]
        is_row_number = k == 0 and all(map(str.isdigit, cells))
        if bare(title) in known or (not bare(title) and (is_row_number or not any(cells))):
            continue
        near = difflib.get_close_matches(title.lower(), _COLUMNS, n=1, cutoff=0.7)
        remedy = f"Did you mean {near[0]}?" if near else f"The columns are {', '.join(_COLUMNS)}."
        raise InputError(f"the column {title.strip()!r} is unknown", remedy, table.path, "header")
    for name, column in _COLUMNS.items():
        if len(table.find(column)) > 1 and name != "note":
            raise InputError(f"two columns hold the {name}", "Keep one.", table.path, "header")


def _texts(table: Table, name: str) -> list[str]:
    """A column's cells: empty where they say nothing, or there is no such column."""
    if not (found := table.find(_COLUMNS[name])):
        return [""] * len(table.rows)
    is_number = name in ("delay_s", "gain", "turn_deg")
    cells = table.number_texts(found[0]) if is_number else [row[found[0]] for row in table.rows]
    return ["" if _NO_VALUE.fullmatch(plain(cell)) else cell.strip() for cell in cells]


def _components(text: str) -> str:
    """In any order and case, with both horizontals as RT."""
    word = re.sub(r"[\s,+]", "", plain(text).upper())
    if meant := [letters for letters, words in _WORDS.items() if word in words]:
        return meant[0]
    letters = "".join(sorted(word, key="ZRTNE12".find))
    return re.sub("NE|12", "RT", letters)


def _stations(text: str, path: Path, place: str) -> tuple[str, ...]:
    """`--` is how many programs write an empty location."""
    names = plain(text).lstrip("'").replace(",", " ").split()
    if not names:
        raise InputError("the station is empty", "Name it, or write * for all.", path, place)
    for name in names:
        if re.fullmatch(r"([^.]*\.){3}[^.*]{3}", name):
            remedy = f"Write {name[:-1]}, and name components under reversed or gain_of."
            raise InputError(f"{name} is a channel, and not a sensor", remedy, path, place)
    return tuple(re.sub(r"\.--(?=\.|$)", ".", name) for name in names)


def _correction(keys: dict[str, Any], path: Path, place: str) -> Correction:
    try:
        return Correction.model_validate(keys)
    except ValidationError as error:
        first = error.errors()[0]
        problem = first["msg"].removeprefix("Value error, ").replace("Input", "it")
        if first["loc"]:
            problem = f"{first['loc'][0]} is {first['input']!r}, but {problem}"
        remedy = "Correct it; docs/corrections.md describes every column."
        raise InputError(problem, remedy, path, place) from None


def _rows(table: Table) -> Iterable[Row]:
    path, texts = table.path, {name: _texts(table, name) for name in _COLUMNS}
    day_first, lines = is_day_first(texts["start"] + texts["end"]), dict[Correction, int]()
    for k, line in enumerate(table.lines):
        place = f"line {line}"
        keys: dict[str, Any] = {"stations": _stations(texts["station"][k], path, place)}
        for name, column in _COLUMNS.items():
            if not (text := texts[name][k]):
                continue
            if name in ("start", "end"):
                keys[name] = parse_time(text, path, place, day_first=day_first)
            elif name in ("delay_s", "gain", "turn_deg"):
                keys[name] = table.value(text, table.only(column), column, line)
            elif name in ("gain_of", "reversed"):
                keys[name] = _components(text)
        correction = _correction(keys, path, place)
        if (first := lines.setdefault(correction, line)) != line:
            problem = f"this repeats line {first}, and would be applied twice"
            raise InputError(problem, "Keep one.", path, place)
        yield Row(correction, texts["note"][k])


def read_corrections(path: Path) -> list[Row]:
    """A table with a header alone corrects nothing."""
    lines, station = read_text(path).split("\n"), _COLUMNS["station"]
    _check_version(lines, path)
    in_use = [line for line in lines if bare(line) and not re.match(r'[\s"]*#', line)]
    if len(in_use) == 1 and "station" in bare(in_use[0]) and not re.search(r"\d", in_use[0]):
        return []
    table = read_table(path, *station.titles)
    if not table.find(station):
        remedy = "Begin the table with a header, such as station,start,end,delay_s,gain."
        raise InputError("no column is named station", remedy, path, "header")
    _check_header(table)
    return list(_rows(table))


def _cells(row: Row) -> list[object]:
    keys = row.correction.model_dump(mode="json", exclude_defaults=True)
    keys |= {"station": " ".join(row.correction.stations), "note": row.note}
    return [keys.get(name) for name in _COLUMNS]


def corrections_text(rows: Iterable[Row], comments: Sequence[str] = ()) -> str:
    opening = "".join(f"# {' '.join(line.split())}\n" for line in (_TITLE, *comments))
    return opening + format_table([list(_COLUMNS), *map(_cells, rows)])
