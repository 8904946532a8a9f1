"""An automatic solution, changed in review."""

from contextlib import closing

import pytest

import gpuinv
from gpuinv.review.desk import Desk
from gpuinv.source.tensors import tensor_angle_deg
from tests.events import tensor_of
from tests.methods.automatic.runs import alter, codes, inverted
from tests.review.desks import save, solve, switches

FAULTY = "XX.S02..BH"


def test_edits_keep_the_automatic_findings_and_their_job_gives_the_source_shown(copy, tmp_path):
    alter(copy, "S02", lambda trace: setattr(trace, "data", -trace.data))
    changes = {"search.depths_km": [10], "uncertainty.enabled": True, "uncertainty.models": 0}
    first = inverted(copy, changes)
    with closing(Desk(copy / "out", 1)) as desk:
        page = desk.event(first.event.name, None)
        whole = solve(desk, page)
        faulty = [w for w in whole["windows"] if w["station"] == FAULTY]
        assert faulty and all(w["free"] and "reversed" in w["reason"].words for w in faulty)

        back = solve(desk, page, switches(whole, FAULTY, on=True), first.source)
        assert back["station_count"] == 6 and back["checks"][0]["station"] == FAULTY
        assert not any("is left out" in check["text"] for check in back["checks"])
        # It counts as one of six, so it spoils the fit but does not rule it.
        assert 3 < first.variance_reduction - back["variance_reduction"] < 45

        band = page["bands"][-1]
        edits = switches(whole, "XX.S04..BH", on=False)
        edits["bands"] = [{"band": band["name"], "band_hz": [0.8 * f for f in band["band_hz"]]}]
        shown = solve(desk, page, edits)
        assert shown["intervals"]["mw"][0] < shown["mw"] < shown["intervals"]["mw"][1]
        save(desk, page, edits, shown)
    saved = gpuinv.read_solution(copy / "out/versions/0002")
    assert "station-reversed" in codes(saved) and saved.grade == shown["grade"]
    assert {one.code for one in saved.rejected if "S04" in one.trace} == {"not-chosen"}
    job = gpuinv.load_job(copy / "out/versions/0002/explicit.toml")
    again = gpuinv.scan(job, tmp_path / "again", threads=1)
    for source in (tensor_of(saved), shown["source"]):
        assert tensor_angle_deg(tensor_of(again), source) < 0.3
    assert again.mw == pytest.approx(shown["mw"], abs=0.003)
