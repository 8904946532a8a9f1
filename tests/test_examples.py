import subprocess
from pathlib import Path

import pytest

from gpuinv.catalog.template import Template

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


def test_the_slurm_script_is_valid_bash():
    subprocess.run(["bash", "-n", EXAMPLES / "catalog.slurm"], check=True)
