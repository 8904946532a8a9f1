import json
import shutil
from itertools import combinations_with_replacement

import numpy as np
import obspy
import pytest
from obspy.geodetics import gps2dist_azimuth
from obspy.io.sac import SACTrace
from scipy.stats import multinomial

import gpuinv
from gpuinv.formats.cmt3d import (
    CMT_KEYS,
    read_cmt_values,
    read_parameters,
    read_windows,
    with_cmt_values,
)
from gpuinv.formats.models import read_model
from gpuinv.greens.base import Route
from gpuinv.greens.layered import Layered
from gpuinv.methods.cmt3d.derivatives import read_trace, window_weights
from gpuinv.methods.cmt3d.folder import write_perturbed
from gpuinv.results.reading import Result
from gpuinv.source.lune import lune_point
from gpuinv.source.time_functions import gaussian
from gpuinv.windows.filtering import band_pass, filter_and_cut
from tests.command import call
from tests.events import FAST, opened, tensor_of
from tests.methods.by_hand import ISOLA, assert_holds_its_share, described
from tests.sampling import SEED


def error(found, truth):
    true = np.array([truth[key] for key in CMT_KEYS[:6]])
    return np.abs(np.array([found[key] for key in CMT_KEYS[:6]]) - true).max() / np.abs(true).max()


@pytest.mark.parametrize("name", ["6par", "7par"])
def test_hollywood_runs_unchanged(data, tmp_path, name):
    folder = data / "hollywood" / name
    found = json.loads(
        call("cmt3d", folder / "INVERSION.PAR", "--out", tmp_path, "--json", "--synthetics").stdout
    )
    new, truth = (
        read_cmt_values(tmp_path / "CMTSOLUTION_NEW"),
        read_cmt_values(folder / "CMTSOLUTION_TRUE"),
    )
    assert error(new, truth) < 0.01
    assert found["depth_km"] == pytest.approx(truth["depth"], abs=0.05)
    ours, recorded = (
        obspy.read(str(next(path)))[0].data
        for path in (
            tmp_path.glob("synthetics/*/PAS.CI.BHZ.new"),
            folder.glob("data_T006_T030/PAS.CI.BHZ*"),
        )
    )
    # The last seconds of the recordings were tapered, and those of the synthetics not.
    assert np.abs(ours - recorded)[:3000].max() < 0.01 * np.abs(recorded).max()
    assert "failed" not in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("scan", [False, True])
def test_station_corrections_undo_hollywood_s_shifts(data, tmp_path, scan):
    folder = shutil.copytree(data / "hollywood/6par", tmp_path / "a", copy_function=shutil.copyfile)
    windows, lines = (
        folder / "flexwin_T006_T030.output",
        (folder / "INVERSION.PAR").read_text().split("\n"),
    )
    windows.write_text(windows.read_text().replace("data_T006_T030", "data_T006_T030_shift"))
    grid = {"search.orientations": {"strike": 12, "dip": 4, "rake": 6}, "uncertainty.samples": 100}
    errors, changes = [], grid if scan else {}
    for corrected in (".false.", ".true."):
        (folder / "INVERSION.PAR").write_text("\n".join([*lines[:7], corrected, *lines[8:]]))
        gpuinv.cmt3d(folder / "INVERSION.PAR", tmp_path / corrected, scan=scan, changes=changes)
        errors.append(
            error(
                read_cmt_values(tmp_path / corrected / "CMTSOLUTION_NEW"),
                read_cmt_values(folder / "CMTSOLUTION_TRUE"),
            )
        )
    assert errors[1] < 0.03 < errors[0]


def test_the_newer_dialects_are_read(data):
    folder = data / "hollywood/format_samples"
    p = read_parameters(folder / "INVERSION.PAR")
    assert (p.count, p.global_coordinates, p.weighs, p.reads_weights, p.zero_trace) == (
        6,
        False,
        True,
        False,
        True,
    )
    assert (p.component_weights, p.distance_powers) == (
        {"Z": 2, "T": 2, "R": 1},
        (1.15, 0.55, 0.78),
    )
    assert read_windows(folder / "flexwin_out_file", folder, True)[0].windows == [
        (8.0155, 50.1655, 0.79068)
    ]


