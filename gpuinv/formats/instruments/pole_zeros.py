"""Pole-zero files: SAC's, with or without the comments of rdseed, IRIS or the NEIC; and ISOLA's."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.errors import InputError
from gpuinv.formats.catalogs.times import parse_time
from gpuinv.formats.codes import Codes, codes_of
from gpuinv.formats.instruments.epoch import Epoch
from gpuinv.formats.instruments.response import (
    Response,
    Roots,
    Unusable,
    agree,
    with_shape_checked,
)
from gpuinv.formats.instruments.units import METRES, VELOCITY, Units, ground_units, usual_units
from gpuinv.formats.text import Line, parse_number, read_lines, read_text, split_words

_KEYS = {
    **{"COMPONENT": "CHANNEL", "STARTTIME": "START", "ENDTIME": "END"},
    # The NEIC's names.
    **{"EFFECTIVE": "START", "ENDDATE": "END", "LAT-SEED": "LATITUDE", "LONG-SEED": "LONGITUDE"},
    **{"SENS-SEED": "SENSITIVITY", "A0-SEED": "A0"},
}
# Each key has its own kind of value, so that prose which starts with one is not taken for it.
_WITHOUT_COLON = (
    r"(NETWORK|STATION|LOCATION|CHANNEL|COMPONENT)(?:[\s=]+([\w.-]+))?",
    r"(INPUT UNIT)[\s=]+(\S+)",
    r"(START|END|STARTTIME|ENDTIME|EFFECTIVE|ENDDATE)[\s=]+(\d{4}[-/,.][\d\s:.,/TZ-]+)",
    r"(LAT-SEED|LONG-SEED|LATITUDE|LONGITUDE|DEPTH|AZIMUTH|DIP|DIP \(SEED\)|CMPINC"
    r"|SENS-SEED|SENSITIVITY|A0-SEED|A0)[\s=]+([-+.\d][-+.\dEeDd]*(?:\s+\(\S+\))?)",
)
_UNSET = ("", "NONE", "N/A", "NULL", "UNKNOWN", "NO ENDING TIME")
_LOCATION = r"[A-Z0-9-]{0,2}"
_NAMES = (
    rf"SAC_?PZS?_(?P<net>[A-Z0-9]*)_(?P<sta>[^_]+)_(?P<cha>[A-Z0-9]{{3}})"
    rf"(?:_(?P<loc>{_LOCATION})(?![A-Z0-9]))?",
    rf"(?P<net>[A-Z0-9]*)\.(?P<sta>\w+)\.(?P<loc>{_LOCATION}|__)\.(?P<cha>\w\w[ZNE123RTUVW])(?![A-Z0-9])",
    rf"(?P<net>[A-Z0-9]*)_(?P<sta>[A-Z0-9]+)_(?P<loc>{_LOCATION})_(?P<cha>\w\w[ZNE123RTUVW])(?![A-Z0-9])",
    r"(?:^|PZ[._])(?:(?P<net>[A-Z0-9]{1,2})[._])?(?P<sta>[A-Z0-9]+)[._](?P<cha>[A-Z]{2}[ZNE123])(?![A-Z0-9])",
)
_DATE_IN_NAME = re.compile(
    r"(?<!\d)(?P<year>\d{4}|99999)"
    r"(?:-?(?P<month>\d\d)-?(?P<day>\d\d)|[.,-]?(?P<yday>\d{3,4}))?"
    r"(?:[T.,]?(?P<hour>\d\d)[.:-]?(?P<minute>\d\d)(?:[.:-]?(?P<second>\d\d)(?:\.\d+(?![\d-]))?)?)?(?!\d)"
)


@dataclass
class _Entry:
    """One response of a SAC file: its comments by key, and its keywords' values."""

    comments: dict[str, Line] = field(default_factory=dict)
    roots: dict[str, Floats] = field(default_factory=dict)
    constant: float | None = None

    def text(self, key: str) -> str:
        value = " ".join(self.comments[key].words) if key in self.comments else ""
        return "" if value.upper() in _UNSET else value

    def number(self, key: str) -> float | None:
        return self.comments[key].value(0, key) if self.text(key) else None

    def time(self, key: str) -> float | None:
        if not (text := self.text(key)):
            return None
        line = self.comments[key]
        return parse_time(text, line.path, f"line {line.number}").timestamp()

    def if_number(self, key: str) -> float | None:
        """For the comments that a response can do without. Some hold prose."""
        try:
            return self.number(key)
        except InputError:
            return None


def _comment(path: Path, number: int, text: str) -> tuple[str, Line]:
    """The key of `* KEY (HINT) : VALUE`, or of `* KEY VALUE` as the NEIC writes it.

    DIP keeps a hint that names its convention.
    """
    text = text.lstrip("*# \t").rstrip()
    label, _, value = text.partition(":")
    if found := next(filter(None, (re.fullmatch(form, text) for form in _WITHOUT_COLON)), None):
        label, value = found[1], found[2] or ""
    elif text.startswith("CHANNEL(NSCL)"):
        label = "NSCL"
    key = " ".join(label.partition("(")[0].upper().split())
    if key == "DIP" and (hint := re.search("SEED|SAC|CMPINC", label.upper())):
        key = "DIP (SEED)" if hint[0] == "SEED" else "CMPINC"
    return _KEYS.get(key, key), Line(path, number, tuple(value.split()))


