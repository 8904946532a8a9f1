"""Users' picks, from each kind of file, beside gpuinv's own."""

import obspy
import pytest
from obspy.core import event as quake

import gpuinv
from gpuinv.diagnostics import Diagnostics
from gpuinv.formats.catalogs.picks import picks_in, sac_pick
from gpuinv.formats.codes import Codes
from gpuinv.job.schema import InMemory
from gpuinv.methods.automatic.event import load_event
from gpuinv.picks.gather import with_found_picks
from gpuinv.picks.placed import placed_picks
from tests.picks.records import ORIGIN, write_verticals


def gathered(job):
    """Each station's pick, and the codes of the warnings."""
    event = load_event(job, 1)
    job = with_found_picks(event.job, event.sensors, event.provider, 5, event.diagnostics)
    placed = placed_picks(job, event.sensors, event.diagnostics)
    picks = {s.codes.station: p for p, s in zip(placed.picks, placed.sensors, strict=True)}
    return picks, {one.code for one in event.diagnostics.warnings}


def quakeml_pick(station, polarity, phase="P", **more):
    stream = quake.WaveformStreamID("XX", station, "", "HHZ")
    return quake.Pick(
        time=ORIGIN + 5.1, waveform_id=stream, phase_hint=phase, polarity=polarity, **more
    )


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ({"a": 3.0, "ka": "IPU0"}, (103, 1, True)),
        ({"a": 3.0, "ka": "EPD2"}, (103, -1, False)),
        ({"a": 3.0, "ka": "iP_C"}, (103, 1, True)),
        ({"a": 3.0, "ka": "eP_-"}, (103, -1, False)),
        ({"a": 3.0, "ka": "eP_X"}, (103, 0, False)),
        ({"a": 3.0, "ka": "IPU4"}, (103, 0, False)),
        ({"a": 3.0}, (103, None, True)),
        ({"t1": 4.0, "kt1": "IPD1", "t0": 2.0, "kt0": "P"}, (104, -1, True)),
        ({"t0": 2.0, "kt0": "P"}, None),
        ({"a": 3.0, "ka": "ISU0"}, None),
    ],
)
def test_a_sac_header_gives_time_sign_and_sharpness(header, expected):
    pick = sac_pick(Codes("XX", "A", "", "HHZ"), header, 100)
    assert (pick and (pick.time, pick.sign, pick.is_sharp)) == expected


def test_an_events_picks_are_those_of_p_that_stand():
    picks = [
        quakeml_pick("A", "positive", "Pn"),
        quakeml_pick("B", "negative", "S"),
        quakeml_pick("C", "negative", evaluation_status="rejected"),
        quakeml_pick("D", "negative", None, evaluation_mode="automatic"),
        quakeml_pick("E", "positive", "P"),
        quakeml_pick("F", "undecidable", "pP"),
    ]
    origin = quake.Origin(arrivals=[quake.Arrival(pick_id=picks[4].resource_id, phase="Sg")])
    found = picks_in(quake.Event(picks=picks, origins=[origin]))
    assert [(p.codes.station, p.sign, p.is_manual) for p in found] == [
        ("A", 1, True),
        ("D", -1, False),
    ]


def test_a_person_wins_over_gpuinv_which_wins_over_a_program(tmp_path):
    write_verticals(tmp_path, [1, -1, 1, -1, 1, -1], {0: {"a": 5.0, "ka": "IPD0"}, 5: {"a": 5.06}})
    picks = [
        quakeml_pick("S1", "positive", onset="emergent"),
        quakeml_pick("S2", "negative", evaluation_mode="automatic"),
        quakeml_pick("S3", "undecidable"),
        quakeml_pick("FAR", "positive"),
        quakeml_pick("LOST", "positive"),
    ]
    obspy.Catalog([quake.Event(picks=picks)]).write(str(tmp_path / "event.xml"), "QUAKEML")
    channel = obspy.core.inventory.Channel("HHZ", "", 0.5, 20.0, 0, 0)
    station = obspy.core.inventory.Station("FAR", 0.5, 20.0, 0, [channel])
    inventory = obspy.Inventory([obspy.core.inventory.Network("XX", [station])])
    inventory.write(str(tmp_path / "stations.xml"), "STATIONXML")
    changes = {"event.file": "event.xml", "data.stations": "stations.xml"}
    found, codes = gathered(gpuinv.load_job(tmp_path / "scan.toml", changes))
    assert {name: (pick.sign, pick.by) for name, pick in found.items()} == {
        "S0": (-1, "person"),
        "S1": (1, "person"),
        "S2": (1, "gpuinv"),
        "S3": (0, "person"),
        "S4": (1, "gpuinv"),
        "S5": (-1, "gpuinv"),
        "FAR": (1, "person"),
    }
    assert [found[name].time_s for name in ("S0", "S1", "S5")] == [5.0, 5.1, 5.06]
    assert found["S4"].time_s == pytest.approx(5.07, abs=0.05)
    assert found["S1"].probability < found["S0"].probability
    assert {"pick-disputed", "station-without-place"} <= codes


