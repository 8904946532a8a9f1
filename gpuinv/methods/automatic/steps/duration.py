"""The source's duration, from how the amplitude ratios change across the bands."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.job.rules import CentroidRules
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.event import LoadedEvent
from gpuinv.methods.automatic.fit import Fit
from gpuinv.methods.automatic.steps.centroid import ORIGIN_ERROR
from gpuinv.source.time_functions import triangle, usual_duration_s

_FELT = 0.25  # of a period: a shorter triangle lowers its amplitude by under 5 %
_FITTED = 0.3  # of the mean weight: bands with less do not count as fitted
_W_ERROR_S = 10  # of a duration from the W phase: a faint beginning, or the Earth, gives so much
_BETTER = 0.8  # of the scatter that the usual duration leaves; sites alone change it by less


class Duration(NamedTuple):
    seconds: float
    is_measured: bool


def likely_duration_s(event: LoadedEvent, choices: Choices, mw: float) -> float:
    """The usual one for the moment. It gives way to one that the W phase has measured."""
    if event.fixes_duration:
        return choices.duration_s
    if not choices.sound_bands:
        return usual_duration_s(mw)
    ends_s = choices.w_duration_s - _W_ERROR_S, choices.w_duration_s + _W_ERROR_S
    return float(np.clip(usual_duration_s(mw), *ends_s))


def _energy_ratios(fit: Fit, durations_s: Sequence[float]) -> Floats:
    """Of data over synthetics [duration, group]. The synthetics hold one duration already, so the
    data are given it too."""
    waveforms, fitted = fit.waveforms, fit.synthetics
    ratios = np.zeros((len(durations_s), len(waveforms.bands)))
    for group, members in enumerate(waveforms.groups.members):
        first = waveforms.windows[members[0]]
        f = np.fft.rfftfreq(len(first.data), first.dt)
        spectra = np.fft.rfft([(waveforms.windows[k].data, fitted[k]) for k in members])
        data, synthetic = np.sum(np.abs(spectra) ** 2, axis=0)
        gains = np.array([triangle(duration)(f) for duration in durations_s])
        held = triangle(waveforms.choices.duration_s)(f)
        ratios[:, group] = data @ held**2 / (gains**2 @ synthetic + 1e-300)
    return ratios


def best_duration(fit: Fit, rules: CentroidRules) -> Duration:
    """The likely one, unless the bands resolve another."""
    waveforms = fit.waveforms
    event, choices = waveforms.event, waveforms.choices
    usual_s = likely_duration_s(event, choices, fit.rupture_mw)
    if event.fixes_duration:
        return Duration(choices.duration_s, False)
    weights = fit.weights * fit.correlations**4
    shortest_s = np.min(waveforms.periods_s[weights > _FITTED * weights.mean()], initial=np.inf)
    if usual_s < _FELT * shortest_s:
        return Duration(usual_s, False)
    # No rupture begins before its origin time.
    longest_s = max(2 * (choices.centroid.time_s + ORIGIN_ERROR * event.time_error_s), usual_s)
    durations_s = [usual_s * x for x in (1, *rules.duration_factors) if usual_s * x <= longest_s]
    # Residuals would favour a long source, which mutes the periods that fit worst. Ratios do not.
    logs = np.log(_energy_ratios(fit, durations_s) + 1e-300)
    names = [f"{window.station} {window.group == 'T'}" for window in waveforms.groups.firsts]
    sites = np.unique(names, return_inverse=True)[1]
    totals = np.bincount(sites, weights) + 1e-300
    scatter = np.array(
        [np.abs(x - (np.bincount(sites, weights * x) / totals)[sites]) @ weights for x in logs]
    )
    if not scatter.min() < _BETTER * scatter[0]:
        return Duration(usual_s, False)
    return Duration(durations_s[scatter.argmin()], True)
