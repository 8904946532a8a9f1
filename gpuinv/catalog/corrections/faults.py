"""The rule that tells a station's faults from its paths and its site.

- A path delays S nearly twice as much as P, and a clock delays both alike.
- A site amplifies a little, and the horizontals most. A wrong gain is the same on all three.
- A wave is bent one way from one side and another way from the next, and a wrong source misleads
  in one mechanism. A fault is the same from every side and for every mechanism.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.catalog.corrections.spans import Series, Span, find_spans, least_lead
from gpuinv.source.tensors import frame_angle_deg

_LEAST_DELAY_S = 1.5  # sediments and the Moho's depth can delay P by about 1 s
_DELAY_OF_SHIFT = 0.5  # nor is it a fault within this share of the shift that windows are allowed
_DELAY_WITHOUT_P = 2  # of that shift: no path gives so much, so P need not confirm it
_P_OF_S = 0.75  # P has at least this share of a clock's delay of S, and 0.6 or less of a path's
_DELAY_ERROR = 0.15  # a long delay is measured this poorly, as the waves leave their windows
_SITE_GAIN = 2.5  # a site may amplify all components this much
_ODD_GAIN = 1.7  # but it does not change so much on some date; events differ by about 1.3
_PART_GAIN = 6  # sediments may amplify the horizontals this much more than the vertical
_LEAST_TURN_DEG, _TURN_ERROR_DEG = 15, 25  # waves arrive about 10° off their great circles
_SECTOR_DEG = 30  # events within this, seen from the station, share much of their path
_AGREEING_SECTORS = 0.7
_OTHER_MECHANISM_DEG, _OTHER_MECHANISMS = 30, 0.05  # a Kagan angle, and the share that has it

Keys = dict[str, Any]
"""Those of a Correction."""


@dataclass(frozen=True, eq=False)
class History:
    """One station's measures in order of time, with each event's principal axes [event, 3, 3]."""

    times_s: Floats
    frames: Floats
    measures: dict[str, Floats]

    def median(self, name: str, span: Span) -> float:
        """NaN unless a third of the events that agree, and two at least, have measured it."""
        known = (values := self.measures[name][span.agreeing])[np.isfinite(values)]
        return float(np.median(known)) if len(known) >= max(len(values) / 3, 2) else np.nan


@dataclass(frozen=True, eq=False)
class Finding:
    """`keys` correct what is seen in the `span`. It is not proposed if there is a `doubt`."""

    keys: Keys
    span: Span
    scatter: str
    doubt: str | None


def _sectors(history: History, events: Ints) -> Ints:
    return (history.measures["back_azimuth_deg"][events] % 360 // _SECTOR_DEG).astype(int)


def azimuth_range_deg(history: History, span: Span) -> float:
    azimuths = np.sort(history.measures["back_azimuth_deg"][span.agreeing] % 360)
    return float(360 - np.diff(azimuths, append=azimuths[0] + 360).max())


def mechanism_range_deg(history: History, span: Span) -> float:
    """The Kagan angle between the two sides of the events, less the few that are most unlike."""
    frames, end = history.frames[span.agreeing], 0
    rank = len(frames) - 1 - int(_OTHER_MECHANISMS * len(frames))
    for _ in range(2):
        angles = frame_angle_deg(frames[end], frames)
        end = np.argsort(angles)[rank]
    return float(angles[end])


def can_be_dated(history: History, span: Span) -> bool:
    """Whether a whole second lies between the span and the events on either side of it."""
    times_s, pairs = history.times_s, ((span.before, span.heard[0]), (span.heard[-1], span.after))
    return all(a is None or b is None or times_s[b] - times_s[a] > 1 for a, b in pairs)


def _weakness(history: History, span: Span) -> str | None:
    """Why the events are poor evidence, if they are.

    Each direction has one vote, so that a swarm cannot outvote the other events.
    """
    if not can_be_dated(history, span):
        return "events with the same origin time disagree"
    heard, agreeing = (
        np.bincount(_sectors(history, x), minlength=360 // _SECTOR_DEG)
        for x in (span.heard, span.agreeing)
    )
    sides = (2 * agreeing > heard).sum()
    if sides < _AGREEING_SECTORS * (heard > 0).sum():
        return "events from other directions disagree"
    if sides < 2 or azimuth_range_deg(history, span) < _SECTOR_DEG:
        return "the events lie in one direction"
    if mechanism_range_deg(history, span) < _OTHER_MECHANISM_DEG:
        return "the events have one mechanism"
    return None


def _scatter(series: Series, span: Span) -> float:
    """A standard deviation, from the median deviation."""
    return 1.48 * float(np.median(np.abs(series.less(span.level)[span.agreeing])))


def _take(taken: Ints, finding: Finding) -> Finding:
    taken[finding.span.heard[0] : finding.span.heard[-1] + 1] = True
    return finding


def _step(series: Series, span: Span, most: float) -> float:
    """How far the level is from the station's usual one at other times.

    It is 0 if that is not known, or is beyond the `most` that a sound station has.
    """
    others = np.delete(series.values, span.heard)
    others = others[np.isfinite(others)]
    if len(others) < least_lead(len(series.values)):
        return 0
    usual = float(np.median(others))
    return span.level - usual if abs(usual) < min(abs(span.level), most) else 0


def _delays(history: History) -> Iterator[Finding]:
    delays_s, shifts_s = history.measures["delay_s"], history.measures["max_shift_s"]
    least_s = np.maximum(_LEAST_DELAY_S, _DELAY_OF_SHIFT * shifts_s)

    def tolerance(level: float) -> Floats:
        return np.minimum(abs(level) / 2, np.maximum(shifts_s, _DELAY_ERROR * abs(level)))

    series, taken = Series(delays_s, np.abs(delays_s) > least_s, tolerance), _none(history)
    for span in find_spans(series, taken):
        p_s, s_s = (history.median(name, span) for name in ("p_delay_s", "s_delay_s"))
        # P has less of the path's delay in it.
        delay_s = span.level if np.isnan(p_s) else p_s
        if abs(delay_s) < np.median(least_s[span.agreeing]):
            continue
        most_s = _DELAY_WITHOUT_P * history.median("max_shift_s", span)
        # A slow path's slowest few events are no jump of the clock.
        is_beyond_paths = min(abs(delay_s), abs(_step(series, span, most_s) or delay_s)) > most_s
        doubt = _weakness(history, span)
        if not (is_beyond_paths or p_s / (s_s or np.nan) >= _P_OF_S):
            doubt = "a path may cause it: P and S do not show the same delay"
        scatter = f"{_scatter(series, span):.1f} s"
        yield _take(taken, Finding({"delay_s": round(delay_s, 1)}, span, scatter, doubt))


def _gain_series(logs: Floats, least: float) -> Series:
    def tolerance(level: float) -> float:
        return min(abs(level) / 2, np.log(_ODD_GAIN))

    return Series(logs, np.abs(logs) > np.log(least), tolerance)


def _gain_finding(series: Series, span: Span, keys: Keys, doubt: str | None) -> Finding:
    keys = keys | {"gain": float(f"{keys['gain']:.2g}")}
    return Finding(keys, span, f"{100 * _scatter(series, span):.0f} %", doubt)


def _gains(history: History) -> Iterator[Finding]:
    z, h = (np.log(history.measures[f"{part}_gain"]) for part in ("vertical", "horizontal"))
    whole, taken = (
        _gain_series(np.where(np.isnan(z), h, np.where(np.isnan(h), z, (z + h) / 2)), _ODD_GAIN),
        _none(history),
    )
    for span in find_spans(whole, taken):
        parts = np.log([history.median(f"{x}_gain", span) for x in ("vertical", "horizontal")])
        least = float(np.abs(parts[np.isfinite(parts)]).min(initial=abs(span.level)))
        if abs(span.level) < np.log(_ODD_GAIN) or abs(parts[0] - parts[1]) > np.log(_SITE_GAIN):
            continue
        step, doubt = _step(whole, span, np.log(_SITE_GAIN)), _weakness(history, span)
        limit = _PART_GAIN if np.isnan(parts[0]) else _SITE_GAIN
        if least < np.log(limit) and abs(step) < np.log(_ODD_GAIN):
            doubt = "it may be the site's own"
        # Where the gain changes, what the station has at other times is its site's.
        yield _take(taken, _gain_finding(whole, span, {"gain": np.exp(step or span.level)}, doubt))
    apart = _gain_series(h - z, _PART_GAIN)
    for span in find_spans(apart, taken):
        parts = np.log([history.median(f"{x}_gain", span) for x in ("vertical", "horizontal")])
        if abs(span.level) < np.log(_PART_GAIN):
            continue
        odd, doubt = int(np.abs(parts).argmax()), _weakness(history, span)
        if abs(parts[1 - odd]) > np.log(_ODD_GAIN):
            doubt = "it may be the site's own"
        keys = {"gain": np.exp(parts[odd]), "gain_of": ("Z", "RT")[odd]}
        yield _take(taken, _gain_finding(apart, span, keys, doubt))


def orientation_keys(is_down: bool, is_mirrored: bool, turn_deg: float) -> Keys:
    """For a reversed Z, a reversed N and a turn. One of nearly 180° is a reversal of N and E."""
    turn_deg, horizontals = (turn_deg + 180) % 360 - 180, "N" if is_mirrored else ""
    if abs(turn_deg) > 180 - _LEAST_TURN_DEG:
        turn_deg, horizontals = 0, "E" if is_mirrored else "RT"
    keys: Keys = {"turn_deg": float(round(turn_deg))} if abs(turn_deg) >= _LEAST_TURN_DEG else {}
    letters = ("Z" if is_down else "") + horizontals
    return keys | {"reversed": letters} if letters else keys


def _turn_tolerance_deg(level: float, is_plain: bool) -> float:
    """If nothing is reversed, a turn agrees only if it is nearer to the level than to none."""
    return min(_TURN_ERROR_DEG, abs((level + 180) % 360 - 180) / 2) if is_plain else _TURN_ERROR_DEG


def _orientation_series(history: History, is_down: bool, is_mirrored: bool) -> Series:
    signs, turned, mirrored = (
        history.measures[x] for x in ("vertical_sign", "turn_deg", "mirrored_turn_deg")
    )
    is_unheard = np.isnan(turned) & np.isnan(mirrored)
    if np.isnan(signs).all():  # it has no vertical
        signs = np.ones(len(signs))
    if is_unheard.all():  # it has no horizontals
        turned, is_unheard = np.zeros(len(signs)), ~is_unheard
    angles = mirrored if is_mirrored else turned
    values = np.where(np.isnan(angles) | ((signs < 0) != is_down), np.inf, angles)
    values[is_unheard | np.isnan(signs)] = np.nan
    if is_mirrored:
        # An event that a turn fits as well is no evidence of a mirror.
        values[np.isfinite(turned) & np.isfinite(mirrored)] = np.nan
    is_plain = not (is_down or is_mirrored)
    odd = np.abs(values) >= (_LEAST_TURN_DEG if is_plain else 0)
    return Series(values, odd, partial(_turn_tolerance_deg, is_plain=is_plain), period=360)


def _orientations(history: History) -> Iterator[Finding]:
    taken = _none(history)
    for is_mirrored, is_down in product((False, True), repeat=2):
        series = _orientation_series(history, is_down, is_mirrored)
        for span in find_spans(series, taken):
            if keys := orientation_keys(is_down, is_mirrored, span.level):
                scatter, doubt = f"{_scatter(series, span):.0f}°", _weakness(history, span)
                yield _take(taken, Finding(keys, span, scatter, doubt))


def _none(history: History) -> Ints:
    return np.zeros(len(history.times_s), bool)


def findings(history: History) -> list[Finding]:
    """The sensor's direction first, then its gain and its clock; each in order of time."""
    kinds = _orientations, _gains, _delays
    return [x for kind in kinds for x in sorted(kind(history), key=lambda x: x.span.heard[0])]
