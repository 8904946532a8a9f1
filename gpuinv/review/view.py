"""A solution as the page draws it, whether it is stored or has just been solved."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.data.sensors import Sensor
from gpuinv.diagnostics import Rejection
from gpuinv.methods.scan.quickly import Solved
from gpuinv.misfit.source_fit import least_misfit
from gpuinv.record import Json
from gpuinv.results.grade import grade_of
from gpuinv.results.reading import Fit, Result
from gpuinv.results.solution import Solution, source_values
from gpuinv.results.summary import GRADES, summary_lines
from gpuinv.review.checks import checks_of, station_agreements
from gpuinv.source.geography import azimuthal_gap_deg
from gpuinv.source.lune import lune_point
from gpuinv.source.planes import fault_planes
from gpuinv.source.tensors import angle_deg, kagan_angle_deg

_SAMPLES, _SAMPLED_PLANES = 200, 30
_SAMPLE_NAME = "sample_tensor_nm"
_AS_THEY_ARE = (
    *("mw", "depth_km", "planes", "percent", "gamma_deg", "delta_deg", "force", "method"),
    *("variance_reduction", "graded_bound_deg", "depths", "centroid"),
)


class Reason(NamedTuple):
    """Why something is left out: in a word or two, and in full."""

    brief: str
    words: str


SWITCHED_OFF = Reason("off", "it is switched off")
NO_WEIGHT = Reason("no weight", "it has no weight in this band")


def reason_of(rejection: Rejection, band: str = "") -> Reason:
    brief = (rejection.code or "left out").replace("-", " ")
    return Reason(brief, (rejection.windows or {}).get(band, rejection.reason))


@dataclass(frozen=True, eq=False)
class Trace:
    """A window. One that is not fitted has a `reason`, and `is_free` if it can be switched on."""

    fit: Fit
    correlation: float | None = None
    reason: Reason | None = None
    is_free: bool = True


def packed(samples: Floats, peak: float) -> str:
    """16-bit integers, of which the largest stands for `peak`."""
    return base64.b64encode(np.round(32767 / peak * samples).astype("<i2").tobytes()).decode()


def _window(trace: Trace) -> Json:
    fit, entry = trace.fit, trace.fit.entry
    peak = float(max(np.abs(fit.data).max(), np.abs(fit.synthetic).max())) or 1
    size = float(np.linalg.norm(fit.synthetic))
    return {
        "band": fit.set_name,
        "station": fit.station,
        "component": fit.component,
        "start_s": float(fit.start_s),
        "dt": float(fit.dt),
        "shift_s": float(fit.shift_s),
        "measured_s": entry and entry.measured_shift_s,
        "total_s": entry and entry.total_shift_s,
        "at_limit": bool(entry and entry.shift_at_limit),
        "correlation": entry.correlation if entry else trace.correlation,
        "ratio": float(np.linalg.norm(fit.data)) / size if size else None,
        "peak": peak / float(fit.scale),
        "data": packed(fit.data, peak),
        "synthetic": packed(fit.synthetic, peak),
        "on": bool(entry),
        "reason": trace.reason,
        "free": trace.is_free,
    }


def _label(sensor: str) -> str:
    return ".".join(sensor.split(".")[:2]).lstrip(".")


def _first_motions(s: Solution) -> list[Json]:
    """Those of P. A weight file's count in a misfit of their own, and cannot be changed here."""
    keys = "station", "sign", "azimuth_deg", "takeoff_deg", "agrees"
    return [
        {key: one[key] for key in keys} | {"is_locked": is_locked}
        for own, is_locked in ((s.picks, False), (s.polarities, True))
        for one in own
        if one["wave"] == "P"
    ]


