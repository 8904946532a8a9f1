"""An event folder from an archive. Files are whole or absent, so a second run picks up the rest."""

import json
import logging
import time
from collections import defaultdict
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from pathlib import Path

import obspy
from obspy.core.event import Magnitude, Origin

from gpuinv.diagnostics import counted
from gpuinv.errors import GpuinvError, InputError, require_version
from gpuinv.files import locked, write_atomically
from gpuinv.formats.codes import Codes, sensor_codes
from gpuinv.formats.events import drop_placeholder_magnitudes, origin_of, read_origin
from gpuinv.formats.miniseed import Span
from gpuinv.intake.archives import Archive, Region
from gpuinv.intake.download import Download, written
from gpuinv.intake.holdings import is_early, short_sensors, stations_in
from gpuinv.intake.routing import Router
from gpuinv.intake.selecting.by_magnitude import size_class, suited_keys
from gpuinv.intake.selecting.ranking import in_order
from gpuinv.intake.services import Service
from gpuinv.intake.transport import Unreachable
from gpuinv.job.base import Toml
from gpuinv.job.inputs import Event
from gpuinv.job.load import checked
from gpuinv.job.selection import Selection
from gpuinv.record import Json

log = logging.getLogger("gpuinv")
_STATE, _STATE_VERSION = "fetch.json", 1
_SLOWEST_KM_S = 2.5
_NOT_ASKED = ("depth_km", "magnitude")  # a folder stays that of its event if they change


class Incomplete(GpuinvError):
    """Some requests failed. The folder holds what the others gave."""


def find_origin(
    file: Path | None, event_id: str | None, service: Service | Router, changes: Toml
) -> Toml:
    """A job's [event] keys, from a file or a service, and then from dotted `changes`."""
    keys = read_origin(file) if file else {}
    if event_id:
        if isinstance(service, Router):
            raise InputError(
                "a router knows no events",
                "Give --event-service, such as USGS.",
                place=service.name,
            )
        if not (found := service.event(event_id)):
            raise InputError(
                "the service has no such event", "Check it.", place=f"--event-id {event_id}"
            )
        stated = origin_of(found[0])
        drop_placeholder_magnitudes({event_id: stated}, service.name)
        keys |= stated
    keys |= {key.lower().removeprefix("event."): value for key, value in changes.items()}
    origin = checked(Event, keys, file).model_dump(exclude_none=True, exclude={"file", "name"})
    if absent := [key for key in ("time", "latitude", "longitude") if key not in origin]:
        remedy = f"Give --event, --event-id, or --set event.{absent[0]}=VALUE."
        raise InputError(f"the origin has no {absent[0]}", remedy, file)
    return origin


def quakeml(origin: Toml) -> bytes:
    """From a job's [event] keys. The same origin gives the same bytes."""
    depth, mw = origin.get("depth_km"), origin.get("magnitude")
    place = {key: origin[key] for key in ("time", "latitude", "longitude")}
    found = Origin(resource_id="smi:local/origin", depth=depth and 1000 * depth, **place)
    sizes = [] if mw is None else [Magnitude(resource_id="smi:local/magnitude", mag=mw)]
    event = obspy.core.event.Event(resource_id="smi:local/event", origins=[found], magnitudes=sizes)
    return written(obspy.Catalog([event], resource_id="smi:local/catalog"), "QUAKEML")


@dataclass(frozen=True)
class _Chosen:
    """The keys of a selection that were not stated, and have the values that suit a magnitude."""

    magnitude: float | None = None
    keys: Toml = field(default_factory=dict)

    def added_to(self, stated: Selection) -> Selection:
        return stated.model_copy(update=self.keys | stated.model_dump(exclude_unset=True))


def _chosen_in(state: Json) -> _Chosen:
    """Releases up to 0.2 chose nothing."""
    return _Chosen(**state.get("chosen", {"magnitude": state["request"].get("magnitude")}))


def _chosen_for(folder: Path, origin: Toml, stated: Selection, by_magnitude: bool) -> _Chosen:
    """A folder keeps what was chosen for it, until its magnitude is revised into a larger class."""
    magnitude = origin.get("magnitude")
    new = _Chosen(magnitude, suited_keys(stated, magnitude) if by_magnitude else {})
    if not (folder / _STATE).exists():
        return new
    old = _chosen_in(json.loads((folder / _STATE).read_text()))
    return new if new.keys and size_class(magnitude) > size_class(old.magnitude) else old


def was_fetched_by_magnitude(folder: Path) -> bool:
    path = folder / _STATE
    return path.exists() and bool(_chosen_in(json.loads(path.read_text())).keys)


