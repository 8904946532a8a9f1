import numpy as np
import pytest
from obspy.io.sac import SACTrace
from obspy.taup import TauPyModel
from obspy.taup.seismic_phase import SeismicPhase

from gpuinv.formats.models import read_model
from gpuinv.greens.base import FUNDAMENTALS, Route
from gpuinv.greens.earth import KM_PER_DEGREE, taup
from gpuinv.greens.rays import Rays
from gpuinv.source.tensors import BASIS
from gpuinv.windows.types import Polarity
from tests.greens import haskell
from tests.greens.hudson import (
    agreement,
    first_arrival,
    likeness,
    spreading,
    velocity,
    window_times,
)


@pytest.fixture
def model(data):
    return data / "hudson96/tak135sph.mod"


def rays(depth, degrees, t_star=None, highest_hz=0.5, earth="ak135", **models):
    made = Rays(earth, depth, highest_hz, 100, t_star, **models)
    return made.get(depth, [Route(None, degrees * 111.195, 0)])[0]


def times_of(greens):
    return greens.start_s + greens.dt * np.arange(greens.traces.shape[1])


@pytest.mark.parametrize(
    ("pattern", "count", "ratios"),
    [
        ("*_P_*/*/*.???", 8, (1.03, 1.09)),
        ("*_S/*/03*.[ZRT]??", 20, (0.80, 0.93)),
        ("*_S/*/0[67]*.[ZRT]??", 60, (0.93, 1.12)),
        ("*_S/*/083*.[ZRT]??", 20, (0.93, 1.12)),
    ],
)
def test_rays_agree_with_hudson96_at_periods_over_ten_seconds(model, pattern, count, ratios):
    """P at 50°, and SV and SH at 30° and 60–75°, for each fundamental source, signs included.

    What remains is dp/dΔ, which is rough in any tabulated Earth, and so is common to SV and SH.
    Without the source's crust, SV at 30° correlates at under 0.5 and has a third of the size: the
    Moho turns P back there, so the three rays of a half-space are no approximation.
    """
    found = [agreement(model, path) for path in model.parent.glob(pattern)]
    correlation, ratio = np.transpose(found)
    assert len(found) == count
    assert correlation.min() >= 0.99
    assert ratios[0] <= ratio.min() <= ratio.max() <= ratios[1]


@pytest.mark.parametrize("depth", [10, 100])
def test_at_80_degrees_they_agree_once_sks_is_out_of_hudson96_s_spreading(model, depth):
    """hudson96 is no reference from 80° on, as its source warns.

    It takes dp/dΔ from the first S-type arrivals 500 km to either side. At 80° the farther one is
    SKS, which doubles the amplitude. Both slopes are worked out again here from its Earth model.
    """
    paths = list(model.parent.glob(f"*_S/{10 * depth:04}/088*.[ZRT]??"))
    correlation, ratio = np.transpose([agreement(model, path) for path in paths])
    with_sks, without = (spreading(model, depth, 8895.5, core) for core in (True, False))
    assert len(paths) == 10 and correlation.min() >= 0.99
    np.testing.assert_allclose(ratio * with_sks / without, 1, atol=0.06)


@pytest.mark.parametrize("depth", [10, 100])
def test_at_85_degrees_hudson96_s_file_is_sks_and_the_rays_are_s(model, depth):
    """The file has the time and slowness of SKS, although SKS carries no SH."""
    (path,) = model.parent.glob(f"*_S/{10 * depth:04}/094*.TSS")
    theirs = SACTrace.read(str(path), headonly=True)
    sks, s = (first_arrival(model, "S", depth, theirs.dist, core)[0] for core in (True, False))
    (ours,) = Rays("ak135", depth, 0.1, 100, (1, 4)).get(depth, [Route(None, theirs.dist, 0)])
    assert (theirs.t1, ours.arrivals_s["S"]) == pytest.approx((sks, s), abs=0.6)
    assert s - sks > 4


