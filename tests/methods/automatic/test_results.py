"""What a user does with an automatic job and with its result."""

import json
import os
import shutil

import numpy as np
import obspy
import pytest

import gpuinv
from gpuinv.cli.display import overview_text
from gpuinv.figures import gallery, network
from gpuinv.intake.check import check_job
from gpuinv.job.write import job_text, moved_to
from gpuinv.results.reading import Result
from gpuinv.results.summary import summary_lines
from gpuinv.source.tensors import kagan_angle_deg
from gpuinv.windows.prepare import prepare
from tests.events import opened, tensor_of
from tests.methods.automatic.runs import COARSE, alter, inverted, job_of


def test_the_explicit_job_gives_the_same_source_from_any_folder(
    sound, found, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    job = gpuinv.load_job(sound[0].with_name("out") / "explicit.toml")
    again = gpuinv.scan(job, "again", threads=1)
    assert again.automatic is None and again.windows == found.windows
    for field in ("tensor_nm", "centroid", "event", "depth_km", "uncertainty", "grade"):
        assert getattr(again, field) == getattr(found, field), field


def test_the_explicit_job_says_what_was_chosen_and_may_lose_a_station(sound, found):
    path = sound[0].with_name("out") / "explicit.toml"
    assert all(
        f"# - {line}\n" in path.read_text(encoding="utf-8") for line in found.automatic.explanation
    )
    fewer = prepare(gpuinv.load_job(path, {"data.exclude": ["S01"]}))
    assert len(fewer.stations) == len(found.stations) - 1
    assert "station-without-data" not in {one.code for one in fewer.warnings}


def test_the_station_maps_have_every_window_of_every_band(sound, found):
    panels = network._panels(found)
    assert list(panels) == ["body Z, R", "surface Z, R", "surface T"]
    assert sum(map(len, panels.values())) == len(found.windows)


def test_a_folder_whose_name_is_not_utf_8_can_be_named_from_elsewhere(copy, tmp_path):
    try:
        folder = copy.rename(copy.with_name(os.fsdecode(b"D\xfczce")))
    except OSError:
        pytest.skip("this file system takes only UTF-8 names")
    text = job_text(moved_to(job_of(folder), tmp_path), "")
    (tmp_path / "moved.toml").write_text(text, encoding="utf-8")
    assert gpuinv.load_job(tmp_path / "moved.toml").input_files() == job_of(folder).input_files()


def test_an_analyst_s_edits_outlast_a_rerun(copy):
    changes = {"search.source": "dc", "search.depths_km": [10], "data.exclude": ["S0[2-5]"]}
    alter(copy, "S01", lambda trace: setattr(trace, "kstnm", 'A"\\ b#'))
    first, path = inverted(copy, changes), copy / "out/explicit.toml"
    written = path.read_text(encoding="utf-8")
    names = {name for spec in gpuinv.load_job(path).windows.values() for name in spec.weights}
    assert names == {station.station for station in first.stations} and len(names) == 2
    path.write_text(edited := written + "# Checked.\n", encoding="utf-8")
    assert inverted(copy, changes) == first and path.read_text(encoding="utf-8") == edited
    gpuinv.scan(job_of(copy, changes), copy / "out", overwrite=True)
    assert path.read_text(encoding="utf-8") == written
    assert path.with_name("explicit.previous.toml").read_text(encoding="utf-8") == edited


def test_check_and_the_summary_say_what_was_chosen(sound, found):
    overview = check_job(job_of(sound[0]), "auto", 1, None)
    assert json.loads(json.dumps(overview))["automatic"] == found.automatic
    assert overview["windows"] == len(found.windows)
    used = {band.set for band in found.automatic.bands if band.used}
    assert used == {one.set for one in found.window_sets} and len(used) > 1
    assert all(band.used != bool(band.reason) for band in found.automatic.bands)
    summary = [text for _, text in summary_lines(found)]
    for line in found.automatic.explanation:
        assert line in overview_text(overview) and line in summary


def test_the_survey_has_signal_and_noise_in_metres_and_is_drawn(sound, found):
    out = sound[0].with_name("out")
    survey, result = opened(out, "survey"), Result(out)
    fit = next(f for f in result.fits if f.set_name.startswith("surface") and f.entry)
    rms = [
        f.data.std() for f in result.fits if (f.station, f.set_name) == (fit.station, fit.set_name)
    ]
    own = survey.sel(station=fit.station, set=fit.set_name)
    assert 1 < own.signal_m / np.sqrt(np.mean(np.square(rms))) < 1.4  # the taper takes the rest
    assert 0 < own.noise_m < own.signal_m and own.weight > 0
    assert {"noise", "depth-survey"} <= set(gallery.usual(result))
    (page,) = gallery.pages(result, "noise")
    assert len(page.axes[0].get_yticklabels()) == 6
    (page,) = gallery.pages(result, "depth-survey")
    depths, residuals = page.axes[0].lines[0].get_data()
    assert depths[np.argmin(residuals)] == pytest.approx(10, abs=2.5)


def test_recordings_in_memory_that_start_at_the_origin_and_lack_components(sound, tmp_path):
    """They are an accelerometer's; one station has two sensors, and one a vertical alone."""
    stream = obspy.Stream()
    for path in sound[0].glob("waveforms/*"):
        with path.open("rb") as file:
            stream += obspy.read(file)
    for trace in stream.select(station="S00", channel="BH[RT]"):
        stream.remove(trace)
    for trace in stream.select(station="S01").copy():
        trace.stats.location = "10"
        stream.append(trace)
    stream.differentiate().trim(obspy.UTCDateTime(2020, 1, 1))
    origin = job_of(sound[0]).event.model_dump(exclude_none=True)
    settings = COARSE | {"event": origin, "data.units": "m/s2", "search.source": "dc"}
    model = shutil.copy(sound[0] / "crust.model", tmp_path)
    inversion = gpuinv.invert(stream, None, None, model, settings=settings, threads=1)
    found = inversion.solution
    assert kagan_angle_deg(tensor_of(found), sound[1]) < 8
    assert found.mw == pytest.approx(5, abs=0.05) and len(found.stations) == 6
    assert sorted(entry.code for entry in found.rejected) == 2 * ["no-component"] + 3 * [
        "second-sensor"
    ]
    centroid = inversion.event().preferred_origin()
    assert centroid.time - obspy.UTCDateTime(2020, 1, 1) == pytest.approx(found.centroid.time_s)
