import tomllib
from pathlib import Path

import pytest

from gpuinv.backends.cuda.source import joined_source
from tests.cuda.compilers import ARCHITECTURES, compiled_registers, nvrtc_library, variant_registers

needs_nvrtc = pytest.mark.skipif(not nvrtc_library(), reason="NVRTC is not installed")


@needs_nvrtc
def test_the_probe_compiles_for_every_architecture():
    for architecture in ARCHITECTURES:
        assert list(compiled_registers(joined_source("probe.cu"), architecture)) == ["probe"]


# Each variant once, and the largest for L2 on the oldest, the tightest and the newest architecture.
# `python -m bench.occupancy` compiles all 32.
@needs_nvrtc
@pytest.mark.parametrize(
    ("architecture", "rank", "rooted"),
    [
        (70, 5, False),
        (86, 5, False),
        (120, 5, False),
        (75, 3, False),
        (90, 3, True),
        (100, 5, True),
    ],
)
def test_a_variant_compiles_within_its_registers_and_spills_nothing(architecture, rank, rooted):
    assert len(variant_registers(rank, rooted, architecture)) == (4 if rooted else 6)


def test_only_the_cuda_extras_install_a_cupy():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    assert {name for name, needs in extras.items() if "cupy" in str(needs)} == {"cuda", "cuda13"}
