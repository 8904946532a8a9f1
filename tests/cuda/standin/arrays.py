"""Device arrays, which never turn into host arrays by themselves."""

from collections import Counter

import numpy as np

from tests.cuda.standin import machine as m


class ndarray:
    __array_ufunc__ = None

    def __init__(self, values, data=None):
        self._values, self.data = values, data or m.Allocation(values)
        if data is None:
            m.enqueue(m.current.stream, writes=[self.data])

    def __array__(self, *arguments, **keywords):
        raise m.Refused("implicit conversion to NumPy")

    @property
    def shape(self):
        return self._values.shape

    def transpose(self, *axes):
        return ndarray(self._values.transpose(*axes), self.data)

    def conj(self):
        return _computed(np.conj, self)

    def __mul__(self, other):
        return _computed(np.multiply, self, other)

    def __matmul__(self, other):
        return _computed(np.matmul, self, other)

    def get(self, stream=None, out=None, blocking=True):
        stream = stream or m.current.stream
        m.enqueue(stream, reads=[self.data])
        if blocking:
            m.require(out is None, "the stand-in has no blocking copy into `out`")
            m.wait_for(stream.clock)
            return self._values.copy()
        m.require(isinstance(out, m.Pinned), "an asynchronous copy needs pinned memory")
        same = (out.shape, out.dtype) == (self.shape, self._values.dtype)
        m.require(same and out.flags.c_contiguous, "`out` is not like the array")
        target = out.plain()
        target.view("u1")[...] = 0xFF
        with m.lock:
            m.pending_copies.append((Counter(stream.clock), target, self._values.copy()))
        return out


def _computed(function, *arrays, **keywords):
    m.require(all(isinstance(a, ndarray) for a in arrays), "a host array in device arithmetic")
    m.enqueue(m.current.stream, reads=[a.data for a in arrays])
    return ndarray(function(*(a._values for a in arrays), **keywords))


def asarray(a):
    m.require(type(a) is np.ndarray and not a.dtype.names, "only plain arrays can be uploaded")
    m.machine.uploaded_bytes += a.nbytes
    return ndarray(a.copy(order="K"))


def zeros(shape, dtype):
    return ndarray(np.zeros(shape, dtype))


def empty(shape, dtype):
    made = zeros(shape, dtype)
    made._values.view("u1")[...] = 0xFF
    return made


def rfft(a, n):
    return _computed(np.fft.rfft, a, n=n)


def irfft(a, n):
    return _computed(np.fft.irfft, a, n=n)


def empty_pinned(shape, dtype):
    return np.empty(shape, dtype).view(m.Pinned)
