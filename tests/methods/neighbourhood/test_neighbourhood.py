import numpy as np
import pytest
from obspy.io.sac import SACTrace
from scipy import stats
from scipy.spatial import KDTree

import gpuinv
from gpuinv.figures import samples
from gpuinv.greens.earth import taup
from gpuinv.job.methods import Neighbourhood
from gpuinv.methods.neighbourhood import voronoi
from gpuinv.methods.neighbourhood.batch_misfit import BatchMisfit
from gpuinv.methods.neighbourhood.voronoi import walk
from gpuinv.results.reading import Result
from gpuinv.source.tensors import BASIS, kagan_angle_deg
from gpuinv.windows.prepare import prepare
from gpuinv.windows.types import Window
from tests.backends.cases import random_windows, shift_and_subtract, slid_pairs
from tests.events import opened, quick, tensor_of
from tests.sampling import SEED
from tests.teleseismic import TENSOR, write_iran

SHORT = {"neighbourhood.iterations": 40, "neighbourhood.n_s": 64, "neighbourhood.n_r": 12}
PAPER = {"neighbourhood.iterations": 40, "neighbourhood.n_s": 16, "neighbourhood.n_r": 8}
NEAR_DEPTHS = {"search.depths_km": [12, 22]}
FEW_DEPTHS = {"search.depths_km": [15, 19]}
TRUE_PLANE = {
    "search.strike_deg": [202, 202],
    "search.dip_deg": [38, 38],
    "search.rake_deg": [156, 156],
}
WITH_ISOTROPIC = {
    "search.source": "dc+iso",
    "search.depths_km": [17],
    "neighbourhood.amplitudes": "absolute",
}


