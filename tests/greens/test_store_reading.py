"""Pyrocko's stores as users have them. These are written by hand, from Stokes's solution."""

import struct
from itertools import product

import numpy as np
import pytest

from gpuinv.errors import InputError
from gpuinv.formats.standard_earths import standard_profile
from gpuinv.greens.earth import KM_PER_DEGREE, first_arrivals
from gpuinv.greens.stores.arrivals import EarthRays
from gpuinv.source.kinds import FORCE
from gpuinv.source.tensors import to_matrix
from tests.greens.stores import (
    CONFIG,
    ELEMENTS,
    RATE,
    elastic10,
    motion,
    of_tensor,
    opened,
    stokes,
    write_store,
)
from tests.greens.traces import difference, routes

DEPTHS, DISTANCES = (6, 8, 10, 12), (30, 35, 40, 45, 50, 55)
NODE = 10 * (len(DISTANCES) + 2)  # the first record at a depth of 8 km and a distance of 40


@pytest.fixture(scope="module")
def whole():
    return [record for node in product(DEPTHS, DISTANCES) for record in elastic10(*node)]


@pytest.fixture
def records(whole):
    return list(whole)


def at(store, depth_km=8, distance_km=40, burial_km=0, **job):
    provider, warnings = opened(store, **job)
    (greens,) = provider.get(depth_km, routes(distance_km, burial_km=burial_km))
    return greens, " ".join(one.text for one in warnings)


def error(greens, depth_km, distance_km, receiver_km=0, source=ELEMENTS):
    """Against the solution in gpuinv's own axes, up, south and east, at an azimuth of 130°."""
    c, s = np.cos(np.radians(130)), np.sin(np.radians(130))
    ends = 1000 * np.array([[-depth_km, 0, 0], [-receiver_km, -distance_km * c, distance_km * s]])
    skipped = max(-round(greens.start_s * RATE) - 10 * RATE, 0)
    span = round(greens.start_s * RATE) + skipped, 25 * RATE
    if len(source) == 6:
        up, south, east = of_tensor(to_matrix(source), *ends, *span)
    else:
        up, south, east = np.einsum("ijt,j->it", stokes(*ends, *span), source)
    ours = motion(greens, source, 130)[:, skipped:][:, : span[1]]
    return difference(ours, np.array([up, s * east - c * south, c * east + s * south]))


def test_a_node_has_the_right_signs_units_and_times(tmp_path, records):
    greens, warned = at(write_store(tmp_path, records))
    assert error(greens, 8, 40) < 1e-4 and greens.derivative == 0 and not warned
    path_km = np.hypot(8, 40)
    assert greens.arrivals_s == pytest.approx({"P": path_km / 6, "S": path_km / 3.5}, rel=2e-3)
    assert greens.takeoffs_deg["P"] == pytest.approx(90 + np.degrees(np.arctan(8 / 40)), abs=0.5)
    assert opened(tmp_path)[0].depths_km() == DEPTHS


@pytest.mark.parametrize(("depth", "distance"), [(8, 42.5), (9, 40), (6.7, 31.3), (11.5, 53)])
def test_between_nodes_it_is_right_to_half_a_percent(tmp_path, records, depth, distance):
    """The nodes are 5 km apart, and the S pulse has a standard deviation of 3.5 km."""
    greens, warned = at(write_store(tmp_path, records), depth, distance)
    assert error(greens, depth, distance) < 0.005 and not warned
    assert greens.distance_km == distance


def test_nodes_too_far_apart_for_the_band_are_warned_of_only_between_them(tmp_path, records):
    store = write_store(tmp_path, records)
    assert not at(store, highest_hz=0.5)[1]
    assert "distances, 5 km apart" in at(store, 8, 42, highest_hz=0.5)[1]
    assert "depths are too far apart" in at(store, 9, 40, highest_hz=0.5)[1]


def test_a_depth_takes_no_node_from_beyond_an_interface(tmp_path, records):
    records[180:] = [(first, 5 * samples) for first, samples in records[180:]]
    layers = "11. 6. 3.5 2.7\n  mantle\n     11. 8. 4.5 3.3\n     90. 8. 4.5 3.3"
    config = CONFIG.replace(CONFIG.splitlines()[5].strip(), layers)
    greens, warned = at(write_store(tmp_path, records, config), 9)
    assert error(greens, 9, 40) < 0.01 and not warned
    assert "across an interface" in at(tmp_path, 10.5)[1]


def test_the_far_field_scheme_lacks_two_records_and_says_so(tmp_path, records):
    eight = [record for k, record in enumerate(records) if k % 10 < 8]
    far, warned = at(write_store(tmp_path / "8", eight, CONFIG.replace("elastic10", "elastic8")))
    records[NODE + 8 : NODE + 10] = [(0, [0])] * 2
    assert far.traces == pytest.approx(at(write_store(tmp_path, records))[0].traces, abs=1e-30)
    assert "near-field" in warned and error(far, 8, 40) > 0.01


