import json
import shutil

import h5py
import numpy as np
import pytest

import gpuinv
from gpuinv.files import named_by
from gpuinv.methods.scan import sweep
from gpuinv.misfit.tables import make_tables
from gpuinv.source.tensors import kagan_angle_deg, magnitude
from gpuinv.windows.prepare import prepare
from tests.command import assert_same_result
from tests.events import FAST, SMALL, opened, tensor_of


@pytest.mark.parametrize("grid", ["regular", "random"])
def test_the_true_source_is_found_from_a_coarse_grid(event, tmp_path, grid):
    path, truth = event
    found = gpuinv.scan(gpuinv.load_job(path, SMALL | {"search.grid": grid}), tmp_path)
    assert kagan_angle_deg(tensor_of(found), truth["tensor_nm"]) < 10
    assert found.mw == pytest.approx(magnitude(truth["tensor_nm"]), abs=0.05)
    assert found.depth_km == truth["depth_km"]
    assert gpuinv.read_solution(tmp_path) == found


@pytest.mark.parametrize(
    ("backend", "source", "tolerance"),
    [("auto", "full", 0.05), ("auto", "deviatoric", 0.003), ("numpy", "dc", 0.05)],
)
def test_the_best_points_are_those_of_brute_force(event, tmp_path, backend, source, tolerance):
    changes = {"search.source": source, "search.lag_tolerance": tolerance, "search.polish": False}
    job = gpuinv.load_job(event[0], FAST | changes)
    grid = job.search.make_grid()
    points = grid.sources(np.arange(grid.points))
    brute = np.array([make_tables(w).best_fit(points)[0] for w in prepare(job).windows.values()])
    found = gpuinv.scan(job, tmp_path, backend=backend)
    assert found.misfit == pytest.approx(brute.min(), abs=1e-12)
    result = opened(tmp_path)
    np.testing.assert_allclose(result.best_misfit[:3], np.sort(brute, axis=None)[:3], atol=1e-12)
    by_node = brute.reshape(len(brute), grid.rows, *grid.lune_shape).min(axis=1)
    excess = result.lune_misfit.values - by_node
    assert excess.min() > -1e-12 and excess.max() <= 2 * tolerance


@pytest.mark.parametrize(
    "changes",
    [
        {"search.source": "dc"},
        {"search.source": "deviatoric"},
        {"search.delta_deg": [-40, -20], "search.mw": [3.9, 4.0]},
    ],
)
def test_polish_improves_the_fit_and_keeps_the_constraints(event, tmp_path, changes):
    job = gpuinv.load_job(event[0], SMALL | changes)
    found = gpuinv.scan(job, tmp_path)
    assert found.misfit < opened(tmp_path).best_misfit[0]
    low, high = changes.get("search.delta_deg", (0, 0))
    assert low - 1e-6 <= found.delta_deg <= high + 1e-6
    if job.search.source == "dc":
        assert found.gamma_deg == pytest.approx(0, abs=1e-6)
    if job.search.mw:
        assert 3.9 - 1e-9 <= found.mw <= 4.0 + 1e-9
    at_depth = gpuinv.load_job(event[0], {"search.depths_km": [found.depth_km]})
    assert gpuinv.evaluate(at_depth, tensor_of(found)) == pytest.approx(found.misfit, abs=1e-3)


def test_the_file_has_named_axes_and_enough_to_redraw_the_fits(event, tmp_path):
    found = gpuinv.scan(gpuinv.load_job(event[0], SMALL | {"output.volume": True}), tmp_path)
    result = opened(tmp_path)
    assert json.loads(result.attrs["job"])["event"]["latitude"] is not None
    np.testing.assert_array_equal(
        result.volume.min(["gamma_deg", "delta_deg"]), result.orientation_misfit
    )
    np.testing.assert_allclose(
        result.volume.min(["strike_deg", "dip_deg", "rake_deg"]), result.lune_misfit, atol=0.006
    )
    windows = opened(tmp_path, "windows")
    fitted = (windows.source_depth_km == found.depth_km) & (windows.weight > 0)
    windows = windows.isel(window=fitted.values)
    shifts = {
        (w["station"], w["set"], w["component"]): w["measured_shift_s"] for w in found.windows
    }
    sums = {}
    for k in range(windows.sizes["window"]):
        w = windows.isel(window=k)
        shift = shifts[w.station.item(), w["set"].item(), w.component.item()] / w["dt"].item()
        data = np.pad(w["data"].values, 200)
        times = np.arange(len(data)) - 200 - shift
        slid = np.sinc(times[:, None] - w["sample"].values) @ (tensor_of(found) @ w.greens.values)
        energies = w.weight.item() * np.array([np.sum((data - slid) ** 2), data @ data])
        key = w["set"].item(), w.set_weight.item()
        sums[key] = sums.get(key, 0) + energies
    misfit = np.average([r / d for r, d in sums.values()], weights=[key[1] for key in sums])
    assert misfit == pytest.approx(found.misfit, abs=1e-5)
    assert sum(w["misfit"] for w in found.windows) == pytest.approx(found.misfit)


