"""Published answers for real earthquakes and an explosion, through the command."""

import csv
import io
import json
import shutil

import numpy as np
import pytest
from obspy.io.sac import SACTrace

import gpuinv
from gpuinv.greens.base import FUNDAMENTALS, ROWS, TO_SI, element_weights
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import kagan_angle_deg
from tests.command import call, run, scan
from tests.events import FAST, SMALL, opened, quick, tensor_of
from tests.sampling import SEED, STANDARD_ERRORS
from tests.teleseismic import JOB, TENSOR, station_at, write_record

SEEDED = "--set", f"search.seed={SEED}"
BEST_ONLY = "--set", "uncertainty.enabled=false"


def angle_from(solution, *plane):
    return kagan_angle_deg(list(solution["tensor_nm"].values()), unit_tensor(0, 0, *plane))


def test_anchorage_matches_mtuq(data, tmp_path):
    found = scan(data / "anchorage/scan.toml", tmp_path, *SEEDED)
    assert found["scan"]["points"] == 40_170_816
    assert angle_from(found, 211.5, 56, -74) < 12
    assert found["mw"] == pytest.approx(4.47, abs=0.04)
    assert found["misfit"] == pytest.approx(0.398, abs=0.01)
    assert np.hypot(found["gamma_deg"], found["delta_deg"]) < 12
    assert not found["uncertainty"]["evidence"]["double_couple_rejected"]


def test_anchorage_misfits_match_mtuq_for_500_tensors(data):
    table = data / "anchorage/reference/mtuq_misfits.csv"
    printed = call("evaluate", data / "anchorage/scan.toml", table).stdout
    ours, theirs = (
        np.array([float(row["misfit"]) for row in csv.DictReader(io.StringIO(text))])
        for text in (printed, table.read_text())
    )
    assert len(ours) == 500
    assert 0 < np.abs(ours / theirs - 1).max() < 0.025
    assert np.sqrt(np.mean((ours / theirs - 1) ** 2)) < 0.006


def test_anchorage_depth_from_the_model_matches_cap(data, tmp_path):
    found = scan(data / "anchorage/depth.toml", tmp_path, *BEST_ONLY)
    assert angle_from(found, 206, 52, -90) < 20
    assert found["mw"] == pytest.approx(4.51, abs=0.06)
    assert 37 <= found["depth_km"] <= 49


def test_illinois_matches_cap(data, tmp_path):
    found = scan(data / "illinois/scan.toml", tmp_path, *BEST_ONLY)
    assert angle_from(found, 115, 90, -2) < 12
    assert found["mw"] == pytest.approx(5.18, abs=0.06)
    assert 13 <= found["depth_km"] <= 17


def test_dprk_2017_is_an_explosion_on_a_ridge_of_the_lune(data, tmp_path):
    import xarray

    job = data / "dprk/events/20170903033001000/scan.toml"
    published = np.array([9.18, 51.28, 45.55, 3.51, 7.51, 11.47]) * 1e15
    assert gpuinv.evaluate(job, published) == pytest.approx(0.063, abs=0.01)
    found = scan(job, tmp_path / "full", *SEEDED)
    assert found["misfit"] <= 0.065
    assert found["mw"] == pytest.approx(5.05, abs=0.1)
    assert found["delta_deg"] > 15
    assert scan(job, tmp_path / "dc", "--set", 'search.source="dc"', *BEST_ONLY)["misfit"] >= 0.14
    with xarray.open_dataset(tmp_path / "full/result.h5", engine="h5netcdf") as result:
        ridge = result.lune_misfit.min(["depth_km", "gamma_deg"])
        assert ridge.sel(delta_deg=slice(20, 60)).max() < found["misfit"] + 0.02
        assert ridge.sel(delta_deg=-90) > 0.3
    assert found["uncertainty"]["evidence"]["double_couple_rejected"]
    latitude = opened(tmp_path / "full", "posterior").lune_probability.sum("gamma_deg")
    assert (
        latitude.sel(delta_deg=slice(38, 65)).sum()
        > 0.05
        > latitude.sel(delta_deg=slice(-90, -15)).sum()
    )


def test_dprk_2006_names_its_loud_station_and_those_without_data(data, tmp_path):
    job = data / "dprk/events/20061009013528000/scan.toml"
    dc = "--set", 'search.source="dc"', *BEST_ONLY
    found = scan(job, tmp_path / "checked", *dc)
    assert {"IC.HIA.00.BHR", "IC.HIA.00.BHT"} <= {entry["trace"] for entry in found["rejected"]}
    assert any("no data" in warning and "II.ERM" in warning for warning in found["warnings"])
    unchecked = scan(job, tmp_path / "unchecked", *dc, "--set", "quality.amplitude=false")
    assert any("IC.HIA.00.BHR, IC.HIA.00.BHT exceed" in text for text in unchecked["warnings"])


