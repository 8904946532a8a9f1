"""The rule for faulty stations: those that fit only reversed, rotated, delayed or rescaled.

A true shift is the same in every band, and a reversal is half a period in each. So one lag for all
of a station's bands tells them apart, as one band cannot.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.job.rules import FaultRules
from gpuinv.methods.automatic.fit import Fit
from gpuinv.results.schema.automatic import StationFault
from gpuinv.source.time_functions import rupture_length_km

_CHANCE = 0.35  # the correlation that any record reaches at its best lag
_PLAIN_GAIN = 0.7  # so large a rise in correlation is no chance, however the others fit
# Of the usual correlation: what a station has once it is put right, and one that is only rescaled.
_AS_WELL, _NEARLY_AS_WELL = 0.85, 0.6
_FREE_ANGLE_COST, _FREE_LAG_COST = 0.1, 0.05  # what such freedom gains by chance
# A sound station may shift by this multiple of its windows' limit, and a delay is beyond that by
# the next. Delays are tried to a few of the longest periods, at fine steps of the shortest.
_SOUND_SHIFT, _BEYOND, _LONGEST_DELAY_PERIODS, _LAGS_PER_PERIOD = 1.5, 1.3, 3, 12
_FINE = 4  # correlations are interpolated to a quarter of a sample
_NODAL = 0.15  # a part with less of the station's energy says nothing of its gain


@dataclass(frozen=True, eq=False)
class _Comparison:
    """A station's correlations at `lags_s`: `vertical` [lag], and `horizontal` [R or T of the data,
    of the synthetic, lag]. Each counts by its share of the synthetic, so that a perfect fit's add
    up to one. `ratios` are the amplitude ratios of the parts that are not near a node."""

    station: str
    lags_s: Floats
    allowed: Ints
    vertical: Floats
    horizontal: Floats
    ratios: dict[str, float]

    @property
    def as_it_is(self) -> Floats:
        return self.vertical + np.trace(self.horizontal)


def _correlations(data: Floats, synthetics: Floats, dt: float, lags_s: Floats) -> Floats:
    """[data's component, synthetic's, lag]."""
    size = 2 * data.shape[1]
    spectra = np.fft.rfft(data, size)[:, None] * np.fft.rfft(synthetics, size).conj()
    fine = _FINE * np.fft.irfft(spectra, _FINE * size)
    index = np.round(_FINE * lags_s / dt).astype(int)
    return np.where(np.abs(index) < _FINE * size / 2, fine[..., index % (_FINE * size)], 0)


def _compare(fit: Fit, fitted: Sequence[Floats], station: str, centres_s: Floats) -> _Comparison:
    waveforms = fit.waveforms
    own = np.flatnonzero((waveforms.stations == station) & (fit.weights > 0))
    periods, reach = waveforms.periods_s[own], _SOUND_SHIFT * waveforms.max_shifts_s[own].max()
    offsets = np.arange(0, _LONGEST_DELAY_PERIODS * periods.max(), periods.min() / _LAGS_PER_PERIOD)
    offsets = np.concatenate([-offsets[:0:-1], offsets])
    vertical, horizontal = np.zeros(len(offsets)), np.zeros((2, 2, len(offsets)))
    logs: dict[str, list[tuple[float, float]]] = {"Z": [], "RT": []}
    total = 0.0
    for band in dict.fromkeys(waveforms.bands[group] for group in own):
        groups = [group for group in own if waveforms.bands[group] == band]
        first = waveforms.groups.firsts[groups[0]]
        weight, rows = fit.weights[groups].sum(), np.zeros((2, 3, len(first.data)))
        for k in (k for group in groups for k in waveforms.groups.members[group]):
            window = waveforms.windows[k]
            rows[:, "ZRT".index(window.component)] = window.data, fitted[k]
        products = _correlations(rows[0], rows[1], first.dt, centres_s[groups[0]] + offsets)
        energies, total = (rows**2).sum(axis=2), total + weight
        for name, part, into in (("Z", slice(0, 1), vertical), ("RT", slice(1, 3), horizontal)):
            data, synthetic = energies[:, part].sum(axis=1)
            if data and synthetic:
                share = synthetic / energies[1].sum()
                into += weight * share * products[part, part].squeeze() / np.sqrt(data * synthetic)
                logs[name].append((weight * share, np.log(data / synthetic) / 2))
    ratios = {
        name: float(np.exp(np.average([x for _, x in pairs], weights=[w for w, _ in pairs])))
        for name, pairs in logs.items()
        if sum(w for w, _ in pairs) > _NODAL * total
    }
    allowed = np.abs(offsets) <= reach
    return _Comparison(station, offsets, allowed, vertical / total, horizontal / total, ratios)


def _remedies(c: _Comparison, rules: FaultRules) -> Iterator[tuple[float, StationFault]]:
    """Each fault that the station may have, with its correlation once that is put right."""
    z, ((rr, rt), (tr, tt)) = c.vertical[c.allowed], c.horizontal[:, :, c.allowed]
    reversals = {
        "ZRT": -z - rr - tt,
        "Z": -z + rr + tt,
        "RT": z - rr - tt,
        "one horizontal": z + np.hypot(rr - tt, rt + tr) - _FREE_ANGLE_COST,
    }
    for components, by_lag in reversals.items():
        yield (
            by_lag.max(),
            StationFault(station=c.station, code="station-reversed", components=components),
        )
    turned = z + np.hypot(rr + tt, rt - tr)
    # A sensor that is turned clockwise sees some of T on R.
    turn_deg = float(np.degrees(np.arctan2(rt - tr, rr + tt))[turned.argmax()])
    if abs(turn_deg) > rules.min_turn_deg:
        fault = StationFault(station=c.station, code="station-rotated", turn_deg=turn_deg)
        yield turned.max() - _FREE_ANGLE_COST, fault
    delay_s = float(c.lags_s[c.as_it_is.argmax()])
    if abs(delay_s) > _BEYOND * c.lags_s[c.allowed].max():
        fault = StationFault(station=c.station, code="station-delayed", delay_s=delay_s)
        yield c.as_it_is.max() - _FREE_LAG_COST, fault


def _rescaled(c: _Comparison, usual_ratio: float, rules: FaultRules) -> StationFault | None:
    ratios = {part: ratio / usual_ratio for part, ratio in c.ratios.items()}
    odd = {part: x for part, x in ratios.items() if max(x, 1 / x) >= rules.max_amplitude_ratio}
    if not odd:
        return None
    return StationFault(
        station=c.station,
        code="station-rescaled",
        components="ZRT" if len(odd) == len(ratios) else next(iter(odd)),
        gain=float(np.exp(np.mean(np.log(list(odd.values()))))),
    )


def find_faults(fit: Fit, centres_s: Floats, rules: FaultRules) -> list[StationFault]:
    """A station must fit well when it is put right, and far worse as it is.

    `centres_s` [group] are the shifts that the centroid explains.
    """
    waveforms, fitted = fit.waveforms, fit.synthetics
    # Within a rupture's length, no point source is a standard to judge by.
    is_judged = (fit.weights > 0) & (waveforms.distances_km > rupture_length_km(fit.rupture_mw))
    stations = dict.fromkeys(waveforms.stations[is_judged].tolist())
    if len(stations) < rules.min_stations:
        return []
    compared = [_compare(fit, fitted, name, centres_s) for name in stations]
    as_they_are = [float(c.as_it_is[c.allowed].max()) for c in compared]
    usual = float(np.median(as_they_are))
    usual_ratio = float(np.median([ratio for c in compared for ratio in c.ratios.values()]))
    found: list[tuple[float, StationFault]] = []
    for c, as_it_is in zip(compared, as_they_are, strict=True):
        correlation, fault = max(_remedies(c, rules), key=lambda pair: pair[0])
        gain = correlation - as_it_is
        is_plain = gain > _PLAIN_GAIN or correlation > _AS_WELL * usual
        if is_plain and gain > rules.min_gain and correlation > rules.min_correlation:
            found.append((gain, fault))
        elif as_it_is > max(_NEARLY_AS_WELL * usual, _CHANCE) and (
            rescaled := _rescaled(c, usual_ratio, rules)
        ):
            found.append((1, rescaled))
    found.sort(key=lambda pair: pair[0], reverse=True)
    return [fault for _, fault in found[: int(rules.max_share * len(stations))]]
