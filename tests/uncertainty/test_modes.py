import numpy as np
import pytest

from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import norm_of_mw
from gpuinv.uncertainty.modes import find_modes
from tests.sampling import SEED, of_mean

BEST = norm_of_mw(5) * unit_tensor(0, 0, 20, 90, 0)


def cluster(count, strike, depth_km, mw=5, scatter_deg=3):
    rng = np.random.default_rng(count + SEED)
    strikes = strike + rng.normal(0, scatter_deg, count)
    tensors = [norm_of_mw(mw) * unit_tensor(0, 0, one, 90, 0) for one in strikes]
    return np.array(tensors), depth_km * np.exp(rng.normal(0, 0.03, count))


def modes_of(*clusters):
    return find_modes(*map(np.concatenate, zip(*clusters, strict=True)), BEST, 10)


@pytest.mark.parametrize(("turn_deg", "depth_km"), [(70, 10), (0, 40)])
def test_a_rival_has_its_share_its_angle_and_its_depth(turn_deg, depth_km):
    first, second = modes_of(cluster(140, 20, 10), cluster(60, 20 + turn_deg, depth_km, mw=5.3))
    assert (first.probability, second.probability) == pytest.approx((0.7, 0.3))
    assert (first.kagan_deg, first.depth_km, first.mw) == pytest.approx((0, 10, 5), abs=1e-3)
    # A mode's centre is one of its samples.
    assert second.kagan_deg == pytest.approx(turn_deg, abs=of_mean(3, 1))
    assert (second.depth_km, second.mw) == pytest.approx((depth_km, 5.3), rel=0.08)


def test_one_broad_cluster_and_a_few_strays_are_one_mode():
    assert modes_of(cluster(200, 20, 10, scatter_deg=20)) is None
    assert modes_of(cluster(198, 20, 10), cluster(2, 100, 10)) is None
