"""A fault in one channel's file, response or header costs that channel at most, and is named."""

import copy
import re
import shutil
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.core.util import get_example_file
from obspy.io.sac import SACTrace

import gpuinv
from gpuinv.data.recordings import read_data
from gpuinv.diagnostics import Diagnostics
from gpuinv.formats.miniseed import read_miniseed
from gpuinv.intake.check import check_job
from gpuinv.job.load import make_job
from gpuinv.windows.inputs import read_recordings
from tests.servers import as_counts, written

ORIGIN = {"time": "2020-01-01T00:00:00Z", "latitude": 40, "longitude": 20, "magnitude": 4.6}
ALL = {f"S0{k}": "RTZ" for k in range(1, 5)}


def read(folder, changes=None):
    return read_recordings(gpuinv.load_job(folder / "scan.toml", changes))


def components(recordings):
    return {s.codes.station: "".join(sorted(s.components)) for s in recordings.sensors}


def warned(recordings, code):
    return " ".join(w.text for w in recordings.diagnostics.warnings if w.code == code)


def gain(recordings, station, component="Z"):
    (sensor,) = (s for s in recordings.sensors if s.codes.station == station)
    ((weight, channel),) = sensor.components[component]
    return weight * channel.response(np.array([0.1]))[0]


def headers(folder, pattern="", **values):
    """A value may be a function of the trace."""
    for path in folder.glob(f"waveforms/*{pattern}*".replace("**", "*")):
        trace = SACTrace.read(str(path))
        for key, value in values.items():
            setattr(trace, key, value(trace) if callable(value) else value)
        trace.write(str(path))


@pytest.fixture
def counts(folder):
    """The event's stream and inventory, to be changed, and a function that saves and reads them."""
    stream, inventory = as_counts(folder)
    for channel in (channel for station in inventory[0] for channel in station):
        channel.response = copy.deepcopy(channel.response)

    def saved(**changes):
        stream.write(folder / "all.mseed", format="MSEED")
        inventory.write(str(folder / "stations.xml"), format="STATIONXML")
        data = {"waveforms": "*.mseed", "stations": "*.xml"} | changes
        return {"event": ORIGIN, "data": data}

    return stream, inventory, saved


def test_a_bad_response_or_station_file_costs_its_channel(folder, counts):
    _, inventory, saved = counts
    inventory[0][0][0].response.response_stages[0].input_units = "PA"
    (folder / "cut.xml").write_bytes(written(inventory, "STATIONXML")[:900])
    found = read(folder, saved())
    assert components(found) == ALL | {"S01": "RT"}
    assert found.diagnostics.rejected["XX.S01..BHZ"].code == "bad-response"
    assert "cut.xml" in warned(found, "file-damaged")


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        (r"(<Dip[^>]*>)-90.0", r"\g<1>-270", "is invalid"),
        ("<Depth.*?</Depth>", "", "depth is missing"),
    ],
)
def test_an_invalid_channel_does_not_cost_the_rest_of_its_file(folder, counts, old, new, reason):
    changes, path = counts[2](), folder / "stations.xml"
    path.write_text(re.sub(old, new, path.read_text(), count=1))
    found = read(folder, changes)
    assert components(found) == ALL | {"S01": "RT"}
    assert reason in found.diagnostics.rejected["XX.S01..BHZ"].reason


def test_of_a_long_file_only_the_hours_about_the_origin_are_read(folder, counts):
    stream, _, saved = counts
    old = stream[0].copy()
    old.data = np.random.default_rng(0).integers(-(10**6), 10**6, 400_000).astype("i4")
    old.stats.starttime -= 5 * 86_400
    old.write(folder / "old.mseed", format="MSEED")
    stream.append(old)
    job = gpuinv.load_job(folder / "scan.toml", saved())
    diagnostics = Diagnostics()
    lengths = [len(segment.samples) for segment in read_data(job, diagnostics).segments]
    assert lengths == [len(trace) for trace in stream[:-1]]
    assert list(diagnostics.rejected) == ["old.mseed"] and not diagnostics.warnings


def test_the_other_channels_settle_a_gain_that_is_stated_in_two_ways(folder, counts):
    _, inventory, saved = counts
    true = gain(read(folder, saved()), "S01")
    inventory[0][0][0].response.response_stages[0].stage_gain *= 4
    inventory[0][1][0].response.instrument_sensitivity.value *= 4
    found = read(folder, saved())
    assert [gain(found, name) for name in ("S01", "S02")] == pytest.approx([true, true], rel=1e-3)
    assert all(f"XX.{name}..BHZ" in warned(found, "response-in-doubt") for name in ("S01", "S02"))


