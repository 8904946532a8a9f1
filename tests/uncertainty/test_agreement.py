"""The intervals of explicit jobs against the answer beside them, and against finer searches."""

from dataclasses import replace

import numpy as np
import pytest

import gpuinv
from gpuinv.figures import searches
from gpuinv.methods.fine_depths import fill_depths
from gpuinv.methods.linear.resolution import resolution
from gpuinv.results.exports import cmtsolution
from gpuinv.results.reading import Result
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import norm_of_mw
from gpuinv.synthetic import MODEL, write_event
from gpuinv.uncertainty.monte_carlo import sample_with_peak
from gpuinv.windows.prepare import prepare
from tests.events import opened, quick, rewrite, write_cmt3d_folder
from tests.sampling import SEED, STANDARD_ERRORS, of_interval_end

ON = {"uncertainty.enabled": True, "uncertainty.samples": 400, "uncertainty.evidence": False}
ENSEMBLE = {"uncertainty.method": "ensemble", "uncertainty.models": 1}
SHORT = {"neighbourhood.iterations": 12, "neighbourhood.n_s": 32, "neighbourhood.n_r": 6}


def said(solution, code):
    return " ".join(one.text for one in solution.warning_details if one.code == code)


def test_a_peak_that_no_slope_leads_to_gets_its_share():
    """A tower across a join, of 10⁻⁶ of the cube and 10⁶ times as high as the plain."""
    peak, periodic = np.array([0.995, 0.3, 0.7, 0.5]), np.array([True, False, False, False])

    def on_tower(x):
        return (np.abs((x - peak + 0.5) % 1 - 0.5) < 10**-1.5 / 2).all(axis=1)

    runs = [
        sample_with_peak(lambda x: np.log(1e6) * on_tower(x), periodic, 4000, 3 * seed, peak)
        for seed in range(15 * SEED, 15 * SEED + 15)
    ]
    # A run weighs the tower by the six or so particles that first fall on it, and in one run of
    # seven by a single one. The median of 15 runs has that weight to about 15 %.
    of_weight = STANDARD_ERRORS * 0.15
    share = np.median([on_tower(run.points).mean() for run in runs])
    assert share == pytest.approx(0.5, abs=of_weight / 4)
    log_evidence = np.median([run.log_evidence for run in runs])
    assert log_evidence == pytest.approx(np.log(2), abs=of_weight / 2)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("method", "keys"),
    [
        (gpuinv.scan, {}),
        (gpuinv.linear, {}),
        (gpuinv.scan, ENSEMBLE),
        (gpuinv.linear, ENSEMBLE),
        (gpuinv.na, SHORT | {"uncertainty.models": 1}),
    ],
)
def test_the_source_is_within_its_intervals_or_a_warning_says_why(tmp_path, method, keys, seed):
    rng = np.random.default_rng([seed, len(keys), len(method.__name__)])
    angles = rng.uniform([-20, -30, 0, 10, -180], [20, 30, 360, 90, 180])
    truth = {"tensor_nm": norm_of_mw(4.6) * unit_tensor(*angles), "depth_km": rng.uniform(7, 13)}
    write_event(tmp_path, 4, seed, noise=rng.uniform(0.03, 0.1), **truth)
    search = {"search.depths_km": [7, 10, 13], "search.source": ("full", "dc")[seed]}
    found = quick(tmp_path, ON | keys | search, method=method)
    values = {key: getattr(found, key) for key in ("mw", "depth_km", "gamma_deg", "delta_deg")}
    values |= zip(("strike_deg", "dip_deg", "rake_deg"), found.planes[0], strict=True)
    values |= {f"{name}_percent": share for name, share in found.percent.items()}
    for key, value in values.items():
        low, high = found.uncertainty.intervals[key]
        assert (low - 1e-4 <= value <= high + 1e-4) != (key in said(found, "outside-interval"))
    # Under L2 with no limits, only coarse depths and a second mode are reasons.
    if text := said(found, "outside-interval"):
        assert "searched depths" in text or found.uncertainty.modes


