"""Pass after pass on the bands that the survey kept, each from the centroid of the last."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from gpuinv.arrays import Floats
from gpuinv.diagnostics import Diagnostics
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.event import LoadedEvent
from gpuinv.methods.automatic.fit import Fit, fit_source
from gpuinv.methods.automatic.steps.bands import with_stations
from gpuinv.methods.automatic.steps.centroid import relocated, turns_the_rays
from gpuinv.methods.automatic.steps.duration import best_duration
from gpuinv.methods.automatic.steps.faults import find_faults
from gpuinv.methods.automatic.steps.survey import Survey
from gpuinv.methods.automatic.steps.weights import (
    band_fits,
    first_weights,
    least_squares_weights,
    weights_by_fit,
)
from gpuinv.methods.automatic.waveforms import cut_waveforms
from gpuinv.methods.automatic.waves import Band
from gpuinv.results.schema.automatic import StationFault

# Trial depths on either side of the best. The survey's were twice as far apart, and less sure.
_FIRST_DEPTHS, _LATER_DEPTHS = 5, 4
# In shortest periods: windows and synthetics still serve a centroid time and a duration so far off.
_TIME_CHANGE, _DURATION_CHANGE = 0.7, 0.35


@dataclass(frozen=True, eq=False)
class Pass:
    """`fits` is each band's, and `choices` are those that follow from the `fit`.

    `centres_s` [group] are the shifts that their centroid explains.
    """

    fit: Fit
    fits: dict[Band, float]
    choices: Choices
    faults: list[StationFault]
    duration_is_measured: bool
    diagnostics: Diagnostics
    centres_s: Floats


def _faults(fit: Fit, centres_s: Floats) -> list[StationFault]:
    event = fit.waveforms.event
    quality = event.job.quality
    faults = find_faults(fit, centres_s, event.rules.faults) if quality.enabled else []
    return [fault for fault in faults if quality.amplitude or fault.gain is None]


def _one_pass(event: LoadedEvent, start: Choices, fits: Mapping[Band, float]) -> Pass:
    """Wide shifts place the centroid and show the faults; narrow ones then give the source."""
    rules, diagnostics = event.rules, Diagnostics()
    waveforms = cut_waveforms(event, start, diagnostics)
    first = first_weights(waveforms)
    fit = fit_source(waveforms, waveforms.wide_tables(), weights_by_fit(waveforms, first, fits))
    choices, centres_s = relocated(fit, rules.centroid)
    faults = _faults(fit, centres_s)
    faulty = [fault.station for fault in faults]
    weights = weights_by_fit(waveforms, first, band_fits(fit, first), faulty)
    if faults:
        choices, centres_s = relocated(replace(fit, weights=weights), rules.centroid)

    fit = fit_source(waveforms, waveforms.tables(centres_s, waveforms.max_shifts_s), weights, fit)
    fits, duration = band_fits(fit, first), best_duration(fit, rules.centroid)
    choices = replace(
        choices.at_depth(fit.depth_km),
        mw=fit.rupture_mw,
        duration_s=duration.seconds,
        depths_km=event.depths.refined(start.depths_km, fit.costs, fit.k),
        bands=least_squares_weights(fit, fits, rules.weights),
        damping=fit.damping,
    )
    return Pass(fit, fits, choices, faults, duration.is_measured, diagnostics, centres_s)


def _is_final(last: Pass) -> bool:
    """Whether the windows and synthetics were made for nearly the source that they gave."""
    waveforms = last.fit.waveforms
    before, after, shortest_s = waveforms.choices, last.choices, float(waveforms.periods_s.min())
    depths = waveforms.event.depths_for(before, before.bands)
    return (
        not depths.is_open_end(before.depths_km, last.fit.k)
        and not turns_the_rays(waveforms, after)
        and abs(after.centroid.time_s - before.centroid.time_s) < _TIME_CHANGE * shortest_s
        and abs(after.duration_s - before.duration_s) < _DURATION_CHANGE * shortest_s
    )


def last_pass(event: LoadedEvent, surveyed: Survey) -> Pass:
    choices, fits, kept = surveyed.choices, surveyed.fits, surveyed.choices.bands
    for number in range(event.rules.centroid.max_passes):
        count = _LATER_DEPTHS if number else _FIRST_DEPTHS
        # Rays cost the most, and need not hold the stations that longer waves do.
        thinned = ["rays"] if any(band.wave.greens == "complete" for band in kept) else []
        bands = with_stations(event, kept, choices.centroid, thinned) or kept
        depths_km = event.depths_for(choices, bands).around(choices.centroid.depth_km, count)
        start = replace(choices, bands=bands, depths_km=depths_km)
        last = _one_pass(event, start, fits)
        if _is_final(last):
            break
        choices, fits = last.choices, last.fits
    return last
