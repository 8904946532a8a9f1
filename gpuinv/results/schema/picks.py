"""The picks that were weighed with the waveforms."""

from gpuinv.record import Record, about


class PickFit(Record):
    """One onset, with its [first motion and S/P ratio](first-motions.md)."""

    station: str = about("NET.STA.LOC.BAND. It need not be among `stations`")
    wave: str = about("P, SV or SH")
    time_s: float | None = about("The onset, after the origin time; null if unknown", "s")
    sign: int = about("+1 or −1, which for P are up and down; 0 if it cannot be read")
    probability: float = about("That the sign is right")
    by: str = about("Who read the sign: `person`, `gpuinv`, or `program` for another program")
    distance_km: float = about("From the event's epicentre", "km")
    azimuth_deg: float = about("Of the ray from the centroid, east of north", "°")
    takeoff_deg: float = about("Of that ray, from straight down", "°")
    radiation: float = about("The source's along that ray, up to ±1 for a double couple")
    agrees: bool | None = about("Whether the source has this first motion; null if it has no sign")
    s_to_p: float | None = about("The measured amplitude of S over that of P", default=None)
