"""The result of an inversion, as solution.json holds it."""

import json
from collections.abc import Iterable
from dataclasses import replace
from typing import Self, TypedDict

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.diagnostics import CodedWarning, Rejection
from gpuinv.job.corrections import AppliedCorrection
from gpuinv.record import about, described, field_types, revived
from gpuinv.results.schema.automatic import AutomaticChoices
from gpuinv.results.schema.details import Details
from gpuinv.results.schema.fit import (
    DepthFit,
    DepthParabola,
    FittedSet,
    PolarityFit,
    SearchSummary,
    WindowFit,
)
from gpuinv.results.schema.picks import PickFit
from gpuinv.results.schema.source import (
    Alternative,
    CentroidOrigin,
    EventOrigin,
    Force,
    Percentages,
    PrincipalAxis,
    Tensor,
    tensor_of,
)
from gpuinv.results.schema.subevents import Subevent, SubeventSum
from gpuinv.results.schema.uncertainty import SourceUncertainty
from gpuinv.source.decomposition import coefficients, percentages, principal_axes
from gpuinv.source.kinds import FORCE, TENSOR, SourceKind
from gpuinv.source.lune import lune_point
from gpuinv.source.planes import direction_angles, fault_planes
from gpuinv.source.tensors import ELEMENTS, magnitude, moment
from gpuinv.windows.types import Station

FORMAT_VERSION = 1  # of solution.json, result.h5 and the checkpoint


@described
class Solution:
    """The best source. Its parts are dicts whose keys are also attributes.

    For a force, the fields that describe a tensor are None.
    """

    method: str = about("The command")
    event: EventOrigin = about("The origin that was used")
    mw: float | None = about("Moment magnitude", default=None)
    moment_nm: float | None = about("M0 = ‖M‖/√2", "N m", default=None)
    depth_km: float = about("Centroid depth", "km")
    centroid: CentroidOrigin = about("Its epicentre and time")
    tensor_nm: Tensor | None = about("The moment tensor", default=None)
    planes: list[list[float]] | None = about(
        "Strike, dip and rake of both planes", "°", default=None
    )
    gamma_deg: float | None = about("Lune longitude", "°", default=None)
    delta_deg: float | None = about("Lune latitude", "°", default=None)
    percent: Percentages | None = about("The shares of its parts", default=None)
    axes: dict[str, PrincipalAxis] | None = about("By the keys `t`, `b` and `p`", default=None)
    coefficients_nm: dict[str, list[float]] | None = about(
        "Multiples of the elementary tensors `isola` and `kikuchi_kanamori`", "N m", default=None
    )
    force: Force | None = about("If the source is a force", default=None)
    misfit: float = about("In the job's [norm](method.md#norms), or [that of `na`](na.md#misfits)")
    variance_reduction: float | None = about(
        "100 (1 − E), where E is the L2 misfit of the waveforms", "%"
    )
    signal_variance_reduction: float | None = about(
        "That of the signal alone: 100 (1 − E) / (1 − N), where N is the part of E that the noise "
        "before P [accounts for](uncertainty.md#noise-and-the-model)",
        "%",
        default=None,
    )
    amplitude_variance_reduction: float | None = about("100 (1 − √E)", "%")
    combined_variance_reduction: float | None = about(
        "CAP's 100 (1 − Φ²): Φ = ω × the share of wrong first motions + (1 − ω) × the waveform "
        "misfit, or under L2 its root",
        "%",
        default=None,
    )
    correlation: float | None = about("Of all data with all synthetics, weighted as in L2")
    source: str | None = about("Its kind, as in `search.source`", default=None)
    alternatives: list[Alternative] = about(
        "With `search.simplest`: the best of each kind, the reported one too", default_factory=list
    )
    subevents: list[Subevent] = about(
        "[Several point sources](subevents.md), in order of time. The other fields describe one",
        default_factory=list,
    )
    subevent_sum: SubeventSum | None = about("If there are subevents", default=None)
    grade: str | None = about("A to D: [how far to trust it](uncertainty.md#grades)", default=None)
    graded_bound_deg: float | None = about(
        "The 90 % bound on the Kagan angle that the grade rests on. It counts the model's error, "
        "whatever `uncertainty` holds",
        "°",
        default=None,
    )
    automatic: AutomaticChoices | None = about("If gpuinv chose the windows", default=None)
    solved_for: list[str] | None = about(
        "Those of `depth_km`, `north_km`, `east_km` and `time_s` that were not held fixed",
        default=None,
    )
    window_sets: list[FittedSet] = about("Bands and waves", default_factory=list)
    uncertainty: SourceUncertainty | None = about(
        "Intervals, evidence, bootstrap and jackknife", default=None
    )
    depths: list[DepthFit] = about(
        "The [depth test](scan.md#the-depth-test), where some source correlates with the data",
        default_factory=list,
    )
    depth_parabola: DepthParabola | None = about(
        "If the best depth is between two others", default=None
    )
    details: Details = about("What is particular to the method", default_factory=Details)
    stations: list[Station] = about("By distance")
    windows: list[WindowFit] = about("The fit of each window")
    polarities: list[PolarityFit] = about("That of each first motion", default_factory=list)
    picks: list[PickFit] = about(
        "With `first_motions.enabled`: the onsets, by distance", default_factory=list
    )
    pick_misfit: float | None = about(
        "What the picks add to `misfit` in the search. The misfits of `depths`, `alternatives` and "
        "`result.h5` include theirs",
        default=None,
    )
    warnings: list[str] = about("What was assumed or looks doubtful")
    warning_details: list[CodedWarning] = about(
        "The same with codes; empty in results of gpuinv 0.1", default_factory=list
    )
    rejected: list[Rejection] = about("The traces that were left out")
    corrections: list[AppliedCorrection] = about(
        "The [corrections](corrections.md) that were applied", default_factory=list
    )
    scan: SearchSummary = about("What the search cost")
    format_version: int = about("See [versions](results.md#versions)", default=FORMAT_VERSION)

    @property
    def is_rejected(self) -> bool:
        """Whether the source fits no better than one would fit noise."""
        return any(one.code == "no-solution" for one in self.warning_details)

    def to_json(self, indent: int | None = 2) -> str:
        return json.dumps(vars(self), indent=indent, allow_nan=False) + "\n"

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored, types = json.loads(text), field_types(Solution)
        return cls(
            **{key: revived(kind, stored[key]) for key, kind in types.items() if key in stored}
        )


