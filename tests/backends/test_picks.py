"""The cost of picks: its formula, the kernels that count it, and the polish that follows it."""

from dataclasses import replace

import numpy as np
import pytest

from gpuinv.job.search import Search
from gpuinv.methods.scan.polish import polish
from gpuinv.misfit.function import Misfit
from gpuinv.misfit.tables import make_tables
from gpuinv.picks.likelihood import pick_terms, vectors_at
from gpuinv.source.kinds import TENSOR
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import to_coordinates
from gpuinv.windows.types import Centroid
from tests.backends.cases import random_windows
from tests.picks.networks import DEPTH_KM, picks_of, placed, radiation, rays

PLANE = 40, 55, -65


def terms_of(folder, **kinds):
    own = placed(folder, picks_of(PLANE, 12, **kinds))
    return pick_terms(own, vectors_at(own, TENSOR, Centroid(DEPTH_KM)))


def cost_of(terms, plane):
    return float(terms.cost(to_coordinates(unit_tensor(0, 0, *plane))[None])[0])


def test_a_wrong_sign_costs_its_odds_and_a_right_one_nothing(tmp_path):
    terms, (azimuths, _, takeoffs) = terms_of(tmp_path, probability=0.9), rays(12)
    strengths = np.abs(radiation(PLANE, azimuths, takeoffs)[0])
    assert 3 < np.sum(strengths > 0.35) < 12
    for plane, sign in (PLANE, 1), ((40, 55, 115), -1):
        expected = np.log(9) * np.sum(np.clip(0.5 - sign * strengths / 0.7, 0, 1) ** 2)
        assert cost_of(terms, plane) == pytest.approx(expected, rel=0.03)


def test_ratios_place_the_nodes_whatever_their_common_factor_and_the_sense_of_slip(tmp_path):
    terms = terms_of(tmp_path, signs=False, ratios=True)
    assert cost_of(terms, PLANE) == pytest.approx(cost_of(terms, (40, 55, 115)))
    assert cost_of(terms, PLANE) < 0.05 and cost_of(terms, (80, 55, -20)) > 2


@pytest.fixture(scope="module")
def picks(tmp_path_factory):
    return terms_of(tmp_path_factory.mktemp("picks"), ratios=True).times(0.02)


def problem(picks, norm):
    windows = random_windows(1)
    tables = make_tables(windows)
    grid = Search(lune={"gamma": 3, "delta": 5}, orientations={"strike": 3, "dip": 2, "rake": 2})
    return Misfit(tables, windows, norm, picks=picks).for_search(
        0, tables.scale_nm
    ), grid.make_grid()


@pytest.mark.parametrize("norm", ["l2", "root"])
def test_the_kernels_add_the_cost_and_pruning_loses_nothing(kernel_engine, picks, norm):
    misfit, grid = problem(picks, norm)
    rows, m = np.arange(grid.rows), grid.sources(np.arange(grid.points))
    engine, alone = (
        kernel_engine(misfit, grid),
        replace(misfit, picks=picks.times(0)).best_fit(m)[0],
    )
    volume = engine.sweep(rows, volume=True).volume
    assert picks.cost(m).min() > 0.01
    np.testing.assert_allclose(volume.ravel(), alone + picks.cost(m), atol=3e-5)
    np.testing.assert_allclose(engine.score(m)[0], alone + picks.cost(m), atol=3e-5)
    pruned = engine.sweep_within(rows, volume.min(axis=0) + 2e-6)
    np.testing.assert_allclose(pruned.node_misfit, volume.min(axis=0), atol=1e-6)


@pytest.mark.parametrize("source", ["dc", "full"])
def test_the_polish_ends_at_a_minimum_of_waveforms_and_picks_together(picks, source):
    misfit = problem(picks.times(3), "l2")[0]
    grid = Search(source=source, orientations={"strike": 12, "dip": 4, "rake": 6}).make_grid()
    points = np.random.default_rng(0).integers(grid.points, size=600)
    starts = grid.angles(points[np.argsort(misfit.best_fit(grid.sources(points))[0])[:4]])
    fit = polish(misfit, misfit.best_fit, grid, starts)
    free = [source == "full"] * 2 + [True] * 3
    around = np.concatenate(
        [start + 8 * np.random.default_rng(1).normal(size=(400, 5)) * free for start in starts]
    )
    assert fit.misfit < misfit.best_fit(grid.kind.at_angles(around))[0].min() + 1e-4
