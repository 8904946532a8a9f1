"""Recordings in any format that ObsPy reads."""

import glob
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import obspy
from obspy.core.util.base import ENTRY_POINTS
from obspy.core.util.misc import buffered_load_entry_point
from obspy.io.sac.util import get_sac_reftime

from gpuinv.arrays import Floats
from gpuinv.errors import InputError
from gpuinv.formats.catalogs.picks import SAC_MARKERS, StatedPick, sac_pick
from gpuinv.formats.codes import Codes, codes_of
from gpuinv.formats.miniseed import Span, has_records, is_miniseed, read_miniseed
from gpuinv.formats.sac import is_sac, parse_sac, sample_interval_s
from gpuinv.formats.stations import is_full_seed
from gpuinv.formats.text import UnknownFormat, is_text, read_bytes, refuse_error_page

_SAC_FIELDS = ("stla", "stlo", "stdp", "evla", "evlo", "evdp", "mag", "o", "cmpaz", "cmpinc")
_SAC_UNSET, _LARGE_BYTES = -12345, 1_000_000
_REMEDY = "Fetch it again, or narrow data.waveforms so that it is left out."
_WITHOUT_MARK = ("MSEED", "WIN", "SU", "SEGY")  # other files can pass ObsPy's tests for these
# Q's magic number; a row of a wfdisc, with its station, channel and time in fixed columns.
_HEADERS_ALONE = re.compile(rb"43981|.{15,17} *-?\d+\.\d{5} ")
_AGENCY_FORMATS = {
    "ESM's or ITACA's": rb"STATION_CODE:|HEADER_FORMAT: *DYNA",
    "AFAD's": rb"STRONG GROUND MOTION RECORDS OF TURK",
    "PEER's": rb"PEER (NGA )?STRONG MOTION",
    "COSMOS's": rb"\(Format v\d+\.\d+ with +\d+ text lines\)",
    "GeoNet's": rb"(?i)corrected accelerogram.*\bGNS\b",
    "CSMIP's": rb"(?i)\A\s*(un)?corrected accelerogram",
    "the USGS's SMC": rb"(?i)\A\d (un)?corrected accelerogram",
}


@dataclass(frozen=True, eq=False)
class Segment:
    """Samples without a gap, in the file's units. `start` is in POSIX seconds.

    `header` holds the SAC fields that are set, and `reference`, SAC's zero time. `pick` is
    the onset of P that such a header marks.
    """

    path: Path
    network: str
    station: str
    location: str
    channel: str
    start: float
    dt: float
    samples: Floats
    header: dict[str, float] = field(default_factory=dict)
    pick: StatedPick | None = None

    @property
    def codes(self) -> Codes:
        return Codes(self.network, self.station, self.location, self.channel)

    @property
    def id(self) -> str:
        return self.codes.name


@dataclass(frozen=True, eq=False)
class WaveformFile:
    """`lost` counts each channel's damaged records, and `stray` the bytes that are in no record.

    Full SEED `has_stations` too.
    """

    segments: list[Segment]
    lost: dict[Codes, int] = field(default_factory=dict)
    stray: int = 0
    has_stations: bool = False


def _from_sac(content: bytes, path: Path) -> Segment:
    trace = parse_sac(content, path)
    header = {key: value for key in _SAC_FIELDS if (value := getattr(trace, key)) is not None}
    try:
        header["reference"] = trace.reftime.timestamp
    except Exception as error:
        if trace.o is None:
            remedy = "Set the reference time (nzyear …) or the origin marker o."
            raise InputError("the samples have no time", remedy, path, "SAC header") from error
    codes = codes_of(trace.knetwk, trace.kstnm, trace.khole, trace.kcmpnm)
    if not codes.channel:
        # CAP's convention: the component is the file's extension.
        ending = re.search(r"\.([zrtneu12]|ud|ns|ew)(\.sac)?$", path.name, re.IGNORECASE)
        if not ending:
            remedy = "Set kcmpnm, or end the file's name in .z, .r or .t."
            raise InputError("the component is not stated", remedy, path, "SAC header")
        codes = codes_of(*codes[:3], ending[1])
    if not codes.station:
        raise InputError("the station has no name", "Set kstnm.", path, "SAC header")
    # Without a date, the origin is put at zero.
    start = header.get("reference", -(trace.o or 0)) + trace.b
    marks = {key: getattr(trace, key) for marker in SAC_MARKERS for key in (marker, f"k{marker}")}
    pick = sac_pick(codes, marks, start - trace.b)
    return Segment(path, *codes, start, sample_interval_s(trace), trace.data, header, pick)


