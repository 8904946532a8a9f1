"""Which of the station files' epochs describe a channel at the origin time."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from fnmatch import fnmatchcase

import numpy as np

from gpuinv.files import printable
from gpuinv.formats.codes import Codes
from gpuinv.formats.instruments.epoch import Epoch
from gpuinv.formats.instruments.response import Response, Unusable

_COMPARED_HZ, _SAME = np.array([0.02, 0.1, 0.3]), 0.05
_ROTATED_FROM = {
    **dict.fromkeys("RT", ("NE", "12", "UVW")),
    **dict.fromkeys("NE", ("12", "UVW")),
    "Z": ("123", "UVW"),
}
# Rotating counts mixes in half of this much of the other component.
_MOST_MISMATCH = 0.1


def _date(time: float) -> str:
    return f"{datetime.fromtimestamp(0, UTC) + timedelta(seconds=time):%Y-%m-%d}"


def _dates(epoch: Epoch) -> str:
    ends = ("from", epoch.start), ("until", epoch.end)
    return (
        " ".join(f"{word} {_date(time)}" for word, time in ends if np.isfinite(time)) or "undated"
    )


def _described(epoch: Epoch) -> str:
    return f"{printable(epoch.path.name)} ({_dates(epoch)})"


def _point_apart(first: Epoch, second: Epoch) -> bool:
    pairs = [(first.dip_deg, second.dip_deg)]
    if abs(first.dip_deg or 0) < 89 and not first.codes.channel.endswith("Z"):
        pairs.append((first.azimuth_deg, second.azimuth_deg))
    turns = (a - b for a, b in pairs if a is not None and b is not None)
    return any(abs((turn + 180) % 360 - 180) > 1 for turn in turns)


def _differ(first: Response, second: Response) -> bool:
    """A sensitivity alone is a rougher statement of a whole response, and no rival to it."""
    if first.is_flat != second.is_flat:
        return False
    ratio = first(_COMPARED_HZ) / second(_COMPARED_HZ)
    return bool(np.abs(np.abs(ratio) - 1).max() > _SAME or ratio[0].real < 0)


class Epochs:
    """`origin` is in POSIX seconds."""

    def __init__(self, epochs: Sequence[Epoch], origin: float) -> None:
        self._origin = origin
        self._by_station: dict[str, list[Epoch]] = defaultdict(list)
        for epoch in epochs:
            self._by_station[epoch.codes.station].append(epoch)

    def _holds(self, epoch: Epoch) -> bool:
        return epoch.start <= self._origin <= epoch.end

    def _ever(self, codes: Codes) -> list[Epoch]:
        some = self._by_station.get(codes.station, ())
        return [e for e in some if e.codes == codes or all(map(fnmatchcase, codes, e.codes))]

    def all(self) -> list[Epoch]:
        return [e for some in self._by_station.values() for e in some if self._holds(e)]

    def of(self, codes: Codes) -> list[Epoch]:
        """Those that name the channel exactly come first, and of them the last to start."""
        now = filter(self._holds, self._ever(codes))
        return sorted(now, key=lambda epoch: (epoch.codes != codes, -epoch.start))

    def rotated_from(self, codes: Codes) -> list[Codes]:
        """For a channel that has no response, the sensor's channels that it can be made from."""
        if any(epoch.response for epoch in self.of(codes)):
            return []
        for letters in _ROTATED_FROM.get(codes.channel[-1], ()):
            own = [codes._replace(channel=codes.channel[:-1] + letter) for letter in letters]
            if all(any(epoch.response for epoch in self.of(one)) for one in own):
                return own
        return []

    def describing(self, codes: Codes) -> list[Epoch]:
        """The channel's own, and those of the channels that it was rotated from."""
        return [epoch for one in (codes, *self.rotated_from(codes)) for epoch in self.of(one)]

    def why_none(self, codes: Codes) -> str | None:
        """Where the files come close to describing the channel."""
        if other := [epoch for epoch in self._ever(codes) if not self._holds(epoch)]:
            spans = ", ".join(dict.fromkeys(map(_dates, other[-3:])))
            return f"its epochs are not for the origin time, {_date(self._origin)}, but {spans}"
        near = {e.codes for e in self._by_station.get(codes.station, ()) if e not in self.of(codes)}
        if names := sorted(one.name for one in near if one.channel[-1:] == codes.channel[-1]):
            return f"the station files have other codes for it: {', '.join(names[:3])}"
        return None

    def why_no_response(self, codes: Codes) -> str:
        if listed := [epoch for epoch in self.of(codes) if epoch.codes == codes]:
            return f"{printable(listed[0].path.name)} lists it without a response"
        return self.why_none(codes) or "no station file has its response at the origin time"

    def _shared_response(self, sources: Sequence[Codes]) -> tuple[Response, str | None]:
        """Counts can be rotated before their response is removed only if the channels share it."""
        found = [one for one in map(self.response, sources) if one]
        (first, choice), names = found[0], " and ".join(one.channel for one in sources)
        spectra = np.array([response(_COMPARED_HZ) for response, _ in found])
        mismatch = np.abs(spectra[:, None] / spectra - 1).max()
        if mismatch > _MOST_MISMATCH:
            raise Unusable(
                f"it seems rotated in counts from {names}, whose responses differ by "
                f"{100 * mismatch:.0f} %. Give the channels as they were recorded"
            )
        text = f"it has none, and is taken to be rotated from {names}, whose mean response is used"
        return first.times(float(np.abs(spectra / spectra[0]).mean())).doubted(text), choice

    def response(self, codes: Codes) -> tuple[Response, str | None] | None:
        """With a remark if epochs that differ apply at once. Raises Unusable if all of them do."""
        if sources := self.rotated_from(codes):
            return self._shared_response(sources)
        usable: list[tuple[Epoch, Response]] = []
        faults = []
        for epoch in self.of(codes):
            try:
                usable += [(epoch, epoch.response())] if epoch.response else []
            except Unusable as fault:
                faults.append(
                    f"its response in {printable(epoch.path.name)} cannot be used: {fault}"
                )
        if not usable:
            if faults:
                raise Unusable(faults[0])
            return None
        used, response = min(usable, key=lambda pair: pair[1].is_flat)
        rivals = [e for e, other in usable if _differ(response, other) or _point_apart(used, e)]
        response = response.doubted(
            *used.doubts, *(f"{fault}; another is used" for fault in faults[:1])
        )
        if not rivals:
            return response, None
        others = ", ".join(map(_described, rivals))
        return response, f"{_described(used)} is used, and not {others}"
