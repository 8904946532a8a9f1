"""What the amplitudes say of the source's size, band by band, whatever its mechanism.

Below its corner frequency a source has one size in every band. Noise and other earthquakes can
only add to that, and they add most at long periods.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpuinv.data.sensors import Sensor
from gpuinv.job.inputs import WindowSet
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.event import LoadedEvent
from gpuinv.methods.automatic.steps.filters import band_sizes_nm
from gpuinv.methods.automatic.steps.survey import Survey
from gpuinv.methods.automatic.waves import Band
from gpuinv.source.tensors import norm_of_mw
from gpuinv.windows.cutting import recorded
from gpuinv.windows.types import Window

_LOUD = 6  # times the source's size: no site or radiation pattern does that to most stations
_WITH_THE_EVENT = 3  # the signal-to-noise ratio of waves that came after P
_LONG_WAVES_HZ = (0.015, 0.1)  # those of distant earthquakes, beyond the microseisms
_ABOVE_ALL_NOISE_M = 5e-6  # the rms there: several times that of Peterson's high-noise model
# Of record on either side of P: a few of those periods, and enough for half of one.
_STRETCH_S, _LEAST_STRETCH_S, _P_ERROR_S = 120, 15, 3
_MOST_STATIONS = 9  # the waves are alike across a network, so a median of a few will do


class LoudBand(NamedTuple):
    """A band that is `times` too loud for the source."""

    band: Band
    times: float


def _snr(windows: Iterable[Window]) -> float:
    """The median, or NaN if too little precedes P at most stations."""
    ratios = np.array([w.signal_rms / (w.noise_rms or np.nan) for w in windows])
    return float(np.nanmedian(ratios)) if 2 * np.isfinite(ratios).sum() > len(ratios) else np.nan


def _windows(surveyed: Survey, band: Band) -> list[Window]:
    return [cut.window for cut in surveyed.fit.waveforms.cuts if cut.window.set_name == band.name]


def grows_with_period(surveyed: Survey) -> bool:
    """Whether a band gives a far greater size than one of shorter periods does, and its waves are
    not known to have come with the event."""
    least_nm = np.inf
    for band, size_nm in band_sizes_nm(surveyed.fit.waveforms).items():
        if size_nm > _LOUD * least_nm and not _snr(_windows(surveyed, band)) > _WITH_THE_EVENT:
            return True
        least_nm = min(least_nm, size_nm)
    return False


def unexplained_band(surveyed: Survey, mw: float) -> LoudBand | None:
    """The loudest of those beyond the fitted ones whose waves came with the event."""
    fitted_s = max(band.period_s for band in surveyed.choices.bands)
    loud = [
        LoudBand(band, size_nm / float(norm_of_mw(mw)))
        for band, size_nm in band_sizes_nm(surveyed.fit.waveforms).items()
        if band.period_s > fitted_s and _snr(_windows(surveyed, band)) > _WITH_THE_EVENT
    ]
    return max((one for one in loud if one.times > _LOUD), key=lambda one: one.times, default=None)


def _before_and_after_m(sensor: Sensor, p_s: float) -> tuple[float, float] | None:
    """The rms of the vertical's long waves before P and after it; None if too little precedes P."""
    parts = sensor.components.get("Z")
    if not parts or max(channel.dt for _, channel in parts) > 0.25 / _LONG_WAVES_HZ[1]:
        return None
    start_s = max(p_s - _STRETCH_S, *(channel.start_s for _, channel in parts))
    end_s = min(p_s + _STRETCH_S, *(channel.end_s for _, channel in parts))
    if min(p_s - start_s, end_s - p_s) < _LEAST_STRETCH_S:
        return None
    times_s = np.arange(start_s, end_s, 0.125 / _LONG_WAVES_HZ[1])
    spec = WindowSet(phase="P", band_hz=_LONG_WAVES_HZ)
    motion = recorded({"Z": (parts, (start_s, end_s))}, spec, times_s)["Z"]
    # The filter needs the first half of the stretch to build up.
    before = motion[(times_s > (start_s + p_s) / 2) & (times_s < p_s - _P_ERROR_S)]
    return float(np.sqrt(np.mean(before**2))), float(np.sqrt(np.mean(motion[times_s > p_s] ** 2)))


def passing_waves_m(event: LoadedEvent, choices: Choices) -> float | None:
    """The rms of long waves before P, if it is above any noise and hardly grows afterwards."""
    pairs = zip(event.sensors, event.arrivals_s(choices.centroid), strict=True)
    # An accelerometer's own drift is as large.
    nearest = [pair for pair in pairs if pair[0].codes.channel[1:2] not in ("N", "L", "G")]
    nearest = nearest[:_MOST_STATIONS]
    each = (_before_and_after_m(s, choices.origin_shift_s + times["P"]) for s, times in nearest)
    if not (known := np.array([pair for pair in each if pair])).size:
        return None
    before_m, growth = np.median(known[:, 0]), np.median(known[:, 1] / (known[:, 0] + 1e-300))
    return float(before_m) if before_m > _ABOVE_ALL_NOISE_M and growth < _WITH_THE_EVENT else None
