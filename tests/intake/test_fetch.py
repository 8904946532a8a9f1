import io
import json

import obspy
import pytest

from gpuinv.intake.fetch import quakeml
from gpuinv.source.tensors import kagan_angle_deg
from tests.command import run, scan
from tests.servers import Fdsn, as_counts, serving

ORIGIN = {
    "time": "2020-01-01T00:00:00Z",
    "latitude": 40,
    "longitude": 20,
    "depth_km": 10,
    "magnitude": 4.6,
}


@pytest.fixture
def service(event):
    return Fdsn(*as_counts(event[0].parent), obspy.read_events(io.BytesIO(quakeml(ORIGIN))))


def fetch(address, out, *options, code=0):
    return run(
        "fetch",
        "--service",
        address,
        "--out",
        out,
        "--pause-s",
        0,
        "--event-id",
        "known",
        *options,
        code=code,
    )


def test_fetch_init_and_scan_through_passing_faults(service, event, tmp_path):
    service.faults = {
        ("event", None): [503],
        ("station", "*"): [429, "cut"],
        ("dataselect", "S01"): [429, 500, "cut"],
        ("dataselect", "S02"): ["cut, with no length", 502],
        ("station", "S03"): ["cut, with no length"],
    }
    with serving(service) as address:
        fetch(address, tmp_path)
    assert not any(service.faults.values())
    for trace in obspy.read(str(tmp_path / "waveforms/*")):
        assert trace.data.tolist() == service.stream.select(id=trace.id)[0].data.tolist()
    run(
        "init",
        tmp_path,
        "--model",
        event[0].with_name("crust.model"),
        "--set",
        "search.depths_km=[10]",
    )
    found = scan(
        tmp_path / "scan.toml",
        tmp_path / "out",
        "--set",
        "search.orientations={strike=12,dip=4,rake=6}",
    )
    assert kagan_angle_deg(list(found["tensor_nm"].values()), event[1]["tensor_nm"]) < 15


def test_a_second_run_asks_only_for_what_failed(service, tmp_path):
    service.faults = {("dataselect", "S02"): [503] * 5, ("dataselect", "S03"): [204]}
    with serving(service) as address:
        failed = fetch(address, tmp_path, code=1)
        assert "XX.S02" in failed.stderr and "again" in failed.stderr
        service.asked.clear()
        assert "3 stations" in fetch(address, tmp_path).stdout
        assert {station for _, station in service.asked} == {None, "S02"}
        assert json.loads((tmp_path / "fetch.json").read_text())["absent"] == ["XX.S03..BH"]
        assert (
            "another event or request" in fetch(address, tmp_path, "--max-km", 300, code=2).stderr
        )


def test_nothing_to_fetch_is_bad_input(service, tmp_path):
    with serving(service) as address:
        assert "no station has data" in fetch(address, tmp_path, "--max-km", 5, code=2).stderr
        assert "no such event" in fetch(address, tmp_path, "--event-id", "other", code=2).stderr


def test_another_service_is_asked_for_what_the_first_lacked(service, tmp_path):
    service.faults = {("dataselect", "S03"): [204]}
    with serving(service) as first, serving(service) as second:
        assert "3 stations" in fetch(first, tmp_path).stdout
        service.asked.clear()
        assert "4 stations" in fetch(second, tmp_path).stdout
    assert [station for kind, station in service.asked if kind == "dataselect"] == ["S03"]
