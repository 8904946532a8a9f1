"""Windows that look poor beside the others, and the choice between a station's sensors."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from gpuinv.job.inputs import Quality
from gpuinv.windows.sensors import Findings, Sensor
from gpuinv.windows.types import Window

_LEAST_STATIONS = 3
_ORDINARY_NOISE = 2.5  # times that of the quieter windows
_HARMLESS_NOISE = 0.4  # of the usual signal: a quiet trace near a node is good data


def _by(windows: Sequence[Window], key: str) -> list[list[Window]]:
    groups = defaultdict(list)
    for window in windows:
        groups[getattr(window, key)].append(window)
    return list(groups.values())


def _loudness(windows: Sequence[Window]) -> dict[Window, float]:
    """Data over the station's Green's functions, which allows for distance; 1 is usual."""
    loudness: dict[Window, float] = {}
    for of_set in _by(windows, "set_name"):
        stations = _by(of_set, "station")
        own: dict[Window, float] = {}
        for site in stations:
            expected = max(np.linalg.norm(window.greens) for window in site)
            own |= {w: float(np.linalg.norm(w.data) / (expected or np.inf)) for w in site}
        usual = np.median([max(own[w] for w in site) for site in stations])
        if len(stations) >= _LEAST_STATIONS and usual:
            loudness |= {window: value / usual for window, value in own.items()}
    return loudness


def _too_loud(
    windows: Sequence[Window], loudness: dict[Window, float], limit: float
) -> dict[Window, str]:
    reasons: dict[Window, str] = {}
    for trace in _by(list(loudness), "trace"):
        loudest = max(trace, key=loudness.__getitem__)
        if (ratio := loudness[loudest]) > limit:
            said = f"its {loudest.set_name} window is {ratio:.0f} times louder than most stations'"
            # R and T come from the same two sensors, so one takes the other with it.
            alike = "Z" if loudest.component == "Z" else "RT"
            for w in windows:
                if w.trace == loudest.trace:
                    reasons[w] = said
                elif w.station == loudest.station and w.component in alike:
                    reasons.setdefault(w, f"{loudest.component} is too loud")
    return reasons


def _too_quiet(loudness: dict[Window, float], limit: float) -> Iterator[tuple[Window, str]]:
    """One component can be near a node, but not all three; and none is quieter than its noise."""
    for key, least in (("station", 1 / limit), ("trace", 0.3 / limit**2)):
        for some in _by(list(loudness), key):
            ratio = max(loudness[window] for window in some)
            if ratio < least and (key == "trace" or len({w.component for w in some}) == 3):
                said = f"it is {1 / max(ratio, 1e-30):.3g} times quieter than most stations'"
                yield from ((window, said) for window in some)


def _noisy(windows: Sequence[Window], least: float) -> Iterator[tuple[Window, str]]:
    """Faint windows that are also noisier than the rest, or that belong to a set of mere noise.

    To drop a faint window whose noise is ordinary would keep the lucky ones, and inflate Mw.
    """
    for of_set in _by(windows, "set_name"):
        if not (known := [window for window in of_set if window.noise_rms]):
            continue
        ratios = np.array([window.signal_rms / window.noise_rms for window in known])
        harmless = max(
            _HARMLESS_NOISE * np.median([window.signal_rms for window in of_set]),
            _ORDINARY_NOISE * np.quantile([window.noise_rms for window in known], 0.3),
        )
        mere_noise = np.quantile(ratios, 0.75) < least
        for w, ratio in zip(known, ratios, strict=True):
            if mere_noise and len(known) == len(of_set):
                yield (
                    w,
                    f"the {w.set_name} windows' signal-to-noise ratio is mostly under {least:g}",
                )
            elif ratio < least and w.noise_rms > harmless:
                shown = np.floor(10 * ratio) / 10
                yield w, f"its {w.set_name} window has a signal-to-noise ratio of {shown:.1f}"


def _swamps(window: Window, sound: Sequence[Window]) -> bool:
    def energy(w: Window) -> float:
        return w.weight * float(w.data @ w.data)

    return energy(window) > sum(energy(w) for w in sound if w.set_name == window.set_name)


def sound_windows(
    windows: Sequence[Window], quality: Quality, by_hand: bool, findings: Findings
) -> list[Window]:
    """Where the user chose the weights `by_hand`, a poor window goes only if it swamps the rest."""
    loudness = _loudness(windows) if quality.checks("amplitude") else {}
    loud = _too_loud(windows, loudness, quality.max_amplitude_ratio)
    poor = loud | dict(_too_quiet(loudness, quality.max_amplitude_ratio))
    noisy: dict[Window, str] = {}
    if quality.checks("noise"):
        rest = [window for window in windows if window not in poor]
        noisy = dict(_noisy(rest, quality.min_snr))
        if noisy and len({w.station for w in rest if w not in noisy}) < 2:
            findings.warnings.append("nearly every window is little above the noise; all are kept")
        else:
            poor |= noisy
    sound = [window for window in windows if window not in poor]
    if by_hand:
        swamping = {(w.station, w.component == "Z") for w in poor if _swamps(w, sound)}
        kept = {w: r for w, r in poor.items() if (w.station, w.component == "Z") not in swamping}
        for trace, reason in {w.trace: r for w, r in kept.items() if w not in noisy}.items():
            findings.warnings.append(f"{trace} is kept for its weight, though {reason}")
        if faint := [f"{w.trace} {w.set_name}" for w in kept if w in noisy]:
            said = "kept for their weights, though their signal-to-noise ratio is low"
            findings.warnings.append(f"{said}: {', '.join(faint)}")
        poor = {window: reason for window, reason in poor.items() if window not in kept}
    for window, reason in poor.items():
        findings.rejected.setdefault(window.trace, reason)
    if traces := dict.fromkeys(window.trace for window in poor if window in loud):
        findings.warnings.append(f"left out as too loud: {', '.join(traces)}")
    return [window for window in windows if window not in poor]


def _preference(name: str) -> tuple[int, int, str]:
    """Seismometers before accelerometers, broad bands first, then the lowest location code."""
    band = name.split(".")[3].ljust(2, "H")
    return band[1] != "H", "BHMLCFSE".find(band[0]) % 9, name


def one_sensor_each(
    windows: Sequence[Window], sensors: Sequence[Sensor], findings: Findings
) -> list[Window]:
    """A station counts once, by the sensor with most windows, unless the weight file lists more."""
    rows = {sensor.name: sensor.row and sensor.row.name for sensor in sensors}
    sites = defaultdict(list)
    for own in _by(windows, "station"):
        sites[*own[0].station.split(".")[:2], rows[own[0].station]].append(own)
    chosen = set()
    for choices in sites.values():
        best = min(choices, key=lambda own: (-len(own), _preference(own[0].station)))
        chosen.add(best[0].station)
        for window in (window for own in choices if own is not best for window in own):
            findings.rejected.setdefault(
                window.trace, f"{best[0].station} is used for this station"
            )
    return [window for window in windows if window.station in chosen]
