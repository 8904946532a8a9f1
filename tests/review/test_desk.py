"""What the page asks of its server."""

import base64
import tarfile
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import gpuinv
from gpuinv.catalog import outputs
from gpuinv.catalog.versions.history import read_history
from gpuinv.catalog.versions.saving import result_fingerprint, save_review
from gpuinv.memory import between_steps
from gpuinv.review.desk import Desk, Surprise
from gpuinv.review.queue import Queue
from gpuinv.review.worker import Worker
from gpuinv.source.planes import ray_and_motion
from gpuinv.source.tensors import to_matrix
from tests.command import call
from tests.events import rewrite
from tests.review.catalogs import FAULTY, MARKUP, REVERSED, SETTINGS, mechanism, table_row
from tests.review.desks import save, solve, switches

RELEASED = Path(__file__).parents[1] / "released"


@pytest.fixture
def desk(out):
    with closing(Desk(out, 1)) as opened:
        yield opened


def correlation_as_drawn(window):
    data, synthetic = (
        np.frombuffer(base64.b64decode(window[k]), "<i2") for k in ("data", "synthetic")
    )
    times_s = window["dt"] * np.arange(len(data))
    drawn = np.interp(times_s, times_s + window["shift_s"], synthetic, 0, 0)
    return data @ drawn / np.linalg.norm(data) / np.linalg.norm(synthetic)


def test_traces_are_drawn_as_they_are_fitted_and_those_left_out_as_they_would_be(desk):
    page = desk.event(FAULTY, None)
    view = solve(desk, page, switches(page["view"], "XX.S02..BH", on=False))
    left_out = [w for w in view["windows"] if w["station"] == "XX.S02..BH"]
    assert len(left_out) == 5 and {w["reason"].brief for w in left_out} == {"off"}
    assert max(abs(w["shift_s"]) for w in left_out) > 0.3
    for window in (*(w for w in page["view"]["windows"] if w["on"]), *view["windows"]):
        assert correlation_as_drawn(window) == pytest.approx(window["correlation"], abs=0.06)


def test_the_faulty_station_is_named_first_and_a_sound_event_has_no_suspect(desk):
    view = desk.event(FAULTY, None)["view"]
    assert next(c["station"] for c in view["checks"] if c["tone"] == "caution") == REVERSED
    sound = desk.event(MARKUP, None)["view"]
    assert all(check["tone"] == "hint" for check in sound["checks"])
    assert all(0.7 < station["fit"] <= 1 for station in sound["stations"])


def test_a_source_that_was_not_shown_is_not_saved(desk, out):
    page = desk.event(FAULTY, None)
    edits = switches(page["view"], REVERSED, on=False)
    with pytest.raises(Surprise) as raised:
        save(desk, page, edits)
    assert [one.mode for one in read_history(out / "events" / FAULTY).versions] == ["automatic"]
    assert save(desk, page, edits, raised.value.view) == {"version": 2, "preferred": 2}

    page = desk.event(FAULTY, None)
    assert save(desk, page, status="preliminary") == {"version": 3, "preferred": 2}
    assert save(desk, desk.event(FAULTY, 3), {})["preferred"] == 4
    versions = read_history(out / "events" / FAULTY).versions
    assert [(one.row["stations"], len(one.changes)) for one in versions] == [
        (5, 0),
        (4, 1),
        (4, 1),
        (5, 0),
    ]


