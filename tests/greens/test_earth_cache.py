"""An Earth's response is solved once, is never misread, and checks itself."""

import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from gpuinv.errors import GpuinvError
from gpuinv.formats.taup import Profile
from gpuinv.greens import cache
from gpuinv.greens.sphere import degrees, mesh, model, plan, seismograms, spectra
from gpuinv.greens.sphere.kernel import host_solver
from gpuinv.greens.sphere.provider import Sphere
from tests.greens.earths import at_degrees
from tests.greens.traces import difference

BLOCKS = 4


def ball(qs=200):
    """A uniform Earth, which is quickly solved."""
    rows = np.array([[depth, 8, 4.5, 5, 2 * qs, qs] for depth in (0, 6371)], float)
    return model.Earth(Profile(*rows.T, {}), gravity=False)


def sphere(earth=None, **options):
    """Its traces last 2,000 s, and go down to 113 s."""
    sampling = replace(plan.sampling_for(0.008, 0), count=32 * BLOCKS)
    return Sphere(plan.plan_for(earth or ball(), sampling), **options)


class Counting:
    """A solver that notes each block, and fails after the `most`. Checks have two frequencies."""

    def __init__(self, most=np.inf):
        self.blocks, self._most = [], most

    def __call__(self, problem):
        if len(problem.s) > 2:
            if len(self.blocks) >= self._most:
                raise KeyboardInterrupt
            self.blocks.append(problem.s[0].imag)
        return host_solver()(problem)


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUINV_CACHE", str(tmp_path))


def event(depth_km=100, distance_deg=40, solver=None, **options):
    """Its traces, and how many blocks were solved for them."""
    solver = solver or Counting()
    provider = sphere(solver=solver, **options)
    return provider.get(depth_km, at_degrees(distance_deg))[0].traces, len(solver.blocks)


def test_a_second_event_at_another_depth_and_distance_solves_nothing_and_loses_no_bit():
    provider, ways = sphere(), at_degrees(100)
    before_s = provider.cost_s([650], ways)
    assert event()[1] == BLOCKS
    traces, solved = event(650, 100)
    assert solved == 0 and provider.cost_s([650], ways) < before_s / 3
    np.testing.assert_array_equal(traces, event(650, 100, cached=False, threads=3)[0])


def test_another_earth_does_not_read_it():
    event()
    assert event(earth=ball(qs=201))[1] == BLOCKS


def test_a_run_that_is_stopped_keeps_its_blocks_and_damaged_ones_are_solved_again(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        event(solver=Counting(3))
    right, solved = event()
    assert solved == BLOCKS - 3
    own = sphere().plan
    cut, changed = (own.entry(block, own.mesh.shell_at(100)) for block in own.blocks[:2])
    cut.write_bytes(cut.read_bytes()[:-400])
    changed.write_bytes(bytes(64) + changed.read_bytes()[:-68] + changed.read_bytes()[-4:])
    traces, solved = event()
    assert solved == 2
    np.testing.assert_array_equal(traces, right)


def test_runs_that_start_together_solve_each_block_once():
    solver, both = Counting(), threading.Barrier(2)

    def run(depth_km):
        both.wait()
        return event(depth_km, solver=solver)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, (10, 500)))
    assert len(solver.blocks) == len(set(solver.blocks)) == BLOCKS


def test_a_run_that_hangs_with_a_block_holds_up_no_other_for_good(monkeypatch):
    monkeypatch.setattr(spectra, "_PATIENCE_S", 0.1)
    own, solver = sphere().plan, Counting()
    with cache.claimed(own.entry(own.blocks[0], 0), 0):
        assert event(solver=solver)[1] == BLOCKS
    assert solver.blocks[0] != own.blocks[0].problem.s[0].imag


@pytest.mark.parametrize(("gigabytes", "again"), [("0.01", 0), ("0.001", BLOCKS), ("0", BLOCKS)])
def test_a_small_cache_keeps_the_events_own_depths_or_nothing(
    monkeypatch, tmp_path, caplog, gigabytes, again
):
    monkeypatch.setenv("GPUINV_CACHE_GB", gigabytes)
    monkeypatch.setattr(spectra, "_QUIET_S", 0)
    with caplog.at_level(logging.INFO, "gpuinv"):
        event()
    assert ("too small to keep it" if again else "later events reuse it") in caplog.text
    assert event()[1] == again
    assert len(list(tmp_path.glob("*.f4"))) == BLOCKS - again


@pytest.fixture
def planted(monkeypatch):
    """Changes a tuned number, with nothing remembered from before it or after."""

    def forget():
        plan.plan_for.cache_clear(), mesh.mesh_for.cache_clear()

    yield lambda *change: (monkeypatch.setattr(*change), forget())
    forget()


def error_at(depth_km, distance_deg):
    own, angles = sphere().plan, np.radians([distance_deg])
    made = seismograms.Seismograms(own, angles, host_solver(), 1, False)
    return next(made.with_errors([depth_km], own.earth.first_rays(depth_km, angles)["P"][0][None]))[
        1
    ]


@pytest.mark.parametrize(
    ("module", "name", "value", "source"),
    [
        (mesh, "_TOP_KM", 1000, (12, 1)),
        (model, "_RAYLEIGH_SHARE", 1.5, (12, 40)),
        (degrees, "_TAPER_RADIANS", 1, (12, 40)),
        (plan, "PRECISION", replace(plan.PRECISION, damping=1), (12, 100)),
    ],
    ids=["thick shells", "too few degrees", "a short taper", "little damping"],
)
def test_each_way_of_being_too_coarse_is_seen(planted, module, name, value, source):
    assert error_at(*source) < 0.01
    planted(module, name, value)
    assert error_at(*source) > 0.01


def test_what_is_too_coarse_is_computed_again_and_then_refused(planted):
    right = event(12, 1, cached=False)[0]
    planted(mesh, "_TOP_KM", 1000)
    traces, solved = event(12, 1, cached=False)
    count = int(0.8 * right.shape[1])
    assert solved > BLOCKS and difference(traces[:, :count], right[:, :count]) < 0.01
    planted(degrees, "_TAPER_RADIANS", 1)
    with pytest.raises(GpuinvError, match="at a depth of 12 km do not converge"):
        event(12, cached=False)
