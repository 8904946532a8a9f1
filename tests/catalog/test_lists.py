import csv
import io

import obspy
import pytest

from gpuinv.catalog.sources import _listed_origins
from gpuinv.errors import InputError
from gpuinv.intake.download import written
from gpuinv.intake.fetch import quakeml
from tests.command import run


def listed(folder, depth_title):
    rows = f"Event ID,Origin time,Lat,Lon,{depth_title},Mag\n"
    rows += "Co\u0301rdoba,2020-01-01T00:00:00Z,4,2,9,5"
    (folder / "list.csv").write_text(rows, encoding="utf-8")
    return _listed_origins(folder / "list.csv")[0]


@pytest.mark.parametrize("title", ["depth_km", "Depth km", "Depth (km)", "Depth/km", "depthKm"])
def test_a_header_is_read_however_it_is_spaced(tmp_path, title):
    origin = listed(tmp_path, title)
    assert (origin["name"], origin["depth_km"], origin["magnitude"]) == ("C\xf3rdoba", 9, 5)


def test_a_depth_in_another_unit_is_not_passed_over(tmp_path):
    assert listed(tmp_path, "Depth (m)")["depth_km"] == pytest.approx(0.009)
    with pytest.raises(InputError, match=r"Depth \(ft\)"):
        listed(tmp_path, "Depth (ft)")


HEADER = "event,time,latitude,longitude,depth,magnitude"
SOUND = "{},2019-07-12T13:11:37,35.6,-117.5,9,4.9"


def rows(folder, *lines, header=HEADER):
    (folder / "list.csv").write_text("\n".join([header, *lines]))
    return _listed_origins(folder / "list.csv")


@pytest.mark.parametrize(
    "word", ["", "NaN", "-9.99", "-999", "9.9", "99", "0.0", "-1", "N/A", "null", "--", "****"]
)
def test_a_placeholder_is_no_magnitude(tmp_path, caplog, word):
    first, second = rows(tmp_path, SOUND.format("a"), SOUND.format("b").replace("4.9", word))
    assert first["magnitude"] == 4.9 and "magnitude" not in second and second["depth_km"] == 9
    assert "line 3: the magnitude is empty or a placeholder" in caplog.text


def test_a_placeholder_gives_way_to_the_next_magnitude_and_small_ones_are_real(tmp_path):
    line = SOUND.format("a").replace("4.9", "{},{}")
    header = HEADER.replace("magnitude", "Mw,ML")
    assert rows(tmp_path, line.format(0, 4.3), header=header)[0]["magnitude"] == 4.3
    assert rows(tmp_path, line.format(0, -0.4), header=header)[0]["magnitude"] == 0


@pytest.mark.parametrize(("word", "km"), [("nan", None), ("-999", None), ("999", None), ("99", 99)])
def test_a_placeholder_is_no_depth(tmp_path, word, km):
    assert rows(tmp_path, SOUND.format("a").replace(",9,", f",{word},"))[0].get("depth_km") == km


@pytest.mark.parametrize(
    ("old", "new", "name", "said"),
    [
        ("35.6", "135.6", "b", "latitude"),
        ("35.6", "", "b", "latitude is empty"),
        ("07-12", "17-12", "b", "month"),
        ("4.9", "4.g", "b", "4.g"),
        (",9,", ",9000,", "b", "depth"),
        ("4.9", "4,9", "line 3", "7 cells"),
        (",9,4.9", "", "line 3", "4 cells"),
        ("b,", '"b,', "line 3", "quotation"),
        ("b,", "A,", "A (line 3)", "two events are named"),
    ],
)
def test_one_bad_row_costs_that_row(tmp_path, caplog, old, new, name, said):
    lines = SOUND.format("a"), SOUND.format("b").replace(old, new), SOUND.format("c")
    first, bad, last = rows(tmp_path, *lines)
    assert (first["name"], bad["name"], last["name"], last["magnitude"]) == ("a", name, "c", 4.9)
    assert "line 3" in bad["fault"] and said in bad["fault"] and bad["fault"] in caplog.text


def test_a_list_of_depths_in_metres_is_refused_whole(tmp_path):
    lines = (SOUND.format(metres).replace(",9,", f",{metres},") for metres in (500, 7000, 9000))
    with pytest.raises(InputError, match=r"line 3.*depths in km"):
        rows(tmp_path, *lines)


def test_one_bad_event_of_a_quakeml_file_costs_that_event(tmp_path):
    catalog = obspy.Catalog()
    for k in range(4):
        place = {"time": obspy.UTCDateTime(2020, 1, 1 + k), "latitude": 40 + k, "longitude": 20}
        catalog += obspy.read_events(io.BytesIO(quakeml(place | {"magnitude": 4 + k / 4})))
    content = written(catalog, "QUAKEML").replace(b">41.0<", b">north<")
    content = content.replace(b">4.5<", b">NaN<").replace(b">4.75<", b">-9.99<")
    (tmp_path / "list.xml").write_bytes(content)
    found = _listed_origins(tmp_path / "list.xml")
    assert [one.get("latitude") for one in found] == [40, None, 42, 43]
    assert [one.get("magnitude") for one in found] == [4, None, None, None]
    assert "event 2" in found[1]["fault"] and "north" in found[1]["fault"]


def test_one_damaged_ndk_record_costs_that_event(data, tmp_path):
    lines = (data / "chile/reference/gcmt.ndk").read_text().splitlines(keepends=True)[:5]
    (tmp_path / "list.ndk").write_text("".join([*lines[:3], *lines]))
    bad, sound = _listed_origins(tmp_path / "list.ndk")
    assert "event 1" in bad["fault"] and sound["depth_km"] == pytest.approx(118.7)


def test_a_bad_row_is_a_failed_event_of_the_catalog(tmp_path):
    rows(tmp_path, SOUND.format("a").replace("4.9", "NaN"), SOUND.format("b").replace("35.6", "?"))
    (tmp_path / "sds").mkdir()
    (tmp_path / "a.stn").write_text("AAA 36 -117\n")
    (tmp_path / "job.toml").write_text('[greens]\nmodel = "ak135"\n')
    options = "--template job.toml --sds sds --stations a.stn --out out --jobs 1 --no-figures"
    run("catalog", "list.csv", *options.split(), cwd=tmp_path, code=1)
    with (tmp_path / "out/catalog.csv").open() as file:
        causes = {row["event"]: row["cause"] for row in csv.DictReader(file)}
    assert "no station has data" in causes["a"] and "line 3: latitude is '?'" in causes["b"]
