"""Names for the array types in signatures. Shapes and units are in each docstring."""

from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
