from datetime import UTC, datetime

import pytest

import gpuinv
from gpuinv.job.correction_table import Row, corrections_text, read_corrections
from gpuinv.job.corrections import Correction
from gpuinv.job.write import moved_to

ROWS = [
    Row(
        Correction(stations=("BK.CMB..BH",), start=datetime(2019, 7, 16, tzinfo=UTC), delay_s=1.5),
        "the antenna, cut",
    ),
    Row(Correction(stations=("SAO", "MH?"), turn_deg=-30, reversed="ZRT")),
]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "table.csv").write_text(text, encoding)
    return read_corrections(tmp_path / "table.csv")


@pytest.mark.parametrize("rows", [ROWS, []])
def test_what_is_written_is_read(tmp_path, rows):
    assert read(tmp_path, corrections_text(rows, ["a station, and a remark"])) == rows


def test_a_spreadsheet_s_table_is_read(tmp_path):
    text = (
        "Our network;;;;;\r\nStation;Start (UTC);Delay (s);Turn (deg);Reversed;Comment\r\n"
        "BK.CMB.--.BH;16.07.2019;1,5;;no;the antenna, cut\r\n;;;;;\r\n"
        "SAO MH?;;n/a;−30;n e z;\r\n"
    )
    assert read(tmp_path, text, "utf-16") == ROWS


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("station,dealy_s\nA,1", "header: the column 'dealy_s' is unknown. Did you mean delay_s"),
        ("network,station,gain\nBK,A,2", "header: the column 'network' is unknown"),
        ("station,delay,delay_ms\nA,1,2", "header: two columns hold the delay_s"),
        ("A,1\nB,2", "header: no column is named station"),
        ("station,gain\nA,2\nB,-1", "line 3: gain is -1.0, but it should be greater than 0"),
        ("station,gain\nA,two", "line 2: gain is 'two', not a finite number"),
        ("station,gain\n,2", "line 2: the station is empty"),
        ("station,gain\nA,2\nA,2.0", "line 3: this repeats line 2"),
        ("station,gain\nBK.CMB..BHZ,2", "line 2: BK.CMB..BHZ is a channel"),
        ("station,reversed\nA,up", "line 2: reversed is"),
        ("station,start,gain\nA,01/02/2020,2", "line 2: .* the day or the month could come first"),
        ("station,start,end\nA,2021-01-01,2020-01-01", "line 2: the end is not after the start"),
        ("# gpuinv corrections version 2\nstation,gain\nA,2", "version is 2. Upgrade gpuinv"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, said):
    with pytest.raises(gpuinv.InputError, match=f"table.csv.*{said}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("entry", "said"),
    [
        ({"gian": 2}, r"data.corrections\[0\].gian: unknown key. Did you mean gain"),
        ({"start": 2019}, r"data.corrections\[0\].start: write a date"),
    ],
)
def test_a_mistake_in_the_job_is_named_by_its_key(event, entry, said):
    with pytest.raises(gpuinv.InputError, match=said):
        gpuinv.load_job(event[0], {"data.corrections": [entry]})


def test_a_job_that_is_moved_still_names_its_table(event):
    job = gpuinv.load_job(event[0], {"data.corrections": "table.csv"})
    assert moved_to(job, job.folder / "out").data.corrections == ("../table.csv",)
