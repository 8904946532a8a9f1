"""`gpuinv greens`, and what gpuinv reads back. test_pyrocko.py has Pyrocko read it."""

import errno
import shutil
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from scipy.special import erf
from typer.testing import CliRunner

import gpuinv
from gpuinv.cli import app
from gpuinv.diagnostics import Diagnostics
from gpuinv.errors import InputError, OutputError
from gpuinv.files import locked
from gpuinv.formats.models import read_model
from gpuinv.formats.pyrocko.config import read_config
from gpuinv.formats.sac import read_sac
from gpuinv.greens.base import Fundamentals, Needs, SetNeeds
from gpuinv.greens.choice import open_provider
from gpuinv.greens.layered import Layered
from gpuinv.greens.stores import export
from gpuinv.greens.stores.resampling import resampled
from gpuinv.job.inputs import Greens
from gpuinv.source.kinds import TENSOR
from gpuinv.synthetic import MODEL
from tests.greens.stores import GRID, greens_command, opened
from tests.greens.traces import difference, in_band, routes

SMALL = "--depths", "10", "--distances", "50,62.5", "--highest-hz", "0.16"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    greens_command(folder, "my-crust", *GRID)
    return folder / "my-crust"


def computed(folder, depth_km, route):
    model = read_model(folder / "crust.model")
    return Layered(model, 0.16, 330, 1, cached=False).get(depth_km, route)[0]


def velocity(greens, band_hz=(0.02, 0.16), until_s=120):
    if greens.derivative == 0:
        steps = np.diff(greens.traces, append=greens.traces[:, -1:]) / greens.dt
        f = np.fft.rfftfreq(2 * steps.shape[1])
        exact = np.fft.irfft(np.fft.rfft(steps, 2 * steps.shape[1]) / np.sinc(f))
        greens = replace(greens, traces=exact, start_s=greens.start_s + greens.dt / 2)
    return in_band(greens, band_hz, until_s)


def worst(ours, theirs):
    return max(map(difference, velocity(ours), velocity(theirs)))


@pytest.mark.parametrize(
    ("depth", "km", "within"), [(6, 40, 1e-3), (14, 200, 1e-3), (9, 122, 0.01)]
)
def test_a_store_gives_back_the_model_s_green_s_functions(store, depth, km, within):
    provider, warnings = opened(store)
    (ours,), theirs = provider.get(depth, routes(km)), computed(store.parent, depth, routes(km))
    assert worst(ours, theirs) < within and not warnings
    assert ours.arrivals_s == pytest.approx(theirs.arrivals_s, abs=0.15)
    assert ours.takeoffs_deg == pytest.approx(theirs.takeoffs_deg, abs=2)


def test_a_job_finds_the_same_source_with_the_store_as_with_its_model(store, folder):
    def solved(out, **greens):
        job = gpuinv.load_job(folder / "scan.toml", {"uncertainty.enabled": False} | greens)
        return gpuinv.linear(job, folder / out, threads=1)

    direct, stored = solved("direct"), solved("stored", greens={"library": str(store)})
    assert (stored.depth_km, stored.warnings) == (direct.depth_km, direct.warnings)
    ours, theirs = (np.array([*one.tensor_nm.values()]) for one in (stored, direct))
    assert difference(ours, theirs) < 0.005


def test_a_store_has_a_name_that_pyrocko_takes_and_the_size_that_was_estimated(store):
    config = read_config(store)
    assert (config.name, config.sample_rate_hz, config.shape) == ("my_crust", 2, (1, 5, 41))
    said = greens_command(store.parent, "not-written", *GRID, "--dry-run")
    megabytes = sum(path.stat().st_size for path in store.iterdir() if path.is_file()) / 1e6
    assert float(said.split("about ")[1].split()[0]) == pytest.approx(megabytes, rel=0.05)
    assert sorted(path.name for path in store.parent.iterdir()) == ["crust.model", "my-crust"]


def test_an_fk_library_has_fk_s_files_and_gives_the_model_s(tmp_path):
    greens_command(tmp_path, "hk", *SMALL, "--format", "fk")
    names = {path.name for path in (tmp_path / "hk/hk_10").iterdir()}
    assert names == {f"{km}.grn.{end}" for km in ("50", "62.5") for end in "012345678abc"}
    assert not read_sac(tmp_path / "hk/hk_10/50.grn.2").data.any()
    (ours,) = opened(tmp_path / "hk")[0].get(10, routes(62.5))
    theirs = computed(tmp_path, 10, routes(62.5))
    assert worst(ours, theirs) < 1e-3 and ours.arrivals_s == pytest.approx(theirs.arrivals_s)
    assert ours.takeoffs_deg == pytest.approx(theirs.takeoffs_deg)


