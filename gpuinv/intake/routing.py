"""Many data centres as one archive, through EIDA's routing service or EarthScope's federator."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from http import HTTPStatus
from itertools import product

import obspy

from gpuinv.errors import InputError
from gpuinv.formats.codes import Codes
from gpuinv.formats.miniseed import Span
from gpuinv.intake.archives import Holder, Listing, Region
from gpuinv.intake.credentials import Credentials
from gpuinv.intake.services import (
    Service,
    address_of,
    bulk_body,
    request_line,
    sensor_lines,
    warn_of_404,
)
from gpuinv.intake.transport import Refused, Transport, Unreachable

ROUTERS = {
    "eida-routing": "https://www.orfeus-eu.org/eidaws/routing/1",
    "earthscope-federator": "https://service.earthscope.org/irisws/fedcatalog/1",
}
_ROUTER = re.compile(r"(.*/(routing|fedcatalog)/1)(/query)?")


def _routes(content: bytes, service: str) -> dict[str, list[str]]:
    """Request lines by the address that the service is under, which both routers put above them."""
    routes: dict[str, list[str]] = defaultdict(list)
    centre = None
    for line in filter(None, map(str.strip, content.decode().splitlines())):
        if found := re.search(rf"(https?://\S+)/{service}/1\b", line):
            centre = found[1]
        elif line.startswith("DATACENTER="):
            centre = None
        elif "=" not in line and not line.startswith("#"):
            if len(line.split()) != 6 or not re.search(r"\d\d:\d\d:\d\d\S*$|\*$|-\d\d-\d\d$", line):
                raise ValueError("this is not a whole request line")
            routes[centre or ""].append(line)
    return {centre: lines for centre, lines in routes.items() if centre}


def _is_routed(sensor: Codes, line: str) -> bool:
    network, station, location, channel = line.split()[:4]
    return all(map(fnmatchcase, sensor, (network, station, location.strip("-"), channel[:2])))


@dataclass(frozen=True)
class _Route:
    """A network's records and its metadata may be at two centres."""

    dataselect: Service
    station: Service

    @property
    def name(self) -> str:
        return self.dataselect.name

    def records(self, sensors: Sequence[Codes], span: Span) -> obspy.Stream | None:
        return self.dataselect.records(sensors, span)

    def responses(self, sensors: Sequence[Codes], span: Span) -> obspy.Inventory | None:
        return self.station.responses(sensors, span)


class Router:
    """Each centre has its own waits and its own login."""

    def __init__(self, name: str, address: str, pause_s: float, credentials: Credentials) -> None:
        self.name, self._url = name, f"{address}/query"
        self._transport = Transport(name, pause_s)
        self._pause_s, self._credentials = pause_s, credentials
        self._centres: dict[str, Service] = {}

    def _ask(
        self, service: str, lines: Sequence[str], region: Region | None = None
    ) -> dict[Service, list[str]]:
        options: dict[str, object] = {"service": service, "format": "post"}
        if self._url.endswith("fedcatalog/1/query"):
            options = {"format": "request", **(region.ring if region else {})}
        body = bulk_body(options, lines)
        try:
            routes = self._transport.ask(
                "its routes", self._url, lambda x: _routes(x, service), body=body
            )
        except Refused as error:
            # The federator's answer when nothing matches.
            if error.status != HTTPStatus.NOT_FOUND:
                raise
            if region:
                warn_of_404(self.name)
            return {}
        for root in (routes or {}).keys() - self._centres.keys():
            name = root.removesuffix("/fdsnws")
            try:
                self._centres[root] = Service(name, self._pause_s, self._credentials, root)
            except InputError as error:
                raise Unreachable(f"{self.name} routes to what is not a data centre") from error
        return {self._centres[centre]: own for centre, own in (routes or {}).items()}

    def channels(self, region: Region) -> Listing:
        wanted, span = region.selection, (region.time, region.time + 1)
        lists = wanted.networks, wanted.stations, "*", wanted.channels
        lines = [request_line(codes, span) for codes in product(*(x.split(",") for x in lists))]
        found, failures = obspy.Inventory(), []
        for centre, own in self._ask("station", lines, region).items():
            try:
                found += centre.channels(region, own).inventory
            except Unreachable as error:
                failures.append(str(error))
        return Listing(found, failures)

    def _centre_of(
        self, service: str, sensors: Sequence[Codes], span: Span
    ) -> dict[Codes, Service]:
        """A sensor that two centres serve goes to the first."""
        found: dict[Codes, Service] = {}
        for centre, lines in self._ask(service, sensor_lines(sensors, span)).items():
            for sensor in sensors:
                if any(_is_routed(sensor, line) for line in lines):
                    found.setdefault(sensor, centre)
        return found

    def holders(self, sensors: Sequence[Codes], span: Span) -> dict[Holder, list[Codes]]:
        records = self._centre_of("dataselect", sensors, span)
        metadata = self._centre_of("station", list(records), span) if records else {}
        held: dict[Holder, list[Codes]] = defaultdict(list)
        for sensor, centre in records.items():
            held[_Route(centre, metadata.get(sensor, centre))].append(sensor)
        return dict(held)


def open_service(name: str, credentials: Credentials, pause_s: float = 2) -> Service | Router:
    """By the name or the address of a data centre or a router."""
    address = address_of(ROUTERS.get(name.lower(), name), ROUTERS)
    if router := _ROUTER.fullmatch(address):
        return Router(name, router[1], pause_s, credentials)
    return Service(name, pause_s, credentials)
