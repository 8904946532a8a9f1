"""Green's functions kept by content. Many processes may share the folder."""

import hashlib
import os
from pathlib import Path

from gpuinv.arrays import Floats, load_arrays, save_arrays

_VERSION = 1


def entry_path(key: tuple[object, ...], distance_km: float) -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gpuinv"
    digest = hashlib.sha256(repr((_VERSION, *key)).encode()).hexdigest()[:32]
    return Path(os.environ.get("GPUINV_CACHE") or usual) / digest / f"{distance_km}.npz"


def load(path: Path) -> tuple[Floats, Floats] | None:
    """Traces, and the times of P and S; None if the entry is absent or damaged."""
    entry = load_arrays(path)
    return (entry["traces"], entry["arrivals"]) if {"traces", "arrivals"} <= set(entry) else None


def save(path: Path, traces: Floats, arrivals: list[float]) -> None:
    save_arrays(path, {"format_version": _VERSION, "traces": traces, "arrivals": arrivals})
