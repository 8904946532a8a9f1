"""CSV tables, and source-time functions given as two columns."""

import csv
import io
import logging
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.errors import InputError
from gpuinv.formats.codes import Codes, station_codes
from gpuinv.formats.text import (
    below_titles,
    decoded,
    parse_number,
    plain,
    read_lines,
    warn_of_code_page,
)
from gpuinv.source.tensors import DYNE_CM, ELEMENTS

log = logging.getLogger("gpuinv")
_DELIMITERS = ",;\t|"


def bare(title: str) -> str:
    """A column's name without case, spaces or punctuation: "Depth (km)" is depth_km."""
    return re.sub(r"[\W_]+", "", plain(title).lower())


@dataclass(frozen=True)
class Column:
    """The bare names that a column may have, best first, and the factor of each unit after them."""

    names: tuple[str, ...]
    units: Mapping[str, float] = field(default_factory=lambda: {"": 1.0})

    @property
    def titles(self) -> dict[str, float]:
        return {name + unit: factor for name in self.names for unit, factor in self.units.items()}


def _in_degrees(hemisphere: str) -> dict[str, float]:
    return {
        unit + side: 1.0 for unit in ("", "deg", "degree", "degrees") for side in ("", hemisphere)
    }


LATITUDE = Column(("latitude", "lat", "evla", "stla"), _in_degrees("n"))
LONGITUDE = Column(("longitude", "lon", "long", "lng", "evlo", "stlo"), _in_degrees("e"))


def _as_column(name: str | Column) -> Column:
    return Column((bare(name),)) if isinstance(name, str) else name


@dataclass(frozen=True)
class Table:
    """Cells as they were written. `lines` holds each row's line number.

    `titles` are the `header`'s, with the units of a row of units, if there is one. `damaged`
    has, by line, the rows that do not fit the header, if the reader was told to go on past them.
    """

    path: Path
    header: list[str]
    titles: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    damaged: dict[int, InputError] = field(default_factory=dict)

    def find(self, name: str | Column) -> list[int]:
        """The columns that have one of its titles, those with the best name first."""
        titles = [bare(title) for title in self.titles]
        wanted = _as_column(name).titles
        return [k for title in wanted for k, own in enumerate(titles) if own == title]

    def only(self, name: str | Column) -> int:
        found, what = self.find(name), _as_column(name).names[0]
        same = [k for k in found if bare(self.titles[k]) == bare(self.titles[found[0]])]
        if len(same) == 1:
            return same[0]
        problem = f"the header has {len(same) or 'no'} columns named {what}"
        if not same and (like := [title for title in self.titles if bare(title).startswith(what)]):
            problem += f", and {like[0].strip()!r} is not understood"
        raise InputError(problem, "Name exactly one so, in the header.", self.path, "header")

    def cells(self, name: str | Column) -> list[str]:
        index = self.only(name)
        return [row[index] for row in self.rows]

    def _with_points(self, cells: list[str]) -> list[str]:
        """Spreadsheets that write a decimal comma separate with semicolons or tabs."""
        if self.delimiter not in ";\t" or any("." in cell for cell in cells):
            return cells
        commas = [cell.strip() for cell in cells if "," in cell]
        may_be_thousands = all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for cell in commas)
        if self.delimiter == "\t" and may_be_thousands:
            return cells
        return [cell.replace(",", ".") if cell.count(",") == 1 else cell for cell in cells]

    def number_texts(self, index: int) -> list[str]:
        """A column's cells, with decimal points."""
        return self._with_points([row[index] for row in self.rows])

    def value(self, text: str, index: int, column: Column, line: int) -> float:
        """Of one of the column's `number_texts`, in the unit whose factor is 1."""
        factor = column.titles[bare(self.titles[index])]
        return factor * parse_number(text, column.names[0], self.path, f"line {line}")

    def numbers(self, name: str | Column) -> Floats:
        column = _as_column(name)
        index = self.only(column)
        cells = zip(self.number_texts(index), self.lines, strict=True)
        return np.array([self.value(text, index, column, line) for text, line in cells])


def _split(line: str) -> tuple[list[str], str]:
    """Roughly, to find the header by; and the delimiter."""
    delimiter = max(_DELIMITERS, key=line.count)
    return (line.split(delimiter), delimiter) if delimiter in line else (line.split(), " ")


def _holds_numbers(cells: Sequence[str]) -> bool:
    return any(re.fullmatch(r"[-+]?[.,]?\d[\d.,]*([eEdD][-+]?\d+)?", plain(c)) for c in cells)


