"""Which versions go out, and the files that say so.

SeisComP's scevent finds a mechanism's event through its triggeringOriginID alone, so that is the
catalog's own origin. The origin itself is left out: merged into the database, a copy would strip
it of its arrivals. A mechanism is taken back by sending it again as rejected.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from lxml import etree

from gpuinv.catalog import records
from gpuinv.catalog.versions.history import History, Version, version_folder
from gpuinv.files import REPORT, SOLUTION, write_atomically
from gpuinv.record import Json

PUBLISHED, ENTRY = "published", "entry.json"
_BED = "http://quakeml.org/xmlns/bed/1.2"
_EMPTY = f"""<q:quakeml xmlns="{_BED}" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">
<eventParameters publicID="smi:local/gpuinv/message"><event/></eventParameters></q:quakeml>"""
_PARTS = ("origin", "magnitude", "focalMechanism")


@dataclass(frozen=True)
class Message:
    """What the saving of one `version` tells the world. `retracted` went out earlier."""

    version: Version
    action: Literal["solution", "rejection", "retraction", "withdrawal"]
    retracted: Sequence[Version] = ()


def message_for(history: History, standing: Sequence[Version], retract: bool) -> Message | None:
    """For the newest version. `standing` are those that went out, and were not taken back."""
    version = history.versions[-1]
    if version.withdrawn:
        # What a person has accepted is theirs to take back.
        automatic = [one for one in standing if one.mode == "automatic"]
        return Message(version, "withdrawal", automatic) if standing else None
    if version.mode == "manual":
        if version is not history.decision:
            return None
        is_rejected = version.status == "rejected"
        return (
            Message(version, "rejection", standing) if is_rejected else Message(version, "solution")
        )
    if history.decision:
        return None
    if version.status != "rejected" and version.live.get("goes_out"):
        return Message(version, "solution")
    return Message(version, "retraction", standing) if standing and retract else None


def _child(parent: etree._Element, name: str, text: str) -> None:
    found = parent.find(f"{{{_BED}}}{name}")
    (etree.SubElement(parent, f"{{{_BED}}}{name}") if found is None else found).text = text


def _origin_id(history: History, version: Version, entry: Json) -> str:
    """The catalog's, of the origin that this version or the one it descends from was solved at."""
    by_number, base = {one.number: one for one in history.versions}, version
    while base.based_on in by_number:
        base = by_number[base.based_on or 0]
    return str(base.live.get("entry", entry).get("origin_id", ""))


def _parts(history: History, version: Version, entry: Json) -> list[etree._Element]:
    """Its centroid, magnitude and mechanism, with ids that no other version has."""
    path = version_folder(history.folder, version.number) / records.QUAKEML
    if not path.exists():
        return []
    event = etree.fromstring(path.read_bytes(), etree.XMLParser(remove_blank_text=True))[0][0]
    stem, origin_id = event.get("publicID", ""), _origin_id(history, version, entry)
    own = f"{stem}/v{version.number}"
    for element in event.iter():
        if name := element.get("publicID"):
            element.set("publicID", name.replace(stem, own))
        if element.tag.endswith("ID") and element.text:
            element.text = element.text.replace(stem, own)
    parts = [x for kind in _PARTS for x in event.findall(f"{{{_BED}}}{kind}")]
    if not origin_id:
        return parts
    _child(parts[-1], "triggeringOriginID", origin_id)
    return [x for x in parts if x.get("publicID") != f"{own}/hypocentre"]


def _quakeml(history: History, message: Message, entry: Json, agency: str | None) -> bytes:
    root = etree.fromstring(_EMPTY, etree.XMLParser(remove_blank_text=True))
    event = root[0][0]
    event.set("publicID", entry.get("public_id") or f"smi:local/gpuinv/{history.folder.name}")
    for version in message.retracted:
        for part in _parts(history, version, entry):
            _child(part, "evaluationStatus", "rejected")
            event.append(part)
    if message.action in ("solution", "rejection"):
        event.extend(parts := _parts(history, message.version, entry))
        if parts and message.action == "solution":
            _child(event, "preferredFocalMechanismID", parts[-1].get("publicID", ""))
    if message.action == "withdrawal":
        _child(event, "type", "not existing")
    if agency:
        for info in event.iter(f"{{{_BED}}}creationInfo"):
            _child(info, "agencyID", re.sub("[\ufffe\uffff]", "", agency))
    return etree.tostring(root, encoding="utf-8", xml_declaration=True, pretty_print=True)


def message_files(folder: Path, number: int) -> list[Path]:
    """The QuakeML, and the same in JSON."""
    return [folder / PUBLISHED / f"{number:04}.{ending}" for ending in ("xml", "json")]


def write_message(history: History, message: Message, agency: str | None) -> None:
    """The same message has the same bytes, however often it is written."""
    version, entry = message.version, records.read_json(history.folder / ENTRY)
    folder, name = version_folder(history.folder, version.number), entry.get("name")
    xml, summary = message_files(history.folder, version.number)
    write_atomically(xml, _quakeml(history, message, entry, agency))
    content = {
        "event": name or history.folder.name,
        "version": version.number,
        "action": message.action,
        "retracted": [one.number for one in message.retracted],
        "evaluation_mode": version.mode,
        "evaluation_status": version.status,
        "author": version.author,
        "comment": version.comment,
        "source": version.row,
        "solution": str(folder / SOLUTION),
        "report": str(folder / REPORT),
    }
    records.write_json(summary, content)
