"""Stored names are a promise: a change that fails here needs a new version and a migration."""

import json

import h5py
import numpy as np
import pytest

import gpuinv
from gpuinv.catalog import outputs
from gpuinv.figures import gallery
from gpuinv.results import store
from gpuinv.results.layout import Variable, lay_out
from tests.events import opened, quick

WINDOWS = """station set component group start_s dt max_shift_s lag_step_s weight set_weight
static_shift_s distance_km azimuth_deg scale taper noise_rms samples source_depth_km delay_s
data greens"""
ROOT = """orientation_misfit orientation_mw orientation_node lune_misfit lune_variance_reduction
lune_tensor_nm depth_misfit depth_tensor_nm best_misfit best_variance_reduction best_index
best_offset best_depth_km best_tensor_nm"""
SOLUTION = """method event mw moment_nm depth_km centroid tensor_nm planes gamma_deg delta_deg
percent axes coefficients_nm force misfit variance_reduction amplitude_variance_reduction
correlation uncertainty depths depth_parabola details stations windows polarities warnings rejected
scan format_version"""


@pytest.fixture
def out(event, tmp_path):
    quick(event[0].parent, out=tmp_path)
    return tmp_path


def test_version_1_has_these_names(out):
    assert set(opened(out).data_vars) >= set(ROOT.split())
    assert set(opened(out, "windows").data_vars) >= set(WINDOWS.split())
    assert set(json.loads((out / "solution.json").read_text())) >= set(SOLUTION.split())


def test_a_newer_format_and_a_catalog_are_refused_by_name(out):
    with h5py.File(out / "result.h5", "r+") as file:
        file.attrs["format_version"] = 2
    solution = json.loads((out / "solution.json").read_text())
    (out / "solution.json").write_text(json.dumps(solution | {"format_version": 2}))
    outputs.write_rest(out, [], [], 0, figures=False)
    for name, said in (
        ("result.h5", "Upgrade"),
        ("solution.json", "Upgrade"),
        ("catalog.h5", "catalog, not"),
    ):
        with pytest.raises(gpuinv.InputError, match=said):
            gpuinv.read_solution(out / name)


def test_only_a_new_result_removes_figures_and_only_gpuinv_s(event, out):
    names = ["mine.png", "waveforms-2.pdf", *(f"{name}.png" for name in gallery.FIGURES)]
    (out / "figures").mkdir()
    for name in names:
        (out / "figures" / name).touch()
    (out / "result.h5").touch()
    gpuinv.report(out, figures=False)
    assert {path.name for path in out.glob("figures/*")} == set(names)
    quick(event[0].parent, out=out)
    assert [path.name for path in out.glob("figures/*")] == ["mine.png"]


def test_a_first_result_removes_no_figure(event, tmp_path):
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures/stations.pdf").write_text("the user's own")
    quick(event[0].parent, out=tmp_path)
    assert (tmp_path / "figures/stations.pdf").read_text() == "the user's own"


def test_a_damaged_result_is_said_to_be(tmp_path):
    (tmp_path / "result.h5").write_text("cut short")
    with pytest.raises(gpuinv.InputError, match="not a whole gpuinv result"):
        gpuinv.read_solution(tmp_path)


def test_a_packed_result_is_small_and_has_the_same_values(event, tmp_path, monkeypatch):
    """Beside one whose streamed arrays stay as they were written, and whose windows are exact."""
    depths = {"search.depths_km": [6, 10], "output.volume": True}
    assert quick(event[0].parent, depths, tmp_path / "packed").depth_km == 10
    monkeypatch.setattr(store, "MOST_PACKED_BYTES", 0)
    monkeypatch.setattr(store, "_rounded", lambda traces, bits: traces)
    quick(event[0].parent, depths, tmp_path / "plain")
    assert opened(tmp_path / "packed").equals(opened(tmp_path / "plain"))
    assert {path.name for path in tmp_path.glob("*/result.*")} == {"result.h5"}
    with h5py.File(tmp_path / "packed/result.h5") as file:
        greens = file["windows/greens"]
        assert greens.dtype == "f8" and greens.id.get_storage_size() < 0.35 * greens.nbytes
        assert file["volume"].compression == "gzip"
    packed, plain = (opened(tmp_path / name, "windows") for name in ("packed", "plain"))
    allowed = np.where(plain.source_depth_km == 10, 6e-8, 3.1e-5)
    for name in ("data", "greens"):
        errors = abs(packed[name] - plain[name]).max("sample") / abs(plain[name]).max("sample")
        assert (allowed >= errors.fillna(0).T).all()


def test_a_kill_while_a_result_is_packed_loses_no_search(tmp_path, monkeypatch):
    mark, groups = "mark", {"/": ({"x": range(3)}, {"y": Variable(("x",))})}
    stream = store.Stream(tmp_path, mark, lay_out(groups, {}))
    stream.start()
    stream.write({"y": np.array([1, 2, 3], "f4")}, 0)
    stream.checkpoint({"done": 3})
    with monkeypatch.context() as patch, pytest.raises(TypeError):
        patch.setattr(store, "_figures", None)  # which is called just before the last step
        stream.finish(lay_out(stream.read_back(groups), {}))
    again = store.Stream(tmp_path, mark, lay_out(groups, {}))
    assert again.saved_state() == {"done": 3}
    again.finish(lay_out(again.read_back(groups), {}))
    assert opened(tmp_path).y.values.tolist() == [1, 2, 3]
    assert [path.name for path in tmp_path.iterdir()] == ["result.h5"]
