"""Tolerances for what is drawn at random.

A chain of random moves turns the last bit of a misfit into other samples, so another processor is
another seed. A test must hold for any, and `GPUINV_TEST_SEED=N pytest` tries another.
"""

import os
from statistics import NormalDist

import numpy as np

SEED = int(os.environ.get("GPUINV_TEST_SEED", "0"))
# A Gaussian passes this once in 16,000 times, and the suite makes some hundreds of comparisons.
STANDARD_ERRORS = 4


def of_mean(deviation, count):
    return STANDARD_ERRORS * deviation / np.sqrt(count)


def of_share(share, *counts):
    """For a share of one set of samples, or for the difference between those of several."""
    return STANDARD_ERRORS * np.sqrt(share * (1 - share) * sum(1 / count for count in counts))


def of_deviation(count):
    """Relative, for the standard deviation of Gaussian samples. A variance has twice this."""
    return STANDARD_ERRORS / np.sqrt(2 * count)


def of_interval_end(count, level=0.9):
    """For an end of a Gaussian's interval, as a share of that interval's width."""
    tail, unit = (1 - level) / 2, NormalDist()
    half_width = -unit.inv_cdf(tail)
    return of_share(tail, count) / unit.pdf(half_width) / (2 * half_width)
