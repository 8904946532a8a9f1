"""From a catalog's answers to what a watch remembers. The clock is the test's."""

import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import obspy
import pytest

from gpuinv.catalog.live.feeds.entries import id_of, read_entries, revisions
from gpuinv.catalog.live.feeds.folder import FolderFeed
from gpuinv.catalog.live.feeds.news import Followed, Scope
from gpuinv.catalog.live.feeds.service import ServiceFeed
from gpuinv.catalog.live.rules import Watching
from gpuinv.catalog.live.state import opened
from gpuinv.catalog.live.tracking import take_news
from gpuinv.formats.events import origin_of
from gpuinv.intake.services import Service
from gpuinv.intake.transport import Unreachable
from tests.event_services import Quake, SeisComp, Usgs, document, posix
from tests.servers import serving

T0, DAY = posix("2020-01-01T00:00:00"), 86_400
SCOPE, RULES = Scope(3.5, since=T0 - 60), Watching()
both = pytest.mark.parametrize("kind", [SeisComp, Usgs])


class Polling:
    def __init__(self, state, feed, scope):
        self.state, self.feed, self.scope = state, feed, scope

    def at(self, *ages_s):
        """Polls at these times after T0. Each event then counts as solved."""
        for now in (T0 + age_s for age_s in ages_s):
            followed = [Followed(*row) for row in self.state.standing_since(0)]
            self.news = self.feed.poll(now, self.state.mark("cursor", {}), followed)
            take_news(self.state, self.news, self.scope, RULES, now)
            self.state.set_marks(cursor=self.news.cursor)
        due = {}
        while event := self.state.first_due(now, ()):
            due[event.name] = event.entry
            self.state.put(replace(event, due=None, is_whole=True))
        return due


@pytest.fixture
def polling(tmp_path):
    with ExitStack() as held:

        def start(source, scope=SCOPE):
            if isinstance(source, Path):
                feed = FolderFeed(source, scope, RULES)
            else:
                feed = ServiceFeed(Service(held.enter_context(serving(source)), 0), scope, RULES)
            return Polling(held.enter_context(opened(tmp_path, create=True)), feed, scope)

        yield start


@pytest.mark.parametrize(
    ("public_id", "name"),
    [
        ("quakeml:earthquake.usgs.gov/fdsnws/event/1/query?eventid=us70a&format=quakeml", "us70a"),
        ("smi:webservices.ingv.it/fdsnws/event/1/query?eventId=863301", "863301"),
        ("smi:ISC/evid=600516598", "600516598"),
        ("quakeml:eu.emsc/event/20120404_0000041", "20120404_0000041"),
        ("smi:org.gfz-potsdam.de/geofon/gfz2021meng", "gfz2021meng"),
    ],
)
def test_each_agency_s_id(public_id, name):
    assert id_of(public_id) == name


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["neries_events", "iris_events", "preferred"])
def test_agencies_files_are_read_as_obspy_reads_them(name):
    path = Path(obspy.__file__).parent / f"io/quakeml/tests/data/{name}.xml"
    if not path.exists():
        pytest.skip("this ObsPy came without its test data")
    entries, events = read_entries(path.read_bytes()), obspy.read_events(str(path))
    assert entries
    for entry, event in zip(entries, events, strict=True):
        expected = origin_of(event)
        assert entry.origin == expected | {"time": expected["time"].isoformat()}
        assert entry.origin_id == event.preferred_origin_id.id


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"latitude": 40.02, "depth_km": 19, "magnitude": 4.9}, ""),
        ({"latitude": 40.1}, "the epicentre moved by 11.1 km"),
        ({"time": "2019-12-31T23:59:58+00:00"}, "the origin time moved by -2.0 s"),
        ({"depth_km": 33}, "the depth in km went from 10.0 to 33.0"),
        ({"magnitude": 5}, "the magnitude went from 4.6 to 5.0"),
    ],
)
def test_which_revisions_matter(change, said):
    old = read_entries(document([SeisComp.element(Quake("a", T0))]))[0].origin
    assert "".join(revisions(old, old | change, RULES)) == said


