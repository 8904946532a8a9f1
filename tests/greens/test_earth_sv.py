"""What SV adds to P and SH, in noisy records of the whole Earth."""

import numpy as np
import pytest

from gpuinv.source.tensors import norm_of_mw
from tests.greens import earths
from tests.teleseismic import STATIONS, TENSOR

BAND_HZ, STEP_S, TRIALS = (0.008, 0.025), 8, 400
WAVES = {"P": ("P", "Z"), "SH": ("S", "T"), "SV": ("S", "R")}


def windows_by_wave(depth_km):
    """Each element's windows [6, sample] at all stations, scaled to data of unit rms."""
    ways = earths.at_degrees(*(degrees for degrees, _ in STATIONS.values()))
    made = earths.sphere(BAND_HZ[1], 1700, cached=True).get(depth_km, ways)
    traces = [earths.displacement(greens, BAND_HZ, 1700) for greens in made]
    by_wave = {}
    for wave, (phase, component) in WAVES.items():
        cut = []
        for greens, own, (_, azimuth) in zip(made, traces, STATIONS.values(), strict=True):
            first = int(greens.arrivals_s[phase] / STEP_S)
            cut.append(greens.mixing(component, azimuth) @ own[:, first : first + 16])
        by_wave[wave] = np.hstack(cut) / np.std(TENSOR @ np.hstack(cut))
    return by_wave


def isotropic_scatter(by_wave, waves):
    """Of the isotropic part that least squares finds in a double couple, as a share of its norm."""
    greens, rng = np.hstack([by_wave[wave] for wave in waves]).T, np.random.default_rng(0)
    data = (greens @ TENSOR)[:, None] + 0.3 * rng.normal(size=(len(greens), TRIALS))
    return np.std(np.linalg.lstsq(greens, data)[0][:3].sum(axis=0)) / np.sqrt(3) / norm_of_mw(6)


def scatters(depth_km):
    """Without SV, with twice as much P and SH, and with SV."""
    by_wave = windows_by_wave(depth_km)
    choices = ["P", "SH"], ["P", "SH"] * 2, ["P", "SH", "SV"]
    return [isotropic_scatter(by_wave, waves) for waves in choices]


def test_below_the_crust_sv_pins_the_isotropic_part_better_than_twice_as_much_p_and_sh():
    without, doubled, with_sv = scatters(110)
    assert with_sv < doubled and with_sv / without == pytest.approx(0.63, abs=0.05)


def test_near_the_surface_sv_sees_little_that_p_does_not():
    """Where the traction is nil, Mrr radiates as Mtt + Mpp does, into every kind of wave."""
    without, _, with_sv = scatters(17)
    assert with_sv / without == pytest.approx(0.89, abs=0.05)
