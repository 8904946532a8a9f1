"""The land on the index page's map: the whole world roughly, and the catalog's region finely."""

import json
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from gpuinv.figures.shores import WORLD, Region, shores_json
from gpuinv.record import Json

# The map's width over its height on a laptop, and the least height that it first shows.
_ASPECT, _LEAST_HEIGHT_DEG = 3.6, 2
_WORLD_FROM_DEG = 35  # a map so high gains nothing from finer shores


def _region(rows: Sequence[Json]) -> Region | None:
    """What the map first shows, and more around it, in whole degrees so that it seldom changes."""
    north, east = np.array([(row["latitude"], row["longitude"]) for row in rows]).T
    middle = np.angle(np.exp(1j * np.radians(east)).sum(), deg=True)
    east = middle + (east - middle + 180) % 360 - 180
    x, y = (east.min() + east.max()) / 2, (north.min() + north.max()) / 2
    squeeze = max(np.cos(np.radians(y)), 0.2)
    height = max(np.ptp(north), np.ptp(east) * squeeze / _ASPECT, _LEAST_HEIGHT_DEG)
    if height > _WORLD_FROM_DEG:
        return None
    half_width = min(0.7 * _ASPECT * height / squeeze, 179)
    ends = x - half_width, x + half_width, max(y - height, -90), min(y + height, 90)
    return Region(*map(round, ends))


@lru_cache(maxsize=2)
def _text(region: Region) -> str:
    return json.dumps(shores_json(region), separators=(",", ":"))


def shores_text(rows: Sequence[Json]) -> str:
    """A JSON list for `drawShores`, the roughest first."""
    return f"[{','.join(_text(region) for region in (WORLD, _region(rows)) if region)}]"
