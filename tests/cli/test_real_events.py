"""Published answers for real earthquakes and an explosion, through the command."""

import csv
import io

import numpy as np
import pytest

import gpuinv
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import kagan_angle_deg
from tests.command import run, scan


def angle_from(solution, *plane):
    return kagan_angle_deg(list(solution["tensor_nm"].values()), unit_tensor(0, 0, *plane))


def test_anchorage_matches_mtuq(data, tmp_path):
    found = scan(data / "anchorage/scan.toml", tmp_path)
    assert found["scan"]["points"] == 40_170_816
    assert angle_from(found, 211.5, 56, -74) < 12
    assert found["mw"] == pytest.approx(4.47, abs=0.04)
    assert found["misfit"] == pytest.approx(0.398, abs=0.01)
    assert np.hypot(found["gamma_deg"], found["delta_deg"]) < 12


def test_anchorage_misfits_match_mtuq_for_500_tensors(data):
    table = data / "anchorage/reference/mtuq_misfits.csv"
    printed = run("evaluate", data / "anchorage/scan.toml", table).stdout
    ours, theirs = (
        np.array([float(row["misfit"]) for row in csv.DictReader(io.StringIO(text))])
        for text in (printed, table.read_text())
    )
    assert len(ours) == 500
    assert 0 < np.abs(ours / theirs - 1).max() < 0.025
    assert np.sqrt(np.mean((ours / theirs - 1) ** 2)) < 0.006


def test_anchorage_depth_from_the_model_matches_cap(data, tmp_path):
    found = scan(data / "anchorage/depth.toml", tmp_path)
    assert angle_from(found, 206, 52, -90) < 20
    assert found["mw"] == pytest.approx(4.51, abs=0.06)
    assert 37 <= found["depth_km"] <= 49


def test_illinois_matches_cap(data, tmp_path):
    found = scan(data / "illinois/scan.toml", tmp_path)
    assert angle_from(found, 115, 90, -2) < 12
    assert found["mw"] == pytest.approx(5.18, abs=0.06)
    assert 13 <= found["depth_km"] <= 17


def test_dprk_2017_is_an_explosion_on_a_ridge_of_the_lune(data, tmp_path):
    import xarray

    job = data / "dprk/events/20170903033001000/scan.toml"
    published = np.array([9.18, 51.28, 45.55, 3.51, 7.51, 11.47]) * 1e15
    assert gpuinv.evaluate(job, published) == pytest.approx(0.063, abs=0.01)
    found = scan(job, tmp_path / "full")
    assert found["misfit"] <= 0.065
    assert found["mw"] == pytest.approx(5.05, abs=0.1)
    assert found["delta_deg"] > 15
    assert scan(job, tmp_path / "dc", "--set", 'search.source="dc"')["misfit"] >= 0.14
    with xarray.open_dataset(tmp_path / "full/result.h5", engine="h5netcdf") as result:
        ridge = result.lune_misfit.min(["depth_km", "gamma_deg"])
        assert ridge.sel(delta_deg=slice(20, 60)).max() < found["misfit"] + 0.02
        assert ridge.sel(delta_deg=-90) > 0.3


def test_dprk_2006_names_its_loud_station_and_those_without_data(data, tmp_path):
    job, dc = data / "dprk/events/20061009013528000/scan.toml", ("--set", 'search.source="dc"')
    found = scan(job, tmp_path / "checked", *dc)
    assert {"IC.HIA.00.BHR", "IC.HIA.00.BHT"} <= {entry["trace"] for entry in found["rejected"]}
    assert any("no data" in warning and "II.ERM" in warning for warning in found["warnings"])
    unchecked = scan(job, tmp_path / "unchecked", *dc, "--set", "quality.amplitude=false")
    assert any("IC.HIA.00.BHR, IC.HIA.00.BHT exceed" in text for text in unchecked["warnings"])
