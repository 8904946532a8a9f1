import shutil

import pytest

from gpuinv.synthetic import write_event
from tests.command import call
from tests.events import rewrite
from tests.review.catalogs import FAULTY, MARKUP, SETTINGS


@pytest.fixture(scope="session")
def made(tmp_path_factory, event):
    """A folder with `events` and their catalog `out`. One has a reversed station, and one fails."""
    base = tmp_path_factory.mktemp("review")
    write_event(base / "events" / FAULTY, 5)
    rewrite(base / "events" / FAULTY, "S03", lambda samples: -samples)
    shutil.copytree(event[0].parent, base / "events" / MARKUP)
    (base / "events/empty").mkdir()
    call("catalog", base / "events", "--out", base / "out", *SETTINGS, code=1)
    return base


@pytest.fixture
def out(made, tmp_path):
    """A copy of that catalog, with its events beside it."""
    return shutil.copytree(made, tmp_path / "copy") / "out"