def interrupt(job, out):
    def stop(done, points):
        if done > points / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gpuinv.scan(job, out, progress=stop)


def first_progress(job, out, **options):
    seen = []
    gpuinv.scan(job, out, progress=lambda done, points: seen.append(done), **options)
    return seen[0]


def point_of_start(job, out):
    """As `first_progress`, where the rest of the scan does not matter."""

    def stop(done, points):
        raise KeyboardInterrupt(done)

    with pytest.raises(KeyboardInterrupt) as stopped:
        gpuinv.scan(job, out, progress=stop)
    return stopped.value.args[0]


def test_only_the_same_job_and_input_resume(event, tmp_path, monkeypatch):
    monkeypatch.setattr(sweep, "_CHECKPOINT_S", 0)
    folder = shutil.copytree(event[0].parent, tmp_path / "event")
    keys = {"output.volume": True, "uncertainty.evidence": False}
    job = gpuinv.load_job(folder / "scan.toml", SMALL | keys)
    gpuinv.scan(job, tmp_path / "calm", threads=1)
    interrupt(job, tmp_path / "same")
    for name in ("other job", "other input", "damaged"):
        shutil.copytree(tmp_path / "same", tmp_path / name)
    monkeypatch.setattr(sweep, "_BLOCK_ROWS", 16)
    assert first_progress(job, tmp_path / "same", threads=3) > 0
    assert_same_result(tmp_path / "calm", tmp_path / "same")

    (tmp_path / "damaged/checkpoint.npz").write_bytes(b"PK\3\4 cut")
    assert first_progress(job, tmp_path / "damaged") == 0
    assert point_of_start(job.changed("search", lag_tolerance=0.01), tmp_path / "other job") == 0
    record = named_by(job.folder, job.data.waveforms, "")[0]
    record.write_bytes(record.read_bytes()[:-4] + bytes(4))
    assert point_of_start(job, tmp_path / "other input") == 0


def test_a_finished_result_is_replaced_only_on_request(event, tmp_path):
    job = gpuinv.load_job(event[0], SMALL | {"search.depths_km": [10]})
    first = gpuinv.scan(job, tmp_path)
    stored = (tmp_path / "result.h5").read_bytes()
    assert gpuinv.scan(job, tmp_path) == first
    other = job.changed("search", source="dc")
    with pytest.raises(gpuinv.InputError, match="--overwrite"):
        gpuinv.scan(other, tmp_path)
    assert (tmp_path / "result.h5").read_bytes() == stored
    assert gpuinv.scan(other, tmp_path, overwrite=True).misfit > first.misfit


def test_two_runs_cannot_share_a_folder(event, tmp_path):
    job = gpuinv.load_job(event[0], SMALL)
    with pytest.raises(gpuinv.GpuinvError, match="another run"):
        gpuinv.scan(job, tmp_path, progress=lambda *_: gpuinv.scan(job, tmp_path))


def test_a_source_that_the_data_cannot_resolve_is_warned_of(event, tmp_path):
    only_t = {f"windows.{name}.shift_groups": ["T"] for name in ("body", "surface")}
    found = gpuinv.scan(gpuinv.load_job(event[0], SMALL | only_t), tmp_path)
    assert any(
        "leave free: the vertical CLVD (2 Mrr − Mtt − Mpp); the isotropic part" in warning
        for warning in found.warnings
    )


def test_a_pruned_scan_has_the_answers_of_the_exhaustive_one(event, tmp_path):
    grid = {
        "search.orientations": {"strike": 48, "dip": 12, "rake": 24},
        "search.lune": {"gamma": 13, "delta": 25},
        "search.depths_km": [6, 10],
    }
    pruned, whole = (
        gpuinv.scan(gpuinv.load_job(event[0], grid | {"search.prune": on}), tmp_path / str(on))
        for on in (True, False)
    )
    if whole.scan["backend"] == "numpy":
        pytest.skip("NumPy does not prune")
    assert whole.scan["evaluated"] == whole.scan["points"] > 3 * pruned.scan["evaluated"]
    assert (pruned.tensor_nm, pruned.misfit) == (whole.tensor_nm, whole.misfit)
    with h5py.File(tmp_path / "True/result.h5") as a, h5py.File(tmp_path / "False/result.h5") as b:
        same = [name for name in a if name.startswith(("lune_", "best_"))]
        assert len(same) > 5
        for name in same:
            np.testing.assert_array_equal(a[name], b[name], name)
        upper, exact = a["orientation_misfit"][:], b["orientation_misfit"][:]
        below = exact < pruned.scan["exact_below"]
        assert below.any() and np.all(upper >= exact) and np.all(upper[below] == exact[below])
        for name in ("lune_probability", "depth_probability"):
            assert np.abs(a["posterior"][name][:] - b["posterior"][name][:]).sum() < 1e-3
