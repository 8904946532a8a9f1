import io
import json
import logging
import shutil
import time
from email.utils import formatdate

import numpy as np
import obspy
import pytest

from gpuinv.errors import GpuinvError, InputError
from gpuinv.intake import transport
from gpuinv.intake.archives import Sds
from gpuinv.intake.credentials import Credentials, read_credentials
from gpuinv.intake.fetch import fetch_event, find_origin, quakeml
from gpuinv.intake.routing import open_service
from gpuinv.job.selection import Selection
from gpuinv.source.tensors import kagan_angle_deg, magnitude
from tests.command import run
from tests.servers import Fdsn, Router, as_counts, serving, write_sds

ORIGIN = {
    "time": "2020-01-01T00:00:00Z",
    "latitude": 40,
    "longitude": 20,
    "depth_km": 10,
    "magnitude": 4.6,
}
TOKEN = "-----BEGIN PGP MESSAGE-----\nopensesame\n-----END PGP MESSAGE-----\n"
ALL = ["S01", "S02", "S03", "S04"]


@pytest.fixture(scope="module")
def recorded(event):
    return as_counts(event[0].parent)


def centre(recorded, stations="*"):
    stream, inventory = recorded
    catalog = obspy.read_events(io.BytesIO(quakeml(ORIGIN)))
    return Fdsn(
        stream.select(station=stations).copy(), inventory.select(station=stations).copy(), catalog
    )


@pytest.fixture
def service(recorded):
    return centre(recorded)


def fetch(address, out, credentials=None, **selection):
    archive = open_service(address, credentials or Credentials(), 0)
    fetch_event(archive, ORIGIN, Selection(**selection), out)
    return held(out)


def held(out):
    return sorted(path.name.split(".")[1] for path in out.glob("waveforms/*"))


def records_asked(service):
    return [station for kind, station in service.asked if kind == "dataselect"]


def assert_whole(out, recorded):
    for trace in obspy.read(str(out / "waveforms/*")):
        assert trace.data.tolist() == recorded[0].select(id=trace.id)[0].data.tolist()
    for path in out.glob("stations/*"):
        channels = obspy.read_inventory(str(path)).get_contents()["channels"]
        assert sorted(channels) == [path.stem + letter for letter in "ENZ"]


def test_a_sound_centre_is_asked_three_times(service, recorded, tmp_path):
    with serving(service) as address:
        assert fetch(address, tmp_path) == ALL
    assert service.asked == [("station", "*"), ("dataselect", "bulk"), ("station", "bulk")]
    assert_whole(tmp_path, recorded)


@pytest.mark.parametrize(
    "bulk", [[429, "cut", "cut, with no length", 502], [501], [400], [503] * 5]
)
def test_passing_faults_and_a_centre_without_bulk_requests(service, recorded, tmp_path, bulk):
    service.faults = {
        ("station", "*"): [429, "cut"],
        ("dataselect", "bulk"): list(bulk),
        ("dataselect", "S01"): [500, "cut", b"<html>Please wait</html>"],
        ("station", "S03"): ["cut, with no length"],
    }
    with serving(service) as address:
        assert fetch(address, tmp_path) == ALL
    assert not service.faults["dataselect", "bulk"]
    assert_whole(tmp_path, recorded)


def test_a_request_that_is_too_large_is_halved(service, tmp_path):
    service.most = 2
    with serving(service) as address:
        assert fetch(address, tmp_path) == ALL
    assert records_asked(service) == ["bulk"] * 3


@pytest.mark.parametrize("is_date", [False, True])
def test_retry_after_is_waited_out(service, tmp_path, monkeypatch, is_date):
    waits = []
    monkeypatch.setattr(transport.time, "sleep", waits.append)
    when = formatdate(time.time() + 90, usegmt=True) if is_date else 90
    service.faults = {("station", "bulk"): [(429, {"Retry-After": when})]}
    with serving(service) as address:
        assert fetch(address, tmp_path) == ALL
    assert 80 < max(waits) <= 90