def with_warnings(solution: Solution, warnings: Iterable[CodedWarning]) -> Solution:
    """With these after those that it has."""
    coded = [*solution.warning_details, *warnings]
    return replace(solution, warnings=[one.text for one in coded], warning_details=coded)


def source_values(solution: Solution) -> Floats:
    """The tensor [6] in N m, or the force [3] in N: the stored Green's functions' factors."""
    if force := solution.force:
        return np.array([force.up_n, force.south_n, force.east_n])
    assert solution.tensor_nm
    return np.array([solution.tensor_nm[name] for name in ELEMENTS])


class SourceFields(TypedDict, total=False):
    """The fields of a Solution that follow from its source alone: `force`, or all the others."""

    force: Force
    mw: float
    moment_nm: float
    tensor_nm: Tensor
    planes: list[list[float]]
    gamma_deg: float
    delta_deg: float
    percent: Percentages
    axes: dict[str, PrincipalAxis]
    coefficients_nm: dict[str, list[float]]


def _force_fields(force: Floats) -> SourceFields:
    azimuth, tilt = direction_angles(force)
    up, south, east = force.tolist()
    return {
        "force": Force(
            up_n=up,
            south_n=south,
            east_n=east,
            size_n=float(np.linalg.norm(force)),
            azimuth_deg=float(azimuth),
            plunge_deg=float(tilt - 90),
        )
    }


def describe(source: Floats, kind: SourceKind = TENSOR) -> SourceFields:
    """Of a tensor [6] in N m, or a force [3] in N."""
    if kind is FORCE:
        return _force_fields(source)
    gamma, delta = lune_point(source)
    return {
        "mw": float(magnitude(source)),
        "moment_nm": float(moment(source)),
        "tensor_nm": tensor_of(source),
        "planes": fault_planes(source).tolist(),
        "gamma_deg": float(gamma),
        "delta_deg": float(delta),
        "percent": Percentages(**percentages(source)),
        "axes": {name: PrincipalAxis(**axis) for name, axis in principal_axes(source).items()},
        "coefficients_nm": coefficients(source),
    }
