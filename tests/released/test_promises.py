"""What a release stored still opens, and its jobs and programs still run.

The archives here are written by `make.py`. A second set of each release's files, with a user's
program, is tested where it lies in ../shared/released.
"""

import json
import shutil
import subprocess
import sys
import tarfile
from itertools import product
from pathlib import Path

import numpy as np
import obspy
import pytest

import gpuinv
from gpuinv.catalog import outputs
from gpuinv.source.tensors import tensor_angle_deg
from tests.command import call
from tests.events import FAST, tensor_of, write_cmt3d_folder
from tests.released.inventory import inventory
from tests.released.make import FETCH_OPTIONS, RUNS, without_windows
from tests.results.conformance import departures
from tests.servers import Fdsn, serving

SHARED = Path(__file__).resolve().parents[3] / "shared/released"
COMMITS = "a85bde3", "99bec65"  # the folders there of 0.1.0 and 0.2.0
ARCHIVES = sorted(path.name for path in Path(__file__).parent.glob("*.tar.xz"))
RESULTS = "scan", "linear", "na", "cmt3d", "bare", "catalog/events/one"
STORED = [x for x in product([*ARCHIVES, *COMMITS], RESULTS) if x != ("0.1.0.tar.xz", "bare")]
of_every_result = pytest.mark.parametrize(("release", "name"), STORED, indirect=["release"])
DEPTH_TYPES = {True: "from moment tensor inversion", False: "operator assigned"}
OWN_FIGURES = {
    "scan": {"lune", "orientation", "confidence"},
    "linear": {"lune", "histograms"},
    "na": {"convergence", "ensemble"},
    "cmt3d": {"histograms"},
}


