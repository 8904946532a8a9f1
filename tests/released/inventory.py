"""All that a result offers its user, by name."""

import json

import h5py

from gpuinv.figures import gallery
from gpuinv.results.reading import Result

# Whether these have anything in them depends on how the fit comes out, and not on the job.
_INCIDENTAL = (
    "key warnings[]",
    "key warning_details[]",
    "key rejected[]",
    "key uncertainty.modes",
    "key depth_parabola",
)


def _keys(value, path):
    """Each key that has a value, with that value's kind."""
    if value is not None:
        yield f"{path} ({'number' if type(value) in (int, float) else type(value).__name__})"
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from _keys(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from _keys(item, f"{path}[]")


def _datasets(path):
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        yield from (f"attribute {name}" for name in file.attrs)
        for name in (name for name in names if isinstance(file[name], h5py.Dataset)):
            axes = [scale.name for dim in file[name].dims for scale in dim.values()]
            yield f"dataset {name} on {axes}"


def inventory(folder):
    """Its keys, datasets with their axes, and figures."""
    solution = json.loads((folder / "solution.json").read_text())
    keys = (f"key {key.removeprefix('.')}" for key in _keys(solution, ""))
    figures = (f"figure {name}" for name in gallery.available(Result(folder)))
    names = {*keys, *_datasets(folder / "result.h5"), *figures}
    return {name for name in names if not name.startswith(_INCIDENTAL)}
