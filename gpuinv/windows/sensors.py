"""Segments of recordings, gathered into located, oriented and calibrated sensors."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
from obspy.geodetics import gps2dist_azimuth

from gpuinv.formats.stations import Epoch, ground_units
from gpuinv.formats.waveforms import Segment
from gpuinv.formats.weights import WeightRow
from gpuinv.job.schema import Job
from gpuinv.source.time_functions import Spectrum


@dataclass(frozen=True, eq=False)
class Channel:
    """`start_s` counts from the origin; `response` is in the samples' units per metre."""

    segment: Segment
    start_s: float
    response: Spectrum

    @property
    def end_s(self) -> float:
        return self.start_s + (len(self.segment.samples) - 1) * self.segment.dt


@dataclass(frozen=True, eq=False)
class Sensor:
    """`components` gives each of Z, R and T that exists as a weighted sum of channels."""

    name: str
    distance_km: float
    azimuth_deg: float
    components: dict[str, list[tuple[float, Channel]]]
    row: WeightRow | None


def _flaw(pieces: list[Segment]) -> str | None:
    samples = pieces[0].samples
    if len(pieces) > 1:
        return f"it comes in {len(pieces)} pieces (gaps, overlaps or copies); merge them"
    if not np.isfinite(samples).all():
        return "it holds NaN or infinite samples"
    return "it is dead: all samples are equal" if len(samples) < 2 or not np.ptp(samples) else None


def _response(job: Job, segment: Segment, epochs: list[Epoch]) -> Spectrum:
    if job.data.units and (units := ground_units(job.data.units)):
        return lambda f: (2j * np.pi * f) ** units[1] / units[0]
    for epoch in epochs:
        if epoch.response:
            return epoch.response
    remedy = "Set data.units, give its response in data.stations, or exclude it."
    raise job.error("data", f"the units of {segment.id} ({segment.path.name}) are unknown", remedy)


def _components(
    channels: dict[str, Channel], epochs: dict[str, list[Epoch]], back_azimuth: float
) -> dict[str, list[tuple[float, Channel]]]:
    made = {letter: [(1.0, channels[letter])] for letter in "ZRT" if letter in channels}
    if "Z" in made and any((epoch.dip_deg or 0) > 45 for epoch in epochs["Z"]):
        made["Z"] = [(-1.0, channels["Z"])]
    pair = next((pair for pair in ("NE", "12") if set(pair) <= set(channels)), None)
    if not pair or "R" in made or "T" in made:
        return made
    azimuths = []
    for letter in pair:
        stated = [epoch.azimuth_deg for epoch in epochs[letter]]
        stated += [channels[letter].segment.header.get("cmpaz"), {"N": 0, "E": 90}.get(letter)]
        azimuths.append(next((azimuth for azimuth in stated if azimuth is not None), np.nan))
    angles = np.radians(np.array(azimuths) - back_azimuth - 180)
    if abs(np.sin(angles[1] - angles[0])) > 0.5:
        inverse = np.linalg.inv(np.column_stack([np.cos(angles), np.sin(angles)]))
        for component, weights in zip("RT", inverse, strict=True):
            made[component] = [(w, channels[c]) for w, c in zip(weights, pair, strict=True)]
    return made


def _matches(rule: str, segment: Segment) -> bool:
    codes = segment.id.split(".")
    names = [segment.station, *(".".join(codes[:k]) for k in (2, 3, 4))]
    return any(fnmatchcase(name, rule.upper()) for name in names)


def gather_sensors(
    job: Job, segments: Sequence[Segment], epochs: Sequence[Epoch], rows: list[WeightRow] | None
) -> tuple[list[Sensor], dict[str, str], list[str]]:
    """The usable sensors by distance, the reason for each trace left out, and warnings."""
    assert job.event.time is not None
    origin = job.event.time.timestamp()
    sites: dict[tuple[str, ...], dict[str, list[Segment]]] = defaultdict(lambda: defaultdict(list))
    rejected = {}
    for s in segments:
        if any(_matches(rule, s) for rule in job.data.exclude):
            rejected[s.id] = "it is in data.exclude"
        else:
            sites[s.network, s.station, s.location, s.channel[:-1]][s.channel[-1]].append(s)
    # Components that are named by their file's extension alone join the site's one named band.
    for codes in [codes for codes in sites if not codes[3]]:
        if len(named := [c for c in sites if c[:3] == codes[:3] and c[3]]) == 1:
            for letter, pieces in sites.pop(codes).items():
                sites[named[0]][letter] += pieces
    sensors = []
    used_rows: set[str] = set()
    for codes, site in sorted(sites.items()):
        matches = [row for row in rows or () if row.names(*codes)]
        if len(matches) > 1:
            problem = f"this and line {matches[0].line.number} both name {'.'.join(codes)}"
            raise matches[1].line.error(problem, "Keep one.")
        row = matches[0] if matches else None
        used_rows.update(match.name for match in matches)
        valid = {
            letter: [e for e in epochs if e.id == pieces[0].id and e.start <= origin <= e.end]
            for letter, pieces in site.items()
        }
        places = [(e.latitude, e.longitude) for found in valid.values() for e in found]
        places += [(p[0].header.get("stla"), p[0].header.get("stlo")) for p in site.values()]
        place = next((p for p in places if p[0] is not None and p[1] is not None), None)
        reason = None if place and abs(place[0] or 0) <= 90 else "the station has no coordinates"
        if rows is not None and not (row and row.has_weight):
            reason = "its weights are zero" if row else "it is not in the weight file"
        channels = {}
        for letter, pieces in site.items():
            if flaw := reason or _flaw(pieces):
                rejected[pieces[0].id] = flaw
            else:
                response = _response(job, pieces[0], valid[letter])
                channels[letter] = Channel(pieces[0], pieces[0].start - origin, response)
        if not place or not channels:
            continue
        metres, azimuth, back = gps2dist_azimuth(job.event.latitude, job.event.longitude, *place)
        components = _components(channels, valid, back)
        for channel in set(channels.values()) - {
            c for sums in components.values() for _, c in sums
        }:
            rejected[channel.segment.id] = (
                "it has no usable partner of known azimuth to rotate with"
            )
        sensors.append(Sensor(".".join(codes), metres / 1000, azimuth, components, row))
    absent = [row.name for row in rows or () if row.has_weight and row.name not in used_rows]
    warnings = [f"the weight file names stations with no data: {', '.join(absent)}"] * bool(absent)
    if any(row.polarities for row in rows or ()):
        warnings.append("the weight file's first motions are not used")
    for rule in job.data.exclude:
        if not any(_matches(rule, segment) for segment in segments):
            warnings.append(f"{rule!r} in data.exclude matches no trace")
    return sorted(sensors, key=lambda sensor: sensor.distance_km), rejected, warnings
