"""Solutions are what their types and docs/solution.md say, and their parts are still dicts."""

import copy
import dataclasses
import json
import pickle
import shutil

import pytest
import yaml

import gpuinv
from gpuinv.record import Record
from gpuinv.results.schema.source import Percentages
from gpuinv.source.planes import direction
from gpuinv.synthetic import write_event
from tests.events import quick, write_cmt3d_folder
from tests.results.conformance import departures
from tools.result_reference import PAGE, records, reference

ON = {"uncertainty.enabled": True}
# The true source contradicts some of these first motions. S04 is left out.
WEIGHTS = "".join(f"{name} 0 1 1 1 1 1 0 0\n" for name in ("S01/+1", "S02/-1", "S03/+1"))
CASES = "scan", "linear", "na", "cmt3d", "force"


@pytest.fixture(scope="module")
def solutions(event, tmp_path_factory):
    """One of each method, with the options that add keys."""
    out = tmp_path_factory.mktemp("solutions")
    folder = shutil.copytree(event[0].parent, out / "event")
    (folder / "w.dat").write_text(WEIGHTS)
    depths = {"search.depths_km": [6, 10, 14]}
    linear = {"search.times_s": [-1, 0, 1], "uncertainty.data_sigma": 1e-7}
    na = {"neighbourhood.iterations": 3, "neighbourhood.cutoff": 0.9}
    force = 3e12 * direction(250, 120)
    write_event(out / "slide", 4, tensor_nm=force, depth_km=2, force=True, noise=0.005)
    of_force = {"search.source": "force", "search.depths_km": [2], "event.magnitude": 4}
    of_force["search.orientations"] = {"strike": 24, "dip": 12}
    parameters = write_cmt3d_folder(out / "derivatives")
    return {
        "scan": quick(folder, ON | depths | {"data.weights": "w.dat"}, out / "scan"),
        "linear": quick(folder, ON | linear, out / "linear", gpuinv.linear),
        "na": quick(folder, na, out / "na", gpuinv.na),
        "cmt3d": gpuinv.cmt3d(parameters, out / "cmt3d", changes={"uncertainty.bootstrap": 10}),
        "force": quick(out / "slide", ON | of_force),
    }


def parts_of(value):
    """Every Record in a value, at any depth."""
    if isinstance(value, Record):
        yield value
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from parts_of(item)


def test_the_reference_is_up_to_date():
    assert PAGE.read_text(encoding="utf-8") == reference(), "Run: python -m tools.result_reference"


@pytest.mark.parametrize("case", CASES)
def test_a_solution_has_the_declared_types_as_made_and_as_read(solutions, case):
    made = solutions[case]
    read = gpuinv.Solution.from_json(made.to_json())
    assert list(departures(made)) == list(departures(read)) == []
    assert read == made


def test_the_reference_has_every_part_that_solutions_hold(solutions):
    held = {type(part) for solution in solutions.values() for part in parts_of(vars(solution))}
    assert len(held) > 20 and held <= set(records())


def test_wrong_types_and_keys_are_noticed(solutions):
    scan = solutions["scan"]
    wrong = dataclasses.replace(
        scan,
        mw="4.6",
        centroid=dict(scan.centroid),
        planes=[[1.0, 2.0, None]],
        percent=Percentages.as_stored([("iso", 1.0), ("clvd", True), ("other", 0.0)]),
    )
    assert set(departures(wrong)) == {
        "solution.mw is of type str",
        "solution.centroid is of type dict",
        "solution.planes[][] is of type NoneType",
        "solution.percent.clvd is of type bool",
        "solution.percent.other is not declared",
        "solution.percent.dc is absent",
    }


@pytest.mark.parametrize("case", CASES)
def test_parts_are_the_dicts_of_the_json(solutions, case):
    solution = solutions[case]
    plain = json.loads(solution.to_json())
    assert dataclasses.asdict(solution) == plain
    assert solution.windows[0]["correlation"] == plain["windows"][0]["correlation"]
    assert list(solution.centroid.items()) == list(plain["centroid"].items())
    for part in parts_of(vars(solution)):
        assert json.loads(json.dumps(part)) == part == {**part}
        assert all(getattr(part, key) is value for key, value in part.items())


@pytest.mark.parametrize("case", CASES)
def test_a_solution_and_its_parts_are_written_as_plain_yaml(solutions, case):
    solution = solutions[case]
    plain, copied = json.loads(solution.to_json()), dataclasses.asdict(solution)
    assert list(parts_of(copied)) == []
    assert yaml.safe_load(yaml.safe_dump(copied)) == plain
    for dump in (yaml.safe_dump, yaml.dump):
        assert yaml.safe_load(dump(solution.centroid)) == plain["centroid"]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "again",
    [copy.copy, copy.deepcopy, dataclasses.replace, lambda x: pickle.loads(pickle.dumps(x))],
)
def test_a_copy_is_equal_and_keeps_its_types(solutions, case, again):
    copied = again(solutions[case])
    assert copied is not solutions[case] and copied.to_json() == solutions[case].to_json()
    assert list(departures(copied)) == []


def test_a_program_may_change_a_copy_as_it_would_a_dict(solutions):
    scan = solutions["scan"]
    centroid = copy.copy(scan.centroid)
    centroid["time_s"] = 7.0
    changed = dataclasses.replace(scan, centroid=centroid, details={"note": "mine"})
    written = json.loads(changed.to_json())
    assert (written["centroid"]["time_s"], written["details"]) == (7, {"note": "mine"})
    assert (centroid.time_s, scan.centroid.time_s) == (7, 0)


def test_a_key_that_does_not_apply_is_absent_and_its_attribute_none(solutions):
    details = solutions["scan"].details
    assert "rise_s" not in details and details.rise_s is None and details.get("rise_s", 3) == 3
    with pytest.raises(KeyError):
        details["rise_s"]


def test_a_warning_has_its_text_its_code_and_its_stations(solutions):
    scan = solutions["scan"]
    assert [one.text for one in scan.warning_details] == scan.warnings
    wrong = [[p.station] for p in scan.polarities if not p.agrees]
    named = [one.stations for one in scan.warning_details if one.code == "polarity-contradicted"]
    assert wrong and named == wrong
    unlisted = {r.trace for r in scan.rejected if r.code == "no-weight"}
    assert unlisted == {f"XX.S04..BH{component}" for component in "ZRT"}
