"""A fault that is put into the files and stated in the job leaves the source as it was."""

import numpy as np
import pytest
from obspy.geodetics import gps2dist_azimuth
from obspy.io.sac import SACTrace
from obspy.signal.rotate import rotate_rt_ne
from scipy import signal

import gpuinv
from gpuinv.figures.report import report
from gpuinv.job.inputs import high_pass
from gpuinv.picks.network import find_onsets, vertical
from gpuinv.source.tensors import tensor_angle_deg
from gpuinv.windows.inputs import read_recordings
from tests.events import quick, rewrite, tensor_of


@pytest.fixture(scope="module")
def plain(event, tmp_path_factory):
    return quick(event[0].parent, out=tmp_path_factory.mktemp("plain"), method=gpuinv.linear)


def assert_as(plain, folder, changes):
    found = quick(folder, changes, method=gpuinv.linear)
    assert tensor_angle_deg(tensor_of(found), tensor_of(plain)) < 1
    assert (found.mw, found.misfit) == pytest.approx((plain.mw, plain.misfit), abs=0.005)
    shifts = [[fit.total_shift_s for fit in one.windows] for one in (found, plain)]
    np.testing.assert_allclose(*shifts, atol=0.1)
    return found


def delay(folder, pattern, late_s):
    for path in map(str, folder.glob(f"waveforms/*{pattern}*")):
        trace = SACTrace.read(path)
        trace.b += late_s
        trace.write(path)


def test_a_late_a_loud_and_a_reversed_station_are_put_right(plain, folder):
    delay(folder, "S01", 15)
    rewrite(folder, "S01", lambda samples: 30 * samples)
    rewrite(folder, "S02*Z", np.negative)
    rewrite(folder, "S03*[RT].sac", np.negative)
    corrections = [
        {"stations": "S01", "delay_s": 15},
        {"stations": ["XX.S01"], "gain": 30},
        {"stations": "S02", "reversed": "Z"},
        {"stations": ["S03", "NOWHERE"], "reversed": "RT"},
    ]
    found = assert_as(plain, folder, {"data.corrections": corrections})
    assert "'NOWHERE' in data.corrections matches no station" in found.warnings


def motions(folder, corrections=()):
    """By sensor and component, as every reader of the records gets them."""
    job = gpuinv.load_job(folder / "scan.toml", {"data.corrections": corrections})
    return {
        sensor.codes.station: {
            letter: sum(weight * channel.samples for weight, channel in parts)
            for letter, parts in sensor.components.items()
        }
        for sensor in read_recordings(job).sensors
    }


def install_badly(folder, turn_deg, reversed_letter):
    """S01 records along two directions that are `turn_deg` clockwise of north and east."""
    paths = [folder / f"waveforms/XX.S01.BH{letter}.sac" for letter in "RT"]
    r, t = (SACTrace.read(str(path)) for path in paths)
    north, east = rotate_rt_ne(r.data, t.data, gps2dist_azimuth(40, 20, r.stla, r.stlo)[2])
    for path, trace, letter, azimuth in zip(paths, (r, t), "NE", (0, 90), strict=True):
        way = np.radians(azimuth + turn_deg + 180 * (letter in reversed_letter))
        trace.data = (north * np.cos(way) + east * np.sin(way)).astype("f4")
        trace.kcmpnm = f"BH{letter}"
        trace.write(str(path))


@pytest.mark.parametrize(("turn_deg", "letter"), [(35, ""), (0, "N"), (-70, "E"), (20, "RT")])
def test_turned_and_reversed_horizontals_are_put_right(folder, turn_deg, letter):
    true = motions(folder)["S01"]
    install_badly(folder, turn_deg, letter.replace("RT", "NE"))
    found = motions(folder, [{"stations": "S01", "turn_deg": turn_deg, "reversed": letter}])["S01"]
    for component in "ZRT":
        size = abs(true[component]).max()
        np.testing.assert_allclose(found[component], true[component], atol=1e-4 * size)


def test_one_horizontal_cannot_be_turned(folder):
    (folder / "waveforms/XX.S01.BHT.sac").unlink()
    job = gpuinv.load_job(folder / "scan.toml", {"data.corrections": [{"turn_deg": 30}]})
    read = read_recordings(job)
    assert sorted(len(sensor.components) for sensor in read.sensors) == [1, 3, 3, 3]
    assert "needs both horizontals" in read.diagnostics.rejected["XX.S01..BHR"].reason


