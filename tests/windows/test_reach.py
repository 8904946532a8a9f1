import pytest

import gpuinv
from gpuinv.errors import InputError
from gpuinv.greens.earth import taup
from gpuinv.job.defaults import complete_windows
from gpuinv.job.inputs import Greens
from gpuinv.windows.prepare import prepare
from tests.teleseismic import STATIONS, default_windows, write_iran


@pytest.fixture(scope="module")
def iran(tmp_path_factory):
    return write_iran(tmp_path_factory.mktemp("iran"))


def prepared(path, changes=None):
    return prepare(gpuinv.load_job(path, {"search.depths_km": [17]} | (changes or {})))


def fitted(made, component):
    (windows,) = made.windows.values()
    return {w.station.split(".")[1] for w in windows if w.component == component}


def named(texts, words):
    return {name for name in STATIONS for text in texts if words in text and f".{name}." in text}


def texts_of(made):
    return [one.text for one in made.warnings]


def test_by_default_rays_fit_no_sv_and_say_why(iran):
    made = prepared(default_windows(iran))
    assert not fitted(made, "R") and fitted(made, "T") == fitted(made, "Z") == set(STATIONS)
    reasons = [f"{entry['trace']} {entry['reason']}" for entry in made.rejected]
    assert named(reasons, "shear-coupled PL") == set(STATIONS)
    assert len(reasons) == len(STATIONS) and not made.warnings


@pytest.mark.parametrize(
    ("key", "value", "stations"),
    [("sv_range_deg", [66, 80], {"MAJO", "COL"}), ("shift_groups", ["R"], {"SLR", "MAJO"})],
)
def test_a_job_that_asks_the_default_set_for_sv_has_it_with_a_warning(iran, key, value, stations):
    made = prepared(default_windows(iran), {f"windows.s.{key}": value})
    assert fitted(made, "R") == named(texts_of(made), "shear-coupled PL") == stations


def test_a_job_s_own_sv_windows_are_fitted_with_a_warning_whose_remedy_ends_it(iran):
    made = prepared(iran)
    assert fitted(made, "R") == named(texts_of(made), "only_where_rays_hold") == set(STATIONS)
    changes = {"windows.s.only_where_rays_hold": True, "windows.s.shift_groups": ["ZR", "T"]}
    made = prepared(iran, changes)
    assert not fitted(made, "R") and fitted(made, "Z") == set(STATIONS) and not made.warnings


def test_a_station_under_34_degrees_is_left_out_by_default_and_else_warned_of(iran):
    nearer = {"event.latitude": 2, "data.exclude": ["SLR", "SCP"], "quality.enabled": False}
    made = prepared(default_windows(iran), nearer | {"windows.p.weight": 2})
    reasons = [f"{entry['trace']} {entry['reason']}" for entry in made.rejected]
    assert "KEV" not in fitted(made, "Z") | fitted(made, "T") and named(reasons, "34°") == {"KEV"}
    assert named(texts_of(prepared(iran, nearer)), "34°") == {"KEV"}
    alone = nearer | {"data.exclude": [name for name in STATIONS if name != "KEV"]}
    made = prepared(default_windows(iran), alone)
    assert fitted(made, "Z") == named(texts_of(made), "34°") == {"KEV"}


def test_a_large_earthquake_s_default_windows_end_before_pp_and_ss_at_every_station(iran):
    made = prepared(default_windows(iran), {"event.magnitude": 7.5, "quality.enabled": False})
    assert not made.warnings
    times = {
        ray.name: ray.time
        for ray in taup("ak135").get_travel_times(15, 35, ["P", "PP", "S", "SS"])[::-1]
    }
    for spec in made.settings.windows.values():
        later_s = times[2 * spec.phase] - times[spec.phase]
        assert 0.6 * later_s < (1 - spec.taper / 2) * spec.length_s - spec.before_s < later_s + 2


def test_long_windows_and_long_periods_are_warned_of_where_later_waves_are_in_them(iran):
    changes = {"windows.p.length_s": 150, "windows.s.band_hz": [0.003, 0.015]}
    texts = texts_of(prepared(iran, changes | {"quality.enabled": False}))
    assert named(texts, "reaches PP") == {"KEV", "TOL", "LZH", "KMI", "BJI"}
    assert named(texts, "such long periods") == {"KEV", "TOL"}


@pytest.mark.parametrize(("key", "degrees"), [("instaseis", (0, 180)), ("library", (60, 75))])
def test_other_green_s_functions_keep_their_long_windows_near_stations_and_sv(key, degrees):
    p, s = complete_windows({}, 7.5, [3400, 5000, 8000], greens=Greens(**{key: "x"})).values()
    assert (p.length_s, s.length_s, s.sv_range_deg) == (253, 316, degrees)
    assert not p.only_where_rays_hold and not s.only_where_rays_hold


def test_a_job_s_own_s_set_that_names_no_components_fits_sh_alone(iran):
    made = prepared(default_windows(iran), {"windows.s.phase": "S"})
    assert not fitted(made, "R") and not made.rejected and not made.warnings


@pytest.mark.parametrize(("name", "limits"), [("p", [60, 75]), ("s", [60, 200])])
def test_a_range_that_cannot_be_meant_is_refused(iran, name, limits):
    with pytest.raises(InputError, match="sv_range_deg"):
        gpuinv.load_job(iran, {f"windows.{name}.sv_range_deg": limits})


def test_a_job_has_the_earth_s_t_star_unless_it_states_one(iran):
    stated = prepared(iran, {"greens.t_star_s": [0.7, 3]}).stations
    assert {(s["p_t_star_s"], s["s_t_star_s"]) for s in stated} == {(0.7, 3)}
    derived = [s["s_t_star_s"] for s in prepared(iran).stations]
    assert 3.5 < derived[0] < 4 < 5 < derived[-1] < 5.5  # at 35° and 89°
