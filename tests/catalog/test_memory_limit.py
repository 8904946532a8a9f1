"""The memory limit where the system will not say what a process holds."""

import os

import numpy as np
import psutil
import pytest

from gpuinv.catalog import isolation
from gpuinv.catalog.pools import choose_pool
from gpuinv.catalog.records import Order
from gpuinv.errors import InputError


def budget(memory_bytes):
    return isolation.EventBudget("no /proc", 1, 60, memory_bytes)


@pytest.fixture
def no_proc(monkeypatch, tmp_path):
    if not psutil.LINUX:
        pytest.skip("only Linux needs /proc")
    monkeypatch.setattr(psutil, "PROCFS_PATH", str(tmp_path))
    monkeypatch.setattr(isolation, "_run", lambda *given: {"status": "ok"})


def test_what_is_measured_is_resident_memory_in_bytes():
    before = isolation._resident_bytes(os.getpid())
    held = np.zeros(200_000_000, "u1")
    held[:50_000_000] = 1
    assert isolation._resident_bytes(os.getpid()) - before == pytest.approx(5e7, rel=0.2)


def test_a_limit_that_cannot_be_kept_is_refused_here_and_on_a_worker(no_proc):
    pool = choose_pool(None, "numpy", None, 1, 1, 0)
    with (
        pytest.raises(InputError, match=r"--memory-limit-gb: .* Mount /proc"),
        pool(budget(1e9), 1),
    ):
        pass
    record = isolation.run_isolated(Order(), budget(1e9))
    assert record["status"] == "failed" and "--memory-limit-gb" in record["cause"]


def test_with_no_limit_given_events_run_with_a_warning(no_proc):
    with choose_pool(None, "numpy", None, 1, 1, 0)(budget(None), 1) as workers:
        record = isolation.run_isolated(Order(), workers.budget)
    assert record["status"] == "ok" and "no memory limit" in record["notes"][0]
