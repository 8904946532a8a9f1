"""Each station's records beside the synthetics, under one lag for all of its bands."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.methods.automatic.explicit import DIRECTIVITY
from gpuinv.methods.automatic.fit import Fit
from gpuinv.source.time_functions import rupture_length_km

# A sound station may shift by this multiple of its windows' limit. Delays are tried to a few of
# the longest periods, at fine steps of the shortest.
_SOUND_SHIFT, _LONGEST_DELAY_PERIODS, _LAGS_PER_PERIOD = 1.5, 3, 12
_UNSHIFTED = 0.1  # of its period: how far off a W phase may be, though it is given no shift
_FINE = 4  # correlations are interpolated to a quarter of a sample
_NODAL = 0.15  # a part with less of the station's energy says nothing of its gain
_PARTS = {"Z": slice(0, 1), "RT": slice(1, 3)}


@dataclass(frozen=True, eq=False)
class Comparison:
    """A station's correlations at `lags_s`, of which a sound one has those that are `allowed`.

    `products` is [P or S windows, Z R T of the data, of the synthetic, lag]. The vertical and the
    horizontals count by their `shares` [P or S windows, Z or RT] of the synthetic, so that a
    perfect fit's add up to one. `ratios` are the amplitude ratios of the parts not near a node.

    `together` [lag, Z R T of the data, of the synthetic] is of the bands that have all three, each
    scaled as a whole. It is zero if none has.
    """

    station: str
    lags_s: Floats
    max_shift_s: float
    products: Floats
    shares: Floats
    ratios: dict[str, float]
    together: Floats

    @property
    def allowed(self) -> Ints:
        return np.abs(self.lags_s) <= _SOUND_SHIFT * self.max_shift_s

    @property
    def vertical(self) -> Floats:
        """[lag]."""
        return self.products[:, 0, 0].sum(axis=0)

    @property
    def horizontal(self) -> Floats:
        """[R or T of the data, of the synthetic, lag]."""
        return self.products[:, 1:, 1:].sum(axis=0)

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


def _compare(fit: Fit, fitted: Sequence[Floats], station: str, centres_s: Floats) -> Comparison:
    waveforms = fit.waveforms
    own = np.flatnonzero((waveforms.stations == station) & (fit.weights > 0))
    periods, max_shift_s = waveforms.periods_s[own], float(waveforms.max_shifts_s[own].max())
    if not max_shift_s:
        max_shift_s = DIRECTIVITY * waveforms.choices.duration_s + _UNSHIFTED * periods.min()
    offsets = np.arange(0, _LONGEST_DELAY_PERIODS * periods.max(), periods.min() / _LAGS_PER_PERIOD)
    offsets = np.concatenate([-offsets[:0:-1], offsets])
    products, shares = np.zeros((2, 3, 3, len(offsets))), np.zeros((2, 2))
    together, together_weight = np.zeros((len(offsets), 3, 3)), 1e-300
    logs: dict[str, list[tuple[float, float]]] = {name: [] for name in _PARTS}
    for band in dict.fromkeys(waveforms.bands[group] for group in own):
        groups = [group for group in own if waveforms.bands[group] == band]
        first, phase = waveforms.groups.firsts[groups[0]], "PS".index(band.wave.arrival)
        weight = fit.weights[groups].sum() / fit.weights[own].sum()
        rows = np.zeros((2, 3, len(first.data)))
        for k in (k for group in groups for k in waveforms.groups.members[group]):
            window = waveforms.windows[k]
            rows[:, "ZRT".index(window.component)] = window.data, fitted[k]
        by_lag = _correlations(rows[0], rows[1], first.dt, centres_s[groups[0]] + offsets)
        energies = (rows**2).sum(axis=2)
        if energies.all():
            together += weight * np.moveaxis(by_lag, 2, 0) / energies.sum(axis=1).prod() ** 0.5
            together_weight += weight
        for k, (name, part) in enumerate(_PARTS.items()):
            data, synthetic = energies[:, part].sum(axis=1)
            if data and synthetic:
                share = weight * synthetic / energies[1].sum()
                products[phase, part, part] += (
                    share * by_lag[part, part] / (data * synthetic) ** 0.5
                )
                shares[phase, k] += share
                logs[name].append((share, np.log(data / synthetic) / 2))
    ratios = {
        name: float(np.exp(np.average([x for _, x in pairs], weights=[w for w, _ in pairs])))
        for name, pairs in logs.items()
        if sum(w for w, _ in pairs) > _NODAL
    }
    return Comparison(
        station, offsets, max_shift_s, products, shares, ratios, together / together_weight
    )


def compare_stations(fit: Fit, centres_s: Floats) -> list[Comparison]:
    """Those that have weight. `centres_s` [group] are the shifts that the centroid explains."""
    waveforms, fitted = fit.waveforms, fit.synthetics
    # Within a rupture's length, no point source is a standard to judge by.
    is_judged = (fit.weights > 0) & (waveforms.distances_km > rupture_length_km(fit.rupture_mw))
    stations = dict.fromkeys(waveforms.stations[is_judged].tolist())
    return [_compare(fit, fitted, name, centres_s) for name in stations]


def usual_ratio(compared: Sequence[Comparison]) -> float:
    return float(np.median([ratio for c in compared for ratio in c.ratios.values()]))
