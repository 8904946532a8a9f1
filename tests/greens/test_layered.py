"""The layered provider: batches, the cache, its own checks, and what it refuses."""

import logging
import os
from dataclasses import replace

import numpy as np
import pytest

from gpuinv.errors import GpuinvError, InputError
from gpuinv.formats.standard_earths import standard_earth
from gpuinv.greens import cache
from gpuinv.greens.layered import Layered
from gpuinv.greens.wavenumber import cost, integration
from gpuinv.greens.wavenumber.sampling import DRAFT, Sampling
from gpuinv.greens.wavenumber.stack import Stack
from gpuinv.greens.wavenumber.takeoff import first_ray
from tests.greens.traces import (
    CRUST,
    agreement,
    below,
    computed,
    difference,
    in_band,
    model_of,
    routes,
)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache."""
    monkeypatch.setenv("GPUINV_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def traces_of(provider, depths_km, ways):
    return np.array([[g.traces for g in own] for own in provider.get_many(depths_km, ways)])


def test_depths_distances_and_receivers_do_not_depend_on_their_batch(monkeypatch):
    depths, ways = [30, 0.2, 8], [*routes(70, 0, 12, 70), *routes(40, burial_km=3)]
    provider = Layered(CRUST, 0.1, 60, 1, cached=False)
    together = traces_of(provider, depths, ways)
    assert np.array_equal(
        traces_of(Layered(CRUST, 0.1, 60, 3, cached=False), depths, ways), together
    )
    monkeypatch.setattr(integration, "_SPECTRA_BYTES", 1)
    monkeypatch.setattr(integration, "_TABLE_VALUES", 1)
    in_pieces = traces_of(provider, depths, ways)
    for i, j in np.ndindex(together.shape[:2]):
        (alone,) = provider.get(depths[i], [ways[j]])
        assert max(difference(x[i, j], alone.traces) for x in (together, in_pieces)) < 1e-3


def test_another_events_distances_come_from_the_stored_response(folder, monkeypatch):
    earth = standard_earth("ak135")
    expected = traces_of(Layered(earth, 0.05, 100, 1, cached=False), [8, 20], routes(33, 120))
    assert not folder.exists()
    traces_of(Layered(earth, 0.05, 100, 1), [8, 20], routes(50))
    monkeypatch.setattr(integration, "fastest_response", lambda single: None)
    assert np.array_equal(
        traces_of(Layered(earth, 0.05, 100, 1), [8, 20], routes(33, 120)), expected
    )


def test_cached_and_repaired_entries_have_the_same_bits(folder):
    provider = Layered(standard_earth("prem"), 0.05, 100, 1)
    first = provider.get(8, routes(50))[0].traces
    (entry,) = folder.iterdir()
    whole = entry.read_bytes()
    for damaged in (whole, whole[:500], bytes(len(whole)), whole[:40] + b"junk" + whole[44:]):
        entry.write_bytes(damaged)
        assert np.array_equal(provider.get(8, routes(50))[0].traces, first)
        assert entry.read_bytes() == whole


def test_a_changed_model_is_not_read_from_the_cache(folder):
    earth = standard_earth("prem")
    heavy = replace(earth, density_g_cm3=2 * earth.density_g_cm3)
    one, other = (Layered(m, 0.05, 100, 1).get(8, routes(50))[0].traces for m in (earth, heavy))
    assert len(list(folder.iterdir())) == 2
    assert difference(2 * other, one) < 1e-3


def test_the_cache_drops_its_oldest_entries_and_no_other_file(folder, monkeypatch):
    monkeypatch.setenv("GPUINV_CACHE_GB", "1e-5")
    (last_release := folder / ("0" * 32) / "50.0.npz").parent.mkdir(parents=True)
    last_release.write_bytes(bytes(20_000))
    paths = [cache.entry_path(k) for k in range(3)]
    for age, path in enumerate(paths[:2]):
        cache.save(path, np.ones(1000))
        os.utime(path, (age, age))
    assert cache.load(paths[0]) is not None
    cache.save(paths[2], np.ones(1000))
    assert [path.exists() for path in (*paths, last_release)] == [True, False, True, True]


def test_a_size_that_is_no_number_is_refused(monkeypatch):
    monkeypatch.setenv("GPUINV_CACHE_GB", "lots")
    with pytest.raises(InputError, match="GPUINV_CACHE_GB"):
        cache.limit_bytes()


def test_a_wave_that_wraps_round_in_time_is_noticed_and_mended(monkeypatch):
    (expected,), usual = computed(CRUST, 0.2, 45, 1, 250), Sampling.for_waves
    monkeypatch.setattr(Sampling, "for_waves", lambda *needs: replace(usual(*needs), damping=2))
    (mended,) = computed(CRUST, 0.2, 45, 1, 250)
    assert difference(in_band(mended, (0.05, 0.2), 45), in_band(expected, (0.05, 0.2), 45)) < 0.01
    monkeypatch.setattr(Sampling, "refined", lambda sampling: sampling)
    with pytest.raises(GpuinvError, match="depth of 1 km do not converge"):
        computed(CRUST, 0.2, 45, 1, 250)


def test_a_surface_wave_beyond_the_dense_wavenumbers_is_an_error(monkeypatch):
    usual = Stack.last_mode
    monkeypatch.setattr(Stack, "last_mode", lambda stack, s: usual(stack, s) / 5)
    with pytest.raises(GpuinvError, match="do not converge"):
        computed(CRUST, 0.5, 80, 1, 100)


@pytest.mark.parametrize("depth_km", [0.5, 8, 60])
@pytest.mark.parametrize(
    ("highest_hz", "latest_s", "distance_km"), [(0.02, 400, 900), (0.1, 120, 250), (1, 20, 15)]
)
def test_a_draft_is_the_seismogram_but_for_the_skirt_of_its_band(
    depth_km, highest_hz, latest_s, distance_km
):
    provider = Layered(CRUST, highest_hz, latest_s, 1, cached=False, precision=DRAFT)
    (draft,) = provider.get(depth_km, routes(distance_km))
    (full,) = computed(CRUST, highest_hz, latest_s, depth_km, distance_km)
    until_s = latest_s - 2 / highest_hz
    assert difference(*(below(x, highest_hz, until_s) for x in (draft, full))) < 0.003
    displacements = (
        in_band(x, (highest_hz / 2.5, highest_hz), latest_s).cumsum(axis=1) for x in (draft, full)
    )
    correlation, amplitude_error = agreement(*displacements)
    assert correlation > 0.97 and amplitude_error < 0.04


def test_a_source_in_mud_does_not_depend_on_the_sampling():
    """Its integrand is a million times its integral, so this tries the fading of the nodes."""
    model = model_of((0, 0.6, 0.15, 1.9, 60, 30), (0.3, 6, 3.5, 2.7, 600, 300))
    short, long = (computed(model, 0.005, latest, 0.05, 15, 700) for latest in (1500, 5000))
    for one, other in zip(short, long, strict=True):
        assert difference(one.traces[:, :140], other.traces[:, :140]) < 0.01


@pytest.mark.parametrize(
    ("depth_km", "distance_km", "said"),
    [(2, 30, "in the water. Take depths of 3 km"), (-1, 30, "above"), (3, 0, "within 10 m")],
)
def test_a_source_where_there_is_no_solution_is_refused(depth_km, distance_km, said):
    model = model_of((0, 1.5, 0, 1.03, 1e5, 1e5), (3, 6, 3.5, 2.7, 600, 300))
    with pytest.raises(InputError, match=said):
        computed(model, 0.1, 50, depth_km, distance_km)


def test_a_vault_is_the_surface_and_that_hardly_matters():
    surface, vault, deeper = (
        computed(CRUST, 0.2, 50, 8, 60, burial_km=burial)[0] for burial in (0, 0.018, 0.019)
    )
    assert np.array_equal(vault.traces, surface.traces)
    assert 0 < difference(*(in_band(x, (0.05, 0.2), 50) for x in (deeper, surface))) < 0.01


def test_a_long_computation_says_how_far_it_is(monkeypatch, caplog):
    monkeypatch.setattr(cost, "_QUIET_S", -1)
    monkeypatch.setattr(logging.getLogger("gpuinv"), "propagate", True)
    with caplog.at_level(logging.INFO, "gpuinv"):
        computed(CRUST, 0.1, 50, 8, 60)
    assert caplog.messages[-1] == "Green's functions: 100 %, about 0 s left"


def test_rays_to_a_buried_receiver_go_down_to_it_or_up_along_a_faster_lid():
    tops, speeds = np.array([0, 5.0]), np.array([6, 4.0])
    assert first_ray(tops, speeds, 8, 3, receiver_km=12) == pytest.approx((5 / 4, 36.87), abs=0.02)
    along_the_lid = 200 / 6 + 10 * np.sqrt(4**-2 - 6**-2), 180 - np.degrees(np.arcsin(4 / 6))
    assert first_ray(tops, speeds, 8, 200, receiver_km=12) == pytest.approx(along_the_lid)
    assert first_ray(tops, speeds, 8, 2, receiver_km=8) == pytest.approx((0.5, 90), abs=0.01)


def test_rays_from_many_depths_are_direct_or_head_waves_each_by_itself():
    depths, distances = np.array([2, 9, 25.0]), np.array([10, 300.0])
    times, angles = first_ray(np.array([0, 30.0]), np.array([6, 8.0]), depths, distances)
    assert times[:, 0] == pytest.approx(np.hypot(depths, 10) / 6, rel=1e-4)
    assert angles[:, 0] == pytest.approx(180 - np.degrees(np.arctan(10 / depths)), abs=0.05)
    assert times[:, 1] == pytest.approx(300 / 8 + (60 - depths) * np.sqrt(6**-2 - 8**-2))
    assert angles[:, 1] == pytest.approx(np.degrees(np.arcsin(6 / 8)))
