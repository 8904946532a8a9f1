"""Which versions go out, and that a command's failure loses none."""

import json
import shutil
from pathlib import Path

import obspy
import pytest

from gpuinv.catalog.live.health import health_lines, read_health
from gpuinv.catalog.live.publishing import outbox
from gpuinv.catalog.live.publishing.courier import Rounds
from gpuinv.catalog.live.publishing.messages import message_for
from gpuinv.catalog.live.rules import Publishing
from gpuinv.catalog.live.state import opened
from gpuinv.catalog.versions import saving
from gpuinv.catalog.versions.history import History, Version, read_history
from gpuinv.review.queue import Queue
from tests.events import quick
from tests.observatory import received, write_receiver


def version_of(number, word):
    """`good` and `poor` are automatic, and any other word but `withdrawn` is a person's status."""
    is_automatic = word in ("good", "poor", "withdrawn")
    return Version(
        number=number,
        mode="automatic" if is_automatic else "manual",
        status="preliminary" if is_automatic else word,
        author="",
        time="",
        withdrawn=word == "withdrawn",
        live={"goes_out": word == "good"},
    )


@pytest.mark.parametrize(
    ("words", "standing", "expected"),
    [
        ("poor", [], None),
        ("poor good", [], ("solution", [])),
        ("good good poor", [1, 2], ("retraction", [1, 2])),
        ("poor reviewed", [], ("solution", [])),
        ("good preliminary", [1], None),
        ("good reviewed good", [1, 2], None),
        ("good reviewed poor", [1, 2], None),
        ("good final confirmed", [1, 2], None),
        ("good reviewed rejected", [1, 2], ("rejection", [1, 2])),
        ("good rejected good", [], None),
        ("poor withdrawn", [], None),
        ("good reviewed withdrawn", [1, 2], ("withdrawal", [1])),
        ("good withdrawn good", [], ("solution", [])),
    ],
)
def test_what_the_last_version_tells(words, standing, expected):
    versions = tuple(version_of(k, word) for k, word in enumerate(words.split(), 1))
    history, sent = History(Path(), versions), [versions[k - 1] for k in standing]
    message = message_for(history, sent, retract=True)
    assert (message and (message.action, [x.number for x in message.retracted])) == expected
    is_optional = expected and expected[0] == "retraction"
    assert message_for(history, sent, retract=False) == (None if is_optional else message)


@pytest.fixture(scope="module")
def result(event, tmp_path_factory):
    quick(event[0].parent, out=(out := tmp_path_factory.mktemp("result")))
    return out


class Catalog:
    """A watch's folder, whose name a shell would misread. The courier's clock is `now`."""

    def __init__(self, base, result):
        self.out, self.result, self.now = base / "a; touch $(oops) b", result, 0
        write_receiver(base)
        self.settings = Publishing(command=str(base / "receive")).model_dump()
        self.set(folder=str(base))
        self.rounds = Rounds(self.out, lambda: self.now)
        with opened(self.out, create=True) as state, state.change():
            state.set_marks(source="S", replay=[0, 1], is_finished=True)

    def set(self, **keys):
        self.settings |= keys
        outbox.write_settings(self.out, self.settings)

    def solve(self, name):
        folder = shutil.copytree(self.result, self.out / "events" / name)
        saving.keep_result(folder, "", live={"goes_out": True, "entry": {"origin_id": "smi:a.b/o"}})
        return folder


@pytest.fixture
def catalog(result, tmp_path, monkeypatch):
    monkeypatch.setattr(saving, "publish_soon", lambda folder: None)
    return Catalog(tmp_path, result)


def review(folder, status):
    seen = read_history(folder).newest, saving.result_fingerprint(folder)
    saving.save_review(folder, seen=seen, based_on=None, status=status, author="Ann")


def sent(base):
    return [(one["event"], one["version"]) for one in received(base)]


def test_a_failed_command_is_shown_and_tried_again_in_order(catalog, tmp_path):
    (tmp_path / "refuse").touch()
    folder = catalog.solve("e")
    catalog.rounds.make_one()
    first = (folder / "published/0001.xml").read_bytes()
    review(folder, "reviewed")
    for catalog.now in (4, 5, 14):
        catalog.rounds.make_one()
    health = read_health(catalog.out)
    assert not health["healthy"] and health_lines(health)[-1].endswith(
        "e: version 1, 2 times: the command failed with exit code 3: the messaging is down"
    )
    queue = Queue(catalog.out)
    assert "the messaging is down" in queue.listing("")["problem"]
    (tmp_path / "refuse").unlink()
    catalog.solve("new")
    catalog.rounds.make_one()
    assert sent(tmp_path) == [("new", 1)]
    for catalog.now in (15, 1000):
        catalog.rounds.make_one()
    assert sent(tmp_path) == [("new", 1), ("e", 1), ("e", 2)]
    assert (folder / "published/0001.xml").read_bytes() == first
    assert read_health(catalog.out)["healthy"] and not list(tmp_path.glob("b"))
    assert not queue.listing("")["problem"]
    queue.close()


def test_a_command_that_hangs_is_stopped(catalog):
    catalog.set(command=["sh", "-c", "sleep 100"], time_limit_s=0.05)
    catalog.solve("e")
    catalog.rounds.make_one()
    assert "no end after 0.05 s" in read_health(catalog.out)["unpublished"]["e"]


def test_a_rejection_takes_back_the_mechanisms_that_went_out(catalog):
    folder = catalog.solve("e")
    review(folder, "reviewed"), review(folder, "rejected")
    catalog.rounds.make_one()
    automatic, accepted, rejection = (
        obspy.read_events(str(path))[0].focal_mechanisms
        for path in sorted(folder.glob("published/*.xml"))
    )
    assert (accepted[0].evaluation_mode, accepted[0].evaluation_status) == ("manual", "reviewed")
    assert accepted[0].resource_id != automatic[0].resource_id
    assert [x.resource_id for x in rejection[:2]] == [x.resource_id for x in automatic + accepted]
    assert {(x.evaluation_status, x.triggering_origin_id.id) for x in rejection} == {
        ("rejected", "smi:a.b/o")
    }
    assert json.loads((folder / "published/0003.json").read_text())["action"] == "rejection"


def test_a_round_during_a_save_does_not_lose_its_version(catalog, tmp_path, monkeypatch):
    describe = saving._described

    def interrupted(*arguments):
        catalog.rounds.make_one()
        return describe(*arguments)

    monkeypatch.setattr(saving, "_described", interrupted)
    catalog.solve("e")
    catalog.rounds.make_one()
    assert sent(tmp_path) == [("e", 1)]


def test_no_command_is_run_from_a_copy_or_from_settings_that_others_may_change(catalog, tmp_path):
    catalog.solve("e")
    copy = shutil.copytree(catalog.out, tmp_path / "copy")
    assert outbox.own_settings(catalog.out) and not outbox.own_settings(copy)
    outbox.publish_soon(copy / "events/e")
    assert copy not in outbox._couriers
    (catalog.out / outbox.SETTINGS).chmod(0o664)
    catalog.rounds.make_one()
    assert not sent(tmp_path) and outbox.tickets_in(catalog.out)
