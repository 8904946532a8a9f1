"""The ensemble about one source, for the methods that do not choose among kinds of source."""

from gpuinv.diagnostics import CodedWarning
from gpuinv.job.schema import Job, Settings
from gpuinv.methods.run import MODEL_KEYS, unused_keys
from gpuinv.misfit.source_fit import SourceFit
from gpuinv.results.layout import Content
from gpuinv.results.schema.uncertainty import SourceUncertainty
from gpuinv.uncertainty.ensemble_intervals import Spread, assess_ensemble, type_evidence
from gpuinv.uncertainty.ensemble_tables import depth_scale_of, make_ensemble
from gpuinv.uncertainty.source_type import NESTED
from gpuinv.windows.assembly import Prepared


def unused_model_keys(settings: Settings) -> list[CodedWarning]:
    """Only a layered model is perturbed, and only if no others are listed."""
    if not (isinstance(settings, Job) and settings.greens.model):
        return unused_keys(settings, "an ensemble with no greens.model", *MODEL_KEYS)
    if settings.uncertainty.model_files:
        keys = "uncertainty.models", "uncertainty.interface_error"
        return unused_keys(settings, "an ensemble with uncertainty.model_files", *keys)
    return []


def spread_about(prepared: Prepared, fit: SourceFit, source: str) -> Spread:
    scale = depth_scale_of(prepared.forward_at(fit.centroid.depth_km))
    return Spread(make_ensemble(prepared, fit, source), fit, source, scale)


def assessed(spread: Spread, settings: Settings) -> tuple[SourceUncertainty, Content]:
    """The Solution's `uncertainty` with its evidence, and the group `posterior` of the result."""
    spec = settings.uncertainty
    uncertainty, posterior = assess_ensemble(spread, spec)
    if spec.evidence and spread.source in NESTED[1:]:
        uncertainty = uncertainty.changed(evidence=type_evidence(spread, spec)[1])
    return uncertainty, posterior