@pytest.mark.parametrize("depth", [2, 27, 45])
@pytest.mark.parametrize(
    ("wave", "degrees", "error"),
    [("P", 35, 0.02), ("S", 70, 0.02), ("S", 30, 0.07), ("S", 42, 0.07)],
)
def test_rays_equal_the_propagator_solution_in_each_layer(wave, degrees, error, depth):
    """At 30° and 42°, the P that goes with S dies away in the mantle.

    There the sizes feel that the solution's layers are flat and the rays' spherical. A triangle of
    10 s hides the solution's end at 0.2 Hz.
    """
    ours, theirs = rays(depth, degrees, (1, 1)), haskell.green(wave, depth, degrees, 1)
    times = window_times(wave, depth)
    for name in FUNDAMENTALS[:8]:
        correlation, ratio = likeness(*(velocity(x, name, wave, times, 10) for x in (ours, theirs)))
        assert correlation > 0.99 and ratio == pytest.approx(1, abs=error)


def test_the_propagator_solution_sides_with_hudson96_at_30_degrees(model):
    t_star = first_arrival(model, "S", 10, 3335.85, False)[2]
    solution = haskell.green("S", 10, 30, t_star)
    found = [agreement(model, path, solution) for path in model.parent.glob("*_S/0100/03*.[ZR]??")]
    assert len(found) == 8 and min(found)[0] > 0.99


@pytest.mark.parametrize(
    ("depth", "degrees", "expected"),
    [
        *((10, 50, 0.2), (10, 60, 0.6), (10, 70, 0.75), (10, 75, 0.94)),
        *((100, 50, 0.8), (100, 60, 0.9), (100, 70, 0.97), (100, 75, 0.99)),
    ],
)
def test_one_slowness_misses_shear_coupled_pl_by_as_much_as_the_manual_says(
    depth, degrees, expected
):
    """R of DD, DS and SS in the default window. hudson96 has one slowness too, and cannot tell."""

    def displacement(greens):
        times = np.arange(-20, 80, 0.5)
        return np.ravel([velocity(greens, name, "S", times).cumsum() for name in FUNDAMENTALS[4:7]])

    summed = haskell.green("S", depth, degrees, 4, one_slowness=False)
    correlation, _ = likeness(displacement(rays(depth, degrees, (1, 4))), displacement(summed))
    assert correlation == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_positive_sv_first_motion_is_up_and_back_towards_the_source(sign):
    """Positive SV points to larger take-off angles.

    A ray that goes steeply down and north then has it to the north, and a vertical dip-slip source
    with M(north, down) > 0 radiates it as cos 2i. The ray turns it over on its way up.
    """
    greens = rays(300, 70, (0.5, 0.5))
    tensor = sign * np.array([0, 0, 0, 1, 0, 0])  # Mrt, up and south, is M(north, down)
    first_motion = Polarity("", "SV", sign, 0, greens.takeoffs_deg["S"])
    assert first_motion.vector() @ np.linalg.solve(BASIS.T, tensor) > 0.3
    onset = np.abs(times_of(greens) - greens.arrivals_s["S"]) < 1
    up, away = ((tensor @ greens.mixing(c, 0) @ greens.traces)[onset].sum() for c in "ZR")
    assert sign * up > 0 > sign * away


def test_depth_phases_come_when_taup_says():
    greens = rays(100, 60, (0.05, 0.05), 2)
    for phase, row in (("P", 3), ("pP", 3), ("sP", 0), ("S", 9), ("sS", 9)):
        time = TauPyModel("ak135").get_travel_times(100, 60, [phase])[0].time
        near = np.abs(times_of(greens) - time)
        assert near[np.abs(greens.traces[row] * (near < 4)).argmax()] < 0.35


@pytest.mark.parametrize(("depth", "degrees"), [(15, 70), (100, 75)])
def test_take_off_angles_are_taup_s(depth, degrees):
    """The depth phases have the slowness of their direct ray, which tells most on pS."""
    greens = rays(depth, degrees)
    angles = greens.takeoffs_deg | greens.depth_phase_takeoffs_deg
    for phase, error in {"P": 0.05, "S": 0.05, "pP": 0.5, "sP": 0.5, "sS": 0.5, "pS": 2}.items():
        theirs = taup("ak135").get_travel_times(depth, degrees, [phase])[0]
        assert angles[phase] == pytest.approx(theirs.takeoff_angle, abs=error)


def test_there_is_no_ps_where_p_cannot_leave_the_mantle():
    assert not taup("ak135").get_travel_times(100, 35, ["pS"])
    assert set(rays(100, 35).depth_phase_takeoffs_deg) == {"pP", "sP", "sS"}


