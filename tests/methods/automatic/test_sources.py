"""Known sources, generated and real, from jobs that have no windows."""

import json
import tomllib

import numpy as np
import pytest
from obspy import UTCDateTime
from obspy.geodetics import gps2dist_azimuth
from obspy.io.sac import SACTrace
from scipy import signal

import gpuinv
from gpuinv.greens.base import Route
from gpuinv.greens.rays import Rays
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import kagan_angle_deg, norm_of_mw
from gpuinv.synthetic import MODEL, write_event
from tests.events import opened, rewrite, tensor_of
from tests.methods.automatic.runs import COARSE, chosen, codes, inverted
from tests.methods.by_hand import size_and_type
from tests.wrong_earth import EPICENTRE, write_wrong_event

DOUBLE_COUPLE = norm_of_mw(4.6) * unit_tensor(0, 0, 40, 55, -65)
WITH_INTERVALS = {"uncertainty.enabled": True, "uncertainty.models": 2, "uncertainty.bootstrap": 50}


def half_duration_s(mw):
    """Global CMT's: 1.05e-8 times the cube root of the moment in dyn cm."""
    return 1.05e-8 * 10 ** ((1.5 * mw + 16.1) / 3)


def test_a_double_couple_is_reported_as_one_with_the_other_kinds_beside_it(sound, found):
    assert found.source == "dc" and kagan_angle_deg(tensor_of(found), sound[1]) < 6
    assert (found.gamma_deg, found.delta_deg) == pytest.approx((0, 0), abs=1e-3)
    assert found.mw == pytest.approx(5, abs=0.04)
    assert found.depth_km == pytest.approx(10, abs=1.5)
    assert not found.uncertainty.evidence.double_couple_rejected
    misfits = {one.source: one.misfit for one in found.alternatives}
    assert misfits["dc"] >= misfits["deviatoric"] >= misfits["full"]
    assert found.grade in ("A", "B") and codes(found) <= {"azimuthal-gap"}


def test_a_rupture_that_starts_at_the_origin_has_its_centroid_half_way(found):
    assert found.centroid.half_duration_s == pytest.approx(half_duration_s(5), rel=0.06)
    assert found.centroid.time_s == pytest.approx(half_duration_s(5), abs=0.4)
    assert found.centroid.time.startswith("2020-01-01T00:00:0")
    assert found.solved_for == ["depth_km", "time_s"]


def test_the_intervals_hold_the_true_source_and_the_reported_one(sound, found):
    uncertainty, ends = found.uncertainty, found.uncertainty.intervals
    assert (uncertainty.method, uncertainty.models) == ("ensemble", 4)
    assert kagan_angle_deg(tensor_of(found), sound[1]) < ends.kagan_deg[1] < 20
    # An interval is stretched to hold the reported value, so it is the samples that are judged.
    # Most are double couples; those of the widest kind say what the data know of γ and δ.
    posterior = opened(sound[0].with_name("out"), "posterior")
    own, widest = (
        [size_and_type(tensor) for tensor in posterior[f"{name}_tensor_nm"].values]
        for name in ("sample", "widest")
    )
    # Four models are few: over five seeds the widths were 0.22 ± 0.04 in Mw and 5.9 ± 1.5 km.
    for key, samples, truth, most in (
        ("mw", [one["mw"] for one in own], 5, 0.37),
        ("depth_km", posterior.sample_depth_km.values, 10, 12),
        ("gamma_deg", [one["gamma_deg"] for one in widest], 0, 30),
        ("delta_deg", [one["delta_deg"] for one in widest], 0, 30),
    ):
        low, high = np.quantile(samples, [0.05, 0.95])
        assert all(low < x < high for x in (truth, getattr(found, key))), key
        assert np.ptp(ends[key]) < most, key
        if key in ("mw", "depth_km"):
            assert ends[key] == pytest.approx([low, high]), key
    assert np.ptp(ends.mw) > 0.02 and np.ptp(ends.depth_km) > 0.5
    assert list(uncertainty.breakdown) == ["stations", "model", "residual"]
    assert all(0 < own.kagan_deg[1] < 20 for own in uncertainty.breakdown.values())
    assert 3 < uncertainty.effective_stations <= 6 and len(uncertainty.jackknife) == 6