def test_a_row_holds_from_its_start_to_before_its_end(folder):
    """The event is at the very beginning of 2020."""
    (folder / "table.csv").write_text(
        "station,start,end,gain,gain_of\n"
        "S01,2020-01-01,,2,Z\nS02,,2020-01-01,3,\nS03,2019-06-01,2020-01-01T00:00:01,4,RT\n"
        "S04,2020-01-01T00:30+01:00,,5,\n"
    )
    as_they_are, found = motions(folder), motions(folder, "table.csv")
    gains = {
        name: [round(float(own[c].std() / found[name][c].std()), 3) for c in "ZRT"]
        for name, own in as_they_are.items()
    }
    assert gains == {"S01": [2, 1, 1], "S02": [1, 1, 1], "S03": [1, 4, 4], "S04": [5, 5, 5]}


def test_the_result_and_the_report_say_which_rows_were_applied(plain, folder):
    delay(folder, "S01", 15)
    rewrite(folder, "S02*Z", np.negative)
    (folder / "table.csv").write_text(
        "station,start,delay_s\nXX.S01,2019-03-01,15\nS03,2021-01-01,9\nELSEWHERE,,4\n"
    )
    entries = ["table.csv", {"stations": "S02", "reversed": "Z"}]
    found = assert_as(plain, folder, {"data.corrections": entries})
    assert found.corrections == [
        {"stations": ["XX.S01..BH"], "start": "2019-03-01T00:00:00Z", "delay_s": 15},
        {"stations": ["XX.S02..BH"], "reversed": "Z"},
    ]
    assert found.warnings == plain.warnings and plain.corrections == []
    page = report(folder / "out", figures=False).read_text()
    assert "XX.S01..BH: 15 s late" in page and "XX.S02..BH: Z reversed" in page


def test_first_motions_are_picked_on_the_corrected_records(folder):
    """The ground first moves up at 15 s. S01 records that 20 s late, and S02 upside down."""
    rng, times_s = np.random.default_rng(0), np.arange(-60, 100, 0.025)
    after_s = np.maximum(times_s - 15, 0)
    for path in map(str, folder.glob("waveforms/*Z.sac")):
        trace = SACTrace.read(path)
        pulse = np.sin(2 * np.pi * after_s) * np.exp(-after_s)
        trace.data = (1e-6 * pulse + 1e-9 * rng.normal(size=len(pulse))).astype("f4")
        trace.b, trace.delta = times_s[0], 0.025
        trace.write(path)
    delay(folder, "S01", 20)
    rewrite(folder, "S02*Z", np.negative)
    (folder / "table.csv").write_text("station,delay_s,reversed\nS01,20,\nS02,,Z\n")
    job = gpuinv.load_job(folder / "scan.toml", {"data.corrections": "table.csv"})
    onsets = find_onsets([vertical(s, {"P": 15, "S": 26}) for s in read_recordings(job).sensors])
    assert min(one.up for one in onsets) > 0.8
    assert [one.time_s for one in onsets] == pytest.approx([15] * 4, abs=0.3)


def test_a_missing_table_is_named(folder):
    with pytest.raises(gpuinv.InputError, match=r"data.corrections: there is no gone.csv"):
        quick(folder, {"data.corrections": "gone.csv"})


def test_velocity_that_is_stated_as_displacement_is_its_derivative(plain, folder):
    assert_as(plain, folder, {"data.units": "m", "data.corrections": [{"derivative": 1}]})


def test_a_shift_of_the_origin_moves_the_windows_and_the_centroid(plain, folder):
    delay(folder, "BH", 30)
    found = assert_as(plain, folder, {"event.time_shift_s": 30})
    assert found.event == plain.event.changed(name=found.event.name)
    assert found.centroid.time_s == 30 and found.centroid.time == "2020-01-01T00:00:30Z"


def test_the_high_pass_is_scipy_s_analogue_butterworth():
    f = np.append(0, np.geomspace(0.005, 1, 50))
    form = signal.butter(6, 2 * np.pi * 0.1, "high", analog=True)
    np.testing.assert_allclose(high_pass(0.1)(f), signal.freqs(*form, 2 * np.pi * f)[1], rtol=1e-6)


def test_records_and_synthetics_get_the_same_high_pass(event, plain, folder):
    """It removes a wave of 200 s that is a hundred times as loud as the signal."""
    changes = {"data.high_pass_hz": 0.04}
    clean = quick(folder, changes, method=gpuinv.linear)
    assert tensor_angle_deg(tensor_of(clean), tensor_of(plain)) < 5
    assert clean.mw == pytest.approx(plain.mw, abs=0.02)
    rewrite(
        folder, "BH", lambda x: x + 100 * abs(x).max() * np.sin(np.pi * np.arange(len(x)) / 200)
    )
    assert_as(clean, folder, changes)
    assert quick(folder, method=gpuinv.linear).misfit > 2 * plain.misfit
