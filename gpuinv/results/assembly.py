"""From the best source at each depth to a Solution, for every method that works on windows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from gpuinv.diagnostics import CodedWarning
from gpuinv.interpolation import parabola
from gpuinv.job.inputs import Event, TimeFunction, WindowSet
from gpuinv.job.schema import Job
from gpuinv.misfit.source_fit import SourceFit, least_misfit
from gpuinv.picks.network import record_about
from gpuinv.picks.placed import PlacedPicks
from gpuinv.record import given
from gpuinv.results.fits import combined_variance_reduction, overall_fit, polarity_fits, window_fits
from gpuinv.results.layout import Content, Variable
from gpuinv.results.schema.fit import DepthFit, DepthParabola, FittedSet, SearchSummary
from gpuinv.results.schema.source import CentroidOrigin, EventOrigin
from gpuinv.results.solution import Solution, describe, with_warnings
from gpuinv.results.store import windows_group
from gpuinv.results.warnings import (
    chance_warnings,
    interval_warnings,
    rank_warnings,
    source_warnings,
    station_warnings,
)
from gpuinv.source.geography import moved
from gpuinv.windows.assembly import Prepared
from gpuinv.windows.types import Centroid, Window

_SURFACE_KM_S = 3.0
_SHOWN_BEFORE, _SHOWN_AFTER = 28, 14  # samples about an onset


def event_origin(event: Event) -> EventOrigin:
    return EventOrigin(**event.model_dump(mode="json", exclude={"file", "time_shift_s"}))


def centroid_origin(event: Event, shape: TimeFunction, centroid: Centroid) -> CentroidOrigin:
    assert event.latitude is not None and event.longitude is not None and event.time
    latitude, longitude = moved(
        event.latitude, event.longitude, centroid.north_km, centroid.east_km
    )
    time = event.time + timedelta(seconds=centroid.time_s)
    return CentroidOrigin(
        time=time.isoformat().replace("+00:00", "Z"),
        latitude=latitude,
        longitude=longitude,
        north_km=float(centroid.north_km),
        east_km=float(centroid.east_km),
        time_s=float(centroid.time_s),
        half_duration_s=((shape.duration_s or 0) + (shape.rise_s or 0)) / 2,
    )


def depth_fits(by_depth: Sequence[SourceFit], count: float) -> list[DepthFit]:
    """The relative error is that of Silwal (2016), equation 110; `count` is the effective data."""
    fits = sorted((fit for fit in by_depth if fit.m.any()), key=lambda fit: fit.centroid.depth_km)
    least = min(fit.misfit for fit in fits)
    return [
        DepthFit(
            depth_km=float(fit.centroid.depth_km),
            misfit=fit.misfit,
            relative_error=float(count * (fit.misfit - least) / max(least, 1e-9)),
            **given(mw=describe(fit.source, fit.function.tables.kind).get("mw")),
        )
        for fit in fits
    ]


def depth_parabola(depths: Sequence[DepthFit], count: float) -> DepthParabola | None:
    """The depth test of Silwal (2016), section 3.13."""
    z, misfits = np.transpose([(fit.depth_km, fit.misfit) for fit in depths])
    k, least = int(misfits.argmin()), max(misfits.min(), 1e-9)
    if not (0 < k < len(z) - 1 and count):
        return None
    curve = parabola(z[k - 1 : k + 2], misfits[k - 1 : k + 2])
    return DepthParabola(
        depth_km=curve.at,
        misfit=curve.value,
        curvature_per_km2=curve.curvature,
        error_km=float(np.sqrt(least / (count * curve.curvature))),
    )


def fitted_sets(sets: Mapping[str, WindowSet], windows: Sequence[Window]) -> list[FittedSet]:
    entries = []
    for name in dict.fromkeys(w.set_name for w in windows if w.set_name in sets):
        spec, own = sets[name], [w for w in windows if w.set_name == name]
        reach = [w.start_s + w.dt * len(w.data) > w.distance_km / _SURFACE_KM_S for w in own]
        waves = "body"
        if spec.phase == "W" or np.mean(reach) > 0.5:
            waves = "combined" if spec.arrival == "P" else "surface"
        entries.append(FittedSet(set=name, waves=waves, band_hz=list(spec.band_hz or ())))
    return entries


def make_solution(
    method: str,
    prepared: Prepared,
    by_depth: Sequence[SourceFit],
    count: float,
    warnings: Sequence[CodedWarning] = (),
    **fields: Any,
) -> Solution:
    """`count` is the effective number of data. `fields` win over what is worked out here."""
    settings, best = prepared.settings, least_misfit(by_depth)
    misfit, depths = best.function, depth_fits(by_depth, count)
    searched = {"depth_km": np.array(prepared.depths_km)} | settings.search.offsets
    delay_s = settings.time_function.centroid_s(settings.folder) + (
        settings.event.time_shift_s or 0
    )
    searched["time_s"] = searched["time_s"] + delay_s
    timed = best.centroid._replace(time_s=best.centroid.time_s + delay_s)
    solution = Solution(
        method=method,
        event=event_origin(settings.event),
        depth_km=float(best.centroid.depth_km),
        centroid=centroid_origin(settings.event, settings.time_function, timed).changed(
            **given(delay_s=delay_s or None)
        ),
        misfit=best.misfit,
        combined_variance_reduction=combined_variance_reduction(misfit, best.m),
        source=settings.search.source,
        solved_for=[name for name, values in searched.items() if len(values) > 1],
        window_sets=fitted_sets(settings.windows, misfit.windows),
        depths=depths,
        depth_parabola=depth_parabola(depths, count),
        stations=prepared.stations,
        windows=window_fits(misfit, best.m),
        polarities=polarity_fits(
            prepared.polarities[best.centroid._replace(time_s=0)], misfit, best.m
        ),
        warnings=[],
        rejected=prepared.rejected,
        corrections=prepared.corrections,
        scan=SearchSummary(points=1, evaluated=1, seconds=0.0, backend="numpy"),
        **describe(best.source, misfit.tables.kind),
        **overall_fit(misfit, best.m),
    )
    solution = replace(solution, **fields)
    if solution.uncertainty and (ends := solution.uncertainty.intervals.time_s):
        ends[:] = (end + delay_s for end in ends)
    has_units = isinstance(settings, Job) and settings.data.units is not None
    return with_warnings(
        solution,
        [
            *prepared.warnings,
            *warnings,
            *station_warnings(prepared),
            *(() if method == "resolution" else chance_warnings(solution, misfit)),
            *rank_warnings(solution.source or "", misfit.tables, best.m),
            *source_warnings(solution, settings.search.mw, searched, has_units),
            *(() if method == "resolution" else interval_warnings(solution)),
        ],
    )


def stored_windows(
    prepared: Prepared, by_depth: Sequence[SourceFit], small: bool = False
) -> Content:
    """The group `windows` of a result: those of each depth's best centroid.

    If `small`, those of the other depths than the solution's keep fewer digits.
    """
    others_km = {fit.centroid.depth_km for fit in by_depth if fit is not least_misfit(by_depth)}
    return windows_group(
        {
            (fit.centroid.depth_km, fit.centroid.time_s): prepared.shown(
                fit.centroid.depth_km, fit.function.windows
            )
            for fit in by_depth
        },
        others_km if small else (),
    )


def onsets_group(placed: PlacedPicks | None) -> Content:
    """The group `onsets` of a result: the record about each pick of P that has one."""
    offsets, traces, steps_s = np.arange(-_SHOWN_BEFORE, _SHOWN_AFTER + 1), {}, []
    for k, (pick, sensor) in enumerate(
        zip(placed.picks, placed.sensors, strict=True) if placed else ()
    ):
        if (
            pick.wave == "P"
            and pick.time_s is not None
            and (one := record_about(sensor, pick.time_s))
        ):
            times_s = pick.time_s + one.dt * offsets
            traces[k] = np.interp(times_s, one.times_s, one.samples, np.nan, np.nan)
            steps_s.append(one.dt)
    if not traces:
        return {}, {}
    return {"pick": list(traces), "sample": offsets}, {
        "velocity_m_s": Variable(("pick", "sample"), np.array(list(traces.values()))),
        "dt": Variable(("pick",), steps_s),
    }
