"""From a catalog's event to a job that is ready to run."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gpuinv.files import printable, write_atomically
from gpuinv.formats.standard_earths import is_built_in, named_model
from gpuinv.intake.archives import Archive
from gpuinv.intake.fetch import Incomplete, fetch_event
from gpuinv.intake.holdings import stations_in
from gpuinv.intake.selecting.by_magnitude import follows_magnitude
from gpuinv.job.base import Toml
from gpuinv.job.defaults import TELESEISMIC_KM
from gpuinv.job.load import make_job, read_toml, with_changes
from gpuinv.job.schema import Job
from gpuinv.job.selection import Selection
from gpuinv.job.write import toml_value

log = logging.getLogger("gpuinv")
JOB = "scan.toml"
_EARTH = "ak135"


def _greens(model: str | None, selection: Selection) -> Toml:
    if model:
        named_model(Path(), model)
        return {
            "model": model if is_built_in(Path(), model) else printable(str(Path(model).absolute()))
        }
    return {"rays" if selection.min_km >= TELESEISMIC_KM else "model": _EARTH}


def _text(tables: Toml) -> str:
    lines = ["# Written by `gpuinv event`. Paths are relative to this file."]
    for name, table in tables.items():
        lines += ["", f"[{name}]", *(f"{key} = {toml_value(x)}" for key, x in table.items())]
    return "\n".join([*lines, ""])


def fetched_job(
    archive: Archive,
    origin: Toml,
    selection: Selection,
    folder: Path,
    name: str,
    model: str | None,
    changes: Mapping[str, Any],
) -> Job:
    """Fetch into `folder`, and write a job that leaves the rest to gpuinv, unless it has one.

    A data centre that fails costs its stations. The same call fetches them later.
    """
    path = folder / JOB
    tables = {
        "event": {"file": "event.xml", "name": name},
        "data": {"waveforms": "waveforms/*.mseed", "stations": "stations/*.xml"},
        "greens": _greens(None, selection),
    }
    tables = read_toml(path) if path.exists() else tables
    stated = tables.get("event")
    is_same_event = path.exists() and isinstance(stated, dict) and stated.get("name") == name
    if model:
        tables["greens"] = _greens(model, selection)
    elif not path.exists() and any(key.lower().startswith("greens.") for key in changes):
        tables["greens"] = {}
    tables = with_changes(tables, changes, path)
    # Checked before anything is fetched.
    job = make_job(tables, path)
    try:
        suits = follows_magnitude(job)
        fetch_event(archive, origin, selection, folder, is_same_event, by_magnitude=suits)
    except Incomplete as error:
        if not stations_in(folder):
            raise
        log.warning("%s Going on without them", error)
    if not path.exists():
        write_atomically(path, _text(tables))
    if not model and job.greens.model == _EARTH:
        log.warning(
            "the model is %s, a global average: a regional one fits better (--model)", _EARTH
        )
    return job
