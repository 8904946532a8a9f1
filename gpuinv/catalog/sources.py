"""The events of a catalog: sub-folders, or the rows of a list."""

import logging
import unicodedata
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import get_args

from gpuinv.catalog.records import MethodName, Order, event_folder
from gpuinv.errors import InputError
from gpuinv.files import matching
from gpuinv.record import Json

log = logging.getLogger("gpuinv")
_UNITS = "Give places in degrees, and depths in km."


def _checked_origin(stated: Json, path: Path, place: str) -> Json:
    from gpuinv.job.inputs import Event
    from gpuinv.job.load import checked

    if absent := [key for key in ("time", "latitude", "longitude") if key not in stated]:
        raise InputError(f"it has no {absent[0]}", "Complete or remove it.", path, place)
    try:
        origin = checked(Event, stated, path).model_dump(exclude_none=True)
    except InputError as error:
        raise InputError(error.problem, _UNITS, path, f"{place}, {error.place}") from None
    name = origin.get("name") or f"{origin['time']:%Y%m%dT%H%M%S.%f}"[:-3]
    return origin | {"name": unicodedata.normalize("NFC", name), "time": origin["time"].isoformat()}


def _refuse_if_misread(errors: list[InputError], count: int) -> None:
    """If most events are out of range, as with depths in metres, the rest would be misread."""
    out_of_range = [error for error in errors if error.remedy == _UNITS]
    if errors and len(errors) == count:
        raise errors[0]
    if 2 * len(out_of_range) > count:
        raise out_of_range[0]


def _listed_origins(path: Path) -> list[Json]:
    """An event that cannot be used has only a `name` and its `fault`."""
    from gpuinv.formats.catalogs.event_lists import Unreadable
    from gpuinv.formats.events import read_listed

    found: dict[str, Json | Unreadable] = {}
    places: dict[str, str] = {}
    for place, stated in read_listed(path).items():
        found[place] = stated
        if isinstance(stated, Unreadable):
            continue
        try:
            found[place] = origin = _checked_origin(stated, path, place)
            if (first := places.setdefault(origin["name"].casefold(), place)) != place:
                problem = f"two events are named {origin['name']!r}, and the first is at {first}"
                raise InputError(problem, "Rename or remove one.", path, place)
        except InputError as error:
            found[place] = Unreadable(error, stated.get("name"))
    _refuse_if_misread([x.error for x in found.values() if isinstance(x, Unreadable)], len(found))
    origins = []
    for place, one in found.items():
        if isinstance(one, Unreadable):
            log.warning("%s The other events go on", one.error)
            name = unicodedata.normalize("NFC", one.name or place)
            if places.setdefault(name.casefold(), place) != place:
                name = f"{name} ({place})"
            one = {"name": name, "fault": str(one.error)}
        origins.append(one)
    return origins


def archive_of(service: str | None, sds: Path | None, stations: list[str] | None) -> Json:
    """What an Order holds of --service, or of --sds and --stations."""
    if (service and sds) or bool(sds) != bool(stations):
        raise InputError(
            "the recordings' source is unclear", "Give --service, or --sds with --stations."
        )
    if service:
        from gpuinv.intake.credentials import read_credentials
        from gpuinv.intake.routing import open_service

        # A mistake in either would fail every event.
        open_service(service, read_credentials())
    if not sds or not stations:
        return {"service": service} if service else {}
    if not sds.is_dir() or not all(matching(Path(), pattern) for pattern in stations):
        raise InputError(
            "the archive or its station files are not there", "Check --sds and --stations.", sds
        )
    return {
        "sds": str(sds.absolute()),
        "stations": [str(Path(pattern).absolute()) for pattern in stations],
    }


def orders_for(events: Path, out: Path, common: Order) -> list[Order]:
    """`common` has what the events share. Folders whose names start with . or _ are passed over."""
    if common.method not in (known := get_args(MethodName)):
        remedy = f"Use {', '.join(known)}."
        raise InputError("unknown method", remedy, place=f"--method {common.method}")
    if events.is_dir():
        if common.archive:
            raise InputError(
                "these events have their recordings", "Drop --service and --sds.", events
            )
        inside = (p for p in sorted(events.iterdir()) if p.is_dir() and p.name[0] not in "._")
        folders = [p for p in inside if not out.resolve().is_relative_to(p.resolve())]
        orders = [replace(common, name=p.name, folder=str(p)) for p in folders]
        if out.resolve() == events.resolve():
            raise InputError(
                "the catalog would be written among the events", "Choose another --out.", out
            )
    else:
        origins = _listed_origins(events)
        if not common.template or not common.archive:
            raise InputError(
                "a list of events needs a job and recordings",
                "Give --template, and --service or --sds.",
                events,
            )
        orders = []
        for origin in origins:
            name, fault = origin["name"], origin.get("fault")
            order = replace(common, name=name, folder=str(event_folder(out, name) / "input"))
            orders.append(replace(order, fault=fault) if fault else replace(order, origin=origin))
    if not orders:
        raise InputError(
            "there is no event here", "Give a folder of event folders, or a list.", events
        )
    if twice := [
        name for name, count in Counter(o.name.casefold() for o in orders).items() if count > 1
    ]:
        raise InputError(f"two events are named {twice[0]!r}", "Rename or remove one.", events)
    return [replace(order, out=str(event_folder(out, order.name))) for order in orders]
