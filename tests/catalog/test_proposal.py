"""The proposal, from measures that are drawn with known faults, and from generated events."""

import json
from array import array
from pathlib import Path

import numpy as np
import pytest

from gpuinv.backends.cuda.shared import SharedGpus
from gpuinv.catalog import records
from gpuinv.catalog.corrections.evidence import StationEvidence
from gpuinv.catalog.corrections.proposal import propose, write_proposal
from gpuinv.catalog.event import run_order
from gpuinv.catalog.isolation import EventBudget
from gpuinv.errors import InputError
from gpuinv.job.correction_table import read_corrections
from gpuinv.source.lune import unit_tensor
from tests import faulty_network as network
from tests.command import call
from tests.faulty_network import time_of

NAME = "XX.A..BH"
# A mirror undoes itself, so this row gives a sound station the fault that it states.
HEADER = "station,start,delay_s,gain,turn_deg,reversed\nS05,,,,30,N\n"


def drawn(fault, count=40, *, grade="A", side=None, plane=None, tables=(), wild=0.08):
    """`fault(k, back_azimuth)` says how event k differs from a sound station's. Some are `wild`."""
    rng, evidence = np.random.default_rng(1), StationEvidence()
    for k in rng.permutation(count).tolist():
        azimuth, path_s = side(k) if side else rng.uniform(0, 360), rng.normal(0, 0.7)
        own = {"p_s": 0, "s_s": 0, "z": 1, "h": 1, "sign": 1, "turn": 0, "mirror": False}
        own |= fault(k, azimuth)
        if rng.random() < wild:
            own |= {"p_s": 5, "s_s": 5, "sign": -own["sign"], "turn": own["turn"] + 180}
        turn = (own["turn"] + rng.normal(0, 8) + 180) % 360 - 180
        measures = {
            "station": NAME,
            "correlation": 0.9,
            "back_azimuth_deg": azimuth,
            "delay_s": own["s_s"] + path_s,
            "s_delay_s": own["s_s"] + path_s,
            "p_delay_s": own["p_s"] + 0.55 * path_s,  # NaN if P does not fit
            "max_shift_s": 2.5,
            "vertical_gain": own["z"] * np.exp(rng.normal(0, 0.15)),
            "horizontal_gain": own["h"] * np.exp(rng.normal(0, 0.15)),
            "vertical_sign": own["sign"],
            "turn_deg": None if own["mirror"] else turn,
            "mirrored_turn_deg": turn if own["mirror"] else None,
        }
        tensor = unit_tensor(0, 0, *(plane or rng.uniform((0, 20, -90), (360, 90, 90))))
        entry = {key: [x] for key, x in measures.items()}
        entry |= {"time": time_of(k).isoformat(), "tensor_nm": tensor.tolist()}
        in_use = {"tables": list(map(str, tables)), "sensors": [NAME]}
        evidence.add(
            f"e{k:02}",
            {"status": "ok", "row": {"grade": grade}, "measures": entry, "corrections": in_use},
        )
    return evidence


def always(**fault):
    return lambda k, azimuth: fault


def proposed(evidence):
    rows = [row.correction.model_dump(exclude_defaults=True) for row in propose(evidence).rows]
    return [{key: x for key, x in row.items() if key != "stations"} for row in rows]


def near(**keys):
    errors = {"delay_s": {"abs": 0.3}, "gain": {"rel": 0.12}, "turn_deg": {"abs": 4}}
    return {key: pytest.approx(x, **errors[key]) if key in errors else x for key, x in keys.items()}


def before(k):
    return time_of(k) - network.APART / 2


@pytest.mark.parametrize(
    ("fault", "row"),
    [
        (always(p_s=-3, s_s=-3), near(delay_s=-3)),
        (always(p_s=np.nan, s_s=9), near(delay_s=9)),
        (always(z=0.25, h=0.25), near(gain=0.25)),
        (always(z=10), near(gain=10, gain_of="Z")),
        (always(h=0.1), near(gain=0.1, gain_of="RT")),
        (always(turn=-30), near(turn_deg=-30)),
        (always(sign=-1), near(reversed="Z")),
        (always(turn=180), near(reversed="RT")),
        (always(sign=-1, turn=180), near(reversed="ZRT")),
        (always(turn=180, mirror=True), near(reversed="E")),
        (always(turn=90, mirror=True), near(reversed="N", turn_deg=90)),
    ],
)
def test_a_lasting_fault_is_proposed_without_dates(fault, row):
    assert proposed(drawn(fault, wild=0.04)) == [row]


