"""Windows that are long enough for every trial source, as one array for each window set."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from gpuinv.arrays import Floats, Ints
from gpuinv.data.sensors import Sensor
from gpuinv.greens.near_and_far import is_teleseismic
from gpuinv.job.inputs import Quality, WindowSet
from gpuinv.methods.subevents.space import Space
from gpuinv.record import Json
from gpuinv.windows.cutting import Cut, Fault, filtered_span, recorded, usable_span, with_data
from gpuinv.windows.filtering import END_TAPER
from gpuinv.windows.types import Window

_SAMPLES_PER_PERIOD = 4  # of the shortest. At twice its frequency the filter leaves a hundredth
_SLOWEST_S_KM, _FASTEST_S_KM = 1 / 3, 1 / 8.5  # of the waves that leave a source sideways
# A station this much quieter than most has a wrong gain, and would shrink every source to fit it.
_QUIET, _QUIET_WEIGHT = 1 / 7, 1e-3
_NODAL_SHARE = 0.3  # as `automatic.weights.nodal_share`


@dataclass(frozen=True, eq=False)
class Traces:
    """The windows of one set. `data` [trace, n] has been multiplied by the `shape` [trace, n],
    which tapers it, and scales it so that its shift group has an energy of about 1.

    By trace: the index of its sensor, of its component in ZRT, and of its shift group.
    """

    name: str
    spec: WindowSet
    windows: Sequence[Window]
    data: Floats
    shape: Floats
    sensors: Ints
    components: Ints
    groups: Ints

    @property
    def dt(self) -> float:
        return self.windows[0].dt

    @property
    def period_s(self) -> float:
        """The shortest."""
        return _SAMPLES_PER_PERIOD * self.dt

    @property
    def frequencies_hz(self) -> Floats:
        return fft.rfftfreq(self.data.shape[1], self.dt)

    @property
    def starts_s(self) -> Floats:
        """Of each trace, on the clock of its synthetic."""
        return np.array([window.start_s - window.static_s for window in self.windows])

    def delaying(self, delays_s: Floats) -> Floats:
        """The spectra [..., f] of delays [...]."""
        angles = (-2 * np.pi * delays_s[..., None] * self.frequencies_hz).astype("f4")
        return np.cos(angles) + 1j * np.sin(angles)

    def by_group(self, values: Floats) -> Floats:
        """The sums [group, ...] of values [trace, ...]."""
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.groups, prepend=-1)))


Waves = list[Floats]
"""Records or synthetics [trace, n], for each window set."""


@dataclass(frozen=True, eq=False)
class Records:
    """`firsts` has a window of each shift group, and `weights` [group] add up to 1."""

    sensors: Sequence[Sensor]
    sets: Sequence[Traces]
    firsts: Sequence[Window]
    weights: Floats

    @property
    def data(self) -> Waves:
        return [traces.data for traces in self.sets]

    def products(self, one: Waves, other: Waves) -> Floats:
        """[group]."""
        each = zip(self.sets, one, other, strict=True)
        return np.concatenate([traces.by_group((a * b).sum(axis=-1)) for traces, a, b in each])

    def of_sets(self, values: Floats) -> list[Floats]:
        """Values [group], as [trace] for each set."""
        parts = np.split(
            values, np.cumsum([traces.groups[-1] + 1 for traces in self.sets[:-1]], dtype=int)
        )
        return [own[traces.groups] for own, traces in zip(parts, self.sets, strict=True)]


def _times_s(cut: Cut, space: Space) -> Floats:
    """A regional window then begins before any P. A W phase must end before the surface waves."""
    km, spec, (earliest_s, latest_s) = cut.window.distance_km, cut.spec, space.times_s
    assert spec.band_hz
    start_s, end_s = cut.times_s[[0, -1]]
    if spec.phase != "W":
        start_s += min(earliest_s, 0) - space.radius_km * _FASTEST_S_KM
        if not is_teleseismic(km):
            first_s = earliest_s + max(km - space.radius_km, 0) * _FASTEST_S_KM
            start_s = min(start_s, first_s - 1 / spec.band_hz[0])
        end_s += max(latest_s, 0) + space.radius_km * _SLOWEST_S_KM
    return np.arange(start_s, end_s, 1 / (_SAMPLES_PER_PERIOD * spec.band_hz[1]))


def _filled(cuts: Sequence[Cut], sensor: Sensor, quality: Quality, space: Space) -> list[Cut]:
    """One sensor's of one set, lengthened. Each is filtered as far as its record is sound."""
    spec, times_s = cuts[0].spec, _times_s(cuts[0], space)
    assert spec.band_hz
    if len(times_s) < 2:
        return []
    placed: Json = {"dt": float(times_s[1] - times_s[0]), "start_s": float(times_s[0]), "scale": 1}
    long = [replace(cut, window=replace(cut.window, data=0 * times_s, **placed)) for cut in cuts]
    if spec.phase == "W":
        return [cut for cut in with_data(long, sensor, quality, None) if isinstance(cut, Cut)]
    wanted = filtered_span(times_s[0], np.ptp(times_s), spec.band_hz[0])
    sound = {}
    for cut in cuts:
        span, letter = usable_span(replace(cut, span=wanted), sensor, quality), cut.window.component
        if not isinstance(span, Fault):
            sound[letter] = sensor.components[letter], span
    data = recorded(sound, spec, times_s)
    return [
        Cut(replace(cut.window, data=data[letter]), spec, sound[letter][1])
        for cut in long
        if (letter := cut.window.component) in sound
    ]