def copied(name, folder):
    if name in ARCHIVES:
        with tarfile.open(Path(__file__).with_name(name)) as archive:
            archive.extractall(folder, filter="data")
    elif (source := SHARED / name).is_dir():
        for path in (path for path in source.rglob("*") if path.is_file()):
            (copy := folder / path.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
    else:
        pytest.skip("the folder ../shared/released is absent")
    return folder


@pytest.fixture(params=[*ARCHIVES, *COMMITS])
def release(request, tmp_path_factory):
    """A copy that the tests share, in a folder of the release's name."""
    folder = tmp_path_factory.getbasetemp() / "released" / request.param
    return folder if folder.exists() else copied(request.param, folder)


@pytest.fixture(params=ARCHIVES)
def archived(request, tmp_path):
    return copied(request.param, tmp_path)


def printed(*arguments):
    return call(*arguments).stdout


def stored(folder):
    return json.loads((folder / "solution.json").read_text())


def solves_depth(old):
    if "solved_for" in old:
        return "depth_km" in old["solved_for"]
    # 0.1.0 exported every depth as solved. That stands, unless the result shows that it was held.
    parameters = old["details"].get("parameters", 0)
    return old["method"] == "na" or len(old["depths"]) > 1 or parameters > 6


def assert_same_source(solution, old):
    """Within what another computation of the Green's functions may change."""
    assert tensor_angle_deg(tensor_of(solution), list(old["tensor_nm"].values())) < 2
    assert solution.mw == pytest.approx(old["mw"], abs=0.02)
    assert solution.misfit == pytest.approx(old["misfit"], abs=0.005)
    assert solution.depth_km == old["depth_km"]
    assert len(solution.windows) == len(old["windows"])


def test_every_release_is_kept():
    assert {"0.1.0.tar.xz", "0.2.0.tar.xz"} <= set(ARCHIVES)


@of_every_result
def test_a_result_is_read_whole(release, name):
    old = stored(release / name)
    for path in ("", "result.h5", "solution.json"):
        now = json.loads(gpuinv.read_solution(release / name / path).to_json())
        assert {key: now[key] for key in old} == old
    solution = gpuinv.read_solution(release / name)
    assert list(departures(solution)) == []
    assert (
        solution.windows[0]["misfit"] == solution.windows[0].misfit == old["windows"][0]["misfit"]
    )


@of_every_result
def test_a_result_is_shown_and_compared(release, name):
    old, text = stored(release / name), printed("show", release / name)
    remarks = *old["warnings"], *(entry["trace"] for entry in old["rejected"])
    assert all(part in text for part in (f"Mw {old['mw']:.2f}", f"{old['misfit']:.4f}", *remarks))
    assert json.loads(printed("show", release / name, "--json")).items() >= old.items()
    compared = json.loads(printed("compare", release / "linear", release / name, "--json"))
    difference = old["mw"] - stored(release / "linear")["mw"]
    assert compared["difference"]["mw"] == pytest.approx(difference, abs=1e-9)


@pytest.mark.filterwarnings("ignore:Sample spacing read from SAC")
@of_every_result
def test_a_result_is_exported_in_every_format(release, name, tmp_path):
    old = stored(release / name)
    for kind in ("quakeml", "cmtsolution"):
        printed("export", release / name, "--format", kind, "--out", tmp_path / kind)
        tensor = obspy.read_events(tmp_path / kind)[0].focal_mechanisms[0].moment_tensor.tensor
        assert tensor.m_rt == pytest.approx(old["tensor_nm"]["mrt"], rel=1e-5)
    centroid = obspy.read_events(tmp_path / "quakeml")[0].preferred_origin()
    assert centroid.depth_type == DEPTH_TYPES[solves_depth(old)]
    meca = printed("export", release / name, "--format", "meca").splitlines()[1].split()
    assert float(meca[2]) == pytest.approx(old["depth_km"], rel=1e-5)
    cap = printed("export", release / name, "--format", "cap")
    assert f"Mw {old['mw']:.2f}" in cap and len(cap.splitlines()) == 3 + len(old["stations"])
    for kind in ("sac", "mseed"):
        printed("export", release / name, "--format", kind, "--out", tmp_path / kind)
        paths = list((tmp_path / kind).glob(f"*/*.{kind}"))
        assert len(paths) >= len(old["windows"]) and np.any(obspy.read(paths[0])[0].data)


@of_every_result
def test_every_figure_of_a_result_is_drawn(release, name, tmp_path):
    """Drawing is slow, so a release's second set of results has only each method's own drawn."""
    old = stored(release / name)
    own = OWN_FIGURES[old["method"]] | ({"depth"} if len(old["depths"]) > 1 else set())
    if old.get("automatic"):
        own = own - {"confidence"} | {"noise"}  # 0.2.0 stored no curves for an ensemble
    is_whole = release.name in ARCHIVES and not name.startswith("catalog")
    printed("plot", release / name, *(() if is_whole else own), "--out", tmp_path, "--dpi", 30)
    drawn = {path.stem.rstrip("-0123456789") for path in tmp_path.glob("*.png")}
    assert drawn >= own | ({"beachball", "waveforms"} if is_whole else set())
    assert "Misfit" in gpuinv.report(release / name, figures=False).read_text()


def test_a_review_can_write_a_catalog_s_tables_again(release, tmp_path):
    """Its table of stations has fewer columns than today's."""
    folder = shutil.copytree(release / "catalog", tmp_path / "catalog")
    (before,) = outputs.read_rows(folder)
    outputs.rewrite(folder)
    (after,) = outputs.read_rows(folder)
    assert after["mw"] == before["mw"] and "evaluation_status" in after
    assert "data-tensor" in (folder / "index.html").read_text()


def test_a_catalog_opens_in_status(release):
    status = json.loads(printed("status", release / "catalog", "--json"))
    assert (status["events"], status["ok"], status["failed"], status["active"]) == (1, 1, {}, False)
    assert "Finished: 1 of 1 events" in printed("status", release / "catalog")


@pytest.fixture(scope="module")
def afresh(tmp_path_factory):
    """Gives the folder of today's result of a run. Releases with the same input share one."""
    done = {}

    def run(release, name):
        method, given, *options = RUNS[name]
        job = release / given
        if name == "cmt3d":
            key = name
        else:
            key = name, job.read_bytes(), min(job.parent.glob("waveforms/*")).read_bytes()
        if key not in done:
            if name == "cmt3d":
                write_cmt3d_folder(job.parent)
            out = tmp_path_factory.mktemp(name)
            printed(method, job, "--out", out, "--no-figures", *options)
            done[key] = out
        return done[key]

    return run


def test_a_job_runs_unchanged_to_the_same_source_and_loses_nothing(release, afresh):
    out = afresh(release, "scan")
    assert_same_source(gpuinv.read_solution(out), stored(release / "scan"))
    assert inventory(release / "scan") - inventory(out) == set()


def test_a_job_with_no_windows_runs_to_the_same_source_and_loses_nothing(release, afresh, tmp_path):
    """Its windows are gpuinv's to choose, so the misfit and the trial depths may change."""
    if not (was := release / "bare").exists():
        # 0.1.0 ran such a job as any other, so its result had all that a scan's has.
        was, job = release / "scan", (release / "event/scan.toml").read_text()
        (release / "event/bare.toml").write_text(without_windows(job))
    out = afresh(release, "bare")
    solution, old = gpuinv.read_solution(out), stored(was)
    assert tensor_angle_deg(tensor_of(solution), list(old["tensor_nm"].values())) < 5
    assert solution.mw == pytest.approx(old["mw"], abs=0.03)
    assert solution.depth_km == pytest.approx(old["depth_km"], abs=1)
    assert inventory(was) - inventory(out) == set()
    printed("plot", out, "confidence", "--out", tmp_path, "--dpi", 30)
    assert (tmp_path / "confidence.png").exists()


def test_one_key_gives_a_job_with_no_windows_the_first_release_s_answer(tmp_path):
    """As docs/upgrading.md says. The polish takes a coarse grid to the same source."""
    release = copied(COMMITS[0], tmp_path)
    keys = {"automatic.enabled": False, "search.depths_km": [6, 10, 14]}  # as that run was given
    job = gpuinv.load_job(release / "event/bare.toml", FAST | keys)
    assert_same_source(gpuinv.scan(job, tmp_path / "out"), stored(release / "bare"))


@pytest.mark.parametrize("name", ["linear", "na", "cmt3d"])
def test_the_other_methods_lose_nothing(archived, afresh, name):
    assert inventory(archived / name) - inventory(afresh(archived, name)) == set()


def test_a_fetched_event_runs_with_the_job_that_init_wrote(archived):
    solution = gpuinv.scan(archived / "fetched/scan.toml", archived / "out")
    assert_same_source(solution, json.loads((archived / "fetched.json").read_text()))


def test_fetch_picks_up_a_fetched_event(archived):
    folder = archived / "fetched"
    service = Fdsn(
        obspy.read(folder / "waveforms/*"), obspy.read_inventory(folder / "stations/*S02*")
    )
    (lost,) = folder.glob("waveforms/*S02*")
    lost.unlink()
    with serving(service) as address:
        text = printed("fetch", "--service", address, "--out", folder, *FETCH_OPTIONS)
    assert "4 stations" in text and lost.exists()
    assert [station for kind, station in service.asked if kind == "dataselect"] == ["S02"]


@pytest.mark.parametrize("commit", COMMITS)
def test_a_user_s_program_runs_unchanged(commit, tmp_path):
    program = copied(commit, tmp_path / "release") / "program.py"
    done = subprocess.run([sys.executable, program, tmp_path], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "the program runs\n"), done.stderr
