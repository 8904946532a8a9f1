"""Records at a rate that suits a band, so that long periods do not pay for short ones."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpuinv.arrays import Floats
from gpuinv.data.channels import Channel

_FACTOR, _REACH, _FEWEST = 4, 20, 256
# Flat to 1e-4 up to a quarter of the new Nyquist frequency, and 80 dB down where aliases come from.
_TAPS = np.sinc(np.arange(-_REACH, _REACH + 1) / _FACTOR) * np.kaiser(2 * _REACH + 1, 9)


class Samples(NamedTuple):
    samples: Floats
    start_s: float
    dt: float


_ladders: WeakKeyDictionary[Channel, list[Samples]] = WeakKeyDictionary()


def _coarser(fine: Samples) -> Samples:
    padded = np.pad(fine.samples, _REACH, "reflect", reflect_type="odd")
    stretches = sliding_window_view(padded, len(_TAPS))[::_FACTOR]
    return Samples(stretches @ (_TAPS / _TAPS.sum()), fine.start_s, _FACTOR * fine.dt)


def _may_be_coarser(fine: Samples, longest_dt: float) -> bool:
    return _FACTOR * fine.dt <= longest_dt and len(fine.samples) >= _FACTOR * _FEWEST


def decimated_piece(piece: Samples, longest_dt: float) -> Samples:
    """Of a sound stretch, with nothing from outside it."""
    while _may_be_coarser(piece, longest_dt):
        piece = _coarser(piece)
    return piece


def decimated(channel: Channel, longest_dt: float) -> Samples:
    """A record with a flaw stays as it is: the filter would spread the flaw."""
    ladder = _ladders.setdefault(channel, [Samples(channel.samples, channel.start_s, channel.dt)])
    while not channel.flaws and _may_be_coarser(ladder[-1], longest_dt):
        ladder.append(_coarser(ladder[-1]))
    return next((one for one in ladder[::-1] if one.dt <= longest_dt), ladder[0])
