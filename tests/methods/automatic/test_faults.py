"""Each fault is put into the records, and must be named with its size and its sign."""

import re

import numpy as np
import pytest
from obspy.io.sac import SACTrace

from gpuinv.source.tensors import kagan_angle_deg
from tests.events import rewrite, tensor_of
from tests.methods.automatic.runs import alter, chosen, codes, inverted


def turn(folder, station, clockwise_deg):
    """T is 90° clockwise of R, so an R sensor that is turned that way sees some of T."""
    paths = [str(folder / f"waveforms/XX.{station}.BH{c}.sac") for c in "RT"]
    r, t = map(SACTrace.read, paths)
    cos, sin = np.cos(np.radians(clockwise_deg)), np.sin(np.radians(clockwise_deg))
    r.data, t.data = np.float32([cos * r.data + sin * t.data, cos * t.data - sin * r.data])
    r.write(paths[0]), t.write(paths[1])


def delay(folder, station, late_s):
    alter(folder, station, lambda trace: setattr(trace, "b", trace.b + late_s))


def faults(warnings):
    """By station: the code, the number in the text, and the words after the number."""
    named = {}
    for one in (one for one in warnings if one.code.startswith("station-")):
        size = re.search(r"only.* ([\d.]+)(.*)", one.text)
        named[one.stations[0][3:6]] = one.code, size and float(size[1]), size and size[2]
    return named


def test_no_fault_is_named_among_sound_stations(found):
    assert faults(found.warning_details) == {} and found.automatic.faulty_stations == []
    assert len(found.stations) == 6


def test_a_reversed_and_a_loud_station_are_left_out_and_move_nothing(copy, found):
    rewrite(copy, "S01", np.negative)
    rewrite(copy, "S04", lambda samples: 30 * samples)
    faulty = inverted(copy)
    assert faults(faulty.warning_details) == {
        "S01": ("station-reversed", None, None),
        "S04": ("station-rescaled", pytest.approx(30, rel=0.25), " times too high"),
    }
    names = ["XX.S01..BH", "XX.S04..BH"]
    assert sorted(faulty.automatic.faulty_stations) == names
    left_out = [entry.trace for entry in faulty.rejected if entry.code == "faulty-station"]
    assert sorted(left_out) == [name + c for name in names for c in "RTZ"]
    assert not {station.station for station in faulty.stations} & set(names)
    assert kagan_angle_deg(tensor_of(faulty), tensor_of(found)) < 10
    assert faulty.mw == pytest.approx(5, abs=0.05) and "magnitude-far" not in codes(faulty)


@pytest.mark.parametrize(
    ("sign", "way", "when"), [(1, "clockwise", "late"), (-1, "anticlockwise", "early")]
)
def test_a_turned_sensor_and_a_wrong_clock_are_measured(copy, sign, way, when):
    turn(copy, "S02", sign * 110)
    delay(copy, "S03", sign * 15)
    assert faults(chosen(copy).warnings) == {
        "S02": ("station-rotated", pytest.approx(110, abs=12), f"° {way} of what is stated"),
        "S03": ("station-delayed", pytest.approx(15, abs=1.5), f" s {when}"),
    }


def test_a_quiet_station_is_named_unless_amplitudes_are_not_checked(copy):
    rewrite(copy, "S00", lambda samples: samples / 20)
    quiet = "station-rescaled", pytest.approx(20, rel=0.35), " times too low"
    assert faults(chosen(copy).warnings) == {"S00": quiet}
    assert faults(chosen(copy, {"quality.amplitude": False}).warnings) == {}


def test_a_reversed_vertical_and_one_reversed_horizontal_are_named_as_that(copy):
    rewrite(copy, "S05.BHZ", np.negative)
    rewrite(copy, "S02.BHR", np.negative)  # which has 40 % of the station's energy
    found = inverted(copy, {"search.source": "dc"})
    reversal = "station-reversed", None, None
    assert faults(found.warning_details) == {"S02": reversal, "S05": reversal}
    for station, words in (("S05", "its vertical reversed"), ("S02", "one horizontal reversed")):
        assert any(station in text and words in text for text in found.warnings)
