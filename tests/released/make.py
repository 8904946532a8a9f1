"""Stores what a release writes, for the tests: `python -m tests.released.make PATH/TO/gpuinv`.

Install the release in an environment of its own and name its command. It runs on the tests'
synthetic event, and its files go into VERSION.tar.xz here. An archive is never made again: it is
what later releases must go on reading.

    event/                 SAC files, a model, weights with first motions, and two jobs
    scan/ linear/ na/      the results of scan.toml
    bare/                  the result of bare.toml, which has no windows (not in 0.1.0's archive)
    cmt3d/                 the result of `write_cmt3d_folder`'s files
    catalog/               a catalog of that event
    fetched/               `fetch` from a server on loopback, then `init`'s job
    fetched.json           the solution of that job
"""

import lzma
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from gpuinv.synthetic import write_event
from tests.events import write_cmt3d_folder
from tests.servers import Fdsn, as_counts, serving

ORIGIN = {
    "time": "2020-01-01T00:00:00Z",
    "latitude": 40,
    "longitude": 20,
    "depth_km": 10,
    "magnitude": 4.6,
}
FETCH_OPTIONS = [f"--set=event.{key}={value}" for key, value in ORIGIN.items()]
KEPT = "event", "scan", "linear", "na", "bare", "cmt3d", "catalog", "fetched", "fetched.json"
_WEIGHTS = "".join(f"{name} 0 1 1 1 1 1 0 0\n" for name in ("S01/+1", "S02/-1", "S03/+1"))
_KIND = 'source = "full"\n'
_ONE_DEPTH = "--set=search.depths_km=[10]"
_SMALL = (
    "--set=search.orientations={strike=12,dip=4,rake=6}",
    "--set=search.lune={gamma=5,delta=7}",
    "--set=uncertainty.samples=100",
    "--set=uncertainty.bootstrap=10",
)
_FEW = [f"--set=neighbourhood.{x}" for x in ("n_s=16", "n_r=4", "iterations=6", "cutoff=0.5")]
# By result: the command, its input and its options.
RUNS = {
    "scan": ("scan", "event/scan.toml"),
    "bare": ("scan", "event/bare.toml"),
    "linear": ("linear", "event/scan.toml", _ONE_DEPTH, "--set=search.times_s=[-1,0,1]"),
    "na": ("na", "event/scan.toml", _ONE_DEPTH, *_FEW),
    "cmt3d": ("cmt3d", "derivatives/INVERSION.PAR", "--set=uncertainty.bootstrap=10"),
}


def without_windows(job):
    """The text of a job, less its windows and its kind of source."""
    return job[: job.index("[windows.")] + job[job.index("[search]") :].replace(_KIND, "")


def _write_job_folder(folder):
    # So quiet that every window is fitted, and no shift is in doubt by a cycle.
    write_event(folder, 4, noise=0.002, time_error_s=0.3)
    (folder / "weights.dat").write_text(_WEIGHTS)
    job = (folder / "scan.toml").read_text()
    job = job.replace("[data]\n", '[data]\nweights = "weights.dat"\n')
    job = job.replace("strike = 24, dip = 6, rake = 12", "strike = 12, dip = 4, rake = 6")
    job += "lune = { gamma = 5, delta = 7 }\n\n[uncertainty]\nsamples = 100\nbootstrap = 10\n"
    (folder / "scan.toml").write_text(job)
    (folder / "bare.toml").write_text(without_windows(job))


def _write_all(command, folder):
    def run(*arguments):
        done = subprocess.run([command, *arguments], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        return done.stdout

    def invert(method, given, out, *options):
        return run(method, given, "--out", out, "--no-figures", "--json", *options)

    _write_job_folder(folder / "event")
    write_cmt3d_folder(folder / "derivatives")
    for out, (method, given, *options) in RUNS.items():
        invert(method, given, out, *options)

    shutil.copytree(folder / "event", folder / "events/one")
    run("catalog", "events", "--out", "catalog", "--jobs=1", "--no-figures", _ONE_DEPTH)

    with serving(Fdsn(*as_counts(folder / "event"))) as address:
        run("fetch", "--service", address, "--out", "fetched", *FETCH_OPTIONS)
    shutil.copy(folder / "event/crust.model", folder / "fetched")
    run("init", "fetched", _ONE_DEPTH, *_SMALL)
    (folder / "fetched.json").write_text(invert("scan", "fetched/scan.toml", "of_fetched"))
    return run("--version").split()[-1]


def _anonymous(member):
    member.uid = member.gid = member.mtime = 0
    member.uname = member.gname = ""
    return member


def main(command):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        os.environ |= {"GPUINV_CACHE": str(folder / "cache"), "no_proxy": "127.0.0.1"}
        archive = Path(__file__).with_name(f"{_write_all(command, folder)}.tar.xz")
        # The only absolute paths: those of the files that the catalog watches for changes.
        record = folder / "catalog/events/one/record.json"
        record.write_text(record.read_text().replace(f"{folder}/events/one/", ""))
        with tarfile.open(archive, "x:xz", preset=9 | lzma.PRESET_EXTREME) as tar:
            for name in KEPT:
                tar.add(folder / name, name, filter=_anonymous)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
