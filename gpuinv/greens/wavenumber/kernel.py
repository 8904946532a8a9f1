"""`response.layered_response` by kernels/layers.h, through ctypes, which releases the GIL."""

import ctypes
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gpuinv import compiled
from gpuinv.arrays import Floats
from gpuinv.greens.wavenumber import response
from gpuinv.greens.wavenumber.stack import LAYER, SourceLayer, Stack

Response = Callable[[Stack, Floats, Floats, Sequence[SourceLayer], Sequence[Floats]], None]

LANES = 8
"""Every count of wavenumbers is a multiple of this."""

_SOURCE = np.dtype(
    {
        "names": ["above", "layer", "offset", "spot", "count", "terms"],
        "formats": ["i4", "i4", "f8", "f8", "i8", "u8"],
    }
)
_STACK = np.dtype([("layers", "u8"), *((n, "i4") for n in ("water", "above", "below", "forces"))])


def compiled_response(
    instruction_set: str,
    stack: Stack,
    s: Floats,
    k: Floats,
    sources: Sequence[SourceLayer],
    out: Sequence[Floats],
    *,
    single: bool = False,
) -> None:
    library = compiled.library(instruction_set)
    compiled.require_size(library.stack_bytes(), [LAYER, _SOURCE, _STACK])
    for terms in out:
        assert terms.flags.c_contiguous and terms.dtype == "f4" and terms.shape[1] == len(s)
        assert terms.shape[-1] % LANES == 0 and terms.shape[-1] <= len(k)
    layers, k = stack.layers_at(s), np.ascontiguousarray(k, "f8")
    forces = len(out[0]) == len(response.FORCE_TERMS)
    packed = np.array([(layers.ctypes.data, *map(len, stack.sides), forces)], _STACK)
    pairs = zip(sources, out, strict=True)
    listed = np.array([(*source, x.shape[-1], x.ctypes.data) for source, x in pairs], _SOURCE)
    count = ctypes.c_longlong(listed["count"].max())
    points = len(s), k.ctypes, count
    if library.layered_response(packed.ctypes, *points, listed.ctypes, len(listed), single):
        raise MemoryError


def fastest_response(single: bool) -> Response:
    """With `single`, it may work in single precision."""
    if built := compiled.instruction_sets():
        return partial(compiled_response, built[-1], single=single)
    return response.layered_response
