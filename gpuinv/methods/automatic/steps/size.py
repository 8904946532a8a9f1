"""The size and the centroid of a large earthquake, from the longest periods that are sound.

A first magnitude saturates, and shorter periods can be fitted by one asperity of a great rupture.
So the W phase is fitted first, with no shifts. The source is a triangle that begins at the origin
time, and its half duration and its place are searched, as by Duputel and others (2012).
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from gpuinv.arrays import Floats
from gpuinv.diagnostics import Diagnostics
from gpuinv.errors import JobError
from gpuinv.interpolation import parabola
from gpuinv.job.inputs import TimeFunction
from gpuinv.job.rules import SizeRules
from gpuinv.job.search import Search
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.event import LoadedEvent
from gpuinv.methods.automatic.steps.bands import w_bands, with_stations
from gpuinv.methods.automatic.steps.duration import likely_duration_s
from gpuinv.methods.automatic.steps.weights import first_weights
from gpuinv.methods.automatic.waveforms import Waveforms, cut_waveforms
from gpuinv.methods.automatic.waves import Band
from gpuinv.misfit.groups import GroupTables, amplitude_factor
from gpuinv.misfit.least_squares import least_squares
from gpuinv.misfit.robust import robust_fit
from gpuinv.source.tensors import BASIS, mw_of_norm
from gpuinv.source.time_functions import delayed, rupture_length_km, triangle, usual_duration_s

log = logging.getLogger("gpuinv")

_LEAST_DEPTH_KM = 15  # nearer the surface, these periods see too little of Mrt and Mrp
_DAMPING = 1e-3  # as `misfit.damping`
# The delays that are tried are this far apart, or this share of themselves: a tenth of any period
# at which so long a source is a point.
_DELAY_STEP_S, _DELAY_STEP = 8, 0.14
_TIME_ERROR_S = 10  # of a delay, from the origin time and the Earth
_FASTEST = 0.3  # of the usual half duration: a source that is over sooner has the wrong units
_CONTINUED = 4  # samples beyond a window's end, so that a fractional delay does not ring there
# Synthetics change linearly with the place over about an eighth of their shortest wavelength. The
# search takes a few such steps, each the best of a grid.
_LINEAR_KM_S, _MOST_STEPS, _GRID = 0.8, 4, np.linspace(-1, 1, 5)
_FARTHEST_KM = 490  # that a job may state
_LEAST_PATHS = 12  # with fewer, a wrong place and a wrong mechanism can make up for each other
_DATA_PER_PATH, _MOST_DATA = 4, 120  # independent ones, in the likelihood of a place


class _Trial(NamedTuple):
    """The best source for one centroid. `agreement` is by window, as in `Fit`."""

    delay_s: float
    cost: float
    mw: float
    agreement: Floats


@dataclass(frozen=True, eq=False)
class _Windows:
    """Those of the W phase as whole arrays, padded with zeros to one length.

    They are causal, so a source that begins at the origin time can be applied after the cut.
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

    def with_source(self, spectra: Floats, delay_s: float) -> Floats:
        """Synthetics [window, coordinate, n] of a triangle whose half duration is its delay."""
        steps_s = np.array([[window.dt] for window in self.waveforms.windows])
        f = np.linspace(0, 0.5, spectra.shape[-1]) / steps_s
        gain = delayed(triangle(2 * max(delay_s, 0)), delay_s)(f).astype("c8")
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


def _delays_s(longest_s: float) -> Floats:
    delays = [-float(_DELAY_STEP_S)]
    while delays[-1] < longest_s:
        delays.append(delays[-1] + max(_DELAY_STEP_S, _DELAY_STEP * delays[-1]))
    return np.array(delays)


def _best_delay(
    windows: _Windows,
    tables: GroupTables,
    delays_s: Floats,
    bands: Sequence[Band],
    rules: SizeRules,
) -> _Trial | None:
    """Among those that their own moment allows. None if the best is the first or the last."""
    costs, mw, agreement = windows.fitted(tables, bands)
    usual_s = np.array([usual_duration_s(x) / 2 for x in mw])
    is_allowed = (delays_s < rules.max_slowness * usual_s + _TIME_ERROR_S) & (
        delays_s > _FASTEST * usual_s - _TIME_ERROR_S
    )
    k = int(np.where(is_allowed, costs, np.inf).argmin())
    near = slice(k - 1, k + 2)
    if not (is_allowed[k] and 0 < k < len(costs) - 1 and costs[k] == costs[near].min()):
        return None
    delay_s = float(parabola(delays_s[near], costs[near]).at)
    return _Trial(delay_s, float(costs[k]), float(mw[k]), agreement[k])


def _is_sound(windows: _Windows, band: Band, trial: _Trial, rules: SizeRules) -> bool:
    """Horizontals are often noise at these periods, so a station counts by its best window."""
    waveforms, own = windows.waveforms, windows.waveforms.by_band[band]
    stations, fits = waveforms.stations[own], trial.agreement[own] ** 2
    by_station = np.array([fits[stations == name].max() for name in set(stations)])
    log.debug(
        "%s gives Mw %.2f, %.0f s late, and fits %.2f at %d stations",
        *(band.name, trial.mw, trial.delay_s, np.median(by_station), len(by_station)),
    )
    is_fitted = by_station >= rules.min_fit
    return is_fitted.mean() >= 0.5 and is_fitted.sum() >= rules.min_stations


