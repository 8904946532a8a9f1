"""Plane P-SV waves in flat layers by Haskell's propagators, sharing nothing with the rays.

The rays use reflection matrices and reciprocity. Here the equations of motion are integrated as
they stand, and the source is a jump in displacement and traction. Units are km, s and g/cm³;
x points to the station and z down, and fields go as exp(iω(t − px)).
"""

import numpy as np

from gpuinv.greens.base import Fundamentals
from gpuinv.greens.earth import taup

RADIUS = 6371
# Thickness, vp, vs and density of ak135's crust, and the mantle below it.
AK135 = [(20, 5.8, 3.46, 2.72), (15, 6.5, 3.85, 2.92), (np.inf, 8.04, 4.48, 3.32)]
# Mxx, Mzz and Mxz of the sources whose Z and R are fk's fundamentals.
SOURCES = {"DD": (-1, 2, 0), "DS": (0, 0, -1), "SS": (-1, 0, 0), "EX": (1, 1, 0)}


def system(layer, p):
    """A in db/dz = −iωAb, for b = (ux, uz, τxz/(−iω), τzz/(−iω))."""
    _, vp, vs, rho = layer
    mu, modulus = rho * vs**2, rho * vp**2
    ratio = 1 - 2 * mu / modulus
    return np.array(
        [
            [0, -p, 1 / mu, 0],
            [-p * ratio, 0, 0, 1 / modulus],
            [rho - p**2 * modulus * (1 - ratio**2), 0, 0, -p * ratio],
            [0, rho, -p, 0],
        ]
    )


def propagator(layers, p, f, top, bottom):
    """The matrices [f, 4, 4] that take b from one depth down to another."""
    edges = np.clip(np.cumsum([0, *(layer[0] for layer in layers)]), top, bottom)
    product = np.eye(4)
    for layer, thickness in zip(layers, np.diff(edges), strict=True):
        if not thickness:
            continue
        etas, vectors = np.linalg.eig(system(layer, p))
        phases = np.exp(-2j * np.pi * thickness * np.outer(f, etas))
        # Each eigenvector's projector, times its phase.
        projectors = vectors.T[:, :, None] * np.linalg.inv(vectors)[:, None]
        across = (phases @ projectors.reshape(4, 16)).reshape(-1, 4, 4)
        product = across if product.ndim == 2 else across @ product
    return np.broadcast_to(product, (len(f), 4, 4))


def split(layer, p):
    """The matrix from b to amplitudes of P and SV going down, then of P and SV going up.

    SV's motion is its direction turned by a right angle, the same way all along the ray.
    """
    _, vp, vs, rho = layer
    eta_p, eta_s = (np.sqrt(v**-2 - p**2 + 0j).conj() for v in (vp, vs))
    columns = []
    for down in (1, -1):
        for eta, (ux, uz) in (
            (down * eta_p, (vp * p, vp * down * eta_p)),
            (down * eta_s, (vs * down * eta_s, -vs * p)),
        ):
            shear = rho * vs**2 * (eta * ux + p * uz)
            normal = rho * vp**2 * eta * uz + rho * (vp**2 - 2 * vs**2) * p * ux
            columns.append([ux, uz, shear, normal])
    return np.linalg.inv(np.transpose(columns))


def amplitudes(layers, p, f, top, bottom):
    """The matrices [f, 4, 4] from b at one depth to the half-space's waves at another."""
    both = np.tensordot(split(layers[-1], p), propagator(layers, p, f, top, bottom), (1, 1))
    return both.swapaxes(0, 1)


