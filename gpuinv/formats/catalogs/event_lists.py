"""Origins in tables: FDSN text, and the CSV of catalogs such as ComCat, the ISC's and GeoNet."""

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from gpuinv.errors import InputError
from gpuinv.formats.catalogs.times import clock_time, is_day_first, parse_time
from gpuinv.formats.tables import LATITUDE, LONGITUDE, Column, Table, bare, read_table
from gpuinv.formats.text import plain

log = logging.getLogger("gpuinv")

Origin = dict[str, Any]
"""Those TOML keys of a job's [event] that a file states."""

_UTC = dict.fromkeys(("", "utc", "ut", "gmt"), 1.0)
_NAME = Column(("event", "name", "id", "eventid", "eventname", "publicid", "evid", "eqid", "unid"))
_TIME = Column(("time", "origintime", "datetime", "origindatetime", "eventtime", "otime"), _UTC)
_DATE = Column(("date", "origindate", "eventdate"), _UTC)
_CLOCK = [
    Column(names)
    for names in (
        ("year", "yr", "yyyy"),
        ("month", "mon", "mo"),
        ("day", "dy", "dd"),
        ("hour", "hr", "hh"),
        ("minute", "min", "mi", "mn"),
        ("second", "seconds", "sec", "ss"),
    )
]
_DEPTH = Column(("depth", "dep", "evdp", "focaldepth"), {"": 1, "km": 1, "inkm": 1, "m": 1e-3})
_SCALES = ("mw", "mww", "ml", "mlv", "mb", "ms", "md", "mc", "mj", "mjma", "mn", "m")
_MAGNITUDE = Column(("magnitude", "mag", "prefmag", *_SCALES), dict.fromkeys(("", *_SCALES), 1.0))
_NO_VALUE = re.compile(r"(?i)|nan|n/?a|#n/a|null|none|nil|unk(nown)?|\\n|[-_*?.]+")
_NO_DEPTH = re.compile(r"-9\.99+|-99+(\.9+)?|999+(\.9+)?|-12345")
_REAL_MAGNITUDES = -5, 9.85  # catalogs write -9, -9.99, 9.9 or 99 for "none"
_MICROEARTHQUAKE = 2  # in a list with smaller ones, magnitudes of 0 and -1 may be meant


@dataclass(frozen=True)
class Unreadable:
    """An event of a list that cannot be used, and its name if that can be read."""

    error: InputError
    name: str | None = None


def placeholder_magnitudes(magnitudes: Iterable[float]) -> set[float]:
    """Those of a list's magnitudes that stand for "none"."""
    stated = set(magnitudes)
    real = {x for x in stated if _REAL_MAGNITUDES[0] <= x < _REAL_MAGNITUDES[1]}
    if min(real - {0, -1}, default=_MICROEARTHQUAKE) >= _MICROEARTHQUAKE:
        real -= {0, -1}
    return stated - real


def warn_of_missing(path: Path | str, what: str, places: Sequence[str]) -> None:
    if places:
        more = f" and {len(places) - 5} more" if len(places) > 5 else ""
        text = "%s, %s%s: the %s is empty or a placeholder, and is taken as unknown"
        log.warning(text, path, ", ".join(places[:5]), more, what)


def _number_reader(
    table: Table, column: Column, index: int | None = None
) -> Callable[[int], float]:
    """Of a row's index."""
    own = table.only(column) if index is None else index
    texts = table.number_texts(own)
    return lambda k: table.value(texts[k], own, column, table.lines[k])


def _clock_reader(table: Table) -> Callable[[int], datetime]:
    parts = [_number_reader(table, part) for part in _CLOCK]

    def time(k: int) -> datetime:
        *whole, second = (part(k) for part in parts)
        try:
            if any(x % 1 for x in whole):
                raise ValueError("a part of it is not whole")
            year, month, day, hour, minute = map(int, whole)
            return clock_time(year, month, day, hour, minute, second)
        except (ValueError, OverflowError) as error:
            problem, place = f"the time cannot be read: {error}", f"line {table.lines[k]}"
            raise InputError(problem, "Correct it.", table.path, place) from None

    return time


