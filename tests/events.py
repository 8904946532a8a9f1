"""Quick inversions of the synthetic event, and changes to its files."""

import numpy as np
import xarray
from obspy.io.sac import SACTrace

import gpuinv

SMALL = {
    "search.orientations": {"strike": 11, "dip": 3, "rake": 5},
    "search.lune": {"gamma": 5, "delta": 7},
    "uncertainty.samples": 100,
    "uncertainty.bootstrap": 10,
}
FAST = SMALL | {"uncertainty.enabled": False}


def quick(folder, changes=None, out=None, method=gpuinv.scan):
    """At the true depth, on a small grid, with no uncertainty."""
    job = gpuinv.load_job(folder / "scan.toml", FAST | {"search.depths_km": [10]} | (changes or {}))
    return method(job, out or folder / "out", overwrite=True)


def tensor_of(solution):
    return np.array(list(solution.tensor_nm.values()))


def opened(folder, group=None):
    return xarray.load_dataset(folder / "result.h5", engine="h5netcdf", group=group)


def rewrite(folder, pattern, change):
    """Apply `change` to the samples of the records whose names match."""
    for path in sorted(folder.glob(f"waveforms/*{pattern}*".replace("**", "*"))):
        trace = SACTrace.read(str(path))
        trace.data = np.asarray(change(trace.data), "f4")
        trace.write(str(path))
