"""The errors that `linear` and `resolution` report, against matrices written out in full."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import signal
from scipy.linalg import block_diag, toeplitz

import gpuinv
from gpuinv.methods.linear.resolution import resolution
from gpuinv.methods.neighbourhood.method import NA
from gpuinv.results.summary import summary_lines
from gpuinv.synthetic import write_event
from gpuinv.uncertainty.intervals import source_intervals
from tests.command import call
from tests.events import opened, quick, tensor_of
from tests.methods.by_hand import (
    ISOLA,
    KIKUCHI_KANAMORI,
    angles_from,
    assert_holds_its_share,
    described,
    size_and_type,
)
from tests.sampling import SEED, of_deviation

SIGMA = 2e-6
NO_SHIFTS = {f"windows.{name}.max_shift_s": 0 for name in ("body", "surface")}
# ISOLA's own case: one band, and no weights, taper, scaling or shifts.
PLAIN = NO_SHIFTS | {
    "windows.body.weight": 0,
    "windows.surface.taper": 0,
    "windows.surface.distance_power": 0,
}
PRESCRIBED = {"uncertainty.data_sigma": SIGMA}
SAMPLES = 20_000
SAMPLED = {"uncertainty.enabled": True, "uncertainty.samples": SAMPLES, "search.seed": SEED}


def linear(folder, changes):
    return quick(folder, changes, method=gpuinv.linear)


@dataclass
class Rows:
    """A stored window. `gain` is the taper times the factor for distance."""

    data: np.ndarray
    greens: np.ndarray
    gain: np.ndarray
    distance_factor: float
    set_name: str
    station: str
    dt: float
    weight: float = 0


def stored_rows(out, powers=None, depth_km=10):
    """With the weights that normalise each set by its own data. `powers` are those of distance."""
    stored, rows = opened(out, "windows"), []
    for k in np.flatnonzero((stored.source_depth_km == depth_km) & (stored.set_weight > 0)):
        w = stored.isel(window=k)
        n, name = int(w.samples), str(w["set"].item())
        factor = (float(w.distance_km) / 100) ** (powers or {}).get(name, 0)
        gain = factor * signal.windows.tukey(n, 2 * float(w.taper))
        data, greens = w["data"].values[:n], w.greens.values[:, :n].T
        rows.append(Rows(data, greens, gain, factor, name, str(w.station.item()), float(w.dt)))
    for row in rows:
        row.weight = 1 / sum(r.data @ r.data for r in rows if r.set_name == row.set_name)
    return rows


def solver(rows):
    """The matrix [6, sample] from untapered, unscaled ground motion to the tensor."""
    design = np.vstack([r.weight**0.5 * r.greens for r in rows])
    return np.linalg.pinv(design) * np.concatenate([r.weight**0.5 * r.gain for r in rows])


def assert_errors(details, covariance, tolerance):
    errors = np.sqrt(np.diag(covariance))
    assert list(details["standard_error_nm"]) == ["mrr", "mtt", "mpp", "mrt", "mrp", "mtp"]
    np.testing.assert_allclose(list(details["standard_error_nm"].values()), errors, tolerance)
    scale = np.outer(errors, errors)
    np.testing.assert_allclose(
        details["covariance_nm2"] / scale, covariance / scale, atol=2 * tolerance
    )
    for name, basis in (("isola", ISOLA), ("kikuchi_kanamori", KIKUCHI_KANAMORI)):
        of_basis = np.linalg.solve(basis.T, np.linalg.solve(basis.T, covariance).T)
        np.testing.assert_allclose(
            details["coefficient_standard_error_nm"][name],
            np.sqrt(np.abs(np.diag(of_basis))),
            tolerance,
            atol=1e-6 * errors.max(),
        )


def assert_singular_values(details, design):
    _, values, vectors = np.linalg.svd(design, full_matrices=False)
    np.testing.assert_allclose(details["design_matrix"]["singular_values"], values, 1e-6)
    vectors *= np.sign([max(vector, key=abs) for vector in vectors])[:, None]
    np.testing.assert_allclose(details["design_matrix"]["singular_vectors"], vectors, atol=1e-6)
    assert details["condition_number"] == pytest.approx(values[0] / values[-1])


def assert_gaussian_intervals(found, covariance):
    tensors = np.random.default_rng(SEED + 1).multivariate_normal(
        tensor_of(found), covariance, 2000
    )
    drawn = described(found, tensors)
    assert set(found.uncertainty["intervals"]) - {"depth_km"} == set(drawn[0])
    for name in drawn[0]:
        values = [one[name] for one in drawn]
        ends = found.uncertainty["intervals"][name]
        assert_holds_its_share(ends, values, np.ones(2000), name, [SAMPLES, 2000])


@pytest.mark.parametrize(("source", "count"), [("full", 6), ("deviatoric", 5)])
def test_a_prescribed_sigma_gives_isola_s_covariance_and_singular_values(folder, source, count):
    found = linear(folder, PLAIN | PRESCRIBED | {"search.source": source})
    design = np.vstack([r.greens for r in stored_rows(folder / "out")]) @ ISOLA[:count].T
    of_coefficients = SIGMA**2 * np.linalg.inv(design.T @ design)
    assert_errors(found.details, ISOLA[:count].T @ of_coefficients @ ISOLA[:count], 1e-6)
    assert_singular_values(found.details, design)
    assert found.details["design_matrix"]["unit"] == "m per N m"
    assert found.details["data_sigma"] == {"value": SIGMA, "unit": "m"}
    assert found.details["noise_weighted"] is False


def test_sigma_is_that_of_the_ground_whatever_the_weights_taper_and_distance_factor(folder):
    found = linear(folder, NO_SHIFTS | PRESCRIBED | {"windows.body.weight": 3})
    rows = stored_rows(folder / "out", {"body": 1, "surface": 0.5})
    for row in rows:
        row.weight *= 3 if row.set_name == "body" else 1
    assert_errors(found.details, SIGMA**2 * solver(rows) @ solver(rows).T, 1e-6)
    squares = np.concatenate([np.full(len(r.data), r.weight * r.distance_factor**2) for r in rows])
    design = np.vstack([r.weight**0.5 * r.greens for r in rows]) / squares.mean() ** 0.5
    assert_singular_values(found.details, design @ ISOLA.T)


def test_free_shifts_are_further_unknowns_under_a_prescribed_sigma(folder):
    changes = {"windows.surface.max_shift_s": 3, "windows.surface.shift_groups": ["ZRT"]}
    found = linear(folder, PLAIN | PRESCRIBED | changes)
    rows = stored_rows(folder / "out")
    slopes = np.concatenate([np.gradient(r.greens @ tensor_of(found)) for r in rows])
    stations = np.concatenate([[r.station] * len(r.data) for r in rows])
    lags = [1e-15 * slopes * (stations == name) for name in np.unique(stations)]
    design = np.column_stack([np.vstack([r.greens for r in rows]), *lags])
    assert_errors(found.details, SIGMA**2 * np.linalg.inv(design.T @ design)[:6, :6], 1e-5)


def test_a_prescribed_sigma_drives_the_intervals(folder):
    found = linear(folder, PLAIN | PRESCRIBED | SAMPLED)
    rows = stored_rows(folder / "out")
    assert_gaussian_intervals(found, SIGMA**2 * solver(rows) @ solver(rows).T)
    chi2 = sum(np.sum((r.data - r.greens @ tensor_of(found)) ** 2) for r in rows) / SIGMA**2
    assert found.uncertainty["effective_data"] == pytest.approx(chi2)


@pytest.mark.parametrize(
    ("changes", "units"),
    [
        ({"windows.surface.motion": "velocity", "windows.body.weight": 0}, "m/s per N m"),
        ({"windows.surface.motion": "velocity"}, None),
        ({"misfit.noise_weighting": True}, "1 per N m"),
    ],
)
def test_singular_values_carry_the_unit_of_what_is_fitted(folder, changes, units):
    assert linear(folder, changes).details["design_matrix"]["unit"] == units


def test_errors_from_the_residuals_are_the_scatter_about_the_true_source(event, tmp_path):
    misses = []
    for seed in range(12 * SEED, 12 * SEED + 12):
        truth = write_event(tmp_path, 4, seed, time_error_s=0, noise=0.05)["tensor_nm"]
        found = linear(tmp_path, NO_SHIFTS | {"quality.enabled": False})
        errors = list(found.details["standard_error_nm"].values())
        misses.append((tensor_of(found) - truth) / errors)
        assert_errors(found.details, np.array(found.details["covariance_nm2"]), 1e-9)
    assert np.sqrt(np.mean(np.square(misses))) == pytest.approx(
        1, abs=of_deviation(np.size(misses))
    )


@pytest.mark.parametrize("count", [None, 50])
def test_the_effective_number_of_data_is_what_the_covariance_is_worth(folder, count):
    found = linear(folder, PLAIN | SAMPLED | {"uncertainty.effective_data": count})
    rows, covariance = stored_rows(folder / "out"), np.array(found.details["covariance_nm2"])
    residual = sum(np.sum((r.data - r.greens @ tensor_of(found)) ** 2) for r in rows)
    # N independent data would give residual/N × (EᵀE)⁻¹.
    variance = np.trace(sum(r.greens.T @ r.greens for r in rows) @ covariance) / 6
    assert found.uncertainty["effective_data"] == pytest.approx(residual / variance)
    assert count in (None, found.uncertainty["effective_data"])


def assert_cell_intervals(found, axes, likelihood):
    """The likelihood is even within each cell of the grid, and the grid's ends are limits."""
    for k, (name, values) in enumerate(axes.items()):
        chances = likelihood.sum(axis=1 - k)
        within = (values[1] - values[0]) * np.linspace(-0.4995, 0.4995, 1000)
        spread = np.add.outer(values, within).clip(values[0], values[-1])
        chances = np.repeat(chances, 1000)
        ends = found.uncertainty["intervals"][name]
        # The slack is for the ladder of depths, which is not the one that gpuinv fills in.
        assert_holds_its_share(ends, spread.ravel(), chances, name, [SAMPLES], slack=0.009)


