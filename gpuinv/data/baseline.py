"""A record as the W phase takes it: from rest before P, and with nothing from after its window.

Records of a great earthquake often clip or end when the surface waves come. So the zero line is
that before P, and the end is not tapered. The band-pass and the inverse of the response are both
causal. After Kanamori and Rivera (2008).
"""

import numpy as np

from gpuinv.data.channels import Channel
from gpuinv.data.decimation import Samples

QUIET_PERIODS = 2  # of the longest: so much record before P is used, if there is so much
LEAST_QUIET_S = 30  # a few cycles of the microseisms, which must not pass for the zero line
_P_ERROR_S = 5
_RAMP = 0.5  # of the record before P


def from_rest(channel: Channel, span: tuple[float, float], p_s: float) -> Samples:
    """The samples in the `span`, less their mean before P, and faded in."""
    first, last = ((t - channel.start_s) / channel.dt for t in span)
    first, last = max(int(np.ceil(first - 1e-6)), 0), int(last + 1e-6)
    samples, start_s = channel.samples[first : last + 1], channel.start_s + first * channel.dt
    count = max(int((p_s - _P_ERROR_S - start_s) / channel.dt), 1)
    # A plain mean would keep the part of a microseism's cycle that is left over.
    samples = samples - np.average(samples[:count], weights=np.hanning(count + 2)[1:-1])
    ramp = np.linspace(0, np.pi / 2, int(_RAMP * count), endpoint=False)
    samples[: len(ramp)] *= np.sin(ramp) ** 2
    return Samples(samples, start_s, channel.dt)
