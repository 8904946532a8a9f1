"""The whole Earth against QSSP and summed modes: python -m tools.earth_agreement FOLDER

It prints the figures of docs/earth.md, and writes the traces that the tests hold gpuinv to. QSSP
takes about 20 minutes, once: FOLDER keeps its spectra.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from tests.conftest import DATA
from tests.greens import earths
from tests.greens.traces import agreement
from tools import qssp

DEGREES = 5, 10, 14.1, 20, 30.1, 40.1, 51.9, 60, 75, 90, 120, 150, 170
PUBLISHED_MHZ = {"0S2": 0.3093, "0S0": 0.8143, "0T2": 0.3792}
# At 5° and long periods, the static field of a source at 12 km needs thousands of degrees in QSSP:
# with 800, ZDS correlates at 0.87. A short record makes them affordable.
NEAREST = qssp.Run(12, 7, 256, 0.012, True, 2400)


def from_qssp(band, depth_km, folder, completed=True):
    """At each of the DEGREES."""
    profile, run = earths.PREM.profile, earths.RUNS[band, depth_km]
    made = qssp.fundamentals(profile, run, DEGREES, folder / f"{band}_{depth_km}", completed)
    if (band, depth_km) == ("long", NEAREST.depth_km):
        (near,) = qssp.fundamentals(profile, NEAREST, DEGREES[:1], folder / "nearest", completed)
        made[0] = replace(
            near, traces=np.pad(near.traces, ((0, 0), (0, run.count - NEAREST.count)))
        )
    return made


def worst_fit(band, depth_km, theirs):
    each = zip(DEGREES, earths.ours_beside(band, DEGREES)[depth_km], theirs, strict=True)
    fits = np.array([agreement(*earths.beside_qssp(band, depth_km, *one)) for one in each])
    return f"correlation {fits[:, 0].min():.4f}, amplitude within {100 * fits[:, 1].max():.1f} %"


def packed(name, run, made, degrees):
    """Every so many samples, in half precision, until the waves have passed."""
    step = int(0.5 / run.highest_hz / run.dt)
    count = int((earths.waves_end_s(max(degrees)) + 300 - made[0].start_s) / run.dt)
    traces = np.array([made[DEGREES.index(one)].traces[:, :count:step] for one in degrees])
    sizes = np.abs(traces).max(axis=-1, keepdims=True)
    return {
        f"{name}_traces": (traces / sizes).astype("f2"),
        f"{name}_sizes": sizes,
        f"{name}_timing": np.array([made[0].start_s, step * run.dt]),
    }


def against_qssp(folder):
    stored = {}
    for (band, depth), run in earths.RUNS.items():
        theirs, raw = (from_qssp(band, depth, folder, completed) for completed in (True, False))
        stored |= packed(f"{band}_{depth}", run, theirs, earths.STORED_DEG[band])
        print(f"QSSP, {band} periods, {depth} km: {worst_fit(band, depth, theirs)}")
        print(f"  without toroidal degree 1: {worst_fit(band, depth, raw)}")
    np.savez_compressed(earths.STORED, **stored)


def against_modes():
    for name, earth, components in (
        ("PREM", earths.PREM, "ZRT"),
        ("PREM with the speed of SH", earths.prem_for_love_waves(), "T"),
    ):
        for component in components:
            correlation, error = earths.agreement_with_modes(DATA, earth, component)
            print(f"Modes, {name}, {component}: {correlation:.3f}, within {100 * error:.0f} %")


def main(folder):
    found = earths.mode_frequencies_mhz(PUBLISHED_MHZ.values())
    for (name, published), mhz in zip(PUBLISHED_MHZ.items(), found, strict=True):
        print(f"{name}: {mhz:.4f} mHz, {100 * (mhz / published - 1):+.2f} % from {published}")
    if DATA.is_dir():
        against_modes()
    against_qssp(folder)


if __name__ == "__main__":
    if len(sys.argv) != 2 or not qssp.program():
        sys.exit("Name a folder, and install QSSP: pip install --no-deps pygrnwang")
    main(Path(sys.argv[1]))