def test_the_bands_that_are_used_are_those_that_fit_best(found):
    """In a wrong Earth, the shortest periods fit worst."""
    bands = [band for band in found.automatic.bands if band.waves == "surface" and band.fit]
    used, passed_over = ([band.fit for band in bands if band.used == x] for x in (True, False))
    assert np.mean(used) > np.mean(passed_over) and max(used) > max(passed_over)
    assert not max(bands, key=lambda band: band.band_hz).used


def with_no_windows(folder, changes=None):
    """The synthetic event's job, for a double couple at its true depth."""
    bare = {"windows": {}, "search": {"source": "dc", "depths_km": [10]}}
    job = gpuinv.load_job(folder / "scan.toml", bare | COARSE | (changes or {}))
    return gpuinv.scan(job, folder / "out", threads=1)


def test_an_earth_slower_than_the_model_delays_the_windows_with_distance(tmp_path):
    """By 3 %. Love waves, at about 3.2 km/s, are then 0.0097 s late for each km."""
    layers = np.loadtxt(MODEL.splitlines()) * [1, 0.97, 0.97, 1, 1, 1]
    slower = "\n".join(" ".join(map(str, layer)) for layer in layers)
    write_event(tmp_path, 6, tensor_nm=DOUBLE_COUPLE, time_error_s=0, true_model=slower)
    love = [fit for fit in with_no_windows(tmp_path).windows if fit.component == "T"]
    total, static = (
        np.polyfit([fit.distance_km for fit in love], [fit[key] for fit in love], 1)[0]
        for key in ("total_shift_s", "static_shift_s")
    )
    assert total == pytest.approx(0.0097, rel=0.25)
    # Six distances leave the error of speed in some doubt, so only part of it is taken up.
    assert 0.1 * total < static < 1.25 * total


def test_a_poor_fit_does_not_lower_the_magnitude(tmp_path):
    """Z is put 45° ahead in phase and R 45° behind, which no shift of both can undo. Their
    amplitudes stay, but least squares would give cos 45° of the moment, or 0.1 less in Mw."""
    write_event(tmp_path, 6, tensor_nm=DOUBLE_COUPLE, time_error_s=0, noise=0.002)
    rewrite(tmp_path, "BHZ", lambda samples: (signal.hilbert(samples) * 1j**0.5).real)
    rewrite(tmp_path, "BHR", lambda samples: (signal.hilbert(samples) / 1j**0.5).real)
    found = with_no_windows(tmp_path, {"data.exclude": ["*T"]})
    assert found.correlation < 0.85 and found.mw == pytest.approx(4.6, abs=0.05)


def test_a_wrong_catalogue_entry_is_put_right(tmp_path):
    """It is 2 s early, 9 km too far south, 6 km too far east, too deep and 0.7 too small."""
    write_event(tmp_path, 6, tensor_nm=DOUBLE_COUPLE, time_error_s=0)
    wrong = {"latitude": 40 - 9 / 111.0, "longitude": 20 + 6 / 85.4, "depth_km": 20}
    wrong |= {"magnitude": 3.9, "time": "2019-12-31T23:59:58Z"}
    job = gpuinv.load_job(
        tmp_path / "scan.toml", {"event": wrong, "windows": {}, "search": {}} | COARSE
    )
    found = gpuinv.scan(job, tmp_path / "out", threads=1)
    centroid = found.centroid
    assert (centroid.north_km, centroid.east_km) == pytest.approx((9, -6), abs=2)
    assert (centroid.latitude, centroid.longitude) == pytest.approx((40, 20), abs=0.025)
    assert centroid.time_s == pytest.approx(2, abs=0.6)
    assert set(found.solved_for) == {"depth_km", "time_s", "north_km", "east_km"}
    assert kagan_angle_deg(tensor_of(found), DOUBLE_COUPLE) < 8
    assert found.mw == pytest.approx(4.6, abs=0.05) and found.depth_km == pytest.approx(10, abs=2)


@pytest.fixture(scope="module")
def slow_rupture(tmp_path_factory):
    """The records of an Mw 6.9, an eighth as loud: an Mw 6.3 that lasts twice as long as usual."""
    folder = tmp_path_factory.mktemp("slow")
    write_wrong_event(folder, 5, wrong=0, stations=4, mw=6.9, depth_km=14)
    rewrite(folder, "BH", lambda samples: samples / 8)
    return chosen(folder, {"event.magnitude": 6.3}).settings.time_function


