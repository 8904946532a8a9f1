"""The order of work, and what happens when a worker, the disk or the feed is held up."""

import logging
import sqlite3
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict
from types import SimpleNamespace

import pytest

from gpuinv.catalog import isolation
from gpuinv.catalog.isolation import EventBudget
from gpuinv.catalog.live import logs, watcher
from gpuinv.catalog.live.feeds.entries import read_entries
from gpuinv.catalog.live.feeds.news import News, Scope
from gpuinv.catalog.live.rules import Watching
from gpuinv.catalog.live.state import Outcome, opened
from gpuinv.catalog.live.tables import write_tables
from gpuinv.catalog.live.watcher import Plan, Watcher, run_live
from gpuinv.catalog.outputs import read_rows
from gpuinv.catalog.pools import Workers
from gpuinv.catalog.records import Order
from gpuinv.catalog.template import Template
from gpuinv.errors import InputError
from tests.event_services import Quake, SeisComp, document

T0 = 1.6e9


def news_of(*quakes):
    return News({}, read_entries(document(map(SeisComp.element, quakes))))


def done(value, future=None):
    (future := future or Future()).set_result(value)
    return future


@pytest.fixture
def watch(tmp_path):
    """With two workers, whose looks end when the test says so."""
    workers = Workers(SimpleNamespace(submit=lambda *_: Future()), EventBudget("run", 1, 1, None))
    plan = Plan(tmp_path, SimpleNamespace(name="S"), Scope(3), Watching(), Order(), 2)
    with opened(tmp_path, create=True) as state:
        yield Watcher(plan, state, workers, SimpleNamespace(is_due=False))


def hear(watch, now, *quakes):
    watch.end_poll(done(news_of(*quakes)), now, now)
    watch.start_looks(now)


def running(watch):
    return sorted(look.name for look in watch.looks.values())


def end(watch, name, now, outcome=None, record=None):
    future = next(future for future, look in watch.looks.items() if look.name == name)
    watch.end_look(done(record or {"outcome": asdict(outcome)}, future), now)
    watch.start_looks(now)


def test_a_large_earthquake_overtakes_a_swarm_that_waits_on_disk(watch, monkeypatch):
    interrupted = []
    monkeypatch.setattr(isolation, "interrupt", lambda run, name: interrupted.append(name))
    hear(watch, T0, *(Quake(f"s{k}", T0 - 300 + k, 3 + k / 200) for k in range(200)))
    assert running(watch) == ["s198", "s199"]
    hear(watch, T0 + 15, Quake("main", T0, 6.5), Quake("after", T0 + 9, 4.5))
    assert not interrupted
    watch.start_looks(T0 + 21)
    assert interrupted == ["s198"]
    end(watch, "s198", T0 + 21, record={"status": "interrupted"})
    assert running(watch) == ["main", "s199"]
    end(watch, "s199", T0 + 22, Outcome("ok"))
    end(watch, "after", T0 + 23, Outcome("ok"))
    assert running(watch) == ["main", "s198"] and interrupted == ["s198"]


def test_an_interrupted_child_is_not_run_again(tmp_path, monkeypatch):
    (tmp_path / "endless.py").write_text("import sys\nsys.stdin.read()\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    budget = EventBudget("interrupted", 1, 60, None, program="endless")
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(isolation.run_isolated, Order("e", str(tmp_path)), budget)
        while not watcher.wait([future], 0.01).done:
            isolation.interrupt("interrupted", "e")
    assert future.result()["status"] == "interrupted"


def test_a_revision_during_a_look_is_not_lost(watch):
    hear(watch, T0, Quake("a", T0))
    hear(watch, T0 + 15, Quake("a", T0, 5.5))
    end(watch, "a", T0 + 20, Outcome("ok", is_whole=True))
    assert [look.entry["origin"]["magnitude"] for look in watch.looks.values()] == [5.5]


def test_an_archive_s_failure_is_tried_ever_less_often_until_it_answers_for_one(watch):
    hear(watch, T0, Quake("a", T0), Quake("b", T0))
    times, trouble = [T0], Outcome(None, trouble="down")
    while times[-1] < T0 + 7 * 86_400:
        end(watch, "a", times[-1], trouble), end(watch, "b", times[-1], trouble)
        times.append(watch.state.next_due())
        watch.start_looks(times[-1])
    assert times[1] == T0 + 15 and 30 < len(times) < 60
    end(watch, "b", times[-1], trouble)
    end(watch, "a", times[-1], Outcome("ok"))
    assert running(watch) == ["b"]


def test_a_full_disk_and_a_poll_that_never_ends_cost_no_event(watch, monkeypatch):
    now, polls, never = [T0], [], threading.Event()

    def poll(at, cursor, followed):
        polls.append(at)
        if len(polls) == 1:
            never.wait()
        return news_of(*(Quake(f"e{k}", T0) for k in range(50)))

    def pass_time(*arguments):
        now[0] += 10
        never.wait(0.001)
        # SQLite answers a write beyond this size as it does one to a full disk.
        database.execute(f"PRAGMA max_page_count = {pages if len(polls) < 4 else 10**6}")
        watch.is_stopping = bool(watch.looks) or now[0] > T0 + 10**5

    database: sqlite3.Connection = watch.state._database
    pages = database.execute("PRAGMA page_count").fetchone()[0]
    watch.plan.feed.poll = poll
    monkeypatch.setattr(watcher, "wait", pass_time)
    monkeypatch.setattr(watcher, "time", SimpleNamespace(sleep=pass_time))
    run_live(watch, lambda: None, lambda: now[0])
    never.set()
    assert 900 < polls[1] - polls[0] < 1000 and len(polls) >= 4
    assert watch.state.counts() == {"waiting": 50}
    assert any("disk is full" in note for note in watch._told)


def test_the_tables_list_a_failed_event_and_not_yet_one_that_waits(watch, tmp_path):
    hear(watch, T0, Quake("crashed", T0), Quake("waiting", T0))
    end(watch, "crashed", T0 + 100, record={"status": "failed", "cause": "its process crashed"})
    write_tables(tmp_path, figures=False)
    (row,) = read_rows(tmp_path)
    assert (row["event"], row["status"], row["cause"]) == (
        "crashed",
        "failed",
        "its process crashed",
    )
    assert watch.state.named("crashed").due == T0 + 200


def test_a_log_stays_within_its_bound(tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "_MOST_BYTES", 1000)
    with logs.logging_to(tmp_path / "log"):
        for k in range(300):
            logging.getLogger("gpuinv").warning("line %d", k)
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 4000
    assert "line 299" in (tmp_path / "log").read_text()


def test_a_rule_may_change_the_grades_and_not_the_command(tmp_path):
    text = '[greens]\nmodel = "ak135"\n[publish]\ngrades = ["a"]\n[[rules]]\nmagnitude = [6, 10]\n'
    (path := tmp_path / "job.toml").write_text(text + "set = { publish.grades = [] }")
    template = Template(path, {}, True)
    assert [template.live(rules).publish.grades for rules in ([], template.rules)] == [("A",), ()]
    path.write_text(text + 'set = { publish.command = ["x"] }')
    with pytest.raises(InputError, match="the same for all events"):
        Template(path, {}, True)
