"""What each record of a Pyrocko store is, and so how records and Fundamentals give each other.

A record is one component of the motion due north of a source with a single element. Pyrocko's
axes are north, east and down; gpuinv's are up, south and east.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.greens.base import FORCES, FUNDAMENTALS, Fundamentals
from gpuinv.source.kinds import FORCE, TENSOR, SourceKind

# Pyrocko's names, each with gpuinv's name and the sign between them.
_MOTIONS = {"n": ("R", 1), "e": ("T", 1), "d": ("Z", -1)}
_ELEMENTS = {
    "mnn": ("mtt", 1),
    "mee": ("mpp", 1),
    "mdd": ("mrr", 1),
    "mne": ("mtp", -1),
    "mnd": ("mrt", 1),
    "med": ("mrp", -1),
    "fn": ("south", -1),
    "fe": ("east", 1),
    "fd": ("up", -1),
}


@dataclass(frozen=True)
class Scheme:
    """`records` are in the store's order, each as its motion and its element."""

    name: str
    source_kind: SourceKind
    records: tuple[str, ...]

    @property
    def kind(self) -> Literal["fundamentals", "forces"]:
        return "forces" if self.source_kind is FORCE else "fundamentals"

    def to_records(self, greens: Fundamentals) -> Floats:
        """The matrix [record, k] from its traces."""
        rows = []
        for motion, element in map(str.split, self.records):
            (component, turned), (own, sign) = _MOTIONS[motion], _ELEMENTS[element]
            row = greens.mixing(component, 0)[self.source_kind.elements.index(own)]
            rows.append(turned * sign * row)
        return np.array(rows)

    @cached_property
    def from_records(self) -> Floats:
        """The matrix [k, record] that gives the FUNDAMENTALS or the FORCES."""
        if self is ELASTIC8:
            return ELASTIC10.from_records[:, : len(self.records)]
        names = FORCES if self.source_kind is FORCE else FUNDAMENTALS
        blank = Fundamentals(np.zeros((len(names), 0)), 0, 1, 0, 0, {}, kind=self.kind)
        return np.linalg.inv(self.to_records(blank))


_FAR_FIELD = "n mnn", "n mnd", "n mdd", "e mne", "e med", "d mnn", "d mnd", "d mdd"
ELASTIC10 = Scheme("elastic10", TENSOR, (*_FAR_FIELD, "n mee", "d mee"))
ELASTIC8 = Scheme("elastic8", TENSOR, _FAR_FIELD)
"""It takes the last two records of ELASTIC10, which are of the near field, to be zero."""
ELASTIC5 = Scheme("elastic5", FORCE, ("n fd", "n fn", "e fe", "d fd", "d fn"))
SCHEMES = {scheme.name: scheme for scheme in (ELASTIC10, ELASTIC8, ELASTIC5)}
