"""The event, and the best source."""

from collections.abc import Iterable

from gpuinv.record import Record, about
from gpuinv.source.tensors import ELEMENTS


class EventOrigin(Record):
    """The origin that was used. For `cmt3d`, the coordinates are the starting centroid's."""

    name: str = about("In reports and exports")
    time: str = about("Origin time, in ISO 8601 and UTC")
    latitude: float = about("North", "°")
    longitude: float = about("East", "°")
    depth_km: float | None = about("The catalogue's", "km")
    magnitude: float | None = about("The catalogue's")


class CentroidOrigin(Record):
    """Where and when the best source is."""

    time: str = about("In ISO 8601 and UTC")
    latitude: float = about("North", "°")
    longitude: float = about("East", "°")
    north_km: float = about("From the event's epicentre", "km")
    east_km: float = about("From the event's epicentre", "km")
    time_s: float = about("After the origin time", "s")
    half_duration_s: float = about(
        "Half the length of the source-time function; 0 if that is from a file", "s"
    )
    delay_s: float | None = about(
        "The part of `time_s` that a delayed time function and `event.time_shift_s` give",
        "s",
        default=None,
    )


class Tensor(Record):
    """Up, south and east are r, t and p, as in Global CMT."""

    mrr: float = about("Up, up", "N m")
    mtt: float = about("South, south", "N m")
    mpp: float = about("East, east", "N m")
    mrt: float = about("Up, south", "N m")
    mrp: float = about("Up, east", "N m")
    mtp: float = about("South, east", "N m")


def tensor_of(elements: Iterable[float]) -> Tensor:
    return Tensor(**dict(zip(ELEMENTS, map(float, elements), strict=True)))


class Percentages(Record):
    """Their absolute values add up to 100."""

    iso: float = about("Isotropic; positive for an explosion", "%")
    clvd: float = about("Compensated linear vector dipole", "%")
    dc: float = about("Double couple", "%")


class PrincipalAxis(Record):
    """An eigenvector of the tensor."""

    value_nm: float = about("Its eigenvalue", "N m")
    azimuth_deg: float = about("East of north", "°")
    plunge_deg: float = about("Below the horizontal", "°")


class Force(Record):
    """A single force."""

    up_n: float = about("Upward", "N")
    south_n: float = about("To the south", "N")
    east_n: float = about("To the east", "N")
    size_n: float = about("Its length", "N")
    azimuth_deg: float = about("East of north", "°")
    plunge_deg: float = about("Below the horizontal", "°")


class Alternative(Record):
    """The best source of one kind."""

    source: str = about("`dc`, `deviatoric` or `full`")
    mw: float = about("Moment magnitude")
    depth_km: float = about("Centroid depth", "km")
    tensor_nm: Tensor = about("The moment tensor")
    planes: list[list[float]] = about("Strike, dip and rake of both planes", "°")
    gamma_deg: float = about("Lune longitude", "°")
    delta_deg: float = about("Lune latitude", "°")
    misfit: float = about("At the size that makes it least")
