import json
import subprocess
import sys

import pytest

import gpuinv
from tests.command import call, run, scan

SMALL = "--set", "search.orientations={strike=8,dip=3,rake=4}"


def test_help_imports_no_scientific_library():
    command = [sys.executable, "-X", "importtime", "-m", "gpuinv", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"obspy", "scipy", "matplotlib", "numpy"}


def test_json_on_stdout_is_the_stored_file(event, tmp_path):
    done = run("scan", event[0], "--out", tmp_path, "--json", *SMALL)
    assert done.stdout == (tmp_path / "solution.json").read_text()
    assert "left" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("--set", "search.depth_km=[3]"), "depths_km?"),
        (("--set", "search.depths_km=[3"), "not TOML"),
        (("--backend", "cuda", "--device", "99"), "no usable GPU"),
        (("--set", 'data.waveforms="nothing/*"'), "no file matches"),
        (("--set", "windows.body.band_hz=[0.1,5]"), "Nyquist"),
        (("--set", "windows.body.length_s=1e6"), "length_s is 0.5 to 500"),
        (("--set", "search.orientations={strike=99999,dip=99999,rake=99999}"), "points allowed"),
        (("--set", 'data.exclude="*"'), "no trace is usable"),
        (("--set", 'misfit.norm="l1"', "--backend", "cpu"), "no kernel"),
    ],
)
def test_bad_input_exits_2_with_a_remedy(event, tmp_path, arguments, said):
    assert said in call("scan", event[0], "--out", tmp_path, *arguments, code=2).stderr


def test_the_process_itself_ends_with_2_on_bad_input(tmp_path):
    assert "absent.toml" in run("scan", tmp_path / "absent.toml", "--out", tmp_path, code=2).stderr


def test_evaluate_keeps_other_columns_as_text_and_replaces_misfit(event, tmp_path):
    table = tmp_path / "tensors.csv"
    table.write_text("misfit,name,mrr,mtt,mpp,mrt,mrp,mtp\n7,=1+1,0,0,0,0,0,0\n")
    printed = call("evaluate", event[0], table).stdout
    assert printed == "name,mrr,mtt,mpp,mrt,mrp,mtp,misfit\n'=1+1,0,0,0,0,0,0,1.0\n"


def test_doctor_reports_each_backend():
    said = run("doctor", "--quick").stdout
    assert all(word in said for word in ("cpu portable", "cuda", "root norm", "Every kernel"))


@pytest.mark.parametrize("name", ["scan.toml", "crust.model", "waveforms/XX.S01.BHZ.sac"])
@pytest.mark.parametrize("damage", ["empty", "cut", "other kind"])
def test_a_broken_file_is_named_with_a_remedy(folder, name, damage):
    whole = (folder / name).read_bytes()
    other = (
        folder / ("crust.model" if name.endswith("sac") else "waveforms/XX.S02.BHZ.sac")
    ).read_bytes()
    (folder / name).write_bytes({"empty": b"", "cut": whole[:-13], "other kind": other}[damage])
    # Among sound recordings, a broken one would cost only its channel.
    alone = {"data.waveforms": name} if name.endswith("sac") else {}
    with pytest.raises(gpuinv.InputError) as caught:
        gpuinv.scan(gpuinv.load_job(folder / "scan.toml", alone), folder / "out")
    assert caught.value.file == folder / name
    assert caught.value.remedy


def test_check_shows_what_a_scan_then_uses(folder):
    options = *SMALL, "--set", 'data.exclude="XX.S02..BHZ"'
    said = call("check", folder / "scan.toml", *options, "--figure", folder / "a.png").stdout
    assert "XX.S02..BHZ: it is in data.exclude" in said and "MB of disk" in said
    assert (folder / "a.png").read_bytes().startswith(b"\x89PNG")
    planned = json.loads(call("check", folder / "scan.toml", *options, "--json").stdout)
    found = scan(folder / "scan.toml", folder / "out", *options)
    assert (planned["points"], planned["windows"]) == (
        found["scan"]["points"],
        len(found["windows"]),
    )
    assert planned["disk_mb"] * 1e6 == pytest.approx(
        (folder / "out/result.h5").stat().st_size, rel=0.4
    )
