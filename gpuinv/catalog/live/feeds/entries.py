"""What a catalog says of an event, read from QuakeML, and whether a revision of it matters.

ObsPy's reader is not used: it takes milliseconds for each event, and a poll may list thousands.
"""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from urllib.parse import unquote

from lxml import etree
from obspy.geodetics import gps2dist_azimuth

from gpuinv.catalog.live.rules import Watching
from gpuinv.errors import InputError
from gpuinv.formats.catalogs.event_lists import placeholder_magnitudes
from gpuinv.job.inputs import Event
from gpuinv.job.load import checked
from gpuinv.record import Json, given

_ANSS = "{http://anss.org/xmlns/catalog/0.1}"


@dataclass(frozen=True)
class Entry:
    """`id` is what the service's `eventid` takes; `public_id` and `origin_id` are QuakeML's.

    `origin` has a job's [event] keys, with the time as text. It is empty if the entry has none
    that can be used, and `fault` then says why. `withdrawn` says why the event no longer counts.
    """

    id: str
    public_id: str
    origin_id: str
    origin: Json
    withdrawn: str | None = None
    fault: str | None = None

    @property
    def time(self) -> float:
        return datetime.fromisoformat(self.origin["time"]).timestamp()

    @property
    def magnitude(self) -> float | None:
        return self.origin.get("magnitude")


def id_of(public_id: str) -> str:
    """The FDSN specification leaves open how an `eventid` follows from a publicID.

    The USGS and INGV end theirs in a query with eventid=, and the ISC in evid=. SeisComP and the
    EMSC end them in the id itself.
    """
    if stated := re.search(r"(?i)\b(?:eventid|evid)=([^&]+)", public_id):
        return unquote(stated[1])
    return public_id.rstrip("/").rpartition("/")[2]


def _text(element: etree._Element | None, path: str) -> str | None:
    if element is None:
        return None
    found = element.findtext("/".join(f"{{*}}{name}" for name in path.split("/")))
    return (found or "").strip() or None


def _preferred(event: etree._Element, kind: str) -> etree._Element | None:
    """Or else the first. In QuakeML-RT it stands beside the event, and not in it."""
    wanted = _text(event, f"preferred{kind.title()}ID")
    own = event.findall(f"{{*}}{kind}")
    candidates = own or event.findall(f"../{{*}}{kind}")
    return next((x for x in candidates if x.get("publicID") == wanted), own[0] if own else None)


def _origin(origin: etree._Element | None, magnitude: etree._Element | None) -> Json:
    stated = {key: _text(origin, f"{key}/value") for key in ("time", "latitude", "longitude")}
    if absent := [key for key, text in stated.items() if not text]:
        raise ValueError(f"it has no {absent[0]}")
    time = datetime.fromisoformat(stated.pop("time") or "")
    depth_m, size = _text(origin, "depth/value"), float(_text(magnitude, "mag/value") or "nan")
    keys = given(
        time=time.replace(tzinfo=time.tzinfo or UTC),
        **{key: float(text or "") for key, text in stated.items()},
        depth_km=depth_m and float(depth_m) / 1000,
        magnitude=size if abs(size) < 10 and size not in placeholder_magnitudes([size]) else None,
    )
    sound = checked(Event, keys, None).model_dump(exclude_none=True)
    return sound | {"time": sound["time"].isoformat()}


def _entry(event: etree._Element) -> Entry:
    public_id, origin = event.get("publicID", "").strip(), _preferred(event, "origin")
    source, code = (event.get(f"{_ANSS}{key}") for key in ("eventsource", "eventid"))
    name = f"{source}{code}".lower() if source and code else id_of(public_id)
    withdrawn = None
    if _text(event, "type") == "not existing":
        withdrawn = "the catalog says that it did not happen"
    elif _text(origin, "evaluationStatus") == "rejected":
        withdrawn = "the catalog has rejected its origin"
    origin_id = "" if origin is None else origin.get("publicID", "").strip()
    try:
        if not name:
            raise ValueError("it has no publicID")
        keys, fault = _origin(origin, _preferred(event, "magnitude")), None
    except InputError as error:
        keys, fault = {}, f"{error.place}: {error.problem}"
    except (ValueError, OverflowError) as error:
        keys, fault = {}, str(error)[:200]
    return Entry(name, public_id, origin_id, keys, withdrawn, fault)


def read_entries(content: bytes) -> list[Entry]:
    """Raises a ValueError unless this is whole QuakeML. A faulty event costs only itself."""
    try:
        root = etree.fromstring(content.lstrip(), etree.XMLParser(resolve_entities=False))
    except etree.XMLSyntaxError as error:
        raise ValueError(f"it is not whole XML ({error.msg})") from None
    if (kind := etree.QName(root).localname) == "seiscomp":
        raise ValueError("it is SeisComP's own XML, which `sccnv -o qml1.2:FILE` converts")
    if kind != "quakeml":
        raise ValueError("it is not QuakeML")
    return [_entry(event) for event in root.iterfind("{*}eventParameters/{*}event")]


def revisions(old: Json, new: Json, rules: Watching) -> list[str]:
    """In words, each change between two origins that is large enough to matter."""
    found = []
    places = [origin[key] for origin in (old, new) for key in ("latitude", "longitude")]
    if (km := gps2dist_azimuth(*places)[0] / 1000) > rules.moved_km:
        found.append(f"the epicentre moved by {km:.1f} km")
    before, after = (datetime.fromisoformat(origin["time"]) for origin in (old, new))
    if abs(later_s := (after - before).total_seconds()) > rules.moved_s:
        found.append(f"the origin time moved by {later_s:+.1f} s")
    for key, name, most in (
        ("depth_km", "depth in km", rules.moved_depth_km),
        ("magnitude", "magnitude", rules.moved_magnitude),
    ):
        was, now = old.get(key), new.get(key)
        if now is None:
            continue
        if was is None:
            found.append(f"the {name} is now given as {now:.1f}")
        elif round(abs(now - was), 6) > most:
            found.append(f"the {name} went from {was:.1f} to {now:.1f}")
    return found