def _root_count(line: Line, column: int) -> int:
    count = line.value(column, "the number of roots")
    if count not in range(100):
        raise line.error(f"there cannot be {count:g} roots", "Correct the number.")
    return int(count)


def _root(line: Line) -> complex:
    if len(line.words) > 2 and line.is_number(2):
        raise line.error("a root has more than two numbers", "Is there a decimal comma in it?")
    return complex(line.value(0, "a root's real part"), line.value(1, "its imaginary part"))


def _entries(path: Path) -> Iterator[_Entry]:
    """ZEROS, POLES and CONSTANT come in any order. One that comes again starts the next entry."""
    entry, kind, filled = _Entry(), "", 0
    comments: dict[str, Line] = {}
    for number, text in enumerate(read_text(path).split("\n"), 1):
        if text.lstrip().startswith(("*", "#")):
            comments.update([_comment(path, number, text)])
        elif (line := Line(path, number, split_words(text.partition("#")[0]))).words:
            word = line.words[0].upper()
            if word in entry.roots or (word == "CONSTANT" and entry.constant is not None):
                yield entry
                entry, kind = _Entry(), ""
            entry.comments |= comments
            comments = {}
            if word == "CONSTANT":
                entry.constant, kind = line.value(1, "the constant"), ""
            elif word in ("ZEROS", "POLES"):
                # Roots that are announced and not listed are at the origin.
                entry.roots[word], kind, filled = np.zeros(_root_count(line, 1), complex), word, 0
            elif filled < len(entry.roots.get(kind, ())):
                entry.roots[kind][filled], filled = _root(line), filled + 1
            elif line.starts_with_number:
                raise line.error("more roots than were announced", "Correct ZEROS or POLES above.")
            elif entry.roots or entry.constant is not None:
                raise line.error(f"{line.words[0]!r} is not a keyword", "Start a comment with *.")
    yield entry


def _in_name(path: Path) -> tuple[Codes | None, str]:
    """The codes in a file's name, and what follows them."""
    for pattern in _NAMES:
        if match := re.search(pattern, path.name.upper()):
            found = match.groupdict()
            location = found.get("loc", "*")
            network = "*" if found["net"] is None else found["net"]
            codes = codes_of(network, found["sta"], (location or "").strip("_"), found["cha"])
            return codes, path.name.upper()[match.end() :]
    return None, ""


def _dates_in(name: str) -> list[float]:
    """POSIX times of such as 2018.001.00.00.00.0000, 2018-01-01T00:00:00 and 20180101."""
    times = []
    for match in _DATE_IN_NAME.finditer(name):
        part = {key: int(value) for key, value in match.groupdict().items() if value}
        if part["year"] > 2200:
            times.append(np.inf)
        elif part["year"] > 1900 and 0 < part.get("month", 1) <= 12:
            clock = {f"{key}s": part.get(key, 0) for key in ("hour", "minute", "second")}
            days = part.get("day", part.get("yday", 1)) - 1
            month = datetime(part["year"], part.get("month", 1), 1, tzinfo=UTC)
            times.append((month + timedelta(days, **clock)).timestamp())
    return times


def _codes(entry: _Entry, path: Path) -> Codes:
    if entry.text("STATION") and entry.text("CHANNEL"):
        return codes_of(*map(entry.text, ("NETWORK", "STATION", "LOCATION", "CHANNEL")))
    if codes := _in_name(path)[0]:
        return codes
    remedy = "Name it SAC_PZs_NET_STA_CHA_LOC or SACPZ.NET.STA.LOC.CHA."
    raise InputError("neither comments nor the name say whose response this is", remedy, path)


def _dip(entry: _Entry, channel: str) -> tuple[float | None, tuple[str, ...]]:
    """A bare DIP is from straight up in some writers' files, and down from level in others'."""
    if (dip := entry.number("DIP (SEED)")) is not None:
        return dip, ()
    if (incidence := entry.number("CMPINC")) is not None:
        return incidence - 90, ()
    dip = entry.number("DIP")
    if "NSCL" in entry.comments:
        return dip, ()  # the NEIC's is SEED's
    if dip == 90 and channel.endswith("Z"):
        text = "its DIP of 90 names no convention, and it is taken to point up. If it points down"
        return None, (f"{text}, write DIP (SEED)",)
    return 90 if dip == 180 else None, ()


