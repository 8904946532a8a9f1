"""How well one source fits each window and first motion."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.misfit.function import NODAL, Misfit
from gpuinv.misfit.noise import group_terms
from gpuinv.misfit.source_fit import SourceFit
from gpuinv.picks.placed import PlacedPicks
from gpuinv.picks.witness import radiations_of
from gpuinv.record import given
from gpuinv.results.schema.fit import PolarityFit, WindowFit
from gpuinv.results.schema.picks import PickFit
from gpuinv.windows.types import Polarity, Window

_MOST_NOISE = 0.75  # of the energy: what is left of the signal beyond that is too ill known


def _window_fit(window: Window, lags_s: Floats, lag: int, sums: Floats, misfit: float) -> WindowFit:
    """`sums` are d·d, d·s and s·s, in any one scale. Silwal (2016), equation 105."""
    data, cross, own = map(float, sums)
    return WindowFit(
        station=window.station,
        set=window.set_name,
        component=window.component,
        distance_km=float(window.distance_km),
        azimuth_deg=float(window.azimuth_deg),
        static_shift_s=float(window.static_s),
        measured_shift_s=float(lags_s[lag]),
        total_shift_s=float(window.static_s + lags_s[lag]),
        shift_at_limit=len(lags_s) > 1 and lag in (0, len(lags_s) - 1),
        correlation=cross / (data * own) ** 0.5 if data * own else 0.0,
        amplitude_ratio=(data / own) ** 0.5 if own else None,
        misfit=float(misfit),
    )


def window_fits(misfit: Misfit, m: Floats) -> list[WindowFit]:
    """One entry for each fitted window. Their and the first motions' `misfit` is the total."""
    tables = misfit.tables
    picks = tables.picks(m[None])
    sums = np.vstack([tables.energies, *tables.window_terms(m[None], picks)]).T
    parts = (1 - misfit.polarity_weight) * misfit.shares(m[None])[0]
    return [
        _window_fit(misfit.windows[k], group.lags_s, lag, sums[k], parts[k])
        for group, lag in zip(tables.groups, picks[0].tolist(), strict=True)
        for k in group.members
    ]


class OverallFit(TypedDict):
    """The Solution's measures of the waveforms; None if only first motions were fitted."""

    variance_reduction: float | None
    signal_variance_reduction: float | None
    amplitude_variance_reduction: float | None
    correlation: float | None


def overall_fit(misfit: Misfit, m: Floats) -> OverallFit:
    """Those of L2, whatever the norm: Silwal (2016), equations 116, 117 and 105."""
    if not misfit.tables.groups:
        return OverallFit(
            variance_reduction=None,
            signal_variance_reduction=None,
            amplitude_variance_reduction=None,
            correlation=None,
        )
    # d·s and s·s, with d·d = 1.
    cross, energy = (float(x[0]) for x in misfit.tables.terms(m[None]))
    energy -= misfit.tables.damping * float(m @ m)
    residual = max(1 - 2 * cross + energy, 0)
    noise = min(float(group_terms(misfit, m)[3].sum()), residual, _MOST_NOISE)
    return OverallFit(
        variance_reduction=100 * (1 - residual),
        signal_variance_reduction=100 * (1 - residual) / (1 - noise),
        amplitude_variance_reduction=100 * (1 - residual**0.5),
        correlation=cross / energy**0.5 if energy > 0 else 0.0,
    )


def combined_variance_reduction(misfit: Misfit, m: Floats) -> float:
    """100 (1 − Φ²), with Φ = ω × wrong first motions + (1 − ω) × the waveforms' relative error.

    Silwal (2016), section 6, option 2. The error is of amplitude: under L2, the misfit's root.
    """
    weight = misfit.polarity_weight
    error = float(misfit.shares(m[None]).sum())
    wrong = float((misfit.of(m[None]) - misfit.picks.cost(m[None]))[0]) - (1 - weight) * error
    if misfit.norm == "l2":
        error = error**0.5
    return 100 * (1 - (wrong + (1 - weight) * error) ** 2)


def polarity_fits(polarities: Sequence[Polarity], misfit: Misfit, m: Floats) -> list[PolarityFit]:
    radiations = (misfit.polarity_vectors @ m / np.linalg.norm(m)).tolist()
    return [
        PolarityFit(
            station=p.station,
            label=p.label,
            wave=p.wave,
            sign=p.sign,
            azimuth_deg=p.azimuth_deg,
            takeoff_deg=p.takeoff_deg,
            radiation=radiation,
            agrees=radiation > NODAL,
            misfit=0.0 if radiation > NODAL else misfit.polarity_weight / len(polarities),
        )
        for p, radiation in zip(polarities, radiations, strict=True)
    ]


def pick_fits(placed: PlacedPicks | None, fit: SourceFit) -> list[PickFit]:
    if not placed:
        return []
    radiations = radiations_of(placed, fit.function.tables.kind, fit.centroid, fit.m).tolist()
    azimuths_deg = placed.azimuths_deg(fit.centroid)
    takeoffs_deg = placed.takeoffs_deg(fit.centroid, [fit.centroid.depth_km])
    return [
        PickFit(
            station=sensor.name,
            wave=pick.wave,
            time_s=pick.time_s,
            sign=pick.sign or 0,
            probability=pick.probability if pick.sign else 0.5,
            by=pick.by,
            distance_km=sensor.distance_km,
            azimuth_deg=float(azimuths_deg[k]),
            takeoff_deg=float(takeoffs_deg[pick.wave[0]][0, k]),
            radiation=radiations[k],
            agrees=pick.sign * radiations[k] > 0 if pick.sign else None,
            **given(s_to_p=pick.s_to_p),
        )
        for k, (pick, sensor) in enumerate(zip(placed.picks, placed.sensors, strict=True))
    ]
