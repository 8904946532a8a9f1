import re
from pathlib import Path

import pytest

from gpuinv.errors import InputError
from gpuinv.job.defaults import complete_windows, default_depths_km
from gpuinv.job.load import load_job, parse_settings
from gpuinv.job.schema import Job


def test_a_misspelt_key_gets_a_suggestion(tmp_path):
    (path := tmp_path / "job.toml").write_text('data.wavefroms = "a"\ngreens.model = "b"')
    with pytest.raises(InputError, match="Did you mean waveforms"):
        load_job(path)


def test_settings_are_toml_values_or_bare_words():
    assert parse_settings(["a.b=[5,10]", "a.c=dc"]) == {"a.b": [5, 10], "a.c": "dc"}


def test_larger_events_default_to_longer_periods():
    small, large = (complete_windows({}, mw, [50, 200])["surface"] for mw in (3, 6))
    assert large.band_hz[1] < small.band_hz[1]


def test_default_depths_surround_the_catalogues():
    assert min(default_depths_km(33)) < 33 < max(default_depths_km(33))


def test_every_key_is_documented():
    page = (Path(__file__).parents[2] / "docs/job.md").read_text(encoding="utf-8")
    keys = {
        key for table in Job.model_json_schema()["$defs"].values() for key in table["properties"]
    }
    assert keys <= set(re.findall(r"`(\w+)`", page))