def _stations(s: Solution, sensors: Sequence[Sensor]) -> list[Json]:
    """Those that are fitted, and those of which anything else is known."""
    agreements = station_agreements(s)
    turns = {x.station: x.angle_deg for x in (s.uncertainty and s.uncertainty.jackknife) or ()}
    known: dict[str, Json] = {}
    for sensor in sensors:
        place = {"distance_km": sensor.distance_km, "azimuth_deg": sensor.azimuth_deg}
        known[sensor.name] = {"label": sensor.codes.label} | place
    for one in s.stations:
        keys = "distance_km", "azimuth_deg", "p_takeoff_deg", "p_time_s", "s_time_s"
        known[one.station] = {"label": one.seed_codes.label} | {key: one.get(key) for key in keys}
    for pick in s.picks:
        place = {"distance_km": pick.distance_km, "azimuth_deg": pick.azimuth_deg}
        known.setdefault(pick.station, {"label": _label(pick.station)} | place)
    for rejection in s.rejected:
        is_trace = rejection.trace.count(".") == 3
        name = rejection.trace[:-1] if is_trace else rejection.trace
        label = _label(name) if is_trace else name
        own = known.setdefault(name, {"label": label}).setdefault("reasons", {})
        own[rejection.trace[-1] if is_trace else ""] = reason_of(rejection)
    return [
        {"name": name, "fit": agreements.get(name), "turn_deg": turns.get(name)} | entry
        for name, entry in known.items()
    ]


def _spread(samples: Floats | None) -> Json | None:
    if samples is None:
        return None
    some = samples[:: max(len(samples) // _SAMPLES, 1)]
    planes = fault_planes(some[:: max(len(some) // _SAMPLED_PLANES, 1)]).reshape(-1, 3)
    lune = np.transpose(lune_point(some))
    return {"planes": planes[:, :2].round(1).tolist(), "lune": lune.round(1).tolist()}


def turn_deg(first: Solution, second: Solution) -> float:
    """The Kagan angle, or that between two forces."""
    sources = source_values(first), source_values(second)
    return float(angle_deg(*sources) if first.force else kagan_angle_deg(*sources))


def source_of(s: Solution) -> Json:
    grade, azimuths = s.grade or grade_of(s), [station.azimuth_deg for station in s.stations]
    uncertainty = s.uncertainty
    return {name: getattr(s, name) for name in _AS_THEY_ARE} | {
        "source": source_values(s).tolist(),
        "kind": s.source,
        "grade": grade,
        "verdict": "no solution" if s.is_rejected else GRADES[grade],
        "gap_deg": azimuthal_gap_deg(azimuths),
        "station_count": len(s.stations),
        "intervals": uncertainty and uncertainty.intervals,
        "level": uncertainty and uncertainty.level,
        "evidence": uncertainty and uncertainty.evidence and uncertainty.evidence.probability,
    }


def view_of(
    s: Solution,
    automatic: Solution,
    traces: Iterable[Trace],
    samples: Floats | None,
    sensors: Sequence[Sensor] = (),
) -> Json:
    return source_of(s) | {
        "turn_deg": turn_deg(s, automatic),
        "picks": _first_motions(s),
        "spread": _spread(samples),
        "checks": checks_of(s),
        "summary": summary_lines(s),
        "stations": _stations(s, sensors),
        "windows": [_window(trace) for trace in traces],
    }


def stored_traces(result: Result) -> Iterator[Trace]:
    reasons = {one.trace: reason_of(one) for one in result.solution.rejected}
    for fit in result.fits:
        reason = reasons.get(fit.station + fit.component, NO_WEIGHT)
        yield Trace(fit) if fit.entry else Trace(fit, None, reason, is_free=False)


def stored_samples(result: Result) -> Floats | None:
    name = f"posterior/{_SAMPLE_NAME}"
    return result.read(name) if name in result else None


def solved_traces(solved: Solved) -> Iterator[Trace]:
    """Those that are fitted."""
    best, source = least_misfit(solved.reported.by_depth), source_values(solved.solution)
    entries = {(fit.set, fit.station, fit.component): fit for fit in solved.solution.windows}
    for w in best.function.windows:
        entry = entries[w.set_name, w.station, w.component]
        place = w.station, w.set_name, w.component, w.start_s, w.dt, w.scale
        shift_s = entry.measured_shift_s + best.centroid.time_s
        yield Trace(Fit(*place, shift_s, w.data, source @ w.greens, entry))


def solved_samples(solved: Solved) -> Floats | None:
    posterior = solved.reported.posterior
    return np.asarray(posterior[1][_SAMPLE_NAME].values) if posterior else None
