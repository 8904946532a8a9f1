"""One version of an event, as the page opens it."""

from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from gpuinv.catalog.versions.history import History, Version, read_history, version_folder
from gpuinv.catalog.versions.saving import result_fingerprint, stored_job
from gpuinv.errors import InputError
from gpuinv.figures.azimuthal import ANTIPODE_KM, shores_around
from gpuinv.files import REPORT, RESULT
from gpuinv.job.load import checked
from gpuinv.job.schema import Job
from gpuinv.record import Json
from gpuinv.results.reading import Result
from gpuinv.results.solution import Solution
from gpuinv.review.edits import Edits
from gpuinv.review.view import source_of, stored_samples, stored_traces, view_of

_MAP_REACH = 2  # times the farthest station's distance: the map's corners, and room to drag it


class ViewOnly(InputError):
    """Why a solution cannot be changed. It can still be accepted or rejected."""

    def __init__(self, problem: str) -> None:
        super().__init__(problem, "It can still be accepted or rejected.")


@dataclass(frozen=True, eq=False)
class Opened:
    """With no `version`, it is the result in the event's own folder, which is not yet one."""

    history: History
    version: Version | None
    fingerprint: str

    @property
    def folder(self) -> Path:
        return self._folder_of(self.version)

    def _folder_of(self, version: Version | None) -> Path:
        own = self.history.folder
        return version_folder(own, version.number) if version else own

    @cached_property
    def root(self) -> Version | None:
        """The automatic version that it descends from."""
        by_number, version = {one.number: one for one in self.history.versions}, self.version
        while version and version.based_on in by_number:
            version = by_number[version.based_on]
        return version

    @cached_property
    def result(self) -> Result:
        return Result(self.folder / RESULT)

    @cached_property
    def automatic(self) -> Result:
        is_own = self.root == self.version
        return self.result if is_own else Result(self._folder_of(self.root) / RESULT)

    @property
    def edits(self) -> Edits:
        return checked(Edits, self.version.choices if self.version else {}, self.folder)

    def job(self) -> Job:
        """That of the automatic solution."""
        s = self.automatic.solution
        if s.method != "scan" or s.force or not s.windows:
            raise ViewOnly("Only a scan of waveforms for a tensor can be changed here")
        if not (stored := stored_job(self._folder_of(self.root))):
            raise ViewOnly("This result does not say where its recordings are")
        return stored[0]

    def _bands(self) -> list[Json]:
        s, specs = self.automatic.solution, self.automatic.job.get("windows", {})
        waves = {one.set: one.waves for one in s.automatic.bands} if s.automatic else {}
        letters: dict[str, set[str]] = {}
        for fit in self.automatic.fits:
            letters.setdefault(fit.set_name, set()).add(fit.component)
        bands = []
        for name, own in letters.items():
            spec = specs.get(name, {})
            groups = spec.get("shift_groups") or [c for c in "ZRT" if c in own]
            entry = {"name": name, "waves": waves.get(name, name), "groups": groups}
            entry |= {key: spec.get(key) for key in ("band_hz", "motion", "held_shifts_s")}
            bands.append(entry)
        order = list(specs)
        return sorted(bands, key=lambda b: order.index(b["name"]) if b["name"] in order else 0)

    def _listed_versions(self) -> list[Json]:
        keys = "number", "mode", "status", "author", "time", "comment", "changes", "withdrawn"
        return [
            {key: value for key, value in asdict(one).items() if key in keys}
            for one in self.history.versions
            if one.row
        ]

    def page(self) -> Json:
        """All that the page needs before anything is solved."""
        s, history, first = self.result.solution, self.history, self.automatic.solution
        last = history.automatic
        view = view_of(s, first, stored_traces(self.result), stored_samples(self.result))
        return {
            "origin": s.event,
            "version": self.version.number if self.version else 0,
            "preferred": history.preferred.number if history.preferred else 0,
            "newest": history.newest,
            "fingerprint": self.fingerprint,
            "is_result_kept": not self.fingerprint
            or bool(last and last.fingerprint == self.fingerprint),
            "versions": self._listed_versions(),
            "withdrawal": last.comment if last and last.withdrawn else None,
            "have_inputs_changed": history.have_inputs_changed,
            "has_report": (self.folder / REPORT).exists(),
            "automatic": source_of(first) | {"stations": [x.station for x in first.stations]},
            "bands": self._bands(),
            "edits": self.edits.model_dump(mode="json"),
            "view": view,
        }


def open_event(folder: Path, number: int | None) -> Opened:
    """The version `number`; with 0 the event's own result; and by default the preferred one."""
    # The fingerprint comes first, so that a result which changes meanwhile makes a save stale.
    fingerprint, history = result_fingerprint(folder), read_history(folder)
    if number is None:
        return Opened(history, history.preferred, fingerprint)
    version = next((one for one in history.versions if one.number == number), None)
    if number and not version:
        raise InputError(f"there is no version {number}", "Open the event again.", folder)
    return Opened(history, version, fingerprint)


def map_of(s: Solution) -> Json:
    """Shores in km east and north of the epicentre, each line as x, y, x, y and so on."""
    reach_km = min(_MAP_REACH * max(x.distance_km for x in s.stations) + 1, ANTIPODE_KM)
    shores = shores_around(s.event.latitude, s.event.longitude, reach_km)
    digits = 3 - int(np.log10(reach_km))
    return {"reach_km": reach_km} | {
        name: [line.round(digits).ravel().tolist() for line in lines]
        for name, lines in vars(shores).items()
    }
