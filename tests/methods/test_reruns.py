"""A rerun of a finished job does no work, unless something that the result follows from changed."""

import os
import shutil
from dataclasses import replace

import numpy as np
import obspy
import pytest

import gpuinv
from gpuinv.figures import gallery
from gpuinv.formats.waveforms import has_samples_elsewhere
from gpuinv.methods import reruns
from gpuinv.methods.run import RunOptions, run
from gpuinv.methods.scan.method import scan_method
from tests.command import call
from tests.events import FAST, rewrite

KEYS = FAST | {"search.depths_km": [10]}


class Prepares(Exception):
    pass


def rerun(folder, changes=None, **options):
    def prepare(job, threads):
        raise Prepares

    job = gpuinv.load_job(folder / "scan.toml", KEYS | (changes or {}))
    return run(replace(scan_method(), prepare=prepare), job, folder / "out", RunOptions(**options))


@pytest.fixture(scope="module")
def finished(event, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished") / "quake"
    shutil.copytree(event[0].parent, folder, ignore=shutil.ignore_patterns("out"))
    job = (folder / "scan.toml").read_text()
    (folder / "scan.toml").write_text(job[: job.index("[windows.body]")])
    solution = gpuinv.scan(gpuinv.load_job(folder / "scan.toml", KEYS), folder / "out", threads=1)
    assert solution.automatic
    return folder, solution


@pytest.fixture
def folder(finished, tmp_path):
    """The same content, in another place and with other times."""
    return shutil.copytree(finished[0], tmp_path / "quake", copy_function=shutil.copyfile)


def test_a_finished_automatic_job_is_returned_without_a_look_at_its_records(finished, folder):
    (folder / "out/solution.json").unlink()
    assert rerun(folder) == rerun(folder, overwrite="other") == finished[1]
    assert gpuinv.read_solution(folder / "out/solution.json") == finished[1]


def test_other_options_or_keys_run_again(folder):
    for options in ({"overwrite": True}, {"backend": "numpy"}):
        with pytest.raises(Prepares):
            rerun(folder, **options)
    # The second is the default, but once it is stated the epicentre is held.
    for changes in ({"search.source": "dc"}, {"search.north_km": [0]}):
        with pytest.raises(Prepares):
            rerun(folder, changes)


@pytest.mark.parametrize("change", ["record", "lost", "added", "model", "name", "version"])
def test_a_changed_input_runs_again(folder, change, monkeypatch):
    record, model = folder / "waveforms/XX.S01.BHZ.sac", folder / "crust.model"
    before = record.stat()
    if change == "record":
        rewrite(folder, "S01.BHZ", np.negative)
        os.utime(record, ns=(before.st_atime_ns, before.st_mtime_ns))
    elif change == "lost":
        record.unlink()
    elif change == "added":
        shutil.copy(record, record.with_name("more.sac"))
    elif change == "model":
        model.write_text(model.read_text().replace("3.6", "3.5"))
    elif change == "name":
        folder = folder.rename(folder.with_name("another"))
    else:
        monkeypatch.setattr(reruns, "version", lambda name: "99")
    with pytest.raises(Prepares):
        rerun(folder)


def test_a_table_of_corrections_counts_by_its_content(folder):
    job, marks = gpuinv.load_job(folder / "scan.toml", {"data.corrections": "a.csv"}), set()
    for delay_s in (1, 2):
        (folder / "a.csv").write_text(f"station,delay_s\nS01,{delay_s}\n")
        marks.add(reruns.input_fingerprint("", job, True))
    assert len(marks) == 2


def test_a_library_counts_by_its_files_and_a_service_is_never_taken_as_unchanged(folder):
    def mark(greens):
        (folder / "job.toml").write_text(f'[data]\nwaveforms = "waveforms"\n[greens]\n{greens}')
        return reruns.input_fingerprint("", gpuinv.load_job(folder / "job.toml"), True)

    (member := folder / "fk/crust_10/50.grn.0").parent.mkdir(parents=True)
    member.write_text("one")
    first = mark('library = "fk"')
    assert first and mark('library = "fk"') == first
    member.write_text("other")
    assert mark('library = "fk"') != first
    assert mark('instaseis = "syngine://ak135f_5s"') == ""


def test_formats_that_keep_their_samples_in_another_file_are_known(folder):
    obspy.read().write(str(folder / "a.QHD"), "Q")
    obspy.read().write(str(folder / "a.txt"), "SLIST")
    # The first columns of CSS 3.0's wfdisc: sta a6, chan a8, time f17.5, wfid i8.
    (folder / "a.wfdisc").write_text(f"{'RJOB':<6} {'BHZ':<8} {1296474900:17.5f} {1:8d}\n")
    names = "a.QHD", "a.wfdisc", "a.txt", "waveforms/XX.S01.BHZ.sac", "crust.model"
    assert [has_samples_elsewhere(folder / name) for name in names] == [True] * 2 + [False] * 3


def test_the_command_draws_again_only_what_is_missing(event, tmp_path, monkeypatch):
    monkeypatch.setattr(gallery, "usual", lambda result: ["depth"])
    command = "linear", event[0], "--out", tmp_path, "--set", "uncertainty.enabled=false"
    figure = tmp_path / "figures/depth.png"
    call(*command, "--no-figures")
    call(*command)
    figure.write_text("as drawn")
    call(*command)
    assert figure.read_text() == "as drawn"
    figure.unlink()
    call(*command)
    assert figure.exists()
