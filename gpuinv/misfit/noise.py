"""The part of a misfit that the noise before P accounts for.

Noise averages out over many stations, and adds to every amplitude. A wrong model does neither.
"""

from collections.abc import Sequence

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.misfit.function import Misfit
from gpuinv.windows.cutting import SAMPLES_PER_PERIOD
from gpuinv.windows.types import Window

# A noisy window is kept only if its noise happened to be quiet before P. So a measured share s of
# the energy stands for s (1 + this × s). Buried earthquakes then keep their magnitude.
_SELECTION = 1.5
# The model's error and the grades are calibrated on real earthquakes, whose misfit holds a little
# noise too. So noise counts in full only from this share of the energy up, and below in proportion.
_MUCH_NOISE = 0.25
# In bands that reach shorter periods, what does not correlate is mostly scattered waves and the
# ringing of sediments. They add to the energy as noise does.
_SCATTERED_S = 1.3


def noise_share(windows: Sequence[Window], energies: Floats) -> float:
    """Of the weighted `energies` of some windows. Noise that is unknown counts as none."""
    shares = [min((w.noise_rms / (w.signal_rms or 1)) ** 2, 1) for w in windows]
    share = float(energies @ shares / (energies.sum() or 1))
    return share * (1 + _SELECTION * share)


def power_shares(windows: Sequence[Window]) -> Floats:
    """[window, frequency], of windows of one length."""
    power = np.abs(np.fft.rfft([window.data for window in windows])) ** 2
    return power / power.sum() if power.any() else np.full(power.shape, 1 / power.size)


def independent_samples(power: Floats) -> float:
    """From `power_shares`. Each frequency that holds energy gives two numbers."""
    return float(2 / (power**2).sum())


def _left(data: Floats, cross: Floats, energy: Floats) -> Floats:
    """What a synthetic of any size would leave of each group."""
    return np.maximum(data - np.maximum(cross, 0) ** 2 / (energy + 1e-300), 0)


def unexplained_noise(noise: Floats, data: Floats, cross: Floats, energy: Floats) -> Floats:
    """The part of the measured `noise` that counts, by shift group, from e, b and a."""
    noise = np.minimum(noise, _left(data, cross, energy))
    return noise * min(noise.sum() / (_MUCH_NOISE * data.sum()), 1)


def noise_and_coda(
    firsts: Sequence[Window], noise: Floats, data: Floats, cross: Floats, energy: Floats
) -> Floats:
    """The part of each group's e that says nothing of the moment. `firsts` has a window of each."""
    periods_s = SAMPLES_PER_PERIOD * np.array([window.dt for window in firsts])
    return noise + (_left(data, cross, energy) - noise) / (1 + (periods_s / _SCATTERED_S) ** 4)


def group_terms(misfit: Misfit, m: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Each shift group's e, b and a for the coordinates `m`, and the part of e that is noise."""
    tables = misfit.tables
    members = [list(group.members) for group in tables.groups]
    data = np.array([tables.energies[own].sum() for own in members])
    cross = tables.picked_rows(m[None])[0] @ m
    energy = np.maximum(np.array([group.gram for group in tables.groups]) @ m @ m, 0) + 1e-30
    shares = [
        noise_share([misfit.windows[k] for k in own], tables.energies[own]) for own in members
    ]
    return data, cross, energy, unexplained_noise(data * shares, data, cross, energy)
