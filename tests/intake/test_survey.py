"""What `init` makes of the folders that people hold."""

import os
import shutil

import pytest
from obspy.core.util import get_example_file

import gpuinv
from gpuinv.files import named_by
from gpuinv.intake.init import write_job
from gpuinv.intake.survey import survey
from gpuinv.windows.inputs import read_recordings
from tests.servers import as_counts, write_sds

ISL = "20.0  40.0\n10\n4.6\n20200101\n0\n0\n0.0\nXX\n"


def test_a_pattern_does_not_match_the_job_that_is_written_beside_the_files(folder):
    flat, model = folder / "waveforms", str(folder / "crust.model")
    write_job(flat, flat / "scan.toml", {"data.units": "m/s", "greens.model": model}, False)
    (flat / "section.png").write_text("later")
    job = gpuinv.load_job(flat / "scan.toml")
    assert named_by(flat, job.data.waveforms, "") == sorted(flat.glob("*.sac"))


def test_an_sds_archive_gives_the_days_of_the_origin(folder, tmp_path):
    (stream, inventory), root = as_counts(folder), tmp_path / "archive"
    write_sds(stream, root)
    for trace in stream:
        trace.stats.starttime += 40 * 86_400
    write_sds(stream, root)
    inventory.write(str(root / "stations.xml"), "STATIONXML")
    shutil.copy(folder / "crust.model", root)
    with pytest.raises(gpuinv.InputError, match=r"SDS archive.*event\.time"):
        write_job(root, root / "scan.toml", {}, False)
    (root / "event.isl").write_text(ISL)
    with pytest.raises(gpuinv.InputError, match="file for 2020-06-01"):
        write_job(root, root / "scan.toml", {"event.time": "2020-06-01T00:00:00"}, False)
    assert write_job(root, root / "scan.toml", {}, False)
    job = gpuinv.load_job(root / "scan.toml")
    assert len(named_by(root, job.data.waveforms, "")) == 12
    assert [len(sensor.components) for sensor in read_recordings(job).sensors] == [3] * 4


def test_full_seed_is_both_waveforms_and_stations(tmp_path):
    shutil.copy(get_example_file("dataless.seed.BW_FURT"), tmp_path / "a")
    shutil.copy(get_example_file("fullseed.mseed"), tmp_path / "b")
    (tmp_path / "c.stn").write_text("APE 37.07 25.52\n")
    found = {kind: [path.name for path in paths] for kind, paths in survey(tmp_path).items()}
    assert found == {"stations": ["a", "b", "c.stn"], "waveforms": ["b"]}


def test_names_that_are_not_utf_8_go_through_init_to_a_result(folder):
    (folder / "scan.toml").unlink()
    try:
        folder = folder.rename(folder.with_name(os.fsdecode(b"D\xfczce")))
    except OSError:
        pytest.skip("this file system takes only UTF-8 names")
    (folder / "waveforms").rename(folder / os.fsdecode(b"donn\xe9es"))
    (folder / "crust.model").rename(folder / os.fsdecode(b"mod\xe8le"))
    assert write_job(folder, folder / "scan.toml", {"data.units": "m/s"}, False)
    changes = {"windows": {"s": {"phase": "S"}}, "search.depths_km": [10]}
    found = gpuinv.linear(gpuinv.load_job(folder / "scan.toml", changes), folder / "out")
    assert (found.event.name, len(found.stations)) == ("Düzce", 4)
    assert "Düzce" in gpuinv.report(folder / "out", figures=False).read_text(encoding="utf-8")


def test_a_pyrocko_store_is_taken_for_a_library(folder):
    (folder / "crust.model").unlink()
    (folder / "crust_store").mkdir()
    (folder / "crust_store/config").write_text("--- !pf.ConfigTypeA\nid: crust_store\n")
    assert survey(folder)["library"] == [folder / "crust_store"]
