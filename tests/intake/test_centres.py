"""What real data centres do: redirects, delays, broken stations and services in several places."""

import io
import json
import os
import time

import numpy as np
import obspy
import pytest
from obspy.clients.fdsn.header import URL_MAPPINGS
from obspy.core.inventory import Channel, Inventory, Network, Station

from gpuinv.catalog import records
from gpuinv.errors import GpuinvError, InputError
from gpuinv.files import REPORT, RESULT, SOLUTION
from gpuinv.intake import transport
from gpuinv.intake.archives import Sds
from gpuinv.intake.credentials import Credentials
from gpuinv.intake.event_job import fetched_job
from gpuinv.intake.fetch import fetch_event, quakeml
from gpuinv.intake.routing import open_service
from gpuinv.job.selection import Selection
from tests.servers import Fdsn, Redirect, Router, error_page, serving, serving_requests, write_sds

LONG_AGO, DAY_S = obspy.UTCDateTime(2020, 1, 1), 86_400
TOKEN = "-----BEGIN PGP MESSAGE-----\nopensesame\n-----END PGP MESSAGE-----\n"
NAMES = ["S00", "S01", "S02"]
ROUTERS = ["eidaws/routing/1", "irisws/fedcatalog/1"]


def origin(when=LONG_AGO):
    return {"time": str(when), "latitude": 40, "longitude": 20}


def centre(names=NAMES, when=LONG_AGO, letters="Z"):
    """Its records run from 100 s before the origin to 200 s after."""
    stream, stations = obspy.Stream(), []
    for name in names:
        channels = [Channel(f"BH{letter}", "", 41, 20, 0, 0) for letter in letters]
        stations.append(Station(name, 41, 20, 0, channels))
        for channel in channels:
            codes = {"network": "XX", "station": name, "channel": channel.code}
            stream += obspy.Trace(np.arange(301, dtype="i4"), codes | {"starttime": when - 100})
    catalog = obspy.read_events(io.BytesIO(quakeml(origin(when))))
    return Fdsn(stream, Inventory([Network("XX", stations)]), catalog)


def fetch(address, out, credentials=None, when=LONG_AGO):
    archive = open_service(address, credentials or Credentials(), 0)
    fetch_event(archive, origin(when), Selection(before_s=100, after_s=200), out)
    return held(out)


def held(out):
    return sorted(path.name.split(".")[1] for path in out.glob("waveforms/*"))


def samples(out):
    return sum(len(trace) for trace in obspy.read(str(out / "waveforms/*")))


def records_asked(service):
    return [station for kind, station in service.asked if kind == "dataselect"]


def restricted_centre():
    service = centre()
    service.restricted, service.token, service.users = {"S01"}, TOKEN, {"me": "sesame"}
    return service


def passwords(*addresses):
    return Credentials({address.partition("//")[2]: ("me", "sesame") for address in addresses})


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_routed_centre_and_its_router_that_have_moved_get_the_same_posts(tmp_path, status):
    service = centre()
    with serving(service) as new, serving(Redirect(status, new)) as old:
        router = Redirect(status, service=Router({old: NAMES}))
        with serving(router) as address:
            assert fetch(f"{address}/{ROUTERS[0]}", tmp_path) == NAMES
    assert service.asked == [("station", "bulk"), ("dataselect", "bulk"), ("station", "bulk")]


@pytest.mark.parametrize("keeps_query", [True, False])
def test_a_redirected_get_has_its_query_once(tmp_path, keeps_query):
    server = Redirect(301, service=centre(NAMES[:1]), keeps_query=keeps_query)
    with serving(server) as address:
        assert fetch(address, tmp_path) == NAMES[:1]
    assert {request.target.count("starttime") for request in server.seen} == {1}


def test_redirects_in_a_circle_are_a_failure_that_names_the_centre(tmp_path):
    with serving(Redirect(302, "")) as address, pytest.raises(GpuinvError, match="lead nowhere"):
        fetch(address, tmp_path)


