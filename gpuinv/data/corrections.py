"""Recordings, put right for what `data.corrections` says is wrong with them, and high-passed."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft

from gpuinv.arrays import Floats
from gpuinv.data.channels import Channel
from gpuinv.data.components import Sum
from gpuinv.data.sensors import Sensor
from gpuinv.diagnostics import Diagnostics
from gpuinv.errors import job_error
from gpuinv.files import resolved
from gpuinv.job.correction_table import read_corrections
from gpuinv.job.corrections import AppliedCorrection, Correction
from gpuinv.job.inputs import high_pass
from gpuinv.job.schema import Job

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


def _unmixing(correction: Correction, back_azimuth_deg: float) -> Floats:
    """The true R and T [2, 2] from those recorded: a reversed N or E is undone, and then the turn.

    With the radial direction at the azimuth a, N = R cos a − T sin a. Horizontals that point θ
    clockwise record R cos θ + T sin θ as R.
    """
    turn, radial = np.radians([correction.turn_deg, back_azimuth_deg + 180])
    matrix = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    axes = {"N": [np.cos(radial), -np.sin(radial)], "E": [np.sin(radial), np.cos(radial)]}
    for letter, axis in axes.items():
        if letter in correction.reversed:
            matrix = matrix @ (np.eye(2) - 2 * np.outer(axis, axis))
    return matrix


def _unmixed(sensor: Sensor, correction: Correction, diagnostics: Diagnostics) -> dict[str, Sum]:
    components = dict(sensor.components)
    if not (correction.turn_deg or set(correction.reversed) & set("NE")):
        return components
    if len(horizontals := [letter for letter in "RT" if letter in components]) < 2:
        for letter in horizontals:
            del components[letter]
            reason = "its correction needs both horizontals"
            diagnostics.reject("not-rotated", sensor.name + letter, reason)
        return components
    for letter, factors in zip("RT", _unmixing(correction, sensor.back_azimuth_deg), strict=True):
        weights: dict[Channel, float] = defaultdict(float)
        for recorded, factor in zip("RT", factors.tolist(), strict=True):
            for weight, channel in sensor.components[recorded]:
                weights[channel] += factor * weight
        components[letter] = [(weight, channel) for channel, weight in weights.items()]
    return components


def _sensor(sensor: Sensor, correction: Correction, diagnostics: Diagnostics) -> Sensor:
    components = {}
    for letter, parts in _unmixed(sensor, correction, diagnostics).items():
        sign = -1 if letter in correction.reversed else 1
        factor = sign / correction.gain if letter in correction.gain_of else sign
        components[letter] = [(factor * weight, channel) for weight, channel in parts]
    sensor = replace(sensor, components=components, corrections=(*sensor.corrections, correction))
    return _with_channels(sensor, partial(_channel, correction))


def _rows(folder: Path, name: str) -> list[Correction]:
    if not (path := resolved(folder, name)).exists():
        remedy = f"Give its whole path, or one relative to the job's folder, {folder.absolute()}."
        raise job_error("data.corrections", f"there is no {name}", remedy)
    return [row.correction for row in read_corrections(path)]


def corrections_at(job: Job, time: datetime, sensors: Sequence[Sensor]) -> tuple[Correction, ...]:
    """The job's, for an event at this time.

    A table serves many events, so its rows for other stations are passed over.
    """
    found: list[Correction] = []
    for entry in job.data.corrections:
        if isinstance(entry, Correction):
            found.append(entry)
            continue
        for row in (row for row in _rows(job.folder, entry) if row.holds_at(time)):
            here = [p for p in row.stations if any(s.codes.matches_any([p]) for s in sensors)]
            if here:
                found.append(row.model_copy(update={"stations": tuple(here)}))
    return tuple(one for one in found if one.holds_at(time))


def corrected(
    sensors: Sequence[Sensor], corrections: Sequence[Correction], diagnostics: Diagnostics
) -> list[Sensor]:
    """A sensor that several corrections name gets them all, in order."""
    for correction in corrections:
        for pattern in correction.stations:
            if not any(sensor.codes.matches_any([pattern]) for sensor in sensors):
                text = f"{pattern!r} in data.corrections matches no station"
                diagnostics.warn("correction-unmatched", text)
        sensors = [
            _sensor(one, correction, diagnostics)
            if one.codes.matches_any(correction.stations)
            else one
            for one in sensors
        ]
    return list(sensors)


def applied_corrections(sensors: Sequence[Sensor]) -> list[AppliedCorrection]:
    """Those that these sensors have had."""
    names: dict[Correction, list[str]] = defaultdict(list)
    for sensor in sensors:
        for correction in sensor.corrections:
            names[correction].append(sensor.name)
    return [AppliedCorrection.of(correction, own) for correction, own in names.items()]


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