@both
def test_an_event_is_news_once_and_small_revisions_add_up(polling, kind):
    service = kind(quake := Quake("us1", T0), Quake("us2", T0, 3.4), Quake("us0", T0 - 100))
    watch = polling(service)
    assert list(watch.at(60)) == ["us1"] and not watch.at(75, 90)
    quake.latitude += 0.02
    assert not watch.at(105)
    quake.latitude += 0.02
    assert watch.at(120)["us1"]["origin"]["latitude"] == pytest.approx(40.04)
    assert sum("updatedafter" in query for query in service.queries) == (4 if kind is Usgs else 1)


@pytest.mark.parametrize(("kind", "seen_after_s"), [(Usgs, 15), (SeisComp, 600)])
def test_yesterday_s_event_is_still_followed(polling, kind, seen_after_s):
    watch = polling(service := kind(quake := Quake("us1", T0)))
    watch.at(60, DAY)
    quake.magnitude, quake.updated = 5.5, T0 + DAY + 5
    service.quakes["us2"] = Quake("us2", T0 + 10, updated=T0 + DAY + 5)
    assert list(watch.at(DAY + seen_after_s)) == ["us1", "us2"]


@both
@pytest.mark.parametrize("age_s", [100, DAY])
def test_a_deleted_event_is_withdrawn_at_the_second_answer_and_may_return(polling, kind, age_s):
    watch = polling(kind(quake := Quake("us1", T0)))
    watch.at(60)
    quake.is_deleted = True
    assert not watch.at(age_s, age_s + 15)
    assert watch.at(age_s + 60)["us1"]["withdrawn"] == "the catalog has deleted it"
    quake.is_deleted = False
    assert watch.at(age_s + 700)["us1"]["withdrawn"] is None


def test_an_event_that_did_not_happen_is_withdrawn_and_never_begun(polling):
    false = Quake("b", T0, type="not existing")
    watch = polling(SeisComp(quake := Quake("a", T0), false))
    assert list(watch.at(60)) == ["a"]
    quake.type = "not existing"
    assert watch.at(75)["a"]["withdrawn"]


@both
def test_an_event_revised_below_the_least_magnitude_is_not_deleted(polling, kind):
    watch = polling(service := kind(quake := Quake("us1", T0)))
    watch.at(60)
    quake.magnitude = 3
    entry = watch.at(*range(75, 300, 15))["us1"]
    assert (entry["withdrawn"], entry["origin"]["magnitude"]) == (None, 3)
    assert sum("eventid" in query for query in service.queries) == 1


@pytest.mark.parametrize("age_s", [75, 7200])
def test_an_event_whose_id_changes_stays_one_event(polling, age_s):
    watch = polling(service := Usgs(Quake("us1", T0)))
    watch.at(60, age_s - 15)
    service.quakes = {"ci9": Quake("ci9", T0 + 2, other_ids=("us1",), updated=T0 + age_s - 1)}
    due = watch.at(age_s, age_s + 15, age_s + 700)
    assert list(due) == ["us1"] and (due["us1"]["id"], due["us1"]["withdrawn"]) == ("ci9", None)
    assert "ci9" in due["us1"]["public_id"] and "ci9" in due["us1"]["origin_id"]


def test_of_two_merged_events_one_is_withdrawn(polling):
    watch = polling(service := Usgs(Quake("us1", T0), kept := Quake("ci9", T0 + 2)))
    watch.at(60)
    del service.quakes["us1"]
    kept.other_ids = ("us1",)
    due = watch.at(75)
    assert {k: x["withdrawn"] for k, x in due.items()} == {
        "us1": "the catalog has merged it into ci9"
    }


def test_an_empty_database_withdraws_nothing(polling):
    watch = polling(service := SeisComp(*(Quake(f"e{k}", T0 + k) for k in range(6))))
    watch.at(60)
    service.quakes = {}
    assert not watch.at(75, 150, 900, 1000) and "lists none" in watch.news.notes[0]


@pytest.mark.parametrize("fault", [503, b"<html>Maintenance</html>", b"\0\1", document([])[:-9]])
def test_nonsense_is_a_failure_and_not_an_empty_list(polling, fault):
    watch = polling(service := Usgs(Quake("us1", T0)))
    watch.at(60)
    service.fault, service.quakes["us2"] = fault, Quake("us2", T0 + 70)
    with pytest.raises(Unreachable):
        watch.at(150)
    service.fault = None
    assert list(watch.at(9000)) == ["us2"]


