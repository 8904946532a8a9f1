import numpy as np
import pytest
from scipy import stats

from gpuinv.source.lune import lune_point, unit_tensor
from gpuinv.source.tensors import BASIS, moment_of_mw
from gpuinv.synthetic import write_event
from gpuinv.uncertainty.monte_carlo import sample
from tests.events import opened, quick, rewrite
from tests.sampling import SEED, of_deviation, of_interval_end, of_mean, of_share

ON = {"uncertainty.enabled": True, "uncertainty.samples": 1000, "uncertainty.evidence": False}


def test_the_sampler_gives_two_modes_their_shares_and_the_evidence():
    centres, widths = np.array([[0.98, 0.3, 0.5], [0.4, 0.7, 0.2]]), np.array([0.03, 0.02])

    def log_likelihood(x):
        apart = x[:, None] - centres
        apart[..., 0] -= np.round(apart[..., 0])
        return np.logaddexp(*(-0.5 * (apart**2).sum(axis=2) / widths**2).T)

    drawn = sample(log_likelihood, np.array([True, False, False]), 16_000, SEED)
    first = drawn.points[drawn.points[:, 1] < 0.5]
    # Particles seldom change mode. Over 24 seeds, the share scattered as that of 14 times fewer
    # independent ones would, and the log of the evidence by 5/√count.
    assert len(first) / 16_000 == pytest.approx(27 / 35, abs=of_share(27 / 35, 16_000 / 14))
    assert first[:, 1:].std(axis=0) == pytest.approx(0.03, rel=of_deviation(len(first)))
    expected = np.log((2 * np.pi) ** 1.5 * np.sum(widths**3))
    assert drawn.log_evidence == pytest.approx(expected, abs=of_mean(5, 16_000))


@pytest.mark.parametrize("grid", ["regular", "random"])
def test_with_no_information_the_posterior_is_uniform_in_moment_tensors(folder, grid):
    found = quick(
        folder,
        ON
        | {
            "search.grid": grid,
            "uncertainty.effective_data": 0,
            "search.lune": {"gamma": 7, "delta": 13},
        },
    )
    # Gaussian coordinates are uniform in direction, with no use of Tape and Tape's formulas.
    gamma, delta = lune_point(np.random.default_rng(0).normal(size=(200_000, 6)) @ BASIS)
    edges = np.r_[-30, -25:26:10, 30], np.r_[-90, -82.5:83:15, 90]
    posterior = opened(folder / "out", "posterior")
    assert not found.uncertainty["refined"]
    np.testing.assert_allclose(
        posterior.lune_probability, np.histogram2d(gamma, delta, edges)[0] / len(gamma), atol=2e-3
    )
    np.testing.assert_allclose(opened(folder / "out").orientation_weight, 1, rtol=1e-5)
    for ours, uniform in zip(
        lune_point(posterior.sample_tensor_nm.values), (gamma, delta), strict=True
    ):
        assert stats.ks_2samp(ours, uniform).pvalue > 0.01
    # It is the mean of a uniform variable, from 1,000 samples and 4,000 of the prior.
    tolerance = of_mean(np.sqrt(1 / 12), 1 / (1 / 1000 + 1 / 4000))
    assert found.uncertainty["confidence"] == pytest.approx(0.5, abs=tolerance)


def test_the_kernel_s_sums_and_the_samples_are_one_posterior(folder):
    changes = {
        "search.lune": {},
        "search.orientations": {"strike": 36, "dip": 9, "rake": 18},
        "search.depths_km": [8, 10, 12, 14],
    }
    found = quick(
        folder, ON | changes | {"uncertainty.effective_data": 14, "uncertainty.samples": 3000}
    )
    posterior, intervals = opened(folder / "out", "posterior"), found.uncertainty["intervals"]
    assert not found.uncertainty["refined"]
    marginals = {"mw": posterior.mw_probability}
    marginals |= {
        a: posterior.lune_probability.sum(b)
        for a, b in (("gamma_deg", "delta_deg"), ("delta_deg", "gamma_deg"))
    }
    # The grid's cells move an end by up to 4 % of the width. A fifth of the samples count.
    tolerance = 0.04 + of_interval_end(3000 / 5)
    for name, shares in marginals.items():
        ends = np.interp([0.05, 0.95], (shares.cumsum() - shares / 2).values, shares[name].values)
        assert ends == pytest.approx(intervals[name], abs=tolerance * np.ptp(ends))
    mean_depth = (posterior.depth_probability * posterior.depth_km).sum()
    assert float(posterior.sample_depth_km.mean()) == pytest.approx(float(mean_depth), abs=0.3)


def test_a_posterior_narrower_than_the_grid_is_refined(folder):
    widths = []
    for count in (500, 8000):
        found = quick(folder, ON | {"uncertainty.effective_data": count})
        low, high = found.uncertainty["intervals"]["delta_deg"]
        assert found.uncertainty["refined"] and low < found.delta_deg < high < low + 15
        widths.append(high - low)
    # The ratio rests on four ends, each from samples that are worth half as many independent ones.
    assert widths[0] / widths[1] == pytest.approx(4, rel=2 * of_interval_end(1000 / 2))
    assert opened(folder / "out", "posterior").fine_probability.max() < 0.02


def test_the_tempered_form_spans_t_between_the_best_and_the_worst(folder):
    found = quick(
        folder, ON | {"uncertainty.likelihood": "tempered", "uncertainty.temperature": 30}
    )
    assert found.uncertainty["power"] * np.log(1 / found.misfit) == pytest.approx(30, rel=0.1)


@pytest.mark.parametrize(
    ("lune", "preferred"), [((0, 0), "dc"), ((-25, 0), "deviatoric"), ((0, 40), "full")]
)
def test_the_evidence_prefers_the_simplest_source_that_fits(event, tmp_path, lune, preferred):
    write_event(
        tmp_path, 6, tensor_nm=np.sqrt(2) * moment_of_mw(4.6) * unit_tensor(*lune, 40, 55, -65)
    )
    evidence = quick(tmp_path, ON | {"uncertainty.evidence": True}).uncertainty["evidence"]
    assert (evidence["preferred"], evidence["double_couple_rejected"]) == (
        preferred,
        preferred != "dc",
    )


@pytest.mark.parametrize("source", ["full", "dc"])
def test_the_jackknife_names_a_bad_station_and_matches_a_scan_without_it(event, tmp_path, source):
    write_event(tmp_path, 6, noise=0.005)
    rewrite(tmp_path, "S04", lambda x: -2 * x)
    found = quick(tmp_path, ON | {"search.source": source})
    without = quick(tmp_path, {"search.source": source, "data.exclude": "S04"})
    first = found.uncertainty["jackknife"][0]
    assert found.uncertainty["most_influential"] == first["station"] == "XX.S04..BH"
    assert first["mw_change"] == pytest.approx(without.mw - found.mw, abs=0.01)
    assert found.uncertainty["bootstrap"]["kagan_deg"][1] > 3
