"""The rules of the automatic inversion: the tables under [automatic].

Their defaults were set on the real earthquakes of docs/automatic.md, taken together.
"""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from gpuinv.job.base import Count, Flag, Number, Section

_SHORT_PERIODS_S = 0.063, 0.1, 0.16, 0.25, 0.4, 0.63
Period = Annotated[Number, Field(ge=0.01, le=1000)]
WaveName = Literal["surface", "body", "far-p", "far-s", "long-body", "mantle", "w"]
Factor = Annotated[Number, Field(ge=0.1, le=10)]


class BandRules(Section):
    """Which [bands](automatic.md#bands) are tried, and which are kept."""

    waves: tuple[WaveName, ...] = Field(
        default=("surface", "body", "far-p", "far-s", "long-body", "mantle", "w"),
        min_length=1,
        description='The kinds of wave that may be fitted. ["w"] gives a W-phase inversion.',
    )
    periods_s: tuple[Period, ...] = Field(
        default=(*_SHORT_PERIODS_S, 1, 1.6, 2.5, 4, 6.3, 10, 16, 25, 40, 63, 100, 160),
        min_length=1,
        max_length=40,
        description="The shortest period of each band that may be tried. The W phase has its own.",
    )
    width: Number = Field(
        default=2.5,
        ge=1.5,
        le=10,
        description="A band's longest period over its shortest. A narrower band rings for longer.",
    )
    surface_bands: Count = Field(
        default=4, ge=1, description="The most bands of S and surface waves that are kept."
    )
    body_bands: Count = Field(default=2, ge=0, description="The most of regional P waves.")
    surface_wavelengths: Number = Field(
        default=8,
        gt=0,
        le=100,
        description="A surface wave that has come this many wavelengths has half its weight, and "
        "at twice as many it is left out: the model's error in phase grows along the path.",
    )
    body_wavelengths: Number = Field(default=11, gt=0, le=100, description="The same for P waves.")
    min_station_share: Number = Field(
        default=0.25,
        ge=0,
        le=1,
        description="A band is tried if it suits this share of the stations well. Fewer could "
        "not outvote a faulty one.",
    )
    survey_stations: Count = Field(
        default=24,
        ge=3,
        description="So many teleseismic stations, spread around the source, choose the bands. A "
        "larger network keeps fewer bands, and fits rays at this many.",
    )
    min_period_share: Number = Field(
        default=0.4,
        ge=0,
        le=10,
        description="Periods under this share of the source's usual duration are not fitted. They "
        "show the details of the rupture.",
    )
    min_fit_share: Number = Field(
        default=0.15,
        ge=0,
        le=1,
        description="A band is kept if its fit, times the root of its weight, is this share of "
        "the best band's.",
    )
    filter_gain: Number = Field(
        default=0.3,
        ge=0,
        description="The records count as band-passed if a filter raises the "
        "[score](automatic.md#when-the-catalogue-is-wrong) by this much.",
    )

    @field_validator("periods_s")
    @classmethod
    def _rising(cls, periods: tuple[float, ...]) -> tuple[float, ...]:
        if list(periods) != sorted(set(periods)):
            raise ValueError("list each period once, in rising order")
        return periods


class WeightRules(Section):
    """The [weights](automatic.md#weights) of the windows, and how far they may shift."""

    love: Number = Field(
        default=1.5,
        gt=0,
        description="The weight of T beside that of Z and R. Love waves depend on the least of "
        "the model.",
    )
    body: Number = Field(
        default=0.6, gt=0, description="That of a regional P window, which holds fewer cycles."
    )
    nodal_share: Number = Field(
        default=0.3,
        ge=0,
        description="This share of a station's energy is allowed on any component, since waves "
        "that are bent or scattered fill a node.",
    )
    min_weight: Number = Field(
        default=0.03,
        ge=0,
        lt=1,
        description="A window with under this share of the median weight is left out.",
    )
    weakest_term: Number = Field(
        default=0.15,
        ge=0,
        le=1,
        description="A term of the tensor that radiates less than this share of the misfit is "
        "damped, or it would grow to fit the noise.",
    )
    surface_error_s_km: Number = Field(
        default=0.012,
        gt=0,
        le=0.1,
        description="How far S and surface waves may shift for each km: a 4 % error in speed.",
    )
    body_error_s_km: Number = Field(
        default=0.0066, gt=0, le=0.1, description="The same for P waves."
    )


class FaultRules(Section):
    """When a station counts as [faulty](automatic.md#faulty-stations)."""

    min_stations: Count = Field(
        default=3, ge=3, description="With fewer, no station can be told to be the odd one."
    )
    max_share: Number = Field(
        default=1 / 3,
        ge=0,
        le=0.5,
        description="At most this share is left out. If more seem faulty, the source or the "
        "model is wrong.",
    )
    min_correlation: Number = Field(
        default=0.6, ge=0, le=1, description="Put right, it must correlate this well."
    )
    min_gain: Number = Field(
        default=0.25,
        ge=0,
        le=2,
        description="And this much better than as it is, which chance seldom gives.",
    )
    min_turn_deg: Number = Field(
        default=25, ge=0, le=180, description="A smaller turn may be a wave that was bent."
    )
    max_amplitude_ratio: Number = Field(
        default=6, gt=1, description="A smaller error of gain may be the site's own."
    )


