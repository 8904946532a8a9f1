"""How often the automatic inversion's 90 % intervals hold the truth, on generated events.

    python -m bench.calibration [--events N] [--first SEED] [--jobs N] [--right-model]

Every event and path has a wrong model of its own (tests/wrong_earth.py). Even seeds are double
couples, and odd ones are elsewhere on the lune.
"""

import argparse
import logging
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import gpuinv
from bench.events import OVERRULED
from gpuinv.results.solution import source_values
from gpuinv.source.tensors import kagan_angle_deg, magnitude
from tests.wrong_earth import write_wrong_event

EVENTS = 120
WRONG = 1.5  # at which the median variance reduction is about that of the real events


def trial(seed: int, wrong: float) -> dict[str, float]:
    logging.getLogger("gpuinv").setLevel(logging.ERROR)
    rng = np.random.default_rng([seed, 1])
    lune = (rng.uniform(-20, 20), rng.uniform(-45, 45)) if seed % 2 else (0, 0)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["GPUINV_CACHE"] = f"{folder}/cache"
        tensor, depth_km = write_wrong_event(Path(folder), seed, wrong=wrong, lune=lune)
        s = gpuinv.scan(Path(folder, "scan.toml"), Path(folder, "out"), threads=1)
    assert s.uncertainty and s.uncertainty.evidence
    ends, kagan = s.uncertainty.intervals, float(kagan_angle_deg(source_values(s), tensor))
    true = {
        "kagan_deg": kagan,
        "mw": magnitude(tensor),
        "depth_km": depth_km,
        "gamma_deg": lune[0],
        "delta_deg": lune[1],
    }
    row = {
        key: float(ends[key][0] - 1e-6 <= value <= ends[key][1] + 1e-6)
        for key, value in true.items()
    }
    return row | {
        "is_dc": seed % 2 == 0,
        "rejected": s.uncertainty.evidence.double_couple_rejected,
        "angle": kagan,
        "bound": ends["kagan_deg"][1],
        "dmw": s.mw - magnitude(tensor),
        "fit": s.variance_reduction,
        "named": len(s.automatic.faulty_stations),
        "overruled": any(one.code in OVERRULED for one in s.warning_details),
        "stations": len(s.stations),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--events", type=int, default=EVENTS)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--right-model", action="store_true")
    asked = parser.parse_args()
    with ProcessPoolExecutor(asked.jobs) as pool:
        seeds = range(asked.first, asked.first + asked.events)
        rows = list(pool.map(partial(trial, wrong=0 if asked.right_model else WRONG), seeds))
    x = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    print(f"{len(rows)} events; the share that each 90 % interval holds")
    for key in ("kagan_deg", "mw", "depth_km", "gamma_deg", "delta_deg"):
        halves = (x[key][x["is_dc"] == is_dc].mean() for is_dc in (True, False))
        print(
            f"  {key:<10}{x[key].mean():5.0%}   double couples {{:.0%}}, others {{:.0%}}".format(
                *halves
            )
        )
    for name, own in (("double couples", x["is_dc"]), ("other sources", ~x["is_dc"])):
        print(f"The double couple is rejected for {x['rejected'][own].sum()} of {own.sum()} {name}")
    print(f"Medians: Kagan angle {np.median(x['angle']):.1f}°, bound {np.median(x['bound']):.1f}°")
    print(f"Median variance reduction {np.median(x['fit']):.0f} %")
    print(f"Mw error: {x['dmw'].mean():+.3f} ± {x['dmw'].std():.3f}")
    print(f"Sound entries that were overruled: {x['overruled'].sum()}")
    stations = (x["named"] + x["stations"]).sum()
    print(f"Sound stations named as faulty: {x['named'].sum()} of {stations}")


if __name__ == "__main__":
    main()
