"""Local records by ray theory: pulses with a coda, through real kinds of sensor."""

import numpy as np
from obspy import UTCDateTime
from obspy.io.sac import SACTrace
from scipy import signal

from gpuinv.data.channels import Channel
from gpuinv.data.sensors import Sensor
from gpuinv.formats.codes import Codes

FINE_DT, LEAD_S, LENGTH_S = 0.005, 25, 45
ORIGIN = UTCDateTime(2020, 1, 1)


def broadband(f):
    return 2j * np.pi * f


def arrival(rng, time_s, direct, coda):
    """Ground velocity at FINE_DT: a Brune pulse of this size, and scattered ones after it."""
    t = np.arange(-LEAD_S, LENGTH_S - LEAD_S, FINE_DT) - time_s
    spikes = 0.12 * coda * rng.normal(size=len(t)) * np.clip(t / 0.3, 0, 1) * np.exp(-t.clip(0) / 2)
    spikes[np.searchsorted(t, 0)] = direct
    age = 2 * np.pi * 4 * np.arange(0, 1, FINE_DT)
    return signal.fftconvolve(spikes, np.gradient(age**2 * np.exp(-age), age))[: len(t)]


def recorded(rng, velocity, noise, response=broadband, stride=4):
    """Through the sensor, and a digitiser whose zero-phase filter rings ahead of an onset."""
    f = np.fft.rfftfreq(len(velocity), FINE_DT).clip(1e-6)
    hum = np.fft.rfft(rng.normal(size=len(velocity))) * (2 + 30 / (1 + (f / 0.25) ** 3))
    counts = np.fft.irfft((np.fft.rfft(velocity) + noise * hum) * response(f) / broadband(f))
    taps = signal.firwin(40 * stride + 1, 0.9 / stride)
    samples = signal.fftconvolve(counts, taps, "same")[::stride]
    return Channel("XX.A..HHZ", samples, -LEAD_S, stride * FINE_DT, response)


def sensor(components, name="A", distance_km=30.0, azimuth_deg=0.0):
    sums = {letter: [(1.0, channel)] for letter, channel in components.items()}
    codes = Codes("XX", name, "", "HH")
    return Sensor(codes, 40.0, 20.0, distance_km, azimuth_deg, azimuth_deg + 180, sums, None)


def write_verticals(folder, signs, headers=None):
    """A job whose stations S0, S1, ... are 30 km from a source at 5 km, with these first motions.

    P comes at 5.07 s. `headers` has more SAC fields, by the station's number.
    """
    rng = np.random.default_rng(0)
    for k, sign in enumerate(signs):
        samples = recorded(rng, arrival(rng, 5.07, sign, 1), 1e-3).samples
        trace = SACTrace(data=samples.astype("f4"), delta=0.02, knetwk="XX", kstnm=f"S{k}")
        trace.reftime, trace.kcmpnm = ORIGIN, "HHZ"
        trace.b, trace.stla, trace.stlo = -LEAD_S, 0.27 * np.cos(k), 20 + 0.27 * np.sin(k)
        for key, value in (headers or {}).get(k, {}).items():
            setattr(trace, key, value)
        trace.write(str(folder / f"S{k}.sac"))
    (folder / "half.model").write_text("0 3.5 6.0 2.7 500 1000\n")
    (folder / "scan.toml").write_text(
        "[event]\ntime = 2020-01-01T00:00:00Z\nlatitude = 0.0\nlongitude = 20.0\ndepth_km = 5\n"
        'magnitude = 3\n[data]\nwaveforms = "*.sac"\nunits = "m/s"\n'
        '[greens]\nmodel = "half.model"\n'
    )
