import numpy as np
import pytest
from scipy import signal

from gpuinv.windows.filtering import band_pass, filter_and_cut, taper

BAND = (0.05, 0.2)


@pytest.mark.parametrize("step", [0.5, 0.6137])
def test_filtering_matches_scipy_in_the_time_domain(step):
    dt, start = 0.02, -13.0
    trace = np.random.default_rng(0).normal(size=15000).cumsum()
    tapered = signal.detrend(trace) * signal.windows.tukey(len(trace), 0.1)
    filtered = signal.sosfilt(signal.butter(4, BAND, "band", fs=1 / dt, output="sos"), tapered)
    times = 40.123 + step * np.arange(200)
    expected = np.interp(times, start + dt * np.arange(len(trace)), filtered)
    got = filter_and_cut(trace[None], start, dt, [lambda f: band_pass(f, BAND)], BAND[0], times)
    assert np.abs(got[0] - expected).max() < 2e-3 * np.abs(expected).max()


@pytest.mark.parametrize("share", [0, 0.3, 0.5])
def test_taper_is_a_tukey_window(share):
    assert taper(101, share) == pytest.approx(signal.windows.tukey(101, 2 * share))
