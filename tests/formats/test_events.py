import pytest

from gpuinv.errors import InputError
from gpuinv.formats.events import read_origin


@pytest.mark.parametrize(
    ("name", "year", "latitude", "depth_km"),
    [
        ("byron/event.xml", 2019, 37.82, 12.38),
        ("hollywood/7par/CMTSOLUTION", 2001, 34.07, 5.4),
        ("chile/reference/gcmt.ndk", 2010, -22.36, 118.7),
    ],
)
def test_event_files_give_their_preferred_origin(data, name, year, latitude, depth_km):
    origin = read_origin(data / name)
    found = origin["time"].year, origin["latitude"], origin["depth_km"]
    assert found == pytest.approx((year, latitude, depth_km), abs=0.01)


def test_a_file_of_another_kind_is_bad_input(tmp_path):
    (tmp_path / "event").write_text("5 3.0 5.2\n0 4.5 7.8\n")
    with pytest.raises(InputError, match="QuakeML, CMTSOLUTION or NDK"):
        read_origin(tmp_path / "event")
