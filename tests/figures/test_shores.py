"""Coastlines, against places that any atlas has on land or at sea."""

import numpy as np
import pytest
from obspy.geodetics import gps2dist_azimuth

from gpuinv.figures.azimuthal import east_north_km, shores_around
from gpuinv.figures.shores import WORLD, Region, shores_in

# Longitude and latitude.
LAND = {"Madrid": (-3.7, 40.4), "Alice Springs": (133.9, -23.7), "Denver": (-105, 39.7)}
LAND |= {
    "Vostok": (106.8, -78.5),
    "Byrd": (-119.5, -80),
    "Chukotka": (-177, 67),
    "Xi'an": (109, 34),
}
WATER = {"Pacific": (-140, 5), "Atlantic": (-40, 30), "Caspian": (51, 42), "Arctic": (0, 88)}
WATER |= {"Indian": (80, -20), "Tasman": (162, -40)}


def turns_about(rings, point):
    """How often the rings wind anticlockwise about the point: 1 on land and 0 on water."""
    angles = (np.unwrap(np.arctan2(*(ring - point).T[::-1])) for ring in rings)
    return round(sum(angle[-1] - angle[0] for angle in angles) / (2 * np.pi))


def test_the_world_has_its_land_and_no_coast_along_a_seam():
    shores = shores_in(WORLD)
    for name, place in (LAND | WATER).items():
        assert turns_about(shores.land, place) == (name in LAND), name
    for line in shores.coasts:
        is_on_seam = line[:, 0] % 180 == 0
        assert not (is_on_seam[1:] & is_on_seam[:-1] & (np.diff(line[:, 0]) == 0)).any()
        assert line[:, 1].min() > -86


@pytest.mark.parametrize("turn", [0, -360])
def test_fiji_is_whole_across_the_date_line(turn):
    shores = shores_in(Region(177 + turn, 182 + turn, -19.5, -15.5))
    viti_levu, taveuni_east, koro_sea = (178, -17.8), (180.07, -16.8), (179.8, -17.7)
    places = np.array([viti_levu, taveuni_east, koro_sea]) + np.array([turn, 0])
    assert [turns_about(shores.land, place) for place in places] == [1, 1, 0]


def test_a_local_map_tells_a_bay_from_its_city_and_inland_is_all_land():
    shores = shores_around(37.9, -122.1, 60)
    bay, city = east_north_km(37.9, -122.1, np.array([(-122.28, 37.65), (-122.44, 37.75)]))
    assert [turns_about(shores.land, place) for place in (bay, city)] == [0, 1]
    desert = shores_around(23, 5, 30)
    assert (turns_about(desert.land, (20, 20)), desert.coasts) == (1, [])


@pytest.mark.parametrize(
    "centre",
    [(38.3, 142.4), (-36.1, -72.9), (-42.7, 173.0), (-89.0, 10.0)],
    ids=["antipode at sea", "antipode in China", "antipode on Spain's coast", "pole"],
)
def test_the_azimuthal_map_is_true_to_the_antipode(centre):
    shores = shores_around(*centre, 20000)
    for name, place in (LAND | WATER).items():
        (point,) = east_north_km(*centre, np.array([place]))
        assert turns_about(shores.land, point) == (name in LAND), name
        metres, azimuth, _ = gps2dist_azimuth(*centre, *place[::-1])
        if metres < 15e6:
            expected = (
                metres / 1e3 * np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
            )
            assert np.hypot(*(point - expected)) < 0.01 * metres / 1e3
