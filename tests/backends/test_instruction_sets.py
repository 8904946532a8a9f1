"""$GPUINV_KERNEL chooses among the compiled kernels."""

from pathlib import Path

import pytest

from gpuinv import compiled
from gpuinv.backends import choose_backend
from gpuinv.errors import InputError

pytestmark = pytest.mark.skipif(not compiled.instruction_sets(), reason="no kernel was built")


@pytest.mark.parametrize("name", ["portable", "avx2", "avx512"])
def test_the_named_set_serves_the_scan_and_the_other_kernels(monkeypatch, name):
    monkeypatch.delenv("GPUINV_KERNEL", raising=False)
    if name not in compiled.instruction_sets():
        pytest.skip(f"the {name} kernel does not run here")
    monkeypatch.setenv("GPUINV_KERNEL", name)
    assert choose_backend("cpu")[0].load.args == (name,)
    assert Path(compiled.widest_library()._name).name == f"kernel-{name}.so"


@pytest.mark.parametrize("backend", ["auto", "cpu", "numpy"])
def test_an_unknown_set_is_refused_with_the_choices(monkeypatch, backend):
    monkeypatch.setenv("GPUINV_KERNEL", "sse9")
    with pytest.raises(InputError, match=r"GPUINV_KERNEL: 'sse9' is not .* or give portable"):
        choose_backend(backend)


def test_a_set_that_cannot_run_is_refused_and_not_replaced(monkeypatch):
    monkeypatch.setattr(compiled, "_runnable", lambda: ["portable"])
    monkeypatch.setenv("GPUINV_KERNEL", "avx512")
    with pytest.raises(InputError, match=r"the avx512 kernels. Unset it, or give portable\.$"):
        compiled.instruction_sets()
