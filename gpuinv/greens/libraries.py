"""Precomputed libraries: fk's MODEL_DEPTH/DIST.grn.X and CPS's DEPTH/DISTDEPTH.ZSS."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpuinv.errors import InputError
from gpuinv.formats.sac import read_sac, sample_interval_s
from gpuinv.greens.base import FUNDAMENTALS, TO_SI, Fundamentals

_FK_SUFFIXES = "036a147b58"
_CPS_SIGNS = np.array([-1 if name[1:] in ("SS", "DS") else 1 for name in FUNDAMENTALS])


def _listed(values: Sequence[float]) -> str:
    return ", ".join(f"{value:g}" for value in sorted(values))


class Library:
    """`derivative` is what the job says the traces hold; fk's are velocity if it says nothing."""

    def __init__(self, folder: Path, derivative: int | None) -> None:
        self._folder = folder
        inside = sorted(path for path in folder.glob("*") if path.is_dir())
        fk = [(float(m[1]), p) for p in inside if (m := re.search(r"_(\d+\.?\d*)$", p.name))]
        cps = [(int(p.name) / 10, p) for p in inside if re.fullmatch(r"\d{4}", p.name)]
        self._is_fk, self._depths = bool(fk), dict(fk or cps)
        if not self._depths:
            remedy = "Name the folder that holds fk's MODEL_DEPTH or CPS's DEPTH folders."
            raise InputError("this is not a Green's function library", remedy, folder)
        if len(self._depths) < len(fk):
            raise InputError("two folders have one depth", "Keep one model in a library.", folder)
        if derivative is None and not fk:
            remedy = 'Set greens.quantity to "displacement" or "velocity".'
            raise InputError("a CPS library does not say what it holds", remedy, folder)
        self._derivative = 1 if derivative is None else derivative

    def depths_km(self) -> tuple[float, ...]:
        return tuple(sorted(self._depths))

    def _stems(self, folder: Path) -> dict[float, str]:
        pattern = r"((\d+\.?\d*)\.grn)\.0" if self._is_fk else r"((\d{5,6})\d{4})\.ZDD"
        found = (re.fullmatch(pattern, path.name) for path in folder.iterdir())
        # CPS counts distance in 0.1 km.
        return {float(m[2]) / (1 if self._is_fk else 10): m[1] for m in found if m}

    def _read(self, folder: Path, stem: str, distance_km: float) -> Fundamentals:
        paths = [
            folder / f"{stem}.{end}" for end in (_FK_SUFFIXES if self._is_fk else FUNDAMENTALS)
        ]
        traces = [read_sac(path) for path in paths]
        first = traces[0]
        for path, trace in zip(paths, traces, strict=True):
            same = (trace.npts, trace.delta) == (first.npts, first.delta)
            if not same or abs(trace.b - first.b) > first.delta / 2:
                raise InputError(f"it is not sampled as {paths[0].name} is", "Redo both.", path)
            if not np.isfinite(trace.data).all():
                raise InputError("a sample is not finite", "Compute it again.", path)
        arrivals = {}
        for phase, key in zip("PS", ("t1", "t2") if self._is_fk else ("a", "t0"), strict=True):
            if getattr(first, key) is None:
                raise InputError(f"{key}, the {phase} time, is not set", "Set it.", paths[0])
            arrivals[phase] = float(getattr(first, key))
        samples = np.array([trace.data for trace in traces], float) * TO_SI
        samples *= 1 if self._is_fk else _CPS_SIGNS[:, None]
        timing = float(first.b), sample_interval_s(first), self._derivative
        return Fundamentals(samples, *timing, distance_km, arrivals)

    def get(self, depth_km: float, distances_km: Sequence[float]) -> list[Fundamentals]:
        folder = self._depths.get(round(depth_km, 6))
        if folder is None:
            remedy = f"The library has {_listed(list(self._depths))} km."
            raise InputError(f"there is no depth {depth_km:g} km", remedy, self._folder)
        stems = self._stems(folder)
        sets = []
        for distance in distances_km:
            nearest = min(stems, key=lambda x: abs(x - distance), default=np.inf)
            if abs(nearest - distance) > max(1, 0.025 * distance):
                remedy = f"Add it or exclude the station. There are {_listed(list(stems))} km."
                raise InputError(f"no distance is near {distance:.1f} km", remedy, folder)
            sets.append(self._read(folder, stems[nearest], nearest))
        return sets
