"""A data centre's FDSN web services: event, station and dataselect."""

import io
import ipaddress
import logging
import re
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from http import HTTPStatus
from typing import Any, TypeVar
from urllib.parse import urlsplit

import obspy
from obspy.clients.fdsn.header import URL_DEFAULT_SUBPATH, URL_MAPPING_SUBPATHS, URL_MAPPINGS
from requests.auth import HTTPDigestAuth

from gpuinv.errors import InputError
from gpuinv.formats.codes import Codes
from gpuinv.formats.miniseed import Span, read_miniseed
from gpuinv.intake.archives import Holder, Listing, Region
from gpuinv.intake.credentials import Credentials
from gpuinv.intake.transport import Moved, NoMatch, Refused, Transport, Unreachable
from gpuinv.record import Json

log = logging.getLogger("gpuinv")
_LOGIN_S = 3600  # SeisComP forgets the password that a token bought after a day at most
_EARTHSCOPE_HOSTS = ("service.earthscope.org", "service.iris.edu")
_OPEN_DATA = "Open data are fetched without it"
T = TypeVar("T")


def address_of(name: str, other_names: Iterable[str] = ()) -> str:
    """Of one of ObsPy's names for a data centre, or of an address, less any last slash."""
    if "@" in name:
        remedy = "Put the user and the password in a file for --credentials."
        raise InputError("an address with a password would be stored", remedy, place="--service")
    address = URL_MAPPINGS.get(name.upper(), name).rstrip("/")
    if not re.fullmatch(r"https?://[\w.:\[\]-]+(/[^\s?#]*)?", address):
        remedy = f"Give an address, or one of {', '.join(sorted([*URL_MAPPINGS, *other_names]))}."
        raise InputError("this is not an FDSN service", remedy, place=name)
    return address


def _stamp(time: obspy.UTCDateTime) -> str:
    return str(time).removesuffix("Z")


def request_line(codes: Sequence[str], span: Span) -> str:
    """One line of a bulk request."""
    network, station, location, channel = codes
    return " ".join([network, station, location or "--", channel, *map(_stamp, span)])


def sensor_lines(sensors: Sequence[Codes], span: Span) -> list[str]:
    return [request_line(codes._replace(channel=f"{codes.channel}?"), span) for codes in sensors]


def bulk_body(options: Mapping[str, object], lines: Iterable[str]) -> str:
    return "".join(f"{x}\n" for x in (*(f"{key}={x}" for key, x in options.items()), *lines))


def _query(codes: Sequence[str], span: Span) -> Json:
    keys = "network", "station", "location", "channel", "starttime", "endtime"
    return dict(zip(keys, request_line(codes, span).split(), strict=True))


def _stream(content: bytes) -> obspy.Stream:
    saved = read_miniseed(content)
    if saved.is_cut:
        raise ValueError("the reply ends inside a record")
    for codes in saved.lost:
        log.warning("%s has damaged records, which are left out", codes.name)
    return saved.stream


def _inventory(content: bytes) -> obspy.Inventory:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return obspy.read_inventory(io.BytesIO(content), format="STATIONXML")


def _catalog(content: bytes) -> obspy.Catalog:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return obspy.read_events(io.BytesIO(content), format="QUAKEML")


def _password(content: bytes) -> tuple[str, str]:
    user, password = content.decode().strip().split(":", 1)
    return user, password


def _encrypted(address: str) -> str:
    """A token travels by HTTPS, unless it stays on this machine."""
    host = urlsplit(address).hostname or ""
    try:
        is_local = ipaddress.ip_address(host).is_loopback
    except ValueError:
        is_local = host == "localhost"
    return address if is_local else address.replace("http://", "https://", 1)


def _has_no_events(name: str) -> bool:
    """EarthScope has retired its event service, and ObsPy's default asks the USGS in its place."""
    is_named = name.upper().startswith(("EARTHSCOPE", "IRIS"))
    return is_named or urlsplit(address_of(name)).hostname in _EARTHSCOPE_HOSTS


def warn_of_404(name: str) -> None:
    log.warning("%s answers 404: either no station matches, or the address is wrong", name)


