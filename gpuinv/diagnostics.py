"""Warnings and rejected traces. Each has a code that programs can rely on; its words may change."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from gpuinv.record import Record, about

WARNING_CODES = {
    "slow-backend": "The compiled kernel is missing, and NumPy runs in its place",
    "gpu-not-used": "A GPU was passed over",
    "key-not-used": "A key that was set has no effect on this method",
    "scan-refuses": "From `check`: `scan` would refuse the job",
    "header-assumed": "A SAC header was read in one of several possible ways",
    "model-assumed": "A velocity model was read or used in one of several possible ways",
    "magnitude-assumed": "The event has no magnitude, so defaults follow an estimate",
    "exclude-unmatched": "A rule in `data.exclude` matches no trace",
    "correction-unmatched": "A pattern in `data.corrections` matches no station",
    "station-model-unmatched": "A pattern in `greens.station_models` matches no station",
    "sensor-depth-in-doubt": "A sensor's stated depth is impossible, or over 1 km",
    "depths-in-water": "Default depths that lie in the model's water are not searched",
    "station-without-data": "The weight file names stations that have no recordings",
    "station-without-place": "A station's first motions are not used, for want of coordinates",
    "file-damaged": "A file, or some of its records, cannot be read and is left out",
    "format-unknown": "A file is in a format that gpuinv does not read, and is left out",
    "channels-lost": "The station files fail every horizontal, every vertical, or most channels",
    "response-in-doubt": "A response disagrees with itself, or is taken from other channels",
    "sensitivity-only": "A response is only a sensitivity, and is taken to be flat",
    "several-epochs": "Epochs of a channel that differ apply at the origin time",
    "dependent-horizontals": "Two horizontals hold one record between them",
    "azimuth-reversed": "An R or T channel is said to point against the convention",
    "takeoffs-assumed": "Take-off angles are those of ak135",
    "distances-corrected": "A library's distances differ from the stations'",
    "store-approximate": "A Pyrocko store is too sparse for the job, or lacks what it needs",
    "sv-unsound": "SV is fitted with rays, which do not hold for it",
    "rays-unsound": "Rays are fitted too near, too late or at too long a period for them to hold",
    "empty-window-set": "A window set has no usable window",
    "all-noisy": "Nearly every window is little above the noise",
    "all-short": "Every record misses much of its window",
    "kept-odd-amplitude": "A trace that is too loud or too quiet is kept for its weight",
    "kept-noisy": "Noisy windows are kept for their weights",
    "loud-left-out": "Traces were left out as too loud",
    "loud-kept": "Loud traces are fitted, and may rule the fit",
    "uncorrelated-windows": "Windows of `cmt3d` do not correlate with the start and get no weight",
    "records-filtered": "The recordings seem band-passed, and the synthetics are filtered alike",
    "origin-time-off": "The records fit another origin time, and are fitted so",
    "origin-time-kept": "The onsets give another origin time, but the job fixes the time",
    "depth-far": "The records fit a depth far from the listed one",
    "wrong-motion": "The records fit as another ground motion than is stated, and are taken so",
    "verticals-reversed": "The verticals fit only when all are reversed, and are taken so",
    "long-periods-drowned": "Another earthquake's waves or drift drown the long periods",
    "band-unexplained": "A band of longer periods is far too loud for the source",
    "w-times-wide": "`search.times_s` is too wide for the W phase, and its middle is favoured",
    "slow-source": "The source lasts far longer than is usual for its moment",
    "slip-in-doubt": "The opposite slip, at another origin time, fits about as well",
    "several-sources": "The records clearly need more than one point source",
    "subevents-not-sought": "`search.subevents` is set, but no window suits the search",
    "few-data": "The windows hold too few cycles to test a source, or only the picks give one",
    "no-solution": "No source fits better than one would fit noise",
    "station-reversed": "A station fits only with a sign reversed, and is left out",
    "station-rotated": "A station fits only with its horizontals turned, and is left out",
    "station-mixed": "A station fits only with its three components mixed, and is left out",
    "station-delayed": "A station fits only with its clock put right, and is left out",
    "station-rescaled": "A station fits only with another gain, and is left out",
    "azimuthal-gap": "The stations leave a gap of over 180°",
    "unresolved": "The data leave part of the source free",
    "poor-fit": "The variance reduction is under 20 %",
    "depth-at-edge": "The best depth is at an end of those searched",
    "depths-too-coarse": "The interval of depth needs depths whose misfit cannot be computed",
    "outside-interval": "The reported source lies outside one of its intervals; the text says why",
    "epicentre-at-edge": "The best offset to the north or east is at an end of those searched",
    "time-at-edge": "The best centroid time is at an end of those searched",
    "rise-time-at-edge": "The best rise time is at an end of those searched",
    "magnitude-at-limit": "Mw is at a limit of `search.mw`",
    "magnitude-far": "Mw is more than 0.6 from the event's magnitude",
    "magnitude-not-fitted": "First motions alone were fitted, so Mw is the event's",
    "shifts-at-limit": "Shifts are at `max_shift_s`",
    "station-does-not-fit": "A station does not correlate, or does so with its sign reversed",
    "shifts-share-a-delay": "Shifts are at `max_shift_s`, nearly all on one side",
    "not-a-point": "Most stations are within a rupture length of the source",
    "too-shallow": "The source is too shallow for the wavelengths to resolve some of its terms",
    "polarity-contradicted": "The source contradicts a first motion",
    "first-motions-disagree": "Many sound first motions contradict the waveforms' source",
    "pick-disputed": "A record seems to move the other way than a user's pick, which stands",
    "pick-not-used": "A pick is of no known station, or far from the origin time",
    "none-acceptable": "No model of `na` is under `neighbourhood.cutoff`",
    "above-surface": "The new depth of `cmt3d` is above the surface",
    "epicentre-unconstrained": "Station corrections take up the travel times that locate a source",
}

REJECTION_CODES = {
    "excluded": "It is in `data.exclude`",
    "no-weight": "The weight file does not list it, or gives it no weight",
    "not-seismic": "Its channel code is not a seismometer's",
    "no-coordinates": "The station has no coordinates",
    "no-response": "No station file has its response at the origin time",
    "bad-response": "Its response cannot be evaluated, or is not to ground motion",
    "band-below-response": "A band starts below the frequencies at which its response is known",
    "unreadable": "Its file is damaged or of an unknown format. `trace` may be the file's name",
    "dependent-horizontals": "It is a multiple or a copy of the other horizontal",
    "bad-samples": "It is dead, not finite, or sampled at several rates",
    "not-rotated": "It has no partner to rotate with, or other channels give R and T",
    "no-component": "No usable channel gives this component",
    "out-of-reach": "The Green's functions do not hold at its distance",
    "sv-out-of-range": "It is outside `sv_range_deg`, or is SV in a set kept to where rays hold",
    "nyquist": "A band reaches its Nyquist frequency",
    "flawed": "It is clipped, flat or has a gap in a window",
    "too-short": "It misses much of a window",
    "too-loud": "It, or the other horizontal, is far louder than most",
    "too-quiet": "It is far quieter than most",
    "noisy": "A window is little above the noise",
    "faulty-station": "Its station fits only reversed, rotated, mixed, delayed or rescaled",
    "no-band": "No band of the automatic inversion suits it",
    "not-chosen": "A review, or the choices that were given to a prepared event, leave it out",
    "second-sensor": "Another sensor of the station is used",
}


class CodedWarning(Record):
    """Something that was assumed or looks doubtful."""

    code: str = about("One of the [warning codes](#warning-codes)")
    text: str = about("The same text as in `warnings`")
    stations: list[str] = about("The stations that it names")


class Rejection(Record):
    """A trace that is left out of a window set or of all."""

    trace: str = about("NET.STA.LOC.CHA")
    reason: str = about("The first reason, in words")
    code: str | None = about("One of the [rejection codes](#rejection-codes)", default=None)
    windows: dict[str, str] | None = about(
        "If several of its windows are left out: each one's reason, by window set", default=None
    )


def warning(code: str, text: str, stations: Iterable[str] = ()) -> CodedWarning:
    assert code in WARNING_CODES
    return CodedWarning(code=code, text=text, stations=list(dict.fromkeys(stations)))


@dataclass
class Diagnostics:
    """Collects what the preparation of a job finds."""

    warnings: list[CodedWarning] = field(default_factory=list)
    rejected: dict[str, Rejection] = field(default_factory=dict)
    _by_window: dict[str, dict[str, str]] = field(default_factory=dict)

    def warn(self, code: str, text: str, stations: Iterable[str] = ()) -> None:
        if (new := warning(code, text, stations)) not in self.warnings:
            self.warnings.append(new)

    def reject(self, code: str, trace: str, reason: str, window_set: str | None = None) -> None:
        """A trace keeps its first reason, and so does each of its windows."""
        assert code in REJECTION_CODES
        self.rejected.setdefault(trace, Rejection(trace=trace, reason=reason, code=code))
        if window_set is not None:
            own = self._by_window.setdefault(trace, {})
            own.setdefault(window_set, reason)
            if len(own) > 1:
                self.rejected[trace] = self.rejected[trace].changed(windows=dict(own))


def reasons_of(rejection: Rejection) -> list[str]:
    """Its first reason, and those of its other windows."""
    return list(dict.fromkeys([rejection.reason, *(rejection.windows or {}).values()]))


def counted(count: int, noun: str) -> str:
    """As in "1 station" and "2 stations"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