@pytest.mark.parametrize("count", [3, 12, 150])
@pytest.mark.parametrize("periodic", [[0], [1], [0, 0], [1, 1], [0, 0, 0, 0, 0], [0, 0, 1, 0, 1]])
def test_the_walk_is_uniform_in_its_cell_and_never_leaves_it(periodic, count):
    """Few models have cells that reach round to themselves; the chosen ones straddle the join."""
    rng, dimension = np.random.default_rng(count + SEED), len(periodic)
    models = rng.random((count, dimension))
    cells = np.argsort(models[:, -1])[[0, count // 2, -1]]
    tree = KDTree(models, boxsize=np.where(periodic, 1, 10))
    # Four walkers in each cell, whose walks are put end to end.
    walks = np.split(walk(models, np.tile(cells, 4), 504, rng, periodic), 4, axis=1)
    points, uniform = np.concatenate(walks), rng.random((100_000, dimension))
    assert (tree.query(points)[1] == cells).all() and points.min() >= 0 and points.max() <= 1
    owners = tree.query(uniform)[1]
    for k, cell in enumerate(cells):
        for way in rng.normal(size=(3, dimension)):
            test = stats.ks_2samp(points[7::8, k] @ way, uniform[owners == cell] @ way)
            assert test.pvalue > 0.0002


@pytest.mark.parametrize("neighbours", [4, 20, 100])
@pytest.mark.parametrize("periodic", [[0], [1, 1], [0, 0, 1, 0, 1]])
def test_a_walk_among_the_nearest_models_is_the_walk_among_all(monkeypatch, periodic, neighbours):
    """A cluster across the join has small cells within it, and wide ones at its edge."""
    rng = np.random.default_rng(SEED)
    models = rng.random((400, len(periodic)))
    models[100:] = (0.05 * rng.normal(size=models[100:].shape) + np.where(periodic, 0, 0.5)) % 1

    def among(count):
        monkeypatch.setattr(voronoi, "_NEIGHBOURS", count)
        return walk(models, np.arange(400), 3, np.random.default_rng(SEED), periodic)

    np.testing.assert_allclose(among(neighbours), among(400), atol=1e-7)


def test_a_lone_walker_in_a_small_cell_crosses_the_join():
    models = np.array([[0.01], [0.05], [0.5], [0.93]])
    points = walk(models, np.array([0]), 500, np.random.default_rng(SEED), [True]).ravel()
    unwrapped = points - (points > 0.5)
    assert stats.kstest(unwrapped, stats.uniform(-0.03, 0.06).cdf).pvalue > 0.002


def test_a_window_s_share_grows_with_its_signal_to_noise_ratio_up_to_ten():
    """Four stations with the same data, and correlations of 1/√2. The last has no known noise."""
    phase = 2 * np.pi * np.arange(64) / 16
    data, greens = np.sqrt(2) * np.sin(phase), np.tile(np.sin(phase) + np.cos(phase), (6, 1))
    windows = [
        Window(str(k), "p", "Z", "Z", data, greens, 1, 0, 1, noise=np.array(noise))
        for k, noise in enumerate(([1 / 2], [1 / 5], [1 / 50], []))
    ]
    for snr_weights, weights in ((True, np.array([2, 5, 10, 10])), (False, np.ones(4))):
        spec = Neighbourhood(measure="correlation", snr_weights=snr_weights)
        misfit = BatchMisfit(np.zeros(1), [windows], spec, 0)
        shares, _ = misfit.shares(np.zeros(1), np.zeros(1), np.eye(6)[5:])
        np.testing.assert_allclose(shares[0], (1 - 0.5**0.5) * weights / weights.sum())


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
    job = gpuinv.load_job(
        path, {"uncertainty.enabled": False, "search.seed": SEED} | (changes or {})
    )
    return gpuinv.na(job, out, overwrite=True)


@pytest.fixture(scope="module")
def recovered(iran, tmp_path_factory):
    out = tmp_path_factory.mktemp("recovered")
    return gpuinv.na(gpuinv.load_job(iran, {"search.seed": SEED}), out), out


def test_the_paper_s_source_is_recovered_and_the_ensemble_stored(recovered):
    found, out = recovered
    assert found.depth_km == pytest.approx(17, abs=0.2)
    assert found.details["rise_s"] == pytest.approx(1.5, abs=0.05)
    # Rise, top and fall last 1.5, 4.5 and 1.5 s.
    assert found.centroid["half_duration_s"] == pytest.approx(3.75, abs=0.125)
    assert kagan_angle_deg(tensor_of(found), TENSOR) < 3
    assert found.mw == pytest.approx(6, abs=0.02)
    assert found.variance_reduction > 99.5
    assert sum(fit["misfit"] for fit in found.windows) == pytest.approx(found.misfit)
    ensemble = opened(out, "ensemble")
    assert ensemble.sizes["model"] == found.scan["points"] == 128 * 81
    assert ensemble.misfit.min() == found.misfit


def test_by_default_the_intervals_hold_the_true_source_and_rise_time(recovered):
    found = recovered[0]
    ends = found.uncertainty.intervals
    assert found.uncertainty.method == "ensemble" and found.grade in "AB"
    assert 1.2 < ends.rise_s[0] < 1.5 < ends.rise_s[1] < 1.8
    # The errors of distant paths deepen the lower end.
    assert found.uncertainty.models > 0 and 14 < ends.depth_km[0] < 17 < ends.depth_km[1] < 23
    assert ends.mw[0] < 6 < ends.mw[1]


def test_in_the_stated_earth_alone_the_depth_is_known_to_three_kilometres(iran, tmp_path):
    changes = {"uncertainty.enabled": True, "uncertainty.models": 0, "search.rise_s": [1.5]}
    found = na(iran, tmp_path, PAPER | FEW_DEPTHS | TRUE_PLANE | changes)
    low, high = found.uncertainty.intervals.depth_km
    assert 14 < low < 17 < high < 20


def test_the_stations_times_and_angles_are_taup_s(recovered):
    stations = recovered[0].stations
    assert len(stations) == 9
    for station in stations:
        degrees = station["distance_km"] / 111.195
        p, s, pp, sp = (
            taup("ak135").get_travel_times(15, degrees, [phase])[0]
            for phase in ("P", "S", "pP", "sP")
        )
        times = station["p_time_s"], station["s_time_s"]
        assert times == pytest.approx((p.time, s.time), abs=0.02)
        angles = [station["p_takeoff_deg"], station["s_takeoff_deg"]]
        angles += [station["depth_phase_takeoffs_deg"][phase] for phase in ("pP", "sP")]
        assert angles == pytest.approx([ray.takeoff_angle for ray in (p, s, pp, sp)], abs=0.1)


def test_a_reversed_record_has_the_share_that_its_energy_gives_it(tmp_path):
    """With peaks of one, no shifts and the true source, it alone is off, by twice itself."""
    path = write_iran(tmp_path)
    trace = SACTrace.read(str(tmp_path / "BJI.Z.sac"))
    trace.data *= -1
    trace.write(str(tmp_path / "BJI.Z.sac"))
    changes = TRUE_PLANE | {"search.depths_km": [17], "search.rise_s": [1.499, 1.501]}
    changes |= {"windows.p.max_shift_s": 0, "neighbourhood.snr_weights": False}
    found = na(path, tmp_path / "out", changes | {"neighbourhood.iterations": 1})
    (windows,) = prepare(gpuinv.load_job(path, {"search.depths_km": [17]})).windows.values()
    energy = {w.trace: sum(w.data**2) / max(w.data**2) for w in windows if w.set_name == "p"}
    *rest, worst = sorted(found.windows, key=lambda fit: fit["misfit"])
    assert "BJI" in worst["station"] and (worst["set"], worst["component"]) == ("p", "Z")
    assert sum(fit["misfit"] for fit in rest) < 0.005
    expected = 4 * energy[worst["station"] + "Z"] / sum(energy.values()) / 1.5
    assert worst["misfit"] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("limits", "wraps"), [(None, True), ([-90, 270], True), ([0, 350], False)])
def test_strike_and_rake_wrap_where_they_span_a_whole_turn(
    iran, tmp_path, monkeypatch, limits, wraps
):
    asked = []
    monkeypatch.setattr(voronoi, "walk", lambda *given: asked.append(given[-1]) or walk(*given))
    changes = {"search.depths_km": [17], "neighbourhood.iterations": 1}
    na(iran, tmp_path, changes | ({"search.strike_deg": limits} if limits else {}))
    assert asked == [[False, wraps, False, True]]  # rise time, strike, dip and rake


def test_the_better_of_the_two_searches_is_reported_throughout(iran, tmp_path):
    """The records have no isotropic part, and the smaller space is searched better."""
    found = na(iran, tmp_path, PAPER | FEW_DEPTHS | {"search.source": "dc+iso"})
    free, held = opened(tmp_path, "ensemble"), opened(tmp_path, "constrained")
    best, test = held.isel(model=int(held.misfit.values.argmin())), found.details["isotropic"]
    assert found.misfit == best.misfit < free.misfit.min() == test["misfit_free_search"]
    assert test["misfit"] == test["misfit_without"] == found.misfit
    assert test["resolved"] and not test["significant"] and test["best_in"] == "constrained"
    assert (found.depth_km, found.details["rise_s"]) == (best.depth_km, best.rise_s)
    tensor = tensor_of(found)
    np.testing.assert_allclose(tensor / found.moment_nm / 2**0.5, best.unit_tensor, atol=1e-9)
    assert sum(fit["misfit"] for fit in found.windows) == pytest.approx(found.misfit)
    (figure,) = samples.ensemble(Result(tmp_path))
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[found.depth_km, best.rise_s]]


