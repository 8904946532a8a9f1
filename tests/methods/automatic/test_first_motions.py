"""Picks in a whole inversion: its result, its explicit job, its figures, and changes to them."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import gpuinv
from gpuinv.methods.ensembles import graded
from gpuinv.results.solution import source_values
from gpuinv.source.planes import fault_planes
from gpuinv.source.tensors import kagan_angle_deg
from tests.events import quick
from tests.methods.automatic.runs import codes, inverted, job_of
from tests.picks.networks import picks_of, radiation
from tests.wrong_earth import EPICENTRE


def listed(plane, **more):
    picks = picks_of(plane, epicentre=EPICENTRE, **more)
    return {"first_motions.picks": [pick.model_dump(exclude_none=True) for pick in picks]}


@pytest.fixture(scope="module")
def contradicted(sound, tmp_path_factory):
    """The sound event, with the picks of the opposite slip and one at a recorded station."""
    strike, dip, rake = fault_planes(sound[1])[0]
    changes = listed((strike, dip, rake + 180)) | {"uncertainty.enabled": True}
    changes["first_motions.picks"].append({"station": "S00", "sign": -1, "time_s": 30.0})
    out = tmp_path_factory.mktemp("contradicted")
    return out, inverted(
        sound[0], changes | {"uncertainty.models": 2, "uncertainty.bootstrap": 200}, out
    )


def test_sound_picks_against_the_waveforms_are_heard(found, contradicted):
    s = contradicted[1]
    assert "first-motions-disagree" in codes(s) - codes(found)
    assert s.graded_bound_deg > 60 > found.graded_bound_deg and s.grade == "D"
    assert s.mw == pytest.approx(found.mw, abs=0.2)


def test_picks_that_agree_do_not_narrow_the_bound_of_a_good_fit(sound, found):
    uncertainty = found.uncertainty.changed(bound_90_deg=10.0, waveform_bound_90_deg=40.0)
    fit = SimpleNamespace(function=SimpleNamespace(tables=SimpleNamespace(groups=())))
    solutions = (
        replace(found, uncertainty=uncertainty, variance_reduction=x) for x in (50, 60, 80)
    )
    bounds = [graded(s, job_of(sound[0]), fit).graded_bound_deg for s in solutions]
    assert bounds == pytest.approx([10, 20, 40])


def test_the_result_lists_each_pick_with_its_ray(contradicted):
    s = contradicted[1]
    assert len(s.picks) == 31 and {pick.by for pick in s.picks} == {"person"}
    rays = np.transpose([(pick.azimuth_deg, pick.takeoff_deg) for pick in s.picks])
    if s.source == "dc":
        expected = radiation(s.planes[0], *rays)[0]
        np.testing.assert_allclose([pick.radiation for pick in s.picks], expected, atol=1e-6)
    assert all(pick.agrees == (pick.sign * pick.radiation > 0) for pick in s.picks)
    assert s.picks[0].takeoff_deg > 160
    assert [pick.time_s for pick in s.picks if pick.station == "XX.S00..BH"] == [30]


def test_the_explicit_job_gives_the_same_source(contradicted, tmp_path):
    again = gpuinv.scan(contradicted[0] / "explicit.toml", tmp_path, threads=1)
    assert again.picks == contradicted[1].picks
    assert again.tensor_nm == contradicted[1].tensor_nm


def test_the_figures_show_the_picks(contradicted):
    result = gpuinv.Inversion(contradicted[0])
    (onsets,), (ball,) = result.figures("onsets"), result.figures("beachball")
    assert "▽ 95 %, person" in [text.get_text() for text in onsets.axes[0].texts]
    marks = {line.get_label(): len(line.get_xdata()) for line in ball.axes[0].lines}
    signs = [pick.sign for pick in contradicted[1].picks]
    assert (marks["up"], marks["down"]) == (signs.count(1), signs.count(-1))


def test_a_person_changes_a_first_motion(sound):
    event = gpuinv.PreparedEvent(job_of(sound[0]), threads=1)
    fits = [
        event.solve(event.choices.with_first_motion("S01", sign), intervals=False)
        for sign in (1, -1)
    ]
    assert [(s.picks[0].station, s.picks[0].sign) for s in fits] == [
        ("XX.S01..BH", 1),
        ("XX.S01..BH", -1),
    ]
    right, wrong = sorted(fits, key=lambda s: not s.picks[0].agrees)
    assert wrong.pick_misfit > right.pick_misfit
    assert event.choices.with_first_motion("S01", 1).without("S01").picks == ()
    with pytest.raises(gpuinv.InputError, match="no station"):
        event.choices.with_first_motion("NONE", 1)


def test_a_job_with_windows_counts_picks_only_if_it_asks(folder):
    plane = 130, 80, 10
    changes = listed(plane) | {"search.source": "dc", "search.lune": {"gamma": 1, "delta": 1}}
    without = quick(folder, changes)
    asked = quick(folder, changes | {"first_motions.enabled": True, "first_motions.weight": 1.0})
    assert not without.picks and without.pick_misfit is None
    assert kagan_angle_deg(source_values(asked), source_values(without)) > 30
    assert asked.misfit == pytest.approx(1 - asked.variance_reduction / 100)
    assert asked.misfit + asked.pick_misfit == pytest.approx(asked.depths[0].misfit)