def test_the_job_wins_over_a_weight_file_which_wins_over_a_header(tmp_path):
    marked = {"a": 5.0, "ka": "IPU0"}
    write_verticals(tmp_path, [1, 1, 1], {0: marked, 1: marked})
    rows = "S0/-1 30 1 1 1 1 1\nS1/-1 30 1 1 1 1 1\nS2 30 1 1 1 1 1\n"
    (tmp_path / "weights.dat").write_text(rows)
    own = [{"station": "S1", "sign": 0}, {"station": "NONE", "sign": 1}]
    changes = {"data.weights": "weights.dat", "first_motions.picks": own}
    found, codes = gathered(gpuinv.load_job(tmp_path / "scan.toml", changes))
    assert [found[name].sign for name in ("S0", "S1", "S2")] == [-1, 0, 1]
    assert "pick-not-used" in codes


def test_a_pick_follows_the_corrections_of_its_record(tmp_path):
    write_verticals(tmp_path, [1, 1], {0: {"a": 5.07, "ka": "IPU0"}})
    wrong = [{"reversed": "Z", "delay_s": 0.4}]
    found, codes = gathered(gpuinv.load_job(tmp_path / "scan.toml", {"data.corrections": wrong}))
    assert (found["S0"].sign, found["S1"].sign) == (-1, -1)
    assert [pick.time_s for pick in found.values()] == pytest.approx([4.67, 4.67], abs=0.05)
    assert "pick-disputed" not in codes


def test_invert_takes_the_picks_of_an_obspy_event_and_of_sac_traces(tmp_path, monkeypatch):
    write_verticals(tmp_path, [1, 1, 1], {0: {"a": 5.0, "ka": "IPD0"}})
    origin = quake.Origin(time=ORIGIN, latitude=0, longitude=20, depth=5000)
    event, jobs = quake.Event(origins=[origin], picks=[quakeml_pick("S1", "negative")]), []

    def stop(method, job, *rest):
        jobs.append(job)
        raise InterruptedError

    monkeypatch.setattr("gpuinv.notebook.run", stop)
    stream = obspy.read(str(tmp_path / "*.sac")).trim(ORIGIN - 20)
    with pytest.raises(InterruptedError):
        gpuinv.invert(stream, None, event, tmp_path / "half.model", settings={"data.units": "m/s"})
    assert isinstance(jobs[0].in_memory, InMemory)
    found = gathered(jobs[0])[0]
    assert [found[name].sign for name in ("S0", "S1", "S2")] == [-1, -1, 1]
    assert found["S0"].time_s == 5.0


def test_polarity_weight_keeps_its_meaning_and_a_wrong_sign_is_refused(tmp_path):
    write_verticals(tmp_path, [1])
    changes = {"first_motions.enabled": True, "misfit.polarity_weight": 0.3}
    diagnostics, job = Diagnostics(), gpuinv.load_job(tmp_path / "scan.toml", changes)
    assert placed_picks(job, [], diagnostics) is None
    assert [one.code for one in diagnostics.warnings] == ["key-not-used"]
    with pytest.raises(gpuinv.InputError, match="1 for up"):
        gpuinv.load_job(job.path, {"first_motions.picks": [{"station": "A", "sign": 2}]})