def test_a_model_outside_the_job_s_limits_is_not_reported_though_it_fits_better(iran, tmp_path):
    changes = {"search.source": "dc+iso", "search.delta_deg": [30, 60]}
    found = na(iran, tmp_path, PAPER | FEW_DEPTHS | changes)
    test = found.details["isotropic"]
    assert found.delta_deg >= 30 and test["misfit_without"] < test["misfit"] == found.misfit
    assert not test["significant"] and test["best_in"] == "ensemble"


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    path, rng = write_iran(tmp_path_factory.mktemp("noisy")), np.random.default_rng(0)
    for name in sorted(path.parent.glob("*.sac")):
        trace = SACTrace.read(str(name))
        trace.data += 0.02 * np.abs(trace.data).max() * rng.normal(size=trace.npts).astype("f4")
        trace.write(str(name))
    return path


def test_an_isotropic_part_that_only_fits_noise_is_not_significant(noisy, tmp_path):
    found = na(noisy, tmp_path, SHORT | TRUE_PLANE | WITH_ISOTROPIC)
    test = found.details["isotropic"]
    assert test["resolved"] and test["misfit"] < test["misfit_without"] and not test["significant"]
    assert found.mw == pytest.approx(6, abs=0.02)
    # Twice the bands times the lengths, in 9 windows of P and 18 of S, is the most there can be.
    assert 0.5 < found.details["effective_data"] / (2 * 51.2 * (9 * 0.3 + 18 * 0.2)) < 1