def test_buried_receivers_under_water_in_several_lots_and_at_a_low_rate(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_CYCLES_AT_ONCE", 1)
    options = "--burial-km", "2", "--sample-rate", "1", "--length-s", "200"
    greens_command(tmp_path, "sea", *SMALL, *options, model="3 0 1.5 1.03 0 0\n" + MODEL)
    provider, warnings = opened(tmp_path / "sea")
    (ours,) = provider.get(10, routes(62.5, burial_km=2))
    assert worst(ours, computed(tmp_path, 10, routes(62.5, burial_km=2))) < 1e-3 and not warnings
    assert read_config(tmp_path / "sea").receivers.first_km == 5 and provider.shallowest_km == 3
    assert ours.start_s + ours.dt * (ours.traces.shape[1] - 1) == 200


@pytest.mark.parametrize(("given", "wanted"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_a_provider_s_displacement_or_velocity_is_resampled_with_its_gain(given, wanted):
    def step(t):
        return [1 + erf((t - 30) / 3), 2 / 3 / np.sqrt(np.pi) * np.exp(-(((t - 30) / 3) ** 2))]

    traces = step(-3.3 + 0.7 * np.arange(200))[given][None]
    greens = Fundamentals(traces, -3.3, 0.7, given, 0, {}, gain=lambda f: 2 + 0 * f)
    made = resampled(greens, wanted, 0.5, -40, 250)
    assert made[0] == pytest.approx(2 * step(0.5 * np.arange(-40, 210))[wanted], abs=1e-8)


def test_a_job_s_model_is_found_beside_it(folder, tmp_path):
    words = ["greens", str(folder / "scan.toml"), "--out", str(tmp_path / "out"), *SMALL]
    CliRunner().invoke(app, [*words, "--set", "greens.spherical=true"], catch_exceptions=False)
    assert read_config(tmp_path / "out").earth[-1].tolist() == [1000, 7.9, 4.5, 3.3]


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/notes").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        greens_command(tmp_path, "out", *SMALL)
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["mine"]


def test_a_run_that_fails_leaves_nothing_and_a_killed_one_is_cleared_away(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OutputError, match="disk is full"):
        patch.setattr("os.fsync", full)
        greens_command(tmp_path, "out", *SMALL)
    assert [path.name for path in tmp_path.iterdir()] == ["crust.model"]
    (tmp_path / ".out.unfinished/out/phases").mkdir(parents=True)
    with locked(tmp_path / ".out.unfinished"), pytest.raises(OutputError, match="another run"):
        greens_command(tmp_path, "out", *SMALL)
    assert (tmp_path / ".out.unfinished/out/phases").exists()
    greens_command(tmp_path, "out", *SMALL)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["crust.model", "out"]


def test_a_store_too_large_for_the_disk_is_refused_at_once(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=1e6)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(OutputError, match="1 MB are free"):
        greens_command(tmp_path, "out", *GRID)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--depths", "5;10"), "not an axis"),
        (("--depths", "10:5:1"), "does not give"),
        (("--depths", "5:10:0"), "does not give"),
        (("--depths", "5000"), "from 0 to 800"),
        (("--distances", "nan"), "from 0 to 20015"),
        (("--distances", "10,20,50"), "even steps"),
        (("--depths", "0", "--distances", "0"), "on the receiver"),
        (("--highest-hz", "0"), "--highest-hz"),
        (("--highest-hz", "200"), "too long.*--highest-hz"),
        (("--sample-rate", "0.3"), "--sample-rate"),
        (("--length-s", "5"), "end after P"),
        (("--burial-km", "-1"), "--burial-km"),
        (("--format", "cps"), "pyrocko or fk"),
        (("--format", "fk", "--forces"), "of tensors"),
        (("--set", "greens.rays=ak135"), "nothing else"),
        (("--set", "search.source=dc"), "cannot be set"),
        (("scan.toml",), "named twice"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        greens_command(tmp_path, "out", *SMALL, *options)
    assert [path.name for path in tmp_path.iterdir()] == ["crust.model"]


def test_a_whole_earth_s_store_gives_back_the_earth_s_green_s_functions(tmp_path):
    """The file has an ocean, which the Earth and its store both replace by rock."""
    rows = (files("obspy") / "taup/data/prem.nd").read_text().splitlines()
    ocean = ["0 1.45 0 1.02 57822 0", "3 1.45 0 1.02 57822 0", "3 5.8 3.2 2.6 1456 600"]
    (tmp_path / "wet.nd").write_text("\n".join([*ocean, *rows[1:]]))
    words = ["greens", "--earth", tmp_path / "wet.nd", "--out", tmp_path / "wet", "--threads=1"]
    words += ["--depths", "100", "--distances", "4000,4100", "--highest-hz", "0.005"]
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    sets = {"one": SetNeeds("S", 0.005, 600, 600)}
    needs = Needs(TENSOR, sets, 0, 0, routes(4000), 0, [100], 100)
    earth = open_provider(Greens(earth="wet.nd"), tmp_path, needs, 1, Diagnostics())
    (ours,) = opened(tmp_path / "wet", 0.005, 600)[0].get(100, routes(4000))
    (theirs,) = earth.get(100, routes(4000))
    assert ours.arrivals_s == pytest.approx(theirs.arrivals_s, abs=2)
    pair = (velocity(greens, (0.002, 0.005), 1400) for greens in (ours, theirs))
    assert max(map(difference, *pair)) < 0.02
