import pytest

from gpuinv.catalog.template import Template
from gpuinv.errors import InputError
from gpuinv.job.base import Range

TEXT = """
[greens]
model = "m"
[search]
depths_km = { from = 1, to = 9, step = 2 }
lune = { gamma = 3, delta = 5 }
[[rules]]
set = { search.depths_km = { from = 10, to = 100 }, search.lune.gamma = 7 }
"""


@pytest.mark.parametrize("by_rule", [True, False])
def test_a_new_range_replaces_the_whole_of_the_old(tmp_path, by_rule):
    (path := tmp_path / "template.toml").write_text(TEXT)
    (tmp_path / "m").touch()
    wanted = {"from": 10, "to": 100}
    changes = {} if by_rule else {"search.depths_km": wanted, "search.lune.gamma": 7}
    template = Template(path, changes, fetches=True)
    job = template.under(list(template.rules) * by_rule, tmp_path)[0]
    assert job.search.depths_km == Range(**wanted)
    assert (job.search.lune.gamma, job.search.lune.delta) == (7, 5)


@pytest.mark.parametrize(
    ("changes", "said"), [({}, "there is no m"), ({"data.waveforms": "*.sac"}, "that are fetched")]
)
def test_what_would_fail_every_listed_event_is_refused_at_once(tmp_path, changes, said):
    (path := tmp_path / "template.toml").write_text(TEXT)
    with pytest.raises(InputError, match=said):
        Template(path, changes, fetches=True)


def test_an_empty_rule_changes_nothing_and_fetched_files_stay_named(tmp_path):
    (path := tmp_path / "template.toml").write_text(TEXT + "[[rules]]\n[rules.set.search]\n")
    (tmp_path / "m").touch()
    template = Template(path, {"data": {"exclude": "XX.A"}}, fetches=True)
    job = template.under([template.rules[1]], tmp_path)[0]
    assert (job.search.lune.gamma, job.data.waveforms) == (3, ("waveforms",))