def test_a_faulty_event_costs_only_itself(polling):
    quakes = Quake("a", T0, depth_km=9000), Quake("b", T0), Quake("c", T0 + DAY)
    watch = polling(SeisComp(*quakes, Quake("d", T0, magnitude=99)))
    assert list(watch.at(60)) == ["b"]
    assert [note[:22] for note in watch.news.notes] == [
        "a is passed over: dept",
        "c is passed over: its ",
    ]


def test_a_month_off_is_caught_up_with_and_today_comes_first(polling):
    watch = polling(service := SeisComp())
    watch.at(0)
    service.most = 2
    service.quakes = {f"e{k}": Quake(f"e{k}", T0 + k * DAY) for k in range(31)}
    assert "e30" in (first := watch.at(30 * DAY + 60)) and len(first) < 5
    rest = watch.at(*(30 * DAY + 75 + 15 * k for k in range(30)))
    assert sorted([*first, *rest]) == sorted(service.quakes)


@pytest.mark.parametrize(("west", "east"), [(170, -170), (170, 190)])
def test_a_region_across_the_date_line(polling, west, east):
    quakes = (Quake(f"e{x}", T0, longitude=x) for x in (160, 175, -175, -160))
    watch = polling(SeisComp(*quakes), replace(SCOPE, region=(30, 50, west, east)))
    assert sorted(watch.at(60)) == ["e-175", "e175"]


def test_a_replay_knows_an_event_only_after_its_notice(polling):
    watch = polling(SeisComp(Quake("a", T0 + 5000)), replace(SCOPE, since=T0, until=T0 + DAY))
    assert not watch.at(0) and watch.news.more_at == T0 + 5070
    assert not watch.at(5069) and list(watch.at(5070)) == ["a"]


def drop(folder, name, quake, written=None):
    (folder / name).write_bytes(document([SeisComp.element(quake)]))
    if written:
        os.utime(folder / name, (written, written))


def test_files_in_a_folder(polling, tmp_path):
    (folder := tmp_path / "in").mkdir()
    drop(folder, "z-first.xml", Quake("a", T0), T0 + 30)
    drop(folder, "a-second.xml", Quake("a", T0, 5.2), T0 + 40)
    drop(folder, ".hidden.xml", Quake("h", T0))
    whole = document([SeisComp.element(Quake("b", T0))])
    (folder / "b.xml").write_bytes(whole[:300])
    (folder / "c.xml").write_text('<seiscomp version="0.12"/>')
    watch = polling(folder)
    assert {k: x["origin"]["magnitude"] for k, x in watch.at(60).items()} == {"a": 5.2}
    assert not watch.news.notes
    (folder / "b.xml").write_bytes(whole)
    assert list(watch.at(75)) == ["b"]
    assert len(watch.news.notes) == 1 and "sccnv" in watch.news.notes[0]
    (folder / "b.xml").unlink()
    bare = f'<event publicID="{SeisComp.PREFIX}a"><type>not existing</type></event>'
    (folder / "gone.xml").write_bytes(document([bare]))
    assert {k: bool(x["withdrawn"]) for k, x in watch.at(90).items()} == {"a": True}


def test_an_id_that_is_used_again_is_another_event(polling, tmp_path):
    drop(tmp_path, "1.xml", Quake("event", T0))
    drop(tmp_path, "2.xml", Quake("event", T0 + DAY))
    watch = polling(tmp_path)
    assert len(watch.at(DAY + 60)) == 2 and not watch.at(DAY + 75)


def test_a_replay_of_a_folder_takes_each_file_when_it_was_written(polling, tmp_path):
    drop(tmp_path, "1.xml", Quake("a", T0), T0 + 40)
    drop(tmp_path, "2.xml", Quake("a", T0, 5.2), T0 + 400)
    watch = polling(tmp_path, replace(SCOPE, since=T0, until=T0 + DAY))
    assert watch.at(45)["a"]["origin"]["magnitude"] == 4.6 and watch.news.more_at == T0 + 405
    assert watch.at(405)["a"]["origin"]["magnitude"] == 5.2
