"""The compiled inner loops of the passes and the ensemble, against the truth and against NumPy."""

import numpy as np
import pytest

from gpuinv import compiled
from gpuinv.misfit import groups, kernel
from gpuinv.misfit.least_squares import double_couple, explained
from gpuinv.misfit.robust import coarse_starts, robust_fit
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import BASIS, kagan_angle_deg, to_coordinates
from tests.misfit.pulses import TENSOR, pulse_windows, tables_of


@pytest.fixture(params=["portable", "avx2", "avx512"])
def library(request):
    if request.param not in compiled.instruction_sets():
        pytest.skip(f"{request.param} was not built, or this CPU lacks it")
    return compiled.library(request.param)


def fits(count, noise):
    """True double couples, their b and Q, and starts that are some way off."""
    rng = np.random.default_rng(0)
    planes = rng.uniform([0, 0, -180], [360, 90, 180], (count, 3))
    planes[:3] = [[0, 90, 0], [0, 45, 90], [90, 90, 90]]  # whose tensors are mostly zeros
    truth = to_coordinates(np.array([unit_tensor(0, 0, *plane) for plane in planes]))
    truth *= rng.uniform(0.1, 10, (count, 1)) / np.linalg.norm(truth, axis=1, keepdims=True)
    greens = rng.normal(size=(count, 6, 30))
    size = np.linalg.norm(truth, axis=1, keepdims=True)
    data = (truth[:, None] @ greens)[:, 0] + noise * size * rng.normal(size=(count, 30))
    start = truth / size + 0.15 * rng.normal(size=truth.shape)
    return truth, (greens @ data[..., None])[..., 0], greens @ greens.swapaxes(1, 2), start


def test_turning_a_couple_ends_at_the_one_that_made_the_data(library):
    truth, b, gram, start = fits(200, noise=0)
    for near in (start, truth):
        found = kernel.turn_couples(library, b, gram, near, 40, 1e-9)
        np.testing.assert_allclose(found, truth, atol=1e-4)


@pytest.mark.parametrize("steps", [0, 1, 3, 20])
def test_each_turn_is_numpy_s(library, steps):
    _, b, gram, start = fits(200, noise=1)
    ours = kernel.turn_couples(library, b, gram, start, steps, 1e-7)
    theirs = double_couple(b, gram, start, steps=steps)
    np.testing.assert_allclose(ours, theirs, atol=1e-4)
    np.testing.assert_allclose(explained(ours, b, gram), explained(theirs, b, gram), rtol=1e-9)


def test_with_no_data_or_no_start_the_couple_is_finite(library):
    _, b, gram, start = fits(5, noise=0)
    assert not kernel.turn_couples(library, 0 * b, 0 * gram, start, 3, 1e-7).any()
    assert np.isfinite(kernel.turn_couples(library, b, gram, 0 * start, 3, 1e-7)).all()


@pytest.mark.parametrize("sources", [1, 16, 37])
def test_the_best_lags_are_numpy_s(library, sources):
    rng = np.random.default_rng(0)
    tables, m = (
        rng.normal(size=(3, 5, groups.LAGS, 6)).astype("f4"),
        rng.normal(size=(3, sources, 6)),
    )
    tables[:, 0] = 0  # in a tie, the first lag wins
    for ours, theirs in zip(
        kernel.best_lags(library, tables, m), groups.best_lags(tables, m), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


def test_without_a_compiler_the_robust_fit_finds_the_same_source(monkeypatch):
    tables, weights = tables_of(pulse_windows(4, 0.75)), np.ones(8)
    starts = coarse_starts(tables, weights, np.array([0.4, 1, 2.5]), 3)
    (usual,), _ = robust_fit(tables, weights, "dc", starts)
    monkeypatch.setattr(compiled, "widest_library", lambda: None)
    (m,), _ = robust_fit(tables, weights, "dc", starts)
    assert kagan_angle_deg(m @ BASIS, TENSOR) < 1
    np.testing.assert_allclose(m, usual, atol=1e-5)