def test_a_search_that_stalls_does_not_make_the_isotropic_part_significant(noisy, tmp_path):
    """From random models alone, the search without that part ends 5° from the true source."""
    found = na(noisy, tmp_path, SHORT | WITH_ISOTROPIC | {"search.strike_deg": [180, 220]})
    assert not found.details["isotropic"]["significant"]


@pytest.mark.parametrize("speed", [0.97, 1.03])
def test_three_per_cent_in_velocity_moves_the_depth_little(tmp_path, speed):
    found = na(write_iran(tmp_path, speed), tmp_path / "out", SHORT | NEAR_DEPTHS)
    assert 0.2 < (17 - found.depth_km) * np.sign(speed - 1) < 1


def test_sh_alone_leaves_the_isotropic_part_free_and_says_so(iran, tmp_path):
    only_sh = {"windows.p.weight": 0, "windows.s.shift_groups": ["T"], "search.source": "dc+iso"}
    found = na(iran, tmp_path, SHORT | NEAR_DEPTHS | only_sh)
    assert found.depth_km == pytest.approx(17, abs=1)
    assert not found.details["isotropic"]["resolved"]
    assert any("leave free: the isotropic part" in warning for warning in found.warnings)
    assert "these data leave this part free" in gpuinv.report(tmp_path, figures=False).read_text()


def test_a_cutoff_maps_the_acceptable_region(iran, tmp_path):
    found = na(iran, tmp_path, SHORT | {"neighbourhood.cutoff": 0.08})
    region = found.details["acceptable"]
    ensemble = opened(tmp_path, "ensemble")
    assert region["models"] == (ensemble.misfit <= 0.08).sum() > 300
    assert region["ranges"]["depth_km"][0] < 16.5 < 17.5 < region["ranges"]["depth_km"][1]
    assert ensemble.misfit[-64:].median() > 0.03
    under = ensemble.isel(model=ensemble.misfit.values <= 0.08)
    for name in ("depth_km", "rise_s"):
        assert region["ranges"][name] == pytest.approx(
            [float(under[name].min()), float(under[name].max())]
        )
    ranges = region["ranges"]
    assert ranges["rise_s"][0] < 1.5 < ranges["rise_s"][1]
    # The plane with |rake| ≤ 90° is the paper's second, in its table 4.2.
    for name, true in (("strike_deg", 311), ("dip_deg", 76), ("rake_deg", 54)):
        assert true - 45 < ranges[name][0] < true < ranges[name][1] < true + 45
    turns = kagan_angle_deg(under.unit_tensor.values, tensor_of(found))
    assert ranges["kagan_deg"] == pytest.approx([0, turns.max()])


def test_na_works_on_a_layered_model_and_finds_a_real_isotropic_part(event, folder):
    changes = SHORT | {
        "search.depths_km": [8, 12],
        "time_function.duration_s": 1,
        "neighbourhood.amplitudes": "absolute",
    }
    found = quick(folder, changes, method=gpuinv.na)
    assert kagan_angle_deg(tensor_of(found), event[1]["tensor_nm"]) < 10
    assert found.depth_km == pytest.approx(10, abs=0.7)
    assert found.mw == pytest.approx(4.6, abs=0.03)
    assert found.details["isotropic"]["significant"]


def test_the_rise_times_follow_a_magnitude_that_only_the_headers_state(tmp_path):
    path = write_iran(tmp_path)
    path.write_text(path.read_text().replace("rise_s = { from = 0.3, to = 3 }", ""))
    for name in tmp_path.glob("*.sac"):
        trace = SACTrace.read(str(name))
        trace.mag = 5
        trace.write(str(name))
    na(path, tmp_path / "out", {"neighbourhood.iterations": 1, "search.depths_km": [17]})
    # Global CMT's half duration is 0.77 s at Mw 5, and lasts 2.5 rise times.
    assert Result(tmp_path / "out").job["search"]["rise_s"] == pytest.approx([0.062, 0.92], 0.02)