def _sound_bands(
    windows: _Windows, tables: GroupTables, delays_s: Floats, rules: SizeRules
) -> list[Band]:
    """The longest that is sound, and the shorter ones at which its source is still a point."""
    bands = sorted(windows.waveforms.by_band, key=lambda band: -band.period_s)
    for k, band in enumerate(bands):
        trial = _best_delay(windows, tables, delays_s, [band], rules)
        if trial and _is_sound(windows, band, trial, rules):
            shortest_s = rules.min_period_share * 2 * trial.delay_s
            return [band, *(other for other in bands[k + 1 :] if other.period_s >= shortest_s)]
    return []


def _step_km(
    windows: _Windows, here: Choices, bands: Sequence[Band], trial: _Trial, step_km: float
) -> tuple[list[float], float]:
    """To the north and the east, no farther than `step_km`; and the gain in χ² that it brings."""
    waveforms, centroid = windows.waveforms, here.centroid

    def at(north_km: float, east_km: float) -> Floats:
        place = centroid._replace(
            north_km=centroid.north_km + north_km, east_km=centroid.east_km + east_km
        )
        moved = waveforms.moved(replace(here, centroid=place)) if place.offset_km else waveforms
        return windows.with_source(
            windows.spectra(moved.synthetics, 2 * trial.delay_s), trial.delay_s
        )

    middle, small_km = at(0, 0), step_km / 4
    north, east = ((at(*small_km * way) - middle) / small_km for way in np.eye(2))
    steps = step_km * np.array([(n, e) for n in _GRID for e in _GRID])
    costs = windows.fitted(
        windows.tables([middle + float(n) * north + float(e) * east for n, e in steps]), bands
    )[0]
    # A centroid is seldom farther from its hypocentre than half the rupture's length.
    error_km = waveforms.event.rules.centroid.epicentre_error_km + rupture_length_km(trial.mw) / 2
    offsets = np.array(centroid[1:3]) + steps
    chi_squared = min(_DATA_PER_PATH * windows.paths(bands), _MOST_DATA) * costs
    chi_squared += (offsets**2).sum(axis=1) / error_km**2
    chi_squared[np.abs(offsets).max(axis=1) > _FARTHEST_KM] = np.inf
    return steps[chi_squared.argmin()].tolist(), float(
        chi_squared[len(steps) // 2] - chi_squared.min()
    )


def _w_phase(event: LoadedEvent, start: Choices) -> _Windows | None:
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
        return _Windows(cut_waveforms(event, step, Diagnostics()))
    except JobError:
        return None


def _tables_by_delay(windows: _Windows, waveforms: Waveforms, delays_s: Floats) -> GroupTables:
    spectra = windows.spectra(waveforms.synthetics, 2 * delays_s[-1])
    return windows.tables([windows.with_source(spectra, delay_s) for delay_s in delays_s])


def _relocated(
    windows: _Windows, bands: Sequence[Band], trial: _Trial, delays_s: Floats
) -> tuple[Choices, _Trial]:
    """The place moves only if the records demand it, and the delay is then found again."""
    waveforms = windows.waveforms
    here, rules, gain = waveforms.choices, waveforms.event.rules, 0.0
    step_km = min(_LINEAR_KM_S * min(band.period_s for band in bands), rupture_length_km(trial.mw))
    for _ in range(_MOST_STEPS):
        (north_km, east_km), more = _step_km(windows, here, bands, trial, step_km)
        was, gain = here.centroid, gain + more
        place = was._replace(
            north_km=round(was.north_km + north_km, 1), east_km=round(was.east_km + east_km, 1)
        )
        here = replace(here, centroid=place)
        if max(abs(north_km), abs(east_km)) < step_km:
            break
    if gain > rules.centroid.min_chi_squared:
        tables = _tables_by_delay(windows, waveforms.moved(here), delays_s)
        there = _best_delay(windows, tables, delays_s, bands, rules.size)
        if there and there.cost < trial.cost:
            return here, there
    return waveforms.choices, trial


def _with_trial(event: LoadedEvent, choices: Choices, trial: _Trial) -> Choices:
    if not event.fixes_time:
        choices = replace(
            choices, centroid=choices.centroid._replace(time_s=round(trial.delay_s, 1))
        )
    return replace(choices, mw=trial.mw, duration_s=likely_duration_s(event, choices, trial.mw))


def with_measured_size(event: LoadedEvent, start: Choices) -> Choices:
    """With the magnitude, the centroid and the duration of the W phase, if that is sound."""
    start, rules = replace(start, sound_bands=()), event.rules.size
    if start.mw < rules.min_magnitude or start.is_scale_wrong:
        return start
    if not (windows := _w_phase(event, start)):
        return start
    delays_s = _delays_s(rules.max_delay_s)
    tables = _tables_by_delay(windows, windows.waveforms, delays_s)
    bands = _sound_bands(windows, tables, delays_s, rules)
    if not bands or not (trial := _best_delay(windows, tables, delays_s, bands, rules)):
        return start
    measured = _with_trial(event, replace(start, sound_bands=tuple(bands)), trial)
    can_move = trial.mw >= rules.min_moved_magnitude and windows.paths(bands) >= _LEAST_PATHS
    if not (can_move and event.needs_long_periods(measured)) or event.fixes_epicentre:
        return measured
    found, trial = _relocated(windows, bands, trial, delays_s)
    place = {key: getattr(found.centroid, key) for key in ("north_km", "east_km")}
    return _with_trial(event, replace(measured, centroid=start.centroid._replace(**place)), trial)
