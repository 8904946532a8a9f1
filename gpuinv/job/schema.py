"""The whole job."""

from pathlib import Path
from typing import Any, Self

from pydantic import Field, PrivateAttr, field_validator

from gpuinv.errors import InputError
from gpuinv.files import matching
from gpuinv.job.base import Section
from gpuinv.job.inputs import Data, Event, Greens, Quality, TimeFunction, WindowSet
from gpuinv.job.methods import MisfitSpec, Neighbourhood, Uncertainty
from gpuinv.job.search import Output, Search


class Job(Section):
    """A checked job file. Paths in it are as written, and relative to `folder`."""

    event: Event = Event()
    data: Data
    greens: Greens
    time_function: TimeFunction = TimeFunction()
    windows: dict[str, WindowSet] = Field(default_factory=dict)
    quality: Quality = Quality()
    misfit: MisfitSpec = MisfitSpec()
    search: Search = Search()
    uncertainty: Uncertainty = Uncertainty()
    neighbourhood: Neighbourhood = Neighbourhood()
    output: Output = Output()

    _path: Path = PrivateAttr(Path("job.toml"))
    _folder: Path = PrivateAttr(Path())

    @field_validator("windows")
    @classmethod
    def _has_weight(cls, sets: dict[str, WindowSet]) -> dict[str, WindowSet]:
        if sets and not any(window_set.weight for window_set in sets.values()):
            raise ValueError("every window set has weight 0")
        return sets

    @property
    def path(self) -> Path:
        return self._path

    @property
    def folder(self) -> Path:
        return self._folder

    def located_at(self, path: Path, folder: Path | None = None) -> Self:
        """The same job, as if its file were `path`. A template's paths are relative to `folder`."""
        moved = self.model_copy()
        moved._path, moved._folder = path, folder or path.parent
        return moved

    def changed(self, section: str, **keys: Any) -> Self:
        """A copy with some keys of one section replaced, unchecked."""
        return self.model_copy(update={section: getattr(self, section).model_copy(update=keys)})

    def error(self, place: str | None, problem: str, remedy: str) -> InputError:
        return InputError(problem, remedy, self._path, place)

    def file(self, name: str) -> Path:
        """A path written in the job."""
        return self.folder / (Path(name).expanduser() if name.startswith("~/") else name)

    def files(self, patterns: tuple[str, ...], place: str) -> list[Path]:
        """The files that patterns name. A folder stands for the files in it."""
        found: dict[Path, None] = {}
        for pattern in patterns:
            if not (paths := matching(self.folder, pattern)):
                remedy = f"Paths are relative to the job's folder, {self.folder.absolute()}."
                raise self.error(place, f"no file matches {pattern!r}", remedy)
            found |= dict.fromkeys(paths)
        return list(found)