def test_a_clock_that_jumps_twice_and_is_mended_gets_its_dates():
    def clock(k, azimuth):
        late_s = 12 if 10 <= k < 25 else -6 if 25 <= k < 45 else 0
        return {"p_s": late_s, "s_s": late_s}

    assert proposed(drawn(clock, 60, wild=0)) == [
        near(delay_s=12, start=before(10), end=before(25)),
        near(delay_s=-6, start=before(25), end=before(45)),
    ]


def test_a_fault_that_comes_back_is_not_bridged():
    rows = proposed(drawn(lambda k, _: {} if 40 <= k < 50 else {"turn": 60}, 90, wild=0))
    assert rows == [near(turn_deg=60, end=before(40)), near(turn_deg=60, start=before(50))]


def test_a_gain_that_doubles_on_a_date_is_not_the_site_s():
    def gain(k, azimuth):
        return dict.fromkeys("zh", 1.15 * (2 if k >= 20 else 1))

    assert proposed(drawn(gain)) == [near(gain=2, start=before(20))]


@pytest.mark.parametrize(
    ("fault", "options", "why"),
    [
        (always(p_s=2.2, s_s=4), {}, "a path may cause it"),
        (
            lambda k, _: {"p_s": np.nan, "s_s": 6.5 if 15 <= k < 25 else 2.5},
            {"wild": 0},
            "a path may cause it",
        ),
        (always(z=2, h=2), {}, "the site's own"),
        (always(z=1.8, h=4), {}, "the site's own"),
        (always(z=2.2, h=15), {}, "the site's own"),
        (always(turn=40), {"side": lambda k: 50 + k / 2}, "one direction"),
        (always(sign=-1), {"plane": (290, 20, 90)}, "one mechanism"),
        (
            lambda k, azimuth: {"turn": 40} if azimuth < 60 else {},
            {"side": lambda k: 10 + 40 * (k % 2) if k % 8 else 100 + 6 * k, "wild": 0},
            "other directions disagree",
        ),
    ],
)
def test_what_a_path_a_site_or_a_source_explains_is_only_remarked_on(fault, options, why):
    proposal = propose(drawn(fault, **options))
    assert proposal.rows == [] and any(why in remark for remark in proposal.remarks)


def test_doubtful_and_few_events_propose_nothing():
    fault = always(sign=-1)
    assert proposed(drawn(fault, grade="C")) == proposed(drawn(fault, 2, wild=0)) == []
    assert proposed(drawn(fault, 4, grade="B", wild=0)) == [{"reversed": "Z"}]


def test_rejected_events_have_no_say(tmp_path):
    evidence, path = drawn(always(sign=-1), 4, wild=0), tmp_path / "proposed_corrections.csv"
    for count, expected in (1, 1), (2, 0), (4, 0):
        rows = [{"event": f"e{k:02}", "evaluation_status": "rejected"} for k in range(count)]
        write_proposal(tmp_path, evidence, rows)
        assert len(read_corrections(path)) == expected


def test_events_with_one_origin_time_date_no_change():
    evidence = drawn(lambda k, _: {"sign": -1} if 20 <= k < 30 else {}, wild=0)
    evidence.times_s[:] = array("d", [0] * 40)
    proposal = propose(evidence)
    assert proposal.rows == [] and "the same origin time" in proposal.remarks[0]


def test_chance_makes_no_fault_in_a_long_catalog():
    """Nor where a station is always a little off, so that its values often pass the limits."""
    assert proposed(drawn(always(p_s=-1.1, s_s=-1.1, turn=10), 1500)) == []


@pytest.mark.parametrize(
    ("row", "left", "rows"),
    [
        ("0.4,,,", always(), [near(delay_s=0.4)]),
        ("9,,,", always(p_s=3, s_s=3), [near(delay_s=12)]),
        ("9,,,", always(p_s=-9, s_s=-9), []),
        (",4,,", always(z=3, h=3), [near(gain=12)]),
        (",,,Z", always(sign=-1), []),
        (",,30,", always(turn=80, mirror=True), [near(reversed="N", turn_deg=50)]),
        (",4,,", always(turn=40), [near(gain=4), near(turn_deg=40)]),
    ],
)
def test_rows_in_use_are_kept_amended_or_dropped(tmp_path, row, left, rows):
    (table := tmp_path / "t.csv").write_text(f"station,delay_s,gain,turn_deg,reversed\nA,{row}\n")
    assert proposed(drawn(left, tables=[table], wild=0)) == rows


