"""Automatic inversions on a small grid, and changes to an event's records."""

from obspy.io.sac import SACTrace

import gpuinv
from gpuinv.methods.run import one_blas_thread
from gpuinv.methods.scan.method import prepare_for_scan
from tests.sampling import SEED

COARSE = {
    "search.lune": {"gamma": 5, "delta": 7},
    "search.orientations": {"strike": 12, "dip": 4, "rake": 6},
    "search.seed": SEED,
    "uncertainty.enabled": False,
}


def job_of(folder, changes=None):
    return gpuinv.load_job(folder / "scan.toml", COARSE | (changes or {}))


def inverted(folder, changes=None, out=None):
    return gpuinv.scan(job_of(folder, changes), out or folder / "out", threads=1)


@one_blas_thread
def chosen(folder, changes=None):
    """What is chosen before the grid is searched."""
    return prepare_for_scan(job_of(folder, changes), 1)


def codes(solution):
    return {one.code for one in solution.warning_details}


def alter(folder, pattern, change, prefix=""):
    """`change` alters each matching record's SACTrace. With a `prefix`, it alters a copy."""
    for path in sorted(folder.glob(f"waveforms/*{pattern}*.sac")):
        trace = SACTrace.read(str(path))
        change(trace)
        trace.write(str(path.with_name(prefix + path.name)))