def test_a_centre_that_asks_for_hours_is_left_alone(service, tmp_path):
    service.faults = {("dataselect", "bulk"): [(503, {"Retry-After": 7200})]}
    with serving(service) as address, pytest.raises(GpuinvError, match="asks to wait 7"):
        fetch(address, tmp_path)
    assert records_asked(service) == ["bulk"]


def test_a_second_run_asks_only_for_what_failed(service, tmp_path):
    service.stream = service.stream.select(station="S0[124]")
    service.faults = {("dataselect", "bulk"): [501], ("dataselect", "S02"): [503] * 5}
    with serving(service) as address:
        with pytest.raises(GpuinvError, match=r"XX\.S02.*again"):
            fetch(address, tmp_path)
        service.asked.clear()
        assert fetch(address, tmp_path) == ["S01", "S02", "S04"]
        assert {station for _, station in service.asked} == {"S02"}
        assert json.loads((tmp_path / "fetch.json").read_text())["absent"] == ["XX.S03..BH"]
        with pytest.raises(InputError, match="another event or request"):
            fetch(address, tmp_path, max_km=300)


def test_the_progress_file_of_release_0_1_is_picked_up(service, tmp_path):
    request = Selection().model_dump() | ORIGIN | {"time": "2020-01-01T00:00:00.000000Z"}
    sensors = {"XX.S01": [".HH", ".BH"], "XX.S02": [".BH"], "XX.S03": [".BH"]}
    with serving(service) as address:
        state = {"format_version": 1, "request": request, "archive": address, "sensors": sensors}
        (tmp_path / "fetch.json").write_text(json.dumps(state | {"absent": ["XX.S03..BH"]}))
        assert fetch(address, tmp_path) == ["S01", "S02"]
    saved = json.loads((tmp_path / "fetch.json").read_text())
    assert saved == state | {"absent": ["XX.S03..BH", "XX.S01..HH"], "awaits_data": False}


def test_nothing_to_fetch_is_bad_input(service, tmp_path):
    with serving(service) as address:
        with pytest.raises(InputError, match="no station has data"):
            fetch(address, tmp_path, max_km=5)
        with pytest.raises(InputError, match="no such event"):
            find_origin(None, "other", open_service(address, Credentials()), {})
        service.restricted = set(ALL)
        with pytest.raises(InputError, match=r"restricted: XX\.S01.*--credentials"):
            fetch(address, tmp_path)


def test_another_service_is_asked_for_what_the_first_lacked(recorded, service, tmp_path):
    with serving(centre(recorded, "S0[124]")) as first, serving(service) as second:
        assert fetch(first, tmp_path) == ["S01", "S02", "S04"]
        assert fetch(second, tmp_path) == ALL
    assert records_asked(service) == ["S03"]


def test_restricted_stations_are_absent_with_a_warning_on_every_run(service, tmp_path, caplog):
    service.restricted = {"S01", "S02", "S03"}
    service.faults = {("dataselect", "S02"): [401]}
    with serving(service) as address:
        for _ in range(2):
            caplog.clear()
            assert fetch(address, tmp_path) == ["S04"]
            assert all(f"XX.{name}..BH is restricted" in caplog.text for name in service.restricted)


@pytest.mark.parametrize("kind", ["password", "token"])
@pytest.mark.parametrize("is_right", [True, False])
def test_a_secret_opens_them_and_is_never_written(service, tmp_path, caplog, kind, is_right):
    caplog.set_level(logging.DEBUG)
    service.restricted, out, file = {"S02"}, tmp_path / "out", tmp_path / "secret"
    if is_right:
        service.users, service.token = {"me": "open,sesame"}, TOKEN
    else:
        service.users, service.token = {"me": "other"}, "other"
    with serving(service) as address:
        assert "S02" not in fetch(address, out)
        line = f'{address}/fdsnws/dataselect/1/queryauth,me,"open,sesame"\n'
        file.write_text(line if kind == "password" else TOKEN)
        secrets = read_credentials(*((file, None) if kind == "password" else (None, file)))
        assert ("S02" in fetch(address, out, secrets)) == is_right
    assert ("Open data are fetched without it" in caplog.text) != is_right
    stored = b"".join(path.read_bytes() for path in out.rglob("*") if path.is_file())
    for text in (caplog.text, repr(secrets), stored.decode("latin-1")):
        assert "sesame" not in text and "for-a-day" not in text


