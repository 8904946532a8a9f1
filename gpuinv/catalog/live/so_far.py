"""An archive as it was at some time, so that a replay and a live watch fetch alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import obspy
from obspy.core.inventory import Network, Station
from obspy.geodetics import gps2dist_azimuth

from gpuinv.formats.codes import Codes
from gpuinv.formats.miniseed import Span
from gpuinv.intake.archives import Archive, Holder, Listing, Region


@dataclass(frozen=True, eq=False)
class _HolderSoFar:
    holder: Holder
    end: obspy.UTCDateTime

    @property
    def name(self) -> str:
        return self.holder.name

    def records(self, sensors: Sequence[Codes], span: Span) -> obspy.Stream | None:
        if self.end >= span[1]:
            return self.holder.records(sensors, span)
        # An archive gives whole records, and the last may reach past the end.
        stream = self.holder.records(sensors, (span[0], self.end))
        return (stream and stream.slice(endtime=self.end, nearest_sample=False)) or None

    def responses(self, sensors: Sequence[Codes], span: Span) -> obspy.Inventory | None:
        return self.holder.responses(sensors, span)


def _km(region: Region, station: Station) -> float:
    way = gps2dist_azimuth(region.latitude, region.longitude, station.latitude, station.longitude)
    return float(way[0] / 1000)


class ArchiveSoFar:
    """It has no sample after `end`, and lists no station beyond `reach_km`."""

    def __init__(self, archive: Archive, end: obspy.UTCDateTime, reach_km: float) -> None:
        self.name, self._archive, self._end, self._reach_km = archive.name, archive, end, reach_km
        self._last: tuple[Region, Listing] | None = None

    def _whole_listing(self, region: Region) -> Listing:
        if not self._last or self._last[0] != region:
            self._last = region, self._archive.channels(region)
        return self._last[1]

    def distances_km(self, region: Region) -> list[float]:
        """Of all stations, also those beyond its reach."""
        inventory = self._whole_listing(region).inventory
        return list({(n.code, s.code): _km(region, s) for n in inventory for s in n}.values())

    def channels(self, region: Region) -> Listing:
        whole = self._whole_listing(region)
        networks = [
            Network(network.code, [s for s in network if _km(region, s) <= self._reach_km])
            for network in whole.inventory
        ]
        return Listing(obspy.Inventory(networks), whole.failures)

    def holders(self, sensors: Sequence[Codes], span: Span) -> dict[Holder, list[Codes]]:
        found = self._archive.holders(sensors, span)
        return {_HolderSoFar(holder, self._end): own for holder, own in found.items()}
