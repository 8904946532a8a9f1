"""When an event is looked at. An age is the time since the origin, up to which records exist."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from gpuinv.catalog.live.rules import Watching
from gpuinv.intake.holdings import SETTLING_DAYS

_SURFACE_KM_S = 2.8  # the bulk of the surface waves has passed
# Beyond 1,000 km the W phase is done sooner: it ends 15 s for each degree after P.
_FAR_KM_S, _FAR_S = 4, 100
# A record must go on for about one of the longest periods that are fitted: this many seconds at
# magnitude 4, and this many times more for each unit.
_RINGING_S, _RINGING_GROWTH = 20, 1.7
_LEAST_GROWTH = 1.5  # of the records' length, for another early solution to be worth its time
_FIRST_RETRY_S, _RETRY_SHARE = 15, 0.25  # the wait is this share of the time that it has failed


def _ringing_s(magnitude: float) -> float:
    return float(_RINGING_S * _RINGING_GROWTH ** (magnitude - 4))


def passed_s(distance_km: float, magnitude: float) -> float:
    """The age at which a station has recorded what an inversion needs most."""
    travel_s = min(distance_km / _SURFACE_KM_S, _FAR_S + distance_km / _FAR_KM_S)
    return travel_s + _ringing_s(magnitude)


def reach_km(age_s: float, magnitude: float) -> float:
    """The farthest station worth fetching: the waves have at least half rung out there."""
    travel_s = age_s - _ringing_s(magnitude) / 2
    return max(travel_s * _SURFACE_KM_S, (travel_s - _FAR_S) * _FAR_KM_S)


@dataclass(frozen=True)
class Stages:
    """`ages_s` are those at which the waves have passed the first stations, twice as many, and so
    on. At `whole_s` the records are as long as a catalog would fetch them."""

    ages_s: tuple[float, ...]
    whole_s: float

    @classmethod
    def of(
        cls, distances_km: Iterable[float], magnitude: float, whole_s: float, rules: Watching
    ) -> Self:
        ordered, ages_s, count = sorted(distances_km), [], rules.first_stations
        while ordered and count < 2 * len(ordered):
            ages_s.append(passed_s(ordered[min(count, len(ordered)) - 1], magnitude))
            count *= 2
        if ordered and not ages_s:
            ages_s.append(passed_s(ordered[-1], magnitude))
        return cls(tuple(ages_s), whole_s)

    @property
    def first_s(self) -> float:
        return min((*self.ages_s[:1], self.whole_s))

    def after(self, age_s: float, is_good: bool) -> float:
        """The next, after an early solution. A poor one is tried again even with no new station."""
        later = [x for x in self.ages_s if x > age_s]
        next_s = max(later[0], _LEAST_GROWTH * age_s) if later else self.whole_s
        if not is_good:
            next_s = min(next_s, 2 * age_s)
        return next_s if next_s * _LEAST_GROWTH**0.5 < self.whole_s else self.whole_s


def late_look_s(age_s: float, rules: Watching) -> float | None:
    """The next age at which to ask for missing records, if any."""
    last_s = 3600 * rules.late_hours
    return min(max(2 * age_s, _FIRST_RETRY_S), last_s) if age_s < last_s - 1 else None


def retry_wait_s(failing_s: float) -> float | None:
    """For an archive or a disk that fails: about fifty tries, until archives have settled."""
    if failing_s > SETTLING_DAYS * 86_400:
        return None
    return max(_FIRST_RETRY_S, _RETRY_SHARE * failing_s)
