"""A job's layered models: which one each station has, and how each window set samples it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from gpuinv.diagnostics import Diagnostics
from gpuinv.errors import job_error
from gpuinv.formats.codes import Codes
from gpuinv.formats.models import LayeredModel
from gpuinv.formats.standard_earths import named_model
from gpuinv.greens.base import Fundamentals, Needs, Provider, Route
from gpuinv.greens.earth import KM_PER_DEGREE
from gpuinv.greens.layered import Layered
from gpuinv.greens.wavenumber.sampling import DRAFT, FULL
from gpuinv.job.inputs import Greens
from gpuinv.source.kinds import FORCE

MOST_CYCLES = 5000
_LONG_PATH_KM = 1000  # flat layers make Pn about a second late here
_FARTHEST_DEG = 30  # so far, flattened layers give a sphere's body waves
_DOUBTFUL_BURIAL_KM, _DEEPEST_BURIAL_KM = 1, 13


@dataclass(frozen=True, eq=False)
class ByStation(Provider):
    """`providers` are by their model's name, and `names` says which of them each sensor has.

    Only the `buried` sensors are below the ground.
    """

    providers: dict[str, Layered]
    names: dict[Codes | None, str]
    buried: set[Codes | None]
    by_set: dict[str, Provider] = field(default_factory=dict)
    shallowest_km: float = 0

    def depths_km(self) -> None:
        return None

    def for_set(self, name: str) -> Provider:
        return self.by_set.get(name, self)

    def _by_model(self, routes: Sequence[Route]) -> dict[str, list[Route]]:
        grouped: dict[str, list[Route]] = {}
        for route in routes:
            own = route if route.sensor in self.buried else replace(route, burial_km=0)
            grouped.setdefault(self.names[route.sensor], []).append(own)
        return grouped

    def get_many(
        self, depths_km: Sequence[float], routes: Sequence[Route]
    ) -> Iterator[list[Fundamentals]]:
        grouped = self._by_model(routes).items()
        streams = {name: self.providers[name].get_many(depths_km, own) for name, own in grouped}
        for _ in depths_km:
            made = {name: iter(next(stream)) for name, stream in streams.items()}
            yield [next(made[self.names[route.sensor]]) for route in routes]

    def get(self, depth_km: float, routes: Sequence[Route]) -> list[Fundamentals]:
        return next(self.get_many([depth_km], routes))

    def arrivals_s(self, depth_km: float, routes: Sequence[Route]) -> list[dict[str, float]]:
        grouped = self._by_model(routes).items()
        made = {name: iter(self.providers[name].arrivals_s(depth_km, own)) for name, own in grouped}
        return [next(made[self.names[route.sensor]]) for route in routes]

    def cost_s(self, depths_km: Sequence[float], routes: Sequence[Route]) -> float:
        grouped = self._by_model(routes).items()
        return sum(self.providers[name].cost_s(depths_km, own) for name, own in grouped)


def _model_names(
    spec: Greens, routes: Sequence[Route], diagnostics: Diagnostics
) -> dict[Codes | None, str]:
    assert spec.model
    sensors = [route.sensor for route in routes if route.sensor]
    chosen: dict[Codes | None, str] = {}
    for entry in spec.station_models:
        for pattern in entry.stations:
            if not (matches := [codes for codes in sensors if codes.matches_any([pattern])]):
                said = f"{pattern!r} in greens.station_models matches no station"
                diagnostics.warn("station-model-unmatched", said)
            for codes in matches:
                if chosen.setdefault(codes, entry.model) != entry.model:
                    problem = f"{codes.label} is given both {chosen[codes]} and {entry.model}"
                    raise job_error("greens.station_models", problem, "Name it once.")
    return dict.fromkeys([None, *sensors], spec.model) | chosen


def _buried(spec: Greens, routes: Sequence[Route], diagnostics: Diagnostics) -> set[Codes | None]:
    buried: set[Codes | None] = set()
    for route in routes:
        if not (spec.sensor_depths and route.sensor and route.burial_km):
            continue
        name = route.sensor.name
        said = f"{name} is stated to be {1000 * route.burial_km:g} m under the ground"
        if not 0 < route.burial_km < _DEEPEST_BURIAL_KM:
            diagnostics.warn("sensor-depth-in-doubt", f"{said}, and is put on it", [name])
            continue
        if route.burial_km > _DOUBTFUL_BURIAL_KM:
            remedy = "if that is the water's depth, set greens.sensor_depths = false"
            diagnostics.warn("sensor-depth-in-doubt", f"{said}; {remedy}", [name])
        buried.add(route.sensor)
    return buried


def _model(
    spec: Greens, folder: Path, name: str, farthest_km: float, diagnostics: Diagnostics
) -> LayeredModel:
    """With `spherical` settled."""
    model = named_model(folder, name)
    notes = list(model.notes)
    spherical = model.spherical if spec.spherical is None else spec.spherical
    if spherical is None and farthest_km > _LONG_PATH_KM:
        spherical = True
        notes.append(
            f"{Path(name).name}: with paths over {_LONG_PATH_KM} km its layers are taken for a "
            "sphere's shells; greens.spherical = false keeps them flat"
        )
    if spherical and farthest_km > _FARTHEST_DEG * KM_PER_DEGREE:
        notes.append(f"{Path(name).name}: flattening is sound to {_FARTHEST_DEG}° only")
    for note in notes:
        diagnostics.warn("model-assumed", note)
    return replace(model, spherical=bool(spherical))


def _last_arrivals_s(model: LayeredModel, needs: Needs, farthest_km: float) -> dict[str, float]:
    rays = Layered(model, needs.highest_hz, 0, 1)
    ends = [max(end(needs.depths_km), model.sea_floor_km) for end in (min, max)]
    return rays.last_arrivals_s(ends, farthest_km)


def _require_affordable(name: str, highest_hz: float, latest_s: float) -> None:
    if latest_s * highest_hz > MOST_CYCLES:
        problem = (
            f"{latest_s:.0f} s of Green's functions up to {highest_hz:g} Hz would take too long"
        )
        remedy = f"Lower the band or drop far stations, to a product of {MOST_CYCLES} or less."
        raise job_error(f"windows.{name}", problem, remedy)


def open_layered(
    spec: Greens, folder: Path, needs: Needs, threads: int | None, diagnostics: Diagnostics
) -> Provider:
    """It serves every window set, and `for_set` gives one that is cheaper."""
    names = _model_names(spec, needs.routes, diagnostics)
    buried = _buried(spec, needs.routes, diagnostics)
    farthest = dict.fromkeys([names[None], *(entry.model for entry in spec.station_models)], 0.0)
    for route in needs.routes:
        name = names[route.sensor]
        farthest[name] = max(farthest[name], route.distance_km + needs.offset_km)
    models = {name: _model(spec, folder, name, km, diagnostics) for name, km in farthest.items()}
    if needs.other_model:
        models = {name: needs.other_model(model) for name, model in models.items()}
    latest = {n: needs.latest_s(_last_arrivals_s(models[n], needs, farthest[n])) for n in models}
    floor_km = max(models[names[route.sensor]].sea_floor_km for route in needs.routes)

    def serving(sets: Sequence[str]) -> ByStation:
        hz, force = max(needs.sets[one].highest_hz for one in sets), needs.kind is FORCE
        providers = {
            name: Layered(
                model,
                hz,
                max(latest[name][one] for one in sets),
                threads,
                force,
                cached=not (needs.other_model or needs.draft),
                precision=DRAFT if needs.draft else FULL,
            )
            for name, model in models.items()
        }
        return ByStation(providers, names, buried, shallowest_km=floor_km)

    by_corner: dict[float, list[str]] = {}
    for name, one in needs.sets.items():
        _require_affordable(name, one.highest_hz, max(own[name] for own in latest.values()))
        by_corner.setdefault(one.highest_hz, []).append(name)
    whole = serving(list(needs.sets))
    for sets in by_corner.values():
        whole.by_set.update(dict.fromkeys(sets, serving(sets)))
    return whole
