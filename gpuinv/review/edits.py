"""What a person changes, as one small value. It always counts from the automatic solution's job."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Annotated, Literal

from pydantic import Field

from gpuinv.errors import InputError
from gpuinv.job.base import Flag, Limits, Number, Section
from gpuinv.job.defaults import rounded
from gpuinv.job.inputs import WindowSet
from gpuinv.job.picks import PERSON, SURE, Pick
from gpuinv.job.schema import Job
from gpuinv.results.solution import Solution
from gpuinv.results.summary import SOURCES, periods_text

WindowName = tuple[str, str, str]
"""A window's set, sensor and component."""
# The cost of Green's functions grows with the cube of the frequency, so a slip of the hand in a
# corner could hold the page for hours.
_MOST_CORNER_FACTOR = 5
# In longest periods, as the automatic inversion cuts them: the lead, and the whole window.
_LEAD_PERIODS, _WINDOW_PERIODS = 0.6, 2.6
_SIGNS = {1: "up", -1: "down", 0: "unreadably"}


class Switch(Section):
    band: str
    station: str
    component: Literal["Z", "R", "T"]
    on: Flag


class BandEdit(Section):
    band: str
    on: Flag = True
    band_hz: Limits | None = None


class HeldShift(Section):
    band: str
    station: str
    group: str
    shift_s: Number


class FirstMotion(Section):
    station: str
    sign: Literal[-1, 0, 1]


class Edits(Section):
    windows: tuple[Switch, ...] = ()
    bands: tuple[BandEdit, ...] = ()
    shifts: tuple[HeldShift, ...] = ()
    first_motions: tuple[FirstMotion, ...] = ()
    depth_km: Annotated[Number, Field(ge=0, le=800)] | None = None
    source: Literal["dc", "deviatoric", "full"] | None = None

    @property
    def switched(self) -> dict[WindowName, bool]:
        return {(one.band, one.station, one.component): one.on for one in self.windows}


def stated_weight(spec: WindowSet, sensor: str, component: str) -> float:
    if spec.weights is None:
        return 1
    return spec.weights.get(sensor, (0, 0, 0))["ZRT".index(component)]


def _with_corners(name: str, spec: WindowSet, band_hz: Limits, stretches: bool) -> WindowSet:
    assert spec.band_hz and spec.length_s and spec.before_s is not None
    factors = [new / old for new, old in zip(band_hz, spec.band_hz, strict=True)]
    if not all(1 / _MOST_CORNER_FACTOR <= x <= _MOST_CORNER_FACTOR for x in factors):
        problem = f"a corner moves by at most a factor of {_MOST_CORNER_FACTOR} here"
        raise InputError(problem, "For more, edit the version's job.", place=name)
    longer_s = max(1 / band_hz[0] - 1 / spec.band_hz[0], 0)
    keys: dict[str, object] = {"band_hz": band_hz}
    # The W phase ends where the surface waves begin, whatever its band.
    if stretches and longer_s and spec.phase != "W":
        keys["before_s"] = rounded(spec.before_s + _LEAD_PERIODS * longer_s)
        keys["length_s"] = rounded(spec.length_s + _WINDOW_PERIODS * longer_s)
    return spec.model_copy(update=keys)


def _with_switches(
    name: str, spec: WindowSet, edits: Edits, offered: Mapping[WindowName, float]
) -> WindowSet:
    own = [one for one in edits.windows if one.band == name]
    if not own:
        return spec
    weights = {sensor: list(three) for sensor, three in (spec.weights or {}).items()}
    if spec.weights is None:
        weights = {sensor: [1, 1, 1] for band, sensor, _ in offered if band == name}
    for one in own:
        if (weight := offered.get((name, one.station, one.component))) is None:
            place = f"{one.station}{one.component} in {name}"
            raise InputError("there is no such window", "Open the event again.", place=place)
        three = weights.setdefault(one.station, [0, 0, 0])
        three["ZRT".index(one.component)] = weight if one.on else 0
    return spec.model_copy(update={"weights": {k: tuple(x) for k, x in weights.items()}})


