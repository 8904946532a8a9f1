"""The review page in a real browser, against the installed command."""

import http.client
import json
import os
import shutil
import signal
import sys
from urllib.parse import quote, urlsplit

import numpy as np
import pytest

import gpuinv
from gpuinv.catalog.versions.history import read_history
from gpuinv.source.tensors import ELEMENTS, kagan_angle_deg, tensor_angle_deg
from tests.catalog.browser import CHROMIUM, browser
from tests.command import call, scan
from tests.events import tensor_of
from tests.review.catalogs import FAULTY, MARKUP, REVERSED, mechanism, table_row
from tests.review.driving import Tab, reviewing

# The command, but it dies when a person's version is written and not yet in its place.
DYING = """
import os, pathlib, signal
from gpuinv.cli import main
rename = pathlib.Path.rename
def dying(path, target):
    if target.name == "0002":
        os.kill(os.getpid(), signal.SIGKILL)
    return rename(path, target)
pathlib.Path.rename = dying
main()
"""
SECRET = "a file outside the folder"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    if not CHROMIUM:
        assert not os.environ.get("CI"), ".ci/run installs Chromium"
        pytest.skip("there is no Chromium")
    with browser(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


@pytest.fixture
def tab(page):
    page.errors.clear()
    yield Tab(page)
    assert page.errors == []


@pytest.fixture(scope="module")
def served(made, tmp_path_factory):
    """One server for the tests that need no restart, and its catalog."""
    base = shutil.copytree(made, tmp_path_factory.mktemp("served") / "copy")
    (base / "secret.txt").write_text(SECRET)
    for name in ("log.txt", "report.html"):
        (base / "out/events/empty" / name).unlink(missing_ok=True)
        (base / "out/events/empty" / name).symlink_to(base / "secret.txt")
    with reviewing(base / "out") as server:
        yield server.address, base / "out"


def go(tab, address, charts=False):
    """Charts that are hidden are not drawn, which spares seconds of loading Plotly."""
    tab.go(address.partition("#")[0] + "#")
    if not charts:
        tab.run("for (const box of document.querySelectorAll('.chart')) box.style.display = 'none'")
    tab.run(f"location.hash = {json.dumps(address.partition('#')[2])}")


def open_event(tab, address, name, charts=False):
    go(tab, f"{address}#event={quote(name)}", charts)
    tab.settle()


def test_a_morning_s_review_ends_in_the_quakeml(tab, out, event, tmp_path):
    true, automatic = event[1]["tensor_nm"], gpuinv.read_solution(out / "events" / FAULTY)
    with reviewing(out) as server:
        go(tab, server.address)
        tab.until("document.querySelector('a.line')")
        assert sorted(tab.texts("a.line .two b")) == sorted([FAULTY, MARKUP])
        tab.click(f"a.line[href$='{FAULTY}']")
        tab.settle()
        before = tab.text("#numbers")
        assert f"Mw {automatic.mw:.2f}" in before and tab.text("#turn") == "unchanged"

        assert "XX.S03" in tab.texts("#checks .notice")[0]
        tab.click("#checks .remove")
        tab.settle()
        after, turn = tab.text("#numbers"), tab.text("#turn")
        assert "5 stations" in before and "4 stations" in after
        assert tab.text(".row.off b") == "XX.S03" and "switched off" in tab.text(".row.off .why")
        assert "Not saved yet: XX.S03..BH switched off" in tab.text("#checks")
        tab.press("u")
        assert (tab.text("#numbers"), tab.text(".row.off")) == (before, "")
        tab.click(f"[data-station='{REVERSED}'] input")
        assert tab.text("#numbers") == after

        tab.type("#author", "Ann")
        tab.type("#comment", "S03 is reversed")
        tab.press("A")
        tab.until("document.getElementById('toast').textContent.includes('accepted, as version 2')")
    assert server.returncode == 0

    with reviewing(out) as server:
        open_event(tab, server.address, FAULTY)
        assert (tab.text("#status"), tab.text("#numbers")) == ("reviewed", after)
        assert "Ann: S03 is reversed; XX.S03..BH switched off" in tab.text("#checks")

    found, row = mechanism(out, FAULTY), table_row(out, FAULTY)
    tensor = np.array([found.moment_tensor.tensor[f"m_{name[1:]}"] for name in ELEMENTS])
    assert (found.evaluation_mode, found.evaluation_status) == ("manual", "reviewed")
    assert (found.creation_info.author, found.comments[0].text) == ("Ann", "S03 is reversed")
    assert tensor_angle_deg(tensor, true) < 12 and tensor_angle_deg(tensor_of(automatic), true) > 24
    turn_deg = kagan_angle_deg(tensor, tensor_of(automatic))
    assert float(turn.removeprefix("turned ").rstrip("°")) == pytest.approx(turn_deg, abs=0.6)
    assert (row["version"], row["stations"]) == ("2", "4") and f"Mw {float(row['mw']):.2f}" in after
    assert "versions/0002/report.html" in (out / "index.html").read_text()
    again = scan(out / "events" / FAULTY / "versions/0002/explicit.toml", tmp_path / "again")
    assert list(again["tensor_nm"].values()) == pytest.approx(tensor, rel=1e-3)


def test_keys_change_a_band_a_shift_the_depth_and_the_kind(tab, served):
    open_event(tab, served[0], FAULTY, charts=True)
    tab.until("['station-map', 'lune'].every(id => document.querySelector(`#${id} .point`))")
    tab.press("s")
    assert tab.text(".row.chosen b") == "XX.S03"
    shift_s = float(tab.run("document.getElementById('shift').value"))
    tab.press("]", "]", "ArrowDown", "t", ",", "m", "f")
    tab.type("#longest", "25")
    tab.click("#filter")
    tab.settle()
    assert tab.text("#deep") == "6 km" and "Double couple" in tab.text("#numbers")
    assert tab.text(".corners.changed").endswith("–25 s")
    tab.press("ArrowUp")
    assert float(tab.run("document.getElementById('shift').value")) > shift_s + 0.5
    tab.press("1")
    tab.settle()
    tab.press("2")
    tab.until("document.getElementById('toast').textContent.includes('no window would be left')")
    assert len(tab.texts(".band.off")) == 1
    tab.press("0")
    assert tab.text("#turn") == "unchanged"


def test_markup_stays_text_and_a_stale_tab_is_refused(tab, served):
    (address, out), comment = served, "</span><img src=x onerror=window.ran=1>"
    first = tab.page.tab
    open_event(tab, address, MARKUP)
    tab.page.new_tab()
    other = Tab(tab.page)
    open_event(other, address, MARKUP)
    other.type("#author", "<b>Bob</b>")
    other.type("#comment", comment)
    other.click("#reject")
    other.until("document.getElementById('toast').textContent.includes('rejected')")
    other.go(address)
    other.click("#stages button:last-child")
    assert MARKUP in other.texts("a.line b") and f"<b>Bob</b>: {comment}" in other.text("a.line")
    assert not other.run("window.ran || document.querySelector('img') !== null")

    tab.page.turn_to(first)
    tab.click("#accept")
    tab.until("document.getElementById('dialog').open")
    assert "<b>Bob</b> saved version 2 (rejected)" in tab.text("#dialog")
    tab.click("#again")
    tab.until("document.getElementById('status').textContent === 'rejected'")
    tab.press("i")
    assert tab.text("#name") == MARKUP and comment in tab.text("#checks")
    assert comment in tab.text("#dialog")
    assert not tab.run("window.ran || document.querySelector('img') !== null")
    (folder,) = (path.parent for path in out.glob("events/*img*/versions"))
    assert [one.status for one in read_history(folder).versions] == ["preliminary", "rejected"]


def test_a_kill_during_a_save_loses_nothing_that_was_kept(tab, out):
    folder, table = out / "events" / FAULTY, (out / "catalog.xml").read_bytes()
    with reviewing(out, command=(sys.executable, "-c", DYING)) as server:
        go(tab, f"{server.address}#event={FAULTY}")
        tab.type("#comment", "sound")
        tab.click("#accept")
        tab.until("document.getElementById('toast').textContent.includes('does not answer')")
        assert server.wait() == -signal.SIGKILL
    assert tab.run("document.getElementById('comment').value") == "sound"
    assert [one.mode for one in read_history(folder).versions] == ["automatic"]
    assert (out / "catalog.xml").read_bytes() == table and list(folder.glob("versions/.new*"))

    shutil.rmtree(out.with_name("events"))
    with reviewing(out) as server:
        open_event(tab, server.address, FAULTY)
        assert "can still be accepted" in tab.text("#checks")
        tab.click("#accept")
        tab.until("document.getElementById('toast').textContent.includes('as version 2')")
    assert mechanism(out, FAULTY).evaluation_status == "reviewed"
    assert not list(folder.glob("versions/.new*"))


def ask(address, path, body=None, **headers):
    """`path` is sent as it is, with TOKEN for the token."""
    parts = urlsplit(address)
    connection = http.client.HTTPConnection("127.0.0.1", parts.port)
    headers = {key.replace("_", "-"): value for key, value in headers.items()}
    target = path.replace("TOKEN", parts.path.strip("/"))
    connection.request("GET" if body is None else "POST", target, body, headers)
    with connection.getresponse() as reply:
        return reply.status, reply.read().decode()


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/TOKEN/api/queue", {}, 200),
        ("/TOKEN/api/queue", {"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),
        ("/", {}, 403),
        ("/api/queue", {}, 403),
        ("/wrong/api/queue", {}, 403),
        ("/TOKENx/static/main.js", {}, 403),
        ("/TOKEN/api/queue", {"Host": "example.org"}, 403),
        ("/TOKEN/api/queue", {"Host": "localhost.example.org"}, 403),
        ("/TOKEN/api/queue", {"Origin": "http://example.org"}, 403),
        ("/TOKEN/api/queue", {"Origin": "http://127.0.0.1:1"}, 403),
        ("/TOKEN/static/../server.py", {}, 404),
        ("/TOKEN/static/..%2Fserver.py", {}, 404),
        ("/TOKEN/../secret.txt", {}, 404),
        ("/TOKEN/api/event?event=../../secret.txt", {}, 400),
        ("/TOKEN/api/report?event=faulty&version=../../..", {}, 400),
        ("/TOKEN/api/report?event=faulty", {}, 200),
        ("/TOKEN/api/report?event=empty", {}, 400),
        ("/TOKEN/api/event?event=empty", {}, 400),
    ],
)
def test_only_the_token_s_holder_on_this_machine_gets_the_folder_s_files(
    served, path, headers, status
):
    answer = ask(served[0], path, **headers)
    assert answer[0] == status and SECRET not in answer[1]
    assert (FAULTY in answer[1]) == (status == 200)


def test_a_save_needs_the_token_the_page_s_origin_and_sense(served):
    address, out = served
    opened = json.loads(ask(address, f"/TOKEN/api/event?event={FAULTY}")[1])
    save = {key: opened[key] for key in ("event", "version", "newest", "fingerprint", "edits")}
    save |= {"tab": "", "status": "final", "author": "A", "comment": "", "shown": [1.0] * 6}
    as_json, body = {"Content_Type": "application/json"}, json.dumps(save)
    assert ask(address, "/api/save", body, **as_json)[0] == 403
    assert ask(address, "/TOKEN/api/save", body, Origin="http://example.org", **as_json)[0] == 403
    assert ask(address, "/TOKEN/api/save", body, Content_Type="text/plain")[0] == 415
    for wrong in ("{", json.dumps(save | {"status": "good"})):
        assert ask(address, "/TOKEN/api/save", wrong, **as_json)[0] == 400
    assert read_history(out / "events" / FAULTY).newest == 0


def test_a_port_in_use_and_a_folder_with_nothing_are_explained(served, tmp_path):
    port = urlsplit(served[0]).port
    assert "Choose another" in call("review", served[1], "--port", port, code=2).stderr
    assert "no result and no catalog" in call("review", tmp_path, code=2).stderr
