"""A watch from its command line, on a generated event that is served as it would have arrived."""

import csv
import json
import signal
import subprocess
import time
from pathlib import Path
from unittest import mock

import numpy as np
import obspy
import pytest
from lxml import etree
from obspy.io.quakeml.core import _validate

import gpuinv
from gpuinv.backends.cuda.shared import SharedGpus
from gpuinv.catalog import isolation
from gpuinv.catalog.live import look, tables
from gpuinv.catalog.live.publishing.outbox import _couriers
from gpuinv.catalog.live.rules import Watching
from gpuinv.catalog.live.schedule import Stages
from gpuinv.catalog.versions.history import read_history
from gpuinv.catalog.versions.saving import result_fingerprint, save_review
from gpuinv.errors import OutputError
from gpuinv.files import write_atomically
from tests.command import GPUINV, call
from tests.event_services import Quake, SeisComp, document, posix
from tests.events import tensor_of
from tests.observatory import Observatory, quick_template, received, write_receiver
from tests.servers import as_counts, write_sds

T0 = posix("2020-01-01T00:00:00")
REPLAY = "--replay", "2019-12-31T23:00", "2020-01-01T03:00"
TEMPLATE = (
    quick_template("crust.model")
    + """\
agency = "TEST"
[watch]
first_stations = 2
late_hours = 2
"""
)


@pytest.fixture(scope="module")
def network(event):
    return as_counts(event[0].parent)


def write_template(folder, event):
    (folder / "job.toml").write_text(TEMPLATE)
    (folder / "crust.model").write_bytes((event[0].parent / "crust.model").read_bytes())
    write_receiver(folder)
    return "--template", folder / "job.toml", "--no-figures", "--backend", "cpu", "--threads", 1


def without_children(*arguments, code=0):
    """The looks and the tables in this process, which saves their imports."""

    def run(order, budget):
        return json.loads(json.dumps(look.answer(order, budget, SharedGpus())))

    def finish(writer):
        tables.write_tables(arguments[arguments.index("--out") + 1], False)
        return True

    with (
        mock.patch.object(isolation, "run_isolated", run),
        mock.patch.multiple(tables.TableWriter, keep_up=lambda _: None, finish=finish),
    ):
        return call(*arguments, code=code)


def rows_of(out):
    with (out / "catalog.csv").open(newline="") as file:
        return {row["event"]: row for row in csv.DictReader(file)}


class Killed(BaseException):
    pass


@pytest.fixture(scope="module")
def replayed(event, network, tmp_path_factory):
    """`real` is first placed 4 km off. `false` is its double, and is deleted. S04 comes late.

    The services are down for a while, and the watch dies just after its first version is saved.
    """
    folder = tmp_path_factory.mktemp("replay")
    real, false = Quake("real", T0, latitude=40.04), Quake("false", T0 + 0.5, 4.0)
    services = Observatory(*network, SeisComp(real, false), folder / "out")
    services.changes = [
        (T0 + 120, lambda: setattr(false, "is_deleted", True)),
        (T0 + 600, lambda: vars(real).update(latitude=40.0, revision=2)),
    ]
    services.late["S04"], services.outages = (0, T0 + 2000), [(T0 + 170, T0 + 300)]
    options = write_template(folder, event)
    with services.serving() as address:
        command = "watch", "--event-service", address, "--service", address, "--out", folder / "out"
        command += (*options, *REPLAY, "--publish", "--pause-s", 0, "--jobs", 1)
        with mock.patch.object(look, "_draw", side_effect=Killed), pytest.raises(Killed):
            without_children(*command)
        assert len(list(folder.glob("out/events/*/versions/0*"))) == 1
        assert "PROBLEM: the watch is not running" in call("status", folder / "out", code=1).stdout
        said = without_children(*command)
        assert services.refused and said.stdout.startswith("OK\nFinished")
        (folder / "final.xml").write_bytes(document([SeisComp.element(real)]))
        call(
            "catalog",
            folder / "final.xml",
            "--service",
            address,
            "--out",
            folder / "night",
            *options,
        )
        yield folder, command


def test_it_ends_with_the_solution_of_a_catalog_of_the_final_origin(replayed):
    out = replayed[0] / "out"
    row, (night,) = rows_of(out)["real"], rows_of(replayed[0] / "night").values()
    for key in ("mrr", "mtt", "mpp", "mrt", "mrp", "mtp", "latitude", "time", "misfit", "stations"):
        assert row[key] == night[key]
    assert (row["stations"], row["cause"], row["flags"]) == ("4", "", "")
    assert "real" in (out / "index.html").read_text()