@pytest.mark.parametrize(
    ("edits", "said"),
    [
        ({"bands": [{"band": "love", "on": False}]}, "no such band"),
        ({"bands": [{"band": "body", "band_hz": [0.05, 16.0]}]}, "at most a factor of 5"),
        ({"shifts": [{"band": "body", "station": "S", "group": "T", "shift_s": 1.0}]}, "names T"),
        ({"depth_km": -1.0}, "depth_km"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused(desk, edits, said):
    with pytest.raises(gpuinv.InputError, match=said):
        solve(desk, desk.event(FAULTY, None), edits, "full")


def test_a_first_motion_counts_as_it_is_read(desk):
    page = desk.event(MARKUP, None)
    radiations = []
    for sign in (1, -1):
        view = solve(desk, page, {"first_motions": [{"station": REVERSED, "sign": sign}]}, "full")
        (pick,) = view["picks"]
        assert (pick["station"], pick["sign"]) == (REVERSED, sign)
        ray, _ = ray_and_motion("P", pick["azimuth_deg"], pick["takeoff_deg"])
        radiations.append(ray @ to_matrix(view["source"]) @ ray / np.linalg.norm(view["source"]))
    assert radiations[0] > radiations[1] + 0.01


def test_a_later_run_keeps_the_reviewed_version_and_flags_it(desk, out):
    save(desk, desk.event(FAULTY, None))
    desk.queue.close()
    reviewed = table_row(out, FAULTY)
    rewrite(out.with_name("events") / FAULTY, "S03", lambda samples: -samples)
    call("catalog", out.with_name("events"), "--out", out, *SETTINGS, code=1)
    row = table_row(out, FAULTY)
    assert (row["version"], row["mw"], row["flags"]) == ("2", reviewed["mw"], "inputs-changed")
    stages = {one["event"]: one["stage"] for one in desk.queue.listing("")["events"]}
    assert stages == {FAULTY: 0, MARKUP: 1, "empty": 2}
    page = desk.event(FAULTY, None)
    assert (page["newest"], page["have_inputs_changed"]) == (3, True)
    assert "from today's files" in solve(desk, page)["checks"][0]["text"]


def test_tables_that_a_kill_left_behind_are_mended_and_nothing_else_in_them_changes(out):
    before = {path.name: path.read_bytes() for path in out.glob("*.*") if path.name[0] != "."}
    outputs.rewrite(out)
    assert {name: (out / name).read_bytes() for name in before} == before
    folder = out / "events" / FAULTY
    seen = 0, result_fingerprint(folder)
    save_review(folder, seen=seen, based_on=None, status="final", author="Ann")
    Queue(out).close()
    assert mechanism(out, FAULTY).evaluation_status == "final"
    assert table_row(out, FAULTY)["evaluation_status"] == "final"


@pytest.mark.parametrize("release", sorted(path.name for path in RELEASED.glob("*.tar.xz")))
def test_the_results_of_every_release_and_method_can_be_viewed_and_accepted(release, tmp_path):
    with tarfile.open(RELEASED / release) as archive:
        archive.extractall(tmp_path, filter="data")
    folders = [path.parent for path in tmp_path.glob("*/result.h5")] + [tmp_path / "catalog"]
    assert len(folders) >= 5
    for folder in folders:
        with closing(Desk(folder, 1)) as desk:
            name = desk.queue.listing("none")["events"][0]["event"]
            page = desk.event(name, None)
            assert page["view"]["windows"] and page["bands"] and desk.map(name, None)["reach_km"]
            assert save(desk, page) == {"version": 2, "preferred": 2}
    assert "<evaluationMode>manual" in (tmp_path / "catalog/catalog.xml").read_text()


def test_a_click_goes_ahead_of_intervals_but_another_tab_s_intervals_do_not():
    worker, has_begun, may_go_on = Worker(), threading.Event(), threading.Event()

    def intervals():
        has_begun.set(), may_go_on.wait()
        between_steps.get()()
        return {"done": True}

    for is_urgent, answer in ((False, {"done": True}), (True, {"interrupted": True})):
        has_begun.clear(), may_go_on.clear()
        slow = worker.submit(intervals, "one", is_urgent=False)
        has_begun.wait()
        later = worker.submit(lambda: {"later": True}, "another", is_urgent)
        may_go_on.set()
        assert (slow.result(), later.result()) == (answer, {"later": True})
    worker.close()
