import numpy as np
import pytest
from obspy.io.sac import SACTrace
from scipy import stats

import gpuinv
from gpuinv.job.methods import Neighbourhood
from gpuinv.methods.batch_misfit import BatchMisfit
from gpuinv.methods.voronoi import walk
from gpuinv.results.reading import Result
from gpuinv.source.tensors import BASIS, kagan_angle_deg
from tests.backends.cases import random_windows, shift_and_subtract, slid_pairs
from tests.events import opened, quick, tensor_of
from tests.teleseismic import TENSOR, write_iran

SHORT = {"neighbourhood.iterations": 40, "neighbourhood.n_s": 64, "neighbourhood.n_r": 12}


@pytest.mark.parametrize("dimension", [1, 2, 5])
def test_the_walk_is_uniform_in_its_cell_and_never_leaves_it(dimension):
    rng = np.random.default_rng(dimension)
    models, cells = rng.random((12, dimension)), np.array([0, 5, 11])

    def nearest(points):
        return np.linalg.norm(points[..., None, :] - models, axis=-1).argmin(axis=-1)

    points, uniform = walk(models, cells, 3000, rng), rng.random((60_000, dimension))
    assert (nearest(points) == cells).all() and points.min() >= 0 and points.max() <= 1
    for k, cell in enumerate(cells):
        for way in rng.normal(size=(3, dimension)):
            assert (
                stats.ks_2samp(points[::4, k] @ way, uniform[nearest(uniform) == cell] @ way).pvalue
                > 0.002
            )


@pytest.mark.parametrize("p", [1, 1.5, 2, 4])
def test_batches_equal_the_time_domain_calculation(p):
    windows, m = random_windows(7), np.random.default_rng(0).normal(size=(5, 6))

    def scored(**keys):
        misfit = BatchMisfit(np.zeros(1), [windows], Neighbourhood(p=p, **keys), 0)
        shares, sizes = misfit.shares(np.zeros(5), np.zeros(5), m)
        return shares.sum(axis=1), sizes

    def direct(pairs, term):
        sets = {}
        for w, (d, s) in pairs.items():
            sets[w.set_weight] = sets.get(w.set_weight, 0) + w.weight * np.array(
                np.broadcast_arrays(*term(w, d, s))
            )
        return sum(weight * top / bottom for weight, (top, bottom) in sets.items()) / sum(sets)

    def lp(w, d, s):
        return (np.abs(d - s) ** p).sum(axis=0), (np.abs(d) ** p).sum(axis=0)

    misfit, sizes = scored(amplitudes="absolute")
    at = {
        k: direct(slid_pairs(windows, k * np.maximum(sizes, 1e-6)[:, None] * m @ BASIS), lp)
        for k in (0.8, 1, 1.25)
    }
    np.testing.assert_allclose(misfit, at[1], rtol=2e-3)
    assert (at[1] <= np.minimum(at[0.8], at[1.25]) + 1e-4).all()
    if p == 2:
        np.testing.assert_allclose(
            misfit,
            shift_and_subtract(windows, np.maximum(sizes, 1e-6)[:, None] * m @ BASIS),
            rtol=1e-4,
        )
        pairs = slid_pairs(windows, 1e18 * m @ BASIS)
        correlation = direct(
            pairs, lambda w, d, s: (1 - (d * s).sum(0) / np.sqrt((d * d).sum() * (s * s).sum(0)), 1)
        )
        np.testing.assert_allclose(scored(measure="correlation")[0], correlation, rtol=1e-3)


@pytest.fixture(scope="module")
def iran(tmp_path_factory):
    return write_iran(tmp_path_factory.mktemp("iran"))


def na(path, out, changes=None):
    return gpuinv.na(gpuinv.load_job(path, changes), out, overwrite=True)


def test_the_paper_s_source_is_recovered_and_the_ensemble_stored(iran, tmp_path):
    found = na(iran, tmp_path)
    assert (found.depth_km, found.details["rise_s"]) == pytest.approx((17, 1.5), abs=0.2)
    assert kagan_angle_deg(tensor_of(found), TENSOR) < 3
    assert found.mw == pytest.approx(6, abs=0.02)
    assert sum(fit["misfit"] for fit in found.windows) == pytest.approx(found.misfit)
    ensemble = opened(tmp_path, "ensemble")
    assert ensemble.sizes["model"] == found.scan["points"] and ensemble.misfit.min() == found.misfit


@pytest.mark.parametrize("speed", [0.97, 1.03])
def test_three_per_cent_in_velocity_moves_the_depth_little(tmp_path, speed):
    found = na(write_iran(tmp_path, speed), tmp_path / "out", SHORT)
    assert 0.2 < (17 - found.depth_km) * np.sign(speed - 1) < 1


def test_sh_alone_leaves_the_isotropic_part_free_and_says_so(iran, tmp_path):
    only_sh = {"windows.p.weight": 0, "windows.s.shift_groups": ["T"], "search.source": "dc+iso"}
    found = na(iran, tmp_path, SHORT | only_sh)
    assert found.depth_km == pytest.approx(17, abs=1)
    assert not found.details["isotropic"]["resolved"]
    assert any("leave free: the isotropic part" in warning for warning in found.warnings)
    assert "these data leave this part free" in gpuinv.report(tmp_path, figures=False).read_text()


def test_a_cutoff_maps_the_acceptable_region(iran, tmp_path):
    region = na(iran, tmp_path, SHORT | {"neighbourhood.cutoff": 0.08}).details["acceptable"]
    ensemble = opened(tmp_path, "ensemble")
    assert region["models"] == (ensemble.misfit <= 0.08).sum() > 300
    assert region["ranges"]["depth_km"][0] < 16.5 < 17.5 < region["ranges"]["depth_km"][1]
    assert ensemble.misfit[-64:].median() > 0.03


def test_na_works_on_a_layered_model_and_finds_a_real_isotropic_part(event, folder):
    changes = SHORT | {
        "search.depths_km": [8, 12],
        "time_function.duration_s": 1,
        "neighbourhood.amplitudes": "absolute",
    }
    found = quick(folder, changes, method=gpuinv.na)
    assert kagan_angle_deg(tensor_of(found), event[1]["tensor_nm"]) < 10
    assert (found.depth_km, found.mw) == pytest.approx((10, 4.6), abs=0.7)
    assert found.details["isotropic"]["significant"]


def test_the_rise_times_follow_a_magnitude_that_only_the_headers_state(tmp_path):
    path = write_iran(tmp_path)
    path.write_text(path.read_text().replace("rise_s = { from = 0.3, to = 3 }", ""))
    for name in tmp_path.glob("*.sac"):
        trace = SACTrace.read(str(name))
        trace.mag = 5
        trace.write(str(name))
    na(path, tmp_path / "out", {"neighbourhood.iterations": 1})
    # Global CMT's half duration is 0.77 s at Mw 5, and lasts 2.5 rise times.
    assert Result(tmp_path / "out").job["search"]["rise_s"] == pytest.approx([0.062, 0.92], 0.02)
