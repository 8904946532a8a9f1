"""What the automatic inversion chose."""

from gpuinv.record import Record, about


class BandChoice(Record):
    """A band that was tried."""

    set: str = about("The name of its window set")
    waves: str = about("`surface`, `body`, `far-p`, `far-s`, `long-body`, `mantle` or `w`")
    band_hz: list[float] = about("The filter's corners", "Hz")
    stations: int = about("How many it suits, or if it is used, how many are fitted in it")
    snr: float | None = about("Median signal-to-noise ratio; null if too little precedes P")
    fit: float | None = about("Mean square of 2 d·s/(d·d + s·s) in the survey: 1 is perfect")
    used: bool = about("Whether it is fitted")
    reason: str | None = about("Why it is not")


class StationFault(Record):
    """What is wrong with a station that is left out."""

    station: str = about("NET.STA.LOC.BAND")
    code: str = about("That of its warning")
    components: str | None = about(
        "Those that are reversed, mixed or rescaled: `ZRT`, `Z`, `RT` or `one horizontal`",
        default=None,
    )
    turn_deg: float | None = about(
        "How far clockwise of what is stated its horizontals point", "°", default=None
    )
    delay_s: float | None = about("How late its record is", "s", default=None)
    gain: float | None = about("How many times too large its record is", default=None)


class StationMeasure(Record):
    """How a station differs from the synthetics, after any corrections. One event cannot tell a
    fault from a path or a site: [a catalog does](corrections.md#what-a-catalog-proposes)."""

    station: str = about("NET.STA.LOC.BAND")
    back_azimuth_deg: float = about("Of the epicentre, seen from the station", "°")
    correlation: float = about("Over all its bands, once it is put right by these values")
    delay_s: float = about("How late it is in all its bands, beside the network", "s")
    p_delay_s: float | None = about("The same in its P windows, if they fit", "s")
    s_delay_s: float | None = about("The same in its other windows", "s")
    max_shift_s: float = about("The largest shift that its windows are allowed", "s")
    vertical_gain: float | None = about(
        "How many times larger Z is than the network's median predicts; null near a node"
    )
    horizontal_gain: float | None = about("The same of R and T")
    vertical_sign: int | None = about("−1 if Z is reversed, and else 1; null if Z does not fit")
    turn_deg: float | None = about(
        "How far clockwise its horizontals point: 180 if both are reversed; null if none fits",
        "°",
    )
    mirrored_turn_deg: float | None = about(
        "The same if N is reversed as well; null if that fits worse", "°"
    )


class AutomaticChoices(Record):
    """See [the automatic inversion](automatic.md)."""

    bands: list[BandChoice] = about("By waves and period")
    faulty_stations: list[str] = about("Left out, each with a warning")
    faults: list[StationFault] | None = about("The size of each one's fault", default=None)
    measures: list[StationMeasure] | None = about(
        "Of each station that was compared, faulty or not", default=None
    )
    explanation: list[str] = about("What was chosen and why, in words")
