"""An entry of `data.corrections`: what is wrong with some stations, and when."""

from datetime import UTC, date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    field_validator,
    model_validator,
)

from gpuinv.job.base import Count, Number, Section, Texts
from gpuinv.record import Record, about


class Correction(Section):
    """What is wrong with some stations' recordings. They are put right as they are read.

    Write each correction under `[[data.corrections]]`, or set `data.corrections` to the name of a
    [table of corrections](corrections.md). A list may hold both. They are applied in order.
    """

    stations: Texts = Field(
        default=("*",),
        min_length=1,
        description="STA, NET.STA, NET.STA.LOC or NET.STA.LOC.BAND; * and ? work.",
    )
    start: datetime | None = Field(
        default=None, description="It holds for origin times from this on. Default: always."
    )
    end: datetime | None = Field(default=None, description="And before this.")
    delay_s: Number = Field(default=0, ge=-3600, le=3600, description="How late the records are.")
    gain: Number = Field(default=1, gt=0, description="How many times too large they are.")
    gain_of: Literal["ZRT", "Z", "RT"] = Field(
        default="ZRT", description="The components that have that gain."
    )
    turn_deg: Number = Field(
        default=0,
        ge=-360,
        le=360,
        description="How far clockwise of what is stated the horizontals point.",
    )
    reversed: Literal["", "Z", "RT", "ZRT", "N", "E", "ZN", "ZE"] = Field(
        default="", description="The components whose sign is wrong. RT is both horizontals."
    )
    derivative: Count = Field(
        default=0,
        ge=-2,
        le=2,
        description="1 if they hold the time derivative of the motion that their units or "
        "responses say, such as velocity for displacement. −1 if they hold its integral.",
    )

    @field_validator("start", "end", mode="before")
    @classmethod
    def _is_date(cls, time: Any) -> Any:
        """A bare year would be read as seconds since 1970."""
        if time is None or isinstance(time, date) or (isinstance(time, str) and "-" in time[1:]):
            return time
        raise ValueError("write a date, such as 2019-07-16 or 2019-07-16T20:11:00Z")

    @field_validator("start", "end")
    @classmethod
    def _in_utc(cls, time: datetime | None) -> datetime | None:
        return time and in_utc(time)

    @model_validator(mode="after")
    def _has_a_span(self) -> Self:
        if self.start and self.end and self.end <= self.start:
            raise ValueError("the end is not after the start")
        return self

    def holds_at(self, time: datetime) -> bool:
        return (not self.start or self.start <= time) and (not self.end or time < self.end)


class AppliedCorrection(Record):
    """One of `data.corrections` that the recordings were given. It has the keys that it states."""

    stations: list[str] = about("The sensors that it was applied to, whether fitted or not")
    start: str | None = about("When it begins to hold", default=None)
    end: str | None = about("When it ceases to", default=None)
    delay_s: float | None = about("How late the records were", "s", default=None)
    gain: float | None = about("How many times too large they were", default=None)
    gain_of: str | None = about("The components that had that gain, if not all", default=None)
    turn_deg: float | None = about("How far clockwise the horizontals pointed", "°", default=None)
    reversed: str | None = about("The components whose sign was wrong", default=None)
    derivative: int | None = about("Which derivative of the stated motion they held", default=None)

    @classmethod
    def of(cls, correction: Correction, sensors: list[str]) -> Self:
        keys: dict[str, Any] = correction.model_dump(mode="json", exclude_defaults=True)
        keys["stations"] = sensors
        return cls(**keys)

    @property
    def text(self) -> str:
        """What was wrong, in words."""
        faults = []
        if self.delay_s:
            faults.append(f"{abs(self.delay_s):g} s {'late' if self.delay_s > 0 else 'early'}")
        if self.gain:
            faults.append(f"gain {self.gain:g}" + (f" on {self.gain_of}" if self.gain_of else ""))
        if self.turn_deg:
            way = "clockwise" if self.turn_deg > 0 else "anticlockwise"
            faults.append(f"turned {abs(self.turn_deg):g}° {way}")
        if self.reversed:
            faults.append(f"{self.reversed} reversed")
        if self.derivative:
            faults.append(f"derivative {self.derivative:+} of the stated motion")
        return " and ".join(faults) or "no change"


def in_utc(time: datetime) -> datetime:
    """A time without an offset is taken to be in UTC."""
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


Corrections = Annotated[
    tuple[
        Annotated[
            Annotated[Correction, Tag("<entry>")] | Annotated[str, Tag("<file>")],
            Discriminator(lambda one: "<file>" if isinstance(one, str) else "<entry>"),
        ],
        ...,
    ],
    BeforeValidator(lambda x: (x,) if isinstance(x, str) else x),
]
"""Corrections, and the names of tables of them."""
