"""What every source of Green's functions gives."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.formats.codes import Codes
from gpuinv.formats.models import LayeredModel
from gpuinv.source.kinds import FORCE, TENSOR, SourceKind
from gpuinv.source.time_functions import Spectrum

FUNDAMENTALS = ("ZDD", "ZDS", "ZSS", "ZEX", "RDD", "RDS", "RSS", "REX", "TDS", "TSS")
FORCES = ("ZVF", "ZHF", "RVF", "RHF", "THF")
ROWS = {"Z": slice(0, 4), "R": slice(4, 8), "T": slice(8, 10)}
TO_SI = 1e-15  # from cm per 10²⁰ dyne cm to m per N m

# Seen from due east, these tensors radiate DD, DS, SS and EX, each on every component that has it.
PROBES = np.array(
    [[2, -1, -1, 0, 0, 0], [0, 0, 0, -1, 1, 0], [0, 1, -1, 0, 0, 1], [1, 1, 1, 0, 0, 0]], float
)


def from_probes(motion: Floats) -> Floats:
    """The FUNDAMENTALS [10, ...] in the Z, R and T motion [3, 4, ...] of the PROBES."""
    return np.concatenate([motion[0], motion[1], motion[2, 1:3]])


@dataclass(frozen=True)
class Route:
    """From the source to a sensor, which is None where only the way matters.

    `burial_km` is how far under the ground or the sea floor the sensor is.
    """

    sensor: Codes | None
    distance_km: float
    azimuth_deg: float
    burial_km: float = 0


@dataclass(frozen=True, eq=False)
class Fundamentals:
    """The response [k, n] to a step, in SI units. Times count from the origin.

    `traces` holds the FUNDAMENTALS with fk's signs, the FORCES, or Z, R and T of each of six
    tensor elements. `derivative` is 0 for displacement and 1 for velocity. `gain` undoes a
    filter that is in the traces. Take-off angles are from straight down. Only rays know those of
    the depth phases, and the t* of P and S.
    """

    traces: Floats
    start_s: float
    dt: float
    derivative: int
    distance_km: float
    arrivals_s: dict[str, float]
    takeoffs_deg: dict[str, float] | None = None
    kind: Literal["fundamentals", "forces", "elements"] = "fundamentals"
    gain: Spectrum | None = None
    depth_phase_takeoffs_deg: dict[str, float] | None = None
    t_stars_s: dict[str, float] | None = None

    @property
    def source_kind(self) -> SourceKind:
        return FORCE if self.kind == "forces" else TENSOR

    def mixing(self, component: str, azimuth_deg: float) -> Floats:
        """The matrix [element, k] from the traces to one component's synthetic of each element."""
        mixing = np.zeros((len(self.source_kind.elements), len(self.traces)))
        if self.kind == "fundamentals":
            mixing[:, ROWS[component]] = element_weights(component, azimuth_deg)
        elif self.kind == "elements":
            mixing[range(6), 6 * "ZRT".index(component) + np.arange(6)] = 1
        else:
            # VF points down, and HF north.
            c, s = np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))
            if component == "T":
                mixing[1:, 4] = s, c
            else:
                first = 2 * "ZR".index(component)
                mixing[:, first : first + 2] = [[-1, 0], [0, -c], [0, s]]
        return mixing


def moveout_s(greens: Fundamentals, phase: str, distance_km: float, depth_km: float) -> float:
    """A library's distance is a little off: move its arrival as along a straight ray."""
    slowness = greens.distance_km / (greens.distance_km**2 + depth_km**2 + 1e-9)
    return (distance_km - greens.distance_km) * slowness * greens.arrivals_s[phase]


OtherModel = Callable[[LayeredModel], LayeredModel]


@dataclass(frozen=True)
class SetNeeds:
    """A window set ends `after_s` past its phase, and is filtered until `filtered_after_s`."""

    phase: str
    highest_hz: float
    after_s: float
    filtered_after_s: float


@dataclass(frozen=True)
class Needs:
    """What a job's windows ask of Green's functions.

    `picked_s` is the last S time in a weight file. Static shifts and the source's duration bring
    a synthetic forward by at most `ahead_s`. The `routes` start at the event's epicentre, and the
    others that are tried are within `offset_km` of it. With `other_model`, each layered model is
    replaced by what that makes of it. For a `draft`, a layered model's may be less precise.
    `latitude` is the epicentre's. `of_earth` has, for each set that holds some of the stations that
    a whole Earth serves, what those ask; without it, every set holds every route.
    """

    kind: SourceKind
    sets: dict[str, SetNeeds]
    picked_s: float
    ahead_s: float
    routes: Sequence[Route]
    offset_km: float
    depths_km: Sequence[float]
    event_depth_km: float | None
    other_model: OtherModel | None = None
    draft: bool = False
    latitude: float | None = None
    of_earth: "dict[str, Needs] | None" = None

    @property
    def highest_hz(self) -> float:
        return max(one.highest_hz for one in self.sets.values())

    @property
    def after_s(self) -> float:
        return max(0, *(one.after_s for one in self.sets.values()))

    def latest_s(self, arrivals_s: dict[str, float]) -> dict[str, float]:
        """For each set, the end of the stretch that it is filtered in, or else of all windows."""
        s_time = max(arrivals_s["S"], self.picked_s)
        starts, last_s = {"P": arrivals_s["P"], "S": s_time}, s_time + self.after_s
        return {
            name: min(starts[one.phase] + one.filtered_after_s, last_s) + self.ahead_s
            for name, one in self.sets.items()
        }


class Provider(Protocol):
    affordable_depths: int = 25
    """How many depths a search may ask for, if it is free to choose."""
    highest_sound_hz: float = np.inf
    """Above it, stored Green's functions are not to be used."""
    shallowest_km: float = 0
    """The least depth that a source can have: that of the sea floor."""

    def depths_km(self) -> tuple[float, ...] | None:
        """The depths that exist, or None if any can be made."""

    def get(self, depth_km: float, routes: Sequence[Route]) -> list[Fundamentals]:
        """One set for each route, or for the nearest distance that there is."""

    def get_many(
        self, depths_km: Sequence[float], routes: Sequence[Route]
    ) -> Iterator[list[Fundamentals]]:
        """What `get` gives, for one depth after another."""
        return (self.get(depth, routes) for depth in depths_km)

    def arrivals_s(self, depth_km: float, routes: Sequence[Route]) -> list[dict[str, float]]:
        """Of P and S, at each route's own distance."""
        return [
            {
                wave: t + moveout_s(greens, wave, route.distance_km, depth_km)
                for wave, t in greens.arrivals_s.items()
            }
            for greens, route in zip(self.get(depth_km, routes), routes, strict=True)
        ]

    def for_set(self, name: str) -> "Provider":
        """One that may hold no more than this window set needs. Like sets get the same."""
        return self

    def cost_s(self, depths_km: Sequence[float], routes: Sequence[Route]) -> float:
        """About how long `get_many` computes on one thread; 0 if that is not known."""
        return 0


def listed(values: Sequence[float]) -> str:
    return ", ".join(f"{value:g}" for value in sorted(values))


def element_weights(component: str, azimuth_deg: float) -> Floats:
    """The matrix [6, k] from a component's ROWS to the synthetics of Mrr … Mtp."""
    phi = math.radians(azimuth_deg)
    c, s, c2, s2 = math.cos(phi), math.sin(phi), math.cos(2 * phi), math.sin(2 * phi)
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
