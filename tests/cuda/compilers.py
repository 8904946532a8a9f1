"""CUDA source through NVRTC, and through the host's compiler with shim.h."""

import ctypes
import hashlib
import os
import re
import subprocess
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from gpuinv.backends.cuda.source import OPTIONS, variant_source
from gpuinv.files import write_atomically

ARCHITECTURES = 70, 75, 80, 86, 89, 90, 100, 120
SHIM = Path(__file__).with_name("shim.h")
CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")


@cache
def nvrtc_library():
    """The library of the package nvidia-cuda-nvrtc-cu12, or None."""
    if not (find_spec("nvidia") and (spec := find_spec("nvidia.cuda_nvrtc"))):
        return None
    folder = Path(next(iter(spec.submodule_search_locations))) / "lib"
    ctypes.CDLL(str(next(folder.glob("libnvrtc-builtins.so.*"))))
    return ctypes.CDLL(str(folder / "libnvrtc.so.12"))


def nvrtc(code, options, product):
    """The "PTX" or "CUBIN", and the log. CuPy's own wrapper asks for a device."""
    library, program = nvrtc_library(), ctypes.c_void_p()

    def fetched(name):
        size = ctypes.c_size_t()
        getattr(library, f"nvrtcGet{name}Size")(program, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        getattr(library, f"nvrtcGet{name}")(program, buffer)
        return buffer.raw

    source = code.encode("ascii")
    assert not library.nvrtcCreateProgram(ctypes.byref(program), source, b"a.cu", 0, None, None)
    words = [option.encode() for option in (*options, *CUPY_OPTIONS)]
    failed = library.nvrtcCompileProgram(
        program, len(words), (ctypes.c_char_p * len(words))(*words)
    )
    log, made = fetched("ProgramLog").decode(), b"" if failed else fetched(product)
    library.nvrtcDestroyProgram(ctypes.byref(program))
    if failed:
        raise RuntimeError(log)
    return made, log


def compiled_registers(code, architecture):
    """Each kernel's registers. None may spill, and the source may draw no warning."""
    cubin, log = nvrtc(code, (*OPTIONS, f"-arch=sm_{architecture}", "--ptxas-options=-v"), "CUBIN")
    assert cubin.startswith(b"\x7fELF")
    assert set(re.findall(r"(\d+) bytes spill", log)) == {"0"} and "warning #" not in log, log
    found = re.findall(r"entry function '(\w+)'.*?Used (\d+) registers", log, re.DOTALL)
    return {name: int(count) for name, count in found}


def variant_registers(rank, rooted, architecture):
    """The same for a variant of cuda.cu, whose kernels must leave room for their blocks."""
    roomy = ["sweep_rooted", "sweep_open"]
    if architecture >= 100:
        roomy.append("sweep_meridians")
    registers = compiled_registers(variant_source(rank, rooted), architecture)
    assert all(count <= (168 if name in roomy else 128) for name, count in registers.items())
    return registers


def built_for_host(code, options):
    """The shim's library, and the PTX. Both are kept, by content, in $GPUINV_CACHE."""
    flags = ["-std=c++17", "-O1", "-shared", "-fPIC", "-ffp-contract=off", "-fvisibility=default"]
    if "asan" in os.environ.get("LD_PRELOAD", ""):
        flags += ["-g1", "-fsanitize=address"]
    key = hashlib.sha256(repr((code, options, SHIM.read_text())).encode()).hexdigest()[:24]
    stem = Path(os.environ["GPUINV_CACHE"]) / "shim" / key
    ptx, library = stem.with_suffix(".ptx"), stem.with_suffix(f".{len(flags)}.so")
    if not ptx.exists():
        write_atomically(ptx, nvrtc(code, (*options, "-arch=compute_80"), "PTX")[0])
    if not library.exists():
        names = re.findall(r"\.entry (\w+)", ptx.read_text())
        text = "\n".join([f'#include "{SHIM}"', code, *(f"SHIM_ENTRY({name})" for name in names)])
        draft = stem.with_suffix(f".{os.getpid()}.draft")
        # Each library must keep its own threadIdx, tile and kernels.
        command = ["c++", *flags, "-fno-gnu-unique", "-Wl,-Bsymbolic", "-xc++", "-", "-o", draft]
        plain = {key: value for key, value in os.environ.items() if key != "LD_PRELOAD"}
        subprocess.run(command, input=text.encode(), check=True, env=plain)
        draft.replace(library)
    return ctypes.CDLL(str(library)), ptx.read_text()