def _request(origin: Toml, selection: Selection) -> Json:
    return selection.model_dump() | origin | {"time": str(obspy.UTCDateTime(origin["time"]))}


def is_of_another_request(
    folder: Path, origin: Toml, selection: Selection, ignored: Collection[str] = _NOT_ASKED
) -> bool:
    """`ignored` are the keys of the origin in which it may differ."""
    if not (folder / _STATE).exists():
        return (folder / "event.xml").exists()
    try:
        state = json.loads((folder / _STATE).read_text())
        require_version(state["format_version"], _STATE_VERSION, folder / _STATE)
        old, new = dict(state["request"]), _request(origin, _chosen_in(state).added_to(selection))
        return any(old.get(key) != new.get(key) for key in old | new if key not in ignored)
    except (ValueError, KeyError, TypeError, AttributeError):
        return True


@dataclass
class _Progress:
    """What fetch.json holds. `sensors` is empty until every data centre has listed its own.

    It `awaits_data` if it was fetched so soon after the origin that what it lacks may yet come.
    """

    folder: Path
    request: Json
    archive: str
    chosen: _Chosen
    sensors: list[Codes] = field(default_factory=list)
    absent: list[Codes] = field(default_factory=list)
    awaits_data: bool = False

    def resume(self, span: Span) -> None:
        """Another archive may have what the last one lacked, and so may the same one later."""
        if not (path := self.folder / _STATE).exists():
            return
        saved = json.loads(path.read_text())
        # Releases up to 0.2 did not note it, but their files' times tell when they asked.
        times = (file.stat().st_mtime for file in (path, *self.folder.glob("waveforms/*.mseed")))
        was_early = any(span[0].timestamp < then and is_early(then, span) for then in times)
        self.awaits_data = saved.get("awaits_data", was_early)
        if _chosen_in(saved).keys != self.chosen.keys:
            log.warning("the magnitude has been revised upwards, so more is fetched")
            self.awaits_data = True
        if saved.get("archive") == self.archive and not self.awaits_data:
            listed = (saved["sensors"] or {}).items()
            self.sensors = [sensor_codes(f"{name}.{band}") for name, own in listed for band in own]
            self.absent = list(map(sensor_codes, saved["absent"]))

    def save(self) -> None:
        sensors = defaultdict(list)
        for codes in self.sensors:
            sensors[f"{codes.network}.{codes.station}"].append(f"{codes.location}.{codes.channel}")
        state: Json = {
            "format_version": _STATE_VERSION,
            "request": self.request,
            "archive": self.archive,
            "sensors": sensors or None,
            "absent": [codes.name for codes in self.absent],
            "awaits_data": self.awaits_data,
        }
        if self.chosen.keys:
            state["chosen"] = asdict(self.chosen)
        write_atomically(self.folder / _STATE, json.dumps(state, indent=1))


def _next_choices(
    sensors: list[Codes], passed: list[Codes], folder: Path, most: int | None
) -> list[Codes]:
    """For each station that the folder lacks, the best of its sensors that is not `passed`.

    Only the `most` first stations count, of those that it holds or may yet get.
    """
    held = stations_in(folder)
    best: dict[tuple[str, ...], Codes] = {}
    for codes in sensors:
        if codes[:2] in held or codes not in passed:
            best.setdefault(codes[:2], codes)
    return sorted(codes for codes in list(best.values())[:most] if codes[:2] not in held)


def _download(
    archive: Archive, sensors: list[Codes], short: list[Codes], span: Span, progress: _Progress
) -> tuple[list[Codes], list[str]]:
    """Asks for the stations that the folder lacks, and again for its `short` sensors.

    Gives the restricted sensors, which a later run may have a password for; and the failures.
    """
    restricted: list[Codes] = []
    failures: list[str] = []
    asked: set[Codes] = set()
    folder, most = progress.folder, progress.request["max_stations"]
    wanted = sorted(short + _next_choices(sensors, progress.absent, folder, most))
    while wanted:
        try:
            holders = archive.holders(wanted, span)
        except Unreachable as error:
            return restricted, [*failures, str(error)]
        progress.absent += [c for c in wanted if not any(c in own for own in holders.values())]
        for holder, own in holders.items():
            download = Download(holder, span, folder)
            download.fetch(own)
            progress.absent += download.absent
            progress.save()
            restricted += download.restricted
            failures += download.failures
        # A station that failed keeps its best sensor for the next run.
        asked.update(wanted)
        choices = _next_choices(sensors, progress.absent + restricted, folder, most)
        wanted = [codes for codes in choices if codes not in asked]
    return restricted, failures


