"""Plane waves at a free surface and in flat layers, in SI units.

Vectors are up, south, east, and the waves travel east. A delay t is the factor exp(−2πi f t).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpuinv.arrays import Floats

_ELASTIC_Q = 1e16


def coupled(wave: str) -> tuple[str, ...]:
    """The waves that `wave` turns into at a boundary."""
    return ("SH",) if wave == "SH" else ("P", "SV")


@dataclass(frozen=True)
class Medium:
    """Numbers, or arrays over depth. Q damps waves as they cross a layer, without dispersion."""

    vp: Floats
    vs: Floats
    density: Floats
    qp: float = _ELASTIC_Q
    qs: float = _ELASTIC_Q

    def speed(self, wave: str) -> Floats:
        return self.vp if wave == "P" else self.vs

    def vertical_slowness(self, wave: str, slowness: Floats | float) -> Floats:
        """Negative imaginary for a wave that dies away."""
        return np.sqrt(self.speed(wave) ** -2.0 - np.square(slowness) + 0j).conj()

    def damped_slowness(self, wave: str, slowness: float) -> Floats:
        """The vertical one, with the loss from Q as its imaginary part."""
        q = self.qp if wave == "P" else self.qs
        return np.sqrt((1 - 1j / q) / self.speed(wave) ** 2 - slowness**2)

    def plane_wave(self, wave: str, slowness: float, up: int) -> tuple[Floats, Floats]:
        """Direction and polarisation of P, SV or SH going up (1) or down (−1)."""
        way = self.speed(wave) * np.array(
            [up * self.vertical_slowness(wave, slowness), 0, slowness]
        )
        return way, {"P": way, "SV": np.array([way[2], 0, -way[0]]), "SH": np.eye(3)[1]}[wave]

    def fields(self, wave: str, slowness: float, up: int) -> Floats:
        """Displacement and traction [2, axis, wave] of the coupled waves, on the axes they move."""
        columns = []
        for one in coupled(wave):
            way, e = self.plane_wave(one, slowness, up)
            stress = self.vs**2 * (way[0] * e + way * e[0])
            stress[0] += (self.vp**2 - 2 * self.vs**2) * (way @ e)
            columns.append([e, self.density * stress / self.speed(one)])
        return np.moveaxis(np.array(columns), 0, 2)[:, _axes(wave)]

    def reflection(self, wave: str, slowness: float) -> Floats:
        """What a free surface sends down for unit coupled waves going up: [down, up]."""
        return np.linalg.solve(
            self.fields(wave, slowness, -1)[1], -self.fields(wave, slowness, 1)[1]
        )

    def flux(self, wave: str, slowness: float) -> Floats:
        """√(ρ v² η): from displacement to an amplitude normalised to the flux of energy."""
        return self.speed(wave) * np.sqrt(self.density * self.vertical_slowness(wave, slowness))


def _axes(wave: str) -> list[int]:
    return [1] if wave == "SH" else [0, 2]


def surface_motion(
    layers: Sequence[Medium], thicknesses: Floats, wave: str, slowness: float, f: Floats
) -> Floats:
    """The motion [3, f] on top of `layers`, with all conversions and reverberations.

    A wave of unit flux rises through the last, a half-space. Time counts from its direct arrival.
    Going down the stack, `down` and `motion` are the answers to each wave that comes up; no factor
    grows with depth, so waves that die away do no harm.
    """
    waves = coupled(wave)
    n, which = len(waves), waves.index(wave)
    ups, downs = ([m.fields(wave, slowness, up).reshape(-1, n) for m in layers] for up in (1, -1))
    down = layers[0].reflection(wave, slowness)
    motion = np.broadcast_to((ups[0] + downs[0] @ down)[:n], (len(f), n, n))
    for k, thickness in enumerate(thicknesses):
        times = thickness * np.array([layers[k].damped_slowness(w, slowness) for w in waves])
        delay = np.exp(-2j * np.pi * np.outer(f, times))
        above = ups[k] + downs[k] @ (delay[:, :, None] * down * delay[:, None])
        welded = np.concatenate([above, np.broadcast_to(-downs[k + 1], above.shape)], axis=2)
        through, down = np.split(np.linalg.solve(welded, ups[k + 1][None]), 2, axis=1)
        ahead = np.exp(-2j * np.pi * np.outer(f, times - times[which].real))
        motion = (motion * ahead[:, None]) @ through
    found = np.zeros((3, len(f)), complex)
    found[_axes(wave)] = motion[:, :, which].T / layers[-1].flux(wave, slowness)
    return found