def _shape(cut: Cut) -> Floats:
    """It rises over a shortest period, or where the record itself was tapered, past that."""
    times_s, period_s = cut.times_s, _SAMPLES_PER_PERIOD * cut.window.dt
    if cut.spec.phase == "W":
        return (times_s <= cut.span[1]).astype(float)
    spoilt_s = END_TAPER * (cut.span[1] - cut.span[0]) / 2
    start_s, end_s = (
        max(times_s[0], cut.span[0] + spoilt_s),
        min(times_s[-1], cut.span[1] - spoilt_s),
    )
    inside = np.minimum(times_s - start_s, end_s - times_s) / period_s
    return np.sin(np.pi / 2 * np.clip(inside, 0, 1)) ** 2


def _traces(cuts: Sequence[Cut], sensors: Sequence[Sensor], space: Space) -> Traces:
    """With room after each, so that no delayed synthetic wraps around into it."""
    windows = [cut.window for cut in cuts]
    room = int((max(space.times_s[1], 0) + space.radius_km * _SLOWEST_S_KM) / windows[0].dt)
    n = 2 * fft.next_fast_len((max(len(w.data) for w in windows) + room) // 2 + 1, real=True)
    data, shape = np.zeros((2, len(cuts), n))
    for k, cut in enumerate(cuts):
        data[k, : len(cut.window.data)] = cut.window.data
        shape[k, : len(cut.window.data)] = _shape(cut)
    names, keys = [s.name for s in sensors], list(dict.fromkeys(w.group_key for w in windows))
    of_sensor = np.array([names.index(w.station) for w in windows])
    groups = np.array([keys.index(w.group_key) for w in windows])
    # A group near a node is scaled in part by its station's others, and so counts for less.
    energies = np.bincount(groups, ((data * shape) ** 2).sum(axis=1))
    sites = of_sensor[np.unique(groups, return_index=True)[1]]
    usual = (np.bincount(sites, energies) / np.maximum(np.bincount(sites), 1))[sites]
    shape *= np.sqrt((1 + _NODAL_SHARE) / (energies + _NODAL_SHARE * usual + 1e-300))[groups, None]
    components = np.array(["ZRT".index(w.component) for w in windows])
    name, spec = windows[0].set_name, cuts[0].spec
    return Traces(name, spec, windows, data * shape, shape, of_sensor, components, groups)


def _too_quiet(traces: Traces) -> Ints:
    """[group]. Each station's loudest trace is compared, after allowing for spreading."""
    energies = [w.data @ w.data * max(w.distance_km, 1) for w in traces.windows]
    loudest = np.zeros(traces.sensors.max() + 1)
    np.maximum.at(loudest, traces.sensors, energies)
    is_quiet = loudest[traces.sensors] < _QUIET**2 * np.median(loudest[loudest > 0])
    return traces.by_group(is_quiet.astype(int))


def long_records(
    cuts: Sequence[Cut], sensors: Sequence[Sensor], quality: Quality, space: Space
) -> Records | None:
    """The `cuts`, which need no data, made longer. Those that have a flaw as they are go."""
    alike = defaultdict(list)
    for cut in cuts:
        alike[cut.window.set_name, cut.window.station].append(cut)
    by_name = {sensor.name: sensor for sensor in sensors}
    by_set: dict[str, list[Cut]] = defaultdict(list)
    for (name, station), own in alike.items():
        filled = _filled(own, by_name[station], quality, space)
        by_set[name] += [cut for cut in filled if cut.window.data.any()]
    stations = {cut.window.station for own in by_set.values() for cut in own}
    if not (used := [sensor for sensor in sensors if sensor.name in stations]):
        return None
    in_order = (sorted(own, key=lambda cut: cut.window.group_key) for own in by_set.values() if own)
    sets = sorted((_traces(own, used, space) for own in in_order), key=lambda one: -one.period_s)
    firsts = {w.group_key: w for traces in sets for w in traces.windows}.values()
    weights = np.array([window.weight * window.set_weight for window in firsts])
    weights = weights * np.where(np.concatenate([_too_quiet(x) for x in sets]), _QUIET_WEIGHT, 1)
    return Records(used, sets, list(firsts), weights / weights.sum())
