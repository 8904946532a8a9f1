"""Sensors' files from one data centre: in bulk, and then one by one for what that leaves."""

import io
import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from http import HTTPStatus
from pathlib import Path
from typing import Any

import obspy

from gpuinv.diagnostics import counted
from gpuinv.files import write_atomically
from gpuinv.formats.codes import Codes
from gpuinv.formats.miniseed import Span
from gpuinv.intake.archives import Holder, of_sensor
from gpuinv.intake.holdings import held_s, recorded_s, records_file, stations_file
from gpuinv.intake.transport import Refused, Unreachable

log = logging.getLogger("gpuinv")
_BULK = 20  # stations in a request: quick to repeat, and under the centres' limits
_FAILURES_IN_A_ROW = 3  # before it is asked whether the whole centre is down


def written(thing: Any, kind: str) -> bytes:
    """An ObsPy object in a format."""
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        thing.write(content, format=kind)
    return content.getvalue()


@dataclass
class Download:
    """Gathers the sensors that have no data or are `restricted`, and the `failures` of others."""

    holder: Holder
    span: Span
    folder: Path
    absent: list[Codes] = field(default_factory=list)
    restricted: list[Codes] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    _in_a_row: int = 0
    _last_saved: Codes | None = None

    def _save(self, codes: Codes, traces: obspy.Stream, described: obspy.Inventory) -> None:
        """Records that the folder has already are replaced only by longer ones."""
        metadata = stations_file(self.folder, codes)
        before = sum(held_s(self.folder, codes, self.span).values()) if metadata.exists() else 0
        if not before or sum(recorded_s(traces, self.span).values()) > before:
            write_atomically(metadata, written(described, "STATIONXML"))
            write_atomically(records_file(self.folder, codes), written(traces, "MSEED"))
        self._in_a_row, self._last_saved = 0, codes

    def _saved(self, sensors: Sequence[Codes]) -> list[Codes]:
        """Those that have records and metadata. The records' file, written last, marks them."""
        stream = self.holder.records(sensors, self.span) or obspy.Stream()
        own = {codes: stream.select(*codes[:3], f"{codes.channel}?") for codes in sensors}
        own = {codes: traces for codes, traces in own.items() if traces}
        inventory = self.holder.responses(list(own), self.span) if own else None
        saved = []
        for codes, traces in own.items():
            if inventory and (described := of_sensor(inventory, codes, self.span)):
                self._save(codes, traces, described)
                saved.append(codes)
            elif len(sensors) == 1 and not records_file(self.folder, codes).exists():
                log.warning("%s is left out: it has records and no metadata", codes.name)
        return saved

    def _in_bulk(self, sensors: Sequence[Codes]) -> list[Codes]:
        """Those that are saved. A request that is too large is halved."""
        if len(sensors) < 2:
            return []
        try:
            return self._saved(sensors)
        except Unreachable as error:
            if isinstance(error, Refused) and error.status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE:
                half = len(sensors) // 2
                return self._in_bulk(sensors[:half]) + self._in_bulk(sensors[half:])
            log.info("%s; asking for each alone", error)
            return []

    def _alone(self, codes: Codes) -> None:
        try:
            if not self._saved([codes]):
                log.info("%s has no data", codes.name)
                self.absent.append(codes)
        except Unreachable as error:
            if not (isinstance(error, Refused) and error.is_restricted):
                self.failures.append(str(error))
                self._in_a_row += 1
                return
            text = "%s is restricted at %s, and is left out. --credentials or --token may open it"
            log.warning(text, codes.name, self.holder.name)
            self.restricted.append(codes)
        self._in_a_row = 0

    def _is_down(self, left: list[Codes]) -> bool:
        """After failures in a row: is the fault the centre's, or only those stations'?

        A station that it has given is asked for again. If there is none, two of those `left` are
        taken out of turn, from far down the list, since neighbours in it tend to fail together.
        """
        if self._last_saved:
            try:
                self._saved([self._last_saved])
            except Unreachable:
                return True
            self._in_a_row = 0
        for fraction in (1, 0.5):
            if self._in_a_row and left:
                self._alone(left.pop(int(fraction * (len(left) - 1))))
        return self._in_a_row > 0

    def fetch(self, sensors: Sequence[Codes]) -> None:
        """SeisComP leaves restricted stations out of a bulk reply, and says why only if asked."""
        left = list(sensors)
        while left:
            batch = left[:_BULK]
            for codes in self._in_bulk(batch):
                left.remove(codes)
            while left and left[0] in batch:
                self._alone(left.pop(0))
                if left and self._in_a_row >= _FAILURES_IN_A_ROW and self._is_down(left):
                    unasked = counted(len(left), "more station")
                    self.failures.append(f"{self.holder.name} seems down: {unasked} left unasked")
                    return
