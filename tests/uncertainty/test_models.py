from types import SimpleNamespace

import numpy as np
import pytest

from gpuinv.formats.models import LayeredModel
from gpuinv.job.methods import Uncertainty
from gpuinv.uncertainty.models import even_normals, far_errors, perturbations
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


def far_window(azimuth_deg):
    """Its middle is 2,000 s after the origin."""
    return SimpleNamespace(start_s=1500, dt=10, data=np.zeros(100), azimuth_deg=azimuth_deg)


def test_far_waves_are_early_or_late_by_their_travel_time_and_the_rupture_s():
    """By 0.4 % of the one and 5 % of the other. Neighbours err alike, and all sum to nothing."""
    errors, azimuths = far_errors(400, np.random.default_rng(SEED)), np.arange(0, 360, 5)
    for duration_s, error_s in (0, 8), (120, 10):
        delays = np.array(
            [[e.delay_s(far_window(a), duration_s) for a in azimuths] for e in errors]
        )
        assert delays.std() == pytest.approx(error_s, rel=0.02)
        assert np.corrcoef(delays[:, 0], delays[:, 1])[0, 1] > 0.95
        np.testing.assert_allclose(delays.mean(axis=1), 0, atol=1e-9)


def test_far_waves_err_in_size_by_a_fifth_and_a_shallow_source_s_dip_slip_by_more():
    errors = far_errors(400, np.random.default_rng(SEED))
    made = [one.synthetics(far_window(40), np.ones((2, 6, 1)), [0, 600]) for one in errors]
    shallow, deep = np.log(made)[..., 0].transpose(1, 2, 0)
    assert shallow[0].std() == pytest.approx(0.2, rel=0.15)
    # In the order Mrr, Mtt, Mpp, Mrt, Mrp, Mtp.
    np.testing.assert_allclose(
        (shallow - shallow[0]).std(axis=1), [0, 0, 0, 0.3, 0.3, 0], atol=0.01
    )
    assert (deep - deep[0]).std() < 0.01
