"""What a person should look at in a solution, the gravest first."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gpuinv.diagnostics import counted
from gpuinv.record import Json
from gpuinv.results.concerns import is_grave, warnings_by_concern
from gpuinv.results.schema.fit import WindowFit
from gpuinv.results.solution import Solution

# A station is a suspect if its agreement is under a half, and under this share of the usual one.
# The share is generous, since among few stations a faulty one pulls the source towards itself.
_POOR_AGREEMENT, _SUSPECT_SHARE, _MOST_SUSPECTS = 0.5, 0.75, 3
_ODD_SIZE = 2  # a factor that no site gives at these periods


def _agreement(fit: WindowFit) -> float:
    """2 d·s / (d·d + s·s): 1 if shape and size are both right."""
    ratio = fit.amplitude_ratio or 0
    return 2 * fit.correlation * ratio / (1 + ratio**2)


def _by_station(s: Solution) -> dict[str, list[WindowFit]]:
    fits = defaultdict(list)
    for fit in s.windows:
        fits[fit.station].append(fit)
    return fits


def station_agreements(s: Solution) -> dict[str, float]:
    return {name: float(np.mean([*map(_agreement, own)])) for name, own in _by_station(s).items()}


def _suspects(s: Solution) -> Iterator[Json]:
    agreements, fits = station_agreements(s), _by_station(s)
    if len(agreements) < 3:
        return
    labels = {station.station: station.seed_codes.label for station in s.stations}
    usual = float(np.median(list(agreements.values())))
    for name in sorted(agreements, key=agreements.__getitem__)[:_MOST_SUSPECTS]:
        if agreements[name] >= min(_POOR_AGREEMENT, _SUSPECT_SHARE * usual):
            return
        text = (
            f"{labels[name]} fits badly: {max(agreements[name], 0):.0%}, where {usual:.0%} is usual"
        )
        ratio = float(np.median([fit.amplitude_ratio or 1 for fit in fits[name]]))
        if (factor := max(ratio, 1 / ratio)) > _ODD_SIZE:
            way = "large" if ratio > 1 else "small"
            text += f". Its amplitude is {float(f'{factor:.2g}'):,g} times too {way}"
        yield {"text": text.replace("%", "\xa0%"), "tone": "caution", "station": name}


def _remarks(s: Solution) -> Iterator[Json]:
    """What the waveforms and the beachball do not show."""
    if len(s.subevents) > 1:
        each = (f"Mw {one.mw:.1f} at {one.centroid.time_s:+z.0f} s" for one in s.subevents)
        text = f"Shown is one source. Details has its subevents: {', '.join(each)}"
        yield {"text": text, "tone": "hint", "station": None}
    if sensors := {name for one in s.corrections for name in one.stations}:
        text = f"The records of {counted(len(sensors), 'sensor')} are corrected. Details says how"
        yield {"text": text, "tone": "hint", "station": min(sensors) if len(sensors) == 1 else None}


def checks_of(s: Solution) -> list[Json]:
    """Each has its `text` and `tone`, and a `station` if it is about one."""
    named = {one.text: one.stations for one in s.warning_details}
    grave, others = [], []
    for code, text in warnings_by_concern(s):
        stations = named.get(text, [])
        check = {"text": text[:1].upper() + text[1:], "station": None}
        check["station"] = stations[0] if len(stations) == 1 else None
        if is_grave(code):
            grave.append(check | {"tone": "bad"})
        else:
            others.append(check | {"tone": "caution" if code == "station-does-not-fit" else "hint"})
    warned = [check for check in others if check["tone"] == "caution"]
    known = {check["station"] for check in warned}
    suspects = [check for check in _suspects(s) if check["station"] not in known]
    hints = [check for check in others if check not in warned]
    return [*grave, *warned, *suspects, *_remarks(s), *hints]
