"""Kills and full disks."""

import random
import resource
import subprocess
import time

from tests.command import GPUINV, assert_same_result, call, run, scan

FEW_SAMPLES = "--set", "uncertainty.samples=100", "--set", "uncertainty.bootstrap=10"


def stamp(path):
    try:
        return path.stat().st_mtime_ns
    except FileNotFoundError:
        return None


def dense(strikes):
    return (
        *("--set", f"search.orientations={{strike={strikes},dip=18,rake=36}}"),
        *("--set", "search.lune={gamma=21,delta=41}"),
        *FEW_SAMPLES,
    )


def test_a_scan_killed_at_random_moments_ends_as_an_undisturbed_one(event, tmp_path):
    # Sized from a trial, so that the search outlasts several checkpoints on any machine.
    trial = scan(event[0], tmp_path / "trial", *dense(72), "--threads", "1")["scan"]
    grid = dense(int(72 * 6 / trial["seconds"]) + 1)
    scan(event[0], tmp_path / "calm", *grid, "--threads", "2")
    out, rng = tmp_path / "killed", random.Random(1)
    command = [GPUINV, "scan", event[0], "--out", out, *grid, "--threads", "1"]
    said = ""
    for watched in ("result.partial", "checkpoint.npz", "checkpoint.npz"):
        before = stamp(out / watched)
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            while stamp(out / watched) == before and process.poll() is None:
                time.sleep(0.01)
            time.sleep(rng.uniform(0, 0.2))
            process.kill()
            said += process.stderr.read()
    said += call(*command[1:], "--no-figures").stderr
    assert "resuming at" in said
    assert_same_result(tmp_path / "calm", out)


def test_a_refused_write_is_a_clear_error_and_leaves_the_earlier_result(event, tmp_path):
    small = "--set", "search.orientations={strike=8,dip=3,rake=4}", *FEW_SAMPLES
    scan(event[0], tmp_path, *small)
    before = {name: (tmp_path / name).read_bytes() for name in ("result.h5", "solution.json")}
    for limit in (1000, len(before["result.h5"]) // 2):
        done = run(
            *("scan", event[0], "--out", tmp_path, "--overwrite", *small),
            code=1,
            preexec_fn=lambda size=limit: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
        )
        assert "the disk is full" in done.stderr
        assert before == {name: (tmp_path / name).read_bytes() for name in before}


def test_a_volume_larger_than_the_disk_is_refused_before_the_search(event, tmp_path):
    huge = (
        *("--set", "search.orientations={strike=7200,dip=1800,rake=1800}"),
        *("--set", "search.lune={gamma=21,delta=41}", "--set", "output.volume=true"),
    )
    done = call("scan", event[0], "--out", tmp_path, *huge, code=1)
    assert "will take about" in done.stderr
    assert "MB free" in done.stderr
