"""The index page, in a browser."""

import numpy as np
import pytest
from obspy.core.event.source import farfield

from gpuinv.catalog.index import index_page
from gpuinv.catalog.stations import StationTable
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import ELEMENTS
from tests.catalog.browser import CHROMIUM, browser

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
MARKUP = '</script><img src=x onerror="document.title=1">'


def row(name, planes=(0, 45, 90), **more):
    place = {"latitude": 10.0, "longitude": 20.0, "depth_km": 9.0, "mw": 4.0, "warnings": 0}
    source = dict(zip(ELEMENTS, unit_tensor(0, 0, *planes) * 1e15, strict=True))
    known = {"event": name, "status": "ok", "grade": "A", "gamma_deg": 0.0, "delta_deg": 0.0}
    return known | place | source | more


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with browser(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


@pytest.fixture
def show(page, tmp_path):
    def opened(rows, stations=(), figures=True):
        path = tmp_path / "index.html"
        path.write_text(index_page(rows, stations, len(rows), figures), encoding="utf-8")
        page.open(path)

    yield opened
    assert page.errors == []


def test_events_are_filtered_sorted_and_paged(page, show):
    rows = [row(f"e{k}", mw=k / 10, grade="ABCD"[k % 4]) for k in range(120)]
    rows[7] |= {"warnings": 2, "warning_codes": "poor-fit station-reversed"}
    rows[7]["faulty_stations"] = "XX.BAD..BH"
    rows[9] |= {"warnings": 1, "warning_codes": "poor-fit"}
    show([row("force", mw=None), *rows])
    assert page.column("events") == ["force", *(f"e{k}" for k in range(49))]
    for _ in range(2):
        page.click("#events th[data-key=mw] button")
    assert page.column("events") == [f"e{k}" for k in range(119, 69, -1)]
    for _ in range(2):
        page.click("#events-pager button:nth-child(2)")
    assert page.column("events")[-2:] == ["e0", "force"]

    page.choose("least", "0.7"), page.choose("most", "1.2")
    page.click("[name=grade][value=A]")
    assert page.column("events") == ["e11", "e10", "e9", "e7"]
    assert page.run("eventMap.rows.length") == 4
    for code, names in [("poor-fit", "e9 e7"), ("station-reversed", "e7"), ("none", "e11 e10")]:
        page.choose("code", code)
        assert page.column("events") == names.split()
    page.choose("code", ""), page.choose("words", "xx.bad")
    assert page.column("events") == ["e7"]


@pytest.mark.parametrize(
    ("planes", "compressed"),
    [
        ((0, 90, 0), {"NE", "SW"}),  # left-lateral on a north-south fault
        ((0, 90, 90), {"NW", "SW"}),  # the east side goes up, and pushes down on the west
        ((90, 90, 90), {"NE", "NW"}),  # the south side goes up
    ],
)
def test_a_beachball_is_coloured_where_p_is_a_compression(page, show, planes, compressed):
    show([row("one", planes)])
    page.run("map = byId('map'), pen = map.getContext('2d')")
    red = "pen.getImageData(map.width / 2 + {}, map.height / 2 + {}, 1, 1).data[0]"
    quadrants = {"NE": (6, -6), "NW": (-6, -6), "SE": (6, 6), "SW": (-6, 6)}
    reds = {name: page.run(red.format(*at)) for name, at in quadrants.items()}
    assert {name for name, value in reds.items() if value < 128} == compressed


def test_a_region_across_the_date_line_is_mapped_whole(page, show):
    show([row("west", longitude=179.0), row("east", longitude=-179.0), row("mid", longitude=180.0)])
    x = dict(page.run("eventMap.marks.map(mark => [mark.row.event, mark.x])"))
    np.testing.assert_allclose(x["mid"] - x["west"], x["east"] - x["mid"])
    assert x["mid"] > x["west"] + 100


def test_each_row_that_is_shown_has_its_own_beachball(page, show):
    show([row(f"e{k}", (0, 45, 90 if k < 50 else -90)) for k in range(60)], figures=False)
    middles = """[...document.querySelectorAll('#events .ball')].map((ball) =>
        ball.getContext('2d').getImageData(ball.width / 2, ball.height / 2, 1, 1).data[0] < 128)"""
    assert page.run(middles) == 50 * [True]  # thrusts
    page.click("#events-pager button:nth-child(2)")
    assert page.run(middles) == 10 * [False]


def test_the_map_has_land_and_sea_on_both_sides_of_the_date_line(page, show):
    show([row("a", latitude=-19.5, longitude=177.0), row("b", latitude=-15.0, longitude=-178.0)])
    colour = "[...byId('map').getContext('2d').getImageData(...eventMap.at({}, {}), 1, 1).data]"
    # Viti Levu, Vanua Levu, and the sea east of them.
    places = (177.9, -17.8), (179.2, -16.6), (180.6, -18.3), (182.9, -17.3)
    colours = [page.run(colour.format(*place)) for place in places]
    assert [blue > red for red, _, blue, _ in colours] == [False, False, True, True]


def test_a_review_shows_with_its_version_and_a_rejected_event_leaves_the_map(page, show):
    saved = {"version": 2, "evaluation_mode": "manual", "author": "ana", "comment": MARKUP}
    accepted = saved | {"evaluation_status": "confirmed", "flags": "inputs-changed"}
    rejected = saved | {"evaluation_status": "rejected", "flags": ""}
    show([row("new"), row("faint", warning_codes="no-solution", **accepted), row("no", **rejected)])
    assert page.column("events", 3) == ["automatic", "confirmed v2 inputs-changed", "rejected v2"]
    assert page.run("document.querySelector('.status-confirmed').title") == f"ana: {MARKUP}"
    links = page.run("[...document.querySelectorAll('#events a')].map(a => a.getAttribute('href'))")
    assert links[:2] == ["events/new/report.html", "events/faint/versions/0002/report.html"]
    assert page.run("eventMap.rows.map(row => row.event)") == ["new", "faint"]
    for status, name in [("rejected", "no"), ("inputs-changed", "faint"), ("automatic", "new")]:
        page.choose("status", status)
        assert page.column("events") == page.run("eventMap.rows.map(row => row.event)") == [name]


def test_names_stay_text_and_stations_sort_by_their_faults(page, show):
    stations = StationTable()
    stations.add({"A": {"place": [10, 20]}, MARKUP: {"faults": ["station-rotated"]}})
    failed = {"event": "bad", "status": "failed", "cause": MARKUP}
    show([row(MARKUP, warning_codes=MARKUP), failed], stations.rows(), figures=False)
    assert page.column("events") == page.column("failed", 2) == [MARKUP]
    assert page.run("[document.title, document.querySelector('img, #map')]") == ["Catalog", None]
    page.click("#stations th[data-key=faulty] button")
    assert page.column("stations") == ["A", MARKUP]
    assert page.column("stations", 11) == ["", "rotated (1)"]


def test_every_event_is_listed_without_scripts_and_none_is_no_error(page, show, tmp_path):
    show([])
    (tmp_path / "all.html").write_text(index_page([row(f"e{k}") for k in range(60)], [], 60, True))
    page.ask("Emulation.setScriptExecutionDisabled", value=True)
    try:
        page.load(tmp_path / "all.html")
        assert len(page.column("events")) == 60
    finally:
        page.ask("Emulation.setScriptExecutionDisabled", value=False)


def test_the_beachball_of_any_tensor_has_the_signs_of_obspy(page, show):
    show([])
    size, rng = 16, np.random.default_rng(5)
    east, north = np.meshgrid(*[(np.arange(2 * size) + 0.5) / size - 1] * 2)
    inside = np.hypot(east, north).ravel() < 0.88  # clear of the rim
    east, north = east.ravel()[inside], -north.ravel()[inside]
    takeoff, azimuth = 2 * np.arcsin(np.hypot(east, north) / np.sqrt(2)), np.arctan2(east, north)
    # ObsPy's axes are north, east and down.
    rays = np.array([np.cos(azimuth), np.sin(azimuth), 1 / np.tan(takeoff)]) * np.sin(takeoff)
    for rr, tt, pp, rt, rp, tp in [*rng.normal(size=(8, 6)).tolist(), [1, 1, 1, 0, 0, 0]]:
        outward = (farfield([tt, pp, rr, -tp, rt, -rp], rays, "P") * rays).sum(axis=0)
        pixels = page.run(
            f"[...beachball({[rr, tt, pp, rt, rp, tp]}, 'blue', {size}).getContext('2d')"
            f".getImageData(0, 0, {2 * size}, {2 * size}).data]"
        )
        np.testing.assert_array_equal(np.array(pixels[::4])[inside] < 128, outward > 0)
    # A force that points down pushes on all that lies below.
    assert page.run("[pRadiation([-1, 0, 0], 0, 0), pRadiation([0, -1, 0], 0, 1)]") == [1, 1]
