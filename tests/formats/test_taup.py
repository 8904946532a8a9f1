from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from obspy.taup.velocity_model import VelocityModel

from gpuinv.errors import InputError
from gpuinv.formats.models import read_model
from gpuinv.formats.taup import read_taup

PACKAGED = Path(str(files("obspy") / "taup" / "data"))
CRUST = "0 5.2 3 2.5 200 100\n35 5.2 3 2.5 200 100\nmantle\n35 7.8 4.5 3.3 900 500\n"


def saved(tmp_path, text, name="model"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize(
    "name", sorted(path.name for path in PACKAGED.iterdir() if path.suffix in (".nd", ".tvel"))
)
def test_every_model_of_obspy_is_read_as_obspy_reads_it(tmp_path, name):
    theirs = VelocityModel.read_velocity_file(str(PACKAGED / name))
    path = saved(tmp_path, (PACKAGED / name).read_text())
    profile, model = read_taup(path), read_model(path)
    middles = (theirs.layers["top_depth"] + theirs.layers["bot_depth"]) / 2
    expected = [theirs.evaluate_below(middles, key) for key in "psd"]
    assert profile.at(middles)[:3] == pytest.approx(np.array(expected))
    assert profile.depth_km[-1] == theirs.radius_of_planet
    if name.endswith(".nd"):
        assert profile.discontinuities_km["outer-core"] == theirs.cmb_depth
    fine = np.arange(0.05, 1000, 0.1)
    thickness = np.diff([*model.top_km, 1000])
    for key, speeds in ("p", model.vp_km_s), ("s", model.vs_km_s):
        time_s = np.sum(0.1 / theirs.evaluate_below(fine, key))
        assert np.sum(thickness / speeds) == pytest.approx(time_s, rel=1e-3)
    assert model.spherical


def test_prem_has_its_published_q():
    profile = read_taup(PACKAGED / "prem.nd")
    assert profile.at(np.array([150, 500, 2000, 6000]))[4] == pytest.approx([80, 143, 312, 85])
    assert not profile.notes


def test_a_model_without_q_takes_ak135_f_s_on_the_right_side_of_the_core():
    profile = read_taup(PACKAGED / "iasp91.tvel")
    core = np.flatnonzero(profile.vs_km_s == 0)
    assert "ak135-f" in profile.notes[0]
    assert profile.qs[[0, core[0] - 1, core[-1] + 1]] == pytest.approx([600, 274, 85], rel=0.01)
    assert profile.qp[core].min() > 5e4


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("model", CRUST),
        ("model", "depth vp vs rho qp qs\n" + CRUST.replace("mantle\n", "")),
        ("a.nd", "/* two\nlines */\n" + CRUST.replace("mantle", "MOHO // named") + "# end"),
        ("a.tvel", "1 - P\n2 - S 3 4 5 6 7 8\n" + CRUST.replace("mantle\n", "")),
        ("a.tvel", CRUST.replace("mantle\n", "") + "300 7.8 4.5 3.3 900 500\n"),
    ],
)
def test_even_layers_are_those_of_the_other_formats(tmp_path, name, text):
    model = read_model(saved(tmp_path, text, name))
    expected = [[0, 35], [5.2, 7.8], [3, 4.5], [2.5, 3.3], [200, 900], [100, 500]]
    assert model.columns.tolist() == expected and model.spherical is None


def test_a_steep_gradient_under_water_keeps_its_travel_time(tmp_path):
    model = read_model(saved(tmp_path, "0 1.5 0\n2 1.5 0\n2 2 1\n10 6 3.5\n", "basin.nd"))
    assert (model.sea_floor_km, model.density_g_cm3[0], len(model.notes)) == (2, 1.03, 2)
    time_s = np.sum(np.diff(model.top_km[1:]) / model.vs_km_s[1:-1])
    assert time_s == pytest.approx(8 / 2.5 * np.log(3.5), rel=1e-3)
    assert (model.top_km[-1], model.vs_km_s[-1]) == (10, 3.5)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("35 7.8", "30 7.8", "line 4.*30 follows 35"),
        ("35 ", "35000 ", "line 2.*depths in km"),
        (" 900 500", "", "line 4.*cut short"),
        ("7.8 4.5", "7800 4500", "line 4.*km/s"),
        ("35 5.2 3 ", "35 5.2 0 ", "line 2.*no interface"),
        ("7.8 4.5", "7.8 0", "fluid at 35 km"),
        ("0 5.2", "1 5.2", "line 1.*not at 0 km"),
    ],
)
def test_mistakes_are_named_with_their_line(tmp_path, old, new, said):
    with pytest.raises(InputError, match=said):
        read_model(saved(tmp_path, CRUST.replace(old, new), "a.nd"))