def _time_reader(table: Table) -> Callable[[int], datetime]:
    """From one column, from a date and a time of day, or from six columns of numbers."""
    if not table.find(_TIME) and all(map(table.find, _CLOCK)):
        return _clock_reader(table)
    own = table.only(_TIME if table.find(_TIME) or not table.find(_DATE) else _DATE)
    texts = [row[own] for row in table.rows]
    if table.find(_TIME) and table.find(_DATE):
        dates = (row[table.only(_DATE)] for row in table.rows)
        # A time that has its own date needs no other.
        texts = [
            text if any(mark in text.partition(":")[0] for mark in "-/") else f"{date} {text}"
            for date, text in zip(dates, texts, strict=True)
        ]
    day_first = is_day_first(texts)
    return lambda k: parse_time(
        texts[k], table.path, f"line {table.lines[k]}", day_first=day_first, needs_clock=True
    )


def _stated(table: Table, column: Column, index: int) -> list[float | InputError | None]:
    """A column that rows may leave open."""
    read, values = _number_reader(table, column, index), list[float | InputError | None]()
    for k, row in enumerate(table.rows):
        try:
            values.append(None if _NO_VALUE.fullmatch(plain(row[index])) else read(k))
        except InputError as error:
            values.append(error)
    return values


def _first_stated(
    table: Table, column: Column, columns: list[list[float | InputError | None]], void: set[float]
) -> list[float | InputError | None]:
    """Each row's first value that is not `void`. Says which rows have none, or that no row has."""
    what = column.names[0]
    if not columns:
        if like := [t for t in table.titles if bare(t).startswith(column.names[1])]:
            remedy = f"If it holds the {what}, name it so; otherwise rename or remove it."
            raise InputError(
                f"the column {like[0]!r} is not understood", remedy, table.path, "header"
            )
        log.warning("%s has no %s column, only %s", table.path, what, ", ".join(table.header))
        return [None] * len(table.rows)
    rows = zip(*columns, strict=True)
    firsts = [next((x for x in row if x is not None and x not in void), None) for row in rows]
    lines = [line for line, first in zip(table.lines, firsts, strict=True) if first is None]
    warn_of_missing(table.path, what, [f"line {line}" for line in lines])
    return firsts


def _depths(table: Table) -> list[float | InputError | None]:
    columns = [_stated(table, _DEPTH, table.only(_DEPTH))] if table.find(_DEPTH) else []
    stated = (x for column in columns for x in column if isinstance(x, float))
    void = {x for x in stated if _NO_DEPTH.fullmatch(f"{x:g}")}
    return _first_stated(table, _DEPTH, columns, void)


def _magnitudes(table: Table) -> list[float | InputError | None]:
    """Of several, a row has the first in `_MAGNITUDE`'s order."""
    minutes = table.find(_CLOCK[4])[:1]
    columns = [_stated(table, _MAGNITUDE, k) for k in table.find(_MAGNITUDE) if k not in minutes]
    void = placeholder_magnitudes(x for column in columns for x in column if isinstance(x, float))
    return _first_stated(table, _MAGNITUDE, columns, void)


def read_event_list(path: Path) -> dict[int, Origin | Unreadable]:
    """By line. A fault of the header is raised, and one of a row costs that row."""
    table = read_table(path, *LATITUDE.titles, *LONGITUDE.titles, goes_on=True)
    required: dict[str, Callable[[int], object]] = {
        "time": _time_reader(table),
        "latitude": _number_reader(table, LATITUDE),
        "longitude": _number_reader(table, LONGITUDE),
    }
    optional = {"depth_km": _depths(table), "magnitude": _magnitudes(table)}
    names = table.cells(_NAME) if table.find(_NAME) else [""] * len(table.rows)
    found: dict[int, Origin | Unreadable] = {n: Unreadable(x) for n, x in table.damaged.items()}
    for k, line in enumerate(table.lines):
        name = names[k].strip() or None
        try:
            origin: Origin = {key: read(k) for key, read in required.items()}
            origin |= {key: values[k] for key, values in optional.items()} | {"name": name}
            if errors := [x for x in origin.values() if isinstance(x, InputError)]:
                raise errors[0]
            found[line] = {key: value for key, value in origin.items() if value is not None}
        except InputError as error:
            found[line] = Unreadable(error, name)
    return dict(sorted(found.items()))
