import numpy as np
import pytest
from obspy.io.sac import SACTrace

from gpuinv.greens.base import FUNDAMENTALS, TO_SI, Route
from gpuinv.greens.rays import Medium, Rays
from gpuinv.source.time_functions import triangle
from gpuinv.windows.filtering import band_pass, filter_and_cut

BAND = 0.01, 0.1


def agreement(path, wave):
    """Correlation, amplitude ratio and shift of our rays against a file of hudson96's."""
    theirs, name = SACTrace.read(str(path)), path.suffix[1:]
    (ours,) = Rays("ak135", theirs.evdp, 0.5, 200, (1, 4)).get(
        theirs.evdp, [Route("", theirs.dist, 0)]
    )
    arrival = theirs.a if wave == "P" else theirs.t1
    times = np.arange(-15, 25 + 0.45 * theirs.evdp + 20 * (wave == "S"), 0.25)
    filters = [lambda f: band_pass(f, BAND)]
    samples = (
        np.pad(theirs.data, (round(300 / theirs.delta), 0))[None]
        * TO_SI
        * (-1 if name[1:] in ("SS", "DS") else 1)
    )
    expected = filter_and_cut(
        samples, theirs.b - 300, theirs.delta, filters, BAND[0], arrival + times
    )[0]
    filters += [lambda f: 2j * np.pi * f, triangle(4 if wave == "S" else 0)]
    trace, fits = ours.traces[[FUNDAMENTALS.index(name)]], []
    for shift in np.arange(-4, 4.01, 0.25):
        found = filter_and_cut(
            trace, ours.start_s, ours.dt, filters, BAND[0], ours.arrivals_s[wave] + times - shift
        )[0]
        sizes = np.linalg.norm([found, expected], axis=1)
        fits.append((found @ expected / sizes.prod(), sizes[0] / sizes[1], shift))
    return max(fits)


@pytest.mark.parametrize(
    ("pattern", "wave", "least", "ratios"),
    [
        ("*_P_*/*/*.Z??", "P", 0.9, (0.7, 1.3)),
        ("*_S/*/0[67]*.T??", "S", 0.9, (0.7, 1.3)),
        ("*_S/*/083*.T??", "S", 0.9, (0.7, 1.3)),
        # R holds conversions in the receiver's crust, which are not among the rays.
        ("*_P_*/*/*.R??", "P", 0.85, (0.7, 1.3)),
        # At 30°, 80° and 85° the files are larger than ak135's spreading allows: docs/greens.md.
        ("*_S/*/0[39]*.T??", "S", 0.84, (0.55, 1.3)),
        ("*_S/*/088*.T??", "S", 0.9, (0.45, 0.7)),
    ],
)
def test_rays_against_hudson96_at_periods_over_ten_seconds(data, pattern, wave, least, ratios):
    paths = sorted(data.glob(f"hudson96/{pattern}"))
    correlation, ratio, _ = np.transpose([agreement(path, wave) for path in paths])
    assert len(paths) >= 4
    assert correlation.min() >= least
    assert ratios[0] <= ratio.min() <= ratio.max() <= ratios[1]


@pytest.mark.parametrize("wave", ["P", "SV"])
def test_the_free_surface_conserves_energy_and_doubles_a_steep_wave(wave):
    rock = Medium(*np.array([5800.0, 3460.0, 2720.0]))
    for slowness in (4e-5, 8e-5, 1.4e-4):
        waves = rock.reflected(wave, slowness).items()
        energy = sum(abs(size * rock.flux(other, slowness)) ** 2 for other, size in waves)
        assert energy == pytest.approx(abs(rock.flux(wave, slowness)) ** 2)
    assert np.linalg.norm(rock.surface_motion(wave, 1e-9)) == pytest.approx(2)


def test_depth_phases_come_when_taup_says():
    from obspy.taup import TauPyModel

    (greens,) = Rays("ak135", 100, 2, 100, (0.05, 0.05)).get(100, [Route("", 60 * 111.195, 0)])
    for phase, row in (("P", 3), ("pP", 3), ("sP", 0), ("S", 9), ("sS", 9)):
        time = TauPyModel("ak135").get_travel_times(100, 60, [phase])[0].time
        near = np.abs(greens.start_s + greens.dt * np.arange(greens.traces.shape[1]) - time)
        assert near[np.abs(greens.traces[row] * (near < 4)).argmax()] < 0.35
