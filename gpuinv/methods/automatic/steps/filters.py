"""The band-pass that an author gave the recordings, from how their size falls away with period.

Noise can only make long periods too loud. Where they are far too quiet, a filter has been at work.
"""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from gpuinv.job.defaults import rounded
from gpuinv.job.inputs import AppliedFilter
from gpuinv.methods.automatic.waveforms import Waveforms
from gpuinv.methods.automatic.waves import Band
from gpuinv.windows.filtering import band_pass

# As shares of the loudest band: no radiation pattern makes a longer period as quiet as the first,
# and below the second a band holds only noise and what leaks from its neighbours.
_FILTERED, _LOST = 0.15, 0.03
_FORMS: tuple[tuple[int, Literal[1, 2]], ...] = ((4, 1), (4, 2), (2, 2), (2, 1))  # poles and passes
_CORNERS = 60  # that are tried, from well below the bands to well above
_FEWEST_BANDS = 3  # for two corners and a size


def band_sizes_nm(waveforms: Waveforms) -> dict[Band, float]:
    """By rising period: the ‖M‖ that the amplitudes give in each band that measures it."""
    members = waveforms.groups.members
    return {
        band: float(np.median(waveforms.sizes_nm[[k for group in own for k in members[group]]]))
        for band, own in sorted(waveforms.by_band.items(), key=lambda pair: pair[0].period_s)
        if band.wave.measures_size
    }


def _fitted(levels: Mapping[Band, float], poles: int, passes: Literal[1, 2]) -> AppliedFilter:
    periods = [band.period_s for band in levels]
    f = np.geomspace(0.1 / max(periods), 5 / min(periods), 200)
    powers = np.array([np.abs(band_pass(f, band.band_hz)) ** 2 for band in levels])
    corners = np.geomspace(0.3 / max(periods), 4 / min(periods), _CORNERS)
    low, high = (corners[k][:, None] for k in np.triu_indices(_CORNERS, 2))
    gains = (1 + ((f * f - low * high) / (f * (high - low))) ** (2 * poles)) ** -float(passes)
    passed = np.sqrt(gains @ powers.T / powers.sum(axis=1))
    seen = np.array(list(levels.values())) / max(levels.values())
    errors = np.log(passed / passed.max(axis=1, keepdims=True) + _LOST) - np.log(seen + _LOST)
    best = errors.var(axis=1).argmin()
    return AppliedFilter(
        band_hz=(rounded(low[best, 0]), rounded(high[best, 0])), poles=poles, passes=passes
    )


def looks_filtered(waveforms: Waveforms) -> bool:
    sizes = list(band_sizes_nm(waveforms).values())
    return len(sizes) >= _FEWEST_BANDS and min(sizes[np.argmax(sizes) :]) <= _FILTERED * max(sizes)


def likely_filters(waveforms: Waveforms) -> list[AppliedFilter]:
    """None if the recordings look unfiltered. Only the waveforms can tell these apart."""
    if not looks_filtered(waveforms):
        return []
    return [_fitted(band_sizes_nm(waveforms), *form) for form in _FORMS]