@pytest.mark.parametrize("kind", ["token", "password"])
def test_a_secret_follows_a_redirect_within_its_server(tmp_path, kind):
    with serving(Redirect(301, service=restricted_centre())) as address:
        secret = Credentials(token=TOKEN) if kind == "token" else passwords(address)
        assert fetch(address, tmp_path, secret) == NAMES


@pytest.mark.parametrize("status", [302, 307])
@pytest.mark.parametrize("kind", ["token", "password"])
def test_another_server_gives_its_open_data_and_sees_no_secret(tmp_path, caplog, kind, status):
    service, seen = restricted_centre(), []
    with (
        serving_requests(lambda request: seen.append(request) or service(request)) as new,
        serving(Redirect(status, new)) as old,
    ):
        secret = Credentials(token=TOKEN) if kind == "token" else passwords(old)
        assert fetch(old, tmp_path, secret) == ["S00", "S02"]
        assert f"redirects to {new}, where credentials are not sent" in caplog.text
        assert not any("sesame" in one.body or "Authorization" in one.headers for one in seen)
        assert fetch(old, tmp_path, passwords(old, new)) == NAMES


@pytest.mark.parametrize(
    ("new", "may"),
    [
        ("https://a.example:443/new", True),
        ("http://a.example/", False),
        ("https://a.example:8443/", False),
        ("https://a.example.b.example/", False),
        ("https://a.example@b.example/", False),
    ],
)
def test_a_secret_stays_encrypted_and_on_its_server(new, may):
    assert transport._may_pass_secret("https://a.example/auth", new) == may
    assert transport._may_pass_secret("http://a.example:8080/", "https://A.example/")


@pytest.mark.parametrize(
    ("method", "status"), [("auth", 500), ("queryauth", 404), ("queryauth", 403), ("wadl", 503)]
)
def test_a_login_that_is_out_of_order_does_not_cost_the_open_data(tmp_path, method, status):
    service = restricted_centre()
    service.lists_auth = True

    def answer(request):
        is_broken = request.path.replace(".", "/").endswith(f"/{method}")
        return error_page(status) if is_broken else service(request)

    with serving_requests(answer) as address:
        assert fetch(address, tmp_path, Credentials(token=TOKEN)) == ["S00", "S02"]


@pytest.mark.parametrize("lists_auth", [True, False])
def test_a_token_is_used_whether_or_not_the_wadl_lists_auth(tmp_path, lists_auth):
    service = restricted_centre()
    service.lists_auth = lists_auth
    with serving(service) as address:
        assert fetch(address, tmp_path, Credentials(token=TOKEN)) == NAMES


@pytest.mark.parametrize(
    "reply",
    [None, error_page(400, "unknown method"), error_page(403, "Missing Token"), (200, b"Hi", {})],
)
def test_a_centre_that_takes_no_token_never_sees_it(tmp_path, reply):
    service, bodies = centre(), []

    def answer(request):
        bodies.append(request.body)
        return reply if reply and request.path.endswith("/auth") else service(request)

    with serving_requests(answer) as address:
        assert fetch(address, tmp_path, Credentials(token=TOKEN)) == NAMES
    assert TOKEN not in bodies


@pytest.mark.parametrize(("path", "folder"), [(ROUTERS[0], "fdsnws"), (ROUTERS[1], "ph5ws")])
def test_metadata_come_from_the_router_s_station_route(tmp_path, path, folder):
    waveforms, metadata = centre(), centre()
    waveforms.services, metadata.services = {"dataselect"}, {"station"}
    with (
        serving(waveforms) as one,
        serving(metadata) as two,
        serving(Router({one: NAMES}, {one: two}, folder)) as router,
    ):
        assert fetch(f"{router}/{path}", tmp_path) == NAMES


@pytest.mark.parametrize("path", ROUTERS)
def test_a_router_without_a_match_is_no_failure_of_the_router(tmp_path, path):
    with serving(Router({})) as router, pytest.raises(InputError, match=r"no station.*Widen"):
        fetch(f"{router}/{path}", tmp_path)


