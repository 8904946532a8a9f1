"""What every source of Green's functions gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gpuinv.arrays import Floats

FUNDAMENTALS = ("ZDD", "ZDS", "ZSS", "ZEX", "RDD", "RDS", "RSS", "REX", "TDS", "TSS")
ROWS = {"Z": slice(0, 4), "R": slice(4, 8), "T": slice(8, 10)}
TO_SI = 1e-15  # from cm per 10²⁰ dyne cm to m per N m


@dataclass(frozen=True, eq=False)
class Fundamentals:
    """The FUNDAMENTALS [10, n] for a step in moment, with fk's signs, in SI units per N m.

    Times count from the origin. `derivative` is 0 for displacement and 1 for velocity.
    """

    traces: Floats
    start_s: float
    dt: float
    derivative: int
    distance_km: float
    arrivals_s: dict[str, float]


class Provider(Protocol):
    def depths_km(self) -> tuple[float, ...] | None:
        """The depths that exist, or None if any can be made."""

    def get(self, depth_km: float, distances_km: Sequence[float]) -> list[Fundamentals]:
        """One set for each distance, or for the nearest that there is."""


def element_weights(component: str, azimuth_deg: float) -> Floats:
    """The matrix [6, k] from a component's ROWS to the synthetics of Mrr … Mtp."""
    phi = np.radians(azimuth_deg)
    c, s, c2, s2 = np.cos(phi), np.sin(phi), np.cos(2 * phi), np.sin(2 * phi)
    if component == "T":
        return np.array([[0, 0], [0, -s2 / 2], [0, s2 / 2], [-s, 0], [-c, 0], [0, -c2]])
    return np.array(
        [
            [1 / 3, 0, 0, 1 / 3],
            [-1 / 6, 0, -c2 / 2, 1 / 3],
            [-1 / 6, 0, c2 / 2, 1 / 3],
            [0, -c, 0, 0],
            [0, s, 0, 0],
            [0, 0, s2, 0],
        ]
    )
