"""The misfits of many models at once, each with its own depth, rise time and mechanism.

Windows are cut once at depth nodes, each on its own arrivals. Between nodes, data and Green's
functions are cubic in depth. The trapezoid and the shifts are applied to spectra.

The trapezoid is that of "NA source inversion I", section 4.4. The measures are its equations 4.6
and 4.7; the second is divided here by the data's own norm, and its root is not taken.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.interpolation import stencil
from gpuinv.job.methods import Neighbourhood
from gpuinv.misfit.correlation import lags_of
from gpuinv.source.tensors import BASIS
from gpuinv.source.time_functions import trapezoid
from gpuinv.windows.types import Window

_MOST_SNR, _NEWTON_STEPS = 10, 6
_AT_ONCE = 32  # models whose traces fit in the cache together


def rise_spectrum(rise_s: Floats, f: Floats) -> Floats:
    """Of the trapezoid whose rise, top and fall last 1, 3 and 1 rise times: [n, f]."""
    return trapezoid(4, 1)(np.multiply.outer(rise_s, f))


@dataclass(frozen=True, eq=False)
class _Block:
    """Windows sampled alike: `data` [node, window, t], padded, and its `spectra` [node, window, f].

    `greens` [node, 6, window, f] are spectra too. Both hold real and imaginary parts in turn, as
    products of real matrices are quicker.
    """

    members: list[int]
    data: Floats
    spectra: Floats
    greens: Floats
    frequencies: Floats
    phases: Floats
    same_group: Floats
    same_station: Floats


def _sameness(keys: Sequence[object]) -> Floats:
    return np.array([[a == b for a in keys] for b in keys], float)


class BatchMisfit:
    """`windows` holds the same windows at each of the rising `depths_km`."""

    def __init__(
        self,
        depths_km: Floats,
        windows: Sequence[Sequence[Window]],
        spec: Neighbourhood,
        longest_rise_s: float,
    ) -> None:
        self._depths, self._windows, self._spec = depths_km, windows, spec
        first = windows[0]
        self._unit = max(np.abs(window.data).max() for window in first)
        self.scale_nm = self._unit / max(np.abs(window.greens).max() for window in first)
        ratios = [w.signal_rms / max(w.noise_rms, w.signal_rms / _MOST_SNR, 1e-300) for w in first]
        self._weights = np.array([w.weight for w in first]) * (ratios if spec.snr_weights else 1)
        self._same_set = _sameness([window.set_name for window in first])
        self._set_weights = np.array([w.set_weight for w in first])
        self._set_weights = self._set_weights / sum(
            {w.set_name: w.set_weight for w in first}.values()
        )
        alike = defaultdict(list)
        for k, window in enumerate(first):
            alike[window.set_name, len(window.data), window.dt].append(k)
        self._blocks = [self._block(members, longest_rise_s) for members in alike.values()]

    def _block(self, members: list[int], longest_rise_s: float) -> _Block:
        own = [self._windows[0][k] for k in members]
        data = np.array([[ws[k].data for k in members] for ws in self._windows]) / self._unit
        mixing = self.scale_nm / self._unit * BASIS
        greens = np.array(
            [np.stack([mixing @ ws[k].greens for k in members], 1) for ws in self._windows]
        )
        size = 32 * int(
            (len(own[0].data) + (2 * own[0].max_shift_s + 5 * longest_rise_s) / own[0].dt) / 32
            + 1.25
        )
        f = np.fft.rfftfreq(size, own[0].dt)
        return _Block(
            members,
            np.pad(data, ((0, 0), (0, 0), (0, size - data.shape[2]))),
            np.fft.rfft(data, size).view(float),
            np.fft.rfft(greens, size).view(float),
            f,
            np.exp(-2j * np.pi * np.outer(lags_of(own[0]), f)),
            _sameness([(w.station, w.group) for w in own]) * [w.weight for w in own],
            _sameness([w.station for w in own]),
        )

    def _aligned(
        self, block: _Block, depth_km: Floats, rise_s: Floats, m: Floats
    ) -> tuple[Floats, Floats]:
        """Data and shifted synthetics [model, window, t]."""
        index, weights = stencil(self._depths, depth_km, 4)
        nodes = slice(index.min(), index.max() + 1)
        mix = np.zeros((len(m), nodes.stop - nodes.start))
        mix[np.arange(len(m)), index - nodes.start] = weights
        spectra = np.tensordot(mix[:, :, None] * m[:, None], block.greens[nodes], 2).view(complex)
        spectra *= rise_spectrum(rise_s, block.frequencies)[:, None]
        product = np.tensordot(mix, block.spectra[nodes], 1).view(complex)
        product *= spectra.conj()
        cross = block.same_group @ product.view(float)
        lag = (cross.reshape(-1, cross.shape[-1]) @ block.phases.view(float).T).argmax(axis=1)
        spectra *= block.phases[lag.reshape(cross.shape[:2])]
        return np.tensordot(mix, block.data[nodes], 1), np.fft.irfft(spectra)

    def _factors(self, norms: Floats) -> Floats:
        """Each window's factor [model, window], such that the data's `norms` add up to one."""
        return (
            self._set_weights * self._weights / ((self._weights * norms) @ self._same_set + 1e-300)
        )

    def _by_window(self, parts: Sequence[Floats]) -> Floats:
        """[model, window] from each block's sums over time."""
        order = np.argsort(np.concatenate([block.members for block in self._blocks]))
        return np.concatenate([part.sum(axis=-1) for part in parts], axis=1)[:, order]

    def _size(self, pairs: Sequence[tuple[Floats, Floats]], factors: Floats) -> Floats:
        """The size [model] that minimises the Lp norm, by reweighted least squares from L2's."""
        p, size = self._spec.p, np.zeros((len(factors), 1, 1))
        for step in range(1 if p == 2 else _NEWTON_STEPS * (4 if p < 1.5 else 1)):
            residuals = [d - size * s for d, s in pairs]
            weighted = [
                s * (np.abs(r) + 1e-6) ** (p - 2) if step else s
                for r, (_, s) in zip(residuals, pairs, strict=True)
            ]
            top = factors * self._by_window(
                [w * r for w, r in zip(weighted, residuals, strict=True)]
            )
            bottom = factors * self._by_window(
                [w * s for w, (_, s) in zip(weighted, pairs, strict=True)]
            )
            change = (
                top.sum(axis=1) / (bottom.sum(axis=1) + 1e-300) / (max(p - 1, 1) if step else 1)
            )
            size = np.maximum(size + change[:, None, None], 0)
        return size

    def shares(self, depth_km: Floats, rise_s: Floats, m: Floats) -> tuple[Floats, Floats]:
        """Each window's part [model, window] of the misfit; sizes in N m if they are fitted."""
        spec, size = self._spec, np.zeros((len(m), 1, 1))
        pairs = [self._aligned(block, depth_km, rise_s, m) for block in self._blocks]
        if spec.measure == "correlation":
            dd, ds, ss = (
                self._by_window([pair[i] * pair[j] for pair in pairs])
                for i, j in ((0, 0), (0, 1), (1, 1))
            )
            return self._factors(np.ones(dd.shape)) * (
                1 - ds / np.sqrt(dd * ss + 1e-300)
            ), size.ravel()
        if spec.amplitudes == "relative":
            for block, pair in zip(self._blocks, pairs, strict=True):
                for x in pair:
                    x /= (np.abs(x).max(axis=-1)[:, None] * block.same_station).max(axis=-1)[
                        ..., None
                    ] + 1e-12
        factors = self._factors(self._by_window([np.abs(d) ** spec.p for d, _ in pairs]))
        if spec.amplitudes == "absolute":
            size = self._size(pairs, factors)
            pairs = [(d, size * s) for d, s in pairs]
        return factors * self._by_window(
            [np.abs(d - s) ** spec.p for d, s in pairs]
        ), size.ravel() * self.scale_nm

    def __call__(self, depth_km: Floats, rise_s: Floats, m: Floats) -> Floats:
        """The misfits [model] of unit coordinates [model, 6]."""
        misfits, order = np.zeros(len(m)), np.argsort(depth_km)
        for some in np.split(order, range(_AT_ONCE, len(m), _AT_ONCE)):
            misfits[some] = self.shares(depth_km[some], rise_s[some], m[some])[0].sum(axis=1)
        return misfits

    def windows_at(self, depth_km: float, rise_s: float) -> tuple[Window, ...]:
        index, weights = (x[:, 0] for x in stencil(self._depths, np.array([depth_km]), 4))
        made = []
        for own in zip(*(self._windows[k] for k in index), strict=True):
            mixed = {
                name: np.tensordot(weights, [getattr(w, name) for w in own], 1)
                for name in ("data", "greens", "start_s", "static_s")
            }
            n, size = len(own[0].data), 4 * len(own[0].data)
            gain = rise_spectrum(np.array(rise_s), np.fft.rfftfreq(size, own[0].dt))
            greens = np.fft.irfft(np.fft.rfft(mixed["greens"], size) * gain)[:, :n]
            start_s, static_s = float(mixed["start_s"]), float(mixed["static_s"])
            made.append(
                replace(
                    own[0], data=mixed["data"], greens=greens, start_s=start_s, static_s=static_s
                )
            )
        return tuple(made)
