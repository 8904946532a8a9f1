"""An automatic solution's event in memory, solved under a person's edits."""

import tomllib
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from gpuinv.diagnostics import CodedWarning, Diagnostics
from gpuinv.files import EXPLICIT_JOB, write_atomically
from gpuinv.job.load import make_job
from gpuinv.job.schema import Job
from gpuinv.job.write import job_text, moved_to
from gpuinv.memory import Memory
from gpuinv.methods.automatic.method import AutomaticWindows
from gpuinv.methods.prepared_job import PreparedJob
from gpuinv.methods.run import RunOptions, run_prepared
from gpuinv.methods.scan.method import scan_method
from gpuinv.methods.scan.quickly import Solved, solve_quickly
from gpuinv.methods.subevents.result import Found
from gpuinv.record import Json
from gpuinv.results.schema.automatic import AutomaticChoices
from gpuinv.results.solution import Solution, source_values
from gpuinv.review import left_out
from gpuinv.review.edits import Edits, WindowName, edited_job, in_words, stated_weight
from gpuinv.review.onsets import onsets_of
from gpuinv.review.view import SWITCHED_OFF, Reason, Trace, reason_of
from gpuinv.windows.assembly import Prepared
from gpuinv.windows.types import Centroid

# Warnings that a quick solution never has, and that a whole one gives again if they hold.
_OF_THE_RUN = (
    *("slow-backend", "gpu-not-used", "key-not-used", "outside-interval", "depths-too-coarse"),
    *("several-sources", "subevents-not-sought", "first-motions-disagree"),
)
# A run of clicks should not push out the other models' synthetics, which the intervals need.
_INVERSIONS_KEPT = 24
_NO_WEIGHT_IN_FILE = Reason("no weight", "the weight file gives it no weight")
_NOT_CHOSEN = Reason("not chosen", "gpuinv did not choose it for this band")


def _of_kind(job: Job, kind: str | None) -> Job:
    """If the job would weigh the kinds of source, it keeps to this one."""
    is_open = kind and job.search.simplest
    return job.changed("search", source=kind, simplest=False) if is_open else job


def _subevents(s: Solution) -> Found | None:
    """They have windows of their own, which edits do not change."""
    fitted = Centroid(s.depth_km, s.centroid.north_km, s.centroid.east_km, s.centroid.time_s)
    return Found(s.subevents, s.subevent_sum, cost=0, fitted=fitted) if s.subevent_sum else None


