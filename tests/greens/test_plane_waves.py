from dataclasses import replace

import numpy as np
import pytest

from gpuinv.greens.plane_waves import Medium, surface_motion

CRUST, MANTLE = Medium(*np.array([5800.0, 3460, 2720])), Medium(*np.array([8040.0, 4480, 3320]))
F = np.fft.rfftfreq(4096, 0.05)


@pytest.mark.parametrize("slowness", [4e-5, 8e-5, 1.4e-4])
def test_the_free_surface_conserves_energy(slowness):
    flux = np.array([CRUST.flux(wave, slowness) for wave in ("P", "SV")])
    normalised = CRUST.reflection("P", slowness) * flux[:, None] / flux
    np.testing.assert_allclose(normalised.T @ normalised, np.eye(2), atol=1e-12)


@pytest.mark.parametrize("wave", ["P", "SV", "SH"])
def test_a_steep_wave_is_doubled_and_a_layer_of_the_same_rock_changes_nothing(wave):
    steep = surface_motion([CRUST], [], wave, 1e-9, F) * CRUST.flux(wave, 1e-9)
    np.testing.assert_allclose(np.linalg.norm(steep, axis=0), 2)
    slowness = 6e-5 if wave == "P" else 1.4e-4  # at S's, P dies away in the mantle
    bare = surface_motion([MANTLE], [], wave, slowness, F)
    split = surface_motion([MANTLE] * 2, [9e4], wave, slowness, F)
    np.testing.assert_allclose(split, bare, atol=1e-9 * abs(bare).max())


def test_sh_in_one_layer_has_the_textbook_resonances():
    eta = [np.sqrt(m.vs**-2 - 1e-8) for m in (CRUST, MANTLE)]
    contrast = CRUST.density * CRUST.vs**2 * eta[0] / (MANTLE.density * MANTLE.vs**2 * eta[1])
    phase = 2 * np.pi * F * 35e3 * eta[0]
    expected = 2 * np.exp(1j * phase) / (np.cos(phase) + 1j * contrast * np.sin(phase))
    found = surface_motion([CRUST, MANTLE], [35e3], "SH", 1e-4, F)[1] * MANTLE.flux("SH", 1e-4)
    np.testing.assert_allclose(found, expected)


def test_the_receiver_function_has_the_moho_s_three_phases():
    up, _, east = surface_motion([CRUST, MANTLE], [35e3], "P", 6e-5, F)
    function = np.fft.irfft(east / up * np.exp(-(F**2)))
    p, s = 35e3 * np.sqrt(np.array([CRUST.vp, CRUST.vs]) ** -2 - 6e-5**2)
    for delay, sign in ((s - p, 1), (s + p, 1), (2 * s, -1)):
        near = np.abs(0.05 * np.arange(4096) - delay)
        assert near[(sign * function * (near < 2)).argmax()] < 0.06


def test_q_takes_its_t_star_from_a_wave_that_crosses_a_layer():
    lossy = surface_motion([replace(CRUST, qs=50), CRUST], [3460], "SH", 0, F)[1]
    np.testing.assert_allclose(abs(lossy / lossy[0]), np.exp(-np.pi * F / 50), rtol=1e-3)