def test_the_scheme_of_forces_serves_a_force(tmp_path):
    five = []
    for depth, distance in product(DEPTHS, DISTANCES):
        g = stokes(np.array([0, 0, 1e3 * depth]), np.array([1e3 * distance, 0, 0]), -10, 80)
        five += [(-10, row) for row in (g[0, 2], g[0, 0], g[1, 1], g[2, 2], g[2, 0])]
    store = write_store(tmp_path, five, CONFIG.replace("elastic10", "elastic5"))
    assert error(at(store, kind=FORCE)[0], 8, 40, source=np.array([1, -2, 1.5])) < 1e-4
    with pytest.raises(InputError, match="elastic5 does not suit"):
        at(store)


def test_a_sensor_has_its_own_depth_where_the_store_has_several(tmp_path):
    config = CONFIG.replace("TypeA", "TypeB").replace("12000", "6000").replace("55000", "30000")
    keys = "receiver_depth_min: 0\nreceiver_depth_max: 2000\nreceiver_depth_delta: 1000"
    stored = [record for z in range(3) for record in elastic10(6, 30, z)]
    store = write_store(tmp_path, stored, config.replace("receiver_depth: 0.0", keys))
    greens, warned = at(store, 6, 30, burial_km=1.4)
    assert error(greens, 6, 30, 1.4) < 0.002 < error(greens, 6, 30, 1) and not warned
    assert error(at(store, 6, 30, burial_km=1.4, sensor_depths=False)[0], 6, 30) < 1e-4
    assert "is at a depth of 3 km" in at(store, 6, 30, burial_km=3)[1]


def test_records_keep_their_end_values_and_short_ones_are_in_the_index(tmp_path, records):
    records[NODE + 3], records[NODE + 4] = (20, [0, 3e-20]), (25, [7e-20])
    greens, _ = at(write_store(tmp_path, records), after_s=200)
    times = greens.start_s + greens.dt * np.arange(greens.traces.shape[1])
    assert times[-1] >= greens.arrivals_s["S"] + 200
    tds, tss = 1e20 * greens.traces[8:]
    assert tss == pytest.approx(3.0 * (times > 10), abs=1e-6) and not tds.any()
    assert 1e20 * greens.traces[1, -1] == pytest.approx(1e20 * records[NODE + 6][1][-1], rel=1e-5)


@pytest.mark.parametrize("count", [12, 25])
def test_records_that_were_cut_before_or_in_s_are_not_continued(tmp_path, records, count):
    greens, _ = at(write_store(tmp_path, [(first, x[:count]) for first, x in records]))
    assert greens.traces.shape[1] == count


def test_records_that_begin_after_p_serve_only_s(tmp_path, records):
    store = write_store(tmp_path, [(first + 22, x[22:]) for first, x in records])
    assert at(store, highest_hz=0.5)[0].start_s == 10.5
    with pytest.raises(InputError, match="begin after P"):
        at(store, highest_hz=0.5, phase="P")


def test_the_stored_quantity_is_taken_and_an_old_tag_too(tmp_path, records):
    config = CONFIG.replace("!pf.", "!pyrocko.gf.meta.").replace("component_scheme: elastic10", "")
    store = write_store(tmp_path, records, config + "stored_quantity: velocity\n")
    assert at(store)[0].derivative == 1
    with pytest.raises(InputError, match="holds velocity"):
        at(store, quantity="displacement")


def with_table(store, *cells):
    (store / "phases").mkdir(exist_ok=True)
    head = struct.pack("<8sQQQ7d", b"SPITREE ", 1, 2, len(cells), 0.25, 6e3, 12e3, 3e4, 55e3, 1, 1)
    body = b"".join(struct.pack("<2i4d", *cell) for cell in cells)
    (store / "phases/anyP.phase").write_bytes(head + body)
    return store


def test_a_table_gives_the_time_but_for_its_holes_and_later_phases(tmp_path, records):
    cells = (1, 1, 0, 0, 0, 0), (1, 2, 5, 6, 5.6, 7.2), (1, 3, 6, np.nan, 7.2, 9)
    store = with_table(write_store(tmp_path, records), *cells)
    assert at(store)[0].arrivals_s["P"] == pytest.approx(5.8 + (6.88 - 5.8) / 3, abs=1e-5)
    assert at(store, 8, 50)[0].arrivals_s["P"] == pytest.approx(np.hypot(8, 50) / 6, rel=2e-3)
    with_table(store, (1, 1, 9, 9, 9, 9))
    assert at(store)[0].arrivals_s["P"] == pytest.approx(np.hypot(8, 40) / 6, rel=2e-3)


