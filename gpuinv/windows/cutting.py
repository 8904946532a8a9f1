"""Placing one sensor's windows of one set, and filling them with its recordings."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.data.baseline import LEAST_QUIET_S, QUIET_PERIODS, from_rest
from gpuinv.data.channels import Channel
from gpuinv.data.components import Sum
from gpuinv.data.decimation import Samples, decimated, decimated_piece
from gpuinv.data.sensors import Sensor
from gpuinv.errors import job_error
from gpuinv.greens.base import Fundamentals, moveout_s
from gpuinv.job.inputs import DERIVATIVES, Quality, WindowSet
from gpuinv.source.time_functions import Spectrum
from gpuinv.windows.filtering import band_pass, filter_and_cut, taper
from gpuinv.windows.reach import why_left_out
from gpuinv.windows.types import Window

MOST_SAMPLES, MOST_LAGS = 4000, 4000
SAMPLES_PER_PERIOD, _LAGS_PER_SAMPLE = 8, 16
_LEAST_COVERAGE = {True: 0.6, False: 0.05}
_NOISE_PERIODS = 12

Span = tuple[float, float]


@dataclass(frozen=True)
class Fault:
    """Why a window cannot be used: one of the REJECTION_CODES, and words."""

    code: str
    reason: str


@dataclass(frozen=True, eq=False)
class Cut:
    """A window without its synthetic, and the stretch of the record that it was filtered in.

    The rupture began `origin_s` after the stated origin time.
    """

    window: Window
    spec: WindowSet
    span: Span
    origin_s: float = 0

    @property
    def times_s(self) -> Floats:
        return self.window.start_s + self.window.dt * np.arange(len(self.window.data))

    @property
    def shape(self) -> Floats:
        """Its taper. That of a W phase ends with its record, and zeros follow."""
        n = len(self.window.data)
        if self.spec.phase != "W":
            return taper(n, self.spec.taper)
        held = int(np.count_nonzero(self.times_s <= self.span[1] + 1e-6))
        return np.pad(taper(held, self.spec.taper), (0, n - held))

    @property
    def place(self) -> Hashable:
        """The same for cuts of one sensor that are filtered and cut alike, at any weight."""
        w, spec = self.window, self.spec
        timing = w.start_s, w.dt, len(w.data), w.static_s, self.span, self.origin_s
        return w.component, w.scale, spec.phase, spec.band_hz, spec.motion, spec.taper, timing


def band_gain(spec: WindowSet) -> Spectrum:
    assert spec.band_hz
    band, order = spec.band_hz, DERIVATIVES[spec.motion]
    if not order:
        return lambda f: band_pass(f, band)
    return lambda f: band_pass(f, band) * (2j * np.pi * f) ** order


def _filtered(
    pieces: Sequence[tuple[Channel, Samples]], spec: WindowSet, times: Floats, is_from_rest: bool
) -> Floats:
    """As ground motion [piece, time]. They have one length and one sample rate."""
    assert spec.band_hz
    first = pieces[0][1]
    later_s = np.array([[piece.start_s - first.start_s] for _, piece in pieces])
    gains = [band_gain(spec), lambda f: np.array([c.inverse_response(f) for c, _ in pieces])]
    if later_s.any():
        gains.append(lambda f: np.exp(-2j * np.pi * later_s * f))
    traces = np.array([piece.samples for _, piece in pieces], float)
    return filter_and_cut(
        traces, first.start_s, first.dt, gains, spec.band_hz[0], times, from_rest=is_from_rest
    )


def _piece(channel: Channel, span: Span, longest_dt: float, p_s: float | None) -> Samples:
    if p_s is not None:
        return decimated_piece(from_rest(channel, span, p_s), longest_dt)
    whole = decimated(channel, longest_dt)
    first, last = (round((t - whole.start_s) / whole.dt) for t in span)
    return Samples(whole.samples[first : last + 1], whole.start_s + first * whole.dt, whole.dt)


def recorded(
    components: Mapping[str, tuple[Sum, Span]],
    spec: WindowSet,
    times: Floats,
    p_s: float | None = None,
) -> dict[str, Floats]:
    """Each of a sensor's components, filtered in its span. R and T share their channels.

    Given the time of P, it is treated as the W phase is.
    """
    alike: dict[tuple[int, float], dict[tuple[Channel, Span], Samples]] = defaultdict(dict)
    for channel, span in ((c, span) for parts, span in components.values() for _, c in parts):
        piece = _piece(channel, span, (times[1] - times[0]) / 2, p_s)
        alike[len(piece.samples), piece.dt][channel, span] = piece
    filtered: dict[tuple[Channel, Span], Floats] = {}
    for pieces in alike.values():
        own = [(channel, piece) for (channel, _), piece in pieces.items()]
        made = _filtered(own, spec, times, is_from_rest=p_s is not None)
        filtered.update(zip(pieces, made, strict=True))
    return {
        letter: sum((weight * filtered[c, span] for weight, c in parts), np.zeros(len(times)))
        for letter, (parts, span) in components.items()
    }


def _sound_span(parts: Sum, wanted: Span, needed: Span) -> Span | str:
    """As much of `wanted` as is recorded and sound around `needed`, or what is wrong in there."""
    start = max(wanted[0], *(channel.start_s for _, channel in parts))
    end = min(wanted[1], *(channel.end_s for _, channel in parts))
    for flaw in (flaw for _, channel in parts for flaw in channel.flaws):
        if flaw.end_s <= needed[0]:
            start = max(start, flaw.end_s)
        elif flaw.start_s >= needed[1]:
            end = min(end, flaw.start_s)
        else:
            return flaw.what
    return start, end


def _noise(
    components: Mapping[str, Sum], spec: WindowSet, dt: float, end_s: float
) -> dict[str, Floats]:
    """The filtered records up to `end_s`, from where the filter has settled; empty if short."""
    assert spec.band_hz
    period = 1 / spec.band_hz[0]
    wanted, needed = (end_s - _NOISE_PERIODS * period, end_s), (end_s - period, end_s)
    by_times: dict[tuple[float, int], dict[str, tuple[Sum, Span]]] = defaultdict(dict)
    for letter, parts in components.items():
        span = _sound_span(parts, wanted, needed)
        if not isinstance(span, str) and span[1] - span[0] >= 2 * period:
            count = min(int((span[1] - span[0] - period) / dt), MOST_SAMPLES)
            by_times[span[1], count][letter] = parts, span
    noise = dict.fromkeys(components, np.zeros(0))
    for (last_s, count), own in by_times.items():
        if count > 3:
            noise |= recorded(own, spec, last_s - dt * np.arange(count)[::-1])
    return noise


def arrivals_s(sensor: Sensor, greens: Fundamentals, depth_km: float) -> dict[str, float]:
    return {
        phase: time + moveout_s(greens, phase, sensor.distance_km, depth_km)
        for phase, time in greens.arrivals_s.items()
    }


def _sampling(name: str, spec: WindowSet, length_s: float, max_shift_s: float) -> tuple[int, float]:
    """How many samples a window has, and the step of its lags in s."""
    assert spec.band_hz
    dt = 1 / (SAMPLES_PER_PERIOD * spec.band_hz[1])
    lags = max_shift_s / dt * _LAGS_PER_SAMPLE
    if not 2.5 <= length_s / dt < MOST_SAMPLES or lags > MOST_LAGS / 2:
        remedy = (
            f"In periods of the band's upper corner, length_s is 0.5 to {MOST_SAMPLES // 8} "
            f"and max_shift_s at most {MOST_LAGS // 256}."
        )
        problem = "the window's length or shift does not suit its band"
        raise job_error(f"windows.{name}", problem, remedy)
    step = max_shift_s / np.ceil(lags) if lags else dt / _LAGS_PER_SAMPLE
    return round(length_s / dt) + 1, float(step)


def filtered_span(start_s: float, length_s: float, low_hz: float) -> Span:
    """The stretch around a window in which a record is detrended, tapered and filtered."""
    return start_s - 6 / low_hz - 0.1 * length_s, start_s + 3 / low_hz + 1.1 * length_s


def empty_cuts(
    name: str, spec: WindowSet, sensor: Sensor, arrivals: dict[str, float], origin_s: float = 0
) -> Iterator[Cut]:
    """The set's windows, weighted or not, with zeros for data. `spec` is complete.

    The `arrivals` count from the rupture's beginning, `origin_s` after the stated origin time.
    """
    arrivals = {phase: time + origin_s for phase, time in arrivals.items()}
    row, band, max_shift, is_p = sensor.row, spec.band_hz, spec.max_shift_s, spec.phase == "P"
    assert band and spec.length_s and spec.shift_groups
    assert max_shift is not None and spec.before_s is not None and spec.distance_power is not None
    if not spec.has(sensor.name):
        return
    km = sensor.distance_km
    # A weight file's times, lengths and shifts are those of P and of S.
    timing = row if spec.phase != "W" else None
    stated = timing and (timing.p_length_s if is_p else timing.s_length_s)
    length = stated or spec.length_at_s(km)
    max_shift, delay = max_shift + spec.shift_per_km_s * km, spec.delay_per_km_s * km
    picked = (timing and (timing.p_time_s if is_p else timing.s_time_s)) or arrivals[spec.arrival]
    start = picked + delay - spec.before_s
    if spec.ends_at_s_wave:
        length = float(np.clip(arrivals["S"] - arrivals["P"] + spec.before_s, length / 3, length))
    n, lag_step_s = _sampling(name, spec, length, max_shift)
    span = filtered_span(start, length, band[0])
    if spec.phase == "W":
        span = picked - QUIET_PERIODS / band[0], start + length
    for component, group in ((c, g) for g in spec.shift_groups for c in g):
        if why_left_out(spec, component, sensor.distance_km):
            continue
        static = picked - arrivals["P"] if is_p else 0.0
        if timing and not is_p:
            static = timing.love_shift_s if component == "T" else timing.rayleigh_shift_s
        weight = (row.body if is_p else row.surface).get(component, 0) if row else 1
        if spec.weights:
            weight *= spec.weights[sensor.name]["ZRT".index(component)]
        held_s = (spec.held_shifts_s or {}).get(sensor.name, {}).get(group)
        window = Window(
            station=sensor.name,
            set_name=name,
            component=component,
            group=group,
            data=np.zeros(n),
            greens=np.zeros((6, 0)),
            dt=length / (n - 1),
            max_shift_s=max_shift if held_s is None else 0,
            lag_step_s=lag_step_s,
            weight=float(weight),
            set_weight=spec.weight,
            start_s=float(start),
            static_s=float(static + delay + (held_s or 0)),
            distance_km=sensor.distance_km,
            azimuth_deg=sensor.azimuth_deg,
            scale=(max(sensor.distance_km, 1e-3) / 100) ** spec.distance_power,
            taper=spec.taper,
        )
        yield Cut(window, spec, span, origin_s)


def _p_time_s(cut: Cut) -> float:
    """Of a W phase."""
    assert cut.spec.before_s is not None
    w = cut.window
    held_s = (cut.spec.held_shifts_s or {}).get(w.station, {}).get(w.group, 0)
    return w.start_s + cut.spec.before_s - w.static_s + held_s


def _w_span(cut: Cut, parts: Sum, quality: Quality) -> Span | Fault:
    """From before P to the first flaw. One of the band's shortest periods is worth fitting."""
    assert cut.spec.band_hz
    p_s, name = _p_time_s(cut), cut.window.set_name
    least_s = min(_LEAST_COVERAGE[True] * (cut.span[1] - p_s), 1 / cut.spec.band_hz[1])
    needed = p_s - LEAST_QUIET_S, p_s + (least_s if quality.checks("coverage") else cut.window.dt)
    span = _sound_span(parts, cut.span, needed)
    if isinstance(span, str):
        return Fault("flawed", f"{span} early in the {name} window")
    if span[0] > needed[0]:
        return Fault("too-short", f"the {name} window needs {LEAST_QUIET_S} s of record before P")
    if span[1] < needed[1]:
        return Fault("too-short", f"the record misses much of its {name} window")
    return span


