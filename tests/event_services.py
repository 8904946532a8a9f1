"""FDSN event services that answer as the sources of the USGS's and of SeisComP's do."""

from dataclasses import dataclass
from datetime import UTC, datetime
from xml.sax.saxutils import quoteattr

from tests.servers import error_page


def posix(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def stamp(time):
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%S.%fZ}"


@dataclass
class Quake:
    """`other_ids` are those of events that were merged into it."""

    id: str
    time: float
    magnitude: float = 4.6
    latitude: float = 40.0
    longitude: float = 20.0
    depth_km: float = 10.0
    revision: int = 1
    updated: float = 0
    type: str = "earthquake"
    is_deleted: bool = False
    other_ids: tuple = ()


def document(elements):
    return (
        '<?xml version="1.0"?>\n<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" '
        'xmlns:catalog="http://anss.org/xmlns/catalog/0.1" '
        'xmlns:q="http://quakeml.org/xmlns/quakeml/1.2"><eventParameters publicID="smi:x.y/list">'
        f"{''.join(elements)}</eventParameters></q:quakeml>"
    ).encode()


def _element(q, public_id, origin_id, more=""):
    values = {
        "time": stamp(q.time),
        "latitude": q.latitude,
        "longitude": q.longitude,
        "depth": 1000 * q.depth_km,
    }
    place = "".join(f"<{key}><value>{x}</value></{key}>" for key, x in values.items())
    return (
        f'<event publicID={quoteattr(public_id)}{more}><origin publicID="{origin_id}">{place}'
        f'</origin><magnitude publicID="{origin_id}#m"><mag><value>{q.magnitude}</value></mag>'
        f"</magnitude><preferredOriginID>{origin_id}</preferredOriginID><preferredMagnitudeID>"
        f"{origin_id}#m</preferredMagnitudeID><type>{q.type}</type></event>"
    )


class _EventService:
    """`fault`, while it is set, is the answer to everything: a status, or a body."""

    def __init__(self, *quakes):
        self.quakes, self.queries, self.fault = {q.id: q for q in quakes}, [], None

    def matching(self, query):
        def is_within(q):
            for key, value in (
                ("magnitude", q.magnitude),
                ("latitude", q.latitude),
                ("longitude", q.longitude),
            ):
                low, high = (float(query.get(end + key, x)) for end, x in _OPEN.items())
                if not low <= value <= high:
                    return False
            return start <= q.time <= end and max(q.updated, q.time) > updated

        start, end, updated = (
            posix(query[key]) if key in query else default
            for key, default in (("starttime", 0), ("endtime", 1e12), ("updatedafter", 0))
        )
        return sorted(filter(is_within, list(self.quakes.values())), key=lambda q: -q.time)

    def __call__(self, path, query):
        assert path == "/fdsnws/event/1/query"
        self.queries.append(query)
        if self.fault:
            return (
                (200, self.fault, {}) if isinstance(self.fault, bytes) else error_page(self.fault)
            )
        found = self.by_id(query["eventid"]) if "eventid" in query else self.listed(query)
        if isinstance(found, tuple):
            return found
        return (200, document(map(self.element, found)), {}) if found else (204, b"", {})


_OPEN = {"min": "-inf", "max": "inf"}


class SeisComp(_EventService):
    """It refuses `updatedafter`, as all but recent releases do, and a list of more than `most`.

    A deleted event is simply gone, and so is one that was merged into another.
    """

    most = 100_000
    PREFIX = "smi:org.gfz-potsdam.de/geofon/"

    @classmethod
    def element(cls, q):
        return _element(q, cls.PREFIX + q.id, f"{cls.PREFIX}Origin/{q.id}.{q.revision}")

    def by_id(self, name):
        return [q for q in [self.quakes.get(name)] if q and not q.is_deleted]

    def listed(self, query):
        if "updatedafter" in query:
            return error_page(400, "filtering based on update time not supported")
        found = [q for q in self.matching(query) if not q.is_deleted]
        return error_page(413) if len(found) > self.most else found


class Usgs(_EventService):
    """Ids start with a network's two letters, and any id of an event finds it.

    A list of nothing but deleted events is a 409, and such an event by its id a 404.
    """

    @staticmethod
    def element(q):
        public_id = (
            f"quakeml:earthquake.usgs.gov/fdsnws/event/1/query?eventid={q.id}&format=quakeml"
        )
        origin_id = f"quakeml:earthquake.usgs.gov/product/origin/{q.id}/{q.revision}/product.xml"
        more = f' catalog:eventsource="{q.id[:2]}" catalog:eventid="{q.id[2:]}"'
        return _element(q, public_id, origin_id, more)

    def by_id(self, name):
        found = [q for q in self.quakes.values() if name in (q.id, *q.other_ids)]
        return (
            (404, b'{"message": "Event deleted."}', {}) if found and found[0].is_deleted else found
        )

    def listed(self, query):
        found = self.matching(query)
        if found and all(q.is_deleted for q in found):
            return error_page(409, "The requested event has been deleted.")
        return [q for q in found if not q.is_deleted]