class Editor:
    """`job` gave the solution `automatic`. One thread may use this at a time."""

    def __init__(self, job: Job, automatic: Solution, threads: int | None) -> None:
        memory = Memory(_INVERSIONS_KEPT)
        self._event, self._automatic = PreparedJob(job, memory, threads), automatic
        self._threads, self.sensors = threads, self._event.sensors
        self._suited = left_out.suited_sensors(self._event.job, self.sensors)

    @cached_property
    def _offered(self) -> dict[WindowName, float]:
        job = self._event.job
        every = left_out.with_every_window(job, self._suited)
        cuts = self._event.cuts(every, self._automatic.depth_km, Diagnostics())
        return left_out.offered_weights(job, self._suited, [cut.window for cut in cuts])

    @cached_property
    def onsets(self) -> dict[str, Json]:
        return dict(onsets_of(self._automatic, self.sensors))

    def job(self, edits: Edits) -> Job:
        """Checked as its file would be."""
        own = self._event.job
        job = edited_job(own, edits, self._offered, stretches=bool(self._automatic.automatic))
        return make_job(tomllib.loads(job_text(job, "")), own.path)

    @cached_property
    def again(self) -> Solution:
        """What the job gives today, without the findings of the automatic steps."""
        job = _of_kind(self._event.job, self._automatic.source)
        prepared = self._event.windows(job, self._event.diagnostics())
        return solve_quickly(prepared, intervals=False, grade=False).solution

    def _findings(self, edits: Edits, unfitted: set[str]) -> Iterator[CodedWarning]:
        """The automatic steps' warnings, as far as they still hold. Some limit the grade."""
        if not (account := self._automatic.automatic):
            return
        passed = {*_OF_THE_RUN, *(one.code for one in self.again.warning_details)}
        passed |= {"depth-far", "depth-at-edge"} if edits.depth_km is not None else set()
        back = {s for s in account.faulty_stations if any(s + x not in unfitted for x in "ZRT")}
        for one in self._automatic.warning_details:
            if one.code not in passed and not (one.stations and back >= set(one.stations)):
                yield one

    def _diagnostics(self, job: Job, edits: Edits) -> Diagnostics:
        diagnostics, first = self._event.diagnostics(), self._automatic
        unfitted = left_out.traces_without_weight(job, self.sensors)
        for one in self._findings(edits, unfitted):
            diagnostics.warn(one.code, one.text, one.stations)
        for rejection in first.rejected:
            if rejection.trace in unfitted:
                diagnostics.rejected.setdefault(rejection.trace, rejection)
        for trace in sorted(unfitted & {fit.station + fit.component for fit in first.windows}):
            diagnostics.reject("not-chosen", trace, SWITCHED_OFF.words)
        return diagnostics

    def _account(self, account: AutomaticChoices, job: Job, edits: Edits) -> AutomaticChoices:
        bands = [
            band.changed(band_hz=list(job.windows[band.set].band_hz or ()))
            if band.set in job.windows
            else band.changed(used=False, reason=band.reason or SWITCHED_OFF.words)
            for band in account.bands
        ]
        lines = [f"changed in review: {line}" for line in in_words(edits, self._automatic)]
        return account.changed(bands=bands, explanation=[*lines, *account.explanation])

    def _prepared(self, job: Job, edits: Edits) -> Prepared:
        prepared, first = self._event.windows(job, self._diagnostics(job, edits)), self._automatic
        if not first.automatic:
            return prepared
        searched = {"depth_km", *(k for k, x in job.search.offsets.items() if len(x) > 1)}
        warnings = [one for one in prepared.warnings if one.code != "rays-unsound"]
        return AutomaticWindows(
            **vars(replace(prepared, warnings=warnings)),
            account=self._account(first.automatic, job, edits),
            survey=({}, {}),
            subevents=_subevents(first),
            solved_for=[name for name in first.solved_for or () if name not in searched],
        )

    def solve(self, edits: Edits, kind: str | None = None) -> Solved:
        """Given the `kind` of source that the job had weighed last, there is only the source."""
        job = _of_kind(self.job(edits), kind)
        return solve_quickly(self._prepared(job, edits), intervals=not kind, grade=not kind)

    def left_out(self, edits: Edits, s: Solution) -> Iterator[Trace]:
        """The windows that `s`, the solution of these edits, does not fit."""
        job, faults = self.job(edits), Diagnostics()
        every = left_out.with_every_window(job, self._suited)
        fitted = {(fit.set, fit.station, fit.component): fit for fit in s.windows}
        cuts = self._event.cuts(every, s.depth_km, faults)
        rest = [cut for cut in cuts if left_out.name_of(cut.window) not in fitted]
        centroid = Centroid(s.depth_km, s.centroid.north_km, s.centroid.east_km)
        windows = self._event.with_synthetics(every, rest, centroid)
        shifts_s = {
            cut.window.group_key: entry.measured_shift_s
            for cut in cuts
            if (entry := fitted.get(left_out.name_of(cut.window)))
        }
        delay_s = s.centroid.time_s - (s.centroid.delay_s or 0)
        fits = left_out.trial_fits(windows, source_values(s), delay_s, shifts_s)
        rejected = {one.trace: one for one in (*self._automatic.rejected, *s.rejected)}
        for window, (fit, correlation) in zip(windows, fits, strict=True):
            name, spec = left_out.name_of(window), job.windows[window.set_name]
            is_refused = bool(stated_weight(spec, window.station, window.component))
            rejection = rejected.get(window.trace)
            if edits.switched.get(name) is False:
                reason = SWITCHED_OFF
            elif not window.weight:
                reason = _NO_WEIGHT_IN_FILE
            elif rejection and rejection.code != "not-chosen":
                reason = reason_of(rejection, window.set_name)
            else:
                reason = _NOT_CHOSEN
            yield Trace(fit, correlation, reason, is_free=bool(window.weight) and not is_refused)

    def write(self, edits: Edits, folder: Path) -> Solution:
        """The whole scan of the edited job, as `gpuinv scan` would store it, and that job."""
        job, options = self.job(edits), RunOptions("cpu", self._threads)
        backend, _ = options.chosen_backend(job.misfit.norm)
        solution = run_prepared(scan_method(), self._prepared(job, edits), backend, folder, options)
        opening = "The job of a reviewed solution. `gpuinv scan` runs it to the same source."
        for line in in_words(edits, self._automatic):
            opening += "\n# - " + "".join(c if c.isprintable() else "?" for c in line)
        write_atomically(folder / EXPLICIT_JOB, job_text(moved_to(job, folder), opening))
        return solution
