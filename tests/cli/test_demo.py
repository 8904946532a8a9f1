import re
import shlex

import gpuinv
from gpuinv.methods.scan import method
from tests.command import call
from tests.events import FAST


def test_the_demo_finds_the_truth_in_both_ways_and_names_the_review(tmp_path, monkeypatch):
    whole, out = method.scan, tmp_path / "a demo"
    monkeypatch.setattr(
        method, "scan", lambda job, *rest, **keys: whole(gpuinv.load_job(job, FAST), *rest, **keys)
    )
    said = call("demo", "--out", out, "--no-figures").stdout
    angles = [float(angle) for angle in re.findall(r"Kagan angle ([\d.]+)°", said)]
    assert len(angles) == 2 and max(angles) < 10
    assert shlex.split(said.splitlines()[-1]) == ["gpuinv", "review", str(out / "automatic")]
    assert gpuinv.read_solution(out / "automatic").automatic
    (out / "automatic.toml").write_text("# mine")
    assert "would replace" in call("demo", "--out", out, code=2).stderr
