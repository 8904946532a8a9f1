import numpy as np
import pytest

import gpuinv
from gpuinv.figures import spheres
from gpuinv.greens.earth import taup
from gpuinv.results.reading import Result
from tests.teleseismic import default_windows, write_iran


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("iran")
    changes = {"search.depths_km": [15], "neighbourhood.iterations": 1}
    changes["windows.s.sv_range_deg"] = [60, 75]
    gpuinv.na(gpuinv.load_job(default_windows(write_iran(folder)), changes), folder / "out")
    return Result(folder / "out")


def marks(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


@pytest.mark.parametrize("phase", ["pP", "sP", "sS", "pS"])
def test_a_depth_phase_is_marked_opposite_its_station_at_taup_s_angle(result, phase):
    (figure,) = spheres.beachball(result)
    farthest = result.solution.stations[-1]
    ray = taup("ak135").get_travel_times(15, farthest["distance_km"] / 111.195, [phase])[0]
    radius = np.sqrt(2) * np.sin(np.radians(180 - ray.takeoff_angle) / 2)
    azimuth = np.radians(farthest["azimuth_deg"])
    expected = -radius * np.array([np.sin(azimuth), np.cos(azimuth)])
    np.testing.assert_allclose(marks(figure.axes[0])[phase][-1], expected, atol=0.005)


def test_each_fitted_ray_is_on_the_pattern_of_the_wave_that_it_leaves_as(result):
    """Two of the nine stations have SV."""
    (figure,) = spheres.radiation(result)
    counts = [{name: len(xy) for name, xy in marks(axes).items()} for axes in figure.axes]
    assert counts == [
        {"direct": 9, "pP": 9, "pS": 2},
        {"direct": 2, "sP": 9, "sS": 2},
        {"direct": 9, "sS": 9},
    ]


def test_a_result_that_holds_no_depth_phases_is_drawn_without_them(data):
    earlier = Result(data.parent / "released/a85bde3/na")
    for (figure,) in (spheres.beachball(earlier), spheres.radiation(earlier)):
        assert set(marks(figure.axes[0])) <= {"station", "direct"}
