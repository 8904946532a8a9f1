"""Names for the array types in signatures, and small files of arrays.

Shapes and units are in each function's docstring.
"""

import io
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuinv.files import write_atomically

Floats = NDArray[Any]
Ints = NDArray[Any]


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    content = io.BytesIO()
    np.savez(content, **arrays)
    write_atomically(path, content.getvalue())


def load_arrays(path: Path) -> dict[str, Floats]:
    """What `save_arrays` wrote, or nothing if the file is absent or damaged."""
    try:
        with np.load(io.BytesIO(path.read_bytes())) as file:
            return dict(file)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return {}