START = dict(zip(CMT_KEYS, [-6e22, 1e22, 5e22, 2e22, 1e22, 3e22, 10, 20, 40, 0, 2], strict=True))
TEXT = "PDE 2020 1 1 0 0 0.00 40.0 20.0 10.0 4.5 4.5 Here\nevent name: test\n"
TEXT += "".join(
    f"{key}: 0\n"
    for key in (
        "time shift",
        "half duration",
        "latitude",
        "longitude",
        "depth",
        "Mrr",
        "Mtt",
        "Mpp",
        "Mrt",
        "Mrp",
        "Mtp",
    )
)
STATIONS = [(40.7, 20.2), (40.1, 21.1), (39.3, 20.4), (39.6, 19.1), (40.5, 19.4)]
MOVED = {
    "depth": 10.3,
    "longitude": 20.004,
    "latitude": 39.997,
    "time shift": 0.1,
    "half duration": 2.3,
}


def simulate(model, source, folder, suffix):
    """What a 3-D solver would write for a CMTSOLUTION, from the layered model."""
    paths = [
        gps2dist_azimuth(source["latitude"], source["longitude"], *place) for place in STATIONS
    ]
    sets = Layered(model, 0.1, 100, None).get(
        round(source["depth"], 4), [Route(None, round(p[0] / 1000, 2), 0) for p in paths]
    )
    tensor, times = np.array([source[key] for key in CMT_KEYS[:6]]) * 1e-7, np.arange(-10, 90, 0.25)
    gains = [
        lambda f: band_pass(f, (0.03, 0.08)) / (2j * np.pi * f),
        gaussian(2 * source["half duration"]),
    ]
    for k, (greens, path) in enumerate(zip(sets, paths, strict=True)):
        late = source["time shift"] + (path[0] / 1000 - greens.distance_km) / 3.2
        traces = np.pad(
            [tensor @ greens.mixing(c, path[1]) @ greens.traces for c in "ZRT"], ((0, 0), (0, 100))
        )
        for c, samples in zip(
            "ZRT",
            filter_and_cut(traces, greens.start_s + late, greens.dt, gains, 0.03, times),
            strict=True,
        ):
            header = {
                "kstnm": f"S{k}",
                "kcmpnm": f"BH{c}",
                "stla": STATIONS[k][0],
                "stlo": STATIONS[k][1],
            }
            SACTrace(data=samples.astype("f4"), delta=0.25, b=-10, **header).write(
                str(folder / f"S{k}.{c}{suffix}")
            )


def write_parameters(
    folder, count="11", steps="0.004 0.3", weighs="F", constraints="F F 0", power="", corrects="F"
):
    lines = (
        "CMT",
        "NEW",
        count,
        f"{steps} 1e22",
        "windows",
        weighs,
        f"2 3 1 0.5 1 0.5 0.8 {power}",
        corrects,
        constraints,
        "F",
    )
    (folder / "INVERSION.PAR").write_text("\n".join(lines))
    return folder / "INVERSION.PAR"


@pytest.fixture(scope="module")
def simulated(event, tmp_path_factory):
    """A folder with local and global derivatives, simulated from the sources that gpuinv writes."""
    folder, model = tmp_path_factory.mktemp("cmt3d"), read_model(event[0].with_name("crust.model"))
    (folder / "CMT").write_text(with_cmt_values(TEXT, START))
    pairs = "".join(
        f"S{k}.{c}.data\nS{k}.{c}\n2\n0 30 0 1\n20 85 0 2\n" for k in range(5) for c in "ZRT"
    )
    (folder / "windows").write_text(f"15\n{pairs}")
    simulate(model, START, folder, "")
    for options in ({}, {"count": "9 .true.", "steps": "0.3 0.3"}):
        for path in write_perturbed(write_parameters(folder, **options), folder / "sources"):
            simulate(model, read_cmt_values(path), folder, "." + path.name.split("_")[1])
    return folder, model


