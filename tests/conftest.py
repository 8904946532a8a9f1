from importlib.util import find_spec
from pathlib import Path

import pytest

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip("the folder of real events, ../shared/data, is absent")
    return DATA


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GPUINV_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def event(tmp_path_factory, private_cache):
    """The job file of a small synthetic event, and its true source. Tests must not change it."""
    if not find_spec("pygrt"):
        pytest.skip("PyGRT is not installed")
    from gpuinv.synthetic import write_event

    folder = tmp_path_factory.mktemp("event")
    return folder / "scan.toml", write_event(folder, stations=4)