def test_without_a_model_or_a_table_times_are_ak135_s_with_a_warning(tmp_path, records):
    lines = CONFIG.splitlines(keepends=True)
    store = write_store(tmp_path, records, "".join(lines[:3] + lines[6:]))
    greens, warned = at(with_table(store, (1, 1, 9, 9, 9, 9)))
    assert greens.arrivals_s == pytest.approx({"P": 9, "S": first_arrivals(8, 40)[0]["S"]})
    assert "ak135" in warned and greens.takeoffs_deg is None


def test_a_whole_earth_s_first_arrivals_are_taup_s():
    rays = EarthRays(standard_profile("ak135").columns.T)
    for depth, degrees in ((10, 1), (300, 21), (33, 60), (600, 101)):
        times, angles = rays.first(0, depth, np.array([degrees * KM_PER_DEGREE]))
        theirs = first_arrivals(depth, degrees * KM_PER_DEGREE)
        assert [t[0] for t in times.values()] == pytest.approx([*theirs[0].values()], abs=0.7)
        assert [a[0] for a in angles.values()] == pytest.approx([*theirs[1].values()], abs=2)


def test_a_whole_space_s_model_may_be_deeper_than_the_earth():
    rays = EarthRays(np.array([[0, 6, 3.5, 2.7], [1e4, 6, 3.5, 2.7]]))
    assert rays.first(0, 30, np.array([40.0]))[0]["P"] == pytest.approx(50 / 6, rel=2e-3)


def test_an_unfinished_store_serves_where_it_is_computed(tmp_path, records):
    records[NODE + 13] = None
    store = write_store(tmp_path, records)
    assert error(at(store)[0], 8, 40) < 1e-4
    with pytest.raises(InputError, match=r"depth 8 km, distance 45 km: .*fomosto build --continue"):
        at(store, 8, 41)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("TypeA", "TypeC", "ConfigTypeA or ConfigTypeB"),
        ("elastic10", "elastic2", "elastic2 does not suit"),
        ("regions: []", "stored_quantity: rotation_displacement", "holds rotation"),
        ("regions: []", "factor: 1e-3", "factor other than 1"),
        ("regions: []", "frequency_max: 0.1", "up to 0.1 Hz"),
        ("regions: []", "regions: [", "line 4: this is not YAML"),
        ("55000", "60000", "has 240 records .* describes 280"),
        ("rate: 2.0", "rate: 4.0", "every 0.5 s, .* every 0.25 s"),
        ("rate: 2.0", "rate: [2]", "sample_rate: this is not a single value"),
        ("sample_rate: 2.0", "", "sample_rate: this is missing"),
        ("delta: 5e3", "delta: 0", "distance_delta: this is not above zero"),
        ("55000", "5", "distance_max: this does not suit"),
        ("     90.", "     -9.", "earthmodel_1d: these are not rows"),
        ("3.5 ", "0.0 ", "earthmodel_1d: these are not rows"),
        ("  id: anyP\n", "", "lacks its id"),
        (CONFIG, "- 1", "not a Pyrocko store's config"),
    ],
)
def test_a_config_that_cannot_serve_is_refused(tmp_path, records, old, new, words):
    with pytest.raises(InputError, match=words):
        at(write_store(tmp_path, records, CONFIG.replace(old, new)))


@pytest.mark.parametrize(
    ("name", "damage", "words"),
    [
        ("index", None, "missing.*fomosto build"),
        ("traces", None, "missing"),
        ("index", lambda x: x[:-5], "stated length"),
        ("index", lambda x: b"", "stated length"),
        ("traces", lambda x: x[:5000], "ends before this record"),
        ("traces", lambda x: bytes(len(x)), "disagree with the index"),
        ("traces", lambda x: b"\xff" * len(x), "not finite"),
        ("phases/anyP.phase", lambda x: x[:-8], "fomosto ttt"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, records, name, damage, words):
    path = with_table(write_store(tmp_path, records), (1, 1, 6, 6, 6, 6)) / name
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    with pytest.raises(InputError, match=words) as raised:
        at(tmp_path)
    assert raised.value.file == path


def test_a_static_store_and_places_outside_a_store_are_refused(tmp_path, records):
    store = write_store(tmp_path, records)
    with pytest.raises(InputError, match="6 to 12 km in steps of 2"):
        at(store, 13)
    with pytest.raises(InputError, match=r"55\.2 km; the store has 30 to 55 km"):
        at(store, 8, 55.2)
    with pytest.raises(InputError, match="static"):
        at(write_store(tmp_path, [(0, x[-1:]) for _, x in records]))
