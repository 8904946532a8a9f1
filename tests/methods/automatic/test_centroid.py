import pytest

from gpuinv.diagnostics import Diagnostics
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.event import load_event
from gpuinv.methods.automatic.fit import fit_source
from gpuinv.methods.automatic.steps.bands import with_stations
from gpuinv.methods.automatic.steps.duration import best_duration
from gpuinv.methods.automatic.steps.weights import first_weights
from gpuinv.methods.automatic.waveforms import cut_waveforms
from gpuinv.methods.automatic.waves import Band, waves_of
from gpuinv.windows.types import Centroid
from tests.events import rewrite
from tests.methods.automatic.runs import job_of
from tests.wrong_earth import write_wrong_event


def test_bands_as_short_as_a_rupture_measure_its_duration(tmp_path):
    """The records of an Mw 5.8, which lasts 3.9 s, made as loud as those of one twice as long."""
    write_wrong_event(tmp_path, 5, wrong=0, stations=4, mw=5.8, depth_km=14)
    rewrite(tmp_path, "BH", lambda samples: 8 * samples)
    event, centroid = load_event(job_of(tmp_path), 1), Centroid(14, time_s=1.94)
    surface = waves_of(event.rules)[0]
    bands = with_stations(event, [Band(surface, s, 2.5 * s) for s in (6.3, 10, 25)], centroid)
    choices = Choices(centroid=centroid, mw=6.4, duration_s=7.7, depths_km=(14,), bands=bands)
    waveforms = cut_waveforms(event, choices, Diagnostics())
    tables = waveforms.tables(0 * waveforms.max_shifts_s, waveforms.max_shifts_s)
    fit = fit_source(waveforms, tables, first_weights(waveforms))
    assert best_duration(fit, event.rules.centroid) == (pytest.approx(3.9, rel=0.25), True)
