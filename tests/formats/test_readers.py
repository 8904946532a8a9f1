import numpy as np
import obspy
import pytest
from pytest import approx

from gpuinv.errors import InputError
from gpuinv.formats import events, models, stations, tables, waveforms, weights


def test_every_real_weight_file_gives_a_row_per_station(data):
    for path in (data / "formats/weights").iterdir():
        lines = [x for x in path.read_text().splitlines() if x.partition("#")[0].strip()]
        assert len(weights.read_weights(path)) == len(lines)


def test_every_real_model_is_a_solid(data):
    for path in (data / "formats/models").iterdir():
        model = models.read_model(path)
        assert model.vp_km_s / model.vs_km_s == approx(1.8, abs=0.4), path.name
    assert models.read_model(data / "formats/models/hk").vp_km_s[0] == approx(3.18 * 1.73)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_tables_are_read_as_windows_programs_write_them(tmp_path, encoding):
    (path := tmp_path / "t.csv").write_bytes("Mrr;mtt\r\n1.5;2,5\r\n".encode(encoding))
    table = tables.read_table(path)
    assert table.numbers("mrr") == [1.5]
    with pytest.raises(InputError, match=r"line 2.*decimal comma"):
        table.numbers("mtt")


@pytest.mark.parametrize("kind", ["SAC", "MSEED"])
def test_waveforms_are_read_as_obspy_wrote_them(tmp_path, kind):
    trace = obspy.read()[0]
    trace.write(str(tmp_path / "trace"), format=kind)
    (segment,) = waveforms.read_waveforms(tmp_path / "trace")
    assert (segment.id, segment.dt) == (trace.id, 0.01)
    assert segment.start == approx(trace.stats.starttime.timestamp, abs=1e-3)
    assert segment.samples == approx(trace.data)


def test_a_quakeml_depth_is_given_in_km(tmp_path):
    obspy.read_events()[:1].write(str(tmp_path / "event.xml"), format="QUAKEML")
    assert events.read_origin(tmp_path / "event.xml")["depth_km"] == 1


def test_pole_zeros_that_are_not_listed_lie_at_the_origin(tmp_path):
    (path := tmp_path / "SACPZ.XX.ABC.00.BHZ").write_text("ZEROS 1\nPOLES 1\n-1 0\nCONSTANT 4\n")
    (epoch,) = stations.read_stations(path)
    assert epoch.id == "XX.ABC.00.BHZ"
    assert epoch.response(np.array([0.5 / np.pi])) == approx([4j / (1j + 1)])
