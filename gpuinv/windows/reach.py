"""Where a set fits SV and where rays hold, and what is said of the traces elsewhere."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

from gpuinv.data.sensors import Sensor
from gpuinv.diagnostics import Diagnostics
from gpuinv.greens.earth import KM_PER_DEGREE
from gpuinv.greens.near_and_far import is_teleseismic
from gpuinv.greens.rays import RANGE_DEG, rays_reach
from gpuinv.job.defaults import RAYS_FROM_DEG, W_FARTHEST_DEG, rays_hold_until_s
from gpuinv.job.inputs import WindowSet
from gpuinv.windows.types import Window

_SV_LACKS = "rays lack the shear-coupled PL, SKS and other waves that come with SV"
_TOO_NEAR = f"under {RAYS_FROM_DEG}°, rays lack the waves that turn above 660 km"
_LEAST_PERIODS = 2  # the causal filter spreads an arrival over about this many of its shortest


def _degrees(distance_km: float) -> float:
    return round(distance_km / KM_PER_DEGREE, 2)


def _left_out(spec: WindowSet, component: str, distance_km: float) -> tuple[str, str] | None:
    """The code and the reason."""
    if spec.phase == "W" and _degrees(distance_km) > W_FARTHEST_DEG:
        return "out-of-reach", f"the W phase is fitted out to {W_FARTHEST_DEG}°"
    if spec.greens == "rays" and not rays_reach(distance_km):
        return "out-of-reach", "rays hold from {}° to {}°".format(*RANGE_DEG)
    if spec.only_where_rays_hold and is_teleseismic(distance_km):
        if _degrees(distance_km) < RAYS_FROM_DEG:
            return "out-of-reach", _TOO_NEAR
        if spec.holds_sv(component):
            return "sv-out-of-range", _SV_LACKS
    if spec.sv_range_deg and spec.holds_sv(component):
        low, high = spec.sv_range_deg
        if not low <= _degrees(distance_km) <= high:
            return "sv-out-of-range", f"SV is fitted only from {low:g}° to {high:g}°"
    return None


def why_left_out(spec: WindowSet, component: str, distance_km: float) -> str | None:
    """None if the set's phase and keys let this component be fitted."""
    left_out = _left_out(spec, component, distance_km)
    return left_out[1] if left_out else None


def reject_out_of_range(
    sets: Mapping[str, WindowSet], sensors: Sequence[Sensor], diagnostics: Diagnostics
) -> None:
    """Gives the reason for each recorded trace that those keys keep out of a set."""
    for spec in (spec for spec in sets.values() if spec.weight):
        for sensor, component in product(sensors, "".join(spec.shift_groups or ())):
            left_out = _left_out(spec, component, sensor.distance_km)
            if left_out and component in sensor.components and spec.has(sensor.name):
                diagnostics.reject(left_out[0], sensor.name + component, left_out[1])


def _doubts(spec: WindowSet, window: Window) -> Iterator[tuple[str, str, str]]:
    """The code, the cause and the remedy of each way in which rays fail this window."""
    assert spec.band_hz and spec.before_s is not None
    degrees, key = _degrees(window.distance_km), f"windows.{window.set_name}"
    until_s = rays_hold_until_s(spec.phase, degrees)
    leave_out = f"Set {key}.only_where_rays_hold = true"
    if spec.holds_sv(window.component):
        yield "sv-unsound", _SV_LACKS, leave_out
    if degrees < RAYS_FROM_DEG:
        yield "rays-unsound", _TOO_NEAR, leave_out
    if _LEAST_PERIODS / spec.band_hz[1] > until_s:
        cause = f"at such long periods, {spec.phase} merges with later waves that rays lack"
        yield "rays-unsound", cause, f"Raise {key}.band_hz"
    elif int(window.dt * (len(window.data) - 1) - spec.before_s) > until_s:
        later = "PP" if spec.phase == "P" else "SS and surface waves"
        yield (
            "rays-unsound",
            f"the window reaches {later}, which rays lack",
            f"Lower {key}.length_s",
        )


def warn_of_unsound_rays(
    sets: Mapping[str, WindowSet], fitted: Sequence[Window], diagnostics: Diagnostics
) -> None:
    """For each set and cause with which these windows are fitted with rays that do not hold."""
    unsound = defaultdict(list)
    for window in fitted:
        for doubt in _doubts(sets[window.set_name], window):
            unsound[doubt].append(window)
    for (code, cause, remedy), own in unsound.items():
        traces = ", ".join(window.trace for window in own)
        said = f"{cause}: {traces}. {remedy}, or use greens.earth"
        diagnostics.warn(code, said, (window.station for window in own))
