"""The picks: on the records as they are corrected, and at the times of the last centroid."""

from gpuinv.diagnostics import Diagnostics
from gpuinv.job.picks import PICKER, Pick
from gpuinv.methods.automatic.event import LoadedEvent
from gpuinv.methods.automatic.steps.passes import Pass
from gpuinv.picks.gather import gather_picks
from gpuinv.picks.stated import on_corrected_records


def chosen_picks(event: LoadedEvent, last: Pass, diagnostics: Diagnostics) -> tuple[Pick, ...]:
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
