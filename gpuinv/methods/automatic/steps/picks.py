"""The picks: on the records as they are corrected, and at the times of the last centroid."""

from dataclasses import replace

import numpy as np

from gpuinv.diagnostics import Diagnostics
from gpuinv.job.defaults import rounded
from gpuinv.job.picks import PICKER, Pick
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.event import LoadedEvent
from gpuinv.methods.automatic.fit import Fit
from gpuinv.methods.automatic.steps.passes import Pass
from gpuinv.picks.gather import gather_picks
from gpuinv.picks.placed import placed_picks
from gpuinv.picks.stated import on_corrected_records
from gpuinv.picks.witness import pick_warnings
from gpuinv.source.geography import azimuthal_gap_deg
from gpuinv.source.kinds import TENSOR

# A misfit E leaves the waveforms' likelihood a variance of about (E + 0.08) / (160 (1 − E)²), and
# other models and weights double that. The weight is twice the variance.
_PER_MISFIT, _HIDDEN_MISFIT, _MOST_WEIGHT = 4 / 160, 0.08, 0.05
_ONE_SIDE_DEG = 180  # with a wider gap, the centroid's depth trades off with its distance and time


def _weight(fit: Fit) -> float:
    """That at which the scan's misfit is in proportion to minus the log of the joint likelihood."""
    explained = float(np.average(fit.correlations**2, weights=fit.weights)) + 1e-9
    return rounded(min(_PER_MISFIT * (1 - explained + _HIDDEN_MISFIT) / explained**2, _MOST_WEIGHT))


def _picks(event: LoadedEvent, last: Pass, diagnostics: Diagnostics) -> tuple[Pick, ...]:
    """gpuinv keeps no pick of its own at a station that seems reversed, and no ratio at one whose
    components seem to differ in gain."""
    spec, choices = event.job.first_motions, last.choices
    if not (spec.enabled and spec.find):
        return spec.picks
    sensors = event.sensors_with(choices)
    job = event.job.changed(
        "first_motions", picks=on_corrected_records(spec.picks, event.sensors, sensors)
    )
    arrivals_s = [
        {wave: time + choices.origin_shift_s for wave, time in own.items()}
        for own in event.arrivals_s(choices.centroid)
    ]
    faults = [fault for fault in last.faults if fault.components]
    reversed_ = {f.station for f in faults if f.gain is None and "Z" in (f.components or "")}
    uneven = {f.station for f in faults if f.gain is not None and f.components != "ZRT"}
    return tuple(
        pick.model_copy(update={"s_to_p": None}) if pick.station in uneven else pick
        for pick in gather_picks(job, sensors, arrivals_s, diagnostics)
        if not (pick.by == PICKER and pick.station in reversed_)
    )


def with_picks(event: LoadedEvent, last: Pass, diagnostics: Diagnostics) -> Choices:
    """The choices of the `last` pass, with the picks, their weight, and the start of their rays.

    First motions leave from the hypocentre, for which the centroid's depth usually stands. But P
    alone, from one side, does not know its depth well enough to explain away picks that contradict
    it from the listed one. Its good fit then earns it no more say than a poor one.
    """
    picks = _picks(event, last, diagnostics)
    choices = replace(last.choices, picks=picks, pick_weight=_weight(last.fit))
    job, listed_km = event.job, event.job.event.depth_km
    gap_deg = azimuthal_gap_deg([sensor.azimuth_deg for sensor in event.sensors])
    knows_depth = gap_deg < _ONE_SIDE_DEG or any(b.wave.phase != "P" for b in choices.bands)
    if knows_depth or listed_km is None or job.first_motions.depth_km is not None:
        return choices
    listed_km = max(listed_km, event.provider.shallowest_km)
    job = job.changed("first_motions", picks=picks, depth_km=listed_km)
    placed = placed_picks(job, event.sensors, Diagnostics())
    if against := pick_warnings(placed, TENSOR, last.choices.centroid, last.fit.m):
        diagnostics.warnings += against
        return replace(choices, hypocentre_km=listed_km, pick_weight=_MOST_WEIGHT)
    return choices
