"""A fault that is put into the files and stated in the job leaves the source as it was."""

import numpy as np
import pytest
from obspy.io.sac import SACTrace
from scipy import signal

import gpuinv
from gpuinv.job.inputs import high_pass
from gpuinv.source.tensors import tensor_angle_deg
from tests.events import quick, rewrite, tensor_of


@pytest.fixture(scope="module")
def plain(event, tmp_path_factory):
    return quick(event[0].parent, out=tmp_path_factory.mktemp("plain"), method=gpuinv.linear)


def assert_as(plain, folder, changes):
    found = quick(folder, changes, method=gpuinv.linear)
    assert tensor_angle_deg(tensor_of(found), tensor_of(plain)) < 1
    assert (found.mw, found.misfit) == pytest.approx((plain.mw, plain.misfit), abs=0.005)
    shifts = [[fit.total_shift_s for fit in one.windows] for one in (found, plain)]
    np.testing.assert_allclose(*shifts, atol=0.1)
    return found


def delay(folder, pattern, late_s):
    for path in map(str, folder.glob(f"waveforms/*{pattern}*")):
        trace = SACTrace.read(path)
        trace.b += late_s
        trace.write(path)


def test_a_late_a_loud_and_a_reversed_station_are_put_right(plain, folder):
    delay(folder, "S01", 15)
    rewrite(folder, "S01", lambda samples: 30 * samples)
    rewrite(folder, "S02*Z", np.negative)
    rewrite(folder, "S03*[RT].sac", np.negative)
    corrections = [
        {"stations": "S01", "delay_s": 15},
        {"stations": ["XX.S01"], "gain": 30},
        {"stations": "S02", "reversed": "Z"},
        {"stations": ["S03", "NOWHERE"], "reversed": "RT"},
    ]
    found = assert_as(plain, folder, {"data.corrections": corrections})
    assert "'NOWHERE' in data.corrections matches no station" in found.warnings


def test_velocity_that_is_stated_as_displacement_is_its_derivative(plain, folder):
    assert_as(plain, folder, {"data.units": "m", "data.corrections": [{"derivative": 1}]})


def test_a_shift_of_the_origin_moves_the_windows_and_the_centroid(plain, folder):
    delay(folder, "BH", 30)
    found = assert_as(plain, folder, {"event.time_shift_s": 30})
    assert found.event == plain.event.changed(name=found.event.name)
    assert found.centroid.time_s == 30 and found.centroid.time == "2020-01-01T00:00:30Z"


def test_the_high_pass_is_scipy_s_analogue_butterworth():
    f = np.geomspace(0.005, 1, 50)
    form = signal.butter(6, 2 * np.pi * 0.1, "high", analog=True)
    np.testing.assert_allclose(high_pass(0.1)(f), signal.freqs(*form, 2 * np.pi * f)[1], rtol=1e-6)


def test_records_and_synthetics_get_the_same_high_pass(event, plain, folder):
    """It removes a wave of 200 s that is a hundred times as loud as the signal."""
    changes = {"data.high_pass_hz": 0.04}
    clean = quick(folder, changes, method=gpuinv.linear)
    assert tensor_angle_deg(tensor_of(clean), tensor_of(plain)) < 5
    assert clean.mw == pytest.approx(plain.mw, abs=0.02)
    rewrite(
        folder, "BH", lambda x: x + 100 * abs(x).max() * np.sin(np.pi * np.arange(len(x)) / 200)
    )
    assert_as(clean, folder, changes)
    assert quick(folder, method=gpuinv.linear).misfit > 2 * plain.misfit
