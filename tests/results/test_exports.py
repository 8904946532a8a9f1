import json

import numpy as np
import obspy
import pytest
from obspy.io.quakeml.core import _validate

from gpuinv.results import exports
from gpuinv.results.reading import Result
from gpuinv.source.tensors import ELEMENTS
from tests.command import run
from tests.events import quick, tensor_of


@pytest.fixture(scope="module")
def result(event, tmp_path_factory):
    out = tmp_path_factory.mktemp("result")
    changes = {
        "event.name": "a <b> & \n é",
        "uncertainty.enabled": True,
        "search.north_km": [1],
        "search.times_s": [0.25],
    }
    quick(event[0].parent, changes, out)
    return Result(out)


@pytest.mark.parametrize("kind", ["quakeml", "cmtsolution"])
def test_obspy_reads_the_same_source_back(result, tmp_path, kind):
    s, path = result.solution, tmp_path / "event"
    run("export", result.path, "--format", kind, "--out", path)
    (event,) = obspy.read_events(str(path))
    tensor, origin = event.focal_mechanisms[0].moment_tensor.tensor, event.preferred_origin()
    np.testing.assert_allclose(
        [tensor[f"m_{name[1:]}"] for name in ELEMENTS], tensor_of(s), rtol=1e-6
    )
    assert (origin.latitude, origin.depth) == pytest.approx((40.009, 10_000), abs=1e-4)
    assert origin.time == obspy.UTCDateTime(2020, 1, 1, 0, 0, 0.25)
    assert kind != "quakeml" or _validate(str(path))
    compared = json.loads(
        run("compare", result.path.with_name("solution.json"), path, "--json").stdout
    )
    assert compared["kagan_deg"] < 0.01 and abs(compared["difference"]["mw"]) < 1e-5


def test_meca_and_cap_lines_hold_the_source_in_their_own_conventions(result):
    s, words = result.solution, exports.meca(result.solution).split("\n")[1].split()
    np.testing.assert_allclose(
        np.array(words[3:9], float) * 10.0 ** (int(words[9]) - 7), tensor_of(s), rtol=1e-3
    )
    lines = exports.cap(s).splitlines()
    xx, xy, xz, yy, yz, zz = (
        np.array(lines[2].split()[4:], float) * float(lines[2].split()[3]) * 1e-7
    )
    np.testing.assert_allclose([zz, xx, yy, xz, -yz, -xy], tensor_of(s), atol=1e-3 * s.moment_nm)
    assert [len(line.split()) for line in lines[3:]] == [22] * 4


@pytest.mark.parametrize("kind", ["sac", "mseed"])
def test_exported_synthetics_lie_on_the_filtered_recordings(result, event, tmp_path, kind):
    run("export", result.path, "--format", kind, "--out", tmp_path)
    fit = max(
        (w for w in result.solution.windows if w["set"] == "surface"),
        key=lambda w: w["correlation"],
    )
    trace = fit["station"] + fit["component"]
    (synthetic,) = obspy.read(str(tmp_path / f"surface/{trace}.{kind}"))
    (recorded,) = obspy.read(str(event[0].parent / f"waveforms/{trace.replace('..', '.')}.sac"))
    recorded.resample(20, window=None).integrate().detrend().taper(0.05).filter(
        "bandpass", freqmin=0.03, freqmax=0.1
    )
    times = synthetic.times(reftime=recorded.stats.starttime)[20:-20]
    expected = np.interp(times, recorded.times(), recorded.data)
    assert np.linalg.norm(synthetic.data[20:-20] - expected) < 0.15 * np.linalg.norm(expected)


def test_show_and_compare_with_a_plane(result):
    assert f"Mw {result.solution.mw:.2f}" in run("show", result.path.parent).stdout
    assert "Kagan angle 30.0°" in run("compare", "0/90/0", "30/90/0").stdout
    assert "no result here" in run("show", result.path.parent.parent, code=2).stderr
