"""What an event folder holds so far, and whether an archive may yet have more."""

import re
from collections import defaultdict
from pathlib import Path

import obspy

from gpuinv.formats.codes import Codes, sensor_codes
from gpuinv.formats.miniseed import Span, read_miniseed

FILE_NAME = re.compile(r"[\w-]*\.[\w-]+(\.[\w-]+)*\.[\w-]*\.\w\w", re.ASCII)
SETTLING_DAYS = 30  # archives are up to a week behind, and fill their telemetry's gaps later still
_SLACK_S = 2  # a sample at each end of a record at 1 Hz


def records_file(folder: Path, sensor: Codes) -> Path:
    return folder / "waveforms" / f"{sensor.name}.mseed"


def stations_file(folder: Path, sensor: Codes) -> Path:
    return folder / "stations" / f"{sensor.name}.xml"


def sensors_in(folder: Path) -> list[Codes]:
    names = sorted(path.stem for path in folder.glob("waveforms/*.mseed"))
    return [sensor_codes(name) for name in names if FILE_NAME.fullmatch(name)]


def stations_in(folder: Path) -> set[tuple[str, ...]]:
    """The network and station codes of those that have been fetched."""
    return {sensor[:2] for sensor in sensors_in(folder)}


def recorded_s(stream: obspy.Stream, span: Span) -> dict[str, float]:
    """How much of the span each channel covers. Overlaps count once."""
    seconds: dict[str, float] = defaultdict(float)
    reached: dict[str, obspy.UTCDateTime] = {}
    for stats in sorted((trace.stats for trace in stream), key=lambda stats: stats.starttime):
        start = max(stats.starttime, reached.get(stats.channel, span[0]))
        if (end := min(stats.endtime + stats.delta, span[1])) > start:
            seconds[stats.channel] += end - start
            reached[stats.channel] = end
    return dict(seconds)


def held_s(folder: Path, sensor: Codes, span: Span) -> dict[str, float]:
    """The same of the sensor's file; nothing if there is none."""
    path = records_file(folder, sensor)
    return recorded_s(read_miniseed(path.read_bytes()).stream, span) if path.exists() else {}


def _is_whole(folder: Path, sensor: Codes, span: Span) -> bool:
    if not (metadata := stations_file(folder, sensor)).exists():
        return False
    seconds = held_s(folder, sensor, span)
    listed = re.findall(r'<Channel [^>]*?\bcode="(\w+)"', metadata.read_text(errors="replace"))
    return all(seconds.get(channel, 0) >= span[1] - span[0] - _SLACK_S for channel in listed)


def short_sensors(folder: Path, span: Span) -> list[Codes]:
    """Those that lack a channel, an end of the span, or a stretch within it."""
    return [sensor for sensor in sensors_in(folder) if not _is_whole(folder, sensor, span)]


def is_early(posix_time: float, span: Span) -> bool:
    """Whether an archive that was asked at this time may since have received more."""
    return bool(posix_time < span[1].timestamp + SETTLING_DAYS * 86_400)
