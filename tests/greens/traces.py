"""Small models, and ways to compare Green's functions that are sampled differently."""

import numpy as np

from gpuinv.formats.models import LayeredModel
from gpuinv.greens.base import Route
from gpuinv.greens.layered import Layered
from gpuinv.windows.filtering import band_pass


def model_of(*rows, spherical=None):
    """Rows are top in km, vp, vs, density, Qp and Qs."""
    return LayeredModel(*np.array(rows, float).T, spherical=spherical)


CRUST = model_of(
    (0, 4.0, 2.2, 2.3, 200, 100),
    (2, 6.1, 3.5, 2.7, 600, 300),
    (12, 5.6, 3.1, 2.6, 300, 150),
    (20, 6.8, 3.9, 2.9, 800, 400),
    (32, 8.0, 4.5, 3.3, 1000, 500),
)


def routes(*distances_km, burial_km=0):
    return [Route(None, distance, 0, burial_km) for distance in distances_km]


def computed(model, highest_hz, latest_s, depth_km, *distances_km, burial_km=0, force=False):
    provider = Layered(model, highest_hz, latest_s, 1, force, cached=False)
    return provider.get(depth_km, routes(*distances_km, burial_km=burial_km))


def through(greens, gain, times_s, padding_s):
    size = greens.traces.shape[1] + int(padding_s / greens.dt)
    f = np.fft.rfftfreq(size, greens.dt)[1:]
    spectra = np.fft.rfft(greens.traces, size)
    waves = np.exp(2j * np.pi * np.outer(f, times_s - greens.start_s))
    return 2 / size * ((spectra[:, 1:] * gain(f)) @ waves).real, spectra[:, :1].real / size


def smoothed(greens, width_s, times_s):
    """The traces under a Gaussian of unit area with this standard deviation."""
    waves, mean = through(
        greens, lambda f: np.exp(-2 * (np.pi * f * width_s) ** 2), times_s, 20 * width_s
    )
    return waves + mean


def in_band(greens, band_hz, until_s):
    """The traces through the causal filter of the windows, from the origin on."""
    times = np.arange(0, until_s, 0.2 / band_hz[1])
    return through(greens, lambda f: band_pass(f, band_hz), times, until_s + 10 / band_hz[0])[0]


def below(greens, highest_hz, until_s):
    """The traces through a steep low-pass filter, from the origin on."""
    times = np.arange(0, until_s, 0.2 / highest_hz)
    waves, mean = through(greens, lambda f: np.exp(-((f / highest_hz) ** 8)), times, until_s)
    return waves + mean


def difference(ours, theirs):
    """The largest, as a share of the peak."""
    return np.abs(ours - theirs).max() / np.abs(theirs).max()


def agreement(ours, theirs):
    """The least correlation of a trace, and the largest relative error of one's amplitude."""
    sizes = np.linalg.norm(ours, axis=1), np.linalg.norm(theirs, axis=1)
    correlations = (ours * theirs).sum(axis=1) / sizes[0] / sizes[1]
    return correlations.min(), np.abs(sizes[0] / sizes[1] - 1).max()