@pytest.mark.parametrize("count", [9, 10, 11])
def test_location_time_and_duration_are_recovered_in_either_coordinates(simulated, tmp_path, count):
    folder, model = simulated
    truth = START | {"mrr": -6.4e22, "mtp": 2.7e22} | dict(list(MOVED.items())[: count - 6])
    simulate(model, truth, folder, ".data")
    slack = {
        "depth": 0.04,
        "longitude": 4e-4,
        "latitude": 4e-4,
        "time shift": 0.02,
        "half duration": 0.05,
    }
    for options in ({"count": str(count)}, {"count": f"{count} .true.", "steps": "0.3 0.3"}):
        found = gpuinv.cmt3d(write_parameters(folder, **options), tmp_path, overwrite=True)
        new = read_cmt_values(tmp_path / "NEW")
        assert error(new, truth) < 0.01
        for key, most in slack.items():
            assert new[key] == pytest.approx(truth[key], abs=most), key
        assert found.centroid["latitude"] == pytest.approx(new["latitude"], abs=1e-6)
        assert found.misfit < found.details["start_misfit"] / 30
        assert np.ptp(found.uncertainty["intervals"]["depth_km"]) < 0.2


def test_constraints_hold_to_rounding_and_damping_holds_the_source_back(simulated, tmp_path):
    folder, model = simulated
    simulate(model, START | {"mrr": -3e22}, folder, ".data")
    trace_free, couple, damped = (
        tensor_of(
            gpuinv.cmt3d(
                write_parameters(folder, "7", constraints=constraints), tmp_path, overwrite=True
            )
        )
        for constraints in ("T F 0", "T T 0", "F F 100")
    )
    assert abs(lune_point(trace_free)[1]) < 1e-10 < abs(lune_point(trace_free)[0])
    assert np.abs(lune_point(couple)).max() < 1e-10
    assert damped[0] == pytest.approx(-6e15, rel=0.01)


def test_weights_follow_component_distance_and_azimuth(simulated):
    folder, model = simulated
    simulate(model, START, folder, ".data")
    for weighs in ("T", "T T"):
        p = read_parameters(write_parameters(folder, "6", weighs=weighs))
        traces = [
            read_trace(pair, p, START)
            for pair in read_windows(folder / "windows", folder, p.reads_weights)
        ]
        r = traces[0].station["distance_km"] / 100
        # Z, R and T of one station share an azimuth bin, which starts at one.
        computed = np.array([[2 * r, 2 * r**0.5], [r, r**0.5], [3 * r**0.8] * 2]) / 4**0.5
        np.testing.assert_allclose(
            window_weights(traces, p)[:3], [[1, 2]] * 3 if p.reads_weights else computed
        )


def test_a_scan_keeps_the_centroid_time_and_sees_changed_weights(simulated, tmp_path):
    folder = shutil.copytree(simulated[0], tmp_path / "in")
    # The synthetics now stand for a source 3 s after the hypocentre, and the data are 0.5 s later.
    (folder / "CMT").write_text(with_cmt_values(TEXT, START | {"time shift": 3}))
    simulate(simulated[1], START | {"time shift": 0.5}, folder, ".data")
    changes = FAST | {"search.times_s": [0, 0.5, 1]}
    found = gpuinv.cmt3d(write_parameters(folder), tmp_path, scan=True, changes=changes)
    assert found.centroid["time"] == "2020-01-01T00:00:03.500000Z"
    assert read_cmt_values(tmp_path / "NEW")["time shift"] == 3.5
    assert any("asks for 11 parameters" in warning for warning in found.warnings)
    with pytest.raises(gpuinv.InputError, match="another job, input"):
        gpuinv.cmt3d(write_parameters(folder, weighs="T"), tmp_path, scan=True, changes=changes)


@pytest.mark.parametrize(
    ("scan", "key", "value"),
    [
        (False, "search.mw", [1, 2]),
        (False, "uncertainty.data_sigma", 1e-6),
        (True, "data.exclude", "S1"),
        (True, "search.depths_km", [3]),
    ],
)
def test_a_key_without_effect_is_refused(simulated, tmp_path, scan, key, value):
    with pytest.raises(gpuinv.InputError, match=f"{key}: this has no effect"):
        gpuinv.cmt3d(write_parameters(simulated[0]), tmp_path, scan=scan, changes={key: value})


@pytest.mark.parametrize("scan", [False, True])
def test_stored_fits_lie_on_the_data_whatever_the_starting_time(simulated, tmp_path, scan):
    folder = shutil.copytree(simulated[0], tmp_path / "in")
    (folder / "CMT").write_text(with_cmt_values(TEXT, START | {"time shift": 3}))
    simulate(simulated[1], START, folder, ".data")
    gpuinv.cmt3d(write_parameters(folder, "6"), tmp_path, scan=scan, changes=FAST if scan else {})
    result = Result(tmp_path)
    late = obspy.UTCDateTime(result.solution.event["time"]) - obspy.UTCDateTime(2020, 1, 1)
    assert {late + fit.start_s + fit.shift_s for fit in result.fits} == {0, 20}