def test_each_version_has_its_reason(replayed):
    reasons = [one.comment for one in read_history(replayed[0] / "out/events/real").versions]
    assert reasons[0].startswith("first solution (") and "s of records" in reasons[0]
    assert reasons[-3:] == [
        "longer records (3 stations, whole records)",
        "the epicentre moved by 4.4 km (3 stations, whole records)",
        "1 more station (4 stations, whole records)",
    ]
    assert sum("first" in reason for reason in reasons) == 1


def test_no_solution_has_a_sample_from_its_future(replayed):
    folder = replayed[0] / "out/events/real"
    early = [one.live for one in read_history(folder).versions if one.live["end_s"]]
    assert early
    for notes in early:
        stream = obspy.read(str(folder / notes["input"] / "waveforms/*"))
        last = max(trace.stats.endtime.timestamp for trace in stream)
        assert notes["began"] - 12 < last <= notes["began"] - 10


def test_each_version_is_published_once_and_in_order(replayed):
    sent = received(replayed[0])
    newest = read_history(replayed[0] / "out/events/real").newest
    assert [x["version"] for x in sent if x["event"] == "real"] == list(range(1, newest + 1))
    assert not list((replayed[0] / "out/outbox").glob("[!.]*"))


def test_a_withdrawn_event_is_marked_and_taken_back(replayed):
    *solutions, last = (x for x in received(replayed[0]) if x["event"] == "false")
    assert solutions and last["action"] == "withdrawal"
    assert last["retracted"] == [x["version"] for x in solutions]
    row = rows_of(replayed[0] / "out")["false"]
    assert (row["flags"], row["evaluation_status"]) == ("withdrawn", "rejected") and row["mw"]
    assert gpuinv.read_solution(replayed[0] / "out/events/false/versions/0001").mw


def test_seiscomp_s_own_stylesheet_finds_the_catalog_s_origin(replayed):
    """scevent takes the event of the origin whose publicID is the triggeringOriginID."""
    data = Path(obspy.__file__).parent / "io/seiscomp/data"
    convert = etree.XSLT(etree.parse(data / "quakeml_1.2__sc3ml_0.12.xsl"))
    schema = etree.XMLSchema(etree.parse(data / "sc3ml_0.12.xsd"))
    triggers, ids = [], []
    for path in sorted(replayed[0].glob("out/events/real/published/*.xml")):
        assert _validate(str(path))
        schema.assertValid(converted := etree.fromstring(bytes(convert(etree.parse(path)))))
        (mechanism,), (origin,) = (
            converted.findall(f"*/{{*}}{x}") for x in ("focalMechanism", "origin")
        )
        assert origin.get("publicID") == mechanism.findtext("*/{*}derivedOriginID")
        assert origin.find("{*}magnitude").get("publicID") == mechanism.findtext(
            "*/{*}momentMagnitudeID"
        )
        assert mechanism.findtext("{*}creationInfo/{*}agencyID") == "TEST"
        assert converted.find("*/{*}event").get("publicID") == "real"
        triggers.append(mechanism.findtext("{*}triggeringOriginID"))
        ids.append(mechanism.get("publicID"))
    assert (triggers[0], triggers[-1]) == ("Origin/real.1", "Origin/real.2")
    assert len(set(ids)) == len(ids)
    sent = obspy.read_events(str(path))[0].focal_mechanisms[0].moment_tensor.tensor
    solved = tensor_of(gpuinv.read_solution(replayed[0] / "out/events/real"))
    np.testing.assert_allclose(
        [sent[f"m_{x}"] for x in ("rr", "tt", "pp", "rt", "rp", "tp")], solved
    )


def test_running_it_again_changes_nothing_and_another_use_of_the_folder_is_refused(replayed):
    folder, command = replayed
    before = received(folder)
    without_children(*command)
    assert received(folder) == before
    live = [word for word in command if word not in (*REPLAY, "--publish")]
    assert "this folder holds a replay from" in call(*live, code=2).stderr
    night = "catalog", folder / "final.xml", *command[3:14]
    assert "belongs to `gpuinv watch`" in call(*night, code=2).stderr


@pytest.fixture
def dropped(event, network, tmp_path):
    """The options for an SDS archive and a folder with the event's file."""
    write_sds(network[0], tmp_path / "sds")
    network[1].write(str(tmp_path / "stations.xml"), format="STATIONXML")
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.xml").write_bytes(document([SeisComp.element(Quake("a", T0))]))
    sources = "--sds", tmp_path / "sds", "--stations", tmp_path / "stations.xml"
    options = *write_template(tmp_path, event), "--set", "watch.poll_s=1"
    return "watch", "--event-folder", tmp_path / "in", "--out", tmp_path / "out", *sources, *options


