"""What a folder holds, told by content."""

import glob
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from gpuinv.errors import InputError
from gpuinv.files import RESULT
from gpuinv.formats.events import read_origin
from gpuinv.formats.miniseed import is_miniseed
from gpuinv.formats.models import read_model
from gpuinv.formats.pyrocko.config import is_store
from gpuinv.formats.stations import read_stations
from gpuinv.formats.waveforms import WaveformFile, read_waveform_file
from gpuinv.formats.weights import read_weights
from gpuinv.greens.elements import holds_elements
from gpuinv.intake.archives import sds_days

_SDS_FILES = "[12][0-9][0-9][0-9]/*/*/*.D/*.D.[12][0-9][0-9][0-9].[0-3][0-9][0-9]"
_SDS_SPAN_S = (-600, 2400)  # about the origin
_READERS: dict[str, Callable[[Path], object]] = {
    "weights": read_weights,
    "model": read_model,
    "waveforms": read_waveform_file,
    "event": read_origin,
    "stations": read_stations,
}
_DEEPEST = 3


def _is_library(folder: Path) -> bool:
    marks = "*_*/*.grn.0", "[0-9][0-9][0-9][0-9]/*.ZDD"
    has_mark = any(next(folder.glob(mark), None) for mark in marks)
    return has_mark or holds_elements(folder) or is_store(folder)


def _is_sds(folder: Path) -> bool:
    return next(folder.glob(_SDS_FILES), None) is not None


def _walk(folder: Path, depth: int) -> Iterator[Path]:
    """Files, libraries, and the roots of SDS archives, whose years are not gone into."""
    if is_sds := _is_sds(folder):
        yield folder
    for path in sorted(folder.iterdir()):
        is_year = is_sds and path.name.isdecimal()
        if path.name.startswith(".") or path.suffix in (".toml", ".json") or is_year:
            continue
        if path.is_file() or (path.is_dir() and _is_library(path)):
            yield path
        elif path.is_dir() and depth < _DEEPEST and not (path / RESULT).exists():
            yield from _walk(path, depth + 1)


def _kinds_of(path: Path, likely_first: list[str]) -> list[str]:
    if path.is_dir():
        return ["sds" if _is_sds(path) else "library"]
    with suppress(OSError), path.open("rb") as file:
        # Full SEED would pass for station files alone.
        if is_miniseed(file.read(8)):
            likely_first = ["waveforms", "stations"]
    for kind in likely_first:
        try:
            content = _READERS[kind](path)
        except InputError:
            continue
        if isinstance(content, WaveformFile):
            if content.segments:
                return [kind, "stations"] if content.has_stations else [kind]
        elif content:
            return [kind]
    return ["unknown"]


def survey(folder: Path) -> dict[str, list[Path]]:
    """Paths by kind: one of the readers', "library", "sds" or "unknown". Full SEED is of two."""
    if not folder.is_dir():
        raise InputError("this is not a folder", "Name the one that holds the recordings.", folder)
    found: dict[str, list[Path]] = defaultdict(list)
    order = list(_READERS)
    for path in _walk(folder, 0):
        kinds = _kinds_of(path, order)
        if kinds[0] in ("waveforms", "stations"):
            # Neighbours are mostly alike, and a reader that fails is slow.
            order.sort(key=lambda other: other != kinds[0])
        for kind in kinds:
            found[kind].append(path)
    return found


def sds_patterns(root: Path, time: datetime | None) -> list[Path]:
    """For the archive's files of the days about an origin."""
    if not time:
        remedy = "Give the origin, as --set event.file=FILE or --set event.time=… and its place."
        raise InputError("this SDS archive holds many days, and no event picks one", remedy, root)
    days = sds_days(*(time.timestamp() + offset for offset in _SDS_SPAN_S))
    patterns = [f"{day:%Y}/*/*/?[HNL]?.D/*.D.{day:%Y.%j}" for day in days]
    if not (present := [root / pattern for pattern in patterns if next(root.glob(pattern), None)]):
        problem = f"this SDS archive has no seismometer's file for {time:%Y-%m-%d} (day {time:%j})"
        raise InputError(problem, "Check the origin time.", root)
    return present


def patterns_for(paths: list[Path], growing: Collection[Path] = ()) -> list[Path]:
    """Few patterns that match exactly these files, and not what `growing` folders will get."""
    patterns, resolved = [], {folder.resolve() for folder in growing}
    for parent in dict.fromkeys(path.parent for path in paths):
        left = own = {path for path in paths if path.parent == parent}
        endings = sorted({f"*{path.suffix}" for path in own if path.suffix})
        for ending in endings if parent.resolve() in resolved else ["*", *endings]:
            matched = {p for p in parent.glob(ending) if p.is_file() and p.name[0] != "."}
            if matched & left and matched <= own and not glob.has_magic(ending[1:]):
                patterns.append(parent / ending)
                left = left - matched
        patterns += sorted(left)
    return patterns