@pytest.mark.parametrize(
    "noise", [{"uncertainty.data_sigma": 8e-6}, {"uncertainty.effective_data": 12}]
)
def test_each_centroid_s_fit_and_the_intervals_of_depth_and_time(folder, noise):
    axes = {"depth_km": [6, 10, 14], "time_s": [-2.5, -1.25, 0, 1.25, 2.5]}
    grid = {"search.depths_km": axes["depth_km"], "search.times_s": axes["time_s"]}
    found = linear(folder, PLAIN | SAMPLED | noise | grid)
    stored = opened(folder / "out").squeeze()
    residuals = np.zeros((3, 5))
    for i, j in np.ndindex(3, 5):
        rows = stored_rows(folder / "out", depth_km=axes["depth_km"][i])
        # The times are whole samples. The margins let the synthetic slide past the window's ends.
        delay = round(axes["time_s"][j] / rows[0].dt)
        data = np.concatenate([np.pad(r.data, 2) for r in rows])
        design = np.vstack([np.pad(r.greens, ((2 + delay, 2 - delay), (0, 0))) for r in rows])
        tensor = np.linalg.lstsq(design, data)[0]
        synthetic, at = design @ tensor, stored.isel(depth_km=i, time_s=j)
        residuals[i, j] = np.sum((data - synthetic) ** 2)
        correlation = data @ synthetic / np.linalg.norm(data) / np.linalg.norm(synthetic)
        assert float(at.centroid_correlation) == pytest.approx(correlation)
        assert float(at.centroid_misfit) == pytest.approx(residuals[i, j] / (data @ data))
        np.testing.assert_allclose(at.centroid_tensor_nm, tensor, atol=1e-6 * abs(tensor).max())
    np.testing.assert_allclose(stored.depth_misfit, stored.centroid_misfit.min("time_s"))
    # The intervals are those of a fine ladder of depths, each in the middle of its cell.
    axes["depth_km"] = np.arange(6.125, 14, 0.25).tolist()
    linear(folder, PLAIN | grid | {"search.depths_km": axes["depth_km"]})
    residuals = opened(folder / "out").squeeze().centroid_misfit.values * (data @ data)
    if sigma := noise.get("uncertainty.data_sigma"):
        likelihood = np.exp(-(residuals - residuals.min()) / (2 * sigma**2))
    else:
        likelihood = (residuals.min() / residuals) ** 6
    assert 0.5 < likelihood.sum() / 16 < 10, "several centroids must share the probability"
    assert_cell_intervals(found, axes, likelihood)


