import numpy as np
import pytest
from obspy.io.sac import SACTrace
from obspy.taup import TauPyModel

from gpuinv.greens.base import Route
from gpuinv.greens.rays import Rays
from tests.greens.hudson import agreement, first_arrival, spreading


@pytest.fixture
def model(data):
    return data / "hudson96/tak135sph.mod"


@pytest.mark.parametrize(
    ("pattern", "count"), [("*_P_*/*/*.???", 8), ("*_S/*/0[367]*.T??", 16), ("*_S/*/083*.T??", 4)]
)
def test_rays_agree_with_hudson96_at_periods_over_ten_seconds(model, pattern, count):
    found = [agreement(model, path) for path in model.parent.glob(pattern)]
    correlation, ratio = np.transpose(found)
    assert len(found) == count
    assert correlation.min() >= 0.9
    assert 0.7 <= ratio.min() <= ratio.max() <= 1.3


@pytest.mark.parametrize("depth", [10, 100])
@pytest.mark.parametrize("name", ["TDS", "TSS"])
def test_at_80_degrees_they_agree_once_sks_is_out_of_hudson96_s_spreading(model, depth, name):
    (path,) = model.parent.glob(f"*_S/{10 * depth:04}/088*.{name}")
    correlation, ratio = agreement(model, path)
    with_sks, without = (spreading(model, depth, 8895.5, core) for core in (True, False))
    assert correlation >= 0.9
    assert 0.7 <= ratio * with_sks / without <= 1.3


@pytest.mark.parametrize("depth", [10, 100])
def test_at_85_degrees_hudson96_s_file_is_sks_and_the_rays_are_s(model, depth):
    (path,) = model.parent.glob(f"*_S/{10 * depth:04}/094*.TSS")
    theirs = SACTrace.read(str(path), headonly=True)
    sks, s = (first_arrival(model, "S", depth, theirs.dist, core)[0] for core in (True, False))
    (ours,) = Rays("ak135", depth, 0.1, 100, (1, 4)).get(depth, [Route("", theirs.dist, 0)])
    assert (theirs.t1, ours.arrivals_s["S"]) == pytest.approx((sks, s), abs=0.6)
    assert s - sks > 4


def test_depth_phases_come_when_taup_says():
    (greens,) = Rays("ak135", 100, 2, 100, (0.05, 0.05)).get(100, [Route("", 60 * 111.195, 0)])
    for phase, row in (("P", 3), ("pP", 3), ("sP", 0), ("S", 9), ("sS", 9)):
        time = TauPyModel("ak135").get_travel_times(100, 60, [phase])[0].time
        near = np.abs(greens.start_s + greens.dt * np.arange(greens.traces.shape[1]) - time)
        assert near[np.abs(greens.traces[row] * (near < 4)).argmax()] < 0.35
