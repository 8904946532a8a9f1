"""The whole job."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, PrivateAttr, field_validator, model_validator

from gpuinv.errors import InputError, JobError
from gpuinv.files import named_by, resolved
from gpuinv.formats.catalogs.picks import StatedPick
from gpuinv.formats.instruments.epoch import Epoch
from gpuinv.formats.standard_earths import is_built_in
from gpuinv.formats.waveforms import Segment
from gpuinv.job.base import Section
from gpuinv.job.defaults import REGIONAL_SETS, TELESEISMIC_SETS, amend
from gpuinv.job.inputs import Data, Event, Greens, Quality, TimeFunction, WindowSet, high_pass
from gpuinv.job.methods import MisfitSpec, Neighbourhood, Uncertainty
from gpuinv.job.picks import FirstMotions
from gpuinv.job.rules import Automatic
from gpuinv.job.search import Output, Search
from gpuinv.source.time_functions import Spectrum

SECTIONS = (
    *(
        "event",
        "data",
        "greens",
        "time_function",
        "automatic",
        "windows",
        "quality",
        "misfit",
        "first_motions",
        "search",
    ),
    *("uncertainty", "neighbourhood", "output"),
)
"""In the order that a job file has them."""


class Settings(Section):
    """The sections that still matter once the windows are cut. CMT3D has these and no others."""

    event: Event = Event()
    time_function: TimeFunction = TimeFunction()
    windows: dict[str, WindowSet] = Field(default_factory=dict)
    misfit: MisfitSpec = MisfitSpec()
    first_motions: FirstMotions = FirstMotions()
    search: Search = Search()
    uncertainty: Uncertainty = Uncertainty()
    neighbourhood: Neighbourhood = Neighbourhood()
    output: Output = Output()

    _path: Path = PrivateAttr(Path("job.toml"))
    _folder: Path = PrivateAttr(Path())

    @field_validator("windows", mode="before")
    @classmethod
    def _amend_defaults(cls, sets: Any) -> Any:
        """A default set that is named without its phase is amended, and its partner stays."""
        if not isinstance(sets, dict):
            return sets
        own = {name: table for name, table in sets.items() if isinstance(table, dict)}
        amended = {name for name, table in own.items() if "phase" not in map(str.lower, table)}
        for defaults in (REGIONAL_SETS, TELESEISMIC_SETS):
            if amended and amended <= defaults.keys():
                return (
                    defaults | sets | {name: amend(defaults[name], own[name]) for name in amended}
                )
        return sets

    @field_validator("windows")
    @classmethod
    def _has_weight(cls, sets: dict[str, WindowSet]) -> dict[str, WindowSet]:
        if sets and not any(window_set.weight for window_set in sets.values()):
            raise ValueError("every window set has weight 0")
        return sets

    @model_validator(mode="after")
    def _has_one_length(self) -> Self:
        if any(s.ends_at_s_wave for s in self.windows.values()) and not self.search.fixed_windows:
            raise ValueError("ends_at_s_wave goes with search.fixed_windows = true")
        return self

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        """The posterior is of the scan's own best source, and would not be of the reported one."""
        changes_source = self.search.simplest or self.misfit.size == "amplitudes"
        if (
            changes_source
            and self.windows
            and self.uncertainty.enabled
            and self.uncertainty.method != "ensemble"
        ):
            raise ValueError(
                'search.simplest and misfit.size go with uncertainty.method = "ensemble"'
            )
        return self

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

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Adds this file to the errors of code that knows only its keys."""
        try:
            yield
        except JobError as error:
            raise InputError(error.problem, error.remedy, self._path, error.place) from error


@dataclass(frozen=True, eq=False)
class InMemory:
    """Recordings that take the place of the files of [data]."""

    segments: list[Segment]
    epochs: list[Epoch]
    picks: Sequence[StatedPick] = ()


class Job(Settings):
    """A checked job file. Paths in it are as written, and relative to `folder`."""

    data: Data
    greens: Greens
    quality: Quality = Quality()
    automatic: Automatic = Automatic()

    _in_memory: InMemory | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _has_what_sets_ask_for(self) -> Self:
        for name, spec in self.windows.items():
            if spec.greens and not getattr(self.greens, spec.greens):
                raise ValueError(f"windows.{name}.greens needs greens.{spec.greens}: give that")
            if spec.phase == "W" and spec.weight and self.greens.serving(spec.greens).rays:
                raise ValueError(f"rays lack the W phase of windows.{name}: give greens.earth")
        return self

    @property
    def in_memory(self) -> InMemory | None:
        return self._in_memory

    def holding(self, recordings: InMemory) -> Self:
        filled = self.model_copy()
        filled._in_memory = recordings
        return filled

    def source_spectrum(self) -> Spectrum:
        """All that Green's functions are convolved with: the moment rate and the data's filters."""
        gains = [self.time_function.spectrum(self.folder)]
        if self.data.filtered:
            gains.append(self.data.filtered.gain)
        if self.data.high_pass_hz:
            gains.append(high_pass(self.data.high_pass_hz))
        return lambda f: reduce(np.multiply, (gain(f) for gain in gains))

    def correction_tables(self) -> list[Path]:
        return [resolved(self.folder, x) for x in self.data.corrections if isinstance(x, str)]

    def with_tables_renamed(self, renamed: Callable[[str], str]) -> Self:
        """With another name for each table of corrections."""
        entries = tuple(renamed(x) if isinstance(x, str) else x for x in self.data.corrections)
        return self.changed("data", corrections=entries) if entries else self

    def single_files(self) -> list[Path]:
        """Those that the job names one by one. Of a table of corrections, only the rows that apply
        count, and they become part of the job when the recordings are read."""
        names = self.data.weights, self.event.file, self.time_function.file
        others = [n for n in self.uncertainty.model_files if not is_built_in(self.folder, n)]
        models = self.greens.files(self.folder) + others
        return [resolved(self.folder, name) for name in (*names, *models) if name]

    def input_files(self) -> list[Path]:
        """All that the job names, but for libraries and databases of Green's functions."""
        found = named_by(self.folder, self.data.waveforms, "data.waveforms")
        found += named_by(self.folder, self.data.stations, "data.stations")
        return found + self.single_files()
