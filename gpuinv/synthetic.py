"""An ordinary event folder, made from a known source."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from obspy import UTCDateTime
from obspy.geodetics import gps2dist_azimuth
from obspy.io.sac import SACTrace

from gpuinv.files import write_atomically
from gpuinv.formats.models import read_model
from gpuinv.greens.base import ROWS, element_weights
from gpuinv.greens.layered import Layered
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import moment_of_mw
from gpuinv.source.time_functions import trapezoid

_MODEL = """\
# thickness vs vp density Qs Qp
 4 2.9 5.0 2.5 200  400
26 3.6 6.2 2.8 400  800
 0 4.5 7.9 3.3 600 1200
"""
_JOB = """\
# A synthetic event. Its origin is in the SAC headers.

[data]
waveforms = "waveforms/*.sac"
units = "m/s"

[greens]
model = "crust.model"

[windows.body]
phase = "P"
before_s = 8
length_s = 24
band_hz = [0.05, 0.16]
max_shift_s = 2

[windows.surface]
phase = "S"
before_s = 25
length_s = 90
band_hz = [0.03, 0.1]
max_shift_s = 3

[search]
source = "full"
depths_km = [6, 10, 14]
orientations = { strike = 24, dip = 6, rake = 12 }
"""
_EPICENTRE, _DEPTH_KM, _MW = (40.0, 20.0), 10.0, 4.6
_LEAD_S, _NOISE = 60, 0.02


def write_event(folder: Path, stations: int = 8, seed: int = 0) -> dict[str, Any]:
    """Write scan.toml, a model and noisy records with time errors. Returns the true source."""
    rng = np.random.default_rng(seed)
    tensor = np.sqrt(2) * moment_of_mw(_MW) * unit_tensor(-10, 20, 40, 55, -65)
    write_atomically(folder / "crust.model", _MODEL)
    write_atomically(folder / "scan.toml", _JOB)
    turns = 2 * np.pi * (np.arange(stations) + rng.uniform(0, 0.6, stations)) / stations
    offsets = rng.uniform(0.5, 1.4, (stations, 1)) * np.c_[np.cos(turns), 1.3 * np.sin(turns)]
    places = (_EPICENTRE + offsets).astype("f4").tolist()
    paths = [gps2dist_azimuth(*_EPICENTRE, *place) for place in places]
    provider = Layered(read_model(folder / "crust.model"), 0.16, 130, None)
    sets = provider.get(_DEPTH_KM, [path[0] / 1000 for path in paths])
    for k, (place, path, greens) in enumerate(zip(places, paths, sets, strict=True), 1):
        clean = [tensor @ element_weights(c, path[1]) @ greens.traces[ROWS[c]] for c in "ZRT"]
        lead = round(_LEAD_S / greens.dt)
        spectrum = np.fft.rfft(np.pad(clean, ((0, 0), (lead, 0))))
        f = np.arange(spectrum.shape[1]) / (greens.dt * (lead + greens.traces.shape[1]))
        records = np.fft.irfft(spectrum * trapezoid(1, 0.5)(f), lead + greens.traces.shape[1])
        records += _NOISE * np.abs(records).max() * rng.normal(size=records.shape)
        start = greens.start_s - lead * greens.dt + rng.uniform(-1, 1)
        for component, samples in zip("ZRT", records, strict=True):
            trace = SACTrace(data=samples.astype("f4"), delta=greens.dt, knetwk="XX", mag=_MW)
            trace.reftime = UTCDateTime(2020, 1, 1)
            trace.b, trace.o, trace.kstnm, trace.kcmpnm = start, 0, f"S{k:02}", f"BH{component}"
            (trace.stla, trace.stlo), (trace.evla, trace.evlo) = place, _EPICENTRE
            content = io.BytesIO()
            trace.write(content)
            write_atomically(folder / f"waveforms/XX.S{k:02}.BH{component}.sac", content.getvalue())
    return {"tensor_nm": tensor.tolist(), "depth_km": _DEPTH_KM}
