"""Windows that are not fitted: which can be switched on, at what weight, and how they would fit."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.data.sensors import Sensor
from gpuinv.greens.near_and_far import is_teleseismic
from gpuinv.job.defaults import rounded
from gpuinv.job.inputs import WindowSet
from gpuinv.job.schema import Job
from gpuinv.misfit.correlation import correlate, lags_of
from gpuinv.results.reading import Fit
from gpuinv.review.edits import WindowName, stated_weight
from gpuinv.windows.types import Window

# Times the distance of a band's farthest station. Much beyond it the model does not hold for the
# band, and its Green's functions would cost more than all the others.
_REACH = 1.5


def name_of(window: Window) -> WindowName:
    return window.set_name, window.station, window.component


def _suited(spec: WindowSet, sensors: Sequence[Sensor]) -> list[str]:
    """Those that the set lists, and others as far away as they are."""
    listed_km = [sensor.distance_km for sensor in sensors if spec.has(sensor.name)]
    ranges = {is_teleseismic(km) for km in listed_km}
    return [
        sensor.name
        for sensor in sensors
        if is_teleseismic(sensor.distance_km) in ranges
        and sensor.distance_km <= _REACH * max(listed_km)
    ]


def suited_sensors(job: Job, sensors: Sequence[Sensor]) -> dict[str, list[str]]:
    """By the name of each set that has weight."""
    return {name: _suited(spec, sensors) for name, spec in job.windows.items() if spec.weight}


def with_every_window(job: Job, suited: Mapping[str, Sequence[str]]) -> Job:
    sets = {
        name: spec.model_copy(update={"weights": dict.fromkeys(suited[name], (1, 1, 1))})
        for name, spec in job.windows.items()
        if name in suited
    }
    return job.model_copy(update={"windows": sets})


def offered_weights(
    job: Job, suited: Mapping[str, Sequence[str]], windows: Sequence[Window]
) -> dict[WindowName, float]:
    """The job's own. Where that is zero, one that makes the station count as a usual window does.

    Its energy is the mean of its components, so that one near a node is not magnified.
    """
    energies: dict[tuple[str, str], list[float]] = defaultdict(list)
    counts: dict[str, list[float]] = defaultdict(list)
    for w in windows:
        energy = w.weight * float(w.data @ w.data)
        energies[w.set_name, w.station].append(energy)
        if count := energy * stated_weight(job.windows[w.set_name], w.station, w.component):
            counts[w.set_name].append(count)
    offered = {}
    for name, sensors in suited.items():
        for sensor in sensors:
            energy = float(np.mean(energies.get((name, sensor), 0)))
            usual = rounded(np.median(counts[name]) / energy) if energy and counts[name] else 1
            for letter in "ZRT":
                offered[name, sensor, letter] = (
                    stated_weight(job.windows[name], sensor, letter) or usual
                )
    return offered


def trial_fits(
    windows: Sequence[Window], source: Floats, delay_s: float, shifts_s: Mapping[tuple, float]
) -> list[tuple[Fit, float]]:
    """Each window's fit to `source`, and its correlation.

    Its shift is that of its group in `shifts_s`, or else the one that suits the group best.
    """
    tables = [table[0] @ source for table in correlate(windows, [delay_s])[0]] if windows else []
    by_group: dict[tuple[str, str, str], Floats] = {}
    for window, table in zip(windows, tables, strict=True):
        by_group[window.group_key] = by_group.get(window.group_key, 0) + table
    fits = []
    for w, table in zip(windows, tables, strict=True):
        lags_s, synthetic = lags_of(w), source @ w.greens
        lag = int(by_group[w.group_key].argmax())
        if w.group_key in shifts_s:
            lag = int(np.abs(lags_s - shifts_s[w.group_key]).argmin())
        size = float(np.linalg.norm(w.data) * np.linalg.norm(synthetic))
        place = w.station, w.set_name, w.component, w.start_s, w.dt, w.scale
        fit = Fit(*place, float(lags_s[lag]) + delay_s, w.data, synthetic, None)
        fits.append((fit, float(table[lag]) / size if size else 0.0))
    return fits


def traces_without_weight(job: Job, sensors: Collection[Sensor]) -> set[str]:
    return {
        sensor.name + letter
        for sensor in sensors
        for letter in "ZRT"
        if not any(
            letter in "".join(spec.shift_groups or ()) and stated_weight(spec, sensor.name, letter)
            for spec in job.windows.values()
        )
    }
