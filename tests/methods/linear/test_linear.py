import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import gpuinv
from gpuinv.misfit.least_squares import explained, least_squares
from gpuinv.misfit.tables import make_tables
from gpuinv.source.lune import lune_point, unit_tensor
from gpuinv.source.tensors import BASIS, moment_of_mw, tensor_angle_deg, to_coordinates, to_matrix
from gpuinv.synthetic import write_event
from gpuinv.uncertainty.covariance import estimate_errors
from gpuinv.windows.filtering import band_pass, taper
from gpuinv.windows.prepare import prepare
from tests.command import call
from tests.events import opened, quick, rewrite, tensor_of
from tests.sampling import SEED

NO_SHIFTS = {f"windows.{name}.max_shift_s": 0 for name in ("body", "surface")}


def linear(folder, changes=None):
    return quick(folder, changes, method=gpuinv.linear)


@pytest.mark.parametrize("source", ["full", "deviatoric", "dc"])
@pytest.mark.parametrize("shifts", [NO_SHIFTS, {}])
def test_linear_and_scan_agree_and_constraints_hold(folder, source, shifts):
    found, scanned = (
        method(folder, shifts | {"search.source": source}) for method in (linear, quick)
    )
    assert found.misfit == pytest.approx(scanned.misfit, abs=1e-4)
    assert tensor_angle_deg(tensor_of(found), tensor_of(scanned)) < 0.5
    assert found.variance_reduction / 100 == pytest.approx(found.correlation**2)
    assert source == "full" or abs(found.delta_deg) < 1e-9
    assert source != "dc" or abs(found.gamma_deg) < 1e-9


def test_the_solution_and_condition_number_are_those_of_isola_s_matrix(folder):
    found = linear(folder, NO_SHIFTS | {"misfit.normalise": "all"})
    windows = opened(folder / "out", "windows")
    x, y, z = np.array([[0, -1, 0], [0, 0, 1], [-1, 0, 0]])  # north, east, down

    def pair(a, b):
        return np.outer(a, b) + np.outer(b, a)

    isola = [
        pair(x, y),
        pair(x, z),
        -pair(y, z),
        (pair(z, z) - pair(x, x)) / 2,
        (pair(z, z) - pair(y, y)) / 2,
        np.eye(3),
    ]
    others = [
        pair(x, y),
        (pair(x, x) - pair(y, y)) / 2,
        pair(y, z),
        pair(x, z),
        isola[3],
        np.eye(3),
    ]
    weights = np.sqrt(windows.weight / windows.samples)
    columns = (
        (weights * windows.greens).transpose("window", "sample", "element").values.reshape(-1, 6)
    )
    matrix = columns @ np.array(isola)[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]].T
    solved = np.linalg.lstsq(1e20 * matrix, 1e20 * (weights * windows["data"]).values.ravel())[0]
    np.testing.assert_allclose(found.coefficients_nm["isola"], solved, rtol=1e-6)
    assert found.details["condition_number"] == pytest.approx(np.linalg.cond(matrix))
    rebuilt = np.tensordot(found.coefficients_nm["kikuchi_kanamori"], others, 1)
    np.testing.assert_allclose(rebuilt, to_matrix(tensor_of(found)), rtol=1e-9)


def test_a_fixed_mechanism_keeps_its_plane(folder):
    found = linear(folder, {"search.source": "fixed", "search.mechanism": [40, 55, -65]})
    assert found.planes[0] == pytest.approx([40, 55, -65])
    assert found.mw == pytest.approx(4.6, abs=0.15)


@pytest.mark.parametrize("seed", range(6))
def test_the_double_couple_is_a_general_optimiser_s(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(12, 6)) * 10 ** rng.uniform(-0.5, 0.5, 6)
    gram, b = root.T @ root, root.T @ rng.normal(size=12)

    def loss(x):
        return -explained(x[3] * to_coordinates(unit_tensor(0, 0, *(60 * x[:3]))), b, gram)

    best = min(minimize(loss, rng.normal(size=4)).fun for _ in range(8))
    m = least_squares("dc", b, gram)
    assert explained(m, b, gram) >= -best * (1 - 1e-3)
    assert np.abs(lune_point(m @ BASIS)).max() < 1e-9


