"""Reasons not to trust a solution."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.diagnostics import CodedWarning, counted, warning
from gpuinv.misfit.function import Misfit
from gpuinv.misfit.least_squares import free_directions
from gpuinv.misfit.tables import Tables
from gpuinv.results.chance import chance_correlation
from gpuinv.results.schema.fit import WindowFit
from gpuinv.results.solution import Solution
from gpuinv.source.geography import azimuthal_gap_deg
from gpuinv.source.kinds import TENSOR, SourceKind
from gpuinv.source.time_functions import rupture_length_km
from gpuinv.windows.assembly import Prepared

_LOUD = 20  # times the median rms of a set; radiation patterns alone stay well below this
# Free shifts alone explain about a fifth, and past this gap all stations are on one side.
_POOR_REDUCTION, _WIDE_GAP_DEG = 20, 180
_FITTING, _UNFITTING = 0.6, 0.5  # correlations: that of a usual fit, and what chance reaches
# Correlations. Where chance reaches the first, it fits as well as real earthquakes do, and a good
# fit says nothing. No noise gives the second.
_UNTESTED, _SURELY_SIGNAL = 0.72, 0.98
_PICKED_DEG = 60  # picks that bring the bound within this have found a source, with any waveforms
_FAR_MW = 0.6  # other scales differ from Mw by less, short of saturation
_PART_MW = 1  # a listed magnitude that is farther above Mw is more likely wrong
_NEAR_NODE = 0.1  # of the largest radiation: a few degrees of take-off angle reverse it
_MANY_STUCK, _ROUNDING = 0.4, 1e-4  # of an automatic job's windows, a fifth are stuck in any case
# Above this share of a wavelength, the free surface leaves little of the strain of Mrt and Mrp.
_CRUST_KM_S, _SHALLOW_WAVELENGTHS = 3.2, 1 / 16
# The code of the warning, the name and the unit of each quantity that has a range.
_SEARCHED = {
    "depth_km": ("depth-at-edge", "depth", "km"),
    "north_km": ("epicentre-at-edge", "offset to the north", "km"),
    "east_km": ("epicentre-at-edge", "offset to the east", "km"),
    "time_s": ("time-at-edge", "time", "s"),
    "rise_s": ("rise-time-at-edge", "rise time", "s"),
}
Warnings = Iterator[CodedWarning]


def station_warnings(prepared: Prepared) -> Warnings:
    windows = next(iter(prepared.windows.values()))
    if prepared.settings.misfit.normalise == "group":
        windows = ()  # none can rule the fit
    for name in dict.fromkeys(window.set_name for window in windows):
        own = [window for window in windows if window.set_name == name]
        usual = np.median([window.data.std() for window in own])
        if loud := [window for window in own if window.data.std() > _LOUD * usual]:
            text = (
                f"in the {name} windows, {', '.join(w.trace for w in loud)} exceed {_LOUD} times "
                "the median amplitude and may rule the fit. Check them, or add them to data.exclude"
            )
            yield warning("loud-kept", text, (window.station for window in loud))
    if (gap := azimuthal_gap_deg([s.azimuth_deg for s in prepared.stations])) > _WIDE_GAP_DEG:
        yield warning("azimuthal-gap", f"the azimuthal gap is {gap:.0f}°")


def chance_warnings(s: Solution, misfit: Misfit) -> Warnings:
    if s.correlation is None or s.variance_reduction is None:
        return
    chance = min(chance_correlation(misfit), _SURELY_SIGNAL)
    is_chance, known = s.correlation < chance or s.variance_reduction <= 0, s.uncertainty
    if (
        is_chance
        and known
        and known.waveform_bound_90_deg
        and (known.bound_90_deg or 0) <= _PICKED_DEG
    ):
        text = "the waveforms fit no better than noise would. The mechanism rests on the picks"
        yield warning("few-data", f"{text}, and Mw is rough")
    elif is_chance:
        text = (
            "no source fits better than one would fit noise. The best has a variance reduction of "
            f"{s.variance_reduction:.0f} % and a correlation of {s.correlation:.2f}, where chance "
            f"gives up to {chance:.2f}. Do not use its mechanism or its magnitude"
        )
        yield warning("no-solution", text)
    elif chance > _UNTESTED:
        text = f"the windows hold so few cycles that noise could correlate by {chance:.2f}"
        yield warning("few-data", text)


def unresolved_parts(gram: Floats, free: Floats, kind: SourceKind = TENSOR) -> str:
    """Which changes of the source, along the rows of `free`, leave no trace in the data."""
    values, vectors = np.linalg.eigh(free @ gram @ free.T)
    unseen = vectors[:, values <= 1e-10 * np.trace(gram)].T @ free
    shares = dict(zip(kind.coordinate_names, (unseen**2).sum(axis=0), strict=False))
    parts = [name for name, share in shares.items() if share > 0.999]
    if count := len(unseen) - len(parts):
        mixed = ", ".join(name for name, share in shares.items() if 0.001 < share <= 0.999)
        parts.append(f"{counted(count, 'combination')} of {mixed}")
    return "; ".join(parts)


def rank_warnings(source: str, tables: Tables, m: Floats) -> Warnings:
    if not tables.gram.any():
        return
    gram = tables.gram - tables.damping * tables.kind.identity
    if parts := unresolved_parts(gram, free_directions(source, m), tables.kind):
        text = f"the data leave free: {parts}. Very different sources fit equally well"
        yield warning("unresolved", text)


def edge_warnings(key: str, value: float, tried: Floats) -> Warnings:
    (code, name, unit), ends = _SEARCHED[key], np.array([min(tried), max(tried)])
    if len(tried) >= 3 and np.abs(value - ends).min() < 0.005 * np.ptp(ends):
        yield warning(
            code, f"the best {name}, {value:.4g} {unit}, is at the edge of those searched"
        )


def _magnitude_warnings(
    s: Solution, mw: float, limits: tuple[float, float] | None, has_units: bool
) -> Warnings:
    stated = s.event.magnitude
    is_measured = s.automatic and any(band.waves == "w" for band in s.automatic.bands)
    if limits and np.ptp(limits) and np.isclose(mw, limits).any():
        yield warning("magnitude-at-limit", f"Mw {mw:.2f} is at a limit of search.mw")
    if stated is not None and abs(excess := mw - stated) > _FAR_MW:
        suspects = f"event.magnitude, and then {'data.units' if has_units else 'the responses'}"
        text = (
            f"the records fit Mw {mw:.2f}, {abs(excess):.1f} {'above' if excess > 0 else 'below'} "
            f"the listed magnitude of {stated:g}. "
        )
        if excess > 0 and is_measured:
            text += "The W phase gives that size, and a first magnitude saturates"
        else:
            text += (
                f"If the listed one is right, the samples are {10 ** (1.5 * excess):.2g} times "
                f"what they should be, a factor of about {10.0 ** round(1.5 * excess):g}. "
                f"Check {suspects}"
            )
        yield warning("magnitude-far", text)


def _shift_warnings(windows: Sequence[WindowFit], is_automatic: bool) -> Warnings:
    """Shifts that are stuck on one side want a delay. On both sides, they want more room."""
    stuck = [fit for fit in windows if fit.shift_at_limit]
    # Among an automatic job's many windows, those that fit nothing wander to the limits.
    if not stuck or (is_automatic and len(stuck) < _MANY_STUCK * len(windows)):
        return
    places = sorted({(fit.station, fit.set) for fit in stuck})
    said = f"shifts are at their limit in {', '.join(map(' '.join, places))}"
    shifts = np.array([fit.measured_shift_s for fit in windows])
    usual, late = float(np.median(shifts)), np.mean([fit.measured_shift_s > 0 for fit in stuck])
    is_common = len(places) > 2 and not 0.15 < late < 0.85 and np.mean(shifts * usual > 0) > 0.75
    if not is_common:
        said += ". They are scattered: raise max_shift_s or shift_per_km_s, or lower the band"
    elif usual > 0:
        said += (
            f". The data share a delay of {usual:.2g} s or more: set "
            "time_function.starts_at_origin or delay_s, or search times_s"
        )
    else:
        said += (
            f". The data share a lead of {-usual:.2g} s or more: check the origin time, or search "
            "times_s"
        )
    code = "shifts-share-a-delay" if is_common else "shifts-at-limit"
    yield warning(code, said, (station for station, _ in places))


def _point_source_warnings(s: Solution, mw: float) -> Warnings:
    # Stations beside a long rupture see one part of it, and give too small a magnitude.
    listed = s.event.magnitude
    length_km = rupture_length_km(max(mw, listed) if listed and listed - mw < _PART_MW else mw)
    if s.windows and np.median([fit.distance_km for fit in s.windows]) < length_km:
        said = f"most stations are within a rupture length, about {length_km:.0f} km"
        said += ", where the source is not a point"
        yield warning("not-a-point", said)


def _shallow_warnings(s: Solution) -> Warnings:
    """At the surface Mrt and Mrp radiate nothing, and an explosion looks like a vertical CLVD."""
    if not s.window_sets:
        return
    wavelength_km = _CRUST_KM_S / max(fitted.band_hz[1] for fitted in s.window_sets)
    if s.depth_km < _SHALLOW_WAVELENGTHS * wavelength_km:
        parts = "the dip-slip terms Mrt and Mrp"
        if s.source == "full" or any(other.source == "full" for other in s.alternatives):
            parts += ", and the isotropic part,"
        said = (
            f"the source is {s.depth_km:.3g} km deep and the shortest wavelength about "
            f"{wavelength_km:.0f} km, so {parts} are poorly resolved"
        )
        yield warning("too-shallow", said)


def _outlier_warnings(windows: Sequence[WindowFit]) -> Warnings:
    """Stations and traces that do not fit, where most do."""
    stations: dict[str, list[WindowFit]] = {}
    for fit in windows:
        stations.setdefault(fit.station, []).append(fit)
    means = {name: np.mean([fit.correlation for fit in own]) for name, own in stations.items()}
    if len(means) < 3 or (usual := np.median(list(means.values()))) < _FITTING:
        return
    for name, own in stations.items():
        opposed = [name + fit.component for fit in own if fit.correlation < -_UNFITTING]
        if max(fit.correlation for fit in own) < _UNFITTING or means[name] < 0:
            text = (
                f"{name} does not fit: its mean correlation is {means[name]:.2f}, where "
                f"{usual:.2f} is usual. Check its polarity, orientation and clock"
            )
            yield warning("station-does-not-fit", text, [name])
        elif opposed:
            text = f"{', '.join(dict.fromkeys(opposed))} would fit better with the sign reversed"
            yield warning("station-does-not-fit", text, [name])


def _reported_values(s: Solution) -> dict[str, float | None]:
    """By the keys of their intervals."""
    values = {"depth_km": s.depth_km, "mw": s.mw, "force_n": s.force.size_n if s.force else None}
    values |= {key: s.centroid[key] for key in ("north_km", "east_km", "time_s")}
    values |= {"rise_s": s.details.rise_s, "gamma_deg": s.gamma_deg, "delta_deg": s.delta_deg}
    if s.planes and s.percent:
        values |= zip(("strike_deg", "dip_deg", "rake_deg"), s.planes[0], strict=True)
        values |= {f"{name}_percent": share for name, share in s.percent.items()}
    return values


def interval_warnings(s: Solution) -> Warnings:
    """The best fit is a peak of the probability, which need not be where most of it is."""
    if not s.uncertainty:
        return
    ends, modes = s.uncertainty.intervals, s.uncertainty.modes
    outside = [
        key
        for key, value in _reported_values(s).items()
        if value is not None and key in ends
        if not ends[key][0] - _ROUNDING <= value <= ends[key][1] + _ROUNDING
    ]
    if not outside:
        return
    if "depth_km" in outside:
        why = (
            "it is the best at the searched depths, and the likely ones are {:.3g} to {:.3g} km. "
            "Add some of those to search.depths_km"
        ).format(*ends["depth_km"])
    elif modes:
        why = f"its mode has only {100 * modes[0].probability:.0f} % of the probability"
    else:
        why = (
            "the fit worsens faster on one side of it, or the search ends there, so that most of "
            "the sources that fit almost as well lie on the other"
        )
    said = f"the reported source lies outside its intervals of {', '.join(outside)}: {why}"
    yield warning("outside-interval", said)


def source_warnings(
    s: Solution, mw_limits: tuple[float, float] | None, searched: dict[str, Floats], has_units: bool
) -> Warnings:
    """`searched` has the values tried of `depth_km` and of keys of the centroid.

    A job `has_units` if it states data.units.
    """
    if s.variance_reduction is not None and s.variance_reduction < _POOR_REDUCTION:
        text = f"the best source explains only {s.variance_reduction:.0f} % of the data"
        yield warning("poor-fit", text)
    for key, values in searched.items():
        yield from edge_warnings(key, s.depth_km if key == "depth_km" else s.centroid[key], values)
    if s.mw is not None:
        yield from _magnitude_warnings(s, s.mw, mw_limits, has_units)
        yield from _point_source_warnings(s, s.mw)
        yield from _shallow_warnings(s)
    yield from _shift_warnings(s.windows, s.automatic is not None)
    # The automatic inversion has judged its stations already, and weighted them by their fit.
    if not s.automatic:
        yield from _outlier_warnings(s.windows)
    for p in s.polarities:
        if not p.agrees:
            near = ", close to a node" if abs(p.radiation) < _NEAR_NODE else ""
            text = f"the solution contradicts the {p.wave} first motion at {p.label}{near}"
            yield warning("polarity-contradicted", text, [p.station])
    if not s.windows:
        yield warning(
            "magnitude-not-fitted", "first motions say nothing of size: Mw is the event's"
        )