def _header_at(lines: Sequence[str], names: Collection[str], path: Path) -> int:
    """The first line that has one of the `names`, even behind a `#`; or else the first in use."""
    used = [k for k, line in enumerate(lines) if line.strip(f" {_DELIMITERS}")]
    used = [k for k in used if not re.fullmatch(r"(?i)\W?sep=.\W*", lines[k])]
    plain_lines = [k for k in used if not lines[k].lstrip().startswith("#")]
    if not plain_lines:
        raise InputError("the table has no rows", "Add them below a header.", path)
    named = [k for k in used if any(bare(cell) in names for cell in _split(lines[k])[0])]

    def fits_next(k: int) -> bool:
        below = next((lines[n] for n in plain_lines if n > k), "")
        return _split(lines[k])[1] == _split(below)[1] and not _holds_numbers(_split(lines[k])[0])

    # Titles and comments may name columns too. The header is the last such line above the rows.
    first_row = next((k for k in plain_lines if named and k > named[0] and k not in named), None)
    above = [k for k in named if first_row is None or k < first_row]
    start = next(filter(fits_next, [*above[::-1], *named]), named[0] if named else plain_lines[0])
    for k in (k for k in plain_lines if k < start):
        cells = [cell for cell in _split(lines[k])[0] if cell.strip()]
        if len(cells) == len(_split(lines[start])[0]) > 2 and _holds_numbers(cells[1:]):
            raise InputError("a row is above the header", "Move it.", path, f"line {k + 1}")
    return start


def _records(texts: Sequence[str], delimiter: str) -> Iterator[tuple[int, list[str] | csv.Error]]:
    """With the index of their first line. A quotation that is never closed costs that line."""
    # FDSN text has no quoting, and its place names may hold quotation marks.
    is_quoted = delimiter != "|" or texts[0].startswith('"')
    first = 0
    while first < len(texts):
        reader = csv.reader(
            (f"{texts[k]}\n" for k in range(first, len(texts))),
            delimiter=delimiter,
            strict=True,
            skipinitialspace=True,
            quoting=csv.QUOTE_MINIMAL if is_quoted else csv.QUOTE_NONE,
        )
        try:
            yield first, next(reader)
            first += reader.line_num
        except csv.Error as error:
            yield first, error
            first += 1


def _with_numbered(
    rows: dict[int, list[str]], marked: dict[int, list[str]], path: Path
) -> dict[int, list[str]]:
    """Adds those of the lines `marked` with a # that are rows with a name such as #12.

    Where other rows start with a digit, #12 is a row that was commented out.
    """
    header, *others = rows.values()
    width = max((k + 1 for k, title in enumerate(header) if title.strip()), default=0)
    may_be_names = not any(re.match(r"\s*[-+.\d]", row[0]) for row in others)
    kept = dict(rows)
    for number, row in marked.items():
        if len(row) < width or not _holds_numbers(row[1:]):
            continue
        if may_be_names and re.fullmatch(r"#\d+[^\W\d]?", row[0].strip()):
            log.warning(
                "%s, line %d starts with #, which is read as part of its name", path, number
            )
            kept[number] = row
        elif len(row) == width or sum(_holds_numbers([cell]) for cell in row) > 1:
            text = "%s, line %d starts with # and is left out. To keep it, quote its first cell"
            log.warning(text, path, number)
    return dict(sorted(kept.items()))


def _rows(
    lines: Sequence[str], start: int, path: Path
) -> tuple[dict[int, list[str]], dict[int, InputError]]:
    """By line number, from the header to the end or the ISC's STOP; and those that do not split."""
    header, *below = lines[start:]
    delimiter = _split(header)[1]
    texts = [header.lstrip("# "), *below]
    if delimiter == " ":
        texts = [text.strip() for text in texts]
    rows, marked, damaged = {}, {}, {}
    for k, row in _records(texts, delimiter):
        number, is_marked = start + k + 1, texts[k].lstrip().startswith("#")
        if isinstance(row, csv.Error):
            if not is_marked:
                remedy = "Check the quotation marks."
                damaged[number] = InputError(str(row), remedy, path, f"line {number}")
        elif row == ["STOP"]:
            break
        elif is_marked:
            marked[number] = row
        elif "".join(row).strip():
            rows[number] = row
    if start + 1 not in rows:
        raise damaged.get(start + 1) or InputError("the table has no header", "Add one.", path)
    return _with_numbered(rows, marked, path), damaged


def _misfits(header: list[str], rows: dict[int, list[str]], path: Path) -> dict[int, InputError]:
    """A delimiter may end the header or the rows. The ISC's rows add magnitudes at will."""
    width, named = len(header), max((k + 1 for k, t in enumerate(header) if t.strip()), default=0)
    if {"eventid", "depfix"} <= set(map(bare, header)):
        return {}
    widths = Counter(map(len, rows.values()))
    usual = max(widths, key=lambda count: (widths[count], count == width), default=width)
    found = {}
    for number, row in rows.items():
        is_padded = len(row) == usual >= named and not "".join(row[named:]).strip()
        if len(row) != width and not is_padded:
            problem = f"{len(row)} cells, where the header has {width}"
            remedy = "Look for a decimal comma, a missing cell or a file cut short."
            found[number] = InputError(problem, remedy, path, f"line {number}")
    return found


