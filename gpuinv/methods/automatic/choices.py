"""What an analyst would choose, as one small value. explicit.py writes it as a job."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from gpuinv.job.inputs import AppliedFilter, Correction
from gpuinv.methods.automatic.waves import Band
from gpuinv.windows.types import Centroid

SensorWeights = Mapping[str, tuple[float, float, float]]
"""By each sensor's name, its weights of Z, R and T."""


@dataclass(frozen=True)
class WeightedBand:
    sensors: SensorWeights
    weight: float = 1


@dataclass(frozen=True, kw_only=True)
class Choices:
    centroid: Centroid
    """The windows are placed by its arrivals. Its time counts from the shifted origin."""
    mw: float
    """The size that the bands and the duration suit. It does not limit the fit."""
    duration_s: float
    delay_per_km_s: float = 0
    """How much later S comes than the model has it."""
    depths_km: tuple[float, ...] = ()
    """Those that are searched."""
    bands: Mapping[Band, WeightedBand] = field(default_factory=dict)
    source: str | None = None
    """The kind of source, or None for the job's."""
    damping: float = 0
    origin_shift_s: float = 0
    corrections: tuple[Correction, ...] = ()
    """Those that follow the job's own."""
    filtered: AppliedFilter | None = None
    reversed_share: float = 0
    """The probability that the slip is the other way."""

    def at_depth(self, depth_km: float) -> Self:
        return replace(self, centroid=self.centroid._replace(depth_km=depth_km))
