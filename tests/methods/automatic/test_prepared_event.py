"""An event that is prepared once, and solved under other choices."""

import shutil

import pytest

import gpuinv
from gpuinv.source.tensors import tensor_angle_deg
from gpuinv.windows import cutter, forward
from tests.events import tensor_of
from tests.methods.automatic.runs import job_of

WITH_INTERVALS = {"uncertainty.enabled": True, "uncertainty.models": 4}


@pytest.fixture(scope="module")
def prepared(sound):
    return gpuinv.PreparedEvent(job_of(sound[0], WITH_INTERVALS), threads=1)


def assert_same(solution, expected):
    assert tensor_angle_deg(tensor_of(solution), tensor_of(expected)) < 0.2
    assert solution.mw == pytest.approx(expected.mw, abs=0.002)
    assert solution.misfit == pytest.approx(expected.misfit, abs=1e-3)
    assert (solution.source, solution.centroid) == (expected.source, expected.centroid)
    assert solution.depth_km == expected.depth_km and len(solution.windows) == len(expected.windows)


def test_its_own_choices_give_the_scan_s_solution(prepared, found):
    assert_same(prepared.solution, found)
    assert (prepared.solution.grade, prepared.solution.warnings) == (found.grade, found.warnings)
    assert prepared.solution.graded_bound_deg == pytest.approx(found.graded_bound_deg, rel=0.05)


def test_changed_choices_give_what_their_job_gives(prepared, tmp_path):
    band = prepared.solution.window_sets[-1].set
    choices = (
        prepared.choices.without("S01").without("XX.S02", components="T").without(bands=[band])
    )
    choices = choices.changed(depths_km=[300, 6, 200], source="deviatoric")
    solution = prepared.solve(choices, intervals=False)
    assert_same(solution, gpuinv.scan(prepared.job(choices), tmp_path, threads=1))
    assert solution.source == "deviatoric" and [one.depth_km for one in solution.depths] == [
        6,
        200,
        300,
    ]
    traces = {fit.station[3:6] + fit.component for fit in solution.windows}
    assert [one.used for one in solution.automatic.bands if one.set == band] == [False]
    assert "S02Z" in traces and not traces & {"S01Z", "S01R", "S01T", "S02T"}
    assert band not in {fit.set for fit in solution.windows} and solution.uncertainty is None
    assert {one.trace for one in solution.rejected if one.code == "not-chosen"} >= {"XX.S02..BHT"}


def test_leaving_a_station_out_filters_and_computes_nothing_again(prepared, monkeypatch):
    def refuse(*arguments):
        raise AssertionError("this was in memory")

    before = prepared.solve(prepared.choices)
    monkeypatch.setattr(cutter, "with_data", refuse)
    monkeypatch.setattr(forward.Forward, "_greens", refuse)
    fewer = prepared.solve(prepared.choices.without("S03"))
    assert len(fewer.stations) == 5 and len(fewer.uncertainty.jackknife) == 5
    assert fewer.tensor_nm != before.tensor_nm == prepared.solve(prepared.choices).tensor_nm


def test_the_recordings_are_read_once(copy):
    event = gpuinv.PreparedEvent(job_of(copy, {"search.depths_km": [10], "search.source": "dc"}))
    for path in copy.glob("waveforms/*"):
        path.write_bytes(b"")
    assert event.solve(event.choices.changed(depths_km=[12]), intervals=False).depth_km == 12
    shutil.rmtree(copy / "waveforms")
    assert event.solve(event.choices.without("S00"), intervals=False).depth_km == 10


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda c: c.without("S9"), "matches no station.*XX.S00"),
        (lambda c: c.without(bands=["love"]), "no such band.*surface_"),
        (lambda c: c.without("S01", components="NE"), "Use Z, R and T"),
        (lambda c: c.without(["S01"]), "an argument of its own"),
        (lambda c: c.without("S*"), "no window would be left"),
        (lambda c: c.changed(source="force"), "Use dc, deviatoric or full"),
        (lambda c: c.changed(depths_km=[-1]), "between 0 and 800"),
        (lambda c: c.changed(depths_km=[]), "at least one"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused(prepared, change, said):
    with pytest.raises(gpuinv.InputError, match=said):
        change(prepared.choices)


def test_a_job_with_windows_has_no_choices(event):
    with pytest.raises(gpuinv.InputError, match="only an automatic job"):
        gpuinv.PreparedEvent(event[0])
