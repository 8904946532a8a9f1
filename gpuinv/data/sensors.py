"""Segments of recordings, gathered into located, oriented and calibrated sensors."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from obspy.geodetics import gps2dist_azimuth

from gpuinv.data.components import Assembler, Pieces, Sum
from gpuinv.data.epochs import Epochs
from gpuinv.data.recordings import DataFiles
from gpuinv.diagnostics import Diagnostics, counted
from gpuinv.errors import InputError, job_error
from gpuinv.formats.codes import Codes
from gpuinv.formats.events import is_near_null_island
from gpuinv.formats.instruments.epoch import Epoch
from gpuinv.formats.waveforms import Segment
from gpuinv.formats.weights import WeightRow
from gpuinv.greens.base import Route
from gpuinv.job.corrections import Correction
from gpuinv.job.inputs import Data, Event, Quality
from gpuinv.source.geography import wrapped_longitude

_OF_METADATA = ("no-response", "bad-response", "no-coordinates", "not-rotated")


@dataclass(frozen=True, eq=False)
class Sensor:
    """`components` gives Z, R and T as weighted sums of channels. `row` is the weight file's."""

    codes: Codes
    latitude: float
    longitude: float
    distance_km: float
    azimuth_deg: float
    back_azimuth_deg: float
    components: dict[str, Sum]
    row: WeightRow | None
    burial_km: float = 0
    corrections: tuple[Correction, ...] = ()
    """Those that its components have had."""

    @property
    def name(self) -> str:
        """NET.STA.LOC.BAND, by which results know it."""
        return self.codes.name

    @property
    def end_s(self) -> float:
        """When the first of its records ends, after the origin time. It must have some."""
        return min(channel.end_s for parts in self.components.values() for _, channel in parts)

    @property
    def route(self) -> Route:
        return Route(self.codes, self.distance_km, self.azimuth_deg, self.burial_km)


def locate(event: Event, codes: Codes, place: tuple[float, float], row: WeightRow | None) -> Sensor:
    """A sensor with no components yet."""
    metres, azimuth, back = gps2dist_azimuth(event.latitude, event.longitude, *place)
    latitude, longitude = float(place[0]), wrapped_longitude(place[1])
    return Sensor(codes, latitude, longitude, metres / 1000, azimuth, back, {}, row)


def _row_of(codes: Codes, rows: Sequence[WeightRow]) -> WeightRow | None:
    matches = [row for row in rows if row.names(*codes)]
    if len(matches) > 1:
        problem = f"this and line {matches[0].line.number} both name {codes.name}"
        raise matches[1].line.error(problem, "Keep one.")
    return matches[0] if matches else None


def _places(epochs: Sequence[Epoch], segments: Sequence[Segment]) -> list[tuple[float, float]]:
    places = [(epoch.latitude, epoch.longitude) for epoch in epochs]
    places += [(s.header.get("stla"), s.header.get("stlo")) for s in segments]
    known = ((lat, lon) for lat, lon in places if lat is not None and lon is not None)
    return [place for place in known if abs(place[0]) <= 90 and abs(place[1]) <= 360]


def _burial_km(epochs: Sequence[Epoch], segments: Sequence[Segment]) -> float:
    stated = [epoch.depth_m for epoch in epochs] + [s.header.get("stdp") for s in segments]
    return next((float(metres) / 1000 for metres in stated if metres is not None), 0)


