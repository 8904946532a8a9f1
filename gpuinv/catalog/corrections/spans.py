"""The spans of time in which a series of measurements stays at some level away from zero.

Each event votes for a level or against it, and a span is a run in which the votes for it lead by
enough. So single wild values neither make a span nor break one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gpuinv.arrays import Floats, Ints

_TRIED_LEVELS = 64  # so many of the values, evenly spaced in rank, are tried as the commonest
_MOST_LEVELS = 30  # enough for the steps of a clock that drifts
_AGREEING = 0.7  # the least share of a span's events that must agree with its level
_LEAST_LEAD = 3
_WILD = 0.1  # the share of values that skip a cycle or are otherwise wild, at the least
_FEW = 20  # votes: fewer say little about that share
_TO_DATE = 2  # one event alone at either end of the series does not show a change


@dataclass(frozen=True, eq=False)
class Series:
    """`values` are in order of time: NaN where an event says nothing, and inf where it speaks
    against every level. Those that are `odd` may be a level, and one agrees with a level if it is
    within `tolerance(level)`. Angles have a `period`."""

    values: Floats
    odd: Ints
    tolerance: Callable[[float], float | Floats]
    period: float | None = None

    def less(self, level: float) -> Floats:
        if not self.period:
            return self.values - level
        with np.errstate(invalid="ignore"):
            return (self.values - level + self.period / 2) % self.period - self.period / 2

    def agree(self, level: float) -> Ints:
        return np.abs(self.less(level)) < self.tolerance(level)

    def middle(self, level: float, among: Ints) -> float:
        """The median of these values, which lie about the level."""
        return level + float(np.median(self.less(level)[among]))


@dataclass(frozen=True, eq=False)
class Span:
    """The indices of the events that were `heard` in it, and of those `agreeing` with its `level`.

    `before` and `after` are the nearest events outside it, if the station was otherwise then.
    """

    level: float
    heard: Ints
    agreeing: Ints
    before: int | None
    after: int | None


def least_lead(count: int) -> int:
    """Of the votes in a span. Chance makes longer runs in a longer series: if one value in ten is
    wild, a run is ten times rarer for each further vote."""
    return max(_LEAST_LEAD, 2 + int(np.ceil(np.log10(max(count, 1)))))


def _best_run(votes: Floats) -> tuple[int, int, float]:
    """The start, the end and the sum of the run whose sum is largest."""
    sums = np.concatenate([[0], np.cumsum(votes)])
    end = int((sums - np.minimum.accumulate(sums)).argmax())
    start = end - int(sums[end::-1].argmin())
    return start, end, float(sums[end] - sums[start])


def _runs(votes: Floats, lead: int) -> Iterator[tuple[int, int]]:
    """Those that lead by so much, and hold no run that leads as much the other way."""
    stretches = [(0, len(votes))]
    while stretches:
        first, last = stretches.pop()
        start, end, total = _best_run(votes[first:last])
        if total < lead:
            continue
        start, end = first + start, first + end
        gap_start, gap_end, against = _best_run(-votes[start:end])
        if against >= lead:
            stretches += [(first, start + gap_start), (start + gap_end, last)]
        else:
            yield start, end
            stretches += [(first, start), (end, last)]


def _sure_runs(votes: Floats) -> tuple[list[tuple[int, int]], int]:
    """The runs that chance does not explain, and the lead that this takes.

    If a share e of the votes err, inside the runs or outside them, chance leads by k in about
    (e / (1 − e))^k of places. So a level close to the station's usual value needs a long lead.
    """
    lead = least = least_lead(len(votes))
    while runs := sorted(_runs(votes, lead)):
        is_inside = np.zeros(len(votes), bool)
        for start, end in runs:
            is_inside[start:end] = True
        parts = votes[is_inside] < 0, votes[~is_inside & (votes >= -1)] > 0
        erring = max(_WILD, *((x.sum() + _WILD * _FEW) / (len(x) + _FEW) for x in parts))
        if erring >= 0.5:
            break
        needed = round(least * np.log(1 / _WILD - 1) / np.log(1 / erring - 1))
        if needed <= lead:
            return runs, lead
        lead = needed
    return [], lead


def _commonest(series: Series, among: Ints) -> float:
    ranked = np.sort(series.values[among])
    tried = ranked[:: len(ranked) // _TRIED_LEVELS + 1].tolist()
    level = max(tried, key=lambda level: (series.agree(level) & among).sum())
    return series.middle(level, series.agree(level) & among)


def _shows_a_change(outwards: Floats, lead: int) -> bool:
    """Of the votes beyond one end of a run. If they do not, the fault is taken to go on."""
    against = np.cumsum(-outwards)
    return len(against) > 0 and (against.max() >= lead or against[-1] >= _TO_DATE)


def _span(series: Series, level: float, heard: Ints, start: int, end: int) -> Span | None:
    """`start` and `end` count among the events that are `heard`."""
    inside = heard[start:end]
    # All its values count here: the odd ones alone would overstate a level near their limit.
    level = series.middle(level, inside[np.isfinite(series.values[inside])])
    agreeing = inside[series.agree(level)[inside]]
    if len(agreeing) < max(_AGREEING * len(inside), _LEAST_LEAD):
        return None
    before, after = heard[start - 1] if start else None, heard[end] if end < len(heard) else None
    return Span(series.middle(level, agreeing), inside, agreeing, before, after)


def find_spans(series: Series, taken: Ints) -> Iterator[Span]:
    """Level after level, the commonest first. No span overlaps the events that are `taken`, which
    are those that the caller has explained, and may add to between spans."""
    heard = np.flatnonzero(~np.isnan(series.values))
    untried, lead = series.odd & np.isfinite(series.values), least_lead(len(heard))
    for _ in range(_MOST_LEVELS):
        if (untried := untried & ~taken).sum() < lead:
            return
        level = _commonest(series, untried)
        agree = series.agree(level)
        votes = np.where(taken, -float(len(heard)), np.where(agree, 1, -1))[heard]
        runs, sure = _sure_runs(votes)
        for start, end in runs:
            first = start if _shows_a_change(votes[:start][::-1], sure) else 0
            last = end if _shows_a_change(votes[end:], sure) else len(votes)
            if span := _span(series, level, heard, first, last):
                yield span
        untried &= ~agree
