"""Several point sources."""

from gpuinv.record import Record, about
from gpuinv.results.schema.source import CentroidOrigin, Percentages, Tensor


class Mechanism(Record):
    """A moment tensor, and what follows from it."""

    mw: float = about("Moment magnitude")
    moment_nm: float = about("M0 = ‖M‖/√2", "N m")
    tensor_nm: Tensor = about("The moment tensor")
    planes: list[list[float]] = about("Strike, dip and rake of both planes", "°")
    gamma_deg: float = about("Lune longitude", "°")
    delta_deg: float = about("Lune latitude", "°")
    percent: Percentages = about("The shares of its parts")


class Subevent(Mechanism):
    """One of [several point sources](subevents.md)."""

    depth_km: float = about("Centroid depth", "km")
    centroid: CentroidOrigin = about("Its epicentre and time")
    shape: str = about("Of its time function: as in `time_function.shape`, or `file`")
    gain: float = about("By how much it lowers the logarithm of what the others leave unexplained")
    is_clear: bool = about("Whether that is more than an error of the model gives a false source")


class SubeventSum(Mechanism):
    """The sum of the subevents' tensors, and how they fit together."""

    summed_moments_nm: float = about(
        "The sum of their scalar moments. It is above `moment_nm` if their mechanisms differ", "N m"
    )
    source: str = about("Their kind, as in `search.source`")
    variance_reduction: float = about("Of all of them, in their lengthened windows", "%")
    one_source_variance_reduction: float = about("Of the best single source there", "%")
    stations: list[str] = about("The sensors that were fitted")
    bands_hz: list[list[float]] = about("The bands that were fitted", "Hz")
