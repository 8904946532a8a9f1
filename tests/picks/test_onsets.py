"""The picker, on records whose onset and sign are known."""

from dataclasses import replace

import numpy as np
import obspy
import pytest

from gpuinv.data.channels import Channel, Flaw
from gpuinv.job.picks import CONFIDENT
from gpuinv.picks.network import find_onsets, vertical
from gpuinv.picks.ratios import s_to_p
from tests.picks.records import arrival, broadband, recorded, sensor

PREDICTED = {"P": 5.0, "S": 8.6}


def geophone(f):
    s, corner = 2j * np.pi * f, 2 * np.pi * 4.5
    return 80 * s**3 / (s**2 + 1.4 * corner * s + corner**2)


SENSORS = {
    "broadband": broadband,
    "reversed": lambda f: -6e8 * broadband(f),
    "accelerometer": lambda f: broadband(f) ** 2,
    "reversed accelerometer": lambda f: -(broadband(f) ** 2),
    "displacement": lambda f: np.ones(len(f), complex),
    "geophone": geophone,
}


def onsets_of(channels):
    return find_onsets([vertical(sensor({"Z": channel}), PREDICTED) for channel in channels])


@pytest.mark.parametrize("stride", [2, 8])
@pytest.mark.parametrize("kind", SENSORS)
def test_the_sign_is_the_grounds_whatever_the_sensor_and_the_digitiser(kind, stride):
    rng, signs = np.random.default_rng(1), [1, -1, -1, 1]
    channels = [recorded(rng, arrival(rng, 5.4, x, 1), 3e-4, SENSORS[kind], stride) for x in signs]
    for sign, onset in zip(signs, onsets_of(channels), strict=True):
        assert sign * (onset.up - 0.5) > 0.25
        assert onset.time_s == pytest.approx(5.4, abs=0.09)


def test_a_delay_that_all_stations_share_is_followed():
    rng = np.random.default_rng(2)
    onsets = onsets_of([recorded(rng, arrival(rng, 2.6, 1, 1), 3e-3) for _ in range(4)])
    np.testing.assert_allclose([onset.time_s for onset in onsets], 2.6, atol=0.09)


def test_noise_and_a_gap_at_the_onset_give_no_pick():
    rng = np.random.default_rng(3)
    quiet = onsets_of([recorded(rng, arrival(rng, 5, 0, 0), 1) for _ in range(12)])
    assert all(onset is None or abs(onset.up - 0.5) < 0.25 for onset in quiet)
    assert sum(onset is None for onset in quiet) >= 6
    broken = replace(recorded(rng, arrival(rng, 5, 1, 1), 1e-3), flaws=(Flaw(4.8, 5.3, "a gap"),))
    assert onsets_of([broken]) == [None]


def test_the_probabilities_are_how_often_the_signs_are_right():
    rng = np.random.default_rng(4)
    signs, sizes = rng.choice([-1, 1], 150), 10 ** rng.uniform(-0.7, 0.2, 150)
    channels = [
        recorded(rng, arrival(rng, 5, sign * size, 1), 10 ** rng.uniform(-2.2, -0.9), stride=8)
        for sign, size in zip(signs, sizes, strict=True)
    ]
    ups = np.array([onset.up if onset else 0.5 for onset in onsets_of(channels)])
    stated, right = np.maximum(ups, 1 - ups), signs * (ups - 0.5) > 0
    for own in ((stated > 0.5) & (stated < 0.75), stated >= 0.75):
        assert own.sum() >= 30
        assert right[own].mean() == pytest.approx(stated[own].mean(), abs=0.13)
    assert right[stated >= 0.75].mean() > right[(stated > 0.5) & (stated < 0.75)].mean() + 0.1


def test_confident_picks_are_an_analysts(data):
    records, signs = [], []
    for path in sorted(data.glob("first_motions/*.sac")):
        trace = obspy.read(path)[0]
        sac = trace.stats.sac
        channel = Channel(trace.id, trace.data, float(sac.b - sac.a), trace.stats.delta, broadband)
        predicted = {"P": 0.3 * (-1) ** len(records), "S": 1 + sac.dist / 8}
        records.append(vertical(sensor({"Z": channel}, distance_km=float(sac.dist)), predicted))
        signs.append({"C": 1, "+": 1, "D": -1, "-": -1, "X": 0}[sac.ka[-1]])
    ups, times_s = np.transpose([(one.up, one.time_s) for one in find_onsets(records)])
    counted = (np.maximum(ups, 1 - ups) >= CONFIDENT) & (np.array(signs) != 0)
    assert counted.sum() >= 24
    assert np.mean((signs * (ups - 0.5) > 0)[counted]) >= 0.92
    assert np.median(np.abs(times_s)) < 0.05


@pytest.mark.parametrize(
    ("size", "noise", "expected"), [(6, 1e-4, 6), (1.5, 0.01, 1.5), (6, 1, None)]
)
def test_the_ratio_is_that_of_the_two_waves_without_the_noise(size, noise, expected):
    rng = np.random.default_rng(5)
    p, s = (arrival(rng, time_s, 1, 0) for time_s in PREDICTED.values())
    motions = {"Z": 0.8 * p, "R": 0.6 * p + 0.6 * size * s, "T": -0.8 * size * s}
    own = sensor({letter: recorded(rng, x, noise) for letter, x in motions.items()})
    assert s_to_p(vertical(own, PREDICTED), 5.0) == (expected and pytest.approx(expected, rel=0.15))
