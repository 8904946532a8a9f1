"""The section that says which first motions count."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from gpuinv.job.base import Count, Flag, Number, Section

PERSON, PICKER, PROGRAM = "person", "gpuinv", "program"
SURE, LIKELY = 0.95, 0.85
"""That a person's sign is right, for a sharp onset and for an emergent one."""
CONFIDENT = 0.85
"""From this probability up, a sign is sound: it counts as a witness, and is drawn boldly."""


class Pick(Section):
    """An onset at one station, and its first motion."""

    station: str = Field(description="STA, NET.STA, NET.STA.LOC or NET.STA.LOC.BAND.")
    wave: Literal["P", "SV", "SH"] = Field(default="P", description="The wave.")
    time_s: Annotated[Number, Field(ge=-3600, le=14_400)] | None = Field(
        default=None, description="The onset, after the origin time. Default: it is measured."
    )
    sign: Count | None = Field(
        default=None,
        description="For P, 1 if the ground moves up and -1 if down; for SV and SH, as in a "
        "weight file. 0 says that it cannot be read. Default: it is measured.",
    )
    probability: Number = Field(
        default=SURE, ge=0.5, le=0.999, description="That the sign is right."
    )
    s_to_p: Number | None = Field(
        default=None,
        ge=1e-3,
        le=1e4,
        description="The amplitude of S over that of P, both freed of the noise.",
    )
    by: str = Field(
        default=PERSON,
        description=f'Who read the sign: "{PERSON}", "{PICKER}", or "{PROGRAM}" for another one.',
    )
    latitude: Number | None = Field(
        default=None, ge=-90, le=90, description="Of a station that has no recordings."
    )
    longitude: Number | None = Field(default=None, ge=-180, le=360, description="The same.")

    @field_validator("sign")
    @classmethod
    def _is_sign(cls, sign: int | None) -> int | None:
        if sign not in (None, -1, 0, 1):
            raise ValueError("write 1 for up, -1 for down, or 0 if it cannot be read")
        return sign


class FirstMotions(Section):
    """[First motions and S/P ratios](first-motions.md), which `scan` weighs with the waveforms."""

    enabled: Flag = Field(default=False, description="true counts them.")
    find: Flag = Field(
        default=True,
        description="Read the picks of the event's file, the SAC headers and the weight file, and "
        "pick the other records. false takes `picks` alone, as they are.",
    )
    ratios: Flag = Field(default=True, description="false leaves out the S/P ratios.")
    depth_km: Number | None = Field(
        default=None,
        ge=0,
        le=800,
        description="The hypocentre's, from which the rays leave. Default: each source's own.",
    )
    weight: Number = Field(
        default=0.02,
        ge=0,
        le=10,
        description="What the scan adds to the misfit when the picks make a source e times less "
        "likely.",
    )
    picks: tuple[Pick, ...] = ()
