import os
import subprocess
import sys
from pathlib import Path

import pytest

from gpuinv.catalog.live import running
from gpuinv.catalog.template import Template
from tests.command import call

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize(
    ("magnitude", "longitude", "source", "max_km"),
    [
        (4.2, 20, "dc", 200),
        (4.6, 20, "full", 300),
        (5, 20, "deviatoric", 300),
        (5, 90, "full", 300),
    ],
)
def test_the_template_loads_and_its_rules_apply(tmp_path, magnitude, longitude, source, max_km):
    template = Template(EXAMPLES / "template.toml", {}, fetches=False)
    origin = {"magnitude": magnitude, "latitude": 40, "longitude": longitude}
    job, fetch = template.under([rule for rule in template.rules if rule.holds(origin)], tmp_path)
    assert (job.search.source, fetch.max_km) == (source, max_km)


def test_the_slurm_script_stops_when_srun_fails(tmp_path):
    pytest.importorskip("distributed")
    (tmp_path / "events/one").mkdir(parents=True)
    programs = {
        "srun": "echo 'srun: error: no resources' >&2; exit 7",
        "dask": f'shift; exec "{sys.executable}" -m distributed.cli.dask_scheduler "$@"',
    }
    for name, text in programs.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    job = {"SLURM_JOB_ID": "1", "SLURMD_NODENAME": "127.0.0.1", "SLURM_CPUS_PER_TASK": "1"}
    job["PATH"] = f"{tmp_path}:{Path(sys.executable).parent}:{os.environ['PATH']}"
    command = "bash", EXAMPLES / "catalog.slurm", "events"
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | job, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 1 and "srun ended with exit code 7" in done.stderr
    assert not any(tmp_path.glob("scheduler-*.json"))


def test_the_unit_s_command_and_template_are_taken_by_the_watch(monkeypatch):
    unit = (EXAMPLES / "gpuinv-watch.service").read_text().replace("\\\n", " ")
    (words,) = (x.split()[1:] for x in unit.splitlines() if x.startswith("ExecStart="))
    asked = []
    monkeypatch.setattr(running, "watch", lambda request, *others: asked.append(request))
    call(*words)
    assert (asked[0].region, asked[0].min_magnitude) == ((35, 45, 15, 25), 3.5)
    template = Template(EXAMPLES / "watch.toml", {}, fetches=True)
    assert template.live(list(template.rules)).publish.grades == ("A",)