def usable_span(cut: Cut, sensor: Sensor, quality: Quality) -> Span | Fault:
    """The part of the cut's span that the sensor has recorded soundly."""
    window, spec, times = cut.window, cut.spec, cut.times_s
    assert spec.band_hz
    if not (parts := sensor.components.get(window.component)):
        return Fault("no-component", "there is no usable recording of this component")
    if spec.band_hz[1] >= (nyquist := 0.5 / max(channel.dt for _, channel in parts)):
        reason = f"the {window.set_name} band reaches its Nyquist frequency, {nyquist:g} Hz"
        return Fault("nyquist", reason)
    if spec.band_hz[0] < (lowest_hz := max(channel.lowest_hz for _, channel in parts)):
        reason = f"its response is known only from {lowest_hz:.2g} Hz up"
        return Fault(
            "band-below-response", f"{reason}, and the {window.set_name} band starts lower"
        )
    if spec.phase == "W":
        return _w_span(cut, parts, quality)
    shape = cut.shape
    span = _sound_span(parts, cut.span, tuple(times[shape > 0.1][[0, -1]]))
    if isinstance(span, str):
        return Fault("flawed", f"{span} in the {window.set_name} window")
    covered = shape[(span[0] <= times) & (times <= span[1])].sum() / shape.sum()
    if covered < _LEAST_COVERAGE[quality.checks("coverage")] or span[1] - span[0] < 2 / nyquist:
        return Fault("too-short", f"the record misses much of its {window.set_name} window")
    return span


