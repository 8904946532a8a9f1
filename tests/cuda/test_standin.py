"""The stand-in is as strict as it says, and is made of CuPy's own names."""

import inspect
import re
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from gpuinv.backends.cuda.source import OPTIONS
from tests.cuda.standin import MODULES, runtime
from tests.cuda.standin import machine as m
from tests.cuda.standin.machine import Refused

cupy, cupyx = MODULES["cupy"], MODULES["cupyx"]
CODE = """extern "C" __global__ void scale(float* x, float by, int count) {
    if (threadIdx.x < count) x[threadIdx.x] *= by;
    if (count == 7 && threadIdx.x < 5) __syncthreads();
}"""


def parameters(function):
    try:
        stated = set(inspect.signature(function).parameters)
    except ValueError:
        stated = {"kwargs"}
    if "kwargs" not in stated:
        return stated
    # Compiled functions state their signature at the top of their docstring.
    return set(re.findall(r"\w+", " ".join((function.__doc__ or "").split("\n\n")[:2])))


def assert_real(ours, real):
    if isinstance(ours, SimpleNamespace) or inspect.isclass(ours):
        for name, member in vars(ours).items():
            if not name.startswith("_") or name in ("__call__", "__enter__"):
                assert_real(member, getattr(real, name))
    constructed = ours in (cupy.ndarray, cupy.RawKernel, cupy.cuda.runtime.CUDARuntimeError)
    if (inspect.isfunction(ours) or inspect.isclass(ours)) and not constructed:
        own = inspect.signature(ours).parameters.values()
        named = (p for p in own if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
        names = {p.name for p in named} - {"self"}
        assert not names or names <= parameters(real), real


def test_each_name_and_keyword_is_in_the_real_cupy():
    for name, module in MODULES.items():
        assert_real(module, pytest.importorskip(name))
    real = pytest.importorskip("cupy")
    for key in runtime.Device(0).attributes:
        assert hasattr(real.cuda.runtime, f"cudaDevAttr{key}")
    assert hasattr(real.cuda.MemoryPointer, "ptr")
    assert issubclass(real.cuda.memory.OutOfMemoryError, MemoryError)
    for status in (m.NO_MEMORY, m.UNAVAILABLE, m.INVALID_DEVICE, m.INVALID_HANDLE):
        ours, theirs = (one.cuda.runtime.CUDARuntimeError(status) for one in (cupy, real))
        assert theirs.status == status and not isinstance(theirs, MemoryError)
        assert str(ours).split(":")[0] == str(theirs).split(":")[0]
    with pytest.raises(AssertionError):
        assert_real(lambda shape, pinned: None, real.zeros)


@pytest.fixture
def scale(standin):
    with cupy.cuda.Stream():
        yield cupy.RawModule(code=CODE, options=OPTIONS).get_function("scale")


def test_kernels_run_with_flush_to_zero_and_the_host_does_not(scale):
    x = cupy.asarray(np.array([1e-30, 3], "f4"))
    scale((1,), (32,), (x, np.float32(1e-10), np.int32(2)))
    assert x.get().tolist() == [0, np.float32(3) * np.float32(1e-10)]
    assert np.float32(1e-30) * np.float32(1e-10) > 0


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda: {0: np.zeros(4, "f4")}, "device array"),
        (lambda: {0: cupy.zeros(4, "f8")}, "dtype"),
        (lambda: {0: cupy.zeros((2, 2), "f4").transpose(1, 0)}, "strides"),
        (lambda: {1: 2.0}, "8 bytes, not 4"),
        (lambda: {1: np.int32(2)}, "wrong type"),
        (lambda: {2: 4}, "8 bytes, not 4"),
        (lambda: {3: np.int32(0)}, "number of arguments"),
    ],
)
def test_wrong_arguments_are_refused(scale, change, said):
    arguments = {0: cupy.zeros(4, "f4"), 1: np.float32(2), 2: np.int32(4)} | change()
    with pytest.raises(Refused, match=said):
        scale((1,), (32,), tuple(arguments.values()))


