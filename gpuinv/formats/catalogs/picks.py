"""Onsets and first motions that others have picked, in QuakeML events and in SAC headers."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from obspy.core.event import Event

from gpuinv.formats.codes import Codes, codes_of

SAC_MARKERS = ("a", *(f"t{k}" for k in range(10)))
# The waves that arrive first at some distance, and that leave the source as P.
_FIRST_P = r"P[gnb*]?|p|Pdiff?"
# HYPO71's four letters, as in IPU0: onset, phase, first motion and quality. Herrmann writes iP_C.
_LABEL = re.compile(r"(?i)([IE])?[ _]?P[gnb]?[ _]?([UCD+X?-])?[ _]?([0-4])?")
_SAC_SIGNS = {"U": 1, "C": 1, "+": 1, "D": -1, "-": -1, "X": 0, "?": 0}
_QUAKEML_SIGNS = {"positive": 1, "negative": -1, "undecidable": 0}


class StatedPick(NamedTuple):
    """Of P. `codes` are a sensor's, as far as they are stated, and `time` is in POSIX seconds.

    `sign` is 1 for up, −1 for down, 0 if it could not be read, and None if nothing is said.
    """

    codes: Codes
    time: float | None
    sign: int | None
    is_sharp: bool = True
    is_manual: bool = True


def sac_pick(codes: Codes, header: Mapping[str, Any], zero: float) -> StatedPick | None:
    """From `a`, or from a marker `t0` to `t9` whose label has P's first motion.

    Other markers often hold computed times. `zero` is the header's reference time.
    """
    for marker in SAC_MARKERS:
        text = str(header.get(f"k{marker}") or "").replace("-12345", "").strip("\0 ")
        label = _LABEL.fullmatch(text or "P")
        if header.get(marker) is None or not label or not (marker == "a" or label[2]):
            continue
        onset, motion, quality = (part and part.upper() for part in label.groups())
        is_sharp = onset != "E" and motion not in ("+", "-") and int(quality or 0) < 2
        sign = 0 if quality == "4" else _SAC_SIGNS.get(motion)
        return StatedPick(codes.sensor, zero + float(header[marker]), sign, is_sharp)
    return None


def picks_in(event: Event) -> list[StatedPick]:
    """Those of P that are not rejected. An arrival's phase wins over its pick's hint, and the
    picks of the preferred origin come first. One that names no mode counts as a person's."""
    origin = event.preferred_origin() or next(iter(event.origins), None)
    phases = {str(one.pick_id): one.phase for one in (origin.arrivals if origin else ())}
    picks = []
    for pick in sorted(event.picks, key=lambda pick: str(pick.resource_id) not in phases):
        phase, stream = phases.get(str(pick.resource_id)) or pick.phase_hint, pick.waveform_id
        is_p = re.fullmatch(_FIRST_P, phase) if phase else pick.polarity
        if not (is_p and stream and stream.station_code) or pick.evaluation_status == "rejected":
            continue
        codes = codes_of(
            stream.network_code, stream.station_code, stream.location_code, stream.channel_code
        )
        picks.append(
            StatedPick(
                codes._replace(channel=codes.channel[:2] if len(codes.channel) > 1 else ""),
                pick.time.timestamp if pick.time else None,
                _QUAKEML_SIGNS.get(pick.polarity),
                pick.onset not in ("emergent", "questionable"),
                pick.evaluation_mode != "automatic",
            )
        )
    return picks