def test_the_intervals_of_north_and_east_hold_the_true_epicentre(event, tmp_path):
    write_event(tmp_path, 4, time_error_s=0)
    # The stated epicentre is 4 km south and 4 km east of the true one.
    stated = {"event.latitude": 40 - 4 / 111.03, "event.longitude": 20 + 4 / 85.39}
    grid = {"search.north_km": [-4, 0, 4], "search.east_km": [-4, 0, 4]}
    found = linear(tmp_path, NO_SHIFTS | SAMPLED | stated | grid)
    # Half of the best cell lies beyond the grid's end.
    assert found.uncertainty["intervals"]["north_km"] == pytest.approx([2.2, 4], abs=0.05)
    assert found.uncertainty["intervals"]["east_km"] == pytest.approx([-4, -2.2], abs=0.05)


def test_the_histograms_are_of_the_samples_fault_planes(folder):
    found = linear(folder, PLAIN | PRESCRIBED | {"uncertainty.enabled": True})
    posterior = opened(folder / "out", "posterior")
    drawn = angles_from(found, posterior.sample_tensor_nm.values)
    for name in ("strike", "dip", "rake"):
        middles = posterior[f"{name}_deg"].values
        nearest = [np.abs(middles - one[f"{name}_deg"]).argmin() for one in drawn]
        counts = np.bincount(nearest, minlength=len(middles))
        np.testing.assert_allclose(posterior[f"{name}_probability"], counts / len(drawn))