def test_of_two_epochs_that_apply_the_later_is_used_and_a_copy_is_no_rival(folder, counts):
    _, inventory, saved = counts
    true = gain(read(folder, saved()), "S01")
    for station, factor in ((inventory[0][0], 0.25), (inventory[0][1], 1)):
        old = copy.deepcopy(station[0])
        old.start_date, station[0].start_date = (obspy.UTCDateTime(y, 1, 1) for y in (2005, 2018))
        old.response.response_stages[0].stage_gain *= factor
        old.response.instrument_sensitivity.value *= factor
        station.channels.insert(0, old)
    found = read(folder, saved())
    assert gain(found, "S01") == pytest.approx(true)
    said = warned(found, "several-epochs")
    assert "S01..BHZ" in said and "2005" in said and "S02" not in said


def test_responses_of_another_time_are_not_blamed_on_the_units(folder, counts):
    _, inventory, saved = counts
    for channel in (channel for station in inventory[0] for channel in station):
        channel.start_date = obspy.UTCDateTime(2021, 5, 1)
    with pytest.raises(gpuinv.InputError, match="2020-01-01, but from 2021-05-01") as raised:
        read(folder, saved())
    assert "units" not in str(raised.value)


def test_a_sensitivity_alone_serves_the_windows_whose_band_allows_it(folder, counts):
    _, inventory, saved = counts
    for channel in inventory[0][0]:
        channel.response.response_stages = []
    sets = {"low": (0.02, 0.1), "lower": (0.01, 0.1), "high": (0.1, 0.2)}
    windows = {name: {"phase": "S", "band_hz": band} for name, band in sets.items()}
    changes = saved() | {"windows": windows, "search.depths_km": [10], "quality.noise": False}
    found = check_job(gpuinv.load_job(folder / "scan.toml", changes), "numpy", 1, None)
    assert [s["windows"] for s in found["stations"] if "S01" in s["station"]] == [{"high": "ZRT"}]
    assert "sensitivity-only" in [w.code for w in found["warning_details"]]
    for entry in found["rejected"]:
        assert entry.code == "band-below-response" and "the lower band" in entry.windows["lower"]
        assert list(entry.windows) == ["low", "lower"]


def test_isola_s_files_serve_any_network_and_band(folder, counts):
    _, inventory, saved = counts
    true = gain(read(folder, saved()), "S02")
    rows = [f"{s.code}  {s.latitude} {s.longitude}" for s in inventory[0]]
    (folder / "net.stn").write_text("\n".join(["Station Lat Lon", *rows]))
    text = "A0\n1\ncount-->m/sec\n1e-9\nzeroes\n2\n0 0\n0 0\npoles\n2\n-0.1 0.1\n-0.1 -0.1\n"
    for name in (f"{station}BH{letter}.pz" for station in ALL for letter in "ZNE"):
        (folder / name).write_text(text)
    found = read(folder, saved(stations=["*.pz", "net.stn"]))
    assert components(found) == ALL and gain(found, "S02") == pytest.approx(true)


@pytest.fixture
def records():
    samples = np.random.default_rng(1).integers(-9999, 9999, 3000).astype("i4")
    trace = obspy.Trace(samples, {"network": "XX", "station": "ABC", "channel": "BHZ"})
    return written(trace, "MSEED", reclen=512, encoding="STEIM2"), samples


@pytest.mark.parametrize(
    ("damage", "lost", "stray"),
    [
        (lambda raw: raw[:1024] + bytes(512) + raw[1024:], 0, 512),
        (lambda raw: bytes(512) + raw, 0, 512),
        (lambda raw: raw[:1024] + b"<html>" + raw[1024:], 0, 6),
        (lambda raw: raw[:-400], 1, 0),
        (lambda raw: raw[:1200] + raw[1536:], 1, 0),
        (lambda raw: raw[:1200] + b"\x55" * 40 + raw[1240:], 1, 0),
        (lambda raw: raw[:1024] + b"\xff" * 48 + raw[1072:], 0, 512),
    ],
    ids=["blank", "blank first", "junk", "cut", "cut within", "samples", "header"],
)
def test_damage_to_miniseed_costs_one_record_and_leaves_no_wrong_sample(
    records, damage, lost, stray
):
    raw, samples = records
    saved = read_miniseed(damage(raw))
    assert (sum(saved.lost.values()), saved.stray) == (lost, stray)
    for trace in saved.stream:
        first = round(trace.stats.starttime.timestamp)
        assert trace.data.tolist() == samples[first : first + len(trace)].tolist()
    assert sum(map(len, saved.stream)) > len(samples) - 250


