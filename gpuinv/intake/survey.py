"""What a folder holds, told by content."""

import glob
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

from gpuinv.errors import InputError
from gpuinv.files import RESULT
from gpuinv.formats.events import read_catalog
from gpuinv.formats.models import read_model
from gpuinv.formats.stations import read_stations
from gpuinv.formats.waveforms import read_waveforms
from gpuinv.formats.weights import read_weights
from gpuinv.greens.elements import holds_elements

_READERS: dict[str, Callable[[Path], object]] = {
    "weights": read_weights,
    "model": read_model,
    "waveforms": read_waveforms,
    "event": read_catalog,
    "stations": read_stations,
}
_DEEPEST = 3


def _is_library(folder: Path) -> bool:
    marks = "*_*/*.grn.0", "[0-9][0-9][0-9][0-9]/*.ZDD"
    return any(next(folder.glob(mark), None) for mark in marks) or holds_elements(folder)


def _walk(folder: Path, depth: int) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.suffix in (".toml", ".json"):
            continue
        if path.is_file() or (path.is_dir() and _is_library(path)):
            yield path
        elif path.is_dir() and depth < _DEEPEST and not (path / RESULT).exists():
            yield from _walk(path, depth + 1)


def survey(folder: Path) -> dict[str, list[Path]]:
    """Paths by kind: one of the readers', "library" or "unknown"."""
    if not folder.is_dir():
        raise InputError("this is not a folder", "Name the one that holds the recordings.", folder)
    found: dict[str, list[Path]] = defaultdict(list)
    kinds = list(_READERS)
    for path in _walk(folder, 0):
        kind = "library" if path.is_dir() else "unknown"
        for tried in kinds if path.is_file() else ():
            try:
                if _READERS[tried](path):
                    kind = tried
                    break
            except InputError:
                continue
        if kind in ("waveforms", "stations"):
            # Neighbours are mostly alike, and a reader that fails is slow.
            kinds.sort(key=lambda other: other != kind)
        found[kind].append(path)
    return found


def patterns_for(paths: list[Path]) -> list[Path]:
    """Few patterns that match exactly these files."""
    patterns = []
    for parent in dict.fromkeys(path.parent for path in paths):
        left = own = {path for path in paths if path.parent == parent}
        endings = ["*", *sorted({f"*{path.suffix}" for path in own if path.suffix})]
        for ending in endings:
            matched = {p for p in parent.glob(ending) if p.is_file() and p.name[0] != "."}
            if matched & left and matched <= own and not glob.has_magic(ending[1:]):
                patterns.append(parent / ending)
                left = left - matched
        patterns += sorted(left)
    return patterns
