import numpy as np
import pytest
from obspy.imaging.beachball import aux_plane
from pytest import approx

from gpuinv.source import decomposition, grids, lune, planes, tensors, time_functions


def test_a_thrust_has_its_textbook_tensor_and_magnitude():
    thrust = lune.unit_tensor(0, 0, 0, 45, 90) * np.sqrt(2)
    assert thrust == approx([1, 0, -1, 0, 0, 0])
    assert tensors.magnitude(thrust * 10**18.1) == approx(6)


def test_the_second_plane_is_obspys_auxiliary_plane():
    found = planes.fault_planes(lune.unit_tensor(0, 0, 211, 57, -80))
    assert found == approx(np.array([[211, 57, -80], aux_plane(211, 57, -80)]))


@pytest.mark.parametrize(
    ("diagonal", "point", "share"),
    [((1, 0, -1), (0, 0), "dc"), ((2, -1, -1), (-30, 0), "clvd"), ((1, 1, 1), (0, 90), "iso")],
)
def test_pure_sources_have_their_place_on_the_lune_and_one_share(diagonal, point, share):
    tensor = np.array([*diagonal, 0, 0, 0.0])
    assert lune.lune_point(tensor) == approx(point)
    assert decomposition.percentages(tensor)[share] == approx(100)


def test_the_kagan_angle_of_a_turn_in_strike_is_that_turn():
    pair = (lune.unit_tensor(0, 0, strike, 60, 30) for strike in (10, 35))
    assert tensors.kagan_angle_deg(*pair) == approx(25)


def test_a_sampled_triangle_has_the_triangles_spectrum():
    f = np.linspace(0, 2, 9)
    sampled = time_functions.sampled(np.array([3.0, 4, 5]), np.array([0.0, 7, 0]))
    assert sampled(f) == approx(np.sinc(f) ** 2, abs=1e-4)
    assert time_functions.triangle(2)(f) == approx(np.sinc(f) ** 2)


@pytest.mark.parametrize(("seed", "slack"), [(None, 1e-9), (1, 0.06)])
def test_an_index_above_32_bits_finds_its_cell(seed, slack):
    ranges = tuple(grids.whole_ranges("full").values())
    grid = grids.Grid("full", (601, 1801, 3600, 1000, 1800), ranges, seed)
    index = (((3000 * 1000 + 499) * 1800 + 100) * 601 + 400) * 1801 + 1000
    assert index > 2**32
    expected = [10, 10, 300.05, np.degrees(np.arccos(0.5005)), -79.95]
    assert grid.angles(np.array([index]))[0] == approx(expected, abs=slack)
