"""A job with no windows to an explicit job, and that job's windows.

Passes in NumPy choose the bands, the weights and the centroid. What they choose is written as an
ordinary job, which `scan` then runs like any other.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gpuinv.diagnostics import Diagnostics
from gpuinv.greens.near_and_far import is_teleseismic
from gpuinv.job.base import Toml, axis_values
from gpuinv.job.defaults import complete_time_function, rounded
from gpuinv.job.schema import Job
from gpuinv.job.search import LuneCounts, OrientationCounts
from gpuinv.job.write import job_text, moved_to
from gpuinv.methods.automatic.bands import Band, Estimate
from gpuinv.methods.automatic.explanation import choices_of, survey_content
from gpuinv.methods.automatic.network import Listing, Network, open_network
from gpuinv.methods.automatic.passes import (
    Settled,
    is_far_off,
    settle,
    survey,
    with_author_s_filter,
)
from gpuinv.misfit.function import KERNEL_NORMS
from gpuinv.misfit.robust import FLOOR
from gpuinv.results.layout import Content
from gpuinv.results.schema.automatic import AutomaticChoices
from gpuinv.source.time_functions import usual_duration_s
from gpuinv.windows.assembly import Prepared, cut_all, nothing_usable
from gpuinv.windows.centroids import middle_centroid
from gpuinv.windows.inputs import Recordings, provider_for, read_recordings
from gpuinv.windows.magnitude import first_magnitude

log = logging.getLogger("gpuinv")

_FAR_EARTH = "ak135"
_USUAL_DEPTH_KM = 10
_LEAST_WEIGHT = 0.03  # of the median group's
# What the explicit job has where the user's says nothing. The weights have seen to noise and gain.
_KEYS: dict[str, Toml] = {
    "quality": {"noise": False, "amplitude": False},
    "misfit": {"normalise": "group", "size": "amplitudes"},
    "search": {
        "fixed_windows": True,
        "orientations": OrientationCounts(strike=36, dip=12, rake=20),
        "lag_tolerance": 0.01,
    },
    "uncertainty": {"method": "ensemble", "bootstrap": 800},
}
# A norm with no kernel would take hours over the dense grid. The polish refines this one's best.
_GRID_WITHOUT_KERNEL = {
    "lune": LuneCounts(gamma=5, delta=7),
    "orientations": OrientationCounts(strike=12, dip=4, rake=6),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Chosen(Prepared):
    """`solved_for` names the parts of the centroid that the passes solved for."""

    choices: AutomaticChoices
    survey: Content
    solved_for: list[str]

    def job_text(self, folder: Path) -> str:
        """The explicit job, for a file in `folder`."""
        assert isinstance(self.settings, Job)
        opening = "What the automatic inversion chose. `gpuinv scan` runs it to the same source."
        for line in self.choices.explanation:
            opening += "\n# - " + "".join(c if c.isprintable() else "?" for c in line)
        if self.settings.in_memory:
            opening += "\n# The recordings were in memory: name their files under [data]."
        return job_text(moved_to(self.settings, folder), opening)


def is_automatic(job: Job) -> bool:
    """A force, and first motions alone, have the default windows."""
    has_waveforms = bool(job.data.waveforms or job.in_memory) and job.misfit.polarity_weight < 1
    is_tensor = job.search.source in ("full", "deviatoric", "dc")
    return job.automatic.enabled and not job.windows and has_waveforms and is_tensor


def _recordings(job: Job) -> Recordings:
    """Teleseismic stations get rays if the job has a layered model alone."""
    if not job.greens.model or job.greens.rays:
        return read_recordings(job)
    recordings = read_recordings(job.changed("greens", rays=_FAR_EARTH))
    if any(is_teleseismic(sensor.distance_km) for sensor in recordings.sensors):
        return recordings
    return replace(recordings, job=recordings.job.model_copy(update={"greens": job.greens}))


def _first_estimate(network: Network, magnitude: float) -> Estimate:
    job, rungs = network.job, network.ladder.rungs_km
    stated = _USUAL_DEPTH_KM if job.event.depth_km is None else job.event.depth_km
    depth_km = min(rungs, key=lambda rung: abs(rung - stated))
    shape, duration_s = (
        complete_time_function(job.time_function, magnitude),
        usual_duration_s(magnitude),
    )
    if network.fixes_duration:
        duration_s = 2 * shape.build_up_s(job.folder)
    time_s = duration_s / 2
    if network.fixes_time:
        time_s = float(np.median(job.search.offsets["time_s"]))
        time_s += duration_s / 2 if shape.starts_at_origin else shape.delay_s
    return Estimate(
        middle_centroid(job.search, [depth_km])._replace(time_s=time_s), magnitude, duration_s
    )


def _listing(settled: Settled) -> tuple[Listing, dict[Band, float]]:
    """The weights under which least squares has the robust misfit's minimum, and the sets'."""
    trial, best = settled.trial, max(settled.band_fits.values()) or 1
    set_weights = {band: rounded(max(fit / best, 0.01)) for band, fit in settled.band_fits.items()}
    weights = (
        settled.weights * trial.factors * trial.groups.energies / (settled.fit.residuals + FLOOR)
    )
    kept = weights > _LEAST_WEIGHT * np.median(weights[weights > 0])
    # The set's weight and the weight file's multiply these.
    weights = weights / trial.stated / [set_weights[band] for band in trial.bands]
    listing: Listing = {band: {} for band in sorted(set_weights, key=_order)}
    for group in np.flatnonzero(kept):
        own, station = listing[trial.bands[group]], str(trial.stations[group])
        letters = [trial.windows[k].component for k in trial.groups.members[group]]
        weight = rounded(weights[group] / weights[kept].max())
        z, r, t = (
            weight if c in letters else was
            for c, was in zip("ZRT", own.get(station, (0, 0, 0)), strict=True)
        )
        own[station] = z, r, t
    return {band: own for band, own in listing.items() if own}, set_weights


def _order(band: Band) -> tuple[bool, str, float]:
    return band.wave.is_far, band.wave.phase, band.period_s


def _explicit(
    network: Network, settled: Settled, listing: Listing, set_weights: Mapping[Band, float]
) -> Job:
    job, centroid = (
        network.explicit_job(listing, settled.estimate, set_weights),
        settled.estimate.centroid,
    )
    search: Toml = {
        "depths_km": tuple(
            network.ladder.refined(settled.trial.depths_km, settled.fit.costs, settled.fit.k)
        )
    }
    if centroid.offset_km and not network.fixes_epicentre:
        search |= {"north_km": (centroid.north_km,), "east_km": (centroid.east_km,)}
    if "source" not in job.search.model_fields_set and not job.search.make_grid().is_bounded:
        search["simplest"] = True
    keys_by_section = _KEYS | {"search": _KEYS["search"] | search}
    if job.misfit.norm not in KERNEL_NORMS:
        keys_by_section["search"] |= _GRID_WITHOUT_KERNEL
    if network.wants_posterior:
        # The posterior is about the scan's own best source.
        keys_by_section["search"].pop("simplest", None)
        keys_by_section["misfit"] = {"normalise": "group"}
    if job.misfit.norm == "l2" and settled.fit.damping:
        keys_by_section["misfit"] = keys_by_section["misfit"] | {
            "damping": rounded(settled.fit.damping)
        }
    if "max_amplitude_ratio" in job.quality.model_fields_set:
        keys_by_section["quality"] = {"noise": False}
    for section, keys in keys_by_section.items():
        stated = getattr(job, section).model_fields_set
        job = job.changed(section, **{key: x for key, x in keys.items() if key not in stated})
    if job.search.fixed_windows:
        return job
    # Windows that follow the depth must keep one length.
    whole = {"ends_at_s_wave": False}
    sets = {name: spec.model_copy(update=whole) for name, spec in job.windows.items()}
    return job.model_copy(update={"windows": sets})


def _report(
    network: Network,
    settled: Settled,
    listing: Listing,
    of_survey: Diagnostics,
    of_pass: Diagnostics,
    diagnostics: Diagnostics,
) -> None:
    """Each trace that is fitted in no band gets its reason."""
    faults = {fault.station: fault for fault in settled.faults}
    for fault in settled.faults:
        diagnostics.warn(
            fault.code, f"{fault.station} is left out: it fits only {fault.what}", [fault.station]
        )
    for one in of_pass.warnings:
        diagnostics.warn(one.code, one.text, one.stations)
    for sensor in network.sensors:
        weights = np.max([own.get(sensor.name, (0, 0, 0)) for own in listing.values()], axis=0)
        for letter in (c for c, weight in zip("ZRT", weights, strict=True) if not weight):
            trace = sensor.name + letter
            if sensor.name in faults:
                diagnostics.reject(
                    "faulty-station", trace, f"it fits only {faults[sensor.name].what}"
                )
            elif found := of_pass.rejected.get(trace) or of_survey.rejected.get(trace):
                diagnostics.reject(found.code or "", trace, found.reason)
            elif letter in sensor.components:
                diagnostics.reject("no-band", trace, "no chosen band suits it")


def prepare_automatically(job: Job, threads: int | None) -> Chosen:
    with job.named_in_errors():
        recordings = _recordings(job)
        job, sensors, diagnostics = recordings.job, recordings.sensors, recordings.diagnostics
        if not any(sensor.components for sensor in sensors):
            raise nothing_usable(diagnostics)
        network = open_network(job, sensors, threads, diagnostics)
        first = _first_estimate(network, first_magnitude(recordings, threads))
        log.info("choosing bands, weights and centroid")
        of_survey = Diagnostics(rejected=dict(diagnostics.rejected))
        surveyed, estimate = survey(network, first, of_survey)
        network, surveyed, estimate = with_author_s_filter(network, first, surveyed, estimate)
        if (applied := network.job.data.filtered) and not job.data.filtered:
            text = "the recordings seem to be band-passed at {:g} to {:g} Hz".format(
                *applied.band_hz
            )
            text += ", and the synthetics are filtered alike. State data.filtered if you know it"
            diagnostics.warn("records-filtered", text)
        if is_far_off(network, first, estimate):
            surveyed, estimate = survey(network, estimate, of_survey)
        settled, of_pass = settle(network, surveyed, estimate)
        listing, set_weights = _listing(settled)
        _report(network, settled, listing, of_survey, of_pass, diagnostics)

        explicit = _explicit(network, settled, listing, set_weights)
        depths = axis_values(explicit.search.depths_km or ()).tolist()
        provider = provider_for(explicit, sensors, depths, threads, Diagnostics())
        prepared = cut_all(explicit, sensors, diagnostics, provider, depths, threads)
    solved_for = [] if network.fixes_time else ["time_s"]
    if settled.estimate.centroid.offset_km and not network.fixes_epicentre:
        solved_for += ["north_km", "east_km"]
    return Chosen(
        **vars(prepared),
        choices=choices_of(network, surveyed, settled, listing),
        survey=survey_content(network, surveyed, listing, set_weights),
        solved_for=solved_for,
    )
