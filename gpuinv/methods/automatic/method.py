"""A job with no windows to an explicit job, and that job's windows.

1. event.py reads the recordings, once.
2. entry/ surveys every band under the catalogue's entry, and under other explanations if need be.
3. steps/passes.py finds the centroid, the faulty stations and the weights.
4. explicit.py writes those choices as an ordinary job, which `scan` runs like any other.
"""

import logging
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path

from gpuinv.diagnostics import Diagnostics
from gpuinv.job.schema import Job
from gpuinv.job.write import job_text, moved_to
from gpuinv.memory import Memory
from gpuinv.methods.automatic.account import (
    account_of,
    changed_account,
    note_what_is_left_out,
    survey_content,
)
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.entry.contest import best_survey
from gpuinv.methods.automatic.entry.findings import findings
from gpuinv.methods.automatic.entry.mirror import mirror_image
from gpuinv.methods.automatic.event import LoadedEvent, load_event
from gpuinv.methods.automatic.explicit import explicit_job
from gpuinv.methods.automatic.steps.passes import last_pass
from gpuinv.methods.automatic.steps.picks import with_picks
from gpuinv.methods.automatic.subevents import look_for_subevents
from gpuinv.methods.subevents.result import Found, are_needed
from gpuinv.results.layout import Content
from gpuinv.results.schema.automatic import AutomaticChoices
from gpuinv.windows.assembly import Prepared, cut_all
from gpuinv.windows.inputs import provider_for

log = logging.getLogger("gpuinv")


@dataclass(frozen=True, eq=False)
class ChoicesMade:
    """The automatic `choices`, with their `account`, the group `survey` and all the warnings."""

    choices: Choices
    account: AutomaticChoices
    survey: Content
    diagnostics: Diagnostics
    subevents: Found | None


@dataclass(frozen=True, eq=False, kw_only=True)
class AutomaticWindows(Prepared):
    """`solved_for` names the parts of the centroid that the passes solved for."""

    account: AutomaticChoices
    survey: Content
    solved_for: list[str]
    subevents: Found | None

    def job_text(self, folder: Path) -> str:
        """The explicit job, for a file in `folder`."""
        assert isinstance(self.settings, Job)
        opening = "What the automatic inversion chose. `gpuinv scan` runs it to the same source."
        for line in self.account.explanation:
            opening += "\n# - " + "".join(c if c.isprintable() else "?" for c in line)
        if self.settings.in_memory:
            opening += "\n# The recordings were in memory: name their files under [data]."
        return job_text(moved_to(self.settings, folder), opening)


def is_automatic(job: Job) -> bool:
    """A force, and first motions alone, have the default windows."""
    has_waveforms = bool(job.data.waveforms or job.in_memory) and job.misfit.polarity_weight < 1
    is_tensor = job.search.source in ("full", "deviatoric", "dc")
    return job.automatic.enabled and not job.windows and has_waveforms and is_tensor


def choose(event: LoadedEvent) -> ChoicesMade:
    log.info("choosing bands, weights and centroid")
    diagnostics = deepcopy(event.diagnostics)
    surveyed, onsets = best_survey(event)
    last = last_pass(event, surveyed)
    overruled = findings(event, surveyed, last, onsets)
    diagnostics.warnings += overruled
    if mirror := mirror_image(last, onsets):
        last = replace(last, choices=replace(last.choices, reversed_share=mirror.probability))
        diagnostics.warn("slip-in-doubt", mirror.text)
    last = replace(last, choices=with_picks(event, last, diagnostics))
    note_what_is_left_out(event, surveyed, last, diagnostics)
    survey = survey_content(event, surveyed, last.choices)
    account = account_of(event, surveyed, last, overruled)
    subevents = look_for_subevents(event, surveyed, last)
    return ChoicesMade(last.choices, account, survey, diagnostics, subevents)


def windows_of(
    event: LoadedEvent, made: ChoicesMade, choices: Choices, memory: Memory | None = None
) -> AutomaticWindows:
    """Those of the `choices`, which may be a change to those that were `made`."""
    job, sensors = explicit_job(event, choices), event.sensors_with(choices)
    if made.subevents and are_needed(made.subevents):
        # So that the explicit job is warned of them too.
        job = job.changed("search", subevents=job.search.subevents or len(made.subevents.subevents))
    depths, threads = list(choices.depths_km), event.threads
    provider = provider_for(job, sensors, depths, threads, Diagnostics())
    diagnostics = deepcopy(made.diagnostics)
    if choices.depths_km != made.choices.depths_km:
        diagnostics.warnings = [one for one in diagnostics.warnings if one.code != "depth-far"]
    for trace in sorted(made.choices.traces - choices.traces):
        diagnostics.reject("not-chosen", trace, "the choices leave it out")
    prepared = cut_all(job, sensors, diagnostics, provider, depths, threads, memory)
    # The weights have judged each window by its fit, and longer periods have the whole Earth.
    warnings = [one for one in prepared.warnings if one.code != "rays-unsound"]
    prepared = replace(prepared, warnings=warnings)
    solved_for = [] if event.fixes_time else ["time_s"]
    if choices.centroid.offset_km and not event.fixes_epicentre:
        solved_for += ["north_km", "east_km"]
    account = made.account if choices == made.choices else changed_account(made.account, choices)
    return AutomaticWindows(
        **vars(prepared),
        account=account,
        survey=made.survey,
        solved_for=solved_for,
        subevents=made.subevents,
    )


def prepare_automatically(job: Job, threads: int | None) -> AutomaticWindows:
    with job.named_in_errors():
        event = load_event(job, threads)
        made = choose(event)
        return windows_of(event, made, made.choices)