def samples_of(path):
    return SACTrace.read(str(path)).data.astype(float)


def change_samples(path, change):
    trace = SACTrace.read(str(path))
    trace.data = np.asarray(change(trace.data), "f4")
    trace.write(str(path))


@pytest.mark.parametrize(
    ("options", "scan"),
    [
        ({"count": "11"}, False),
        ({"count": "11 .true.", "steps": "0.3 0.3"}, False),
        ({"count": "6"}, True),
        ({"count": "6 .true."}, True),
    ],
)
def test_the_simulations_that_perturb_lists_are_enough(simulated, tmp_path, options, scan):
    folder = tmp_path / "in"
    folder.mkdir()
    for name in ("CMT", "windows"):
        shutil.copy(simulated[0] / name, folder)
    parameters = write_parameters(folder, **options)
    for source in write_perturbed(parameters, tmp_path / "sources"):
        for path in simulated[0].glob("S*." + source.name.split("_")[1]):
            shutil.copy(path, folder)
    truth = START | {"mrr": -6.4e22, "mtp": 2.7e22} | ({} if scan else MOVED)
    simulate(simulated[1], truth, folder, ".data")
    gpuinv.cmt3d(parameters, tmp_path, scan=scan, changes=FAST if scan else {}, synthetics=True)
    new = read_cmt_values(tmp_path / "NEW")
    assert error(new, truth) < 0.01
    for key, moved in MOVED.items():
        assert new[key] == pytest.approx(truth[key], abs=0.17 * abs(moved - START[key])), key
    ours = SACTrace.read(str(tmp_path / "synthetics/in/S2.T.new"))
    recorded = samples_of(folder / "S2.T.data")
    assert (ours.kstnm, ours.kcmpnm, ours.b) == ("S2", "BHT", -10)
    assert np.abs(ours.data - recorded).max() < 0.02 * np.abs(recorded).max()


@pytest.mark.parametrize("name", ["6par", "7par"])
def test_hollywood_needs_no_starting_synthetics(data, tmp_path, name):
    folder = shutil.copytree(
        data / "hollywood" / name,
        tmp_path / "in",
        ignore=shutil.ignore_patterns("*.BH[ZRT]"),
        copy_function=shutil.copyfile,
    )
    assert not (folder / "syn_T006_T030/PAS.CI.BHZ").exists()
    found = gpuinv.cmt3d(folder / "INVERSION.PAR", tmp_path)
    truth = read_cmt_values(folder / "CMTSOLUTION_TRUE")
    assert error(read_cmt_values(tmp_path / "CMTSOLUTION_NEW"), truth) < 0.01
    assert found.depth_km == pytest.approx(truth["depth"], abs=0.05)


@pytest.fixture
def noisy(simulated, tmp_path):
    """A copy of that folder with noisy data of a moved source, so that weights matter."""
    folder = shutil.copytree(simulated[0], tmp_path / "in")
    simulate(simulated[1], START | MOVED | {"mrr": -5e22}, folder, ".data")
    rng = np.random.default_rng(0)
    for path in sorted(folder.glob("*.data")):
        change_samples(path, lambda x: x + 0.3 * x.std() * rng.normal(size=len(x)))
    return folder


WINDOWS = [slice(40, 161), slice(120, 381)]  # 0 to 30 s and 20 to 85 s


def rows_by_hand(folder, weights):
    """Liu's equations 4 and 8 for ten parameters: data, synthetic, design and station by row."""
    rows, weights = [], iter(weights)
    for k, component in ((k, c) for k in range(5) for c in "ZRT"):
        name = folder / f"S{k}.{component}"
        synthetic = samples_of(name)
        columns = [samples_of(f"{name}.{key.title()}") / 1e22 for key in CMT_KEYS[:6]]
        for suffix, step in (("dep", 0.3), ("lon", 0.004), ("lat", 0.004)):
            columns.append((samples_of(f"{name}.{suffix}") - synthetic) / step)
        columns.append(-np.gradient(synthetic, 0.25))
        whole = np.column_stack([samples_of(f"{name}.data"), synthetic, *columns])
        for window in WINDOWS:
            root = np.sqrt(next(weights) * np.hanning(window.stop - window.start))
            rows.append(np.column_stack([root[:, None] * whole[window], np.full(len(root), k)]))
    rows = np.vstack(rows)
    return rows[:, 0], rows[:, 1], rows[:, 2:-1], rows[:, -1].astype(int)