class _Gatherer:
    def __init__(
        self,
        event: Event,
        data: Data,
        quality: Quality,
        epochs: Sequence[Epoch],
        diagnostics: Diagnostics,
    ) -> None:
        assert event.time is not None
        self.event, self.data, self.quality, self.diagnostics = event, data, quality, diagnostics
        self.origin = event.time.timestamp()
        self.epochs = Epochs(epochs, self.origin)

    def _believed(self, places: Sequence[tuple[float, float]]) -> tuple[float, float] | None:
        """The first that is not a writer's zeros."""
        is_near = is_near_null_island(self.event.latitude or 0, self.event.longitude or 0)
        return next((place for place in places if is_near or any(place)), None)

    def is_excluded(self, codes: Codes) -> bool:
        return codes.matches_any(self.data.exclude)

    def by_sensor(self, segments: Sequence[Segment]) -> dict[Codes, Pieces]:
        sensors: dict[Codes, Pieces] = defaultdict(lambda: defaultdict(list))
        for s in segments:
            if self.is_excluded(s.codes):
                self.diagnostics.reject("excluded", s.id, "it is in data.exclude")
            elif not s.codes.is_seismic:
                reason = "by its channel code it is not a seismometer's"
                self.diagnostics.reject("not-seismic", s.id, reason)
            else:
                sensors[s.codes.sensor][s.channel[-1]].append(s)
        # Components that are named by their file's extension alone join the site's one named band.
        for codes in [codes for codes in sensors if not codes.channel]:
            named = [c for c in sensors if c.channel and c._replace(channel="") == codes]
            if len(named) == 1:
                for letter, pieces in sensors.pop(codes).items():
                    sensors[named[0]][letter] += pieces
        for rule in self.data.exclude:
            if segments and not any(segment.codes.matches_any([rule]) for segment in segments):
                text = f"{rule!r} in data.exclude matches no trace"
                self.diagnostics.warn("exclude-unmatched", text)
        return sensors

    def equip(self, sensor: Sensor, by_letter: Pieces) -> None:
        shared = self.data.units, self.origin, self.quality, self.epochs, self.diagnostics
        assembler = Assembler(sensor.name, *shared, is_weighted=sensor.row is not None)
        sensor.components.update(assembler.components(by_letter, sensor.back_azimuth_deg))

    def recorded(
        self, codes: Codes, by_letter: Pieces, row: WeightRow | None, needs_row: bool
    ) -> Sensor | None:
        """None if it has no coordinates."""
        firsts = [pieces[0] for pieces in by_letter.values()]
        epochs = [epoch for s in firsts for epoch in self.epochs.describing(s.codes)]
        places = _places(epochs, firsts)
        place = self._believed(places)
        sensor = locate(self.event, codes, place, row) if place else None
        if needs_row and not (row and row.has_weight):
            code = "no-weight"
            reason = "its weights are zero" if row else "it is not in the weight file"
        elif not sensor:
            code, reason = "no-coordinates", "the station has no coordinates"
            if places:
                reason += ": its latitude and longitude (stla, stlo) are both 0"
            elif other := self.epochs.why_none(firsts[0].codes):
                reason += f": {other}"
        else:
            self.equip(sensor, by_letter)
            return replace(sensor, burial_km=_burial_km(epochs, firsts))
        for segment in firsts:
            self.diagnostics.reject(code, segment.id, reason)
        return sensor

    def for_first_motions(self, row: WeightRow) -> Sensor | None:
        """A station of the weight file that has no recordings, if the station files place it."""
        own = [e for e in self.epochs.all() if row.names(*e.codes.stated.sensor)]
        if own and self.is_excluded(own[0].codes):
            return None
        if place := self._believed(_places(own, ())):
            return locate(self.event, own[0].codes.stated.sensor, place, row)
        text = f"{row.name} has no coordinates: its first motions are not used"
        self.diagnostics.warn("station-without-place", text, [row.name])
        return None


def _no_response(segment: Segment, files: DataFiles, epochs: Epochs) -> InputError:
    """Units are in question only if no file has the response of any channel at any time."""
    if any(epoch.response for epoch in files.epochs):
        problem = (
            f"no trace has a response. Of {segment.id}, {epochs.why_no_response(segment.codes)}"
        )
        return job_error(
            "data.stations", problem, "Check the origin time, the codes and the files."
        )
    if files.unread_stations:
        return files.unread_stations[0]
    problem = f"the units of {segment.id} ({segment.path.name}) are unknown"
    return job_error("data", problem, "Set data.units, or give responses in data.stations.")


def _warn_of_losses(
    segments: Sequence[Segment], sensors: Sequence[Sensor], diagnostics: Diagnostics
) -> None:
    """Faults of the station files that cost every horizontal, every vertical, or most channels."""
    names = sorted({segment.id for segment in segments})
    rejected = [diagnostics.rejected[name] for name in names if name in diagnostics.rejected]
    lost = [one for one in rejected if one.code in _OF_METADATA]
    made = {component for sensor in sensors for component in sensor.components}
    verticals = [one for one in lost if one.trace.endswith("Z")]
    horizontals = [one for one in lost if one not in verticals]
    if horizontals and made == {"Z"}:
        what, lost = "every horizontal is", horizontals
    elif verticals and made and "Z" not in made:
        what, lost = "every vertical is", verticals
    elif len(lost) > len(names) - len(rejected) > 0:
        what = "most channels are"
    else:
        return
    text = f"{what} left out ({counted(len(lost), 'trace')}). Of {lost[0].trace}: {lost[0].reason}"
    diagnostics.warn("channels-lost", text)


def gather_sensors(
    event: Event,
    data: Data,
    quality: Quality,
    files: DataFiles,
    diagnostics: Diagnostics,
) -> list[Sensor]:
    """By distance. One with no components is there for its first motions."""
    segments, rows = files.segments, files.rows
    gatherer = _Gatherer(event, data, quality, files.epochs, diagnostics)
    known = (epoch.response for s in segments for epoch in gatherer.epochs.describing(s.codes))
    if segments and not data.units and not any(known):
        raise _no_response(segments[0], files, gatherer.epochs)

    sensors, absent = [], {row.name: row for row in rows or ()}
    for codes, by_letter in sorted(gatherer.by_sensor(segments).items()):
        if row := _row_of(codes, rows or ()):
            absent.pop(row.name, None)
        sensors.append(gatherer.recorded(codes, by_letter, row, rows is not None))

    # A row's name may be STA or NET.STA, and so may a rule.
    wanted = [row for name, row in absent.items() if not gatherer.is_excluded(Codes("", name))]
    if segments and (lost := [row.name for row in wanted if row.has_weight]):
        text = f"the weight file names stations with no data: {', '.join(lost)}"
        diagnostics.warn("station-without-data", text, lost)
    sensors += [gatherer.for_first_motions(row) for row in wanted if row.polarities]
    kept = [s for s in sensors if s and (s.components or (s.row and s.row.polarities))]
    _warn_of_losses(segments, kept, diagnostics)
    return sorted(kept, key=lambda sensor: sensor.distance_km)