class Service:
    """`name` is an address, or one of ObsPy's names. Waits start at `pause_s`, and double.

    `root` is the address that its services are under, if that does not end in /fdsnws.
    """

    def __init__(
        self,
        name: str,
        pause_s: float = 2,
        credentials: Credentials | None = None,
        root: str | None = None,
    ) -> None:
        self.name, self._credentials, self._pause_s = name, credentials or Credentials(), pause_s
        folder = URL_MAPPING_SUBPATHS.get(name.upper(), URL_DEFAULT_SUBPATH)
        self._root = address_of(root) if root else address_of(name).removesuffix(folder) + folder
        self._transport = Transport(name, pause_s)
        self._login: HTTPDigestAuth | None = None
        self._login_url = self._url("dataselect", "queryauth")
        self._logged_in_at = -float("inf")

    def _url(self, service: str, method: str = "query") -> str:
        return f"{self._root}/{service}/1/{method}"

    def _ask(self, what: str, url: str, parse: Callable[[bytes], T], **request: Any) -> T | None:
        try:
            return self._transport.ask(what, url, parse, **request)
        except NoMatch:
            return None

    def event(self, event_id: str) -> obspy.Catalog | None:
        """Services answer an unknown id with 204, 400 or 404, and a deleted event with 409."""
        if _has_no_events(self.name):
            log.warning("%s no longer serves events, so the USGS is asked", self.name)
            return Service("USGS", self._pause_s).event(event_id)
        what, query = f"event {event_id}", {"eventid": event_id}
        try:
            return self._transport.ask(what, self._url("event"), _catalog, query=query)
        except Refused as error:
            if error.status == HTTPStatus.GONE:
                remedy = "Give --event-service USGS, ISC or EMSC, and the event's id there."
            elif error.status in (400, 404, 409):
                remedy = "Check the id; if this centre has no such catalog, give --event-service."
            else:
                raise
            raise InputError(str(error), remedy) from error

    def events(self, what: str, query: Json, parse: Callable[[bytes], T]) -> T | None:
        """The event service's parsed answer to any query."""
        return self._ask(what, self._url("event"), parse, query=query)

    def channels(self, region: Region, lines: Sequence[str] = ()) -> Listing:
        """A router's `lines` take the place of the region's codes."""
        wanted, options = region.selection, region.ring | {"level": "channel"}
        codes = wanted.networks, wanted.stations, "*", wanted.channels
        request: Json = {"query": _query(codes, (region.time, region.time + 1)) | options}
        if lines:
            request = {"body": bulk_body(options, lines)}
        what = "its list of stations"
        try:
            found = self._transport.ask(what, self._url("station"), _inventory, **request)
        except NoMatch:
            warn_of_404(self.name)
            found = None
        except Refused as error:
            # A router's user has not chosen this centre, and goes on without it.
            if error.status != HTTPStatus.GONE or lines:
                raise
            raise InputError(str(error), "Give its successor, or a router, as --service.") from None
        return Listing(found or obspy.Inventory())

    def holders(self, sensors: Sequence[Codes], span: Span) -> dict[Holder, list[Codes]]:
        return {self: list(sensors)}

    def _request(self, sensors: Sequence[Codes], span: Span, **options: str) -> tuple[str, Json]:
        """Words for the sensors, and the request: by GET for one, which every server can answer."""
        if len(sensors) > 1:
            body = bulk_body(options, sensor_lines(sensors, span))
            return f"{len(sensors)} stations", {"body": body}
        codes = sensors[0]._replace(channel=f"{sensors[0].channel}?")
        return codes.label, {"query": _query(codes, span) | options}

    def responses(self, sensors: Sequence[Codes], span: Span) -> obspy.Inventory | None:
        whose, request = self._request(sensors, span, level="response")
        what = f"the metadata of {whose}"
        return self._ask(what, self._url("station"), _inventory, **request)

    def _takes_tokens(self) -> bool:
        """Found without showing the token: a centre outside EIDA must never see it.

        SeisComP's WADL omits the method `auth` even where it works. There, `auth` answers an empty
        request with a 400 that speaks of the token, and where it is switched off, with a 404.
        """
        ask = self._transport.ask
        with suppress(Refused):
            methods = ask("its methods", self._url("dataselect", "application.wadl"), bytes)
            if re.search(rb"path=.auth\b", methods or b""):
                return True
        try:
            ask("its login", self._url("dataselect", "auth"), bytes, body="")
        except Refused as error:
            page = str(error).partition("did not give its login")[2]
            return error.status == HTTPStatus.BAD_REQUEST and "token" in page.lower()
        return False

    def _bought_password(self, token: str) -> tuple[str, str] | None:
        what, url = "a password for the EIDA token", _encrypted(self._url("dataselect", "auth"))
        try:
            if self._takes_tokens():
                return self._transport.ask(what, url, _password, body=token, is_private=True)
            log.info("%s takes no EIDA token", self.name)
        except Moved as error:
            log.warning("%s. To use the token there, name it as --service. %s", error, _OPEN_DATA)
        except Refused as error:
            log.warning("%s. Has the token expired? %s", error, _OPEN_DATA)
        except Unreachable as error:
            log.warning("%s, so the token is not used. %s", error, _OPEN_DATA)
        return None

    def _logged_in(self) -> bool:
        if time.monotonic() - self._logged_in_at > _LOGIN_S:
            password = self._credentials.password_for(self._login_url)
            if not password and self._credentials.token:
                password = self._bought_password(self._credentials.token)
            self._login = HTTPDigestAuth(*password) if password else None
            self._logged_in_at = time.monotonic()
        return self._login is not None

    def _private_records(self, what: str, request: Json) -> obspy.Stream | None:
        """A centre that has moved is followed if the user has a password for its new host too."""
        ask = self._transport.ask
        try:
            return ask(what, self._login_url, _stream, auth=self._login, **request)
        except Moved as error:
            if not (password := self._credentials.password_for(error.url)):
                raise
            self._login_url, self._login = error.url.partition("?")[0], HTTPDigestAuth(*password)
            return ask(what, self._login_url, _stream, auth=self._login, **request)

    def _give_up_login(self, error: Refused) -> None:
        self._login = None
        if error.status == HTTPStatus.UNAUTHORIZED:
            log.warning("%s refuses the password. %s", self.name, _OPEN_DATA)
        else:
            log.warning("%s. The login is given up. %s", error, _OPEN_DATA)

    def records(self, sensors: Sequence[Codes], span: Span) -> obspy.Stream | None:
        """Whatever goes wrong with a login, the open data are still asked for."""
        whose, request = self._request(sensors, span)
        what = f"the records of {whose}"
        failure: Unreachable | None = None
        if self._logged_in():
            try:
                return self._private_records(what, request)
            except Refused as error:
                if error.status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE:
                    raise
                if isinstance(error, Moved) or error.status == HTTPStatus.UNAUTHORIZED:
                    self._give_up_login(error)
                elif not isinstance(error, NoMatch):
                    failure = error
            except Unreachable as error:
                failure = error
        try:
            return self._ask(what, self._url("dataselect"), _stream, **request)
        except Refused as error:
            # With a login that failed for another reason, "restricted" would be the wrong cause.
            raise failure if failure and error.is_restricted else error from None
