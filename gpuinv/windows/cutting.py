"""One sensor and its Green's functions to the windows of one set."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.greens.base import ROWS, Fundamentals, element_weights
from gpuinv.job.inputs import DERIVATIVES
from gpuinv.job.schema import Job
from gpuinv.source.time_functions import Spectrum
from gpuinv.windows.filtering import band_pass, filter_and_cut, taper
from gpuinv.windows.sensors import Channel, Sensor
from gpuinv.windows.types import Window

MOST_SAMPLES, MOST_LAGS = 4000, 4000
_SAMPLES_PER_PERIOD, _LAGS_PER_SAMPLE = 8, 16
_LEAST_COVERAGE = 0.6


@dataclass(frozen=True)
class Missed:
    """A window that cannot be cut."""

    trace: str
    reason: str


def _recorded(
    channel: Channel, span: tuple[float, float], gain: Spectrum, low_hz: float, times: Floats
) -> Floats:
    dt = channel.segment.dt
    first, last = (round((t - channel.start_s) / dt) for t in span)
    samples = channel.segment.samples[None, first : last + 1].astype(float)

    def to_ground(f: Floats) -> Floats:
        # Where an anti-alias filter has cut the response, the water level keeps noise down.
        response = channel.response(f)
        size = np.abs(response)
        return gain(f) * response.conj() / (size * np.maximum(size, 1e-6 * size.max()) + 1e-300)

    return filter_and_cut(samples, channel.start_s + first * dt, dt, to_ground, low_hz, times)[0]


def _on_span(greens: Fundamentals, rows: slice, span: Floats) -> tuple[Floats, float]:
    """Traces over the recording's span, so that both are detrended and tapered alike."""
    first, last = (round((t - greens.start_s) / greens.dt) for t in span)
    index, n = np.arange(first, last + 1), greens.traces.shape[1]
    # Displacement keeps its last value; velocity falls to zero.
    inside = (index >= 0) & ((index < n) | (greens.derivative == 0))
    traces = greens.traces[rows].take(index, axis=1, mode="clip") * inside
    return traces, greens.start_s + first * greens.dt


def cut_windows(
    job: Job, name: str, sensor: Sensor, greens: Fundamentals, depth_km: float, source: Spectrum
) -> Iterator[Window | Missed]:
    """The windows that have weight. `job` has its defaults filled in."""
    spec, row, place = job.windows[name], sensor.row, f"windows.{name}"
    band, max_shift, is_p = spec.band_hz, spec.max_shift_s, spec.phase == "P"
    assert band and spec.length_s and spec.shift_groups
    assert max_shift is not None and spec.before_s is not None and spec.distance_power is not None
    dt = 1 / (_SAMPLES_PER_PERIOD * band[1])
    lags = int(np.ceil(max_shift / dt * _LAGS_PER_SAMPLE))
    lag_step = max_shift / lags if lags else dt / _LAGS_PER_SAMPLE
    length = (row and (row.p_length_s if is_p else row.s_length_s)) or spec.length_s
    n = round(length / dt) + 1
    if not 4 <= n <= MOST_SAMPLES or 2 * lags > MOST_LAGS:
        remedy = (
            f"In periods of the band's upper corner, length_s is 0.5 to {MOST_SAMPLES // 8} "
            f"and max_shift_s at most {MOST_LAGS // 256}."
        )
        raise job.error(place, "the window's length or shift does not suit its band", remedy)

    # A library's distance is a little off: move its arrival as along a straight ray.
    arrival = greens.arrivals_s[spec.phase]
    slowness = arrival * greens.distance_km / (greens.distance_km**2 + depth_km**2 + 1e-9)
    correction = (sensor.distance_km - greens.distance_km) * slowness
    arrival += correction
    picked = (row and (row.p_time_s if is_p else row.s_time_s)) or arrival
    times = picked - spec.before_s + np.linspace(0, length, n)
    shape = taper(n, spec.taper)
    scale = shape * (max(sensor.distance_km, 1e-3) / 100) ** spec.distance_power
    if greens.start_s + greens.traces.shape[1] * greens.dt < times[shape >= 0.5][-1] - max_shift:
        problem = f"the Green's functions for {sensor.name} end inside the window"
        raise job.error(place, problem, "Shorten it, or compute longer ones.")

    def gain(f: Floats) -> Floats:
        return band_pass(f, band) * (2j * np.pi * f) ** DERIVATIVES[spec.motion]

    def synthetic_gain(f: Floats) -> Floats:
        return gain(f) * source(f) / (2j * np.pi * f) ** greens.derivative

    for component, group in ((c, g) for g in spec.shift_groups for c in g):
        weight = (row.body if is_p else row.surface).get(component, 0) if row else 1
        if not weight:
            continue
        trace = f"{sensor.name}{component}"
        if not (parts := sensor.components.get(component)):
            yield Missed(trace, "there is no usable recording of this component")
            continue
        if band[1] >= (nyquist := 0.5 / max(greens.dt, *(c.segment.dt for _, c in parts))):
            problem = f"the band reaches the Nyquist frequency, {nyquist:g} Hz, of {trace}"
            raise job.error(f"{place}.band_hz", f"{problem} or its Green's functions", "Lower it.")
        span = (
            max(times[0] - 6 / band[0] - 0.1 * length, *(c.start_s for _, c in parts)),
            min(times[-1] + 3 / band[0] + 0.1 * length, *(c.end_s for _, c in parts)),
        )
        if shape[(span[0] <= times) & (times <= span[1])].sum() < _LEAST_COVERAGE * shape.sum():
            yield Missed(trace, f"the record misses much of its {name} window")
            continue
        static = picked - arrival if is_p else 0.0
        if row and not is_p:
            static = row.love_shift_s if component == "T" else row.rayleigh_shift_s
        delay = static + correction
        basis, start = _on_span(greens, ROWS[component], np.array(span) - delay)
        basis = filter_and_cut(basis, start + delay, greens.dt, synthetic_gain, band[0], times)
        data = np.sum([w * _recorded(c, span, gain, band[0], times) for w, c in parts], axis=0)
        yield Window(
            station=sensor.name,
            set_name=name,
            component=component,
            group=group,
            data=data * scale,
            greens=element_weights(component, sensor.azimuth_deg) @ basis * scale,
            dt=length / (n - 1),
            max_shift_s=max_shift,
            lag_step_s=lag_step,
            weight=float(weight),
            set_weight=spec.weight,
            start_s=float(times[0]),
            static_s=float(static),
            distance_km=sensor.distance_km,
            azimuth_deg=sensor.azimuth_deg,
        )
