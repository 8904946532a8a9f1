"""Recordings, put right for what `data.corrections` says is wrong with them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpuinv.data.channels import Channel
from gpuinv.data.sensors import Sensor
from gpuinv.diagnostics import Diagnostics
from gpuinv.job.inputs import Correction


def _channel(channel: Channel, correction: Correction) -> Channel:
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


def _sensor(sensor: Sensor, correction: Correction) -> Sensor:
    # R and T share their channels, which are filtered once for both.
    channels = {
        c: _channel(c, correction) for parts in sensor.components.values() for _, c in parts
    }
    components = {}
    for letter, parts in sensor.components.items():
        factor = (-1 if letter in correction.reversed else 1) / correction.gain
        components[letter] = [(factor * weight, channels[c]) for weight, c in parts]
    return replace(sensor, components=components)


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
