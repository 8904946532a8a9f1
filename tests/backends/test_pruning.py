from dataclasses import replace

import numpy as np
import pytest

from gpuinv.backends import bounds, cpu
from gpuinv.backends.verify import check_pruning
from gpuinv.compiled import instruction_sets
from gpuinv.errors import BackendError
from gpuinv.job.search import Search
from gpuinv.methods.scan.pruning import SKIPPED, node_limits
from gpuinv.misfit.function import Misfit
from gpuinv.misfit.likelihood import Likelihood
from gpuinv.misfit.tables import make_tables
from gpuinv.source.tensors import BASIS
from tests.backends.cases import random_windows

LUNES = [
    {"lune": {"gamma": 7, "delta": 15}},
    {"lune": {"gamma": 3, "delta": 3}},
    {"lune": {"gamma": 4, "delta": 48}},
    {"lune": {"gamma": 32, "delta": 6}, "gamma_deg": [-10, 30]},
    {"lune": {"gamma": 5, "delta": 12}, "delta_deg": [20, 70]},
    {"lune": {"gamma": 5, "delta": 9}, "delta_deg": [-90, -5]},
    {"lune": {"gamma": 6, "delta": 14}, "delta_deg": [-8, 90]},
]


def problem(seed, orientations, norm="l2"):
    """Every third is pure noise; some have first motions, limits on the size, or every lag."""
    rng, windows = np.random.default_rng(seed), random_windows(seed)
    if seed % 3 == 2:
        windows = [replace(w, data=rng.normal(size=len(w.data)) * w.data.std()) for w in windows]
    sizes = (-1.2 + seed % 11, -1.1 + seed % 11) if seed % 5 == 1 else None
    polarity_vectors = rng.normal(size=(6 * (seed % 4 == 3), 6))
    tables = make_tables(windows, sizes)
    misfit = Misfit(
        tables,
        windows,
        norm,
        polarity_vectors=polarity_vectors,
        polarity_weight=0.03 * len(polarity_vectors),
    )
    cells = dict(zip(("strike", "dip", "rake"), orientations, strict=True))
    grid = Search(**LUNES[seed % len(LUNES)], orientations=cells).make_grid()
    return misfit.for_search(0.003 * (seed % 2), tables.scale_nm), grid


@pytest.mark.parametrize("lune", range(len(LUNES)))
def test_with_no_shifts_the_lattice_s_bound_is_the_misfit_itself(widest, monkeypatch, lune):
    """B is then linear, so a wrong corner or weight makes the bound too high or too low.

    Every other problem has first motions, whose cost the bound must count too.
    """
    monkeypatch.setattr(bounds, "lattice_steps", lambda grid: 2 + 2 * (lune % 4))
    windows = [replace(w, max_shift_s=0) for w in random_windows(7 + lune)]
    # Its strikes of 45° put tensors on the faces and edges of the lattice's cells.
    grid = Search(**LUNES[lune], orientations={"strike": 4, "dip": 3, "rake": 3}).make_grid()
    vectors = np.random.default_rng(lune).normal(size=(6 * (lune % 2), 6))
    signs = {"polarity_vectors": vectors, "polarity_weight": 0.03 * len(vectors)}
    engine = cpu.CpuEngine(widest, Misfit(make_tables(windows), windows, **signs), grid)
    for row in np.arange(grid.rows)[:, None]:
        misfits = engine.sweep(row).node_misfit
        np.testing.assert_array_equal(engine.sweep_within(row, misfits).node_misfit, misfits)
        too_tight = engine.sweep_within(row, misfits - 1e-3)
        assert too_tight.evaluated == 1
        anchors = np.ix_(bounds.anchor_gammas(grid), bounds.anchor_deltas(grid))
        best_anchor = misfits.reshape(grid.lune_shape)[anchors].min()
        assert too_tight.row_misfit[0] == misfits[too_tight.row_node[0]] < best_anchor + 1e-4


@pytest.mark.parametrize("seed", [1, 2, 6])
def test_the_root_norm_of_a_tensor_does_not_depend_on_its_neighbours(kernel_engine, seed):
    """A CPU tries only the sizes that they suggest. Seeds 1 and 6 have a narrow range of sizes."""
    misfit, grid = problem(seed, (4, 2, 4), "root")
    engine, rng = kernel_engine(misfit, grid, None), np.random.default_rng(0)
    m, order = grid.sources(rng.integers(grid.points, size=64)), rng.permutation(64)
    np.testing.assert_array_equal(engine.score(m[order]), np.array(engine.score(m))[:, order])


