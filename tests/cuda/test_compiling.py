import re

import pytest

from gpuinv.backends.cuda.planning import Limits, Work, plan
from gpuinv.backends.cuda.source import OPTIONS, joined_source, variant_source
from tests.cuda.compilers import nvrtc, nvrtc_library

VARIANTS = tuple((rank, rooted) for rank in (3, 5) for rooted in (False, True))


@pytest.mark.skipif(not nvrtc_library(), reason="NVRTC is not installed")
@pytest.mark.parametrize("architecture", [70, 75, 80, 86, 89, 90, 100, 120])
def test_every_variant_compiles_to_a_cubin_and_spills_nothing(architecture):
    options = *OPTIONS, f"-arch=sm_{architecture}", "--ptxas-options=-v"
    sources = [(variant_source(*variant), 2 if variant[1] else 4) for variant in VARIANTS]
    for source, kernels in [*sources, (joined_source("probe.cu"), 1)]:
        cubin, log = nvrtc(source, options, "CUBIN")
        assert cubin.startswith(b"\x7fELF")
        assert log.count("Compiling entry function") == kernels
        assert set(re.findall(r"(\d+) bytes spill", log)) == {"0"}, log
        assert "warning #" not in log


T4 = Limits(40, 1024, 2**31 - 1, 64 * 1024, 64 * 1024, 15 * 10**9)
A100 = Limits(108, 1024, 2**31 - 1, 163 * 1024, 164 * 1024, 40 * 10**9)


@pytest.mark.parametrize("limits", [T4, A100, Limits(1, 70, 3, 4096, 8192, 10**5)])
@pytest.mark.parametrize("lags", [0, 1, 1800, 5000, 400_000])
def test_a_plan_stays_within_the_device(limits, lags):
    work = Work(lags, 24, 21, 100 + 90 * lags, 3472)
    planned = plan(limits, work)
    assert planned.threads % 32 == 0 and 0 < planned.threads <= limits.threads
    assert 2 * planned.shared_bytes <= limits.multiprocessor_shared_bytes
    assert planned.shared_bytes <= limits.shared_bytes
    assert planned.tile_lags >= min(lags, 64)
    assert 0 < planned.items <= limits.blocks * planned.threads
    assert 2 * planned.items * work.item_bytes <= limits.free_bytes
    each = planned.items * planned.steps * work.step_operations / limits.multiprocessors
    assert each <= 2e9 or (planned.steps, planned.items // limits.multiprocessors) <= (1, 128)


def test_a_usual_table_is_staged_whole_and_fills_the_device():
    planned = plan(A100, Work(1800, 16, 21, 1.7e5, 28))
    assert (planned.tile_lags, planned.steps) == (1800, 21)
    assert planned.items >= 4 * 108 * 128
