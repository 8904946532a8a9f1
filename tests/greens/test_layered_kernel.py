"""The compiled response of the layers against NumPy's."""

from dataclasses import replace
from functools import partial
from itertools import chain

import pytest

from gpuinv import compiled
from gpuinv.backends.cuda.source import OPTIONS, joined_source
from gpuinv.greens.layered import Layered
from gpuinv.greens.wavenumber.kernel import compiled_response
from gpuinv.greens.wavenumber.response import FORCE_TERMS, TENSOR_TERMS, layered_response
from gpuinv.greens.wavenumber.sampling import DRAFT, Sampling
from tests.cuda.compilers import nvrtc, nvrtc_library
from tests.greens.kernel_case import STACKS, disagreement, response
from tests.greens.traces import CRUST, computed, difference, in_band, routes

CUDA_ENTRY = """
#define KERNEL_FN __device__ __forceinline__
#define OUTLINED_FN KERNEL_FN
#define UNROLLED _Pragma("unroll")
template <class V> constexpr bool kIsSingle = false;
template <class V> KERNEL_FN V spread(double x) { return x; }
KERNEL_FN double root(double x) { return sqrt(x); }
KERNEL_FN double two_to(double rounded) {
    return __longlong_as_double((__double_as_longlong(rounded) + 1023) << 52);
}
LAYERS
extern "C" __global__ void one_point_each(Stack stack, const Source* sources, int count,
                                          const double* k, Crossing<double>* room) {
    const int index = threadIdx.x;
    const auto put = [&](const Source& source, const Complex<double>* terms) {
        for (int t = 0; t < kTerms; ++t) source.terms[t * source.count + index] = terms[t].re;
    };
    respond(stack, 0, sources, count, index, k[index], k[index],
            room + index * (stack.above + stack.below), put);
}
"""


@pytest.mark.parametrize("terms", [TENSOR_TERMS, FORCE_TERMS], ids=["tensor", "force"])
@pytest.mark.parametrize("stack", STACKS)
@pytest.mark.parametrize("instruction_set", ["portable", "avx2", "avx512"])
def test_the_kernel_is_the_reference(instruction_set, stack, terms):
    if instruction_set not in compiled.instruction_sets():
        pytest.skip(f"{instruction_set} was not built, or this CPU lacks it")
    ours = response(partial(compiled_response, instruction_set), STACKS[stack], terms)
    assert disagreement(ours, response(layered_response, STACKS[stack], terms)) < 1e-6


@pytest.mark.parametrize("force", [False, True], ids=["tensor", "force"])
@pytest.mark.parametrize("stack", STACKS)
@pytest.mark.parametrize("instruction_set", ["portable", "avx2", "avx512"])
def test_single_precision_gives_the_seismograms_of_double(
    instruction_set, stack, force, monkeypatch
):
    if instruction_set not in compiled.instruction_sets():
        pytest.skip(f"{instruction_set} was not built, or this CPU lacks it")
    monkeypatch.setattr(compiled, "instruction_sets", lambda: [instruction_set])
    monkeypatch.delattr(Sampling, "refined")
    model, receiver_km = STACKS[stack].model, STACKS[stack].receiver_km
    ways = routes(20, 150, burial_km=receiver_km - model.sea_floor_km)
    depths_km = [model.sea_floor_km + z for z in (0.5, 8, 60)]
    single, double = (
        Layered(model, 0.2, 80, 1, force, cached=False, precision=precision).get_many(
            depths_km, ways
        )
        for precision in (DRAFT, replace(DRAFT, single=False))
    )
    for ours, theirs in zip(chain(*single), chain(*double), strict=True):
        assert ours.traces.dtype == "f4"
        assert difference(*(in_band(x, (0.08, 0.2), 80) for x in (ours, theirs))) < 0.01


def test_without_a_compiler_the_seismograms_are_the_same(monkeypatch):
    if not compiled.instruction_sets():
        pytest.skip("no kernel was built")
    (fast,) = computed(CRUST, 0.1, 50, 8, 60)
    monkeypatch.setattr(compiled, "instruction_sets", list)
    monkeypatch.delattr(compiled, "library")
    assert difference(computed(CRUST, 0.1, 50, 8, 60)[0].traces, fast.traces) < 1e-4


@pytest.mark.skipif(not nvrtc_library(), reason="NVRTC is not installed")
def test_the_templates_compile_as_cuda():
    code = CUDA_ENTRY.replace("LAYERS", joined_source("layers.h"))
    ptx, log = nvrtc(code, (*OPTIONS, "-arch=compute_80"), "PTX")
    assert b".entry one_point_each" in ptx and "warning" not in log