def test_a_row_that_no_event_matches_is_kept_and_remarked_on(tmp_path):
    (table := tmp_path / "t.csv").write_text("station,gain\nTYPO,4\n")
    proposal = propose(drawn(always(), tables=[table]))
    assert len(proposal.rows) == 1 and "TYPO in the table in use" in proposal.remarks[0]


def test_a_proposal_that_is_in_use_or_edited_is_not_replaced(tmp_path):
    first, second, third = (tmp_path / f"proposed_corrections{x}.csv" for x in ("", ".2", ".3"))
    for fault in always(turn=40), always(sign=-1):
        write_proposal(tmp_path, drawn(fault))
    text = first.read_text()
    assert [row.correction.reversed for row in read_corrections(first)] == ["Z"]
    write_proposal(tmp_path, drawn(always(), tables=[first]))
    assert first.read_text() == text and read_corrections(second) == read_corrections(first)
    second.write_text(edited := second.read_text().replace(",Z,", ",RT,"))
    write_proposal(tmp_path, drawn(always()))
    assert second.read_text() == edited and read_corrections(third) == []


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    """One generated event after the clock's jump, run with a table that corrects most of that."""
    folder = tmp_path_factory.mktemp("network")
    network.write_catalog(folder, 1, wrong=0.2)
    table = folder / "table.csv"
    table.write_text(f"{HEADER}S01,2019-01-01,{network.LATE_S - 2},,,\n")
    settings = (
        f"data.corrections={json.dumps(str(table))}",
        "search={source='dc', depths_km=[9], orientations={strike=12, dip=4, rake=6}}",
        "uncertainty.models=0",
        "uncertainty.bootstrap=0",
    )
    order = records.Order(
        "e00",
        str(folder / "out"),
        str(folder / "e00"),
        settings=settings,
        backend="cpu",
        figures=False,
    )
    record = run_order(order, EventBudget("first", 1, 100, None), SharedGpus())
    assert record["status"] == "ok", record
    return order, table, record


def test_an_event_measures_the_stations_that_it_leaves_out_too(ran):
    order, _, record = ran
    solution = json.loads(Path(order.out, "solution.json").read_text())
    found = {one["station"].split(".")[1]: one for one in solution["automatic"]["measures"]}
    late, loud, turned, down = (
        found[x] for x in (network.LATE, network.LOUD, network.TURNED, network.REVERSED)
    )
    assert {loud["station"], down["station"]} <= set(solution["automatic"]["faulty_stations"])
    # The table leaves 2 s, of which the centroid's time and place take up a part.
    assert 1 < late["p_delay_s"] < 2.3 and 1 < late["s_delay_s"] < 2.3
    assert loud["horizontal_gain"] == pytest.approx(network.GAIN, rel=0.25)
    assert turned["turn_deg"] == pytest.approx(network.TURN_DEG, abs=12)  # twice the scatter
    assert found["S05"]["mirrored_turn_deg"] == pytest.approx(30, abs=12)
    assert (down["vertical_sign"], turned["vertical_sign"]) == (-1, 1)
    assert abs(down["turn_deg"]) > 170
    slow = found[network.SLOW]
    assert 0.3 < slow["p_delay_s"] / slow["s_delay_s"] < 0.75
    assert record["measures"]["turn_deg"] == [one["turn_deg"] for one in found.values()]


@pytest.mark.parametrize(
    ("rows", "is_kept"),
    [
        ("XX.S01,2018-01-01,5,", True),
        ("S01,2019-01-01,5,\nS03,2020-01-02,9,\nELSEWHERE,,9,", True),
        ("S01,2019-01-01,7,", False),
        ("S01,2020-01-02,5,", False),
        (f"S01,2019-01-01,5,\n{network.LOUD},,,8", False),
    ],
)
def test_an_edit_of_the_table_runs_only_the_events_that_it_affects(ran, rows, is_kept):
    order, table, _ = ran
    table.write_text(HEADER + "".join(f"{row},,\n" for row in rows.split()))
    assert bool(records.finished_record(order, rows)) == is_kept


def test_a_broken_table_stops_the_run_before_any_event(ran, tmp_path):
    order, table, _ = ran
    table.write_text("station,delay_s\nS01,soon\n")
    with pytest.raises(InputError, match="line 2"):
        records.finished_record(order, "broken")
    (tmp_path / "events/one").mkdir(parents=True)
    for name, said in (table, "line 2: delay is 'soon'"), ("near.csv", "Give its whole path"):
        setting = f"data.corrections={name}"
        done = call(
            "catalog", tmp_path / "events", "--out", tmp_path / "out", "--set", setting, code=2
        )
        assert said in done.stderr and not (tmp_path / "out/events").exists()
