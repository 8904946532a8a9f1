"""Raw kernels. Arguments are held to the compiled PTX, then the source runs on the shim."""

import ctypes
import re

import numpy as np

from tests.cuda.compilers import built_for_host
from tests.cuda.standin import machine as m
from tests.cuda.standin import runtime
from tests.cuda.standin.arrays import ndarray

_UNASKED_SHARED_BYTES = 48 * 1024
_TYPES = {"float": "f4", "int": "i4", "long long": "i8", "Sum": "u8", "unsigned long long": "u8"}


class RawModule:
    def __init__(self, *, code, options=()):
        m.require(isinstance(options, tuple), "options must be a tuple")
        self._code = m.machine.edit_source(code) if m.machine.edit_source else code
        self._options, self._kernels = options, {}

    def get_function(self, name):
        with m.lock:
            if name not in self._kernels:
                self._kernels[name] = RawKernel(self._code, name, self._options)
            self._kernels[name]._load()
            return self._kernels[name]


def _struct(value):
    """A struct's unsigned 64-bit scalars are pointers, each null or the start of a device array."""
    live = {allocation.ptr: allocation for allocation in m.allocations}
    pointers = [int(value[n][0]) for n in value.dtype.names if value.dtype[n] == np.dtype("u8")]
    m.require(all(p in live for p in pointers if p), "a struct points outside device memory")
    return [live[p] for p in pointers if p]


class RawKernel:
    def __init__(self, code, name, options):
        library, ptx = built_for_host(code, options)
        self._name, self._launch = name, getattr(library, f"launch_{name}")
        self._source = code, options, name
        self._launch.restype = ctypes.c_char_p
        compiled, bounds = re.search(rf"\.entry {name}\((.*?)\)(.*?){{", ptx, re.DOTALL).groups()
        self._widths = [
            int(bits) // 8 * int(count or 1)
            for bits, count in re.findall(r"\.[bufs](\d+) [^,\[]*(?:\[(\d+)\])?", compiled)
        ]
        self._declared = re.search(rf"\s{name}\((.*?)\)", code, re.DOTALL)[1].split(",")
        most = re.search(r"\.maxntid (\d+)", bounds)
        self._most_threads = int(most[1]) if most else runtime.MOST_THREADS

    def _load(self):
        """Each GPU loads a source once for all modules, and keeps its kernels' attributes."""
        key = m.current.device, *self._source
        with m.lock:
            if key not in m.machine.shared_limits:
                m.runtime_call()
                m.machine.known_capabilities.add(m.current.device)
                m.machine.shared_limits[key] = _UNASKED_SHARED_BYTES
        return key

    @property
    def _shared_bytes(self):
        return m.machine.shared_limits[self._load()]

    def _ask_driver(self):
        """Unlike the runtime, the driver does not make a context current by itself."""
        self._load()
        m.require(m.current.has_context, "a function's attribute is used with no current context")

    @property
    def num_regs(self):
        self._ask_driver()
        return 128

    @property
    def max_dynamic_shared_size_bytes(self):
        self._ask_driver()
        return self._shared_bytes

    @max_dynamic_shared_size_bytes.setter
    def max_dynamic_shared_size_bytes(self, size):
        self._ask_driver()
        m.require(size <= 4 * m.machine.shared_bytes, "shared memory is beyond the device's")
        m.machine.shared_limits[self._load()] = size

    def _pack(self, value, declared, width, reads, writes):
        kind = _TYPES.get(" ".join(w for w in re.findall(r"\w+", declared)[:-1] if w != "const"))
        if "*" in declared:
            m.require(isinstance(value, ndarray), f"{declared}: a device array belongs here")
            m.require(value._values.dtype == kind, f"{declared}: wrong dtype")
            m.require(value._values.flags.c_contiguous, f"{declared}: wrong strides")
            (reads if "const" in declared else writes).append(value.data)
            value = np.uint64(value._values.ctypes.data)
        elif not kind:
            m.require(type(value) is np.ndarray and value.size == 1, f"{declared}: not a struct")
            reads += _struct(value)
        value = np.array(value)
        m.require(value.nbytes == width, f"{declared}: {value.nbytes} bytes, not {width}")
        m.require(not kind or "*" in declared or value.dtype == kind, f"{declared}: wrong type")
        return value

    def __call__(self, grid, block, args, *, shared_mem=0):
        m.require(all(type(x) is tuple for x in (grid, block, args)), "these must be tuples")
        m.require(0 < grid[0] <= runtime.MOST_BLOCKS, "the grid is beyond the device's")
        m.require(0 < block[0] <= self._most_threads, "the block is beyond the kernel's")
        m.require(shared_mem <= self._shared_bytes, "shared memory not asked for")
        m.require(shared_mem <= 4 * m.machine.shared_bytes, "shared memory is beyond the device's")
        m.require(len(args) == len(self._widths), "wrong number of arguments")
        m.require(sum(self._widths) <= 4096, "the arguments are too large")
        reads, writes = [], []
        with m.lock:
            triples = zip(args, self._declared, self._widths, strict=True)
            packed = [self._pack(*triple, reads, writes) for triple in triples]
            m.enqueue(m.current.stream, reads, writes)
            pointers = (ctypes.c_void_p * len(packed))(*(value.ctypes.data for value in packed))
            sizes = int(grid[0]), int(block[0]), int(shared_mem)
            m.machine.launches.append((self._name, m.current.device, *sizes))
            m.note(self._name, m.current.device)
            failure = self._launch(pointers, *sizes, m.machine.thread_order)
        m.require(not failure, failure)
