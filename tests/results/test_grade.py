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

    def grade(
        bound_deg=3,
        reduction=95,
        stations=12,
        spread_deg=360,
        codes=(),
        signal=None,
        alone_deg=None,
    ):
        azimuths = np.linspace(0, spread_deg, stations, endpoint=False).tolist()
        changes = {
            "stations": [solution.stations[0].changed(azimuth_deg=x) for x in azimuths],
            "warning_details": [warning(code, "") for code in codes],
            "signal_variance_reduction": signal or reduction,
            "uncertainty": SourceUncertainty(
                level=0.9, intervals=Intervals(), waveform_bound_90_deg=alone_deg
            ),
        }
        return grade_of(
            replace(solution, graded_bound_deg=bound_deg, variance_reduction=reduction, **changes)
        )

    return grade


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("bound_deg", range(1, 125)),
        ("reduction", range(99, 0, -1)),
        ("stations", range(12, 0, -1)),
        ("spread_deg", range(360, 0, -5)),
    ],
)
def test_the_grade_falls_from_a_to_d_as_any_one_thing_gets_worse(graded, key, values):
    grades = [graded(**{key: value}) for value in values]
    assert grades == sorted(grades) and set(grades) == set("ABCD")


@pytest.mark.parametrize(
    ("letter", "limits"),
    [
        ("A", {"bound_deg": 18, "reduction": 65, "stations": 5}),
        ("B", {"bound_deg": 30, "reduction": 50, "stations": 3}),
        ("C", {"bound_deg": 60, "reduction": 30, "stations": 2}),
    ],
)
def test_a_grade_holds_at_its_limits_and_is_lost_just_beyond_any(graded, letter, limits):
    assert graded(**limits) == letter
    worse = {"bound_deg": 0.1, "reduction": -0.1, "stations": -1}
    for key, limit in limits.items():
        assert graded(**limits | {key: limit + worse[key]}) == chr(ord(letter) + 1), key


@pytest.mark.parametrize(
    ("code", "letter"),
    [
        ("origin-time-off", "A"),
        *((code, "C") for code in ("not-a-point", "wrong-motion", "verticals-reversed")),
        *((code, "C") for code in ("origin-time-kept", "band-unexplained")),
        *((code, "D") for code in ("no-solution", "few-data")),
    ],
)
def test_some_warnings_hold_the_grade_down_however_good_the_fit(graded, code, letter):
    assert graded(codes=[code]) == letter


def test_a_result_with_no_bound_is_uncertain(graded):
    assert graded(bound_deg=None) == "C"


@pytest.mark.parametrize("method", [gpuinv.scan, gpuinv.linear])
def test_without_intervals_the_grade_has_a_bound_near_the_ensemble_s(event, tmp_path, method):
    keys = {"enabled": True, "method": "ensemble", "bootstrap": 200, "evidence": False}
    changes = {f"uncertainty.{key}": x for key, x in keys.items()}
    with_ensemble = quick(event[0].parent, changes, tmp_path / "ensemble", method)
    without = quick(event[0].parent, None, tmp_path / "without", method)
    assert with_ensemble.graded_bound_deg == with_ensemble.uncertainty.bound_90_deg
    assert 0.8 < without.graded_bound_deg / with_ensemble.graded_bound_deg < 1.8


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
    assert narrow.graded_bound_deg == pytest.approx(usual.graded_bound_deg)
    assert narrow.graded_bound_deg >= bound_deg - 1e-6 and narrow.grade == usual.grade


def test_noise_is_forgiven_up_to_a_point_and_picks_need_a_sound_model(graded):
    assert [graded(25, plain, signal=55) for plain in (45, 31, 29, 17)] == list("BBCD")
    assert [graded(25, fit, alone_deg=45) for fit in (61, 59)] == list("BC")
