"""Velocity models in the formats of fk, mtinv, CPS, ISOLA and TauP, told apart by content."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.errors import InputError
from gpuinv.formats.materials import (
    ELASTIC_Q,
    FLUID_VS,
    LEAST_VP_VS,
    WATER_DENSITY,
    check_material,
    usual_density,
)
from gpuinv.formats.taup import Profile, is_taup, read_taup
from gpuinv.formats.text import Line, below_titles, read_lines

BOTTOM_KM = 1000
"""Where a sphere's layers end: below the deepest source, and the rays that go 3,000 km."""

_MODEL96_HEADER_LINES = 12
_ROCK_DENSITY, _LEAST_SURE_Q = 5, 20  # no layer on top is denser; above this, fk reads a Q
_SPEED_RANGE = 0.05  # within a layer that stands for a gradient; the standard Earths' have less
_THINNEST_KM = 0.1  # of such a layer: a tenth of a wavelength in sediments, at 0.5 Hz
_Layer = tuple[float, ...]  # thickness, vp, vs, density, Qp, Qs


@dataclass(frozen=True, eq=False)
class LayeredModel:
    """One value per layer, top first; the last is a half-space. `notes` says what was assumed.

    Water is on top and has a vs of 0. `spherical` is None where the file does not say.
    """

    top_km: Floats
    vp_km_s: Floats
    vs_km_s: Floats
    density_g_cm3: Floats
    qp: Floats
    qs: Floats
    notes: tuple[str, ...] = ()
    spherical: bool | None = None

    @property
    def columns(self) -> Floats:
        """The first six fields [6, layer]."""
        speeds = self.vp_km_s, self.vs_km_s
        return np.array([self.top_km, *speeds, self.density_g_cm3, self.qp, self.qs], float)

    @property
    def sea_floor_km(self) -> float:
        """The top of the solid: 0 without water."""
        return float(self.top_km[self.vs_km_s > 0][0])


def _values(line: Line, least: int, most: int, layout: str) -> list[float]:
    values = [line.value(k, "a layer value") for k in range(min(len(line.words), most))]
    if not least <= len(line.words) <= most:
        raise line.error(f"the layer has {len(line.words)} column(s)", f"Write: {layout}.")
    return values


def _same_width(lines: list[Line]) -> None:
    for line in lines:
        if len(line.words) != len(lines[0].words):
            problem = f"{len(line.words)} columns, where the first layer has {len(lines[0].words)}"
            raise line.error(problem, "Give every layer the same; is the file cut short?")


def _third_column_is_ratio(rows: list[list[float]], first: Line) -> bool:
    """fk reads vp or vp/vs there according to a flag, which the file does not record."""
    if not (rows := [row for row in rows if not 0 <= row[1] <= FLUID_VS]):
        return False
    as_speed = all(row[2] > LEAST_VP_VS * row[1] for row in rows)
    as_ratio = all(row[2] > LEAST_VP_VS and row[1] * row[2] < 15 for row in rows)
    if as_speed and as_ratio and max(row[1] for row in rows) < 2:
        remedy = "Use the model96 or ISOLA format, which cannot be read in two ways."
        raise first.error("the third column could be vp or vp/vs", remedy)
    return as_ratio and not as_speed and np.median([row[2] for row in rows]) < 2.5


def _fourth_column_is_q(rows: list[list[float]], lines: list[Line], notes: list[str]) -> bool:
    """fk reads Qs there if the value is above 20, row by row. Here a column has one meaning."""
    solid = [
        (row[3], line)
        for row, line in zip(rows, lines, strict=True)
        if row[3:] and row[1] > FLUID_VS
    ]
    values = [value for value, _ in solid]
    if len(rows[0]) == 6 or not values:
        return False
    if max(values) <= _LEAST_SURE_Q and min(values) <= _ROCK_DENSITY:
        return False
    for value, line in solid:
        if value <= _ROCK_DENSITY:
            problem = (
                f"the fourth column is Qs in other layers, and {value:g} here is like a density"
            )
            raise line.error(problem, "Give all six: thickness vs vp density Qs Qp.")
    like_kg_m3 = min(values) > 1500 and max(values) < 4000
    if min(values) <= _LEAST_SURE_Q or like_kg_m3:
        notes.append("the fourth column is read as Qs in every layer, and not as a density")
    return True


