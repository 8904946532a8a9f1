"""Tensors and forces as they are stored. Inside, a force is the tensor with its coordinates."""

from typing import Any

from gpuinv.arrays import Floats
from gpuinv.results.layout import Variable
from gpuinv.source.tensors import ELEMENTS, to_coordinates

DIRECTIONS = ("up", "south", "east")


def source_variable(
    axes: dict[str, Any],
    variables: dict[str, Variable],
    prefix: str,
    dims: tuple[str, ...],
    tensors: Floats,
    force: bool,
) -> None:
    """Add PREFIX_tensor_nm or PREFIX_force_n, and its axis `element`."""
    axes["element"] = DIRECTIONS if force else ELEMENTS
    name = f"{prefix}_force_n" if force else f"{prefix}_tensor_nm"
    values = to_coordinates(tensors)[..., :3] if force else tensors
    variables[name] = Variable((*dims, "element"), values)
