"""Precomputed libraries: fk's MODEL_DEPTH/DIST.grn.X and CPS's DEPTH/DISTDEPTH.ZSS."""

import re
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np

from gpuinv.errors import InputError
from gpuinv.formats.sac import read_alike, sample_interval_s
from gpuinv.greens.base import FUNDAMENTALS, TO_SI, Fundamentals, Provider, Route, listed

FK_SUFFIXES = "036a147b58"
_CPS_SIGNS = np.array([-1 if name[1:] in ("SS", "DS") else 1 for name in FUNDAMENTALS])


class Library(Provider):
    """`derivative` is what the job says the traces hold; fk's are velocity if it says nothing."""

    def __init__(self, folder: Path, derivative: int | None) -> None:
        self._folder = folder
        inside = sorted(path for path in folder.glob("*") if path.is_dir())
        fk = [(float(m[1]), p) for p in inside if (m := re.search(r"_(\d+\.?\d*)$", p.name))]
        cps = [(int(p.name) / 10, p) for p in inside if re.fullmatch(r"\d{4}", p.name)]
        self._is_fk, self._depths = bool(fk), dict(fk or cps)
        if not self._depths:
            remedy = (
                "Name a Pyrocko store, a 3-D set, or the folder of fk's or CPS's depth folders."
            )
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
        paths = [folder / f"{stem}.{end}" for end in (FK_SUFFIXES if self._is_fk else FUNDAMENTALS)]
        first, samples = read_alike(paths)
        arrivals = {}
        for phase, key in zip("PS", ("t1", "t2") if self._is_fk else ("a", "t0"), strict=True):
            if getattr(first, key) is None:
                raise InputError(f"{key}, the {phase} time, is not set", "Set it.", paths[0])
            arrivals[phase] = float(getattr(first, key))
        samples *= TO_SI if self._is_fk else TO_SI * _CPS_SIGNS[:, None]
        angles = {"P": first.user1, "S": first.user2}
        takeoffs = angles if self._is_fk and None not in angles.values() else None
        timing = float(first.b), sample_interval_s(first), self._derivative
        return Fundamentals(samples, *timing, distance_km, arrivals, takeoffs)

    def get(self, depth_km: float, routes: Sequence[Route]) -> list[Fundamentals]:
        folder = self._depths.get(round(depth_km, 6))
        if folder is None:
            remedy = f"The library has {listed(list(self._depths))} km."
            raise InputError(f"there is no depth {depth_km:g} km", remedy, self._folder)
        stems = self._stems(folder)
        sets, read = [], cache(partial(self._read, folder))
        for distance in (route.distance_km for route in routes):
            nearest = min(stems, key=lambda x: abs(x - distance), default=np.inf)
            if abs(nearest - distance) > max(1, 0.025 * distance):
                remedy = f"Add it or exclude the station. There are {listed(list(stems))} km."
                raise InputError(f"no distance is near {distance:.1f} km", remedy, folder)
            sets.append(read(stems[nearest], nearest))
        return sets
