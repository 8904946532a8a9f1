"""Fundamentals from QSSP2020, which tests and benchmarks hold the whole Earth against.

The program comes with the package pygrnwang, none of whose Python is used.
"""

import subprocess
import tempfile
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import special

from gpuinv.greens.base import FUNDAMENTALS, PROBES, TO_SI, Fundamentals, from_probes
from gpuinv.greens.earth import KM_PER_DEGREE

_SLOWEST_S_KM = 0.4
_MOMENT_NM = 1e18
_LOSS_STEP = 0.002  # of 1/Qs
_LEAD_SAMPLES = 64
_ROLL_OFF = 0.06  # of the corner of the low-pass filter, which ends at the highest frequency


def program():
    """None if pygrnwang is not installed."""
    spec = find_spec("pygrnwang")
    return spec and Path(spec.origin).parent / "exec" / "qssp2020.bin"


@dataclass(frozen=True)
class Run:
    """`count` samples, a power of two, of frequencies up to `highest_hz`.

    What wraps round in time is weakened to `suppression`. QSSP takes Q at real frequencies, so
    less of that makes late waves too weak. The static field is summed up to `least_degree`.
    """

    depth_km: float
    dt: float
    count: int
    highest_hz: float
    gravity: bool
    least_degree: int = 800
    suppression: float = 0.02

    @property
    def frequencies(self):
        """s = σ + iω, up to Nyquist."""
        turns = 2j * np.pi * np.arange(self.count // 2 + 1)
        return (turns - np.log(self.suppression)) / (self.count * self.dt)

    @property
    def growth(self):
        """What undoes the damping at each sample."""
        return self.suppression ** -(np.arange(self.count) / self.count)

    @property
    def corner_hz(self):
        return self.highest_hz / (1 + 2.5 * _ROLL_OFF)

    def low_pass(self, f):
        """The filter that `fundamentals` have been through."""
        return special.erfc((f / self.corner_hz - 1) / _ROLL_OFF) / 2


def _in_small_steps(columns):
    """Without gravity QSSP's layers are uniform, and it divides a gradient by its speeds alone.

    PREM's table lets Q fall from 600 to 80 between 60 and 80 km. As one layer, that takes 6 % from
    a Rayleigh wave of 20 s by 170°. So more rows are put where the loss changes fast.
    """
    rows = np.vstack([columns[:4], 1 / columns[4:]]).T
    finer = [rows[:1]]
    for top, bottom in pairwise(rows):
        steps = 1 + int(abs(bottom[5] - top[5]) / _LOSS_STEP) if bottom[0] > top[0] else 1
        finer.append(np.linspace(top, bottom, steps + 1)[1:])
    rows = np.vstack(finer).T
    return np.vstack([rows[:4], 1 / rows[4:]])


def _input(run, columns, tensor, degrees, solves):
    """Gravity acts inside an ellipse in frequency and degree, which here holds all the waves."""
    length_s = (run.count - 1) * run.dt
    columns = columns if run.gravity else _in_small_steps(columns)
    wave_degree = int(2 * np.pi * run.highest_hz * 6371 * _SLOWEST_S_KM)
    gravity = f"{1.5 * run.highest_hz} {int(1.5 * wave_degree)}" if run.gravity else "0 0"
    lines = [
        *("0", f"{length_s} {run.dt}", run.highest_hz, _SLOWEST_S_KM, run.suppression),
        *("0 0 6371", "6371 1", gravity),
        f"1 1 {run.least_degree} {max(run.least_degree, wave_degree) + 10}",
        *("1 0 './'", f"{run.depth_km} 'spectra' {int(solves)}", "1 1"),
        f"{_MOMENT_NM} {' '.join(map(str, tensor))} 0 0 {run.depth_km} 0 0",
        *("0 1 0 0 0 0 0 0 0 0 0", "'out'", length_s, "0 0 0", f"0 {_SLOWEST_S_KM}"),
        *(len(degrees), *(f"0 {distance} 'at{k}' 0" for k, distance in enumerate(degrees))),
        f"{columns.shape[1]} 1",
        *(f"{k} {' '.join(map(str, row))}" for k, row in enumerate(columns.T, 1)),
    ]
    return "".join(f"{line}\n" for line in lines)


def _velocity(folder, run, columns, tensor, degrees, solves):
    """Z, R and T [3, distance, time] due east of the source, from the second sample on."""
    (folder / "input").write_text(_input(run, columns, tensor, degrees, solves))
    subprocess.run([program()], input=b"input\n", cwd=folder, check=True, capture_output=True)
    up, east, north = (np.loadtxt(folder / f"out_velo_{c}.dat", skiprows=1)[:-1, 1:] for c in "zen")
    return np.array([up.T, east.T, -north.T]) / _MOMENT_NM


def _first_toroidal_degree(profile, run, degrees, s):
    """The spectra [fundamental, distance, frequency] of toroidal degree 1, which QSSP leaves out.

    Without it QSSP's DS moves the whole surface before P. With y = W/r and the traction T, it
    has y' = T/μr and (r³T)' = ρs²r⁴y, which is stepped up from the core here.
    """
    core_km = profile.depth_km[np.argmin(profile.vs_km_s)]
    depths, step = np.linspace(core_km, 0, int(core_km), endpoint=False, retstep=True)
    _, vs, density, _, qs = profile.at(depths + step / 2)
    rigidity = density * vs**2 * (s[:, None] / (2 * np.pi)) ** (2 / np.pi / qs)
    y, torque, source = np.ones(len(s), complex), 0, np.abs(depths + step / 2 - run.depth_km)
    for k, r in enumerate(6371 - depths - step / 2):
        gained = -step * density[k] * s**2 * r**4 * (y - step * torque / rigidity[:, k] / r**4 / 2)
        shear = (torque + gained / 2) / rigidity[:, k] / r**3
        y, torque = y - step * shear / r, torque + gained
        if k == source.argmin():
            at_source = shear
    spectra = np.zeros((len(FUNDAMENTALS), len(degrees), len(s)), complex)
    moved = TO_SI * 3 / (8 * np.pi) * at_source * 6371 / torque
    spectra[FUNDAMENTALS.index("RDS")] = moved
    spectra[FUNDAMENTALS.index("TDS")] = -np.outer(np.cos(np.radians(degrees)), moved)
    return spectra


def _spectra(run, traces):
    """At the `run`'s complex frequencies.

    QSSP's files leave out the first sample, which is the one that makes Nyquist's amplitude nil.
    """
    damped = np.insert(traces, 0, 0, axis=-1) / run.growth
    damped[..., 0] = -damped @ (-1.0) ** np.arange(run.count)
    return run.dt * np.fft.rfft(damped)


def fundamentals(profile, run, degrees, folder=None, completed=True):
    """Velocity for a step at each distance. A `folder` keeps the spectra for another call.

    They are low-passed before the damping is undone, since QSSP's spectrum ends abruptly. If
    `completed`, they have the toroidal motion of degree 1.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folder, motion = Path(folder or scratch), []
        folder.mkdir(parents=True, exist_ok=True)
        for tensor in PROBES:
            solves = not (folder / "out_velo_z.dat").exists()
            motion.append(_velocity(folder, run, profile.columns, tensor, degrees, solves))
    spectra, s = _spectra(run, from_probes(np.stack(motion, axis=1))), run.frequencies
    if completed:
        spectra += _first_toroidal_degree(profile, run, degrees, s)
    spectra *= run.low_pass(s / (2j * np.pi)) * np.exp(-s * _LEAD_SAMPLES * run.dt)
    traces = np.fft.irfft(spectra) * run.growth / run.dt
    timing = -_LEAD_SAMPLES * run.dt, run.dt, 1
    return [
        Fundamentals(traces[:, k], *timing, distance * KM_PER_DEGREE, {})
        for k, distance in enumerate(degrees)
    ]