def with_data(
    cuts: Sequence[Cut], sensor: Sensor, quality: Quality, p_time_s: float | None
) -> list[Cut | Fault]:
    """One sensor's cuts of one set with their recordings, and with the noise before `p_time_s` if
    that is given."""
    spans = [usable_span(cut, sensor, quality) for cut in cuts]
    sound = {
        cut.window.component: (sensor.components[cut.window.component], span)
        for cut, span in zip(cuts, spans, strict=True)
        if not isinstance(span, Fault)
    }
    first, spec, times = cuts[0].window, cuts[0].spec, cuts[0].times_s
    data = recorded(sound, spec, times, _p_time_s(cuts[0]) if spec.phase == "W" else None)
    noise = dict.fromkeys(sound, np.zeros(0))
    if p_time_s is not None:
        # The margin allows for an error in the travel time.
        end_s = p_time_s - 2 - 0.02 * (p_time_s - cuts[0].origin_s)
        noise = _noise({c: sensor.components[c] for c in sound}, spec, first.dt, end_s)

    def filled(cut: Cut) -> Cut:
        letter, scale = cut.window.component, first.scale
        own = data[letter] * (cut.shape * scale)
        return replace(cut, window=replace(cut.window, data=own, noise=noise[letter] * scale))

    return [
        span if isinstance(span, Fault) else filled(Cut(cut.window, spec, span, cut.origin_s))
        for cut, span in zip(cuts, spans, strict=True)
    ]
