"""Which recordings to fetch for an event."""

from typing import Self

from pydantic import Field, model_validator

from gpuinv.job.base import Count, Number, Section

_CODES = r"^[\w*?,-]+$"


class Selection(Section):
    """Which recordings are fetched. Codes may be lists with commas, and hold * and ?.

    From magnitude 5, an automatic job has [other defaults](fetching.md#by-magnitude).
    """

    min_km: Number = Field(default=0, ge=0, description="The nearest station.")
    max_km: Number = Field(default=400, gt=0, le=20_000, description="The farthest station.")
    networks: str = Field(default="*", pattern=_CODES, description="Network codes.")
    stations: str = Field(default="*", pattern=_CODES, description="Station codes.")
    channels: str = Field(
        default="BH?,HH?",
        pattern=_CODES,
        description="A station gets the first band that has data.",
    )
    before_s: Number = Field(default=300, ge=0, le=3600, description="Record before the origin.")
    after_s: Number | None = Field(
        default=None, gt=0, le=14_400, description="Record after it. Default: by `max_km`."
    )
    max_stations: Count | None = Field(
        default=None, ge=1, description="So many, spread in azimuth and distance. Default: all."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "max_km" in self.model_fields_set and self.min_km >= self.max_km:
            raise ValueError("min_km must be below max_km")
        return self