def _fk(lines: list[Line], notes: list[str]) -> list[_Layer]:
    rows = [_values(line, 3, 6, "thickness vs vp [density Qs Qp]") for line in lines]
    _same_width(lines)
    ratio = _third_column_is_ratio(rows, lines[0])
    if ratio:
        notes.append("the third column is read as vp/vs")
    lacks_density = _fourth_column_is_q(rows, lines, notes)
    layers: list[_Layer] = []
    for thickness, vs, third, *rest in rows:
        is_water = 0 <= vs <= FLUID_VS
        vp = third * vs if ratio and not is_water else third
        if not rest or (len(rest) < 3 and rest[0] > _LEAST_SURE_Q if is_water else lacks_density):
            rest.insert(0, WATER_DENSITY if is_water else usual_density(vp))
        qs = rest[1] if len(rest) > 1 else ELASTIC_Q if is_water else 500
        layers.append((thickness, vp, vs, rest[0], rest[2] if len(rest) > 2 else 2 * qs, qs))
    return layers


def _is_mtinv(lines: list[Line]) -> bool:
    """Its third column is Qp, where fk has a speed."""
    if len(lines[-1].words) != 6:
        return False
    _, second, third = (lines[-1].value(k, "a layer value") for k in range(3))
    return second < 15 < third


def _mtinv(lines: list[Line]) -> list[_Layer]:
    rows = (_values(line, 6, 6, "thickness vp Qp vs Qs density") for line in lines)
    return [(thickness, vp, vs, density, qp, qs) for thickness, vp, qp, vs, qs, density in rows]


def _model96(header: list[Line], lines: list[Line]) -> tuple[list[_Layer], bool]:
    """The layers, and whether they are a sphere's."""
    stated = {" ".join(line.words).upper(): line for line in header}
    for needed in ("ISOTROPIC", "KGS", "CONSTANT VELOCITY"):
        if needed not in stated:
            remedy = "gpuinv reads isotropic, constant-velocity layers in km, g/cm³ and s."
            raise header[0].error(f"the model96 header does not say {needed}", remedy)
    layers: list[_Layer] = []
    for line in lines:
        thickness, vp, vs, density, *rest = _values(line, 6, 10, "H VP VS RHO QP QS …")
        # model96 holds Q or, when it is not above 1, its inverse.
        qp, qs = (q if q > 1 or q < 0 else 1 / max(q, 1 / ELASTIC_Q) for q in rest[:2])
        layers.append((thickness, vp, vs, density, qp, qs))
    _same_width(lines)
    return layers, "SPHERICAL EARTH" in stated


def _isola(header: list[Line], lines: list[Line]) -> list[_Layer]:
    rows = [_values(line, 6, 6, "top vp vs density Qp Qs") for line in lines]
    for line in header:
        if len(line.words) == 1 and line.starts_with_number:
            count = line.value(0, "the number of layers")
            if count != len(rows):
                problem = f"{count:g} layers are announced and {len(rows)} follow"
                raise line.error(problem, "Correct the number; is the file cut short?")
    if rows[0][0] != 0:
        raise lines[0].error("the first layer's top is not at 0 km", "Start at the surface.")
    bottoms = [row[0] for row in rows[1:]] + [rows[-1][0]]
    return [(bottom - row[0], *row[1:]) for row, bottom in zip(rows, bottoms, strict=True)]


def _with_plain_water(layer: _Layer) -> _Layer:
    """Water has no S waves, whatever stands for them, and with a Qp of 0 it has no loss."""
    thickness, vp, vs, density, qp, _ = layer
    if not 0 <= vs <= FLUID_VS:
        return layer
    return thickness, vp, 0, density, qp or ELASTIC_Q, ELASTIC_Q


def _check(line: Line, layer: _Layer, last: bool, under_solid: bool) -> None:
    thickness, vp, vs, density, qp, qs = layer
    if not last and not 0 < thickness < 3000:
        remedy = "Give thicknesses (or rising depths) in km; only the last layer may have none."
        raise line.error(f"the layer is {thickness:g} km thick", remedy)
    if vs == 0 and (last or under_solid):
        remedy = "Water may only lie on top of the solid layers. Remove it, or give it a vs."
        raise line.error("the layer is a fluid", remedy)
    if vs == 0 and not 1 < vp < 2:
        remedy = "Give it in km/s, even where the solids have vp/vs."
        raise line.error(f"the water's vp is {vp:g}", remedy)
    check_material(line, vp, vs, density, qp, qs)


def _split(lines: list[Line], last_title: int) -> tuple[list[Line], list[Line]]:
    """The header, which ends with the line of this number, and the layers below it."""
    below = (line for line in lines if line.number > last_title)
    if not (layers := [line for line in below if not line.words[0].startswith("*")]):
        raise InputError("no layer follows the header", "Is the file cut short?", lines[0].path)
    return [line for line in lines if line.number <= last_title], layers


def _last_with(lines: list[Line], titles: str) -> int | None:
    numbers = (line.number for line in lines if re.match(titles, "".join(line.words).lower()))
    return max(numbers, default=None)


