"""The windows of some choices, with their synthetics at each trial depth."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.diagnostics import Diagnostics
from gpuinv.job.defaults import AUTOMATIC_DEFAULTS
from gpuinv.job.inputs import Quality
from gpuinv.job.schema import Job
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.event import LoadedEvent
from gpuinv.methods.automatic.explicit import windows_job
from gpuinv.methods.automatic.glitches import not_too_loud, without_broken
from gpuinv.methods.automatic.waves import Band
from gpuinv.misfit.groups import GroupTables, ShiftGroups
from gpuinv.source.geography import path_shares
from gpuinv.source.tensors import BASIS
from gpuinv.windows.assembly import nothing_usable
from gpuinv.windows.cutter import Cutter
from gpuinv.windows.cutting import Cut
from gpuinv.windows.forward import Forward
from gpuinv.windows.quality import one_sensor_each
from gpuinv.windows.synthetics import shortfall
from gpuinv.windows.types import Window

# While the centroid is not known, shifts must take up its error too: these multiples of the
# network's error in time, of the model's, and of the shift that a window is allowed in the end.
_WIDE_TIME, _WIDE_MODEL, _WIDE_SHIFT = 1.5, 1.25, 1.5
_STATIONS_TO_A_PATH = 3  # so many on one path still average out their sites and their noise
_LONGEST_SHIFT_PERIODS = 1.5  # of the shortest: by then the next cycle fits as well


@dataclass(frozen=True, eq=False)
class Waveforms:
    """`forward` holds the windows that are above the noise, and `cuts` the noisy ones too.

    Arrays are by shift group, unless they say otherwise.
    """

    event: LoadedEvent
    choices: Choices
    forward: Forward
    cuts: Sequence[Cut]
    synthetics: list[Floats]
    """Each window's [depth, element, n]."""

    def moved(self, choices: Choices) -> "Waveforms":
        """The same windows, with synthetics from another epicentre and other depths."""
        return replace(self, choices=choices, synthetics=_synthetics(self.forward, choices))

    def only(self, kept: Sequence[int]) -> "Waveforms":
        """With the windows of these indices."""
        forward = replace(self.forward, cuts=[self.forward.cuts[k] for k in kept])
        return replace(self, forward=forward, synthetics=[self.synthetics[k] for k in kept])

    def with_verticals_reversed(self) -> "Waveforms":
        cuts = [
            replace(cut, window=replace(cut.window, data=-cut.window.data))
            if cut.window.component == "Z"
            else cut
            for cut in self.forward.cuts
        ]
        return replace(self, forward=replace(self.forward, cuts=cuts))

    @cached_property
    def windows(self) -> list[Window]:
        return [cut.window for cut in self.forward.cuts]

    @cached_property
    def groups(self) -> ShiftGroups:
        return ShiftGroups(self.windows, np.array([window.weight for window in self.windows]))

    @cached_property
    def bands(self) -> list[Band]:
        by_name = {band.name: band for band in self.choices.bands}
        return [by_name[window.set_name] for window in self.groups.firsts]

    @cached_property
    def by_band(self) -> dict[Band, Ints]:
        """The indices of each band's groups."""
        names = np.array([window.set_name for window in self.groups.firsts])
        return {band: np.flatnonzero(names == band.name) for band in dict.fromkeys(self.bands)}

    @cached_property
    def stations(self) -> np.ndarray:
        return np.array([window.station for window in self.groups.firsts])

    @cached_property
    def distances_km(self) -> Floats:
        return np.array([window.distance_km for window in self.groups.firsts])

    @cached_property
    def path_shares(self) -> Floats:
        """What each group's station counts for: less than 1 if many share its path."""
        _, first, station_of = np.unique(self.stations, return_index=True, return_inverse=True)
        azimuths_deg = [self.groups.firsts[k].azimuth_deg for k in first]
        shares = path_shares(self.distances_km[first], azimuths_deg)[station_of]
        return np.minimum(_STATIONS_TO_A_PATH * shares, 1)

    @cached_property
    def periods_s(self) -> Floats:
        return np.array([band.period_s for band in self.bands], float)

    @cached_property
    def max_shifts_s(self) -> Floats:
        return np.array([window.max_shift_s for window in self.groups.firsts])

    @cached_property
    def model_errors_s(self) -> Floats:
        return np.array([band.wave.error_s_km for band in self.bands]) * self.distances_km

    @cached_property
    def sizes_nm(self) -> Floats:
        """By window: the ‖M‖ of an average source that would give its amplitude."""
        pairs = zip(self.windows, self.synthetics, strict=True)
        ratios = [
            np.linalg.norm(w.data) / (np.linalg.norm(g[len(g) // 2]) + 1e-300) for w, g in pairs
        ]
        return np.array(ratios) * 6**0.5

    @cached_property
    def scale_nm(self) -> float:
        """The unit of the tables' coordinates."""
        return float(np.median(self.sizes_nm))

    @cached_property
    def normalisation(self) -> Floats:
        """The factor on each squared residual: (1 + n) / (e + n ē), where e is the group's energy,
        ē the mean of its station's groups in the band, and n the nodal share."""
        energies, share = self.groups.energies, self.event.rules.weights.nodal_share
        names = [f"{window.station} {window.set_name}" for window in self.groups.firsts]
        sites = np.unique(names, return_inverse=True)[1]
        usual = (np.bincount(sites, energies) / np.bincount(sites))[sites]
        return (1 + share) / (energies + share * usual)

    def tables(self, centres_s: Floats, reaches_s: Floats) -> GroupTables:
        reaches_s = np.minimum(reaches_s, _LONGEST_SHIFT_PERIODS * self.periods_s)
        has_shifts = np.array([band.wave.has_shifts for band in self.bands])
        reaches_s = reaches_s * has_shifts
        # Scaled in two steps, so that float32 holds the tables.
        typical = float(np.median(self.normalisation))
        tables = self.groups.tables(
            self.synthetics, self.scale_nm * BASIS, centres_s, reaches_s, typical
        )
        return tables.scaled(self.normalisation / typical)

    def wide_tables(self, centre_s: float = 0) -> GroupTables:
        common_s = _WIDE_TIME * self.event.time_error_s + self.choices.duration_s / 2
        reaches_s = np.maximum(
            common_s + _WIDE_MODEL * self.model_errors_s, _WIDE_SHIFT * self.max_shifts_s
        )
        return self.tables(np.full(len(reaches_s), centre_s), reaches_s)


def _synthetics(forward: Forward, choices: Choices) -> list[Floats]:
    return forward.predict(choices.depths_km, choices.centroid, draft=True).synthetics


def noise_shares(windows: Sequence[Window]) -> Floats:
    """Each window's noise as a share of the energy that matters; 0 where the noise is unknown.

    A quiet component beside a loud one is good data: it shows a node, or a lack of Love waves.
    """
    loudest: dict[tuple[str, str], float] = defaultdict(float)
    for w in windows:
        key = w.station, w.set_name
        loudest[key] = max(loudest[key], w.signal_rms**2 - w.noise_rms**2)
    energies = [max(w.signal_rms**2, loudest[w.station, w.set_name]) for w in windows]
    return np.array([w.noise_rms**2 for w in windows]) / (np.array(energies) + 1e-300)


def _above_noise(cuts: Sequence[Cut], quality: Quality, diagnostics: Diagnostics) -> list[Cut]:
    """If nothing is above the noise, all stay."""
    if not quality.checks("noise"):
        return list(cuts)
    is_stated = "min_snr" in quality.model_fields_set
    least = quality.min_snr if is_stated else AUTOMATIC_DEFAULTS["quality"]["min_snr"]
    noisy = noise_shares([cut.window for cut in cuts]) > least**-2
    if noisy.all():
        diagnostics.warn("all-noisy", "every window is little above the noise; all are kept")
        return list(cuts)
    for k in np.flatnonzero(noisy).tolist():
        reason = "it is little above the noise in the bands that fit"
        diagnostics.reject("noisy", cuts[k].window.trace, reason)
    return [cuts[k] for k in np.flatnonzero(~noisy).tolist()]


def _served(
    event: LoadedEvent, cuts: list[Cut], depth_km: float, diagnostics: Diagnostics
) -> list[Cut]:
    """Stored Green's functions have the band and the length that they have."""
    if event.job.greens.is_computed:
        return cuts
    stored = event.provider.get(depth_km, [sensor.route for sensor in event.sensors])
    greens = {sensor.name: own for sensor, own in zip(event.sensors, stored, strict=True)}
    kept = []
    for cut in cuts:
        assert cut.spec.band_hz
        is_too_high = cut.spec.band_hz[1] > event.provider.highest_sound_hz
        if is_too_high or shortfall(cut, greens[cut.window.station]):
            reason = "the Green's functions are too short or too coarse for it"
            diagnostics.reject("out-of-reach", cut.window.trace, reason)
        else:
            kept.append(cut)
    return kept


def _job(event: LoadedEvent, choices: Choices) -> Job:
    """Of a job's several centroid times, the passes take the middle one."""
    job = windows_job(event, choices)
    if not event.fixes_time:
        return job
    return job.changed("time_function", starts_at_origin=False, delay_s=choices.centroid.time_s)


def cut_waveforms(event: LoadedEvent, choices: Choices, diagnostics: Diagnostics) -> Waveforms:
    """Of one sensor at each station: the windows that have weight and a recording."""
    job, sensors = _job(event, choices), event.sensors_with(choices)
    source = job.source_spectrum()
    cutter = Cutter(
        job.event, job.windows, job.quality, source, sensors, event.provider, diagnostics
    )
    cuts = [
        c for c in cutter.place_all(choices.centroid) if c.window.weight and c.window.data.any()
    ]
    is_screened = job.quality.checks("amplitude") and any(c.spec.phase == "W" for c in cuts)
    if is_screened:
        cuts = without_broken(cuts, diagnostics)
    chosen = set(one_sensor_each([cut.window for cut in cuts], sensors, diagnostics))
    cuts = [cut for cut in cuts if cut.window in chosen]
    if not (cuts := _served(event, cuts, choices.centroid.depth_km, diagnostics)):
        raise nothing_usable(diagnostics)
    forward = Forward(job, sensors, _above_noise(cuts, job.quality, diagnostics), event.threads)
    made = Waveforms(event, choices, forward, cuts, _synthetics(forward, choices))
    return (
        made.only(not_too_loud(forward.cuts, made.sizes_nm, diagnostics)) if is_screened else made
    )
