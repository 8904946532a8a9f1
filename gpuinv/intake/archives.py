"""What a source of recordings must answer, and the SDS archive with its station files."""

import glob
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from fnmatch import fnmatchcase
from itertools import product
from pathlib import Path
from typing import Protocol

import obspy
from obspy.core.inventory import Channel, Network, Station

from gpuinv.errors import InputError
from gpuinv.formats.codes import Codes, sensor_codes
from gpuinv.formats.instruments.epoch import Epoch
from gpuinv.formats.miniseed import Span, read_miniseed
from gpuinv.formats.stations import listed_places, read_inventory
from gpuinv.greens.earth import KM_PER_DEGREE
from gpuinv.job.selection import Selection
from gpuinv.source.geography import wrapped_longitude

log = logging.getLogger("gpuinv")
_RECORD_S = 3600  # a day's last record may reach this far into the next day


@dataclass(frozen=True)
class Region:
    """The channels to list: those of a selection around an epicentre, at its time."""

    selection: Selection
    latitude: float
    longitude: float
    time: obspy.UTCDateTime

    @property
    def ring(self) -> dict[str, float]:
        """In the keywords of FDSN's station service."""
        radii = {"minradius": self.selection.min_km, "maxradius": self.selection.max_km}
        centre = {"latitude": self.latitude, "longitude": self.longitude}
        return centre | {key: km / KM_PER_DEGREE for key, km in radii.items()}


@dataclass(frozen=True)
class Listing:
    """`failures` are those of the data centres whose channels are missing from it."""

    inventory: obspy.Inventory
    failures: Sequence[str] = ()


class Holder(Protocol):
    """One data centre or archive. Each method gives None where there is nothing."""

    @property
    def name(self) -> str: ...

    def records(self, sensors: Sequence[Codes], span: Span) -> obspy.Stream | None: ...

    def responses(self, sensors: Sequence[Codes], span: Span) -> obspy.Inventory | None: ...


class Archive(Protocol):
    name: str

    def channels(self, region: Region) -> Listing: ...

    def holders(self, sensors: Sequence[Codes], span: Span) -> dict[Holder, list[Codes]]:
        """Whom to ask for which. A sensor that nobody holds is in no list."""


def sds_days(start: float, end: float) -> list[datetime]:
    """The days whose files may hold samples between two POSIX times."""
    first, last = (int(time // 86_400) for time in (start - _RECORD_S, end))
    return [datetime.fromtimestamp(0, UTC) + timedelta(day) for day in range(first, last + 1)]


def _network_of(codes: Codes, epoch: Epoch) -> Network:
    """With one channel, which has no response."""
    place = epoch.latitude, wrapped_longitude(epoch.longitude or 0), 0
    pointing = {"azimuth": epoch.azimuth_deg and epoch.azimuth_deg % 360, "dip": epoch.dip_deg}
    channel = Channel(codes.channel, codes.location, *place, epoch.depth_m or 0, **pointing)
    return Network(codes.network, [Station(codes.station, *place, [channel])])


class Sds:
    """YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DAY"""

    def __init__(self, root: Path, station_files: Sequence[Path]) -> None:
        if not root.is_dir():
            raise InputError("there is no such folder", "Name the root of the SDS archive.", root)
        self.name, self._root, self._inventory = str(root), root, obspy.Inventory()
        self._listed: list[Epoch] = []
        for path in station_files:
            if listed := listed_places(path):
                self._listed += listed
            else:
                self._inventory += read_inventory(path)

    def _add_listed(self, time: obspy.UTCDateTime) -> None:
        """A station list names no channels, so they are taken from the day's files."""
        known = set(self._inventory.get_contents()["channels"])
        for day in sds_days(time.timestamp, time.timestamp):
            ending = f".D.{day:%Y.%j}"
            for path in sorted(self._root.glob(f"{day:%Y}/*/*/*.D/*.*.*.*{ending}")):
                codes = sensor_codes(path.name.removesuffix(ending))
                own = [one for one in self._listed if all(map(fnmatchcase, codes, one.codes))]
                if own and codes.name not in known:
                    known.add(codes.name)
                    epoch = max(own, key=lambda one: one.codes == codes)
                    self._inventory.networks.append(_network_of(codes, epoch))

    def channels(self, region: Region) -> Listing:
        if self._listed:
            self._add_listed(region.time)
        wanted, found = region.selection, obspy.Inventory()
        lists = (codes.split(",") for codes in (wanted.networks, wanted.stations, wanted.channels))
        for network, station, channel in product(*lists):
            found += self._inventory.select(
                network, station, channel=channel, time=region.time, **region.ring
            )
        return Listing(found)

    def holders(self, sensors: Sequence[Codes], span: Span) -> dict[Holder, list[Codes]]:
        return {self: list(sensors)}

    def _file(self, path: Path, span: Span) -> obspy.Stream:
        try:
            saved = read_miniseed(path.read_bytes(), span)
        except OSError as error:
            log.warning("%s is left out: %s", path, error.strerror)
            return obspy.Stream()
        if saved.lost:
            log.warning("%s has damaged records, which are left out", path)
        return saved.stream

    def records(self, sensors: Sequence[Codes], span: Span) -> obspy.Stream | None:
        stream = obspy.Stream()
        for codes, day in product(sensors, sds_days(*(time.timestamp for time in span))):
            folder = self._root / f"{day:%Y}" / codes.network / codes.station
            for path in sorted(folder.glob(f"*.D/{glob.escape(codes.name)}?.D.{day:%Y.%j}")):
                stream += self._file(path, span)
        return stream or None

    def responses(self, sensors: Sequence[Codes], span: Span) -> obspy.Inventory | None:
        found = obspy.Inventory()
        for codes in sensors:
            found += of_sensor(self._inventory, codes, span)
        return found or None


def of_sensor(inventory: obspy.Inventory, codes: Codes, span: Span) -> obspy.Inventory:
    return inventory.select(*codes[:3], f"{codes.channel}?", starttime=span[0], endtime=span[1])
