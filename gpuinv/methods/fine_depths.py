"""The further depths that an interval of depth needs.

A parabola through the searched depths only says where to look. The misfit is then computed there,
until the depths are about a standard error apart wherever the probability is.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import count

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.diagnostics import CodedWarning, warning
from gpuinv.interpolation import COARSE_DIP, depth_profile
from gpuinv.source.depths import DEEPEST_KM
from gpuinv.windows.assembly import Prepared, with_depths

_ROUNDS, _STEPS = 8, 100
_QUANTILES = 0.5, 0.1, 0.9, 0.005, 0.995
_NEAR = 0.8  # standard errors, within which a depth stands for another
_UNLIKELY = -4  # of the log likelihood, from its highest

LogLikelihood = Callable[[Floats], Floats]
"""Of misfits, but for a constant."""
LeastMisfit = Callable[[Prepared, Sequence[float]], Sequence[float]]
"""Finds the least misfit at each of some new depths, which the Prepared has."""


def depth_distribution(
    depths_km: Floats, misfits: Floats, log_likelihood: LogLikelihood
) -> tuple[Floats, Floats]:
    """Fine depths, and the likelihood's integral down to each, in km of its highest value.

    Between the rising `depths_km`, the misfit follows the parabola through the nearest three.
    """
    fine_km, guess = depth_profile(
        depths_km, misfits, _STEPS * (len(depths_km) - 1) + 1, COARSE_DIP
    )
    logs = log_likelihood(guess)
    density = np.exp(logs - logs.max())
    return fine_km, np.append(0, np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(fine_km)))


def _between(depths_km: Floats, misfits: Floats, log_likelihood: LogLikelihood) -> list[float]:
    """Quantiles of depth that are far from all of the rising `depths_km`."""
    fine_km, mass = depth_distribution(depths_km, misfits, log_likelihood)
    # That of a Gaussian with the same peak and area. A second mode does not inflate it much.
    error_km = max(mass[-1] / np.sqrt(2 * np.pi), 0.01)
    wanted: list[float] = []
    for depth in np.interp(_QUANTILES, mass / mass[-1], fine_km).round(3).tolist():
        if np.abs(np.append(depths_km, wanted) - depth).min() > _NEAR * error_km:
            wanted.append(depth)
    return wanted


def _beyond(depths_km: Floats, logs: Floats, limits_km: tuple[float, float]) -> list[float]:
    """Two more past each end that is still likely, as far as the limits allow."""
    wanted = []
    for end, inner, limit in ((0, 2, limits_km[0]), (-1, -3, limits_km[1])):
        room = limit - depths_km[end]
        if abs(room) > 0.05 and logs[end] - logs.max() > _UNLIKELY:
            reach = np.sign(room) * min(abs(depths_km[end] - depths_km[inner]), abs(room))
            wanted += (depths_km[end] + reach * np.array([0.5, 1])).round(3).tolist()
    return wanted


def _limits_km(prepared: Prepared, depths_km: Floats, misfits: Floats) -> tuple[float, float]:
    """The searched range, but open at an end that fits best: the data have not set that one."""
    low, high, best = float(depths_km[0]), float(depths_km[-1]), misfits.argmin()
    forward = prepared.forward_at(low)
    if forward and prepared.greens_are_computed and len(depths_km) > 2:
        if best == 0:
            # Green's functions grow dear towards the surface.
            low = forward.shallowest_km + (low - forward.shallowest_km) / 4
        elif best == len(depths_km) - 1:
            high = max(high, DEEPEST_KM)
    return low, high


def _profile(misfits: Mapping[float, float]) -> Floats:
    return np.transpose(sorted(misfits.items()))


def fill_depths(
    prepared: Prepared, misfits: Sequence[float], log_likelihood: LogLikelihood, least: LeastMisfit
) -> list[CodedWarning]:
    """Calls `least` for the depths that are needed, and warns if they cannot be had.

    `misfits` are the least at each of the searched depths.
    """
    known = dict(zip(prepared.depths_km, misfits, strict=True))
    if len(known) == 1:
        return []
    forward, limits_km = prepared.forward_at(0), _limits_km(prepared, *_profile(known))
    for done in count():
        depths_km, profile = _profile(known)
        wanted = _beyond(depths_km, log_likelihood(profile), limits_km) if len(known) > 2 else []
        wanted = wanted or _between(depths_km, profile, log_likelihood)
        if not wanted:
            break
        if done == _ROUNDS:
            return [_too_coarse(wanted, "the misfit is too uneven in depth to follow. Search more")]
        if not forward or forward.job.greens.library:
            return [_too_coarse(wanted, "a library has only its own depths. Add some to it")]
        prepared = with_depths(prepared, sorted(wanted))
        if not (new := [depth for depth in prepared.depths_km if depth not in known]):
            return [_too_coarse(wanted, "some window is flawed there")]
        known |= zip(new, least(prepared, new), strict=True)
    return []


def _too_coarse(wanted_km: Sequence[float], reason: str) -> CodedWarning:
    said = (
        f"the interval of depth is rough: it needs the misfit near {wanted_km[0]:.3g} km, and "
        f"{reason}"
    )
    return warning("depths-too-coarse", said)
