"""Origins from QuakeML, CMTSOLUTION, NDK and ISOLA files, from tables, and from SAC headers."""

import io
import re
import warnings
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import obspy

from gpuinv.errors import InputError
from gpuinv.formats.catalogs.event_lists import (
    Origin,
    Unreadable,
    placeholder_magnitudes,
    read_event_list,
    warn_of_missing,
)
from gpuinv.formats.catalogs.picks import StatedPick, picks_in
from gpuinv.formats.catalogs.times import clock_time
from gpuinv.formats.cmt3d import plain_cmtsolution
from gpuinv.formats.text import (
    UnknownFormat,
    ascii_lines,
    read_bytes,
    read_lines,
    read_text,
    xml_of,
)
from gpuinv.formats.waveforms import Segment
from gpuinv.source.geography import wrapped_longitude

_MARKS = {
    "QUAKEML": rb"(?i)\A[\s\xef\xbb\xbf\xfe\xff]*<(?s:.){0,4000}quakeml",
    "CMTSOLUTION": rb"(?i)half[ _]duration\s*:|[\r\n]\s*mrr\s*:",
    "NDK": rb"CENTROID:",
    "ISOLA": rb"(?m)^\s*[-+\d.]+[ \t,]+[-+\d.]+(\s+[-+\d.]+){2}\s+\d{8}\s",
}
_DEEPEST_KM, _NEAR_DEG = 800, 10
_EVENT_HEADERS = {"latitude": "evla", "longitude": "evlo", "depth_km": "evdp", "magnitude": "mag"}


def _kind(path: Path) -> str | None:
    content = read_bytes(path)[:100_000].replace(b"\0", b"")
    return next((kind for kind, mark in _MARKS.items() if re.search(mark, content)), None)


def _plain_ndk(path: Path) -> bytes:
    """From its first record on. ObsPy cuts at fixed columns, and counts the lines in fives."""
    lines = [line for line in ascii_lines(path) if not line.startswith(b"#")]
    first = next((k for k, line in enumerate(lines) if re.search(rb"\d{4}/\d\d/\d\d", line)), 0)
    return b"".join(lines[first:])


def _plain_quakeml(path: Path) -> bytes:
    """ObsPy refuses a magnitude of NaN, which some catalogs write for "none"."""
    return re.sub(rb"(?i)<mag>\s*<value>\s*nan\s*</value>(?s:.*?)</mag>", b"", xml_of(path))


_READERS = {"QUAKEML": _plain_quakeml, "CMTSOLUTION": plain_cmtsolution, "NDK": _plain_ndk}


def _parsed(content: bytes, kind: str, path: Path, place: str | None = None) -> obspy.Catalog:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # ObsPy skips a damaged NDK record, or a value, with no more than a warning.
            warnings.filterwarnings("error", message="(?s).*(Could not (parse|convert)|Skipped)")
            return obspy.read_events(io.BytesIO(content), format=kind)
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        problem = f"this is not a whole QuakeML, CMTSOLUTION or NDK file ({cause})"
        if place:
            raise InputError(f"it cannot be read ({cause})", "Correct it.", path, place) from error
        raise InputError(problem, "Check that it is the file you meant.", path) from error


def read_catalog(path: Path) -> obspy.Catalog:
    """The events of a QuakeML, CMTSOLUTION or NDK file."""
    if not (kind := _kind(path)) or kind not in _READERS:
        problem = "this is not a QuakeML, CMTSOLUTION or NDK file"
        raise UnknownFormat(problem, "Check that it is the file you meant, or convert it.", path)
    return _parsed(_READERS[kind](path), kind, path)


def _single_events(path: Path, kind: str | None) -> list[bytes]:
    """Each event of a QuakeML or NDK file, as a file of its own."""
    if kind == "NDK":
        return re.split(rb"(?m)^(?=.{0,8}\d{4}/\d\d/\d\d)", _plain_ndk(path))[1:]
    if kind != "QUAKEML":
        return []
    content = _plain_quakeml(path)
    events = list(re.finditer(rb"(?s)<((?:\w+:)?event)[\s>].*?</\1>", content))
    return [content[: events[0].start()] + one[0] + content[events[-1].end() :] for one in events]


def _catalog_origins(path: Path, kind: str | None) -> dict[str, Origin | Unreadable]:
    """If ObsPy refuses the file, each event is read alone."""
    try:
        return {f"event {k}": origin_of(event) for k, event in enumerate(read_catalog(path), 1)}
    except InputError:
        found: dict[str, Origin | Unreadable] = {}
        for k, content in enumerate(_single_events(path, kind), 1):
            place = f"event {k}"
            try:
                for event in _parsed(content, kind or "", path, place):
                    found[place] = origin_of(event)
            except InputError as error:
                found[place] = Unreadable(error)
        if all(isinstance(origin, Unreadable) for origin in found.values()):
            raise
        return found


