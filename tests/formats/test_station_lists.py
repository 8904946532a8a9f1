"""Station lists, the NEIC's pole-zero files, and files of formats that are not read."""

from datetime import UTC, datetime

import numpy as np
import pytest

from gpuinv.errors import InputError
from gpuinv.formats.stations import read_stations
from gpuinv.formats.tables import read_table
from gpuinv.formats.waveforms import read_waveform_file
from gpuinv.intake.survey import survey


def saved(tmp_path, text, name="file"):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return tmp_path / name


@pytest.mark.parametrize(
    ("name", "text", "codes", "depth_m"),
    [
        ("STATIONS", "ABC XX 38.5 -22.25 130 8\nDEF XX 1 2 0 0\n", "XX.ABC.*.*", 8),
        ("a.txt", "2\nABC\tXX\t38.5\t-22.25\t130\t8\nDEF XX 1 2 0 0\n", "XX.ABC.*.*", 8),
        ("a.stn", "# sta net lat lon elev bur\nABC XX 38.5 -22.25 130 8\n", "XX.ABC.*.*", 8),
        ("STATIONS_FILTERED", "ABC 12 38.5 -22.25 130 8\n", "12.ABC.*.*", 8),
        ("a.txt", "XX.ABC.00 38.5 -22.25 130 8 Tin City, Alaska\n", "XX.ABC.00.*", 8),
        ("a.txt", ".ABC. 38.5 -22.25 130 8\n  Z 0 -90 1\n", ".ABC..*", 8),
        ("a.csv", "Network,Station,Lon,Lat\nXX,ABC,-22.25,38.5\n", "XX.ABC.*.*", None),
        ("a.txt", "station net lon lat z d\nABC XX -22.25 38.5 0 0\n", "XX.ABC.*.*", None),
        ("a.stn", "ABC 38.5 -22.25 1 1 1\n", "*.ABC.*.*", None),
    ],
)
def test_one_station_in_each_kind_of_list(tmp_path, name, text, codes, depth_m):
    path = saved(tmp_path, text, name)
    one = read_stations(path)[0]
    assert (one.codes.name, one.latitude, one.longitude) == (codes, 38.5, -22.25)
    assert one.depth_m == depth_m and survey(tmp_path) == {"stations": [path]}


