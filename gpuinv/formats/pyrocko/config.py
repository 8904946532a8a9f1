"""A store's `config`: YAML with Pyrocko's tags, and lengths in m."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from gpuinv.arrays import Floats
from gpuinv.errors import InputError
from gpuinv.formats.text import parse_number, read_text

CONFIG = "config"
ON_NODE = 1e-5  # of a step: Pyrocko's own allowance for rounding
_TAG = re.compile(rb"!\S*ConfigType[A-Z]")
_MANTLE_VP_KM_S = 7.6  # the usual seismological definition of the Moho
_RESTORE = "Restore the config that the store was built with."


@dataclass(frozen=True)
class Nodes:
    """One evenly spaced axis of a store."""

    first_km: float
    step_km: float
    count: int

    @property
    def km(self) -> Floats:
        return np.round(self.first_km + self.step_km * np.arange(self.count), 9)

    @property
    def last_km(self) -> float:
        return round(self.first_km + self.step_km * (self.count - 1), 9)

    def holds(self, km: float) -> bool:
        slack = ON_NODE * self.step_km
        return self.first_km - slack <= km <= self.last_km + slack

    def __str__(self) -> str:
        if self.count == 1:
            return f"{self.first_km:g} km"
        return f"{self.first_km:g} to {self.last_km:g} km in steps of {self.step_km:g}"


@dataclass(frozen=True, eq=False)
class Config:
    """Of type A, with one depth of receiver, or of type B, with several.

    `earth` has rows of depth in km, vp, vs, density and maybe Qp and Qs, and is linear between
    them. `phases` are the definitions of the travel-time tables, by name.
    """

    name: str
    scheme: str
    quantity: str
    sample_rate_hz: float
    receivers: Nodes
    depths: Nodes
    distances: Nodes
    earth: Floats | None
    phases: dict[str, str]
    highest_hz: float = math.inf

    @property
    def shape(self) -> tuple[int, int, int]:
        """The order of the records, but for their components, which come last."""
        return self.receivers.count, self.depths.count, self.distances.count


def is_store(folder: Path) -> bool:
    """Also one that has not been built yet."""
    try:
        with (folder / CONFIG).open("rb") as file:
            is_tagged = bool(_TAG.search(file.read(4096)))
    except OSError:
        is_tagged = False
    return is_tagged or ((folder / "index").is_file() and (folder / "traces").is_file())


@dataclass(frozen=True)
class _Keys:
    """The top of the file, in which every value is still text."""

    values: dict[str, Any]
    path: Path

    def text(self, key: str, default: str | None = None) -> str:
        value = self.values.get(key, "")
        if not isinstance(value, str):
            raise InputError("this is not a single value", _RESTORE, self.path, key)
        if value not in ("", "~", "null"):
            return value
        if default is None:
            raise InputError("this is missing", _RESTORE, self.path, key)
        return default

    def number(self, key: str, default: str | None = None) -> float:
        return parse_number(self.text(key, default), "the value", self.path, key)

    def positive(self, key: str) -> float:
        if (value := self.number(key)) <= 0:
            raise InputError("this is not above zero", _RESTORE, self.path, key)
        return value

    def nodes(self, axis: str) -> Nodes:
        first, step = self.number(f"{axis}_min"), self.positive(f"{axis}_delta")
        steps = (self.number(f"{axis}_max") - first) / step + ON_NODE
        if not 0 <= steps < 2**31:
            problem = f"this does not suit {axis}_min and {axis}_delta"
            raise InputError(problem, _RESTORE, self.path, f"{axis}_max")
        return Nodes(first / 1000, step / 1000, int(steps) + 1)

    def earth(self) -> Floats | None:
        """A line of one word names the interface under it."""
        key = "earthmodel_1d"
        lines = [w for w in map(str.split, self.text(key, "").splitlines()) if len(w) > 1]
        if not lines:
            return None
        if min(map(len, lines)) >= 4:
            rows = np.array(
                [[parse_number(x, "a value", self.path, key) for x in words[:4]] for words in lines]
            )
            depths, vp, vs, _ = rows.T
            has_solid = np.any((np.diff(depths) > 0) & (vs[:-1] > 0) & (vs[1:] > 0))
            if has_solid and np.diff(depths).min() >= 0 and vp.min() > 0 and vs.min() >= 0:
                return rows
        raise InputError(
            "these are not rows of depth, vp, vs and density", _RESTORE, self.path, key
        )

    def phases(self) -> dict[str, str]:
        key = "tabulated_phases"
        try:
            return {str(one["id"]): str(one["definition"]) for one in self.values.get(key) or ()}
        except (KeyError, TypeError) as error:
            problem = "a phase lacks its id or definition"
            raise InputError(problem, _RESTORE, self.path, key) from error


def _tag_and_keys(path: Path) -> tuple[str, _Keys]:
    """This loader builds only text, lists and mappings, whatever the tags say."""
    try:
        loader = yaml.BaseLoader(read_text(path))
        top = loader.get_single_node()
        if not isinstance(top, yaml.MappingNode):
            raise InputError("this is not a Pyrocko store's config", _RESTORE, path)
        return top.tag, _Keys(loader.construct_document(top), path)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1}" if mark else None
        raise InputError("this is not YAML", _RESTORE, path, place) from error


def read_config(folder: Path) -> Config:
    path = folder / CONFIG
    tag, keys = _tag_and_keys(path)
    if tag.endswith("ConfigTypeA"):
        receivers = Nodes(keys.number("receiver_depth", "0") / 1000, 1, 1)
    elif tag.endswith("ConfigTypeB"):
        receivers = keys.nodes("receiver_depth")
    else:
        remedy = "Use a store of ConfigTypeA or ConfigTypeB, which serves every station."
        raise InputError(f"the store is tagged {tag}", remedy, path)
    # Pyrocko describes it as a gain, but its engine does not apply it.
    if keys.number("factor", "1") != 1:
        remedy = "Remove the key if the traces are in SI units as they stand."
        raise InputError("a factor other than 1 has no sure meaning", remedy, path, "factor")
    return Config(
        name=keys.text("id", folder.name),
        scheme=keys.text("component_scheme", "elastic10"),
        quantity=keys.text("stored_quantity", "displacement"),
        sample_rate_hz=keys.positive("sample_rate"),
        receivers=receivers,
        depths=keys.nodes("source_depth"),
        distances=keys.nodes("distance"),
        earth=keys.earth(),
        phases=keys.phases(),
        highest_hz=keys.number("frequency_max", "0") or math.inf,
    )


def store_name(text: str) -> str:
    """The nearest that Pyrocko takes as a store's id."""
    plain = re.sub(r"[^A-Za-z0-9._]", "_", text)
    return (plain if plain[:1].isalpha() else f"store_{plain}")[:65]


