"""What the automatic inversion chose."""

from gpuinv.record import Record, about


class BandChoice(Record):
    """A band that was tried."""

    set: str = about("The name of its window set")
    waves: str = about("`surface`, `body`, or at teleseismic distances `far-p` and `far-s`")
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
        "Those that are reversed or rescaled: `ZRT`, `Z`, `RT` or `one horizontal`", default=None
    )
    turn_deg: float | None = about(
        "How far clockwise of what is stated its horizontals point", "°", default=None
    )
    delay_s: float | None = about("How late its record is", "s", default=None)
    gain: float | None = about("How many times too large its record is", default=None)


class AutomaticChoices(Record):
    """See [the automatic inversion](automatic.md)."""

    bands: list[BandChoice] = about("By waves and period")
    faulty_stations: list[str] = about("Left out, each with a warning")
    faults: list[StationFault] | None = about("The size of each one's fault", default=None)
    explanation: list[str] = about("What was chosen and why, in words")