def _isola_origin(path: Path) -> Origin:
    """event.isl: longitude and latitude; then depth, magnitude, date, hour, minute and second."""
    lines = read_lines(path)
    lines = lines[next((k for k, line in enumerate(lines) if line.starts_with_number), 0) :]
    if len(lines) < 7:
        raise InputError("the file ends before the second", "Is it cut short?", path)
    names = "the depth", "the magnitude", "the date", "the hour", "the minute", "the second"
    depth, magnitude, date, hour, minute, second = (
        line.value(0, name) for line, name in zip(lines[1:], names, strict=False)
    )
    try:
        year, month, day = int(date) // 10_000, int(date) // 100 % 100, int(date) % 100
        time = clock_time(year, month, day, int(hour), int(minute), second)
    except (ValueError, OverflowError) as error:
        raise lines[3].error(f"the time from here on is wrong: {error}", "Correct it.") from None
    longitude, latitude = lines[0].value(0, "the longitude"), lines[0].value(1, "the latitude")
    place = {"latitude": latitude, "longitude": longitude, "depth_km": depth}
    return {"time": time, **place, "magnitude": magnitude}


def origin_of(event: obspy.core.event.Event) -> Origin:
    """The job's [event] keys that an ObsPy event states, from its preferred origin."""
    origin = event.preferred_origin() or next(iter(event.origins), None)
    size = event.preferred_magnitude() or next(iter(event.magnitudes), None)
    found = {"magnitude": size.mag if size else None}
    if origin:
        found["time"] = origin.time.datetime.replace(tzinfo=UTC) if origin.time else None
        found["latitude"], found["longitude"] = origin.latitude, origin.longitude
        found["depth_km"] = None if origin.depth is None else origin.depth / 1000
    return {key: value for key, value in found.items() if value is not None}


def read_event(path: Path) -> obspy.core.event.Event:
    catalog = read_catalog(path)
    if len(catalog) != 1:
        raise InputError(f"the file holds {len(catalog)} events", "Give a file with one.", path)
    return catalog[0]


def read_picks(path: Path) -> list[StatedPick]:
    """Those of a QuakeML file with one event. No other kind of file has any."""
    if _kind(path) != "QUAKEML" or not re.search(rb"<(\w+:)?pick[\s>]", _plain_quakeml(path)):
        return []
    return picks_in(read_event(path))


def drop_placeholder_magnitudes(origins: Mapping[str, Origin], source: Path | str) -> None:
    """`origins` are by their place in the `source`, which a warning names."""
    void = placeholder_magnitudes(x["magnitude"] for x in origins.values() if "magnitude" in x)
    places = [place for place, origin in origins.items() if origin.get("magnitude") in void]
    warn_of_missing(source, "magnitude", places)
    for place in places:
        del origins[place]["magnitude"]


def read_listed(path: Path) -> dict[str, Origin | Unreadable]:
    """The events of a file in any of the formats, by their place in it."""
    kind = _kind(path)
    found: dict[str, Origin | Unreadable]
    if kind == "ISOLA" or (not kind and path.suffix.lower() == ".isl"):
        found = {"line 1": _isola_origin(path)}
    elif not kind and re.search(r"(?i)lat|lon|evla|time", read_text(path)):
        return {f"line {line}": origin for line, origin in read_event_list(path).items()}
    else:
        found = _catalog_origins(path, kind)
    drop_placeholder_magnitudes({key: x for key, x in found.items() if isinstance(x, dict)}, path)
    return found


def read_origins(path: Path) -> dict[str, Origin]:
    """The same, where every event must be sound."""
    origins = {}
    for place, origin in read_listed(path).items():
        if isinstance(origin, Unreadable):
            raise origin.error
        origins[place] = origin
    return origins


def read_origin(path: Path) -> Origin:
    origins = list(read_origins(path).values())
    # Where only one event may stand, a row such as #2 beside another was commented out.
    origins = [x for x in origins if not x.get("name", "").startswith("#")] or origins
    if len(origins) != 1:
        raise InputError(f"the file holds {len(origins)} events", "Give a file with one.", path)
    return origins[0]


def read_hypocentre(path: Path) -> Origin:
    """The name and time on the first lines of a CMTSOLUTION, which its time shift counts from."""
    event = read_catalog(path)[0]
    origin = next((o for o in event.origins if o.origin_type == "hypocenter"), event.origins[0])
    names = [d.text for d in event.event_descriptions if d.type == "earthquake name"]
    return {
        "name": names[0] if names else path.name,
        "time": origin.time.datetime.replace(tzinfo=UTC),
    }


