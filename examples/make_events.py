"""Writes three event folders with known sources and no jobs: `python make_events.py FOLDER`."""

import sys
from pathlib import Path

import numpy as np

from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import moment_of_mw
from gpuinv.synthetic import write_event

# Mw, depth in km, and gamma, delta, strike, dip and rake in degrees.
SOURCES = {
    "strike-slip": (4.2, 8, (0, 0, 120, 80, 10)),
    "thrust": (4.8, 12, (0, 0, 300, 35, 85)),
    "opening": (4.6, 5, (-15, 35, 40, 55, -65)),
}

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for seed, (name, (mw, depth_km, angles)) in enumerate(SOURCES.items()):
        folder = Path(sys.argv[1], name)
        if folder.exists():
            sys.exit(f"{folder} exists. Name another folder.")
        tensor_nm = np.sqrt(2) * moment_of_mw(mw) * unit_tensor(*angles)
        write_event(folder, seed=seed, tensor_nm=tensor_nm, depth_km=depth_km)
        # A folder's own job would win over the template.
        (folder / "scan.toml").unlink()
        print(f"{folder}: Mw {mw} at {depth_km} km")
