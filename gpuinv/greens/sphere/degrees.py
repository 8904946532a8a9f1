"""The degrees that are solved, and the sums over degree that give the motion at a distance.

Every degree is solved as far as the slowest wave's. Beyond it the response is smooth, though that
of a shallow source goes on for thousands of degrees. There it is solved at a few nodes in each of
some panels that double in width, and each node's weight sums its polynomial over the panel. A taper
ends the sum. It spreads the source over a patch that the receiver is well outside of.
"""

from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from scipy import special
from scipy.linalg.lapack import dtbtrs

from gpuinv.arrays import Floats, Ints
from gpuinv.greens.sphere.mesh import Mesh, polynomials

LANES = 8
"""Every count of degrees is a multiple of this, and a panel has so many nodes."""
NEAREST_KM = 10
"""From a source to a receiver. The last panel ends at a wavelength of 0.6 km."""

_FIRST_WIDTH = 16  # a panel is at least its width from any wave's degree, and then good to 10⁻⁶
_WIDTHS = _FIRST_WIDTH * 2 ** np.arange(12)
_EDGES = np.append(0, np.cumsum(_WIDTHS))
_PLACES = chebpts1(LANES)
# The taper is erfc, of this width over the angle, and starts so many widths before its middle.
# Both leave errors of 10⁻⁷.
_TAPER_RADIANS, _TAPER_WIDTHS = 8, 3.8
# A polynomial cannot fall off across its shell by much more than this.
_MOST_NEPERS = 3.5
_PLACES_IN_SHELL = np.array([-0.8, 0, 0.8])


def whole_degrees(last_wave_degree: float) -> int:
    """How many degrees, from 0, are solved one by one."""
    return LANES * int(np.ceil((last_wave_degree + _FIRST_WIDTH) / LANES))


def solved_degrees(whole: int) -> Floats:
    nodes = _EDGES[:-1, None] - 0.5 + np.outer(_WIDTHS, _PLACES + 1) / 2
    return np.append(np.arange(whole), whole + nodes)


def reaching(mesh: Mesh, degrees: Floats, hz: float, nepers: float) -> Ints:
    """For each shell, how many of the rising `degrees` get to it with a loss under `nepers`."""
    depths = mesh.depths_km(_PLACES_IN_SHELL)
    across = degrees[::LANES, None, None] / (mesh.earth.radius_km - depths)
    squares = across**2 - (2 * np.pi * hz / mesh.earth.slowest_km_s(depths)) ** 2
    losses = np.minimum(2 * mesh.half_km * np.sqrt(squares.clip(0)).mean(axis=-1), _MOST_NEPERS)
    return LANES * (np.cumsum(losses, axis=1) - losses < nepers).sum(axis=0)


def _legendre(x: float, order: int, count: int) -> Floats:
    """That derivative of P at degrees from 0. Its recurrence is a triangular system."""
    degree = np.arange(order, count, dtype=float)
    bands = np.array([degree - order, -(2 * degree + 1) * x, degree + order + 1])
    bands[0, 0], first = 1, np.zeros(len(degree))
    first[0] = special.factorial2(2 * order - 1) if order else 1
    return np.append(np.zeros(order), dtbtrs(bands, first, uplo="L")[0])


def harmonics(angle: float, count: int) -> Floats:
    """[function, degree]: what the terms of `sums.py` are multiplied by, in its order."""
    x, sine, degree = np.cos(angle), np.sin(angle), np.arange(count)
    p, dp, ddp = (_legendre(x, order, count) for order in range(3))
    k2 = np.maximum(degree * (degree + 1.0), 1)
    bent, turned = x * dp - sine**2 * ddp, sine * (2 * x * ddp + (2 - k2) * dp)
    pairs = bent + dp, bent - dp, turned + 2 * sine * ddp, turned - 2 * sine * ddp
    first, second = sine * dp / np.sqrt(k2), sine**2 * ddp / np.sqrt(k2)
    return np.array([p, first, second, *(pair / k2 for pair in pairs)]) * (degree + 0.5) / 2 / np.pi


@cache
def _panel_polynomials(width: int) -> Floats:
    """[degree in the panel, node]."""
    return polynomials(_PLACES, (2 * np.arange(width) + 1) / width - 1)[0]


class Weights:
    """Of each solved degree at each of the `angles`, for any of the counts of `wholes` degrees."""

    def __init__(self, angles: Floats, wholes: Ints) -> None:
        self._wholes = np.unique(wholes)
        widest = _EDGES[-1] / (2 * _TAPER_WIDTHS)
        widths = _TAPER_RADIANS / np.maximum(angles, _TAPER_RADIANS / widest)
        panels = np.searchsorted(_EDGES[:-1], 2 * _TAPER_WIDTHS * widths)
        most = self._wholes[-1]
        self._whole = np.empty((7, most, len(angles)), "f4")
        self._nodes = np.zeros((len(self._wholes), 7, LANES * panels.max(), len(angles)), "f4")
        for n, (angle, width, count) in enumerate(zip(angles, widths, panels, strict=True)):
            functions = harmonics(angle, most + _EDGES[count])
            self._whole[..., n] = functions[:, :most]
            for panel in range(count):
                beyond = np.arange(_EDGES[panel], _EDGES[panel + 1])
                taper = special.erfc(beyond / width - _TAPER_WIDTHS) / 2
                shares = taper[:, None] * _panel_polynomials(len(beyond))
                summed = functions[:, self._wholes[:, None] + beyond] @ shares
                self._nodes[..., LANES * panel : LANES * (panel + 1), n] = summed.swapaxes(0, 1)

    def of(self, whole: int) -> tuple[Floats, Floats]:
        """[function, degree, angle] of the whole degrees, and of the nodes that matter."""
        return self._whole[:, :whole], self._nodes[np.searchsorted(self._wholes, whole)]
