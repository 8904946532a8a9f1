"""Running the command as a user does."""

import io
import json
import logging
import signal
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import h5py
import numpy as np

from gpuinv.cli import main

GPUINV = str(Path(sys.executable).with_name("gpuinv"))


def run(*arguments, code=0, **options):
    """In a process of its own, whose imports take seconds. Where that is not the point, `call`."""
    done = subprocess.run([GPUINV, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def call(*arguments, code=0):
    """As `run`, through the same entry point, in this process."""
    words, out, err, ended = ["gpuinv", *map(str, arguments)], io.StringIO(), io.StringIO(), 0
    log = logging.getLogger("gpuinv")
    level, on_term = log.level, signal.getsignal(signal.SIGTERM)
    with (
        mock.patch.object(sys, "argv", words),
        mock.patch.object(sys, "excepthook", sys.excepthook),
        mock.patch.object(log, "handlers", []),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as leaving:
            ended = leaving.code or 0
        finally:
            log.setLevel(level)
            if signal.getsignal(signal.SIGTERM) is not on_term:
                signal.signal(signal.SIGTERM, on_term)
    assert ended == code, err.getvalue()
    return subprocess.CompletedProcess(words, ended, out.getvalue(), err.getvalue())


def scan(job, out, *arguments):
    return json.loads(call("scan", job, "--out", out, "--json", "--no-figures", *arguments).stdout)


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
