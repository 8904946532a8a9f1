"""Inversions of ObsPy objects, with ObsPy objects and matplotlib figures for their results."""

import io
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import obspy
from matplotlib.figure import Figure
from obspy.core.event import Event

from gpuinv.errors import InputError
from gpuinv.figures import gallery
from gpuinv.files import printable
from gpuinv.formats.catalogs.picks import picks_in
from gpuinv.formats.events import origin_of
from gpuinv.formats.stations import epochs_in
from gpuinv.formats.waveforms import segments_in
from gpuinv.job.base import Toml
from gpuinv.job.load import make_job
from gpuinv.job.schema import InMemory
from gpuinv.methods.registry import METHODS
from gpuinv.methods.run import RunOptions, run
from gpuinv.results.exports import export_text
from gpuinv.results.reading import Result
from gpuinv.results.solution import Solution


class Inversion:
    """A result, from `invert` or from the folder of any other run."""

    def __init__(self, result: str | PathLike[str]) -> None:
        self._result = Result(result)
        self._scratch: TemporaryDirectory[str] | None = None

    @property
    def solution(self) -> Solution:
        return self._result.solution

    def event(self) -> Event:
        """With the centroid, Mw and the moment tensor as its preferred ones."""
        content = export_text(self.solution, "quakeml").encode()
        return obspy.read_events(io.BytesIO(content), format="QUAKEML")[0]

    def _windows(self, is_synthetic: bool) -> obspy.Stream:
        origin, stream = obspy.UTCDateTime(self.solution.event.time), obspy.Stream()
        stations = {station.station: station.seed_codes for station in self.solution.stations}
        for fit in self._result.fits:
            codes = stations[fit.station]
            header = codes._replace(channel=codes.channel + fit.component)._asdict()
            samples, late_s = (fit.synthetic, fit.shift_s) if is_synthetic else (fit.data, 0)
            header |= {"starttime": origin + fit.start_s + late_s, "delta": fit.dt}
            header |= {"window_set": fit.set_name, "is_fitted": fit.entry is not None}
            stream.append(obspy.Trace(samples / fit.scale, header))
        return stream

    def recordings(self) -> obspy.Stream:
        """Each window as it was fitted, filtered and tapered, in SI units.

        A trace's `stats.window_set` names its set, and `stats.is_fitted` says if it had weight.
        """
        return self._windows(is_synthetic=False)

    def synthetics(self) -> obspy.Stream:
        """Those of the `recordings`, in their order, each late by its shift."""
        return self._windows(is_synthetic=True)

    def figures(self, name: str, **options: Any) -> list[Figure]:
        """The pages of one of `gpuinv plot`'s figures, with its `quantity`, `balls` or `order`."""
        options = {"quantity": None, "balls": False, "order": "distance"} | options
        if unknown := list(options)[3:]:
            raise InputError(f"{unknown[0]} is not an option", "Use quantity, balls or order.")
        gallery.check_request(self._result, [name], "png", options)
        return gallery.pages(self._result, name, **options)


def _require(value: object, kind: type, name: str) -> None:
    if not isinstance(value, kind):
        problem = f"this is a {type(value).__name__}"
        raise InputError(problem, f"Give an ObsPy {kind.__name__}.", place=name)


def _recordings(stream: obspy.Stream, inventory: obspy.Inventory | None) -> InMemory:
    _require(stream, obspy.Stream, "stream")
    # Messages name a trace where they would name a file.
    segments = [s for trace in stream for s in segments_in([trace], Path(trace.id))]
    if not segments:
        raise InputError("it holds no samples", "Give recordings.", place="stream")
    if inventory is None:
        return InMemory(segments, [])
    _require(inventory, obspy.Inventory, "inventory")
    return InMemory(segments, epochs_in(inventory, Path("the inventory")))


def _one_event(event: Event | obspy.Catalog | None) -> Event:
    if isinstance(event, obspy.Catalog) and len(event) == 1:
        event = event[0]
    if event is not None:
        _require(event, Event, "event")
    return Event() if event is None else event


def _origin(event: Event) -> Toml:
    origin = origin_of(event)
    return origin | ({"name": f"{origin['time']:%Y%m%dT%H%M%S}"} if "time" in origin else {})


def invert(
    stream: obspy.Stream,
    inventory: obspy.Inventory | None,
    event: Event | None,
    model: str | PathLike[str] | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    method: str = "scan",
    out: str | PathLike[str] | None = None,
    backend: str = "auto",
    threads: int | None = None,
    overwrite: bool = False,
) -> Inversion:
    """Invert recordings in memory, which are left unchanged. SAC headers stand in for what is None.

    `model` is a velocity model's file or a standard Earth. `settings` maps a job's dotted keys to
    values, as in `{"search.source": "dc"}`; paths are relative to the working directory. `method`
    is scan, linear or na. Without `out`, the result is stored only while the Inversion lives.
    """
    if method not in METHODS:
        raise InputError("unknown method", f"Use {', '.join(METHODS)}.", place=f"method={method!r}")
    greens = {} if model is None else {"model": printable(fspath(model))}
    event = _one_event(event)
    tables = {"event": _origin(event), "data": {}, "greens": greens}
    job = make_job(tables, Path("settings"), settings)
    job = job.holding(replace(_recordings(stream, inventory), picks=picks_in(event)))
    if job.data.waveforms or job.data.stations:
        remedy = "Read them into the stream and the inventory."
        raise InputError("data.waveforms and data.stations are not used here", remedy, job.path)
    scratch = None
    if out is None:
        scratch = TemporaryDirectory(prefix="gpuinv-")
        out = scratch.name
    run(METHODS[method], job, out, RunOptions(backend, threads, overwrite=overwrite))
    inversion = Inversion(out)
    inversion._scratch = scratch
    return inversion
