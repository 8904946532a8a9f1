"""An event's W phases as whole arrays, which are fitted again and again with other centroids."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from gpuinv.arrays import Floats
from gpuinv.diagnostics import Diagnostics
from gpuinv.errors import JobError
from gpuinv.job.inputs import TimeFunction
from gpuinv.job.search import Search
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.event import LoadedEvent
from gpuinv.methods.automatic.steps.bands import w_bands, with_stations
from gpuinv.methods.automatic.steps.weights import first_weights
from gpuinv.methods.automatic.waveforms import Waveforms, cut_waveforms
from gpuinv.methods.automatic.waves import Band
from gpuinv.misfit.groups import GroupTables, amplitude_factor
from gpuinv.misfit.least_squares import least_squares
from gpuinv.misfit.robust import robust_fit
from gpuinv.source.tensors import BASIS, mw_of_norm
from gpuinv.source.time_functions import delayed, triangle

_LEAST_DEPTH_KM = 15  # nearer the surface, these periods see too little of Mrt and Mrp
_DAMPING = 1e-3  # as `misfit.damping`
_CONTINUED = 4  # samples beyond a window's end, so that a fractional delay does not ring there


@dataclass(frozen=True, eq=False)
class WPhases:
    """Those of the W phase as whole arrays, padded with zeros to one length.

    They are causal, so a source that begins after the origin time can be applied after the cut.
    """

    waveforms: Waveforms

    @cached_property
    def weights(self) -> Floats:
        return first_weights(self.waveforms)

    def paths(self, bands: Sequence[Band]) -> float:
        waveforms = self.waveforms
        own = np.concatenate([waveforms.by_band[band] for band in bands])
        shares = dict(zip(waveforms.stations[own], waveforms.path_shares[own], strict=True))
        return sum(shares.values())

    @cached_property
    def _held(self) -> Floats:
        """[window, n]: true where there is a record."""
        counts = np.array([np.count_nonzero(cut.shape) for cut in self.waveforms.forward.cuts])
        return np.arange(counts.max()) < counts[:, None]

    @cached_property
    def _data(self) -> Floats:
        data = np.zeros(self._held.shape)
        data[self._held] = np.concatenate(
            [cut.window.data[cut.shape > 0] for cut in self.waveforms.forward.cuts]
        )
        return data * self.waveforms.normalisation[:, None] ** 0.5

    def spectra(self, synthetics: Sequence[Floats], longest_s: float) -> Floats:
        """[window, coordinate, frequency], with room for a source of that duration."""
        waveforms = self.waveforms
        room = _CONTINUED + longest_s / min(window.dt for window in waveforms.windows)
        size = 2 * fft.next_fast_len(int(self._held.shape[1] + room) // 2 + 1)
        padded = np.zeros((len(synthetics), 6, size), "f4")
        factors = waveforms.scale_nm * waveforms.normalisation**0.5
        fade = np.linspace(1, 0, _CONTINUED + 2)[1:-1]
        for row, own, n, factor in zip(
            padded, synthetics, self._held.sum(axis=1), factors, strict=True
        ):
            row[:, :n] = factor * BASIS @ own[0, :, :n]
            row[:, n : n + _CONTINUED] = row[:, [n - 1]] * fade
        return fft.rfft(padded)

    def with_source(self, spectra: Floats, delay_s: float, duration_s: float) -> Floats:
        """Synthetics [window, coordinate, n] of a triangle that is centred `delay_s` late."""
        steps_s = np.array([[window.dt] for window in self.waveforms.windows])
        f = np.linspace(0, 0.5, spectra.shape[-1]) / steps_s
        gain = delayed(triangle(duration_s), delay_s)(f).astype("c8")
        return fft.irfft(spectra * gain[:, None])[..., : self._held.shape[1]] * self._held[:, None]

    def tables(self, each: Sequence[Floats]) -> GroupTables:
        """With one set of synthetics in the place of each depth."""
        data = self._data.astype("f4")[..., None]
        return GroupTables(
            np.array([(own @ data).swapaxes(1, 2) for own in each]),
            np.array([own @ own.swapaxes(1, 2) for own in each], float),
            (self._data**2).sum(axis=1),
            np.zeros((len(data), 1)),
            _DAMPING,
        )

    def fitted(self, tables: GroupTables, bands: Sequence[Band]) -> tuple[Floats, Floats, Floats]:
        """For each set of synthetics: the best double couple's cost, Mw and agreements."""
        weights = self.weights * [band in bands for band in self.waveforms.bands]
        # At first each window counts by its data and its synthetic, so that no quiet one rules.
        expected = np.trace(tables.grams, axis1=2, axis2=3)
        expected /= np.median(expected[:, weights > 0], axis=1, keepdims=True)
        first = (weights / (tables.energies + expected))[:, None]
        terms = tables.terms(np.ones((len(first), 1, 6)))
        m = least_squares("deviatoric", *tables.normal_equations(first, terms))
        m, _ = robust_fit(tables, weights, "deviatoric", m)
        m, costs = robust_fit(tables, weights, "dc", m[:, None])
        terms = tables.terms(m[:, None])
        data, cross, energy = tables.energies, terms.cross[:, 0], terms.energy[:, 0]
        factor = amplitude_factor(data, cross, energy, weights)[:, None]
        mw = mw_of_norm(self.waveforms.scale_nm * np.linalg.norm(factor * m, axis=1))
        return costs, mw, 2 * factor * np.maximum(cross, 0) / (data + factor**2 * energy)


def cut_w_phases(event: LoadedEvent, start: Choices) -> WPhases | None:
    """With the synthetics of a step at the origin time, from the listed epicentre."""
    bare = {"time_function": TimeFunction(), "search": Search()}
    event = replace(event, job=event.job.model_copy(update=bare))
    depth_km = event.depths.nearest(max(start.centroid.depth_km, _LEAST_DEPTH_KM))
    centroid = start.centroid._replace(depth_km=depth_km, north_km=0, east_km=0, time_s=0)
    bands = with_stations(event, w_bands(event, start), centroid)
    if max((len(own.sensors) for own in bands.values()), default=0) < event.rules.size.min_stations:
        return None
    step = replace(start, centroid=centroid, duration_s=0, depths_km=(depth_km,), bands=bands)
    try:
        return WPhases(cut_waveforms(event, step, Diagnostics()))
    except JobError:
        return None