def _agreed(values: dict[Path, float], slack: float, what: str, key: str) -> float:
    middle = float(np.median(list(values.values())))
    for path, value in values.items():
        if not abs(value - middle) <= slack:
            problem = f"{what} differs from the other files' by {value - middle:+.4g}"
            remedy = f"Correct the header, or state event.{key} in the job."
            raise InputError(problem, remedy, path, "SAC header")
    return middle


def is_near_null_island(latitude: float, longitude: float) -> bool:
    """Whether a place at 0°, 0° could be meant, as in synthetic tests, by one that lies here."""
    return abs(latitude) < _NEAR_DEG and abs(wrapped_longitude(longitude)) < _NEAR_DEG


def _without_zeros(
    segments: Sequence[Segment], wanted: Sequence[str]
) -> tuple[dict[Path, dict[str, float]], list[str]]:
    """The headers less those of the event that a writer has filled with zeros, and notes on it."""
    headers, notes = {s.path: dict(s.header) for s in segments}, []
    zeroed = [h for h in headers.values() if h.get("evla") == h.get("evlo") == 0]
    if zeroed and {"latitude", "longitude"} & set(wanted):
        places = [(h["stla"], h["stlo"]) for h in headers.values() if "stla" in h and "stlo" in h]
        if len(zeroed) < sum("evla" in header for header in headers.values()):
            notes.append(
                "the SAC headers evla and evlo are both 0 in some files, and ignored there"
            )
        elif any(any(place) and is_near_null_island(*place) for place in places):
            notes.append("the SAC headers evla and evlo are both 0, and are believed")
            zeroed = []
        else:
            problem = (
                "evla and evlo are both 0, as a writer leaves them that does not know the event"
            )
            remedy = "State event.latitude and event.longitude in the job."
            raise InputError(problem, remedy, next(iter(headers)), "SAC header")
    for header in zeroed:
        for name in _EVENT_HEADERS.values():
            if header.get(name) == 0:
                del header[name]
    if "magnitude" in wanted and (zero := [h for h in headers.values() if h.get("mag") == 0]):
        notes.append("the SAC header mag is 0, and is taken as not set")
        for header in zero:
            del header["mag"]
    return headers, notes


def _in_km(depths: dict[Path, float], notes: list[str]) -> dict[Path, float]:
    deepest = max(depths.values())
    if deepest > _DEEPEST_KM:
        notes.append("the SAC header evdp is too large for km, and is read as metres")
    elif deepest >= 100:
        notes.append("the SAC header evdp is read as km; state event.depth_km if it is metres")
    elif not any(depths.values()):
        notes.append("the SAC header evdp is 0; state event.depth_km if a writer only filled it in")
    return {path: z / 1000 if z > _DEEPEST_KM else z for path, z in depths.items()}


def _time_in_headers(segments: Sequence[Segment], notes: list[str]) -> datetime | None:
    if dated := [s for s in segments if "reference" in s.header]:
        marked = {s.path: s.header["reference"] + s.header["o"] for s in dated if "o" in s.header}
        times = marked or {s.path: s.header["reference"] for s in dated}
        what = "the origin time" if marked else "o is not set, and the reference time"
        if not marked:
            notes.append("the SAC header o is not set: the reference time is taken as the origin")
        return datetime.fromtimestamp(round(_agreed(times, 0.05, what, "time"), 4), UTC)
    if segments and all("o" in s.header for s in segments):
        notes.append("the SAC headers have no date: the origin is dated 1970-01-01")
        return datetime.fromtimestamp(0, UTC)
    return None


def origin_in_headers(
    segments: Sequence[Segment], wanted: Sequence[str]
) -> tuple[Origin, list[str]]:
    """Those `wanted` [event] keys on which the SAC headers agree, and notes on their reading."""
    found: Origin = {}
    headers, notes = _without_zeros(segments, wanted)
    for key, name in _EVENT_HEADERS.items():
        values = {path: float(header[name]) for path, header in headers.items() if name in header}
        if key not in wanted or not values:
            continue
        if key == "depth_km":
            values = _in_km(values, notes)
        elif key == "longitude" and max(map(abs, values.values())) <= 360:
            values = {path: wrapped_longitude(x) for path, x in values.items()}
        slack = 0.002 if name in ("evla", "evlo") else 0.11
        found[key] = round(_agreed(values, slack, name, key), 5)
    if "time" in wanted and (time := _time_in_headers(segments, notes)):
        found["time"] = time
    return found, notes
