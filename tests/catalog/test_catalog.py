import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import obspy
import pytest
import xarray
from obspy.io.quakeml.core import _validate

from gpuinv.catalog.template import Rule
from gpuinv.cluster import connected
from gpuinv.files import locked, safe_name
from gpuinv.synthetic import write_event
from tests.command import GPUINV, assert_same_result, call, run, scan
from tests.cuda.nodes import noted
from tests.events import opened, rewrite
from tests.servers import Fdsn, as_counts, serving

SETTINGS = [
    "search.orientations={strike=8,dip=3,rake=4}",
    "search.lune={gamma=5,delta=7}",
    "search.depths_km=[10]",
    "uncertainty.samples=100",
    "uncertainty.evidence=false",
]
QUICK = ["--no-figures", *(word for setting in SETTINGS for word in ("--set", setting))]


@pytest.fixture
def events(event, tmp_path):
    for k in range(3):
        write_event(tmp_path / f"events/e{k}", 4, seed=k)
    return tmp_path / "events"


def catalog(events, out, *options, code=0):
    """With the driver in this process and one child, since each process pays for its imports."""
    return call("catalog", events, "--out", out, "--jobs", 1, *QUICK, *options, code=code)


def rows(out):
    with (out / "catalog.csv").open(newline="") as file:
        return {row["event"]: row | {"seconds": ""} for row in csv.DictReader(file)}


def assert_is_the_solution_s(row, folder):
    s = json.loads((folder / "solution.json").read_text())
    ends, azimuths = s["uncertainty"]["intervals"], sorted(x["azimuth_deg"] for x in s["stations"])
    same = "depth_km", "mw", "misfit", "variance_reduction", "gamma_deg", "delta_deg"
    expected = {key: s[key] for key in same} | s["tensor_nm"]
    expected |= {key: s["centroid"][key] for key in ("latitude", "longitude")}
    expected |= zip(("strike", "dip", "rake"), s["planes"][0], strict=True)
    expected |= {"mw_low": min(ends["mw"]), "mw_high": max(ends["mw"])}
    expected |= {"kagan_deg": ends["kagan_deg"][1], "warnings": len(s["warnings"])}
    expected |= {"stations": 4, "gap_deg": np.diff([*azimuths, azimuths[0] + 360]).max()}
    assert {key: float(row[key]) for key in expected} == pytest.approx(expected)
    assert float(row["mw_low"]) < float(row["mw_high"]) and row["grade"] == s["grade"]


def station_events(out):
    with (out / "stations.csv").open(newline="") as file:
        return [int(row["events"]) for row in csv.DictReader(file)]


def stamps(out):
    return {path.parent.name: path.stat().st_mtime_ns for path in out.glob("events/*/result.h5")}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_dprk_with_a_corrupt_seventh_event(data, tmp_path):
    events, out = tmp_path / "events", tmp_path / "out"
    events.mkdir()
    for path in data.glob("dprk/events/*"):
        (events / path.name).symlink_to(path)
    bad = shutil.copytree(path, events / "=bad <b>", copy_function=shutil.copyfile)
    for record in sorted(bad.glob("*.sac"), reverse=True):
        record.write_bytes(record.read_bytes()[:900])
    grid = "search.orientations={strike=24,dip=6,rake=12}"
    done = run("catalog", events, "--out", out, "--no-figures", "--set", grid, code=1)
    found = rows(out)
    assert record.name in found.pop("'=bad <b>")["cause"] and record.name in done.stdout
    assert [row["status"] for row in found.values()] == ["ok"] * 6
    later = list(found.values())[1:]
    assert [float(row["mw"]) for row in later] == pytest.approx(
        [4.0, 4.2, 4.3, 4.4, 5.05], abs=0.15
    )
    assert max(float(row["misfit"]) for row in later) <= 0.12
    log = (out / "events/20061009013528000/log.txt").read_text()
    assert "too loud: IC.HIA" in log and "no data" in log
    assert len(obspy.read_events(str(out / "catalog.xml"))) == 6 and _validate(
        str(out / "catalog.xml")
    )
    stored = xarray.load_dataset(out / "catalog.h5", engine="h5netcdf")
    assert stored.mw.sel(event="20170903033001000") == float(later[-1]["mw"])
    index = (out / "index.html").read_text()
    assert "<b>" not in index and index.count('/report.html"') == 6


def test_by_default_the_index_has_its_maps_and_an_event_its_figures(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "events/e0")
    call("catalog", tmp_path / "events", "--out", tmp_path / "out", *QUICK[1:])
    assert "<canvas" in (tmp_path / "out/index.html").read_text()
    assert 'alt="Waveform fits"' in (tmp_path / "out/events/e0/report.html").read_text()


