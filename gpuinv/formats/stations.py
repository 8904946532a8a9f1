"""Station files, told apart by content: StationXML, SEED, RESP, pole-zeros and station lists."""

import copy
import io
import re
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import obspy
from lxml import etree

from gpuinv.errors import InputError
from gpuinv.formats.codes import codes_of
from gpuinv.formats.instruments.epoch import Epoch
from gpuinv.formats.instruments.pole_zeros import read_isola_pole_zeros, read_sac_pole_zeros
from gpuinv.formats.instruments.response import Unusable
from gpuinv.formats.instruments.sensitivity import channel_response, has_response
from gpuinv.formats.instruments.station_lists import read_station_list
from gpuinv.formats.text import (
    UnknownFormat,
    ascii_lines,
    is_text,
    read_bytes,
    refuse_error_page,
    xml_of,
)

_NAMES = {"STATIONXML": "StationXML", "STATIONTXT": "FDSN station text"}
_GEOMETRY = ("latitude", "longitude", "azimuth", "dip", "depth")
_MARKS = {
    "SEED": rb"\A\d{6}V[ *]0[01]\d",
    "XML": rb"\A[\s\xef\xbb\xbf\xfe\xff]*<",
    "RESP": rb"B050F03",
    "ISOLA": rb"(?i)count\s*-+>\s*m/s",
    "SAC": rb"(?i)(?:\A|[\r\n])\W{0,40}(zeros|poles)[\s,]+\d",
    "STATIONTXT": rb"(?i)#\s*network\s*\|\s*station\s*\|",
}


def _kind(content: bytes) -> str | None:
    plain = content[:1_000_000].replace(b"\0", b"")
    return next((kind for kind, mark in _MARKS.items() if re.search(mark, plain)), None)


def is_full_seed(content: bytes) -> bool:
    """Of a file with waveforms: whether it starts with a SEED volume's station headers."""
    return bool(re.match(_MARKS["SEED"], content) and re.search(rb"\d{6}S 050", content))


def _identifier_first(content: bytes) -> bytes:
    """ObsPy needs blockette 10 at the start of a volume, where ArcLink has the station index."""
    at = start = 8
    while (found := re.match(rb"(0\d\d) *(\d+)$", content[at : at + 7])) and int(found[2]) > 7:
        end = at + int(found[2])
        if found[1] == b"010":
            return content[:start] + content[at:end] + content[start:at] + content[end:]
        at = end
    return content


def _number(value: Any) -> float | None:
    return None if value is None else float(value)


def read_inventory(path: Path) -> obspy.Inventory:
    content = read_bytes(path)
    refuse_error_page(content, path)
    kind = _kind(content)
    if kind in ("SAC", "ISOLA"):
        remedy = "Give StationXML, SEED, RESP or a station list."
        raise InputError("a pole-zero file cannot describe an archive", remedy, path)
    if kind == "XML":
        content = xml_of(path)
        kind = "STATIONXML" if b"FDSNStationXML" in content[:4000] else None
    elif kind == "SEED":
        content = _identifier_first(content)
    elif kind in ("RESP", "STATIONTXT"):
        content = b"".join(line.lstrip() for line in ascii_lines(path))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return obspy.read_inventory(io.BytesIO(content), format=kind)
    except Exception as error:
        if not kind:
            problem = "this is not a station file in a format that gpuinv reads"
            remedy = (
                "Convert it to StationXML, or to a table with the columns station, latitude and "
                "longitude; or narrow data.stations so that it is left out."
            )
            raise UnknownFormat(problem, remedy, path) from error
        problem = f"this is not a whole {_NAMES.get(kind, kind)} file ({str(error)[:200]})"
        remedy = "Fetch it again, or narrow data.stations so that it is left out."
        raise InputError(problem, remedy, path) from error


def _span(node: Any) -> tuple[float, float]:
    start = node.start_date.timestamp if node.start_date else -np.inf
    return start, node.end_date.timestamp if node.end_date else np.inf


