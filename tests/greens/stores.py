"""Stores for the tests: gpuinv's own, and ones written byte by byte as Pyrocko's source says."""

import struct

import numpy as np
from typer.testing import CliRunner

from gpuinv.cli import app
from gpuinv.diagnostics import Diagnostics
from gpuinv.greens.base import Needs, SetNeeds
from gpuinv.greens.choice import open_provider
from gpuinv.job.inputs import Greens
from gpuinv.source.kinds import TENSOR
from gpuinv.synthetic import MODEL
from tests.greens.closed_forms import whole_space

GRID = "--depths", "6:14:2", "--distances", "40:200:4", "--highest-hz", "0.16"
ELEMENTS = np.array([1.0, -2.2, 0.7, 1.5, -0.9, 1.2]) * 1e15
VP, VS, DENSITY, RATE, PULSE_S = 6e3, 3.5e3, 2.7e3, 2, 1.0
CONFIG = """\
--- !pf.ConfigTypeA
id: by_hand
regions: []
earthmodel_1d: |2
      0.             6.             3.5            2.7          600.           300.
     90.             6.             3.5            2.7          600.           300.
sample_rate: 2.0
component_scheme: elastic10
tabulated_phases:
- !pf.TPDef
  id: anyP
  definition: P,p,\\P,\\p
ncomponents: 10
receiver_depth: 0.0
source_depth_min: 6000.0
source_depth_max: 12000.0
source_depth_delta: 2000.0
distance_min: 30000.0
distance_max: 55000.0
distance_delta: 5e3
"""


def greens_command(folder, out, *options, model=MODEL):
    """Runs it in this process, and gives what it printed."""
    (folder / "crust.model").write_text(model)
    words = ["greens", "--model", folder / "crust.model", "--out", folder / out, *options]
    return CliRunner().invoke(app, [*map(str, words), "--threads=1"], catch_exceptions=False).output


def opened(library, highest_hz=0.16, after_s=30, kind=TENSOR, phase="S", **keys):
    """The provider that a job gets, and its list of warnings."""
    diagnostics, sets = Diagnostics(), {"one": SetNeeds(phase, highest_hz, after_s, after_s)}
    needs = Needs(kind, sets, 0, 0, [], 0, [10], None)
    spec = Greens(library=library.name, **keys)
    return open_provider(spec, library.parent, needs, 1, diagnostics), diagnostics.warnings


def motion(greens, elements, azimuth_deg, traces=None):
    """Z, R and T."""
    traces = greens.traces if traces is None else traces
    return np.array([elements @ greens.mixing(c, azimuth_deg) @ traces for c in "ZRT"])


def stokes(source_m, receiver_m, first, count):
    """Displacement [motion, force, time] in a whole space for a smoothed step, in any axes."""
    s = 14 / 128 + 2j * np.pi * np.fft.rfftfreq(128 * RATE, 1 / RATE)
    shape = np.exp((s * PULSE_S) ** 2 / 2 - 10 * s) / s
    damped = np.fft.irfft(whole_space(receiver_m, source_m, s, VP, VS, DENSITY) * shape) * RATE
    traces = damped * np.exp(s[0].real * np.arange(128 * RATE) / RATE)
    return traces[..., first + 10 * RATE :][..., :count]


def of_tensor(matrix, source_m, receiver_m, first, count):
    slopes = [
        stokes(source_m + step, receiver_m, first, count)
        - stokes(source_m - step, receiver_m, first, count)
        for step in np.eye(3) / 2
    ]
    return np.einsum("jk,kijt->it", matrix, slopes)


def elastic10(depth_km, distance_km, receiver_km=0):
    """The first sample's number and ten records, as Pyrocko's backends make them.

    The axes are north, east and down, and the receiver is due north.
    """
    first, count = int(distance_km / 6 * RATE) - 7 * RATE, 30 * RATE
    ends = 1000 * np.array([[0, 0, depth_km], [distance_km, 0, receiver_km]], float)
    one, two, three, four = (
        of_tensor(np.array(matrix), *ends, first, count)
        for matrix in (
            [[1, 1, 0], [1, 0, 0], [0, 0, 0]],
            [[0, 0, 1], [0, 0, 1], [1, 1, 0]],
            np.diag([0, 0, 1]),
            np.diag([0, 1, 0]),
        )
    )
    rows = one[0], two[0], three[0], one[1], two[1], one[2], two[2], three[2], four[0], four[2]
    return [(first, row) for row in rows]


def write_store(folder, records, config=CONFIG):
    """Each record is its first sample's number and its samples, or None if it is not computed."""
    index, traces = struct.pack("<Qf", len(records), 1 / RATE), bytes(32)
    for record in records:
        first, samples = record or (0, [])
        samples = np.asarray(samples, "<f4")
        if not samples.any():
            index += struct.pack("<QiIff", record is not None, first, 0, 0, 0)
            continue
        offset = len(traces) if len(samples) > 2 else 2
        index += struct.pack("<QiIff", offset, first, len(samples), samples[0], samples[-1])
        traces += samples.tobytes() if len(samples) > 2 else b""
    folder.mkdir(exist_ok=True)
    (folder / "config").write_text(config)
    (folder / "index").write_bytes(index)
    (folder / "traces").write_bytes(traces)
    return folder
