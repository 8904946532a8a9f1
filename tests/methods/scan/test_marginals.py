"""What a scan stores of an ensemble, worked out again from its samples in another way."""

import numpy as np
import pytest

from gpuinv.source.lune import unit_tensor
from gpuinv.source.planes import direction
from gpuinv.source.tensors import kagan_angle_deg, to_matrix
from gpuinv.synthetic import write_event
from tests.events import opened, quick, tensor_of
from tests.sampling import of_mean, of_share

ENSEMBLE = {"uncertainty.enabled": True, "uncertainty.method": "ensemble", "uncertainty.models": 0}
DEPTHS_KM = [14, 6, 9, 10]  # not in order, and uneven


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("ensemble")


@pytest.fixture(scope="module")
def found(event, out):
    keys = {"search.depths_km": DEPTHS_KM, "uncertainty.bootstrap": 200, "uncertainty.level": 0.8}
    keys["search.orientations"] = {"strike": 24, "dip": 6, "rake": 12}
    return quick(event[0].parent, ENSEMBLE | keys, out)


@pytest.fixture(scope="module")
def posterior(found, out):
    return opened(out, "posterior")


def shares_nearest(values, nodes):
    nearest = np.abs(np.subtract.outer(values, np.asarray(nodes))).argmin(axis=1)
    return np.bincount(nearest, minlength=len(nodes)) / len(values)


def mw_and_delta_deg(tensors):
    norms = np.linalg.norm(to_matrix(tensors), axis=(1, 2))
    delta_deg = np.degrees(np.arcsin(tensors[:, :3].sum(axis=1) / np.sqrt(3) / norms))
    return (np.log10(norms / np.sqrt(2)) - 9.1) / 1.5, delta_deg


def test_each_marginal_is_the_share_of_the_samples_nearest_to_its_nodes(found, posterior):
    mw, delta_deg = mw_and_delta_deg(posterior.sample_tensor_nm.values)
    for shares, values in (
        (posterior.mw_probability, mw),
        (posterior.lune_probability.sum("gamma_deg"), delta_deg),
        (posterior.depth_probability, posterior.sample_depth_km.values),
    ):
        assert shares.values == pytest.approx(shares_nearest(values, shares[shares.dims[0]]))
    fine = posterior.fine_probability.sum("fine_gamma_deg")
    assert fine.values @ fine.fine_delta_deg.values == pytest.approx(delta_deg.mean(), abs=0.1)
    assert found.uncertainty.refined is True


def test_the_orientations_weights_lie_where_the_samples_do(found, posterior, out):
    weights = opened(out).orientation_weight
    by_depth = weights.sum(("strike_deg", "dip_deg", "rake_deg"))
    assert by_depth.values == pytest.approx(posterior.depth_probability.values, abs=1e-6)
    peak = weights.sum("depth_km")
    plane = [float(peak[name][k]) for name, k in peak.argmax(...).items()]
    # A cell is 15° by 12° by 15° there.
    assert kagan_angle_deg(unit_tensor(0, 0, *plane), tensor_of(found)) < 20


def test_the_confidence_is_the_chance_that_a_sample_is_nearer_than_any_tensor(found, posterior):
    """The angle θ between uniform tensors, which have six dimensions, has the density sin⁴θ."""
    matrices, best = to_matrix(posterior.sample_tensor_nm.values), to_matrix(tensor_of(found))
    cosines = np.tensordot(matrices, best, 2) / np.linalg.norm(matrices, axis=(1, 2))
    angles = np.arccos(cosines / np.linalg.norm(best))
    within = np.mean(angles[:, None] <= np.radians(posterior.angle_deg.values), axis=0)
    assert posterior.tensor_angle_probability.values == pytest.approx(within)
    volumes = (angles - 2 * np.sin(2 * angles) / 3 + np.sin(4 * angles) / 12) / np.pi
    # The prior's share is counted among 4,000 tensors.
    tolerance = of_share(volumes.mean(), 4000)
    assert found.uncertainty.confidence == pytest.approx(1 - volumes.mean(), abs=tolerance)
    bound_deg = np.interp(0.8, posterior.kagan_probability, posterior.angle_deg)
    assert bound_deg == pytest.approx(found.uncertainty.intervals.kagan_deg[1], abs=1)


def test_the_bootstrap_is_the_scatter_from_the_stations_alone(found, posterior):
    uncertainty = found.uncertainty
    mw, delta_deg = mw_and_delta_deg(posterior.bootstrap_tensor_nm.values)
    assert len(mw) == 200 and uncertainty.bootstrap == uncertainty.breakdown["stations"]
    assert uncertainty.bootstrap.mw == pytest.approx(np.quantile(mw, [0.1, 0.9]))
    assert uncertainty.bootstrap.delta_deg == pytest.approx(np.quantile(delta_deg, [0.1, 0.9]))
    assert 0 < np.ptp(uncertainty.bootstrap.mw) < np.ptp(uncertainty.intervals.mw)
    assert uncertainty.effective_data == 2 * uncertainty.power > uncertainty.effective_stations


def test_a_searched_offset_has_its_samples_and_its_interval(tmp_path):
    """The records' source is centred on the origin time."""
    write_event(tmp_path, 4, time_error_s=0)
    keys = {f"windows.{name}.max_shift_s": 0 for name in ("body", "surface")}
    keys |= {"search.times_s": {"from": -1.5, "to": 3, "step": 0.15}, "uncertainty.bootstrap": 0}
    found = quick(tmp_path, ENSEMBLE | keys)
    low, high = found.uncertainty.intervals.time_s
    # A sixth of the shortest period, 6.25 s, halves the correlation there.
    assert -1 < low < found.centroid.time_s < high < 1
    times_s = opened(tmp_path / "out", "posterior").sample_time_s.values
    # The mean of n samples, about a best that is known to half a step.
    tolerance = of_mean(times_s.std(), len(times_s)) + 0.075
    assert times_s.mean() == pytest.approx(found.centroid.time_s, abs=tolerance)
    assert "bootstrap" not in found.uncertainty


def test_a_force_s_weights_lie_about_its_direction(tmp_path):
    force = 3e12 * direction(250, 120)
    write_event(tmp_path, 4, tensor_nm=force, depth_km=2, force=True, noise=0.005)
    keys = {"search.source": "force", "search.depths_km": [2], "event.magnitude": 4}
    quick(tmp_path, ENSEMBLE | keys | {"search.orientations": {"strike": 24, "dip": 12}})
    root = opened(tmp_path / "out")
    weights = root.orientation_weight
    assert float(weights.sum()) == pytest.approx(1)
    for name in ("strike_deg", "dip_deg"):
        best = root[name][root.orientation_misfit.argmin(...)[name]]
        assert float((weights * root[name]).sum()) == pytest.approx(float(best), abs=15)
