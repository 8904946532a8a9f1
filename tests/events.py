"""Quick inversions of the synthetic event, and changes to its files."""

import shutil

import numpy as np
import xarray
from obspy.io.sac import SACTrace

import gpuinv
from gpuinv.synthetic import write_event
from tests.sampling import SEED

SMALL = {
    "search.orientations": {"strike": 11, "dip": 3, "rake": 5},
    "search.lune": {"gamma": 5, "delta": 7},
    "search.seed": SEED,
    "uncertainty.samples": 100,
    "uncertainty.bootstrap": 10,
}
FAST = SMALL | {"uncertainty.enabled": False}
CMT_ELEMENTS = "Mrr", "Mtt", "Mpp", "Mrt", "Mrp", "Mtp"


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


def write_cmt3d_folder(folder):
    """The synthetic event as CMT3D's files, to start from an Mrt. Returns its INVERSION.PAR."""
    write_event(folder, 4, time_error_s=0)
    (folder / "synthetics").mkdir()
    for name, element in zip(CMT_ELEMENTS, 1e15 * np.eye(6), strict=True):
        write_event(folder / name, 4, tensor_nm=element, noise=0, time_error_s=0)
        for path in (folder / name).glob("waveforms/*"):
            path.rename(folder / f"synthetics/{path.name}.{name}")
    names = sorted(path.name for path in folder.glob("waveforms/*"))
    for name in names:
        shutil.copy(folder / f"synthetics/{name}.Mrt", folder / f"synthetics/{name}")
    pairs = "".join(f"waveforms/{name}\nsynthetics/{name}\n1\n5 60\n" for name in names)
    (folder / "windows").write_text(f"{len(names)}\n{pairs}")
    start = {"time shift": 0, "half duration": 1, "latitude": 40, "longitude": 20, "depth": 10}
    start |= dict.fromkeys(CMT_ELEMENTS, 0) | {"Mrt": 1e22}
    header = "PDE 2020 1 1 0 0 0.00 40.0 20.0 10.0 4.6 4.6 Here\nevent name: synthetic\n"
    (folder / "CMT").write_text(header + "".join(f"{key}: {x}\n" for key, x in start.items()))
    (folder / "INVERSION.PAR").write_text(
        "CMT\nNEW\n6\n0.01 1 1e22\nwindows\nF\n1 1 1 0 0 0 0\nF\nF F 0\nF\n"
    )
    return folder / "INVERSION.PAR"