def test_the_intervals_of_the_shares_are_those_of_known_mixtures():
    # Eigenvalues (1, 0, −1) + x (1, 1, 1) have ISO = x/(1 + |x|), and (1, −x, x − 1) have ε = x.
    x = np.linspace(-0.2, 0.6, 101)[:, None]
    best = np.array([1.0, 0, -1, 0, 0, 0])
    explosive = source_intervals(best + x * [1, 1, 1, 0, 0, 0], best, 0.9)
    assert explosive["iso_percent"] == pytest.approx([-16 / 1.16, 56 / 1.56])
    assert explosive["clvd_percent"] == pytest.approx([0, 0])
    x = np.linspace(0, 0.4, 101)[:, None]
    stretched = best + x * [0, -1, 1, 0, 0, 0]
    for sign, clvd in ((1, [4, 76]), (-1, [-76, -4])):
        intervals = source_intervals(sign * stretched, sign * best, 0.9)
        assert intervals["clvd_percent"] == pytest.approx(clvd)
        assert intervals["dc_percent"] == pytest.approx([24, 96])


def test_a_scan_gives_the_shares_intervals_and_says_that_it_has_no_use_for_sigma(folder):
    found = quick(folder, PRESCRIBED | {"uncertainty.enabled": True})
    assert "scan does not use uncertainty.data_sigma" in found.warnings
    drawn = [size_and_type(x) for x in opened(folder / "out", "posterior").sample_tensor_nm.values]
    for name in ("iso_percent", "clvd_percent", "dc_percent"):
        ends = np.quantile([one[name] for one in drawn], [0.05, 0.95])
        assert found.uncertainty["intervals"][name] == pytest.approx(ends, abs=1e-3)
        assert name in found.uncertainty["bootstrap"]


def test_the_command_shows_sigma_singular_values_and_the_shares_intervals(folder):
    settings = "--set", "uncertainty.data_sigma=2e-6", "--set", "search.depths_km=[10]"
    said = call("linear", folder / "scan.toml", *settings, "--out", folder / "out", "--no-figures")
    found = json.loads((folder / "out/solution.json").read_text())
    for name in ("iso", "clvd", "dc"):
        low, high = found["uncertainty"]["intervals"][f"{name}_percent"]
        assert f"{name.upper()} {round(low)} to {round(high)} %" in said.stdout
    details = found["details"]
    assert f"{details['design_matrix']['singular_values'][-1]:.3g} m per N m" in said.stdout
    assert f"a6 {details['coefficient_standard_error_nm']['isola'][5]:.2g}" in said.stdout
    assert "2e-06 m, prescribed" in said.stdout


def test_a_result_without_the_design_matrix_is_still_summarised(folder):
    found = linear(folder, {})
    del found.details["design_matrix"], found.details["coefficient_standard_error_nm"]
    assert "Condition" in dict(summary_lines(found))


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"misfit.noise_weighting": True}, "noise_weighting measures the noise"),
        ({"windows.body.motion": "velocity"}, "the window sets fit different motions"),
        ({"uncertainty.data_sigma": 0}, "greater than"),
    ],
)
def test_a_sigma_without_a_meaning_is_refused(folder, changes, said):
    with pytest.raises(gpuinv.InputError, match=f"uncertainty.data_sigma: .*{said}"):
        linear(folder, PRESCRIBED | changes)


