"""A solution in other programs' formats."""

import hashlib
import io
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import obspy
from obspy.core import event as quake
from obspy.io.sac import SACTrace

from gpuinv.errors import InputError
from gpuinv.files import safe_name, write_atomically
from gpuinv.results.reading import Result
from gpuinv.results.solution import Solution, source_values
from gpuinv.source.tensors import DYNE_CM, ELEMENTS


def _word(text: str) -> str:
    return re.sub(r"[^!-~]+", "_", text).strip("_") or "event"


def _mechanism(
    s: Solution, stem: str, origin: quake.Origin, size: quake.Magnitude
) -> quake.FocalMechanism:
    assert s.tensor_nm and s.planes and s.axes and s.percent
    tensor = quake.MomentTensor(
        resource_id=f"{stem}/tensor",
        derived_origin_id=origin.resource_id,
        moment_magnitude_id=size.resource_id,
        scalar_moment=s.moment_nm,
        tensor=quake.Tensor(**{f"m_{name[1:]}": value for name, value in s.tensor_nm.items()}),
        variance_reduction=s.variance_reduction,
        double_couple=s.percent["dc"] / 100,
        clvd=abs(s.percent["clvd"]) / 100,
        iso=abs(s.percent["iso"]) / 100,
    )
    planes = {
        f"nodal_plane_{k}": quake.NodalPlane(strike=p[0], dip=p[1], rake=p[2])
        for k, p in enumerate(s.planes, 1)
    }
    axes = {
        f"{name.replace('b', 'n')}_axis": quake.Axis(
            azimuth=a["azimuth_deg"], plunge=a["plunge_deg"], length=a["value_nm"]
        )
        for name, a in s.axes.items()
    }
    return quake.FocalMechanism(
        resource_id=f"{stem}/mechanism",
        moment_tensor=tensor,
        nodal_planes=quake.NodalPlanes(**planes),
        principal_axes=quake.PrincipalAxes(**axes),
        method_id=f"smi:local/gpuinv/{s.method}",
    )


def quakeml(s: Solution) -> str:
    known = repr((s.event, s.method, s.tensor_nm)).encode(errors="replace")
    stem, e, c = f"smi:local/gpuinv/{hashlib.sha256(known).hexdigest()[:16]}", s.event, s.centroid
    intervals = s.uncertainty["intervals"] if s.uncertainty else {}

    def errors(key: str, value: float, scale: float) -> quake.QuantityError:
        if not s.uncertainty or key not in intervals:
            return quake.QuantityError()
        below, above = (
            scale * max(value - intervals[key][0], 0),
            scale * max(intervals[key][1] - value, 0),
        )
        return quake.QuantityError(None, below, above, 100 * s.uncertainty["level"])

    start = quake.Origin(
        resource_id=f"{stem}/hypocentre",
        origin_type="hypocenter",
        depth=e["depth_km"] and 1000 * e["depth_km"],
    )
    centre = quake.Origin(
        resource_id=f"{stem}/centroid", origin_type="centroid", depth=1000 * s.depth_km
    )
    for origin, own in ((start, e), (centre, c)):
        origin.time, origin.latitude, origin.longitude = (
            own["time"],
            own["latitude"],
            (own["longitude"] + 180) % 360 - 180,
        )
    centre.depth_errors, centre.depth_type = (
        errors("depth_km", s.depth_km, 1000),
        "from moment tensor inversion",
    )
    size = quake.Magnitude(
        resource_id=f"{stem}/mw", mag=s.mw, magnitude_type="Mw", origin_id=centre.resource_id
    )
    size.mag_errors, size.station_count = errors("mw", s.mw or 0, 1), len(s.stations)
    mechanism = _mechanism(s, stem, centre, size)
    name = "".join(x if x.isprintable() else " " for x in e["name"])
    event = quake.Event(
        resource_id=stem,
        origins=[start, centre],
        magnitudes=[size],
        focal_mechanisms=[mechanism],
        event_descriptions=[quake.EventDescription(name, "earthquake name")],
        preferred_origin_id=centre.resource_id,
        preferred_magnitude_id=size.resource_id,
        preferred_focal_mechanism_id=mechanism.resource_id,
    )
    content = io.BytesIO()
    obspy.Catalog([event], resource_id=f"{stem}/catalog").write(content, format="QUAKEML")
    return content.getvalue().decode()


def cmtsolution(s: Solution) -> str:
    e, c = s.event, s.centroid
    t = obspy.UTCDateTime(round(obspy.UTCDateTime(e["time"]).timestamp, 2))
    depth, size = s.depth_km if e["depth_km"] is None else e["depth_km"], e["magnitude"] or s.mw
    first = (
        f" PDE {t.year:4} {t.month:2} {t.day:2} {t.hour:2} {t.minute:2} "
        f"{t.second + t.microsecond / 1e6:5.2f} "
        f"{e['latitude']:8.4f} {e['longitude']:9.4f} {depth:5.1f} "
        f"{size:3.1f} {size:3.1f} {_word(e['name'])}"
    )
    values = {"time shift": obspy.UTCDateTime(c["time"]) - t, "half duration": c["half_duration_s"]}
    values |= {"latitude": c["latitude"], "longitude": c["longitude"], "depth": s.depth_km}
    lines = [first, f"event name:     {_word(e['name'])}"]
    lines += [f"{key + ':':<15}{value:9.4f}" for key, value in values.items()]
    lines += [
        f"{name.title()}:{x / DYNE_CM:20.6E}"
        for name, x in zip(ELEMENTS, source_values(s), strict=True)
    ]
    return "\n".join([*lines, ""])


