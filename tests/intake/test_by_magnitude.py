import json

import numpy as np
import obspy
import pytest
from obspy.core.inventory import Channel, Inventory, Network, Station
from obspy.geodetics import gps2dist_azimuth

from gpuinv.catalog.event import _from_template
from gpuinv.catalog.records import Order
from gpuinv.errors import InputError
from gpuinv.intake.credentials import Credentials
from gpuinv.intake.event_job import fetched_job
from gpuinv.intake.fetch import fetch_event
from gpuinv.intake.routing import open_service
from gpuinv.job.selection import Selection
from gpuinv.source.geography import azimuthal_gap_deg
from tests.servers import Fdsn, serving

START = obspy.UTCDateTime(2020, 1, 1)
ORIGIN = {"time": "2020-01-01T00:00:00Z", "latitude": 0, "longitude": 0, "depth_km": 10}
ON_THE_EQUATOR = {"NEAR": (0, 2), "MID": (0, 6), "FAR": (0, 60), "BACK": (0, 150)}


def centre(places, bands=("BH", "LH")):
    """Each station has a vertical in each band, sampled sparsely for three hours."""
    stream, stations = obspy.Stream(), []
    for name, place in places.items():
        channels = [Channel(f"{band}Z", "", *place, 0, 0) for band in bands]
        stations.append(Station(name, *place, 0, channels))
        for one in channels:
            header = {"network": "XX", "station": name, "channel": one.code, "delta": 10}
            stream += obspy.Trace(np.arange(1080, dtype="i4"), header | {"starttime": START - 3000})
    return Fdsn(stream, Inventory([Network("XX", stations)]))


@pytest.fixture
def served():
    service = centre(ON_THE_EQUATOR)
    with serving(service) as address:
        yield service, open_service(address, Credentials(), 0)


def held(folder):
    """Each station's band, and the span of the records."""
    stream = obspy.read(str(folder / "waveforms/*"))
    (span,) = {(t.stats.starttime - START, t.stats.endtime - START) for t in stream}
    return {trace.stats.station: trace.stats.channel[:2] for trace in stream}, span


def event(archive, folder, magnitude, changes=None, **stated):
    origin = ORIGIN | {"magnitude": magnitude}
    fetched_job(archive, origin, Selection(**stated), folder, "id", None, changes or {})
    return held(folder)


REGIONAL = {"NEAR": "BH"}, (-300, 460)
GLOBAL = {"NEAR": "BH", "MID": "BH", "FAR": "LH"}, (-1500, 4230)


@pytest.mark.parametrize(
    ("magnitude", "stated", "expected"),
    [
        (None, {}, REGIONAL),
        (4.9, {}, REGIONAL),
        (5.5, {}, ({"NEAR": "BH", "MID": "BH"}, (-300, 620))),
        (6, {}, GLOBAL),
        (8, {"max_km": 400, "before_s": 300, "after_s": 460}, REGIONAL),
        (8, {"channels": "BH?"}, ({"NEAR": "BH", "MID": "BH", "FAR": "BH"}, GLOBAL[1])),
        (8, {"min_km": 3000}, ({"FAR": "LH"}, GLOBAL[1])),
        (8, {"min_km": 10_000, "max_km": 19_800}, ({"BACK": "LH"}, (-1500, 7200))),
    ],
)
def test_what_is_not_stated_follows_the_magnitude(served, tmp_path, magnitude, stated, expected):
    assert event(served[1], tmp_path, magnitude, **stated) == expected


def test_a_job_with_windows_of_its_own_gets_a_region(served, tmp_path):
    assert event(served[1], tmp_path, 8, {"windows.s.phase": "S"}) == REGIONAL


def test_a_nearest_distance_beyond_the_chosen_farthest_is_refused(served, tmp_path):
    with pytest.raises(InputError, match=r"max_km, which is 800.*--max-km"):
        event(served[1], tmp_path, 5.5, min_km=3000)


def test_a_folder_is_widened_when_its_magnitude_rises_and_never_narrowed(served, tmp_path):
    service, archive = served
    assert event(archive, tmp_path, 4.8) == REGIONAL
    assert event(archive, tmp_path, 7.1) == GLOBAL
    service.asked.clear()
    assert event(archive, tmp_path, 4.8) == event(archive, tmp_path, 5.5) == GLOBAL
    assert fetch_event(archive, ORIGIN, Selection(), tmp_path) == 3
    assert not service.asked
    with pytest.raises(InputError, match="another event or request"):
        event(archive, tmp_path, 7.1, max_km=400)


def test_a_large_event_that_release_0_2_fetched_is_left_as_it_is(served, tmp_path):
    service, archive = served
    fetch_event(archive, ORIGIN | {"magnitude": 7.1}, Selection(), tmp_path)
    state = json.loads((tmp_path / "fetch.json").read_text())
    del state["request"]["max_stations"], state["awaits_data"]
    (tmp_path / "fetch.json").write_text(json.dumps(state))
    service.asked.clear()
    assert event(archive, tmp_path, 7.1) == REGIONAL
    assert not service.asked


def test_a_catalog_follows_the_magnitude_while_its_job_is_automatic(served, tmp_path):
    template, folder = tmp_path / "job.toml", tmp_path / "input"
    template.write_text('[greens]\nmodel = "ak135"\n')
    for method, expected in (("scan", GLOBAL), ("linear", REGIONAL)):
        order = Order(
            name="id",
            folder=str(folder),
            out=str(tmp_path / "out"),
            method=method,
            template=str(template),
            origin=ORIGIN | {"magnitude": 7.1},
            archive={"service": served[1].name},
        )
        _from_template(order, {}, "run")
        assert held(folder) == expected


def test_a_dense_array_does_not_crowd_out_the_ring_and_a_dead_station_is_replaced(tmp_path):
    ring = {f"R{k}": (50 * np.cos(k * np.pi / 4), 50 * np.sin(k * np.pi / 4)) for k in range(8)}
    array = {f"A{k}": (30 + 0.1 * k, 30) for k in range(30)}
    service = centre(array | ring | {"NEAR": (1, 1), "DEAD": (0.5, 0.5)}, ["LH"])
    service.stream.remove(service.stream.select(station="DEAD")[0])
    with serving(service) as address:
        archive = open_service(address, Credentials(), 0)
        stations = event(archive, tmp_path, 8, max_stations=10)[0]
        service.asked.clear()
        assert event(archive, tmp_path, 8, max_stations=10)[0] == stations and not service.asked
    assert len(stations) == 10 and len(stations.keys() & array) <= 2
    azimuths = [gps2dist_azimuth(0, 0, *(array | ring)[x])[1] for x in stations.keys() - {"NEAR"}]
    assert azimuthal_gap_deg(azimuths) < 60