def solved(design, residual):
    sizes = np.linalg.norm(design, axis=0)
    return np.linalg.lstsq(design / sizes, residual)[0] / sizes


VALUES = np.array(list(START.values()))
CENTROID = ["depth_km", "longitude", "latitude", "time_s", "half_duration_s"]


def in_file_units(source):
    return [1e7 * x for x in source["tensor_nm"].values()] + [source[key] for key in CENTROID]


@pytest.mark.parametrize("count", [6, 7, 9])
def test_the_step_is_least_squares_in_hann_windows(noisy, tmp_path, count):
    found = gpuinv.cmt3d(write_parameters(noisy, str(count), weighs="T T"), tmp_path)
    data, synthetic, design, _ = rows_by_hand(noisy, [1, 2] * 15)
    design, details = design[:, :count], found.details
    change = solved(design, data - synthetic)
    assert details["parameters"] == count
    np.testing.assert_allclose(in_file_units(details["start"]), VALUES)
    np.testing.assert_allclose(
        in_file_units(details["new"]) - VALUES, np.pad(change, (0, 11 - count)), 1e-5
    )
    np.testing.assert_allclose(tensor_of(found), 1e-7 * (VALUES[:6] + change[:6]), 1e-6)
    left = data - synthetic - design @ change
    assert found.misfit == pytest.approx(left @ left / (data @ data))
    assert details["start_misfit"] == pytest.approx(np.sum((data - synthetic) ** 2) / (data @ data))
    assert details["condition_number"] == pytest.approx(np.linalg.cond(design[:, :6] @ ISOLA.T))


def test_damping_adds_to_the_hessian_s_diagonal(noisy, tmp_path):
    found = gpuinv.cmt3d(write_parameters(noisy, "7", constraints="F F 0.05"), tmp_path)
    data, synthetic, design, _ = rows_by_hand(noisy, [1] * 30)
    damping = np.diag(np.sqrt(0.05 * 7) * np.linalg.norm(design[:, :7], axis=0))
    change = solved(np.vstack([design[:, :7], damping]), np.pad(data - synthetic, (0, 7)))
    np.testing.assert_allclose((in_file_units(found.details["new"]) - VALUES)[:7], change, 1e-5)


def test_the_bootstrap_s_intervals_are_those_of_every_draw_of_the_stations(noisy, tmp_path):
    changes = {"uncertainty.bootstrap": 3000, "uncertainty.level": 0.8, "search.seed": SEED}
    found = gpuinv.cmt3d(write_parameters(noisy, "9"), tmp_path, changes=changes)
    data, synthetic, design, station = rows_by_hand(noisy, [1] * 30)
    tensors, places, chances = [], [], []
    for draw in combinations_with_replacement(range(5), 5):
        counts = np.bincount(draw, minlength=5)
        root = np.sqrt(counts[station])
        new = VALUES[:9] + solved(root[:, None] * design[:, :9], root * (data - synthetic))
        tensors.append(1e-7 * new[:6])
        places.append(dict(zip(CENTROID, new[6:], strict=False)))
        chances.append(multinomial.pmf(counts, 5, [0.2] * 5))
    drawn = [one | place for one, place in zip(described(found, tensors), places, strict=True)]
    assert (found.uncertainty["level"], found.uncertainty["replicates"]) == (0.8, 3000)
    assert set(found.uncertainty["intervals"]) == set(drawn[0])
    for name, ends in found.uncertainty["intervals"].items():
        assert_holds_its_share(ends, [one[name] for one in drawn], chances, name, [3000], 0.8)


def test_the_intervals_of_time_and_duration_close_on_the_true_ones(simulated, tmp_path):
    folder, model = simulated
    simulate(model, START | MOVED, folder, ".data")
    intervals = gpuinv.cmt3d(write_parameters(folder), tmp_path).uncertainty["intervals"]
    assert intervals["time_s"] == pytest.approx([0.1, 0.1], abs=0.03)
    assert intervals["half_duration_s"] == pytest.approx([2.3, 2.3], abs=0.08)


