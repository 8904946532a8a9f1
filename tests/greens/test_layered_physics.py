"""Layered models against closed forms, and against what any solution must obey."""

import numpy as np
import pytest

from gpuinv.formats.models import read_model
from gpuinv.formats.standard_earths import NAMES, standard_earth
from gpuinv.greens.earth import KM_PER_DEGREE, RADIUS_KM, taup
from gpuinv.greens.layered import Layered
from tests.greens.closed_forms import as_fundamentals, half_space, whole_space
from tests.greens.traces import (
    CRUST,
    agreement,
    computed,
    difference,
    in_band,
    model_of,
    routes,
    smoothed,
)

ELASTIC = 1e9
both_sources = pytest.mark.parametrize("force", [False, True], ids=["tensor", "force"])


def in_whole_space(receiver_km, source_km, solid, force, width_s, times_s):
    """Velocity for a step, under a Gaussian. `solid` is vp, vs, density, Qp and Qs."""
    count, dt = 2048, times_s[1] - times_s[0]
    damping = 6 / (count * dt)
    s = damping + 2j * np.pi * np.fft.rfftfreq(count, dt)
    # Causal loss to first order in 1/Q, with speeds that hold at 1 Hz.
    vp, vs = (
        1e3 * solid[k] * (1 + np.log(s / (2 * np.pi)) / (np.pi * solid[3 + k])) for k in (0, 1)
    )
    spectra = as_fundamentals(
        lambda source: whole_space(1e3 * np.array(receiver_km), source, s, vp, vs, 1e3 * solid[2]),
        1e3 * np.array(source_km),
        force,
    )
    damped = np.fft.irfft(spectra * np.exp((s * width_s) ** 2 / 2 + s * times_s[0])) / dt
    return damped[:, : len(times_s)] * np.exp(damping * (times_s - times_s[0]))


@both_sources
@pytest.mark.parametrize(
    ("below_km", "distance_km", "qs"),
    [(10, 25, ELASTIC), (-10, 25, 40), (0, 8, ELASTIC), (6, 0, ELASTIC), (0.05, 0.3, ELASTIC)],
)
def test_far_below_the_surface_it_is_the_whole_space(below_km, distance_km, qs, force):
    solid, times = (6, 3.5, 2.7, 2 * qs, qs), np.arange(-5, 25, 0.1)
    model = model_of((0, *solid))
    (ours,) = computed(model, 0.5, 25, 300 + below_km, distance_km, burial_km=300, force=force)
    exact = in_whole_space((0, 0, distance_km), (-below_km, 0, 0), solid, force, 0.8, times)
    assert difference(smoothed(ours, 0.8, times), exact) < 3e-3


@both_sources
@pytest.mark.parametrize(("depth_km", "distance_km"), [(3, 4), (0.05, 2), (0, 3), (2, 0)])
def test_a_half_space_settles_at_its_static_displacement(depth_km, distance_km, force):
    model = model_of((0, 6, 3.5, 2.7, ELASTIC, ELASTIC))
    (ours,) = computed(model, 0.3, 100, depth_km, distance_km, force=force)
    offsets = ours.traces[:, : round((100 - ours.start_s) / ours.dt)].sum(axis=1) * ours.dt
    exact = as_fundamentals(
        lambda source: half_space(np.array([0, 0, 1e3 * distance_km]), source, 6e3, 3.5e3, 2700),
        np.array([-1e3 * depth_km, 0, 0]),
        force,
    )
    assert difference(offsets, exact) < 2e-3


@pytest.mark.parametrize("water_km", [0, 3])
@pytest.mark.parametrize(("one_km", "other_km"), [(0, 15), (1, 25)])
def test_force_and_receiver_may_change_places(one_km, other_km, water_km):
    rows = CRUST.columns.T + np.array([water_km, 0, 0, 0, 0, 0])
    model = model_of((0, 1.5, 0, 1.03, 1e5, 1e5), *rows) if water_km else CRUST
    there, back = (
        in_band(
            computed(model, 0.3, 50, water_km + a, 40, burial_km=b, force=True)[0], (0.03, 0.3), 50
        )
        for a, b in ((one_km, other_km), (other_km, one_km))
    )
    # ZVF, RHF and THF stay. R for a vertical force becomes Z for a horizontal one.
    assert difference(back[[0, 2, 1, 3, 4]], there) < 1e-3


@pytest.mark.parametrize("split_km", [0.7, 8, 9, 50])
def test_splitting_a_layer_changes_nothing(split_km):
    rows = CRUST.columns.T
    below = np.searchsorted(CRUST.top_km, split_km)
    split = model_of(*np.insert(rows, below, [split_km, *rows[below - 1, 1:]], axis=0))
    ours, whole = (in_band(computed(m, 0.3, 60, 8, 60)[0], (0.02, 0.3), 60) for m in (split, CRUST))
    assert difference(ours, whole) < 1e-4


@pytest.mark.parametrize("spherical", [False, True])
def test_a_source_on_an_interface_is_in_the_layer_above(spherical):
    model = model_of(*CRUST.columns.T, spherical=spherical)
    above, on, below = (computed(model, 0.2, 60, 12 + dz, 60)[0].traces for dz in (-1e-4, 0, 1e-4))
    assert difference(on, above) < 1e-3
    assert difference(on, below) > 0.05


