"""The distances, channels and lengths of record that suit an earthquake's magnitude."""

from gpuinv.greens.near_and_far import is_teleseismic
from gpuinv.job.base import Toml
from gpuinv.job.schema import Job
from gpuinv.job.selection import Selection
from gpuinv.methods.automatic.method import is_automatic

# From the first, surface waves of 20 to 100 s stand above the noise across a region. From the
# second they do so across the globe. A first magnitude saturates, so there is no third: any large
# earthquake is fetched as the great one that it may be.
_MODERATE, _LARGE = 5, 6
_MODERATE_KM, _LARGE_KM = 800, 10_000  # a crustal model holds to the one, and P to the other
_MOST_STATIONS = 80  # more share their paths with these, and add only time
_LARGE_BEFORE_S = 1500  # for a causal filter at 1,000 s to settle
# The slowest mantle waves that are fitted, and the time that a great rupture and its filter ring.
_MANTLE_KM_S, _RINGING_S = 3.3, 1200


def size_class(magnitude: float | None) -> int:
    """0, 1 or 2. Earthquakes of one class are fetched alike."""
    return sum(magnitude is not None and magnitude >= least for least in (_MODERATE, _LARGE))


def follows_magnitude(job: Job) -> bool:
    """Stated windows and stored Green's functions were made for the distances that they had."""
    return is_automatic(job) and not job.greens.library


def suited_keys(stated: Selection, magnitude: float | None) -> Toml:
    """The values of those keys that the magnitude changes, and that are not stated."""
    if not size_class(magnitude):
        return {}
    is_large, given = size_class(magnitude) == size_class(_LARGE), stated.model_fields_set
    keys: Toml = {"max_km": _LARGE_KM if is_large else _MODERATE_KM}
    max_km = stated.max_km if "max_km" in given else keys["max_km"]
    # Whoever names the stations, or a region, wants all of them.
    if "stations" not in given and ("max_km" not in given or is_teleseismic(max_km)):
        keys["max_stations"] = _MOST_STATIONS
    if is_large:
        keys["channels"] = "BH?,HH?,LH?"
        keys["before_s"] = _LARGE_BEFORE_S
        keys["after_s"] = round(max_km / _MANTLE_KM_S + _RINGING_S)
    return {key: value for key, value in keys.items() if key not in given}
