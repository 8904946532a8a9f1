"""The survey: every band at once, with wide shifts, at depths far apart."""

from dataclasses import dataclass, replace
from functools import cached_property

from gpuinv.arrays import Floats
from gpuinv.diagnostics import Diagnostics
from gpuinv.errors import JobError, job_error
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.event import LoadedEvent
from gpuinv.methods.automatic.fit import Fit, fit_source
from gpuinv.methods.automatic.steps.bands import bands_to_try, reasons_to_drop, with_stations
from gpuinv.methods.automatic.steps.centroid import relocated
from gpuinv.methods.automatic.steps.duration import likely_duration_s
from gpuinv.methods.automatic.steps.size import with_measured_size
from gpuinv.methods.automatic.steps.weights import band_fits, first_weights, weights_by_fit
from gpuinv.methods.automatic.waveforms import cut_waveforms
from gpuinv.methods.automatic.waves import Band

_SCORED_BANDS = 4  # as many as the passes keep of one kind of wave
_MOST_STATIONS = 0.7  # of those that a band suits: so many give it its full weight in the score


@dataclass(frozen=True, eq=False)
class Survey:
    """`fits` is each band's mean squared agreement, and `reasons` says why a band is not kept.

    `choices` has the bands that are kept, and the centroid that they give. `first_cost` is that
    of the best source under the `first_weights`.
    """

    fit: Fit
    first_weights: Floats
    first_cost: float
    fits: dict[Band, float]
    reasons: dict[Band, str]
    choices: Choices
    diagnostics: Diagnostics

    @property
    def tried(self) -> Choices:
        """What it began from, with every band."""
        return self.fit.waveforms.choices

    @cached_property
    def best_fits(self) -> list[float]:
        """Those of the best few that are kept. A band whose stations are mostly lost in the noise
        counts for less, since any source fits a few windows."""
        waveforms, scaled = self.fit.waveforms, []
        for band in self.choices.bands:
            own = waveforms.by_band[band]
            suited = {
                s.codes.label
                for s in waveforms.event.sensors
                if s.name in self.tried.bands[band].sensors
            }
            heard = len(set(waveforms.stations[own])) / len(suited)
            scaled.append(self.fits[band] * min(heard / _MOST_STATIONS, 1) ** 0.5)
        return sorted(scaled, reverse=True)[:_SCORED_BANDS]

    @property
    def score(self) -> float:
        """A source that is measured to be long is a point in few bands, and loses nothing by it."""
        if self.tried.sound_bands:
            return _SCORED_BANDS * sum(self.best_fits) / len(self.best_fits)
        return sum(self.best_fits)


def sized(event: LoadedEvent, choices: Choices, mw: float) -> Choices:
    """For a source of this magnitude, with the duration that is likely for it."""
    return replace(choices, mw=mw, duration_s=likely_duration_s(event, choices, mw))


def _no_band(event: LoadedEvent) -> JobError:
    problem = "no band suits both the magnitude and the distances"
    remedy = "Check the origin and its magnitude, or give [windows]."
    if set(event.rules.bands.waves) == {"w"}:
        problem = "the source is too small for the W phase, or too few stations record and fit it"
        remedy = f"Add to automatic.bands.waves, or see [automatic.size]. {remedy}"
    if event.job.data.high_pass_hz:
        remedy = f"Lower data.high_pass_hz. {remedy}"
    if event.job.data.end_s:
        remedy = f"Raise data.end_s. {remedy}"
    return job_error("windows", problem, remedy)


def survey(event: LoadedEvent, start: Choices) -> Survey:
    """Of the bands and depths that suit the magnitude and the centroid of `start`."""
    start = with_measured_size(event, start)
    bands = with_stations(event, bands_to_try(event, start), start.centroid, ("rays", "complete"))
    if not bands:
        raise _no_band(event)
    farthest_km = max(sensor.distance_km for sensor in event.sensors)
    depths_km = event.depths_for(start, bands).for_survey(start.centroid.depth_km, farthest_km)
    diagnostics = Diagnostics(rejected=dict(event.diagnostics.rejected))
    waveforms = cut_waveforms(event, replace(start, bands=bands, depths_km=depths_km), diagnostics)

    tables, first = waveforms.wide_tables(), first_weights(waveforms)
    fit = fit_source(waveforms, tables, first)
    first_cost = float(fit.costs.min())
    fit = fit_source(
        waveforms, tables, weights_by_fit(waveforms, first, band_fits(fit, first)), fit
    )
    fits = band_fits(fit, first)
    reasons = reasons_to_drop(fit, first, fits, event.rules.bands)
    kept = {band: fits[band] for band in bands if band not in reasons}
    fit = replace(fit, weights=weights_by_fit(waveforms, first, kept))
    choices = sized(event, relocated(fit, event.rules.centroid).choices, fit.rupture_mw)
    choices = replace(choices, bands={band: bands[band] for band in kept})
    return Survey(fit, first, first_cost, fits, reasons, choices, diagnostics)