def meca(s: Solution) -> str:
    """For GMT's `meca -Sm`: mantissas and an exponent in dyne cm."""
    tensor = source_values(s) / DYNE_CM
    exponent = int(np.floor(np.log10(np.abs(tensor).max())))
    place = f"{s.centroid['longitude']:.4f} {s.centroid['latitude']:.4f} {s.depth_km:g}"
    mantissas = " ".join(f"{x:z.5f}" for x in tensor / 10.0**exponent)
    header = "# lon lat depth mrr mtt mff mrt mrf mtf exp newlon newlat title"
    return f"{header}\n{place} {mantissas} {exponent} 0 0 {_word(s.event['name'])}\n"


def cap(s: Solution) -> str:
    """The layout of Zhu's CAP: a station's P Z and R, then its other Z, R and T."""
    assert s.planes and s.percent and s.moment_nm
    intervals = s.uncertainty["intervals"] if s.uncertainty else {}
    errors = " ".join(
        f"{np.ptp(intervals.get(f'{k}_deg', [0])) / 2:3.0f}" for k in ("strike", "dip", "rake")
    )
    mrr, mtt, mpp, mrt, mrp, mtp = source_values(s) / s.moment_nm
    lines = [
        f"Event {_word(s.event['name'])} Model gpuinv_{s.depth_km:g} "
        f"FM {s.planes[0][0]:3.0f} {s.planes[0][1]:2.0f} "
        f"{s.planes[0][2]:z3.0f} Mw {s.mw:.2f} rms {s.misfit:.3e} "
        f"{(s.uncertainty or s.details).get('effective_data', 0):5.0f} "
        f"ERR {errors} ISO {s.percent['iso'] / 100:z.2f} 0.00 "
        f"CLVD {s.percent['clvd'] / 100:z.2f} 0.00",
        f"# Variance reduction {s.variance_reduction or 0:.1f}",
        f"# tensor = {s.moment_nm / DYNE_CM:.3e} "
        + " ".join(f"{x:z6.3f}" for x in (mtt, -mtp, mrt, mpp, -mrp, mrr)),
    ]
    sets = list(dict.fromkeys(fit["set"] for fit in s.windows))
    letters = {name: {fit["component"] for fit in s.windows if fit["set"] == name} for name in sets}
    columns = [
        (name, c)
        for name in sets
        for c in ("ZRT" if "T" in letters[name] or name != sets[0] else "ZR")
    ]
    fits = {(fit["station"], fit["set"], fit["component"]): fit for fit in s.windows}
    for station in s.stations:
        own = [fits.get((station["station"], *column)) for column in columns]
        static = next((fit["static_shift_s"] for fit in own if fit), 0)
        cells = (
            f"1 {fit['misfit']:8.2e} {100 * fit['correlation']:2.0f} {fit['total_shift_s']:z5.2f}"
            if fit
            else "0 0.00e+00  0  0.00"
            for fit in own
        )
        name = "_".join(code for code in station["station"].split(".")[:2] if code)
        lines.append(
            f"{_word(name):<9} {station['distance_km']:5.1f}/{static:<z5.2f} {' '.join(cells)}"
        )
    return "\n".join([*lines, ""])


TEXTS: dict[str, Callable[[Solution], str]] = {
    "quakeml": quakeml,
    "cmtsolution": cmtsolution,
    "meca": meca,
    "cap": cap,
}
WAVEFORMS = ("sac", "mseed")


def export_text(solution: Solution, kind: str) -> str:
    if solution.force:
        raise InputError(f"{kind} holds tensors, and this source is a force", "Use solution.json.")
    return TEXTS[kind](solution)


def write_synthetics(result: Result, kind: str, folder: Path) -> list[Path]:
    """Each window's synthetic as it was fitted, in SI units, and late by its shift."""
    s, written = result.solution, []
    origin, stations = obspy.UTCDateTime(s.event["time"]), {x["station"]: x for x in s.stations}
    for fit in result.fits:
        network, station, location, band = fit.station.rsplit(".", 3)
        trace = SACTrace(data=(fit.synthetic / fit.scale).astype("f4"), delta=fit.dt)
        trace.reftime = origin
        trace.o = origin - trace.reftime
        trace.b = trace.o + fit.start_s + fit.shift_s
        trace.knetwk, trace.kstnm, trace.khole = (
            _word(x)[:8] if x else None for x in (network, station, location)
        )
        trace.kcmpnm, trace.mag, trace.evdp = f"{band[:1] or 'B'}X{fit.component}", s.mw, s.depth_km
        trace.stla, trace.stlo = (
            stations[fit.station]["latitude"],
            stations[fit.station]["longitude"],
        )
        trace.evla, trace.evlo = s.centroid["latitude"], s.centroid["longitude"]
        content = io.BytesIO()
        if kind == "sac":
            trace.write(content)
        else:
            codes = {"network": trace.knetwk, "station": trace.kstnm, "location": trace.khole}
            header = {key: code or "" for key, code in codes.items()} | {"channel": trace.kcmpnm}
            header |= {"delta": fit.dt, "starttime": origin + fit.start_s + fit.shift_s}
            obspy.Trace(trace.data, header).write(content, format="MSEED")
        written.append(
            folder / safe_name(fit.set_name) / f"{safe_name(fit.station + fit.component)}.{kind}"
        )
        write_atomically(written[-1], content.getvalue())
    return written