def _checked(roots: Roots, units: Units, entry: _Entry, channel: str) -> Response:
    """Against the SENSITIVITY of its comments, which the flat part of the response should reach."""
    response, stated = Response(roots.per_metre(units)), entry.if_number("SENSITIVITY")
    label = " ".join(entry.text("SENSITIVITY").split()[1:])
    if not stated or not (flat_to := ground_units(label) or usual_units(channel)):
        return response

    def reaches(some: Roots) -> bool:
        return any(agree(some.size(f), stated) for f in some.flat_hz())

    own = response.sensor.per(flat_to)
    if units != flat_to and not reaches(own) and reaches(roots):
        text = "its roots and CONSTANT are those of the unit of its SENSITIVITY, and are read so"
        response, own = Response(roots.per_metre(flat_to)).doubted(text), roots
    if not len(flat := own.flat_hz()):
        return response
    if own.polarity(max(flat[0], 1)) != np.sign(stated):
        text = "its CONSTANT gives the opposite sign of its SENSITIVITY, and is used"
        response = response.doubted(f"{text}: check its polarity")
    if reaches(own):
        return response
    ratio = own.size(flat[0]) / abs(stated)
    text = f"its CONSTANT and roots give {ratio:.3g} times its stated sensitivity"
    if agree(roots.gain, stated * (entry.if_number("A0") or 0)) or agree(roots.gain, stated):
        return response.times(1 / ratio).doubted(f"{text}, and are scaled to it")
    return replace(response, or_times=1 / ratio).doubted(text)


def _sac_response(entry: _Entry, channel: str) -> Response:
    unit = entry.text("INPUT UNIT")
    if not (units := ground_units(unit) if unit else METRES):
        raise Unusable(f"its input unit, {unit!r}, is not one of ground motion")
    if not entry.constant:
        raise Unusable("its CONSTANT is zero")
    zeros, poles = (entry.roots.get(kind, np.zeros(0)) for kind in ("ZEROS", "POLES"))
    roots = Roots(entry.constant, zeros, poles)
    return with_shape_checked(_checked(roots, units, entry, channel), channel)


def read_sac_pole_zeros(path: Path) -> list[Epoch]:
    """Dates come from the comments, or else from the file's name."""
    epochs, named = [], _dates_in(_in_name(path)[1])
    for entry in _entries(path):
        if entry.constant is None:
            raise InputError("a response has no CONSTANT", "Is the file cut short?", path)
        codes, start, end = _codes(entry, path), entry.time("START"), entry.time("END")
        if start is None and end is None:
            start, end, *_ = *named, None, None
        dip, doubts = _dip(entry, codes.channel)
        epochs.append(
            Epoch(
                path,
                codes,
                start=-np.inf if start is None else start,
                end=np.inf if end is None else end,
                latitude=entry.number("LATITUDE"),
                longitude=entry.number("LONGITUDE"),
                azimuth_deg=entry.number("AZIMUTH"),
                dip_deg=dip,
                depth_m=entry.if_number("DEPTH"),
                response=partial(_sac_response, entry, codes.channel),
                doubts=doubts,
            )
        )
    return epochs


def _isola_codes(path: Path) -> Codes:
    """ISOLA's names are STABHZ.pz, with BH whatever the sensor is."""
    if codes := _in_name(path)[0]:
        return codes
    if not (match := re.fullmatch(r"(.+?)([A-Z]{2})([ZNE12])", path.stem.upper())):
        raise InputError("the name does not say whose response this is", "Name it STABHZ.pz.", path)
    return Codes("*", match[1], "*", ("*" if match[2] == "BH" else match[2]) + match[3])


def read_isola_pole_zeros(path: Path) -> list[Epoch]:
    """A0, m/s per count, and the zeros and poles for velocity in rad/s, each under its title."""
    lines = iter(read_lines(path))

    def under(title: str) -> Line:
        if not any(line.words[0].lower().startswith(title) for line in lines):
            raise InputError(f"there is no line for {title}", "Is the file cut short?", path)
        return following(title)

    def following(what: str) -> Line:
        if not (line := next(lines, None)):
            raise InputError(f"the file ends within {what}", "Is it cut short?", path)
        return line

    a0, line = under("a0").value(0, "A0"), under("count")
    per_count = parse_number(line.words[0], "count-->m/sec", path, f"line {line.number}")
    if not a0 or not per_count:
        raise line.error("A0 or count-->m/sec is zero", "Correct it.")
    zeros, poles = (
        np.array([_root(following(kind)) for _ in range(_root_count(under(kind), 0))], complex)
        for kind in ("zero", "pole")
    )
    if (extra := next(lines, None)) and extra.starts_with_number:
        raise extra.error("more poles than were announced", "Correct their number.")
    shape = Roots(a0, zeros, poles)
    return [Epoch(path, _isola_codes(path), response=partial(_isola_response, shape, per_count))]


def _isola_response(shape: Roots, per_count: float) -> Response:
    """A0 should bring the flat part to 1. An accelerometer's has one more zero, for velocity."""
    response = Response(shape.per_metre(VELOCITY)).times(1 / per_count)
    flat = max(shape, shape.per(VELOCITY), key=lambda some: len(some.flat_hz()))
    sizes = [flat.size(f) for f in flat.flat_hz()]
    if sizes and not any(agree(size, 1) for size in sizes):
        text = f"its A0 and roots give {sizes[0]:.3g} times its stated sensitivity"
        return replace(response, or_times=1 / sizes[0]).doubted(text)
    return response
