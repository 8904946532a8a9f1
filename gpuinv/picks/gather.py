"""One pick for each site and wave: a person's if there is one, and else gpuinv's own."""

from collections.abc import Mapping, Sequence

from gpuinv.data.sensors import Sensor, locate
from gpuinv.diagnostics import Diagnostics
from gpuinv.formats.codes import Codes, sensor_codes, station_codes
from gpuinv.greens.base import Provider
from gpuinv.job.picks import CONFIDENT, PICKER, PROGRAM, Pick
from gpuinv.job.schema import Job
from gpuinv.picks.network import Vertical, find_onsets, vertical
from gpuinv.picks.onset import Onset, read_onset
from gpuinv.picks.ratios import s_to_p

_PERSON_ERROR_S = 0.08  # of the time that a person picks


def sensor_of(pick: Pick, job: Job, sensors: Sequence[Sensor]) -> Sensor | None:
    """The one that it names, with a vertical if any has one; or one at the place that it states."""
    own = [s for s in sensors if s.name == pick.station]
    own = own or [s for s in sensors if s.codes.matches_any([pick.station])]
    if own:
        return max(own, key=lambda sensor: "Z" in sensor.components)
    if pick.latitude is None or pick.longitude is None:
        return None
    codes = sensor_codes if pick.station.count(".") > 2 else station_codes
    return locate(job.event, codes(pick.station), (pick.latitude, pick.longitude), None)


def _site(codes: Codes, wave: str) -> tuple[str, str]:
    """Sensors at one site see the same ray."""
    return codes.label, wave


def _measured(one: Vertical, onset: Onset) -> Pick:
    return Pick(
        station=one.sensor.name,
        time_s=round(onset.time_s, 3),
        sign=1 if onset.up > 0.5 else -1,
        probability=round(max(onset.up, 1 - onset.up), 3),
        s_to_p=s_to_p(one, onset.time_s),
        by=PICKER,
    )


def _completed(stated: Pick, own: Pick | None, one: Vertical | None) -> Pick:
    """With what it leaves open measured on the record. Another program's sign yields to a surer."""
    if stated.by == PROGRAM and own and (not stated.sign or own.probability >= stated.probability):
        return own
    if one and stated.time_s is not None:
        if stated.sign is None and (
            onset := read_onset(one.record, stated.time_s, _PERSON_ERROR_S)
        ):
            return _measured(one, onset._replace(time_s=stated.time_s))
        return stated.model_copy(update={"s_to_p": stated.s_to_p or s_to_p(one, stated.time_s)})
    if not own:
        return stated
    if stated.sign is None:
        return own
    time_s = own.time_s if stated.time_s is None else stated.time_s
    return stated.model_copy(update={"time_s": time_s, "s_to_p": stated.s_to_p or own.s_to_p})


def gather_picks(
    job: Job,
    sensors: Sequence[Sensor],
    arrivals_s: Sequence[Mapping[str, float]],
    diagnostics: Diagnostics,
) -> tuple[Pick, ...]:
    """The job's picks, completed, and those of the other `sensors`. The `arrivals_s` of P and S at
    each count from the stated origin time."""
    every = (vertical(*pair) for pair in zip(sensors, arrivals_s, strict=True))
    verticals = {one.sensor.name: one for one in every if one}
    pairs = zip(verticals.values(), find_onsets(list(verticals.values())), strict=True)
    found = [(one.sensor, _measured(one, onset)) for one, onset in pairs if onset]
    own = {_site(s.codes, "P"): p for s, p in sorted(found, key=lambda x: x[1].probability)}

    stated: dict[tuple[str, str], Pick] = {}
    # Of several at one site, a person's sign comes first, and then the first that is listed.
    for pick in sorted(job.first_motions.picks, key=lambda p: (p.by == PROGRAM, p.sign is None)):
        sensor = sensor_of(pick, job, sensors)
        site = _site(sensor.codes, pick.wave) if sensor else (pick.station, pick.wave)
        if site not in stated:
            record = verticals.get(sensor.name) if sensor and pick.wave == "P" else None
            stated[site] = _completed(pick, own.get(site), record)
    disputed = [
        pick.station
        for site, pick in stated.items()
        if site in own
        and own[site].probability >= CONFIDENT
        and own[site].sign == -(pick.sign or 0)
    ]
    if disputed:
        text = (
            f"at {', '.join(disputed)} the ground seems to move the other way than was picked. The "
            "picks stand: check them in the figure of onsets, and the sensors' signs"
        )
        diagnostics.warn("pick-disputed", text, disputed)
    return tuple(sorted((own | stated).values(), key=lambda pick: (pick.station, pick.wave)))


def with_found_picks(
    job: Job, sensors: Sequence[Sensor], provider: Provider, depth_km: float, notes: Diagnostics
) -> Job:
    """With all its picks listed, if it asks that they be found."""
    if not (job.first_motions.enabled and job.first_motions.find):
        return job
    late_s = job.event.time_shift_s or 0
    arrivals_s = [
        {wave: time + late_s for wave, time in own.items()}
        for own in provider.arrivals_s(depth_km, [sensor.route for sensor in sensors])
    ]
    picks = gather_picks(job, sensors, arrivals_s, notes)
    return job.changed("first_motions", find=False, picks=picks)
