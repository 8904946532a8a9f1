"""Samples of the waveforms, weighed by picks."""

import numpy as np
import pytest

from gpuinv.picks.joint import joined
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import kagan_angle_deg, moment, tensor_angle_deg
from gpuinv.uncertainty.intervals import bound_90_deg
from gpuinv.windows.types import Centroid
from tests.picks.networks import DEPTH_KM, picks_of, placed
from tests.sampling import SEED

PLANE, OPPOSITE, COUNT = np.array([40, 55, -65]), np.array([40, 55, 115]), 400
TRUE = unit_tensor(0, 0, *PLANE)


def about(plane, error_deg, count=COUNT):
    planes = plane + error_deg * np.random.default_rng(SEED).normal(size=(count, 3))
    return 3e13 * np.array([unit_tensor(0, 0, *one) for one in planes])


def weighed(folder, picks, sources, depths_km=DEPTH_KM):
    depths_km = np.broadcast_to(depths_km, len(sources)).astype(float)
    return joined(placed(folder, picks), [], Centroid(DEPTH_KM), sources, depths_km)


def test_picks_choose_between_a_source_and_its_opposite(tmp_path):
    sources = np.vstack([about(PLANE, 8, 150), about(OPPOSITE, 8, 250)])
    joint = weighed(tmp_path, picks_of(PLANE), sources)
    assert bound_90_deg(joint.sources, TRUE) < 22 and not joint.warnings
    np.testing.assert_allclose(moment(joint.sources), moment(sources[0]))


def test_one_pick_moves_the_odds_by_its_own(tmp_path):
    sources = np.vstack([about(PLANE, 1, 200), about(OPPOSITE, 1, 200)])
    joint = weighed(tmp_path, picks_of(PLANE, probability=0.8)[-1:], sources)
    assert np.mean(tensor_angle_deg(joint.sources, TRUE) < 90) == pytest.approx(0.8, abs=0.03)


def test_picks_that_are_known_to_be_weak_do_no_harm(tmp_path):
    sources = about(PLANE, 8)
    joint = weighed(tmp_path, picks_of(OPPOSITE, probability=0.505), sources)
    assert bound_90_deg(joint.sources, TRUE) == pytest.approx(bound_90_deg(sources, TRUE), rel=0.2)
    assert not joint.warnings


def test_the_rays_follow_each_samples_depth(tmp_path):
    depths_km = np.where(np.arange(COUNT) % 4, 40, DEPTH_KM)
    joint = weighed(tmp_path, picks_of(PLANE, 40), about(PLANE, 3), depths_km)
    assert np.mean(joint.depth_km == DEPTH_KM) > 0.9


def test_sound_picks_against_the_waveforms_widen_the_bound_to_hold_both(tmp_path):
    sources = about(OPPOSITE, 4)
    joint = weighed(tmp_path, picks_of(PLANE), sources)
    assert [one.code for one in joint.warnings] == ["first-motions-disagree"]
    assert np.mean(kagan_angle_deg(joint.sources, sources[0]) < 30) > 0.1
    assert np.mean(kagan_angle_deg(joint.sources, TRUE) < 45) > 0.1
