import json
import shutil

import numpy as np
import obspy
import pytest
from obspy.geodetics import gps2dist_azimuth
from obspy.io.sac import SACTrace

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
from gpuinv.methods.cmt3d_folder import write_perturbed
from gpuinv.results.reading import Result
from gpuinv.source.lune import lune_point
from gpuinv.source.time_functions import gaussian
from gpuinv.windows.derivatives import read_trace, window_weights
from gpuinv.windows.filtering import band_pass, filter_and_cut
from tests.command import run
from tests.events import FAST, tensor_of


def error(found, truth):
    true = np.array([truth[key] for key in CMT_KEYS[:6]])
    return np.abs(np.array([found[key] for key in CMT_KEYS[:6]]) - true).max() / np.abs(true).max()


@pytest.mark.parametrize("name", ["6par", "7par"])
def test_hollywood_runs_unchanged(data, tmp_path, name):
    folder = data / "hollywood" / name
    found = json.loads(
        run("cmt3d", folder / "INVERSION.PAR", "--out", tmp_path, "--json", "--synthetics").stdout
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
        round(source["depth"], 4), [Route("", round(p[0] / 1000, 2), 0) for p in paths]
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


def write_parameters(folder, count="11", steps="0.004 0.3", weighs="F", constraints="F F 0"):
    lines = (
        "CMT",
        "NEW",
        count,
        f"{steps} 1e22",
        "windows",
        weighs,
        "2 3 1 0.5 1 0.5 0.8",
        "F",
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
    [(False, "search.mw", [1, 2]), (True, "data.exclude", "S1"), (True, "search.depths_km", [3])],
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