@pytest.mark.parametrize("method", [gpuinv.scan, gpuinv.linear])
def test_coarse_or_too_few_depths_give_the_interval_of_a_fine_search(folder, method):
    def with_depths(depths_km):
        keys = {"search.depths_km": depths_km, "uncertainty.effective_data": 150}
        return quick(folder, ON | keys, method=method)

    fine = with_depths({"from": 7, "to": 13, "step": 0.5}).uncertainty.intervals.depth_km
    coarse, short = with_depths([2, 13, 24]), with_depths([4, 6, 8])
    assert (coarse.depth_km, short.depth_km) == (13, 8)
    # Both intervals are sampled, and the 400 samples scatter as 100 independent ones would.
    tolerance = np.sqrt(2) * of_interval_end(100) * np.ptp(fine)
    for found in (coarse, short):
        assert found.uncertainty.intervals.depth_km == pytest.approx(fine, abs=tolerance)
        assert "Add some of those to search.depths_km" in said(found, "outside-interval")


@pytest.mark.parametrize(("error_km", "matters"), [(0.3, True), (5, False)])
def test_a_library_says_that_its_depths_are_too_coarse_if_they_are(event, error_km, matters):
    prepared = prepare(gpuinv.load_job(event[0]))
    job = prepared.settings.changed("greens", model=None, library="greens")
    forwards = {depth: replace(one, job=job) for depth, one in prepared.forwards.items()}
    library = replace(prepared, forwards=forwards, greens_are_computed=False)
    chi2 = [100 + ((depth - 11) / error_km) ** 2 for depth in prepared.depths_km]
    warnings = fill_depths(library, chi2, lambda x: -x / 2, None)
    assert ["near 11 km, and a library" in one.text for one in warnings] == [True] * matters


def test_an_ensemble_s_magnitude_allows_for_a_gain_that_all_stations_share(tmp_path):
    """No fit or resampling can show it. The manual allows 15 %, which is 0.043 in Mw."""
    write_event(tmp_path, 4, time_error_s=0, noise=0.002)
    rewrite(tmp_path, "BH", lambda samples: 1.12 * samples)
    keys = {"uncertainty.models": 0, "uncertainty.bootstrap": 400}
    found = quick(tmp_path, ON | ENSEMBLE | keys)
    low, high = found.uncertainty.intervals.mw
    assert all(own.mw[0] > 4.6 for own in found.uncertainty.breakdown.values())
    assert low < 4.6 < high
    assert (high - low) / 2 == pytest.approx(1.645 * 0.0434, rel=np.sqrt(2) * of_interval_end(400))


def test_a_double_couple_in_another_earth_is_not_rejected(tmp_path):
    other = MODEL.replace(" 4 2.9 5.0", " 7 2.6 4.6").replace("26 3.6 6.2", "27 3.7 6.4")
    tensor = norm_of_mw(4.6) * unit_tensor(0, 0, 40, 55, -65)
    write_event(tmp_path, 8, tensor_nm=tensor, true_model=other, noise=0.02)
    keys = ON | {"uncertainty.evidence": True}
    bold = quick(tmp_path, keys | {"uncertainty.effective_data": 1000})
    assert bold.uncertainty.evidence.double_couple_rejected
    assert not quick(tmp_path, keys).uncertainty.evidence.double_couple_rejected


@pytest.mark.parametrize("method", [gpuinv.scan, gpuinv.linear])
def test_a_delayed_time_function_leaves_the_centroid_time_where_it_is(tmp_path, method):
    """The records' source is centred on the origin time."""
    write_event(tmp_path, 4, time_error_s=0)
    keys = {f"windows.{name}.max_shift_s": 0 for name in ("body", "surface")}
    keys |= {"time_function.delay_s": 1.5, "search.times_s": [-2.5, -2, -1.5, -1, 0, 1]}
    found = quick(tmp_path, ON | keys | {"search.depths_km": [9.5, 10]}, method=method)
    low, high = found.uncertainty.intervals.time_s
    assert found.centroid.time_s == 0 and -0.3 < low <= 0 <= high < 0.3
    assert found.centroid.time == "2020-01-01T00:00:00Z"
    assert opened(tmp_path / "out").time_s.min() == -2.5
    (figure,) = searches.depth_time(Result(tmp_path / "out"))
    assert figure.axes[0].get_xlim() == pytest.approx((-1, 2.5), abs=0.51)