def test_a_rerun_does_only_what_is_missing_failed_or_changed(events, tmp_path):
    out, job = tmp_path / "out", (events / "e2/scan.toml").read_text()
    (events / "e2/scan.toml").write_text(job.replace("units", "unit"))
    catalog(events, out, code=1)
    assert "Did you mean units" in call("status", out).stdout
    assert station_events(out) == [2] * 4
    first = stamps(out)
    (events / "e2/scan.toml").write_text(job)
    rewrite(events / "e0", "", lambda x: x)
    record = events / "e1/waveforms/XX.S01.BHZ.sac"
    before = record.stat()
    rewrite(events / "e1", "S01.BHZ", lambda x: 1.1 * x)
    os.utime(record, ns=(before.st_atime_ns, before.st_mtime_ns))
    catalog(events, out)
    second = stamps(out)
    assert [second[name] == first.get(name) for name in ("e0", "e1", "e2")] == [True, False, False]
    assert station_events(out) == [3] * 4
    assert "[" not in catalog(events, out).stderr
    (out / "events/e0/result.h5").unlink()
    assert catalog(events, out).stderr.count("grade") == 1
    assert station_events(out) == [3] * 4


@pytest.mark.parametrize(
    ("grid", "limit", "said"),
    [
        ("strike = 720, dip = 180, rake = 36", ("--time-limit-s", 12), "time limit"),
        (
            "strike = 4, dip = 2, rake = 2 }\nlune = { gamma = 1001, delta = 601",
            ("--memory-limit-gb", 0.3),
            "memory limit",
        ),
    ],
)
def test_an_event_past_a_limit_fails_alone(events, tmp_path, grid, limit, said):
    for name, cells in (
        ("e0", grid),
        ("e1", "strike = 4, dip = 2, rake = 2"),
        ("e2", "strike = 4, dip = 2, rake = 2"),
    ):
        job = events / name / "scan.toml"
        job.write_text(
            job.read_text().replace("strike = 24, dip = 6, rake = 12", cells) + "prune = false\n"
        )
    call(
        "catalog",
        events,
        "--out",
        tmp_path / "out",
        "--no-figures",
        "--set",
        "uncertainty.enabled=false",
        *limit,
        code=1,
    )
    found = rows(tmp_path / "out")
    assert [row["status"] for row in found.values()] == ["failed", "ok", "ok"]
    assert said in found["e0"]["cause"]


def children(pid):
    tasks = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(word) for path in tasks for word in path.read_text().split()]


def hang(folder):
    """Makes an event wait for ever, on a pipe in its model's place."""
    (folder / "crust.model").rename(folder / "kept")
    os.mkfifo(folder / "crust.model")


