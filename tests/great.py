"""A great earthquake's records, from the W-phase package's summed modes, through a seismometer."""

import numpy as np
from obspy import UTCDateTime
from obspy.io.sac import SACTrace
from scipy import signal

from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import norm_of_mw, to_matrix
from tests.greens.earths import MODES_DEG, summed_modes

THRUST = norm_of_mw(8.3) * unit_tensor(0, 0, 320, 20, 100)
P_TIMES_S = dict(zip(MODES_DEG, (196, 366, 452, 545), strict=True))  # in PREM, from 30 km
BEFORE_S = 600
# An STS-1 with a gain of one count for each nm/s: flat to velocity down from 360 s.
_ZEROS, _POLES, _GAIN = [0, 0, 0], [-0.01234 + 0.01234j, -0.01234 - 0.01234j], 1e9
JOB = """\
[event]
time = 2020-01-01T00:00:00Z
latitude = 0
longitude = 0
depth_km = 30.5
magnitude = {magnitude}
[data]
waveforms = "*.sac"
stations = "SAC_PZs_*"
[greens]
earth = "prem"
"""


def _seen_from(tensor, azimuth_deg):
    """The tensor in axes that put the station due north, as the modes have it."""
    c, s = np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))
    turn = np.array([[1, 0, 0], [0, c, -s], [0, s, c]])  # up, south and east
    turned = turn @ to_matrix(tensor) @ turn.T
    return turned[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]


def _place(degrees, azimuth_deg):
    """On WGS84, at that angle from 0°, 0° as the Earth's centre sees it."""
    angle, azimuth = np.radians([degrees, azimuth_deg])
    geocentric = np.arcsin(np.sin(angle) * np.cos(azimuth))
    longitude = np.arctan2(np.sin(angle) * np.sin(azimuth), np.cos(angle))
    return np.degrees([np.arctan(np.tan(geocentric) / 0.9933056), longitude])


def _counts(velocity, half_duration_s):
    """For a triangle that begins at the origin time, with an offset. The sensor is a recursion in
    time, where gpuinv removes it by its spectrum."""
    ramp = np.bartlett(2 * half_duration_s + 1)
    ground = np.pad(np.convolve(velocity, ramp / ramp.sum())[: len(velocity)], (BEFORE_S, 0))
    recorded = signal.lsim((_ZEROS[1:], _POLES, _GAIN), ground, np.arange(len(ground)))[1]
    return recorded + 4e4


def write_great_event(data, folder, half_duration_s, magnitude=8.3, stations=8):
    """Z and R of the THRUST at 30.5 km. Returns each station's distance in degrees."""
    folder.mkdir(exist_ok=True)
    (folder / "scan.toml").write_text(JOB.format(magnitude=magnitude))
    roots = "".join(f"{pole.real} {pole.imag}\n" for pole in _POLES)
    distances = {}
    for k in range(stations):
        name, degrees, azimuth = f"S{k}", MODES_DEG[k % 4], 10 + 360 * k / stations
        distances[name] = degrees
        for component in "ZR":
            modes = summed_modes(data, degrees, component, P_TIMES_S[degrees]).traces[:, :2500]
            counts = _counts(_seen_from(THRUST, azimuth) @ modes, half_duration_s)
            trace = SACTrace(data=counts.astype("f4"), delta=1, knetwk="XX", kstnm=name)
            trace.reftime, trace.kcmpnm = UTCDateTime(2020, 1, 1), f"LH{component}"
            trace.b, (trace.stla, trace.stlo) = -BEFORE_S, _place(degrees, azimuth)
            trace.write(str(folder / f"{name}.{component}.sac"))
            poles = f"ZEROS 3\nPOLES 2\n{roots}CONSTANT {_GAIN}\n"
            (folder / f"SAC_PZs_XX_{name}_LH{component}_").write_text(poles)
    return distances
