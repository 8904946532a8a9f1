import json
import runpy
from pathlib import Path

import numpy as np
import obspy
import pytest
from matplotlib.figure import Figure

import gpuinv
from gpuinv.intake.fetch import quakeml
from gpuinv.source.tensors import ELEMENTS, magnitude
from tests.command import call
from tests.servers import as_counts

EXAMPLE = Path(__file__).parents[1] / "examples/obspy_objects.py"
ORIGIN = {"time": "2020-01-01", "latitude": 40, "longitude": 20, "depth_km": 10, "magnitude": 4.6}
SETTINGS = {"windows.s.phase": "S", "search.depths_km": [10], "data.units": "m/s"}


def test_the_example_gets_the_source_that_the_command_gets_from_the_files(
    event, tmp_path, monkeypatch
):
    (stream, inventory), model = as_counts(event[0].parent), event[0].with_name("crust.model")
    for name, thing, kind in (
        ("waveforms", stream, "MSEED"),
        ("stations", inventory, "STATIONXML"),
    ):
        (tmp_path / name).mkdir()
        thing.write(str(tmp_path / name / "all"), kind)
    (tmp_path / "event.xml").write_bytes(quakeml(ORIGIN))
    (tmp_path / "job.toml").write_text(
        'event.file = "event.xml"\ndata = { waveforms = "waveforms", stations = "stations" }\n'
        f'greens.model = "{model}"\nsearch.source = "dc"\n'
    )
    done = call("scan", tmp_path / "job.toml", "--out", tmp_path / "a", "--json", "--no-figures")
    expected = json.loads(done.stdout)
    monkeypatch.setattr("sys.argv", ["", str(tmp_path), str(model), str(tmp_path / "b")])
    runpy.run_path(str(EXAMPLE))
    (found,) = obspy.read_events(str(tmp_path / "b/event.xml"))
    tensor = found.preferred_focal_mechanism().moment_tensor.tensor
    values = [tensor[f"m_{name[1:]}"] for name in ELEMENTS]
    assert values == pytest.approx(list(expected["tensor_nm"].values()), rel=1e-6)
    assert found.preferred_origin().depth == pytest.approx(1000 * expected["depth_km"])
    assert len(obspy.read(str(tmp_path / "b/synthetics.mseed"))) >= len(expected["windows"])
    assert (tmp_path / "b/beachball.png").stat().st_size > 1000


def inverted(folder, stream=None, **settings):
    stream = stream or obspy.read(str(folder / "waveforms/*"))
    model = folder / "crust.model"
    return gpuinv.invert(stream, None, None, model, settings=SETTINGS | settings, method="linear")


def test_trimmed_sac_traces_stand_on_their_headers_and_are_left_unchanged(folder, event):
    stream = obspy.read(str(folder / "waveforms/*"))
    stream.trim(stream[0].stats.starttime + 7)
    before = stream.copy()
    inversion = inverted(folder, stream, **{"windows.s.distance_power": 0})
    assert stream == before
    assert inversion.solution.mw == pytest.approx(
        magnitude(np.array(event[1]["tensor_nm"])), abs=0.05
    )
    assert inversion.solution.event.time.startswith("2020-01-01T00:00:00")
    data, synthetics = inversion.recordings(), inversion.synthetics()
    assert [trace.id for trace in data] == [trace.id for trace in synthetics]
    on_data_times = [
        np.interp(d.times("timestamp"), s.times("timestamp"), s.data)
        for d, s in zip(data, synthetics, strict=True)
    ]
    a, b = np.concatenate([trace.data for trace in data]), np.concatenate(on_data_times)
    assert (a - b) @ (a - b) / (a @ a) == pytest.approx(inversion.solution.misfit, abs=0.03)
    assert isinstance(inversion.figures("waveforms", order="azimuth")[0], Figure)


def test_a_masked_stretch_is_a_gap(folder):
    stream = obspy.read(str(folder / "waveforms/*"))
    (trace,) = stream.select(station="S02", component="Z")
    times = trace.times("timestamp") - obspy.UTCDateTime(2020, 1, 1).timestamp
    trace.data = np.ma.masked_where((times > 35) & (times < 40), trace.data)
    (entry,) = inverted(folder, stream).solution.rejected
    assert entry.trace == "XX.S02..BHZ" and "has a gap" in entry.reason


def test_mistakes_are_input_errors(folder):
    stream = obspy.read(str(folder / "waveforms/*"))
    with pytest.raises(gpuinv.InputError, match="inventory: this is a str"):
        gpuinv.invert(stream, "stations.xml", None, "ak135")
    with pytest.raises(gpuinv.InputError, match=r"units of .* are unknown"):
        gpuinv.invert(stream, None, None, "ak135")
    with pytest.raises(gpuinv.InputError, match="Did you mean source"):
        inverted(folder, **{"search.sorce": "dc"})
