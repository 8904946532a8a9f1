"""The backends against a calculation that shifts and subtracts traces."""

import shutil
import subprocess
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from gpuinv.backends import choose_backend, cpu
from gpuinv.backends.base import NumpyEngine
from gpuinv.backends.tables import make_tables
from gpuinv.backends.thinning import thin
from gpuinv.errors import InputError
from gpuinv.greens.base import element_weights
from gpuinv.job.search import Search
from gpuinv.source.tensors import BASIS, magnitude, moment_of_mw
from gpuinv.windows.types import Window


@pytest.fixture(params=["numpy", "portable", "avx2", "avx512"])
def engine(request):
    if request.param == "numpy":
        return NumpyEngine
    if request.param not in cpu.instruction_sets():
        pytest.skip(f"the {request.param} kernel does not run here")
    return partial(cpu.CpuEngine, instruction_set=request.param)


def random_windows(seed):
    """Seeds walk through one station, zero shift, whole and fractional lags, and Mw −1 to 9."""
    rng = np.random.default_rng(seed)
    size = moment_of_mw(-1 + seed % 11)
    source, windows = rng.normal(size=6) * size, []
    for name, groups in (("body", ["ZR"]), ("surface", ["ZR", "T"] if seed % 3 else ["ZRT"])):
        n = int(rng.integers(21, 48))
        max_shift, step = [(0, 0.5), (1.5, 0.5), (2.25, 1 / 32), (1, 0.125)][seed % 4]
        smooth = np.exp(-(np.subtract.outer(range(n), range(n)) ** 2) / 8) * np.hanning(n)
        for station in range(1 if seed % 5 == 0 else 3):
            azimuth = rng.uniform(0, 360)
            for group, component in ((g, c) for g in groups for c in g):
                mixing = element_weights(component, azimuth) if seed % 2 else np.eye(6)
                greens = mixing @ rng.normal(size=(mixing.shape[1], n)) @ smooth * 1e-20
                data = np.roll(source @ greens, 1) + rng.normal(size=n) @ smooth * size * 1e-20
                weight = 0 if component == "R" and rng.random() < 0.4 else rng.uniform(0.5, 2)
                cut = data, greens, 0.5, max_shift, step, weight, len(name)
                windows.append(Window(str(station), name, component, group, *cut))
    return windows


def shift_and_subtract(windows, tensors):
    residuals, energies, weights = defaultdict(float), defaultdict(float), {}
    for w in windows:
        data = np.pad(w.data, 60)
        lags = np.arange(-w.max_shift_s, w.max_shift_s + 1e-9, w.lag_step_s) / w.dt
        offsets = np.subtract.outer(np.arange(len(data)) - 60, np.arange(len(w.data)))
        slid = np.sinc(offsets - lags[:, None, None]) @ (tensors @ w.greens).T
        residuals[w.set_name, w.station, w.group] += w.weight * ((data[:, None] - slid) ** 2).sum(1)
        energies[w.set_name] += w.weight * data @ data
        weights[w.set_name] = w.set_weight
    total = sum(weights[key[0]] * r.min(axis=0) / energies[key[0]] for key, r in residuals.items())
    return total / sum(weights.values())


GRIDS = [
    {"lune": {"gamma": 3, "delta": 5}},
    {"lune": {"gamma": 1, "delta": 47}},
    {"lune": {"gamma": 2, "delta": 16}, "delta_deg": [-20, 70], "rake_deg": [100, 170]},
    {"lune": {"gamma": 3, "delta": 3}, "grid": "random", "seed": 4},
    {"lune": {"gamma": 5}, "source": "deviatoric"},
    {"source": "dc", "grid": "random"},
    {"source": "dc", "dip_deg": [20, 50]},
]


