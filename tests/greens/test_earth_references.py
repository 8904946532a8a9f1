"""The whole Earth against QSSP, summed modes, flat layers, TauP and published frequencies."""

from dataclasses import replace

import numpy as np
import pytest
from obspy.geodetics import gps2dist_azimuth

from gpuinv.formats.standard_earths import standard_earth
from gpuinv.greens.base import Route
from gpuinv.greens.earth import KM_PER_DEGREE, taup
from gpuinv.greens.layered import Layered
from gpuinv.greens.sphere.angles import angles_of
from tests.greens import earths
from tests.greens.earths import PREM, at_degrees, sphere
from tests.greens.traces import agreement, below, difference, routes


@pytest.mark.parametrize(("band", "depth_km"), earths.RUNS)
def test_every_fundamental_is_qssps(band, depth_km):
    least, most = {"long": (0.995, 0.02), "short": (0.99, 0.03)}[band]
    degrees = earths.STORED_DEG[band]
    ours, theirs = earths.ours_beside(band, degrees)[depth_km], earths.stored_qssp(band, depth_km)
    for one in zip(degrees, ours, theirs, strict=True):
        correlation, error = agreement(*earths.beside_qssp(band, depth_km, *one))
        assert correlation > least and error < most, one[0]


@pytest.mark.parametrize("component", "ZRT")
def test_it_is_the_sum_of_prems_modes_but_for_their_anisotropy(data, component):
    earth = earths.prem_for_love_waves() if component == "T" else PREM
    correlation, error = earths.agreement_with_modes(data, earth, component)
    assert correlation > 0.98 and error < 0.1


def test_a_long_record_rings_at_the_frequencies_of_0s2_0s0_and_0t2():
    published = 0.3093, 0.8143, 0.3792
    assert earths.mode_frequencies_mhz(published) == pytest.approx(published, rel=0.005)


def test_it_is_flattened_layers_from_the_epicentre_to_five_degrees():
    ways, depths_km = routes(0, 30, 5 * KM_PER_DEGREE), [12, 100]
    layers = Layered(standard_earth("prem"), 0.035, 400, 1, cached=False)
    made = sphere(0.035, 400, replace(PREM, gravity=False)), layers
    for ours, theirs in zip(*(one.get_many(depths_km, ways) for one in made), strict=True):
        for pair, limit in zip(zip(ours, theirs, strict=True), (0.01, 0.01, 0.04), strict=True):
            assert difference(*(below(one, 0.035, 400) for one in pair)) < limit
        correlation, error = agreement(*(below(one[-1], 0.035, 400) for one in (ours, theirs)))
        assert correlation > 0.995 and error < 0.03


def test_at_the_antipode_only_the_orders_that_have_no_direction_there_move_the_ground():
    (greens,) = sphere(0.004, 6000).get(100, at_degrees(180))
    zdd, zds, zss, _, rdd, rds, rss, _, tds, tss = np.abs(greens.traces).max(axis=1)
    assert max(zds, zss, rdd, rss, tss) < 1e-5 * min(zdd, rds)
    # One horizontal vector, seen along R from one azimuth and along T from the next.
    assert np.abs(greens.traces[5] - greens.traces[8]).max() < 1e-5 * tds


def test_times_and_take_off_angles_are_those_of_taups_first_rays_in_the_mantle():
    depth_km, degrees = 600, (3, 45, 150)
    rays = PREM.first_rays(depth_km, np.radians(degrees))
    for wave, (times, angles) in rays.items():
        names = [wave.lower(), wave, f"{wave}diff"]
        firsts = [taup("prem").get_travel_times(depth_km, one, names)[0] for one in degrees]
        assert times == pytest.approx([first.time for first in firsts], abs=0.5)
        assert angles == pytest.approx([first.takeoff_angle for first in firsts], abs=1)


def test_distances_on_the_ellipsoid_become_angles_between_geocentric_latitudes():
    rng = np.random.default_rng(0)
    for *latitudes, longitude in rng.uniform([-89, -89, -170], [89, 89, 170], (30, 3)):
        metres, azimuth, _ = gps2dist_azimuth(latitudes[0], 0, latitudes[1], longitude)
        one, other = np.arctan(0.99330562 * np.tan(np.radians(latitudes)))
        level = np.cos(one) * np.cos(other) * np.cos(np.radians(longitude))
        (angle,) = angles_of([Route(None, metres / 1000, azimuth)], latitudes[0])
        assert angle == pytest.approx(
            np.arccos(np.sin(one) * np.sin(other) + level), abs=0.2 / 6371
        )