def _is_units(row: Sequence[str]) -> bool:
    """Whether a row holds only such as km, deg or (N m), as some tables have below the header."""
    units = r"|k?m|s|sec|deg(rees?)?[ne]?|[ne]|utc|gmt|nm|dyne?cm|m[wlbs]|units?"
    return all(re.fullmatch(units, bare(cell)) for cell in row)


def read_table(path: Path, *names: str, goes_on: bool = False) -> Table:
    """Split by commas, semicolons, tabs, bars or blanks, less blank rows and `#` comment lines.

    One of the bare column `names` marks the header, which may then have titles above it. A
    damaged row is an error, unless the reader `goes_on` and there are sound ones.
    """
    text, code_page = decoded(path)
    lines = text.split("\n")
    start = _header_at(lines, names, path)
    found, damaged = _rows(lines, start, path)
    header = titles = found.pop(start + 1)
    damaged |= _misfits(header, found, path)
    numbers = [number for number in found if number not in damaged]
    if damaged and not (goes_on and numbers):
        raise damaged[min(damaged)]
    if not numbers:
        raise InputError("the table has no rows", "Add them below the header.", path)
    rows = [[*found[number], *[""] * len(header)][: len(header)] for number in numbers]
    if len(rows) > 1 and _is_units(rows[0]):
        pairs = zip(header, rows.pop(0), strict=True)
        titles = [t if bare(t).endswith(bare(unit)) else f"{t} {unit}" for t, unit in pairs]
        del numbers[0]
    if not goes_on and bare(rows[-1][0]) in ("total", "totals", "sum", "mean", "average"):
        raise InputError("this is a row of totals", "Remove it.", path, f"line {numbers[-1]}")
    warn_of_code_page(path, code_page, str(rows))
    return Table(path, header, titles, rows, numbers, _split(lines[start])[1], damaged)


def read_tensors(path: Path) -> tuple[Table, Floats]:
    """A table, and its columns mrr … mtp [row, 6] in N m."""
    units = {"": 1, "nm": 1, "dynecm": DYNE_CM, "dyncm": DYNE_CM}
    columns = [Column((name,), units) for name in ELEMENTS]
    table = read_table(path, *columns[0].titles)
    return table, np.column_stack([table.numbers(column) for column in columns])


def _inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if not isinstance(cell, str) or not cell.lstrip(" ").startswith(tuple("=+-@\t\r")):
        return cell
    try:
        float(cell)
    except ValueError:
        return f"'{cell}"
    return cell


def own_rows(path: Path) -> list[dict[str, str]]:
    """Those of a file that `format_table` wrote, with the text that it was given."""
    # A cause or a comment may be longer than the csv module expects.
    csv.field_size_limit(2**24)
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        return [
            {key: x[1:] if x[:1] == "'" and _inert(x[1:]) == x else x for key, x in row.items()}
            for row in csv.DictReader(file, restval="")
        ]


def format_table(rows: Iterable[Sequence[object]]) -> str:
    """CSV in which users' text stays text."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_inert(cell) for cell in row] for row in rows)
    return text.getvalue()


def read_planned_stations(path: Path) -> dict[Codes, tuple[float, float]]:
    """Latitudes and longitudes, from the columns station (STA or NET.STA), latitude, longitude."""
    table, places = read_table(path, *LATITUDE.titles), {}
    names = table.cells(Column(("station", "sta", "code", "name")))
    if table.find(network := Column(("network", "net"))):
        names = [
            f"{a.strip()}.{b.strip()}" for a, b in zip(table.cells(network), names, strict=True)
        ]
    columns = names, table.numbers(LATITUDE), table.numbers(LONGITUDE)
    for line, name, latitude, longitude in zip(table.lines, *columns, strict=True):
        codes = station_codes(name)
        if abs(latitude) > 90 or abs(longitude) > 360 or codes in places:
            problem = "the station is off the globe, or listed twice"
            raise InputError(problem, "Correct the row.", path, f"line {line}")
        places[codes] = latitude, longitude
    return places


def read_time_function(path: Path) -> tuple[Floats, Floats]:
    """Times in s and moment rates in any unit."""
    lines = below_titles(read_lines(path, least=2))
    if wide := next((line for line in lines if line.is_number(2)), None):
        log.warning("%s, line %d: only the first two columns are used", path, wide.number)
    times = np.array([line.value(0, "the time") for line in lines])
    rates = np.array([line.value(1, "the moment rate") for line in lines])
    for line, step in zip(lines[1:], np.diff(times), strict=True):
        if step <= 0:
            raise line.error("time does not increase", "Sort the rows by time.")
    if np.trapezoid(rates, times) <= 0:
        remedy = "Give two or more rows of time and moment rate."
        raise InputError("the function's area is not positive", remedy, path)
    return times, rates