def test_limits_and_a_barrier_that_some_threads_skip_are_refused(scale):
    arguments = cupy.zeros(8, "f4"), np.float32(2), np.int32(7)
    for grid, block, shared, said in [
        (0, 32, 0, "grid"),
        (1, 2048, 0, "block"),
        (1, 32, 50_000, "not asked for"),
        (1, 32, 0, "for ever"),
    ]:
        with pytest.raises(Refused, match=said):
            scale((grid,), (block,), arguments, shared_mem=shared)


def test_copies_must_be_explicit_ordered_and_waited_for(scale):
    x, other, out = cupy.zeros(4, "f4"), cupy.cuda.Stream(), cupyx.empty_pinned(4, "f4")
    with pytest.raises(Refused, match="implicit"):
        np.asarray(x)
    with pytest.raises(Refused, match="host array"):
        x @ np.ones(4)
    with pytest.raises(Refused, match="still be being written"):
        x.get(stream=other, out=out, blocking=False)
    other.wait_event(m.current.stream.record())
    x.get(stream=other, out=out, blocking=False)
    with pytest.raises(Refused, match="before the wait"):
        out.copy()
    other.record().synchronize()
    assert out.copy().tolist() == [0, 0, 0, 0]


def test_an_array_must_outlive_its_copy(scale):
    out = cupyx.empty_pinned(4, "f4")
    cupy.zeros(4, "f4").get(out=out, blocking=False)
    with pytest.raises(Refused, match="dropped"):
        m.current.stream.record().synchronize()


def test_a_singular_matrix_raises_nothing(scale):
    inverses = cupy.linalg.inv(cupy.asarray(np.array([2 * np.eye(2), np.ones((2, 2))]))).get()
    assert inverses[0].tolist() == [[0.5, 0], [0, 0.5]] and not np.isfinite(inverses[1]).any()


def on_a_new_thread(call):
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(call).result()


def enter_and_leave(context):
    with context:
        pass


@pytest.mark.parametrize(
    ("call", "opened"),
    [
        (lambda: cupy.cuda.runtime.getDeviceProperties(1), set()),
        (lambda: cupy.cuda.Device(1).attributes, set()),
        (lambda: cupy.cuda.Device(1).pci_bus_id, set()),
        (lambda: cupy.RawModule(code=CODE), set()),
        (lambda: cupy.cuda.Device(1).use(), {1}),
        (lambda: cupy.cuda.Device(1).use().mem_info, {1}),
        (lambda: cupy.cuda.Device(1).compute_capability, {0, 1}),
        (lambda: cupy.cuda.Device(1).mem_info, {0, 1}),
        (lambda: enter_and_leave(cupy.cuda.Device(1)), {0, 1}),
        (lambda: cupy.cuda.Stream(), {0}),
        (lambda: cupy.cuda.Event(), {0}),
        (lambda: cupyx.empty_pinned(4, "u1"), {0}),
    ],
)
def test_a_first_call_opens_the_contexts_that_cupy_s_does(standin, call, opened):
    standin.capabilities = "86", "86"
    call()
    assert standin.contexts == opened


@pytest.mark.parametrize("call", ["get", "wait", "drop"])
def test_a_new_thread_that_touches_gpu_1_s_things_opens_gpu_0(standin, call):
    standin.capabilities = "86", "86"
    cupy.cuda.Device(1).use()
    with cupy.cuda.Stream() as stream:
        x, events = cupy.zeros(1, "f4"), [stream.record()]
    calls = {"get": lambda: x.get(stream), "wait": lambda: events[0].synchronize()}
    assert standin.contexts == {1}
    on_a_new_thread(calls.get(call, events.clear))
    assert standin.contexts == {0, 1}


def test_attributes_need_a_context_and_are_each_gpu_s_own(standin):
    standin.capabilities = "86", "86"
    kernel, twin = (cupy.RawModule(code=CODE, options=OPTIONS).get_function("scale") for _ in "ab")
    with pytest.raises(Refused, match="no current context"):
        on_a_new_thread(lambda: (cupy.cuda.Device(0).__enter__(), kernel.num_regs))
    kernel.max_dynamic_shared_size_bytes = 50_000
    assert twin.max_dynamic_shared_size_bytes == 50_000
    stream = cupy.cuda.Stream()
    cupy.cuda.Device(1).use()
    assert kernel.max_dynamic_shared_size_bytes == 48 * 1024
    with pytest.raises(RuntimeError, match="another device"):
        enter_and_leave(stream)