def test_a_slow_rupture_has_a_late_centroid(slow_rupture):
    assert slow_rupture.delay_s == pytest.approx(half_duration_s(6.9), abs=0.5)


def test_a_slow_rupture_has_its_duration_measured(slow_rupture):
    assert slow_rupture.duration_s == pytest.approx(2 * half_duration_s(6.9), rel=0.2)


def test_an_explosion_is_no_double_couple(tmp_path):
    write_wrong_event(tmp_path, 3, wrong=0.3, lune=(0, 80), stations=5, mw=5, depth_km=12)
    found = inverted(tmp_path, WITH_INTERVALS)
    assert found.source == "full" and found.uncertainty.evidence.double_couple_rejected
    assert found.delta_deg == pytest.approx(80, abs=20) and found.mw == pytest.approx(5, abs=0.15)
    low, high = found.uncertainty.intervals.delta_deg
    assert 20 < low <= found.delta_deg <= high


def write_far_stations(folder, places, tensor):
    """Of an Mw 6 at 14 km, which starts at the origin."""
    rays, half_s = Rays("ak135", 14, 0.5, 300, None), half_duration_s(6)
    for name, place in places.items():
        metres, azimuth, _ = gps2dist_azimuth(*EPICENTRE, *place)
        (greens,) = rays.get(14, [Route(None, metres / 1000, azimuth)])
        f = np.fft.rfftfreq(greens.traces.shape[1], greens.dt)
        rate = np.sinc(f * half_s) ** 2 * np.exp(-2j * np.pi * f * half_s)
        for c in "ZRT":
            spectrum = np.fft.rfft(tensor @ greens.mixing(c, azimuth) @ greens.traces)
            velocity = np.fft.irfft(spectrum * rate * 2j * np.pi * f).astype("f4")
            trace = SACTrace(data=velocity, delta=greens.dt, kstnm=name, kcmpnm=f"BH{c}")
            trace.reftime = UTCDateTime(2020, 1, 1)
            trace.b, (trace.stla, trace.stlo) = greens.start_s, place
            trace.write(str(folder / f"waveforms/{name}.{c}.sac"))


def test_near_stations_get_the_layered_model_and_far_ones_rays(tmp_path):
    """These records hold rays alone, so no other wave is tried at the far stations."""
    tensor, _ = write_wrong_event(tmp_path, 2, wrong=0, stations=3, mw=6, depth_km=14)
    write_far_stations(tmp_path, {"FAR1": (0, 20), "FAR2": (50, 90)}, tensor)
    waves = ["surface", "body", "far-p", "far-s"]
    found = inverted(tmp_path, {"search.source": "dc", "automatic.bands.waves": waves})
    far = [fit for fit in found.windows if "FAR" in fit.station]
    assert {fit.set[:5] for fit in far} == {"far-p", "far-s"} and len(found.stations) == 5
    assert np.median([fit.correlation for fit in far]) > 0.9
    assert np.median([fit.amplitude_ratio for fit in far]) == pytest.approx(1, abs=0.2)
    assert kagan_angle_deg(tensor_of(found), tensor) < 6 and found.mw == pytest.approx(6, abs=0.04)
    assert gpuinv.load_job(tmp_path / "out/explicit.toml").greens.rays == "ak135"


@pytest.mark.parametrize("name", ["missouri_20211118", "ridgecrest_20190712"])
def test_a_real_earthquake_has_its_published_source(data, tmp_path, name):
    if not (folder := data.with_name("events") / name).is_dir():
        pytest.skip("the folder of real earthquakes, ../shared/events, is absent")
    assert "windows" not in tomllib.loads((folder / "scan.toml").read_text())
    published = json.loads((folder / "published.json").read_text())
    found = inverted(folder, out=tmp_path)
    assert kagan_angle_deg(tensor_of(found), unit_tensor(0, 0, *published["plane"])) < 25
    assert found.mw == pytest.approx(published["mw"], abs=0.15)
    assert abs(np.log(found.depth_km / published["depth_km"])) < np.log(2)
    assert found.source == "dc"