def prem_t_star(phase, depth, degrees):
    """From PREM's Qμ in its four shells, and 1/Qp = (4/3)(vs/vp)²/Qμ, along TauP's own path."""
    path = taup("prem").get_ray_paths(depth, degrees, [phase])[0].path
    depths = (path["depth"][1:] + path["depth"][:-1]) / 2
    q = np.array([600, 80, 143, 312])[np.searchsorted([80, 220, 670], depths)]
    if phase.endswith("P"):
        speeds = taup("prem").model.s_mod.v_mod.evaluate_below
        q = q * 0.75 * (speeds(depths, "p") / speeds(depths, "s")) ** 2
    return np.sum(np.diff(path["time"]) / q)


@pytest.mark.parametrize(("depth", "degrees"), [(10, 35), (10, 85), (500, 60)])
def test_t_star_is_the_earth_s_q_summed_along_the_ray(depth, degrees):
    expected = {wave: prem_t_star(wave, depth, degrees) for wave in "PS"}
    assert rays(depth, degrees, earth="prem").t_stars_s == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("earth", ["ak135", "iasp91"])
def test_ak135_and_iasp91_have_the_t_star_of_ak135_f(model, earth):
    """hudson96's Earth is that model too, but with Qs of 240–343 where ObsPy's has 76."""
    lid_s = 2 * 85 / (4.49 * np.cos(np.radians(31))) * (1 / 76 - 1 / 282)
    expected = first_arrival(model, "S", 10, 6671.7, False)[2] + lid_s
    assert rays(10, 60, earth=earth).t_stars_s["S"] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("phase", ["S", "sS"])
def test_each_ray_s_spectrum_falls_by_its_own_t_star_unless_one_is_stated(phase):
    """From 500 km, sS crosses the asthenosphere three times and S once."""
    arrival = taup("prem").get_travel_times(500, 60, [phase])[0].time

    def size_at_20_s(t_star):
        greens = rays(500, 60, t_star, earth="prem")
        after = times_of(greens) - arrival
        pulse = greens.traces[9] * np.exp(-((after / 70) ** 8))
        return abs(pulse @ np.exp(-2j * np.pi * after / 20))

    elastic = size_at_20_s((0, 0))
    derived, stated = (-20 / np.pi * np.log(size_at_20_s(t) / elastic) for t in (None, (1, 3)))
    assert derived == pytest.approx(prem_t_star(phase, 500, 60), rel=0.04)
    assert stated == pytest.approx(3, rel=0.02)


def test_a_source_model_of_one_layer_gives_the_three_rays_of_a_half_space(tmp_path):
    (tmp_path / "half.model").write_text("0 3.46 5.8 2.72\n")
    half_space = read_model(tmp_path / "half.model")
    greens = rays(60, 60, (0, 0), 1, source=half_space, receiver=half_space)
    p = taup("ak135").get_travel_times(60, 60, ["P"])[0].ray_param / 6341
    eta_p, eta_s = np.sqrt(np.array([5.8, 3.46]) ** -2 - p**2)
    after = times_of(greens) - greens.arrivals_s["P"]
    near = np.abs(after[:, None] - [0, 120 * eta_p, 60 * (eta_p + eta_s)]).min(axis=1) < 1.5
    energy = greens.traces[0] ** 2 * (after < 100)
    assert energy[near].sum() > 0.999 * energy.sum()


def test_near_stations_share_their_traced_rays_however_many_providers_ask(monkeypatch):
    traced, calc_path = [], SeismicPhase.calc_path
    monkeypatch.setattr(SeismicPhase, "calc_path", lambda *x: traced.append(x) or calc_path(*x))
    routes = [Route(None, km, 0) for km in (5100, 5200, 5432.1)]
    for highest_hz in (0.02, 0.05):
        Rays("ak135", 15.3, highest_hz, 100).get(17, routes)
    assert [(phase.name, deg) for phase, deg in traced] == [(w, x) for w in "PS" for x in (45, 50)]


@pytest.mark.parametrize("degrees", [30.4, 47.7, 89.9])
def test_times_and_angles_are_those_of_the_rays_that_taup_shoots(degrees):
    (greens,) = Rays("ak135", 120, 0.02, 100).get(120, [Route(None, degrees * KM_PER_DEGREE, 0)])
    for wave in "PS":
        shot = taup("ak135").get_travel_times(120, degrees, [wave], ray_param_tol=1e-6)[0]
        assert greens.arrivals_s[wave] == pytest.approx(shot.time, abs=0.01)
        assert greens.takeoffs_deg[wave] == pytest.approx(shot.takeoff_angle, abs=0.1)
