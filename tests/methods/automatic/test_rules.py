"""The rules are keys, and the manual says which defaults an automatic job changes."""

import pytest

from gpuinv.job.defaults import AUTOMATIC_DEFAULTS
from gpuinv.job.schema import SECTIONS
from tests.events import rewrite
from tests.methods.automatic.runs import chosen, job_of
from tools.job_reference import CHOSEN

ONE_DEPTH = {"search.depths_km": [10], "automatic.entry.enabled": False}


def test_the_rules_for_bands_are_obeyed(sound):
    rules = {"periods_s": [8, 15, 30], "width": 3, "surface_bands": 2, "body_bands": 0}
    sets = chosen(sound[0], ONE_DEPTH | {"automatic.bands": rules}).settings.windows
    assert len(sets) == 2 and set(sets) < {"surface_8s", "surface_15s", "surface_30s"}
    assert [s.band_hz[1] / s.band_hz[0] for s in sets.values()] == pytest.approx([3, 3], rel=0.01)


def test_the_rule_for_a_gain_is_obeyed(copy):
    rewrite(copy, "S04", lambda samples: 4 * samples)
    assert chosen(copy, ONE_DEPTH).account.faults == []
    (fault,) = chosen(
        copy, ONE_DEPTH | {"automatic.faults.max_amplitude_ratio": 2.5}
    ).account.faults
    assert (fault.station, fault.components) == ("XX.S04..BH", "ZRT")
    assert fault.gain == pytest.approx(4, rel=0.2)


def test_the_manual_lists_every_key_that_an_automatic_job_changes(sound):
    job, explicit = job_of(sound[0]), chosen(sound[0]).settings
    changed = {
        f"{section}.{key}"
        for section in SECTIONS
        if section not in ("windows", "event")
        for key, value in getattr(explicit, section)
        if value != getattr(getattr(job, section), key)
    }
    listed = {f"{section}.{key}" for section, own in AUTOMATIC_DEFAULTS.items() for key in own}
    assert len(changed) > 10 and changed <= listed | CHOSEN.keys()
