import numpy as np
import pytest

from gpuinv.formats.models import LayeredModel
from gpuinv.job.methods import Uncertainty
from gpuinv.uncertainty.models import even_normals, perturbations
from tests.sampling import SEED

# Water, the crust in two layers, and the mantle.
MODEL = LayeredModel(
    *np.array(
        [
            [0, 3, 6, 33],
            [1.5, 5, 6.2, 8],
            [0, 2.9, 3.6, 4.5],
            [1, 2.5, 2.8, 3.3],
            [1e4, 400, 800, 1200],
            [1e4, 200, 400, 600],
        ]
    )
)


def copies(**keys):
    spec = Uncertainty(**{"models": 200} | keys)
    rng = np.random.default_rng(SEED + 1)
    return np.array([one(MODEL).columns for one in perturbations(spec, rng)])


def test_speeds_and_the_moho_scatter_as_the_keys_say():
    made = copies(speed_error=0.04, interface_error=0.1)
    logs = np.log(made[:, 2, 1:] / MODEL.vs_km_s[1:])
    top, crust, mantle = logs.std(axis=0)
    assert np.abs(logs.mean(axis=0)).max() < 1e-3
    assert top > 0.04 > crust > mantle and crust > 0.02 and top < 0.08
    assert np.log((made[:, 0, 3] - 3) / 30).std() == pytest.approx(0.1, rel=0.02)


def test_the_water_stays_and_every_copy_is_a_possible_earth():
    before = MODEL.columns
    made = copies(speed_error=0.3, interface_error=0.5)
    assert (made[:, :, 0] == before[:, 0]).all() and (made[:, 0, 1] == 3).all()
    assert (np.diff(made[:, 0]) > 0).all()
    assert (made[:, 1] > np.sqrt(4 / 3) * made[:, 2]).all()
    assert (MODEL.columns == before).all()


def test_with_no_error_the_speeds_and_depths_are_the_stated_ones():
    made = copies(speed_error=0, interface_error=0, models=3)
    assert len(made) == 3 and (made[:, :4] == MODEL.columns[:4]).all()


@pytest.mark.parametrize("count", [2, 4, 9])
def test_a_few_draws_have_the_mean_and_variance_of_many(count):
    normals = even_normals(count, 5, np.random.default_rng(0))
    np.testing.assert_allclose([normals.mean(0), normals.std(0)], [[0] * 5, [1] * 5], atol=1e-12)
