"""The survey that the passes start from."""

from dataclasses import replace

import numpy as np

from gpuinv.diagnostics import Diagnostics
from gpuinv.job.defaults import complete_time_function
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.depths import USUAL_DEPTH_KM
from gpuinv.methods.automatic.event import LoadedEvent
from gpuinv.methods.automatic.steps.centroid import moved_km
from gpuinv.methods.automatic.steps.filters import likely_filters
from gpuinv.methods.automatic.steps.survey import Survey, survey
from gpuinv.source.time_functions import usual_duration_s
from gpuinv.windows.centroids import middle_centroid
from gpuinv.windows.inputs import Recordings
from gpuinv.windows.magnitude import first_magnitude

# A survey is made again if it finds a magnitude so far from its own, or an epicentre that has moved
# by this share of the median distance: its bands were those of another source.
_FAR_MW, _FAR_MOVE = 0.8, 0.25


def listed_choices(event: LoadedEvent, mw: float) -> Choices:
    """The catalogue's hypocentre, for a source of this magnitude."""
    job = event.job
    listed_km = USUAL_DEPTH_KM if job.event.depth_km is None else job.event.depth_km
    shape, duration_s = complete_time_function(job.time_function, mw), usual_duration_s(mw)
    if event.fixes_duration:
        duration_s = 2 * shape.build_up_s(job.folder)
    time_s = duration_s / 2
    if event.fixes_time:
        time_s = float(np.median(job.search.offsets["time_s"]))
        time_s += duration_s / 2 if shape.starts_at_origin else shape.delay_s
    centroid = middle_centroid(job.search, [event.depths.nearest(listed_km)])
    return Choices(centroid=centroid._replace(time_s=time_s), mw=mw, duration_s=duration_s)


def _score(one: Survey) -> float:
    fits = [fit for band, fit in one.fits.items() if band.wave.measures_size]
    return sum(sorted(fits, reverse=True)[:4])


def best_survey(event: LoadedEvent, diagnostics: Diagnostics) -> Survey:
    mw = first_magnitude(Recordings(event.job, event.sensors, diagnostics), event.threads)
    listed = listed_choices(event, mw)
    best = survey(event, listed)
    least = _score(best) + event.rules.bands.filter_gain
    for applied in () if event.job.data.filtered else likely_filters(best.fit.waveforms):
        rival = survey(event, replace(listed, filtered=applied))
        if _score(rival) > least:
            best, least = rival, _score(rival)
    if found := best.choices.filtered:
        text = "the recordings seem to be band-passed at {:g} to {:g} Hz".format(*found.band_hz)
        text += ", and the synthetics are filtered alike. State data.filtered if you know it"
        diagnostics.warn("records-filtered", text)
    has_moved = moved_km(listed, best.choices) > _FAR_MOVE * event.median_distance_km
    if has_moved or abs(best.choices.mw - mw) > _FAR_MW:
        return survey(event, best.choices)
    return best