@pytest.mark.parametrize("norm", ["l2", "root"])
@pytest.mark.parametrize("seed", range(7))
def test_a_pruned_sweep_is_the_whole_one_within_any_limits(kernel_engine, seed, norm):
    misfit, grid = problem(seed, (5, 3, 5) if norm == "l2" else (4, 2, 4), norm)
    likelihood = Likelihood(8, 0.6, 1e-5, misfit.tables.scale_nm, 30)
    engine, rows = kernel_engine(misfit, grid, likelihood), np.arange(grid.rows)
    volume = engine.sweep(rows, volume=True).volume
    limits = np.quantile(volume, [0, 0.02, 0.3][seed % 3], axis=0).astype("f4") + 2e-6
    pruned, within = engine.sweep_within(rows, limits), volume <= limits
    np.testing.assert_allclose(pruned.node_misfit, volume.min(axis=0), atol=1e-6)
    np.testing.assert_allclose(volume[pruned.node_row, range(grid.nodes)], volume.min(0), atol=1e-6)
    assert np.all(pruned.row_misfit <= np.where(within, volume, np.inf).min(axis=1) + 1e-6)
    np.testing.assert_allclose(pruned.row_misfit, volume[rows, pruned.row_node], atol=1e-6)
    weights = likelihood.of(volume.astype(float)) * within
    np.testing.assert_allclose(pruned.row_weight, weights @ grid.volumes, 1e-3, 1e-9)


@pytest.fixture
def widest():
    if not instruction_sets():
        pytest.skip("no CPU kernel was built")
    return instruction_sets()[-1]


@pytest.mark.parametrize("norm", ["l2", "root"])
@pytest.mark.parametrize("seed", range(21))
def test_the_limits_keep_the_bests_the_leaders_and_the_posterior(widest, seed, norm):
    misfit, grid = problem(seed, (24, 8, 12), norm)
    rows = np.arange(grid.rows)
    volume = cpu.CpuEngine(widest, misfit, grid).sweep(rows, volume=True).volume
    likelihood = Likelihood(5 + 10 * seed, float(volume.min()), 1e-5, misfit.tables.scale_nm, 35)
    engine = cpu.CpuEngine(widest, misfit, grid, likelihood)
    limits = node_limits(engine, grid, 40, 0.006, likelihood)
    whole, pruned = engine.sweep(rows), engine.sweep_within(rows, limits)
    np.testing.assert_array_equal(pruned.node_misfit, whole.node_misfit)
    np.testing.assert_array_equal(pruned.node_row, whole.node_row)
    assert limits.min() > max(np.sort(volume, axis=None)[39], volume.min() + 0.006)
    assert abs(1 - pruned.row_weight.sum(dtype=float) / whole.row_weight.sum(dtype=float)) < SKIPPED
    check_pruning(engine, likelihood, rows, limits)


@pytest.mark.parametrize(("norm", "margin"), [("l2", "_MISFIT_MARGIN"), ("root", "_ROOT_MARGIN")])
def test_a_bound_that_is_too_low_is_caught(widest, monkeypatch, norm, margin):
    misfit, grid = problem(7, (12, 4, 6), norm)
    monkeypatch.setattr(bounds, margin, -0.2)
    engine = cpu.CpuEngine(widest, misfit, grid)
    with pytest.raises(BackendError, match="pruned sweep"):
        check_pruning(engine, None, np.arange(grid.rows), node_limits(engine, grid, 1, 0, None))


@pytest.mark.parametrize("fault", ["none", "loud", "faint", "dead"])
def test_the_root_bound_keeps_a_perfect_fit_and_rules_out_most_of_the_rest(widest, fault):
    """Data made from a grid point, where a root magnifies rounding most. One window may be off."""
    grid = Search(orientations={"strike": 8, "dip": 4, "rake": 4}).make_grid()
    row, node = 77, 6 * 41 + 23
    source = grid.sources(row * grid.nodes + node) @ BASIS * 1e15
    windows = [replace(w, data=source @ w.greens) for w in random_windows(7)]
    gain = {"none": 1, "loud": 5, "faint": 1e-5, "dead": 0}[fault]
    windows[0] = replace(windows[0], data=gain * windows[0].data)
    misfit = Misfit(make_tables(windows), windows, "root").for_search(0, 1e15)
    engine, rows = cpu.CpuEngine(widest, misfit, grid), np.arange(grid.rows)
    whole = engine.sweep(rows)
    pruned = engine.sweep_within(rows, whole.node_misfit)
    assert (pruned.node_misfit.argmin(), pruned.node_row[node]) == (node, row)
    assert fault != "none" or pruned.node_misfit[node] < 1e-3
    np.testing.assert_array_equal(pruned.node_misfit, whole.node_misfit)
    assert pruned.evaluated < 0.4 * whole.evaluated
