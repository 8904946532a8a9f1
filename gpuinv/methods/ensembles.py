"""The ensemble about one source, and the grade that it gives."""

from dataclasses import replace

import numpy as np

from gpuinv.diagnostics import CodedWarning
from gpuinv.job.schema import Job, Settings
from gpuinv.methods.run import MODEL_KEYS, unused_keys
from gpuinv.misfit.source_fit import SourceFit
from gpuinv.results.grade import grade_of
from gpuinv.results.layout import Content
from gpuinv.results.schema.uncertainty import SourceUncertainty
from gpuinv.results.solution import Solution
from gpuinv.uncertainty.ensemble_intervals import Spread, assess_ensemble, type_evidence
from gpuinv.uncertainty.ensemble_tables import at_one_depth, depth_scale_of, make_ensemble
from gpuinv.uncertainty.intervals import bound_90_deg
from gpuinv.uncertainty.source_type import NESTED
from gpuinv.windows.assembly import Prepared

# The kind of source that the replicates take. A fixed mechanism is judged by how far free ones lie.
_FREED = {"dc+iso": "full", "fixed": "dc"}
_QUICK_COUNT = 200  # replicates, which give the bound to about 7 %
_OTHER_MODELS = 1.45  # how other models and depths widen the bound, on real earthquakes
# Where the waveforms fit well, their error is the model's, which the picks' rays share. So picks
# narrow the grade's bound in full up to the first variance reduction, and not from the second.
_PICKS_NARROW_UNTIL = (55, 70)
_BEYOND_THE_BOUND = 0.1  # the probability that a 90 % bound leaves out
_REVERSED_DEG = 90  # the Kagan angle to the same plane with the opposite slip


def unused_model_keys(settings: Settings) -> list[CodedWarning]:
    """Only a layered model is perturbed, and only if no others are listed."""
    if not (isinstance(settings, Job) and settings.greens.model):
        has_far = isinstance(settings, Job) and settings.greens.is_computed
        unused = [key for key in MODEL_KEYS if not (has_far and key == "uncertainty.models")]
        return unused_keys(settings, "an ensemble with no greens.model", *unused)
    if settings.uncertainty.model_files:
        keys = "uncertainty.models", "uncertainty.interface_error"
        return unused_keys(settings, "an ensemble with uncertainty.model_files", *keys)
    return []


def spread_about(prepared: Prepared, fit: SourceFit, source: str) -> Spread:
    scale = depth_scale_of(prepared.forward_at(fit.centroid.depth_km))
    return Spread(make_ensemble(prepared, fit, source), fit, source, scale)


def _quick_bound_deg(settings: Settings, fit: SourceFit, source: str) -> float:
    ensemble, kind = at_one_depth(settings, fit), fit.function.tables.kind
    replicates = ensemble.draw(source, fit.m, _QUICK_COUNT)
    bound_deg = bound_90_deg(ensemble.scale_nm * replicates.m @ kind.basis, fit.source, kind)
    return min(_OTHER_MODELS * bound_deg, 180)


def graded(solution: Solution, settings: Settings, fit: SourceFit) -> Solution:
    """With its grade. Unless an ensemble gave its intervals, a small one gives the grade's bound.

    The other intervals count noise alone, and a wrong model leaves little of that.
    """
    uncertainty = solution.uncertainty
    bound_deg = uncertainty.bound_90_deg if uncertainty else None
    if fit.function.tables.groups and not (uncertainty and uncertainty.method == "ensemble"):
        stated = solution.source or "full"
        source = _FREED.get(stated, stated)
        bound_deg = max(bound_deg or 0, _quick_bound_deg(settings, fit, source))
        if settings.uncertainty.reversed_share > _BEYOND_THE_BOUND:
            bound_deg = max(bound_deg, _REVERSED_DEG)
    if bound_deg and uncertainty and (alone_deg := uncertainty.waveform_bound_90_deg):
        kept = float(np.interp(solution.variance_reduction or 0, _PICKS_NARROW_UNTIL, (0, 1)))
        bound_deg += kept * max(alone_deg - bound_deg, 0)
    solution = replace(solution, graded_bound_deg=bound_deg)
    return replace(solution, grade=grade_of(solution))


def assessed(spread: Spread, settings: Settings) -> tuple[SourceUncertainty, Content]:
    """The Solution's `uncertainty` with its evidence, and the group `posterior` of the result."""
    spec = settings.uncertainty
    uncertainty, posterior = assess_ensemble(spread, spec)
    if spec.evidence and spread.source in NESTED[1:]:
        uncertainty = uncertainty.changed(evidence=type_evidence(spread, spec)[1])
    return uncertainty, posterior