def test_pyrocko_s_channels_have_their_orientation(tmp_path, caplog):
    text = "XX.A. 1 2 0 0\n BHZ NaN 90 1\n BH1 37 0 2\nXX.B.10 3 4 0 0\n BH1 nan nan 1\n"
    found = {e.codes.name: e for e in read_stations(saved(tmp_path, text))}
    said = [found[name] for name in ("XX.A..BHZ", "XX.A..BH1", "XX.B.10.BH1")]
    expected = [(1, None, 90), (1, 37, 0), (3, None, None)]
    assert [(e.latitude, e.azimuth_deg, e.dip_deg) for e in said] == expected
    assert "XX.A..BH1, 2, is not applied" in caplog.text


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("A XX 1 2 0 0\nB XX 3700000 400000 0 0\n", "line 2.*in degrees"),
        ("A XX 1 2 0 0\nB XX 1 2\n", "line 2.*burial is missing"),
        ("XX.A. 1 2 0 0\n BHZ 0\n", "line 2.*neither a station nor a channel"),
    ],
)
def test_a_damaged_list_is_refused_with_its_line(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        read_stations(saved(tmp_path, text))


def test_the_sample_lists(data):
    specfem = read_stations(data / "formats/stations/STATIONS")
    assert len(specfem) == 12
    assert (specfem[1].codes.label, specfem[1].latitude) == ("IU.AFI", -13.9093)
    pyrocko = read_stations(data / "formats/stations/pyrocko_stations.txt")
    (kmbo,) = (epoch for epoch in pyrocko if epoch.codes.name == "GE.KMBO.10.BHZ")
    assert (kmbo.longitude, kmbo.depth_m, kmbo.dip_deg) == (37.2523, 20, -90)


def test_the_neic_s_sample_reaches_its_stated_sensitivity(data):
    (epoch,) = read_stations(data / "formats/stations/COBIRD_HHZ00.SAC.pz")
    assert epoch.codes.name == "CO.BIRD.00.HHZ"
    assert epoch.response().size(1) / (2 * np.pi) == pytest.approx(5.0142e8, rel=0.01)
    assert not epoch.response().doubts


NEIC = """* CHANNEL(NSCL)XXABC  BHZ
* NETWORK      XX
* STATION      ABC
* COMPONENT    BHZ
* LOCATION
* EFFECTIVE    2012-04-19 16:00:00.0
* ENDDATE      2014-01-01 00:00:00.0
* INPUT UNIT   NM
* STATION was moved, and
* END of notes
* ORIENTATION  XX ABC     BHZ:     0.0 90.0    1.0
* LAT-SEED     34.645
* LONG-SEED    -80.4615
* DEPTH        3.0
* DIP          90.0
* AZIMUTH      0.0
CONSTANT 2.0
ZEROS 1
POLES 0
* <EOE>
"""


def test_comments_without_colons_give_codes_dates_place_and_unit(tmp_path):
    first, second = read_stations(saved(tmp_path, NEIC + NEIC.replace("BHZ", "HHZ")))
    assert (first.codes.name, second.codes.name) == ("XX.ABC..BHZ", "XX.ABC..HHZ")
    dates = datetime(2012, 4, 19, 16, tzinfo=UTC), datetime(2014, 1, 1, tzinfo=UTC)
    assert [first.start, first.end] == [date.timestamp() for date in dates]
    assert (first.latitude, first.longitude) == (34.645, -80.4615)
    assert (first.depth_m, first.dip_deg) == (3, 90)
    assert first.response().size(1) == pytest.approx(2e9 * 2 * np.pi)


@pytest.mark.parametrize(
    ("read", "text", "said"),
    [
        (read_waveform_file, "EVENT_NAME: A\nSTATION_CODE: ABC\n0.1\n0.2\n", "ESM"),
        (read_waveform_file, "PEER NGA STRONG MOTION DATABASE RECORD\n.1 .2\n", "PEER"),
        (read_waveform_file, "Corrected accelerogram  Processed: 1/1/94, CGS\n", "CSMIP"),
        (read_waveform_file, "      Date and time\n0.00 0.1\n0.01 0.2\n", "no waveform format"),
        (read_waveform_file, bytes(range(256)) * 4, "no waveform format"),
        (read_stations, "--- !pf.Station\nstation: ABC\n", "not a station file in a format"),
        (read_stations, "<?xml version='1.0'?>\n<stations/>\n", "not a station file in a format"),
    ],
)
def test_an_unknown_format_is_not_called_a_damaged_file(tmp_path, read, text, said):
    with pytest.raises(InputError, match=f"{said}.*Convert it") as raised:
        read(saved(tmp_path, text))
    assert "Fetch it again" not in str(raised.value) and "whole" not in str(raised.value)


@pytest.mark.parametrize("read", [read_waveform_file, read_stations])
@pytest.mark.parametrize("text", ["<html>Busy</html>", "Error 503: Service Unavailable"])
def test_a_server_s_error_page_is_to_be_fetched_again(tmp_path, read, text):
    with pytest.raises(InputError, match=r"error message\. Fetch it again"):
        read(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "names", "said"),
    [
        ("name,x\n#1,5\nb,6\n", ["#1", "b"], "part of its name"),
        ("name,x\n#1,5\n#2,6\n", ["#1", "#2"], "part of its name"),
        ('name,x\n"#a",5\nb,6\n', ["#a", "b"], ""),
        ("name,x\n#a,5\nb,6\n", ["b"], "left out"),
        ("name,x\n#1,5\n2,6\n", ["2"], "left out"),
        ("name,x,\n#a,5\nb,6\n", ["b"], "left out"),
        ("# name x\n#a 5\nb 6\n", ["b"], "left out"),
        ("name x y\n# a 5 7\nb 6 7\n", ["b"], "left out"),
        ('name,x\n# as of 2020,"roughly\nb,6\n', ["b"], ""),
    ],
)
def test_a_whole_row_behind_a_hash_is_never_dropped_in_silence(tmp_path, caplog, text, names, said):
    assert read_table(saved(tmp_path, text), "x").cells("name") == names
    assert said in caplog.text and ("line 2" in caplog.text) == bool(said)