def test_sigma_takes_the_place_of_a_stated_number_of_data(folder):
    alone, both = (linear(folder, PRESCRIBED | x) for x in ({}, {"uncertainty.effective_data": 5}))
    assert both.details == alone.details
    assert any("does not use uncertainty.effective_data" in text for text in both.warnings)


def planned(folder, snr, noise_m, changes=None):
    places = "A,40.7,20.2\nB,40.1,21.6\nC,39.5,20.3\nD,39.6,18.7\n"
    (folder / "plan.csv").write_text(f"station,latitude,longitude\n{places}")
    event = {"time": "2030-01-01T00:00:00Z", "latitude": 40, "longitude": 20}
    plan = {"data": {"stations": "plan.csv"}, "event": event | {"depth_km": 10, "magnitude": 4.6}}
    job = gpuinv.load_job(folder / "scan.toml", plan | NO_SHIFTS | SAMPLED | (changes or {}))
    return resolution(job, folder / "out", (40, 55, -65), snr, noise_m, True)


def band_noise(row, rms):
    """The covariance in time of white noise through SciPy's Butterworth filter."""
    band = {"body": [0.05, 0.16], "surface": [0.03, 0.1]}[row.set_name]
    f = np.linspace(0, 0.5 / row.dt, 2000)
    power = np.abs(signal.freqs(*signal.butter(4, band, "bandpass", analog=True), f)[1]) ** 2
    lags_s = row.dt * np.arange(len(row.data))
    return rms**2 * toeplitz(np.cos(2 * np.pi * np.outer(lags_s, f)) @ power / power.sum())


@pytest.mark.parametrize(("snr", "noise_m"), [(4, None), (5, 5e-7)])
def test_resolution_s_errors_are_those_of_its_noise(folder, snr, noise_m):
    found = planned(folder, snr, noise_m)
    assert found.mw == pytest.approx(4.6)
    assert found.planes[0] == pytest.approx([40, 55, -65])
    rows, levels = stored_rows(folder / "out", {"body": 1, "surface": 0.5}), {}
    for name in ("body", "surface"):
        rms = [np.linalg.norm(r.data) / np.linalg.norm(r.gain) for r in rows if r.set_name == name]
        levels[name] = noise_m or np.median(rms) / snr
    assert found.details["noise_rms"] == pytest.approx(levels, rel=0.02)
    noise = block_diag(*(band_noise(row, levels[row.set_name]) for row in rows))
    covariance = solver(rows) @ noise @ solver(rows).T
    assert_errors(found.details, covariance, 0.03)
    assert_gaussian_intervals(found, covariance)


def test_resolution_gives_singular_values_and_has_no_use_for_sigma(folder):
    found = planned(folder, 5, None, PLAIN | PRESCRIBED)
    design = np.vstack([r.greens for r in stored_rows(folder / "out")]) @ ISOLA.T
    assert_singular_values(found.details, design)
    assert "resolution does not use uncertainty.data_sigma" in found.warnings


def test_noise_that_fills_the_band_is_worth_a_larger_sigma(folder):
    found = planned(folder, 5, SIGMA, PLAIN)
    to_tensor = solver(stored_rows(folder / "out"))
    independent = SIGMA * np.linalg.norm(to_tensor, axis=1)
    ratios = list(found.details["standard_error_nm"].values()) / independent
    # Signal and noise are flat before the filter H, so the variance grows by the Nyquist frequency,
    # four times the upper corner, times ∫|H|⁴/(∫|H|²)². Four corners make that 0.853/bandwidth.
    assert ratios == pytest.approx((4 * 0.1 * 0.853 / (0.1 - 0.03)) ** 0.5, rel=0.05)


def test_na_and_evaluate_say_that_they_have_no_use_for_sigma(event, caplog):
    job = gpuinv.load_job(event[0], PRESCRIBED | {"search.depths_km": [10]})
    assert "uncertainty.data_sigma" in NA.check(job)[0].text
    gpuinv.evaluate(job, event[1]["tensor_nm"])
    assert "evaluate does not use uncertainty.data_sigma" in caplog.text
