import io
import json
from dataclasses import replace

import numpy as np
import obspy
import pytest
from obspy.io.quakeml.core import _validate
from obspy.io.sac import SACTrace
from scipy import stats

from gpuinv.results import exports
from gpuinv.results.reading import Result
from gpuinv.source.planes import nearest_planes
from gpuinv.source.tensors import ELEMENTS, to_matrix
from tests.command import call
from tests.events import opened, quick, tensor_of


@pytest.fixture(scope="module")
def result(event, tmp_path_factory):
    out = tmp_path_factory.mktemp("result")
    changes = {
        "event.name": "a <b> & \n é",
        "uncertainty.enabled": True,
        "search.north_km": [1],
        "search.times_s": [0.25],
        "uncertainty.samples": 400,
        "uncertainty.evidence": False,
    }
    quick(event[0].parent, changes, out)
    return Result(out)


@pytest.mark.parametrize("kind", ["quakeml", "cmtsolution"])
def test_obspy_reads_the_same_source_back(result, tmp_path, kind):
    s, path = result.solution, tmp_path / "event"
    call("export", result.path, "--format", kind, "--out", path)
    (event,) = obspy.read_events(str(path))
    tensor, origin = event.focal_mechanisms[0].moment_tensor.tensor, event.preferred_origin()
    np.testing.assert_allclose(
        [tensor[f"m_{name[1:]}"] for name in ELEMENTS], tensor_of(s), rtol=1e-6
    )
    assert (origin.latitude, origin.depth) == pytest.approx((40.009, 10_000), abs=1e-4)
    assert origin.time == obspy.UTCDateTime(2020, 1, 1, 0, 0, 0.25)
    assert kind != "quakeml" or _validate(str(path))
    compared = json.loads(
        call("compare", result.path.with_name("solution.json"), path, "--json").stdout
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
    call("export", result.path, "--format", kind, "--out", tmp_path)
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
    assert f"Mw {result.solution.mw:.2f}" in call("show", result.path.parent).stdout
    assert "Kagan angle 30.0°" in call("compare", "0/90/0", "30/90/0").stdout
    assert "no result here" in call("show", result.path.parent.parent, code=2).stderr


def zhu_and_ben_zion(tensors):
    """ζ and χ from their definitions: the trace, and the deviatoric part's middle eigenvalue."""
    values = np.linalg.eigvalsh(to_matrix(tensors))
    deviatoric = values - values.mean(axis=-1, keepdims=True)
    zeta = values.sum(axis=-1) / np.sqrt(3) / np.linalg.norm(values, axis=-1)
    return zeta, np.sqrt(1.5) * deviatoric[..., 1] / np.linalg.norm(deviatoric, axis=-1)


def gaussian_deviation(samples):
    """That of the Gaussian whose 90 % interval is as wide as these samples'."""
    return np.ptp(np.quantile(samples, [0.05, 0.95], axis=0), axis=0) / (2 * stats.norm.ppf(0.95))


def test_cap_s_iso_and_clvd_are_zeta_and_chi_with_their_standard_deviations(result):
    """Both sides come from the same samples, so they differ only by the rounding of the text."""
    words = exports.cap(result.solution).split("\n")[0].split()
    samples = opened(result.path.parent, "posterior").sample_tensor_nm.values
    best, scatter = zhu_and_ben_zion(tensor_of(result.solution)), zhu_and_ben_zion(samples)
    for name, value, sampled in zip(("ISO", "CLVD"), best, scatter, strict=True):
        found, error = map(float, words[words.index(name) + 1 :][:2])
        assert found == pytest.approx(value, abs=0.005)
        assert 0 < error == pytest.approx(gaussian_deviation(sampled), abs=0.0051)
    planes = nearest_planes(samples, tensor_of(result.solution))
    errors = np.array(words[words.index("ERR") + 1 :][:3], float)
    assert errors == pytest.approx(gaussian_deviation(planes), abs=0.501) and errors.max() > 2
    assert np.array(words[5:8], float) == pytest.approx(result.solution.planes[0], abs=0.5)


def test_cap_s_errors_are_zero_only_for_what_was_held(event, tmp_path):
    found = quick(event[0].parent, {"search.source": "deviatoric"}, tmp_path)
    words = exports.cap(found).split("\n")[0].split()
    assert (words[-6:-3], words[-1]) == (["ISO", "0.00", "0.00"], "nan")


def as_event(solution):
    return obspy.read_events(io.BytesIO(exports.quakeml(solution).encode()))[0]


def test_quakeml_has_what_agencies_associate_and_sort_by(result):
    s, event = result.solution, as_event(result.solution)
    (mechanism,), (size,), centroid = event.focal_mechanisms, event.magnitudes, event.origins[1]
    assert mechanism.triggering_origin_id == event.origins[0].resource_id
    assert (event.origins[0].latitude, event.origins[0].origin_type) == (40, "hypocenter")
    for part in (mechanism, size, centroid):
        assert (part.evaluation_mode, part.evaluation_status) == ("automatic", "preliminary")
        assert abs(part.creation_info.creation_time - obspy.UTCDateTime()) < 600
    tensor = mechanism.moment_tensor
    assert (tensor.inversion_type, tensor.category) == ("general", "regional")
    assert [tuple(used.values()) for used in tensor.data_used] == [
        ("body waves", 4, 8, 6.25, 20),
        ("surface waves", 4, 12, 10, pytest.approx(100 / 3)),
    ]
    assert (centroid.depth_type, centroid.epicenter_fixed) == ("operator assigned", True)
    assert centroid.depth_errors.upper_uncertainty is None

    values = np.linalg.eigvalsh(to_matrix(tensor_of(s)))
    axes = mechanism.principal_axes
    assert [a.length for a in (axes.p_axis, axes.n_axis, axes.t_axis)] == pytest.approx(values)
    assert tensor.scalar_moment == pytest.approx(np.linalg.norm(values) / np.sqrt(2))
    assert tensor.iso == pytest.approx(values.mean() / values.max())
    assert tensor.iso + tensor.clvd + tensor.double_couple == pytest.approx(1)
    assert 50 < tensor.variance_reduction < 100
    low, high = s.uncertainty["intervals"]["mw"]
    errors = size.mag_errors
    assert (size.mag - errors.lower_uncertainty, size.mag + errors.upper_uncertainty) == (
        pytest.approx((low, high))
    )


def test_quakeml_s_errors_of_a_searched_centroid_are_in_its_own_units(result):
    s = result.solution
    intervals = {"depth_km": [8, 11], "north_km": [-1, 2], "east_km": [-1, 0], "time_s": [0, 1]}
    uncertainty = s.uncertainty | {"intervals": intervals}
    centroid = as_event(replace(s, uncertainty=uncertainty, solved_for=list(intervals))).origins[1]
    found = [
        (errors.lower_uncertainty, errors.upper_uncertainty)
        for errors in (centroid[f"{k}_errors"] for k in ("depth", "latitude", "longitude", "time"))
    ]
    expected = [(2000, 1000), (2 / 111.03, 1 / 111.03), (1 / 85.38, 0), (0.25, 0.75)]
    np.testing.assert_allclose(found, expected, rtol=1e-3)
    assert (centroid.depth_type, centroid.time_fixed) == ("from moment tensor inversion", False)


@pytest.mark.parametrize(("longitude", "expected"), [(179.995, -179.9816), (200, -159.9766)])
def test_longitudes_stay_within_180_degrees_in_every_output(folder, longitude, expected):
    for path in folder.glob("waveforms/*"):
        trace = SACTrace.read(str(path))
        trace.evlo, trace.stlo = longitude, trace.stlo + longitude - 20
        trace.write(str(path))
    s = quick(folder, {"search.east_km": [2]})
    assert s.centroid["longitude"] == pytest.approx(expected, abs=1e-4)
    assert all(abs(place["longitude"]) <= 180 for place in (s.event, *s.stations))
    stored = replace(s, centroid=s.centroid | {"longitude": expected + 360})
    for kind in ("meca", "cmtsolution"):
        assert f"{expected:.4f}" in exports.export_text(stored, kind)
    assert as_event(stored).origins[1].longitude == pytest.approx(expected)

    run_on = exports.cmtsolution(s).replace(f"{expected:.4f}", f" {expected + 360:.4f}")
    (folder / "CMT").write_text(run_on.replace("-160.0000", " 200.0000"))
    compared = json.loads(call("compare", folder / "out", folder / "CMT", "--json").stdout)
    assert compared["distance_km"] < 0.02
