"""SEED's four codes."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import NamedTuple

_COMPONENTS = {
    "Z": "UD U-D UP VERT VERTICAL",
    "N": "NS N-S NORTH",
    "E": "EW E-W EAST",
    "R": "RAD RADIAL",
    "T": "TRA TRAN TRANS TRANSV TRANSVER TRANSVERSE TAN TANG TANGENT TANGENTI TANGENTIAL",
}
_LETTERS = {name: letter for letter, names in _COMPONENTS.items() for name in names.split()}


class Codes(NamedTuple):
    """Of a channel; or of a sensor, whose `channel` lacks the last letter, as BH does."""

    network: str
    station: str
    location: str = ""
    channel: str = ""

    @property
    def name(self) -> str:
        return ".".join(self)

    @property
    def sensor(self) -> "Codes":
        """That which this channel belongs to."""
        return self._replace(channel=self.channel[:-1])

    @property
    def stated(self) -> "Codes":
        """Without the `*` that stands for what a station file does not say."""
        return Codes(*(code.replace("*", "") for code in self))

    @property
    def label(self) -> str:
        """NET.STA, or STA where there is no network."""
        return f"{self.network}.{self.station}" if self.network else self.station

    def is_at(self, other: "Codes") -> bool:
        """Whether both are of one station. A network that is not stated is any."""
        networks = {self.network, other.network} - {""}
        return self.station == other.station and len(networks) < 2

    def matches_any(self, patterns: Iterable[str]) -> bool:
        """Patterns are STA, NET.STA, NET.STA.LOC or NET.STA.LOC.CHA, and may hold * and ?."""
        names = [self.station, *(".".join(self[:k]) for k in (2, 3, 4))]
        return any(fnmatchcase(name, pattern.upper()) for pattern in patterns for name in names)

    @property
    def is_seismic(self) -> bool:
        """False only if the channel has a SEED code whose instrument is of another kind."""
        return not re.fullmatch(r"[A-Z][^HNLPXG\W\d_].", self.channel)


def _code(text: str | None) -> str:
    text = (text or "").replace("\0", " ").strip().upper()
    return "" if text in ("-", "--", "-12345") else text


def codes_of(
    network: str | None, station: str | None, location: str | None, channel: str | None
) -> Codes:
    """As a file states them, with the channel ending in the one letter of its component.

    MTUQ's `??R` and such names as `NS` and `RADIAL` become that letter alone. KiK-net's `NS1` and
    `NS2` are two sensors, whose digit becomes the location.
    """
    name, place = re.sub(r"^[?_ -]+", "", _code(channel)), _code(location)
    if numbered := re.fullmatch(r"(UD|NS|EW)([12])", name):
        name, place = numbered[1], place or numbered[2]
    return Codes(_code(network), _code(station), place, _LETTERS.get(name, name))


def station_codes(name: str) -> Codes:
    """Of STA or NET.STA. The station keeps any further dot."""
    first, dot, rest = name.strip().upper().partition(".")
    return Codes(first, rest) if dot else Codes("", first)


def sensor_codes(name: str) -> Codes:
    """Of NET.STA.LOC.BAND, in which only the station may have dots of its own."""
    network, rest = name.split(".", 1)
    return Codes(network, *rest.rsplit(".", 2))
