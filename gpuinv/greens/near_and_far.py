"""A layered model for the regional stations, and rays or a whole Earth for the others."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from gpuinv.greens.base import Fundamentals, Provider, Route

REGIONAL_KM = 2500  # beyond it, a crust over a half-space misses the mantle's triplications
Item = TypeVar("Item")


def is_teleseismic(distance_km: float) -> bool:
    return distance_km > REGIONAL_KM


def _apart(routes: Sequence[Route]) -> tuple[list[Route], list[Route]]:
    far = [route for route in routes if is_teleseismic(route.distance_km)]
    return [route for route in routes if not is_teleseismic(route.distance_km)], far


def _in_order(routes: Sequence[Route], near: Iterable[Item], far: Iterable[Item]) -> list[Item]:
    near, far = iter(near), iter(far)
    return [next(far if is_teleseismic(route.distance_km) else near) for route in routes]


@dataclass(frozen=True)
class NearAndFar(Provider):
    near: Provider
    far: Provider
    shallowest_km: float = 0

    def depths_km(self) -> None:
        return None

    def get_many(
        self, depths_km: Sequence[float], routes: Sequence[Route]
    ) -> Iterator[list[Fundamentals]]:
        near, far = _apart(routes)
        both = self.near.get_many(depths_km, near), self.far.get_many(depths_km, far)
        return (_in_order(routes, *made) for made in zip(*both, strict=True))

    def get(self, depth_km: float, routes: Sequence[Route]) -> list[Fundamentals]:
        return next(self.get_many([depth_km], routes))

    def arrivals_s(self, depth_km: float, routes: Sequence[Route]) -> list[dict[str, float]]:
        near, far = _apart(routes)
        return _in_order(
            routes, self.near.arrivals_s(depth_km, near), self.far.arrivals_s(depth_km, far)
        )

    def for_set(self, name: str) -> Provider:
        return replace(self, near=self.near.for_set(name), far=self.far.for_set(name))

    def cost_s(self, depths_km: Sequence[float], routes: Sequence[Route]) -> float:
        near, far = _apart(routes)
        return self.near.cost_s(depths_km, near) + self.far.cost_s(depths_km, far)
