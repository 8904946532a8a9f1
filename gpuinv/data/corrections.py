"""Recordings, put right for what `data.corrections` says is wrong with them, and high-passed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft

from gpuinv.data.channels import Channel
from gpuinv.data.sensors import Sensor
from gpuinv.diagnostics import Diagnostics
from gpuinv.job.inputs import Correction, high_pass

_SETTLING_PERIODS = 8  # of the corner: by then the high-pass has forgotten where a record began


def _channel(correction: Correction, channel: Channel) -> Channel:
    late_s, order = correction.delay_s, correction.derivative
    if not (late_s or order):
        return channel
    return replace(
        channel,
        start_s=channel.start_s - late_s,
        response=lambda f: channel.response(f) * (2j * np.pi * f) ** order,
        flaws=tuple(
            replace(flaw, start_s=flaw.start_s - late_s, end_s=flaw.end_s - late_s)
            for flaw in channel.flaws
        ),
    )


def _with_channels(sensor: Sensor, change: Callable[[Channel], Channel]) -> Sensor:
    """R and T go on sharing their channels, so that those are filtered once for both."""
    every = dict.fromkeys(channel for parts in sensor.components.values() for _, channel in parts)
    changed = {channel: change(channel) for channel in every}
    components = {
        letter: [(weight, changed[channel]) for weight, channel in parts]
        for letter, parts in sensor.components.items()
    }
    return replace(sensor, components=components)


def _sensor(sensor: Sensor, correction: Correction) -> Sensor:
    components = {}
    for letter, parts in sensor.components.items():
        factor = (-1 if letter in correction.reversed else 1) / correction.gain
        components[letter] = [(factor * weight, channel) for weight, channel in parts]
    return _with_channels(replace(sensor, components=components), partial(_channel, correction))


def corrected(
    sensors: Sequence[Sensor], corrections: Sequence[Correction], diagnostics: Diagnostics
) -> list[Sensor]:
    """A sensor that several corrections name gets them all."""
    for correction in corrections:
        for pattern in correction.stations:
            if not any(sensor.codes.matches_any([pattern]) for sensor in sensors):
                text = f"{pattern!r} in data.corrections matches no station"
                diagnostics.warn("correction-unmatched", text)
        sensors = [
            _sensor(sensor, correction) if sensor.codes.matches_any(correction.stations) else sensor
            for sensor in sensors
        ]
    return list(sensors)


def _high_passed(corner_hz: float, channel: Channel) -> Channel:
    """The record is continued smoothly at both ends: a loud wave that is cut off would ring."""
    count = int(_SETTLING_PERIODS / corner_hz / channel.dt)
    padded = np.pad(channel.samples, count, "reflect", reflect_type="odd")
    padded -= np.linspace(padded[0], padded[-1], len(padded))
    size = fft.next_fast_len(len(padded), real=True)
    gain = np.append(0, high_pass(corner_hz)(fft.rfftfreq(size, channel.dt)[1:]))
    samples = fft.irfft(fft.rfft(padded, size) * gain, size)
    return replace(channel, samples=samples[count : count + len(channel.samples)])


def high_passed(sensors: Sequence[Sensor], corner_hz: float | None) -> list[Sensor]:
    if not corner_hz:
        return list(sensors)
    return [_with_channels(sensor, partial(_high_passed, corner_hz)) for sensor in sensors]
