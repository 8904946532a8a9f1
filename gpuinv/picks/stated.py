"""The picks that a user has: in the job, a weight file, the event's file and the SAC headers."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpuinv.data.recordings import DataFiles
from gpuinv.data.sensors import Sensor
from gpuinv.diagnostics import Diagnostics
from gpuinv.files import resolved
from gpuinv.formats.catalogs.picks import StatedPick
from gpuinv.formats.events import read_picks
from gpuinv.job.picks import LIKELY, PERSON, PROGRAM, SURE, Pick
from gpuinv.job.schema import Job

_UNREVIEWED = 0.8  # that another program's sign is right
_LATEST_S = (
    1500  # after the origin: P has reached the antipodes, so a later pick is another event's
)


def _on_the_record(pick: Pick, raw: Sensor, corrected: Sensor) -> Pick:
    if "Z" not in raw.components or "Z" not in corrected.components:
        return pick
    (was, old), (now, new) = raw.components["Z"][0], corrected.components["Z"][0]
    return pick.model_copy(
        update={
            "sign": pick.sign and pick.sign * int(np.sign(was * now)),
            "time_s": pick.time_s and round(pick.time_s + new.start_s - old.start_s, 3),
        }
    )


def on_corrected_records(
    picks: Sequence[Pick], raw: Sequence[Sensor], corrected: Sequence[Sensor]
) -> tuple[Pick, ...]:
    """Picks that were read on the `raw` records, with those records' sign and clock put right."""
    pairs = {old.name: (old, new) for old, new in zip(raw, corrected, strict=True)}
    return tuple(
        _on_the_record(pick, *pairs[pick.station])
        if pick.wave == "P" and pick.station in pairs
        else pick
        for pick in picks
    )


def _of_weight_file(sensors: Sequence[Sensor]) -> Iterator[Pick]:
    for sensor in sensors:
        for wave, sign in sensor.row.polarities.items() if sensor.row else ():
            yield Pick.model_validate({"station": sensor.name, "wave": wave, "sign": sign})


def _as_pick(stated: StatedPick, origin: float, **place: str | float) -> Pick:
    probability = (SURE if stated.is_sharp else LIKELY) if stated.is_manual else _UNREVIEWED
    return Pick.model_validate(
        {
            "time_s": None if stated.time is None else round(stated.time - origin, 3),
            "sign": stated.sign,
            "probability": probability,
            "by": PERSON if stated.is_manual else PROGRAM,
            **place,
        }
    )


def _of_files(
    job: Job, files: DataFiles, sensors: Sequence[Sensor], diagnostics: Diagnostics
) -> Iterator[Pick]:
    """A station with no recordings needs a place in the station files."""
    assert job.event.time
    stated, origin = list(job.in_memory.picks if job.in_memory else ()), job.event.time.timestamp()
    if job.event.file:
        stated += read_picks(resolved(job.folder, job.event.file))
    # The mark of a vertical is often copied to the horizontals, whose own signs are not P's.
    stated += [s.pick for s in files.segments if s.pick and s.channel[-1:] in ("Z", "U", "V")]
    unplaced, untimely = set(), set()
    for one in stated:
        codes = one.codes
        if codes.matches_any(job.data.exclude):
            continue
        if one.time is not None and not -_LATEST_S < one.time - origin < _LATEST_S:
            untimely.add(codes.label)
            continue
        own = [s for s in sensors if codes.is_at(s.codes)]
        epochs = [epoch for epoch in files.epochs if codes.is_at(epoch.codes.stated)]
        if own:
            sensor = max(own, key=lambda s: (s.codes == codes, "Z" in s.components))
            yield _as_pick(one, origin, station=sensor.name)
        elif one.sign and (places := [e for e in epochs if e.latitude or e.longitude]):
            place = {"latitude": places[0].latitude or 0, "longitude": places[0].longitude or 0}
            yield _as_pick(one, origin, station=codes.name, **place)
        elif one.sign:
            unplaced.add(codes.label)
    if unplaced:
        text = f"no coordinates are known of {', '.join(sorted(unplaced))}"
        diagnostics.warn("station-without-place", f"{text}: their picks are not used", unplaced)
    if untimely:
        text = f"the picks at {', '.join(sorted(untimely))} are far from the origin time"
        diagnostics.warn("pick-not-used", f"{text}, and are not used", untimely)


def with_stated_picks(
    job: Job,
    files: DataFiles,
    raw: Sequence[Sensor],
    corrected: Sequence[Sensor],
    diagnostics: Diagnostics,
) -> Job:
    """With the picks of its files after its own. `job` has its origin filled in."""
    spec = job.first_motions
    if not (spec.enabled and spec.find):
        return job
    of_files = on_corrected_records(list(_of_files(job, files, raw, diagnostics)), raw, corrected)
    return job.changed("first_motions", picks=(*spec.picks, *_of_weight_file(raw), *of_files))