def radiated(layers, wave, p, depth, f):
    """The P or SV [f, source] that goes down the half-space, timed from the direct wave."""
    k, edges = "PS".index(wave), np.cumsum([0, *(layer[0] for layer in layers)])
    base = max(edges[-2], depth)
    _, vp, vs, rho = layers[np.searchsorted(edges, depth) - 1]
    xx, zz, xz = np.transpose(list(SOURCES.values()))
    stress = p * (xx - zz * (1 - 2 * vs**2 / vp**2))
    jump = np.array([xz / (rho * vs**2), zz / (rho * vp**2), stress, 0 * zz])
    direct = np.tensordot(amplitudes(layers, p, f, depth, base), jump, 1)
    free = amplitudes(layers, p, f, 0, base)[:, :, :2]
    # The surface moves so that nothing comes up the half-space.
    waves = direct - free @ np.linalg.solve(free[:, 2:], direct[:, 2:])
    return waves[:, k] * np.exp(2j * np.pi * f * _delay(layers, wave, p, depth, base))[:, None]


def received(layers, wave, p, f):
    """Z and R [f, 2] for a unit P or SV that comes up the half-space."""
    base = sum(layer[0] for layer in layers[:-1])
    free = amplitudes(layers, p, f, 0, base)[:, 2:, :2]
    ux, uz = np.linalg.inv(free)[:, :, "PS".index(wave)].T
    return (np.array([-uz, ux]) * np.exp(2j * np.pi * f * _delay(layers, wave, p, 0, base))).T


def _delay(layers, wave, p, top, bottom):
    edges = np.clip(np.cumsum([0, *(layer[0] for layer in layers)]), top, bottom)
    speeds = np.array([layer[1 + "PS".index(wave)] for layer in layers])
    return np.diff(edges) @ np.sqrt(speeds**-2 - p**2)


def plane_wave_spectra(layers, wave, p, depth, f):
    """Z and R [2, source, f] of one slowness, with the same layers at both ends."""
    both = radiated(layers, wave, p, depth, f)[:, None] * received(layers, wave, p, f)[:, :, None]
    return np.moveaxis(both, 0, 2)


def summed_spectra(wave, p, slope, depth, f):
    """The same with every slowness near `p`, which adds shear-coupled PL and the Moho's P to SV.

    The mantle delays each by (p′ − p)²/(2 slope), with slope = |dp/dx|, more than the direct ray.
    """
    offsets = np.linspace(-0.035, 0.05, 500)
    taper = np.sin(np.pi / 2 * np.minimum((0.0425 - abs(offsets - 0.0075)) / 0.015, 1)) ** 2
    weights = taper[:, None] * np.exp(-1j * np.pi * np.outer(offsets**2 / slope, f))
    spectra = [plane_wave_spectra(AK135, wave, p + offset, depth, f) for offset in offsets]
    return np.einsum("pf,pcsf->csf", weights, spectra) / weights.sum(axis=0)


def green(wave, depth, degrees, t_star, one_slowness=True):
    """The fundamentals on Z and R of P or S, to 0.2 Hz, with the times and slownesses of ak135."""
    near, here, far = (
        taup("ak135").get_travel_times(depth, at, [wave])[0]
        for at in (max(degrees - 2, 29.5), degrees, degrees + 2)
    )
    slope = (near.ray_param - far.ray_param) / np.radians(far.distance - near.distance)
    f, p = np.fft.rfftfreq(512, 1.0)[:103], here.ray_param / RADIUS
    if one_slowness:
        spectra = plane_wave_spectra(AK135, wave, p, depth, f)
    else:
        spectra = summed_spectra(wave, p, slope / RADIUS**2, depth, f)
    loss = np.exp(f * t_star * (2j * np.log(f + 1e-9) - np.pi))
    edge = np.cos(np.clip(f / 0.05 - 3, 0, 1) * np.pi / 2) ** 2
    # A point source's plane waves sum to this by stationary phase; 1e-15 turns it into m per N m.
    spreading = np.sqrt(here.ray_param * slope / np.sin(np.radians(degrees)))
    size = 1e-15 * spreading / (2 * np.pi * RADIUS * (RADIUS - depth))
    delayed = spectra.reshape(8, -1) * loss * edge * np.exp(-2j * np.pi * f * 150)
    traces = size * np.fft.irfft(delayed, 512)
    return Fundamentals(traces, here.time - 150, 1.0, 0, 0, {wave: here.time})