def until(holds):
    for _ in range(6000):
        if holds():
            return
        time.sleep(0.05)
    raise AssertionError("it never happened")


def test_a_live_watch_is_killed_while_it_publishes_and_then_reviewed(dropped, tmp_path):
    """The command itself kills the watch, and ends only after that."""
    (tmp_path / "receive").write_text(
        "#!/bin/sh\nif [ -e pid ]; then kill -9 $(cat pid); rm pid; fi\necho $2 >> sent.txt\n"
    )
    out, words = tmp_path / "out", [GPUINV, *map(str, dropped)]
    with subprocess.Popen(words) as first:
        (tmp_path / "pid").write_text(str(first.pid))
        try:
            assert first.wait(240) == -signal.SIGKILL
        finally:
            first.kill()
    until(lambda: received(tmp_path))
    with subprocess.Popen(words) as second:
        try:
            until(lambda: (out / "watch.log").read_text().count("watching") == 2)
            until(lambda: json.loads(call("status", out, "--json").stdout)["ok"])
            assert "another run is writing here" in call(*dropped, code=1).stderr
            with mock.patch("time.time", return_value=time.time() + 1000):
                assert "no poll has succeeded for 1,0" in call("status", out, code=1).stdout
        finally:
            second.terminate()
    assert second.returncode == 0 and rows_of(out)["a"]["version"] == "1"
    seen = 1, result_fingerprint(out / "events/a")
    save_review(out / "events/a", seen=seen, based_on=1, status="reviewed", author="Ann")
    _couriers.pop(out.resolve()).close()
    assert [(x["version"], x["author"]) for x in received(tmp_path)] == [(1, "gpuinv"), (2, "Ann")]


def test_a_version_gets_its_figures_after_it_is_announced(dropped, tmp_path, monkeypatch):
    def draw(folder):
        assert list(tmp_path.glob("out/outbox/a.*")) or (folder / "published/0001.xml").exists()
        write_atomically(folder / "report.html", "with figures")
        return folder / "report.html"

    monkeypatch.setattr(look, "report", draw)
    words = [word for word in dropped if word != "--no-figures"]
    without_children(*words, *REPLAY, "--set", "watch.replay_notice_s=400")
    assert (tmp_path / "out/events/a/versions/0001/report.html").read_text() == "with figures"


def test_a_full_disk_costs_no_event_and_a_replay_runs_no_command_unasked(dropped, tmp_path):
    keep, failures = look.keep_result, [OutputError("the disk is full")] * 2

    def keep_if_room(*arguments):
        if failures:
            raise failures.pop()
        return keep(*arguments)

    with mock.patch.object(look, "keep_result", keep_if_room):
        said = without_children(*dropped, *REPLAY, "--set", "watch.replay_notice_s=400")
    assert said.stderr.count("warning: a: the disk is full") == 1 and "1 solved" in said.stdout
    assert (tmp_path / "out/events/a/published/0001.xml").exists() and not received(tmp_path)


@pytest.mark.parametrize(
    ("more", "said"),
    [
        (("--event-service", "http://127.0.0.1:1"), "the events' source is unclear"),
        (("--region", 50, 40, 0, 10), "this is not a region"),
        (("--replay", "2020-01-02", "2020-01-01"), "not a past span"),
        (("--since", "yesterday"), "is not a time"),
        (("--set", "watch.pol_s=3"), "Did you mean poll_s?"),
        (("--set", 'publish.grades=["E"]'), "publish.grades"),
        (("--set", 'publish.command="echo a | mail"'), "No shell reads it"),
    ],
)
def test_mistakes_are_refused_at_once(dropped, more, said):
    assert said in call(*dropped, *more, code=2).stderr


def test_the_stages_follow_the_waves():
    """At 2.8 km/s, with 20 s more at magnitude 4."""
    stages = Stages.of([28 * k for k in range(1, 15)], 4, 460, Watching())
    assert stages.ages_s == pytest.approx([70, 120, 160]) and stages.first_s == pytest.approx(70)
    assert [stages.after(x, True) for x in (70, 120, 180)] == pytest.approx([120, 180, 460])
    assert stages.after(180, False) == 360
    assert Stages.of([56], 4, 460, Watching()).first_s == pytest.approx(40)
    assert Stages.of([], 4, 460, Watching()).first_s == 460
