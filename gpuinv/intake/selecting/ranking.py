"""The order in which listed sensors are asked for."""

import logging
from collections.abc import Mapping

import obspy
from obspy.geodetics import gps2dist_azimuth

from gpuinv.formats.codes import Codes
from gpuinv.intake.archives import Region
from gpuinv.intake.holdings import FILE_NAME
from gpuinv.source.geography import spread_out

log = logging.getLogger("gpuinv")
_FAR_KM = 1000  # beyond it no period is fitted that one sample a second does not hold
# The global networks have the vaults and sensors for the longest periods, and seldom lack data.
# One of their stations is taken unless another fills a gap that is this many times wider.
_GLOBAL_NETWORKS, _GLOBAL_FAVOUR = {"IU", "II", "IC", "CU", "G", "GE", "GT", "MN"}, 2
# On a map whose radius is this power of the distance, stations that are evenly spread out to 90°
# have an eighth within 400 km, and three fifths beyond 2,500 km.
_RADIUS_POWER = 1 / 3
_TRIES = 3  # stations for each that is wanted: an archive that has no data is not asked for all

Station = tuple[str, ...]
"""Its network and station codes."""


def _spread(ways: Mapping[Station, tuple[float, float]], count: int) -> list[Station]:
    """So many, from each one's distance in km and azimuth in degrees."""
    stations = sorted(ways)
    favour = [_GLOBAL_FAVOUR if s[0] in _GLOBAL_NETWORKS else 1 for s in stations]
    order = spread_out([ways[station] for station in stations], count, _RADIUS_POWER, favour)
    return [stations[k] for k in order]


def in_order(inventory: obspy.Inventory, region: Region, far_takes_lh: bool) -> list[Codes]:
    """The sensors by station, and within a station by preference.

    If there are more stations than are wanted, any number of the first are well spread.
    """
    places = {
        Codes(network.code, station.code, channel.location_code, channel.code[:2]): station
        for network in inventory
        for station in network
        for channel in station
    }
    for codes in sorted(codes for codes in places if not FILE_NAME.fullmatch(codes.name)):
        log.warning("left out %r: its codes cannot name a file", codes.name)
        del places[codes]
    ways: dict[Station, tuple[float, float]] = {}
    for codes, place in places.items():
        way = gps2dist_azimuth(region.latitude, region.longitude, place.latitude, place.longitude)
        ways[codes[:2]] = way[0] / 1000, way[1]
    stations, most = sorted(ways), region.selection.max_stations
    if most and len(stations) > most:
        log.info("of %d stations in range, %d that are well spread are fetched", len(ways), most)
        stations = _spread(ways, _TRIES * most)
    ranks = {station: rank for rank, station in enumerate(stations)}
    bands = [code[:2] for code in region.selection.channels.upper().split(",")]

    def preference(codes: Codes) -> tuple[int, int, Station]:
        own = ["LH", *bands] if far_takes_lh and ways[codes[:2]][0] > _FAR_KM else bands
        return ranks[codes[:2]], [*own, codes.channel].index(codes.channel), codes[2:]

    return sorted((codes for codes in places if codes[:2] in ranks), key=preference)
