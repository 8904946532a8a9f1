import pytest

from gpuinv import InputError, load_job
from gpuinv.job.base import axis_values
from gpuinv.job.defaults import complete_windows
from gpuinv.job.load import parse_settings


@pytest.fixture
def path(tmp_path):
    (tmp_path / "job.toml").write_text('[data]\nwaveforms = "w"\n[greens]\nmodel = "m"\n')
    return tmp_path / "job.toml"


def test_settings_change_nested_keys_and_ranges_include_both_ends(path):
    settings = ["search.depths_km={from=0.1,to=0.3,step=0.1}", "search.lune.gamma=3"]
    job = load_job(path, parse_settings(settings))
    assert list(axis_values(job.search.depths_km)) == [0.1, 0.2, 0.3]
    assert job.search.make_grid().points == 3 * 41 * 72 * 18 * 36


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"windows.a.phase": "P", "windows.a.lenght_s": 3}, "Did you mean length_s"),
        ({"search.depths_km": [5, 5]}, "listed twice"),
        ({"search.source": "dc", "search.delta_deg": [0, 10]}, "delta_deg must lie"),
        ({"greens.library": "x"}, "exactly one"),
        ({"data.units": "counts"}, "data.units"),
    ],
)
def test_mistakes_name_the_file_and_the_cause(path, changes, said):
    with pytest.raises(InputError, match=rf"job\.toml.*{said}"):
        load_job(path, changes)


def test_larger_events_get_longer_periods_and_no_shift_skips_a_cycle():
    sets = [complete_windows({}, mw, [50, 300])["surface"] for mw in (2.5, 3.7, 4.5, 6, 7.5)]
    corners = [spec.band_hz[1] for spec in sets]
    assert corners == sorted(set(corners), reverse=True)
    assert all(spec.max_shift_s * spec.band_hz[1] < 0.5 for spec in sets)
