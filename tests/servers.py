"""HTTP servers on loopback."""

import io
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlparse

import numpy as np
import obspy
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from obspy.geodetics import gps2dist_azimuth, locations2degrees


@contextmanager
def serving(answer):
    """`answer(path, query)` gives a status, a body, and headers."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url = urlparse(self.path)
            status, body, headers = answer(url.path, dict(parse_qsl(url.query)))
            self.send_response(status)
            for key, value in ({"Content-Length": len(body)} | headers).items():
                if value is not None:
                    self.send_header(key, str(value))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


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


class Fdsn:
    """The station, dataselect and event services. `faults` are used up in turn, by station."""

    def __init__(self, stream, inventory, catalog=None):
        self.stream, self.inventory, self.catalog = stream, inventory, catalog
        self.faults, self.asked = {}, []

    def _body(self, service, query):
        if service == "event":
            return query["eventid"] == "known" and written(self.catalog, "QUAKEML")
        if service == "dataselect":
            found = self.stream.select(station=query["station"], channel=query["channel"])
            found = found.slice(
                *(obspy.UTCDateTime(query[key]) for key in ("starttime", "endtime"))
            )
            return found and written(found, "MSEED", reclen=512)
        found = self.inventory.select(station=query["station"])
        if "maxradius" in query:
            centre = float(query["latitude"]), float(query["longitude"])
            near = (
                s
                for s in found[0]
                if locations2degrees(*centre, s.latitude, s.longitude) <= float(query["maxradius"])
            )
            found = Inventory([Network("XX", list(near))])
        return found[0].stations and written(found, "STATIONXML", level=query["level"])

    def __call__(self, path, query):
        service = path.split("/")[2]
        assert path == f"/fdsnws/{service}/1/query"
        self.asked.append((service, query.get("station")))
        body, faults = self._body(service, query), self.faults.get(self.asked[-1])
        fault = faults.pop(0) if faults else 200 if body else 204
        if fault == "cut":
            return 200, body[:-700], {"Content-Length": len(body)}
        if fault == "cut, with no length":
            return 200, body[:-700], {"Content-Length": None}
        return fault, body if fault == 200 else b"" if fault == 204 else b"Error", {}
