import numpy as np
import pytest

from gpuinv.source import time_functions
from gpuinv.source.decomposition import percentages, principal_axes
from gpuinv.source.geography import path_shares
from gpuinv.source.lune import lune_point, unit_tensor
from gpuinv.source.planes import fault_planes
from gpuinv.source.tensors import kagan_angle_deg, magnitude


def aki_richards(strike, dip, rake):
    """Box 4.4, for M0 = 1, turned from north-east-down to up-south-east."""
    f, d, r = np.radians([strike, dip, rake])
    sin, cos = np.sin, np.cos
    xx = -(sin(d) * cos(r) * sin(2 * f) + sin(2 * d) * sin(r) * sin(f) ** 2)
    yy = sin(d) * cos(r) * sin(2 * f) - sin(2 * d) * sin(r) * cos(f) ** 2
    xy = sin(d) * cos(r) * cos(2 * f) + sin(2 * d) * sin(r) * sin(2 * f) / 2
    xz = -(cos(d) * cos(r) * cos(f) + cos(2 * d) * sin(r) * sin(f))
    yz = -(cos(d) * cos(r) * sin(f) - cos(2 * d) * sin(r) * cos(f))
    return np.array([-xx - yy, xx, yy, xz, -yz, -xy])


def test_double_couples_and_both_their_planes_follow_aki_and_richards():
    for plane in np.random.default_rng(0).uniform([0, 0, -180], [360, 90, 180], (50, 3)):
        tensor = aki_richards(*plane)
        np.testing.assert_allclose(np.sqrt(2) * unit_tensor(0, 0, *plane), tensor, atol=1e-12)
        for found in fault_planes(tensor):
            np.testing.assert_allclose(aki_richards(*found), tensor, atol=1e-9)
    assert magnitude(1e18 * tensor) == pytest.approx((18 - 9.1) / 1.5)


@pytest.mark.parametrize(
    ("eigenvalues", "gamma", "delta", "shares"),
    [
        ((1, 0, -1), 0, 0, (0, 0, 100)),
        ((2, -1, -1), -30, 0, (0, 100, 0)),
        ((1, 0, 0), -30, 35.264, (33.333, 66.667, 0)),
        ((-1, -1, -1), 0, -90, (-100, 0, 0)),
    ],
)
def test_reference_sources_lie_where_they_belong(eigenvalues, gamma, delta, shares):
    tensor = np.array([*eigenvalues, 0, 0, 0], float)
    assert lune_point(tensor) == pytest.approx((gamma, delta), abs=1e-3)
    assert tuple(percentages(tensor).values()) == pytest.approx(shares, abs=1e-3)
    values = np.sort(unit_tensor(gamma, delta, 0, 45, 90)[:3])
    np.testing.assert_allclose(values, np.sort(eigenvalues) / np.linalg.norm(tensor), atol=1e-4)


def test_a_thrust_has_a_vertical_t_axis_and_turning_it_is_the_kagan_angle():
    thrust = aki_richards(10, 45, 90)
    assert principal_axes(thrust)["t"]["plunge_deg"] == pytest.approx(90)
    assert principal_axes(thrust)["p"]["azimuth_deg"] % 180 == pytest.approx(100)
    assert kagan_angle_deg(thrust, aki_richards(35, 45, 90)) == pytest.approx(25)


def test_time_functions_have_unit_area_and_their_centroid_at_zero():
    f = np.linspace(0, 1, 9)
    drawn = time_functions.sampled(np.array([5.0, 6, 8, 9]), np.array([0.0, 7, 7, 0]))
    np.testing.assert_allclose(drawn(f), time_functions.trapezoid(3, 1)(f), atol=1e-4)
    assert [time_functions.cap_duration_s(mw) for mw in (3, 5.2, 6, 8)] == [1, 1, 3, 9]


def test_stations_count_as_their_separate_paths():
    def paths(distances_km, azimuths_deg):
        return path_shares(distances_km, azimuths_deg).sum()

    assert paths([100, 101, 99, 100], [359.5, 0, 0.5, 1]) == pytest.approx(1, abs=0.02)
    assert paths([100, 100, 100, 100], [0, 90, 180, 270]) == pytest.approx(4)
    assert paths([30, 100, 300], [45, 45, 45]) == pytest.approx(3)
    assert paths([100, 100, 100], [10, 10, 200]) == pytest.approx(2)