def _no_data(
    archive: Archive, sensors: list[Codes], restricted: list[Codes], folder: Path, is_recent: bool
) -> InputError:
    problem, remedy = (
        "no station has data for this event",
        "Widen the distances, networks or channels.",
    )
    if sensors:
        problem += f" in {archive.name}, of {len({codes[:2] for codes in sensors})} in range"
        remedy = "Check the origin time, and the archive or its root."
        if is_recent:
            remedy = f"The event is recent, and the archive may be behind: try later. {remedy}"
    if restricted:
        problem += f"; restricted: {', '.join(dict.fromkeys(codes.label for codes in restricted))}"
        remedy = "Give --credentials or --token, or choose other networks."
    return InputError(problem, remedy, folder)


def _lacks_data(sensors: list[Codes], span: Span, folder: Path, most: int | None) -> bool:
    """Of a recent event, with a warning if it does."""
    missing = _next_choices(sensors, [], folder, most)
    short = short_sensors(folder, span)
    if missing or short:
        log.warning(
            "the event is recent, and archives may be behind: %s without records, and %d with "
            "incomplete ones. The same command asks for them again",
            counted(len(missing), "station"),
            len(short),
        )
    return bool(missing or short)


def span_of(origin: Toml, selection: Selection) -> Span:
    start = obspy.UTCDateTime(origin["time"])
    after = selection.after_s or min(300 + selection.max_km / _SLOWEST_KM_S, 2400)
    return start - selection.before_s, start + after


def _listed(
    archive: Archive, origin: Toml, selection: Selection, chosen: _Chosen
) -> tuple[list[Codes], list[str]]:
    """The sensors in order, and the failures of data centres to list theirs."""
    is_global = "channels" in chosen.keys
    if is_global:
        # A list for half the globe is long, and a sensor's vertical is enough to show it.
        selection = selection.model_copy(update={"channels": selection.channels.replace("?", "Z")})
    start = obspy.UTCDateTime(origin["time"])
    region = Region(selection, origin["latitude"], origin["longitude"], start)
    listing = archive.channels(region)
    return in_order(listing.inventory, region, is_global), list(listing.failures)


def fetch_event(
    archive: Archive,
    origin: Toml,
    selection: Selection,
    folder: Path,
    is_same_event: bool = False,
    *,
    by_magnitude: bool = False,
    now: float | None = None,
) -> int:
    """Write event.xml, stations/ and waveforms/. Returns how many stations the folder holds.

    If the folder is known to be of the same event, the origin may have been revised since.
    With `by_magnitude`, the magnitude chooses the keys of the `selection` that are not stated.
    `now` is the POSIX time of a replay.
    """
    with locked(folder):
        is_revised = is_of_another_request(folder, origin, selection)
        if is_revised and (
            not is_same_event
            or is_of_another_request(folder, origin, selection, Event.model_fields)
        ):
            raise InputError(
                "this folder is of another event or request", "Choose another --out.", folder
            )
        chosen = _chosen_for(folder, origin, selection, by_magnitude)
        selection = chosen.added_to(selection)
        if selection.min_km >= selection.max_km:
            problem = f"min_km must be below max_km, which is {selection.max_km:g} for this event"
            raise InputError(problem, "Give --max-km, or fetch.max_km in a template.")
        span = span_of(origin, selection)
        is_recent = is_early(time.time() if now is None else now, span)
        progress = _Progress(folder, _request(origin, selection), archive.name, chosen)
        if is_revised:
            log.warning("the origin has been revised since the last fetch, and the new one is used")
            progress.awaits_data = True
        else:
            progress.resume(span)
        short = short_sensors(folder, span) if progress.awaits_data else []
        progress.awaits_data |= is_recent
        progress.save()
        write_atomically(folder / "event.xml", quakeml(origin))
        sensors, unlisted = progress.sensors, list[str]()
        if not sensors:
            sensors, unlisted = _listed(archive, origin, selection, chosen)
            progress.sensors = [] if unlisted else sensors
            progress.save()
        restricted, failures = _download(archive, sensors, short, span, progress)
        if failures := unlisted + failures:
            again = "Run the same command again to fetch the rest."
            raise Incomplete(f"{'; '.join(failures)}. {again}")
        progress.awaits_data = False
        if is_recent and stations_in(folder):
            progress.awaits_data = _lacks_data(sensors, span, folder, selection.max_stations)
        progress.save()
    if not (held := stations_in(folder)):
        (folder / _STATE).unlink()
        (folder / "event.xml").unlink()
        raise _no_data(archive, sensors, restricted, folder, is_recent)
    return len(held)