def epochs_in(inventory: obspy.Inventory, path: Path, has_geometry: bool = True) -> list[Epoch]:
    """A station that lists no channel still gives its place."""
    epochs = []
    for network, station in ((n, s) for n in inventory for s in n):
        if not station.channels and has_geometry:
            codes = codes_of(network.code, station.code, "*", "*")
            place = float(station.latitude), float(station.longitude)
            epochs.append(Epoch(path, codes, *_span(station), *place))
        for channel in station:
            codes = codes_of(network.code, station.code, channel.location_code, channel.code)
            stated = (getattr(channel, key) if has_geometry else None for key in _GEOMETRY)
            lat, lon, azimuth, dip, depth_m = map(_number, stated)
            response = partial(channel_response, channel) if has_response(channel) else None
            span = _span(channel)
            epochs.append(Epoch(path, codes, *span, lat, lon, azimuth, dip, depth_m, response))
    return epochs


def _unusable(reason: str) -> NoReturn:
    raise Unusable(reason)


def _alone(channel: Any) -> bytes:
    """The StationXML of one Channel element: it, within its ancestors less their other branches."""
    kept, inner = copy.deepcopy(channel), channel
    for parent in channel.iterancestors():
        outer = etree.Element(parent.tag, parent.attrib, parent.nsmap)
        outer.extend([*(copy.deepcopy(child) for child in parent if child.tag != inner.tag), kept])
        kept, inner = outer, parent
    return etree.tostring(kept)


def _epochs_of_element(channel: Any, path: Path) -> list[Epoch]:
    station, network, *_ = channel.iterancestors()
    codes = codes_of(
        network.get("code"), station.get("code"), channel.get("locationCode"), channel.get("code")
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            inventory = obspy.read_inventory(io.BytesIO(_alone(channel)), format="STATIONXML")
        epochs = epochs_in(inventory, path)
        reason = "its latitude, longitude, elevation or depth is missing"
    except Exception as error:
        epochs, reason = [], f"the channel from line {channel.sourceline} on is invalid ({error})"
    if any(epoch.codes == codes for epoch in epochs):
        return epochs
    return [*epochs, Epoch(path, codes, response=partial(_unusable, reason))]


def _read_station_xml(path: Path) -> list[Epoch]:
    """If an invalid channel makes ObsPy refuse the file or drop it, each is read alone."""
    content = xml_of(path)
    try:
        inventory = read_inventory(path)
        count = sum(len(station) for network in inventory for station in network)
        if b"FDSNStationXML" not in content[:4000] or count >= content.count(b"</Channel>"):
            return epochs_in(inventory, path)
    except InputError:
        if not content.rstrip().endswith(b"</FDSNStationXML>"):
            raise
    try:
        root = etree.fromstring(content, etree.XMLParser(resolve_entities=False))
    except etree.XMLSyntaxError as error:
        raise InputError(f"this is not sound XML ({error.msg})", "Fetch it again.", path) from error
    channels = root.iterfind("{*}Network/{*}Station/{*}Channel")
    return [epoch for channel in channels for epoch in _epochs_of_element(channel, path)]


def listed_places(path: Path) -> list[Epoch] | None:
    """None if the file is not a list of stations."""
    content = read_bytes(path)
    return read_station_list(path) if not _kind(content) and is_text(content) else None


def read_stations(path: Path) -> list[Epoch]:
    kind = _kind(read_bytes(path))
    if kind == "XML":
        return _read_station_xml(path)
    if kind == "SAC":
        return read_sac_pole_zeros(path)
    if kind == "ISOLA":
        return read_isola_pole_zeros(path)
    if not kind and (listed := listed_places(path)):
        return listed
    # RESP has no geometry; ObsPy fills in placeholders.
    return epochs_in(read_inventory(path), path, has_geometry=kind != "RESP")