def test_a_file_that_cannot_be_read_costs_its_channel(folder):
    (path,) = folder.glob("waveforms/*S02*BHZ*")
    path.write_bytes(path.read_bytes()[:1000])
    found = read(folder)
    assert components(found) == ALL | {"S02": "RT"}
    assert "not a whole SAC file" in found.diagnostics.rejected[path.name].reason
    with pytest.raises(gpuinv.InputError, match="not a whole SAC file"):
        read(folder, {"data.waveforms": str(path)})


@pytest.mark.parametrize(
    ("name", "station"), [("arclink_full.seed", "FUR"), ("fullseed.mseed", "APE")]
)
def test_full_seed_brings_its_own_responses(name, station):
    trace = obspy.read(get_example_file(name))[0]
    origin = ORIGIN | {"time": trace.stats.starttime.datetime}
    tables = {
        "event": origin,
        "data": {"waveforms": get_example_file(name)},
        "greens": {"model": "m"},
    }
    found = read_recordings(make_job(tables, Path("job.toml")))
    assert not found.diagnostics.warnings
    assert all(entry.code == "not-rotated" for entry in found.diagnostics.rejected.values())
    assert station in str(found.diagnostics.rejected) or components(found) == {station: "RTZ"}


@pytest.mark.parametrize(
    "names", ["BHZ ??R ??T", "??Z ??R ??T", "VERTICAL RADIAL TRANSVER", "U R T", "UD rad tan"]
)
def test_other_names_of_the_components(folder, names):
    by_letter = dict(zip("ZRT", names.split(), strict=True))
    headers(folder, kcmpnm=lambda trace: by_letter[trace.kcmpnm[-1]], cmpinc=None)
    found = read(folder)
    assert components(found) == ALL and not found.diagnostics.rejected


def test_a_dot_in_a_station_s_name_is_part_of_it(folder):
    headers(folder, kstnm=lambda trace: f"N.{trace.kstnm}", knetwk=None)
    rows = "N.S01", "EV..N.S02..BH", "N.S03", "N.S04"
    (folder / "w").write_text("".join(f"{name} 0 1 1 1 1 1\n" for name in rows))
    found = read(folder, {"data.exclude": ["N.S03"], "data.weights": "w"})
    assert components(found) == {f"N.S0{k}": "RTZ" for k in (1, 2, 4)}
    assert not found.diagnostics.warnings


@pytest.mark.parametrize(("letters", "made"), [("NE", "RTZ"), ("12", "Z")])
def test_one_azimuth_on_both_horizontals_is_not_believed(folder, letters, made):
    names = dict(zip("RT", letters, strict=True))
    headers(folder, "S01*BH[RT]", kcmpnm=lambda t: f"BH{names[t.kcmpnm[-1]]}", cmpaz=0, cmpinc=0)
    found = read(folder)
    assert components(found) == ALL | {"S01": made}
    assert "cmpaz" in warned(found, "header-assumed")


def test_coordinates_that_are_filled_with_zeros_are_not_believed(folder):
    headers(folder, evdp=10)
    headers(folder, "S01", evla=0, evlo=0, evdp=0, mag=0)
    headers(folder, "S02", stla=0, stlo=0)
    found = read(folder, {"event": {}})
    assert (found.job.event.latitude, found.job.event.depth_km) == (40, 10)
    assert "evla and evlo" in warned(found, "header-assumed")
    assert "stla, stlo" in found.diagnostics.rejected["XX.S02..BHZ"].reason
    headers(folder, evla=0, evlo=0)
    with pytest.raises(gpuinv.InputError, match="evla and evlo are both 0"):
        read(folder, {"event": {}})


@pytest.mark.parametrize("late_s", [0, 0.7])
def test_r_and_t_from_one_live_horizontal_are_left_out(folder, late_s):
    north = SACTrace.read(str(next(folder.glob("waveforms/*S03*BHR*")))).data
    headers(folder, "S03*BHT", data=-0.3 * north, b=lambda trace: trace.b + late_s)
    found = read(folder)
    assert components(found) == ALL | {"S03": "Z"}
    assert "XX.S03..BHR and XX.S03..BHT" in warned(found, "dependent-horizontals")
    assert components(read(folder, {"quality.dead": False})) == ALL
    (folder / "w").write_text("".join(f"{name} 0 1 1 1 1 1\n" for name in ALL))
    found = read(folder, {"data.weights": "w"})
    assert components(found) == ALL and "S03" in warned(found, "dependent-horizontals")


