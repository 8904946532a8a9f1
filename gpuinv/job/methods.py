"""The sections that say how a fit is measured, and what is made of it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gpuinv.job.base import Count, Flag, Lowered, Number, Section, Texts


class MisfitSpec(Section):
    """How `scan` and `evaluate` measure a fit. `linear` takes `normalise` and `noise_weighting`."""

    norm: Annotated[Literal["l2", "root", "l1", "zhu", "zhao"], Lowered] = Field(
        default="l2", description="The norm. root is what CAP calls L1 and MTUQ hybrid."
    )
    normalise: Annotated[Literal["set", "group", "all"], Lowered] = Field(
        default="set",
        description="set divides each window set by its own data, and group each shift group; "
        "all pools the windows, each divided by its number of samples.",
    )
    size: Annotated[Literal["misfit", "amplitudes"], Lowered] = Field(
        default="misfit",
        description="For scan: what sets Mw. The least misfit makes it too small where the fit is "
        "poor; the windows' amplitude ratios do not.",
    )
    damping: Number = Field(
        default=0,
        ge=0,
        le=1,
        description="For scan, under L2: adds this share of the energy that a source of the same "
        "size radiates on average. It keeps terms that radiate little from growing large.",
    )
    polarity_weight: Number = Field(
        default=0, ge=0, le=1, description="Share of the weight file's first motions in the misfit."
    )
    max_love_rayleigh_s: Number | None = Field(
        default=None,
        ge=0,
        description="Largest difference between the measured shifts of T and of the other group "
        "of its window set. Default: none.",
    )
    noise_weighting: Flag = Field(
        default=False, description="For linear: weight by the covariance of the noise before P."
    )

    @model_validator(mode="after")
    def _damps_l2(self) -> Self:
        if self.damping and self.norm != "l2":
            raise ValueError('damping goes with norm = "l2"')
        return self


class ErrorRules(Section):
    """The errors of [the ensemble](uncertainty.md#the-ensemble) that no resampling shows. The
    defaults are set so that 90 % intervals hold on real earthquakes."""

    data_per_path: Number = Field(
        default=24,
        gt=0,
        description="The independent data that each path gives on the error that all share.",
    )
    max_data: Number = Field(
        default=160, gt=0, description="Their most: more stations do not average a model's error."
    )
    hidden_misfit: Number = Field(
        default=0.08,
        ge=0,
        le=1,
        description="Added to the misfit, for errors of the model that the source has taken up.",
    )
    size: Number = Field(
        default=0.15,
        ge=0,
        le=2,
        description="The relative standard error of the moment, from gains and densities.",
    )
    depth: Number = Field(
        default=0.1,
        ge=0,
        le=1,
        description="That of a shallow depth, from layers that no copy of the model has.",
    )
    other_crust: Number = Field(
        default=0.35,
        ge=0,
        le=1,
        description="The share of a shallow source's depths that come from a crust with another "
        "top. Ordinary crusts differ most there, and that can halve a depth.",
    )
    epicentre_km: Number = Field(
        default=3, ge=0, description="That of the epicentre, to the north and to the east."
    )


class SourceTypeRules(Section):
    """The ensemble's test of [the kind of source](uncertainty.md#the-kind-of-source)."""

    data_per_path: Number = Field(default=32, gt=0, description="Independent data for each path.")
    max_data: Number = Field(default=100, gt=0, description="Their most.")
    ordinary_deg: Number = Field(
        default=5,
        gt=0,
        le=90,
        description="How far from the double couple a bent fault or 3-D structure puts any "
        "earthquake on the lune.",
    )
    volume_odds: Number = Field(
        default=1,
        gt=0,
        le=1,
        description="How likely a change of volume is beforehand, beside each simpler kind. The "
        "automatic inversion lowers it for a large earthquake at long periods.",
    )


class Uncertainty(Section):
    """The posterior, and what is derived from it."""

    enabled: Flag = Field(default=True, description="false leaves all of it out.")
    method: Annotated[Literal["posterior", "ensemble"], Lowered] = Field(
        default="posterior",
        description="posterior counts the misfit as noise. ensemble inverts again with other "
        "velocity models and resampled stations: [uncertainty](uncertainty.md).",
    )
    models: Count = Field(
        default=4, ge=0, le=200, description="For the ensemble: perturbed copies of the model."
    )
    model_files: Texts = Field(
        default=(), description="For the ensemble: layered models to take in place of those copies."
    )
    speed_error: Number = Field(
        default=0.06,
        ge=0,
        le=0.3,
        description="For those copies: the relative standard error of the crust's speeds. The top "
        "has twice this, and the mantle a third.",
    )
    interface_error: Number = Field(
        default=0.15, ge=0, le=0.5, description="And that of the interfaces' depths."
    )
    likelihood: Annotated[Literal["gaussian", "tempered"], Lowered] = Field(
        default="gaussian", description="Noise of unknown size, or CAP's tempered form."
    )
    effective_data: Number | None = Field(
        default=None,
        ge=0,
        le=1e6,
        description="Independent data in the Gaussian form. "
        "Default: from bands, windows and residuals.",
    )
    data_sigma: Number | None = Field(
        default=None,
        ge=1e-30,
        le=1e3,
        description="For linear: the standard deviation of each sample of the filtered ground "
        "motion, in the SI unit of the windows' motion. Samples are taken as independent. "
        "Default: the errors come from the residuals.",
    )
    temperature: Number = Field(default=40, ge=0, le=1e4, description="T of the tempered form.")
    level: Number = Field(default=0.9, ge=0.5, le=0.999, description="Probability in an interval.")
    samples: Count = Field(default=1000, ge=100, le=10**6, description="Posterior samples.")
    bootstrap: Count = Field(
        default=200,
        ge=0,
        le=10**5,
        description="Resamplings of the stations; 0 for none. An ensemble takes at least 50.",
    )
    evidence: Flag = Field(
        default=True, description="Weigh double couple, deviatoric and full against each other."
    )
    reversed_share: Number = Field(
        default=0,
        ge=0,
        le=0.5,
        description="For the ensemble: the probability that the slip is the other way, at another "
        "origin time. The automatic inversion sets it where the phase cannot tell.",
    )
    min_depth_km: Number = Field(
        default=0,
        ge=0,
        le=800,
        description="For the ensemble: the least depth that it may take, if the best is deeper.",
    )
    errors: ErrorRules = ErrorRules()
    source_type: SourceTypeRules = SourceTypeRules()


class Neighbourhood(Section):
    """The search and the misfit of `na`. Its seed is `search.seed`."""

    n_s: Count = Field(default=128, ge=2, le=10_000, description="New models in each iteration.")
    n_r: Count = Field(default=32, ge=1, description="Best cells that they are drawn in.")
    iterations: Count = Field(
        default=80, ge=1, le=10_000, description="Iterations after the first."
    )
    measure: Annotated[Literal["lp", "correlation"], Lowered] = Field(
        default="lp", description="An Lp norm, or one less the normalised correlation."
    )
    p: Number = Field(default=2, ge=1, le=20, description="The exponent of the Lp norm.")
    amplitudes: Annotated[Literal["relative", "absolute"], Lowered] = Field(
        default="relative",
        description="relative scales each station's data and synthetic in a set to a peak of one.",
    )
    snr_weights: Flag = Field(default=True, description="Weight by the signal-to-noise ratio.")
    cutoff: Number | None = Field(
        default=None,
        gt=0,
        description="Models with a lower misfit rank alike, which maps their region.",
    )
    test_isotropic: Flag = Field(
        default=True, description="If the source may have an isotropic part, also search without."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.n_r > self.n_s:
            raise ValueError("n_r cannot exceed n_s")
        if self.n_s * (self.iterations + 1) > 200_000:
            raise ValueError("n_s × iterations is more than the 200,000 models allowed")
        return self
