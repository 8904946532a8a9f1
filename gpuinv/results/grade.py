"""The rule for the grade: a letter for how likely the mechanism is to be right.

These are no keys, so that a letter means the same in every catalog.
"""

from typing import NamedTuple

from gpuinv.results.solution import Solution
from gpuinv.source.geography import path_shares


class _Needs(NamedTuple):
    bound_deg: float
    reduction: float
    paths: int


# Analysts' catalogs differ by about 19°, and at 30° a mechanism is still of the same kind. The
# fit and the paths guard the bound, which assumes that the model explains most of the records, and
# that there are stations enough to resample.
_NEEDS = {"A": _Needs(18, 65, 5), "B": _Needs(30, 50, 3), "C": _Needs(60, 30, 2)}
# The fit that counts is the signal's, since noise averages out. But the noise is only estimated, so
# the fit of the records as they are must reach this share of it.
_ABOVE_NOISE = 0.6
# Picks are traced through the model that the waveforms are fitted in. Where only they bring the
# bound within that of an A or a B, the model must show itself sound by so much more of a fit.
_LEANS_ON_PICKS = 10
# With these, the bound leaves out an error of unknown size, so that the grade is C at best.
_DOUBTS = {
    "not-a-point",
    "wrong-motion",
    "verticals-reversed",
    "origin-time-kept",
    "band-unexplained",
    "several-sources",
    "first-motions-disagree",
}
_NOT_TO_BE_USED = {"no-solution", "few-data", "all-short"}


def grade_of(s: Solution) -> str:
    """A result of gpuinv 0.1 has no bound that counts the model's error, and gets C at best."""
    codes = {one.code for one in s.warning_details}
    if codes & _NOT_TO_BE_USED:
        return "D"
    places = [(station.distance_km, station.azimuth_deg) for station in s.stations]
    paths = round(float(path_shares(*zip(*places, strict=True)).sum()))
    is_in_doubt = s.graded_bound_deg is None or bool(codes & _DOUBTS)
    alone_deg = (s.uncertainty and s.uncertainty.waveform_bound_90_deg) or 0
    for letter, needs in _NEEDS.items():
        more = _LEANS_ON_PICKS if letter != "C" and alone_deg > needs.bound_deg else 0
        if (
            (letter == "C" or not is_in_doubt)
            and (s.graded_bound_deg or 0) <= needs.bound_deg
            and (s.signal_variance_reduction or s.variance_reduction or 0) >= needs.reduction + more
            and (s.variance_reduction or 0) >= _ABOVE_NOISE * needs.reduction
            and paths >= needs.paths
        ):
            return letter
    return "D"
