"""The report's first screen."""

import re
from dataclasses import replace

import numpy as np
import pytest
from lxml import html

import gpuinv
from gpuinv.diagnostics import warning
from gpuinv.figures import gallery, network
from gpuinv.figures.canvas import styled
from gpuinv.figures.cards import glance, verdict
from gpuinv.results.reading import Result
from gpuinv.results.solution import with_warnings
from gpuinv.synthetic import write_event
from tests.catalog.browser import CHROMIUM, browser
from tests.events import quick


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Left-lateral on a north-south fault, on the coast of Fiji. One station is reversed."""
    folder = tmp_path_factory.mktemp("report")
    tensor_nm = np.array([0, 0, 0, 0, 0, -1e16])
    write_event(folder, 10, tensor_nm=tensor_nm, epicentre=(-17.3, 178.3))
    for path in folder.glob("waveforms/XX.S07*"):
        header, samples = path.read_bytes()[:632], np.fromfile(path, "f4", offset=632)
        path.write_bytes(header + (-samples).tobytes())
    quick(folder, {"uncertainty.enabled": True, "search.source": "dc"}, folder / "out")
    return Result(folder / "out")


def text_of(parts):
    return html.fromstring(f"<div>{''.join(parts)}</div>").text_content()


def test_the_answers_have_the_solution_s_numbers(result):
    s = result.solution
    assert f"Mw {s.mw:.2f}" in text_of([verdict.source(s)])
    low, high = s.uncertainty.intervals.mw
    assert f"Mw{low:.2f} to {high:.2f} (90 %)" in text_of(verdict.sureness(s))
    assert "XX.S07" in text_of(verdict.checks(s, []))


def test_the_gravest_warning_comes_first_and_the_rest_are_counted(result):
    slight = [warning("header-assumed", f"slight {k} " + 20 * "word ") for k in range(6)]
    s = replace(result.solution, warnings=[], warning_details=[])
    s = with_warnings(s, [*slight, warning("no-solution", "grave")])
    text = text_of(verdict.checks(s, []))
    assert text.startswith("grave") and f"{6 - text.count('slight')} more warnings" in text
    assert text_of(verdict.sureness(s)).startswith("No solution")


def test_the_main_waveforms_surround_the_source_and_have_the_worst_station(result):
    fits, stations = glance.main_fits(result)
    azimuths = [station.azimuth_deg for station in stations]
    assert len(stations) == 8 and np.diff(azimuths, append=azimuths[0] + 360).max() < 90
    assert azimuths == sorted(azimuths) and "XX.S07..BH" in {fit.station for fit in fits}


def test_the_map_has_north_up_and_east_to_the_right(result):
    marks = html.fromstring(f"<div>{glance.network(result.solution, [])}</div>").iter("polygon")
    corners = {m.text_content(): re.split("[ ,]", m.get("points")) for m in marks}
    for station in result.solution.stations:
        x, y = np.array(corners[station.station], float).reshape(3, 2).mean(axis=0)
        assert (np.degrees(np.arctan2(x, -y)) - station.azimuth_deg + 2) % 360 < 4


def test_no_station_is_under_a_beachball_even_at_the_epicentre(result):
    s = result.solution
    s = replace(s, stations=[s.stations[0].changed(distance_km=0.1), *s.stations[1:]])
    with styled():
        sheet = network._station_maps(s, network._panels(s)).axes[0]
    stations = np.vstack([one.get_offsets() for one in sheet.collections[:-3]])
    balls = sheet.collections[-1]
    radius_inches = np.sqrt(balls.get_sizes()[0]) / 72
    gaps = np.linalg.norm(stations[:, None] - np.asarray(balls.get_offsets()), axis=-1)
    assert gaps.min() > radius_inches + 0.06


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_a_laptop_s_first_screen_has_the_answers_and_the_waveforms(result, tmp_path, monkeypatch):
    monkeypatch.setattr(gallery, "usual", lambda result: [])
    with browser(tmp_path) as page:
        size = {"width": 1366, "height": 768, "deviceScaleFactor": 1, "mobile": False}
        page.ask("Emulation.setDeviceMetricsOverride", **size)
        page.open(gpuinv.report(result.path))
        for name in ("source", "check", "glance", "network"):
            box = page.run(f"document.getElementById('{name}').getBoundingClientRect().toJSON()")
            assert box["right"] <= 1366 and box["bottom"] <= 768, name
        links = "[...document.links].every(link => document.querySelector(link.hash))"
        assert page.run(links)
        # The north-east and south-west are compressed, and y runs down.
        is_shaded = "document.querySelector('.compression').isPointInFill(new DOMPoint({}, {}))"
        corners = (45, -45), (-45, 45), (45, 45), (-45, -45)
        assert [page.run(is_shaded.format(*at)) for at in corners] == [True, True, False, False]
