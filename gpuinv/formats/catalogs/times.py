"""Dates and times as catalogs and station files write them."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from gpuinv.errors import InputError
from gpuinv.formats.text import plain

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_YEAR_LAST = r"(?P<first>\d\d?)[/-](?P<other>\d\d?)[/-](?P<year>\d{4})"
_DATES = (
    r"(?P<year>\d{4})[-/. ](?P<month>\d\d?)[-/. ](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<year>\d{4})[-,./](?P<yday>\d{3})",
    r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
    r"(?P<day>\d\d?)[- ](?P<name>[A-Z]{3})[A-Z]*\.?[- ](?P<year>\d{4})",
    r"(?P<name>[A-Z]{3})[A-Z]*\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    _YEAR_LAST,
)
_CLOCKS = (
    r"(?:[T_,.]|,? |-)(?P<hour>\d\d?)[: .](?P<minute>\d\d?)(?:[: .](?P<second>\d\d?(?:[.,]\d*)?))?",
    r"[T_ ]?(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d(?:\.\d*)?)",
    "",
)
_ZONE = r" ?(?P<half>[AP]M)? ?(?:Z|UTC?|GMT)? ?(?:(?P<hours>[+-]\d\d):?(?P<minutes>\d\d)?)?"


def clock_time(year: int, month: int, day: int, hour: int, minute: int, second: float) -> datetime:
    """Second 60, from rounding or a leap second, runs into the next minute. Raises ValueError."""
    if not 0 <= second < 61:
        raise ValueError("second must be in 0..60")
    if (hour, minute, second) == (24, 0, 0):
        return datetime(year, month, day, tzinfo=UTC) + timedelta(1)
    return datetime(year, month, day, hour, minute, tzinfo=UTC) + timedelta(seconds=second)


def is_day_first(texts: Iterable[str]) -> bool | None:
    """Of dates such as 16/07/2019, all written one way. None if they do not show it."""
    found = [match for text in texts if (match := re.match(_YEAR_LAST, text.strip()))]
    first, other = (any(int(match[key]) > 12 for match in found) for key in ("first", "other"))
    return None if first == other else first


def _date(part: dict[str, str], day_first: bool | None) -> tuple[int, int, int]:
    year = int(part["year"])
    if "yday" in part:
        date = datetime(year, 1, 1) + timedelta(int(part["yday"]) - 1)
        return date.year, date.month, date.day
    if "name" in part:
        if part["name"] not in _MONTHS:
            raise ValueError("the month is unknown")
        return year, _MONTHS.index(part["name"]) + 1, int(part["day"])
    if "first" in part:
        first, other = int(part["first"]), int(part["other"])
        if day_first is None and first != other:
            raise ValueError("the day or the month could come first")
        return (year, other, first) if day_first else (year, first, other)
    return year, int(part["month"]), int(part["day"])


def _time(part: dict[str, str], day_first: bool | None) -> datetime:
    hour, second = int(part.get("hour", 0)), float(part.get("second", "0").replace(",", "."))
    if "half" in part:
        hour = hour % 12 + (12 if part["half"] == "PM" else 0)
    ahead = timedelta(hours=abs(int(part.get("hours", 0))), minutes=int(part.get("minutes", 0)))
    time = clock_time(*_date(part, day_first), hour, int(part.get("minute", 0)), second)
    return time + ahead if part.get("hours", "").startswith("-") else time - ahead


def parse_time(
    text: str, path: Path, place: str, *, day_first: bool | None = None, needs_clock: bool = False
) -> datetime:
    """In UTC, which a time without an offset is taken to be in."""
    words = " ".join(plain(text).upper().split())
    matches = (re.fullmatch(date + clock + _ZONE, words) for date in _DATES for clock in _CLOCKS)
    try:
        if not (match := next(filter(None, matches), None)):
            raise ValueError("it is not a date with a time")
        part = {key: value for key, value in match.groupdict().items() if value}
        if needs_clock and "hour" not in part:
            raise ValueError("it has no time of day")
        return _time(part, is_day_first([words]) if day_first is None else day_first)
    except (ValueError, OverflowError) as error:
        problem = f"the time {text.strip()[:40]!r} cannot be read: {error}"
        raise InputError(problem, "Write it as 2019-07-16T20:11:01.5.", path, place) from None