def _untitled(lines: list[Line]) -> list[Line]:
    """The layers of the formats that have no header of their own, and give thicknesses."""
    layers = below_titles(lines)
    if not any(line.starts_with_number for line in layers):
        remedy = "Give an fk, mtinv, model96, ISOLA or TauP model."
        raise lines[0].error("this is not a velocity model that gpuinv knows", remedy)
    if number := _last_with(lines[: -len(layers)], r"(depth|top|bottom|z\b).*v[ps]"):
        remedy = "Give thicknesses; or the layers' tops in ISOLA's format; or a TauP .nd file."
        raise InputError(
            "the first column is titled as a depth", remedy, lines[0].path, f"line {number}"
        )
    return layers


def thin_layers(top_km: float, bottom_km: float) -> Floats:
    """Tops of layers that stand for a gradient: up to 25 km thick, or a tenth of their depth."""
    tops = [top_km]
    while (count := np.ceil((bottom_km - tops[-1]) / max(25, tops[-1] / 10) - 1e-9)) > 1:
        tops.append(tops[-1] + (bottom_km - tops[-1]) / count)
    return np.array(tops)


def _even_layers(profile: Profile, top: float, bottom: float) -> list[float]:
    """Tops of the layer's halves, quarters and so on, until the speeds in each are nearly even."""
    rows = profile.depth_km[(profile.depth_km > top) & (profile.depth_km < bottom)]
    speeds = profile.at(np.array([top, *rows, np.nextafter(bottom, 0)]))[:2]
    is_even = np.all(np.ptp(speeds, axis=1) <= _SPEED_RANGE * speeds.min(axis=1))
    if is_even or bottom - top < 2 * _THINNEST_KM:
        return [top]
    middle = (top + bottom) / 2
    return _even_layers(profile, top, middle) + _even_layers(profile, middle, bottom)


def layers_of(profile: Profile) -> LayeredModel:
    """Down to BOTTOM_KM, each with the values at its middle.

    A profile that ends above that depth goes on as a half-space, and need not be a sphere's.
    """
    depths = profile.depth_km
    bottom, is_deep = min(depths[-1], BOTTOM_KM), depths[-1] >= BOTTOM_KM
    jumps = np.unique([0, *depths[1:][(np.diff(depths) == 0) & (depths[1:] < bottom)], bottom])
    edges = [*(top for ends in pairwise(jumps) for top in thin_layers(*ends)), bottom]
    tops = [top for ends in pairwise(edges) for top in _even_layers(profile, *ends)]
    tops += [] if is_deep else [bottom]
    values = profile.at((np.array(tops) + np.array([*tops[1:], bottom])) / 2)
    differs = np.append(True, np.diff(values).any(axis=0))
    vp, vs, density, qp, qs = values[:, differs]
    spherical = True if is_deep else None
    return LayeredModel(np.array(tops)[differs], vp, vs, density, qp, qs, profile.notes, spherical)


def _taup(path: Path) -> LayeredModel:
    model = layers_of(read_taup(path))
    is_water = np.cumsum(model.vs_km_s) == 0
    is_water[-1] = False
    if (fluids := model.top_km[(model.vs_km_s == 0) & ~is_water]).size:
        remedy = f"Above {BOTTOM_KM} km, a fluid may only be water on top of the solid."
        raise InputError(f"there is a fluid at {fluids[0]:g} km", remedy, path)
    return model


def read_model(path: Path) -> LayeredModel:
    lines = read_lines(path, least=3)
    notes: list[str] = []
    spherical = None
    if re.fullmatch(r"MODEL(\.\d.*)?", " ".join(lines[0].words).upper()):
        usual = lines[0].number + _MODEL96_HEADER_LINES - 1
        header, lines = _split(lines, _last_with(lines[2:], r"h.*vp.*vs") or usual)
        layers, spherical = _model96(header, lines)
    elif titles := _last_with(lines, ".*layertop"):
        header, lines = _split(lines, titles)
        layers = _isola(header, lines)
    elif is_taup(path):
        return _taup(path)
    else:
        lines = _untitled(lines)
        layers = _mtinv(lines) if _is_mtinv(lines) else _fk(lines, notes)
    layers = [_with_plain_water(layer) for layer in layers]
    thickness, vp, vs, density, qp, qs = np.array(layers).T
    for k, line in enumerate(lines):
        _check(line, layers[k], last=line is lines[-1], under_solid=bool(vs[:k].any()))
    # Rounded, so that a depth that is written as an interface's is on it.
    tops = np.concatenate([[0], np.cumsum(thickness[:-1])]).round(9)
    said = tuple(f"{path.name}: {note}" for note in notes)
    return LayeredModel(tops, vp, vs, density, qp, qs, said, spherical)
