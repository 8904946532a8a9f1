"""One source of Green's functions for some stations or window sets, and another for the rest."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

from gpuinv.formats.codes import Codes
from gpuinv.greens.base import Fundamentals, Provider, Route

REGIONAL_KM = 2500  # beyond it, a crust over a half-space misses the mantle's triplications
Item = TypeVar("Item")


def is_teleseismic(distance_km: float) -> bool:
    return distance_km > REGIONAL_KM


@dataclass(frozen=True, eq=False)
class NearAndFar(Provider):
    """`far` serves the distances that it `takes`. `by_set` has the window sets that differ.

    The sensors of the `routes` stay on their side as the epicentre moves.
    """

    near: Provider
    far: Provider
    shallowest_km: float = 0
    routes: Sequence[Route] = ()
    takes: Callable[[float], bool] = is_teleseismic
    by_set: dict[str, Provider] = field(default_factory=dict)
    _made: dict[tuple[Provider, Provider], Provider] = field(default_factory=dict)

    @cached_property
    def _distances_km(self) -> dict[Codes | None, float]:
        return {route.sensor: route.distance_km for route in self.routes if route.sensor}

    def _is_far(self, route: Route) -> bool:
        return self.takes(self._distances_km.get(route.sensor, route.distance_km))

    def _apart(self, routes: Sequence[Route]) -> tuple[list[Route], list[Route]]:
        far = [route for route in routes if self._is_far(route)]
        return [route for route in routes if not self._is_far(route)], far

    def _in_order(
        self, routes: Sequence[Route], near: Iterable[Item], far: Iterable[Item]
    ) -> list[Item]:
        near, far = iter(near), iter(far)
        return [next(far if self._is_far(route) else near) for route in routes]

    def depths_km(self) -> None:
        return None

    def get_many(
        self, depths_km: Sequence[float], routes: Sequence[Route]
    ) -> Iterator[list[Fundamentals]]:
        near, far = self._apart(routes)
        both = self.near.get_many(depths_km, near), self.far.get_many(depths_km, far)
        return (self._in_order(routes, *made) for made in zip(*both, strict=True))

    def get(self, depth_km: float, routes: Sequence[Route]) -> list[Fundamentals]:
        return next(self.get_many([depth_km], routes))

    def arrivals_s(self, depth_km: float, routes: Sequence[Route]) -> list[dict[str, float]]:
        near, far = self._apart(routes)
        return self._in_order(
            routes, self.near.arrivals_s(depth_km, near), self.far.arrivals_s(depth_km, far)
        )

    def for_set(self, name: str) -> Provider:
        if name in self.by_set:
            return self.by_set[name]
        near, far = self.near.for_set(name), self.far.for_set(name)
        return self._made.setdefault((near, far), replace(self, near=near, far=far))

    def cost_s(self, depths_km: Sequence[float], routes: Sequence[Route]) -> float:
        near, far = self._apart(routes)
        return self.near.cost_s(depths_km, near) + self.far.cost_s(depths_km, far)
