"""The catalogue's entry and the stated units are a prior. Here their rivals get their chance.

Each explanation is a survey from other choices. It must raise the score clearly: the catalogue
wins a tie.
"""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import chain

from gpuinv.diagnostics import Diagnostics
from gpuinv.errors import GpuinvError, JobError
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.entry import rivals
from gpuinv.methods.automatic.entry.onsets import Onsets, clearest_onsets
from gpuinv.methods.automatic.entry.phase import phase_test
from gpuinv.methods.automatic.entry.rivals import Rival, listed_choices
from gpuinv.methods.automatic.event import LoadedEvent
from gpuinv.methods.automatic.steps.survey import Survey, survey
from gpuinv.windows.inputs import Recordings
from gpuinv.windows.magnitude import first_magnitude

log = logging.getLogger("gpuinv")

_ROUNDS = 3  # an entry may be wrong in several ways
# A long rupture seen by few stations can pass for another ground motion, with gains up to 0.45. But
# that takes Mw away from the catalogue's, where the true motion brings it back. So a rival that
# ends this much farther from a confirmed magnitude needs this many times the gain.
_FARTHER_MW, _AGAINST_THE_MAGNITUDE = 0.2, 3


def _needed_gain(rival: Rival, tried: Survey, best: Survey) -> float:
    if (listed_mw := rival.confirmed_mw) is None:
        return rival.min_gain
    farther_mw = abs(tried.choices.mw - listed_mw) - abs(best.choices.mw - listed_mw)
    return rival.min_gain * (_AGAINST_THE_MAGNITUDE if farther_mw > _FARTHER_MW else 1)


def _lead(rival: Rival, tried: Survey, best: Survey | None) -> float:
    """By how much more than it must the rival raises the score; 0 if it fails another test."""
    if not best:
        return tried.score
    if rival.must_be_measured and not tried.tried.sound_bands:
        return 0
    lead = tried.score - best.score - _needed_gain(rival, tried, best)
    low_km, high_km = rival.known_depths_km
    if lead <= 0 or tried.score < rival.min_score:
        return 0
    if tried.choices.mw > rival.max_mw or low_km < tried.fit.depth_km < high_km:
        return 0
    if rival.min_phase_gain is not None:
        before, after = phase_test(best.fit).reading(0, 1), phase_test(tried.fit)
        least = max(before.fit + rival.min_phase_gain, after.agreement.max())
        return lead if after.reading(0, 1).fit >= least - 1e-9 else 0
    return lead


@dataclass(eq=False)
class _Contest:
    """`best` is the survey to beat, and `tried` has the choices that each began from."""

    event: LoadedEvent
    best: Survey | None = None
    tried: list[Choices] = field(default_factory=list)

    def hold(self, entrants: Iterable[Rival]) -> None:
        """The rival with the greatest lead, if any has one, is then the best."""
        winner, most = self.best, 0.0
        for rival in entrants:
            if (start := replace(rival.start, bands={}, depths_km=())) in self.tried:
                continue
            self.tried.append(start)
            try:
                surveyed = survey(self.event, start)
                # A source of another size is judged in the bands that suit it.
                if start.corrections and abs(surveyed.choices.mw - start.mw) > rivals.FAR_MW:
                    surveyed = survey(
                        self.event, rivals.of_size(self.event, start, surveyed.choices.mw)
                    )
            except GpuinvError as error:
                log.debug("%s: %s", rival.name, error)
                continue
            log.debug("%s scores %.2f", rival.name, surveyed.score)
            if (lead := _lead(rival, surveyed, self.best)) > most:
                winner, most = surveyed, lead
        self.best = winner


def _round(contest: _Contest, listed: Choices, onsets: Onsets) -> None:
    """What is measured before any fit comes first. The rest compete, since one fault may pass for
    another. A filter has the most freedom, so it must beat the winner."""
    event = contest.event
    contest.hold(rivals.by_onsets(event, contest.best.tried if contest.best else listed, onsets))
    best = contest.best
    magnitudes = rivals.other_magnitudes(event, best.tried if best else listed, best)
    # What a high-pass leaves is too narrow a band to overrule anything else by.
    if not best or best.tried.high_pass_hz:
        contest.hold(magnitudes)
        return
    contest.hold(
        chain(
            magnitudes,
            rivals.larger_and_slower(event, best),
            rivals.short_periods_alone(event, best),
            rivals.reversed_verticals(event, best),
            rivals.by_phase(event, best),
            rivals.other_depths(event, best, listed, onsets),
        )
    )
    if contest.best is best or (contest.best and contest.best.tried.corrections):
        contest.hold(rivals.filters(event, best))


def _doubt(contest: _Contest, listed: Choices, onsets: Onsets) -> None:
    for _ in range(_ROUNDS):
        before = contest.best
        _round(contest, listed, onsets)
        if contest.best is before:
            break
    if contest.best:
        contest.hold(rivals.with_less_freedom(contest.event, contest.best, listed))


def best_survey(event: LoadedEvent) -> tuple[Survey, Onsets | None]:
    """That of the explanation that wins, and the onsets if the entry was doubted."""
    mw = first_magnitude(Recordings(event.job, event.sensors, Diagnostics()), event.threads)
    listed, onsets = listed_choices(event, mw), None
    contest = _Contest(event, tried=[listed])
    try:
        contest.best = survey(event, listed)
    except JobError as error:
        refusal = error
    if event.rules.entry.enabled:
        onsets = clearest_onsets(event, listed.centroid)
        _doubt(contest, listed, onsets)
    elif contest.best:
        contest.hold(rivals.filters(event, contest.best))
    if not contest.best:
        raise refusal
    contest.hold(rivals.about_what_it_found(event, contest.best))
    return contest.best, onsets