def test_a_404_is_no_data_unless_the_service_is_not_there(tmp_path):
    service = centre()
    service.stream, service.nodata = service.stream[:2], 404
    with serving(service) as address:
        assert fetch(address, tmp_path / "a") == NAMES[:2]
        service.services.remove("dataselect")
        with pytest.raises(GpuinvError, match=r"404.*does not exist"):
            fetch(address, tmp_path / "b")


@pytest.mark.parametrize("name", ["EARTHSCOPE", "iris", "EARTHSCOPE+USGS"])
def test_earthscope_s_events_are_asked_of_the_usgs(monkeypatch, name):
    retired = centre()
    retired.faults = {("event", None): [410]}
    with serving(retired) as earthscope, serving(centre()) as usgs:
        monkeypatch.setitem(URL_MAPPINGS, name.upper(), earthscope)
        monkeypatch.setitem(URL_MAPPINGS, "USGS", usgs)
        assert open_service(name, Credentials()).event("known")[0].origins[0].time == LONG_AGO
    assert not retired.asked


def test_a_retired_service_has_a_remedy(tmp_path):
    with serving_requests(lambda request: error_page(410)) as address:
        with pytest.raises(InputError, match=r"retired.*--event-service USGS"):
            open_service(address, Credentials()).event("known")
        with pytest.raises(InputError, match=r"retired.*--service"):
            fetch(address, tmp_path)


@pytest.fixture
def one_attempt(monkeypatch):
    monkeypatch.setattr(transport, "_ATTEMPTS", 1)


MANY = [f"S{k:02}" for k in range(24)]


@pytest.mark.parametrize("broken", [MANY[:4], MANY[5:12], MANY[1::2]], ids=["first", "run", "odd"])
def test_broken_stations_cost_no_others(tmp_path, one_attempt, broken):
    service = centre(MANY)
    service.broken = set(broken)
    with serving(service) as address, pytest.raises(GpuinvError, match=broken[0]):
        fetch(address, tmp_path)
    assert held(tmp_path) == sorted(set(MANY) - service.broken)


def test_failures_with_sound_bulk_replies_between_them_are_not_in_a_row(tmp_path, monkeypatch):
    monkeypatch.setattr("gpuinv.intake.download._BULK", 3)
    service, lost = centre(MANY[:15]), MANY[:15:3]
    service.stream = obspy.Stream([x for x in service.stream if x.stats.station not in lost])
    service.faults = {("dataselect", name): [400] for name in lost}
    with serving(service) as address, pytest.raises(GpuinvError):
        fetch(address, tmp_path)
    assert held(tmp_path) == sorted(set(MANY[:15]) - set(lost))


def test_a_centre_that_is_down_is_not_asked_for_every_station(tmp_path, one_attempt):
    service = centre(MANY)
    service.broken = set(MANY)
    with serving(service) as address, pytest.raises(GpuinvError, match="down: 19 more stations"):
        fetch(address, tmp_path)
    assert len(records_asked(service)) == 6


def behind(service, when):
    """Leaves S00 whole, cuts S01 at 59 s, and takes S02, S03's BHN and the middle of S04 away."""
    whole = service.stream.copy()
    service.stream.select(station="S01").trim(endtime=when + 59)
    gapped = service.stream.select(station="S04")
    lost = [*service.stream.select(station="S02"), *gapped]
    lost += service.stream.select(station="S03", channel="BHN")
    service.stream = obspy.Stream([x for x in service.stream if x.id not in {y.id for y in lost}])
    service.stream += gapped.copy().cutout(when, when + 20)
    return whole


