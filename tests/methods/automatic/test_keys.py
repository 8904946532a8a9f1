"""What a job with no windows states is obeyed, and what it cannot obey is said."""

import numpy as np
import pytest

import gpuinv
from gpuinv.methods.automatic.method import is_automatic
from gpuinv.methods.scan.method import prepare_for_scan, scan_method
from gpuinv.windows.prepare import prepare
from tests.events import tensor_of
from tests.methods.automatic.runs import chosen, codes, inverted, job_of


def explicit(folder):
    return gpuinv.load_job(folder / "out/explicit.toml")


def test_the_stated_kind_centroid_and_time_function_are_kept(copy):
    (copy / "rate").write_text("0 0\n1 1\n5 0\n")
    search = {"source": "deviatoric", "depths_km": [8, 11], "north_km": [2], "east_km": [-1]}
    changes = {f"search.{key}": x for key, x in (search | {"fixed_windows": False}).items()}
    changes["time_function"] = {"file": "rate", "starts_at_origin": True}
    found = inverted(copy, changes | {"data.exclude": ["S01"], "misfit.norm": "root"})
    assert (found.source, found.alternatives, found.uncertainty) == ("deviatoric", [], None)
    assert [one.depth_km for one in found.depths] == [8, 11] and found.solved_for == ["depth_km"]
    # The centroid of a triangle is the mean of its corners.
    centroid = found.centroid
    assert (centroid.north_km, centroid.east_km, centroid.time_s) == pytest.approx((2, -1, 2), 1e-4)
    assert {entry.code for entry in found.rejected if "S01" in entry.trace} == {"excluded"}
    written = explicit(copy)
    assert (written.misfit.norm, written.search.fixed_windows) == ("root", False)
    assert (written.folder / written.time_function.file).samefile(copy / "rate")


def test_limits_and_listed_models_are_kept(copy):
    changes = {"search.mw": [5.1, 5.2], "search.delta_deg": [10, 30], "search.depths_km": [10]}
    changes["time_function"] = {"shape": "gaussian", "duration_s": 3, "delay_s": 0.5}
    changes["uncertainty"] = {"model_files": ["crust.model"], "bootstrap": 60, "level": 0.8}
    found = inverted(copy, changes)
    uncertainty, ends = found.uncertainty, found.uncertainty.intervals
    assert 5.1 - 1e-6 < ends.mw[0] <= found.mw + 1e-6 and found.mw - 1e-6 <= ends.mw[1] <= 5.2
    assert 9.999 < found.delta_deg <= 30 and ends.depth_km == [10, 10]
    assert (found.centroid.time_s, found.centroid.half_duration_s) == (0.5, 1.5)
    assert (uncertainty.models, uncertainty.replicates, uncertainty.level) == (1, 60, 0.8)
    assert "the ensemble does not use search.delta_deg" in found.warnings


def test_a_weight_file_chooses_the_traces_and_gives_first_motions(copy):
    rows = "S00 0 0 0 0 0 1", "S01/+1 0 1 1 1 1 1", "S02 0 0 0 1 0 1", "S03/-1 0 0 0 0 0 0"
    (copy / "weights").write_text("\n".join(rows))
    changes = {"data.weights": "weights", "misfit.polarity_weight": 0.01, "search.source": "dc"}
    changes["uncertainty"] = {"method": "posterior", "samples": 100, "bootstrap": 0}
    found = inverted(copy, changes | {"quality.max_amplitude_ratio": 50})
    traces = {fit.station[3:6] + fit.component for fit in found.windows}
    assert traces == {"S00T", "S01Z", "S01R", "S01T", "S02Z", "S02T"}
    assert {fit.station[3:6] for fit in found.windows if fit.set.startswith("body")} <= {"S01"}
    assert sorted((p.label, p.sign) for p in found.polarities) == [("S01", 1), ("S03", -1)]
    assert {entry.code for entry in found.rejected if "S05" in entry.trace} == {"no-weight"}
    assert found.uncertainty.method is None and explicit(copy).quality.checks("amplitude")


def test_a_norm_with_no_kernel_gets_a_grid_that_it_can_finish(sound):
    job = gpuinv.load_job(
        sound[0] / "scan.toml", {"misfit.norm": "l1", "uncertainty.method": "posterior"}
    )
    made = prepare_for_scan(job, 1)
    assert made.settings.search.make_grid().points < 20_000
    assert (
        sum("no kernel" in line or "the posterior" in line for line in made.account.explanation)
        == 2
    )
    stated = chosen(sound[0], {"misfit.norm": "l1", "search.lune": {"gamma": 9, "delta": 11}})
    assert stated.settings.search.lune.gamma == 9


def test_one_key_brings_back_the_windows_that_the_other_methods_take(sound, tmp_path):
    changes = {"search.depths_km": [10], "search.source": "dc"}
    found = inverted(sound[0], changes | {"automatic.enabled": False}, tmp_path / "scan")
    assert [one.set for one in found.window_sets] == ["body", "surface"]
    assert found.automatic is None and not (tmp_path / "scan/explicit.toml").exists()
    job = job_of(sound[0], changes)
    assert gpuinv.evaluate(job, tensor_of(found)) == pytest.approx(found.misfit, rel=1e-4)
    assert gpuinv.linear(job, tmp_path / "linear").window_sets == found.window_sets


def test_a_key_of_a_default_set_amends_the_defaults(sound):
    usual = prepare(job_of(sound[0], {"search.depths_km": [10]})).settings.windows
    sets = chosen(sound[0], {"windows.body.max_shift_s": 0.7, "search.depths_km": [10]})
    amended = usual["body"].model_copy(update={"max_shift_s": 0.7})
    assert sets.settings.windows == usual | {"body": amended}


@pytest.mark.parametrize(
    "changes",
    [
        {"search.source": "force"},
        {"search.source": "dc+iso"},
        {"search.source": "fixed", "search.mechanism": [0, 45, 90]},
        {"misfit.polarity_weight": 1},
    ],
)
def test_what_has_no_tensor_to_solve_for_takes_the_default_windows(sound, changes):
    assert is_automatic(job_of(sound[0])) and not is_automatic(job_of(sound[0], changes))


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"likelihood": "tempered"}, "the ensemble does not use uncertainty.likelihood"),
        ({"method": "posterior", "models": 9}, "the posterior does not use uncertainty.models"),
    ],
)
def test_a_key_of_the_other_kind_of_interval_is_named(sound, keys, said):
    assert [one.text for one in scan_method().check(job_of(sound[0], {"uncertainty": keys}))] == [
        said
    ]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"uncertainty": {"method": "posterior"}, "search.simplest": True}, "uncertainty.method"),
        ({"uncertainty": {"model_files": ["absent.model"]}}, "absent.model"),
        ({"data.exclude": ["S*"]}, "no trace is usable"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_place(sound, tmp_path, changes, said):
    with pytest.raises(gpuinv.InputError, match=said):
        inverted(sound[0], changes, tmp_path)


def test_one_station_with_no_magnitude_or_depth_is_graded_low(copy):
    origin = {"time": "2020-01-01T00:00:00Z", "latitude": 40, "longitude": 20}
    changes = {"event": origin, "data.exclude": ["S0[1-5]"], "uncertainty": {"models": 2}}
    found = inverted(copy, changes)
    assert found.grade == "D" and "azimuthal-gap" in codes(found)
    assert len(found.stations) == 1 and np.isclose(found.mw, 5, atol=0.3)
