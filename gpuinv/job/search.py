"""The sections that say what is searched for, and what is stored."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gpuinv.arrays import Floats
from gpuinv.job.base import Axis, Count, Flag, Limits, Lowered, Number, Section, axis_values
from gpuinv.source.grids import ANGLES, Grid, whole_ranges

MOST_POINTS, MOST_CENTROIDS, MOST_SCAN_NODES = 10**14, 20_000, 2_000_000
Source = Literal["full", "deviatoric", "dc", "dc+iso", "fixed", "force"]


class LuneCounts(Section):
    """Nodes on the lune, both ends of each range included."""

    gamma: Count = Field(default=21, ge=1, le=1001, description="Longitudes.")
    delta: Count = Field(default=41, ge=1, le=1001, description="Latitudes.")


class OrientationCounts(Section):
    """Cells of equal size in strike, cos(dip) and rake."""

    strike: Count = Field(default=72, ge=1, le=100_000, description="Cells in strike.")
    dip: Count = Field(default=18, ge=1, le=100_000, description="Cells in dip.")
    rake: Count = Field(default=36, ge=1, le=100_000, description="Cells in rake.")


class Search(Section):
    """The sources that are tried."""

    source: Annotated[Source, Lowered] = Field(
        default="full",
        description="Kind of source. force is for scan, dc+iso for na, and fixed for linear.",
    )
    simplest: Flag = Field(
        default=False,
        description="For scan: report the simplest of dc, deviatoric and `source` that the data "
        "support, with the others beside it.",
    )
    mechanism: tuple[Number, Number, Number] | None = Field(
        default=None, description="Strike, dip and rake of a fixed source."
    )
    depths_km: Axis | None = Field(
        default=None,
        description="Depths. Default: seven around the catalogue's, or all of a library's.",
    )
    north_km: Axis = Field(default=(0,), description="Offsets of the centroid to the north.")
    east_km: Axis = Field(default=(0,), description="Offsets of the centroid to the east.")
    times_s: Axis = Field(default=(0,), description="Centroid times, after the origin.")
    fixed_windows: Flag = Field(
        default=False,
        description="true places the windows once, by the arrivals from the middle one of the "
        "centroids. Otherwise they follow each depth's arrivals from the event's epicentre.",
    )
    rise_s: Axis | None = Field(
        default=None,
        description="For na: the range of the 1:3:1 trapezoid's rise time. Default: about the "
        "magnitude's, unless [time_function] is given.",
    )
    lune: LuneCounts = Field(default=LuneCounts(), description="Size of the grid on the lune.")
    orientations: OrientationCounts = Field(
        default=OrientationCounts(), description="Size of the grid of orientations."
    )
    grid: Annotated[Literal["regular", "random"], Lowered] = Field(
        default="regular",
        description="random moves every point to a quasi-random place in its cell.",
    )
    seed: Count = Field(
        default=0, ge=0, description="Seed of the random grid, of na and of posterior samples."
    )
    gamma_deg: Limits | None = Field(
        default=None, description="Limits of lune longitude, within ±30."
    )
    delta_deg: Limits | None = Field(
        default=None, description="Limits of lune latitude, within ±90."
    )
    strike_deg: Limits | None = Field(default=None, description="Limits of strike.")
    dip_deg: Limits | None = Field(default=None, description="Limits of dip.")
    rake_deg: Limits | None = Field(
        default=None,
        description="Limits of rake. Default: ±90, or all ±180 if strike or dip is limited.",
    )
    mw: Limits | None = Field(default=None, description="Limits of the magnitude. Default: none.")
    lag_tolerance: Number = Field(
        default=0.003,
        ge=0,
        le=0.1,
        description="Lags are thinned so that the scan's misfit errs by at most twice this. "
        "What is reported is scored on every lag.",
    )
    prune: Flag = Field(
        default=True,
        description="Skip grid points that provably cannot matter: [pruning](pruning.md).",
    )
    polish: Flag = Field(default=True, description="Improve the best source off the grid.")
    subevents: Count | None = Field(
        default=None,
        ge=1,
        le=10,
        description="For scan and linear: find up to so many [point sources](subevents.md). "
        "Default: one, but an automatic job finds a second if it is clearly needed.",
    )
    subevent_times_s: Limits | None = Field(
        default=None,
        description="Limits of their centroid times, after the listed origin. Default: ±60 s, and "
        "later by the source's usual duration.",
    )
    subevent_radius_km: Number | None = Field(
        default=None,
        ge=0,
        le=2000,
        description="How far from the epicentre they may be. Default: the median distance of the "
        "stations up to 200 km, or the usual length of the rupture if that is more.",
    )
    subevent_depths_km: Axis | None = Field(
        default=None,
        description="Their trial depths. Default: any within about 50 km of the one source's.",
    )
    subevent_gain: Number = Field(
        default=0.05, ge=0, description="The least [gain](subevents.md#how-many) of each."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        widest = whole_ranges(self.source) | {"strike": (-360, 720), "rake": (-180, 180)}
        for name, (low, high) in widest.items():
            limits = getattr(self, f"{name}_deg")
            if limits and not (low <= limits[0] and limits[1] <= min(high, limits[0] + 360)):
                raise ValueError(f"{name}_deg must lie in [{low}, {high}] for this kind of source")
        for key in ("depths_km", "subevent_depths_km"):
            if not all(0 <= z <= 800 for z in axis_values(getattr(self, key) or ())):
                raise ValueError(f"{key} must lie between 0 and 800")
        if not all(abs(time_s) <= 1000 for time_s in self.subevent_times_s or ()):
            raise ValueError("subevent_times_s must lie within ±1000")
        if self.source == "force" and (self.subevents or 1) > 1:
            raise ValueError("subevents are moment tensors, and not forces")
        if not all(-10 <= mw <= 12 for mw in self.mw or ()):
            raise ValueError("mw must lie between -10 and 12")
        if (self.source == "fixed") != (self.mechanism is not None):
            raise ValueError('mechanism and source = "fixed" go together')
        if self.simplest and (
            self.source not in ("full", "deviatoric") or self.make_grid().is_bounded
        ):
            raise ValueError(
                "simplest goes with a full or deviatoric source with no limits on angles"
            )
        if self.source == "force" and self.mw:
            raise ValueError("a force has no magnitude: remove mw")
        if not all(0 <= rise <= 200 for rise in axis_values(self.rise_s or ())):
            raise ValueError("rise_s must lie between 0 and 200")
        if max(abs(values).max() for values in self.offsets.values()) > 500:
            raise ValueError("north_km, east_km and times_s must lie within ±500")
        north, east, times = self.offset_shape
        centroids = len(axis_values(self.depths_km or (0,))) * north * east
        if centroids > MOST_CENTROIDS:
            raise ValueError(f"depths × north × east is more than the {MOST_CENTROIDS:,} allowed")
        if centroids * times * self.make_grid().points > MOST_POINTS:
            raise ValueError(f"the grid has more than the {MOST_POINTS:.0e} points allowed")
        return self

    @property
    def offset_shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.offsets.values()))

    @property
    def offsets(self) -> dict[str, Floats]:
        """The values tried of the centroid's north_km, east_km and time_s."""
        axes = {"north_km": self.north_km, "east_km": self.east_km, "time_s": self.times_s}
        return {name: axis_values(axis) for name, axis in axes.items()}

    def make_grid(self) -> Grid:
        whole = whole_ranges(self.source)
        stated = {name: getattr(self, f"{name}_deg") or whole[name] for name in ANGLES}
        # Half the rakes do only while the auxiliary plane is sure to be on the grid.
        some_planes = stated["dip"] != whole["dip"] or np.ptp(stated["strike"]) < 360
        if some_planes and not self.rake_deg and self.source != "force":
            stated["rake"] = -180, 180
        ranges = tuple(stated.values())
        asked = self.lune.model_dump() | self.orientations.model_dump()
        counts = tuple(asked[n] if r[0] < r[1] else 1 for n, r in zip(ANGLES, ranges, strict=True))
        return Grid(self.source, counts, ranges, self.seed if self.grid == "random" else None)


class Output(Section):
    """What a result holds beyond the usual."""

    volume: Flag = Field(default=False, description="Store every point's misfit: 4 bytes each.")
    best: Count = Field(
        default=20, ge=1, le=1000, description="How many of the best points to store."
    )
