"""The tables `[watch]` and `[publish]` of a template."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from gpuinv.job.base import Count, Flag, Number, Section, Texts

Grade = Annotated[
    Literal["A", "B", "C", "D"], BeforeValidator(lambda x: x.upper() if isinstance(x, str) else x)
]


class Watching(Section):
    """When [`gpuinv watch`](watch.md) asks for events, and when it solves them."""

    poll_s: Number = Field(
        default=15, ge=1, le=3600, description="The time between two polls for events."
    )
    follow_days: Number = Field(
        default=3,
        gt=0,
        le=30,
        description="For so long after an origin, the service is asked whether it has changed.",
    )
    latency_s: Number = Field(
        default=10, ge=0, le=86_400, description="How far the archive is behind the ground."
    )
    first_stations: Count = Field(
        default=5,
        ge=1,
        description="The first solution waits for the waves to pass so many stations. Grade A "
        "needs five paths.",
    )
    late_hours: Number = Field(
        default=24,
        ge=0,
        le=720,
        description="For so long after an origin, missing records are asked for again.",
    )
    moved_km: Number = Field(
        default=3,
        ge=0,
        description="An epicentre that moves farther gets a new solution. The waves cover 3 km in "
        "the second by which any window may shift.",
    )
    moved_s: Number = Field(default=1, ge=0, description="The same for the origin time.")
    moved_depth_km: Number = Field(
        default=10, ge=0, description="The same for the depth, which only guides the search."
    )
    moved_magnitude: Number = Field(
        default=0.3, ge=0, description="The same for the magnitude, which chooses the bands."
    )
    replay_notice_s: Number = Field(
        default=60,
        ge=0,
        le=86_400,
        description="In a replay, an event is known so long after its origin.",
    )


class Publishing(Section):
    """What [`gpuinv watch`](watch.md#publishing) sends out, and how."""

    grades: tuple[Grade, ...] = Field(
        default=(), description="The grades that go out unreviewed. Default: none."
    )
    retract: Flag = Field(
        default=True,
        description="Take a published solution back if a later one has none of these grades.",
    )
    command: Texts = Field(
        default=(),
        description="A program and its first arguments. The files' paths follow. It runs in the "
        "template's folder, without a shell.",
    )
    time_limit_s: Number = Field(
        default=60, gt=0, description="A command that takes longer is stopped, and tried again."
    )
    agency: str | None = Field(
        default=None,
        pattern=r"^[^\x00-\x1f]{1,64}$",
        description="The agencyID in the QuakeML.",
    )


class LiveRules(Section):
    watch: Watching = Watching()
    publish: Publishing = Publishing()


# These are read before there is an event, so that no rule for some events can change them.
FOR_ALL_EVENTS = (
    *(f"watch.{key}" for key in ("poll_s", "follow_days", "replay_notice_s")),
    *(f"watch.moved_{key}" for key in ("km", "s", "depth_km", "magnitude")),
    *(f"publish.{key}" for key in ("retract", "command", "time_limit_s", "agency")),
)
