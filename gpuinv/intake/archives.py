"""Where recordings come from: FDSN web services, or an SDS archive with station files."""

import io
import logging
import time
import warnings
from collections.abc import Callable, Sequence
from http.client import HTTPException
from pathlib import Path
from typing import Any, Protocol, TypeVar

import obspy
from obspy.clients.fdsn import Client, header
from obspy.clients.filesystem import sds

from gpuinv.errors import GpuinvError, InputError
from gpuinv.formats.stations import read_inventory

log = logging.getLogger("gpuinv")
T = TypeVar("T")
_ATTEMPTS, _TIMEOUT_S = 5, 120
_FINAL = (
    header.FDSNBadRequestException,
    header.FDSNUnauthorizedException,
    header.FDSNForbiddenException,
    header.FDSNRequestTooLargeException,
    header.FDSNNotImplementedException,
)


class Unreachable(GpuinvError):
    """A request failed, and may work later."""


class Archive(Protocol):
    """Each gives None where there is nothing. Keywords are those of the FDSN services."""

    name: str

    def stations(self, **query: Any) -> obspy.Inventory | None: ...

    def waveforms(self, **query: Any) -> obspy.Stream | None: ...


def _whole_stream(content: io.BytesIO) -> obspy.Stream:
    size = content.seek(0, io.SEEK_END)
    content.seek(0)
    stream = obspy.read(content, format="MSEED")
    # ObsPy passes over a last record that is cut short.
    if size % min(trace.stats.mseed.record_length for trace in stream):
        raise ValueError("the reply ends inside a record")
    return stream


class Service:
    """`name` is an address, or one of ObsPy's names. Waits start at `pause_s`, and double."""

    def __init__(self, name: str, pause_s: float = 2) -> None:
        self.name, self._pause_s = name, pause_s
        try:
            # Discovery is three more requests that can fail, and the parameters used are standard.
            self._client = Client(name, timeout=_TIMEOUT_S, _discover_services=False)
        except ValueError as error:
            remedy = f"Give an address, or one of {', '.join(sorted(header.URL_MAPPINGS))}."
            raise InputError("this is not an FDSN service", remedy, place=name) from error

    def _ask(self, what: str, request: Callable[[], T]) -> T | None:
        for attempt in range(_ATTEMPTS):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    return request()
            except header.FDSNNoDataException:
                return None
            # A reply that is cut off fails in whichever parser gets it.
            except Exception as error:
                reason = "the reply was cut off" if isinstance(error, HTTPException) else str(error)
                reason = reason.strip().partition("\n")[0][:200]
                if isinstance(error, _FINAL) or attempt == _ATTEMPTS - 1:
                    raise Unreachable(f"{self.name} did not give {what}: {reason}") from error
                log.info("%s: %s; trying again", what, reason)
                time.sleep(self._pause_s * 2**attempt)
        return None

    def event(self, event_id: str) -> obspy.Catalog | None:
        return self._ask(f"event {event_id}", lambda: self._client.get_events(eventid=event_id))

    def stations(self, **query: Any) -> obspy.Inventory | None:
        what = f"the metadata of {query['network']}.{query['station']}"
        return self._ask(what, lambda: self._client.get_stations(**query))

    def waveforms(self, **query: Any) -> obspy.Stream | None:
        def request() -> obspy.Stream:
            content = io.BytesIO()
            self._client.get_waveforms(**query, filename=content)
            return _whole_stream(content)

        return self._ask(f"the records of {query['network']}.{query['station']}", request)


class Sds:
    def __init__(self, root: Path, station_files: Sequence[Path]) -> None:
        if not root.is_dir():
            raise InputError("there is no such folder", "Name the root of the SDS archive.", root)
        self.name = str(root)
        self._client, self._inventory = sds.Client(str(root)), obspy.Inventory()
        for path in station_files:
            self._inventory += read_inventory(path)

    def stations(self, **query: Any) -> obspy.Inventory | None:
        del query["level"]
        query["location"] = query.get("location", "*").strip("-")
        found = obspy.Inventory()
        lists = [query.pop(key).split(",") for key in ("network", "station", "channel")]
        for network, station, channel in (
            (n, s, c) for n in lists[0] for s in lists[1] for c in lists[2]
        ):
            found += self._inventory.select(network, station, channel=channel, **query)
        return found if found.networks else None

    def waveforms(self, **query: Any) -> obspy.Stream | None:
        query["location"] = query["location"].strip("-")
        try:
            return self._client.get_waveforms(**query) or None
        except Exception as error:
            raise Unreachable(
                f"the archive's {query['station']} cannot be read: {error}"
            ) from error