AT_EPICENTRE = "--set", "search.north_km=[0]", "--set", "search.east_km=[0]"
COARSE = "--set", "search.orientations={strike=24,dip=6,rake=12}"
PUBLISHED = {
    "anchorage": ((211.5, 56, -74), 4.5),
    "illinois": ((115, 90, -2), 5.19),
    # mttime's Mw 4.31 is with three responses that are 1.5 times too large.
    "byron": ((234, 71, -5), 4.37),
    "galicia": ((196, 79, 4), 3.47),
}


@pytest.mark.parametrize(
    ("method", "name", "options"),
    [
        ("scan", "byron", COARSE),
        ("scan", "galicia", AT_EPICENTRE + COARSE),
        ("linear", "byron", ()),
        ("linear", "galicia", ()),
    ],
)
def test_raw_counts_give_the_published_sources(data, tmp_path, method, name, options):
    # Compiled response code warns on the process's own stderr. Both methods read the same files.
    done = (run if method == "linear" else call)(
        method, data / name / "linear.toml", "--out", tmp_path, "--json", "--no-figures", *options
    )
    found, (plane, mw) = json.loads(done.stdout), PUBLISHED[name]
    angle, size, reduction = (15, 0.05, 68) if name == "byron" else (20, 0.12, 70)
    assert angle_from(found, *plane) < angle
    assert found["mw"] == pytest.approx(mw, abs=size)
    assert found["variance_reduction"] >= reduction
    assert "WARNING" not in done.stderr


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("anchorage", ["waveforms", "scak.model"]),
        ("illinois", ["waveforms", "cus.model"]),
        ("byron", ["waveforms", "stations", "event.xml", "gil7.model96"]),
    ],
)
def test_init_then_scan_needs_only_recordings_and_a_model(data, tmp_path, name, parts):
    for part in parts:
        (tmp_path / part).symlink_to(data / name / part)
    call("init", tmp_path, *(() if name == "byron" else ("--units", "cm/s")))
    found, (plane, mw) = scan(tmp_path / "scan.toml", tmp_path / "out", *COARSE), PUBLISHED[name]
    assert angle_from(found, *plane) < 25
    assert found["mw"] == pytest.approx(mw, abs=0.15)


def test_the_root_norm_resists_a_loud_station(data, tmp_path):
    from obspy.io.sac import SACTrace

    folder = shutil.copytree(data / "anchorage", tmp_path / "a", copy_function=shutil.copyfile)
    job = {"search.orientations": {"strike": 12, "dip": 4, "rake": 6}, "quality.enabled": False}

    def both(name):
        solutions = (
            quick(folder, job | {"misfit.norm": n, "search.depths_km": [34]}, tmp_path / name)
            for n in ("l2", "root")
        )
        return [tensor_of(solution) for solution in solutions]

    before = both("before")
    for path in folder.glob("waveforms/*.PERI.*"):
        trace = SACTrace.read(str(path))
        trace.data *= 20
        trace.write(str(path))
    moves = kagan_angle_deg(before, both("after"))
    assert kagan_angle_deg(*before) < 15
    assert moves[1] < moves[0] / 2


def test_illinois_first_motions_are_checked(data, tmp_path):
    for name, wrong in (
        ("weights_polarity.dat", []),
        ("weights_polarity_one_wrong.dat", ["IU_WVT"]),
    ):
        changes = FAST | {"data.weights": name, "search.depths_km": [15]}
        found = gpuinv.scan(gpuinv.load_job(data / "illinois/scan.toml", changes), tmp_path / name)
        assert len(found.polarities) == 8
        assert [p["label"] for p in found.polarities if p["radiation"] < -0.1] == wrong
        assert any("IU_WVT" in warning for warning in found.warnings) == bool(wrong)


def test_chile_by_na_and_by_scan_is_global_cmt_s(data, tmp_path):
    job = data / "chile/na.toml"
    by_na = json.loads(call("na", job, "--out", tmp_path / "na", "--json").stdout)
    by_scan = scan(job, tmp_path / "scan", *BEST_ONLY)
    for found in (by_na, by_scan):
        assert angle_from(found, 155, 26, -115) < 25
        assert 100 <= found["depth_km"] <= 125
        assert found["mw"] == pytest.approx(6.3, abs=0.1)
    assert any("rays hold from 30" in entry["reason"] for entry in by_na["rejected"])
    compared = json.loads(call("compare", tmp_path / "na", tmp_path / "scan", "--json").stdout)
    assert compared["kagan_deg"] < 15 and abs(compared["difference"]["depth_km"]) < 5
    assert "failed" not in (tmp_path / "na/report.html").read_text()


