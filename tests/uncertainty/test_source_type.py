import numpy as np
import pytest

from gpuinv.source.lune import unit_tensor
from gpuinv.uncertainty.source_type import ensemble_evidence, simplest_supported
from tests.sampling import SEED, of_deviation


def evidence(gamma, delta, scatter_deg, **misfits):
    offsets = np.random.default_rng(SEED).normal(0, scatter_deg, (400, 2))
    places = np.clip(np.add((gamma, delta), offsets), (-30, -90), (30, 90))
    tensors = np.array([unit_tensor(*place, 40, 55, -65) for place in places])
    return ensemble_evidence(tensors, {kind: x * np.ones(64) for kind, x in misfits.items()}, 10)


@pytest.mark.parametrize(
    ("gamma", "delta", "dc", "deviatoric", "simplest"),
    [
        (0, 0, 0.1, 0.1, "dc"),
        (0, 40, 0.102, 0.101, "dc"),
        (2, -2, 0.2, 0.15, "dc"),
        (-28, 0, 0.3, 0.1, "deviatoric"),
        (0, 60, 0.4, 0.3, "full"),
        (0, -60, 0.4, 0.3, "full"),
    ],
)
def test_a_kind_is_given_up_only_if_it_is_far_away_and_fits_far_worse(
    gamma, delta, dc, deviatoric, simplest
):
    found = evidence(gamma, delta, 1, dc=dc, deviatoric=deviatoric, full=0.1)
    assert simplest_supported(found) == simplest
    assert found.double_couple_rejected == (simplest != "dc")
    assert sum(found.probability.values()) == pytest.approx(1)


def test_for_equal_fits_the_odds_are_the_factor_by_which_the_lune_is_narrowed():
    """Uniform tensors have the density (3/2) cos 3γ · (8/3π) cos⁴δ per square radian."""
    prior = 1.5 * 8 / (3 * np.pi) * np.radians(1) ** 2
    found = evidence(0, 0, 11, dc=0.1, deviatoric=0.1, full=0.1)
    odds = found.probability["dc"] / found.probability["full"]
    # No width counts as under 3°, and the odds fall as the product of two sampled deviations.
    expected = 1 / (2 * np.pi * (11**2 + 3**2)) / prior
    assert odds == pytest.approx(expected, rel=np.sqrt(2) * of_deviation(400))
    assert found.log10_bayes_factor["full"] == pytest.approx(-np.log10(odds))


def against_the_double_couple(own, replicates):
    """The log of the odds, from its misfits in the job as it is and in the 63 replicates."""
    found = evidence(25, 0, 2, dc=np.append(own, replicates * np.ones(63)), deviatoric=0.1)
    assert found.probability.keys() == {"dc", "deviatoric"}
    return found.log10_bayes_factor["deviatoric"]


@pytest.mark.parametrize("replicates", [0.2, 0.4])
def test_a_gain_is_discounted_by_as_much_as_the_replicates_change_it_either_way(replicates):
    """A gain of 0.2 that they change by 0.1 is worth a steady one of 0.1."""
    odds = against_the_double_couple(0.3, replicates)
    assert odds == pytest.approx(against_the_double_couple(0.2, 0.2))
    assert 2 < odds < against_the_double_couple(0.3, 0.3) - 2


def test_a_gain_that_no_replicate_shares_does_not_reject_the_double_couple():
    assert against_the_double_couple(5, 0.1) == pytest.approx(against_the_double_couple(0.1, 0.1))
    assert against_the_double_couple(5, 0.1) < 0


def test_one_odd_replicate_does_not_take_a_gain_away():
    odd = against_the_double_couple(0.2, np.append(np.full(62, 0.2), 5))
    assert 2 < odd == pytest.approx(against_the_double_couple(0.2, 0.2))