def test_mistakes_with_secrets_are_refused_without_repeating_them(tmp_path):
    (tmp_path / "c").write_text("me:sesame\n")
    for mistake in (
        lambda: read_credentials(tmp_path / "c"),
        lambda: read_credentials(None, tmp_path / "c"),
        lambda: read_credentials(None, tmp_path / TOKEN),
        lambda: open_service("http://me:sesame@127.0.0.1", Credentials()),
    ):
        with pytest.raises(InputError) as raised:
            mistake()
        assert "sesame" not in str(raised.value)


@pytest.mark.parametrize("path", ["eidaws/routing/1", "irisws/fedcatalog/1/query"])
def test_a_router_leads_to_two_centres_of_which_one_is_down_at_first(recorded, tmp_path, path):
    first, second = centre(recorded, "S0[12]"), centre(recorded, "S0[34]")
    first.faults, second.restricted, second.token = {("station", "bulk"): [503] * 5}, {"S04"}, TOKEN
    with (
        serving(first) as one,
        serving(second) as two,
        serving(Router({one: ALL[:2], two: ALL[2:]})) as router,
    ):
        with pytest.raises(GpuinvError, match=one):
            fetch(f"{router}/{path}", tmp_path, Credentials(token=TOKEN))
        assert held(tmp_path) == ALL[2:]
        assert fetch(f"{router}/{path}", tmp_path, Credentials(token=TOKEN)) == ALL
    assert records_asked(first) == records_asked(second) == ["bulk"]
    assert TOKEN in second.bodies and TOKEN not in first.bodies
    assert_whole(tmp_path, recorded)


def test_an_sds_archive_with_a_dotted_station_and_a_damaged_record(service, tmp_path, caplog):
    for trace in service.stream.select(station="S01"):
        trace.stats.station = service.inventory[0][0].code = "N.S01"
    service.inventory.write(str(tmp_path / "s.xml"), "STATIONXML")
    write_sds(service.stream, tmp_path / "sds")
    path = next(tmp_path.glob("sds/*/XX/S02/BHZ.D/*"))
    raw = path.read_bytes()
    path.write_bytes(raw[:700] + b"\x55" * 40 + raw[740:])
    archive = Sds(tmp_path / "sds", [tmp_path / "s.xml"])
    assert [fetch_event(archive, ORIGIN, Selection(), tmp_path / "out") for _ in range(2)] == [4, 4]
    assert caplog.text.count("damaged records") == 1
    assert len(obspy.read(str(tmp_path / "out/waveforms/XX.N.S01..BH.mseed"))) == 3


def test_one_command_goes_from_an_id_to_a_report(recorded, event, tmp_path):
    first, second = centre(recorded, "S0[12]"), centre(recorded, "S0[34]")
    first.faults = {
        ("event", None): [503],
        ("dataselect", "bulk"): [(429, {"Retry-After": 1}), "cut"],
    }
    second.restricted, second.users = {"S04"}, {"me": "sesame"}
    shutil.copy(event[0].with_name("crust.model"), tmp_path)
    with serving(first) as one, serving(second) as two:
        (tmp_path / "passwords").write_text(f"{two},me,sesame\n")
        with serving(Router({one: ALL[:2], two: ALL[2:]})) as router:
            options = f"--service {router}/eidaws/routing/1 --event-service {one} --pause-s 0"
            options += (
                " --credentials passwords --model crust.model --json --no-figures --threads 1"
            )
            done = run(
                "event", "known", *options.split(), "--set", "search.source=dc", cwd=tmp_path
            )
    found = json.loads(done.stdout)
    assert kagan_angle_deg(list(found["tensor_nm"].values()), event[1]["tensor_nm"]) < 20
    assert found["mw"] == pytest.approx(magnitude(np.array(event[1]["tensor_nm"])), abs=0.1)
    assert (found["event"]["name"], len(found["stations"])) == ("known", 4)
    assert "XX.S04" in (tmp_path / "known/result/report.html").read_text()
    assert "[windows" not in (tmp_path / "known/scan.toml").read_text()
