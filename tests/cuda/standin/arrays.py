"""Device arrays, which never turn into host arrays by themselves."""

import operator
import weakref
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

    def swapaxes(self, axis1, axis2):
        return ndarray(self._values.swapaxes(axis1, axis2), self.data)

    def reshape(self, *shape):
        return _computed(lambda values: values.reshape(*shape), self)

    def __getitem__(self, key):
        if isinstance(key, ndarray):
            return _computed(lambda values, index: values[index], self, key)
        return ndarray(self._values[key], self.data)

    def __bool__(self):
        raise m.Refused("a device array is used as a truth value")

    def conj(self):
        return _computed(np.conj, self)

    def sum(self, axis):
        return _computed(np.sum, self, axis=axis)

    def max(self, axis):
        return _computed(np.max, self, axis=axis)

    def argmax(self, axis):
        return _computed(np.argmax, self, axis=axis)

    def get(self, stream=None, *, out=None, blocking=True):
        stream = stream or m.current.stream
        with m.visiting(self.data.device):
            return self._copied(stream, out, blocking)

    def _copied(self, stream, out, blocking):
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
        copy = m.Copy(Counter(stream.clock), weakref.ref(self.data), target, self._values.copy())
        with m.lock:
            m.pending_copies.append(copy)
        return out


def _computed(function, *operands, **keywords):
    arrays = [a for a in operands if not isinstance(a, int | float)]
    m.require(all(isinstance(a, ndarray) for a in arrays), "a host array in device arithmetic")
    m.enqueue(m.current.stream, reads=[a.data for a in arrays])
    return ndarray(np.array(function(*(getattr(a, "_values", a) for a in operands), **keywords)))


for _name in ("add", "sub", "mul", "truediv", "matmul", "gt", "eq"):
    _function = getattr(operator, _name)
    setattr(ndarray, f"__{_name}__", lambda a, b, f=_function: _computed(f, a, b))
    setattr(ndarray, f"__r{_name}__", lambda a, b, f=_function: _computed(f, b, a))


def stack(tup, axis):
    return _computed(lambda *values: np.stack(values, axis), *tup)


def _elementwise(function):
    return lambda *operands: _computed(function, *operands)


sqrt, maximum, where, cross = map(_elementwise, (np.sqrt, np.maximum, np.where, np.cross))


def _inverse(matrices):
    """CuPy raises nothing for a singular matrix, and gives numbers that are not finite."""
    singular = (np.linalg.slogdet(matrices).sign == 0)[..., None, None]
    sound = np.where(singular, np.eye(matrices.shape[-1]), matrices)
    return np.where(singular, np.nan, np.linalg.inv(sound))


inv = _elementwise(_inverse)


def asarray(a):
    m.require(type(a) is np.ndarray and not a.dtype.names, "only plain arrays can be uploaded")
    m.machine.uploaded_bytes += a.nbytes
    return ndarray(a.copy(order="F" if a.flags.fnc else "C"))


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
    """Unlike the device's, host memory that cannot be had is no MemoryError."""
    m.runtime_call()
    made = np.empty(shape, dtype)
    if made.nbytes > m.machine.largest_pinned:
        raise m.CUDARuntimeError(m.NO_MEMORY)
    return made.view(m.Pinned)
