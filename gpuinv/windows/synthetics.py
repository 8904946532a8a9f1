"""Green's functions to the synthetics of cut windows, treated as their recordings were."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.errors import JobError, job_error
from gpuinv.greens.base import Fundamentals, Route, moveout_s
from gpuinv.source.time_functions import Spectrum
from gpuinv.windows.cutting import Cut, Span, band_gain
from gpuinv.windows.filtering import filter_and_cut
from gpuinv.windows.types import Window


def shortfall(cut: Cut, greens: Fundamentals) -> JobError | None:
    """Why these Green's functions cannot serve the window, if they cannot."""
    window, place = cut.window, f"windows.{cut.window.set_name}"
    assert cut.spec.band_hz
    if cut.spec.band_hz[1] >= (nyquist := 0.5 / greens.dt):
        problem = (
            f"the band reaches the Nyquist frequency, {nyquist:g} Hz, of the Green's functions"
        )
        return job_error(f"{place}.band_hz", problem, "Lower it.")
    end_s = cut.origin_s + greens.start_s + greens.traces.shape[1] * greens.dt
    if end_s < cut.times_s[cut.shape >= 0.5][-1] - window.max_shift_s:
        problem = f"the Green's functions for {window.station} end inside the window"
        return job_error(place, problem, "Shorten it, or compute longer ones.")
    return None


def _mixing(greens: Fundamentals, component: str, azimuth_deg: float, turn_deg: float) -> Floats:
    mixing = greens.mixing(component, azimuth_deg)
    if not turn_deg or component == "Z":
        return mixing
    other, sign = ("T", -1) if component == "R" else ("R", 1)
    across = sign * np.sin(np.radians(turn_deg)) * greens.mixing(other, azimuth_deg)
    return np.cos(np.radians(turn_deg)) * mixing + across


def _on_span(greens: Fundamentals, traces: Floats, span: Span) -> tuple[Floats, float]:
    """Traces over the recording's span, so that both are detrended and tapered alike."""
    first, last = (round((t - greens.start_s) / greens.dt) for t in span)
    spanned = np.zeros((len(traces), max(last - first, 3) + 1), traces.dtype)
    before = max(-first, 0)
    held = traces[:, max(first, 0) :][:, : max(spanned.shape[1] - before, 0)]
    spanned[:, before : before + held.shape[1]] = held
    # Displacement keeps its last value; velocity falls to zero.
    if greens.derivative == 0:
        spanned[:, before + held.shape[1] :] = traces[:, -1:]
    return spanned, greens.start_s + first * greens.dt


def _filtered(
    cut: Cut, alike: Sequence[Fundamentals], rows: Ints, delay_s: float, source: Spectrum
) -> Floats:
    """Those rows [depth, row, n] of Green's functions that are sampled alike."""
    first, times = alike[0], cut.times_s
    assert cut.spec.band_hz
    if error := shortfall(cut, first):
        raise error
    stacked = np.array([greens.traces for greens in alike])[:, rows].reshape(
        len(alike) * len(rows), -1
    )
    span, is_w = (cut.span[0] - delay_s, cut.span[1] - delay_s), cut.spec.phase == "W"
    if is_w:
        # A source that is centred on the origin time brings later waves into the window.
        span = first.start_s, span[1] + 1 / cut.spec.band_hz[0]
    traces, start = _on_span(first, stacked, span)
    gains = [band_gain(cut.spec), source, lambda f: (2j * np.pi * f) ** -first.derivative]
    gains += [first.gain] if first.gain else []
    made = filter_and_cut(
        traces, start + delay_s, first.dt, gains, cut.spec.band_hz[0], times, from_rest=is_w
    )
    return made.reshape(len(alike), len(rows), -1) * (cut.shape * cut.window.scale)


def synthetics(
    cuts: Sequence[Cut],
    by_depth: Mapping[float, Fundamentals],
    route: Route,
    source: Spectrum,
    turn_deg: float = 0,
) -> list[Floats]:
    """Each element's [depth, element, n], for each of one sensor's cuts of one set.

    `turn_deg` is how far clockwise this route's R is from that of the data.
    """
    greens, phase = list(by_depth.values()), cuts[0].spec.arrival
    depths_alike, cuts_alike = defaultdict(list), defaultdict(list)
    for k, (depth, one) in enumerate(by_depth.items()):
        moveout = moveout_s(one, phase, route.distance_km, depth)
        depths_alike[moveout, one.start_s, one.dt, one.traces.shape, one.gain].append(k)
    for k, cut in enumerate(cuts):
        cuts_alike[cut.span, cut.window.start_s, cut.window.static_s].append(k)
    mixings = [_mixing(greens[0], c.window.component, route.azimuth_deg, turn_deg) for c in cuts]
    made = [np.empty((len(greens), len(mixings[0]), len(cut.window.data))) for cut in cuts]
    for ((moveout, *_), depths), members in product(depths_alike.items(), cuts_alike.values()):
        cut, mixing = cuts[members[0]], np.concatenate([mixings[k] for k in members])
        rows, alike = np.flatnonzero(mixing.any(axis=0)), [greens[k] for k in depths]
        delay_s = cut.origin_s + cut.window.static_s + moveout
        mixed = mixing[:, rows] @ _filtered(cut, alike, rows, delay_s, source)
        for k, own in zip(members, np.split(mixed, len(members), axis=1), strict=True):
            made[k][depths] = own
    return made


def with_synthetics(
    cuts: Sequence[Cut],
    greens: Fundamentals,
    route: Route,
    depth_km: float,
    source: Spectrum,
    turn_deg: float = 0,
) -> list[Window]:
    """The windows of one sensor's cuts of one set, for one depth."""
    made = synthetics(cuts, {depth_km: greens}, route, source, turn_deg) if cuts else []
    pairs = zip(cuts, made, strict=True)
    return [replace(cut.window, greens=own[0], kind=greens.source_kind) for cut, own in pairs]
