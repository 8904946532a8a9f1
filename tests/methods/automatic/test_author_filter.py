import numpy as np
import pytest
from scipy import signal

import gpuinv
from gpuinv.job.inputs import AppliedFilter
from gpuinv.results.solution import source_values
from gpuinv.source.tensors import kagan_angle_deg
from tests.events import rewrite
from tests.wrong_earth import DT, write_wrong_event

BAND = 0.04, 0.1


@pytest.mark.parametrize(("poles", "passes"), [(4, 1), (3, 1), (2, 2)])
def test_a_stated_filter_is_scipy_s_analogue_butterworth(poles, passes):
    f = np.append(0, np.geomspace(0.005, 1, 50))
    _, expected = signal.freqs(
        *signal.butter(poles, 2 * np.pi * np.array(BAND), "band", analog=True), 2 * np.pi * f
    )
    found = AppliedFilter(band_hz=BAND, poles=poles, passes=passes).gain(f)
    np.testing.assert_allclose(found, expected if passes == 1 else abs(expected) ** 2, rtol=1e-6)


def test_records_that_had_a_causal_filter_give_their_source_and_the_filter(tmp_path):
    tensor, depth_km = write_wrong_event(tmp_path, 4, wrong=0.3, stations=5, mw=5, depth_km=10)
    sections = signal.butter(4, BAND, "band", fs=1 / DT, output="sos")
    rewrite(tmp_path, "", lambda samples: signal.sosfilt(sections, samples))
    job = gpuinv.load_job(tmp_path / "scan.toml", {"uncertainty.enabled": False})
    found = gpuinv.scan(job, tmp_path / "out")
    assert kagan_angle_deg(source_values(found), tensor) < 12
    assert found.mw == pytest.approx(5, abs=0.1) and found.depth_km == pytest.approx(
        depth_km, rel=0.2
    )
    assert "records-filtered" in [one.code for one in found.warning_details]
    applied = gpuinv.load_job(tmp_path / "out/explicit.toml").data.filtered
    assert (applied.poles, applied.passes) == (4, 1)
    assert applied.band_hz == pytest.approx(BAND, rel=0.25)
