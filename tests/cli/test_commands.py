import subprocess
import sys

import pytest

from tests.command import run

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
    ],
)
def test_bad_input_exits_2_with_a_remedy(event, tmp_path, arguments, said):
    assert said in run("scan", event[0], "--out", tmp_path, *arguments, code=2).stderr


def test_evaluate_keeps_other_columns_as_text_and_replaces_misfit(event, tmp_path):
    table = tmp_path / "tensors.csv"
    table.write_text("misfit,name,mrr,mtt,mpp,mrt,mrp,mtp\n7,=1+1,0,0,0,0,0,0\n")
    printed = run("evaluate", event[0], table).stdout
    assert printed == "name,mrr,mtt,mpp,mrt,mrp,mtp,misfit\n'=1+1,0,0,0,0,0,0,1.0\n"


def test_doctor_reports_each_backend():
    said = run("doctor", "--quick").stdout
    assert all(word in said for word in ("cpu portable", "cuda", "root norm", "Every kernel"))