def _earth_lines(earth: Floats) -> list[str]:
    """With the names of interfaces that Pyrocko's phases refer to."""
    depths, vp, vs = earth.T[:3]
    is_interface = np.diff(depths) == 0
    kinds = {
        "mantle": (vp[:-1] < _MANTLE_VP_KM_S) & (vp[1:] >= _MANTLE_VP_KM_S),
        "outer-core": (vs[:-1] > 0) & (vs[1:] == 0),
        "inner-core": (vs[:-1] == 0) & (vs[1:] > 0) & (vp[:-1] >= _MANTLE_VP_KM_S),
    }
    lines = [" ".join(f"{value:12.8g}" for value in row) for row in earth]
    for name, suits in kinds.items():
        for row in np.flatnonzero(is_interface & suits)[:1]:
            lines[row] += f"\n{name}"
    return "\n".join(lines).splitlines()


def config_text(config: Config, code: str, description: str) -> str:
    """Of type A. `code` names the program that computed the store."""
    assert config.receivers.count == 1 and config.earth is not None
    keys: dict[str, Any] = {
        "id": config.name,
        "modelling_code_id": code,
        "description": description,
        "waveform_type": "full waveform",
        "nearfield_terms": "complete",
        "frequency_max": float(config.highest_hz),
        "sample_rate": float(config.sample_rate_hz),
        "component_scheme": config.scheme,
        "stored_quantity": config.quantity,
        "receiver_depth": round(1000.0 * config.receivers.first_km, 6),
    }
    for axis, nodes in (("source_depth", config.depths), ("distance", config.distances)):
        for end, km in (("min", nodes.first_km), ("max", nodes.last_km), ("delta", nodes.step_km)):
            keys[f"{axis}_{end}"] = round(1000.0 * km, 6)
    lines = ["--- !pf.ConfigTypeA", yaml.safe_dump(keys, sort_keys=False).rstrip()]
    lines += ["earthmodel_1d: |2", *(f"  {line}" for line in _earth_lines(config.earth))]
    lines.append("tabulated_phases:")
    for name, definition in config.phases.items():
        lines += ["- !pf.TPDef", f"  id: {name}", f"  definition: '{definition}'"]
    return "\n".join([*lines, ""])