def test_byron_s_reversed_filters_give_what_the_right_ones_do(data, tmp_path):
    mended = shutil.copytree(data / "byron/stations", tmp_path / "s", copy_function=shutil.copyfile)
    for path in (mended / f"BK.{name}.xml" for name in ("OAKV", "QRDG", "RUSS")):
        inventory = obspy.read_inventory(str(path))
        for stage in (
            s for channel in inventory[0][0] for s in channel.response.response_stages[2:]
        ):
            stage.coefficients = stage.coefficients[::-1]
        inventory.write(str(path), "STATIONXML")
    job = data / "byron/linear.toml"
    found = read_recordings(gpuinv.load_job(job))
    right = read_recordings(gpuinv.load_job(job, {"data.stations": str(mended)}))
    for name in components(found):
        assert gain(found, name) == pytest.approx(gain(right, name), rel=0.01)
        assert (name in warned(found, "response-in-doubt")) == (name in ("OAKV", "QRDG", "RUSS"))
    assert not right.diagnostics.warnings


@pytest.mark.parametrize(
    ("pattern", "named"), [("NONE.*.*", set()), ("QRDG.*.*", {"QRDG"}), ("QRDG.*.*Z", {"QRDG"})]
)
def test_a_reversed_station_or_vertical_is_named(data, tmp_path, pattern, named):
    stream = obspy.read(str(data / "byron/waveforms/*"))
    for trace in stream.select(id=f"BK.{pattern}"):
        trace.data = -trace.data
    stream.write(tmp_path / "all.mseed", format="MSEED")
    changes = {"data.waveforms": str(tmp_path / "all.mseed"), "search.depths_km": [12]}
    found = gpuinv.linear(gpuinv.load_job(data / "byron/linear.toml", changes), tmp_path / "out")
    odd = [w.stations[0] for w in found.warning_details if w.code == "station-does-not-fit"]
    assert {name.split(".")[1] for name in odd} == named


def test_data_units_is_not_blamed_where_responses_gave_the_units(folder, counts):
    changes = counts[2]() | {
        "event.magnitude": 3.5,
        "windows": {"s": {"phase": "S", "band_hz": [0.03, 0.1]}},
    }
    job = gpuinv.load_job(folder / "scan.toml", changes | {"search.depths_km": [10]})
    (far,) = (
        w for w in gpuinv.linear(job, folder / "out").warning_details if w.code == "magnitude-far"
    )
    assert "responses" in far.text and "units" not in far.text


def renamed(stream, letters):
    """Only the names tell that channels were rotated, so the samples need not be."""
    for trace in stream:
        trace.stats.channel = trace.stats.channel.translate(str.maketrans(*letters))


@pytest.mark.parametrize(("recorded", "given"), [("NE", "RT"), ("12", "RT"), ("12", "NE")])
def test_rotated_counts_take_the_response_that_their_sources_share(folder, counts, recorded, given):
    stream, inventory, saved = counts
    true = gain(read(folder, saved()), "S02")
    renamed(stream, ("NE", given))
    for station in inventory[0]:
        for channel, letter in zip(station.channels[1:], recorded, strict=True):
            channel.code = f"BH{letter}"
    for station, factor in (1, 1.04), (2, 2):
        response = inventory[0][station][2].response
        response.response_stages[0].stage_gain *= factor
        response.instrument_sensitivity.value *= factor
    found = read(folder, saved())
    assert components(found) == ALL | {"S03": "Z"}
    (sensor,) = (s for s in found.sensors if s.codes.station == "S02")
    for _, channel in sensor.components["T"]:
        assert channel.response(np.array([0.1]))[0] == pytest.approx(1.02 * true)
    assert f"rotated from BH{recorded[0]} and BH{recorded[1]}" in warned(found, "response-in-doubt")
    assert "differ by 100 %" in found.diagnostics.rejected[f"XX.S03..BH{given[0]}"].reason


@pytest.mark.parametrize(("kept", "lost"), [("Z", "horizontal"), ("NE", "vertical")])
def test_losing_a_component_at_every_station_is_a_warning(folder, counts, kept, lost):
    _, inventory, saved = counts
    assert not warned(read(folder, saved()), "channels-lost")
    for station in inventory[0]:
        station.channels = [channel for channel in station if channel.code[-1] in kept]
    assert re.search(
        f"every {lost}.*no station file", warned(read(folder, saved()), "channels-lost")
    )


def test_a_file_of_an_unknown_format_has_its_own_warning(folder):
    (folder / "waveforms/agency.sac").write_text("STATION_CODE: ABC\n0.1\n0.2\n")
    found = read(folder)
    assert "agency.sac" in warned(found, "format-unknown") and not warned(found, "file-damaged")
