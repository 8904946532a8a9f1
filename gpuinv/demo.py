"""The demo's event: synthetic records, with two jobs that run like any others."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuinv.errors import InputError
from gpuinv.files import write_atomically
from gpuinv.results.comparison import Source
from gpuinv.synthetic import write_event

_AUTOMATIC_JOB = """\
# The same event with no [windows]: gpuinv chooses the bands, weights, depths and kind of source.

[data]
waveforms = "waveforms/*.sac"
units = "m/s"

[greens]
model = "crust.model"
"""


class Part(NamedTuple):
    """One inversion of the demo: its job and its result's folder, and what it shows."""

    job: str
    out: str
    title: str


PARTS = (
    Part("scan.toml", "result", "A scan of the whole lune, in the windows that the job states"),
    Part("automatic.toml", "automatic", "The automatic inversion, from the records and the model"),
)


def write_demo(folder: Path, overwrite: bool) -> Source:
    """The true source. Only `overwrite` changes a file."""
    with tempfile.TemporaryDirectory() as scratch:
        truth = write_event(Path(scratch))
        made = (path for path in Path(scratch).rglob("*") if path.is_file())
        files = {folder / path.relative_to(scratch): path.read_bytes() for path in made}
    files[folder / PARTS[1].job] = _AUTOMATIC_JOB.encode()
    for path, content in files.items():
        if not overwrite and path.is_file() and path.read_bytes() != content:
            remedy = "Choose another --out, or pass --overwrite."
            raise InputError("the demo would replace this file", remedy, path)
    for path, content in files.items():
        write_atomically(path, content)
    return Source(np.array(truth["tensor_nm"]), True, truth["depth_km"])
