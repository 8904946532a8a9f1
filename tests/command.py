"""Running the installed command as a user does."""

import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np

GPUINV = str(Path(sys.executable).with_name("gpuinv"))


def run(*arguments, code=0, **options):
    done = subprocess.run([GPUINV, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def scan(job, out, *arguments):
    return json.loads(run("scan", job, "--out", out, "--json", "--no-figures", *arguments).stdout)


def assert_same_result(first, second):
    """Every array and attribute is identical, the time taken aside."""
    with h5py.File(first / "result.h5") as a, h5py.File(second / "result.h5") as b:
        names, others = [], []
        a.visit(names.append), b.visit(others.append)
        assert names == others
        for name in names:
            if isinstance(a[name], h5py.Dataset):
                np.testing.assert_array_equal(a[name][()], b[name][()], err_msg=name)
    solutions = [json.loads((folder / "solution.json").read_text()) for folder in (first, second)]
    for solution in solutions:
        del solution["scan"]["seconds"]
    assert solutions[0] == solutions[1]