def test_na_and_the_exports_have_the_time_function_s_delay(folder):
    keys = {"time_function.duration_s": 1, "time_function.starts_at_origin": True}
    found = quick(folder, SHORT | keys | {"search.source": "dc"}, method=gpuinv.na)
    # A trapezoid of 1 s with a rise of 0.5 s lasts 1.5 s.
    assert found.centroid.time_s == 0.75 and found.uncertainty is None
    (line,) = (line for line in cmtsolution(found).splitlines() if "time shift" in line)
    assert float(line.split(":")[1]) == 0.75


@pytest.mark.parametrize(
    ("method", "keys", "unused"),
    [
        (gpuinv.linear, {}, ["uncertainty.speed_error", "search.simplest", "misfit.size"]),
        (gpuinv.linear, {"misfit.noise_weighting": True}, ["uncertainty.method"]),
        (gpuinv.na, SHORT, ["search.simplest"]),
    ],
)
def test_keys_with_no_effect_are_named(folder, method, keys, unused):
    values = {"uncertainty.speed_error": 0.1, "uncertainty.method": "ensemble"}
    values |= {"search.simplest": True, "misfit.size": "amplitudes"}
    found = quick(folder, keys | {key: values[key] for key in unused}, method=method)
    assert all(key in said(found, "key-not-used") for key in unused)


def test_resolution_takes_the_windows_weights_and_names_unused_keys(folder):
    rows = (f"S{k},{40 + np.cos(k)},{20 + np.sin(k)}\n" for k in range(5))
    (folder / "planned.csv").write_text("station,latitude,longitude\n" + "".join(rows))
    event = {"time": "2020-01-01T00:00:00Z", "latitude": 40, "longitude": 20, "magnitude": 4.6}
    keys = {"event": event, "data.stations": "planned.csv", "search.depths_km": [10]}

    def planned(more):
        job = gpuinv.load_job(folder / "scan.toml", keys | more)
        return resolution(job, folder / "out", (40, 55, -65), 5, None, True)

    weights = {one.station: [1, 1, 1] for one in planned({}).stations[:3]}
    found = planned({f"windows.{name}.weights": weights for name in ("body", "surface")} | ENSEMBLE)
    assert [one.station for one in found.stations] == list(weights)
    assert "uncertainty.method, uncertainty.models" in said(found, "key-not-used")


def test_a_cmt3d_scan_has_an_ensemble_of_stations_but_not_of_models(tmp_path):
    path, keys = write_cmt3d_folder(tmp_path), {"search.lune": {"gamma": 3, "delta": 5}}
    keys |= {"search.orientations": {"strike": 11, "dip": 3, "rake": 5}}

    def scanned(more):
        return gpuinv.cmt3d(path, tmp_path / "out", scan=True, changes=keys | more, overwrite=True)

    uncertainty = scanned({"uncertainty.method": "ensemble"}).uncertainty
    assert (
        uncertainty.models == 0 and uncertainty.intervals.mw[0] < 4.6 < uncertainty.intervals.mw[1]
    )
    for refused in ({"uncertainty.models": 2}, {"search.fixed_windows": True}):
        with pytest.raises(gpuinv.InputError, match="no effect"):
            scanned(refused)
    with pytest.raises(gpuinv.InputError, match="go with the ensemble"):
        scanned({"search.simplest": True})


@pytest.mark.parametrize("plane", [(40, 30, -90), (40, 90, 0)])
def test_a_peak_at_the_end_of_the_rakes_or_dips_is_sampled_evenly(tmp_path, plane):
    """Under L2 with fixed lags a narrow posterior is Gaussian, and so even about its peak."""
    tensor = norm_of_mw(4.6) * unit_tensor(0, 0, *plane)
    write_event(tmp_path, 4, tensor_nm=tensor, noise=0.002, time_error_s=0)
    keys = {f"windows.{name}.max_shift_s": 0 for name in ("body", "surface")}
    keys["uncertainty.samples"] = 1600
    found = quick(tmp_path, ON | keys | {"uncertainty.effective_data": 200})
    # The middle of two ends, from samples that scatter as a quarter as many independent ones would.
    tolerance = of_interval_end(1600 / 4) / np.sqrt(2)
    for key, best in zip(("strike_deg", "dip_deg", "rake_deg"), found.planes[0], strict=True):
        low, high = found.uncertainty.intervals[key]
        assert (best - low) / (high - low) == pytest.approx(0.5, abs=tolerance)