def _format_of(path: Path) -> str | None:
    for name, entry in ENTRY_POINTS["waveform"].items():
        # Merely testing for a pickle would run the code in it.
        if name == "PICKLE":
            continue
        group = f"obspy.plugin.waveform.{name}"
        # Some of the tests fail on a file of another format.
        with suppress(Exception):
            if buffered_load_entry_point(entry.dist.name, group, "isFormat")(str(path)):
                return name
    return None


def has_samples_elsewhere(path: Path) -> bool:
    """Whether this is only a text of headers, as in the formats Q and CSS."""
    with path.open("rb") as file:
        start = file.read(300)
    return is_text(start) and _HEADERS_ALONE.match(start) is not None


def _unknown(content: bytes, path: Path) -> InputError:
    remedy = "Convert it to SAC or miniSEED, or narrow data.waveforms so that it is left out."
    if not is_text(content):
        problem = "this is in no waveform format that gpuinv reads, or its start is damaged"
        return InputError(problem, remedy, path)
    for whose, mark in _AGENCY_FORMATS.items():
        if re.search(mark, content[:4000]):
            problem = f"this looks like {whose} strong-motion text, which gpuinv does not read"
            return UnknownFormat(problem, remedy, path)
    return UnknownFormat("this is text in no waveform format that gpuinv reads", remedy, path)


def _other_format(content: bytes, path: Path) -> obspy.Stream:
    refuse_error_page(content, path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if not (kind := _format_of(path)):
            raise _unknown(content, path)
        try:
            return obspy.read(glob.escape(str(path.absolute())), format=kind)
        except Exception as error:
            if kind in _WITHOUT_MARK:
                raise _unknown(content, path) from error
            problem = f"this is not a whole {kind} waveform file ({error})"
            raise InputError(problem, _REMEDY, path) from error


def _header(stats: obspy.core.Stats) -> dict[str, float]:
    """With the place that K-NET's files and ObsPy's `coordinates` give, as SAC would."""
    sac = {key: value for key, value in stats.get("sac", {}).items() if value != _SAC_UNSET}
    stated = dict(stats.get("knet", {})) | sac
    header = {key: float(stated[key]) for key in _SAC_FIELDS if key in stated}
    if place := stats.get("coordinates"):
        header |= {"stla": float(place["latitude"]), "stlo": float(place["longitude"])}
    if "nzyear" in sac:
        # `b` is not kept up when a trace is trimmed.
        header["reference"] = get_sac_reftime(sac).timestamp
    elif "b" in sac:
        header["reference"] = stats.starttime.timestamp - float(sac["b"])
    return header


def segments_in(stream: obspy.Stream, path: Path) -> list[Segment]:
    """A masked stretch, as `Stream.merge` leaves, is a gap."""
    segments = []
    for whole in stream:
        stats = whole.stats
        if not np.issubdtype(whole.data.dtype, np.number) or not (
            stats.sampling_rate and stats.npts
        ):
            continue  # a datalogger's text log
        codes = codes_of(stats.network, stats.station, stats.location, stats.channel)
        if not codes.station or not codes.channel:
            raise InputError("a trace has no station or channel code", "Set them.", path)
        header, sac = _header(stats), stats.get("sac", {})
        marks = {key: value for key, value in sac.items() if value != _SAC_UNSET}
        pick = sac_pick(codes, marks, header["reference"]) if "reference" in header else None
        for part in np.ma.clump_unmasked(np.ma.asarray(whole.data)):
            start = stats.starttime.timestamp + part.start * stats.delta
            samples = np.asarray(whole.data[part])
            segments.append(Segment(path, *codes, start, stats.delta, samples, header, pick))
    return segments


def read_waveform_file(path: Path, span: Span | None = None) -> WaveformFile:
    """Of a large miniSEED file, such as an archive's day, only the `span` is read."""
    content = read_bytes(path)
    if is_sac(content) and not is_miniseed(content):
        return WaveformFile([_from_sac(content, path)])
    span = span if len(content) > _LARGE_BYTES else None
    # Text that is indented by six blanks can start as a record does. Full SEED starts with text.
    starts_as_seed = is_miniseed(content) and (content[:6].isdigit() or not is_text(content))
    if starts_as_seed or has_records(content):
        saved = read_miniseed(content, span)
        stream, lost, stray = saved.stream, saved.lost, saved.stray
    else:
        stream, lost, stray = _other_format(content, path), {}, 0
    if not stream and not lost and not span:
        raise InputError("this is not a whole waveform file (it holds no samples)", _REMEDY, path)
    return WaveformFile(segments_in(stream, path), lost, stray, is_full_seed(content))
