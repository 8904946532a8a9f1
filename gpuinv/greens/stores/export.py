"""Computing a store or a library, and putting it in place whole or not at all."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.diagnostics import CodedWarning, Diagnostics
from gpuinv.errors import GpuinvError, InputError, JobError, OutputError
from gpuinv.files import locked, writing
from gpuinv.formats.codes import Codes
from gpuinv.greens.base import Fundamentals, Needs, Provider, Route, SetNeeds
from gpuinv.greens.choice import open_provider
from gpuinv.greens.stores.arrivals import EarthRays
from gpuinv.greens.stores.request import Request
from gpuinv.greens.stores.resampling import FADING_SAMPLES, resampled
from gpuinv.greens.stores.writers import WRITERS, Node, Writer

_SENSOR = Codes("", "receiver")
# The provider is asked for longer traces than are stored, as its S times are not quite the plan's.
_SPARE_SHARE, _SPARE_PERIODS = 0.05, 8
_CYCLES_AT_ONCE = 100_000  # summed over distances: about 200 MB of one depth's traces
_SAMPLE_S = 2e-6  # to resample one sample of all a node's traces, on one core


@dataclass(frozen=True, eq=False)
class Export:
    """All is checked, and nothing is computed yet. `lots` are the distances computed together."""

    request: Request
    out: Path
    writer: Writer
    provider: Provider
    lots: list[dict[int, Route]]
    samples: float
    warnings: list[CodedWarning]

    @property
    def nodes(self) -> int:
        return len(self.request.depths_km) * len(self.request.distances_km)

    @property
    def size_bytes(self) -> float:
        return self.writer.size_bytes(self.nodes, self.samples)

    def estimate(self) -> str:
        request, depths = self.request, self.request.depths_km.tolist()
        seconds = self.writer.node_s * self.nodes + _SAMPLE_S * self.samples
        seconds += sum(self.provider.cost_s(depths, list(lot.values())) for lot in self.lots)
        return (
            f"{len(depths)} × {len(request.distances_km)} depths and distances, up to "
            f"{request.highest_hz:g} Hz, sampled at {request.sample_rate_hz:g} Hz: about "
            f"{max(self.size_bytes / 1e6, 0.1):,.1f} MB, and {max(seconds, 1):,.0f} s on one thread"
        )

    def _as_stored(self, greens: Fundamentals) -> Fundamentals:
        dt, derivative = 1 / self.request.sample_rate_hz, self.writer.derivative
        start_s, end_s = self.request.span_s(greens.distance_km, *map(greens.arrivals_s.get, "PS"))
        first, last = int(np.floor(start_s / dt)), int(np.ceil(end_s / dt))
        if greens.start_s + greens.dt * (greens.traces.shape[1] - FADING_SAMPLES) < last * dt:
            raise GpuinvError(
                f"The Green's functions at {greens.distance_km:g} km end before {end_s:.0f} s. "
                "State --length-s."
            )
        traces = resampled(greens, derivative, dt, first, last - first + 1)
        return replace(
            greens, traces=traces, start_s=first * dt, dt=dt, derivative=derivative, gain=None
        )

    def _computed(self, progress: Callable[[int, int], None]) -> Iterator[Node]:
        done, depths = 0, self.request.depths_km.tolist()
        for lot in self.lots:
            for depth, made in enumerate(self.provider.get_many(depths, list(lot.values()))):
                for distance, greens in zip(lot, made, strict=True):
                    yield Node(depth, distance, self._as_stored(greens))
                done += len(lot)
                progress(done, self.nodes)

    def write(self, progress: Callable[[int, int], None] = lambda done, nodes: None) -> None:
        with _in_place_of(self.out) as scratch:
            if (free := shutil.disk_usage(scratch).free) < self.size_bytes:
                raise OutputError(
                    f"{self.out}: cannot write: it needs {self.size_bytes / 1e6:,.0f} MB, and "
                    f"{free / 1e6:,.0f} MB are free. Free some space, or choose another place."
                )
            self.writer.write(scratch, self._computed(progress))


def _require_vacant(out: Path) -> None:
    with writing(out):
        if out.exists() and (not out.is_dir() or any(out.iterdir())):
            raise InputError("this exists already", "Choose another --out, or remove it.", out)


@contextmanager
def _in_place_of(out: Path) -> Iterator[Path]:
    """A hidden folder that becomes `out` at the end. One that a killed run left is emptied."""
    hidden = out.with_name(f".{out.name}.unfinished")
    scratch = hidden / out.name
    with locked(hidden), writing(out):
        try:
            shutil.rmtree(scratch, ignore_errors=True)
            scratch.mkdir()
            _require_vacant(out)
            yield scratch
            scratch.rename(out)
        finally:
            shutil.rmtree(hidden, ignore_errors=True)


def _arrivals_s(request: Request, rays: EarthRays, receiver_km: float) -> tuple[Floats, Floats]:
    """Rough times of P and S [2, distance], from the least and the greatest depth."""
    ends = request.depths_km[[0, -1]]
    each = [rays.first(receiver_km, depth, request.distances_km)[0] for depth in ends]
    return np.array([own["P"] for own in each]), np.array([own["S"] for own in each])


def _provider(
    request: Request,
    routes: list[Route],
    s_time_s: float,
    latest_s: float,
    threads: int | None,
    diagnostics: Diagnostics,
) -> Provider:
    """One window set stands for the whole of the longest record."""
    after_s = latest_s - s_time_s
    sets = {"all": SetNeeds("S", request.highest_hz, after_s, after_s)}
    needs = Needs(request.kind, sets, s_time_s, 0, routes, 0, request.depths_km.tolist(), None)
    spec = request.spec.model_copy(update={"sensor_depths": True})
    try:
        return open_provider(spec, request.folder, needs, threads, diagnostics)
    except JobError as error:
        if not (error.place or "").startswith("windows"):
            raise
        remedy = f"{error.remedy} Here --highest-hz is the band, and --length-s limits the time."
        raise InputError(error.problem, remedy) from error


def plan_export(request: Request, out: Path, layout: str, threads: int | None) -> Export:
    if layout not in WRITERS:
        raise InputError(f"{layout!r} is unknown", "Write pyrocko or fk.", place="--format")
    out = out.resolve()
    _require_vacant(out)
    rays = EarthRays(request.earth_rows())
    receiver_km = rays.sea_floor_km + request.burial_km
    if request.distances_km[0] == 0 and np.isclose(request.depths_km, receiver_km).any():
        remedy = "Start --depths or --distances a step further."
        raise InputError(f"a source at {receiver_km:g} km would be on the receiver", remedy)
    writer = WRITERS[layout](request, out.name, receiver_km)
    p_s, s_s = _arrivals_s(request, rays, receiver_km)
    if request.length_s is not None and not p_s.max() < request.length_s < np.inf:
        remedy = f"Count from the origin time: the last P is at {p_s.max():.0f} s."
        raise InputError("the records must end after P", remedy, place="--length-s")
    starts_s, ends_s = request.span_s(request.distances_km, p_s, s_s)
    latest_s = (1 + _SPARE_SHARE) * np.max(ends_s) + _SPARE_PERIODS / request.highest_hz
    routes = [Route(_SENSOR, km, 0, request.burial_km) for km in request.distances_km.tolist()]
    diagnostics = Diagnostics()
    provider = _provider(request, routes, s_s[:, -1].max(), latest_s, threads, diagnostics)
    at_once = max(int(_CYCLES_AT_ONCE / (latest_s * request.highest_hz)), 1)
    lots = [dict(enumerate(routes[k : k + at_once], k)) for k in range(0, len(routes), at_once)]
    seconds = (ends_s - starts_s).mean(axis=0).sum() * len(request.depths_km)
    # The receivers' depth was asked for, so it is not in doubt as a station file's may be.
    warnings = [one for one in diagnostics.warnings if one.code != "sensor-depth-in-doubt"]
    return Export(request, out, writer, provider, lots, seconds * request.sample_rate_hz, warnings)
