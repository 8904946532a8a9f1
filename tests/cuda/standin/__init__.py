"""A strict stand-in for the little of CuPy that gpuinv uses. It has no other names."""

from types import SimpleNamespace

from tests.cuda.standin import arrays, kernels, runtime


def _namespace(module, names, **more):
    return SimpleNamespace(**{name: getattr(module, name) for name in names.split()}, **more)


_RUNTIME = "CUDARuntimeError getDeviceCount getDeviceProperties driverGetVersion runtimeGetVersion"
MODULES = {
    "cupy": _namespace(
        arrays,
        "ndarray asarray zeros empty stack sqrt maximum where cross",
        RawModule=kernels.RawModule,
        RawKernel=kernels.RawKernel,
        linalg=_namespace(arrays, "inv"),
        fft=_namespace(arrays, "rfft irfft"),
        cuda=_namespace(runtime, "Device Event Stream", runtime=_namespace(runtime, _RUNTIME)),
    ),
    "cupyx": _namespace(arrays, "empty_pinned"),
}