def test_the_predicted_covariance_is_the_scatter_over_noise(event):
    job = gpuinv.load_job(event[0], NO_SHIFTS | {"search.depths_km": [10]})
    (windows,), rng, truth = (
        prepare(job).windows.values(),
        np.random.default_rng(SEED),
        np.array(event[1]["tensor_nm"]),
    )
    levels = [0.2 * np.abs(truth @ w.greens).max() * rng.uniform(0.5, 2) for w in windows]
    tensors, predicted = [], []
    for _ in range(300):
        noisy = []
        for w, level in zip(windows, levels, strict=True):
            gain = band_pass(np.fft.rfftfreq(512, w.dt) + 1e-9, job.windows[w.set_name].band_hz)
            noise = np.fft.irfft(np.fft.rfft(rng.normal(size=512)) * gain)[: len(w.data)]
            noisy.append(
                replace(w, data=truth @ w.greens + level * noise * taper(len(noise), w.taper))
            )
        tables = make_tables(noisy)
        m = np.linalg.solve(tables.gram, tables.picked(np.ones((1, 6)))[0])
        tensors.append(m * tables.scale_nm)
        predicted.append(
            estimate_errors(noisy, tables, m, np.eye(6)).covariance * tables.scale_nm**2
        )
    ratios = np.linalg.eigvals(
        np.linalg.solve(np.cov(np.transpose(tensors)), np.mean(predicted, axis=0))
    )
    # The deviations of 300 draws in six dimensions span 1 ± √(6/300), whose ends scatter by 0.025.
    assert np.sqrt(ratios.real) == pytest.approx(1, abs=np.sqrt(6 / 300) + 4 * 0.025)


@pytest.mark.parametrize(
    ("groups", "exclude", "said"),
    [
        ("T", [], r"Mtt − Mpp\); the isotropic part"),
        ("Z", ["S0[234]"], "2 combinations of .*Mrt, Mrp"),
    ],
)
def test_a_singular_problem_says_what_is_unresolved(folder, groups, exclude, said):
    changes = {f"windows.{name}.shift_groups": [groups] for name in ("body", "surface")}
    with pytest.raises(gpuinv.InputError, match=f"leave unresolved: .*{said}"):
        linear(folder, changes | {"data.exclude": exclude})
    assert not (folder / "out/result.h5").exists()


def test_noise_weighting_discounts_a_noisy_station(event, tmp_path):
    write_event(tmp_path, 6, noise=0.003, time_error_s=0)
    rewrite(
        tmp_path,
        "S02",
        lambda x: x + 0.3 * np.abs(x).max() * np.random.default_rng(len(x)).normal(size=len(x)),
    )
    plain, weighted = (
        linear(tmp_path, NO_SHIFTS | {"quality.enabled": False, "misfit.noise_weighting": on})
        for on in (False, True)
    )
    errors = tensor_angle_deg([tensor_of(plain), tensor_of(weighted)], event[1]["tensor_nm"])
    assert errors[1] < min(errors[0] / 3, 3)


def test_resolution_of_a_planned_network_foresees_the_real_one(event, tmp_path):
    write_event(
        tmp_path,
        4,
        tensor_nm=np.sqrt(2) * moment_of_mw(4.6) * unit_tensor(0, 0, 40, 55, -65),
        noise=1e-3,
    )
    real = linear(tmp_path, {"windows.body.weight": 0})
    rows = "".join(f"{s['station'][:6]},{s['latitude']},{s['longitude']}\n" for s in real.stations)
    (tmp_path / "plan.csv").write_text(f"station,latitude,longitude\n{rows}")
    settings = [
        'data={stations="plan.csv"}',
        "windows.body.weight=0",
        "event={time=2020-01-01T00:00:00Z,latitude=40,longitude=20,depth_km=10,magnitude=4.6}",
    ]
    options = [word for setting in settings for word in ("--set", setting)]
    planned = [
        json.loads(
            call(
                "resolution",
                tmp_path / "scan.toml",
                *options,
                "--mechanism",
                "40/55/-65",
                "--snr",
                snr,
                "--json",
                "--no-figures",
                "--out",
                tmp_path / str(snr),
            ).stdout
        )
        for snr in (5, 10)
    ]
    assert planned[0]["details"]["condition_number"] == pytest.approx(
        real.details["condition_number"], rel=0.01
    )
    noisy, quiet = (np.array(p["details"]["covariance_nm2"]) for p in planned)
    np.testing.assert_allclose(noisy, 4 * quiet, rtol=1e-6)
    assert opened(tmp_path / "5", "posterior").strike_probability.sum() == pytest.approx(1)
