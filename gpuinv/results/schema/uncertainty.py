"""How well the source is known."""

from gpuinv.record import Record, about


class Intervals(Record):
    """Low and high end. A quantity that was held fixed has equal ends, or no key."""

    mw: list[float] | None = about("Magnitude", default=None)
    force_n: list[float] | None = about("Size of a force", "N", default=None)
    gamma_deg: list[float] | None = about("Lune longitude", "°", default=None)
    delta_deg: list[float] | None = about("Lune latitude", "°", default=None)
    strike_deg: list[float] | None = about(
        "Of the plane nearest to the first of `planes`", "°", default=None
    )
    dip_deg: list[float] | None = about("Of that plane; it may pass 90", "°", default=None)
    rake_deg: list[float] | None = about("Of that plane", "°", default=None)
    iso_percent: list[float] | None = about("Isotropic share", "%", default=None)
    clvd_percent: list[float] | None = about("CLVD share", "%", default=None)
    dc_percent: list[float] | None = about("Double-couple share", "%", default=None)
    kagan_deg: list[float] | None = about(
        "From 0 to the bound on the Kagan angle from the best source", "°", default=None
    )
    tensor_angle_deg: list[float] | None = about(
        "The same for the angle between tensors", "°", default=None
    )
    direction_deg: list[float] | None = about("The same for a force", "°", default=None)
    depth_km: list[float] | None = about("Centroid depth", "km", default=None)
    north_km: list[float] | None = about("Centroid offset", "km", default=None)
    east_km: list[float] | None = about("Centroid offset", "km", default=None)
    longitude: list[float] | None = about("For `cmt3d`", "°", default=None)
    latitude: list[float] | None = about("For `cmt3d`", "°", default=None)
    time_s: list[float] | None = about("Centroid time", "s", default=None)
    rise_s: list[float] | None = about("For `na`: rise time", "s", default=None)
    half_duration_s: list[float] | None = about("For `cmt3d`", "s", default=None)


class Evidence(Record):
    """For the kinds `dc`, `deviatoric` and `full`, as far as the search allows them."""

    probability: dict[str, float] = about("Of each kind, if all are equally likely beforehand")
    log10_bayes_factor: dict[str, float] = about("Of each kind against the double couple")
    preferred: str = about("The most probable kind")
    double_couple_rejected: bool = about("Whether its probability is under 1 %")


class WithoutStation(Record):
    """The source when one station is left out, beside that fitted in the same way to all."""

    station: str = about("As in `stations`")
    angle_deg: float = about("The angle between the two", "°")
    kagan_deg: float | None = about("The Kagan angle between them", "°", default=None)
    mw_change: float | None = about("Its Mw less the other's", default=None)
    depth_km: float = about("Its depth", "km")


class Mode(Record):
    """A cluster of samples that stands apart from the others."""

    probability: float = about("Its share of the samples")
    plane: list[float] = about("Strike, dip and rake at its centre", "°")
    depth_km: float = about("The depth there", "km")
    mw: float = about("The magnitude there")
    kagan_deg: float = about("Its Kagan angle from the best source", "°")


class SourceUncertainty(Record):
    """See [uncertainty](uncertainty.md)."""

    level: float = about("The probability in each interval")
    method: str | None = about("`ensemble`, if that made them; otherwise absent", default=None)
    intervals: Intervals = about(
        "Of the posterior or the ensemble, or for `cmt3d` of the bootstrap"
    )
    bound_90_deg: float | None = about(
        "The bound on the Kagan angle or a force's direction at 90 %, whatever the `level`",
        "°",
        default=None,
    )
    waveform_bound_90_deg: float | None = about(
        "If picks count: that bound without them", "°", default=None
    )
    confidence: float | None = about(
        "Area under the confidence curve; 0.5 if nothing is learnt", default=None
    )
    effective_data: float | None = about("Independent data in the likelihood", default=None)
    power: float | None = about("The likelihood's exponent", default=None)
    refined: bool | None = about(
        "Whether the marginals come from samples, and not from sums over the grid", default=None
    )
    evidence: Evidence | None = about("The test of source type", default=None)
    most_influential: str | None = about("The first station of `jackknife`", default=None)
    jackknife: list[WithoutStation] | None = about("By falling angle", default=None)
    bootstrap: Intervals | None = about(
        "For a scan or an ensemble: from resampled stations", default=None
    )
    replicates: int | None = about(
        "For an ensemble and `cmt3d`: resamplings of the stations", default=None
    )
    models: int | None = about(
        "For an ensemble: velocity models besides the stated one", default=None
    )
    effective_stations: float | None = about(
        "For an ensemble: as many of equal weight", default=None
    )
    breakdown: dict[str, Intervals] | None = about(
        "For an ensemble: the scatter from each of `stations`, `model` and `residual` alone",
        default=None,
    )
    modes: list[Mode] | None = about(
        "If there are several; the best source's comes first", default=None
    )