class CentroidRules(Section):
    """The search for the [centroid and the duration](automatic.md#centroid-and-duration)."""

    max_passes: Count = Field(
        default=4, ge=1, le=20, description="How often the windows may be cut for a new centroid."
    )
    epicentre_error_km: Number = Field(
        default=8, gt=0, description="The standard error of a catalogue's epicentre."
    )
    speed_error_s_km: Number = Field(
        default=0.008, gt=0, description="That of the delay for each km which all paths share."
    )
    min_stations: Count = Field(
        default=5,
        ge=1,
        description="The epicentre stays with fewer: the shifts must give four numbers.",
    )
    min_chi_squared: Number = Field(
        default=9.2, ge=0, description="It moves if the shifts demand it by this χ²: 1 % by chance."
    )
    depth_step: Number = Field(
        default=0.2, ge=0.05, le=1, description="Each trial depth is about this share deeper."
    )
    depth_prior: Number = Field(
        default=0.05,
        ge=0,
        description="The weight of the catalogue's depth. It decides only between minima whose "
        "residuals differ by about this share.",
    )
    duration_factors: tuple[Factor, ...] = Field(
        default=(0.5, 0.7, 1.4, 2),
        description="The multiples of the usual duration for the moment that are also tried.",
    )


class SizeRules(Section):
    """How the W phase gives [the size of a large earthquake](large.md#the-size-comes-first)."""

    min_magnitude: Number = Field(
        default=6,
        description="It is tried from this magnitude up, whether listed or shown by the records.",
    )
    min_fit: Number = Field(
        default=0.6,
        ge=0,
        le=1,
        description="A band is sound if half its stations fit this well, with no shifts.",
    )
    min_stations: Count = Field(default=3, ge=1, description="And if so many do.")
    max_delay_s: Number = Field(
        default=300, ge=20, le=420, description="The latest centroid time that is tried."
    )
    max_slowness: Number = Field(
        default=6,
        ge=1,
        description="It may be this many times later than is usual for the moment. Tsunami "
        "earthquakes reach four.",
    )
    min_moved_magnitude: Number = Field(
        default=7,
        description="From this Mw up, the W phase also gives the centroid's place. A smaller "
        "rupture is shorter than it can resolve.",
    )
    min_period_share: Number = Field(
        default=1,
        ge=0,
        le=10,
        description="Once the size is measured, periods under this share of the duration are not "
        "fitted, unless the network is within 1,000 km and the source under 40 s long.",
    )
    min_depth_km: Number = Field(
        default=10,
        ge=0,
        le=100,
        description="The least depth of a large earthquake that is fitted only at 25 s and longer. "
        "Nearer the surface, its moment could grow without bound.",
    )


class EntryRules(Section):
    """When [another explanation](automatic.md#when-the-catalogue-is-wrong) overrules the
    catalogue's entry, or the stated units and signs."""

    enabled: Flag = Field(default=True, description="false takes them all at their word.")
    max_origin_error_s: Number = Field(
        default=60, ge=0, le=400, description="How far from the origin time onsets are sought."
    )
    min_onset: Number = Field(
        default=0.4,
        ge=0,
        le=1,
        description="The clarity of onsets at which another origin is tried. Noise stays under "
        "0.3, and a well recorded earthquake has 0.8.",
    )
    poor_fit: Number = Field(
        default=0.4,
        ge=0,
        le=1,
        description="If the best bands fit less than this on average, other magnitudes and depths "
        "are tried.",
    )
    min_gain: Number = Field(
        default=0.2,
        ge=0,
        description="Another origin, magnitude, depth, motion or sign must raise the score by "
        "this much. The score of a perfect fit is 4.",
    )
    min_phase_gain: Number = Field(
        default=0.06,
        ge=0,
        le=1,
        description="The mirror image must agree this much better under one lag for each station, "
        "and another ground motion no worse than this. A perfect agreement is 1.",
    )


class Automatic(Section):
    """What `scan` does with a job that has no windows: [the automatic inversion](automatic.md)."""

    enabled: Flag = Field(
        default=True,
        description="false takes the [default windows](method.md#default-windows) for the "
        "magnitude instead, as `linear`, `na` and `evaluate` do.",
    )
    bands: BandRules = BandRules()
    weights: WeightRules = WeightRules()
    faults: FaultRules = FaultRules()
    centroid: CentroidRules = CentroidRules()
    size: SizeRules = SizeRules()
    entry: EntryRules = EntryRules()
