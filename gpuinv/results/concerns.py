"""Which of a result's warnings a person should read first."""

from collections.abc import Sequence

from gpuinv.results.solution import Solution

# The source itself may be wrong.
_GRAVE = (
    *("no-solution", "few-data", "several-sources"),
    *("poor-fit", "slip-in-doubt", "unresolved", "not-a-point"),
    *("wrong-motion", "verticals-reversed", "origin-time-kept", "band-unexplained", "all-short"),
)
# The entry was overruled, the search was too narrow, or a station is at fault.
_NEXT = (
    "slow-source",
    *("origin-time-off", "depth-far", "magnitude-far", "long-periods-drowned", "azimuthal-gap"),
    *("depth-at-edge", "magnitude-at-limit", "shifts-share-a-delay", "polarity-contradicted"),
    *("station-does-not-fit", "station-reversed", "station-rotated", "station-delayed"),
    *("station-mixed", "station-rescaled", "loud-kept"),
)
_RANKS = {code: rank for rank, code in enumerate((*_GRAVE, *_NEXT))}


def is_grave(code: str) -> bool:
    return code in _GRAVE


def gravest(codes: Sequence[str]) -> str:
    """Or "" if there are none."""
    return min(codes, key=lambda code: _RANKS.get(code, len(_RANKS)), default="")


def warnings_by_concern(s: Solution) -> list[tuple[str, str]]:
    """Each one's code and text, the gravest first. Those of gpuinv 0.1 have an empty code."""
    codes = {one.text: one.code for one in s.warning_details}
    coded = [(codes.get(text, ""), text) for text in s.warnings]
    return sorted(coded, key=lambda one: _RANKS.get(one[0], len(_RANKS)))