@pytest.mark.parametrize("seed", range(14))
def test_misfits_equal_the_time_domain_calculation(engine, seed):
    windows, mw = random_windows(seed), -1 + seed % 11
    limits = (mw - 0.3, mw - 0.1) if seed % 3 == 1 else None
    tables = make_tables(windows, limits)
    cells = {"orientations": {"strike": 7, "dip": 3, "rake": 5}}
    grid = Search(**GRIDS[seed % 7], **cells).make_grid()
    rows = np.arange(seed % 5, grid.rows, 11)
    m = grid.sources((rows[:, None] * grid.nodes + np.arange(grid.nodes)).ravel())
    loaded = engine(tables, grid)
    misfit, size = loaded.score(m)
    tensors = tables.tensors_nm(m, size.astype(float))
    direct = shift_and_subtract(windows, tensors)
    np.testing.assert_allclose(misfit, direct, rtol=1e-5)
    sweep = loaded.sweep(rows, volume=True)
    np.testing.assert_allclose(sweep.volume.ravel(), direct, rtol=1e-5)
    np.testing.assert_array_equal(sweep.row_misfit, sweep.volume.min(axis=1))
    np.testing.assert_array_equal(sweep.row_node, sweep.volume.argmin(axis=1))
    np.testing.assert_array_equal(sweep.node_misfit, sweep.volume.min(axis=0))
    np.testing.assert_array_equal(sweep.node_row, rows[sweep.volume.argmin(axis=0)])
    if limits:
        assert np.abs(magnitude(tensors) - np.mean(limits)).max() < 0.1 + 1e-6
    else:
        nearby = np.concatenate([0.9 * tensors[:9], 1.1 * tensors[:9]])
        assert (shift_and_subtract(windows, nearby) > np.tile(direct[:9], 2) - 1e-7).all()


@pytest.mark.parametrize("kind", ["regular", "random"])
def test_points_past_two_to_the_32_are_the_right_ones(engine, kind):
    counts = {"strike": 7001, "dip": 1003, "rake": 3001}
    grid = Search(lune={"gamma": 3, "delta": 5}, orientations=counts, grid=kind).make_grid()
    row = (6000 * 1003 + 700) * 3001 + 2000
    assert row > 2**32
    cell = np.array([360 / 7001, 0.07, 180 / 3001])
    centre = 6000.5 * cell[0], np.degrees(np.arccos(1 - 700.5 / 1003)), -90 + 2000.5 * cell[2]
    assert (np.abs(grid.angles(row * 15 + 7)[2:] - centre) <= cell / 2).all()
    tables = make_tables(random_windows(3))
    sweep = engine(tables, grid).sweep(np.array([row]), volume=True)
    expected = tables.best_fit(grid.sources(row * 15 + np.arange(15)))[0]
    np.testing.assert_allclose(sweep.volume[0], expected, rtol=1e-5)
    assert (sweep.node_row == row).all()


@pytest.mark.parametrize("seed", [2, 3, 6, 7, 10])
@pytest.mark.parametrize("tolerance", [3e-4, 3e-3, 3e-2])
def test_thinning_errs_upward_by_at_most_twice_the_tolerance(seed, tolerance):
    tables = make_tables(random_windows(seed))
    thinned = thin(tables, tolerance)
    m = np.random.default_rng(seed).normal(size=(3000, 6)) @ BASIS
    m /= np.linalg.norm(m, axis=1, keepdims=True)
    error = thinned.best_fit(m)[0] - tables.best_fit(m)[0]
    assert error.min() > -1e-12
    assert error.max() <= 2 * tolerance
    if tolerance > 1e-3:
        assert sum(len(g.table) for g in thinned.groups) < sum(len(g.table) for g in tables.groups)


def test_without_the_kernel_auto_says_it_is_slow_and_cpu_is_an_error(monkeypatch, tmp_path):
    monkeypatch.setattr(cpu, "_path", lambda name: tmp_path / name)
    name, (warning,) = choose_backend("auto")
    assert name == "numpy"
    assert "slow" in warning
    with pytest.raises(InputError, match="without its compiled kernel"):
        choose_backend("cpu")


@pytest.mark.skipif(not shutil.which("nvcc"), reason="nvcc is not installed")
def test_the_templates_compile_as_cuda_device_code(tmp_path):
    kernels = Path(__file__).parents[2] / "kernels"
    source = Path(__file__).with_name("instantiate.cu")
    flags = "-std=c++17", "-cubin", "-arch=sm_80", f"-I{kernels}"
    done = subprocess.run(["nvcc", *flags, source, "-o", tmp_path / "a"], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
