"""Replicates of problems whose scatter is known beforehand."""

from dataclasses import replace

import numpy as np
import pytest

from gpuinv.misfit.groups import GroupTables, amplitude_factor
from gpuinv.source.tensors import to_coordinates
from gpuinv.uncertainty.ensemble import Ensemble
from tests.misfit.pulses import TENSOR
from tests.sampling import SEED, of_deviation, of_mean

M, STATIONS = to_coordinates(TENSOR), 8


def tables(sizes=1.0, unexplained=(0.0,), gain=1.0):
    """Each station sees every coordinate alike, and its data are `sizes` times the source's.

    `unexplained` is, at each depth, the energy that no source fits. `gain` is the synthetics'.
    """
    sizes, least = sizes * np.ones(STATIONS), min(unexplained)
    shares = np.sqrt(1 - (np.array(unexplained) - least))[:, None, None, None]
    correlations = gain * shares * np.outer(sizes, M)[:, None]
    grams = gain**2 * np.tile(np.eye(6), (len(unexplained), STATIONS, 1, 1))
    return GroupTables(correlations, grams, sizes**2 + least, np.zeros((STATIONS, 1)))


def ensemble(*by_model, depths_km=(10,)):
    each = np.arange(STATIONS)
    names = list(map(str, each))
    depths_km = np.array(depths_km, float)
    return Ensemble(list(by_model), depths_km, names, each, 45 * each, 1, False, SEED)


def test_stations_and_models_that_agree_leave_no_scatter():
    replicates = ensemble(tables(), tables()).draw("full", M, 40, ["stations", "model"])
    np.testing.assert_allclose(replicates.m, np.tile(M, (40, 1)), atol=1e-3)


def test_the_residual_scatters_each_coordinate_as_noise_in_a_few_data_would():
    perfect, poor = (ensemble(tables(unexplained=[left])) for left in (0, 0.5))
    m = poor.draw("full", M, 2500, ["residual"]).m
    np.testing.assert_allclose(m.mean(axis=0), M, atol=of_mean(m.std(axis=0).max(), len(m)))
    # A third of the data is unexplained, and the data are 1.5 times the synthetics' energy.
    expected = np.sqrt(1.5 * poor.variance(np.array(1 / 3)))
    np.testing.assert_allclose(m.std(axis=0), expected, rtol=of_deviation(len(m)))
    assert 0 < 5 * perfect.variance(np.array(0.0)) < poor.variance(np.array(0.5)) < 0.05


@pytest.mark.parametrize(("misfit", "expected"), [(0, 0.08), (0.5, 0.58 * 4), (0.9, 0.98 * 16)])
def test_the_shared_variance_is_the_manual_s(misfit, expected):
    """(E + 0.08) / (1 − E)² / N, where eight stations are past the most data, 160."""
    assert ensemble(tables()).variance(np.array(misfit)) == pytest.approx(expected / 160)


def test_stations_that_disagree_scatter_the_size_as_the_error_of_a_mean_does():
    sizes = 1 + 0.2 * (-1.0) ** np.arange(STATIONS)
    replicates = ensemble(tables(sizes)).draw("full", M, 1000, ["stations"])
    found = replicates.m @ M
    assert found.mean() == pytest.approx(1, abs=of_mean(found.std(), len(found)))
    assert 0.9 < found.std() / (0.2 / np.sqrt(STATIONS)) < 1.5
    np.testing.assert_allclose(replicates.m, np.outer(found, M), atol=1e-6)


def test_a_model_with_louder_synthetics_gives_a_smaller_source():
    both = ensemble(tables(), tables(gain=2.0))
    sizes = both.draw("dc", M, 10, ["model"]).m @ M
    assert sizes[0] == pytest.approx(0.5, abs=1e-3) and all((sizes > 0.499) & (sizes < 1))
    assert both.draw("dc", M, 10, ["stations"]).m @ M == pytest.approx(1, abs=1e-3)


def test_the_depth_is_the_misfit_s_lowest_point_between_those_computed():
    depths = np.linspace(4, 18, 15)
    rise = 0.005 * (depths - 10.6) ** 2
    deep = ensemble(tables(unexplained=0.3 + rise), depths_km=depths)
    assert deep.draw("full", M, 5, ["stations"]).depth_km == pytest.approx(10.6, abs=0.15)
    drawn = deep.draw("full", M, 1000, ["residual"]).depth_km
    assert drawn.mean() == pytest.approx(10.6, abs=of_mean(drawn.std(), len(drawn)))
    # exp(−misfit / 2 variance) of a parabola is a Gaussian.
    assert drawn.std() == pytest.approx(
        np.sqrt(1.3 * deep.variance(np.array(0.3 / 1.3)) / 0.005), rel=of_deviation(len(drawn))
    )


def test_coordinates_follow_their_unit():
    replicates = ensemble(tables()).rescaled(4).draw("full", M / 4, 3, ["stations"])
    np.testing.assert_allclose(replicates.m[0], M / 4, atol=1e-6)


def test_stations_count_by_their_share_of_the_data():
    uneven = replace(tables(), energies=np.array([1.0, 1, 0, 0, 0, 0, 0, 0]))
    assert (ensemble(tables()).effective_stations, ensemble(uneven).effective_stations) == (8, 2)


def test_noise_averages_out_and_a_wrong_model_does_not():
    clean = ensemble(tables())
    noisy = replace(clean, noise=0.4)
    # With 40 % noise, a misfit of 0.52 leaves a fifth of the signal unexplained.
    assert noisy.variance(np.array(0.52)) == pytest.approx(0.6 * clean.variance(np.array(0.2)))
    assert clean.variance(np.array(0.52)) > 8 * noisy.variance(np.array(0.52))


def test_noise_is_no_part_of_the_amplitude():
    data, signal = np.full(5, 4.0 + 5.0), np.full(5, 4.0)
    sums = data, np.sqrt(signal), np.ones(5), np.ones(5)
    assert amplitude_factor(*sums) == pytest.approx(3)
    assert amplitude_factor(*sums, data - signal) == pytest.approx(2)
