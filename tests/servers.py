"""HTTP servers on loopback."""

import hashlib
import io
import re
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatch
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import product
from urllib.parse import parse_qsl, urlparse

import numpy as np
import obspy
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from obspy.geodetics import gps2dist_azimuth, locations2degrees


@dataclass
class Request:
    """`lines` are those of a POST that are not options, split into words."""

    path: str
    query: dict
    lines: list
    body: str
    headers: dict
    target: str = ""


@contextmanager
def serving_requests(answer):
    """`answer(request)` gives a status, a body, and headers."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url, text = urlparse(self.path), ""
            if self.command == "POST":
                text = self.rfile.read(int(self.headers["Content-Length"])).decode()
            options = re.findall(r"(?m)^(\w+)=(.*)", text)
            lines = [x.split() for x in text.splitlines() if not re.match(r"\w+=", x)]
            query = dict(parse_qsl(url.query) + options)
            request = Request(url.path, query, lines, text, self.headers, self.path)
            status, body, headers = answer(request)
            self.send_response(status)
            for key, value in ({"Content-Length": len(body)} | headers).items():
                if value is not None:
                    self.send_header(key, str(value))
            self.end_headers()
            self.wfile.write(body)

        do_POST = do_GET

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def serving(answer):
    """`answer` is one of the services below, or a function of a path and a query."""
    if isinstance(answer, Fdsn | Router | Redirect):
        return serving_requests(answer)
    return serving_requests(lambda request: answer(request.path, request.query))


def written(thing, kind, **options):
    content = io.BytesIO()
    thing.write(content, format=kind, **options)
    return content.getvalue()


POLES, GAIN = np.array([-0.1 + 0.1j, -0.1 - 0.1j]), 1e9
ZNE = {"Z": (0, -90), "N": (0, 0), "E": (90, 0)}


def as_counts(folder, pointings=ZNE):
    """The synthetic event as a 44 s seismometer records it, and its inventory."""
    stream, stations = obspy.Stream(), []
    response = Response.from_paz(
        [0j, 0j], list(POLES), GAIN, input_units="M/S", output_units="COUNTS"
    )
    for path in sorted(folder.glob("waveforms/*Z.sac")):
        z, r, t = (obspy.read(str(path).replace("BHZ", f"BH{c}"))[0] for c in "ZRT")
        sac, n = z.stats.sac, z.stats.npts
        away = gps2dist_azimuth(sac.evla, sac.evlo, sac.stla, sac.stlo)[2] + 180
        s = 2j * np.pi * np.fft.rfftfreq(4 * n, z.stats.delta)
        stations.append(Station(z.stats.station, sac.stla, sac.stlo, 0))
        for letter, (azimuth, dip) in pointings.items():
            a, d = np.radians([azimuth - away, dip])
            motion = np.cos(d) * (r.data * np.cos(a) + t.data * np.sin(a)) - np.sin(d) * z.data
            counts = np.fft.irfft(
                np.fft.rfft(motion, 4 * n) * GAIN * s**2 / (s - POLES[0]) / (s - POLES[1])
            )
            header = {key: z.stats[key] for key in ("network", "station", "starttime", "delta")}
            stream += obspy.Trace(
                counts[:n].round().astype("i4"), header | {"channel": f"BH{letter}"}
            )
            place = sac.stla, sac.stlo, 0, 0, azimuth, dip
            stations[-1].channels.append(Channel(f"BH{letter}", "", *place, response=response))
    return stream, Inventory([Network("XX", stations)])


def _md5(*parts):
    return hashlib.md5(":".join(parts).encode()).hexdigest()


def _selected(inventory, line):
    network, station, location, channel = (codes.split(",") for codes in line[:4])
    return [
        inventory.select(*codes[:2], codes[2].strip("-"), codes[3], time=obspy.UTCDateTime(line[4]))
        for codes in product(network, station, location, channel)
    ]


def error_page(status, text=""):
    """As the FDSN specification lays it out."""
    page = f"Error {status}: {HTTPStatus(status).phrase}\n\n{text}\n\nUsage details are available"
    return status, page.encode(), {}


NO_SUCH_METHOD = error_page(404, "The requested resource does not exist on this server.")


class Fdsn:
    """The station, dataselect and event services, by GET and POST.

    As SeisComP does, it leaves `restricted` stations out of a reply, answers 403 if they are all
    that was asked for, gives them to `users` by digest authentication at queryauth, sells a
    password for its `token`, and answers 413 beyond `most` stations. `faults` are used up in turn,
    by service and station; that of a bulk request is "bulk". Without a `token` there is no method
    auth, and with one the WADL names it only if it `lists_auth`, which SeisComP's does not.
    `nodata` is 204 or 404. A `broken` station fails any request for its records.
    """

    def __init__(self, stream, inventory, catalog=None):
        self.stream, self.inventory, self.catalog = stream, inventory, catalog
        self.faults, self.asked, self.bodies = {}, [], []
        self.restricted, self.users, self.token, self.most = set(), {}, None, 100
        self.services, self.lists_auth, self.nodata = {"station", "dataselect", "event"}, False, 204
        self.broken = set()

    def _records(self, lines, is_known):
        allowed = [line for line in lines if is_known or line[1] not in self.restricted]
        if not allowed or len(allowed) > self.most:
            return 413 if allowed else 403
        if self.broken & {line[1] for line in allowed}:
            return 500
        found = obspy.Stream()
        for network, station, location, channel, *span in allowed:
            own = self.stream.select(network, station, location.strip("-"), channel)
            found += own.slice(*map(obspy.UTCDateTime, span))
        return written(found, "MSEED", reclen=512) if found else 204

    def _stations(self, lines, query):
        networks = [n for line in lines for some in _selected(self.inventory, line) for n in some]
        if "maxradius" in query:
            centre = float(query["latitude"]), float(query["longitude"])
            for network in networks:
                network.stations = [
                    s
                    for s in network
                    if float(query.get("minradius", 0))
                    <= locations2degrees(*centre, s.latitude, s.longitude)
                    <= float(query["maxradius"])
                ]
        networks = [network for network in networks if network.stations]
        return written(Inventory(networks), "STATIONXML", level=query["level"]) if networks else 204

    def _is_known(self, request):
        """By RFC 2617, without qop."""
        said = dict(re.findall(r'(\w+)="([^"]*)"', request.headers.get("Authorization", "")))
        if (user := said.get("username")) not in self.users:
            return False
        secret = _md5(user, "FDSN", self.users[user])
        method = "POST" if request.body else "GET"
        return said["response"] == _md5(secret, "nonce", _md5(method, said["uri"]))

    def _login(self, method, request):
        if method == "application.wadl":
            paths = ["query", "queryauth", *(["auth"] if self.lists_auth else [])]
            return 200, "".join(f'<resource path="{path}"/>' for path in paths).encode(), {}
        if not self.token:
            return NO_SUCH_METHOD
        if "Content-Length" not in request.headers:
            return error_page(405)
        if request.body != self.token:
            # Some servers repeat the request.
            return error_page(400, f"token has invalid signature {request.body}")
        self.users["bought"] = "for-a-day"
        return 200, b"bought:for-a-day", {}

    def __call__(self, request):
        service, method = re.fullmatch(r".*/(\w+)/1/(.*)", request.path).groups()
        self.bodies.append(request.body)
        if service not in self.services:
            return NO_SUCH_METHOD
        if method in ("application.wadl", "auth"):
            return self._login(method, request)
        if method == "queryauth" and not self._is_known(request):
            return 401, b"", {"WWW-Authenticate": 'Digest realm="FDSN", nonce="nonce"'}
        query, keys = request.query, "network station location channel starttime endtime"
        self.asked.append((service, "bulk" if request.lines else query.get("station")))
        if service != "event" and not request.lines and "starttime" not in query:
            return (204, b"", {}) if service == "station" else error_page(400, "no time window")
        lines = request.lines or [[query.get(key, "*") for key in keys.split()]]
        if service == "event":
            body = written(self.catalog, "QUAKEML") if query["eventid"] == "known" else 204
        elif service == "station":
            body = self._stations(lines, query)
        else:
            body = self._records(lines, method == "queryauth")
        fault = faults.pop(0) if (faults := self.faults.get(self.asked[-1])) else body
        if fault == "cut":
            return 200, body[:-700], {"Content-Length": len(body)}
        if fault == "cut, with no length":
            return 200, body[:-700], {"Content-Length": None}
        if isinstance(fault, bytes):
            return 200, fault, {}
        status, headers = fault if isinstance(fault, tuple) else (fault, {})
        if status == 204:
            return (204, b"", {}) if self.nodata == 204 else error_page(404, "no data found")
        return *error_page(status)[:2], headers


class Redirect:
    """Sends requests under /fdsnws or /eidaws on to the address `to`, or to that server's /new.

    Those under /new get the answer of `service`. `seen` has every request.
    """

    def __init__(self, status, to="/new", service=None, keeps_query=True):
        self.status, self.to, self.service, self.keeps_query = status, to, service, keeps_query
        self.seen = []

    def __call__(self, request):
        self.seen.append(request)
        if self.service and request.path.startswith("/new"):
            return self.service(request)
        place = self.to + (request.target if self.keeps_query else request.path)
        return self.status, b"<html>Moved</html>", {"Location": place}


class Router:
    """EIDA's routing service and EarthScope's federator. `centres` has stations by address.

    `metadata` has the address of a centre's station service, where that is another.
    """

    def __init__(self, centres, metadata=None, folder="fdsnws"):
        self.centres, self.metadata, self.folder = centres, metadata or {}, folder

    def __call__(self, request):
        blocks, is_federator = [], "fedcatalog" in request.path
        for address, stations in self.centres.items():
            lines = [
                " ".join(["XX", station, *line[2:]])
                for line in request.lines
                for station in stations
                if fnmatch(station, line[1])
            ]
            hosts = {"dataselect": address, "station": self.metadata.get(address, address)}
            urls = {kind: f"{host}/{self.folder}/{kind}/1/" for kind, host in hosts.items()}
            if is_federator:
                assert request.query["format"] == "request"
                header = ["DATACENTER=DC,http://127.0.0.1"]
                header += [f"{kind.upper()}SERVICE={url}" for kind, url in urls.items()]
            else:
                assert request.query["format"] == "post"
                header = [urls[request.query["service"]] + "query"]
            blocks += ["\n".join([*header, *lines, ""])] if lines else []
        if not blocks and is_federator:
            return error_page(404, "No data found")
        return 200 if blocks else 204, "\n".join(blocks).encode(), {}


def write_sds(stream, root):
    """Each trace whole in the file of its first day, as if that day's last record were long."""
    for trace in stream:
        s, day = trace.stats, trace.stats.starttime.strftime("%Y.%j")
        path = root / f"{day[:4]}/{s.network}/{s.station}/{s.channel}.D/{trace.id}.D.{day}"
        path.parent.mkdir(parents=True, exist_ok=True)
        trace.write(str(path), format="MSEED", reclen=512)