def test_deep_water_echoes_at_its_two_way_time_with_the_sea_floors_contrast():
    """Straight above a deep explosion, P enters the water and comes back from its surface."""
    model = model_of((0, 1.5, 0, 1.0, ELASTIC, ELASTIC), (4.5, 6, 3.5, 2.7, ELASTIC, ELASTIC))
    (ours,) = computed(model, 0.8, 95, 484.5, 0)
    times = np.arange(77, 89, 0.02)
    displacement = np.cumsum(smoothed(ours, 0.5, times)[3])
    first, echo = displacement[times < 83], displacement[times >= 83] - displacement[times < 83][-1]
    assert times[times >= 83][echo.argmax()] - times[first.argmax()] == pytest.approx(6, abs=0.03)
    assert echo.max() / first.max() == pytest.approx(2 * 1.5 / (1.5 + 6 * 2.7), rel=0.05)


def roughness_in_depth(series):
    """How far each fundamental [depth, k, time] is from its neighbours' mean, over its own size."""
    sizes = np.linalg.norm(series, axis=2)
    bends = np.linalg.norm(series[1:-1] - (series[2:] + series[:-2]) / 2, axis=2)
    return (bends / sizes[1:-1]).max()


@pytest.mark.parametrize(
    ("band_hz", "distance_km"), [((0.4, 1), 12), ((0.02, 0.1), 150), ((0.004, 0.01), 400)]
)
def test_every_fundamental_is_smooth_in_depth_and_blind_to_the_length(band_hz, distance_km):
    centres = np.array([0.05, 0.12, 0.3, 0.7, 1.5, 3, 6, 10, 16, 25, 40])
    steps = np.minimum(centres / 20, 0.02 / band_hz[1])
    depths = (centres[:, None] + np.outer(steps, [-1, 0, 1])).ravel().tolist()
    until_s = distance_km / 2 + 3 / band_hz[0]

    def series(latest_s, depths_km):
        provider = Layered(CRUST, band_hz[1], latest_s, 1, cached=False)
        each = provider.get_many(depths_km, routes(distance_km))
        return np.array([in_band(greens, band_hz, until_s) for (greens,) in each])

    short, long = series(until_s, depths), series(4 * until_s, depths[1::3])
    assert max(map(roughness_in_depth, short.reshape(len(centres), 3, 10, -1))) < 0.01
    errors = np.linalg.norm(short[1::3] - long, axis=2) / np.linalg.norm(long, axis=2)
    assert errors.max() < 0.01


@pytest.mark.parametrize(
    ("name", "band_hz", "depths_km"),
    [
        ("illinois/cus.model", (0.008, 0.02), [0.8, 0.9, 1, 1.8, 2, 2.2]),
        ("formats/models/novotny.vz", (0.0125, 0.031), [2.8, 3, 3.2, 3.8, 4, 4.2]),
    ],
)
def test_long_periods_of_shallow_sources_are_no_larger_than_a_little_deeper(
    data, name, band_hz, depths_km
):
    """The usual basis of P and SV loses every digit here, the more so the longer the trace."""
    model, made = read_model(data / name), []
    for latest_s in (400, 1024):
        each = Layered(model, 0.1, latest_s, 1, cached=False).get_many(depths_km, routes(250))
        made.append(np.array([in_band(greens, band_hz, 400) for (greens,) in each]))
    assert difference(*made) < 1e-3
    assert max(roughness_in_depth(made[1][:3]), roughness_in_depth(made[1][3:])) < 0.01
    assert 0.5 < np.linalg.norm(made[1][1]) / np.linalg.norm(made[1][4]) < 2


@both_sources
@pytest.mark.parametrize(("depth_km", "distance_km"), [(600, 500), (600, 1500), (300, 1000)])
def test_in_a_uniform_sphere_sh_goes_along_the_chord(depth_km, distance_km, force):
    solid, angle = (8, 4.5, 3.3, ELASTIC, ELASTIC), distance_km / RADIUS_KM
    source = np.array([RADIUS_KM - depth_km, 0, 0])
    receiver = RADIUS_KM * np.array([np.cos(angle), 0, np.sin(angle)])
    times = np.linalg.norm(receiver - source) / 4.5 + np.arange(-8, 8, 0.25)
    model = model_of((0, *solid), spherical=True)
    (ours,) = computed(model, 0.12, times[-1] + 20, depth_km, distance_km, force=force)
    doubled = 2 * in_whole_space(receiver, source, solid, force, 3, times)
    transverse = slice(4, 5) if force else slice(8, 10)
    correlation, amplitude = agreement(smoothed(ours, 3, times)[transverse], doubled[transverse])
    assert correlation > 0.998 and amplitude < 0.035


@pytest.mark.parametrize("name", NAMES)
def test_a_standard_earths_first_arrivals_are_taups(name):
    provider = Layered(standard_earth(name), 0.1, 100, 1)
    for depth, distance in ((10, 100), (10, 2000), (200, 900), (690, 100), (690, 2000)):
        for wave in "PS":
            rays = taup(name).get_travel_times(
                depth, distance / KM_PER_DEGREE, [wave, wave.lower()]
            )
            assert provider.last_arrivals_s([depth], distance)[wave] == pytest.approx(
                rays[0].time, rel=5e-3
            )
