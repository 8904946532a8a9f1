"""The mirror image of the last pass's source: the opposite slip, half a period away."""

from typing import NamedTuple

import numpy as np

from gpuinv.methods.automatic.entry.onsets import SURE_CLARITY, Onsets
from gpuinv.methods.automatic.entry.phase import phase_test
from gpuinv.methods.automatic.steps.centroid import ORIGIN_ERROR
from gpuinv.methods.automatic.steps.passes import Pass

_AGREEMENT_ERROR = 0.03  # a wrong model moves the one's agreement by this beside the other's
_WRONG_ORIGIN = 0.1  # the odds that an origin is far off, where no onset confirms it
_NEGLIGIBLE = 0.03  # so small a probability hardly moves a 90 % bound


class Mirror(NamedTuple):
    probability: float
    later_s: float

    @property
    def text(self) -> str:
        when = "later" if self.later_s > 0 else "earlier"
        return (
            f"the opposite slip, {abs(self.later_s):.2g} s {when}, fits about as well. The "
            f"intervals give it {100 * self.probability:.0f} %"
        )


def mirror_image(last: Pass, onsets: Onsets | None) -> Mirror | None:
    """None if the phase across the bands, or the origin time, rules it out."""
    event, choices = last.fit.waveforms.event, last.choices
    if event.fixes_time or not onsets:
        return None
    test = phase_test(last.fit)
    as_it_is, mirror = test.reading(0, 1), test.reading(0, -1)
    later_s = mirror.shift_s - as_it_is.shift_s
    if not later_s:  # nothing agrees, at any shift
        return None
    error_s = ORIGIN_ERROR * event.time_error_s + choices.duration_s / 4
    prior = np.exp(-((later_s / error_s) ** 2) / 2)
    if onsets.at_any_depth(choices.origin_shift_s, error_s).clarity < SURE_CLARITY:
        prior = max(prior, _WRONG_ORIGIN)
    odds = prior * np.exp(min((mirror.fit - as_it_is.fit) / _AGREEMENT_ERROR, 20))
    # The source that is reported has at least an even chance, as it fitted best band by band.
    probability = round(min(float(odds / (1 + odds)), 0.5), 2)
    return Mirror(probability, later_s) if probability >= _NEGLIGIBLE else None
