import numpy as np
import pytest
from obspy.geodetics import gps2dist_azimuth
from obspy.io.sac import SACTrace

from gpuinv.errors import InputError
from gpuinv.job.load import load_job
from gpuinv.synthetic import write_event
from gpuinv.windows.prepare import prepare
from gpuinv.windows.types import Centroid


def run(folder, changes=None):
    return prepare(load_job(folder / "scan.toml", {"search.depths_km": [10]} | (changes or {})))


def first_station(prepared):
    return {
        (w.set_name, w.component): w for w in prepared.windows[Centroid(10)] if "S01" in w.station
    }


def weighted(folder, text):
    (folder / "weights.dat").write_text(text)
    return run(folder, {"data.weights": "weights.dat"})


def record(folder, component):
    return str(folder / f"waveforms/XX.S01.BH{component}.sac")


def close(a, b, share):
    return np.abs(a - b).max() < share * np.abs(b).max()


def test_a_positive_static_delays_the_synthetic(folder):
    plain = first_station(run(folder, {"windows.surface.taper": 0}))
    dt = plain["surface", "Z"].dt
    (folder / "weights.dat").write_text(f"S01 0 1 1 1 1 1 0 0 0 0 {2 * dt} {-dt}")
    changes = {"windows.surface.taper": 0, "data.weights": "weights.dat"}
    moved = first_station(run(folder, changes))
    for component, samples in (("Z", 2), ("R", 2), ("T", -1)):
        a, b = plain["surface", component], moved["surface", component]
        assert b.static_s == samples * dt
        assert close(b.data, a.data, 1e-9)
        assert close(b.greens[:, 2:-2], np.roll(a.greens, samples, axis=1)[:, 2:-2], 0.01)


def test_a_p_time_moves_the_window_with_its_synthetic(folder):
    plain = first_station(run(folder))["body", "Z"]
    pick = plain.start_s + 8 + 1.5
    moved = first_station(weighted(folder, f"S01 0 1 1 1 1 1 {pick}"))["body", "Z"]
    assert (moved.start_s - plain.start_s, moved.static_s) == pytest.approx((1.5, 1.5))
    assert close(moved.greens, plain.greens, 0.01)


def test_stations_and_weight_rows_without_a_partner_are_reported(folder):
    prepared = weighted(folder, "S01 0 1 0 2 0 0\nNONE 0 1 1 1 1 1")
    assert [(w.set_name, w.weight) for w in prepared.windows[Centroid(10)]] == [
        ("body", 1),
        ("surface", 2),
    ]
    assert any("NONE" in one.text for one in prepared.warnings)
    assert {
        "trace": "XX.S02..BHZ",
        "reason": "it is not in the weight file",
        "code": "no-weight",
    } in prepared.rejected


def test_horizontals_of_any_azimuth_are_rotated(folder):
    expected = first_station(run(folder))
    r, t = (SACTrace.read(record(folder, component)) for component in "RT")
    away = gps2dist_azimuth(r.evla, r.evlo, r.stla, r.stlo)[2] + 180
    radial, transverse = r.data.copy(), t.data.copy()
    for trace, old, name, azimuth in ((r, "R", "BH1", 25), (t, "T", "BH2", 115)):
        angle = np.radians(azimuth - away)
        trace.data = (radial * np.cos(angle) + transverse * np.sin(angle)).astype("f4")
        trace.kcmpnm, trace.cmpaz = name, azimuth
        trace.write(record(folder, old))
    got = first_station(run(folder))
    assert all(close(got[key].data, window.data, 1e-5) for key, window in expected.items())


def test_channels_of_one_sensor_keep_their_own_clocks(folder):
    """A record that starts a step of the windows later gives data that are a sample later."""
    changes = {"windows.surface.taper": 0}
    plain, trace = first_station(run(folder, changes)), SACTrace.read(record(folder, "T"))
    trace.b += plain["surface", "T"].dt
    trace.write(record(folder, "T"))
    moved = first_station(run(folder, changes))
    assert close(moved["surface", "Z"].data, plain["surface", "Z"].data, 1e-3)
    assert close(moved["surface", "T"].data[1:], plain["surface", "T"].data[:-1], 0.01)


@pytest.mark.parametrize(
    ("damage", "word"),
    [
        (lambda x: np.append(x, np.nan), "NaN"),
        (np.zeros_like, "dead"),
        (lambda x: x[: len(x) // 8], "misses"),
        (lambda x: x * 300, "louder"),
        (lambda x: x * 1e-5, "quieter"),
    ],
)
def test_a_flawed_record_is_rejected_with_its_reason(folder, damage, word):
    trace = SACTrace.read(record(folder, "Z"))
    trace.data = damage(trace.data).astype("f4")
    trace.write(record(folder, "Z"))
    prepared = run(folder)
    (rejection,) = prepared.rejected
    assert rejection["trace"] == "XX.S01..BHZ"
    assert word in rejection["reason"]
    assert {component for _, component in first_station(prepared)} == {"R", "T"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data.exclude": "*"}, "no trace is usable"),
        ({"data.units": None}, "units of .* are unknown"),
        ({"windows.body.band_hz": [0.05, 1.2]}, "Nyquist"),
    ],
)
def test_an_unusable_job_is_an_input_error(folder, changes, message):
    with pytest.raises(InputError, match=message):
        run(folder, changes)


def test_the_synthetic_event_is_reproducible(event, tmp_path):
    assert write_event(tmp_path, stations=4) == event[1]
    for path in tmp_path.glob("waveforms/*"):
        assert path.read_bytes() == (event[0].parent / "waveforms" / path.name).read_bytes()