def test_a_station_correction_is_positive_where_the_data_are_late(simulated, tmp_path):
    folder = shutil.copytree(simulated[0], tmp_path / "in")
    simulate(simulated[1], START, folder, ".data")
    change_samples(folder / "S1.Z.data", lambda x: np.roll(x, 5))
    found = gpuinv.cmt3d(write_parameters(folder, "6", corrects="T"), tmp_path)
    for fit in found.windows:
        late = 1.25 if (fit["station"], fit["component"]) == (".S1..BH", "Z") else 0
        assert fit["total_shift_s"] == pytest.approx(late, abs=0.01)
    assert found.details["start_misfit"] < 1e-4


def correlations_by_hand(folder, reach):
    """Each window's largest, at whole samples of shift, under its Hann window."""
    best = []
    for name in (folder / f"S{k}.{c}" for k in range(5) for c in "ZRT"):
        data, synthetic = np.pad(samples_of(f"{name}.data"), 30), samples_of(name)
        for window in WINDOWS:
            s, hann = synthetic[window], np.hanning(window.stop - window.start)
            slid = [data[30 + lag :][window] for lag in range(-reach, reach + 1)]
            best.append(max(hann @ (d * s) / np.sqrt(hann @ d**2 * (hann @ s**2)) for d in slid))
    return np.array(best)


@pytest.mark.parametrize("scan", [False, True])
def test_an_eighth_value_weighs_each_window_by_a_power_of_its_correlation(
    simulated, tmp_path, scan
):
    folder = shutil.copytree(simulated[0], tmp_path / "in")
    simulate(simulated[1], START | {"mrr": 2e22, "mtp": -1e22, "time shift": 1}, folder, ".data")
    weights = {}
    for power in ("", "0", "3"):
        parameters, out = (
            write_parameters(folder, "6", weighs="T", power=power),
            tmp_path / f"o{power}",
        )
        found = gpuinv.cmt3d(parameters, out, scan=scan, changes=FAST if scan else {})
        stored = opened(out, "windows")
        weights[power] = (stored.weight / stored.samples).values
    np.testing.assert_array_equal(weights[""], weights["0"])
    correlations = correlations_by_hand(folder, 24)
    assert correlations.min() < 0.8
    np.testing.assert_allclose(weights["3"] / weights[""], correlations**3, atol=0.01)
    data, synthetic, design, _ = rows_by_hand(folder, weights[""] * correlations**3)
    tensor = 1e-7 * (VALUES[:6] + solved(design[:, :6], data - synthetic))
    np.testing.assert_allclose(tensor_of(found), tensor, atol=0.003 * np.abs(tensor).max())


def test_a_reversed_trace_loses_its_weight_and_the_limit_of_the_shift_counts(simulated, tmp_path):
    folder = shutil.copytree(simulated[0], tmp_path / "in")
    simulate(simulated[1], START, folder, ".data")
    change_samples(folder / "S3.T.data", np.negative)
    parameters = write_parameters(folder, "6", weighs="T", power="0.5")
    found = gpuinv.cmt3d(parameters, tmp_path, max_shift_s=1)
    assert error(read_cmt_values(tmp_path / "NEW"), START) < 1e-4
    assert any("no weight: .S3..BHT window 1, .S3..BHT window 2" in x for x in found.warnings)
    with pytest.raises(gpuinv.InputError, match="another job, input"):
        gpuinv.cmt3d(parameters, tmp_path, max_shift_s=10)


@pytest.mark.parametrize("weighs", ["F", "T T"])
def test_the_correlation_s_power_leaves_other_weights_alone_and_says_so(noisy, tmp_path, weighs):
    plain, powered = (
        gpuinv.cmt3d(write_parameters(noisy, "6", weighs=weighs, power=x), tmp_path, overwrite=True)
        for x in ("", "2")
    )
    assert powered.tensor_nm == plain.tensor_nm
    assert any("the correlation's power is not used" in text for text in powered.warnings)


def test_a_negative_power_of_the_correlation_is_refused(tmp_path):
    with pytest.raises(gpuinv.InputError, match="line 7: the correlation's power"):
        read_parameters(write_parameters(tmp_path, power="-1"))