@pytest.mark.parametrize("days", [0.01, 8])
def test_what_a_recent_event_lacks_is_asked_for_again(tmp_path, caplog, days):
    when = obspy.UTCDateTime(int(time.time() - days * DAY_S))
    service = centre(MANY[:5], when, "ZN")
    whole = behind(service, when)
    with serving(service) as address:
        assert "S02" not in fetch(address, tmp_path, when=when)
        assert "1 station without records, and 3 with incomplete ones" in caplog.text
        # An archive that has lost records since takes none from the folder.
        before, service.stream = samples(tmp_path), service.stream.slice(when, when + 30)
        fetch(address, tmp_path, when=when)
        assert samples(tmp_path) == before
        service.stream, service.bodies = whole, []
        assert fetch(address, tmp_path, when=when) == MANY[:5]
        assert samples(tmp_path) == 10 * 301 and "S00" not in "".join(service.bodies)
        service.asked.clear()
        fetch(address, tmp_path, when=when)
    assert not service.asked


@pytest.mark.parametrize("age_days", [0.01, 400])
def test_a_folder_of_release_0_2_is_completed_once_if_it_was_fetched_early(tmp_path, age_days):
    service = centre(MANY[:5], letters="ZN")
    whole = behind(service, LONG_AGO)
    with serving(service) as address:
        fetch(address, tmp_path)
        before, state = samples(tmp_path), json.loads((tmp_path / "fetch.json").read_text())
        state.pop("awaits_data", None)
        (tmp_path / "fetch.json").write_text(json.dumps(state))
        for path in tmp_path.rglob("*"):
            os.utime(path, (LONG_AGO.timestamp + age_days * DAY_S,) * 2)
        service.stream = obspy.Stream([x for x in whole if x.stats.station != "S02"])
        fetch(address, tmp_path)
        assert samples(tmp_path) == (8 * 301 if age_days < 30 else before)
        service.asked.clear()
        fetch(address, tmp_path)
    assert not service.asked


def test_a_catalog_runs_an_event_again_while_it_awaits_data(tmp_path):
    when = obspy.UTCDateTime(int(time.time() - DAY_S))
    order = records.Order("a", str(tmp_path), str(tmp_path / "input"), origin=origin(when))
    watched = {"patterns": [], "libraries": []}
    record = {"status": "ok", "watched": watched}
    record["signature"] = records.signature(order, watched, "")
    records.write_json(tmp_path / records.RECORD, record)
    for name in (RESULT, SOLUTION, REPORT):
        (tmp_path / name).touch()
    service = centre(when=when)
    late = service.stream.pop()
    with serving(service) as address:
        fetch(address, tmp_path / "input", when=when)
        assert not records.finished_record(order, "")
        service.stream += late
        fetch(address, tmp_path / "input", when=when)
    assert records.finished_record(order, "")


def test_an_event_whose_origin_is_revised_is_fetched_on_into_its_folder(tmp_path):
    service, selection = centre(), Selection(before_s=50, after_s=100)
    with serving(service) as address:
        archive = open_service(address, Credentials(), 0)
        for when in (LONG_AGO, LONG_AGO + 5):
            fetched_job(archive, origin(when), selection, tmp_path, "id", None, {})
        fetch_event(archive, origin(when) | {"magnitude": 5}, selection, tmp_path)
        with pytest.raises(InputError, match="another event"):
            fetched_job(archive, origin(), selection, tmp_path, "other id", None, {})
    assert {x.stats.endtime - when for x in obspy.read(str(tmp_path / "waveforms/*"))} == {100}
    assert obspy.read_events(tmp_path / "event.xml")[0].origins[0].time == when


def test_a_station_list_serves_for_an_sds_archive(tmp_path):
    write_sds(centre(letters="ZN").stream, tmp_path / "sds")
    (tmp_path / "STATIONS").write_text("S00 XX 41 20 0 7\nS01 YY 41 20 0 0\nS02 XX 51 20 0 0\n")
    archive = Sds(tmp_path / "sds", [tmp_path / "STATIONS"])
    fetch_event(archive, origin(), Selection(), tmp_path / "out")
    assert held(tmp_path / "out") == ["S00"] and samples(tmp_path / "out") == 2 * 301
    stated = obspy.read_inventory(tmp_path / "out/stations/*").get_coordinates("XX.S00..BHN")
    assert (stated["latitude"], stated["longitude"], stated["local_depth"]) == (41, 20, 7)
