"""The correlation that noise reaches, against fits of noise."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import gpuinv
from gpuinv.misfit.centroids import misfits_at
from gpuinv.misfit.least_squares import alternate, coarse_couples
from gpuinv.results.chance import chance_correlation
from gpuinv.windows.filtering import taper
from gpuinv.windows.prepare import prepare


@pytest.mark.parametrize("stations", [1, 4])
def test_the_best_source_for_noise_comes_near_to_it_and_seldom_passes_it(event, stations):
    """The level is for the luckiest noise, since the automatic inversion also picks its bands."""
    excluded = [f"S0{k}" for k in range(stations, 4)]
    job = gpuinv.load_job(event[0], {"search.depths_km": [10], "data.exclude": excluded})
    prepared, rng, ratios = prepare(job), np.random.default_rng(0), []
    ((centroid, windows),) = prepared.windows.items()

    def noisy(window):
        band, n = prepared.settings.windows[window.set_name].band_hz, len(window.data)
        sections = signal.butter(4, band, "band", fs=1 / window.dt, output="sos")
        noise = signal.sosfilt(sections, rng.normal(size=3 * n))[-n:]
        return replace(window, data=noise * taper(n, window.taper))

    for _ in range(30):
        (misfit,) = misfits_at(
            replace(prepared, windows={centroid: tuple(map(noisy, windows))}), centroid
        )
        best = misfit.best_fit(alternate(misfit.tables, "full", coarse_couples()[2][::20]))[0].min()
        ratios.append(np.sqrt(1 - best) / chance_correlation(misfit))
    assert 0.5 < np.median(ratios) < 0.85 and np.quantile(ratios, 0.9) < 1
