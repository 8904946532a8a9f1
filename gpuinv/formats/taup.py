"""TauP's .nd and .tvel files, which Pyrocko uses too: values at depths, and linear between them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import pairwise
from pathlib import Path

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.errors import InputError
from gpuinv.formats.materials import (
    ELASTIC_Q,
    FLUID_VS,
    WATER_DENSITY,
    check_material,
    usual_density,
)
from gpuinv.formats.text import Line, below_titles, read_text, split_words

_LAYOUT = "Write: depth vp vs [density [Qp Qs]]."
_SYNONYMS = {"moho": "mantle", "cmb": "outer-core", "icocb": "inner-core", "iocb": "inner-core"}
_COMMENTS = re.compile(r"/\*.*?\*/|(#|!|//)[^\n]*", re.DOTALL)
_DEEPEST_KM = 6400  # the Earth's centre, whichever radius is taken
_HAIR_KM = 1e-6  # to step off a discontinuity
_USUAL_Q = "ak135f_no_mud.nd"


@dataclass(frozen=True, eq=False)
class Profile:
    """One value per row, from the surface down. A depth that stands twice is a discontinuity.

    A fluid has a vs of 0, and `ELASTIC_Q` stands for no loss. `discontinuities_km` has the depths
    that the file names, such as "mantle", "outer-core" and "inner-core". `notes` says what was
    assumed for the columns that the file lacks. The last row need not be the Earth's centre.
    """

    depth_km: Floats
    vp_km_s: Floats
    vs_km_s: Floats
    density_g_cm3: Floats
    qp: Floats
    qs: Floats
    discontinuities_km: dict[str, float]
    notes: tuple[str, ...] = ()

    @property
    def columns(self) -> Floats:
        """The first six fields [6, row]."""
        speeds = self.vp_km_s, self.vs_km_s
        return np.array([self.depth_km, *speeds, self.density_g_cm3, self.qp, self.qs])

    def at(self, depths_km: Floats) -> Floats:
        """vp, vs, density, Qp and Qs [5, depth]. On a discontinuity, those below it."""
        return np.array([np.interp(depths_km, self.depth_km, row) for row in self.columns[1:]])


def _is_name(line: Line) -> bool:
    return len(line.words) == 1 and not line.starts_with_number


def _body(path: Path) -> list[Line]:
    """Rows and names, without comments and titles. A .tvel starts with two lines of any text."""
    text = _COMMENTS.sub(lambda found: "\n" * found[0].count("\n"), read_text(path))
    lines = [Line(path, n, split_words(words, 3)) for n, words in enumerate(text.split("\n"), 1)]
    if path.suffix.lower() == ".tvel":
        titles = [line for line in lines[:2] if not all(map(line.is_number, range(3)))]
        lines = [line for line in lines if line not in titles]
    return below_titles([line for line in lines if line.words])


def is_taup(path: Path) -> bool:
    """By its extension, a named discontinuity, or depths that start at 0 and repeat."""
    lines = _body(path)
    rows = [line for line in lines if all(map(line.is_number, range(3)))]
    if len(rows) < 2:
        return False
    depths = [row.value(0, "the depth") for row in rows]
    if path.suffix.lower() in (".nd", ".tvel"):
        # In fk's layout the second column is below the third.
        return rows[0].value(1, "vp") > rows[0].value(2, "vs")
    steps = np.diff(depths)
    return depths[0] == 0 and (any(map(_is_name, lines)) or steps.min() == 0)


def _values(row: Line, first: Line) -> list[float]:
    count = len(row.words)
    values = [row.value(k, "a value") for k in range(min(count, 6))]
    if count not in (3, 4, 6):
        raise row.error(f"the row has {count} column(s)", _LAYOUT)
    if count != len(first.words):
        problem = f"{count} columns, where the first row has {len(first.words)}"
        raise row.error(problem, "Give every row the same; is the file cut short?")
    if 0 <= values[2] <= FLUID_VS:
        values[2] = 0
    return values


def _check_depths(rows: Sequence[Line], depths: Floats, vs: Floats) -> None:
    if depths[0] != 0:
        raise rows[0].error("the first row is not at 0 km", "Start at the surface.")
    for k, (above, depth) in enumerate(pairwise(depths), 1):
        if not above <= depth <= _DEEPEST_KM:
            remedy = "Give depths in km, from the surface down."
            raise rows[k].error(f"the depth {depth:g} follows {above:g}", remedy)
        if depth > above and (vs[k] == 0) != (vs[k - 1] == 0):
            remedy = "Give the depth where they meet twice, once for each."
            raise rows[k].error("a fluid turns into a solid, or back, with no interface", remedy)


def _usual_q(depths: Floats, vs: Floats) -> Floats:
    """Qp and Qs [2, row] of ak135-f, whose core may begin and end at other depths."""
    usual = packaged_profile(_USUAL_Q)
    core = usual.discontinuities_km["outer-core"], usual.discontinuities_km["inner-core"]
    # The row above a discontinuity takes the values above it.
    at = np.where(np.append(np.diff(depths) == 0, False), depths - _HAIR_KM, depths)
    is_inner_core = np.maximum.accumulate((vs == 0) & (np.cumsum(vs) > 0))
    at = np.where(is_inner_core, np.maximum(at, core[1]), np.minimum(at, core[0] - _HAIR_KM))
    return usual.at(np.where(vs == 0, np.mean(core), at))[3:]


def read_taup(path: Path) -> Profile:
    """A row is depth, vp, vs, and maybe density, Qp and Qs. A lone word names the depth above."""
    rows: list[Line] = []
    named = {}
    for line in _body(path):
        if not _is_name(line):
            rows.append(line)
        elif rows:
            name = line.words[0].lower()
            named[_SYNONYMS.get(name, name)] = rows[-1].value(0, "the depth")
    if len(rows) < 2:
        raise InputError("the model has fewer than two rows", _LAYOUT, path)
    depths, vp, vs, *rest = np.array([_values(row, rows[0]) for row in rows]).T
    _check_depths(rows, depths, vs)
    notes = []
    if not rest:
        is_water = np.cumsum(vs) == 0
        rest.append(np.where(is_water, WATER_DENSITY, list(map(usual_density, vp))))
        notes.append("it has no density, and 0.77 + 0.32 vp is used")
    if len(rest) == 1:
        rest += list(_usual_q(depths, vs))
        notes.append("it has no Q, and that of ak135-f is used")
    density, qp, qs = rest
    qp, qs = np.where(qp == 0, ELASTIC_Q, qp), np.where((qs == 0) | (vs == 0), ELASTIC_Q, qs)
    for row, *values in zip(rows, vp, vs, density, qp, qs, strict=True):
        check_material(row, *values)
    said = tuple(f"{path.name}: {note}" for note in notes)
    return Profile(depths, vp, vs, density, qp, qs, named, said)


@cache
def packaged_profile(file: str) -> Profile:
    """One that comes with ObsPy, such as "prem.nd" or "ak135.tvel"."""
    return read_taup(Path(str(files("obspy") / "taup" / "data" / file)))
