"""The backends against a calculation that shifts and subtracts traces."""

import numpy as np
import pytest

from gpuinv import compiled
from gpuinv.backends import choose_backend, native
from gpuinv.backends.cuda import device
from gpuinv.errors import InputError
from gpuinv.job.search import Search
from gpuinv.misfit.function import Misfit
from gpuinv.misfit.likelihood import Likelihood
from gpuinv.misfit.tables import make_delayed_tables, make_tables
from gpuinv.misfit.thinning import thin
from gpuinv.source.tensors import BASIS, magnitude
from tests.backends.cases import random_windows, shift_and_subtract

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
    loaded = engine(Misfit(tables), grid)
    misfit, size = loaded.score(m)
    tensors = tables.sources(m * size[:, None])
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
    sweep = engine(Misfit(tables), grid).sweep(np.array([row]), volume=True)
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
    monkeypatch.setattr(device, "has_driver", lambda: False)
    monkeypatch.setattr(compiled, "kernel_file", lambda name: tmp_path / name)
    monkeypatch.setattr(compiled, "_runnable", compiled._runnable.__wrapped__)
    monkeypatch.delenv("GPUINV_KERNEL", raising=False)
    backend, (*_, warning) = choose_backend("auto")
    assert backend.name == "numpy"
    assert warning.code == "slow-backend"
    with pytest.raises(InputError, match="without its compiled kernel"):
        choose_backend("cpu")


def unit_coordinates(seed, count):
    m = np.random.default_rng(seed).normal(size=(count, 6))
    return m / np.linalg.norm(m, axis=1, keepdims=True)


@pytest.mark.parametrize("seed", range(1, 9))
def test_the_root_norm_and_polarities_equal_the_time_domain_calculation(engine, seed):
    windows, normalise = random_windows(seed), ("set", "all")[seed % 2]
    (tables,) = make_delayed_tables(windows, (0,), normalise=normalise)
    norm, weight, polarity_vectors = (
        ("root", "l2")[seed % 4 == 0],
        0.3 * (seed > 2),
        unit_coordinates(seed, 7),
    )
    asked = Misfit(tables, windows, norm, normalise, polarity_vectors, weight).for_search(
        0, tables.scale_nm
    )
    grid = Search(**GRIDS[seed % 4], orientations={"strike": 7, "dip": 3, "rake": 5}).make_grid()
    rows = np.array([5, 40, 77])
    m = grid.sources((rows[:, None] * grid.nodes + np.arange(grid.nodes)).ravel())
    loaded = engine(asked, grid)
    misfit, size = loaded.score(m)
    waveform = shift_and_subtract(windows, tables.sources(m * size[:, None]), norm, normalise)
    direct = (1 - weight) * waveform + weight * (m @ polarity_vectors.T < 0).mean(axis=1)
    np.testing.assert_allclose(misfit, direct, rtol=2e-5)
    np.testing.assert_allclose(loaded.sweep(rows, volume=True).volume.ravel(), direct, rtol=2e-5)


@pytest.mark.parametrize("norm", ["root", "l1", "zhu", "zhao"])
@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_each_norm_is_exact_at_its_best_size(norm, seed):
    windows, normalise = random_windows(seed), ("set", "all")[seed % 2]
    (tables,) = make_delayed_tables(windows, (0,), normalise=normalise)
    asked, m = Misfit(tables, windows, norm, normalise), unit_coordinates(seed, 30)
    misfit, size = asked.best_fit(m)
    tensors = tables.sources(m * size[:, None])
    direct = shift_and_subtract(windows, tensors, norm, normalise)
    # The sinc's tails, beyond where either calculation stops, hold 1e-4 of the sum of |s|.
    slack = 1e-5 if norm in ("root", "zhu") else 1e-3
    np.testing.assert_allclose(misfit, direct, rtol=slack)
    np.testing.assert_allclose(asked.of(m * size[:, None]), misfit, rtol=1e-9)
    for factor in (0.9, 1.1):
        assert (
            shift_and_subtract(windows, factor * tensors, norm, normalise) > direct - 1e-4
        ).all()
    best = misfit.argmin()
    searched = asked.for_search(0, 1.3 * size[best] * tables.scale_nm).best_fit(m)[0]
    assert searched[best] == pytest.approx(misfit[best], rel=2e-3)


@pytest.mark.parametrize("tie_s", [0, 0.4, 9])
def test_love_and_rayleigh_shifts_stay_within_their_limit(engine, tie_s):
    windows, m = random_windows(7), unit_coordinates(0, 60)
    (tables,) = make_delayed_tables(windows, (0,), tie_s=tie_s)
    exact, size = tables.best_fit(m)
    direct = shift_and_subtract(windows, tables.sources(m * size[:, None]), tie_s=tie_s)
    np.testing.assert_allclose(exact, direct, rtol=1e-5)
    assert (exact > make_tables(windows).best_fit(m)[0] + 1e-3).any() == (tie_s < 2)
    for tolerance in (0, 0.01):
        loaded = engine(Misfit(thin(tables, tolerance)), Search().make_grid())
        error = loaded.score(m)[0] - exact
        assert error.min() > -1e-5 and error.max() < 2 * tolerance + 1e-5


@pytest.mark.parametrize("kind", ["regular", "random"])
def test_posterior_sums_are_those_of_the_formula(engine, kind):
    tables = make_tables(random_windows(7))
    grid = Search(lune={"gamma": 3, "delta": 7}, grid=kind).make_grid()
    rows = np.arange(0, grid.rows, 601)
    misfit, size = tables.best_fit(grid.sources((rows[:, None] * 21 + np.arange(21)).ravel()))
    likelihood = Likelihood(30, misfit.min(), 0.01, tables.scale_nm, 36)
    sweep = engine(Misfit(tables), grid, likelihood).sweep(rows)
    weights = ((misfit.min() + 0.01) / (misfit.reshape(-1, 21) + 0.01)) ** 30
    near = {"rtol": 1e-3, "atol": 1e-8}
    np.testing.assert_allclose(sweep.node_units / 2**36, weights.sum(axis=0), **near)
    np.testing.assert_allclose(sweep.row_weight, weights @ grid.volumes, **near)
    mean = np.average(size, weights=(weights * grid.volumes).ravel()) * tables.scale_nm
    assert np.average(likelihood.bin_norms_nm, weights=sweep.size_units) == pytest.approx(
        mean, 0.011
    )


def test_a_layered_medium_takes_the_kernels_of_rank_three():
    grid = Search().make_grid()
    ranks = [native.pack(Misfit(make_tables(random_windows(s))), grid, None)[0] for s in (7, 8)]
    assert [problem["rank"][0] for problem in ranks] == [3, 5]
