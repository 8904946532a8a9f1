"""A letter for how likely the mechanism is to be right."""

from typing import NamedTuple

from gpuinv.results.schema.uncertainty import SourceUncertainty
from gpuinv.results.solution import Solution
from gpuinv.source.geography import azimuthal_gap_deg


class _Needs(NamedTuple):
    reduction: float
    stations: float
    gap_deg: float
    bound_deg: float


# The posterior's bound counts noise alone, so it is not trusted as far as an ensemble's.
_OF_POSTERIOR = {
    "A": _Needs(70, 5, 180, 30),
    "B": _Needs(50, 4, 240, 45),
    "C": _Needs(30, 2, 360, 120),
}
_OF_ENSEMBLE = {
    "A": _Needs(65, 5, 360, 18),
    "B": _Needs(50, 3, 360, 30),
    "C": _Needs(30, 2, 360, 60),
}


def _bound_deg(uncertainty: SourceUncertainty | None) -> float:
    """Results of the first release have only the bound at their own level."""
    if not uncertainty:
        return 0
    if uncertainty.bound_90_deg is not None:
        return uncertainty.bound_90_deg
    ends = uncertainty.intervals.kagan_deg or uncertainty.intervals.direction_deg
    return ends[1] if ends else 0


def grade_of(s: Solution) -> str:
    uncertainty, stations = s.uncertainty, len(s.stations)
    gap_deg = azimuthal_gap_deg([station.azimuth_deg for station in s.stations])
    bound_deg, reduction = _bound_deg(uncertainty), s.variance_reduction or 0
    is_ensemble = uncertainty and uncertainty.method == "ensemble"
    is_point = all(one.code != "not-a-point" for one in s.warning_details)
    for letter, needs in (_OF_ENSEMBLE if is_ensemble else _OF_POSTERIOR).items():
        is_well_recorded = stations >= needs.stations and gap_deg <= needs.gap_deg
        if (
            is_well_recorded
            and (is_point or letter == "C")
            and reduction >= needs.reduction
            and bound_deg <= needs.bound_deg
        ):
            return letter
    return "D"
