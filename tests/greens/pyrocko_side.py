"""What Pyrocko does for the tests, in one process of its own: it may need another NumPy.

In the folder that is named, it reads the stores of tensors/ and forces/ at the places in
asked.json, writes answers.json, and builds stores of its own with the ahfullgreen backend.
"""

import json
import sys
from pathlib import Path

import numpy as np
from pyrocko import cake, gf, moment_tensor
from pyrocko.ahfullgreen import AhfullgreenSTFImpulse, add_seismogram
from pyrocko.apps import fomosto
from pyrocko.fomosto import ahfullgreen

WHOLE_SPACE = "0 6 3.5 2.7 600 300\n60 6 3.5 2.7 600 300"


def seismograms(folder, source, distance_km, azimuth_deg):
    """Z, R and T, with the start and the step of their times."""
    engine = gf.LocalEngine(store_dirs=[str(folder)])
    azimuth = np.radians(azimuth_deg)
    targets = [
        gf.Target(
            north_shift=1000 * distance_km * np.cos(azimuth),
            east_shift=1000 * distance_km * np.sin(azimuth),
            azimuth=azimuth_deg + turn,
            dip=dip,
            quantity="displacement",
            store_id=engine.get_store_ids()[0],
        )
        for turn, dip in ((0, -90), (0, 0), (90, 0))
    ]
    traces = engine.process(source, targets).pyrocko_traces()
    return [traces[0].tmin, traces[0].deltat, [trace.ydata.tolist() for trace in traces]]


def tensor_source(elements, depth_km):
    tensor = moment_tensor.MomentTensor(m_up_south_east=moment_tensor.symmat6(*elements))
    return gf.MTSource(m6=tensor.m6(), depth=1000 * depth_km)


def build(folder, **keys):
    model = cake.LayeredModel.from_scanlines(cake.read_nd_model_str(WHOLE_SPACE))
    grid = {"source_depth_min": 6e3, "source_depth_max": 12e3, "source_depth_delta": 3e3}
    grid |= {"distance_min": 30e3, "distance_max": 70e3, "distance_delta": 4e3}
    ahfullgreen.init(str(folder), None, {"earthmodel_1d": model, "sample_rate": 2.0} | grid | keys)
    gf.Store(str(folder)).make_travel_time_tables()
    ahfullgreen.build(str(folder), nworkers=1)


def exact_displacement(elements, depth_km, distance_km, azimuth_deg):
    """Z, R and T every 0.5 s from -60 s, from the closed form and not from a store."""

    c, s = np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))
    place = 1000 * np.array([distance_km * c, distance_km * s, -depth_km])
    north, east, down = np.zeros((3, 400))
    m6 = tensor_source(elements, depth_km).m6
    add_seismogram(
        *(6e3, 3.5e3, 2.7e3, 600, 300, place, (0, 0, 0), m6, "displacement", 0.5, -60),
        *(north, east, down),
        stf=AhfullgreenSTFImpulse(),
    )
    return np.array([-down, c * north + s * east, c * east - s * north]).tolist()


def answers(folder, asked):
    tensors, forces = folder / "tensors", folder / "forces"
    for store in (tensors, forces):
        fomosto.main(["check", str(store)])
    store, (up, south, east) = gf.Store(str(tensors)), asked["force"]
    places = [(1000 * depth, 1000 * distance) for depth, distance, _ in asked["places"]]
    made = {
        "tensors": [
            seismograms(tensors, tensor_source(asked["tensor"], depth), *way)
            for depth, *way in asked["places"]
        ],
        "forces": [
            seismograms(forces, gf.SFSource(fn=-south, fe=east, fd=-up, depth=1000 * depth), *way)
            for depth, *way in asked["places"]
        ],
        "stored": [[store.t(f"{{stored:any_{w}}}", at) for w in "PS"] for at in places],
        "traced": [
            [store.t(f"first{{cake:{w}|cake:{w.lower()}}}", at) for w in "PS"] for at in places
        ],
        "holes": [bool(store.get_stored_phase(f"any_{w}").check_holes()) for w in "PS"],
        "moho_km": store.config.earthmodel_1d.discontinuity("moho").z / 1000,
        "stats": store.stats(),
    }
    build(folder / "theirs")
    theirs = gf.Store(str(folder / "theirs"))
    made["their_times"] = [theirs.t(f"{{stored:any{w}}}", (7e3, 45e3)) for w in "PS"]
    made["records"] = [exact_displacement(asked["tensor"], 9, *way) for way in asked["stations"]]
    return made


if __name__ == "__main__":
    here = Path(sys.argv[1])
    found = answers(here, json.loads((here / "asked.json").read_text()))
    (here / "answers.json").write_text(json.dumps(found, default=float))