def _with_shifts(name: str, spec: WindowSet, edits: Edits) -> WindowSet:
    held = {sensor: dict(own) for sensor, own in (spec.held_shifts_s or {}).items()}
    for one in (one for one in edits.shifts if one.band == name):
        held.setdefault(one.station, {})[one.group] = one.shift_s
    return spec.model_copy(update={"held_shifts_s": held}) if held else spec


def _with_first_motions(job: Job, edits: Edits) -> Job:
    """A station whose vertical is switched off in every band loses its picks."""
    picks = list(job.first_motions.picks if job.first_motions.enabled else ())
    gone = {one.station for one in edits.windows if one.component == "Z" and not one.on}
    gone -= {
        sensor
        for spec in job.windows.values()
        for sensor in gone
        if "Z" in "".join(spec.shift_groups or ()) and stated_weight(spec, sensor, "Z")
    }
    picks = [pick for pick in picks if pick.station not in gone]
    for one in edits.first_motions:
        own = (pick for pick in picks if pick.wave == "P" and pick.station == one.station)
        old = next(own, Pick(station=one.station))
        new = old.model_copy(update={"sign": one.sign, "probability": SURE, "by": PERSON})
        picks = [*(pick for pick in picks if pick is not old), new]
    if not (job.first_motions.enabled or picks):
        return job
    return job.changed("first_motions", enabled=True, find=False, picks=tuple(picks))


def edited_job(job: Job, edits: Edits, offered: Mapping[WindowName, float], stretches: bool) -> Job:
    """`offered` has the weight that each window gets when it is on.

    If the windows are gpuinv's choice, a longer period `stretches` them.
    """
    named = {one.band for part in (edits.windows, edits.bands, edits.shifts) for one in part}
    if unknown := named - job.windows.keys():
        raise InputError("there is no such band", "Open the event again.", place=min(unknown))
    sets = {
        name: _with_shifts(name, _with_switches(name, spec, edits, offered), edits)
        for name, spec in job.windows.items()
    }
    for one in edits.bands:
        if one.band_hz:
            sets[one.band] = _with_corners(one.band, sets[one.band], one.band_hz, stretches)
    off = {one.band for one in edits.bands if not one.on}
    sets = {name: spec for name, spec in sets.items() if name not in off}
    if not any(_has_weight(spec) for spec in sets.values()):
        raise InputError("no window would be left", "Switch another on first.")
    job = _with_first_motions(job.model_copy(update={"windows": sets}), edits)
    if edits.depth_km is not None:
        job = job.changed("search", depths_km=(edits.depth_km,))
    if edits.source:
        job = job.changed("search", source=edits.source, simplest=False)
    return job


def _has_weight(spec: WindowSet) -> bool:
    return bool(spec.weight) and (spec.weights is None or any(map(any, spec.weights.values())))


def _switch_words(edits: Edits, automatic: Solution) -> Iterator[str]:
    letters: dict[tuple[str, bool], dict[str, str]] = defaultdict(lambda: defaultdict(str))
    for one in sorted(edits.windows, key=lambda one: "ZRT".index(one.component)):
        letters[one.station, one.on][one.band] += one.component
    for (sensor, on), by_band in letters.items():
        were_on = {(w.set, sensor, w.component) for w in automatic.windows if w.station == sensor}
        is_whole = not were_on if on else were_on <= edits.switched.keys()
        which = ", ".join(f"{own} in {band}" for band, own in by_band.items())
        yield f"{sensor} switched {'on' if on else 'off'}" + ("" if is_whole else f": {which}")


def in_words(edits: Edits, automatic: Solution) -> list[str]:
    """One line for each change."""
    lines = list(_switch_words(edits, automatic))
    for one in edits.bands:
        if not one.on:
            lines.append(f"{one.band} switched off")
        elif one.band_hz:
            lines.append(f"{one.band} filtered at {periods_text(one.band_hz)} s")
    for held in edits.shifts:
        lines.append(f"{held.station} {held.group} in {held.band} held at {held.shift_s:+g} s")
    for motion in edits.first_motions:
        lines.append(f"{motion.station} first moves {_SIGNS[motion.sign]}")
    if edits.depth_km is not None:
        lines.append(f"depth held at {edits.depth_km:g} km")
    if edits.source:
        lines.append(f"source held to {SOURCES[edits.source]}")
    return lines