@contextmanager
def started(*arguments):
    with subprocess.Popen(
        list(map(str, arguments)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def status(out):
    return json.loads(call("status", out, "--json").stdout)


def test_a_crash_fails_one_event_a_second_run_is_refused_and_sigterm_stops_cleanly(
    events, tmp_path
):
    out = tmp_path / "out"
    hang(events / "e0"), hang(events / "e2")
    with started(GPUINV, "catalog", events, "--out", out, "--jobs", 1, *QUICK) as driver:
        log = out / "events/e0/log.txt"
        for attempt in (1, 2):
            wait_until(lambda k=attempt: log.exists() and log.read_text().count("started") == k)
            os.kill(children(driver.pid)[0], signal.SIGSEGV)
        wait_until((out / "events/e1/log.txt").exists)
        reused = children(driver.pid)
        wait_until((out / "events/e2/log.txt").exists)
        assert children(driver.pid) == reused
        assert (status(out)["active"], status(out)["running"]) == (True, ["e2"])
        assert "another run" in catalog(events, out, code=1).stderr
        (child,) = children(driver.pid)
        driver.terminate()
        assert driver.wait(30) == 143
    assert not Path(f"/proc/{child}").exists()
    assert {name: row["status"] for name, row in rows(out).items()} == {"e0": "failed", "e1": "ok"}
    assert "crashed (Segmentation fault)" in status(out)["failed"]["e0"]
    assert (status(out)["active"], status(out)["waiting"]) == (False, 1)


def test_two_gpus_help_an_event_on_every_core_to_the_cpu_s_answers(events, node, tmp_path):
    command = "catalog", events, *QUICK, "--set", "search.orientations={strike=16,dip=4,rake=6}"
    command += "--set", "search.prune=false"
    run(*command, "--out", tmp_path / "cpu", "--backend", "cpu", "--jobs", 1)
    assert not noted(node, "contexts")
    out, cores = tmp_path / "cuda", min(len(os.sched_getaffinity(0)), 3)
    with ExitStack() as held:
        # While their turns are held, as many events wait as are run at once.
        for name in ("e0", "e1", "e2"):
            held.enter_context(locked(out / "events" / name, ".turn"))
        with started(GPUINV, *command, "--out", out, "--backend", "cuda") as driver:
            wait_until(lambda: len(children(driver.pid)) == cores + 1)
            held.close()
            assert driver.wait(120) == 0
    (server, first), (same, second) = sorted(noted(node, "contexts"))
    assert (first, second) == (0, 1) and server == same != driver.pid
    assert {gpu for _, gpu in noted(node, "sweep_meridians")} == {0, 1}
    assert list(rows(out)) == ["e0", "e1", "e2"]
    for name, row in rows(out).items():
        expected = rows(tmp_path / "cpu")[name]
        for key in ("misfit", "mw", "strike", "dip", "rake"):
            assert float(row[key]) == pytest.approx(float(expected[key]), rel=1e-5), key
        # The CPU polishes the row's source from any start. These arrays are the kernels' own.
        ours, theirs = (opened(folder / "events" / name) for folder in (out, tmp_path / "cpu"))
        np.testing.assert_allclose(ours.orientation_misfit, theirs.orientation_misfit, atol=1e-5)
        fitted = theirs.orientation_misfit < 0.99
        np.testing.assert_allclose(
            ours.orientation_mw.where(fitted), theirs.orientation_mw.where(fitted), atol=1e-4
        )
        solution = json.loads((out / "events" / name / "solution.json").read_text())
        assert solution["scan"]["backend"] == "cpu+cuda"
    assert not Path(f"/proc/{server}").exists()


def test_a_gpu_that_is_required_and_missing_is_said_once(events, node, tmp_path):
    done = run("catalog", events, "--out", tmp_path / "out", "--device", 5, code=2)
    assert done.stderr.count("there is no GPU 5") == 1 and not any(tmp_path.glob("out/events/*"))


DASK = sys.executable, "-m"
LOCAL = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@pytest.fixture
def scheduler(tmp_path):
    """The address of one on loopback."""
    pytest.importorskip("distributed")
    file = tmp_path / "scheduler.json"
    with started(
        *DASK, "distributed.cli.dask_scheduler", *LOCAL, "--port", 0, "--scheduler-file", file
    ):
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"]


def worker(address, folder):
    options = "--nthreads", 1, "--no-nanny", "--local-directory", folder
    return started(*DASK, "distributed.cli.dask_worker", address, *LOCAL, *options)


@pytest.fixture
def cluster(scheduler, tmp_path):
    """A scheduler's address, and two worker processes."""
    with worker(scheduler, tmp_path) as first, worker(scheduler, tmp_path) as second:
        yield scheduler, [first, second]


def test_a_cluster_that_has_no_workers_or_loses_them_is_not_waited_for(events, scheduler, tmp_path):
    out = tmp_path / "out"
    command = "catalog", events, "--out", out, "--scheduler", scheduler, *QUICK
    said = call(*command, "--worker-wait-s", 0.3, code=1).stderr
    assert "has no workers: waiting" in said and f"dask worker {scheduler}" in said
    for name in ("e0", "e1", "e2"):
        hang(events / name)
    with worker(scheduler, tmp_path) as only, connected(scheduler) as client:
        client.wait_for_workers(1, timeout=120)
        with started(GPUINV, *command, "--worker-wait-s", 0) as driver:
            wait_until(lambda: children(only.pid))
            only.kill()
            assert driver.wait(60) == 1
    assert (status(out)["failed"], status(out)["waiting"]) == ({}, 3)


def test_a_killed_worker_and_a_killed_driver_end_in_the_undisturbed_catalog(
    events, cluster, tmp_path
):
    (address, workers), out = cluster, tmp_path / "out"
    write_event(events / "e3", 4, seed=3), write_event(events / "e4", 4, seed=4)
    catalog(events, tmp_path / "calm")
    command = "catalog", events, "--out", out, "--scheduler", address, *QUICK
    with started(GPUINV, *command) as driver:
        wait_until(lambda: any(out.glob("events/*/log.txt")) and children(workers[0].pid))
        workers[0].kill()
        wait_until(lambda: len(list(out.glob("events/*/record.json"))) >= 2)
        driver.kill()
    finished = {
        name: stamp
        for name, stamp in stamps(out).items()
        if (out / "events" / name / "record.json").exists()
    }
    assert len(finished) < 5
    call(*command)
    assert rows(out) == rows(tmp_path / "calm")
    assert finished.items() <= stamps(out).items()
    assert all(path.read_text().count("finished") == 1 for path in out.glob("events/*/log.txt"))


def test_a_worker_killed_in_mid_event_has_it_retried_in_the_same_run(events, cluster, tmp_path):
    (address, workers), out = cluster, tmp_path / "out"
    for name in ("e0", "e1"):
        hang(events / name)
    with started(GPUINV, "catalog", events, "--out", out, "--scheduler", address, *QUICK) as driver:
        wait_until(lambda: all((out / f"events/{name}/log.txt").exists() for name in ("e0", "e1")))
        for name in ("e0", "e1"):
            (events / name / "kept").replace(events / name / "crust.model")
        workers[0].kill()
        os.kill(children(workers[1].pid)[0], signal.SIGKILL)
        assert driver.wait(120) == 0
    assert [row["status"] for row in rows(out).values()] == ["ok"] * 3


def test_a_sharded_scan_equals_a_local_one(event, cluster, tmp_path):
    grid = (
        "--set",
        "search.orientations={strike=48,dip=12,rake=36}",
        "--set",
        "uncertainty.samples=100",
        "--set",
        "uncertainty.evidence=false",
    )
    scan(event[0], tmp_path / "local", *grid)
    scan(event[0], tmp_path / "sharded", *grid, "--scheduler", cluster[0])
    assert_same_result(tmp_path / "local", tmp_path / "sharded")


TEMPLATE = """\
[greens]
model = "crust.model"
[[rules]]
magnitude = [4.7, 6]
method = "linear"
set = { search.source = "dc" }
[[rules]]
longitude = [170, -170]
set = { search.source = "deviatoric" }
"""


@pytest.mark.parametrize("archive", ["fdsn", "sds"])
def test_a_list_under_a_template_with_rules(event, tmp_path, archive):
    stream, inventory = as_counts(event[0].parent)
    shutil.copy(event[0].with_name("crust.model"), tmp_path)
    (tmp_path / "t.toml").write_text(TEMPLATE)
    listed = [
        "../up,2020-01-01T00:00:00Z,40,20,10,4.6",
        "b,2020-01-01T00:00:00,40,20,,4.7",
        "late,2021-01-01 00:00:00,40,20,9,4",
    ]
    (tmp_path / "list.csv").write_text("\n".join(["ID,Time,Lat,Lon,Depth,Mag", *listed]))
    inventory.write(str(tmp_path / "s.xml"), format="STATIONXML")
    for trace in stream:
        path = (
            tmp_path
            / f"sds/2019/XX/{trace.stats.station}/{trace.stats.channel}.D/{trace.id}.D.2019.365"
        )
        path.parent.mkdir(parents=True)
        trace.write(str(path), format="MSEED")
    with serving(Fdsn(stream, inventory)) as address:
        source = (
            ("--service", address)
            if archive == "fdsn"
            else ("--sds", tmp_path / "sds", "--stations", tmp_path / "s.xml")
        )
        template = "--template", tmp_path / "t.toml"
        catalog(tmp_path / "list.csv", tmp_path / "out", *template, *source, code=1)
    found = rows(tmp_path / "out")
    assert [(row["method"], abs(float(row["delta_deg"] or 0)) > 5) for row in found.values()] == [
        ("scan", True),
        ("linear", False),
        ("", False),
    ]
    assert "no station has data" in found["late"]["cause"]
    assert not (tmp_path / "out/up").exists()


def test_folders_under_a_template_and_a_template_with_a_mistake(events, tmp_path):
    shutil.copy(events / "e0/crust.model", tmp_path)
    for name in ("e0", "e1"):
        (events / name / "scan.toml").unlink(), (events / name / "crust.model").unlink()
    text = '[data]\nwaveforms = "waveforms"\nunits = "m/s"\n' + TEMPLATE.replace("4.7", "4.5")
    command = events, events / "out", "--template", tmp_path / "t.toml"
    (tmp_path / "t.toml").write_text(text.replace("search.source", "search.sourse"))
    assert "Did you mean source" in catalog(*command, code=2).stderr
    (tmp_path / "t.toml").write_text(text)
    catalog(*command)
    assert [row["method"] for row in rows(events / "out").values()] == ["linear", "linear", "scan"]
    for name, row in rows(events / "out").items():
        assert_is_the_solution_s(row, events / "out/events" / name)


def test_a_region_may_cross_the_date_line():
    assert [
        Rule(longitude=(170, -170)).holds({"longitude": x}) for x in (175, -175, 185, 0, 160)
    ] == [True] * 3 + [False] * 2


def test_names_cannot_leave_the_folder_or_collide():
    names = [
        safe_name(text)
        for text in ("..", ".", "", "a/b", "a_b", "a b", "/etc", "x" * 300, "é", "è")
    ]
    assert len(set(names)) == 10
    assert all(
        Path(name).name == name and name[0] not in ".-" and len(name) < 100 for name in names
    )
