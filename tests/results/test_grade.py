"""The order of the grades, and where the manual says that each one begins."""

from dataclasses import replace

import numpy as np
import pytest

import gpuinv
from gpuinv.diagnostics import warning
from gpuinv.results.grade import grade_of
from gpuinv.results.schema.uncertainty import Intervals, SourceUncertainty
from tests.events import quick


@pytest.fixture(scope="module")
def graded(event, tmp_path_factory):
    solution = quick(event[0].parent, out=tmp_path_factory.mktemp("graded"))

    def grade(method, bound_deg=3, reduction=95, stations=12, gap_deg=30, **fields):
        azimuths = np.linspace(0, 360 - gap_deg, stations).tolist()
        around = [solution.stations[0].changed(azimuth_deg=x) for x in azimuths]
        intervals = Intervals(kagan_deg=[0, bound_deg])
        uncertainty = SourceUncertainty(
            level=0.9, method=method, intervals=intervals, evidence=None
        )
        fields |= {"stations": around, "variance_reduction": reduction}
        return grade_of(replace(solution, uncertainty=uncertainty, **fields))

    return grade


@pytest.mark.parametrize("method", ["ensemble", None])
@pytest.mark.parametrize(
    ("key", "values"),
    [("bound_deg", range(1, 125)), ("reduction", range(99, 0, -1)), ("stations", range(12, 0, -1))],
)
def test_the_grade_falls_from_a_to_d_as_any_one_thing_gets_worse(graded, method, key, values):
    grades = [graded(method, **{key: value}) for value in values]
    assert grades == sorted(grades) and (grades[0], grades[-1]) == ("A", "D")


@pytest.mark.parametrize(
    ("method", "letter", "limits"),
    [
        ("ensemble", "A", {"bound_deg": 18, "reduction": 65, "stations": 5}),
        ("ensemble", "B", {"bound_deg": 30, "reduction": 50, "stations": 3}),
        ("ensemble", "C", {"bound_deg": 60, "reduction": 30, "stations": 2}),
        (None, "A", {"bound_deg": 30, "reduction": 70, "stations": 5, "gap_deg": 180}),
        (None, "B", {"bound_deg": 45, "reduction": 50, "stations": 4, "gap_deg": 240}),
        (None, "C", {"bound_deg": 120, "reduction": 30, "stations": 2}),
    ],
)
def test_a_grade_holds_at_its_limits_and_is_lost_just_beyond_any(graded, method, letter, limits):
    assert graded(method, **limits) == letter
    worse = {"bound_deg": 0.1, "reduction": -0.1, "stations": -1, "gap_deg": 0.1}
    for key, limit in limits.items():
        assert graded(method, **limits | {key: limit + worse[key]}) == chr(ord(letter) + 1), key


def test_a_source_that_is_no_point_is_uncertain_however_well_it_fits(graded):
    assert graded("ensemble", warning_details=[warning("not-a-point", "")]) == "C"


@pytest.mark.parametrize(
    ("method", "kind"),
    [(gpuinv.scan, "ensemble"), (gpuinv.scan, "posterior"), (gpuinv.linear, "posterior")],
)
def test_the_grade_rests_on_the_bound_at_90_percent_whatever_the_level(
    event, tmp_path, method, kind
):
    def at(level):
        keys = {"enabled": True, "method": kind, "level": level, "models": 0, "samples": 200}
        keys["evidence"] = False
        changes = {f"uncertainty.{key}": x for key, x in keys.items()}
        return quick(
            event[0].parent, changes | {"data.exclude": "S0[12]"}, tmp_path / str(level), method
        )

    usual, narrow = at(0.9), at(0.5)
    bound_deg = usual.uncertainty.intervals.kagan_deg[1]
    assert narrow.uncertainty.intervals.kagan_deg[1] < 0.8 * bound_deg
    assert narrow.uncertainty.bound_90_deg == pytest.approx(bound_deg)
    loose = replace(narrow, uncertainty=narrow.uncertainty.changed(bound_90_deg=121))
    assert narrow.grade == usual.grade != grade_of(loose) == "D"