def test_chile_s_volume_change_is_within_the_error_of_the_model(data, tmp_path):
    changes = {"search.source": "full", "search.depths_km": [110], "search.seed": SEED}
    job = gpuinv.load_job(data / "chile/na.toml", changes | {"neighbourhood.iterations": 15})
    by_na = gpuinv.na(job, tmp_path / "na")
    test = by_na.details.isotropic
    assert by_na.details.effective_data * np.log(test.misfit_without / test.misfit) > 6.63
    assert not test.significant and not by_na.uncertainty.evidence.double_couple_rejected
    job = gpuinv.load_job(data / "chile/na.toml", changes | SMALL)
    assert not gpuinv.scan(job, tmp_path / "scan").uncertainty.evidence.double_couple_rejected


def test_uturuncu_with_its_authors_settings_has_their_source_and_samples_about_it(data, tmp_path):
    """Weighting six million uniform tensors puts 37 % of the posterior within 20° of the best."""
    job = data.parent / "events/uturuncu_20100516/authors.toml"
    if not job.exists():
        pytest.skip("../shared/events is absent")
    changes = {"time_function.starts_at_origin": True, "uncertainty.evidence": False}
    changes["search.seed"] = SEED
    found = gpuinv.scan(gpuinv.load_job(job, changes), tmp_path)
    assert kagan_angle_deg(tensor_of(found), unit_tensor(0, 0, 145, 65.8, -80)) < 5
    assert found.mw == pytest.approx(2.9, abs=0.06)
    low, high = found.uncertainty.intervals.dip_deg
    # The best dip is at the interval's lower end, which scattered by 1.8° over eight seeds.
    assert low - STANDARD_ERRORS * 1.8 < found.planes[0][1] < high
    turns = kagan_angle_deg(opened(tmp_path, "posterior").sample_tensor_nm.values, tensor_of(found))
    # Missing the peak gives none. On so rough a misfit, the log of its share scatters by 0.22.
    assert abs(np.log(np.mean(turns < 20) / 0.37)) < STANDARD_ERRORS * 0.22


def test_na_finds_the_source_of_another_program_s_records(data, tmp_path):
    """P at 50° and SH at 65°, from hudson96's Green's functions for a depth of 10 km."""
    for k, azimuth in enumerate(range(10, 360, 45)):
        for component, stem, degrees in (
            ("Z", "P_50deg/0100/0555970100", 50),
            ("T", "S/0100/0722760100", 65),
        ):
            names = FUNDAMENTALS[ROWS[component]]
            files = [SACTrace.read(f"{data}/hudson96/hudson96_{stem}.{name}") for name in names]
            place, _, towards = station_at(degrees, azimuth)
            signs = np.where([name[1:] in ("SS", "DS") for name in names], -TO_SI, TO_SI)
            samples = TENSOR @ element_weights(component, towards) * signs @ [f.data for f in files]
            dt, lead = files[0].delta, round(300 / files[0].delta)
            if component == "Z":  # the files of S have this triangle already
                pulse = np.bartlett(round(4 / dt) + 1)
                samples = np.convolve(samples, pulse / pulse.sum(), "same")
            record = np.pad(samples, lead), files[0].b - lead * dt, dt
            write_record(tmp_path, f"{component}{k}", component, place, *record)
    (tmp_path / "na.toml").write_text(JOB.replace("rise_s = { from = 0.3, to = 3 }", ""))
    changes = (
        *("data.units=m/s", "time_function.shape=triangle", "time_function.duration_s=4"),
        *("windows.s.shift_groups=['T']", "windows.s.max_shift_s=6", "windows.p.max_shift_s=4"),
        *(f"search.seed={SEED}", "neighbourhood.iterations=40"),
    )
    settings = (word for change in changes for word in ("--set", change))
    arguments = tmp_path / "na.toml", "--out", tmp_path / "out", "--json", "--no-figures"
    found = json.loads(call("na", *arguments, *settings, *BEST_ONLY).stdout)
    assert angle_from(found, 202, 38, 156) < 5
    assert found["depth_km"] == pytest.approx(10, abs=1)
    assert found["mw"] == pytest.approx(6, abs=0.05)
